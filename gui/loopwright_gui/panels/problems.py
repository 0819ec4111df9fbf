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
        self.setWordWrap(True)
        self.setFrameShape(QListWidget.Shape.NoFrame)
        self.itemClicked.connect(self._choose)
        self.itemActivated.connect(self._choose)

    def show_problems(self, problems: Sequence[lw.Problem]) -> None:
        """List these."""
        self.problems = problems
        self.clear()
        icon = theme.icon("alert-circle-outline", theme.colours.error)
        for problem in problems[:_MOST_LISTED]:
            QListWidgetItem(icon, str(replace(problem, file=None)), self)
        if not problems:
            item = QListWidgetItem(
                theme.icon("check", theme.colours.series[2]), "No problems", self
            )
            item.setFlags(Qt.ItemFlag.ItemIsEnabled)

    def _choose(self, item: QListWidgetItem) -> None:
        if self.problems:
            self.chosen.emit(self.problems[self.row(item)])
