"""Linear systems as ratios of polynomials."""

from typing import Any, ClassVar, cast

import numpy as np

from loopwright import Block, Icon, Integer, ModelError, Number, OptionalNumber, Signal, Text
from loopwright_blocks.checks import WIDEST_SIGNAL, require_at_most
from loopwright_blocks.general.continuous.polynomials import spelt, trimmed

_MOST_ROOTS = 1000


class _Rational(Block):
    """In controllable canonical form. Each element of a vector input has its own copy."""

    variable: ClassVar[str] = "s"

    def polynomials(self) -> tuple[Signal, Signal]:
        """The numerator and denominator, with no leading zeros."""
        raise NotImplementedError

    def initial_state(self, u: Signal) -> Signal:
        return np.zeros(max(1, len(self.polynomials()[1]) - 1) * len(u))

    def _scale(self) -> Any:
        """Keeps the states of a fast system as large as its input, and so above a solver's atol."""
        den = self.polynomials()[1]
        return np.max(np.abs(den / den[0])) if self.variable == "s" else 1.0

    def _shifted(self, state: Signal, u: Signal) -> Signal:
        """The derivative of the state or, in discrete time, its next value."""
        den = self.polynomials()[1]
        if len(den) == 1:
            return np.zeros_like(state)
        chain = state.reshape(-1, len(u))
        newest = self._scale() * u - (den[1:] / den[0]) @ chain
        shifted: Signal = np.concatenate([newest, state[: -len(u)]])
        return shifted

    def output(self, state: Signal, u: Signal) -> Signal:
        num, den = self.polynomials()
        num, den = num / den[0], den / den[0]
        chain = state.reshape(-1, len(u)) * (1 / self._scale())
        if len(num) < len(den):
            y = num @ chain[-len(num) :]
        elif len(den) > 1:
            y = num[0] * u + (num[1:] - num[0] * den[1:]) @ chain
        else:
            y = num[0] * u
        return cast(Signal, y)


class Ratio(_Rational):
    num: Number = Number("The numerator's coefficients, in falling powers.", example=[1])
    den: Number = Number("The denominator's coefficients, in falling powers.", example=[1, 1])

    def polynomials(self) -> tuple[Signal, Signal]:
        return trimmed(self.num), trimmed(self.den)

    def check(self) -> None:
        require_at_most(self, WIDEST_SIGNAL, "num", "den")
        num, den = self.polynomials()
        if not den.any():
            raise ModelError("must not be all zeros", key="den")
        _require_proper(num, den, self.variable, "num")

    def icon(self) -> Icon:
        num, den = (spelt(self.settings[key], self.variable) for key in ("num", "den"))
        return Icon(num, under=den)


class TransferFunction(Ratio):
    """Y(s) = num(s) / den(s) · U(s)"""

    category = "Continuous"
    also_called = ("Transfer Fcn",)
    discrete_counterpart = "DiscreteTransferFunction"

    def derivative(self, state: Signal, u: Signal) -> Signal:
        return self._shifted(state, u)


class _Designed(_Rational):
    """A continuous system whose polynomials come from `derive`."""

    category = "Continuous"
    discrete_counterpart = "DiscreteTransferFunction"

    def polynomials(self) -> tuple[Signal, Signal]:
        return self.derived["num"], self.derived["den"]

    def derivative(self, state: Signal, u: Signal) -> Signal:
        return self._shifted(state, u)


class ZeroPoleGain(_Designed):
    """Y(s) = gain·Π(s − zero) / Π(s − pole)·U(s)

    Give real roots as a list. For complex ones give rows of [real, imaginary], where a row that is
    not real stands for the conjugate pair.
    """

    also_called = ("Zero-Pole",)

    zeros: OptionalNumber = OptionalNumber("The zeros.", default=None, shape="matrix", unit="rad/s")
    poles: Number = Number("The poles.", shape="matrix", unit="rad/s", example=[-1, -2])
    gain: Number = Number("The leading factor.", shape="scalar", default=1)

    def check(self) -> None:
        require_at_most(self, _MOST_ROOTS, "zeros", "poles")

    def derive(self) -> dict[str, Signal]:
        num, den = (self._with_roots(key) for key in ("zeros", "poles"))
        _require_proper(num, den, "s", "zeros")
        return {"num": self.gain * num, "den": den}

    def _with_roots(self, key: str) -> Signal:
        given = getattr(self, key)
        if given is None or given.ndim < 2:
            return np.atleast_1d(np.poly(np.ravel([] if given is None else given)))
        if given.shape[1] != 2 or np.any(given[:, 1] < 0):
            raise ModelError(
                "must be rows of [real, imaginary]; give each pair once, by its upper root",
                key=key,
            )
        roots = given @ [1, 1j]
        return np.real(np.poly([*roots, *roots[roots.imag != 0].conj()]))

    def icon(self) -> Icon:
        return Icon("k·Π(s − z)", under="Π(s − p)")


class Butterworth(_Designed):
    """A filter whose pass band is as flat as its order allows, and 3 dB down at each cutoff."""

    band: Text = Text(
        "What it passes.",
        default="lowpass",
        choices=("lowpass", "highpass", "bandpass", "bandstop"),
    )
    order: Integer = Integer(
        "Its order; a band has twice as many poles.", default=2, at_least=1, at_most=8
    )
    cutoff: Number = Number("One frequency, or a band's two.", unit="rad/s", above=0, example=10)

    def derive(self) -> dict[str, Signal]:
        from scipy import signal

        cutoff, is_band = np.ravel(self.cutoff), self.band.startswith("band")
        if len(cutoff) != 1 + is_band or np.any(np.diff(cutoff) <= 0):
            raise ModelError(
                "must be two rising frequencies" if is_band else "must be one frequency",
                key="cutoff",
            )
        zeros, poles, gain = signal.butter(
            self.order, np.squeeze(cutoff), self.band, analog=True, output="zpk"
        )
        den, omega = np.poly(poles).real, np.abs(poles)
        rounding = np.polyval(den, omega) * np.finfo(float).eps
        if np.any(rounding > 1e-5 * np.abs(1j * omega[:, None] - poles).prod(axis=1)):
            raise ModelError(
                "is too high for so narrow a band, where rounding would spoil the filter; "
                "lower it, or put filters in series",
                key="order",
            )
        return {"num": gain * np.atleast_1d(np.poly(zeros)).real, "den": den}

    def icon(self) -> Icon:
        levels = {"lowpass": "1100", "highpass": "0011", "bandpass": "001100", "bandstop": "110011"}
        return Icon(curve=list(enumerate(map(float, levels[self.band]))))


def _require_proper(num: Signal, den: Signal, variable: str, key: str) -> None:
    if len(num) > len(den):
        remedy = (
            "filter it with more poles, as FilteredDerivative does with s/(tau·s + 1)"
            if variable == "s"
            else "it would need future inputs, so delay it with more poles at 0"
        )
        degrees = f"degree {len(num) - 1} over {len(den) - 1}"
        raise ModelError(f"the transfer function is improper ({degrees}); {remedy}", key=key)
