"""Whether a system with dead times is stable. Its poles are counted, since it has no last one.

The count is the argument principle, applied to the exact characteristic function.
"""

from __future__ import annotations

import math

import numpy as np

from loopwright.design.windows import Numbers
from loopwright.errors import ModelError
from loopwright.linear.dead_times import DelaySystem, radius
from loopwright.linear.grids import POINTS_PER_TURN, around, refined, steps
from loopwright.linear.matrices import Complex

_MOST_TURNS = 3000


def verdict(system: DelaySystem) -> tuple[bool, bool]:
    """Whether it is stable, and whether it is marginal. It must have no inputs or outputs."""
    echo = float(system.worst_radius(system.instantaneous().matrix[np.newaxis] + 0j)[0])
    if echo > 1 + 1e-9:  # A jump comes back through the Delays larger each time.
        return False, False
    if echo >= 1 - 1e-9:
        return False, not _poles_beyond(system, 1e-6 / system.lags.min())
    slack = 1e-12 * max(np.abs(system.poles).max(initial=0), system.turn)
    if not _poles_beyond(system, -slack):
        return True, False
    return False, not _poles_beyond(system, slack)


def echoing(system: DelaySystem, line: float) -> tuple[Numbers, Numbers]:
    """Frequencies along Re s = line, and a bound at each on the gain round loops through Delays."""
    m, sizes = len(system.lags), np.abs(system.matrix).sum(axis=1)
    rates = np.concatenate(
        [system.poles[np.abs(system.poles) > 0], -1 / system.lags], dtype=complex
    )
    # No loop has a gain of 1 far above the matrix's norm.
    top = 1e4 * max(np.abs(rates).max(), sizes.max())
    omega = np.concatenate([[0], around(rates, 4, top)])
    gains = _round_trip(system, line, omega)
    if radius(np.abs(system.instantaneous().matrix[np.newaxis, :m, :m]))[0] < 1:
        return omega, radius(np.abs(gains))
    return omega, system.worst_radius(gains)


def _round_trip(system: DelaySystem, line: float, omega: Numbers) -> Complex:
    s, m = line + 1j * omega, len(system.lags)
    return system.cut(s)[:, :m, :m] * np.exp(-np.outer(s, system.lags))[:, np.newaxis]


def _poles_beyond(system: DelaySystem, line: float) -> bool:
    """Whether a pole lies right of Re s = line.

    The Delays change the count of the cut system only in bands where their loops reach a gain of
    1. Elsewhere det(I − round trip) cannot circle 0, so its phase need not be followed.
    """
    omega, gains = echoing(system, line)
    # Between two frequencies, a peak is no higher above them than the gain changes beside it.
    gains = np.minimum(gains, 2)
    changes = np.pad(np.abs(np.diff(gains)), 1)
    loud = np.maximum(gains[:-1], gains[1:]) + changes[:-2] + changes[2:] >= 1 - 1e-9
    turns = np.diff(omega) * loud / system.turn
    if turns.sum() > _MOST_TURNS:
        certain = system.worst_radius(_round_trip(system, line, omega)) > 1
        if turns[certain[:-1] & certain[1:]].sum() > 100 * (system.inner + 1):
            return True
        raise ModelError(
            f"the loop's gain stays near 1 while its dead times turn the phase over {_MOST_TURNS:,}"
            " times, which is too often to tell whether it is stable"
        )

    def plain_phase(w: float) -> float:
        """That of the characteristic function, but for the circles made in loud bands."""
        rational = np.arctan((w - system.poles.imag) / (line - system.poles.real)).sum()
        trips = np.linalg.eigvals(_round_trip(system, line, np.array([w]))) if w else 0
        return float(rational + np.sum(np.angle(1 - trips)))

    count = float((system.poles.real > line).sum())
    for first, last in np.flatnonzero(np.diff(np.pad(loud, 1))).reshape(-1, 2):
        low, high = omega[first], omega[last]
        even = np.arange(low, high, system.turn / POINTS_PER_TURN)
        grid = np.union1d(omega[first : last + 1], even)
        values = refined(lambda w: system.characteristic(line + 1j * w), grid, 1e-15)[1]
        count -= (steps(values).imag.sum() - plain_phase(high) + plain_phase(low)) / math.pi
    return count > 0.5
