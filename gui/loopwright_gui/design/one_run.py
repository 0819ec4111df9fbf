"""The tools that judge one run: its metrics, and a sliding mode controller's promises."""

from __future__ import annotations

import loopwright as lw
import loopwright_blocks
from loopwright_gui.design.choices import Choices
from loopwright_gui.design.entries import (
    METRIC,
    METRIC_HELP,
    WIRE,
    Column,
    Entry,
    first_metrics,
    metric_of,
)
from loopwright_gui.design.tool import Tool, Values, Work


class MetricsTool(Tool):
    """`loopwright.measure`."""

    title = "Metrics"
    purpose = "Run once, and measure any signal or wire."

    def make_entries(self) -> dict[str, Entry]:
        return {"metrics": Entry("Metrics", *METRIC, help=METRIC_HELP, grows=True)}

    def first_values(self, choices: Choices) -> Values:
        return {"metrics": first_metrics(choices, "rms", "max", "final")}

    def work(self) -> Work:
        metrics = [metric_of(row) for row in self.entries["metrics"].value]
        return lambda task: lw.measure(task.diagram, metrics, progress=task.report_or_stop)

    def report(self, outcome: lw.Measures) -> str:
        return "\n".join(f"{name} = {value:.8g}" for name, value in outcome.items())


class SlidingTool(Tool):
    """`loopwright_blocks.sliding_report`."""

    title = "Sliding mode"
    purpose = "Check that a sliding mode controller reaches its surface and keeps its bounds."

    def make_entries(self) -> dict[str, Entry]:
        surface = Column("the only one", lambda choices: choices.surfaces)
        return {
            "surface": Entry("Surface", surface),
            "control": Entry("Control", WIRE._replace(hint="the controller's u")),
            "phi": Entry("Layer φ", Column("the Switching block's")),
            "eta": Entry("Rate η", Column("the RobustGain's")),
        }

    def first_values(self, choices: Choices) -> Values:
        return {"surface": [choices.surfaces[:1]]} if len(choices.surfaces) > 1 else {}

    def work(self) -> Work:
        surface, control, *numbers = self.entries.values()
        path, wire = surface.text or None, control.text or None
        phi, eta = (entry.number(entry.text) if entry.text else None for entry in numbers)
        return lambda task: loopwright_blocks.sliding_report(
            task.diagram, path, control=wire, phi=phi, eta=eta, progress=task.report_or_stop
        )
