"""Dense output: the polynomial that gives the states anywhere within a step."""

from functools import cached_property

from loopwright.ir.program import Function, Operand, Term, shifted
from loopwright.ir.routines import Routines


class DenseOutput:
    """The states are state + c₁·θ + c₂·θ² + …, where θ goes from 0 to 1 in the time `span`."""

    def __init__(self, routines: Routines, degree: int) -> None:
        self._routines, self.degree, self._count = routines, degree, routines.memory.state.size
        self._coefficients = routines.program.array("dense_output", degree * self._count)
        self.span = routines.program.scalar("span")

    def coefficient(self, power: int, state: Operand) -> Term:
        """That of θ to a power, from 1 up."""
        return self._coefficients[shifted(state, (power - 1) * self._count)]

    @cached_property
    def interpolate(self) -> Function:
        """Sets the stage's state to that at the stage's time."""
        memory, code = self._routines.memory, self._routines.program.function("interpolate")
        share = code.let((memory.stage_time - memory.now) / self.span)
        for k in code.each(self._count):
            value = self.coefficient(self.degree, k) * share
            for power in reversed(range(1, self.degree)):
                value = (value + self.coefficient(power, k)) * share
            code.store(memory.stage_state[k], memory.state[k] + value)
        return code
