"""The three-stage Radau IIA method, of order 5, for stiff systems.

It follows Hairer and Wanner, "Solving Ordinary Differential Equations II", section IV.8: simplified
Newton iterations, split into one real and one complex linear system. The error estimate differs.
Theirs is the defect of the collocation polynomial at the step's start, where a stiff state is right
after a step of any length. Here it is a defect within the step, which bounds dense output too.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from loopwright.ir import ops
from loopwright.ir.program import Function, Operand, Term, apply, greatest, least, select, weighted
from loopwright.solvers.jacobian import Jacobian
from loopwright.solvers.sparse_lu import SparseLU

if TYPE_CHECKING:
    from loopwright.solvers.variable_step import VariableStep

_C = np.array([(4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1])
_POWERS = np.arange(1, 4)
_FIT = np.linalg.inv(_C[:, None] ** _POWERS)
"""From the stages' increments to the coefficients of θ, θ² and θ³."""
_SLOPES = _POWERS * _C[:, None] ** (_POWERS - 1) @ _FIT
"""From the increments to the slopes at the stages: the inverse of Butcher's matrix."""


def _diagonalised() -> tuple[list[float], np.ndarray]:
    roots, vectors = np.linalg.eig(_SLOPES)
    real, upper = np.argmin(np.abs(roots.imag)), np.argmax(roots.imag)
    shifts = [roots[real].real, roots[upper].real, roots[upper].imag]
    basis = [vectors[:, real].real, vectors[:, upper].real, -vectors[:, upper].imag]
    return [float(each) for each in shifts], np.transpose(basis)


_SHIFTS, _T = _diagonalised()
_T_INVERSE = np.linalg.inv(_T)
_WITHIN = 0.86
"""About where in a step the polynomial is furthest from a smooth curve."""
_ITERATIONS, _NO_CONVERGENCE = 7, 30.0
_SAFETY, _LEAST_FACTOR, _GREATEST_FACTOR = 0.85, 0.1, 8.0


class Radau:
    """A `Method`. Call `begin` before each step.

    The Jacobian is evaluated for every step, since an outdated one can hide a state's error. It is
    factorised again only if it or the step's length has changed.
    """

    def __init__(self, step: VariableStep) -> None:
        self._step, self._memory, program = step, step.memory, step.routines.program
        self._count = count = step.memory.state.size
        self.jacobian = jacobian = Jacobian(step)
        self._factored = program.array("factored_jacobian", jacobian.values.size)
        self._lu = SparseLU(program, jacobian, self._factored)
        self._increments = program.arrays_of(count, "increment0 increment1 increment2")
        self._factored_for, self._converged = program.scalars("factored_for converged")
        self._norm, self._contraction = program.scalars("newton_norm contraction")
        self._last_error, self._first_step = program.scalars("last_error first_step")
        self._carries_on, self._rejected = program.scalars("carries_on rejected")
        self.fastest = program.scalar("fastest_decay")
        """The largest entry on the Jacobian's diagonal."""
        self.smooth_until = program.scalar("smooth_until")
        """The end of the last step, if nothing was due there."""
        self.attempt = program.function("attempt_implicit")
        self._write_attempt(self.attempt)
        self.reject = program.function("reject_implicit", shared=True)
        step.tolerance.write_rejection(self.reject, step.end - step.memory.now, self._converged)
        self.cost = self._lu.factor.cost + 3 * self._lu.solve.cost + jacobian.evaluate.cost
        """About how many statements a step takes, beyond those for derivatives."""

    def begin(self, code: Function) -> None:
        """Take the Jacobian, and see whether the factors still serve."""
        memory, values, old = self._memory, self.jacobian.values, self._factored
        code.call(self.jacobian.evaluate)
        # The dearer a factorisation is, the more slowly the iterations may converge for it.
        slack = min(0.2, 0.002 * self._lu.factor.cost / max(1, self._lu.solve.cost))
        for k in code.each(values.size - 1):
            changed = abs(values[k] - old[k]) > abs(values[k]) * slack
            code.store(self._factored_for, select(changed, 0.0, self._factored_for))
        code.store(
            self._carries_on, apply(ops.EQ, self.smooth_until, memory.now) & (memory.now > 0)
        )
        # One sample hit sets off much the same transient as the last did.
        with code.when((self.smooth_until < 0.0) & (self._first_step > memory.now * 1e-12)):
            code.store(memory.step, least(memory.step, self._first_step))
        code.store(self._rejected, 0.0)

    def factor(self, code: Function) -> Term:
        """With the prediction of Gustafsson, ACM Trans. Math. Softw. 20, 1994."""
        step, error = self._step, code.let(greatest(self._step.tolerance.error, 1e-6))
        trend = (step.end - self._memory.now) / step.dense.span * _root4(self._last_error / error)
        predicts = self._carries_on & (error <= 1.0)
        fitting = select(predicts, least(1.0, trend), 1.0) * _SAFETY / _root4(error)
        most = select(self._rejected, 1.0, _GREATEST_FACTOR)
        code.store(self._rejected, error > 1.0)
        factor = code.let(least(most, greatest(_LEAST_FACTOR, fitting)))
        factor = code.let(select((factor > 0.95) & (factor < 1.15) & (error <= 1.0), 1.0, factor))
        with code.when((self.smooth_until < 0.0) & (error <= 1.0)):
            was_cut = step.end >= self._memory.next_instant
            length = (step.end - self._memory.now) * factor
            code.store(self._first_step, select(was_cut, 0.0, length))
        return factor

    def accept(self, code: Function, length: Term) -> None:
        step = self._step
        code.store(step.dense.span, length)
        for k in code.each(self._count):
            for power in range(step.dense.degree):
                value = self._mixed(_FIT[power], k) if power < 3 else 0.0
                code.store(step.dense.coefficient(power + 1, k), value)
        code.store(self._last_error, greatest(step.tolerance.error, 0.01))
        code.store(self.smooth_until, select(step.end < self._memory.next_instant, step.end, -1.0))

    def refine(self, code: Function) -> None:
        """Move an interpolated stage to where the equations give the polynomial's slope.

        A signal such as (u − x)/τ magnifies what is left of a stiff state's error.
        """
        memory, dense, change = self._memory, self._step.dense, self._lu.vectors[0]
        code.call(self._step.flow.derivative)
        share = code.let((memory.stage_time - memory.now) / dense.span)
        with code.when(~memory.fault):
            for k in code.loop(self._count):
                c1, c2, c3 = (dense.coefficient(power, k) for power in (1, 2, 3))
                slope = (c1 + (c2 * 2.0 + c3 * share * 3.0) * share) / dense.span
                code.store(change[k], memory.slope[k] - slope)
            code.call(self._lu.solve_real)
            for k in code.loop(self._count):
                code.store(memory.stage_state[k], memory.stage_state[k] + change[k])
        memory.drop_fault(code)

    def _mixed(self, weights: np.ndarray, k: Operand) -> Term:
        return weighted(weights.tolist(), (each[k] for each in self._increments))

    def _write_attempt(self, code: Function) -> None:
        step, memory, lu, tolerance = self._step, self._memory, self._lu, self._step.tolerance
        length = code.let(step.end - memory.now)
        rate = code.let(apply(ops.DIV, 1.0, length))
        code.store(self._converged, 0.0)
        with code.when(abs(self._factored_for - length) > length * 1e-4):
            self._factorise(code, rate)
            code.store(self._factored_for, length)
        # A step that outlasts a growing motion would turn it into a dying one.
        code.leave_if(lu.outgrown)
        self._predict(code, length)
        for iteration in code.loop(_ITERATIONS, usually=2):
            self._iterate(code, iteration, length, rate)
        with code.when(~self._converged):
            code.store(tolerance.error, _NO_CONVERGENCE)
            code.leave(0)
        code.store(memory.stage_time, memory.now + length * _WITHIN)
        for k in code.each(self._count):
            moved = self._mixed(_WITHIN**_POWERS @ _FIT, k)
            code.store(memory.stage_state[k], memory.state[k] + moved)
        code.call(step.flow.derivative)
        code.leave_if(memory.fault)
        for k in code.each(self._count):
            slope = self._mixed(_POWERS * _WITHIN ** (_POWERS - 1) @ _FIT, k) * rate
            code.store(lu.vectors[0][k], memory.slope[k] - slope)
        code.call(lu.solve_real)
        code.store(memory.stage_time, step.end)
        for k in code.each(self._count):
            code.store(tolerance.estimate[k], lu.vectors[0][k])
            code.store(memory.stage_state[k], memory.state[k] + self._increments[2][k])
        tolerance.weigh(code, length, damped=True)

    def _factorise(self, code: Function, rate: Term) -> None:
        entries, program = self.jacobian.entries, self._step.routines.program
        code.copy(self._factored, self.jacobian.values)
        for shift, root in zip(self._lu.shifts, _SHIFTS, strict=True):
            code.store(shift, rate * root)
        code.call(self._lu.factor)
        own = {i: k for k, (i, j) in enumerate(entries) if i == j}
        diagonal = program.table(
            "own_entry", [own.get(i, len(entries)) for i in range(self._count)]
        )
        code.store(self.fastest, 0.0)
        for k in code.loop(self._count):
            decay = code.let(abs(self._factored[diagonal[k]]))
            code.store(self._step.tolerance.decay[k], decay)
            code.store(self.fastest, greatest(self.fastest, decay))

    def _predict(self, code: Function, length: Term) -> None:
        """Start from the last step's polynomial if the motion is smooth, and else from rest."""
        dense = self._step.dense
        ratio, weights = code.let(select(self._carries_on, length / dense.span, 0.0)), []
        for node in _C.tolist():
            at = code.let(ratio * node + 1.0)
            weights.append([code.let(each - 1.0) for each in (at, at * at, at * at * at)])
        for k in code.each(self._count):
            c1, c2, c3 = (code.let(dense.coefficient(power, k)) for power in (1, 2, 3))
            for increment, (w1, w2, w3) in zip(self._increments, weights, strict=True):
                code.store(increment[k], c1 * w1 + c2 * w2 + c3 * w3)

    def _iterate(self, code: Function, iteration: Term, length: Term, rate: Term) -> None:
        """One Newton iteration. It escapes on converging, or once that is past hope."""
        step, memory, vectors, tolerance = (
            self._step,
            self._memory,
            self._lu.vectors,
            self._step.tolerance,
        )
        for node, increment, vector in zip(_C.tolist(), self._increments, vectors, strict=True):
            code.store(memory.stage_time, step.end if node == 1 else memory.now + length * node)
            for k in code.each(self._count):
                code.store(memory.stage_state[k], memory.state[k] + increment[k])
            code.call(step.flow.derivative)
            code.leave_if(memory.fault)
            code.copy(vector, memory.slope)
        for k in code.each(self._count):
            pairs = zip(vectors, _SLOPES, strict=True)
            defects = [code.let(v[k] - self._mixed(row, k) * rate) for v, row in pairs]
            for vector, row in zip(vectors, _T_INVERSE.tolist(), strict=True):
                code.store(vector[k], weighted(row, defects))
        code.call(self._lu.solve)
        for k in code.each(self._count):
            changes = [code.let(weighted(row, (v[k] for v in vectors))) for row in _T.tolist()]
            for increment, change in zip(self._increments, changes, strict=True):
                code.store(increment[k], increment[k] + change)
            code.store(tolerance.estimate[k], greatest(*map(abs, changes)))
            code.store(memory.stage_state[k], memory.state[k] + self._increments[2][k])
        before = code.let(self._norm)
        code.store(self._norm, 0.0)
        tolerance.write_allowed(code, length, damped=True)
        for k in code.each(self._count):
            # What is below the rounding of a state cannot be made smaller.
            left = tolerance.estimate[k] - abs(memory.stage_state[k]) * 1e-15
            code.store(self._norm, greatest(left / tolerance.allowed[k], self._norm))
        ratio = code.let(self._norm / before)
        # With no ratio yet, that of the last step stands in, and is trusted less each time.
        fading = apply(ops.SQRT, greatest(self._contraction, 1e-12)) * 0.1 + self._contraction
        code.store(
            self._contraction, select(iteration, ratio, select(self._carries_on, fading, 0.5))
        )
        left = self._norm * self._contraction / greatest(1e-9, -self._contraction + 1.0)
        wanted = code.let(greatest(least(0.03, apply(ops.SQRT, tolerance.rtol)), 0.003))
        # Below a stated atol, a far too steep Jacobian can make any correction look small.
        negligible = select(tolerance.atol, 1e-7, wanted * 0.1)
        code.store(self._converged, (left <= wanted) | (self._norm <= negligible))
        code.escape_if(
            self._converged | ~(self._norm < math.inf) | ((iteration > 1) & (ratio > 0.8))
        )


def _root4(value: Term) -> Term:
    return apply(ops.SQRT, apply(ops.SQRT, value))
