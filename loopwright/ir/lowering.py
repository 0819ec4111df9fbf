"""One node as statements."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from loopwright.ir.graph import COMPARISONS, Callback
from loopwright.ir.memory import SAME_INSTANT
from loopwright.ir.program import Array, Function, Term, apply, greatest, least, select, term
from loopwright.solvers.newton import Newton

if TYPE_CHECKING:
    from loopwright.ir.routines import Routines

IN_MEMORY = ("pack", "call", "solve")
"""The operations whose value is a run of elements. It is given by the first."""

_NEVER_NAN = ("parameter", "cell", *COMPARISONS)

FIRST_CALL_JOB = 1
_COST_OF_PYTHON = 10_000


class CallSite(NamedTuple):
    """A call of an opaque block: where in `scratch` its arguments are, with its results behind."""

    callback: Callback
    start: int


class Bisection(NamedTuple):
    """A search in one array. It moves `low` on by the count of elements not above the `key`."""

    function: Function
    key: Term
    low: Term
    size: Term


class Lowering:
    """Knows how each operation is computed."""

    def __init__(self, routines: Routines) -> None:
        self._routines, self._memory, self._graph = routines, routines.memory, routines.graph
        self._delayed = {each.key: k for k, each in enumerate(routines.system.delayed)}
        self._newtons: dict[int, Newton] = {}
        self._runs: dict[int, int] = {}
        self.bisections: dict[Array, Bisection] = {}
        self.calls: list[CallSite] = []
        """The host's jobs, from `FIRST_CALL_JOB` on."""

    def compute(self, code: Function, node: int, values: list[Term], within_step: bool) -> Term:
        """The node's value, given those of its operands."""
        op, operands, detail = self._graph.nodes[node]
        memory, system = self._memory, self._routines.system
        if not system.flows(node) and node in system.time_tests:
            instant_first = operands[0] == system.time_tests[node]
            return code.let(
                self._time_test(op, values[not instant_first], instant_first, within_step)
            )
        match op:
            case "hold" | "signal" | "anchor":
                return values[0]
            case "sign":
                return code.let(
                    select(values[0] > 0.0, 1.0, select(values[0] < 0.0, -1.0, values[0]))
                )
            case "min" | "max":
                return code.let(self._extreme(op, operands, values))
            case "dot":
                count = len(self._graph.nodes[operands[0]].operands)
                code.cost += count
                table, first = memory.table(detail)
                return code.let(Term("dot", table[first], values[0], count))
            case "gather":
                index = least(detail[1] - 1, greatest(0.0, values[0]))
                table, first = memory.table(detail[0])
                return code.let(table[index + first] + values[0] * 0.0)
            case "search":
                return self._search(code, values[0], *detail)
            case "result":
                array, first = values[0].parts
                memory.results[node] = array[first.parts[0] + detail]
                return code.let(memory.results[node])
            case "past" | "line":
                return self._from_the_past(code, node, values[0], within_step)
            case _ if op in IN_MEMORY:
                return self._in_memory(code, node, values)
            case _:
                return code.let(Term(op, *values))

    def _time_test(self, op: str, at: Term, instant_first: bool, within_step: bool) -> Term:
        """No step crosses a known jump, so all through a step time is on one side of it."""
        now = self._memory.now
        reached = now * (1 + SAME_INSTANT) >= at
        passed = reached if within_step else now * (1 - SAME_INSTANT) > at
        if op in ("eq", "ne"):
            return apply("ne" if op == "eq" else "eq", reached, passed)
        if instant_first:
            return passed if op == "lt" else reached
        return ~(reached if op == "lt" else passed)

    def _extreme(self, op: str, operands: tuple[int, ...], values: list[Term]) -> Term:
        """The least or greatest, which is NaN if either is."""
        for first, second in ((0, 1), (1, 0)):
            kind, _, detail = self._graph.nodes[operands[second]]
            if kind in _NEVER_NAN or (kind == "constant" and detail == detail):
                return apply(op, values[first], values[second])
        x, y = values
        return select(apply("ne", y, y), y, apply(op, x, y))

    def _bisection(self, table: Array) -> Bisection:
        """It takes the same number of rounds for any key, so lanes stay together."""
        program, name = self._routines.program, f"search_{table.name}"
        key, low, size = (program.scalar(f"{name}_{part}") for part in ("key", "low", "size"))
        code = program.function(name, shared=True)
        for _ in code.loop(64, usually=8):
            with code.when(size <= 1.0):
                code.escape()
            half = code.let(apply("floor", size * 0.5))
            code.store(low, select(table[low + half] <= key, low + half, low))
            code.store(size, size - half)
        code.store(low, low + (table[low] <= key))
        return Bisection(code, key, low, size)

    def _search(self, code: Function, x: Term, slot: int, count: int) -> Term:
        table, slot = self._memory.table(slot)
        if table not in self.bisections:
            self.bisections[table] = self._bisection(table)
        bisect, key, low, size = self.bisections[table]
        for element, value in ((key, x), (low, term(slot)), (size, term(count))):
            code.store(element, value)
        code.call(bisect)
        return code.let(select(apply("ne", x, x), x, low - slot))

    def _from_the_past(self, code: Function, node: int, operand: Term, within_step: bool) -> Term:
        memory, (op, _, detail) = self._memory, self._graph.nodes[node]
        if op == "line":
            value = code.let(memory.lines[operand + memory.line_starts[detail]])
        else:
            delay_buffer, time = (
                self._routines.delay_buffer,
                memory.stage_time if within_step else memory.now,
            )
            assert delay_buffer is not None
            value = delay_buffer.delayed(
                code, self._delayed[detail[:2]], detail[2], memory.now, time
            )
        memory.results[node] = memory.scratch[self._room(node, 1)]
        code.store(memory.results[node], value)
        return value

    def _in_memory(self, code: Function, node: int, values: list[Term]) -> Term:
        scratch, (op, _, detail) = self._memory.scratch, self._graph.nodes[node]
        if op == "solve":
            if detail not in self._newtons:
                self._newtons[detail] = Newton(self._routines, detail)
            newton = self._newtons[detail]
            for k, value in enumerate(values):
                code.store(newton.arguments[k], value)
            code.call(newton.solve)
            start = self._room(node, newton.unknowns.size)
            code.copy(scratch, newton.unknowns, start=start)
            return scratch[start]
        start = self._room(node, len(values) + (sum(detail.results) if op == "call" else 0))
        for place, value in enumerate(values, start):
            code.store(scratch[place], value)
        if op == "pack":
            return scratch[start]
        self.calls.append(CallSite(detail, start))
        code.host(FIRST_CALL_JOB + len(self.calls) - 1, _COST_OF_PYTHON)
        return scratch[start + len(values)]

    def _room(self, node: int, count: int) -> int:
        if node not in self._runs:
            self._runs[node] = self._memory.scratch.extend(count)
        return self._runs[node]
