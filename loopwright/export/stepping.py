"""The simulator's instants and steps, driven from outside one call at a time.

The entry points are `tune` after a change of parameters, `start`, `instant` for the outputs,
`advance` to commit that instant and go on, and `look` for outputs that commit nothing.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction

from loopwright.compiler.bind import Clock
from loopwright.errors import ModelError
from loopwright.export.storage import Storage
from loopwright.export.tunables import as_assumed
from loopwright.export.unit import Unit
from loopwright.ir.graph import COMPARISONS
from loopwright.ir.memory import FIRST_BLOCK_CLOCK, SAME_INSTANT
from loopwright.ir.passes import reachable
from loopwright.ir.program import (
    Array,
    Function,
    Program,
    Store,
    Term,
    apply,
    least,
    select,
    term,
)
from loopwright.ir.routines import Routines
from loopwright.schedule.sample_hits import SampleHits
from loopwright.solvers.delay_buffer import SPARE_SEGMENTS
from loopwright.solvers.fixed_step import write_fixed_step
from loopwright.solvers.tableaux import TABLEAUX

_LONGEST_COUNTDOWN = 2**31 - 1
_MOST_SEGMENTS_AT_FIRST, _MOST_BYTES_OF_PAST = 10_000, 10**9


class Outcome(IntEnum):
    """What an exported function returns."""

    OK = 0
    STOPPED = 1
    BAD_INPUT = 2
    BAD_PARAMETER = 3
    NOT_FINITE = 4
    ASSERTION = 5
    NO_ROOM = 6


MEANINGS = {
    Outcome.OK: "All is well.",
    Outcome.STOPPED: "A block has ended the run in good order.",
    Outcome.BAD_INPUT: "An input is NaN or infinite. Nothing has changed.",
    Outcome.BAD_PARAMETER: "Out of range, or in need of other code. Nothing has changed.",
    Outcome.NOT_FINITE: "A signal became NaN or infinite, or events never settled.",
    Outcome.ASSERTION: "A block's condition for failure was met.",
    Outcome.NO_ROOM: "A delay is too long for the room that its past was given.",
}


@dataclass
class Stepping:
    """A program with its entry points, and what the printer must know of its arrays."""

    routines: Routines
    storage: Storage
    entries: dict[str, Function]
    followers: dict[str, Array]
    countdowns: dict[int, Array]
    truths: list[Array]
    read_outside: list[Array]


def write_stepping(unit: Unit, any_step: bool) -> Stepping:
    """With `any_step`, `advance` goes to the time in `target`, and else on by the unit's period."""
    return _Writer(unit, any_step).stepping


class _OnAnyGrid(SampleHits):
    """Clocks tick as in the simulator, with their periods as literals."""

    def __init__(self, routines: Routines, unit: Unit) -> None:
        self._clocks = unit.clocks
        super().__init__(routines, [])

    def start_clocks(self, code: Function) -> None:
        for number, clock in self._clocks.items():
            code.store(self._memory.next_hit[number], float(clock.offset))

    def _find_due(self, code: Function) -> None:
        horizon = code.let(self._memory.now * (1 + SAME_INSTANT))
        for number in self._clocks:
            code.store(self._memory.due[number], self._memory.next_hit[number] <= horizon)

    def _move_clocks(self, code: Function) -> None:
        memory = self._memory
        for number, clock in self._clocks.items():
            with code.when(memory.due[number]):
                code.store(memory.ticks[number], memory.ticks[number] + 1.0)
                code.store(memory.next_hit[number], _time_of(memory.ticks[number], clock))

    def _find_soonest_tick(self, code: Function, first: int) -> None:
        ticks = [self._memory.next_hit[number] for number in self._clocks]
        code.store(self._memory.next_instant, least(*ticks) if ticks else math.inf)


class _OnOneGrid(SampleHits):
    """Where every tick falls on a call, a clock is a count of the calls until its next tick."""

    def __init__(self, routines: Routines, unit: Unit) -> None:
        self._counts = {
            number: (int(clock.period / unit.period), int(clock.offset / unit.period))
            for number, clock in enumerate(unit.system.distinct_clocks, FIRST_BLOCK_CLOCK)
            if clock != Clock(unit.period)
        }
        self.waits = {k: routines.program.array("countdown", 1) for k in self._counts}
        super().__init__(routines, [])

    def start_clocks(self, code: Function) -> None:
        for number, (_, first) in self._counts.items():
            code.store(self.waits[number][0], first)

    def _find_due(self, code: Function) -> None:
        pass

    def _is_due(self, clock: int) -> Term:
        return ~self.waits[clock][0] if clock in self.waits else term(1.0)

    def _move_clocks(self, code: Function) -> None:
        for number, (every, _) in self._counts.items():
            wait = self.waits[number][0]
            code.store(wait, select(self._is_due(number), every - 1, wait - 1.0))


class _Writer:
    def __init__(self, unit: Unit, any_step: bool) -> None:
        self._unit, self._program = unit, Program()
        self._memory = memory = Storage(self._program, unit)
        self._routines = routines = Routines(self._program, unit.system, memory, sys.maxsize)
        self._entries: dict[str, Function] = {}
        followers = {
            p.name: Array(p.name, len(p.nodes)) for p in unit.tunables.parameters if p.nodes
        }
        valid = self._program.array("valid", 1)
        tune = self._entry("tune")
        self._write_binding(tune, valid[0], followers if any_step else {})
        longest = max(map(max, unit.clocks.values()), default=0) / unit.period
        self._even = unit.is_even and not any_step and longest <= _LONGEST_COUNTDOWN
        self._instants = instants = (_OnOneGrid if self._even else _OnAnyGrid)(routines, unit)
        self._write_instant(self._entry("instant"))
        self._write_advance(self._entry("advance"), any_step)
        if any_step:
            self._write_look(self._entry("look"))
        initialise, prepare = instants.write_start_and_prepare()
        if routines.delay_buffer is not None:
            routines.delay_buffer.lay_out(
                tune, self._segments(routines.delay_buffer.stride, any_step)
            )
        tune.call(prepare)
        self._leave_if(tune, memory.fault, Outcome.BAD_PARAMETER)
        start = self._entry("start")
        start.call(initialise)
        instants.start_clocks(start)
        if routines.delay_buffer is not None:
            self._leave_if(
                tune, routines.delay_buffer.has_forgotten(memory.now), Outcome.BAD_PARAMETER
            )
        waits = instants.waits if isinstance(instants, _OnOneGrid) else {}
        truths = [valid, memory.due, memory.fault.parts[0]]
        self.stepping = Stepping(
            routines,
            memory,
            self._entries,
            followers,
            waits,
            truths,
            [memory.now.parts[0]] * any_step,
        )

    def _entry(self, name: str) -> Function:
        self._entries[name] = self._program.function(name, exported=True)
        return self._entries[name]

    def _write_binding(self, code: Function, valid: Term, followers: dict[str, Array]) -> None:
        tunables, graph = self._unit.tunables, self._routines.graph
        targets = self._memory.bindings()
        for each in tunables.parameters:
            if each.name in followers:
                targets += [(followers[each.name][k], node) for k, node in enumerate(each.nodes)]
        branches = [
            as_assumed(graph, node, outcome)
            for node, outcome in self._unit.system.assumed.items()
            if graph.nodes[node].op in COMPARISONS and node not in self._memory.known
        ]
        code.store(valid, 1.0)
        code.call(self._routines.write_prepare("bind", targets))
        for name, truths in (("check", tunables.conditions), ("check_branches", branches)):
            check = self._routines.write_prepare(name, [(valid, n) for n in dict.fromkeys(truths)])
            for piece in reachable([check]):
                piece.body = [
                    Store(valid, valid & s.value)
                    if isinstance(s, Store) and s.element is valid
                    else s
                    for s in piece.body
                ]
            code.call(check)
        self._leave_if(code, ~valid, Outcome.BAD_PARAMETER)

    def _write_instant(self, code: Function) -> None:
        memory, delay_buffer = self._memory, self._routines.delay_buffer
        if delay_buffer is not None:
            self._leave_if(code, delay_buffer.is_full(memory.now), Outcome.NO_ROOM)
        code.call(self._instants.evaluate)
        self._leave_if(code, memory.fault, Outcome.NOT_FINITE)
        stops, fails = self._instants.halting(code)
        self._leave_if(code, fails, Outcome.ASSERTION)
        self._leave_if(code, stops, Outcome.STOPPED)

    def _write_advance(self, code: Function, any_step: bool) -> None:
        memory, program, unit = self._memory, self._program, self._unit
        solver, always = unit.build.timing.solver, float(unit.period) if self._even else None
        step = write_fixed_step(self._routines, TABLEAUX[solver], always) if solver else None
        if any_step:
            target, slack = program.scalar("target"), program.scalar("slack")
        else:
            calls = program.scalar("calls")
            code.store(calls, calls + 1.0)
            target = code.let(_time_of(calls, Clock(unit.period)))
            slack = code.let(target * SAME_INSTANT)
        if self._even:
            code.store(memory.next_instant, target)
            self._write_move(code, step, None)
            return
        for _ in code.loop(term(math.inf)):
            self._write_move(code, step, (target, slack))
            self._leave_if(code, memory.now >= target - slack, Outcome.OK)
            self._write_instant(code)

    def _write_move(
        self, code: Function, step: Function | None, end: tuple[Term, Term] | None
    ) -> None:
        memory = self._memory
        code.call(self._instants.update)
        if end is not None:
            target, slack = end
            self._instants.choose_next(code, variable=False)
            with code.when(memory.next_instant > target + slack):
                code.store(memory.next_instant, target)
        if step is not None:
            code.call(step)
        self._leave_if(code, memory.fault, Outcome.NOT_FINITE)
        code.store(memory.now, memory.next_instant)

    def _write_look(self, code: Function) -> None:
        memory = self._memory
        resets = any(state.reset is not None for state in self._unit.system.continuous)
        kept = self._program.array("kept_state", memory.state.size * resets)
        code.copy(kept, memory.state, kept.size)
        code.call(self._instants.evaluate)
        code.copy(memory.state, kept)
        self._leave_if(code, memory.fault, Outcome.NOT_FINITE)

    def _segments(self, stride: int, may_grow: bool) -> int:
        """Twice the instants within the longest delay, which leaves room for jumps and tuning."""
        unit = self._unit
        lags = [each.lag for each in unit.system.delayed]
        values = unit.evaluate(lags)
        delays = [Fraction(values[lag]) for lag in lags]
        uneven = [clock.period for clock in unit.clocks.values() if unit.is_off_grid(clock)]
        rate = sum(1 / span for span in (min(unit.period, *delays), *uneven))
        needed = math.ceil(2 * max(delays) * rate)
        if may_grow:
            needed = min(needed, _MOST_SEGMENTS_AT_FIRST)
        elif (size := 8 * stride * needed) > _MOST_BYTES_OF_PAST:
            path, file = unit.system.places[unit.system.delayed[delays.index(max(delays))].key[0]]
            message = (
                f"its past would take {size / 1e9:,.1f} GB of the state; lengthen the step, or "
                "use a SampleDelay"
            )
            raise ModelError(message, file=file, block=path, key="delay")
        return needed + len(unit.system.jumps) + SPARE_SEGMENTS + 20

    @staticmethod
    def _leave_if(code: Function, condition: Term, outcome: Outcome) -> None:
        with code.when(condition):
            code.leave(outcome)


def _time_of(tick: Term, clock: Clock) -> Term:
    period, offset, scale = clock.scaled()
    return apply("div", tick * period + offset if offset else tick * period, scale)
