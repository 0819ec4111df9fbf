"""How far a feedback loop is from instability."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from loopwright.design.metrics import Numbers

if TYPE_CHECKING:
    from loopwright.linear.model import LinearModel


@dataclass(frozen=True, kw_only=True)
class Margins:
    """How far a loop is from instability. ``print(margins)`` gives it in words.

    Of several crossovers, a margin is that of the one nearest to instability. With none, it is
    infinite, and its frequency is NaN.

    Attributes:
        gain: The gain margin as a factor, not in dB. It may be below 1.
        gain_frequency: Where the phase is −180°, in rad/s.
        phase: The phase margin, in degrees.
        phase_frequency: Where the gain is 1, in rad/s.
        delay: The least dead time that brings the loop to the edge, in seconds.
        stable: Whether the closed loop is stable as it is.
        marginal: Whether it has poles on the edge of stability and none beyond.
        broken: Whether no small change gets round the loop, so that all this is true only of its
            parts.
    """

    gain: float
    gain_frequency: float
    phase: float
    phase_frequency: float
    delay: float
    stable: bool
    marginal: bool

    broken: bool

    def __str__(self) -> str:
        if self.broken:
            return (
                "no margins: at this point no small change gets round the loop, as in saturation "
                "or a dead-zone; linearise at another time, or trim first"
            )
        decibels = 20 * math.log10(self.gain)
        gain = f"{self.gain:.4g} ({decibels:.3g} dB) at {self.gain_frequency:.4g} rad/s"
        phase = f"{self.phase:.4g}° at {self.phase_frequency:.4g} rad/s"
        verdict = "marginal, with poles on the edge" if self.marginal else "NOT stable"
        parts = [
            f"gain margin {gain if math.isfinite(self.gain) else 'infinite'}",
            f"phase margin {phase if math.isfinite(self.phase) else 'infinite'}",
            *[f"delay margin {self.delay:.4g} s"]
            * ((self.stable or self.marginal) and self.delay < math.inf),
            f"the closed loop is {'stable' if self.stable else verdict}",
        ]
        return "; ".join(parts)


def frequencies(model: LinearModel, decades: float, *more: NDArray[np.complex128]) -> Numbers:
    """Frequencies that reach so far beyond the poles, and crowd round each resonance."""
    rates = model._rates(np.concatenate([model.poles, *more]))
    sizes = np.abs(rates) if len(rates) else np.ones(1)
    low, high = np.log10(sizes.min()) - decades, np.log10(sizes.max()) + decades
    if model.period is not None:
        high = math.log10(math.pi / model.period)
        low = min(low, high - 2)
    offsets = np.geomspace(0.03, 30, 12)
    near = [
        abs(r.imag) + max(abs(r.real), abs(r) * 1e-7) * np.concatenate([-offsets, offsets])
        for r in rates
        if r.imag > 10 * abs(r.real)
    ]
    if model.period is not None:  # Each state may turn the phase by a half circle, as delays do.
        near.append(np.linspace(0, 10**high, 4 * len(model.A)))
    grid = np.concatenate([np.logspace(low, high, int(min(60 * (high - low), 1500))), *near])
    return np.unique(np.clip(grid, 10**low, 10**high))


def margins_of(model: LinearModel) -> Margins:
    """Each crossing is bracketed on a grid, and then found to rounding."""
    feedthrough = 1 + float(model.D[0, 0])
    # Slow poles of a discrete loop are found more exactly as their distance from z = 1.
    origin = float(model.period is not None)
    shifted = model.A - origin * np.eye(len(model.A))
    rates = shifted - model.B @ model.C / (feedthrough or 1e-300)
    # A state that neither moves nor acts, as in a RateLimiter at rest, is no part of the loop.
    used = rates.any(axis=0) | rates.any(axis=1) | model.B.any(axis=1) | model.C.any(axis=0)
    closed = np.linalg.eigvals(rates[np.ix_(used, used)]) + origin + 0j
    omega = frequencies(model, 4, closed, model._zeros())
    transfer = model._transfer()

    def gain(w: float) -> complex:
        return complex(transfer(np.array([1j * w]))[0, 0, 0])

    response = transfer(1j * omega)[:, 0, 0]
    excess = np.round(np.abs(response) - 1, 12)  # Rounding would make an all-pass cross 1 often.
    at_unity = _roots(lambda w: abs(gain(w)) - 1, omega, excess)
    ends = [0.0] if model.period is None else [0.0, math.pi / model.period]
    # A curve that passes through 0 or infinity, as at a notch, does not cross the negative axis.
    on_axis = {
        w: gain(w)
        for w in [*_roots(lambda w: gain(w).imag, omega, response.imag), *ends]
        if all(gain(w * side).real < 0 for side in (1 - 1e-6, 1 + 1e-6))
    }
    direct = complex(model.D[0, 0] if model.period is None else 0)
    gains = {
        w: 1 / abs(g)
        for w, g in (on_axis | {math.inf: direct}).items()
        if g.real < 0 and abs(g.imag) <= 1e-6 * abs(g) and 1e-12 < abs(g) < 1e12
    }
    phases = {w: math.degrees(np.angle(-gain(w))) + 0.0 for w in at_unity}
    gain_at = min(gains, key=lambda w: abs(math.log(gains[w])), default=math.nan)
    phase_at = min(phases, key=lambda w: abs(phases[w]), default=math.nan)
    slack = 1e-12 * (np.abs(closed).max(initial=0) if model.period is None else 1)
    beyond = (closed.real if model.period is None else np.abs(closed) - 1).max(initial=-math.inf)
    delays = [math.radians(phase % 360) / w for w, phase in phases.items()]
    if abs(direct) >= 1:  # The gain never falls below 1, so the least dead time is too much.
        delays.append(0.0)
    return Margins(
        gain=gains.get(gain_at, math.inf),
        gain_frequency=gain_at,
        phase=phases.get(phase_at, math.inf),
        phase_frequency=phase_at,
        delay=min(delays, default=math.inf),
        stable=bool(feedthrough and beyond < -slack),
        broken=not response.any(),
        marginal=bool(feedthrough and abs(beyond) <= slack),
    )


def _roots(function: Callable[[float], float], omega: Numbers, values: Numbers) -> list[float]:
    from scipy.optimize import brentq

    found = []
    for k in np.flatnonzero(np.sign(values[:-1]) * np.sign(values[1:]) <= 0):
        if values[k] or values[k + 1]:
            try:
                found.append(brentq(function, omega[k], omega[k + 1], xtol=1e-300, disp=False))
            except ValueError:  # An undamped pole lies in between.
                continue
    return found
