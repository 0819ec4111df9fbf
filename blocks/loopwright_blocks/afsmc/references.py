"""Trajectories with their derivatives: [x_d, ẋ_d, …, x_d⁽ⁿ⁾] for a plant of order n."""

from math import comb

import numpy as np

from loopwright import Block, Icon, Integer, ModelError, Number, Signal


class _Reference(Block):
    category = "Sliding mode"
    output_ports = ("reference",)

    order: Integer = Integer("The plant's order n.", at_least=1, at_most=50, example=2)


class SineReference(_Reference):
    """x_d = bias + amplitude·sin(omega·t + phase), with its first n derivatives.

    Lists give a sum of sines.
    """

    input_ports = ()

    amplitude: Number = Number("The peak value.", example=1)
    omega: Number = Number("The angular frequency.", unit="rad/s", example=1)
    phase: Number = Number("The angle at t = 0.", unit="rad", default=0)
    bias: Number = Number("The mean value.", default=0, shape="scalar")

    def output(self, t: Signal) -> list[Signal]:
        angle = self.omega * t + self.phase
        waves = np.sin(angle), np.cos(angle)
        derivatives = [
            np.sum((-1) ** (k // 2) * self.amplitude * self.omega**k * waves[k % 2])
            for k in range(self.order + 1)
        ]
        return [self.bias + derivatives[0], *derivatives[1:]]

    def icon(self) -> Icon:
        angles = np.linspace(0, 2 * np.pi, 33)
        waves = [
            [(x, size * np.sin(x + lead)) for x in angles] for size, lead in ((1, 0), (0.5, 1.6))
        ]
        return Icon(curve=[*waves[0], (np.nan, np.nan), *waves[1]])


class ReferenceFilter(_Reference):
    """x_d = (ω / (s + ω))ⁿ·u, with its first n derivatives.

    Makes any command, even a step, smooth enough to track. It does not overshoot.
    """

    bandwidth: Number = Number(
        "The poles' frequency ω.", unit="rad/s", shape="scalar", above=0, example=1
    )
    initial: Number = Number("x_d at the start, at rest.", default=0, shape="scalar")

    def initial_state(self) -> list[Signal | float]:
        return [self.initial, *[0.0] * (self.order - 1)]

    def derivative(self, state: Signal, u: Signal) -> Signal:
        return self.output(state, u)[1:]

    def output(self, state: Signal, u: Signal) -> Signal:
        if len(u) != 1:
            raise ModelError(f"the command must be a scalar, not of width {len(u)}", key="inputs")
        n, omega = self.order, self.bandwidth
        feedback = sum(comb(n, i) * omega ** (n - i) * state[i] for i in range(n))
        return np.concatenate([state, omega**n * u - feedback])

    def icon(self) -> Icon:
        return Icon("ωⁿ", under="(s + ω)ⁿ")
