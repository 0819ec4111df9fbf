"""Noticing a run whose steps have become so short that it would not end."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from loopwright.ir.memory import Status
from loopwright.ir.program import Function, Operand, least, select
from loopwright.solvers.solver import Note, RunMemory

if TYPE_CHECKING:
    from loopwright.solvers.variable_step import VariableStep

_STATEMENTS_BETWEEN_LOOKS = 2e9
_MANY_STEPS, _HOPELESS_STEPS = 1e8, 1e9


class Progress:
    """Every second or so of computing, it works out how many steps are left at this pace.

    A great many give a note. They stop the run if the steps are strained: cut short by a zero
    crossing, held back by stability or failing, rather than following a smooth motion.
    """

    def __init__(self, step: VariableStep) -> None:
        self._step = step
        self._scalars = step.routines.program.scalars("steps_taken mark steps_left run_length")
        self._strained = step.routines.program.scalar("strained_steps")

    def strain(self, code: Function, count: Operand) -> None:
        """Count steps as strained."""
        code.store(self._strained, self._strained + count)

    def watch(self, code: Function) -> None:
        """After each step."""
        step, memory, (taken, mark, left, run_length) = self._step, self._step.memory, self._scalars
        apart = round(min(max(_STATEMENTS_BETWEEN_LOOKS / code.cost, 2e3), 1e6))
        code.store(taken, taken + (step.end < memory.next_instant))
        with code.when(taken >= apart):
            ahead = select(memory.stop < math.inf, memory.stop - memory.now, run_length)
            code.store(left, ahead / (memory.now - mark) * apart)
            is_forced = left < ahead / least(step.longest, step.stable_step) * 2.0
            with code.when((left > _HOPELESS_STEPS) & (self._strained > apart / 8) & ~is_forced):
                code.store(memory.halted, Status.STALLED)
                code.store(memory.fault, 1.0)
            code.store(taken, 0.0)
            code.store(self._strained, 0.0)
            code.store(mark, memory.now)

    def notes(self, run: RunMemory) -> Iterator[Note]:
        """The note on a run that will be very long."""
        if run.get("steps_left") > _MANY_STEPS and not run.get("halted"):
            yield "slow", *self.complaint(run)

    def complaint(self, run: RunMemory) -> tuple[int | None, str]:
        """The block that holds the steps down, and what to do."""
        step, now, left = self._step, run.get("now"), run.get("steps_left")
        block = step.block_of(run.get("culprit")) if len(run["state"]) else None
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
