"""How long a run is, and whether its recording fits in memory."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopwright.compiler.namespaces import Visible
from loopwright.compiler.timing import no_stop
from loopwright.errors import ModelError, Problem, placed, refuse
from loopwright.expressions.settings import plain, seconds
from loopwright.ir import ops
from loopwright.ir.system import Clock
from loopwright.simulation.build import Build
from loopwright.simulation.engine import Workspace

# Beyond this many sample hits, neighbouring ones are too close for a double to tell apart.
_MOST_HITS = 2**46
_ROWS_WITH_NO_STEP, _SURELY_FREE = 1000, 10**7


class Extent(NamedTuple):
    """A run's end, which is None if it has none, and the length of its steps."""

    stop: Fraction | None
    step: Fraction | None


def extent_of(build: Build, stop: Any) -> Extent:
    """The extent for a `stop` that is a setting, infinity, or None for the diagram's own."""
    file, timing = build.flat.file, build.timing
    end = timing.stop
    if isinstance(stop, float) and stop == math.inf:
        end = None
    elif stop is not None:
        try:
            end = seconds(plain(stop), Visible(build.flat.top, build.bound.values), zero=True)
        except ModelError as error:
            refuse(placed(error, file=file, key="stop"))
    elif end is None:
        refuse([no_stop(build.flat)])
    extent = Extent(end, timing.step or _step_to_draw_with(build, end))
    for clock in _clocks(build, extent):
        if end is not None and _exceeds(end, clock.period):
            message = f"a {clock} is too short for a run of {float(end):g} s"
            raise ModelError(message, file=file, key="simulation.stop")
    if end is not None:
        refuse(_endless_steps(build, end))
    return extent


def _exceeds(end: Fraction, period: Fraction) -> bool:
    """Whether there would be too many hits. Whole numbers are much quicker than fractions."""
    return end.numerator * period.denominator > _MOST_HITS * end.denominator * period.numerator


def _endless_steps(build: Build, end: Fraction) -> Iterator[Problem]:
    """No step is longer than `max_step`, and one must end where a jump comes out of a delay."""
    system, timing = build.engine.system, build.timing
    message = f"is too short for a run of {float(end):g} s, since no step can be longer"
    variable = build.engine.schedule.stepper.variable
    if variable and timing.max_step and _exceeds(end, timing.max_step):
        yield Problem(message, build.flat.file, key="simulation.max_step")
    lags = [each.lag for each in system.delayed]
    delays = system.graph.evaluate(lags, build.bound.parameters) if lags else {}
    for each in system.delayed:
        if 0 < delays[each.lag] < float(end) / _MOST_HITS:
            path, file = system.places[each.key.block]
            yield Problem(f"a delay of {delays[each.lag]:g} s {message}", file, path)


def allocate_rows(build: Build, extent: Extent) -> NDArray[np.float64]:
    """A table with room for the whole recording, one row of the table a column."""
    system, record, stop = build.engine.system, build.timing.record, extent.stop
    columns = 1 + len(system.output_nodes)
    if stop is None:
        raise ModelError("a run that keeps its whole recording must end; use start() and advance()")
    clocks = [Clock(record)] if record else _not_covered(_clocks(build, extent))
    rows = sum(stop // clock.period + 2 for clock in clocks) + len(system.jumps) + 3
    return _table(build, columns, rows + (0 if record else _ROWS_WITH_NO_STEP))


def lengthened(build: Build, table: NDArray[np.float64]) -> NDArray[np.float64]:
    """A full table with twice the room, for a run whose rows cannot be counted ahead."""
    longer = _table(build, len(table), 2 * table.shape[1])
    longer[:, : table.shape[1]] = table
    return longer


def lengthen_delays(build: Build, workspace: Workspace) -> None:
    """Double the room for the past of delayed signals, if the old and new both fit in memory."""
    system, delay_buffer = build.engine.system, build.engine.schedule.buffer
    assert delay_buffer is not None
    with suppress(MemoryError):
        if 5 * 8 * delay_buffer.stride * workspace.get("segment_room") <= _free_memory():
            return workspace.lengthen_delay_buffer()
    path, file = system.places[system.delayed[int(np.argmax(workspace["delays"]))].key.block]
    message = "its delay spans more steps than fit in memory; shorten it, or take longer steps"
    raise ModelError(message, file=file, block=path)


def _table(build: Build, columns: int, rows: int) -> NDArray[np.float64]:
    size = 8 * rows * columns
    with suppress(MemoryError, ValueError):
        if size <= _SURELY_FREE or size <= _free_memory():
            return np.empty((columns, rows))
    raise ModelError(
        f"the recording would take {size / 1e9:,.1f} GB, which does not fit in memory; "
        "raise `record`, or write to a CSV file with --out",
        file=build.flat.file,
        key="simulation.record",
    )


def _step_to_draw_with(build: Build, stop: Fraction | None) -> Fraction | None:
    """With no step and no `record`, a signal that follows the time still needs rows."""
    system, timing = build.engine.system, build.timing
    graph = system.graph
    if timing.record or timing.solver:
        return None
    cone = graph.between_hits(system.output_nodes)
    flowing = any(graph.nodes[node].op is ops.TIME for node in cone)
    if system.clocks and not flowing:
        return None
    return timing.max_step or (stop or timing.stop or Fraction(10)) / _ROWS_WITH_NO_STEP


def _clocks(build: Build, extent: Extent) -> list[Clock]:
    own = [Clock(period) for period in (extent.step, build.timing.record) if period]
    return [*own, *build.engine.system.distinct_clocks]


def _not_covered(clocks: list[Clock]) -> list[Clock]:
    """The clocks without those whose sample hits are all among the fastest one's."""
    if not clocks:
        return []
    fastest = min(clocks)
    return [fastest] + [
        clock
        for clock in clocks
        if clock.period % fastest.period
        or (clock.offset - fastest.offset) % fastest.period
        or clock.offset < fastest.offset
    ]


def _free_memory() -> float:
    """Bytes that can be had. Where the system does not say, allocation itself is the test."""
    amounts = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        amounts.append(0.8 * os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        amounts.append(0.8 * int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(amounts)
