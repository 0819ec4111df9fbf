"""A sweep's CSV file while the sweep goes on: rows are added as they finish, so a kill loses none.

A marker beside the file says which sweep the rows belong to. When all are done, the file is
written again in order, and the marker goes.
"""

from __future__ import annotations

import hashlib
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from loopwright.design.plan import Plan
from loopwright.design.windows import Numbers
from loopwright.errors import ModelError
from loopwright.files.atomic import whole_file, writing
from loopwright.simulation.csv_text import csv_line


class Journal:
    """`identity` tells this sweep's diagram and metrics from any other's."""

    def __init__(self, path: Path, plan: Plan, metrics: Sequence[str], identity: str) -> None:
        self._path, self._plan = path, plan
        self._marker = path.with_name(path.name + ".resume")
        self._header = csv_line([*plan.names, *metrics])
        self._columns = len(plan.names) + len(metrics)
        digest = hashlib.sha256(identity.encode() + self._header)
        digest.update(np.ascontiguousarray(plan.values).data)
        self._identity = digest.hexdigest().encode()

    def belongs(self) -> bool | None:
        """Whether the file holds an unfinished sweep that is this one. None if it holds none."""
        with suppress(OSError):
            return self._marker.read_bytes().strip() == self._identity
        return None

    def finished(self) -> Iterator[tuple[int, list[float]]]:
        """The runs in the file, with their figures. One that failed is left to say why again."""
        runs, width = defaultdict(list), len(self._plan.names)
        for run in reversed(range(len(self._plan.values))):
            runs[self._plan.values[run].tobytes()].append(run)
        with suppress(OSError), self._path.open("rb") as stream:
            for line in stream if stream.readline() == self._header else ():
                with suppress(ValueError, IndexError):
                    cells = np.array([float(cell) for cell in line.split(b",")])
                    whole = line.endswith(b"\n") and len(cells) == self._columns
                    if whole and not np.isnan(cells).any():
                        yield runs[cells[:width].tobytes()].pop(), cells[width:].tolist()

    def begin(self, rows: Numbers) -> None:
        """Start the file anew, with the rows that are known."""
        with writing(self._path):
            if not self.belongs():
                self._marker.unlink(missing_ok=True)
        with whole_file(self._path) as stream:
            stream.write(self._header)
            stream.writelines(map(csv_line, rows.tolist()))
        with whole_file(self._marker) as stream:
            stream.write(self._identity + b"\n")

    def add(self, rows: Numbers) -> None:
        """Append finished rows."""
        with writing(self._path), self._path.open("ab") as stream:
            stream.write(b"".join(map(csv_line, rows.tolist())))

    def end(self) -> None:
        """There is nothing left to resume."""
        with writing(self._marker):
            self._marker.unlink(missing_ok=True)


def table_path(out: str | os.PathLike[str]) -> Path:
    """The file for a sweep's rows."""
    path = Path(out)
    if path.suffix.lower() not in ("", ".csv", ".txt", ".dat", ".out"):
        raise ModelError("the name should end in .csv", file=path)
    return path
