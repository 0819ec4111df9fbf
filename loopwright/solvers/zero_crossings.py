"""The places where a system's equations switch, for a solver that locates them.

A switch follows the sign of a gauge, and the gauge's zeros are a crossing. Within a step each
switch keeps the side that it had at the start, so the equations stay smooth and the solver can
step past the crossing and then find where it crossed.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

from loopwright.ir.graph import COMPARISONS
from loopwright.ir.system import State, System

_JUMPING = ("sign", *COMPARISONS)
_BENDING = ("abs", "min", "max")


@dataclass
class ZeroCrossing:
    """Where `gauge` is 0."""

    function: int
    loose: int
    """Is 1 while the switches follow the gauge itself, and not a kept side."""
    side: int
    block: int
    jumps: bool = False
    """Whether something jumps here, and does not merely bend."""


class ZeroCrossings:
    """Rewrites nodes into the form that is evaluated within a step, and collects the crossings.

    That form reads the solver's cells `side`, `sliding` and `chatter` of each crossing, and `thaw`.
    """

    def __init__(self, system: System) -> None:
        self._system, self._graph = system, system.graph
        self.crossings: list[ZeroCrossing] = []
        self._by_pair: dict[tuple[int, int], int] = {}
        self._new: dict[int, int] = {}
        self._shaken: dict[int, int] = {}
        """For a node behind a jumping switch: the node that is not 0 while one slides or chatters.

        A switch on such a node cannot keep a side, since its gauge jumps within the step.
        """
        self._adding = True

    def locate(self, roots: Iterable[int]) -> list[int]:
        """The roots as a step sees them. Their switches become crossings."""
        return self._graph.rewrite(roots, self._new, self._rule, self._system.flows)

    def follow(self, roots: Iterable[int]) -> list[int]:
        """Like `locate`, but with no new crossing, so that looking changes no result."""
        self._adding = False
        return self.locate(roots)

    def limited(self, state: State) -> int:
        """A state's derivative, which is 0 while it pushes against a limit."""
        f, slope = self._graph.make, state.change
        self._graph.owner = self._graph.owners[state.node]
        for bound, outwards in ((state.lower, -1.0), (state.upper, 1.0)):
            if bound is not None and self._system.flows(state.node):
                there = f("le", *((bound, state.node) if outwards > 0 else (state.node, bound)))
                push = f("select", there, f("mul", state.change, outwards), -1.0)
                slope = f("select", f("lt", 0.0, push), 0.0, slope)
        return slope

    def _rule(self, node: int, operands: tuple[int, ...]) -> int:
        graph, (op, old, detail) = self._graph, self._graph.nodes[node]
        if op in _JUMPING or op in _BENDING:
            return self._switch(op, *operands)
        if op == "div" and (divisor := graph.nodes[graph.plain(old[1])]).op == "abs":
            # k·s/|s| jumps where |s| only bends.
            (gauge,) = divisor.operands
            if (factor := self._without(old[0], gauge)) is not None:
                return self._make("mul", factor, self._switch("sign", self._new.get(gauge, gauge)))
        if self._adding and op in ("floor", "ceil", "rint", "trunc", "fmod"):
            return self._staircase(op, old, operands)
        if self._adding and op == "search":
            return self._search(old[0], operands[0], detail)
        return self._made(graph.node(op, operands, detail), operands)

    def _without(self, product: int, factor: int, depth: int = 4) -> int | None:
        """What is left of a product, as a step sees it, without one factor. None if it has none."""
        graph = self._graph
        op, operands, _ = graph.nodes[graph.plain(product)]
        if graph.plain(product) == graph.plain(factor):
            return graph.constant(1)
        for k, part in enumerate(operands) if depth and op in ("mul", "neg") else ():
            if (rest := self._without(part, factor, depth - 1)) is not None:
                others = (self._new.get(each, each) for j, each in enumerate(operands) if j != k)
                return self._make(op, rest, *others)
        return None

    def _made(self, node: int, sources: Iterable[int]) -> int:
        marks = sorted({self._shaken[each] for each in sources if each in self._shaken})
        if marks and self._system.flows(node):
            self._shaken[node] = reduce(lambda a, b: self._graph.make("max", a, b), marks)
        return node

    def _make(self, op: str, *operands: int | float) -> int:
        return self._made(
            self._graph.make(op, *operands), (x for x in operands if isinstance(x, int))
        )

    def _switch(self, op: str, *operands: int) -> int:
        graph, f = self._graph, self._make
        a, b = (*operands, graph.constant(0))[:2]
        pair = graph.plain(a), graph.plain(b)
        turned = pair[::-1] in self._by_pair
        number = self._by_pair.get(pair[::-1] if turned else pair)
        if number is None:
            if not self._adding or pair[0] == pair[1] or not self._system.flows(f("sub", a, b)):
                return f(op, *operands)
            number = self._by_pair[pair] = self._add(f("sub", a, b))
        crossing = self.crossings[number]
        side = f("neg", crossing.side) if turned else crossing.side
        if op in _BENDING:
            low, high = (f("neg", a), a) if op == "abs" else (b, a) if op == "max" else (a, b)
            return f("select", f("lt", side, 0.0), low, f("select", side, high, f(op, *operands)))
        crossing.jumps |= self._adding
        result = side if op == "sign" else f(op, side, 0.0)
        cells = (graph.node("cell", (), (name, number)) for name in ("sliding", "chatter"))
        restless = graph.make("max", *cells)
        if crossing.function in self._shaken:
            restless = graph.make("max", restless, self._shaken[crossing.function])
        self._shaken[result] = restless
        return result

    def _add(self, gauge: int) -> int:
        graph, number = self._graph, len(self.crossings)
        side, sliding, chatter = (
            graph.node("cell", (), (n, number)) for n in ("side", "sliding", "chatter")
        )
        loose = graph.make("max", graph.node("cell", (), ("thaw", 0)), chatter)
        if gauge in self._shaken:
            loose = graph.make("max", loose, self._shaken[gauge])
        loose = graph.make("select", sliding, 0.0, loose)
        side = self._make("select", loose, self._make("sign", gauge), side)
        self.crossings.append(ZeroCrossing(gauge, loose, side, graph.owner))
        return number

    def _fence(self, x: int, low: int, high: int) -> int:
        """1 while x is between the two. The step ends when it leaves."""
        inside = self._make("mul", self._make("sub", x, low), self._make("sub", high, x))
        fence = self.crossings[self._add(inside)]
        return self._make("lt", 0.0, fence.side)

    def _staircase(self, op: str, old: tuple[int, ...], operands: tuple[int, ...]) -> int:
        """Near its nearest edge, a staircase is one comparison. A fence keeps the step near."""
        f = self._make
        x, start = (f("div", *each) if op == "fmod" else each[0] for each in (operands, old))
        half = 0.5 if op == "rint" else 0.0
        edge = f("add", f("anchor", f("rint", f("sub", start, half))), half)
        near = self._fence(x, f("sub", edge, 0.75), f("add", edge, 0.75))
        below, above = self._switch("lt", x, edge), self._switch("lt", edge, x)
        down, up = f("sub", edge, below), f("add", edge, above)
        if op == "rint":
            local = f("rint", f("add", edge, f("mul", f("sub", above, below), 0.25)))
        else:
            towards_zero = f("select", f("lt", 0.0, edge), down, f("select", edge, up, 0.0))
            local = {"floor": down, "ceil": up}.get(op, towards_zero)
        whole = f("select", near, local, f("trunc" if op == "fmod" else op, x))
        return f("sub", operands[0], f("mul", whole, operands[1])) if op == "fmod" else whole

    def _search(self, start: int, x: int, table: tuple[int, int]) -> int:
        graph, f = self._graph, self._make

        def entry(index: int, shift: float = 0.0) -> int:
            return graph.node("gather", (f("add", index, shift),), table)

        above = graph.node("search", (start,), table)
        lower_is_nearer = f(
            "lt", f("add", start, start), f("add", entry(above, -1.0), entry(above))
        )
        nearest = f(
            "anchor", f("max", f("min", f("sub", above, lower_is_nearer), table[1] - 1.0), 0.0)
        )
        edge, ends = entry(nearest), []
        for way in (-1.0, 1.0):
            gap = f("sub", entry(nearest, way), edge)
            ends.append(f("select", gap, f("add", edge, f("mul", gap, 0.75)), way * 1e100))
        local = f("add", nearest, self._switch("le", edge, x))
        return f(
            "select",
            self._fence(x, *ends),
            local,
            self._made(graph.node("search", (x,), table), [x]),
        )
