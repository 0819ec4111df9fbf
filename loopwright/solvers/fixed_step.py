"""A step of stated length, from one instant to the next."""

from loopwright.ir.program import Function, select, shifted, term
from loopwright.ir.routines import Routines
from loopwright.solvers.delay_buffer import NODES, DelayBuffer
from loopwright.solvers.resets import write_close
from loopwright.solvers.runge_kutta import RungeKutta
from loopwright.solvers.tableaux import Tableau

_SAME_LENGTH = 2.0**-50


def write_fixed_step(routines: Routines, tableau: Tableau, always: float | None = None) -> Function:
    """The step. On a fault it returns early, and leaves the stage at fault in memory.

    `always` is its length where all instants are known to be that far apart.
    """
    delay_buffer = routines.delay_buffer
    memory, system, method = routines.memory, routines.system, RungeKutta(routines, tableau)
    begin = routines.write_steady("begin_step", system.unsampled)
    slopes = [(memory.slope[k], state.change) for k, state in enumerate(system.continuous)]
    derivative = routines.write("derivative", slopes, within_step=True)
    code = routines.program.function("step")

    # A whole step takes its stated length, free of the rounding in a difference of two times.
    span = code.let(memory.next_instant - memory.now)
    whole = abs(span - memory.step) <= memory.next_instant * _SAME_LENGTH
    length = code.let(select(whole, memory.step, span)) if always is None else term(always)
    for stage in range(len(tableau.c)):
        method.move_to(code, stage, length, memory.next_instant)
        code.call(method.limit if stage else begin)
        method.evaluate(code, stage, derivative)
    if delay_buffer is not None:
        method.fit(code, length)
        _remember(code, routines, method, delay_buffer)
    method.move_to(code, len(tableau.c), length, memory.next_instant)
    method.arrive(code, write_close(routines, [state.reset for state in system.continuous]))
    return code


def _remember(
    code: Function, routines: Routines, method: RungeKutta, delay_buffer: DelayBuffer
) -> None:
    memory, delayed = routines.memory, routines.system.delayed
    values = routines.program.array("delayed_inputs", len(delayed))
    read = routines.write(
        "delayed_inputs", [(values[k], d.value) for k, d in enumerate(delayed)], within_step=True
    )
    read.shared = True
    for place, share in enumerate(NODES):
        code.store(memory.stage_time, memory.now + method.span * share)
        code.call(method.interpolate)
        code.call(method.limit)
        code.call(read)
        with code.when(memory.fault):
            code.leave(0)
        for k in code.each(len(delayed)):
            code.store(delay_buffer.samples[shifted(k, place * len(delayed))], values[k])
    delay_buffer.append(code, memory.now, method.span)
