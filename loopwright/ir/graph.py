"""The graph of scalar operations that a diagram comes to.

A node is an integer. Its operands always have lower numbers, so counting upwards is a valid
order of evaluation. Equal operations are one node.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopwright import limits
from loopwright.errors import ModelError
from loopwright.ir import ops
from loopwright.ir.ops import LITERAL, Op, Payload


class TooLargeError(ModelError):
    """A diagram has used up its operations, so there is no going on to other blocks."""

    def __init__(self) -> None:
        super().__init__(f"the diagram needs more than {limits.OPERATIONS:,} operations")


class Node(NamedTuple):
    """An operation on other nodes. The payload is of the type that the operation names."""

    op: Op[Any]
    operands: tuple[int, ...] = ()
    payload: Any = None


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
        return self._intern(Node(ops.CONSTANT, (), value), value.hex(), LITERAL)

    def node(
        self, op: Op[Payload], operands: tuple[int, ...] = (), payload: Payload | None = None
    ) -> int:
        """The node for an operation, simplified only in ways that change no bit."""
        if op is ops.CONSTANT:
            return self.constant(payload)  # type: ignore[arg-type]
        if op is ops.SIGNAL and self._is_finite(operands[0]):
            return operands[0]
        level = op.level
        for operand in operands:
            level = max(level, self.levels[operand])
        if level == LITERAL and op.evaluate:
            with np.errstate(all="ignore"):
                return self.constant(op.evaluate(*[self.nodes[each].payload for each in operands]))
        if op in (ops.MUL, ops.DIV) and self.number(operands[1]) == 1:
            return operands[0]
        if op is ops.MUL and self.number(operands[0]) == 1:
            return operands[1]
        if op is ops.SELECT and (condition := self.number(operands[0])) is not None:
            return operands[1] if condition != 0 else operands[2]
        node = Node(op, operands, payload)
        return self._intern(node, node, level)

    def element(self, number: int) -> ops.Element:
        """The payload for one scalar of the block that new nodes belong to."""
        return ops.Element(self.owner, number)

    def number(self, node: int) -> float | None:
        """A constant's value, or None for any other node."""
        return self.nodes[node].payload if self.levels[node] == LITERAL else None

    def plain(self, node: int) -> int:
        """What a block's output is made of, or any other node itself."""
        return self.nodes[node].operands[0] if self.nodes[node].op is ops.SIGNAL else node

    def slots(self, node: int) -> range:
        """The parameters that a node reads directly."""
        op, _, payload = self.nodes[node]
        return payload if op.payload is range else payload.slots if op is ops.CALL else range(0)

    def between_hits(self, roots: Iterable[int]) -> list[int]:
        """The part of the roots' cone that is not behind a hold."""
        return self.cone(roots, lambda node: self.nodes[node].op is not ops.HOLD)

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
            op, operands, payload = self.nodes[node]
            if node in new or not (operands and enters(node)):
                new.setdefault(node, node)
                continue
            self.owner, operands = self.owners[node], tuple(new[each] for each in operands)
            found = rule(node, operands)
            new[node] = self.node(op, operands, payload) if found is None else found
        return [new[root] for root in roots]

    def make(self, op: Op[None], *operands: int | float) -> int:
        """A node whose operands are nodes, or floats for constants."""
        return self.node(
            op, tuple(self.constant(x) if isinstance(x, float) else x for x in operands)
        )

    def evaluate(
        self,
        roots: Iterable[int],
        parameters: NDArray[np.float64],
        stored: Callable[[int], float | None] = lambda node: None,
        disturb: Callable[[int, float], float] = lambda node, value: value,
    ) -> dict[int, Any]:
        """Interpret the roots' cone, slowly. `stored` gives the nodes that are not computed."""
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for node in self.cone(roots, lambda node: stored(node) is None):
                op, operands, payload = self.nodes[node]
                if (value := stored(node)) is None:
                    assert op.evaluate, f"only a run knows the value of {op}"
                    if op.payload is range:
                        payload = parameters[payload.start : payload.stop]
                    given = [values[each] for each in operands]
                    value = op.evaluate(*given) if payload is None else op.evaluate(payload, *given)
                values[node] = value if op.several else disturb(node, float(value))
        return values

    def _is_finite(self, node: int) -> bool:
        """Whether a node is known to be finite, or is checked already."""
        op, _, payload = self.nodes[node]
        return math.isfinite(payload) if op is ops.CONSTANT else op.finite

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
