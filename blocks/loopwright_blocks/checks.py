"""Conditions on parameters that several blocks share."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from loopwright import Block, ModelError, Signal

WIDEST_SIGNAL = 100_000


def nonzero(parameter: Signal) -> NDArray[np.bool_]:
    """Which elements are not 0, as plain truths that the code is compiled for.

    With them as its condition, ``np.where`` leaves no trace of the choice not taken, such as a
    feedthrough.
    """
    return np.array([bool(each) for each in np.ravel(parameter)])


def require_at_most(block: Block, most: int, *keys: str) -> None:
    """Refuse lists that are too long to work through. One left out is skipped."""
    for key in keys:
        if (value := getattr(block, key)) is not None and value.size > most:
            raise ModelError(f"has {value.size:,} numbers; the limit is {most:,}", key=key)


def require_order(block: Block, *keys: str) -> None:
    """Refuse parameters that do not rise, or stay level, in this order. One left out is skipped."""
    given = [(key, value) for key in keys if (value := getattr(block, key)) is not None]
    for (low_key, low), (high_key, high) in pairwise(given):
        if low.size != high.size and 1 not in (low.size, high.size):
            message = f"has {low.size} numbers, but {high_key} has {high.size}"
            raise ModelError(message, key=low_key)
        if np.any(np.ravel(low) > np.ravel(high)):
            low, high = np.broadcast_arrays(np.ravel(low), np.ravel(high))
            k = int(np.argmax(low > high))
            place = f" in element [{k}]" if low.size > 1 else ""
            message = f"must not exceed {high_key}, but {low[k]} > {high[k]}{place}"
            raise ModelError(message, key=low_key)
