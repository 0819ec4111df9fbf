"""The model's parameters, each with a slider if it is wanted."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QHBoxLayout, QLineEdit, QSlider, QWidget

import loopwright as lw
from loopwright_gui.document.checker import Checker
from loopwright_gui.document.document import Document
from loopwright_gui.fields import (
    Field,
    Form,
    plain_label,
    setting_from,
    shown_value,
    spelt,
    tool_button,
)
from loopwright_gui.theme import theme

_POSITIONS = 1000
_WIDEST_NAME = 120
Range = tuple[float, float]


def slider_ranges(diagram: lw.Diagram) -> dict[str, Range]:
    """The usable ranges in the layout's `sliders` table."""
    table = diagram.layout.get("sliders")
    return {
        name: (ends[0], ends[1])
        for name, ends in (table.items() if isinstance(table, dict) else ())
        if name in diagram.parameters and _is_range(ends)
    }


def _is_range(ends: Any) -> bool:
    numbers = isinstance(ends, list) and all(type(end) in (int, float) for end in ends)
    return numbers and len(ends) == 2 and -1e300 < ends[0] < ends[1] < 1e300


class _Handle(QSlider):
    def wheelEvent(self, event: QWheelEvent) -> None:
        """Scrolling the panel must not change a gain."""
        event.ignore()


class Slider(QWidget):
    """A slider between two ends that can be typed over."""

    def __init__(
        self, ends: Range, moved: Callable[[float, object], None], resized: Callable[[Any], None]
    ) -> None:
        super().__init__()
        self._ends, self._moved, self._drag = ends, moved, object()
        self.handle = _Handle(Qt.Orientation.Horizontal)
        self.handle.setMaximum(_POSITIONS)
        self.handle.setSingleStep(_POSITIONS // 100)
        self.handle.setPageStep(_POSITIONS // 10)
        self.limits = [QLineEdit(spelt(end), frame=False) for end in ends]
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for limit in self.limits:
            limit.setFixedWidth(46)
            limit.setAlignment(Qt.AlignmentFlag.AlignCenter)
            limit.setStyleSheet("background: transparent")
            limit.setToolTip("An end of the slider's range")
            limit.editingFinished.connect(
                lambda: resized([setting_from(each.text()) for each in self.limits])
            )
        for widget in (self.limits[0], self.handle, self.limits[1]):
            row.addWidget(widget)
        self.handle.sliderPressed.connect(self._begin_drag)
        self.handle.valueChanged.connect(self._slide)

    def show_value(self, value: float) -> None:
        """Follow the model."""
        if not self.handle.isSliderDown():
            low, high = self._ends
            self.handle.blockSignals(True)
            self.handle.setValue(round(_POSITIONS * min(max((value - low) / (high - low), 0), 1)))
            self.handle.blockSignals(False)

    def _begin_drag(self) -> None:
        self._drag = object()

    def _slide(self, position: int) -> None:
        low, high = self._ends
        digits = 3 - math.floor(math.log10(high - low))
        self._moved(round(low + (high - low) * position / _POSITIONS, digits), self._drag)


class Parameters(Form):
    """One row a top-level parameter."""

    slid = Signal()

    def __init__(self, document: Document, checker: Checker) -> None:
        super().__init__()
        self._document, self._checker = document, checker
        self.sliders: dict[str, Slider] = {}
        self._built_for: object = None
        for signal in (document.changed, document.replaced, checker.checked, theme.changed):
            signal.connect(self.refresh)
        self.refresh()

    def refresh(self) -> None:
        """Follow the model."""
        diagram, report = self._document.diagram, self._checker.findings.report
        ranges = slider_ranges(diagram)
        if (outline := (list(diagram.parameters), ranges, theme.colours)) != self._built_for:
            self._built_for = outline
            self._build(ranges)
        errors = {each.key: each.message for each in report.problems if each.block is None}
        for name, setting in diagram.parameters.items():
            value = report.parameters.get(name) if isinstance(setting, str) else None
            shown = "" if value is None else shown_value(value)
            error = errors.get(f"parameters.{name}", "")
            self.fields[name].show_text(spelt(setting), value=shown, error=error)
            if name in self.sliders and (number := self._number(name)) is not None:
                self.sliders[name].show_value(number)
        self.fields[""].show_text("")

    def _number(self, name: str) -> float | None:
        setting = self._document.diagram.parameters[name]
        if not isinstance(setting, int | float):
            value = self._checker.findings.report.parameters.get(name)
            setting = math.nan if value is None or value.ndim else float(value)
        return float(setting) if abs(setting) < 1e299 else None

    def _build(self, ranges: dict[str, Range]) -> None:
        scrolled = self.verticalScrollBar().value()
        self.begin()
        self.sliders = {}
        for name in self._document.diagram.parameters:
            field = Field(name, partial(self._set, name))
            for column, icon, tip, action in (
                (2, "tune-variant", "Show or hide a slider", self._toggle),
                (3, "close", "Remove", self._remove),
            ):
                button = tool_button(partial(action, name), tip)
                button.setIcon(theme.icon(icon, theme.colours.faint))
                field.grid.addWidget(button, 0, column)
            if name in ranges:
                moved, resized = partial(self._slide, name), partial(self._set_range, name)
                self.sliders[name] = Slider(ranges[name], moved, resized)
                field.grid.addWidget(self.sliders[name], 1, 0, 1, -1)
            self.add(field, name)
        self.add(Field("new", self._add, default="name = value"), "")
        widest = max(field.label.sizeHint().width() for field in self.fields.values())
        for field in self.fields.values():
            field.label.setMinimumWidth(min(widest, _WIDEST_NAME))
        hint = "Any block can use these by name. A slider runs the model as it moves."
        self.add(plain_label(hint, faint=True))
        self.verticalScrollBar().setValue(scrolled)

    def _set(self, name: str, text: str) -> None:
        with self._document.edit(f"Change {name}") as diagram:
            if (setting := setting_from(text)) is None:
                raise lw.ModelError(f"{name} needs a value.")
            diagram.parameters[name] = setting

    def _add(self, text: str) -> None:
        name, _, value = (part.strip() for part in text.partition("="))
        if name.isidentifier():
            self._set(name, value or "0")
            self.fields[""].editor.setFocus()
        elif text.strip():
            self._document.refused.emit("Write a parameter as name = value, such as kp = 4.")

    def _remove(self, name: str) -> None:
        with self._document.edit(f"Remove {name}") as diagram:
            del diagram.parameters[name]

    def _slide(self, name: str, value: float, drag: object) -> None:
        with self._document.edit(f"Change {name}", drag) as diagram:
            diagram.parameters[name] = value
        self.slid.emit()

    def _toggle(self, name: str) -> None:
        if name in self.sliders:
            self._set_range(name, None)
        elif (number := self._number(name)) is None:
            self._document.refused.emit(f"A slider needs {name} to be one number.")
        else:
            self._set_range(name, sorted([number / 2, 2 * number]) if number else [-1, 1])

    def _set_range(self, name: str, ends: Any) -> None:
        with self._document.edit("Change slider") as diagram:
            if ends is not None and not _is_range(ends):
                raise lw.ModelError("A slider's ends are two numbers, the lower one first.")
            ranges = {key: list(old) for key, old in slider_ranges(diagram).items()} | {name: ends}
            diagram.layout["sliders"] = {key: value for key, value in ranges.items() if value}
