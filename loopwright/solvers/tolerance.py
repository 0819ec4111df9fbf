"""How large an error each state may have in one step.

With a stated `atol` that is atol + rtol·|state|. Without one, nothing in it has a unit of its own:

- It is rtol·|state|, but at most √rtol times the state's motion in the step, so that an offset does
  not hide what happens on top of it.
- Near 0 it is a small share of the largest size that the state has had.
- It is never below what rounding alone does to the state's derivative: see `simulation/rounding`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from loopwright.ir import ops
from loopwright.ir.program import Array, Function, Term, apply, greatest, least, select
from loopwright.ir.routines import Routines
from loopwright.solvers.solver import RunMemory

_NEAR_ZERO = 1e-6
"""The share of its peak below which a state's error counts as absolute."""
_TIGHTEST = 1e-5
"""The most by which a state's motion may tighten its tolerance."""
_NOTHING = 1e-40
"""A state this far below the largest is not followed, as at the front of a spreading wave."""
_COMING = 1e-3
"""The share that counts of the size that a state is only about to have."""
_STEPS_APART = 4


class Tolerance:
    """A method leaves its `estimate` of each error and its last stage, and calls `weigh`.

    A state that is a `factor` of its own derivative, as a population is, can come back from any
    smallness, so its error never counts as absolute.
    """

    def __init__(self, routines: Routines, factors: Sequence[bool], slopes: Array) -> None:
        self._memory, program = routines.memory, routines.program
        self._program, self._slopes = program, slopes
        self._count = count = routines.memory.state.size
        self.rtol, self.atol, self.error = program.scalars("rtol atol error")
        self.estimate, self.allowed = program.arrays_of(count, "error_estimate allowed")
        self.decay, self.peak = program.arrays_of(count, "own_decay state_peak")
        """An implicit method sets `decay` to how fast each state forgets a disturbance."""
        self._floor, self._noise, self._speed = program.arrays_of(count, "floor slope_noise speed")
        self._has_floor = program.table("has_floor", [not each for each in factors])
        self._least, self._wait, self.coarse = program.scalars("least_error sizes_wait coarse")
        """`coarse` is 1 while the motion is only sampled, so nothing below rtol·peak means much."""
        self._follow = code = program.function("follow_sizes", shared=True)
        for k in code.loop(count):
            peak = code.let(greatest(self.peak[k], abs(self._memory.state[k])))
            code.store(self.peak[k], peak)
            code.store(self._least, greatest(self._least, peak * (self.rtol * _NOTHING), 1e-290))
            share = greatest(self._has_floor[k] * _NEAR_ZERO, self.coarse) * self.rtol
            code.store(self._floor[k], greatest(self._floor[k] * 0.1, peak * share))
            code.store(self._speed[k], greatest(self._speed[k] * 0.25, abs(slopes[k])))
        code.store(self._wait, _STEPS_APART)

    def begin(self, code: Function, always: bool = False) -> None:
        """At the start of a step. The states' sizes need following only every few."""
        code.store(self._wait, 0.0 if always else self._wait - 1.0)
        with code.when((self._wait <= 0.0) & ~self.atol):
            code.call(self._follow)

    def write_allowed(self, code: Function, length: Term, damped: bool = False) -> None:
        """Set the error that is `allowed` in a step to the stage."""
        state, end, rtol = self._memory.state, self._memory.stage_state, self.rtol
        with code.when(self.atol):
            for k in code.each(self._count):
                code.store(self.allowed[k], greatest(abs(end[k]), abs(state[k])) * rtol + self.atol)
        with code.when(~self.atol):
            # So short a step is at a jump that could not be located, and must be let past it.
            brief = code.let(self._is_brief(length))
            root, tightest = code.let(apply(ops.SQRT, rtol)), greatest(rtol * _TIGHTEST, 1e-14)
            tightest = code.let(select(brief, rtol, tightest))
            lenience = code.let(select(brief, 1 / _COMING, 1.0))
            for k in code.each(self._count):
                size = code.let(greatest(abs(end[k]), abs(state[k])))
                motion = greatest(abs(end[k] - state[k]), self._speed[k] * length)
                lasting = length / (self.decay[k] * length + 1.0) if damped else length
                floor = self._floor[k] * lenience + self._noise[k] * lasting + self._least
                code.store(
                    self.allowed[k], least(size * rtol, motion * root + size * tightest) + floor
                )

    def weigh(self, code: Function, length: Term, damped: bool = False) -> None:
        """Set `error` to the largest share of what is allowed, or to infinity for a NaN."""
        self.write_allowed(code, length, damped)
        code.store(self.error, 0.0)
        for k in code.each(self._count):
            share = code.let(abs(self.estimate[k]) / self.allowed[k])
            poison = (share + self._memory.stage_state[k]) * 0.0
            code.store(self.error, greatest(self.error, share) + poison)
        code.store(self.error, select(self.error < math.inf, self.error, math.inf))

    def write_rejection(self, code: Function, length: Term, is_stable: Term) -> None:
        """Learn from a failed step.

        A state that sets out like a high power of time has the same relative error in any step,
        however short. Once three attempts show that power, it is judged by its size in the first.
        """
        memory, program, count = self._memory, self._program, self._count
        sizes, powers = program.arrays_of(count, f"{code.name}_sizes {code.name}_powers")
        tried_at, tried = program.scalars(f"{code.name}_at {code.name}_length")
        code.leave_if(self.atol)
        follows = code.let(apply(ops.EQ, tried_at, memory.now) & (tried > length))
        shrunk, is_usable = code.let(tried / length), code.let(is_stable & (self.error < math.inf))
        for k in code.loop(count):
            size = code.let(greatest(abs(memory.stage_state[k]), abs(self.estimate[k])))
            known = code.let(greatest(self.peak[k], abs(memory.state[k])))
            power = code.let(
                select(follows, apply(ops.LOG, sizes[k] / size) / apply(ops.LOG, shrunk), 0)
            )
            holds = (
                is_usable
                & (abs(power - powers[k]) < 0.1)
                & (power > 2.5)
                & (known < size * _COMING)
            )
            coming = select(holds, sizes[k] * apply(ops.POW, shrunk, power) * _COMING, 0.0)
            near_zero = greatest(coming, known * _NEAR_ZERO) * self._has_floor[k]
            code.store(self._floor[k], greatest(self._floor[k], near_zero * self.rtol))
            code.store(sizes[k], size)
            code.store(powers[k], power)
        code.store(tried_at, memory.now)
        code.store(tried, select(is_usable, length, 0.0))

    def write_harmless(self, code: Function, length: Term, verdict: Term) -> None:
        """Whether a failed step did no more than pass a jump, or stir the states a little."""
        state, end = self._memory.state, self._memory.stage_state
        code.store(verdict, 1.0)
        for k in code.loop(self._count):
            moved = code.let(abs(end[k] - state[k]))
            small = (moved <= self.peak[k] * 1e-3) | (abs(self.estimate[k]) <= self.allowed[k])
            code.store(verdict, verdict & (small | (abs(self._slopes[k]) * length <= moved * 1e-3)))

    def _is_brief(self, length: Term) -> Term:
        return length < self._memory.now * 1e-10


def worst_state(run: RunMemory) -> int:
    """The state whose error was the largest share of what it was allowed, in the last attempt."""
    with np.errstate(all="ignore"):
        return int(np.argmax(np.abs(run["error_estimate"]) / run["allowed"]))
