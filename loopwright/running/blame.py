"""Finding the block at which a run left the finite numbers.

Native code only notes that it happened. The failed phase is then interpreted from the memory
that it left, and the earliest signal that is not finite names its block.
"""

import math

from loopwright.backend.memory import SAME_INSTANT
from loopwright.backend.schedule import Status
from loopwright.compiler.graph import UFUNCS
from loopwright.errors import RunError
from loopwright.running.engine import Workspace


def blame(workspace: Workspace, status: Status) -> RunError:
    """The error for a fault status."""
    schedule, system = workspace.engine.schedule, workspace.engine.system
    graph, memory = system.graph, schedule.memory
    in_step = status is Status.FAULT_IN_STEP
    time = workspace.get("stage_time" if in_step else "now")
    states = workspace["stage_state" if in_step else "state"]

    def ticks(hold: int) -> bool:
        return not in_step and bool(workspace["due"][memory.clock_of[graph.nodes[hold].detail]])

    def stored(node: int) -> float | None:
        op, operands, detail = graph.nodes[node]
        if op == "time":
            return time
        if op == "period":
            return float(system.clocks[detail].period)
        if node in memory.state_index:
            return float(states[memory.state_index[node]])
        if node in system.time_tests:
            instant, now = system.time_tests[node], workspace.get("now")
            at = graph.evaluate([instant], workspace["parameters"], stored)[instant]
            at = now if math.isclose(at, now, rel_tol=SAME_INSTANT) else at
            now = math.nextafter(now, math.inf) if in_step else now
            return float(UFUNCS[op](*(at if each == instant else now for each in operands)))
        if node in memory.homes and not (op == "hold" and ticks(node)):
            array, index = memory.homes[node].parts
            return float(workspace[array.name][int(index.parts[0])])
        return None

    if status is Status.FAULT_IN_PARAMETERS:
        roots = list(schedule.fixed_signals)
    elif in_step:
        roots = [node for state in system.continuous for node in (state.node, state.change)]
    else:
        holds = [node for node in memory.homes if graph.nodes[node].op == "hold" and ticks(node)]
        roots = [*holds, *system.output_nodes]
    values = graph.evaluate(roots, workspace["parameters"], stored)
    watched = [node for node in values if graph.nodes[node].op in ("signal", "state")]
    faulty = [node for node in sorted(watched) if not math.isfinite(values[node])]
    if not faulty:
        error = RunError(f"a signal is no longer finite at t = {time:.10g} s")
    else:
        # A state that has overflowed is the cause of all else that has.
        node = min(faulty, key=lambda node: node not in memory.state_index)
        kind = "NaN" if math.isnan(values[node]) else "infinite"
        what = "state" if node in memory.state_index else "result"
        place = system.places[graph.owners[node]]
        message = f"its {what} is {kind} at t = {time:.10g} s"
        error = RunError(message, file=place.file, block=place.path)
    error.time = time
    return error
