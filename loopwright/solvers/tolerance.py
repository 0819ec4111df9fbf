"""How large an error each state may have in one step.

With a stated `atol` that is atol + rtol·|state|. Without one, nothing in it has a unit of its own:

- It is rtol·|state|, but at most √rtol times the state's motion in the step, so that an offset does
  not hide what happens on top of it.
- Near 0 it is a small share of the largest size that the state has had.
- It is never below what rounding alone does to the state's derivative: see `simulation/rounding`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from loopwright.ir import ops
from loopwright.ir.program import Array, Function, Operand, Term, apply, greatest, least, select
from loopwright.ir.routines import Routines

_NEAR_ZERO = 1e-6
"""The share of its peak below which a state's error counts as absolute."""
_TIGHTEST = 1e-5
"""The most by which a state's motion may tighten its tolerance."""
_NOTHING = 1e-40
"""A state this far below the largest is not followed, as at the front of a spreading wave."""
_COMING = 1e-3
"""The share that counts of the size that a state is only about to have."""


class Tolerance:
    """A method leaves its `estimate` of each error and its last stage, and calls `weigh`.

    A state that is a `factor` of its own derivative, as a population is, can come back from any
    smallness, so its error never counts as absolute.
    """

    def __init__(self, routines: Routines, factors: Sequence[bool]) -> None:
        self._memory, program = routines.memory, routines.program
        self._count = count = routines.memory.state.size
        self.rtol, self.atol, self.error = program.scalars("rtol atol error")
        self.estimate, self.decay = program.arrays_of(count, "error_estimate own_decay")
        """An implicit method sets `decay` to how fast each state forgets a disturbance."""
        self.peak, self._floor, self._noise = program.arrays_of(
            count, "state_peak floor slope_noise"
        )
        self._speed, self._last_speed = program.arrays_of(count, "speed last_speed")
        self._has_floor = program.table("has_floor", [not each for each in factors])
        self._least = program.scalar("least_error")
        self.coarse = program.scalar("coarse")
        """1 while the motion is only sampled, so that nothing below rtol·peak means much."""

    def begin(self, code: Function) -> None:
        """At the start of a step."""
        with code.when(~self.atol):
            for k in code.each(self._count):
                peak = code.let(greatest(self.peak[k], abs(self._memory.state[k])))
                code.store(self.peak[k], peak)
                near_zero = peak * self._has_floor[k] * (self.rtol * _NEAR_ZERO)
                near_zero = greatest(near_zero, peak * self.rtol * self.coarse)
                code.store(self._floor[k], greatest(self._floor[k] * 0.5, near_zero))
                code.store(self._last_speed[k], self._speed[k] * 0.7)
                code.store(self._least, greatest(self._least, peak * (self.rtol * _NOTHING)))

    def limits(
        self, code: Function, length: Term, damped: bool = False
    ) -> list[tuple[Term, Callable[[Operand], Term]]]:
        """Two conditions, with the error that each allows a state which goes to the stage."""
        state, end = self._memory.state, self._memory.stage_state

        def size(k: Operand) -> Term:
            return greatest(abs(end[k]), abs(state[k]))

        def own(k: Operand) -> Term:
            speed = code.let(greatest(abs(end[k] - state[k]) * rate, self._last_speed[k]))
            code.store(self._speed[k], speed)
            usual = code.let(size(k) * self.rtol)
            motion = speed * (length * root) + size(k) * tightest
            lasting = length / (self.decay[k] * length + 1.0) if damped else length
            floor = self._floor[k] + self._noise[k] * lasting * self._has_floor[k] + bottom
            # So short a step is at a jump that could not be located, and must be let past it.
            return select(brief, usual + floor / _COMING, least(usual, motion) + floor)

        rate, root = code.let(apply(ops.DIV, 1.0, length)), code.let(apply(ops.SQRT, self.rtol))
        tightest = code.let(greatest(self.rtol * _TIGHTEST, 1e-14))
        brief, bottom = code.let(self._is_brief(length)), code.let(self._least + 1e-290)
        return [(self.atol, lambda k: size(k) * self.rtol + self.atol), (~self.atol, own)]

    def weigh(self, code: Function, length: Term, allowed: Array, damped: bool = False) -> None:
        """Set `error` to the largest share of what is `allowed`, and note whose that is."""
        memory = self._memory
        code.store(self.error, 0.0)
        for condition, limit in self.limits(code, length, damped):
            with code.when(condition):
                for k in code.each(self._count):
                    code.store(allowed[k], limit(k))
        for k in code.each(self._count):
            share = code.let(abs(self.estimate[k]) / allowed[k] + memory.stage_state[k] * 0.0)
            with code.when(~(share <= self.error)):
                code.store(self.error, select(share < math.inf, share, math.inf))
                code.store(memory.culprit, k)

    def write_rejection(self, code: Function, length: Term, trusted: Term) -> None:
        """Learn from a failed step, whose sizes are about right if it is `trusted`.

        A state that sets out like a high power of time has the same relative error in any step,
        however short. It is judged by the size that it had in the longer one.
        """
        memory = self._memory
        code.leave_if((self.atol > 0.0) | apply(ops.NE, memory.fault, 0.0))
        with code.when((trusted | self._is_brief(length)) & (self.error < math.inf)):
            for k in code.loop(self._count):
                size = code.let(greatest(abs(memory.stage_state[k]), abs(self.estimate[k])))
                coming = select(self.peak[k] < size * _COMING, size * self._has_floor[k], 0.0)
                code.store(self._floor[k], greatest(self._floor[k], coming * self.rtol * _COMING))

    def _is_brief(self, length: Term) -> Term:
        return length < self._memory.now * 1e-10
