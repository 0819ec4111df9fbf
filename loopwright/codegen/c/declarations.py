"""C's types, and what the generator must be told of the names and types in use."""

import math
from enum import IntEnum
from typing import Protocol

import numpy as np

from loopwright.ir.passes import Place

_FLOAT = np.finfo(np.float32)


def beyond_float(number: float) -> bool:
    """Whether a float would turn the number into 0 or infinity, or nearly."""
    size = abs(number)
    return math.isfinite(size) and size > 0 and not float(_FLOAT.tiny) <= size <= float(_FLOAT.max)


class Kind(IntEnum):
    """A C type. Each can hold the values of those before it."""

    TRUTH = 0
    WHOLE = 1
    FLOAT = 2
    DOUBLE = 3

    def __str__(self) -> str:
        return ("int", "long", "float", "double")[self]


class Declarations(Protocol):
    """`real` is the type that most is computed in, and `precision` that of one node."""

    real: Kind

    def at(self, place: Place) -> tuple[str, Kind]: ...
    def precision(self, node: int) -> Kind: ...


class NodeNames(Protocol):
    """What nodes are called, and the comments on the blocks that they belong to."""

    def has(self, node: int) -> bool: ...
    def of(self, node: int, role: str) -> str: ...
    def block(self, index: int) -> str: ...
