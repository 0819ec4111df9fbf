"""One plot of a recorded signal, with pinned runs behind it."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent

from loopwright_gui.running.recording import Numbers, Recording, Rows
from loopwright_gui.theme import theme

_MOST_TRACES = 16
_MOST_XY_POINTS = 20_000
_LONGEST_SMOOTH_LINE = 25
"""In heights of the plot. A longer line is drawn thin and without antialiasing, which is faster."""


class Source(NamedTuple):
    """A run to draw. The live one has no label."""

    recording: Recording
    label: str = ""


class _Trace(NamedTuple):
    label: str
    rows: Rows
    column: int
    first_column: int
    pinned: bool


class _Box(pg.ViewBox):  # type: ignore[misc]
    """The mouse moves time over the plot, and the values over their own axis."""

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        super().wheelEvent(event, axis or 0)

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        super().mouseDragEvent(event, axis or 0)


class Plot(pg.PlotWidget):  # type: ignore[misc]
    """The time axis is set from outside, and the other fits what is in view until it is moved."""

    panned = Signal(float, float)
    reset_wanted = Signal()
    cursor_moved = Signal(int, float)

    def __init__(self, path: str) -> None:
        super().__init__(viewBox=_Box(enableMenu=False), enableMenu=False)
        self.path, self.xy = path, False
        self.curves: list[pg.PlotCurveItem] = []
        self._traces: list[_Trace] = []
        self._styled: object = None
        self._smooth: list[bool | None] = []
        self._y_range = (0.0, 0.0)
        self._y_chosen: tuple[float, float] | None = None
        self._box = self.getPlotItem().getViewBox()
        self._box.disableAutoRange()
        self._box.sigRangeChangedManually.connect(self._report_pan)
        self.hideButtons()
        self.showGrid(x=True, y=True, alpha=0.15)
        self.getAxis("left").setWidth(58)
        self.getPlotItem().layout.setContentsMargins(0, 6, 10, 0)
        for side in ("left", "bottom"):
            self.getAxis(side).enableAutoSIPrefix(False)
            self.getAxis(side).setStyle(maxTickLevel=1, maxTextLevel=1)
        self.cursors = [pg.InfiniteLine(movable=True) for _ in range(2)]
        for number, line in enumerate(self.cursors):
            line.hide()
            line.sigDragged.connect(lambda it, k=number: self.cursor_moved.emit(k, it.value()))
            self.addItem(line, ignoreBounds=True)
        self.recolour()

    def recolour(self) -> None:
        """Follow the theme."""
        colours, self._styled = theme.colours, None
        self.setBackground(colours.paper)
        for side in ("left", "bottom"):
            self.getAxis(side).setPen(colours.faint)
            self.getAxis(side).setTextPen(colours.faint)
        for line in self.cursors:
            line.setPen(pg.mkPen(colours.ink, style=Qt.PenStyle.DashLine))

    def draw(self, sources: Sequence[Source], window: tuple[float, float]) -> None:
        """Show the sources between two times."""
        self._traces = self._traces_of(sources)
        self._restyle()
        pixels = max(100, round(self.width() * self.devicePixelRatioF()))
        if self.xy:
            lines = [_phase_line(trace, window) for trace in self._traces]
        else:
            lines = [trace.rows.outline(trace.column, *window, pixels) for trace in self._traces]
        low, high = _extent([y for _, y in lines])
        for k, (x, y) in enumerate(lines):
            travel = np.abs(np.diff(y)).sum() if high - low < 1e300 else np.inf
            short = bool(travel < _LONGEST_SMOOTH_LINE * (high - low))
            self._set_pen(k, smooth=short and len(x) < 8 * pixels)
            self.curves[k].setData(x, y, skipFiniteCheck=True)
        # The axis stands still while the data nearly fills it, so that a change is seen as one.
        shown_low, shown_high = self._y_range
        if low < shown_low or high > shown_high or high - low < 0.6 * (shown_high - shown_low):
            self._y_range = low - 0.08 * (high - low), high + 0.08 * (high - low)
        self._box.setMouseEnabled(x=not self.xy, y=True)
        across = _extent([x for x, _ in lines]) if self.xy else window
        self._box.setRange(xRange=across, yRange=self._y_chosen or self._y_range, padding=0)

    def legend(self, cursors: Sequence[float]) -> str:
        """Each trace's name in its colour, with its values at the cursors, as HTML."""
        entries = []
        for k, trace in enumerate(self._traces):
            text = ("┅ " if trace.pinned else "━ ") + trace.label
            if cursors and not self.xy:
                a, b = (trace.rows.at(trace.column, time) for time in cursors)
                text += f": {a:.5g} → {b:.5g} (Δ {b - a:.4g})".replace("nan", "–")
            escaped = html.escape(text).replace(" ", "&nbsp;")
            entries.append(f'<span style="color:{_colour(k)}">{escaped}</span>')
        return " &nbsp; ".join(entries)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._y_chosen = None
        self.reset_wanted.emit()

    def _traces_of(self, sources: Sequence[Source]) -> list[_Trace]:
        traces = []
        for recording, pin in sources:
            if (channel := recording.channels.get(self.path)) is None:
                continue
            first, rows = recording.first_column[self.path], recording.rows
            for k, label in list(enumerate(channel.labels))[self.xy : _MOST_TRACES]:
                label += f" against {channel.labels[0]}" if self.xy else ""
                label = (pin if channel.width == 1 else f"{label}, {pin}") if pin else label
                traces.append(_Trace(label, rows, first + k, first, bool(pin)))
        return traces

    def _restyle(self) -> None:
        outline = [trace.pinned for trace in self._traces], self.xy
        if outline != self._styled:
            self._styled, self._smooth, self._y_range = outline, [None] * len(self._traces), (0, 0)
            for curve in self.curves:
                self.removeItem(curve)
            self.curves = [pg.PlotCurveItem() for _ in self._traces]
            for curve, trace in zip(self.curves, self._traces, strict=True):
                curve.setZValue(-trace.pinned)
                self.addItem(curve, ignoreBounds=True)

    def _set_pen(self, k: int, smooth: bool) -> None:
        if self._smooth[k] != smooth:
            self._smooth[k] = smooth
            colour = QColor(_colour(k))
            colour.setAlpha(170 if self._traces[k].pinned else 255)
            width = 1.25 * self.devicePixelRatioF() if smooth else 1
            self.curves[k].setPen(pg.mkPen(colour, width=width))
            self.curves[k].setSegmentedLineMode("on" if smooth else "off")
            self.curves[k].opts["antialias"] = smooth

    def _report_pan(self, moved_axes: Any) -> None:
        across, (low, high) = self._box.viewRange()
        if moved_axes[1]:
            self._y_chosen = low, high
        elif moved_axes[0]:
            self.panned.emit(*across)


def _colour(k: int) -> str:
    return theme.colours.series[k % len(theme.colours.series)]


def _extent(parts: Sequence[Numbers]) -> tuple[float, float]:
    """The range of the values, widened if it is too narrow to draw."""
    filled = [part for part in parts if len(part)] or [np.array([-1.0, 1.0])]
    low = max(-1e150, min(1e150, *(float(part.min()) for part in filled)))
    high = min(1e150, max(-1e150, *(float(part.max()) for part in filled)))
    if high - low > max(1e-12 * abs(high), 1e-150):
        return low, high
    return low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)


def _phase_line(trace: _Trace, window: tuple[float, float]) -> tuple[Numbers, Numbers]:
    """One signal against the first. Thinning keeps the rows at which either has a peak."""
    table = trace.rows.table[:, trace.rows.exact_from :]
    first = np.searchsorted(table[0], window[0])
    last = np.searchsorted(table[0], window[1], "right")
    x, y = table[trace.first_column, first:last], table[trace.column, first:last]
    size = 4 * len(x) // _MOST_XY_POINTS
    if size <= 4:
        return x, y
    whole = len(x) // size * size
    groups = [values[:whole].reshape(-1, size) for values in (x, y)]
    peaks = np.stack([find(group, axis=1) for group in groups for find in (np.argmin, np.argmax)])
    kept = np.union1d(peaks + np.arange(0, whole, size), np.arange(whole - 1, len(x)))
    return x[kept], y[kept]
