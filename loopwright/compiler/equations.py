"""Calling one block's equations with symbolic values."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from loopwright import limits
from loopwright.compiler.bind import BoundBlock
from loopwright.compiler.graph import PER_RUN
from loopwright.compiler.symbolic import Symbolic, Tape
from loopwright.errors import ModelError, suggestion
from loopwright.model.block import Block, defines
from loopwright.model.parameters import BoundFormula

Vector = list[int]
Inputs = Sequence[Symbolic | None]
Context = dict[str, Symbolic]


@dataclass
class Equations:
    """A block as nodes."""

    outputs: list[Vector]
    sampled: bool = False
    state: Vector = field(default_factory=list)
    initial: Vector = field(default_factory=list)
    change: Vector = field(default_factory=list)
    """The state's derivative or, if the block is sampled, its next value."""
    lower: Vector = field(default_factory=list)
    upper: Vector = field(default_factory=list)
    """Bounds on a continuous state. Each is empty if there is none."""

    def mapped(self, new: Mapping[int, int]) -> Equations:
        """The same equations on other nodes."""
        vectors = {
            name: [new[node] for node in getattr(self, name)]
            for name in ("state", "initial", "change", "lower", "upper")
        }
        return Equations([[new[n] for n in port] for port in self.outputs], self.sampled, **vectors)

    def nodes(self) -> list[int]:
        """Every node that it names."""
        vectors = (self.state, self.initial, *self.outputs, self.change, self.lower, self.upper)
        return [node for vector in vectors for node in vector]


def call(block: Block, method: str, inputs: Sequence[Any], context: Mapping[str, Any]) -> Any:
    """Call an equation method with the inputs, time, state and period that it asks for."""
    function = getattr(block, method)
    names, takes_all = _asks_for(function.__func__)
    offered = {**dict(zip(block.input_names(), inputs, strict=False)), **context} if names else {}
    for name in names:
        if name in context and name in block.input_names():
            raise ModelError(f"`{method}` asks for {name!r}, which is also an input's name")
        if name not in offered:
            hint = suggestion(name, offered)
            raise ModelError(f"`{method}` asks for {name!r}, which it cannot have{hint}")
    # Copies, because a block may alter its arguments in place.
    arguments = [offered[name] for name in names] + (list(inputs) if takes_all else [])
    return function(*(each if each is None else each.copy() for each in arguments))


def symbolic_block(tape: Tape, block: Block, bound: BoundBlock, first_slot: int) -> Block:
    """The block with its numbers as slots in the parameter array, in the order of binding."""
    slot = first_slot

    def tunable(value: Any) -> Any:
        nonlocal slot
        if isinstance(value, BoundFormula):
            return replace(value, parameters={k: tunable(v) for k, v in value.parameters.items()})
        if not isinstance(value, np.ndarray):
            return value
        slot += value.size
        return tape.leaves("parameter", list(range(slot - value.size, slot))).reshape(value.shape)

    return block._with_values({key: tunable(value) for key, value in bound.values.items()})


def trace_block(
    tape: Tape, block: Block, has_period: bool, inputs: Sequence[Symbolic | None]
) -> Equations:
    """The equations of the tape's current block, which has symbolic parameters."""
    index = tape.owner
    continuous, discrete = defines(block, "derivative"), defines(block, "update")
    sampled = has_period or block.sampled or (discrete and not continuous)
    context = {"t": Symbolic(tape, tape.node("time"))}
    if sampled:
        context["period"] = Symbolic(tape, tape.node("period", (), index))
    equations = Equations([], sampled)
    if continuous or discrete:
        initial = _per_run(tape, call(block, "initial_state", inputs, context), "the initial state")
        _trace_state(tape, block, equations, initial, inputs, context)
    equations.outputs = [_signal(tape, port) for port in _outputs(tape, block, inputs, context)]
    if sampled:
        for port, initial in enumerate(_initial_outputs(tape, block, equations, inputs, context)):
            output = equations.outputs[port]
            output = _fit(output, len(initial)) if len(output) == 1 else output
            equations.outputs[port] = _held(tape, output, _fit(initial, len(output)))
    return equations


def _outputs(tape: Tape, block: Block, inputs: Inputs, context: Context) -> list[Vector]:
    outputs = call(block, "output", inputs, context)
    ports = outputs if isinstance(outputs, tuple) else (outputs,)
    if not block.numbered_outputs and len(ports) != max(1, len(block.output_ports)):
        raise ModelError(f"`output` gives {len(ports)} signals for {len(block.output_ports)} ports")
    return [_vector(tape, port) for port in ports]


def _trace_state(
    tape: Tape,
    block: Block,
    equations: Equations,
    initial: Vector,
    inputs: Inputs,
    context: Context,
) -> None:
    width = len(initial)
    context["state"] = tape.leaves("state", [(tape.owner, k) for k in range(width)])
    method = "update" if equations.sampled else "derivative"
    change = _vector(tape, call(block, method, inputs, context))
    lower, upper = (
        [] if bound is None else _per_run(tape, bound, "a limit on the state")
        for bound in block.state_limits()
    )
    if width == 1 and (wider := max(map(len, (change, lower, upper)))) > 1:
        return _trace_state(tape, block, equations, initial * wider, inputs, context)
    equations.state, equations.initial = context["state"].nodes.tolist(), initial
    change = _signal(tape, _fit(change, width))
    lower, upper = lower and _fit(lower, width), upper and _fit(upper, width)
    if not equations.sampled:
        equations.change, equations.lower, equations.upper = change, lower, upper
        return None
    for op, bounds in (("max", lower), ("min", upper)):
        change = [tape.node(op, pair) for pair in zip(change, bounds, strict=False)] or change
    equations.change = _held(tape, change, initial)
    return None


def _initial_outputs(
    tape: Tape, block: Block, equations: Equations, inputs: Inputs, context: Context
) -> list[Vector]:
    """What is held before the first tick: what the initial state alone settles, and else 0."""
    if equations.state:
        at_start = context | {"state": Symbolic(tape, equations.initial)}
        return [
            [node if tape.levels[node] <= PER_RUN else tape.constant(0) for node in port]
            for port in _outputs(tape, block, inputs, at_start)
        ]
    initial = _per_run(tape, getattr(block, "initial", 0.0), "the initial output")
    return [initial] + [[tape.constant(0)]] * (len(equations.outputs) - 1)


def _signal(tape: Tape, values: Vector) -> Vector:
    return [tape.node("signal", (value,), tape.owner) for value in values]


def _held(tape: Tape, values: Vector, initial: Vector) -> Vector:
    return [tape.node("hold", pair, tape.owner) for pair in zip(values, initial, strict=True)]


def _vector(tape: Tape, value: Any) -> Vector:
    nodes = tape.lift(value).nodes
    if nodes.ndim > 1 and not (isinstance(value, list) or nodes.shape[1:] == (1,)):
        raise ModelError(f"a signal is a vector, not a {'×'.join(map(str, nodes.shape))} matrix")
    if not 1 <= nodes.size <= limits.SIGNAL_WIDTH:
        raise ModelError(
            f"a signal's width is from 1 to {limits.SIGNAL_WIDTH:,}, not {nodes.size:,}"
        )
    vector: Vector = nodes.ravel().tolist()
    return vector


def _per_run(tape: Tape, value: Any, what: str) -> Vector:
    vector = _vector(tape, value)
    if any(tape.levels[node] > PER_RUN for node in vector):
        raise ModelError(f"{what} may depend on parameters, but not on signals")
    return vector


def _fit(vector: Vector, width: int) -> Vector:
    if len(vector) not in (1, width):
        raise ModelError(f"widths {width} and {len(vector)} do not match")
    return vector * width if len(vector) == 1 else vector


@cache
def _asks_for(function: Callable[..., Any]) -> tuple[tuple[str, ...], bool]:
    parameters = list(inspect.signature(function).parameters.values())[1:]
    names = tuple(each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD)
    return names, any(each.kind is each.VAR_POSITIONAL for each in parameters)
