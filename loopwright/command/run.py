"""`loopwright run`."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import BinaryIO

import numpy as np

from loopwright.command.options import assignments, diagram_of, print_notes
from loopwright.command.terminal import ending_at_once, print_table, progress_bar
from loopwright.errors import ModelError, Problem, RunError
from loopwright.files.atomic import whole_file
from loopwright.simulation.csv_text import csv_header, csv_rows
from loopwright.simulation.result import Result
from loopwright.simulation.simulator import Simulator


def run(options: Namespace) -> None:
    """Run a diagram. It streams in fixed memory, unless an output needs the whole recording."""
    with ending_at_once():
        simulator = Simulator(diagram_of(options), parameters=assignments(options.set, "--set"))
    columns = [column for channel in simulator.outputs for column in channel.columns]
    summary, failures = _Summary(columns), list[RunError]()
    as_arrays = options.out is not None and Path(options.out).suffix.lower() in (".npz", ".mat")
    noted: set[Problem] = set()
    with _destination(None if as_arrays else options.out) as stream:
        whole = as_arrays or options.plot is not None
        for number, part in enumerate(_parts(simulator, options.model, whole, failures)):
            print_notes(note for note in part.notes if note not in noted)
            noted.update(part.notes)
            if stream is None:
                summary.add(part)
            else:
                stream.writelines([] if number else [csv_header(columns)])
                stream.writelines(csv_rows(part.table))
    if as_arrays:
        (part.to_npz if options.out.lower().endswith("z") else part.to_mat)(options.out)
    if options.plot is not None:
        part.plot(options.plot)
    if options.out is None:
        summary.show()
    if failures:
        raise failures[0]


def _destination(out: str | None) -> AbstractContextManager[BinaryIO | None]:
    if out is None or out == "-":
        return nullcontext(sys.stdout.buffer if out else None)
    if Path(out).suffix.lower() not in ("", ".csv", ".txt", ".dat", ".out"):
        raise ModelError("the name should end in .csv, .npz or .mat", file=Path(out))
    return whole_file(out)


def _parts(
    simulator: Simulator, label: str, whole: bool, failures: list[RunError]
) -> Iterator[Result]:
    """The recording, in one part or more. That of a run which fails goes as far as it got."""
    with progress_bar(label) as progress:
        try:
            if whole:
                yield simulator.run(progress=progress)
                return
            running = simulator.start(None)
            while not running.finished:
                yield running.advance()
                progress(running.time, running.stop)
        except RunError as error:
            failures.append(error)
            yield error.result


class _Summary:
    """The figures that are printed when the rows go nowhere else."""

    def __init__(self, columns: list[str]) -> None:
        self._columns = columns
        self._rows, self._time = 0, 0.0
        self._final, self._norm = np.zeros((2, len(columns)))
        self._least, self._most = np.full(len(columns), np.inf), np.full(len(columns), -np.inf)

    def add(self, part: Result) -> None:
        if not len(part.time):
            return
        values = part.table[1:]
        self._rows, self._time, self._final = (
            self._rows + len(part.time),
            part.time[-1],
            values[:, -1],
        )
        self._least = np.minimum(self._least, values.min(axis=1))
        self._most = np.maximum(self._most, values.max(axis=1))
        with np.errstate(over="ignore"):
            self._norm = np.hypot(self._norm, np.hypot.reduce(values, axis=1))

    def show(self) -> None:
        if not self._columns:
            print("Nothing was recorded: add an Outport or a Scope.")
        elif self._rows:
            figures = self._final, self._least, self._most, self._norm / np.sqrt(self._rows)
            rows = [
                (name, *(f"{figure[k]:.6g}" for figure in figures))
                for k, name in enumerate(self._columns)
            ]
            print_table(("signal", "final", "least", "greatest", "RMS"), rows, numbers=4)
            print(f"{self._rows:,} rows up to t = {self._time:g} s. --out and --plot save them.")
