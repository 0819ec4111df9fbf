"""Padé approximations, which give a system with dead times matrices of finite size."""

from __future__ import annotations

import numpy as np

from loopwright.design.windows import Numbers
from loopwright.linear.dead_times import DelaySystem
from loopwright.linear.matrices import balanced, resolvent

USUAL_ORDER, HIGHEST_ORDER = 6, 40


def approximated(system: DelaySystem, order: int) -> Numbers | None:
    """[[A, B], [C, D]], with `order` states for each dead time behind the system's own.

    It is None if the approximation's feedthrough of ±1 makes an algebraic loop with no solution.
    """
    n, inner, lags, unit = system.count, system.inner, system.lags, _unit_delay(order)
    rates, same = np.diag(1 / lags), np.eye(len(lags))
    a, b = np.kron(rates, unit[:-1, :-1]), np.kron(rates, unit[:-1, -1:])
    c, d = np.kron(same, unit[-1:, :-1]), unit[-1, -1]
    loop = same - d * system.matrix[n:inner, n:inner]
    if np.abs(np.linalg.eigvals(balanced(loop)[0])).min() < 1e-9:
        return None
    own = slice(n, n + len(a))
    # The columns become [x, the approximations' states, u].
    rows = np.hstack(
        [system.matrix[:, :n], np.zeros((len(system.matrix), len(a))), system.matrix[:, inner:]]
    )
    driving = d * rows[n:inner]
    driving[:, own] = c
    rows += system.matrix[:, n:inner] @ np.linalg.solve(loop, driving)
    changes = b @ rows[n:inner]
    changes[:, own] += a
    return np.asarray(np.vstack([rows[:n], changes, rows[inner:]]) + 0.0)


def reach(order: int) -> float:
    """The product of frequency and dead time up to which the phase is right to within 1°."""
    omega = np.geomspace(0.1, 3 * order, 1000)
    gains = resolvent(_unit_delay(order), order)(1j * omega[:, np.newaxis])[:, 0, 0]
    wrong = np.abs(np.angle(gains * np.exp(1j * omega), deg=True)) > 1
    return float(omega[wrong.argmax() - 1])


def _unit_delay(order: int) -> Numbers:
    """[[A, B], [C, D]] for exp(−s) = (1 − t)/(1 + t), with t the continued fraction of tanh(s/2).

    The entries stay of like size, where a polynomial's coefficients would span many decades.
    """
    links = 0.5 / np.sqrt(4.0 * np.arange(1, order) ** 2 - 1)
    ladder = np.diag(links, 1) - np.diag(links, -1)
    ladder[0, 0] = 0.5
    a = -np.linalg.inv(ladder)
    a[np.abs(a) < 1e-6] = 0  # The other entries are at least 2.
    return np.block([[a, a[:, :1]], [a[:1], np.full((1, 1), (-1.0) ** order)]])
