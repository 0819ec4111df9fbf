"""Keeping an implicit method from damping away a motion that really grows.

Such a method treats whatever is much faster than its step as dying out. While an unstable motion
is still below the tolerance only the Jacobian's eigenvalues show it, so now and then they are
worked out.
"""

import math

import numpy as np
from numpy.typing import NDArray

from loopwright.solvers.jacobian import Jacobian
from loopwright.solvers.solver import RunMemory

_LARGEST_GROUP = 400
_LONGEST_STEPS_APART, _HELD_STEPS = 4, 50


class GrowthCheck:
    """`step` reads the Jacobian in memory, and sets `stable_step` and `next_check`."""

    def __init__(self, jacobian: Jacobian, run: RunMemory, order: int) -> None:
        self._jacobian, self._run, self._order, self._held = jacobian, run, order, 0
        self._seen: NDArray[np.float64] | None = None
        self._fastest = 0.0, 0
        """The steps a second that the fastest growing motion needs, and a state of it."""

    def forget(self) -> None:
        """It goes by the Jacobian alone, so there is nothing to forget."""

    def step(self) -> None:
        """Hold the steps to what follows the fastest growing motion."""
        run, values = self._run, self._run["jacobian"][:-1]
        if self._seen is None or (np.abs(values - self._seen) > 1e-3 * np.abs(values)).any():
            self._seen, self._fastest = values.copy(), self._growing(values)
        (speed, state), now, longest = self._fastest, run.get("now"), run.get("max_step")
        self._held = self._held + 1 if speed * longest > 1 else 0
        apart, stable = _LONGEST_STEPS_APART * longest, math.inf
        if self._held:
            apart, stable = min(apart, _HELD_STEPS * self._held**2 / speed), 1 / speed
            was_damped = now and min(run.get("span"), run.get("stable_step")) > 3 * stable
            if was_damped and run.get("unstable_at") == math.inf:
                run.set(unstable_at=now, unstable_state=state)
        run.set(stable_step=stable, next_check=now + apart)

    def _growing(self, values: NDArray[np.float64]) -> tuple[float, int]:
        (rows, columns), labels = self._jacobian.places, self._jacobian.labels
        # By Gershgorin's theorem, a group cannot grow if each of its rows is ruled by a decay.
        inner = labels[rows] == labels[columns]
        weights = np.where(rows == columns, values * (1 + 1e-9), np.abs(values)) * inner
        found = 0.0, 0
        for label in set(labels[np.bincount(rows, weights, len(labels)) > 0].tolist()):
            if len(group := np.flatnonzero(labels == label)) <= _LARGEST_GROUP:
                matrix, own = np.zeros((len(group),) * 2), inner & (labels[rows] == label)
                matrix[group.searchsorted(rows[own]), group.searchsorted(columns[own])] = values[
                    own
                ]
                roots = np.linalg.eigvals(matrix)
                least = max(1e-7 * np.abs(roots).max(), 2 / self._run.get("run_length"))
                roots = roots[roots.real > least]
                # The method's own damping must stay below the growth.
                speeds = np.abs(roots) * (np.abs(roots) / roots.real) ** (1 / self._order)
                speed = float(speeds.max(initial=0))
                found = max(found, (speed, int(group[np.argmax(matrix.diagonal())])))
        return found
