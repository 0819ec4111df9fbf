"""The stages of an explicit Runge-Kutta step."""

from __future__ import annotations

from collections.abc import Sequence

from loopwright.ir.program import Function, Operand, Term, term
from loopwright.ir.routines import Routines
from loopwright.solvers.dense_output import DenseOutput
from loopwright.solvers.tableaux import Tableau


class RungeKutta:
    """Writes the parts that fixed and variable steps share."""

    def __init__(self, routines: Routines, tableau: Tableau) -> None:
        self._memory, self.tableau, self.count = (
            routines.memory,
            tableau,
            routines.memory.state.size,
        )
        self.slopes = [
            routines.program.array(f"slope{k}", self.count) for k in range(len(tableau.c))
        ]

    def move_to(self, code: Function, stage: int, length: Term, end: Term) -> None:
        """Set the time and state of a stage. The one past the last is the step's end."""
        memory = self._memory
        fraction, weights = (*self.tableau.c, 1)[stage], (*self.tableau.a, self.tableau.b)[stage]
        code.store(memory.stage_time, end if fraction == 1 else memory.now + length * fraction)
        for k in code.each(self.count):
            moved = (
                self.combined(length, weights, k) + memory.state[k] if weights else memory.state[k]
            )
            code.store(memory.stage_state[k], moved)

    def evaluate(self, code: Function, stage: int, derivative: Function) -> None:
        """Take a stage's slope. On a fault the function returns, with the stage still in memory."""
        code.call(derivative)
        code.leave_if(self._memory.fault)
        code.copy(self.slopes[stage], self._memory.slope)

    def combined(self, length: Term, weights: Sequence[float], k: Operand) -> Term:
        """Element k of length·Σ weight·slope."""
        terms = [
            slope[k] * (length * w) for w, slope in zip(weights, self.slopes, strict=False) if w
        ]
        return sum(terms[1:], terms[0]) if terms else term(0.0)

    def fit(self, code: Function, length: Term, dense: DenseOutput) -> None:
        """Make the dense output of the step that has just been taken."""
        code.store(dense.span, length)
        for power in range(dense.degree):
            weights = self.tableau.dense[power] if power < len(self.tableau.dense) else ()
            for k in code.each(self.count):
                code.store(dense.coefficient(power + 1, k), self.combined(length, weights, k))
