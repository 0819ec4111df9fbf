"""The metrics of one run."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from loopwright.design.evaluator import Evaluator, Setup
from loopwright.design.metrics import KINDS, Gauge, Metric, not_a_scalar
from loopwright.errors import ModelError, require_type
from loopwright.expressions.settings import Setting
from loopwright.files.images import save_figure
from loopwright.model.diagram import Diagram
from loopwright.simulation.result import Result
from loopwright.simulation.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Measures(Mapping[str, float]):
    """Each metric's value, by its name. `result` is the run that was measured."""

    KINDS: ClassVar[tuple[str, ...]] = KINDS
    """The kinds of metric that there are."""

    def __init__(self, result: Result, metrics: Sequence[Metric]) -> None:
        self.result, self._metrics = result, metrics
        self._values = {metric.name: _value(result, metric) for metric in metrics}

    def __getitem__(self, metric: str) -> float:
        return self._values[metric]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """A Matplotlib figure of the signals and metrics, which is saved if there is a `path`."""
        from loopwright.design.figures import draw_measures

        return save_figure(draw_measures(self.result, self._metrics, self._values), path)


def measure(
    run: Result | Diagram,
    metrics: str | Sequence[str],
    *,
    parameters: Mapping[str, Setting] | None = None,
    progress: Callable[[float, float], None] | None = None,
) -> Measures:
    """Figures of merit, such as ``"rms:error"`` or ``"tv:u@10:60"``, of a result.

    Given a diagram, it runs it first, and a signal may also be any wire.
    """
    metrics = [metrics] if isinstance(metrics, str) else metrics
    if not metrics:
        raise ModelError("name a metric, such as rms:error")
    if isinstance(run, Diagram):
        evaluator = Evaluator(Setup.of(run, parameters, metrics))
        return Measures(Run(evaluator.base, None)._complete(progress), evaluator.metrics)
    require_type("what is measured", run, Result, "a Diagram or a Result")
    if parameters:
        raise ModelError("a result has been run already; give the diagram to change parameters")
    return Measures(run, [Metric.parse(metric, run.columns) for metric in metrics])


def _value(result: Result, metric: Metric) -> float:
    try:
        values = result[metric.signal]
    except KeyError as error:
        raise ModelError(error.args[0]) from None
    if values.ndim > 1:
        raise not_a_scalar(metric.signal, values.shape[1])
    gauge, rows = Gauge(metric), (result.time, values[np.newaxis])
    gauge.add(*rows)
    return float(gauge.read(lambda: [rows])[0])
