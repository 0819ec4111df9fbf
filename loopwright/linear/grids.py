"""Frequencies that lie close enough for a response to be followed from one to the next."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from loopwright.design.windows import Numbers
from loopwright.linear.matrices import Complex

POINTS_PER_TURN = 16
_MOST_ADDED, _MOST_HALVINGS = 100_000, 60


def around(rates: Complex, decades: float, top: float | None = None) -> Numbers:
    """Frequencies that reach so far beyond some poles, or to `top`, and crowd at each resonance."""
    sizes = np.abs(rates) if len(rates) else np.ones(1)
    low, high = np.log10(sizes.min()) - decades, np.log10(sizes.max()) + decades
    if top is not None:
        high = math.log10(top)
        low = min(low, high - 2)
    offsets = np.geomspace(0.03, 30, 12)
    near = [
        abs(r.imag) + max(abs(r.real), abs(r) * 1e-7) * np.concatenate([-offsets, offsets])
        for r in rates
        if r.imag > 10 * abs(r.real)
    ]
    grid = np.concatenate([np.logspace(low, high, int(min(60 * (high - low), 1500))), *near])
    return np.unique(np.clip(grid, 10**low, 10**high))


def steps(logarithms: Complex) -> Complex:
    """The changes of a complex logarithm, each with the least change of phase that fits."""
    change = np.diff(logarithms)
    return np.asarray(change.real + 1j * ((change.imag + math.pi) % (2 * math.pi) - math.pi))


@np.errstate(all="ignore")
def refined(
    logarithm: Callable[[Numbers], Complex],
    omega: Numbers,
    finest: float,
    widest: float = math.inf,
    change: float = 0.5,
) -> tuple[Numbers, Complex]:
    """More frequencies, until a logarithm moves by at most `change` in each gap, and its values.

    A double root in the middle of a gap shows only in the gaps beside it, so those are halved too.
    Gaps narrower than `finest` of their frequency, or wider than `widest`, are left as they are.
    """
    values, most = logarithm(omega), len(omega) + _MOST_ADDED
    for _ in range(_MOST_HALVINGS):
        gaps = np.diff(omega)
        open_ = (gaps > finest * omega[1:]) & (gaps <= widest)
        coarse = np.pad(open_ & (np.abs(steps(values)) > change), 1)
        places = np.flatnonzero(open_ & (coarse[:-2] | coarse[1:-1] | coarse[2:]))
        if not 0 < len(places) <= most - len(omega):
            break
        middles = omega[places] + gaps[places] / 2
        omega = np.insert(omega, places + 1, middles)
        values = np.insert(values, places + 1, logarithm(middles))
    return omega, values
