"""Zeros and poles as a cascade of first- and second-order sections.

The states form one chain. With w[0] the input, and w[n] the output:

    dx[k]/dt = drive[k]·w[k] + behind[k]·x[k−1] + own[k]·x[k] + ahead[k]·x[k+1]
    w[k+1] = through[k]·w[k] + tap[k]·x[k]

A section is one or two links. Roots can therefore move, and be grouped anew, with no new code.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from loopwright import Signal

_COEFFICIENTS = ("drive", "behind", "own", "ahead", "through", "tap")


def expanded(roots: Any) -> Signal:
    """The monic polynomial with these roots. One that is not real stands for its conjugate pair."""
    return np.atleast_1d(np.poly([*roots, *(root.conjugate() for root in roots if root.imag)])).real


def degree(roots: Any) -> int:
    """How many roots there are, with the conjugates."""
    return len(roots) + int(np.count_nonzero(np.imag(roots)))


def cascade(zeros: Any, poles: Any) -> tuple[dict[str, Signal], float]:
    """The chain's coefficients, and the factor that makes its output Π(s − zero)/Π(s − pole)."""
    links: list[tuple[float, ...]] = []
    factor, slowest = 1.0, min((abs(pole) for pole in poles if pole), default=1.0)
    # Fastest first: what a slow section lets through may be too small for a solver to watch.
    for top, den in reversed(list(_sections(zeros, poles))):
        num = np.pad(top, (len(den) - len(top), 0))
        scales = _scales(den, slowest)
        gain = max(abs(num[0]), *np.abs(num[1:] / scales))
        if not links:
            # In a run too short for any pole to act, this is still the input's integral.
            scales[0] = max(scales[0], 1.0)
        taps = (num[1:] - num[0] * den[1:]) / scales / gain
        ahead = -den[2] / scales[1] * scales[0] if len(den) > 2 else 0.0
        links.append((scales[0], 0.0, -den[1], ahead, num[0] / gain, taps[0]))
        if len(den) > 2:
            links.append((0.0, scales[1] / scales[0], 0.0, 0.0, 1.0, taps[1]))
        factor *= gain
    return dict(zip(_COEFFICIENTS, np.transpose(links), strict=True)), factor


def passed(chain: Mapping[str, Signal], x: Signal, u: Signal) -> list[Signal]:
    """The signals w. `x` has one row for each link."""
    signals = [u]
    for through, tap, row in zip(chain["through"], chain["tap"], x, strict=True):
        signals.append(through * signals[-1] + tap * row)
    return signals


def slopes(chain: Mapping[str, Signal], x: Signal, u: Signal) -> Signal:
    """The derivative of `x`, flattened."""
    drive, behind, own, ahead = (chain[key].reshape(-1, 1) for key in _COEFFICIENTS[:4])
    rates: Signal = drive * np.stack(passed(chain, x, u)[:-1]) + own * x
    rates[1:] += behind[1:] * x[:-1]
    rates[:-1] += ahead[:-1] * x[1:]
    return rates.ravel()


def _sections(zeros: Any, poles: Any) -> Iterator[tuple[Signal, Signal]]:
    """Numerators and denominators, slowest first, each with the slowest zeros that fit.

    A slow zero over a fast pole is a small difference of large numbers. scipy.signal.zpk2sos makes
    such sections, since it serves the least damped pole first.
    """
    real = sorted((pole for pole in poles if not pole.imag), key=abs)
    groups = [real[k : k + 2] for k in range(0, len(real), 2)] + [[p] for p in poles if p.imag]
    left, quadratics = sorted(zeros, key=abs), degree(poles) // 2
    for group in sorted(groups, key=lambda group: abs(group[0])):
        room, taken = degree(group), []
        quadratics -= room == 2
        needs_pair = degree(left) - len(left) > quadratics
        for zero in left:
            size = 2 if zero.imag else 1
            if size <= room and (size == 2 or not needs_pair):
                taken.append(zero)
                room -= size
        for zero in taken:
            left.remove(zero)
        yield expanded(taken), expanded(group)


def _scales(den: Signal, slowest: float) -> Signal:
    """What makes a section's states as large as its input. A pole at 0 counts as the slowest."""
    if len(den) == 2:
        return np.array([abs(den[1]) or slowest])
    fast = max(abs(den[1]), np.sqrt(abs(den[2]))) or slowest
    return np.array([fast, abs(den[2]) or fast * slowest])
