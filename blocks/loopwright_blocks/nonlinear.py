"""Static nonlinearities."""

import numpy as np

from loopwright import Block, Number, Signal
from loopwright_blocks.checks import require_order


class DeadZone(Block):
    """y = m·(u − d), with d = clip(u, left, right).

    The slope m is left_slope below the zone and right_slope above it. The second output is d(u),
    the part of the input that the zone swallows.
    """

    category = "Nonlinear"
    output_ports = ("y", "d")

    left: Number = Number("The lower edge δ_l.", example=-0.5)
    right: Number = Number("The upper edge δ_r.", example=0.5)
    left_slope: Number = Number("The slope below the zone.", default=1)
    right_slope: Number = Number("The slope above the zone.", default=1)

    def check(self) -> None:
        require_order(self, "left", "right")

    def output(self, u: Signal) -> tuple[Signal, Signal]:
        d = np.clip(u, self.left, self.right)
        return np.where(u > d, self.right_slope, self.left_slope) * (u - d), d


class Saturation(Block):
    """y = clip(u, lower, upper)"""

    category = "Nonlinear"

    lower: Number = Number("The least output, which may be -inf.", infinite=True, example=-1)
    upper: Number = Number("The greatest output, which may be inf.", infinite=True, example=1)

    def check(self) -> None:
        require_order(self, "lower", "upper")

    def output(self, u: Signal) -> Signal:
        return np.clip(u, self.lower, self.upper)
