"""The first page: start afresh, open a file, or take a copy of a bundled model."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCommandLinkButton, QGridLayout, QScrollArea, QVBoxLayout, QWidget

import loopwright as lw
from loopwright_gui.fields import plain_label
from loopwright_gui.theme import theme


class Welcome(QScrollArea):
    """Each choice is a button, which `buttons` holds by its title."""

    def __init__(
        self,
        new: Callable[[], object],
        browse: Callable[[], object],
        open_file: Callable[[Path], object],
        recent: Sequence[Path],
    ) -> None:
        super().__init__(widgetResizable=True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.buttons: dict[str, QCommandLinkButton] = {}
        page = QWidget()
        grid = QGridLayout(page)
        grid.setHorizontalSpacing(50)
        own, bundled = QVBoxLayout(), QVBoxLayout()
        self._heading(own, "Start")
        self._choice(own, "New diagram", "An empty canvas.", "file-plus-outline", new)
        self._choice(own, "Open…", "A diagram file.", "folder-open-outline", browse)
        if recent:
            self._heading(own, "Recent")
        for path in recent[:5]:
            self._choice(own, path.name, str(path.parent), "history", partial(open_file, path))
        self._heading(bundled, "Open a copy of an example")
        examples = {path: lw.load(path) for path in lw.bundled_models().values()}
        for path, model in sorted(examples.items(), key=lambda e: ("servo" not in e[0].stem, e[0])):
            if model.simulation.stop is not None:
                opening = partial(open_file, path)
                self._choice(bundled, model.title, model.description, "sitemap-outline", opening)
        title = plain_label("Loopwright", wrap=False)
        title.setStyleSheet("font-size: 26pt; font-weight: 300")
        grid.addWidget(title, 1, 1, 1, 2)
        for column, (choices, width) in enumerate(((own, 280), (bundled, 520)), 1):
            choices.addStretch()
            grid.addLayout(choices, 2, column, Qt.AlignmentFlag.AlignTop)
            grid.setColumnMinimumWidth(column, width)
        for edge in (0, 3):
            grid.setColumnStretch(edge, 1)
            grid.setRowStretch(edge, 1 + edge)
        self.setWidget(page)

    @staticmethod
    def _heading(column: QVBoxLayout, text: str) -> None:
        column.addSpacing(14)
        column.addWidget(plain_label(text.upper(), faint=True, wrap=False))

    def _choice(
        self, column: QVBoxLayout, title: str, detail: str, icon: str, action: Callable[[], object]
    ) -> None:
        button = QCommandLinkButton(title.replace("&", "&&"), detail.replace("&", "&&"))
        button.setIcon(theme.icon(icon, theme.colours.accent))
        button.clicked.connect(lambda: action())
        column.addWidget(button)
        self.buttons[title] = button
