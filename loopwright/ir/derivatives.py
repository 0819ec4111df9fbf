"""Exact derivatives of the graph, as more nodes of the graph."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import reduce
from typing import TypeVar

from loopwright.ir.graph import VARYING, Graph, Loop

Key = TypeVar("Key", bound=Hashable)
Tangent = int | None
"""A node, or None for a derivative that is 0 everywhere."""

_FLAT = ("sign", "floor", "ceil", "rint", "trunc", "lt", "le", "eq", "ne", "gather", "search")
_CLOSED = ("hold", "anchor", "past", "line", *_FLAT)
_NUDGE = 2.0**-20
"""The relative step of the central differences by which a call of Python is differentiated."""

_Make = Callable[..., int]
# The derivative of y = op(x), given a maker of nodes.
_SLOPES: dict[str, Callable[[_Make, int, int], int]] = {
    "abs": lambda f, x, y: f("sign", x),
    "sqrt": lambda f, x, y: f("div", 0.5, y),
    "cbrt": lambda f, x, y: f("div", 1 / 3, f("mul", y, y)),
    "exp": lambda f, x, y: y,
    "expm1": lambda f, x, y: f("add", y, 1.0),
    "log": lambda f, x, y: f("div", 1.0, x),
    "log1p": lambda f, x, y: f("div", 1.0, f("add", x, 1.0)),
    "log2": lambda f, x, y: f("div", 1 / math.log(2), x),
    "log10": lambda f, x, y: f("div", 1 / math.log(10), x),
    "sin": lambda f, x, y: f("cos", x),
    "cos": lambda f, x, y: f("neg", f("sin", x)),
    "tan": lambda f, x, y: f("add", 1.0, f("mul", y, y)),
    "asin": lambda f, x, y: f("div", 1.0, f("cos", y)),
    "acos": lambda f, x, y: f("div", -1.0, f("sin", y)),
    "atan": lambda f, x, y: f("div", 1.0, f("add", 1.0, f("mul", x, x))),
    "sinh": lambda f, x, y: f("cosh", x),
    "cosh": lambda f, x, y: f("sinh", x),
    "tanh": lambda f, x, y: f("sub", 1.0, f("mul", y, y)),
    "asinh": lambda f, x, y: f("div", 1.0, f("cosh", y)),
    "acosh": lambda f, x, y: f("div", 1.0, f("sinh", y)),
    "atanh": lambda f, x, y: f("div", 1.0, f("sub", 1.0, f("mul", x, x))),
}


def gradients(
    graph: Graph, roots: Sequence[int], seeds: Callable[[int], Mapping[Key, int] | None]
) -> list[Mapping[Key, int]]:
    """Each root's derivatives, by variable. Those that are 0 everywhere are left out.

    `seeds` gives a node's own derivatives, or None for a node whose operands decide them. A hold
    does not vary, and a switch has the slope of the side that it is on.
    """

    def enters(node: int) -> bool:
        return seeds(node) is None and graph.nodes[node].op not in _CLOSED

    found: dict[int, Mapping[Key, int]] = {}
    for node in graph.cone(roots, enters):
        if not enters(node):
            found[node] = seeds(node) or {}
            continue
        graph.owner = graph.owners[node]
        parts = [found[operand] for operand in graph.nodes[node].operands]
        keys = dict.fromkeys(key for part in parts for key in part)
        tangents = {key: _tangent(graph, node, [part.get(key) for part in parts]) for key in keys}
        found[node] = {key: tangent for key, tangent in tangents.items() if tangent is not None}
    return [found[root] for root in roots]


def jacobian(
    graph: Graph, roots: Sequence[int], variables: Sequence[int]
) -> list[Mapping[int, int]]:
    """For each root, its derivatives by the number of the variable."""
    seeds = {node: {k: graph.constant(1)} for k, node in enumerate(variables)}
    return gradients(graph, roots, seeds.get)


def time_derivatives(graph: Graph, roots: Sequence[int], slopes: Mapping[int, int]) -> list[int]:
    """The roots' derivatives in time, given that of each state."""

    def seeds(node: int) -> dict[str, int] | None:
        op, operands, detail = graph.nodes[node]
        if op == "past":
            return {"t": graph.node(op, operands, (*detail[:2], detail[2] + 1))}
        return (
            {"t": graph.constant(1)}
            if op == "time"
            else {"t": slopes[node]}
            if node in slopes
            else None
        )

    return [each.get("t", graph.constant(0)) for each in gradients(graph, roots, seeds)]


def solution(
    graph: Graph, unknowns: list[int], residuals: list[int], starts: list[int], blocks: list[int]
) -> list[int]:
    """The nodes for the values of the `local` unknowns at which the residuals are 0."""
    inside = set(unknowns)
    cone = graph.cone(residuals, lambda node: graph.nodes[node].op != "hold")
    for node in cone:
        if graph.nodes[node].op != "hold" and not inside.isdisjoint(graph.nodes[node].operands):
            inside.add(node)
    needed = [*residuals, *(each for node in sorted(inside) for each in graph.nodes[node].operands)]
    given = [n for n in dict.fromkeys(needed) if n not in inside and graph.levels[n] == VARYING]
    arguments = fresh_locals(graph, len(given))
    closed = graph.rewrite(
        residuals,
        dict(zip(given, arguments, strict=True)),
        lambda node, operands: operands[0] if graph.nodes[node].op == "signal" else None,
        inside.__contains__,
    )
    zero, rows = graph.constant(0), jacobian(graph, closed, unknowns)
    matrix = [[row.get(k, zero) for k in range(len(unknowns))] for row in rows]
    graph.loops.append(Loop(unknowns, arguments, closed, matrix, starts, blocks))
    graph.owner = blocks[0]
    return _results(graph, graph.node("solve", tuple(given), len(graph.loops) - 1), len(unknowns))


def fresh_locals(graph: Graph, count: int) -> list[int]:
    """Variables that nothing else uses."""
    return [graph.node("local", (), len(graph.nodes)) for _ in range(count)]


def _results(graph: Graph, node: int, count: int) -> list[int]:
    return [graph.node("result", (node,), k) for k in range(count)]


def _total(graph: Graph, terms: Iterable[Tangent]) -> Tangent:
    present = [term for term in terms if term is not None]
    return reduce(lambda a, b: graph.make("add", a, b), present) if present else None


def _tangent(graph: Graph, y: int, tangents: list[Tangent]) -> Tangent:
    op, operands, detail = graph.nodes[y]
    f = graph.make
    filled = tuple(graph.constant(0) if each is None else each for each in tangents)

    def scaled(*partials: Callable[[], int]) -> Tangent:
        pairs = zip(partials, tangents, strict=True)
        return _total(graph, (f("mul", p(), d) for p, d in pairs if d is not None))

    if op in _SLOPES:
        return scaled(lambda: _SLOPES[op](f, operands[0], y))
    a, b = operands[0], operands[-1]
    match op:
        case "signal":
            return tangents[0]
        case "add":
            return _total(graph, tangents)
        case "sub" | "neg" | "pack" | "dot":
            return graph.node(op, filled, detail)
        case "result":
            derived = graph.nodes[filled[0]]
            return derived.operands[detail] if derived.op == "pack" else None
        case "mul":
            return scaled(lambda: b, lambda: a)
        case "div":
            return scaled(lambda: f("div", 1.0, b), lambda: f("neg", f("div", y, b)))
        case "fmod":
            return scaled(lambda: graph.constant(1), lambda: f("neg", f("trunc", f("div", a, b))))
        case "hypot":
            return scaled(lambda: f("div", a, y), lambda: f("div", b, y))
        case "atan2":
            square = f("add", f("mul", a, a), f("mul", b, b))
            return scaled(lambda: f("div", b, square), lambda: f("neg", f("div", a, square)))
        case "pow":
            return scaled(
                lambda: f("mul", b, f("pow", a, f("sub", b, 1.0))), lambda: f("mul", y, f("log", a))
            )
        case "select":
            return None if tangents[1:] == [None, None] else f("select", a, *filled[1:])
        case "min" | "max":
            return f("select", f("le", a, b) if op == "min" else f("le", b, a), *filled)
        case "solve":
            return graph.node("pack", tuple(_of_solution(graph, y, tangents)))
        case _:
            return graph.node("pack", tuple(_of_call(graph, y, tangents)))


def _of_solution(graph: Graph, node: int, tangents: list[Tangent]) -> list[int]:
    """The change in the unknowns that keeps the residuals at 0: itself a loop, but a linear one."""
    _, given, number = graph.nodes[node]
    loop, zero = graph.loops[number], graph.constant(0)
    changes = fresh_locals(graph, len(loop.unknowns))
    variables = [*loop.unknowns, *loop.arguments]
    seeds = {
        v: {0: d} for v, d in zip(variables, [*changes, *tangents], strict=True) if d is not None
    }
    moved = [each.get(0, zero) for each in gradients(graph, loop.residuals, seeds.get)]
    values = [*_results(graph, node, len(changes)), *given]
    residuals = graph.rewrite(moved, dict(zip(variables, values, strict=True)))
    return solution(graph, changes, residuals, [zero] * len(changes), loop.blocks)


def _of_call(graph: Graph, node: int, tangents: list[Tangent]) -> list[int]:
    _, operands, callback = graph.nodes[node]
    f, count = graph.make, sum(callback.results)
    terms: list[list[int]] = [[] for _ in range(count)]
    for place, tangent in enumerate(tangents):
        if tangent is None:
            continue
        step = f("mul", _NUDGE, f("max", f("abs", operands[place]), 1e-3))
        sides = []
        for op in ("add", "sub"):
            nudged = (*operands[:place], f(op, operands[place], step), *operands[place + 1 :])
            sides.append(_results(graph, graph.node("call", nudged, callback), count))
        for k, pair in enumerate(zip(*sides, strict=True)):
            terms[k].append(f("mul", f("div", f("sub", *pair), f("add", step, step)), tangent))
    return [reduce(lambda a, b: f("add", a, b), each) for each in terms]
