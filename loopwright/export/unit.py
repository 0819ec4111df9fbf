"""What is to be exported: a system with a fixed step, or the reason why there is none."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from typing import Any

from loopwright.codegen.c.names import model_name
from loopwright.compiler.bind import bind
from loopwright.compiler.flatten import flatten
from loopwright.compiler.fmus import fmu_blocks
from loopwright.compiler.pipeline import Analysed, analyse
from loopwright.compiler.timing import Timing, evaluate_timing, solver_name
from loopwright.errors import ModelError, Problem, quoted, refuse
from loopwright.export.extraction import Extraction, extract
from loopwright.export.tunables import Tunables, find_tunables
from loopwright.fmu.inside import FMUOutputs
from loopwright.ir import ops
from loopwright.ir.memory import FIRST_BLOCK_CLOCK, STEP_CLOCK
from loopwright.ir.system import Clock, System
from loopwright.model.diagram import Diagram, require_diagram, require_names
from loopwright.model.structural import Outport, Scope
from loopwright.simulation.build import Build
from loopwright.simulation.run import Run
from loopwright.solvers.registry import DEFAULT_FIXED, SOLVERS

_FINEST_GRID = 100
_GIVE_A_STEP = "give the diagram a `step`, or pass --step"


@dataclass
class Unit:
    """`period` is the time that one call of the exported `step` covers."""

    name: str
    diagram: Diagram
    analysed: Analysed
    build: Build
    system: System
    """The build's system, without the Scopes if there are Outports."""
    period: Fraction
    tunables: Tunables
    notes: list[Problem]
    whole: Diagram
    changes: Mapping[str, Any]
    cut: Extraction | None

    @property
    def clocks(self) -> dict[int, Clock]:
        """The blocks' clocks, and the solver's if there is one, by their places in memory."""
        timing = self.build.timing
        solver = {STEP_CLOCK: Clock(timing.step)} if timing.solver and timing.step else {}
        return dict(enumerate(self.system.distinct_clocks, FIRST_BLOCK_CLOCK)) | solver

    @property
    def is_even(self) -> bool:
        """Whether the multiples of the period are the only instants."""
        uneven = self.build.timing.solver and (self.system.jumps or self.system.delayed)
        return not uneven and not any(map(self.is_off_grid, self.clocks.values()))

    def is_off_grid(self, clock: Clock) -> bool:
        """Whether a clock also has sample hits between the multiples of the period."""
        return any(time % self.period for time in clock)

    def ticks_between_steps(self) -> Iterator[Problem]:
        """A note for each clock that also has sample hits where there is no call of `step`."""
        first = {clock: block for block, clock in reversed(self.system.clocks.items())}
        for clock in self.system.distinct_clocks:
            if self.is_off_grid(clock):
                path, file = self.system.places[first[clock]]
                message = (
                    f"with its {clock} it has sample hits between steps of "
                    f"{float(self.period):g} s, so it sees the inputs of the step before, and its "
                    "outputs show at the step after"
                )
                yield Problem(message, file, path)

    def evaluate(self, nodes: Iterable[int]) -> dict[int, float]:
        """The values, at the default parameters, of nodes that do not vary during a run."""
        graph, clocks = self.system.graph, self.system.clocks
        periods = {
            node: float(clocks[payload].period)
            for node, (op, _, payload) in enumerate(graph.nodes)
            if op is ops.PERIOD
        }
        return graph.evaluate(list(nodes), self.tunables.values, periods.get)


def make_unit(
    whole: Diagram, changes: Mapping[str, Any], subsystem: str | None, name: str | None
) -> Unit:
    """Compile a diagram, or one subsystem of it, for export."""
    require_names("parameters", changes)
    whole, changes, cut = require_diagram(whole).copy(), dict(changes), None
    if whole.simulation.step is not None:
        whole.simulation.record = None  # Exported code records nothing.
    diagram = whole
    analysed, timing = _analysed(diagram, changes)
    if subsystem is not None:
        cut = extract(whole, analysed, timing, subsystem)
        diagram = cut.diagram
        analysed, timing = _analysed(diagram, cut.changes)
    flat, notes = analysed.flat, list(cut.notes if cut else ())
    refuse(_obstacles(analysed, timing))
    solver = solver_name(flat.simulation.solver)
    if analysed.needs_solver and SOLVERS[solver].stepper.variable:
        flat.simulation.solver = fixed = DEFAULT_FIXED.name
        message = (
            f"{solver} has a variable step, so the export takes {fixed} at the step that is given"
        )
        notes.append(Problem(message, whole.path))
    flat.simulation.record = None
    build = Build.of_analysed(analysed, (), [])
    Run(build, math.inf)  # It refuses values that spoil a signal from the start.
    system = build.engine.system
    blocks = {each.path: each.block for each in flat.instances}
    outports = [port for port in system.outputs if isinstance(blocks[port.path], Outport)]
    if not outports:
        notes.append(Problem("there is no Outport, so the Scopes are the outputs", whole.path))
    system = replace(system, outputs=outports or system.outputs)
    period = _period(system, timing, analysed)
    tunables = find_tunables(analysed, diagram.simulation.step)
    for each in tunables.parameters:
        if each.fixed_because:
            message = f"cannot change at run time: {each.fixed_because}"
            notes.append(Problem(message, whole.path, key=f"parameters.{each.name}"))
    usual = (subsystem or "").rpartition("/")[2] or (whole.path.stem if whole.path else "model")
    prefix = model_name(usual if name is None else name)
    if name is not None and prefix != name:
        raise ModelError(f"{quoted(name)} cannot name C files and functions; {prefix!r} could")
    return Unit(
        prefix, diagram, analysed, build, system, period, tunables, notes, whole, changes, cut
    )


def _analysed(diagram: Diagram, changes: Mapping[str, Any]) -> tuple[Analysed, Timing]:
    problems: list[Problem] = []
    flat = flatten(diagram, problems)
    analysed = analyse(flat, bind(flat, changes, problems), problems)
    timing = evaluate_timing(flat, analysed.bound, False, problems)
    refuse(problems)
    return analysed, timing


def _obstacles(analysed: Analysed, timing: Timing) -> Iterator[Problem]:
    flat = analysed.flat
    for path in fmu_blocks(flat):
        message = "an FMU cannot be exported again; export a subsystem that leaves it out"
        yield Problem(message, flat.file, path)
    for instance in flat.instances:
        if instance.block.opaque and not isinstance(instance.block, FMUOutputs):
            message = (
                f"{instance.block.type_name} is opaque: it runs in Python, which C cannot call; "
                "write it in NumPy without `opaque`, or export a subsystem that leaves it out"
            )
            yield Problem(message, instance.file, instance.path)
    if timing.step is None and (flowing := analysed.flowing):
        instance = flat.instances[flowing[0]]
        message = (
            f"{instance.block.type_name} is continuous, and exported code has no variable-step "
            f"solver; {_GIVE_A_STEP}"
        )
        yield Problem(message, instance.file, instance.path, "simulation.step")
    has_outport = any(e.is_top_level and isinstance(e.block, Outport) for e in flat.instances)
    if not (has_outport or any(isinstance(each.block, Scope) for each in flat.instances)):
        message = "the code would have no outputs; add an Outport for each signal that it must give"
        yield Problem(message, flat.file)


def _period(system: System, timing: Timing, analysed: Analysed) -> Fraction:
    clocks, graph = list(system.distinct_clocks), system.graph
    if analysed.needs_solver:
        # A finer grid would cut the solver's steps, and so change the result.
        return min(filter(None, [timing.step, *(clock.period for clock in clocks)]))
    cone = graph.between_hits(system.output_nodes)
    timed = [node for node in cone if graph.nodes[node].op is ops.TIME]
    if timed or not clocks or any(graph.nodes[node].op is ops.INPUT for node in cone):
        clocks += [Clock(step)] if (step := timing.step or timing.record) else []
    if not clocks and timed:
        reader = next((n for n in cone if timed[0] in graph.nodes[n].operands), timed[0])
        path, file = system.places[graph.owners[reader]]
        message = f"it follows the time, and nothing says how far one step goes; {_GIVE_A_STEP}"
        raise ModelError(message, file=file, block=path, key="simulation.step")
    if not clocks:
        return Fraction(1)
    fastest, common = min(clocks).period, reduce(_divisor, (t for clock in clocks for t in clock))
    return common if fastest / common <= _FINEST_GRID else fastest


def _divisor(a: Fraction, b: Fraction) -> Fraction:
    return Fraction(math.gcd(a.numerator, b.numerator), math.lcm(a.denominator, b.denominator))
