"""Blocks from the linear systems of python-control and scipy.signal."""

from typing import Any

import numpy as np

from loopwright import Block, ModelError
from loopwright_blocks.general.continuous.state_space import StateSpace
from loopwright_blocks.general.continuous.transfer_functions import TransferFunction
from loopwright_blocks.general.discrete import DiscreteStateSpace, DiscreteTransferFunction


def from_system(system: Any, **settings: Any) -> Block:
    """Make a block from a linear system of python-control or scipy.signal.

    Args:
        system: A state-space system, or a transfer function with one input and one output, which
            may be in SciPy's zero-pole-gain form.
        **settings: Further keys of the block, such as `inputs`. A discrete system's sample time, if
            it states one, is the default `period`.

    Returns:
        A StateSpace or TransferFunction block, or its discrete counterpart.

    Raises:
        ModelError: The system is none of these, or is in state space and has no states.
    """
    dt = getattr(system, "dt", None)
    if dt and dt is not True:
        settings = {"period": dt} | settings
    if hasattr(system, "zeros") and not hasattr(system, "A") and hasattr(system, "to_tf"):
        system = system.to_tf()
    if hasattr(system, "A"):
        if not np.size(system.A):
            raise ModelError("the system has no states; use a Gain with its D")
        matrices: dict[str, Any] = {
            key: np.asarray(getattr(system, key), dtype=float) for key in "ABCD"
        }
        return (DiscreteStateSpace if dt else StateSpace)(**matrices, **settings)
    if not hasattr(system, "num"):
        raise ModelError(f"{type(system).__name__} is no transfer function or state-space system")
    if (
        getattr(system, "ninputs", 1) * getattr(system, "noutputs", getattr(system, "outputs", 1))
        > 1
    ):
        raise ModelError("a transfer function has one input and output; convert it to state space")
    kind = DiscreteTransferFunction if dt else TransferFunction
    return kind(
        num=np.ravel(system.num).astype(float), den=np.ravel(system.den).astype(float), **settings
    )
