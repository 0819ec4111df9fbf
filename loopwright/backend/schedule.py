"""The simulation loop, written once for every target.

At each instant the blocks that are due compute their outputs, a row is recorded, discrete states
update, and continuous states advance to the next instant. The first of these can be repeated
without harm, so a caller may pause at an instant, change inputs or parameters, and go on.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from enum import IntEnum

from loopwright.backend.fixed_step import write_step
from loopwright.backend.memory import RECORD_CLOCK, SAME_INSTANT, Memory
from loopwright.backend.program import Function, Program, Term, apply
from loopwright.backend.routines import Routines, Target
from loopwright.backend.tableaux import TABLEAUX
from loopwright.backend.ticks import plan_ticks
from loopwright.compiler.system import System


class Status(IntEnum):
    """What an exported function returns."""

    BUSY = 0
    PAUSED = 1
    FINISHED = 2
    FAULT_IN_PARAMETERS = 3
    FAULT_AT_INSTANT = 4
    FAULT_IN_STEP = 5


@dataclass
class Schedule:
    """A program that exports `prepare`, `start`, `look` and `advance`."""

    program: Program
    memory: Memory
    fixed_signals: set[int]
    cost: int
    """About how many statements one instant takes."""


def write_schedule(system: System, solver: str | None, parameter_count: int) -> Schedule:
    """The whole program for a system. With no `solver`, it has no continuous state."""
    return _Scheduler(system, parameter_count).write(solver)


class _Scheduler:
    def __init__(self, system: System, parameter_count: int) -> None:
        self.system = system
        self.program = Program()
        self.memory = memory = Memory(self.program, system, parameter_count)
        self.routines = Routines(self.program, system, memory)
        read = [*system.output_nodes, *(state.change for state in system.continuous)]
        stored = [state.change for state in system.discrete]
        self.plan = plan_ticks(system.graph, memory.clock_of, read, stored)
        for hold in self.plan.kept:
            memory.homes[hold] = memory.held[memory.held.extend()]

    def write(self, solver: str | None) -> Schedule:
        memory, routines = self.memory, self.routines
        sample = self._sample()
        outputs = [(memory.outputs[k], node) for k, node in enumerate(self.system.output_nodes)]
        observe = routines.write("observe", outputs)
        step = write_step(routines, TABLEAUX[solver]) if solver else None
        advance = self._advance(sample, observe, self._update(), step)

        look = self.program.function("look", exported=True)
        look.call(sample)
        look.call(observe)
        self._leave_on_fault(look, Status.FAULT_AT_INSTANT)

        self._start()
        self._prepare()
        return Schedule(self.program, memory, routines.fixed_signals, advance.cost)

    def _start(self) -> None:
        """Put every state and hold at its initial value."""
        memory, system = self.memory, self.system
        nodes = system.graph.nodes
        targets = [
            *((memory.state[k], state.initial) for k, state in enumerate(system.continuous)),
            *((memory.discrete[k], state.initial) for k, state in enumerate(system.discrete)),
            *((memory.homes[hold], nodes[hold].operands[1]) for hold in self.plan.kept),
        ]
        initialise = self.routines.write("initialise", targets)
        self.program.function("start", exported=True).call(initialise)

    def _prepare(self) -> None:
        """Work out what follows from the parameters."""
        memory = self.memory
        derive = self.routines.write_prepare(
            "derive", [(memory.jumps[k], node) for k, node in enumerate(self.system.jumps)]
        )
        code = self.program.function("prepare", exported=True)
        code.store(memory.fault, 0.0)
        code.store(memory.next_jump, -math.inf)
        code.call(derive)
        self._leave_on_fault(code, Status.FAULT_IN_PARAMETERS)

    def _sample(self) -> Function:
        """Find the clocks that are due, and compute their blocks' outputs and next states."""
        memory, kept = self.memory, set(self.plan.kept)
        batches: list[tuple[Term | None, Function]] = []
        for number, (clock, holds) in enumerate(self.plan.batches):
            targets = [(memory.homes[hold], hold) for hold in sorted(holds & kept)]
            routine = self.routines.write(f"tick{number}", targets, ticking=holds)
            batches.append((memory.due[clock], routine))
        ticks = self.routines.in_sequence("ticks", batches)
        code = self.program.function("sample")
        horizon = code.let(memory.now * (1 + SAME_INSTANT))
        for k in code.each(memory.due.size):
            code.store(memory.due[k], memory.next_tick[k] <= horizon)
        code.call(ticks)
        return code

    def _update(self) -> Function:
        """Move the discrete states and the clocks that were due on to their next values."""
        memory = self.memory
        by_clock: dict[int, list[Target]] = defaultdict(list)
        for k, state in enumerate(self.system.discrete):
            block = self.system.graph.nodes[state.change].detail
            by_clock[memory.clock_of[block]].append((memory.discrete[k], state.change))
        commit = self.routines.in_sequence(
            "commit",
            [
                (memory.due[clock], self.routines.write(f"commit{clock}", targets))
                for clock, targets in by_clock.items()
            ],
        )
        code = self.program.function("update")
        code.call(commit)
        for clock in code.each(memory.due.size):
            with code.when(memory.due[clock]):
                ticks = code.let(memory.ticks[clock] + 1.0)
                code.store(memory.ticks[clock], ticks)
                numerator = ticks * memory.period[clock] + memory.offset[clock]
                code.store(memory.next_tick[clock], numerator / memory.scale[clock])
        return code

    def _advance(
        self, sample: Function, observe: Function, update: Function, step: Function | None
    ) -> Function:
        memory = self.memory
        code = self.program.function("advance", exported=True)
        for _ in code.each(memory.budget):
            horizon = code.let(memory.now * (1 + SAME_INSTANT))
            with code.when(horizon >= memory.pause):
                code.leave(Status.PAUSED)
            with code.when(memory.row >= memory.capacity):
                code.leave(Status.BUSY)
            code.call(sample)
            code.call(observe)
            self._leave_on_fault(code, Status.FAULT_AT_INSTANT)
            with code.when(memory.due[RECORD_CLOCK] * memory.record_ticks + memory.record_all):
                self._record(code)
            with code.when(horizon >= memory.stop):
                code.leave(Status.FINISHED)
            code.call(update)
            self._choose_next_instant(code)
            if step is not None:
                code.call(step)
                self._leave_on_fault(code, Status.FAULT_IN_STEP)
            code.store(memory.now, memory.next_instant)
        return code

    def _record(self, code: Function) -> None:
        memory = self.memory
        row, capacity = code.let(memory.row), code.let(memory.capacity)
        code.store(memory.rows[row], memory.now)
        for column in code.each(memory.outputs.size):
            code.store(memory.rows[row + capacity + capacity * column], memory.outputs[column])
        code.store(memory.row, row + 1.0)

    def _choose_next_instant(self, code: Function) -> None:
        memory = self.memory
        soonest = memory.next_instant
        code.store(soonest, memory.stop)
        for clock in code.each(memory.due.size):
            code.store(soonest, apply("min", soonest, memory.next_tick[clock]))
        other = memory.cut
        if memory.jumps.size:
            horizon = code.let(memory.now * (1 + SAME_INSTANT))
            with code.when(memory.next_jump <= horizon):
                code.store(memory.next_jump, math.inf)
                for k in code.each(memory.jumps.size):
                    with code.when(memory.jumps[k] > horizon):
                        code.store(
                            memory.next_jump, apply("min", memory.next_jump, memory.jumps[k])
                        )
            other = code.let(apply("min", memory.cut, memory.next_jump))
        # A tick's time is exact, so it stands for whatever is the same instant.
        with code.when(other * (1 + SAME_INSTANT) < soonest):
            code.store(soonest, other)

    def _leave_on_fault(self, code: Function, status: Status) -> None:
        with code.when(self.memory.fault):
            code.leave(status)
