"""Locating the first zero crossing along a step's dense output, and recording delayed signals.

The states' error says nothing about a function such as sin(t), so the step is gone over in windows
that are short enough for every zero-crossing function to look like a polynomial. Two crossings
close together show as a dip in that polynomial. The problem is set out in Shampine and Thompson,
"Event location for ordinary differential equations", Comput. Math. Appl. 39, 2000.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from loopwright.ir import ops
from loopwright.ir.memory import SAME_INSTANT
from loopwright.ir.program import (
    Function,
    Operand,
    Term,
    apply,
    greatest,
    least,
    select,
    shifted,
    weighted,
)
from loopwright.solvers.delay_buffer import KINK, NODES, SPARE_SEGMENTS
from loopwright.solvers.modes import side_of

if TYPE_CHECKING:
    from loopwright.solvers.variable_step import VariableStep


class Scan:
    """`scan` brings `end` down to the first crossing, and marks the functions that cross as hit."""

    def __init__(self, step: VariableStep) -> None:
        routines, modes, self._delay_buffer = step.routines, step.modes, step.buffer
        self._memory, self._modes, self._end = routines.memory, modes, step.end
        self._rtol, self._longest, self._progress = step.tolerance.rtol, step.longest, step.progress
        program, self._sliding = routines.program, step.flow.sliding
        self._samples = program.array("function_samples", len(NODES) * modes.watched)
        self._loose = program.array("loose", modes.count)
        self._window, self._start, self._roughness = program.scalars("window start roughness")
        self._low, self._high, self._crossed = program.scalars("low high crossed")
        self._probe = probe = program.function("probe", shared=True)
        probe.call(step.dense.interpolate)
        probe.call(modes.measure)
        probe.store(self._crossed, 0.0)
        for k in probe.each(modes.count):
            probe.store(self._crossed, self._crossed | self._is_across(k, modes.functions[k]))
        self.scan = program.function("scan", shared=True)
        self._write(self.scan)

    def _is_across(self, crossing: Operand, function: Term) -> Term:
        """Landing on 0 is not yet crossing it: a relay there has not switched."""
        side = side_of(function)
        other_side = apply(ops.NE, side, self._modes.expected[crossing]) & (
            abs(function) > self._modes.dead_band[crossing]
        )
        return other_side & ~self._loose[crossing]

    def _probe_at(self, code: Function, time: Term) -> None:
        code.store(self._memory.stage_time, time)
        code.call(self._probe)

    def _sample(self, node: int, k: Operand) -> Term:
        return self._samples[shifted(k, node * self._modes.watched)]

    def _write(self, code: Function) -> None:
        modes, start, end = self._modes, self._start, self._end
        code.store(start, self._memory.now)
        self._probe_at(code, start)
        code.copy(self._samples, modes.functions, modes.watched)
        for k in code.each(modes.count):
            code.store(self._loose[k], modes.is_loose(k))
            code.store(modes.hit[k], 0.0)
        for _ in code.loop(SPARE_SEGMENTS - 1, usually=2):
            stop = code.let(select(start + self._window * 1.2 >= end, end, start + self._window))
            length = code.let(stop - start)
            times = [
                code.let(start),
                *(code.let(start + length * share) for share in NODES[1:-1]),
                stop,
            ]
            for node, time in list(enumerate(times))[1:]:
                self._probe_at(code, time)
                code.copy(self._samples, modes.functions, modes.watched, node * modes.watched)
            self._judge(code)
            with code.when(self._roughness > 1.0):
                self._progress.fail(code)
            shortest = greatest(modes.short_step * 1e-4, stop * (64 * SAME_INSTANT))
            # Rounding, or reaching for the end, makes a window a little longer than was asked.
            is_shortest = length <= shortest * 1.25
            resolved = code.let(~(self._roughness > 1.0) | is_shortest | modes.chattering)
            grown = select(
                self._roughness < 0.05, greatest(self._window, length * 2.0), self._window
            )
            code.store(self._window, greatest(select(resolved, grown, length * 0.5), shortest))
            with code.when(resolved):
                self._remember(code, length)
                self._bracket(code, times)
                with code.when(self._high < math.inf):
                    self._bisect(code, length)
                    self._progress.strain(code, 1.0)
                    code.leave(0)
                code.leave_if(stop >= end)
                code.store(start, stop)
                for k in code.each(modes.watched):
                    code.store(self._sample(0, k), self._sample(len(NODES) - 1, k))
        code.store(end, start)

    def _judge(self, code: Function) -> None:
        """Above 1, the window is too long for some function or delayed signal."""
        modes = self._modes
        code.store(self._roughness, 0.0)
        for k in code.loop(modes.watched, modes.watched):
            values = [code.let(self._sample(node, k)) for node in range(len(NODES))]
            spread = code.let(greatest(*values) - least(*values))
            size, gap = greatest(*map(abs, values)), least(*map(abs, values))
            crossing = code.let(least(k, max(0, modes.count - 1)))
            is_share = (k < modes.count) & self._sliding[crossing]
            code.store(modes.scale[k], greatest(modes.scale[k], select(is_share, 0.0, size)))
            skipped = self._loose[crossing] | (gap > spread * 8.0)
            for_function = select(skipped, math.inf, spread * 0.02 + size * 1e-9)
            allowed = select(k < modes.count, for_function, size * self._rtol) + select(
                is_share, 1e-9, modes.floor(k)
            )
            code.store(
                self._roughness, greatest(self._roughness, abs(weighted(KINK, values)) / allowed)
            )

    def _remember(self, code: Function, length: Term) -> None:
        if (delay_buffer := self._delay_buffer) is not None:
            first, count = self._modes.count, self._modes.watched - self._modes.count
            for node in range(len(NODES)):
                for k in code.each(count):
                    code.store(
                        delay_buffer.samples[shifted(k, node * count)],
                        self._sample(node, shifted(k, first)),
                    )
            delay_buffer.append(code, self._start, length)
            delay_buffer.mark_bursts(
                code, self._longest, lambda k: self._modes.floor(shifted(k, first))
            )

    def _bracket(self, code: Function, times: list[Term]) -> None:
        """Set `high` to the first time that is known to be past a crossing, or to infinity."""
        code.store(self._high, math.inf)
        for k in code.loop(self._modes.count, self._modes.count):
            values = [code.let(self._sample(node, k)) for node in range(len(NODES))]
            for time, value in zip(times[1:], values[1:], strict=True):
                code.store(
                    self._high, least(self._high, select(self._is_across(k, value), time, math.inf))
                )
            for node in range(len(NODES) - 2):
                self._look_for_dip(code, k, times[node : node + 3], values[node : node + 3])

    def _look_for_dip(self, code: Function, k: Term, times: list[Term], values: list[Term]) -> None:
        (t0, t1, t2), (g0, g1, g2) = times, values
        slope = code.let((g1 - g0) / (t1 - t0))
        curvature = code.let(((g2 - g1) / (t2 - t1) - slope) / (t2 - t0))
        turn = code.let((t0 + t1 - slope / curvature) * 0.5)
        depth = code.let(curvature * (t2 - t0) * (t2 - t0) * self._modes.expected[k])
        lowest = (g0 + (turn - t0) * (slope + curvature * (turn - t1))) * self._modes.expected[k]
        with code.when(
            (depth > 0.0) & (turn > t0) & (turn < least(t2, self._high)) & (lowest < depth * 0.1)
        ):
            self._probe_at(code, turn)
            code.store(self._high, select(self._crossed, turn, self._high))

    def _bisect(self, code: Function, length: Term) -> None:
        modes, low, high = self._modes, self._low, self._high
        code.store(low, self._start)
        for _ in code.loop(80):
            code.escape_if(high - low <= greatest(high * (SAME_INSTANT / 4), length * 1e-15))
            middle = code.let((low + high) * 0.5)
            self._probe_at(code, middle)
            code.store(high, select(self._crossed, middle, high))
            code.store(low, select(self._crossed, low, middle))
        self._probe_at(code, (self._memory.now + high) * 0.5)
        modes.note_excursions(code)
        self._probe_at(code, high)
        for k in code.each(modes.count):
            code.store(modes.hit[k], self._is_across(k, modes.functions[k]))
        code.store(self._end, high)
