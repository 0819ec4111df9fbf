"""Keeping arrays within the limits, before any memory is taken for them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from loopwright import limits
from loopwright.errors import ModelError

ELEMENTS = limits.Allowance(limits.DIAGRAM_ELEMENTS)


def count_elements(count: int) -> None:
    """Refuse numbers that take a diagram's settings past their total."""
    if count > 1 and not ELEMENTS.covers(count):
        raise ModelError(
            f"the diagram's settings work through more than {limits.DIAGRAM_ELEMENTS:,} numbers"
        )


def require_room(count: int) -> None:
    """Refuse a new array that is too large, alone or with those before it."""
    if count > limits.PARAMETER_ELEMENTS:
        raise ModelError(f"a list may hold at most {limits.PARAMETER_ELEMENTS:,} numbers")
    count_elements(count)


def elements_worked(operands: Sequence[Any], is_product: bool) -> int:
    """The size of the largest array in an operation: element by element, or a matrix product."""
    shapes = [each.shape for each in operands if isinstance(each, np.ndarray)]
    if not shapes:
        return 1
    result = shapes[0][:-1] + shapes[-1][1:] if is_product else np.broadcast_shapes(*shapes)
    return max(map(math.prod, (result, *shapes)))
