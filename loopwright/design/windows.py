"""The rows within a metric's window of time, in blocks of a fixed length."""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Numbers: TypeAlias = NDArray[np.float64]
Rows: TypeAlias = tuple[Numbers, Numbers]
"""Times of shape (rows,), and values of shape (runs, rows)."""

BLOCK_ROWS, SLACK = 4096, 1e-12


class _Window:
    """Passes on the rows in a metric's window, and adds one at an edge that lies between two."""

    def __init__(self, start: float | None, end: float | None, joined: bool) -> None:
        self._rows_for_edge = 1 if joined else 2
        self._from, self._to = start or 0, end or math.inf
        self._latest: Rows | None = None
        self._begun = self._ended = False

    def of(self, time: Numbers, values: Numbers) -> Iterator[Rows]:
        if self._from == 0 and self._to == math.inf:
            yield time, values
        elif not self._ended:
            seen = self._latest or (time[:0], values[:, :0])
            time, values = np.append(seen[0], time), np.hstack([seen[1], values])
            self._latest = time[-2:], values[:, -2:]
            yield from self._inside(time, values, len(seen[0]))

    def _inside(self, time: Numbers, values: Numbers, seen: int) -> Iterator[Rows]:
        first = int(np.searchsorted(time, self._from * (1 - SLACK)))
        # Where the signal jumps at the window's start, the row before the jump is outside.
        first = max(seen, first, int(np.searchsorted(time, self._from * (1 + SLACK), "right")) - 1)
        end = int(np.searchsorted(time, self._to * (1 + SLACK), "right"))
        if first < end:
            if first and not self._begun and time[first] > self._from * (1 + SLACK):
                yield _row_at(self._from, time[first - 1 :][:2], values[:, first - 1 :][:, :2])
            self._begun = True
            yield time[first:end], values[:, first:end]
        self._ended = end < len(time)
        if self._begun and self._ended and time[end - 1] < self._to * (1 - SLACK):
            around = slice(max(end - self._rows_for_edge, 0), end + 1)
            yield _row_at(self._to, time[around], values[:, around])


@np.errstate(all="ignore")
def _row_at(instant: float, time: Numbers, values: Numbers) -> Rows:
    """A row between the last two, on the gentlest slope, so that a jump just after is left out."""
    slopes = np.diff(values) / np.diff(time)
    slope = np.maximum(slopes.min(axis=1), 0) + np.minimum(slopes.max(axis=1), 0)
    return np.array([instant]), (values[:, -2] + slope * (instant - time[-2]))[:, np.newaxis]


class Blocks:
    """Cuts the rows within a metric's window into blocks that overlap by one row."""

    def __init__(self, start: float | None, end: float | None, joined: bool) -> None:
        self._window = _Window(start, end, joined)
        self._time, self._values = np.empty(BLOCK_ROWS), np.empty((0, BLOCK_ROWS))
        self._filled = 0

    def of(self, time: Numbers, values: Numbers) -> Iterator[Rows]:
        """The blocks that these further rows complete."""
        if not len(self._values):
            self._values = np.empty((len(values), BLOCK_ROWS))
        for part in self._window.of(time, values):
            yield from self._fill(*part)

    def _fill(self, time: Numbers, values: Numbers) -> Iterator[Rows]:
        first = 0
        while first < len(time):
            count = min(len(time) - first, BLOCK_ROWS - self._filled)
            source, target = slice(first, first + count), slice(self._filled, self._filled + count)
            self._time[target], self._values[:, target] = time[source], values[:, source]
            first, self._filled = first + count, self._filled + count
            if self._filled == BLOCK_ROWS:
                yield self._time, self._values
                self._time[0], self._values[:, 0] = self._time[-1], self._values[:, -1]
                self._filled = 1

    def rest(self) -> Iterator[Rows]:
        """The last block."""
        if self._filled:
            yield self._time[: self._filled], self._values[:, : self._filled]
