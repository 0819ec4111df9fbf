"""What a sweep gave."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from loopwright.design.envelope import Envelope
from loopwright.design.windows import Numbers
from loopwright.errors import quoted, suggestion
from loopwright.files.atomic import whole_file
from loopwright.files.images import save_figure
from loopwright.simulation.csv_text import csv_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PlotKind = Literal["curve", "heatmap", "histogram", "scatter", "envelope"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep:
    """What `sweep` gives: a table with one row a run.

    ``sweep["lam"]`` and ``sweep["rms:error"]`` are columns, and an unknown one is a `KeyError`.
    Iterating gives each row as a dictionary.

    Attributes:
        parameters: The names of the parameters that were varied.
        metrics: The metrics, as they were written.
        table: The parameters and then the metrics, of shape (runs, columns).
        failures: Why each run failed that did, by row. Its metrics are NaN.
        grid: The values of each parameter that was not drawn at random.
        envelopes: The `Envelope` of each signal that one was asked for.
        complete: False if it was cancelled. It then holds the rows that had finished.
    """

    parameters: tuple[str, ...]
    metrics: tuple[str, ...]
    table: Numbers
    failures: Mapping[int, str] = field(default_factory=dict)
    grid: Mapping[str, Numbers] = field(default_factory=dict)
    envelopes: Mapping[str, Envelope] = field(default_factory=dict)
    complete: bool = True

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
        """A row's parameters, to repeat it with ``Simulator.run(parameters=...)``.

        Args:
            row: The row's index, from 0.

        Returns:
            The value of each varied parameter. The sweep's fixed `parameters` are not among them.
        """
        return dict(zip(self.parameters, self.table[row].tolist(), strict=False))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table. If any run failed, a last column `failure` says why.

        Args:
            path: The file, which is replaced whole or not at all.

        Raises:
            ModelError: The file cannot be written.
        """
        with whole_file(path) as stream:
            stream.writelines(csv_lines(self))

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        kind: PlotKind | None = None,
        metric: str | None = None,
    ) -> Figure:
        """Draw one panel a metric.

        Args:
            path: Where to save it, if anywhere. The suffix chooses the format: .png, .svg, .pdf.
            kind: "curve" (for a grid), "heatmap" (for a grid of two parameters), "histogram",
                "scatter" or "envelope". By default, the one that suits what was varied.
            metric: The only metric to show. By default, all.

        Returns:
            The Matplotlib figure.

        Raises:
            ModelError: The sweep has no such metric or plot, or the figure cannot be saved.
        """
        from loopwright.design.figures import draw_sweep

        return save_figure(draw_sweep(self, kind, metric), path)


def csv_lines(sweep: Sweep) -> Iterator[bytes]:
    """A sweep as CSV."""
    marked = bool(sweep.failures)
    yield csv_line([*sweep.parameters, *sweep.metrics, *["failure"] * marked])
    for number, row in enumerate(np.asarray(sweep.table)):
        yield csv_line([*row.tolist(), *[sweep.failures.get(number, "")] * marked])
