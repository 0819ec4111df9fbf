"""The loop as the simulator runs it: it records rows, and returns now and then."""

from collections.abc import Sequence

from loopwright.ir.memory import RECORD_CLOCK, SAME_INSTANT, Memory, Status
from loopwright.ir.program import Function, Program, Term, select
from loopwright.ir.routines import Routines
from loopwright.ir.system import System
from loopwright.schedule.clocks import Clocks
from loopwright.schedule.loop import SimulationLoop
from loopwright.solvers.solver import Solver
from loopwright.solvers.variable_step import VariableStep


class RecordingLoop(SimulationLoop):
    """A program that exports `prepare`, `start`, `look`, `advance` and `interrupt`.

    With no `solver`, nothing happens between instants. It records all the outputs, or `columns`.
    """

    def __init__(
        self,
        system: System,
        solver: Solver | None,
        slots: int,
        columns: Sequence[int] | None = None,
    ) -> None:
        program, self._columns = Program(), columns
        memory = Memory(program, system, slots)
        super().__init__(Routines(program, system, memory), Clocks(memory), solver)
        advance, look, interrupt = (
            program.function(name, exported=True) for name in ("advance", "look", "interrupt")
        )
        self._within, self._reached = program.scalars("within_step reached")
        """Whether a variable step's rows are being given out, and the time of the last of them."""
        look.leave_if(self._within)
        self.write_look(look)
        step = self.stepper if isinstance(self.stepper, VariableStep) else None
        for _ in advance.each(memory.budget):
            self.write_round(advance) if step is None else self._write_dense_round(advance, step)
        if step is not None:
            self._write_interrupt(interrupt, step)
        if step is not None and (step.flow.may_slide or step.equations.norms):
            with look.when(step.shows_means):
                step.write_means(means := program.function("means"))
                self._call(look, means, Status.FAULT_IN_STEP)
        self.hits.write_start_and_prepare()
        self.cost = advance.cost
        """About how many statements one instant takes."""

    def _write_dense_round(self, code: Function, step: VariableStep) -> None:
        """A variable step's rows lie within it. Each round gives out one, or ends the step."""
        memory = self.memory
        with code.when(~self._within):
            self.write_round(code)
            code.store(self._within, 1.0)
            code.store(self._reached, memory.now)
        time = code.let(memory.next_hit[RECORD_CLOCK])
        has_row = code.let(time * (1 + SAME_INSTANT) < step.end)
        with code.when(has_row):
            with code.when(memory.record_hits):
                self._rest_if_asked(code, self._reached)
                code.store(memory.stage_time, time)
                self._call(code, step.observe, Status.FAULT_IN_STEP)
                self._record(code, time)
                code.store(self._reached, time)
            self.clocks.pass_hit(code, RECORD_CLOCK)
        with code.when(~has_row):
            code.store(self._within, 0.0)
            self._call(code, step.arrive, Status.FAULT_IN_STEP)

    def _write_interrupt(self, code: Function, step: VariableStep) -> None:
        """Make an instant of the last row's time."""
        code.leave_if(~self._within)
        code.store(self._within, 0.0)
        # With no row given out yet, the step's instant is done with, so it moves on a hair.
        now, hair = self.memory.now, self.memory.now * (1 + 2 * SAME_INSTANT) + 1e-300
        step.give_up_rest(code, code.let(select(self._reached > now, self._reached, hair)))
        code.leave_if(self.memory.fault, Status.FAULT_IN_STEP)

    def _rest_if_asked(self, code: Function, time: Term | None = None) -> None:
        memory = self.memory
        code.leave_if((time or memory.now) * (1 + SAME_INSTANT) >= memory.pause, Status.PAUSED)
        code.leave_if(memory.row >= memory.capacity, Status.BUSY)

    def _is_over(self, stopped: Term) -> Term:
        return stopped | (self.memory.now * (1 + SAME_INSTANT) >= self.memory.stop)

    def _record_instant(self, code: Function, is_last: Term) -> None:
        memory = self.memory
        with code.when(
            (memory.record_hits & (memory.due[RECORD_CLOCK] | is_last)) + memory.record_all
        ):
            self._record(code, memory.now)

    def _record(self, code: Function, time: Term) -> None:
        memory, chosen = self.memory, self._columns
        row, capacity = code.let(memory.row), code.let(memory.capacity)
        code.store(memory.rows[row], time)
        every = ((k, k) for k in code.each(memory.outputs.size))
        for column, output in every if chosen is None else enumerate(chosen):
            code.store(memory.rows[row + capacity + capacity * column], memory.outputs[output])
        code.store(memory.row, row + 1.0)
