"""The window that holds the tools, one to a tab."""

from __future__ import annotations

import json
import zlib
from contextlib import suppress
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QTabWidget

import loopwright as lw
from loopwright_gui import preferences
from loopwright_gui.design.choices import Choices
from loopwright_gui.design.linear import LinearTool
from loopwright_gui.design.many_runs import SweepTool, TuneTool
from loopwright_gui.design.one_run import MetricsTool, SlidingTool
from loopwright_gui.design.tool import Tool
from loopwright_gui.fields import fitting

if TYPE_CHECKING:
    from loopwright_gui.window import Window

TOOLS: tuple[type[Tool], ...] = (MetricsTool, SweepTool, TuneTool, LinearTool, SlidingTool)


class DesignWindow(QTabWidget):
    """Its forms are remembered for each file. Work goes on while it is hidden."""

    def __init__(self, editor: Window) -> None:
        super().__init__(editor, documentMode=True)
        self.setWindowFlag(Qt.WindowType.Window)
        self._editor, self._document = editor, editor.document
        self._choices, self._filled = Choices(), False
        self.tools = {kind.title: kind(editor.document) for kind in TOOLS}
        for title, tool in self.tools.items():
            self.addTab(tool, title)
            tool.run_wanted.connect(self._show_run)
            tool.started.connect(self._remember)
            editor.document.results_changed.connect(tool.note_edit)
        QShortcut(QKeySequence("F5"), self, lambda: self._front().start())
        QShortcut(QKeySequence("Esc"), self, lambda: self._front().cancel())
        QShortcut(QKeySequence("Ctrl+W"), self, self.close)
        editor.checker.checked.connect(self._follow)
        editor.document.replaced.connect(self.forget)
        self.resize(fitting(self, 1280, 840))

    def open(self, title: str) -> None:
        """Bring up a tool."""
        self.setCurrentWidget(self.tools[title])
        self.show()
        self._follow()
        self.raise_()
        self.activateWindow()

    def forget(self) -> None:
        """End all work, since its diagram has gone."""
        for tool in self.tools.values():
            tool.forget()
        self._filled = False
        self._follow()

    def _front(self) -> Tool:
        return list(self.tools.values())[self.currentIndex()]

    def _key(self) -> str | None:
        path = self._document.diagram.path
        return f"design/{zlib.crc32(bytes(path))}" if path else None

    def _follow(self) -> None:
        if not self.isVisible() or self._editor.checker.busy:
            return
        self.setWindowTitle(f"Design: {self._document.name}".replace("[*]", "[*][*]"))
        choices = Choices.of(self._document.diagram, self._editor.checker.findings.report)
        if choices != self._choices:
            self._choices = choices
            for tool in self.tools.values():
                for entry in tool.entries.values():
                    entry.offer(choices)
        if not self._filled:
            self._filled = True
            for title, tool in self.tools.items():
                self._fill(title, tool)

    def _fill(self, title: str, tool: Tool) -> None:
        values = tool.first_values(self._choices)
        with suppress(ValueError, TypeError, AttributeError):
            saved = json.loads(str(preferences.settings().value(f"{self._key()}/{title}")))
            values = {key: [list(map(str, row)) for row in rows] for key, rows in saved.items()}
        for key, entry in tool.entries.items():
            entry.value = values.get(key, [])

    def _remember(self, tool: Tool) -> None:
        if key := self._key():
            values = {name: entry.value for name, entry in tool.entries.items()}
            preferences.settings().setValue(f"{key}/{tool.title}", json.dumps(values))

    def _show_run(self, diagram: lw.Diagram, values: dict[str, float], what: str) -> None:
        editor = self._editor

        def keep() -> None:
            with self._document.edit(f"Take {what}") as edited:
                edited.set_parameters(values)

        editor.runner.try_out(diagram, values)
        editor.docks["Scopes"].show()
        listed = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
        answers = {"Put them in the diagram": keep}
        editor.banner.tell(f"The scopes show {what}: {listed}.", answers, passing=True)
        editor.activateWindow()
