"""A diagram's linear model, from exact derivatives of its graph."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from loopwright.compiler.pipeline import Analysed, build_system
from loopwright.design.metrics import Numbers
from loopwright.errors import ModelError, Problem, quoted
from loopwright.expressions.settings import Setting
from loopwright.ir import ops
from loopwright.ir.system import State
from loopwright.linear.matrices import flow
from loopwright.linear.model import LinearModel
from loopwright.linear.paths import between, clock_of
from loopwright.linear.points import (
    analysed_of,
    describe,
    held_outputs,
    moving_states,
    point_at,
    state_limits,
)
from loopwright.linear.residuals import (
    NO_BLOCK,
    Point,
    Residuals,
    frozen,
    key_of,
    state_names,
    unchecked,
    variable,
)
from loopwright.linear.trimming import equilibrium
from loopwright.linear.warnings import Warnings
from loopwright.linear.wires import Scalar, scalars_of, with_taps
from loopwright.model.diagram import Diagram
from loopwright.model.structural import Inport, Outport, ports_of
from loopwright.solvers.zero_crossings import ZeroCrossings

_MOST_VARIABLES = 2000
_AT_LIMIT = "has a state at its limit, which a small change can move one way at most"
_BLOCKED = "no small change of an input reaches an output at this point"


def linearize(
    diagram: Diagram,
    inputs: str | Sequence[str] | None = None,
    outputs: str | Sequence[str] | None = None,
    *,
    opened: str | Sequence[str] = (),
    loop: str | None = None,
    at: Setting = 0,
    trim: bool | Mapping[str, Any] = False,
    levels: Mapping[str, Any] | None = None,
    guess: Mapping[str, float] | None = None,
    parameters: Mapping[str, Setting] | None = None,
    progress: Callable[[float, float], None] | None = None,
) -> LinearModel:
    """Find the linear model for small changes about an operating point, by exact derivatives.

    A wire is ``block``, ``block.port``, or either with ``[index]``; the block may be a path.

    Args:
        diagram: The diagram. Between the inputs and outputs it may have one sample time.
        inputs: The wire or wires that a signal is added to. By default, the top-level Inports.
        outputs: The wires or Outports that are read. By default, the top-level Outports.
        opened: Wires along which no change passes. They keep their values at the point.
        loop: One wire, in place of `inputs` and `outputs`. The model is then the loop gain L there,
            such that the closed loop has 1 + L; see `LinearModel.margins`.
        at: A time in seconds. The point is where a run has got to then.
        trim: True to take instead the equilibrium that `loopwright.trim` finds from there, or its
            targets, such as ``{"y": 1}``.
        levels: A constant for each top-level Inport, by name. Those left out are 0, or free to meet
            targets.
        guess: States and free Inports, by name, for trimming to set out from.
        parameters: Values in place of the diagram's own, by ``name`` or ``path.key``.
        progress: Called now and then on the way to `at`, with the time reached and that time.

    Returns:
        A `LinearModel`, which is discrete if a sampled block lies between its inputs and outputs.
        Its `notes` say where it may mislead.

    Raises:
        ModelError: The diagram has problems or an FMU, a wire is unknown, or arguments conflict; or
            between the inputs and outputs lie several sample times, a Delay, a slope that is not
            finite, or over 2,000 states and inputs.
        RunError: The run to `at` failed, or no equilibrium was found.

    Example:
        >>> import loopwright as lw
        >>> from loopwright_blocks import Integrator, Sum
        >>> diagram = lw.Diagram()
        >>> r = diagram.add("r", lw.Inport())
        >>> error = diagram.add("error", Sum(signs="+-", inputs=[r, "x"]))
        >>> x = diagram.add("x", Integrator(inputs=[error]))
        >>> lw.linearize(diagram, r, x).A
        array([[-1.]])
        >>> round(lw.linearize(diagram, loop=error).margins().phase)
        90
    """
    analysed = analysed_of(diagram, parameters)
    file, every_state = analysed.flat.file, inputs is None and outputs is None and loop is None
    if loop is not None and not (inputs is None and outputs is None):
        raise ModelError("a loop gain has its wire as input and output; name no others", file=file)
    if loop is not None and not (isinstance(loop, str) and loop):
        raise ModelError(f"a loop is broken at one wire, not at {quoted(loop)}", file=file)
    trim = trim if isinstance(trim, Mapping) else bool(trim)
    if guess and trim is False:
        raise ModelError("a guess is where trimming sets out from; ask to trim as well", file=file)
    into, out_of = (
        scalars_of(
            analysed, [loop] if loop else ports_of(diagram.blocks, kind) if given is None else given
        )
        for given, kind in ((inputs, Inport), (outputs, Outport))
    )
    cuts = [*scalars_of(analysed, opened).values(), *(into.values() if loop else ())]
    for scalar in (*into.values(), *cuts):
        instance = analysed.flat.instances[scalar.block]
        if not instance.block.output_ports and instance.is_top_level:
            message = "only records; name the wire that leads into it"
            raise ModelError(message, file=instance.file, block=instance.path)
    if trim is False:
        point = point_at(analysed, cuts, at, levels, progress)
    else:
        point = equilibrium(
            analysed, cuts, at, levels, {} if trim is True else trim, guess or {}, progress
        )
    model = _Linearisation(analysed, point, into, out_of, cuts, every_state).model(loop is not None)
    return replace(model, C=-model.C + 0.0, D=-model.D + 0.0) if loop else model


class _Linearisation:
    """The variables are the continuous states, the discrete ones, and then the inputs."""

    def __init__(
        self,
        plain: Analysed,
        point: Point,
        inputs: dict[str, Scalar],
        outputs: dict[str, Scalar],
        cuts: list[Scalar],
        every_state: bool,
    ) -> None:
        self._point, self._names = point, (tuple(inputs), tuple(outputs))
        self._described = describe(build_system(plain, ()), point)
        self._analysed, leaving = with_taps(plain, list(inputs.values()), cuts)
        self._system = system = build_system(self._analysed, ())
        self._graph = graph = system.graph

        def added_to(scalar: Scalar) -> int:
            return graph.node(ops.INPUT, (), ops.Element(leaving[scalar].block, scalar.element))

        self._inputs = [added_to(scalar) for scalar in inputs.values()]
        if len(set(self._inputs)) < len(inputs):
            raise ModelError("two of the inputs are the same wire", file=plain.flat.file)
        self._levels = {added_to(scalar): point.values[scalar] for scalar in cuts}
        self._outputs = [
            (scalar if scalar in cuts else leaving.get(scalar, scalar)).node(self._analysed)
            for scalar in outputs.values()
        ]
        self._path = self._find_path(every_state)
        self._clock = clock_of(system, self._path)

    def _find_path(self, every_state: bool) -> set[int]:
        system = self._system
        states = [state.node for state in moving_states(system)]
        path = between(system, self._inputs or states, self._outputs or states)
        clock = clock_of(system, path)
        if every_state:
            flowing = [s.node for s in system.continuous if s.node in set(states)]
            wider = path | between(system, [*self._inputs, *flowing], [*self._outputs, *flowing])
            with suppress(ModelError):
                return wider if clock_of(system, wider) == clock else path
        return path

    def model(self, is_loop: bool) -> LinearModel:
        system, graph, path = self._system, self._graph, self._path
        stepped, limiter = {state.node for state in system.discrete}, ZeroCrossings(system)
        states = [state for state in moving_states(system) if state.node in path]
        flowing = sum(state.node not in stepped for state in states)
        names = state_names(system, [graph.nodes[state.node].payload for state in states])
        at = [self._point.values[key_of(system, state.node)] for state in states]
        changes = [s.change if s.node in stepped else limiter.limited(s) for s in states]
        variables = {state.node: variable(graph, k) for k, state in enumerate(states)}
        for line in system.lines:
            if (oldest := graph.node(ops.DELAY_LINE, (line.lag,), line.key)) in path:
                first, length = len(names), line.line_length
                variables[oldest] = variable(graph, first)
                changes += [*(variable(graph, first + k) for k in range(1, length)), line.value]
                at += [self._point.values[ops.DELAY_LINE, line.key, age] for age in range(length)]
                stem = f"{system.places[line.key.block].path}[{line.key.number}]".removesuffix(
                    "[0]"
                )
                names += [f"{stem}(-{length - age})" for age in range(length)]
        count = len(names)
        variables |= {node: variable(graph, count + k) for k, node in enumerate(self._inputs)}
        at += [self._levels.get(node, 0.0) for node in self._inputs]
        if len(at) > _MOST_VARIABLES:
            message = (
                f"a linear model has up to {_MOST_VARIABLES:,} states and inputs, not {len(at):,}"
            )
            raise ModelError(message, file=self._analysed.flat.file)

        fixed = self._fixed([*changes, *self._outputs]) | variables
        new = dict(fixed)
        roots = unchecked(graph, [*changes, *self._outputs], new, held=False)
        between_ticks = unchecked(
            graph, [*changes[:flowing], *self._outputs], dict(fixed), held=True
        )
        warnings = Warnings(self._analysed, system, path, new, len(at))
        evaluate = Residuals(
            self._analysed, system, self._point, len(at), warnings.roots, [*roots, *between_ticks]
        )
        notes = list(warnings.notes(lambda x: evaluate(x)[0], np.array(at)))
        matrix, free = np.split(evaluate(np.array(at))[1] + 0.0, [len(roots)])
        if not np.isfinite(matrix).all():
            raise ModelError("a slope is not finite at this point", file=self._analysed.flat.file)
        if self._clock is not None and flowing:
            if is_loop:
                self._require_breakable(free[:flowing, count:], free[flowing:, :flowing])
            _sample(matrix, free[:flowing, :flowing], float(self._clock.period))
        notes += self._at_limits(states[:flowing], at[:flowing])
        if not (notes or _passes(matrix, count) or self._path.isdisjoint(self._inputs)):
            notes.append(Problem(_BLOCKED, self._analysed.flat.file))
        return LinearModel(
            A=matrix[:count, :count],
            B=matrix[:count, count:],
            C=matrix[count:, :count],
            D=matrix[count:, count:],
            states=tuple(names),
            inputs=self._names[0],
            outputs=self._names[1],
            period=None if self._clock is None else float(self._clock.period),
            point=self._described,
            notes=tuple(dict.fromkeys([*notes, *self._remarks(flowing)])),
        )

    def _require_breakable(self, driven: Numbers, moved: Numbers) -> None:
        """A sampled model would hold the wire, and so be that of another loop."""
        if (driven.any(axis=0) & moved.any(axis=1)).any():
            message = (
                "this wire joins continuous blocks, where a sampled loop has no loop gain; break "
                "the loop at a sampled block's input or output, or open the sampled loop as well"
            )
            raise ModelError(message, file=self._analysed.flat.file, key="loop")

    def _at_limits(self, states: list[State], at: list[float]) -> list[Problem]:
        lower, upper = state_limits(self._analysed, states, len(states))
        stuck = np.flatnonzero((lower >= at) | (upper <= at))
        places = (
            self._system.places[self._graph.nodes[states[k].node].payload.block] for k in stuck
        )
        return [Problem(_AT_LIMIT, file, path) for path, file in places]

    def _fixed(self, roots: list[int]) -> dict[int, int]:
        """What lies off the path keeps its value at the point."""
        graph, known = self._graph, self._point.values
        values = {graph.node(ops.TIME): self._point.time}
        for node in graph.cone(roots):
            op, _, payload = graph.nodes[node]
            if (
                op in (ops.STATE, ops.DELAYED, ops.DELAY_LINE, ops.INPUT)
                and payload.block != NO_BLOCK
            ):
                values[node] = known.get(key_of(self._system, node), 0.0)
        held = held_outputs(self._analysed).items()
        values |= {n: known[key] for key, n in held if n not in self._path and key in known}
        return frozen(graph, values | self._levels)

    def _remarks(self, flowing: int) -> list[Problem]:
        file, remarks = self._analysed.flat.file, []
        if self._clock is not None and flowing:
            remarks.append(
                f"the model is sampled every {float(self._clock.period):g} s, as its controller "
                "is: its inputs are held between ticks, and its outputs are read at them"
            )
        for nodes, what, port in (
            (self._inputs, "input", Inport),
            (self._outputs, "output", Outport),
        ):
            if not nodes:
                remarks.append(f"the model has no {what}; add an {port.__name__}, or name a wire")
        if self._inputs and self._outputs and self._path.isdisjoint(self._inputs):
            remarks.append("no input reaches an output")
        return [Problem(remark, file) for remark in remarks]


def _passes(matrix: Numbers, count: int) -> bool:
    """Whether slopes that are not 0 lead from an input to an output, if there is an output."""
    linked, reached = matrix != 0, np.arange(matrix.shape[1]) >= count
    while (fresh := linked[:count, reached].any(axis=1) & ~reached[:count]).any():
        reached[:count] |= fresh
    return len(matrix) == count or bool(linked[count:, reached].any())


def _sample(matrix: Numbers, free: Numbers, period: float) -> None:
    """Turn the rows of derivatives into those of the states one tick later.

    With F the slopes between ticks, what the sampled blocks hold adds (∫₀ᵀ exp(F·s) ds)·dx/dt.
    """
    count = len(free)
    onward, integral = flow(free, period)
    matrix[:count, :count] -= free
    matrix[:count] = integral @ matrix[:count]
    matrix[:count, :count] += onward
