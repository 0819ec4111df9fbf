"""An explicit Runge-Kutta step with an embedded estimate of its error.

The test for stiffness is from Hairer and Wanner, "Solving Ordinary Differential Equations II",
section IV.2.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from loopwright.ir import ops
from loopwright.ir.program import Array, Function, Term, apply, greatest, least, weighted
from loopwright.solvers.tableaux import Tableau

if TYPE_CHECKING:
    from loopwright.solvers.variable_step import VariableStep

_SAFETY, _LEAST_FACTOR, _GREATEST_FACTOR = 0.9, 0.2, 5.0


class EmbeddedPair:
    """A `Method`. `held_back` tells whether its last attempt was as long as stability allows."""

    def __init__(self, step: VariableStep) -> None:
        self._step, program = step, step.routines.program
        self.held_back, self.attempt = program.scalar("held_back"), program.function("attempt")
        self._moved, self._turned = program.scalars("moved turned")
        self._write(self.attempt)
        self.reject = code = program.function("reject", shared=True)
        # The states of an unstable step dwarf all others, whereas their tolerances grow with them.
        length = code.let(step.end - step.memory.now)
        step.tolerance.write_rejection(code, length, ~self._is_unstable(code, None))

    def factor(self, code: Function) -> Term:
        fitting = apply(ops.POW, self._step.tolerance.error, -1 / self._step.stages.tableau.order)
        return code.let(least(_GREATEST_FACTOR, greatest(_LEAST_FACTOR, fitting * _SAFETY)))

    def accept(self, code: Function, length: Term) -> None:
        self._step.stages.fit(code, length, self._step.dense)
        self._step.progress.strain(code, self.held_back)

    def _write(self, code: Function) -> None:
        step, memory, stages = self._step, self._step.memory, self._step.stages
        program, last, tableau = step.routines.program, len(stages.slopes) - 1, stages.tableau
        length = code.let(step.end - memory.now)
        allowed = program.array("allowed", stages.count)
        for stage in range(1, last + 1):
            stages.move_to(code, stage, length, step.end)
            stages.evaluate(code, stage, step.flow.derivative)
        for k in code.each(stages.count):
            code.store(step.tolerance.estimate[k], stages.combined(length, tableau.error, k))
        if (*tableau.a[-1], 0) != tableau.b:  # Else the last stage is the step's end.
            stages.move_to(code, last + 1, length, step.end)
        step.tolerance.weigh(code, length, allowed)
        code.store(self.held_back, self._is_unstable(code, allowed))

    def _is_unstable(self, code: Function, units: Array | None) -> Term:
        """A difference of stages in which the smooth motion cancels shows the fastest decay."""
        stages, moved, turned = self._step.stages, self._moved, self._turned
        c, a, size = stages.tableau.c, stages.tableau.a, len(stages.slopes)
        mix = (*[0] * (size - 2), -1, 1) if c[-1] == c[-2] else stages.tableau.error
        apart = np.dot(mix, [(*row, *[0] * (size - len(row))) for row in a]).tolist()
        code.store(moved, 0.0)
        code.store(turned, 0.0)
        for k in code.each(stages.count) if units else code.loop(stages.count):
            weight = code.let(apply(ops.DIV, 1.0, units[k]) if units else 1.0)
            slopes = [each[k] for each in stages.slopes]
            code.store(moved, moved + abs(weighted(apart, slopes)) * weight)
            code.store(turned, turned + abs(weighted(mix, slopes)) * weight)
        return code.let(turned > moved * _stability_edge(stages.tableau))


def _stability_edge(tableau: Tableau) -> float:
    """A little less than the longest stable step for dx/dt = −x."""
    lengths, slopes = np.arange(1, 1000) / 100, list[np.ndarray]()
    for row in (*tableau.a, tableau.b):
        slopes.append(-1 - lengths * sum(w * k for w, k in zip(row, slopes, strict=False)))
    return round(0.85 * float(lengths[np.argmax(np.abs(slopes[-1]) > 1)]), 1)
