"""How far a feedback loop is from instability."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from loopwright.design.windows import Numbers
from loopwright.linear.dead_times import DelaySystem
from loopwright.linear.grids import POINTS_PER_TURN, around, refined
from loopwright.linear.matrices import Complex
from loopwright.linear.stability import verdict

if TYPE_CHECKING:
    from loopwright.linear.model import LinearModel

_Gain = Callable[[Numbers], Complex]
_END_TURNS, _FAR_TURNS = 4, 200


@dataclass(frozen=True, kw_only=True)
class Margins:
    """How far a loop is from instability. ``print(margins)`` gives it in words.

    Of several crossovers, a margin is that of the one nearest to instability. With none, it is
    infinite, and its frequency is NaN. Dead times count exactly, in the margins and in `stable`.

    Attributes:
        gain: The gain margin as a factor, not in dB. It may be below 1.
        gain_frequency: Where the phase is −180°, in rad/s.
        phase: The phase margin, in degrees.
        phase_frequency: Where the gain is 1, in rad/s.
        delay: The least further dead time that brings the loop to the edge, in seconds.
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
        failing = "marginal, with poles on the edge" if self.marginal else "NOT stable"
        parts = [
            f"gain margin {gain if math.isfinite(self.gain) else 'infinite'}",
            f"phase margin {phase if math.isfinite(self.phase) else 'infinite'}",
            *[f"delay margin {self.delay:.4g} s"]
            * ((self.stable or self.marginal) and self.delay < math.inf),
            f"the closed loop is {'stable' if self.stable else failing}",
        ]
        return "; ".join(parts)


def frequencies(model: LinearModel, decades: float, *more: Complex) -> Numbers:
    """Frequencies that reach so far beyond the poles, and crowd round each resonance."""
    if (exact := model._exact) is not None:
        more = (*more, exact.poles, -1 / exact.lags + 0j)
    rates = model._rates(np.concatenate([model.poles, *more]))
    if model.period is None:
        return around(rates, decades)
    grid = around(rates, decades, math.pi / model.period)
    # Each state may turn the phase by a half circle, as delays do.
    return np.union1d(grid, np.linspace(0, grid[-1], 4 * len(model.A)).clip(grid[0]))


def margins_of(model: LinearModel) -> Margins:
    """Each crossing is bracketed on a grid, and then found to rounding."""
    feedthrough = 1 + float(model.D[0, 0])
    # Slow poles of a discrete loop are found more exactly as their distance from z = 1.
    origin = float(model.period is not None)
    shifted = model.A - origin * np.eye(len(model.A))
    rates = shifted - model.B @ model.C / (feedthrough or 1e-300)
    # A state that neither moves nor acts is no part of the loop.
    used = rates.any(axis=0) | rates.any(axis=1) | model.B.any(axis=1) | model.C.any(axis=0)
    closed = np.linalg.eigvals(rates[np.ix_(used, used)]) + origin + 0j
    transfer, exact = model._transfer(), model._exact

    def gain(omega: Numbers) -> Complex:
        return transfer(1j * omega)[:, 0, 0]

    if exact is None:
        omega = frequencies(model, 4, closed, model._zeros())
        direct = float(model.D[0, 0]) if model.period is None else 0.0
        highest = abs(direct)
        slack = 1e-12 * (np.abs(closed).max(initial=0) if model.period is None else 1)
        beyond = (closed.real if model.period is None else abs(closed) - 1).max(initial=-math.inf)
        stable, marginal = feedthrough and beyond < -slack, feedthrough and abs(beyond) <= slack
    else:
        direct, highest = _far_above(exact)
        coarse = frequencies(model, 4, closed[: len(closed) * bool(feedthrough)], model._zeros())
        omega = _following(exact, gain, coarse, direct)
        stable, marginal = verdict(exact.closed()) if 1 + exact.matrix[-1, -1] else (False, False)
    response = gain(omega)
    ends = [0.0] if model.period is None else [0.0, math.pi / model.period]
    gains = _gain_margins(gain, omega, response, ends)
    if -1e12 < direct < -1e-12:
        gains[math.inf] = -1 / direct
    excess = np.round(np.abs(response) - 1, 12)  # Rounding would make an all-pass cross 1 often.
    at_unity = _roots(lambda w: np.abs(gain(w)) - 1, omega, excess)
    angles = np.angle(-gain(at_unity), deg=True) + 0.0
    phases = dict(zip(at_unity.tolist(), angles.tolist(), strict=True))
    gain_at = _nearest(gains)
    phase_at = min(phases, key=lambda w: round(abs(phases[w]), 9), default=math.nan)
    delays = [math.radians(phase % 360) / w for w, phase in phases.items()]
    if highest >= 1:  # The gain never stays below 1, so the least dead time is too much.
        delays.append(0.0)
    return Margins(
        gain=gains.get(gain_at, math.inf),
        gain_frequency=gain_at,
        phase=phases.get(phase_at, math.inf),
        phase_frequency=phase_at,
        delay=min(delays, default=math.inf),
        stable=bool(stable),
        broken=not response.any(),
        marginal=bool(marginal),
    )


def _gain_margins(
    gain: _Gain, omega: Numbers, response: Complex, ends: Sequence[float] = ()
) -> dict[float, float]:
    """By the frequency of each crossing of the negative axis."""
    left = np.minimum(response.real[:-1], response.real[1:]) < 0
    found = np.concatenate([_roots(lambda w: gain(w).imag, omega, response.imag, left), ends])
    there = gain(found)
    sizes = np.abs(there)
    on_axis = (np.abs(there.imag) <= 1e-6 * sizes) & (sizes > 1e-12) & (sizes < 1e12)
    # A curve that passes through 0 or infinity, as at a notch, does not cross the negative axis.
    for side in (1 - 1e-7, 1, 1 + 1e-7):
        on_axis &= gain(found * side).real < 0
    return dict(zip(found[on_axis].tolist(), (1 / sizes[on_axis]).tolist(), strict=True))


def _nearest(gains: Mapping[float, float]) -> float:
    """The frequency of the gain margin that is nearest to 1, and of equal ones the lowest."""
    return min(gains, key=lambda w: (round(abs(math.log(gains[w])), 10), w), default=math.nan)


def _far_above(system: DelaySystem) -> tuple[float, float]:
    """Above all poles: the crossing of the negative axis that matters, or 0, and the most gain."""
    limit = system.instantaneous()

    def gain(omega: Numbers) -> Complex:
        return limit.transfer(1j * omega)[:, 0, 0]

    turns = 2 * len(system.lags) if np.ptp(system.lags) == 0 else _FAR_TURNS
    omega = _resolved(gain, np.arange(1, turns * POINTS_PER_TURN) / POINTS_PER_TURN, system)
    response = gain(omega)
    gains = _gain_margins(gain, omega, response, [0.0])
    highest = np.nan_to_num(np.abs(response), nan=math.inf).max()
    return -1 / gains.get(_nearest(gains), math.inf), round(float(highest), 12)


def _following(system: DelaySystem, gain: _Gain, coarse: Numbers, direct: float) -> Numbers:
    """Frequencies that follow the dead times' phase wherever a crossing could set a margin.

    The crossings never end. But none matters where the gain cannot come nearer to 1 than it is at
    one already found. Where a gap of the coarse grid holds many turns, the rational part hardly
    changes across it, and the turns at its two ends stand for all.
    """
    ceiling = system.ceiling(coarse)
    at_unity = _roots(lambda w: np.minimum(system.ceiling(w), 2) - 1, coarse, ceiling - 1)
    coarse = np.union1d(coarse, at_unity)
    ceiling, turns = system.ceiling(coarse), coarse / system.turn
    highest = np.maximum(ceiling[:-1], ceiling[1:])

    def through(gaps: NDArray[np.bool_]) -> Numbers:
        parts = [turns[: np.flatnonzero(gaps).max(initial=0) + 2]]
        for low, high in zip(turns[:-1][gaps], turns[1:][gaps], strict=True):
            offsets = np.arange(0, min((high - low) / 2, _END_TURNS), 1 / POINTS_PER_TURN)
            parts += [low + offsets, high - offsets, np.array([(low + high) / 2])]
        return _resolved(gain, np.unique(np.concatenate(parts)), system)

    first = (highest >= 1) | (turns[:-1] < _END_TURNS * system.lags.sum() / system.lags.min())
    omega = through(first)
    found = [abs(direct), *(1 / g for g in _gain_margins(gain, omega, gain(omega)).values())]
    level = max((min(size, 1 / size) for size in found if size), default=1e-12)
    rest = highest > level * (1 + 1e-9)
    return through(first | rest) if (rest & ~first).any() else omega


def _resolved(gain: _Gain, turns: Numbers, system: DelaySystem) -> Numbers:
    """Frequencies given in turns, and more where loops through Delays make sharp peaks."""
    widest = 1.5 * system.turn / POINTS_PER_TURN
    return refined(lambda w: np.log(gain(w)), turns * system.turn, 1e-7, widest)[0]


@np.errstate(all="ignore")
def _roots(
    function: Callable[[Numbers], NDArray[np.floating[Any]]],
    omega: Numbers,
    values: NDArray[np.floating[Any]],
    wanted: NDArray[np.bool_] | bool = True,
) -> Numbers:
    """One in each wanted gap where the values change sign, but none at an undamped pole."""
    from scipy.optimize.elementwise import find_root

    before, after = np.sign(values[:-1]), np.sign(values[1:])
    gaps = np.flatnonzero((before * after <= 0) & (before != after) & wanted)
    if not len(gaps):
        return np.zeros(0)
    found = find_root(function, (omega[gaps], omega[gaps + 1]), maxiter=100)
    # A root on the grid itself may lie on either side of it by rounding.
    on_grid = (before[gaps] * after[gaps] == 0) & ~found.success
    edges = omega[gaps + (after[gaps] == 0)]
    return np.union1d(found.x[found.success], edges[on_grid])
