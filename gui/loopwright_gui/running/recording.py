"""A run's rows as they arrive, in bounded memory, and thinned for drawing with the peaks kept."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import loopwright as lw

Numbers = NDArray[np.float64]

MOST_NUMBERS = 20_000_000
_BUCKET = 64


class Rows(NamedTuple):
    """The recording at one moment. Later rows never change what it holds."""

    table: Numbers
    """The time, and then each scalar column."""
    lows: Numbers
    highs: Numbers
    """The extremes of each whole bucket of rows."""
    exact_from: int = 0
    """The rows before this one have been thinned to their peaks."""

    def outline(
        self, column: int, start: float, end: float, pixels: int
    ) -> tuple[Numbers, Numbers]:
        """A line that looks like the column between two times, with a few points a pixel."""
        time, values = self.table[0], self.table[column]
        first = max(0, int(np.searchsorted(time, start)) - 1)
        last = min(len(time), int(np.searchsorted(time, end, "right")) + 1)
        if last - first <= 4 * pixels:
            return time[first:last], values[first:last]
        starts = np.linspace(time[first], time[last - 1], pixels, endpoint=False)
        edges = np.unique(np.maximum(np.searchsorted(time, starts), first))
        if (last - first) // pixels < 4 * _BUCKET:
            lows, highs = (f.reduceat(values[:last], edges) for f in (np.minimum, np.maximum))
        else:
            whole = last // _BUCKET
            buckets = np.unique(np.minimum(edges // _BUCKET, whole - 1))
            lows = np.minimum.reduceat(self.lows[column, :whole], buckets)
            highs = np.maximum.reduceat(self.highs[column, :whole], buckets)
            edges, rest = buckets * _BUCKET, values[whole * _BUCKET - 1 : last]
            lows[-1], highs[-1] = min(lows[-1], rest.min()), max(highs[-1], rest.max())
        ends = np.append(edges[1:], last) - 1
        rising = values[edges] <= values[ends]
        xs = np.column_stack([time[edges], time[ends]]).ravel()
        ys = np.column_stack([np.where(rising, lows, highs), np.where(rising, highs, lows)]).ravel()
        return xs, ys

    def at(self, column: int, time: float) -> float:
        """The value in the last row that is not after a time, or NaN outside the exact rows."""
        times = self.table[0]
        row = int(np.searchsorted(times, time, "right")) - 1
        known = row >= self.exact_from and time <= times[-1]
        return float(self.table[column, row]) if known else np.nan


class Recording:
    """One thread appends while another reads `rows`, with no lock."""

    def __init__(self, channels: Sequence[lw.Channel]) -> None:
        self.channels = {channel.path: channel for channel in channels}
        self.first_column, width = {}, 1
        for channel in channels:
            self.first_column[channel.path], width = width, width + channel.width
        self._limit = max(4 * _BUCKET, MOST_NUMBERS // width)
        self._move(np.empty((width, 0)), 0, 0)

    def append(self, table: Numbers) -> None:
        """Add rows. Past the limit, the older half is thinned to make room."""
        for start in range(0, table.shape[1], self._limit // 8):
            part, (old, _, _, exact_from) = table[:, start : start + self._limit // 8], self.rows
            needed = old.shape[1] + part.shape[1]
            if needed > self._limit:
                half = old.shape[1] // 16 * 8
                thinned = np.hstack([_peaks(old[:, :half]), old[:, half:]])
                self._move(thinned, self._limit, half // 4 + max(0, exact_from - half))
            elif needed > self._table.shape[1]:
                self._move(old, min(self._limit, 2 * needed), exact_from)
            self._write(part, self.rows.table.shape[1], self.rows.exact_from)

    def latest(self, path: str) -> list[float]:
        """A channel's last row, if there is one."""
        if path not in self.channels:
            return []
        first, width = self.first_column[path], self.channels[path].width
        values: list[float] = self.rows.table[first : first + width, -1:].ravel().tolist()
        return values

    def result(self, path: str) -> lw.Result:
        """One channel's rows, as far back as they are exact."""
        rows, channel, first = self.rows, self.channels[path], self.first_column[path]
        columns = [0, *range(first, first + channel.width)]
        return lw.Result([channel], rows.table[columns, rows.exact_from :])

    def _move(self, table: Numbers, capacity: int, exact_from: int) -> None:
        self._table = np.empty((len(table), capacity))
        self._lows, self._highs = np.empty((2, len(table), capacity // _BUCKET))
        self._write(table, 0, exact_from)

    def _write(self, part: Numbers, start: int, exact_from: int) -> None:
        end = start + part.shape[1]
        self._table[:, start:end] = part
        first, last = start // _BUCKET, end // _BUCKET
        buckets = self._table[:, first * _BUCKET : last * _BUCKET].reshape(len(part), -1, _BUCKET)
        self._lows[:, first:last] = buckets.min(axis=2)
        self._highs[:, first:last] = buckets.max(axis=2)
        lows, highs = self._lows[:, :last], self._highs[:, :last]
        self.rows = Rows(self._table[:, :end], lows, highs, exact_from)


def _peaks(table: Numbers) -> Numbers:
    """Two rows for every eight: each column's least and greatest, in the order that they came."""
    groups = table.reshape(len(table), -1, 8)
    places = np.sort(np.stack([groups.argmin(axis=2), groups.argmax(axis=2)], axis=2), axis=2)
    return np.take_along_axis(groups, places, axis=2).reshape(len(table), -1)
