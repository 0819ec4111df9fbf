"""The graph of scalar operations that a diagram comes to.

A node is an integer. Its operands always have lower numbers, so counting upwards is a valid
order of evaluation. Equal operations are one node.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopwright import limits
from loopwright.errors import ModelError

# How often a node's value can change.
CONSTANT, PER_RUN, VARYING = range(3)

COMPARISONS = ("lt", "le", "eq", "ne")

UFUNCS: dict[str, np.ufunc] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    **{
        name: getattr(np, name)
        for name in (
            *("sign", "floor", "ceil", "rint", "trunc", "fmod", "sqrt", "cbrt", "hypot", "pow"),
            *("exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos", "tan", "asin"),
            *("acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
        )
    },
}
"""The operations on numbers, each with the NumPy function that defines it."""

_LEVEL_AT_LEAST = {
    "constant": CONSTANT,
    "parameter": PER_RUN,  # detail: its slot in the parameter array
    "period": PER_RUN,  # detail: the block whose period it is
    "pack": PER_RUN,  # its operands, side by side in memory
    "dot": PER_RUN,  # a pack times the run of parameters that starts at the slot in the detail
    "signal": PER_RUN,  # its operand as a block's output, which must be finite; detail: the block
    "gather": PER_RUN,  # the table element at an index; detail: the table's (slot, size)
    "search": PER_RUN,  # how many elements of a rising table are not above the operand; likewise
    "time": VARYING,
    "anchor": VARYING,  # its operand's value at the start of the step
    "rate": VARYING,  # its operand's derivative in time; linking works it out
    "past": VARYING,  # operand: the delay; detail: (block, element, order of the derivative)
    "line": VARYING,  # an entry of a delay line; operand: the cursor; detail: (block, element)
    "call": VARYING,  # a call of Python; detail: a `Callback`
    "solve": VARYING,  # an algebraic loop; operands: its arguments; detail: its number
    "result": VARYING,  # one value of a call or a solve; detail: which
    "local": VARYING,  # an unknown or an argument within a loop's equations
    "latch": VARYING,  # a value that is kept from the last instant
    "cell": VARYING,  # an element of the solver's memory; detail: (array, index)
    "input": VARYING,  # detail: (block, element) of a top-level Inport
    "state": VARYING,  # detail: (block, element)
    "hold": VARYING,  # operands: (value at a tick, value before the first); detail: the block
    "wire": VARYING,  # detail: (block, input, element); linking replaces it by its source
    "unknown": VARYING,  # the output of a block that is at fault
}


_CHECKED = ("signal", "time", "input", "state", "hold", "unknown")


class TooLargeError(ModelError):
    """A diagram has used up its operations, so there is no going on to other blocks."""

    def __init__(self) -> None:
        super().__init__(f"the diagram needs more than {limits.OPERATIONS:,} operations")


class Node(NamedTuple):
    """One operation."""

    op: str
    operands: tuple[int, ...] = ()
    detail: Any = None


class Callback(NamedTuple):
    """A method of an opaque block, with the widths of its arguments (None: open) and results."""

    block: int
    method: str
    arguments: tuple[int | None, ...]
    results: tuple[int, ...]


class Loop(NamedTuple):
    """Equations, closed over `unknowns` and `arguments`, whose residuals are to be 0."""

    unknowns: list[int]
    arguments: list[int]
    residuals: list[int]
    jacobian: list[list[int]]
    starts: list[int]
    """Where Newton's method sets out from: latches or constants."""
    blocks: list[int]


class Graph:
    """The nodes, with each one's level and the block that first asked for it."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.levels: list[int] = []
        self.owners: list[int] = []
        self.owner = -1
        """The block that new nodes belong to."""
        self.loops: list[Loop] = []
        self._known: dict[Hashable, int] = {}

    def constant(self, value: float) -> int:
        """The node for a number."""
        value = float(value)
        # Zeros of either sign compare equal, and NaN does not equal itself.
        return self._intern(Node("constant", (), value), value.hex(), CONSTANT)

    def node(self, op: str, operands: tuple[int, ...] = (), detail: Any = None) -> int:
        """The node for an operation, simplified only in ways that change no bit."""
        if op == "constant":
            return self.constant(detail)
        if op == "signal" and self._is_finite(operands[0]):
            return operands[0]
        level = _LEVEL_AT_LEAST.get(op, CONSTANT)
        for operand in operands:
            level = max(level, self.levels[operand])
        if level == CONSTANT:
            with np.errstate(all="ignore"):
                return self.constant(compute(op, [self.nodes[each].detail for each in operands]))
        if op in ("mul", "div") and self.number(operands[1]) == 1:
            return operands[0]
        if op == "mul" and self.number(operands[0]) == 1:
            return operands[1]
        if op == "select" and (condition := self.number(operands[0])) is not None:
            return operands[1] if condition != 0 else operands[2]
        node = Node(op, operands, detail)
        return self._intern(node, node, level)

    def number(self, node: int) -> float | None:
        """A constant's value, or None for any other node."""
        return self.nodes[node].detail if self.levels[node] == CONSTANT else None

    def plain(self, node: int) -> int:
        """What a block's output is made of, or any other node itself."""
        return self.nodes[node].operands[0] if self.nodes[node].op == "signal" else node

    def cone(
        self, roots: Iterable[int], enters: Callable[[int], bool] = lambda node: True
    ) -> list[int]:
        """The roots and all they depend on, in order. It looks only into nodes that it `enters`."""
        found = set(roots)
        pending = list(found)
        while pending:
            node = pending.pop()
            if enters(node):
                fresh = [each for each in self.nodes[node].operands if each not in found]
                found.update(fresh)
                pending += fresh
        return sorted(found)

    def rewrite(
        self,
        roots: Iterable[int],
        new: dict[int, int],
        rule: Callable[[int, tuple[int, ...]], int | None] = lambda node, operands: None,
        enters: Callable[[int], bool] = lambda node: True,
    ) -> list[int]:
        """The roots, rebuilt with the replacements in `new`, to which it adds.

        `rule` is given each node with its new operands, and may give another node for it.
        """
        roots = list(roots)
        for node in self.cone(roots, lambda node: node not in new and enters(node)):
            op, operands, detail = self.nodes[node]
            if node in new or not (operands and enters(node)):
                new.setdefault(node, node)
                continue
            self.owner, operands = self.owners[node], tuple(new[each] for each in operands)
            found = rule(node, operands)
            new[node] = self.node(op, operands, detail) if found is None else found
        return [new[root] for root in roots]

    def make(self, op: str, *operands: int | float) -> int:
        """A node whose operands are nodes, or floats for constants."""
        return self.node(
            op, tuple(self.constant(x) if isinstance(x, float) else x for x in operands)
        )

    def evaluate(
        self,
        roots: Iterable[int],
        parameters: NDArray[np.float64],
        stored: Callable[[int], float | None] = lambda node: None,
    ) -> dict[int, Any]:
        """Interpret the roots' cone, slowly. `stored` gives the nodes that are not computed."""
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for node in self.cone(roots, lambda node: stored(node) is None):
                op, operands, detail = self.nodes[node]
                value: Any = stored(node)
                if value is None:
                    value = _interpret(op, [values[each] for each in operands], detail, parameters)
                values[node] = value
        return values

    def _is_finite(self, node: int) -> bool:
        """Whether a node is known to be finite, or is checked already."""
        op, _, detail = self.nodes[node]
        return math.isfinite(detail) if op == "constant" else op in _CHECKED

    def _intern(self, node: Node, key: Hashable, level: int) -> int:
        count = len(self.nodes)
        found = self._known.setdefault(key, count)
        if found == count:
            if count >= limits.OPERATIONS:
                del self._known[key]
                raise TooLargeError
            self.nodes.append(node)
            self.levels.append(level)
            self.owners.append(self.owner)
        return found


def compute(op: str, operands: Sequence[float]) -> float:
    """An operation's value on plain numbers."""
    if op == "select":
        return operands[1] if operands[0] != 0 else operands[2]
    return float(UFUNCS[op](*operands))


def _interpret(op: str, operands: list[Any], detail: Any, parameters: NDArray[np.float64]) -> Any:
    match op:
        case "constant":
            return detail
        case "parameter":
            return float(parameters[detail])
        case "hold" | "signal" | "anchor":
            return operands[0]
        case "gather" | "search" if math.isnan(operands[0]):
            return math.nan
        case "gather":
            return float(parameters[detail[0] + int(np.clip(operands[0], 0, detail[1] - 1))])
        case "search":
            table = parameters[detail[0] : detail[0] + detail[1]]
            return float(np.searchsorted(table, operands[0], "right"))
        case "pack":
            return np.array(operands)
        case "dot":
            return float(parameters[detail : detail + len(operands[0])] @ operands[0])
        case _:
            return compute(op, operands)
