"""Steps that are longer than a delay.

Such a step reads a past that it has yet to make, and gets it by carrying the buffer's last segment
on. Afterwards the guess is compared with what the signal really did. See Bellen and Zennaro,
"Numerical Methods for Delay Differential Equations", on overlapping steps.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from loopwright.ir import ops
from loopwright.ir.memory import SAME_INSTANT
from loopwright.ir.program import Function, Term, apply, greatest, least, select, shifted
from loopwright.solvers.delay_buffer import DelayBuffer

if TYPE_CHECKING:
    from loopwright.solvers.variable_step import VariableStep

_SHORT_STEPS = 30
"""A delay is short if it is below this many of the short steps that follow chattering."""


class ShortDelays:
    """A step may be as long as `reach`, and `judge` then says whether it has to be taken again."""

    def __init__(self, step: VariableStep, buffer: DelayBuffer) -> None:
        self._step, self._buffer = step, buffer
        scalars = step.routines.program.scalars("overlap misjudged delayed_jump")
        self._scale = step.routines.program.array("scale_before", step.modes.watched)
        self._overlap, self._error, self._jump = scalars
        self._is_short = buffer.shortest < step.modes.short_step * _SHORT_STEPS
        self.reach = greatest(buffer.shortest, self._overlap * self._is_short)

    def begin(self, code: Function, bound: Term) -> None:
        """Keep `bound` within reach, and remember what a discarded step must not change."""
        code.store(bound, least(bound, self.reach))
        code.copy(self._scale, self._step.modes.scale)

    def judge(self, code: Function, bound: Term) -> None:
        """After the step has gone into the buffer: set `bound` if it does not stand."""
        step, buffer, memory, error = self._step, self._buffer, self._step.memory, self._error
        with code.when(self._is_short):
            length, horizon = code.let(step.end - memory.now), memory.now * (1 + SAME_INSTANT)
            code.store(error, 0.0)
            for k in code.loop(buffer.delays.size):
                then = code.let(step.end - buffer.delays[k])
                with code.when(then > horizon + step.end * SAME_INSTANT):
                    guess = buffer.read(code, k, then, memory.now * (1 - SAME_INSTANT))
                    value = buffer.read(code, k, then, then)
                    floor = step.modes.floor(shifted(k, step.modes.count), self._scale)
                    share = abs(guess - value) / (abs(value) * step.tolerance.rtol + floor)
                    code.store(error, greatest(error, select(share < 1e9, share, 1e9)))
            fitting = apply(ops.POW, error, -0.2) * 0.8
            longer = select(fitting > 2.0, self.reach, 0.0)
            code.store(self._overlap, greatest(length * least(greatest(fitting, 0.1), 3.0), longer))
            code.store(self._jump, math.inf)
            buffer.lower_to_next_jump(code, self._jump, code.let(horizon))
            code.store(bound, select(error > 1.0, least(self.reach, length * 0.9), bound))
            with code.when(self._jump * (1 + 2 * SAME_INSTANT) < step.end):
                code.store(memory.next_instant, self._jump)
                code.store(bound, least(bound, length))
            with code.when(bound < math.inf):
                buffer.forget_from(code, memory.now)
                code.copy(step.modes.scale, self._scale)
