"""A diagram with values for its parameters, and the code that runs it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from loopwright.compiler.bind import Bound, bind
from loopwright.compiler.flatten import Flat, flatten
from loopwright.compiler.pipeline import analyse, build_system
from loopwright.compiler.system import Port
from loopwright.compiler.timing import Timing, evaluate_timing
from loopwright.errors import Problem, refuse
from loopwright.model.diagram import Diagram
from loopwright.running.engine import Engine
from loopwright.running.result import Channel


@dataclass(frozen=True)
class Build:
    """Values and code that fit each other."""

    flat: Flat
    bound: Bound
    timing: Timing
    probes: tuple[str, ...]
    engine: Engine

    @classmethod
    def of(
        cls,
        diagram: Diagram,
        changes: Mapping[str, Any],
        probes: Sequence[str],
        reuse: Build | None,
    ) -> Build:
        """Compile a diagram unless the code in `reuse` serves. One error lists all problems."""
        problems: list[Problem] = []
        flat = flatten(diagram, problems)
        bound = bind(flat, changes, problems)
        fits = reuse and reuse.probes == tuple(probes) and not problems
        build = reuse.with_values(bound, flat) if reuse and fits else None
        return build or cls.compile(flat, bound, tuple(probes), problems)

    @classmethod
    def compile(
        cls, flat: Flat, bound: Bound, probes: tuple[str, ...], problems: list[Problem]
    ) -> Build:
        """Compile a diagram whose values are known."""
        analysed = analyse(flat, bound, problems)
        timing = evaluate_timing(flat, bound, analysed.needs_solver, problems)
        refuse(problems)
        engine = Engine(build_system(analysed, probes), timing.solver, len(bound.parameters))
        return cls(flat, bound, timing, probes, engine)

    def rebound(self, changes: Mapping[str, Any]) -> Bound:
        """The values after changes to parameters."""
        problems: list[Problem] = []
        bound = bind(self.flat, changes, problems, self.bound)
        refuse(problems)
        return bound

    def with_values(self, bound: Bound, flat: Flat | None = None) -> Build | None:
        """The same code with other values, or None if the structure is not the same."""
        system, flat = self.engine.system, flat or self.flat
        same = flat.wired_like(self.flat) and bound.same_structure(self.bound)
        if not (same and system.holds_for(bound.parameters)):
            return None
        problems: list[Problem] = []
        timing = evaluate_timing(flat, bound, self.timing.solver is not None, problems)
        refuse(problems)
        if timing.solver != self.timing.solver:
            return None
        return replace(self, flat=flat, bound=bound, timing=timing)

    @cached_property
    def inputs(self) -> tuple[Channel, ...]:
        """The top-level Inports."""
        return _channels(self.engine.system.inputs)

    @cached_property
    def outputs(self) -> tuple[Channel, ...]:
        """The recorded signals."""
        return _channels(self.engine.system.outputs)


def _channels(ports: Sequence[Port]) -> tuple[Channel, ...]:
    return tuple(Channel(p.name, p.path, len(p.nodes), p.unit, p.labels) for p in ports)
