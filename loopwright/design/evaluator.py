"""A compiled diagram that takes parameter values and gives their metrics."""

from __future__ import annotations

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from loopwright.compiler.bind import bind
from loopwright.compiler.flatten import Flat, flatten
from loopwright.compiler.pipeline import analyse
from loopwright.design.envelope import Envelope, Tracker, merged
from loopwright.design.metrics import Gauge
from loopwright.design.signals import choose_signals
from loopwright.design.windows import BLOCK_ROWS, Numbers, Rows
from loopwright.errors import LoopwrightError, ModelError, Problem, quoted, refuse
from loopwright.model.diagram import Diagram
from loopwright.simulation.build import Build, Variants
from loopwright.simulation.extent import extent_of
from loopwright.simulation.run import Run
from loopwright.simulation.simd_runs import SimdEngine, SimdRun, lane_count, suits_simd

_FEWEST_FOR_SIMD = 3
_MOST_NUMBERS_KEPT = 4_000_000
"""Beyond this, a settling time is found by running again, and not from rows that were kept."""


@dataclass(frozen=True)
class Setup:
    """All that an evaluator is made from. It can be pickled."""

    flat: Flat
    parameters: Mapping[str, Any]
    metrics: tuple[str, ...]
    envelopes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        diagram: Diagram,
        parameters: Mapping[str, Any] | None,
        metrics: str | Sequence[str],
        envelopes: str | Sequence[str] = (),
    ) -> Setup:
        """Take a diagram as it is now."""
        problems: list[Problem] = []
        flat = flatten(diagram, problems)
        if problems:
            analyse(flat, bind(flat, parameters or {}, problems), problems)
            refuse(problems)
        lists = ([each] if isinstance(each, str) else each for each in (metrics, envelopes))
        return cls(flat, dict(parameters or {}), *(tuple(dict.fromkeys(each)) for each in lists))


@dataclass
class Outcome:
    """What some runs gave. The figures of a run that failed are NaN, as is one that it lacks."""

    figures: Numbers
    failures: dict[int, str] = field(default_factory=dict)
    envelopes: dict[str, Envelope] = field(default_factory=dict)


class Evaluator:
    """Several threads may use one at once. No figure depends on which runs go together."""

    def __init__(self, setup: Setup) -> None:
        self.setup, problems = setup, list[Problem]()
        bound = bind(setup.flat, setup.parameters, problems)
        analysed = analyse(setup.flat, bound, problems)
        refuse(problems)
        self.metrics, self._recorded_as, probes = choose_signals(
            analysed, setup.metrics, setup.envelopes
        )
        self.base = Build.of_analysed(analysed, probes, problems)
        self._variants = Variants(self.base)
        self.stop = float(extent_of(self.base, None).stop or 0)
        for metric in self.metrics:
            metric.require_within(self.stop)
        self._is_aliased = self._try_for_aliasing()
        self._lanes: SimdEngine | None = None
        self._simd_pays = suits_simd(self.for_measuring(self.base).engine)
        self._lock = threading.Lock()

    def for_measuring(self, build: Build) -> Build:
        """The form of a build whose rows the metrics are worked out from."""
        return build.for_measuring(tuple(self._columns(build)), self._is_aliased)

    def _try_for_aliasing(self) -> bool:
        """Whether a short run shows that `record` leaves out too many of the fixed steps."""
        timing = self.base.timing
        if not (timing.step and timing.record and timing.record > timing.step):
            return False
        with suppress(LoopwrightError):
            (run := Run(self.base, None)).advance()
            return not run._workspace.aliased_columns().isdisjoint(self._columns(self.base))
        return False

    @property
    def batch(self) -> int:
        """How many runs are best given together."""
        return lane_count() if self._simd_pays else 1

    def evaluate(
        self,
        names: Sequence[str],
        rows: Numbers,
        cancelled: Callable[[], bool] = lambda: False,
    ) -> Outcome:
        """Do one run for each row of values."""
        outcome = Outcome(np.full((len(rows), len(self.metrics)), math.nan))
        alike: dict[object, dict[int, Build]] = defaultdict(dict)
        for run, values in enumerate(rows.tolist()):
            try:
                with self._lock:
                    build = self._variants.build(dict(zip(names, values, strict=True)))
                    build = self.for_measuring(build)
                alike[id(build.engine), build.timing][run] = build
            except ModelError as error:
                outcome.failures[run] = _in_short(error)
        for builds in alike.values():
            runs = list(builds)
            for start in range(0, len(runs), lane_count()):
                group = {run: builds[run] for run in runs[start : start + lane_count()]}
                self._do(group, outcome, cancelled)
        return outcome

    def _do(
        self, builds: dict[int, Build], outcome: Outcome, cancelled: Callable[[], bool]
    ) -> None:
        first = next(iter(builds.values()))
        together = self._simd_pays and len(builds) >= _FEWEST_FOR_SIMD and suits_simd(first.engine)
        left = dict(builds)
        if together:
            with suppress(ModelError):  # Each run says for itself what is wrong.
                runs, group = list(builds), list(builds.values())
                lanes = SimdRun(self._simd_engine(group), group, BLOCK_ROWS)
                figures, trackers = self._read(lanes.parts, group, cancelled)
                for lane in lanes.survivors():
                    self._note(outcome, runs[lane], lane, figures, trackers)
                    del left[runs[lane]]
        for run, build in left.items():
            try:
                self._note(
                    outcome, run, 0, *self._read(partial(self._alone, build), [build], cancelled)
                )
            except LoopwrightError as error:
                outcome.failures[run] = _in_short(error)
        if together and len(left) > 0.75 * len(builds) and outcome.failures.keys().isdisjoint(left):
            self._simd_pays = False

    def _simd_engine(self, builds: Sequence[Build]) -> SimdEngine:
        """The first one usually serves all: it varies whatever differs from the diagram's own."""
        first = builds[0]
        is_like_base = first.engine.system is self.base.engine.system
        usual = (self.base if is_like_base else first).bound.parameters
        varied = np.zeros(len(usual), bool)
        for build in builds:
            varied |= build.bound.parameters.view(np.int64) != usual.view(np.int64)
        with self._lock:
            known = self._lanes
            if known is not None and known.system is first.engine.system:
                if not (varied & ~known.varied).any():
                    return known
                varied |= known.varied
            self._lanes = SimdEngine(first, varied, self._columns(first))
            return self._lanes

    def _columns(self, build: Build) -> list[int]:
        """Where the signals are among a build's outputs, whose widths a parameter may change."""
        columns = [column for channel in build.outputs for column in channel.columns]
        for column in self._recorded_as.values():
            if column not in columns:
                raise ModelError(f"with these values there is no signal {quoted(column)}")
        return [columns.index(column) for column in self._recorded_as.values()]

    def _alone(self, build: Build) -> Iterator[Numbers]:
        chosen, run = [0, *(1 + column for column in self._columns(build))], Run(build, None)
        while not run.finished:
            yield run.advance().table[chosen, np.newaxis]

    def _read(
        self,
        parts: Callable[[], Iterator[Numbers]],
        builds: Sequence[Build],
        cancelled: Callable[[], bool],
    ) -> tuple[Numbers, dict[str, Tracker]]:
        """`parts` runs from the start, and gives arrays of shape (column, run, row)."""
        column = {signal: k for k, signal in enumerate(self._recorded_as, 1)}
        runs, stop = len(builds), float(builds[0].timing.stop or 0)
        gauges = [
            Gauge(metric, stop, bool(builds[0].engine.schedule.measured)) for metric in self.metrics
        ]
        trackers = {signal: Tracker(self.stop, runs) for signal in self.setup.envelopes}
        takers: list[tuple[str, Gauge | Tracker]] = [*trackers.items()]
        takers += zip((metric.signal for metric in self.metrics), gauges, strict=True)
        kept: list[Numbers] = []
        room = _MOST_NUMBERS_KEPT if any(m.kind == "settling" for m in self.metrics) else -1

        def watched() -> Iterator[Numbers]:
            for part in parts():
                if cancelled():
                    raise CancelledError
                yield part

        for part in watched():
            for signal, taker in takers:
                taker.add(part[0, 0], part[column[signal]])
            if (room := room - part.size) >= 0:
                kept.append(part.copy())

        def again(signal: str) -> Iterator[Rows]:
            return ((p[0, 0], p[column[signal]]) for p in (kept if room >= 0 else watched()))

        figures = np.empty((runs, len(gauges)))
        for k, (metric, gauge) in enumerate(zip(self.metrics, gauges, strict=True)):
            found = gauge.read(partial(again, metric.signal))
            may_lack = metric.kind in ("overshoot", "settling")
            figures[:, k] = found if may_lack else np.where(np.isnan(found), math.inf, found)
        return figures, trackers

    @staticmethod
    def _note(
        outcome: Outcome, run: int, lane: int, figures: Numbers, trackers: dict[str, Tracker]
    ) -> None:
        outcome.figures[run] = figures[lane]
        for signal, tracker in trackers.items():
            outcome.envelopes[signal] = merged(outcome.envelopes.get(signal), tracker.of_run(lane))


def _in_short(error: LoopwrightError) -> str:
    return str(replace(error.problems[0], file=None))
