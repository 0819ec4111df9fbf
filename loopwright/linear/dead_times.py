"""A continuous linear system with its dead times kept apart, so that nothing is approximated.

Each Delay is cut out. What enters it is an output z, and what leaves it an input w(t) = z(t − τ).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from loopwright.design.windows import Numbers
from loopwright.linear.matrices import Complex, balanced, in_batches, resolvent

_PHASE_SAMPLES = 128


@dataclass(frozen=True, eq=False)
class DelaySystem:
    """[dx/dt, z, y] = matrix · [x, w, u], with `count` states and one of the `lags` for each w."""

    matrix: Numbers
    count: int
    lags: Numbers

    @property
    def inner(self) -> int:
        """How many states and delayed signals there are together."""
        return self.count + len(self.lags)

    @property
    def turn(self) -> float:
        """The least change of frequency in which the dead times can turn a phase by a circle."""
        return 2 * math.pi / float(self.lags.sum())

    @cached_property
    def poles(self) -> Complex:
        """Those of the system with its Delays cut out."""
        return np.linalg.eigvals(self.matrix[: self.count, : self.count]) + 0j

    def transfer(self, s: Complex) -> Complex:
        """The gain from u to y at points of the s-plane."""
        return self._joined(self._diagonals(s))

    def cut(self, s: Complex) -> Complex:
        """The rational gain from [w, u] to [z, y]."""
        return self._apart(s[:, np.newaxis])

    def characteristic(self, s: Complex) -> Complex:
        """The logarithm of det(s·I − A)·det(I − exp(−s·τ)·cut(s)), which is 0 at each pole."""
        even = balanced(self.matrix[: self.inner, : self.inner])[0]

        def logarithm(diagonals: Complex) -> Complex:
            sign, size = np.linalg.slogdet(diagonals[:, np.newaxis] * np.eye(len(even)) - even)
            return np.asarray(size + 1j * np.angle(sign))

        found = in_batches(logarithm, self._diagonals(s), even.size)
        return np.asarray(found - s * self.lags.sum())

    def ceiling(self, omega: Numbers) -> Numbers:
        """A bound on the gain of a single loop that holds for any dead times, and has no ripple."""
        sizes, m = np.abs(self.cut(1j * omega)), len(self.lags)
        bounded = radius(sizes[:, :m, :m]) < 1 - 1e-9
        found, sizes = np.full(len(omega), math.inf), sizes[bounded]
        echoes = np.linalg.solve(np.eye(m) - sizes[:, :m, :m], sizes[:, :m, m:])
        found[bounded] = (sizes[:, m:, m:] + sizes[:, m:, :m] @ echoes)[:, 0, 0]
        return found

    def worst_radius(self, gains: Complex) -> Numbers:
        """The greatest spectral radius found for gains from w to z, as the Delays turn the phase.

        Equal dead times turn together, and others independently.
        """
        distinct, which = np.unique(self.lags, return_inverse=True)
        if len(distinct) == 1:
            return radius(gains)
        generator, shape = np.random.default_rng(0), (_PHASE_SAMPLES, len(distinct))
        signs = np.unique(generator.choice([-1.0, 1.0], shape), axis=0)
        turns = [*signs, *np.exp(2j * np.pi * generator.random(shape))]
        return np.asarray(np.max([radius(gains * each[which]) for each in turns], axis=0))

    def instantaneous(self) -> DelaySystem:
        """What is left at frequencies far above all poles."""
        return DelaySystem(self.matrix[self.count :, self.count :], 0, self.lags)

    def closed(self) -> DelaySystem:
        """A single loop under the feedback u = −y. Its feedthrough must not be −1."""
        whole = self.matrix
        return replace(
            self, matrix=whole[:-1, :-1] - whole[:-1, -1:] @ whole[-1:, :-1] / (1 + whole[-1, -1])
        )

    @cached_property
    def _joined(self) -> Callable[[Complex], Complex]:
        return resolvent(self.matrix, self.inner)

    @cached_property
    def _apart(self) -> Callable[[Complex], Complex]:
        return resolvent(self.matrix, self.count)

    def _diagonals(self, s: Complex) -> Complex:
        """s·x is a row of the matrix, and so is exp(s·τ)·w."""
        column = s[:, np.newaxis]
        return np.hstack([column.repeat(self.count, axis=1), np.exp(column * self.lags)])


def radius(matrices: Complex | Numbers) -> Numbers:
    """The spectral radius of each matrix, which is infinite for one that is not finite."""
    finite = np.isfinite(matrices).all(axis=(1, 2))
    found = np.full(len(matrices), math.inf)
    found[finite] = np.abs(np.linalg.eigvals(matrices[finite])).max(axis=1)
    return found
