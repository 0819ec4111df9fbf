"""Joining the blocks' equations along the wires, into one graph.

Feedthrough needs no declaring: an output depends on an input exactly when its nodes reach it.
A cycle that is left is a true algebraic loop.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import networkx as nx

from loopwright.compiler.bind import Bound, Clock
from loopwright.compiler.equations import Equations
from loopwright.compiler.flatten import Flat
from loopwright.compiler.graph import COMPARISONS, PER_RUN, Graph
from loopwright.compiler.trace import Traced, selected
from loopwright.errors import ModelError, Problem
from loopwright.model.structural import Outport

_MOST_LISTED = 40


@dataclass
class Linked:
    """The diagram's graph, and each block's place in it."""

    graph: Graph
    equations: list[Equations | None]
    assumed: dict[int, float]
    """The values that these nodes must keep for the graph to hold."""


def link(flat: Flat, bound: Bound, traced: Traced, problems: list[Problem]) -> Linked:
    """Copy what the blocks use into a new graph, with each stand-in replaced by its source."""
    linker = _Linker(flat, bound, traced)
    for index in traced.order:
        if (equations := traced.equations[index]) is not None:
            linker.copy(equations.nodes())
    linker.copy(list(traced.tape.assumed))
    if linker.met_a_loop:
        problems += linker.loops()
    return Linked(
        linker.graph,
        [each and each.mapped(linker.new) for each in traced.equations],
        {linker.new[node]: value for node, value in traced.tape.assumed.items()},
    )


class _Linker:
    def __init__(self, flat: Flat, bound: Bound, traced: Traced) -> None:
        self._bound = bound
        self._instances = flat.instances
        self._traced = traced
        self._tape = traced.tape
        self.graph = Graph()
        self.new: dict[int, int] = {}
        self.met_a_loop = False

    def copy(self, roots: list[int]) -> None:
        new, graph, tape = self.new, self.graph, self._tape
        entered: set[int] = set()
        pending = roots[::-1]
        while pending:
            node = pending[-1]
            if node in new:
                pending.pop()
                continue
            needs = self._needs(node)
            missing = [each for each in needs if each not in new]
            if missing and node not in entered:
                entered.add(node)
                pending += missing[::-1]
                continue
            op, _, detail = tape.nodes[node]
            graph.owner = tape.owners[node]
            self.met_a_loop |= bool(missing)
            if missing or (op == "wire" and not needs):
                new[node] = graph.node("unknown")
            elif op == "wire":
                new[node] = new[needs[0]]
            else:
                new[node] = self._simplified(op, tuple(new[each] for each in needs), detail)

    def _simplified(self, op: str, operands: tuple[int, ...], detail: Any) -> int:
        graph = self.graph
        if op == "hold" and isinstance(self._instances[detail].block, Outport):
            source = graph.nodes[operands[0]]
            if source.op == "hold" and self._clock(source.detail) == self._clock(detail):
                return operands[0]
        if op in COMPARISONS:
            # t - a >= b becomes t >= b + a, which is a known jump.
            for side in (0, 1):
                shifted, bound = graph.nodes[graph.plain(operands[side])], operands[1 - side]
                if shifted.op not in ("add", "sub") or graph.levels[bound] > PER_RUN:
                    continue
                for time, shift in (shifted.operands, shifted.operands[::-1])[
                    : 1 + (shifted.op == "add")
                ]:
                    if graph.nodes[time].op == "time" and graph.levels[shift] <= PER_RUN:
                        instant = graph.node(
                            "sub" if shifted.op == "add" else "add", (bound, shift)
                        )
                        return graph.node(op, (instant, time) if side else (time, instant))
        return graph.node(op, operands, detail)

    def _clock(self, index: int) -> Clock | None:
        block = self._bound.blocks[index]
        return block.clock if block else None

    def _needs(self, node: int) -> tuple[int, ...]:
        op, operands, detail = self._tape.nodes[node]
        if op != "wire":
            return operands
        block, port, element = detail
        source = self._instances[block].sources[port]
        equations = source and self._traced.equations[source.block]
        try:
            return (selected(source, equations.outputs)[element],) if source and equations else ()
        except (ModelError, IndexError):
            return ()  # The width was a guess, downstream of a fault.

    def loops(self) -> Iterator[Problem]:
        flow: nx.DiGraph[int] = nx.DiGraph()
        flow.add_edges_from((need, node) for node in self.new for need in self._needs(node))
        for group in nx.strongly_connected_components(flow):
            wires = [node for node in group if self._tape.nodes[node].op == "wire"]
            if not wires or (len(group) == 1 and not flow.has_edge(wires[0], wires[0])):
                continue
            start = min(wires, key=self._tape.owners.__getitem__)
            owners = (
                self._instances[self._tape.owners[node]]
                for node in nx.dfs_preorder_nodes(flow.subgraph(group), start)
                if self._tape.nodes[node].op == "wire"
            )
            blocks = list(dict.fromkeys(owners))
            paths = [block.path for block in blocks[:_MOST_LISTED]]
            if len(blocks) > _MOST_LISTED:
                paths.append(f"({len(blocks) - _MOST_LISTED} more)")
            yield Problem(
                f"algebraic loop: {' → '.join([*paths, paths[0]])}; each needs the one before at "
                "the same instant, so break it with a state such as an Integrator or UnitDelay",
                blocks[0].file,
                blocks[0].path,
                "inputs",
            )
