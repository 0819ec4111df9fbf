"""The blocks at which a linear model misleads: those on a flat stretch, a corner or a jump."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np

from loopwright.compiler.pipeline import Analysed
from loopwright.compiler.trace_diagram import selected
from loopwright.design.metrics import Numbers
from loopwright.errors import ModelError, Problem
from loopwright.ir import ops
from loopwright.ir.derivatives import gradients
from loopwright.ir.system import System
from loopwright.linear.residuals import variable

_FLAT = (
    "passes no small change at this point, as inside a dead-zone or in saturation, so the model "
    "has no path through it"
)
_CORNER = "is at a corner or jump of its curve, where it has no one slope"
_OPAQUE = "is opaque, so its slopes are central differences and not exact"
_MEMORY = "has a memory that changes only at events; the model holds it fixed"


class Warnings:
    """Follows one small change of all the variables through every block on the path."""

    def __init__(
        self, analysed: Analysed, system: System, path: set[int], new: Mapping[int, int], count: int
    ) -> None:
        self._system, self._path, graph = system, path, system.graph
        self._direction = np.random.default_rng(0).uniform(0.5, 1, count)
        self._inputs: dict[int, list[int]] = {}
        self._results: dict[int, list[list[int]]] = {}
        everything = analysed.linked.equations
        for block, equations in enumerate(everything):
            assert equations is not None
            vectors = (*equations.outputs, equations.change)
            results = [kept for v in vectors if (kept := [n for n in v if n in path and n in new])]
            sources = filter(None, analysed.flat.instances[block].sources)
            wires = (selected(s, each.outputs) for s in sources if (each := everything[s.block]))
            if results:
                self._results[block] = results
                self._inputs[block] = [n for wire in wires for n in wire if n in path and n in new]
        nodes = set(chain(*self._inputs.values(), *chain(*self._results.values())))
        self._place = {node: k for k, node in enumerate(sorted(nodes))}
        seeds = {variable(graph, k): {0: graph.constant(x)} for k, x in enumerate(self._direction)}
        values = [new[node] for node in self._place]
        slopes = [each.get(0, graph.constant(0)) for each in gradients(graph, values, seeds)]
        self.roots = [*values, *slopes]
        """The nodes that `notes` needs the values of."""

    def notes(self, evaluate: Callable[[Numbers], Numbers], at: Numbers) -> Iterator[Problem]:
        """What the user should know. It refuses a point at which a slope is not finite."""
        graph, here = self._system.graph, evaluate(at).reshape(2, -1)
        for node, place in self._place.items():
            if not np.isfinite(here[:, place]).all():
                path, file = self._system.places[graph.owners[node]]
                raise ModelError("has no finite slope at this point", file=file, block=path)
        slopes, broken = here[1], self._broken(evaluate, at, here)
        used: dict[int, set[ops.Op[Any]]] = {}
        for node in self._path:
            used.setdefault(graph.owners[node], set()).add(graph.nodes[node].op)
        events = {s.node for s in self._system.continuous if graph.number(s.change) == 0}
        remembering = {graph.nodes[node].payload.block for node in events & self._path}
        for block, results in self._results.items():
            inputs = [self._place[node] for node in self._inputs[block]]
            ports = [[self._place[node] for node in vector] for vector in results]
            flat = any(
                not (slopes[port].all() if len(port) == len(inputs) else slopes[port].any())
                for port in ports
            )
            switches = any(
                op.switch or op in (ops.SELECT, ops.GATHER) for op in used.get(block, ())
            )
            findings = {
                _CORNER: any(broken[port].any() for port in ports) and not broken[inputs].any(),
                _FLAT: flat and switches and slopes[inputs].any(),
                _MEMORY: block in remembering,
                _OPAQUE: ops.CALL in used.get(block, ()),
            }
            path, file = self._system.places[block]
            yield from [Problem(text, file, path) for text, met in findings.items() if met][:1]

    @np.errstate(all="ignore")
    def _broken(
        self, evaluate: Callable[[Numbers], Numbers], at: Numbers, here: Numbers
    ) -> np.ndarray:
        """Across a smooth point, values and slopes differ less as the two sides come nearer."""
        spreads = []
        for share in (1e-6, 1e-9):
            step = self._direction * np.maximum(np.abs(at), 1e-3) * share
            sides = [evaluate(at + way * step).reshape(2, -1) for way in (1, -1)]
            spreads.append(np.ptp([*sides, here], axis=0))
        far, near = spreads
        return np.asarray(((near > far / 2) & (near > 1e-7 * np.abs(here))).any(axis=0))
