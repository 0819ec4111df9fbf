"""Recorded signals as CSV."""

import csv
import io
from collections.abc import Iterator, Sequence

import numpy as np
import orjson
from numpy.typing import NDArray

_NUMBERS_AT_ONCE = 50_000


def csv_header(columns: Sequence[str]) -> bytes:
    """The first line of a recording."""
    return csv_line(["time", *columns])


def csv_line(cells: Sequence[str | float]) -> bytes:
    """One line. Text that a spreadsheet would run as a formula gets an apostrophe."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(
        "'" + cell if isinstance(cell, str) and cell.startswith(tuple("=+-@")) else cell
        for cell in cells
    )
    return line.getvalue().encode()


def csv_rows(table: NDArray[np.float64]) -> Iterator[bytes]:
    """The lines for a table that has one row a column, with the shortest exact numbers."""
    count = max(1, _NUMBERS_AT_ONCE // len(table))
    for start in range(0, table.shape[1], count):
        rows = np.ascontiguousarray(table[:, start : start + count].T)
        # Python's own formatting would take ten times as long as the simulation.
        nested = orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)
        yield nested[2:-2].replace(b"],[", b"\n") + b"\n"
