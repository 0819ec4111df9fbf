"""Choosing a step's length from its error.

Hairer, Nørsett and Wanner, "Solving Ordinary Differential Equations I", section II.4.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Protocol

from loopwright.ir.memory import SAME_INSTANT, Status
from loopwright.ir.program import Function, Term, greatest, least, select

if TYPE_CHECKING:
    from loopwright.solvers.variable_step import VariableStep


class Method(Protocol):
    """A way to go from `now` to a step's `end`."""

    attempt: Function
    """Leaves the state at the end as the stage, and the tolerance's `error`."""
    reject: Function

    def factor(self, code: Function) -> Term:
        """How much longer the next attempt should be."""

    def accept(self, code: Function, length: Term) -> None:
        """Make the dense output."""


def write_control(step: VariableStep, code: Function, method: Method) -> None:
    """Try steps until one is within the tolerances. Leave its end, state and dense output."""
    memory, error = step.memory, step.tolerance.error
    for _ in code.loop(1000):
        wish = code.let(greatest(least(memory.step, step.longest), memory.now * SAME_INSTANT))
        reach = code.let(memory.now + least(wish * 1.01, step.longest))
        stretch = reach * (1 + SAME_INSTANT) >= memory.next_instant
        code.store(step.end, select(stretch, memory.next_instant, memory.now + wish))
        code.store(memory.fault, 0.0)
        code.store(error, math.inf)
        code.call(method.attempt)
        length, factor = code.let(step.end - memory.now), method.factor(code)
        hopeless = code.let(length * factor <= greatest(memory.now * (4 * SAME_INSTANT), 1e-200))
        with code.when(hopeless & (error > 1.0) & (error < math.inf) & ~step.tolerance.atol):
            step.progress.pardon(code, error)
        with code.when(error <= 1.0):
            method.accept(code, length)
            code.copy(step.final, memory.stage_state)
            # A step that an instant cut short says nothing against a longer one.
            code.store(memory.step, greatest(length * factor, select(factor > 1.0, memory.step, 0)))
            code.escape()
        code.store(memory.step, length * factor)
        with code.when(hopeless | (memory.halted > 0.0)):
            with code.when(~memory.fault):
                code.store(memory.halted, Status.STEP_TOO_SMALL)
                code.store(memory.fault, 1.0)
            code.escape()
        code.call(method.reject)
        step.progress.strain(code, 1.0)
        step.progress.fail(code)
