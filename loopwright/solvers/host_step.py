"""A variable step that native code hands to one of SciPy's implicit solvers."""

from typing import Any

from loopwright.ir.lowering import STEP_JOB
from loopwright.ir.program import Function
from loopwright.solvers.solver import RunMemory
from loopwright.solvers.step_control import write_control
from loopwright.solvers.variable_step import VariableStep

_COST = 400_000


class HostStep(VariableStep):
    """The tableau serves only for the short fixed steps that follow chattering."""

    least_degree, with_jacobian = 7, True

    def host_step(self, run: RunMemory, host: object) -> Any:
        from loopwright.solvers.scipy_steps import SciPySteps

        return SciPySteps(self, run, host)

    def _write_method(self, code: Function) -> None:
        with code.when(~self.modes.chattering):
            code.host(STEP_JOB, _COST)
        if self.modes.count:
            with code.when(self.modes.chattering):
                write_control(self, code)
        program, nodes = self.routines.program, self.equations.jacobian.values()
        entries = program.array("jacobian", len(nodes))
        targets = [(entries[k], node) for k, node in enumerate(nodes)]
        fill = self.routines.write("entries", targets, within_step=True)
        program.function("host_derivative", exported=True).call(self.flow.derivative)
        program.function("host_jacobian", exported=True).call(fill)
