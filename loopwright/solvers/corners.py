"""The mean of a routine over several sliding surfaces whose effects do not simply add.

Each surface is on its positive side for its own share of the time, whatever the others do. That is
the limit of thin boundary layers: Alexander and Seidman, "Sliding modes in intersecting switching
surfaces I: blending", Houston J. Math. 24, 1998.
"""

from collections.abc import Sequence

from loopwright.ir import ops
from loopwright.ir.program import Array, Function, Term, apply, select, term
from loopwright.ir.routines import Routines

MOST_BLENDED = 10


class Corners:
    """`groups` has a number for each crossing. Sliding ones that share a number are blended."""

    def __init__(self, routines: Routines, name: str, groups: Sequence[int]) -> None:
        self._routines, self._name, program = routines, name, routines.program
        self.is_needed = max(groups, default=-1) >= 0
        self._groups = program.table(f"{name}_groups", groups)
        self._blended, self.lean = program.arrays_of(len(groups), f"{name}_blended {name}_lean")
        """For each crossing: whether it is blended now, and the weight of its positive side."""
        self._list = program.array(f"{name}_list", MOST_BLENDED)
        self.count, self.too_many = program.scalars(f"{name}_count {name}_too_many")

    def is_blended(self, crossing: Term) -> Term:
        """After `choose`."""
        return self._blended[crossing] if self.is_needed else term(0.0)

    def choose(self, code: Function, members: Array, size: Term) -> None:
        """Follow a change in the surfaces that slide."""
        code.store(self.count, 0.0)
        for member in code.loop(size) if self.is_needed else ():
            k = code.let(members[member])
            code.store(self._blended[k], 0.0)
            for other in code.loop(size):
                alike = apply(ops.EQ, self._groups[members[other]], self._groups[k])
                pairs = alike & apply(ops.NE, other, member) & (self._groups[k] >= 0.0)
                code.store(self._blended[k], self._blended[k] | pairs)
            with code.when(self._blended[k] & (self.count >= MOST_BLENDED)):
                code.store(self._blended[k], 0.0)
                code.store(self.too_many, k + 1.0)
            with code.when(self._blended[k]):
                code.store(self._list[self.count], k)
                code.store(self.count, self.count + 1.0)

    def blend(self, name: str, routine: Function, results: Sequence[Array]) -> Function:
        """The routine, with its results weighed over every choice of sides."""
        if not self.is_needed:
            return routine
        program, side = self._routines.program, self._routines.cells["side"]
        code, weight = program.function(name, shared=True), program.scalar(f"{name}_weight")
        pairs = [
            (a, *program.arrays_of(a.size, f"{name}_{a.name}_0 {name}_{a.name}_sum"))
            for a in results
        ]
        for corner in code.loop(apply(ops.POW, 2.0, self.count)):
            code.store(weight, 1.0)
            for j in code.loop(self.count):
                k = code.let(self._list[j])
                high = code.let(
                    apply(ops.FMOD, apply(ops.FLOOR, corner / apply(ops.POW, 2.0, j)), 2.0)
                )
                code.store(side[k], high * 2.0 - 1.0)
                code.store(weight, weight * select(high, self.lean[k], -self.lean[k] + 1.0))
            code.call(routine)
            for j in code.loop(self.count):
                code.store(side[self._list[j]], -1.0)
            code.leave_if(~self.count | apply(ops.NE, self._routines.memory.fault, 0.0))
            for array, first, total in pairs:
                for k in code.loop(array.size):
                    code.store(first[k], select(corner, first[k], array[k]))
                    code.store(
                        total[k],
                        select(corner, total[k] + (array[k] - first[k]) * weight, array[k]),
                    )
        for array, _, total in pairs:
            code.copy(array, total)
        return code
