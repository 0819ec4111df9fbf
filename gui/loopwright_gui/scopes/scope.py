"""A dockable scope: a plot with its title bar and legend."""

from collections.abc import Sequence
from pathlib import Path

from PySide6.QtCore import QBuffer, Qt, Signal
from PySide6.QtGui import QPainter, QPaintEvent, QPalette
from PySide6.QtWidgets import (
    QDockWidget,
    QHBoxLayout,
    QLabel,
    QSizeGrip,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

import loopwright as lw
from loopwright_gui import dialogs
from loopwright_gui.fields import bold, plain_label, tool_button
from loopwright_gui.scopes.plot import Plot, Source
from loopwright_gui.theme import theme


class Scope(QDockWidget):
    """Shows the channel at `path`."""

    redraw_wanted = Signal()
    closed = Signal()
    said = Signal(str)

    def __init__(self, path: str, parent: QWidget) -> None:
        super().__init__(path.replace("&", "&&"), parent)
        self.setObjectName(path)
        self.path = path
        self._sources: Sequence[Source] = ()
        self.plot, self.title = Plot(path), plain_label(path, wrap=False)
        self.plot.setMinimumSize(160, 40)
        self.legend = QLabel(textFormat=Qt.TextFormat.RichText, wordWrap=True, indent=8)
        self.legend.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Maximum)
        self.xy = tool_button(self.redraw_wanted.emit, "Plot the others against the first", "XY")
        self.xy.setCheckable(True)
        self._export = tool_button(self._ask_export, "Export the data or the picture")
        self._close = tool_button(self._shut, "Close")
        self._assemble()
        self.recolour()

    def recolour(self) -> None:
        """Follow the theme."""
        self.plot.recolour()
        self._export.setIcon(theme.icon("tray-arrow-down", theme.colours.faint))
        self._close.setIcon(theme.icon("close", theme.colours.faint))

    def draw(
        self, sources: Sequence[Source], window: tuple[float, float], cursors: Sequence[float]
    ) -> None:
        """Show the sources between two times."""
        self._sources = sources
        channel = sources[0].recording.channels.get(self.path) if sources else None
        self.xy.setVisible(channel is not None and channel.width > 1)
        self.plot.xy = self.xy.isChecked() and channel is not None and channel.width > 1
        self.plot.draw(sources, window)
        for number, line in enumerate(self.plot.cursors):
            line.setVisible(bool(cursors) and not self.plot.xy)
            if cursors:
                line.setValue(cursors[number])
        waiting = f'<span style="color:{theme.colours.faint}">Press Run to record this.</span>'
        self.legend.setText(self.plot.legend(cursors) or waiting)

    def export(self, path: Path) -> None:
        """Write the picture as PNG, or the live run's rows as CSV, NPZ or MAT."""
        suffix = path.suffix.lower()
        recording = self._sources[0].recording if self._sources else None
        if suffix == ".png":
            buffer = QBuffer()
            self._page.grab().save(buffer, "PNG")
            with lw.whole_file(path) as stream:
                stream.write(bytes(buffer.data().data()))
        elif suffix not in (".csv", ".npz", ".mat"):
            raise lw.ModelError("the name must end in .csv, .npz, .mat or .png", file=path)
        elif recording is None or self.path not in recording.channels:
            raise lw.ModelError("There is nothing to export until the diagram has run.")
        else:
            result = recording.result(self.path)
            getattr(result, f"to_{suffix[1:]}")(path)
            if recording.rows.exact_from:
                self.said.emit(
                    f"The file starts at t = {result.time[0]:g} s, because earlier rows were "
                    "thinned to save memory. `loopwright run --out` writes every row."
                )

    def paintEvent(self, event: QPaintEvent) -> None:
        """A dock with a title bar of its own gets no frame from the desktop."""
        if self.isFloating():
            with QPainter(self) as painter:
                painter.fillRect(self.rect(), theme.colours.faint)

    def _assemble(self) -> None:
        self.title.setFont(bold(self.title.font()))
        self.title.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        bar, self._page = QWidget(), QWidget()
        row, column = QHBoxLayout(bar), QVBoxLayout(self._page)
        row.setContentsMargins(8, 0, 0, 0)
        row.setSpacing(0)
        row.addWidget(self.title, 1)
        for button in (self.xy, self._export, self._close):
            row.addWidget(button)
        column.setContentsMargins(0, 2, 0, 0)
        column.setSpacing(0)
        column.addWidget(self.legend)
        column.addWidget(self.plot, 1)
        grip = QSizeGrip(self._page)
        column.addWidget(grip, 0, Qt.AlignmentFlag.AlignRight)
        grip.hide()
        self.topLevelChanged.connect(grip.setVisible)
        bar.setAutoFillBackground(True)
        self._page.setBackgroundRole(QPalette.ColorRole.Base)
        self._page.setAutoFillBackground(True)
        self.setTitleBarWidget(bar)
        self.setWidget(self._page)

    def _shut(self) -> None:
        self.hide()
        self.closed.emit()

    def _ask_export(self) -> None:
        name = self.path.rpartition("/")[2].replace(".", "_")
        suffixes = ("csv", "npz", "mat", "png")
        if path := dialogs.choose_save(self, "Export the scope", Path(name), suffixes):
            try:
                self.export(path)
            except lw.ModelError as error:
                self.said.emit(str(error))
