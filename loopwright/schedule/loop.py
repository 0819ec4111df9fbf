"""The simulation loop, written once for every target.

At each instant the blocks that are due compute their outputs, a row is recorded, discrete states
update, and continuous states advance to the next instant. The first of these can be repeated
without harm, so a caller may pause at an instant, change inputs or parameters, and go on.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from loopwright.compiler.timing import VARIABLE_STEP
from loopwright.ir.memory import RECORD_CLOCK, SAME_INSTANT, Memory, Status
from loopwright.ir.program import Function, Program, Term, select
from loopwright.ir.routines import Routines
from loopwright.ir.system import System
from loopwright.schedule.sample_hits import SampleHits
from loopwright.solvers.fixed_step import write_fixed_step
from loopwright.solvers.tableaux import TABLEAUX
from loopwright.solvers.variable_step import StepForm, VariableStep


@dataclass
class Schedule:
    """A program that exports `prepare`, `start`, `look`, `advance` and `interrupt`."""

    program: Program
    routines: Routines
    form: StepForm | None
    """Present with a variable step."""
    cost: int
    """About how many statements one instant takes."""


def write_schedule(
    system: System, solver: str | None, parameter_count: int, columns: Sequence[int] | None = None
) -> Schedule:
    """The whole program for a system. With no `solver`, nothing happens between instants.

    It records all the outputs, or only those in `columns`.
    """
    implicit = solver in VARIABLE_STEP and solver not in TABLEAUX
    form = StepForm.of(system, implicit) if solver in VARIABLE_STEP else None
    program = Program()
    routines = Routines(program, system, Memory(program, system, parameter_count))
    loop = _Loop(routines, SampleHits(routines, form.nodes() if form else []), columns)
    if form is not None:
        loop.with_variable_step(VariableStep(routines, form, implicit))
    else:
        loop.with_fixed_step(write_fixed_step(routines, TABLEAUX[solver]) if solver else None)
    loop.instants.write_start_and_prepare()
    return Schedule(program, routines, form, loop.advance.cost)


class _Loop:
    def __init__(
        self, routines: Routines, instants: SampleHits, columns: Sequence[int] | None
    ) -> None:
        self._columns = columns
        self._routines, self._memory, self.instants = routines, routines.memory, instants
        program = routines.program
        self.advance = program.function("advance", exported=True)
        self._interrupt = program.function("interrupt", exported=True)
        self._within = program.scalar("within_step")
        """Whether a variable step has been taken, and its rows are being given out."""
        self._reached = program.scalar("reached")
        """The time of the last of those rows."""
        self._look = program.function("look", exported=True)

    def with_fixed_step(self, step: Function | None) -> None:
        code, memory = self.advance, self._memory
        for _ in code.each(memory.budget):
            self._instant(code, None)
            self.instants.choose_next(code, variable=False)
            if step is not None:
                code.call(step)
                self._leave_on_fault(code, Status.FAULT_IN_STEP)
            code.store(memory.now, memory.next_instant)
        self._write_look(None)

    def with_variable_step(self, step: VariableStep) -> None:
        code, memory, within = self.advance, self._memory, self._within
        for _ in code.each(memory.budget):
            with code.when(~within):
                self._instant(code, step)
                self.instants.choose_next(code, variable=True)
                code.call(step.take)
                self._leave_on_fault(code, Status.FAULT_IN_STEP)
                code.store(within, 1.0)
                code.store(self._reached, memory.now)
            time = code.let(memory.next_hit[RECORD_CLOCK])
            has_row = code.let(time * (1 + SAME_INSTANT) < step.end)
            with code.when(has_row):
                with code.when(memory.record_hits):
                    self._rest_if_asked(code, self._reached)
                    code.store(memory.stage_time, time)
                    code.call(step.observe)
                    self._leave_on_fault(code, Status.FAULT_IN_STEP)
                    self._record(code, time)
                    code.store(self._reached, time)
                self.instants.tick(code, RECORD_CLOCK)
            with code.when(~has_row):
                code.store(within, 0.0)
                code.call(step.arrive)
                self._leave_on_fault(code, Status.FAULT_IN_STEP)
        self._write_look(step)
        with self._interrupt.when(within):
            self._interrupt.store(within, 0.0)
            # With no row given out yet, the step's instant is done with, so it moves on a hair.
            hair = memory.now * (1 + 2 * SAME_INSTANT) + 1e-300
            step.give_up_rest(
                self._interrupt,
                self._interrupt.let(select(self._reached > memory.now, self._reached, hair)),
            )
            self._leave_on_fault(self._interrupt, Status.FAULT_IN_STEP)

    def _instant(self, code: Function, step: VariableStep | None) -> None:
        memory, instants, delay_buffer = self._memory, self.instants, self._routines.delay_buffer
        self._rest_if_asked(code, memory.now)
        if delay_buffer is not None:
            with code.when(delay_buffer.is_full(memory.now)):
                code.leave(Status.NEEDS_ROOM)
        code.call(instants.evaluate)
        self._leave_on_fault(code, Status.FAULT_AT_INSTANT)
        if step is not None:
            code.call(step.engage)
            with code.when(step.flow.size):
                code.call(step.outputs)
            self._leave_on_fault(code, Status.FAULT_IN_STEP)
        stops, fails = instants.halting(code)
        recording = memory.record_hits & (memory.due[RECORD_CLOCK] | stops | fails)
        with code.when(recording + memory.record_all):
            self._record(code, memory.now)
        with code.when(fails):
            code.leave(Status.FAILED_CONDITION)
        with code.when(stops | (memory.now * (1 + SAME_INSTANT) >= memory.stop)):
            code.leave(Status.FINISHED)
        code.call(instants.update)
        self._leave_on_fault(code, Status.FAULT_AT_INSTANT)

    def _write_look(self, step: VariableStep | None) -> None:
        """The outputs where the run rests. Resets are undone, since the inputs may yet change."""
        code, memory = self._look, self._memory
        with code.when(self._within):
            code.leave(Status.BUSY)
        kept = self._routines.program.array("kept_state", memory.state.size)
        code.copy(kept, memory.state)
        code.call(self.instants.evaluate)
        self._leave_on_fault(code, Status.FAULT_AT_INSTANT)
        code.copy(memory.state, kept)
        if step is not None and step.flow.may_slide:
            with code.when(step.flow.size):
                code.store(memory.stage_time, memory.now)
                code.copy(memory.stage_state, memory.state)
                code.call(step.begin)
                code.call(step.outputs)
                self._leave_on_fault(code, Status.FAULT_IN_STEP)

    def _rest_if_asked(self, code: Function, time: Term) -> None:
        with code.when(time * (1 + SAME_INSTANT) >= self._memory.pause):
            code.leave(Status.PAUSED)
        with code.when(self._memory.row >= self._memory.capacity):
            code.leave(Status.BUSY)

    def _record(self, code: Function, time: Term) -> None:
        memory = self._memory
        row, capacity = code.let(memory.row), code.let(memory.capacity)
        code.store(memory.rows[row], time)
        chosen = self._columns
        pairs = (
            ((k, k) for k in code.each(memory.outputs.size))
            if chosen is None
            else enumerate(chosen)
        )
        for column, output in pairs:
            code.store(memory.rows[row + capacity + capacity * column], memory.outputs[output])
        code.store(memory.row, row + 1.0)

    def _leave_on_fault(self, code: Function, status: Status) -> None:
        with code.when(self._memory.fault):
            code.leave(status)
