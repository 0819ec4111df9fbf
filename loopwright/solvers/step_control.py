"""Explicit steps whose length follows from an embedded error estimate.

The controller is that of Hairer, Nørsett and Wanner, "Solving Ordinary Differential Equations I",
section II.4. The test for stiffness is from section IV.2 of the second volume.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from loopwright.ir import ops
from loopwright.ir.memory import SAME_INSTANT, Status
from loopwright.ir.program import Function, apply, greatest, least, select
from loopwright.solvers.tableaux import Tableau

if TYPE_CHECKING:
    from loopwright.solvers.variable_step import VariableStep

_SAFETY, _LEAST_FACTOR, _GREATEST_FACTOR = 0.9, 0.2, 5.0


def write_control(step: VariableStep, code: Function) -> None:
    """Try steps until one is within the tolerances. Leave its end, state and dense output."""
    memory, modes, error, attempt = step.memory, step.modes, step.error, _write_attempt(step)
    for _ in code.loop(1000):
        wish = least(select(modes.chattering, modes.short_step, memory.step), step.longest)
        reach = code.let(memory.now + least(wish * 1.01, step.longest))
        stretch = reach * (1 + SAME_INSTANT) >= memory.next_instant
        code.store(step.end, select(stretch, memory.next_instant, memory.now + wish))
        code.store(memory.fault, 0.0)
        code.store(error, math.inf)
        code.call(attempt)
        length = code.let(step.end - memory.now)
        fitting = apply(ops.POW, error, -1 / step.method.tableau.order) * _SAFETY
        factor = least(_GREATEST_FACTOR, greatest(_LEAST_FACTOR, fitting))
        with code.when((error <= 1.0) | (modes.chattering & ~memory.fault)):
            step.method.fit(code, length, step.dense)
            code.copy(step.final, memory.stage_state)
            # A step that an instant cut short says nothing against a longer one.
            proposal = greatest(length * factor, select(factor > 1.0, memory.step, 0.0))
            code.store(memory.step, select(modes.chattering, modes.short_step, proposal))
            code.escape()
        code.store(memory.step, length * factor)
        hopeless = memory.step <= greatest(memory.now * (4 * SAME_INSTANT), 1e-200)
        with code.when(hopeless | modes.chattering | (memory.halted > 0.0)):
            with code.when(~memory.fault):
                code.store(memory.halted, Status.STEP_TOO_SMALL)
                code.store(memory.fault, 1.0)
            code.escape()


def _write_attempt(step: VariableStep) -> Function:
    memory, method, program = step.memory, step.method, step.routines.program
    code, last, tableau = program.function("attempt"), len(method.slopes) - 1, method.tableau
    length = code.let(step.end - memory.now)
    for stage in range(1, last + 1):
        if stage == last:
            code.copy(step.final, memory.stage_state)
        method.move_to(code, stage, length, step.end)
        method.evaluate(code, stage, step.flow.derivative)
    moved, turned = program.scalars("moved turned")
    for total in (step.error, moved, turned):
        code.store(total, 0.0)
    for k in code.each(method.count):
        # The last two stages are close in time, so their differences show the fastest decay.
        code.store(moved, moved + abs(memory.stage_state[k] - step.final[k]))
        code.store(turned, turned + abs(method.slopes[last][k] - method.slopes[last - 1][k]))
    held_back = (turned * length > moved * _stability_edge(tableau)) & ~step.modes.chattering
    code.store(step.stiff, greatest(step.stiff + select(held_back, 1.0, -0.25), 0.0))
    if (*tableau.a[-1], 0) != tableau.b:  # Else the last stage is the step's end.
        method.move_to(code, last + 1, length, step.end)
    for k in code.each(method.count):
        size = greatest(abs(memory.state[k]), abs(memory.stage_state[k]))
        error = abs(method.combined(length, tableau.error, k))
        share = code.let(error / (size * step.rtol + step.modes.atol) + size * 0.0)
        with code.when(~(share <= step.error)):
            code.store(step.error, select(share < math.inf, share, math.inf))
            code.store(memory.culprit, k)
    return code


def _stability_edge(tableau: Tableau) -> float:
    """A little less than the longest stable step for dx/dt = −x."""
    lengths, slopes = np.arange(1, 1000) / 100, list[np.ndarray]()
    for row in (*tableau.a, tableau.b):
        slopes.append(-1 - lengths * sum(w * k for w, k in zip(row, slopes, strict=False)))
    return round(0.85 * float(lengths[np.argmax(np.abs(slopes[-1]) > 1)]), 1)
