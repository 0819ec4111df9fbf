"""States that jump at events."""

from collections.abc import Sequence

from loopwright.ir.memory import Status
from loopwright.ir.program import Function, apply
from loopwright.ir.routines import Routines

_MOST_ROUNDS = 100


def write_close(routines: Routines, resets: Sequence[int | None]) -> Function:
    """Apply the resets once to the end of a step, where signals still have their old values.

    That is how a block comes to remember what its input was just before a jump.
    """
    memory, code = routines.memory, routines.program.function("close")
    if any(node is not None for node in resets):
        after = routines.program.array("closed", len(resets))
        states = routines.system.continuous
        values = [state.node if n is None else n for n, state in zip(resets, states, strict=True)]
        code.call(
            routines.write(
                "left_limits", [(after[k], n) for k, n in enumerate(values)], within_step=True
            )
        )
        with code.when(~memory.fault):
            code.copy(memory.stage_state, after)
    return code


def write_settle(routines: Routines, sample: Function) -> Function:
    """Compute the ticks of an instant and apply the resets, in turn, until no state changes."""
    memory, program, states = routines.memory, routines.program, routines.system.continuous
    if all(state.reset is None for state in states):
        return sample
    after, changed = program.array("after_reset", len(states)), program.scalar("changed")
    targets = [(after[k], s.node if s.reset is None else s.reset) for k, s in enumerate(states)]
    reset, code = routines.write("reset", targets), program.function("settle", shared=True)
    for _ in code.loop(_MOST_ROUNDS, usually=2):
        code.call(sample)
        code.call(reset)
        with code.when(memory.fault):
            code.leave(0)
        code.store(changed, 0.0)
        for k in code.each(len(states)):
            with code.when(apply("ne", after[k], memory.state[k])):
                code.store(changed, 1.0)
                code.store(memory.culprit, k)
                code.store(memory.state[k], after[k])
        with code.when(~changed):
            code.leave(0)
    code.store(memory.halted, Status.ENDLESS_RESET)
    code.store(memory.fault, 1.0)
    return code
