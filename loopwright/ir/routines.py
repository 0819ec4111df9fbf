"""Parts of the graph as straight-line functions.

What follows from parameters alone is left to one routine that runs when they change. A long
routine is cut into pieces, because code generators take more than linear time on one long block.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import reduce

from loopwright.ir import ops
from loopwright.ir.lowering import Lowering
from loopwright.ir.memory import Memory
from loopwright.ir.program import Array, Function, Program, Term, term
from loopwright.ir.system import System

PIECE = 150

Target = tuple[Term, int]
"""An element, and the node to write to it."""


class Routines:
    """Writes the functions that evaluate a system's nodes."""

    def __init__(
        self, program: Program, system: System, memory: Memory, piece: int | None = None
    ) -> None:
        self.piece = piece or PIECE
        self.program = program
        self.system = system
        self.memory = memory
        self.graph = system.graph
        self.derived: dict[int, Term] = {}
        self.steady: dict[int, Term] = {}
        self.cells: dict[str, Array] = {}
        self.lowering = Lowering(self)
        self.fixed_signals: set[int] = set()
        """The signals in use that do not vary. They are checked when the parameters change."""

    def write(
        self,
        name: str,
        targets: Sequence[Target],
        *,
        sampled: Collection[int] = (),
        within_step: bool = False,
    ) -> Function:
        """A function that stores each target, and notes in `fault` a signal that is not finite.

        The holds that are being `sampled` take their new values; any other is read from memory.
        `within_step` evaluates at the solver's stage, where a known jump looks as it did when the
        step began.
        """
        nodes, levels = self.graph.nodes, self.graph.levels

        def computes(node: int) -> bool:
            op = nodes[node].op
            if op is ops.HOLD:
                return node in sampled
            if within_step and node in self.steady:
                return False
            return levels[node] == ops.VARYING and op.arity != 0

        roots = [node for _, node in targets]
        cone = self.graph.cone(roots, computes)
        order = [node for node in cone if computes(node)]
        return _Writer(self, within_step).write(name, order, targets)

    def write_steady(self, name: str, roots: Iterable[int]) -> Function:
        """A function for the parts of the roots that stay the same all through a step.

        It is called with the stage at the step's start. Routines that are written `within_step`
        after it read those parts from memory.
        """
        graph, flows, steady = self.graph, self.system.flows, set[int]()
        for node in graph.cone(
            roots, lambda node: graph.nodes[node].op not in (ops.HOLD, ops.ANCHOR)
        ):
            if graph.nodes[node].op is ops.ANCHOR:
                steady.add(node)
            elif flows(node):
                steady.update(each for each in graph.nodes[node].operands if not flows(each))
        homes = {
            node: self.memory.steady[self.memory.steady.extend()]
            for node in sorted(steady)
            if graph.levels[node] == ops.VARYING
            and (op := graph.nodes[node].op).arity != 0
            and not (op is ops.HOLD or op.several)
        }
        function = self.write(
            name, [(home, node) for node, home in homes.items()], within_step=True
        )
        self.steady |= homes
        return function

    def write_prepare(self, name: str, targets: Sequence[Target]) -> Function:
        """The function for targets that follow from parameters, and for all `fixed` so far."""
        nodes, levels, known = self.graph.nodes, self.graph.levels, self.memory.known
        targets = [*targets, *((home, node) for node, home in self.derived.items())]
        cone = self.graph.cone((node for _, node in targets), lambda node: node not in known)
        order = [
            node
            for node in cone
            if levels[node] > ops.LITERAL and nodes[node].op.arity != 0 and node not in known
        ]
        self.fixed_signals = {node for node in order if nodes[node].op is ops.SIGNAL}
        return _Writer(self, False).write(name, order, targets)

    def fixed(self, node: int) -> Term:
        """The value of a node that does not change during a run."""
        op, _, payload = self.graph.nodes[node]
        if op is ops.CONSTANT:
            return term(payload)
        if node in self.memory.known:
            return term(self.memory.known[node])
        if op is ops.PARAMETER:
            return self.memory.number(payload.start)
        if op is ops.PERIOD:
            return term(float(self.system.clocks[payload].period))
        if node not in self.derived:
            self.derived[node] = self.memory.derived[self.memory.derived.extend()]
        return self.derived[node]

    def in_sequence(self, name: str, calls: Sequence[tuple[Term | None, Function]]) -> Function:
        """A function that calls others in turn, each under its condition if it has one."""
        if len(calls) > PIECE:
            starts = range(0, len(calls), PIECE)
            parts = [self.in_sequence(f"{name}_part{k}", calls[k : k + PIECE]) for k in starts]
            return self.in_sequence(name + "_parts", [(None, part) for part in parts])
        code = self.program.function(name)
        for condition, function in calls:
            if condition is None:
                code.call(function)
            else:
                with code.when(condition):
                    code.call(function)
        return code


class _Writer:
    """Writes one routine."""

    def __init__(self, routines: Routines, within_step: bool) -> None:
        self._routines = routines
        self._memory = routines.memory
        self._graph = routines.graph
        self._within_step = within_step
        self._local: dict[int, Term] = {}
        self._spilled: dict[int, Term] = {}

    def write(self, name: str, order: list[int], targets: Sequence[Target]) -> Function:
        graph, memory, piece = self._graph, self._memory, self._routines.piece
        stores: dict[int, list[Term]] = defaultdict(list)
        for element, node in targets:
            stores[node].append(element)
        # A value with very many targets is copied to most of them in pieces of their own.
        copies = [(element, each[0]) for each in stores.values() for element in each[piece:]]
        checked = self._to_check(order)
        computed = set(order)
        steps = order + sorted(stores.keys() - computed)
        piece_of = {node: place // piece for place, node in enumerate(steps)}
        needed_later = {
            operand
            for node in order
            for operand in graph.nodes[node].operands
            if operand in computed and piece_of[operand] != piece_of[node]
        }
        pieces = []
        for start in range(0, len(steps), piece):
            code = self._routines.program.function(f"{name}_{start // piece}")
            pieces.append(code)
            self._local, residues = {}, []
            for node in steps[start : start + piece]:
                if node in computed:
                    values = [self._value(each) for each in self._operands(node)]
                    self._local[node] = self._routines.lowering.compute(
                        code, node, values, self._within_step
                    )
                value = self._value(node)
                if value.op is ops.LOCAL:
                    code.nodes.setdefault(value.parts[0], node)
                if graph.nodes[node].op.several:
                    self._spilled[node] = value
                elif node in needed_later:
                    self._spilled[node] = memory.scratch[memory.scratch.extend()]
                    code.store(self._spilled[node], value)
                for element in stores.get(node, [])[:piece]:
                    code.store(element, value)
                if node in checked and memory.watches_each:
                    memory.watch(code, value)
                elif node in checked:
                    residues.append(code.let(value * 0.0))
            if residues:
                total = reduce(lambda left, right: code.let(left + right), residues)
                code.store(memory.fault, memory.fault + total)
        for start in range(0, len(copies), piece):
            pieces.append(self._routines.program.function(f"{name}_{len(pieces)}"))
            for element, source in copies[start : start + piece]:
                pieces[-1].store(element, source)
        return self._routines.in_sequence(name, [(None, each) for each in pieces])

    def _to_check(self, order: list[int]) -> set[int]:
        """The signals whose NaN or infinity would not show in another that is checked."""
        checked, shown = set[int](), set[int]()
        for node in reversed(order):
            op, operands, _ = self._graph.nodes[node]
            if op is ops.SIGNAL and node not in shown:
                checked.add(node)
            if node in checked or node in shown:
                shown.update(operands[: op.contagious])
        return checked

    def _value(self, node: int) -> Term:
        if node in self._local:
            return self._local[node]
        if node in self._spilled:
            return self._spilled[node]
        memory = self._memory
        if self._graph.levels[node] < ops.VARYING:
            return self._routines.fixed(node)
        if self._within_step and node in self._routines.steady:
            return self._routines.steady[node]
        if node in memory.state_index:
            states = memory.stage_state if self._within_step else memory.state
            return states[memory.state_index[node]]
        if self._graph.nodes[node].op is ops.TIME:
            return memory.stage_time if self._within_step else memory.now
        if self._graph.nodes[node].op is ops.CELL:
            name, index = self._graph.nodes[node].payload
            return self._routines.cells[name][index]
        return memory.homes[node]

    def _operands(self, node: int) -> tuple[int, ...]:
        op, operands, _ = self._graph.nodes[node]
        return operands[:1] if op is ops.HOLD else operands
