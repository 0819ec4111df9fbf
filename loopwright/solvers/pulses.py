"""Narrow smooth pulses, which a long step could pass over without a trace in its error.

A pulse comes from a function such as exp, whose argument is slow and plain where the function is
not. So the arguments are watched at both ends of each step.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from loopwright.ir import ops
from loopwright.ir.derivatives import time_derivatives
from loopwright.ir.memory import SAME_INSTANT
from loopwright.ir.program import Function, Term, greatest, select
from loopwright.ir.system import System

if TYPE_CHECKING:
    from loopwright.solvers.variable_step import VariableStep

_WIDEST_SWING = 6.0
_NEAR = (ops.SIGNAL, ops.NEG, ops.ADD, ops.SUB, ops.MUL, ops.DIV)


class Pulse(NamedTuple):
    """A step is too long if `marker` changes sign in it, and `swing` is large at either end."""

    marker: int
    swing: int
    is_rate: bool = False
    """Whether the swing is one per second."""
    is_phase: bool = False
    """Whether the swing alone counts."""


def find_pulses(system: System, roots: Sequence[int]) -> list[Pulse]:
    """Those of any signal, and the further kinds that can be told in signals of time alone."""
    graph, found, of_time = system.graph, list[Pulse](), set[int]()
    for node in filter(system.flows, graph.cone(roots, system.flows)):
        op, operands, _ = graph.nodes[node]
        moving = list(filter(system.flows, operands))
        if op in (ops.TIME, ops.CELL) or (moving and of_time.issuperset(moving)):
            of_time.add(node)
        if op in (ops.EXP, ops.TANH, ops.ATAN, ops.COSH):
            found.append(Pulse(operands[0], operands[0]))
        if op is ops.EXP:
            found += [Pulse(base, operands[0]) for base in _squared(system, operands[0])]
        if op in (ops.EXP, ops.POW, ops.DIV) and operands[op is ops.DIV] in of_time:
            found += _peaks(system, node)
    return list(dict.fromkeys(found))


def _squared(system: System, argument: int) -> Iterator[int]:
    nodes = system.graph.nodes
    for node in system.graph.cone([argument], lambda n: nodes[n].op in _NEAR):
        op, operands, _ = nodes[node]
        if system.flows(node) and (op is ops.POW or (op is ops.MUL and len(set(operands)) == 1)):
            yield operands[0]


def _peaks(system: System, node: int) -> Iterator[Pulse]:
    """A function peaks where its argument turns. Its relative rate of change tells how sharply."""
    graph, f = system.graph, system.graph.make
    op, operands, _ = graph.nodes[node]
    argument = operands[op is ops.DIV]
    inner = [graph.nodes[n] for n in graph.cone([argument], system.flows) if system.flows(n)]
    phases = [each.operands[0] for each in inner if each.op in (ops.SIN, ops.COS)]
    rate, *frequencies = time_derivatives(graph, [argument, *phases], {})
    if system.flows(rate):
        swing = rate if op is ops.EXP else f(ops.DIV, rate, argument)
        yield Pulse(rate, f(ops.MUL, swing, operands[1] if op is ops.POW else 2.0), is_rate=True)
        yield from (Pulse(each, f(ops.MUL, each, 4.0), True, True) for each in frequencies)


class PulseWatch:
    """`begin` reads the arguments at a step's start, and `judge` at its end."""

    def __init__(self, step: VariableStep) -> None:
        self._step, pulses, program = step, step.equations.pulses, step.routines.program
        nodes = [node for each in pulses for node in each[:2]]
        self._at_start, self._now = program.arrays_of(len(nodes), "pulses_at_start pulses")
        self._is_rate = program.table("pulse_is_rate", [each.is_rate for each in pulses])
        self._is_phase = program.table("pulse_is_phase", [each.is_phase for each in pulses])
        targets = [(self._now[k], node) for k, node in enumerate(nodes)]
        self._read = step.routines.write("read_pulses", targets, within_step=True)

    def begin(self, code: Function) -> None:
        """With the stage at the step's start."""
        code.call(self._read)
        code.copy(self._at_start, self._now)
        code.store(self._step.memory.fault, self._step.memory.halted)

    def judge(self, code: Function, bound: Term) -> None:
        """Set `bound` to a shorter length, if the step may have passed over a pulse."""
        step, memory, before, after = self._step, self._step.memory, self._at_start, self._now
        code.store(memory.stage_time, step.end)
        code.copy(memory.stage_state, step.final)
        code.call(self._read)
        code.store(memory.fault, memory.halted)
        length = code.let(step.end - memory.now)
        with code.when(
            length > greatest(step.end * (1e3 * SAME_INSTANT), step.modes.short_step * 1e-9)
        ):
            for k in code.each(self._is_rate.size):
                turns = (before[k * 2] * after[k * 2] < 0.0) | self._is_phase[k]
                swing = greatest(abs(before[k * 2 + 1]), abs(after[k * 2 + 1]))
                is_wide = swing * select(self._is_rate[k], length, 1.0) > _WIDEST_SWING
                code.store(bound, select(turns & is_wide, length * 0.4, bound))
