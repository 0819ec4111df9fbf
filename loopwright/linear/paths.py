"""The part of a system that lies between chosen inputs and outputs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from loopwright.errors import ModelError
from loopwright.ir import ops
from loopwright.ir.system import Clock, System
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
    """The one clock on a path, if any. It refuses a path with no linear model of finite order."""
    clocks: dict[Clock, int] = {}
    lengths = {line.key: line.line_length for line in system.lines}
    for node in sorted(path):
        op, _, payload = system.graph.nodes[node]
        if op is ops.HOLD:
            clocks.setdefault(system.clocks[payload], payload)
        elif op is ops.DELAYED or (op is ops.DELAY_LINE and lengths[payload] > _LONGEST_LINE):
            block, file = system.places[payload.block]
            reason = (
                "a dead time has no linear model of finite order; put a Padé approximation in its "
                "place as a TransferFunction, or use a SampleDelay"
                if op is ops.DELAYED
                else f"a linear model holds delays of up to {_LONGEST_LINE} samples"
            )
            raise ModelError(reason, file=file, block=block)
    if len(clocks) > 1:
        rates = ", and ".join(
            f"'{system.places[b].path}' has {clock}" for clock, b in clocks.items()
        )
        block, file = system.places[next(iter(clocks.values()))]
        message = f"a multirate diagram cannot be linearised: {rates}. Choose wires within one rate"
        raise ModelError(message, file=file, block=block, key="period")
    return next(iter(clocks), None)
