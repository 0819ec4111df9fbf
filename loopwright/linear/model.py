"""A linear state-space model, and what is read from it."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopwright.design.metrics import Numbers
from loopwright.errors import ModelError, Problem
from loopwright.files.atomic import whole_file
from loopwright.files.images import save_figure
from loopwright.linear.margins import Margins, margins_of
from loopwright.linear.matrices import Complex, flow, resolvent, zeros_of
from loopwright.linear.points import OperatingPoint

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEP_POINTS, _MOST_TICKS = 1000, 20_000


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearModel:
    """dx/dt = A·x + B·u and y = C·x + D·u, for small changes about `point`.

    With a `period` it is discrete, and A·x + B·u is the state at the next sample hit.

    Attributes:
        A: Of shape (states, states).
        B: Of shape (states, inputs).
        C: Of shape (outputs, states).
        D: Of shape (outputs, inputs).
        states: The name of each state: its block's path, with an index if that has several.
        inputs: The name of each scalar input.
        outputs: The name of each scalar output.
        period: The sample time in seconds, or None if it is continuous.
        point: The `OperatingPoint` that it was taken at.
        notes: Where the model misleads or needs a word, such as a block inside its dead-zone.
    """

    A: Numbers
    B: Numbers
    C: Numbers
    D: Numbers
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    period: float | None
    point: OperatingPoint
    notes: tuple[Problem, ...]

    def __str__(self) -> str:
        kind = (
            "Continuous" if self.period is None else f"Discrete, with a period of {self.period:g} s"
        )
        lines = [f"{kind}, about t = {self.point.time:g} s"]
        lines += [
            f"{key}: {', '.join(getattr(self, key)) or 'none'}"
            for key in ("inputs", "outputs", "states")
        ]
        for key in "ABCD":
            if (matrix := getattr(self, key)).size:
                text = np.array2string(
                    matrix, 200, threshold=400, formatter={"all": "{:>12.6g}".format}
                )
                lines.append(f"{key} =\n{text}")
        digits = 6 if self.period is None else 10  # Slow poles crowd at z = 1.
        poles = (
            f"{p.real:.{digits}g}" + f" ± {p.imag:.6g}j" * bool(p.imag)
            for p in self.poles
            if p.imag >= 0
        )
        return "\n".join([*lines, f"poles: {', '.join(poles) or 'none'}"])

    @property
    def poles(self) -> NDArray[np.complex128]:
        """The eigenvalues of A, sorted: in the s-plane, or with a `period` in the z-plane."""
        return np.sort_complex(np.linalg.eigvals(self.A).astype(complex))

    def frequency_response(self, omega: ArrayLike) -> NDArray[np.complex128]:
        """Evaluate the transfer function at s = jω, or with a `period` T at z = exp(jωT).

        Args:
            omega: One frequency or a list of them, in rad/s.

        Returns:
            The complex gain, of shape (frequencies, outputs, inputs).
        """
        return self._transfer()(1j * np.atleast_1d(np.asarray(omega, dtype=float)))

    def step_response(self, stop: float | None = None) -> tuple[Numbers, Numbers]:
        """Work out the response from rest to a unit step at each input.

        Args:
            stop: How long, in seconds. By default it follows from the poles.

        Returns:
            The times in seconds, and the response, of shape (times, outputs, inputs).

        Raises:
            ModelError: `stop` is not a finite time above 0.
        """
        if stop is not None and not 0 < stop < math.inf:
            raise ModelError(f"must be a finite time above 0, not {stop!r}", key="stop")
        (count, width), stop = self.B.shape, stop or self._time_to_settle()
        with np.errstate(all="ignore"):
            if self.period is None:
                length, ticks = stop / _STEP_POINTS, 1
                onward, integral = flow(self.A, length)
                rows = [onward, integral @ self.B]
            else:
                ticks = math.ceil(stop / self.period / _MOST_TICKS)
                length, rows = ticks * self.period, [self.A, self.B]
            whole = np.block([rows, [np.zeros((width, count)), np.eye(width)]])
            move = np.linalg.matrix_power(whole, ticks)
            time = length * np.arange(round(stop / length) + 1, dtype=np.float64)
            state, outputs = np.eye(count + width)[:, count:], []
            for _ in time:
                outputs.append(self.C @ state[:count] + self.D)
                state = move @ state
        return time, np.array(outputs)

    def margins(self) -> Margins:
        """Judge the loop that has this model as its gain, under negative feedback.

        Returns:
            Its `Margins` of gain, phase and delay.

        Raises:
            ModelError: The model does not have exactly one input and one output.
        """
        if self.D.shape != (1, 1):
            raise ModelError("margins are those of a model with one input and one output")
        return margins_of(self)

    def to_control(self) -> Any:
        """Convert the model for python-control.

        Returns:
            A ``control.StateSpace``. In its names, a dot becomes a colon.

        Raises:
            ModelError: python-control is not installed.
        """
        try:
            import control
        except ImportError:
            raise ModelError(
                "this needs python-control: pip install 'loopwright[control]'"
            ) from None
        names = {
            key: [name.replace(".", ":") for name in getattr(self, key)]
            for key in ("states", "inputs", "outputs")
        }
        return control.ss(self.A, self.B, self.C, self.D, self.period or 0, **names)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Give the matrices, names, period, poles, point and notes as JSON.

        Args:
            path: Where to save it, if anywhere.

        Returns:
            The text, in which a pole is [real, imaginary].

        Raises:
            ModelError: The file cannot be written.
        """
        fields = {
            **{key: getattr(self, key).tolist() for key in "ABCD"},
            **{key: getattr(self, key) for key in ("states", "inputs", "outputs", "period")},
            "poles": [[pole.real, pole.imag] for pole in self.poles.tolist()],
            "point": asdict(self.point),
            "notes": list(map(str, self.notes)),
        }
        lines = (f'  "{key}": {json.dumps(value)}' for key, value in fields.items())
        text = "{\n" + ",\n".join(lines) + "\n}\n"
        if path is not None:
            with whole_file(path) as stream:
                stream.write(text.encode())
        return text

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        kind: Literal["poles", "bode", "step"] | None = None,
        margins: bool = False,
    ) -> Figure:
        """Draw the poles, the Bode plot and the step response.

        Args:
            path: Where to save it, if anywhere. The suffix chooses the format: .png, .svg, .pdf.
            kind: "poles", "bode" or "step" for that one alone.
            margins: Whether to mark the `margins` in the Bode plot.

        Returns:
            The Matplotlib figure.

        Raises:
            ModelError: The model has no such plot or no margins, or the figure cannot be saved.
        """
        from loopwright.linear.figures import draw_model

        return save_figure(draw_model(self, kind, self.margins() if margins else None), path)

    def _transfer(self) -> Callable[[ArrayLike], Complex]:
        """The gain at points in the s-plane. Solving in z − 1 keeps the digits of slow ones."""
        discrete = self.period is not None
        solve = resolvent(self.A - np.eye(len(self.A)) * discrete, self.B)

        def at(points: ArrayLike) -> Complex:
            s = np.asarray(points, dtype=complex)
            response = np.empty((len(s), *self.D.shape), complex)
            for k, point in enumerate(np.expm1(s * (self.period or 0)) if discrete else s):
                response[k] = self.C @ solve(point) + self.D
            return response

        return at

    def _zeros(self, output: int = 0, fed: int = 0) -> Complex:
        return zeros_of(self.A, self.B[:, [fed]], self.C[[output]], self.D[[output]][:, [fed]])

    def _rates(self, roots: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """Poles or zeros in the s-plane, without those at 0 or at infinity."""
        with np.errstate(all="ignore"):
            rates = roots if self.period is None else np.log(roots + 0j) / self.period
        rates = rates[np.isfinite(rates)]
        floor = 1e-13 * (1 / self.period if self.period else np.abs(self.poles).max(initial=0))
        return np.asarray(rates[np.abs(rates) > floor])

    def _time_to_settle(self) -> float:
        rates, passage = self._rates(self.poles), len(self.A) * (self.period or 0)
        if not len(rates):
            return 10.0 if self.period is None else passage + 20 * self.period
        if (growing := rates.real > 1e-9 * np.abs(rates)).any():
            return passage + float(3 / rates.real[growing].max())
        stop = float((7 / np.maximum(-rates.real, np.abs(rates) / 20)).max())
        return passage + max(stop, 10 * (self.period or 0))
