"""The Jacobian of the derivative within a step."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import accumulate
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np

from loopwright.ir import ops
from loopwright.ir.program import Array, Function, select

if TYPE_CHECKING:
    from loopwright.solvers.variable_step import VariableStep

_NUDGE, _MOST_WRITTEN_OUT = 1e-7, 100


class Jacobian:
    """`evaluate` gives the `values` at the step's start, in the order of `entries`.

    They are exact, except while the state slides: the mix of two flows is not in the graph, so it
    is differentiated by differences. An entry that is not finite counts as 0.
    """

    def __init__(self, step: VariableStep) -> None:
        routines, memory, nodes = step.routines, step.memory, step.equations.jacobian
        self.entries = sorted(nodes, key=lambda entry: entry[::-1])
        self.places = np.array(self.entries, dtype=int).reshape(-1, 2).T
        feeds: nx.DiGraph[int] = nx.DiGraph(self.entries)
        self.groups = [sorted(group) for group in nx.strongly_connected_components(feeds)]
        """States that feed each other have eigenvalues of their own. `labels` gives their group."""
        self.labels = np.full(memory.state.size, -1)
        for label, group in enumerate(self.groups):
            self.labels[group] = label
        self.values = values = routines.program.array("jacobian", len(nodes) + 1)
        targets, copies = [], defaultdict[Array, list[tuple[int, float]]](list)
        for place, node in enumerate(nodes[entry] for entry in self.entries):
            is_fixed = len(nodes) > _MOST_WRITTEN_OUT and routines.graph.levels[node] == ops.PER_RUN
            if is_fixed and (home := routines.fixed(node)).op is ops.ELEMENT:
                copies[home.parts[0]].append((place, home.parts[1].number))
            else:
                targets.append((values[place], node))
        exact = routines.write("entries", targets, within_step=True)
        self.evaluate = code = routines.program.function("jacobian", shared=True)
        code.store(memory.stage_time, memory.now)
        for k in code.each(memory.state.size):
            # A hair off the state, since sign(x)·|x| at exactly 0 would seem to have no slope.
            off = memory.state[k] * 1e-14 + step.tolerance.peak[k] * 1e-20
            code.store(memory.stage_state[k], memory.state[k] + off)
        code.call(exact)
        for source, pairs in copies.items():
            to, origin = (
                routines.program.table(f"{source.name}_{n}", each)
                for n, each in enumerate(zip(*pairs, strict=True))
            )
            for n in code.loop(len(pairs), len(pairs)):
                code.store(values[to[n]], source[origin[n]])
        if step.flow.may_slide:
            with code.when(step.flow.size):
                self._write_differences(code, step, values)
        for k in code.each(len(nodes)):
            code.store(values[k], select(abs(values[k]) < math.inf, values[k], 0.0))
        memory.drop_fault(code)

    def _write_differences(self, code: Function, step: VariableStep, values: Array) -> None:
        program, memory, start = step.routines.program, step.memory, step.stages.slopes[0]
        counts = np.bincount([j for _, j in self.entries], minlength=start.size).tolist()
        firsts = program.table("column_starts", accumulate(counts, initial=0))
        rows = program.table("entry_rows", [i for i, _ in self.entries])
        code.copy(memory.stage_state, memory.state)
        for j in code.loop(start.size):
            size = abs(memory.state[j]) + abs(start[j]) * memory.step + step.tolerance.peak[j]
            nudge = code.let(select(size, size, 1e-10) * _NUDGE)
            code.store(memory.stage_state[j], memory.state[j] + nudge)
            code.call(step.flow.derivative)
            code.store(memory.stage_state[j], memory.state[j])
            for k in code.loop(firsts[j + 1.0] - firsts[j]):
                i = code.let(rows[firsts[j] + k])
                code.store(values[firsts[j] + k], (memory.slope[i] - start[i]) / nudge)
