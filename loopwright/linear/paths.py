"""The part of a system that lies between chosen inputs and outputs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from loopwright.errors import ModelError
from loopwright.ir import ops
from loopwright.ir.system import Clock, Delayed, System
from loopwright.linear.points import moving_states

_LONGEST_LINE = 500


def between(system: System, sources: Iterable[int], sinks: Iterable[int]) -> set[int]:
    """The nodes that a source reaches and that reach a sink, now or through a state or delay."""
    nodes = system.graph.nodes
    states = (*system.continuous, *system.discrete)
    later = {state.node: state.reset for state in states if state.reset is not None}
    later |= {state.node: state.change for state in moving_states(system)}
    delayed = {each.key: each.value for each in (*system.delayed, *system.lines)}
    feeds: dict[int, list[int]] = defaultdict(list)
    upstream = list(dict.fromkeys(sinks))
    seen = set(upstream)
    for node in upstream:
        op, needs, payload = nodes[node]
        if op in (ops.DELAYED, ops.DELAY_LINE):
            needs = (delayed[payload[:2]],)
        for need in (later[node],) if node in later else needs[:1] if op is ops.HOLD else needs:
            feeds[need].append(node)
            if need not in seen:
                seen.add(need)
                upstream.append(need)
    path = seen.intersection(sources)
    pending = list(path)
    while pending:
        fresh = set(feeds[pending.pop()]) - path
        path |= fresh
        pending += fresh
    return path


def clock_of(system: System, path: set[int]) -> Clock | None:
    """The one clock on a path, if any. It refuses several, and a delay line that is too long."""
    clocks: dict[Clock, int] = {}
    lengths = {line.key: line.line_length for line in system.lines}
    for node in sorted(path):
        op, _, payload = system.graph.nodes[node]
        if op is ops.HOLD:
            clocks.setdefault(system.clocks[payload], payload)
        elif op is ops.DELAY_LINE:
            require_short(system, payload.block, lengths[payload])
    if len(clocks) > 1:
        rates = ", and ".join(
            f"'{system.places[b].path}' has {clock}" for clock, b in clocks.items()
        )
        block, file = system.places[next(iter(clocks.values()))]
        message = f"a multirate diagram cannot be linearised: {rates}. Choose wires within one rate"
        raise ModelError(message, file=file, block=block, key="period")
    return next(iter(clocks), None)


def require_short(system: System, block: int, samples: float) -> None:
    """Refuse a delay that would take too many states."""
    if samples > _LONGEST_LINE * (1 + 1e-12):
        path, file = system.places[block]
        message = f"a linear model holds delays of up to {_LONGEST_LINE} samples, not {samples:g}"
        raise ModelError(message, file=file, block=path)


def dead_times(system: System, path: set[int]) -> dict[int, Delayed]:
    """The continuous delays on a path, by the node of what leaves each."""
    graph = system.graph
    leaving = (graph.node(ops.DELAYED, (d.lag,), ops.Past(*d.key)) for d in system.delayed)
    return {node: each for node, each in zip(leaving, system.delayed, strict=True) if node in path}
