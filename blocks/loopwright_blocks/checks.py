"""Conditions on parameters that several blocks share."""

from itertools import pairwise

import numpy as np

from loopwright import Block, ModelError


def require_order(block: Block, *keys: str) -> None:
    """Refuse parameters that do not rise, or stay level, in this order. One left out is skipped."""
    given = [(key, value) for key in keys if (value := getattr(block, key)) is not None]
    for (low_key, low), (high_key, high) in pairwise(given):
        if low.size != high.size and 1 not in (low.size, high.size):
            message = f"has {low.size} numbers, but {high_key} has {high.size}"
            raise ModelError(message, key=low_key)
        if np.any(low > high):
            message = f"must not exceed {high_key}, but {low.tolist()} > {high.tolist()}"
            raise ModelError(message, key=low_key)
