"""The least and greatest value of a signal over many runs, in a fixed amount of memory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from loopwright.design.windows import Numbers

_SPANS = 1000


@dataclass(frozen=True)
class Envelope:
    """The range of one signal over a sweep's runs, in 1,000 equal spans of time.

    Attributes:
        time: The 1,001 edges of the spans, in seconds, from 0 to the diagram's stop time.
        low: The least value of any run between `time[k]` and `time[k + 1]`. NaN where no run got
            to.
        high: The greatest value, likewise.
    """

    time: Numbers
    low: Numbers
    high: Numbers


def merged(first: Envelope | None, second: Envelope) -> Envelope:
    """The envelope of the runs of both."""
    if first is None:
        return second
    return Envelope(first.time, np.fmin(first.low, second.low), np.fmax(first.high, second.high))


class Tracker:
    """Takes the rows of one signal in one or more runs, in parts of any length."""

    def __init__(self, stop: float, runs: int) -> None:
        self._edges = np.linspace(0, stop, _SPANS + 1)
        self._low, self._high = np.full((2, runs, _SPANS), np.nan)
        self._last = np.empty(0), np.empty((runs, 0))

    def add(self, time: Numbers, values: Numbers) -> None:
        """Take the next rows. Rows far apart are joined by lines."""
        time, values = np.append(self._last[0], time), np.hstack([self._last[1], values])
        if not len(time):
            return
        self._last, stop = (time[-1:], values[:, -1:]), self._edges[-1]
        if time[0] > stop:  # A parameter has made this run longer than the diagram's own.
            return
        if time[-1] > stop:
            at_stop = [[np.interp(stop, time, run)] for run in values]
            values = np.hstack([values[:, time < stop], at_stop])
            time = np.append(time[time < stop], stop)
        spans = np.minimum(np.searchsorted(self._edges, time, "right") - 1, _SPANS - 1)
        met, firsts = np.unique(spans, return_index=True)
        lows, highs = (each.reduceat(values, firsts, axis=1) for each in (np.minimum, np.maximum))
        self._widen(met, lows, highs)
        crossed = np.arange(spans[0] + 1, spans[-1] + 1)
        at_edges = np.array([np.interp(self._edges[crossed], time, run) for run in values])
        for sides in (crossed - 1, crossed):
            self._widen(sides, at_edges, at_edges)

    def of_run(self, run: int) -> Envelope:
        """One run's own envelope."""
        return Envelope(self._edges, self._low[run], self._high[run])

    def _widen(self, spans: np.ndarray, lows: Numbers, highs: Numbers) -> None:
        self._low[:, spans] = np.fmin(self._low[:, spans], lows)
        self._high[:, spans] = np.fmax(self._high[:, spans], highs)
