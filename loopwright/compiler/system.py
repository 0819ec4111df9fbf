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
from loopwright.compiler.graph import PER_RUN, Graph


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
    signals: frozenset[int]
    """The nodes that are some block's output."""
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
    def jumps(self) -> dict[int, int]:
        """The comparisons of time with a fixed instant, each with the node of that instant.

        They are the known jumps. What is recorded has no bearing on them, so a probe cannot change
        a result.
        """
        graph, found = self.graph, {}
        roots = [*self.signals, *(state.change for state in self.continuous)]
        for node in graph.cone(roots, lambda node: graph.nodes[node].op != "hold"):
            op, operands, _ = graph.nodes[node]
            if op in ("lt", "le", "eq", "ne"):
                for time, other in (operands, operands[::-1]):
                    if graph.nodes[time].op == "time" and graph.levels[other] <= PER_RUN:
                        found[node] = other
        return found

    def holds_for(self, parameters: NDArray[np.float64]) -> bool:
        """Whether the blocks would take the same branches in Python with these parameters."""
        values = self.graph.evaluate(self.assumed, parameters)
        return all(values[node] == value for node, value in self.assumed.items())
