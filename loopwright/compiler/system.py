"""The compiler's result: a dynamic system as one graph. Back ends and analyses read only this."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopwright.compiler.bind import Clock
from loopwright.compiler.graph import COMPARISONS, PER_RUN, Graph


class State(NamedTuple):
    """One scalar of state. `change` is its derivative or, if it is discrete, its next value."""

    node: int
    initial: int
    change: int
    lower: int | None = None
    upper: int | None = None


class Port(NamedTuple):
    """A signal that is fed or recorded, with the path of its block or probe."""

    name: str
    path: str
    unit: str
    nodes: tuple[int, ...]
    labels: tuple[str, ...]


class Place(NamedTuple):
    """Where a block stands, for messages."""

    path: str
    file: Path | None


@dataclass
class System:
    """States, inputs and outputs as nodes of one graph."""

    graph: Graph
    places: Sequence[Place]
    continuous: Sequence[State]
    discrete: Sequence[State]
    inputs: Sequence[Port]
    outputs: Sequence[Port]
    block_outputs: Sequence[int]
    clocks: dict[int, Clock]
    """The clock of each sampled block."""
    assumed: dict[int, float]

    @cached_property
    def output_nodes(self) -> list[int]:
        """The recorded nodes, in the order of their columns."""
        return [node for port in self.outputs for node in port.nodes]

    @cached_property
    def distinct_clocks(self) -> list[Clock]:
        """Each clock once."""
        return sorted(set(self.clocks.values()))

    @cached_property
    def time_tests(self) -> dict[int, int]:
        """The comparisons of time with a fixed instant, each with the node of that instant."""
        nodes, levels = self.graph.nodes, self.graph.levels
        return {
            node: other
            for node, (op, operands, _) in enumerate(nodes)
            if op in COMPARISONS
            for time, other in (operands, operands[::-1])
            if nodes[time].op == "time" and levels[other] <= PER_RUN
        }

    @cached_property
    def jumps(self) -> list[int]:
        """The instants of the known jumps: those of the time tests outside sampled blocks.

        What is recorded has no bearing on them, so a probe cannot change a result.
        """
        graph, tests = self.graph, self.time_tests
        roots = [*self.block_outputs, *(state.change for state in self.continuous)]
        cone = graph.cone(roots, lambda node: graph.nodes[node].op != "hold")
        return sorted({tests[node] for node in cone if node in tests})

    def holds_for(self, parameters: NDArray[np.float64]) -> bool:
        """Whether the blocks would take the same branches in Python with these parameters."""
        values = self.graph.evaluate(self.assumed, parameters)
        return all(values[node] == value for node, value in self.assumed.items())
