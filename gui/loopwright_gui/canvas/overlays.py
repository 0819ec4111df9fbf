"""Small editors that float over the canvas."""

from collections.abc import Callable

from PySide6.QtCore import QEvent, QObject, QPoint, Qt
from PySide6.QtGui import QFocusEvent, QKeyEvent, QTextCursor
from PySide6.QtWidgets import (
    QFrame,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QPlainTextEdit,
    QVBoxLayout,
    QWidget,
)

from loopwright_gui.canvas.block_types import matching_types, type_icon

_CONFIRM = (Qt.Key.Key_Return, Qt.Key.Key_Enter)


def _show_at(overlay: QWidget, parent: QWidget, corner: QPoint) -> None:
    x = max(0, min(corner.x(), parent.width() - overlay.width()))
    overlay.move(x, max(0, min(corner.y(), parent.height() - overlay.height())))
    overlay.show()


class TextOverlay(QPlainTextEdit):
    """Edits a name or a note in place. Enter confirms, Shift+Enter breaks the line."""

    def __init__(
        self, parent: QWidget, corner: QPoint, text: str, lines: int, done: Callable[[str], None]
    ) -> None:
        super().__init__(parent)
        self._done: Callable[[str], None] | None = done
        self._parent = parent
        self.setPlainText(text)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.resize(150 if lines == 1 else 340, lines * self.fontMetrics().lineSpacing() + 12)
        if lines == 1:
            self.selectAll()
        else:
            self.moveCursor(QTextCursor.MoveOperation.End)
        _show_at(self, parent, corner)
        self.setFocus()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self._done = None
            self._parent.setFocus()
        elif event.key() in _CONFIRM and not event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
            self._parent.setFocus()
        else:
            super().keyPressEvent(event)

    def focusOutEvent(self, event: QFocusEvent) -> None:
        super().focusOutEvent(event)
        reasons = Qt.FocusReason
        if event.reason() not in (reasons.PopupFocusReason, reasons.ActiveWindowFocusReason):
            done, self._done = self._done, None
            self.hide()
            self.deleteLater()
            if done is not None:
                done(self.toPlainText().replace("\u2028", "\n"))


class QuickAdd(QFrame):
    """Finds a block type as its name is typed. The last choice makes a note of the text."""

    def __init__(
        self,
        parent: QWidget,
        corner: QPoint,
        add_block: Callable[[str], None],
        add_note: Callable[[str], None],
    ) -> None:
        super().__init__(parent)
        self._parent, self._add_block, self._add_note = parent, add_block, add_note
        self.setFrameShape(QFrame.Shape.StyledPanel)
        self.setAutoFillBackground(True)
        self.field = QLineEdit(placeholderText="Type a block's name")
        self._choices = QListWidget()
        self._choices.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._choices.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        column = QVBoxLayout(self)
        column.setContentsMargins(3, 3, 3, 3)
        column.setSpacing(2)
        column.addWidget(self.field)
        column.addWidget(self._choices)
        self.field.textChanged.connect(self._list)
        self.field.installEventFilter(self)
        self._choices.itemClicked.connect(self._take)
        self._list("")
        self.resize(250, 230)
        _show_at(self, parent, corner)
        self.field.setFocus()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.FocusOut:
            self.hide()
            self.deleteLater()
        if not (isinstance(event, QKeyEvent) and event.type() == QEvent.Type.KeyPress):
            return False
        if event.key() in (Qt.Key.Key_Up, Qt.Key.Key_Down):
            self._choices.keyPressEvent(event)
        elif event.key() in _CONFIRM:
            self._take(self._choices.currentItem())
        elif event.key() == Qt.Key.Key_Escape:
            self._parent.setFocus()
        else:
            return False
        return True

    def _list(self, text: str) -> None:
        self._choices.clear()
        for name in matching_types(text):
            item = QListWidgetItem(type_icon(name), name, self._choices)
            item.setData(Qt.ItemDataRole.UserRole, name)
        if text.strip():
            self._choices.addItem(f"Note: {text}")
        self._choices.setCurrentRow(0)

    def _take(self, item: QListWidgetItem) -> None:
        type_name, text = item.data(Qt.ItemDataRole.UserRole), self.field.text()
        self._parent.setFocus()
        if type_name:
            self._add_block(type_name)
        else:
            self._add_note(text)
