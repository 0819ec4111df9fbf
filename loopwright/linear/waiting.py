"""What blocks only wait for: a Delay's first output, and the time that a rate limit allows.

Neither is dynamics. At an equilibrium the waiting is over, and a small change passes a Delay, or a
rate limit that is not in force, whatever the time of the point.
"""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping

from loopwright.compiler.pipeline import Analysed
from loopwright.ir import ops
from loopwright.ir.system import State, System
from loopwright.linear.residuals import unchecked

_LONG_AFTER = 1e100
"""A timer's value at which it limits nothing."""


def gates(system: System) -> dict[int, int]:
    """The selections that give a delayed signal only after its dead time, with that signal."""
    graph, found = system.graph, dict[int, int]()
    for node, (op, operands, _) in enumerate(graph.nodes if system.delayed else ()):
        if op is ops.SELECT and graph.levels[operands[2]] != ops.VARYING:
            past = found.get(operands[1], operands[1])
            kind, lag, key = graph.nodes[past]
            if kind is ops.DELAYED and not key.order:
                tested = graph.cone(operands[:1])
                if lag[0] in tested and graph.node(ops.TIME) in tested and past not in tested:
                    found[node] = past
    return found


def timers(system: System) -> list[State]:
    """The states by which a block measures the time since its last event or sample hit."""
    graph = system.graph
    stamped = {
        graph.plain(state.reset)
        for state in system.continuous
        if state.reset is not None and graph.number(state.change) == 0
    }

    def is_period(state: State) -> bool:
        """Whether the update is the block's own period, broadcast by adding zeros."""
        op, operands, _ = graph.nodes[state.change]
        node = graph.plain(operands[0] if op is ops.HOLD else state.change)
        op, operands, _ = graph.nodes[node]
        terms = [n for n in (operands if op is ops.ADD else [node]) if graph.number(n) != 0]
        own = ops.PERIOD, (), graph.nodes[state.node].payload.block
        return [graph.nodes[term] for term in terms] == [own]

    return [
        *(s for s in system.continuous if s.node in stamped and graph.number(s.change) == 1),
        *filter(is_period, system.discrete),
    ]


def waited_out(system: System, known: Mapping[int, int]) -> dict[int, int]:
    """Replacements for an equilibrium, given those of the delayed signals."""
    found = {gate: known[past] for gate, past in gates(system).items() if past in known}
    return found | {timer.node: system.graph.constant(_LONG_AFTER) for timer in timers(system)}


def passing(
    analysed: Analysed, system: System, standing: Mapping[int, int], variables: Mapping[int, int]
) -> dict[int, int]:
    """Replacements that change no value at a point of a run, and let small changes through.

    `standing` gives every leaf's value at the point.
    """
    graph, found, now = system.graph, dict[int, int](), dict(standing)
    f, known = graph.make, ChainMap(found, dict(variables))
    for gate, past in gates(system).items():
        if past in variables:
            test, late, early = graph.nodes[gate].operands
            moved = f(ops.ADD, early, f(ops.SUB, variables[past], standing[past]))
            (over,) = unchecked(graph, [test], now, held=False)
            found[gate] = f(ops.SELECT, over, known[late], moved)
    stepped = {state.node for state in system.discrete}
    for timer in timers(system):
        if timer.node in standing:
            block = graph.nodes[timer.node].payload.block
            equations = analysed.linked.equations[block]
            assert equations is not None
            timed = [n for port in equations.outputs for n in port if timer.node in graph.cone([n])]
            # A sampled block's first hit allows no time, and each later one a period.
            later = graph.constant(_LONG_AFTER)
            if timer.node in stepped:
                later = graph.node(ops.PERIOD, (), block)
            found[timer.node] = later
            before = unchecked(graph, timed, now, held=False)
            after = unchecked(graph, timed, {**standing, timer.node: later}, held=False)
            for a, b in zip(before, after, strict=True):
                same = f(ops.LE, f(ops.ABS, f(ops.SUB, a, b)), f(ops.MUL, f(ops.ABS, a), 1e-12))
                found[timer.node] = f(ops.SELECT, same, found[timer.node], standing[timer.node])
    return found
