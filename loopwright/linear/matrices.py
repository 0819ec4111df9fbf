"""Linear algebra that holds up when states differ in size by many decades, as in a Padé filter."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopwright.design.windows import Numbers

Complex = NDArray[np.complexfloating[Any, Any]]
_FEWEST_SPARSE, _DENSEST_SPARSE = 60, 0.1
_BATCH = 2**20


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


def in_batches(function: Callable[[Complex], Complex], rows: Complex, size: int) -> Complex:
    """A function of many rows, which needs `size` numbers of memory for each."""
    batches = np.array_split(rows, 1 + min(len(rows), len(rows) * size // _BATCH))
    return np.concatenate([function(batch) for batch in batches])


def resolvent(system: Numbers, count: int) -> Callable[[Complex], Complex]:
    """The function S → C·(S − A)⁻¹·B + D of [[A, B], [C, D]], which is NaN at a pole.

    It takes the diagonals of many S as rows. A row of one number s stands for s·I.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    even, scales = balanced(system[:count, :count])
    right = system[:count, count:] / scales[:, np.newaxis] + 0j
    left, direct = system[count:, :count] * scales, system[count:, count:]
    thin = count >= _FEWEST_SPARSE and np.count_nonzero(even) <= _DENSEST_SPARSE * even.size
    stored, places = sparse.csc_matrix(even) if thin else even, np.arange(count + 1)

    def singly(diagonal: Complex) -> Complex:
        try:
            if thin:
                shifted = sparse.csc_matrix((diagonal, places[:-1], places), even.shape) - stored
                return np.asarray(splu(shifted).solve(right))
            return np.linalg.solve(np.diag(diagonal) - even, right)
        except (np.linalg.LinAlgError, RuntimeError):
            return np.full_like(right, math.nan)

    def together(diagonals: Complex) -> Complex:
        diagonals = np.broadcast_to(diagonals, (len(diagonals), count))
        if not (thin and len(diagonals)):
            with suppress(np.linalg.LinAlgError):
                shifted = diagonals[:, np.newaxis] * np.eye(count) - even
                return np.asarray(left @ np.linalg.solve(shifted, right[np.newaxis]) + direct)
        return np.array([left @ singly(diagonal) + direct for diagonal in diagonals])

    return lambda diagonals: in_batches(together, diagonals, system.size)


def zeros_of(a: Numbers, b: Numbers, c: Numbers, d: Numbers) -> Complex:
    """The finite zeros of a model with one input and one output."""
    from scipy.linalg import eigvals

    pencil = balanced(np.block([[a, b], [c, d]]))[0]
    with np.errstate(all="ignore"):
        zeros = eigvals(pencil, np.diag([*np.ones(len(a)), 0]))
    return np.asarray(zeros[np.abs(zeros) < 1e6 * np.abs(pencil).max()], dtype=complex)
