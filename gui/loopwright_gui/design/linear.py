"""The tool that trims and linearises."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import loopwright as lw
from loopwright_gui.design.choices import Choices
from loopwright_gui.design.entries import WIRE, Column, Entry, fixed_list
from loopwright_gui.design.tool import Tool, Values, Work

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = ("where a run gets to", "an equilibrium")
_PLOTS = ("all", "bode", "nyquist", "step", "poles")
_Outcome = tuple[lw.LinearModel, lw.Margins | None]


class LinearTool(Tool):
    """`loopwright.linearize`."""

    title = "Linearise"
    purpose = "Find the linear model for small changes about a point."

    def make_entries(self) -> dict[str, Entry]:
        inport = Column("Inport", lambda choices: choices.inports)
        value = Column("value", stretch=2)
        return {
            "inputs": Entry(
                "Inputs", WIRE, help="Added to wires. The Inports, if none.", grows=True
            ),
            "outputs": Entry("Outputs", WIRE, help="The Outports, if none.", grows=True),
            "opened": Entry("Open wires", WIRE, help="No change passes along these.", grows=True),
            "loop": Entry(
                "Loop gain at",
                WIRE._replace(hint="no wire"),
                help="Gives the margins, in place of inputs and outputs.",
            ),
            "point": Entry("Point", fixed_list(_POINTS)),
            "at": Entry("At time", Column("0")),
            "levels": Entry("Inport levels", inport, value, grows=True),
            "targets": Entry(
                "Trim targets",
                WIRE,
                value,
                help="Inports with no level move to meet these.",
                grows=True,
            ),
            "pade": Entry("Padé order", Column("6"), help="For a dead time in matrices and poles."),
            "plot": Entry("Plot", fixed_list(_PLOTS), picked=self.redraw),
        }

    def first_values(self, choices: Choices) -> Values:
        return {} if choices.inports else {"inputs": [choices.wires[:1]]}

    def work(self) -> Work:
        entries = self.entries
        loop, at = entries["loop"].text or None, entries["at"].text or 0
        inputs, outputs, opened = (
            [wire for (wire,) in entries[key].value] for key in ("inputs", "outputs", "opened")
        )
        levels, targets = (
            {name: entry.number(text) for name, text in entry.pairs().items()}
            for entry in (entries["levels"], entries["targets"])
        )
        ends = (None, None) if loop else (inputs or None, outputs or None)
        trim = targets or entries["point"].text == _POINTS[1]
        options: dict[str, Any] = {"opened": opened, "at": at, "trim": trim, "levels": levels}
        if (order := entries["pade"].whole()) is not None:
            options["pade"] = order

        def linearise(task: Any) -> _Outcome:
            model = lw.linearize(
                task.diagram, *ends, loop=loop, progress=task.report_or_stop, **options
            )
            return model, model.margins() if loop and model.D.shape == (1, 1) else None

        return linearise

    def report(self, outcome: _Outcome) -> str:
        model, margins = outcome
        notes = [f"Note: {replace(note, file=None)}" for note in model.notes]
        point = {**model.point.inputs, **model.point.states}
        about = ", ".join(f"{name} = {value:.6g}" for name, value in list(point.items())[:100])
        return "\n".join([*[str(margins)] * bool(margins), *notes, str(model), f"point: {about}"])

    def figure(self, outcome: _Outcome) -> Figure:
        kind: Any = self.entries["plot"].text
        return outcome[0].plot(kind=kind if kind in _PLOTS[1:] else None, margins=bool(outcome[1]))

    def offers(self) -> dict[str, Callable[[Any], object]]:
        return {"Save model…": lambda outcome: self.save(outcome[0].to_json, "json")}
