"""Static nonlinearities."""

import numpy as np

from loopwright import Block, Icon, Number, Signal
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

    def icon(self) -> Icon:
        reach = 2.5 * max(np.abs(self.left).max(), np.abs(self.right).max()) or 1.0
        knees = [-reach, np.ravel(self.left)[0], np.ravel(self.right)[0], reach]
        return Icon(curve=[(u, self.output(np.array([u]))[0][0]) for u in knees])


class Saturation(Block):
    """y = clip(u, lower, upper)"""

    category = "Nonlinear"

    lower: Number = Number("The least output, which may be -inf.", infinite=True, example=-1)
    upper: Number = Number("The greatest output, which may be inf.", infinite=True, example=1)

    def check(self) -> None:
        require_order(self, "lower", "upper")

    def output(self, u: Signal) -> Signal:
        return np.clip(u, self.lower, self.upper)

    def icon(self) -> Icon:
        limits = np.array([np.ravel(self.lower)[0], np.ravel(self.upper)[0]])
        reach = 2 * np.abs(limits[np.isfinite(limits)]).max(initial=0) or 1.0
        knees = [-reach, *np.clip(limits, -reach, reach), reach]
        return Icon(curve=[(u, self.output(np.array([u]))[0]) for u in knees])
