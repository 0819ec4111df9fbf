"""Noticing a run whose steps have become so short that it would not end."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from loopwright.ir.memory import Status
from loopwright.ir.program import Function, Operand, Term, least, select
from loopwright.solvers.solver import Note, RunMemory
from loopwright.solvers.tolerance import worst_state

if TYPE_CHECKING:
    from loopwright.solvers.variable_step import VariableStep

_STATEMENTS_BETWEEN_LOOKS = 1e9
_MANY_FAILURES, _MOST_FAILURES = 300, 200_000
_MANY_STRAINED, _MANY_STEPS, _HOPELESS_STEPS = 1e7, 1e8, 1e9


class Progress:
    """Every second or so of computing, it works out how many steps are left at this pace.

    A great many give a note. They stop the run if the steps are strained: cut short by a zero
    crossing, held back by stability or failing, rather than following a smooth motion.
    """

    def __init__(self, step: VariableStep) -> None:
        self._step, scalars = step, step.routines.program.scalars
        self._taken, self._mark, self._left = scalars("steps_taken mark steps_left")
        self._strained, self._drags, self._is_long = scalars("strained_steps drags is_long")
        self._pardoned, self._harmless, self.run_length = scalars("pardoned harmless run_length")
        self._failures, borne = scalars("failures failures_borne")
        self.is_struggling = self._failures > least(borne, _MOST_FAILURES) + _MANY_FAILURES
        """Whether so many attempts have failed that rounding may be what they are after."""

    def pardon(self, code: Function, error: Term) -> None:
        """Let a step that can get no shorter pass, once, so that rounding can be looked into."""
        step = self._step
        step.tolerance.write_harmless(code, step.end - step.memory.now, self._harmless)
        with code.when(self._harmless & (step.memory.now > self._pardoned * (1 + 1e-6))):
            code.store(self._pardoned, self._step.memory.now)
            code.store(self._failures, _MOST_FAILURES * 2.0)
            code.store(error, 1.0)

    def fail(self, code: Function) -> None:
        """Count a failed attempt."""
        code.store(self._failures, self._failures + 1.0)

    def strain(self, code: Function, count: Operand) -> None:
        """Count steps as strained."""
        code.store(self._strained, self._strained + count)

    def watch(self, code: Function) -> None:
        """After each step."""
        step, memory = self._step, self._step.memory
        taken, mark, left = self._taken, self._mark, self._left
        apart = round(min(max(_STATEMENTS_BETWEEN_LOOKS / code.cost, 2e3), 1e6))
        code.store(taken, taken + (step.end < memory.next_instant))
        with code.when(taken >= apart):
            ahead = select(memory.stop < math.inf, memory.stop - memory.now, self.run_length)
            code.store(left, ahead / (memory.now - mark) * apart)
            is_forced = left < ahead / least(step.longest, step.stable_step) * 2.0
            code.store(
                self._drags, (left > _MANY_STRAINED) & (self._strained > apart / 8) & ~is_forced
            )
            with code.when((left > _HOPELESS_STEPS) & self._drags):
                code.store(memory.halted, Status.STALLED)
                code.store(memory.fault, 1.0)
            code.store(self._is_long, (left > _MANY_STEPS) & ~self._drags)
            code.store(taken, 0.0)
            code.store(self._strained, 0.0)
            code.store(mark, memory.now)

    def notes(self, run: RunMemory) -> Iterator[Note]:
        """The note on a run that will be very long."""
        if run.get("drags") or run.get("is_long"):
            yield "slow", *self.complaint(run)

    def complaint(self, run: RunMemory) -> tuple[int | None, str]:
        """The block that holds the steps down, and what to do."""
        step, now, left = self._step, run.get("now"), run.get("steps_left")
        block = step.routines.system.block_of(worst_state(run)) if len(run["state"]) else None
        remedy = "if its equations jump, write the jump with a comparison or smooth it; if not, "
        remedy += "slow down or leave out its fastest motion"
        if run.get("stiff_steps"):
            remedy = 'the model is stiff, so use solver = "auto" or "radau"'
        if step.modes.count and now - run["last_hit"].max() < run.get("short_step") * 1e-2:
            block = step.equations.crossings[int(np.argmax(run["last_hit"]))].block
            remedy = "it switches without end, so give it hysteresis or a period"
        length = min(run.get("step"), run.get("longest_step"))
        message = f"near t = {now:.4g} s it holds the steps to {length:.1g} s or less"
        return block, f"{message}, and the rest of the run would take {left:.0e} of them; {remedy}"
