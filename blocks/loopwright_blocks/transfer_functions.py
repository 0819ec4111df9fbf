"""Linear systems as ratios of polynomials."""

from typing import ClassVar

import numpy as np

from loopwright import Block, Icon, ModelError, Number, Signal
from loopwright_blocks.polynomials import spelt, trimmed


class _Rational(Block):
    """In controllable canonical form. Each element of a vector input has its own copy."""

    variable: ClassVar[str] = "s"

    def polynomials(self) -> tuple[Signal, Signal]:
        """The numerator and denominator, with no leading zeros."""
        raise NotImplementedError

    def initial_state(self, u: Signal) -> Signal:
        return np.zeros(max(1, len(self.polynomials()[1]) - 1) * len(u))

    def _shifted(self, state: Signal, u: Signal) -> Signal:
        """The derivative of the state or, in discrete time, its next value."""
        den = self.polynomials()[1]
        if len(den) == 1:
            return np.zeros_like(state)
        chain = state.reshape(-1, len(u))
        newest = u - (den[1:] / den[0]) @ chain
        shifted: Signal = np.concatenate([newest, state[: -len(u)]])
        return shifted

    def output(self, state: Signal, u: Signal) -> Signal:
        num, den = self.polynomials()
        num, den = num / den[0], den / den[0]
        chain = state.reshape(-1, len(u))
        y: Signal
        if len(num) < len(den):
            y = num @ chain[-len(num) :]
        elif len(den) > 1:
            y = num[0] * u + (num[1:] - num[0] * den[1:]) @ chain
        else:
            y = num[0] * u
        return y


class _Ratio(_Rational):
    num: Number = Number("The numerator's coefficients, in falling powers.", example=[1])
    den: Number = Number("The denominator's coefficients, in falling powers.", example=[1, 1])

    def polynomials(self) -> tuple[Signal, Signal]:
        return trimmed(self.num), trimmed(self.den)

    def check(self) -> None:
        num, den = self.polynomials()
        if not den.any():
            raise ModelError("must not be all zeros", key="den")
        if len(num) > len(den):
            remedy = (
                "filter it with more poles, as FilteredDerivative does with s/(tau·s + 1)"
                if self.variable == "s"
                else "it would need future inputs, so delay it with more poles at 0"
            )
            raise ModelError(
                f"the transfer function is improper (degree {len(num) - 1} over {len(den) - 1}); "
                + remedy,
                key="num",
            )

    def icon(self) -> Icon:
        num, den = (spelt(self.settings[key], self.variable) for key in ("num", "den"))
        return Icon(num, under=den)


class TransferFunction(_Ratio):
    """Y(s) = num(s) / den(s) · U(s)"""

    category = "Continuous"
    discrete_counterpart = "DiscreteTransferFunction"

    def derivative(self, state: Signal, u: Signal) -> Signal:
        return self._shifted(state, u)


class DiscreteTransferFunction(_Ratio):
    """Y(z) = num(z) / den(z) · U(z)"""

    category = "Discrete"
    variable = "z"

    def update(self, state: Signal, u: Signal) -> Signal:
        return self._shifted(state, u)
