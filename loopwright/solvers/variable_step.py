"""A step whose length follows from its error.

Whatever the method, it leaves dense output, so zero crossings, sliding motion, delays and recording
are the same for all.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from loopwright.ir.program import Function, Term, least
from loopwright.ir.routines import Routines
from loopwright.solvers.delay_buffer import DelayBuffer
from loopwright.solvers.dense_output import DenseOutput
from loopwright.solvers.event_location import Scan
from loopwright.solvers.filippov import Flow
from loopwright.solvers.modes import Modes
from loopwright.solvers.resets import accept_stage, write_close, write_limit
from loopwright.solvers.runge_kutta import RungeKutta
from loopwright.solvers.solver import Note, RunMemory, Solver, Stepper
from loopwright.solvers.step_control import write_control
from loopwright.solvers.step_equations import StepEquations

_STIFF_STEPS = 2000


class VariableStep(Stepper):
    """An explicit Runge-Kutta pair, unless a subclass has another `_write_method`.

    `take` leaves dense output that holds until `end`. `observe` then gives the outputs at the
    stage's time, and `arrive` moves the state to `end`.
    """

    variable = True
    least_degree, with_jacobian = 0, False

    def __init__(self, solver: Solver, routines: Routines, buffer: DelayBuffer | None) -> None:
        super().__init__(solver, routines, buffer)
        memory, program, self.name = self.memory, routines.program, solver.name
        self.equations = equations = StepEquations(routines.system, self.with_jacobian)
        resets, count = equations.resets, len(equations.crossings)
        self.evaluated = [
            *equations.slopes,
            *equations.outputs,
            *(n for n in resets if n is not None),
        ]
        routines.cells |= {n: program.array(n, count) for n in ("side", "sliding", "chatter")}
        routines.cells["thaw"] = program.array("thaw", 1)
        self.method, limit = RungeKutta(routines, solver.tableau), write_limit(routines)
        self.dense = DenseOutput(routines, max(self.least_degree, len(solver.tableau.dense)))
        self.end, self.error, self.rtol, self.stiff = program.scalars("end error rtol stiff_steps")
        self.longest, self._dense_end = program.scalars("longest_step dense_end")
        self.final = program.array("final_state", memory.state.size)
        self._begin = routines.write_steady("begin_step", equations.nodes())
        self.flow = Flow(routines, equations.slopes, equations.drifts, count, limit)
        self.modes = Modes(routines, self.flow, equations.crossings, equations.delayed)

        targets = [(memory.outputs[k], node) for k, node in enumerate(equations.outputs)]
        outputs = routines.write("step_outputs", targets, within_step=True)
        self._outputs = self.flow.averaged("mixed_outputs", outputs, memory.outputs)
        self.observe = program.function("observe_within")
        for part in (self.dense.interpolate, limit, self._outputs):
            self.observe.call(part)
        self.write_means(self.engage, self.modes.choose)
        self._write_take(self.take, program.scalar("max_step"))
        self.arrive = program.function("arrive", shared=True)
        self._write_arrive(self.arrive, limit, write_close(routines, resets))

    def write_means(self, code: Function, choose: Function | None = None) -> None:
        """At an instant: have the outputs show their means, if the state slides."""
        self.method.move_to(code, 0, self.memory.now, self.memory.now)
        code.call(self._begin)
        code.leave_if(self.memory.fault)
        if choose is not None:
            code.call(choose)
        with code.when(self.flow.size):
            code.call(self._outputs)

    def give_up_rest(self, code: Function, time: Term) -> None:
        """End the step that is under way at an earlier time."""
        code.store(self.end, time)
        code.fill(self.modes.hit, 0.0)
        if self.buffer is not None:
            self.buffer.forget_from(code, time)
        code.call(self.arrive)

    def set_up(
        self, run: RunMemory, rtol: float, atol: float, longest: float, scale: float
    ) -> None:
        short = min(longest, scale * min(max(10 * rtol, 1e-6), 1e-4))
        run.set(rtol=rtol, atol=atol, max_step=longest, step=short, short_step=short)
        if self.modes.watched:
            run.set(window=short / 100)
        run["crossing_jumps"][:] = [each.jumps for each in self.equations.crossings]
        run["may_slide"][list(self.equations.drifts)] = 1
        run["slid_at"][:] = run["chattered_at"][:] = math.inf

    def notes(self, run: RunMemory) -> Iterator[Note]:
        if run.get("stiff_steps") > _STIFF_STEPS:
            message = (
                f"the model is stiff: near t = {run.get('now'):.4g} s, stability alone "
                f'holds {self.name} to steps of {run.get("step"):.2g} s; try solver = "radau"'
            )
            yield "stiff", None, message
        messages = {
            "slid_at": "the state slides along its switch from t = {:.6g} s; while it does, "
            "signals that it feeds show their mean",
            "chattered_at": "its switching has no end from t = {:.6g} s, so it is followed in "
            f"fixed steps of {run.get('short_step'):.2g} s, and only as closely as those allow",
        }
        for name, message in messages.items():
            met = np.flatnonzero(run[name] < math.inf)
            for k in met[np.argsort(-run[name][met], kind="stable")]:
                block = self.equations.crossings[k].block
                yield (name, name == "slid_at" and block), block, message.format(run[name][k])

    def _write_method(self, code: Function) -> None:
        """Take a step, and leave its `end`, its `final` state and its dense output."""
        write_control(self, code)

    def _write_take(self, code: Function, max_step: Term) -> None:
        self.method.evaluate(code, 0, self.flow.derivative)
        code.store(self.longest, least(max_step, self.buffer.shortest) if self.buffer else max_step)
        self._write_method(code)
        code.leave_if(self.memory.fault)
        code.store(self._dense_end, self.end)
        if self.modes.watched:
            code.call(Scan(self).scan)

    def _write_arrive(self, code: Function, limit: Function, close: Function) -> None:
        memory = self.memory
        code.store(memory.stage_time, self.end)
        with code.when(self.end < self._dense_end):
            code.call(self.dense.interpolate)
        with code.when(self.end >= self._dense_end):
            code.copy(memory.stage_state, self.final)
        if self.modes.count:
            self.modes.note_arrival(code)
        close = self.flow.tolerant("close_step", close) if close.body else close
        accept_stage(code, memory, limit, close)
        code.store(memory.now, self.end)
