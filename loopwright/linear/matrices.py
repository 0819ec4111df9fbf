"""Linear algebra that holds up when states differ in size by many decades, as in a Padé filter."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from loopwright.design.metrics import Numbers

Complex = NDArray[np.complex128]
_FEWEST_SPARSE, _DENSEST_SPARSE = 60, 0.1


def balanced(matrix: Numbers) -> tuple[Numbers, Numbers]:
    """S⁻¹·M·S with rows and columns of like size, and the diagonal of S, in powers of two."""
    from scipy.linalg.lapack import dgebal

    if not matrix.size:
        return matrix, np.ones(0)
    even, _, _, scales, _ = dgebal(matrix, scale=1)
    return even, scales


def flow(rates: Numbers, time: float) -> tuple[Numbers, Numbers]:
    """exp(F·t), and its integral from 0 to t."""
    from scipy.linalg import expm

    (even, scales), count = balanced(rates), len(rates)
    whole = expm(np.block([[even * time, np.eye(count)], [np.zeros((count, 2 * count))]]))
    back = scales[:, np.newaxis] / scales
    return whole[:count, :count] * back, whole[:count, count:] * back * time


def resolvent(matrix: Numbers, right: Numbers) -> Callable[[complex], Complex]:
    """The function s → (s·I − M)⁻¹·right, which is NaN at an eigenvalue."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    (even, scales), count = balanced(matrix), len(matrix)
    scaled = right / scales[:, np.newaxis] + 0j
    thin = count >= _FEWEST_SPARSE and np.count_nonzero(even) <= _DENSEST_SPARSE * even.size
    identity = sparse.identity(count, format="csc") if thin else np.eye(count)
    stored = sparse.csc_matrix(even) if thin else even

    def at(s: complex) -> Complex:
        shifted = s * identity - stored
        try:
            solved = splu(shifted).solve(scaled) if thin else np.linalg.solve(shifted, scaled)
        except (np.linalg.LinAlgError, RuntimeError):
            return np.full_like(scaled, math.nan)
        return np.asarray(solved * scales[:, np.newaxis])

    return at


def zeros_of(a: Numbers, b: Numbers, c: Numbers, d: Numbers) -> Complex:
    """The finite zeros of a model with one input and one output."""
    from scipy.linalg import eigvals

    pencil = balanced(np.block([[a, b], [c, d]]))[0]
    with np.errstate(all="ignore"):
        zeros = eigvals(pencil, np.diag([*np.ones(len(a)), 0]))
    return np.asarray(zeros[np.abs(zeros) < 1e6 * np.abs(pencil).max()], dtype=complex)
