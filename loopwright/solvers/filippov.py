"""The right-hand side within a variable step, with motion along surfaces after Filippov.

Where the flow on both sides of a surface points at it, the state slides: it follows the mix of the
two flows that keeps the zero-crossing function level. Several surfaces at once give a small linear
system for the shares. A surface is left when its share passes 0 or 1.

Filippov, "Differential Equations with Discontinuous Righthand Sides", Kluwer, 1988.
"""

from __future__ import annotations

from loopwright.ir import ops
from loopwright.ir.program import Array, Function, Term, apply, select, term
from loopwright.ir.routines import Routines
from loopwright.solvers.elimination import Elimination

_MOST_AT_ONCE = 32


class Flow:
    """`slopes` are the states' derivatives, and `drifts` those of the functions that may slide."""

    def __init__(
        self,
        routines: Routines,
        slopes: list[int],
        drifts: dict[int, int],
        count: int,
        limit: Function,
    ) -> None:
        self._limit = limit
        self._routines, self._memory, program = routines, routines.memory, routines.program
        self.side, self.sliding = routines.cells["side"], routines.cells["sliding"]
        self.thaw = routines.cells["thaw"][0]
        self.may_slide = sorted(drifts)
        self.members = program.array("sliding_surfaces", min(len(drifts), _MOST_AT_ONCE))
        self.size = program.scalar("sliding_count")
        self._has_surfaces = count > 0
        targets = [(self._memory.slope[k], node) for k, node in enumerate(slopes)]
        plain = self.tolerant(
            "derivative", routines.write("frozen_derivative", targets, within_step=True)
        )
        self.derivative = plain
        if not drifts:
            return
        self._linear = Elimination(program, "shares", self.members.size)
        self.shares, self.pulls = self._linear.vector, program.array("pulls", self.members.size)
        """For each member: the share of its positive side, and how that changes its drift."""
        self._drifts = program.array("drifts", count)
        targets += [(self._drifts[k], node) for k, node in drifts.items()]
        both = self.tolerant(
            "with_drifts", routines.write("frozen_drifts", targets, within_step=True)
        )
        self.balance = self._write_balance(both)
        self.derivative = code = program.function("flow", shared=True)
        with code.when(~self.size):
            code.call(plain)
        with code.when(self.size):
            code.call(self.balance)

    def tolerant(self, name: str, routine: Function) -> Function:
        """The routine, done again with all switches loose if a kept side leaves it undefined.

        That happens just past the surface of, say, sqrt(max(x, 0)). The stage is then also
        brought within its limits, for sqrt(x) of a state that stops at 0.
        """
        if not self._has_surfaces:
            return routine
        memory, code = self._memory, self._routines.program.function(name, shared=True)
        for _ in code.loop(2):
            code.store(memory.fault, 0.0)
            code.call(routine)
            code.escape_if(~memory.fault | (memory.halted > 0.0))
            code.store(self.thaw, 1.0)
            code.call(self._limit)
        code.store(self.thaw, 0.0)
        return code

    def averaged(self, name: str, routine: Function, results: Array) -> Function:
        """The routine, with its results mixed over the sides of the surfaces that slide."""
        routine = self.tolerant(f"{name}_once", routine)
        if not self.may_slide:
            return routine
        program = self._routines.program
        base, mixed = (program.array(f"{name}_{part}", results.size) for part in ("base", "mixed"))
        code = program.function(name, shared=True)
        with code.when(self.size):
            code.call(self.balance)
        code.call(routine)
        code.leave_if(~self.size | apply(ops.NE, self._memory.fault, 0.0))
        code.copy(base, results)
        code.copy(mixed, results)
        for member in code.loop(self.size):
            self._on_positive_side(code, member, routine)
            for k in code.each(results.size):
                moved = mixed[k] + (results[k] - base[k]) * self.shares[member]
                code.store(mixed[k], select(apply(ops.EQ, results[k], base[k]), mixed[k], moved))
        code.copy(results, mixed)
        return code

    def list_members(self, code: Function) -> None:
        """Make `members` agree with `sliding`. A member rests on its negative side."""
        code.store(self.size, 0.0)
        for k in code.loop(self.sliding.size):
            code.store(self.sliding[k], self.sliding[k] & (self.size < self.members.size))
            with code.when(self.sliding[k]):
                code.store(self.members[self.size], k)
                code.store(self.side[k], -1.0)
                code.store(self.size, self.size + 1.0)

    def _on_positive_side(self, code: Function, member: Term, routine: Function) -> None:
        code.store(self.side[self.members[member]], 1.0)
        code.call(routine)
        code.store(self.side[self.members[member]], -1.0)
        code.leave_if(self._memory.fault)

    def _write_balance(self, both: Function) -> Function:
        memory, program, linear = self._memory, self._routines.program, self._linear
        count = memory.slope.size
        base, changes = (
            program.array("base_slope", count),
            program.array("slope_changes", count * self.members.size),
        )
        code = program.function("balance", shared=True)
        code.call(both)
        code.leave_if(memory.fault)
        code.copy(base, memory.slope)
        for row in code.loop(self.size):
            code.store(linear.vector[row], -self._drifts[self.members[row]])
        for member in code.loop(self.size):
            self._on_positive_side(code, member, both)
            for k in code.each(count):
                code.store(changes[member * count + k], memory.slope[k] - base[k])
            for row in code.loop(self.size):
                code.store(
                    linear.entry(row, member), self._drifts[self.members[row]] + linear.vector[row]
                )
            code.store(self.pulls[member], linear.entry(member, member))
        code.store(linear.size, self.size)
        code.call(linear.solve)
        code.copy(memory.slope, base)
        for member in code.loop(self.size):
            # With no balance to be had, the share is one that makes the surface be left.
            finite = apply(ops.EQ, self.shares[member] * 0.0, 0.0)
            code.store(self.shares[member], select(finite, self.shares[member], -1.0))
            for k in code.each(count):
                code.store(
                    memory.slope[k],
                    memory.slope[k] + changes[member * count + term(k)] * self.shares[member],
                )
        return code
