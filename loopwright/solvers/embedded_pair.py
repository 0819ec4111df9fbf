"""An explicit Runge-Kutta step with an embedded estimate of its error.

The test for stiffness is from Hairer and Wanner, "Solving Ordinary Differential Equations II",
section IV.2.
"""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from loopwright.ir import ops
from loopwright.ir.program import Function, Term, apply, greatest, least, select, weighted
from loopwright.solvers.tableaux import Tableau

if TYPE_CHECKING:
    from loopwright.solvers.variable_step import VariableStep

_SAFETY, _LEAST_FACTOR, _GREATEST_FACTOR = 0.9, 0.2, 5.0
_STEPS_BETWEEN_TESTS = 4


class EmbeddedPair:
    """A `Method`. `held_back` tells whether its last step was as long as stability allows."""

    def __init__(self, step: VariableStep) -> None:
        self._step, program = step, step.routines.program
        self.held_back, self._wait, self._weighs = program.scalars(
            "held_back stability_wait weighs"
        )
        self.attempt = program.function("attempt")
        self._write(self.attempt)
        self._test = program.function("test_stability", shared=True)
        self._write_test(self._test)
        self.reject = code = program.function("reject", shared=True)
        # The states of an unstable step dwarf all others, whereas their tolerances grow with them.
        self.test_stability(code, by_tolerance=False)
        step.tolerance.write_rejection(code, step.end - step.memory.now, ~self.held_back)
        code.store(self._wait, 0.0)

    def factor(self, code: Function) -> Term:
        fitting = apply(ops.POW, self._step.tolerance.error, -1 / self._step.stages.tableau.order)
        return code.let(least(_GREATEST_FACTOR, greatest(_LEAST_FACTOR, fitting * _SAFETY)))

    def accept(self, code: Function, length: Term) -> None:
        self._step.stages.fit(code, length, self._step.dense)
        code.store(self._wait, self._wait - 1.0)
        with code.when(self._wait < 0.0):
            self.test_stability(code)
            code.store(self._wait, select(self.held_back, 0.0, _STEPS_BETWEEN_TESTS))
            self._step.progress.strain(code, self.held_back)

    def test_stability(self, code: Function, by_tolerance: bool = True) -> None:
        """Set `held_back` for the last attempt."""
        code.store(self._weighs, float(by_tolerance))
        code.call(self._test)

    def _write(self, code: Function) -> None:
        step, stages, tableau = self._step, self._step.stages, self._step.stages.tableau
        length = code.let(step.end - step.memory.now)
        for stage in range(1, len(tableau.c)):
            stages.move_to(code, stage, length, step.end)
            stages.evaluate(code, stage, step.flow.derivative)
        for k in code.each(stages.count):
            code.store(step.tolerance.estimate[k], stages.combined(length, tableau.error, k))
        if not tableau.ends_on_last_stage:
            stages.move_to(code, len(tableau.c), length, step.end)
        step.tolerance.weigh(code, length)

    def _write_test(self, code: Function) -> None:
        """A difference of stages in which the smooth motion cancels shows the fastest decay."""
        stages, allowed = self._step.stages, self._step.tolerance.allowed
        moved, turned = self._step.routines.program.scalars("moved turned")
        c, a, size = stages.tableau.c, stages.tableau.a, len(stages.slopes)
        mix = (*[0] * (size - 2), -1, 1) if c[-1] == c[-2] else stages.tableau.error
        apart = np.dot(mix, [(*row, *[0] * (size - len(row))) for row in a]).tolist()
        code.store(moved, 0.0)
        code.store(turned, 0.0)
        for k in code.loop(stages.count):
            unit, slopes = (
                code.let(select(self._weighs, allowed[k], 1.0)),
                [s[k] for s in stages.slopes],
            )
            code.store(moved, moved + abs(weighted(apart, slopes)) / unit)
            code.store(turned, turned + abs(weighted(mix, slopes)) / unit)
        code.store(self.held_back, turned > moved * _stability_edge(stages.tableau))


@cache
def _stability_edge(tableau: Tableau) -> float:
    """A little less than the longest stable step for dx/dt = −x."""
    lengths, slopes = np.arange(1, 1000) / 100, list[np.ndarray]()
    for row in (*tableau.a, tableau.b):
        slopes.append(-1 - lengths * sum(w * k for w, k in zip(row, slopes, strict=False)))
    return round(0.85 * float(lengths[np.argmax(np.abs(slopes[-1]) > 1)]), 1)
