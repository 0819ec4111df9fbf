"""A system compiled to native code, and the memory of one run of it."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from loopwright.backend.memory import FIRST_BLOCK_CLOCK, RECORD_CLOCK, STEP_CLOCK
from loopwright.backend.native import NativeCode
from loopwright.backend.schedule import Status, write_schedule
from loopwright.compiler.bind import Clock
from loopwright.compiler.system import System

# A call into native code runs about this many statements: some tens of milliseconds at the most.
_STATEMENTS_PER_CALL = 20_000_000


class Engine:
    """The code for a system. It never changes, so any number of runs may use it at once."""

    def __init__(self, system: System, solver: str | None, parameter_count: int) -> None:
        self.system = system
        self.schedule = write_schedule(system, solver, parameter_count)
        self.layout = self.schedule.program.layout()
        self.code = NativeCode(self.schedule.program)
        self.instants_per_call = max(1, _STATEMENTS_PER_CALL // self.schedule.cost)


class Workspace:
    """The memory of one run. ``workspace["state"]`` is a view of the array of that name."""

    def __init__(self, engine: Engine, step: Fraction | None, record: Fraction | None) -> None:
        self.engine = engine
        self._cells = np.zeros(max(place.stop for place in engine.layout.values()))
        self._address = self._cells.ctypes.data
        self._views = {name: self._cells[place] for name, place in engine.layout.items()}
        self._set_clock(STEP_CLOCK, Clock(step) if step else None)
        self._set_clock(RECORD_CLOCK, Clock(record) if record else None)
        for number, clock in enumerate(engine.system.distinct_clocks, FIRST_BLOCK_CLOCK):
            self._set_clock(number, clock)
        self.set(step=float(step or 0))

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        return self._views[name]

    def get(self, name: str) -> float:
        """A scalar's value."""
        return float(self._views[name][0])

    def set(self, **scalars: float) -> None:
        """Give scalars their values."""
        for name, value in scalars.items():
            self._views[name][0] = value

    def call(self, function: str, rows: NDArray[np.float64] | None = None) -> Status:
        """Run one of the schedule's exported functions."""
        address = 0 if rows is None else rows.ctypes.data
        return Status(self.engine.code.functions[function](self._address, address))

    def _set_clock(self, number: int, clock: Clock | None) -> None:
        """One division of exact integers rounds correctly, so equal times are equal doubles."""
        if clock is None:
            self["next_tick"][number] = math.inf
            return
        scale = math.lcm(clock.period.denominator, clock.offset.denominator)
        if scale * max(Fraction(1), *clock) > 2**53:
            scale = 1
        self["period"][number] = clock.period * scale
        self["offset"][number] = clock.offset * scale
        self["scale"][number] = scale
        self["next_tick"][number] = clock.offset
