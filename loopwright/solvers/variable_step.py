"""A step whose length follows from its error.

dopri5 runs here. An implicit solver's step is taken by the host, which hands back a polynomial, so
crossings, sliding, delays and recording are the same for all.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from loopwright.ir.derivatives import jacobian, time_derivatives
from loopwright.ir.memory import SAME_INSTANT, Status
from loopwright.ir.program import Function, Term, apply, greatest, least, select
from loopwright.ir.routines import Routines
from loopwright.ir.system import System
from loopwright.solvers.event_location import Scan
from loopwright.solvers.filippov import Flow
from loopwright.solvers.modes import Modes
from loopwright.solvers.resets import write_close
from loopwright.solvers.runge_kutta import RungeKutta
from loopwright.solvers.tableaux import TABLEAUX
from loopwright.solvers.zero_crossings import ZeroCrossing, ZeroCrossings

STEP_JOB = 0
HOST_DEGREE = 7
_COST_OF_HOST_STEP = 400_000
_STABILITY_EDGE = 2.8
"""dopri5 is stable up to a step of about 3.3 over the fastest rate of decay."""


@dataclass
class StepForm:
    """A system's nodes as a variable step sees them."""

    slopes: list[int]
    resets: list[int | None]
    delayed: list[int]
    outputs: list[int]
    crossings: list[ZeroCrossing]
    drifts: dict[int, int]
    """The derivative in time of each gauge on whose crossing the state might slide."""
    jacobian: dict[tuple[int, int], int]

    @classmethod
    def of(cls, system: System, implicit: bool) -> StepForm:
        """Find the crossings, and differentiate."""
        graph, switches, states = system.graph, ZeroCrossings(system), system.continuous
        slopes = switches.locate([switches.limited(state) for state in states])
        in_slopes = [k for k, crossing in enumerate(switches.crossings) if crossing.jumps]
        resets = [None if s.reset is None else switches.locate([s.reset])[0] for s in states]
        delayed = switches.locate(each.value for each in system.delayed)
        switches.locate([*(halt.node for halt in system.halts), *system.shown])
        variables = [state.node for state in states]
        gauges = [switches.crossings[k].function for k in in_slopes]
        steered = [
            (k, g)
            for k, g, row in zip(in_slopes, gauges, jacobian(graph, gauges, variables), strict=True)
            if row
        ]
        rates = time_derivatives(
            graph, [g for _, g in steered], dict(zip(variables, slopes, strict=True))
        )
        rows = jacobian(graph, slopes, variables) if implicit else []
        return cls(
            slopes,
            resets,
            delayed,
            switches.follow(system.output_nodes),
            switches.crossings,
            {k: rate for (k, _), rate in zip(steered, rates, strict=True)},
            {(i, j): node for i, row in enumerate(rows) for j, node in row.items()},
        )

    def nodes(self) -> list[int]:
        """All that a step evaluates."""
        return [
            *(
                *self.slopes,
                *self.delayed,
                *self.outputs,
                *self.drifts.values(),
                *self.jacobian.values(),
            ),
            *(node for node in self.resets if node is not None),
            *(node for crossing in self.crossings for node in (crossing.function, crossing.loose)),
        ]


class VariableStep:
    """The functions for a step, which the schedule calls in this order.

    `engage` readies it at an instant. `take` leaves a polynomial that holds until `end`. `observe`
    gives the outputs at the stage's time. `arrive` moves the state to `end`.
    """

    def __init__(self, routines: Routines, form: StepForm, implicit: bool) -> None:
        self._routines, self._memory, program = routines, routines.memory, routines.program
        memory, count = routines.memory, len(form.crossings)
        routines.cells |= {
            name: program.array(name, count) for name in ("side", "sliding", "chatter")
        }
        routines.cells["thaw"] = program.array("thaw", 1)
        self._method = method = RungeKutta(routines, TABLEAUX["dopri5"], HOST_DEGREE * implicit)
        self.end, self._error, self._rtol, self._max_step, self._stiff = (
            program.scalar(name) for name in ("end", "error", "rtol", "max_step", "stiff_steps")
        )
        self._final = program.array("final_state", method.count)
        self._bound = program.scalar("polynomial_end")
        self.begin = routines.write_steady("begin_step", form.nodes())
        self.flow = Flow(routines, form.slopes, form.drifts, count, method.limit)
        self._modes = Modes(routines, self.flow, form.crossings, form.delayed)

        self.engage = program.function("engage")
        method.move_to(self.engage, 0, memory.now, memory.now)
        self.engage.call(self.begin)
        with self.engage.when(~memory.fault):
            self.engage.call(self._modes.choose)

        targets = [(memory.outputs[k], node) for k, node in enumerate(form.outputs)]
        outputs = routines.write("step_outputs", targets, within_step=True)
        self.outputs = self.flow.averaged("mixed_outputs", outputs, memory.outputs)
        self.observe = program.function("observe_within")
        for part in (method.interpolate, method.limit, self.outputs):
            self.observe.call(part)

        self.take = self._write_take(implicit)
        self.arrive = self._write_arrive(write_close(routines, form.resets))
        if implicit:
            entries = program.array("jacobian", len(form.jacobian))
            fill = routines.write(
                "entries",
                [(entries[k], n) for k, n in enumerate(form.jacobian.values())],
                within_step=True,
            )
            for name, function in (
                ("host_derivative", self.flow.derivative),
                ("host_jacobian", fill),
            ):
                program.function(name, exported=True).call(function)

    def _write_take(self, implicit: bool) -> Function:
        memory, modes, delay_buffer = self._memory, self._modes, self._routines.delay_buffer
        code = self._routines.program.function("take_step")
        self._method.evaluate(code, 0, self.flow.derivative)
        longest = self._routines.program.scalar("longest_step")
        code.store(
            longest,
            least(self._max_step, delay_buffer.shortest) if delay_buffer else self._max_step,
        )
        if implicit:
            with code.when(~modes.chattering):
                code.host(STEP_JOB, _COST_OF_HOST_STEP)
        if modes.count or not implicit:
            with code.when(modes.chattering if implicit else ~memory.fault):
                self._control(code, longest)
        with code.when(memory.fault):
            code.leave(0)
        code.store(self._bound, self.end)
        if modes.watched:
            code.call(Scan(self._routines, self._method, modes, self.end, self._rtol, longest).scan)
        return code

    def _control(self, code: Function, longest: Term) -> None:
        """Try steps until one is within the tolerances."""
        memory, modes, error, attempt = (
            self._memory,
            self._modes,
            self._error,
            self._write_attempt(),
        )
        for _ in code.loop(1000):
            wish = least(select(modes.chattering, modes.short_step, memory.step), longest)
            reach = code.let(memory.now + least(wish * 1.01, longest))
            stretch = reach * (1 + SAME_INSTANT) >= memory.next_instant
            code.store(self.end, select(stretch, memory.next_instant, memory.now + wish))
            code.store(memory.fault, 0.0)
            code.store(error, math.inf)
            code.call(attempt)
            length = code.let(self.end - memory.now)
            factor = least(5.0, greatest(0.2, apply("pow", error, -0.2) * 0.9))
            with code.when((error <= 1.0) | (modes.chattering & ~memory.fault)):
                self._method.fit(code, length)
                code.copy(self._final, memory.stage_state)
                # A step that an instant cut short says nothing against a longer one.
                proposal = greatest(length * factor, select(factor > 1.0, memory.step, 0.0))
                code.store(memory.step, select(modes.chattering, modes.short_step, proposal))
                code.escape()
            code.store(memory.step, length * factor)
            hopeless = memory.step <= greatest(memory.now * (4 * SAME_INSTANT), 1e-200)
            with code.when(hopeless | modes.chattering | (memory.halted > 0.0)):
                with code.when(~memory.fault):
                    code.store(memory.halted, Status.STEP_TOO_SMALL)
                    code.store(memory.fault, 1.0)
                code.escape()

    def _write_attempt(self) -> Function:
        memory, method, program = self._memory, self._method, self._routines.program
        code, last = program.function("attempt"), len(method.slopes) - 1
        length = code.let(self.end - memory.now)
        for stage in range(1, last + 1):
            if stage == last:
                code.copy(self._final, memory.stage_state)
            method.move_to(code, stage, length, self.end)
            method.evaluate(code, stage, self.flow.derivative)
        moved, turned = program.scalar("moved"), program.scalar("turned")
        for total in (self._error, moved, turned):
            code.store(total, 0.0)
        for k in code.each(method.count):
            size = greatest(abs(memory.state[k]), abs(memory.stage_state[k]))
            error = abs(method.combined(length, method.tableau.error, k))
            share = code.let(error / (size * self._rtol + self._modes.atol) + size * 0.0)
            with code.when(~(share <= self._error)):
                code.store(self._error, select(share < math.inf, share, math.inf))
                code.store(memory.culprit, k)
            # The last two stages are at one time, so their differences show the fastest rate.
            code.store(moved, moved + abs(memory.stage_state[k] - self._final[k]))
            code.store(turned, turned + abs(method.slopes[last][k] - method.slopes[last - 1][k]))
        held_back = (turned * length > moved * _STABILITY_EDGE) & ~self._modes.chattering
        code.store(self._stiff, greatest(self._stiff + select(held_back, 1.0, -0.25), 0.0))
        return code

    def _write_arrive(self, close: Function) -> Function:
        memory, method, code = (
            self._memory,
            self._method,
            self._routines.program.function("arrive", shared=True),
        )
        code.store(memory.stage_time, self.end)
        with code.when(self.end < self._bound):
            code.call(method.interpolate)
        with code.when(self.end >= self._bound):
            code.copy(memory.stage_state, self._final)
        if self._modes.count:
            self._modes.note_arrival(code)
        method.arrive(code, self.flow.tolerant("close_step", close) if close.body else close)
        code.store(memory.now, self.end)
        return code

    def give_up_rest(self, code: Function, time: Term) -> None:
        """End the step that is under way at an earlier time."""
        code.store(self.end, time)
        code.fill(self._modes.hit, 0.0)
        if self._routines.delay_buffer is not None:
            self._routines.delay_buffer.forget_from(code, time)
        code.call(self.arrive)
