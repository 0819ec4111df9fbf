"""One step of an explicit Runge-Kutta method, from one instant to the next."""

from collections.abc import Sequence

from loopwright.backend.program import Array, Function, Operand, Term, apply
from loopwright.backend.routines import PIECE, Routines
from loopwright.backend.tableaux import Tableau

_SAME_LENGTH = 2.0**-50


def write_step(routines: Routines, tableau: Tableau) -> Function:
    """The step. On a fault it returns early, and leaves the stage at fault in memory."""
    memory, states = routines.memory, routines.system.continuous
    slopes = [routines.program.array(f"slope{k}", len(states)) for k in range(len(tableau.c))]
    begin = routines.write_steady("begin_step", [state.change for state in states])
    derivative = routines.write(
        "derivative",
        [(memory.slope[k], state.change) for k, state in enumerate(states)],
        within_step=True,
    )
    limit = write_limits(routines)
    code = routines.program.function("step")

    # A whole step takes its stated length, free of the rounding in a difference of two times.
    span = code.let(memory.next_instant - memory.now)
    whole = apply("abs", span - memory.step) <= memory.next_instant * _SAME_LENGTH
    length = code.let(apply("select", whole, memory.step, span))

    def move_to(fraction: float, weights: Sequence[float]) -> None:
        time = memory.next_instant if fraction == 1 else memory.now + length * fraction
        code.store(memory.stage_time, time)
        for k in code.each(len(states)):
            code.store(memory.stage_state[k], weighted(memory.state[k], length, weights, slopes, k))
        code.call(limit)

    code.call(begin)
    for fraction, weights, slope in zip(tableau.c, tableau.a, slopes, strict=True):
        move_to(fraction, weights)
        code.call(derivative)
        with code.when(memory.fault):
            code.leave(0)
        for k in code.each(len(states)):
            code.store(slope[k], memory.slope[k])
    move_to(1, tableau.b)
    for k in code.each(len(states)):
        code.store(memory.fault, memory.fault + memory.stage_state[k] * 0.0)
        code.store(memory.state[k], memory.stage_state[k])
    return code


def weighted(
    start: Term, length: Term, weights: Sequence[float], slopes: Sequence[Array], k: Operand
) -> Term:
    """Element k of start + length·Σ weight·slope."""
    terms = [slope[k] * (length * w) for w, slope in zip(weights, slopes, strict=False) if w]
    return start + sum(terms[1:], terms[0]) if terms else start


def write_limits(routines: Routines) -> Function:
    """A function that brings the stage's states within their limits."""
    memory = routines.memory
    bounds = [
        (memory.stage_state[k], op, bound)
        for k, state in enumerate(routines.system.continuous)
        for op, bound in (("max", state.lower), ("min", state.upper))
        if bound is not None
    ]
    pieces = []
    for start in range(0, len(bounds), PIECE):
        pieces.append(routines.program.function(f"limit_{start // PIECE}"))
        for element, op, bound in bounds[start : start + PIECE]:
            pieces[-1].store(element, apply(op, element, routines.fixed(bound)))
    return routines.in_sequence("limit", [(None, piece) for piece in pieces])
