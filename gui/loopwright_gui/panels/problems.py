"""The list of what keeps the diagram from running."""

from collections.abc import Sequence
from dataclasses import replace

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QListWidget, QListWidgetItem

import loopwright as lw
from loopwright_gui.theme import theme

_MOST_LISTED = 200


class Problems(QListWidget):
    """A click on a problem goes to its place."""

    chosen = Signal(lw.Problem)

    def __init__(self) -> None:
        super().__init__()
        self.problems: Sequence[lw.Problem] = ()
        self.notes: Sequence[lw.Problem] = ()
        self.setWordWrap(True)
        self.setFrameShape(QListWidget.Shape.NoFrame)
        self.itemClicked.connect(self._choose)
        self.itemActivated.connect(self._choose)

    def show_problems(self, problems: Sequence[lw.Problem], notes: Sequence[lw.Problem]) -> None:
        """List these, and below them the solver's notes on the last run."""
        self.problems, self.notes = problems, notes
        self.clear()
        colours = theme.colours
        if not problems:
            QListWidgetItem(theme.icon("check", colours.series[2]), "No problems", self)
        for entries, icon in (
            (problems, theme.icon("alert-circle-outline", colours.error)),
            (notes, theme.icon("information-outline", colours.accent)),
        ):
            for problem in entries[:_MOST_LISTED]:
                item = QListWidgetItem(icon, str(replace(problem, file=None)), self)
                item.setData(Qt.ItemDataRole.UserRole, problem)

    def _choose(self, item: QListWidgetItem) -> None:
        if (problem := item.data(Qt.ItemDataRole.UserRole)) is not None:
            self.chosen.emit(problem)
