"""A system's equations as a variable step sees them."""

from loopwright.ir.derivatives import jacobian, time_derivatives
from loopwright.ir.system import System
from loopwright.solvers.zero_crossings import ZeroCrossings


class StepEquations:
    """The nodes in which each switch keeps its side, and the zero crossings that end a step."""

    def __init__(self, system: System, with_jacobian: bool) -> None:
        graph, found, states = system.graph, ZeroCrossings(system), system.continuous
        self.slopes = found.locate([found.limited(state) for state in states])
        jumping = {k: each.function for k, each in enumerate(found.crossings) if each.jumps}
        self.resets = [None if s.reset is None else found.locate([s.reset])[0] for s in states]
        self.delayed = found.locate(each.value for each in system.delayed)
        found.locate([*(halt.node for halt in system.halts), *system.shown])
        variables = [state.node for state in states]
        rows = jacobian(graph, list(jumping.values()), variables)
        steered = [k for k, row in zip(jumping, rows, strict=True) if row]
        slopes = dict(zip(variables, self.slopes, strict=True))
        rates = time_derivatives(graph, [jumping[k] for k in steered], slopes)
        self.drifts = dict(zip(steered, rates, strict=True))
        """The time derivative of each zero-crossing function on which the state might slide."""
        rows = jacobian(graph, self.slopes, variables) if with_jacobian else []
        self.jacobian = {(i, j): node for i, row in enumerate(rows) for j, node in row.items()}
        self.outputs, self.crossings = found.follow(system.output_nodes), found.crossings

    def nodes(self) -> list[int]:
        """All that a step evaluates."""
        return [
            *(*self.slopes, *self.delayed, *self.outputs),
            *(*self.drifts.values(), *self.jacobian.values()),
            *(node for node in self.resets if node is not None),
            *(node for each in self.crossings for node in (each.function, each.loose)),
        ]
