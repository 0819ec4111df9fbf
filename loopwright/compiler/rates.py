"""The rate of every signal, and the clock of each block that takes its rate from its inputs."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

from loopwright.compiler.bind import Bound, Clock
from loopwright.compiler.flatten import Flat
from loopwright.compiler.link import Linked
from loopwright.compiler.trace import selected
from loopwright.errors import ModelError, Problem

Pace = Clock | Literal["continuous", "unknown"]
"""One thing that can make a signal change. A constant has none."""

_MOST_TOLD_APART = 4
_LEAF_PACES: dict[str, frozenset[Pace]] = {
    "time": frozenset({"continuous"}),
    "state": frozenset({"continuous"}),
    "input": frozenset({"continuous"}),
    "past": frozenset({"continuous"}),
    "unknown": frozenset({"unknown"}),
}


@dataclass
class Rates:
    """What paces each node, and the clock of each sampled block."""

    paces: list[frozenset[Pace]]
    clocks: dict[int, Clock]


def infer_rates(flat: Flat, bound: Bound, linked: Linked, problems: list[Problem]) -> Rates:
    """Spread paces along the graph until nothing changes."""
    nodes = linked.graph.nodes
    clocks = {i: block.clock for i, block in enumerate(bound.blocks) if block and block.clock}
    # A block that inherits is a junction behind the nodes, between its inputs and its outputs.
    junctions = {
        index: len(nodes) + index
        for index, equations in enumerate(linked.equations)
        if equations and equations.sampled and index not in clocks
    }
    paces: list[frozenset[Pace]] = [frozenset()] * (len(nodes) + len(flat.instances))
    feeds: dict[int, list[int]] = defaultdict(list)
    for node, (op, operands, detail) in enumerate(nodes):
        if op in _LEAF_PACES or (op == "call" and not operands):
            paces[node] = _LEAF_PACES.get(op, _LEAF_PACES["time"])
        elif op == "hold" and detail in clocks:
            paces[node] = frozenset({clocks[detail]})
        else:
            for operand in (junctions[detail],) if op == "hold" else operands:
                feeds[operand].append(node)
    for index, junction in junctions.items():
        if (inputs := _input_nodes(flat, linked, index)) is None:
            paces[junction] = _LEAF_PACES["unknown"]
        for node in inputs or ():
            feeds[node].append(junction)
    _spread(paces, feeds)
    for index, junction in junctions.items():
        found = paces[junction]
        if len(found) == 1 and isinstance(only := next(iter(found)), Clock):
            clocks[index] = only
        elif "unknown" not in found:
            problems.append(_needs_period(flat, index, found))
    return Rates(paces, clocks)


def _spread(paces: list[frozenset[Pace]], feeds: dict[int, list[int]]) -> None:
    pending = [node for node, found in enumerate(paces) if found]
    while pending:
        node = pending.pop()
        for fed in feeds.get(node, ()):
            if len(paces[fed]) < _MOST_TOLD_APART and not paces[node] <= paces[fed]:
                paces[fed] = paces[fed] | paces[node] if paces[fed] else paces[node]
                pending.append(fed)


def _input_nodes(flat: Flat, linked: Linked, index: int) -> list[int] | None:
    instance, nodes = flat.instances[index], []
    for source in filter(None, instance.sources):
        if (equations := linked.equations[source.block]) is None:
            return None
        try:
            nodes += selected(source, equations.outputs)
        except ModelError:
            return None
    return nodes if instance.wired else None


def _needs_period(flat: Flat, index: int, found: frozenset[Pace]) -> Problem:
    instance = flat.instances[index]
    if len(found) > 1:
        reason = f"its inputs mix rates ({', '.join(sorted(map(str, found)))})"
    else:
        reason = "its input is continuous" if found else "it has no sampled input to take one from"
    message = f"{instance.block.type_name} needs a period, because {reason}"
    return Problem(message, instance.file, instance.path, "period")
