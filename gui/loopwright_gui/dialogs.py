"""The questions that must be answered before the editor can go on."""

from collections.abc import Sequence
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QMessageBox, QWidget

_KINDS = {
    "toml": "Diagram",
    "csv": "Table",
    "png": "Image",
    "svg": "Drawing",
    "pdf": "Document",
    "py": "Python",
}


def ask(parent: QWidget, question: str, answers: Sequence[str]) -> str:
    """The answer that was chosen. The first is the default, and Escape gives the last."""
    box = QMessageBox(QMessageBox.Icon.Question, "Loopwright", "", parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(question)
    buttons = [box.addButton(answer, QMessageBox.ButtonRole.ActionRole) for answer in answers]
    box.setDefaultButton(buttons[0])
    box.setEscapeButton(buttons[-1])
    box.exec()
    box.deleteLater()
    return next(
        (a for a, b in zip(answers, buttons, strict=True) if b is box.clickedButton()), answers[-1]
    )


def choose_open(parent: QWidget, title: str, folder: Path, suffix: str) -> Path | None:
    """An existing file."""
    filters = f"{_filter(suffix)};;All files (*)"
    name, _ = QFileDialog.getOpenFileName(parent, title, str(folder), filters)
    return Path(name) if name else None


def choose_save(parent: QWidget, title: str, wish: Path, suffixes: Sequence[str]) -> Path | None:
    """A file to write, which gets the chosen kind's suffix if it is given none."""
    dialog = QFileDialog(parent, title, str(wish.parent))
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setNameFilters([_filter(suffix) for suffix in suffixes])
    dialog.setDefaultSuffix(suffixes[0])
    dialog.filterSelected.connect(
        lambda chosen: dialog.setDefaultSuffix(chosen.rpartition(".")[2][:-1])
    )
    dialog.selectFile(wish.name)
    accepted = dialog.exec()
    dialog.deleteLater()
    return Path(dialog.selectedFiles()[0]) if accepted else None


def _filter(suffix: str) -> str:
    return f"{_KINDS.get(suffix, suffix.upper())} (*.{suffix})"
