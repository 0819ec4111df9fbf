"""Exact derivatives of the graph, as more nodes of the graph.

This is sparse forward-mode automatic differentiation: Griewank and Walther, "Evaluating
Derivatives", 2nd edition, SIAM, 2008. Each operation's rule is in `ops`.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import lru_cache, partial, reduce
from typing import Any, TypeVar

from loopwright.errors import ModelError
from loopwright.ir import ops
from loopwright.ir.graph import Graph, Loop

Key = TypeVar("Key", bound=Hashable)
Tangent = int | None
"""A node, or None for a derivative that is 0 everywhere."""

_MOST_READ_SINGLY = 3
_NUDGE = 2.0**-20
"""The relative step of the central differences by which a call of Python is differentiated."""


def gradients(
    graph: Graph, roots: Sequence[int], seeds: Mapping[int, Mapping[Key, int]]
) -> list[Mapping[Key, int]]:
    """Each root's derivatives, by variable. Those that are 0 everywhere are left out.

    `seeds` gives the derivatives of the nodes that stand for variables. A hold does not vary, and
    a switch has the slope of the side that it is on. An operation with no rule is an error.
    """

    def enters(node: int) -> bool:
        return node not in seeds and graph.nodes[node].op.derivative is not ops.flat

    per_run = {node: seed for node, seed in seeds.items() if graph.levels[node] == ops.PER_RUN}
    found: dict[int, Mapping[Key, int]] = {}
    for node in graph.cone(roots, enters):
        if not enters(node):
            found[node] = seeds.get(node, {})
            continue
        op, operands, _ = graph.nodes[node]
        if op.derivative is None:
            raise ModelError(f"the operation {op} has no derivative rule")
        parts, implicit = [found[each] for each in operands], _implicit(graph, node, per_run)
        found[node] = gradient = {}
        for key in dict.fromkeys(key for part in (*parts, *implicit.values()) for key in part):
            graph.owner = graph.owners[node]
            by_key = {k: part[key] for k, part in implicit.items() if key in part}
            at = ChainRule(graph, node, [part.get(key) for part in parts], by_key)
            if (tangent := op.derivative(at)) is not None:
                gradient[key] = tangent
    return [found[root] for root in roots]


def _implicit(
    graph: Graph, node: int, seeds: Mapping[int, Mapping[Key, int]]
) -> dict[int, Mapping[Key, int]]:
    """The gradients that reach a node past its operands: by slot, or by a loop's residual."""
    op, _, payload = graph.nodes[node]
    if seeds and op is ops.SOLVE:
        return dict(enumerate(gradients(graph, graph.loops[payload].residuals, seeds)))
    slots = graph.slots(node)
    seeded = (n for n in (seeds if slots else ()) if graph.nodes[n].op is ops.PARAMETER)
    return {k - slots.start: seeds[n] for n in seeded if (k := graph.slots(n).start) in slots}


def jacobian(
    graph: Graph, roots: Sequence[int], variables: Sequence[int]
) -> list[Mapping[int, int]]:
    """For each root, its derivatives by the number of the variable."""
    return gradients(graph, roots, {x: {k: graph.constant(1)} for k, x in enumerate(variables)})


def time_derivatives(graph: Graph, roots: Sequence[int], slopes: Mapping[int, int]) -> list[int]:
    """The roots' derivatives in time, given that of each state."""
    rates = {graph.node(ops.TIME): graph.constant(1), **slopes}
    for node in graph.between_hits(roots):
        op, operands, past = graph.nodes[node]
        if op is ops.DELAYED:
            rates[node] = graph.node(op, operands, past._replace(order=past.order + 1))
    found = gradients(graph, roots, {node: {"t": rate} for node, rate in rates.items()})
    return [each.get("t", graph.constant(0)) for each in found]


def solution(
    graph: Graph, unknowns: list[int], residuals: list[int], starts: list[int], blocks: list[int]
) -> list[int]:
    """The nodes for the values of the unknowns at which the residuals are 0."""
    inside = set(unknowns)
    for node in graph.between_hits(residuals):
        if graph.nodes[node].op is not ops.HOLD and not inside.isdisjoint(
            graph.nodes[node].operands
        ):
            inside.add(node)
    needed = [*residuals, *(each for node in sorted(inside) for each in graph.nodes[node].operands)]
    given = [n for n in dict.fromkeys(needed) if n not in inside and graph.levels[n] == ops.VARYING]
    arguments = fresh_variables(graph, len(given))
    closed = graph.rewrite(
        residuals,
        dict(zip(given, arguments, strict=True)),
        lambda node, operands: operands[0] if graph.nodes[node].op is ops.SIGNAL else None,
        inside.__contains__,
    )
    zero, rows = graph.constant(0), jacobian(graph, closed, unknowns)
    matrix = [[row.get(k, zero) for k in range(len(unknowns))] for row in rows]
    graph.loops.append(Loop(unknowns, arguments, closed, matrix, starts, blocks))
    graph.owner = blocks[0]
    return _results(graph, graph.node(ops.SOLVE, tuple(given), len(graph.loops) - 1), len(unknowns))


def fresh_variables(graph: Graph, count: int) -> list[int]:
    """Variables that nothing else uses."""
    return [graph.node(ops.LOOP_VARIABLE, (), len(graph.nodes)) for _ in range(count)]


@lru_cache(maxsize=2048)
def _varying(tangents: tuple[int, ...], zero: int) -> list[tuple[int, int]]:
    return [(k, tangent) for k, tangent in enumerate(tangents) if tangent != zero]


def _results(graph: Graph, node: int, count: int) -> list[int]:
    return [graph.node(ops.RESULT, (node,), k) for k in range(count)]


class ChainRule:
    """What a derivative rule is given: the node `y`, and its operands' derivatives.

    `filled` is the `tangents` with 0 for None. `implicit` is as `_implicit` finds it.
    """

    graph: Graph
    tangents: list[Tangent]
    filled: tuple[int, ...]
    payload: Any

    def __init__(self, graph: Graph, y: int, tangents: list[Tangent], implicit: dict[int, int]):
        self.graph, self.y, self.tangents, self.implicit = graph, y, tangents, implicit
        self.op, self.operands, self.payload = graph.nodes[y]
        self.make: Callable[..., int] = graph.make
        self.filled = tuple(graph.constant(0) if each is None else each for each in tangents)

    def total(self, terms: Iterable[Tangent]) -> Tangent:
        """The sum of those that are there."""
        present = [term for term in terms if term is not None]
        return reduce(partial(self.make, ops.ADD), present) if present else None

    def sum_of_partials(self, partials: Iterable[Callable[..., int | float]]) -> Tangent:
        """Σ ∂y/∂operand · tangent. A partial derivative is made only if it is needed."""
        f, pairs = self.make, zip(partials, self.tangents, strict=True)
        return self.total(
            f(ops.MUL, slope(f, self.y, *self.operands), d) for slope, d in pairs if d is not None
        )

    def row_times_tangents(self) -> Tangent:
        """For `dot`. Where few elements of the pack vary, it reads only their parameters."""
        graph, row = self.graph, self.payload
        varying = _varying(graph.nodes[self.filled[0]].operands, graph.constant(0))
        if len(varying) > _MOST_READ_SINGLY:
            return graph.node(ops.DOT, self.filled, row)
        return self.total(
            self.make(ops.MUL, graph.node(ops.PARAMETER, (), row[k : k + 1]), d) for k, d in varying
        )

    def by_implicit_function(self) -> int:
        """The change in a loop's unknowns that keeps its residuals at 0: itself a linear loop."""
        graph, loop, zero = self.graph, self.graph.loops[self.payload], self.graph.constant(0)
        changes = fresh_variables(graph, len(loop.unknowns))
        variables = [*loop.unknowns, *loop.arguments]
        pairs = zip(variables, [*changes, *self.tangents], strict=True)
        rows = gradients(graph, loop.residuals, {v: {0: d} for v, d in pairs if d is not None})
        sums = [self.total([row.get(0), self.implicit.get(k)]) for k, row in enumerate(rows)]
        values = dict(zip(variables, [*_results(graph, self.y, len(changes)), *self.operands]))  # noqa: B905
        residuals = graph.rewrite([zero if each is None else each for each in sums], values)
        found = solution(graph, changes, residuals, [zero] * len(changes), loop.blocks)
        return graph.node(ops.PACK, tuple(found))

    def by_central_differences(self) -> int:
        """The change in the results of a call of Python, one-sided at its domain's edge."""
        if self.implicit:
            raise ModelError("an opaque block has no derivative with respect to its parameters")
        graph, f, operands, count = self.graph, self.make, self.operands, sum(self.payload.results)
        probe, centres = self.payload._replace(is_probe=True), _results(graph, self.y, count)
        terms: list[list[int]] = [[] for _ in range(count)]
        for place, tangent in enumerate(self.tangents):
            if tangent is None:
                continue
            step = f(ops.MUL, _NUDGE, f(ops.MAX, f(ops.ABS, operands[place]), 1e-3))
            sides = []
            for op in (ops.ADD, ops.SUB):
                nudged = (*operands[:place], f(op, operands[place], step), *operands[place + 1 :])
                sides.append(_results(graph, graph.node(ops.CALL, nudged, probe), count))
            for k, pair in enumerate(zip(*sides, strict=True)):
                known = [f(ops.EQ, side, side) for side in pair]
                ends = [f(ops.SELECT, *each, centres[k]) for each in zip(known, pair, strict=True)]
                slope = f(ops.DIV, f(ops.SUB, *ends), f(ops.MUL, step, f(ops.ADD, *known)))
                terms[k].append(f(ops.MUL, slope, tangent))
        return graph.node(ops.PACK, tuple(reduce(partial(f, ops.ADD), each) for each in terms))
