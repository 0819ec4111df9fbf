"""What a sweep gave."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from loopwright.design.envelope import Envelope
from loopwright.design.metrics import Numbers
from loopwright.errors import quoted, suggestion
from loopwright.files.atomic import whole_file
from loopwright.files.images import save_figure
from loopwright.simulation.csv_text import csv_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PlotKind = Literal["curve", "heatmap", "histogram", "scatter", "envelope"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep:
    """One row a run. ``sweep["lam"]`` and ``sweep["rms:error"]`` are columns."""

    parameters: tuple[str, ...]
    metrics: tuple[str, ...]
    table: Numbers
    """The parameters and then the metrics, of shape (runs, columns)."""
    failures: Mapping[int, str] = field(default_factory=dict)
    """Why each run failed that did, by row. Its metrics are NaN."""
    grid: Mapping[str, Numbers] = field(default_factory=dict)
    """The values of each parameter that was not drawn at random."""
    envelopes: Mapping[str, Envelope] = field(default_factory=dict)
    complete: bool = True
    """False if it was cancelled. It then holds the rows that had finished."""

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, name: str) -> Numbers:
        columns = (*self.parameters, *self.metrics)
        if name not in columns:
            raise KeyError(f"there is no column {quoted(name)}{suggestion(str(name), columns)}")
        return self.table[:, columns.index(name)]

    def __iter__(self) -> Iterator[dict[str, float]]:
        """Each row, by the columns' names."""
        columns = (*self.parameters, *self.metrics)
        return (dict(zip(columns, row.tolist(), strict=True)) for row in self.table)

    def __repr__(self) -> str:
        return f"<Sweep: {len(self)} runs over {', '.join(self.parameters)}>"

    def settings(self, row: int) -> dict[str, float]:
        """A row's parameters, to repeat it with ``Simulator.run(parameters=...)``."""
        return dict(zip(self.parameters, self.table[row].tolist(), strict=False))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table. If any run failed, a last column `failure` says why."""
        with whole_file(path) as stream:
            stream.writelines(csv_lines(self))

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        kind: PlotKind | None = None,
        metric: str | None = None,
    ) -> Figure:
        """A Matplotlib figure with one panel a metric, which is saved if there is a `path`.

        Without a `kind`, it is the one that suits what was varied.
        """
        from loopwright.design.figures import draw_sweep

        return save_figure(draw_sweep(self, kind, metric), path)


def csv_lines(sweep: Sweep) -> Iterator[bytes]:
    """A sweep as CSV."""
    marked = bool(sweep.failures)
    yield csv_line([*sweep.parameters, *sweep.metrics, *["failure"] * marked])
    for number, row in enumerate(np.asarray(sweep.table)):
        yield csv_line([*row.tolist(), *[sweep.failures.get(number, "")] * marked])
