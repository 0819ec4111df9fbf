"""Other answers to a dead-zone or to chattering, to compare adaptive fuzzy control with."""

import numpy as np

from loopwright import Block, Icon, Integer, ModelError, Number, Signal
from loopwright_blocks.checks import require_order

_LEVANT = (1.1, 1.5, 2.0, 3.0, 5.0, 8.0)


class DeadZoneInverse(Block):
    """The input for which a known DeadZone gives u: y = u/slope + edge, and 0 for 0."""

    category = "Sliding mode"

    left: Number = Number("The zone's lower edge.", example=-0.5)
    right: Number = Number("The zone's upper edge.", example=0.5)
    left_slope: Number = Number("The slope below the zone.", default=1, above=0)
    right_slope: Number = Number("The slope above the zone.", default=1, above=0)

    def check(self) -> None:
        require_order(self, "left", "right")

    def output(self, u: Signal) -> Signal:
        below = np.where(u < 0, u / self.left_slope + self.left, 0.0)
        return np.where(u > 0, u / self.right_slope + self.right, below)

    def icon(self) -> Icon:
        return Icon(curve=[(-1, -2), (0, -1), (0, 1), (1, 2)])


class _Euler(Block):
    """With a period, it takes one forward Euler step after each output."""

    category = "Sliding mode"

    def update(self, state: Signal, period: Signal, *inputs: Signal) -> Signal:
        slope: Signal = self.derivative(state, *inputs)
        return state + period * slope


class SuperTwisting(_Euler):
    """u = −k1·√|s|·sgn(s) + z, with dz/dt = −k2·sgn(s).

    For ds/dt = u + d with |dd/dt| ≤ L, k1 = 1.5·√L and k2 = 1.1·L bring s to 0 in finite time.
    """

    input_ports = ("s",)
    output_ports = ("u",)

    k1: Number = Number("The gain of the root.", at_least=0, example=1.5)
    k2: Number = Number("The gain of the integral.", at_least=0, example=1.1)

    def initial_state(self) -> float:
        return 0.0

    def derivative(self, state: Signal, s: Signal) -> Signal:
        return -self.k2 * np.sign(s)

    def output(self, state: Signal, s: Signal) -> Signal:
        return state - self.k1 * np.sqrt(np.abs(s)) * np.sign(s)

    def icon(self) -> Icon:
        return Icon("Super-\ntwisting")


class RobustDifferentiator(_Euler):
    """Levant's robust exact differentiator: y = [u, u′, …, u⁽ⁿ⁾] after a finite time."""

    order: Integer = Integer("The highest derivative n.", default=1, at_least=1, at_most=5)
    bound: Number = Number(
        "A bound L on the next derivative of u.", shape="scalar", above=0, example=1
    )

    def initial_state(self) -> Signal:
        return np.zeros(self.order + 1)

    def derivative(self, state: Signal, u: Signal) -> Signal:
        if len(u) != 1:
            raise ModelError(f"the input must be a scalar, not of width {len(u)}", key="inputs")
        n, error, gain, slopes = self.order, state[0] - u[0], 1.0, []
        for i in range(n + 1):
            gain = _LEVANT[n - i] * gain ** ((n - i) / (n - i + 1))
            pull = gain * self.bound ** ((i + 1) / (n + 1)) * np.sign(error)
            slopes.append(
                state[i + 1] - pull * np.abs(error) ** ((n - i) / (n + 1)) if i < n else -pull
            )
        return np.stack(slopes)

    def output(self, state: Signal) -> Signal:
        return state

    def icon(self) -> Icon:
        return Icon("Robust\nd/dt")
