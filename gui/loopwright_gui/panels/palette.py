"""The searchable list of block types."""

import html
from collections.abc import Sequence

from PySide6.QtCore import QMimeData, QSize, Qt, Signal
from PySide6.QtWidgets import QLineEdit, QTreeWidget, QTreeWidgetItem, QVBoxLayout, QWidget

import loopwright as lw
from loopwright_gui.canvas.block_types import BLOCK_MIME, manual, matching_types, type_icon
from loopwright_gui.fields import bold
from loopwright_gui.theme import theme

_FIRST = (
    "Sources",
    "Sinks",
    "Arithmetic",
    "Continuous",
    "Discrete",
    "Nonlinear",
    "Ports and subsystems",
)


class _Tree(QTreeWidget):
    def mimeData(self, items: Sequence[QTreeWidgetItem]) -> QMimeData:
        data = QMimeData()
        data.setData(BLOCK_MIME, items[0].text(0).encode())
        return data


class Palette(QWidget):
    """Block types by category. Drag one to the canvas, or press Enter on it."""

    chosen = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.search = QLineEdit(placeholderText="Search blocks", clearButtonEnabled=True)
        self.tree = _Tree()
        self.tree.setHeaderHidden(True)
        self.tree.setDragEnabled(True)
        self.tree.setIndentation(12)
        self.tree.setIconSize(QSize(37, 26))
        column = QVBoxLayout(self)
        column.setContentsMargins(4, 4, 4, 4)
        column.addWidget(self.search)
        column.addWidget(self.tree)
        self.search.textChanged.connect(self.refill)
        self.search.returnPressed.connect(lambda: self._choose(self.tree.currentItem()))
        self.tree.itemActivated.connect(self._choose)
        theme.changed.connect(self.refill)
        self.refill()

    def refill(self) -> None:
        """List the types that match the search."""
        names, kinds = matching_types(self.search.text()), lw.block_types()
        categories = sorted({kinds[name].category for name in names})
        self.tree.clear()
        headings = {}
        usual = [c for c in _FIRST if c in categories]
        for category in usual + [c for c in categories if c not in _FIRST]:
            headings[category] = heading = QTreeWidgetItem(self.tree, [category])
            heading.setFlags(Qt.ItemFlag.ItemIsEnabled)
            heading.setFont(0, bold(heading.font(0)))
        for name in names:
            item = QTreeWidgetItem(headings[kinds[name].category], [name])
            item.setIcon(0, type_icon(name))
            item.setToolTip(0, f"<p>{html.escape(manual(kinds[name]))}</p>".replace("\n", "<br>"))
            if name == names[0] and self.search.text():
                self.tree.setCurrentItem(item)
        self.tree.expandAll()

    def _choose(self, item: QTreeWidgetItem | None) -> None:
        if item is not None and item.parent() is not None:
            self.chosen.emit(item.text(0))
