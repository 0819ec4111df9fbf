"""Noticing a recorded signal that moves too fast for its rows."""

import math

from loopwright.ir import ops
from loopwright.ir.program import Function, Term, apply, greatest, least, select
from loopwright.ir.routines import Routines

_FIRST_WATCHED, _THEN_EVERY = 16, 31
_OUTSIDE, _STRIKES = 0.42, 5


class AliasWatch:
    """Between some rows it keeps the least and greatest of each output.

    A signal is `aliased` if those often lie far outside the two rows, measured by its whole range.
    """

    def __init__(self, routines: Routines) -> None:
        program, self._outputs = routines.program, routines.memory.outputs
        count = self._outputs.size
        self._first, self._low, self._high = program.arrays_of(
            count, "watched least_seen most_seen"
        )
        self._lowest = program.table("least_ever", [math.inf] * count)
        self._highest = program.table("most_ever", [-math.inf] * count)
        self._strikes, self._aliased = program.arrays_of(count, "strikes aliased")
        self.is_on, self._rows, self._wait = program.scalars("watching rows_seen rows_to_wait")
        self.see = code = program.function("see_outputs", shared=True)
        for k in code.loop(count):
            code.store(self._low[k], least(self._low[k], self._outputs[k]))
            code.store(self._high[k], greatest(self._high[k], self._outputs[k]))
        self._turn = program.function("turn_watch", shared=True)
        self._write_turn(self._turn)

    def note_row(self, code: Function) -> None:
        """Call `see` for any outputs between rows while it `is_on`, and this at each row."""
        code.store(self._wait, self._wait - 1.0)
        with code.when(self._wait < 0.0):
            code.call(self._turn)

    def _write_turn(self, code: Function) -> None:
        code.call(self.see)
        for k in code.loop(self._outputs.size):
            a, b, low, high = self._first[k], self._outputs[k], self._low[k], self._high[k]
            with code.when(self.is_on):
                code.store(self._lowest[k], least(self._lowest[k], low))
                code.store(self._highest[k], greatest(self._highest[k], high))
                outside = greatest(high - greatest(a, b), least(a, b) - low)
                self._strike(
                    code,
                    k,
                    outside
                    > self._highest[k] * _OUTSIDE - self._lowest[k] * _OUTSIDE + abs(b) * 1e-5,
                )
            for array in (self._first, self._low, self._high):
                code.store(array[k], b)
        code.store(self._rows, self._rows + 1.0)
        code.store(self.is_on, ~self.is_on | (self._rows <= _FIRST_WATCHED))
        code.store(self._wait, select(self.is_on, 0.0, _THEN_EVERY - 2))

    def _strike(self, code: Function, k: Term, is_outside: Term) -> None:
        strikes = code.let(greatest(self._strikes[k] + select(is_outside, 1.0, -0.25), 0.0))
        code.store(self._strikes[k], strikes)
        code.store(self._aliased[k], apply(ops.MAX, self._aliased[k], strikes >= _STRIKES))
