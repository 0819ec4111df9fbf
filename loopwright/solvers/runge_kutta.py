"""The stages of an explicit Runge-Kutta step, and the polynomial that follows the step."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from loopwright.ir.program import Function, Operand, Term, apply, shifted, term
from loopwright.ir.routines import PIECE, Routines
from loopwright.solvers.tableaux import Tableau


class RungeKutta:
    """Writes the parts that fixed and variable steps share."""

    def __init__(self, routines: Routines, tableau: Tableau, degree: int = 0) -> None:
        self._routines, self._memory, self.tableau = routines, routines.memory, tableau
        program, self.count = routines.program, len(routines.system.continuous)
        self.slopes = [program.array(f"slope{k}", self.count) for k in range(len(tableau.c))]
        self._degree = max(degree, len(tableau.dense))
        self.polynomial = program.array("polynomial", self._degree * self.count)
        """The coefficients of θ for all states, then those of θ², and so on."""
        self.span = program.scalar("span")
        """The time in which θ goes from 0 to 1."""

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
        with code.when(self._memory.fault):
            code.leave(0)
        code.copy(self.slopes[stage], self._memory.slope)

    def combined(self, length: Term, weights: Sequence[float], k: Operand) -> Term:
        """Element k of length·Σ weight·slope."""
        terms = [
            slope[k] * (length * w) for w, slope in zip(weights, self.slopes, strict=False) if w
        ]
        return sum(terms[1:], terms[0]) if terms else term(0.0)

    def fit(self, code: Function, length: Term) -> None:
        """Make the polynomial of the step that has just been taken."""
        code.store(self.span, length)
        for power in range(self._degree):
            weights = self.tableau.dense[power] if power < len(self.tableau.dense) else ()
            for k in code.each(self.count):
                code.store(
                    self.polynomial[shifted(k, power * self.count)],
                    self.combined(length, weights, k),
                )

    @cached_property
    def interpolate(self) -> Function:
        """Sets the stage's state from the polynomial, at the stage's time."""
        memory, code = self._memory, self._routines.program.function("interpolate")
        share = code.let((memory.stage_time - memory.now) / self.span)
        for k in code.each(self.count):
            value = self.polynomial[shifted(k, (self._degree - 1) * self.count)] * share
            for power in reversed(range(self._degree - 1)):
                value = (value + self.polynomial[shifted(k, power * self.count)]) * share
            code.store(memory.stage_state[k], memory.state[k] + value)
        return code

    @cached_property
    def limit(self) -> Function:
        """Brings the stage's states within their limits."""
        routines = self._routines
        bounds = [
            (self._memory.stage_state[k], op, bound)
            for k, state in enumerate(routines.system.continuous)
            for op, bound in (("max", state.lower), ("min", state.upper))
            if bound is not None
        ]
        pieces = []
        for start in range(0, len(bounds), PIECE):
            pieces.append(routines.program.function(f"limit_{start // PIECE}"))
            for element, op, bound in bounds[start : start + PIECE]:
                pieces[-1].store(element, apply(op, element, routines.fixed(bound)))
        return routines.in_sequence("limit", [(None, piece) for piece in pieces])

    def arrive(self, code: Function, close: Function) -> None:
        """Make the stage's state, within its limits and after `close`, the state."""
        memory = self._memory
        code.call(self.limit)
        code.call(close)
        for k in code.each(self.count):
            memory.watch(code, memory.stage_state[k])
            code.store(memory.state[k], memory.stage_state[k])
