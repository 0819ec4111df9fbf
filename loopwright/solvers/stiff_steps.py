"""The variable steps for stiff models: always implicit, or implicit only where that pays."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from loopwright.ir.lowering import STEP_JOB
from loopwright.ir.memory import Status
from loopwright.ir.program import Function, greatest, least, select
from loopwright.solvers.growth import GrowthCheck
from loopwright.solvers.jacobian import Jacobian
from loopwright.solvers.radau import Radau
from loopwright.solvers.solver import Note, RunMemory, Settings
from loopwright.solvers.step_control import write_control
from loopwright.solvers.variable_step import VariableStep

_HELD_BACK_STEPS, _LEAST_GAIN = 30, 10
_TRIALS, _STEPS_BETWEEN_TRIALS = 3, 16
_COST_OF_SCIPY = 400_000


class _Implicit(VariableStep):
    """What the solvers that have a Jacobian share: see `growth`."""

    with_jacobian, layer_share = True, 1e-5

    def set_up(self, run: RunMemory, settings: Settings) -> None:
        super().set_up(run, settings)
        run.set(
            unstable_at=math.inf, next_check=0 if settings.max_step < settings.scale else math.inf
        )

    def notes(self, run: RunMemory) -> Iterator[Note]:
        yield from super().notes(run)
        if (time := run.get("unstable_at")) < math.inf:
            message = (
                f"its state is unstable by t = {time:.6g} s, but too near a balance for that to "
                "show; when it leaves depends on differences below the tolerances"
            )
            yield "unstable", self.routines.system.block_of(int(run.get("unstable_state"))), message

    def _add_growth_check(self) -> None:
        self._next_check, *_ = self.routines.program.scalars(
            "next_check unstable_at unstable_state"
        )


class RadauStep(_Implicit):
    """Radau IIA, all in generated code."""

    least_degree = 3

    @cached_property
    def _radau(self) -> Radau:
        self._add_growth_check()
        return Radau(self)

    def host_step(self, run: RunMemory, host: object) -> Any:
        return GrowthCheck(self._radau.jacobian, run, order=5)

    def _write_method(self, code: Function) -> None:
        self._radau.begin(code)
        with code.when(self.memory.now >= self._next_check):
            code.host(STEP_JOB, 0)
        code.store(self.longest, least(self.longest, self.stable_step))
        write_control(self, code, self._radau)

    def _write_refinement(self, code: Function) -> None:
        self._radau.refine(code)


class AutoStep(VariableStep):
    """Explicit until the model turns stiff. The run then goes on with the code of `SwitchingStep`.

    So a model that never does is spared the compiling of a Jacobian.
    """

    layer_share = _Implicit.layer_share

    def _write_method(self, code: Function) -> None:
        program, memory = self.routines.program, self.memory
        self._count, self._patience = program.scalars("held_back_steps patience")
        self.implicit, self._left_at = program.scalars("implicit explicit_step")
        self._stiff_from, self._eased_at = program.scalars("stiff_from eased_at")
        self._write_explicit(code)
        room = least(memory.next_instant - memory.now, self.longest)
        counts = self.pair.held_back & ((self.end - memory.now) * _LEAST_GAIN < room)
        code.store(self._count, greatest(self._count + select(counts, 1.0, -0.05), 0.0))
        with code.when(self._count > (self._patience + 1.0) * _HELD_BACK_STEPS):
            code.store(self.implicit, 1.0)
            code.store(self._count, 0.0)
            code.store(self._left_at, self.end - memory.now)
            code.store(self._stiff_from, select(self._stiff_from, self._stiff_from, self.end))

    @property
    def successor(self) -> type[VariableStep] | None:
        return SwitchingStep

    def write_requests(self, code: Function) -> None:
        super().write_requests(code)
        if self.successor:
            code.leave_if(self.implicit, Status.NEEDS_SUCCESSOR)

    def notes(self, run: RunMemory) -> Iterator[Note]:
        yield from super().notes(run)
        if run.get("stiff_from"):
            message = (
                f"the model turns stiff at t = {run.get('stiff_from'):.4g} s, so {self.name} "
                "changed from dopri5 to radau"
            )
            yield "stiff", None, message
        if run.get("eased_at"):
            message = (
                f"the model is no longer stiff at t = {run.get('eased_at'):.4g} s, so {self.name} "
                "went back to dopri5, and goes on changing over as it needs"
            )
            yield "eased", None, message


class SwitchingStep(AutoStep, RadauStep):
    """Now and then it tries an explicit step, and goes back if a few in a row would have done."""

    def _write_method(self, code: Function) -> None:
        memory, program = self.memory, self.routines.program
        explicit, self._was_implicit = program.function("explicit"), program.scalar("was_implicit")
        AutoStep._write_method(self, explicit)
        code.store(self._was_implicit, self.implicit)
        with code.when(~self._was_implicit):
            code.store(self._radau.smooth_until, -1.0)
            code.call(explicit)
        with code.when(self._was_implicit):
            self._write_trial(code)
            RadauStep._write_method(self, code)
            code.store(self._count, self._count + 1.0)
            code.store(self._covered, self._covered + (self.end - memory.now))

    def set_up(self, run: RunMemory, settings: Settings) -> None:
        super().set_up(run, settings)
        run.set(smooth_until=-1)

    def _write_trial(self, code: Function) -> None:
        memory, program, pair = self.memory, self.routines.program, self.pair
        passed, self._covered = program.scalars("trials_passed covered")
        eased = self._eased_at
        dearer = 1.5 + self._radau.cost / pair.attempt.cost
        with code.when(self._count >= _STEPS_BETWEEN_TRIALS):
            usual = code.let(self._covered / (self._count * dearer))
            code.store(self.end, least(memory.now + usual, memory.next_instant))
            code.store(self.tolerance.error, math.inf)
            code.call(pair.attempt)
            pair.test_stability(code)
            memory.drop_fault(code)
            is_right = (self.tolerance.error > 0.0) & (self.tolerance.error <= 1.0)
            is_right &= self._radau.fastest * (self.end - memory.now) < 10.0
            code.store(passed, select(is_right & ~pair.held_back, passed + 1, 0))
            # If implicit steps gain nothing on those that they replaced, it waits longer next time.
            gains = usual > self._left_at * 2.0
            code.store(self._left_at, select(gains, 0.0, self._left_at))
            code.store(pair.held_back, 0.0)
            code.store(self._count, 0.0)
            code.store(self._covered, 0.0)
            with code.when(passed >= _TRIALS):
                code.store(self._patience, select(self._left_at, self._patience * 2.0 + 1.0, 0.0))
                code.store(eased, select(eased, eased, memory.now))
                code.store(self.implicit, 0.0)
                code.store(passed, 0.0)

    def _write_refinement(self, code: Function) -> None:
        with code.when(self._was_implicit):
            self._radau.refine(code)

    @property
    def successor(self) -> None:
        return None


class HostStep(_Implicit):
    """A step that native code hands to one of SciPy's solvers.

    It takes an explicit one itself while switches chatter, or if SciPy's `declines`.
    """

    least_degree = 7

    def host_step(self, run: RunMemory, host: object) -> Any:
        from loopwright.solvers.scipy_steps import SciPySteps

        return SciPySteps(self, run, host)

    def _write_method(self, code: Function) -> None:
        program, declines = self.routines.program, self.routines.program.scalar("declines")
        self._add_growth_check()
        code.store(declines, self.modes.chattering)
        with code.when(~declines):
            self.tolerance.begin(code, always=True)
            self.progress.fail(code)  # Its failures are not seen from here.
            code.host(STEP_JOB, _COST_OF_SCIPY)
        with code.when(declines):
            write_control(self, code, self.pair)
        self.jacobian = Jacobian(self)
        program.function("host_derivative", exported=True).call(self.flow.derivative)
        program.function("host_jacobian", exported=True).call(self.jacobian.evaluate)
