"""Blocks that accumulate their input."""

from loopwright import Block, Icon, Number, OptionalNumber, Signal
from loopwright_blocks.checks import require_order


class _Accumulator(Block):
    """A state that is the output, starts at `initial`, and may be kept within limits."""

    initial: Number = Number("The output at the start.", default=0)
    lower: OptionalNumber = OptionalNumber("The least output.", default=None, infinite=True)
    upper: OptionalNumber = OptionalNumber("The greatest output.", default=None, infinite=True)

    def check(self) -> None:
        require_order(self, "lower", "upper")
        require_order(self, "lower", "initial", "upper")

    def initial_state(self) -> Signal:
        return self.initial

    def state_limits(self) -> tuple[Signal | None, Signal | None]:
        return self.lower, self.upper

    def output(self, state: Signal) -> Signal:
        return state


class Integrator(_Accumulator):
    """dy/dt = u

    At a limit it stops, and it leaves as soon as u turns back.
    """

    category = "Continuous"
    discrete_counterpart = "DiscreteIntegrator"

    def derivative(self, u: Signal) -> Signal:
        return u

    def icon(self) -> Icon:
        return Icon("1", under="s")


class DiscreteIntegrator(_Accumulator):
    """y[k+1] = y[k] + period·u[k]"""

    category = "Discrete"

    def update(self, state: Signal, u: Signal, period: Signal) -> Signal:
        return state + period * u

    def icon(self) -> Icon:
        return Icon("T", under="z − 1")


class AdaptationIntegrator(_Accumulator):
    """dD/dt = −rate·s·basis − leakage·D

    The weights of an adaptive estimator. With a period it takes one forward Euler step after each
    tick's output.
    """

    category = "Sliding mode"
    input_ports = ("s", "basis")
    output_ports = ("weights",)

    rate: Number = Number("The adaptation rate γ. 0 turns adaptation off.", at_least=0, example=1)
    leakage: Number = Number("Draws the weights back to 0.", unit="1/s", default=0, at_least=0)

    def derivative(self, state: Signal, s: Signal, basis: Signal) -> Signal:
        return -self.rate * s * basis - self.leakage * state

    def update(self, state: Signal, s: Signal, basis: Signal, period: Signal) -> Signal:
        return state + period * self.derivative(state, s, basis)

    def icon(self) -> Icon:
        return Icon("−γ ∫ sψ")
