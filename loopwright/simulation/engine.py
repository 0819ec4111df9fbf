"""A system compiled to native code, and the memory of one run of it."""

from __future__ import annotations

import math
import threading
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from loopwright.codegen.llvm.jit import HostFunction, NativeCode
from loopwright.compiler.timing import Timing
from loopwright.ir.memory import FIRST_BLOCK_CLOCK, RECORD_CLOCK, STEP_CLOCK, Status
from loopwright.ir.program import GROWING
from loopwright.ir.system import Clock, System
from loopwright.schedule.recording import RecordingLoop
from loopwright.solvers.solver import Settings, Solver

# A call into native code runs about this many statements: some tens of milliseconds at the most.
_STATEMENTS_PER_CALL = 20_000_000
CACHE_LINE = 8
_FIRST_SEGMENTS = 256
_NO_HOST = HostFunction()
_GROWING_GRAPH = threading.Lock()
"""A variant adds nodes to a graph that other threads may have too."""


class Engine:
    """The code for a system. It never changes, so any number of runs may use it at once."""

    def __init__(
        self,
        system: System,
        solver: Solver | None,
        parameter_count: int,
        measured: tuple[int, ...] = (),
    ) -> None:
        self._describe(system, RecordingLoop(system, solver, parameter_count, None, measured))
        self.code = NativeCode(self.schedule.program)
        self._solver, self._parameter_count, self._measured = solver, parameter_count, measured
        self._others: dict[tuple[Solver | None, tuple[int, ...]], Engine] = {}

    def _describe(self, system: System, schedule: RecordingLoop) -> None:
        self.system, self.schedule, self.layout = system, schedule, schedule.program.layout()
        self.instants_per_call = max(1, _STATEMENTS_PER_CALL // schedule.cost)
        self.size = max(place.stop for place in self.layout.values())
        self.image = np.zeros(self.size)
        """The memory before a run."""
        for array in schedule.program.arrays:
            self.image[self.layout[array.name]][: len(array.initial)] = array.initial
        self.starts = {name: place.start for name, place in self.layout.items()}
        self.known_successor: Engine | None = None
        """Once it is compiled, runs start with it. It gives the same results."""

    def successor(self) -> Engine:
        """The code that takes over a run which has outgrown this."""
        kind = self.schedule.stepper.successor
        assert self._solver is not None and kind is not None
        self.known_successor = self.variant(self._solver._replace(stepper=kind), self._measured)
        return self.known_successor

    def variant(self, solver: Solver | None, measured: tuple[int, ...]) -> Engine:
        """The same system with another solver, or with rows for measuring some of its outputs."""
        with _GROWING_GRAPH:
            if (key := (solver, measured)) not in self._others:
                self._others[key] = Engine(self.system, solver, self._parameter_count, measured)
            return self._others[key]


class Workspace:
    """The memory of one run. ``workspace["state"]`` is a view of the array of that name."""

    def __init__(self, engine: Engine, timing: Timing, step: Fraction | None, scale: float) -> None:
        """`scale` is about how long the run is, which sets what is a long step or a short one."""
        self._settings = Settings(
            timing.rtol, timing.atol, float(timing.max_step or scale / 100), scale
        )
        self._lay_out(engine.known_successor or engine, 0)
        self._set_clock(STEP_CLOCK, Clock(step) if step else None)
        self._set_clock(RECORD_CLOCK, Clock(timing.record) if timing.record else None)
        for number, clock in enumerate(engine.system.distinct_clocks, FIRST_BLOCK_CLOCK):
            self._set_clock(number, clock)
        if step:
            self.set(step=float(step))
        if engine.schedule.measured or not timing.step:
            self.set(shows_jumps=1)
        if engine.system.delayed:
            self.lengthen_delay_buffer()

    def _lay_out(self, engine: Engine, spare: int) -> None:
        self.engine = engine
        self._adopt(aligned_zeros(engine.size + spare))
        self._cells[: len(engine.image)] = engine.image
        engine.schedule.stepper.set_up(self, self._settings)

    def hand_over(self) -> None:
        """Go on with the engine's successor, which has the same arrays for all that lasts."""
        layout, cells = self.engine.layout, self._cells
        buffer = cells[len(self.engine.image) :]
        self._lay_out(self.engine.successor(), len(buffer))
        self._cells[len(self.engine.image) :] = buffer
        for name, place in layout.items():
            if name in self.engine.layout and len(self[name]) == place.stop - place.start:
                self[name][:] = cells[place]
        self.call("prepare")

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        return self._cells[self.engine.layout[name]]

    def get(self, name: str) -> float:
        """A scalar's value."""
        return self._cells.item(self.engine.starts[name])

    def set(self, **scalars: float) -> None:
        """Give scalars their values."""
        for name, value in scalars.items():
            self._cells[self.engine.starts[name]] = value

    def call(
        self, function: str, rows: NDArray[np.float64] | None = None, host: object = None
    ) -> Status:
        """Run one of the schedule's exported functions. `host` does the jobs that it hands back."""
        address = 0 if rows is None else rows.ctypes.data
        return Status(
            self.engine.code.functions[function](self._address, address, host or _NO_HOST)
        )

    def aliased_columns(self) -> frozenset[int]:
        """The outputs that have moved too fast for their rows, as far as that is watched."""
        is_watched = self.engine.schedule.aliasing is not None
        return frozenset(self["aliased"].nonzero()[0].tolist() if is_watched else ())

    def lengthen_delay_buffer(self) -> None:
        """Double the delay buffer. Each segment goes to its place in the new one."""
        start, room = self.engine.layout[GROWING].start, int(self.get("segment_room"))
        old, wider = self._segments(), max(_FIRST_SEGMENTS, 2 * room)
        self._adopt(np.concatenate([self._cells[:start], np.zeros(wider * old.shape[1])]))
        count = int(self.get("segments"))
        kept = np.arange(max(0, count - room), count)
        self.set(segment_room=wider)
        self._segments()[:, :2] = -math.inf, 1
        self._segments()[kept % wider] = old[kept % max(1, room)]

    def delay_buffer_start(self) -> float:
        """The earliest time whose delayed signals are still kept."""
        count, room = int(self.get("segments")), int(self.get("segment_room"))
        starts = np.delete(self._segments()[:, 0], count % room)
        return 0.0 if count < room else float(starts[np.isfinite(starts)].min())

    def _segments(self) -> NDArray[np.float64]:
        delay_buffer = self.engine.schedule.buffer
        assert delay_buffer is not None
        return self._cells[self.engine.layout[GROWING].start :].reshape(-1, delay_buffer.stride)

    def _adopt(self, cells: NDArray[np.float64]) -> None:
        self._cells, self._address = cells, cells.ctypes.data

    def _set_clock(self, number: int, clock: Clock | None) -> None:
        if clock is None:
            self["next_hit"][number] = math.inf
            return
        names, starts = ("period", "offset", "scale", "next_hit"), self.engine.starts
        for name, value in zip(names, (*clock.scaled(), float(clock.offset)), strict=True):
            self._cells[starts[name] + number] = value


def aligned_zeros(count: int) -> NDArray[np.float64]:
    """Memory that starts at a cache line, which vector loads are quickest from."""
    cells = np.zeros(count + CACHE_LINE)
    return cells[-cells.ctypes.data // cells.itemsize % CACHE_LINE :][:count]
