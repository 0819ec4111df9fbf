"""The exact discrete model of continuous blocks and dead times under a sampled controller.

Between two sample hits, the slopes of the states and what enters the Delays are F·[x, w] + q, where
q is what the sampled blocks and the inputs hold. A dead time need not be a whole number of periods.
It refers to the same equations at an earlier time, so those are solved alongside, each set out
afresh from the values at its own last hit. This is the modified z-transform, in state space.
"""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from loopwright.design.windows import Numbers
from loopwright.errors import ModelError
from loopwright.linear.matrices import flow

MOST_VARIABLES = 2000
_Indices = NDArray[np.intp]
_Copy = tuple[int, Fraction]
"""One of the variables, so many periods ago."""


def require_room(count: int) -> None:
    """Refuse a model that is too large to work with."""
    if count > MOST_VARIABLES:
        raise ModelError(
            f"a linear model has up to {MOST_VARIABLES:,} states and inputs, not {count:,}"
        )


def circling(free: Numbers, flowing: int) -> NDArray[np.bool_]:
    """Which of the Delays lie on a loop that passes no sampled block."""
    from scipy.sparse.csgraph import connected_components

    part = connected_components(free != 0, connection="strong")[1]
    return np.asarray(((free != 0) & (part == part[:, np.newaxis]))[flowing:].any(axis=1))


def sampled(
    matrix: Numbers, free: Numbers, names: Sequence[str], lags: Sequence[float], period: float
) -> tuple[Numbers, list[str]]:
    """[[A, B], [C, D]] from one hit to the next, and the names of the states that it adds.

    `matrix` gives [changes of the states, z, y] from [states, w, u] at a hit, with the continuous
    states first. `free` is F, and no Delay may be `circling`. `names` are of the states and w.
    """
    inner, m = len(names), len(lags)
    count, flowing = inner - m, len(free) - m
    moving = np.r_[:flowing, count:inner]
    held = matrix[moving]
    held[:, moving] -= free
    signals = np.vstack([np.eye(flowing, matrix.shape[1]), held])
    periods = [max(Fraction(lag / period), Fraction(1, 10**10)) for lag in lags]
    shifts = [each.limit_denominator(10**10) for each in periods]
    weights, which, ages = _one_period(free, np.asarray(held.any(axis=1)), shifts, period)

    rows, columns = np.nonzero(weights * (ages > 0))
    terms, spare = (ages[columns], weights[rows, columns]), count + matrix.shape[1] - inner
    # The past is kept by the signals that are remembered or by those that need it: the fewer.
    if _lengths(which[columns], terms[0]).sum() <= _lengths(rows, terms[0]).sum():
        shift, store, recall, owners = _lines(
            which[columns], rows, *terms, len(signals), len(free), spare
        )
        owners = np.concatenate([moving[:flowing], moving])[owners]
    else:
        shift, recall, store, owners = _lines(
            rows, which[columns], *terms, len(free), len(signals), spare
        )
        shift, store, recall, owners = shift.T, store.T, recall.T, moving[owners]

    def widened(given: Numbers) -> Numbers:
        """Rows in terms of [states, the past, u]."""
        past = given[:, count:inner] @ recall[flowing:]
        return np.hstack([given[:, :count], past, given[:, inner:]])

    changes = widened(np.vstack([matrix[:count], store @ signals]))
    changes[:flowing] = widened(weights[:flowing, ages == 0] @ signals[which[ages == 0]])
    changes[:flowing, count : len(changes)] += recall[:flowing]
    changes[count:, count : len(changes)] += shift
    seen, added = Counter[int](), []
    for owner in owners.tolist():
        seen[owner] += 1
        added.append(f"{names[owner]}(past {seen[owner]})")
    return np.vstack([changes, widened(matrix[inner:])]) + 0.0, added


def _one_period(
    free: Numbers, driven: NDArray[np.bool_], lags: list[Fraction], period: float
) -> tuple[Numbers, _Indices, _Indices]:
    """The weights of [x at the next hit, w at this one], and each column's signal and age.

    The signals are [x, q] at the hits, and an age is a number of periods.
    """
    flowing, zero = len(free) - len(lags), Fraction(0)
    ahead = [zero] * flowing + lags
    copies = [(k, zero) for k in range(len(free))]
    known = defaultdict(lambda: np.zeros(len(free), bool), {zero: np.ones(len(free), bool)})
    for k, ago in copies:
        when = ago + ahead[k]
        fresh = np.flatnonzero((free[k] != 0) & ~known[when])
        known[when][fresh] = True
        copies += [(j, when) for j in fresh.tolist()]
        require_room(len(copies))
    states = [copy for copy in copies if copy[0] < flowing]
    sources: list[_Copy] = [
        *states,
        *((flowing + k, ago + ahead[k]) for k, ago in copies if driven[k]),
    ]
    places = {when: np.zeros(flowing + len(free), np.intp) for when in known}
    for place, (signal, when) in enumerate(sources):
        places[when][signal] = place

    sides: dict[_Copy, Numbers] = {}
    for k, ago in sorted(copies, key=lambda copy: (-copy[1], -copy[0])):
        sides[k, ago] = side = np.zeros(len(sources))
        when, needs = ago + ahead[k], np.flatnonzero(free[k, :flowing])
        side[places[when][needs]] = free[k, needs]
        if driven[k]:
            side[places[when][flowing + k]] = 1
        for j in (flowing + np.flatnonzero(free[k, flowing:])).tolist():
            side += free[k, j] * sides[j, when]
    n = len(states)
    slopes = np.reshape([sides[copy] for copy in states], (n, len(sources)))
    instants = sorted({zero, Fraction(1), *(ago % 1 for _, ago in sources)})
    # Rounding in the exponential must not link copies that are apart, or it would add states.
    linked, moves = _reaches(slopes[:, :n]) if lags else True, []
    for start, end in itertools.pairwise(instants):
        onward, integral = flow(slopes[:, :n], float(end - start) * period)
        moves.append(np.hstack([onward * linked, (integral * linked) @ slopes[:, n:]]))

    # Each period puts right one more level of copies, from the earliest on.
    levels = min(len(lags), len({ago for _, ago in sources} - {zero}))
    hits = range(-levels, 1)
    keys = sorted({(signal, int(ago // 1) - hit) for signal, ago in sources for hit in hits})
    column, values = {key: k for k, key in enumerate(keys)}, np.zeros((len(sources), len(keys)))
    leaving = np.reshape(
        [sides[k, zero] for k in range(flowing, len(free))], (len(lags), len(sources))
    )
    for hit, (start, move) in itertools.product(hits, zip(instants, moves, strict=False)):
        for k, (signal, ago) in enumerate(sources):
            if ago % 1 == start:
                values[k] = 0
                values[k, column[signal, int(ago // 1) - hit]] = 1
        if not start:
            delayed = leaving @ values
        values[:n] = move @ values
    which, ages = np.array(keys, dtype=np.intp).reshape(-1, 2).T
    return np.vstack([values[:flowing], delayed]), which, ages


def _reaches(rates: Numbers) -> NDArray[np.bool_]:
    """Whether each variable depends on each other one, by any path."""
    from scipy.sparse.csgraph import shortest_path

    if not rates.size:
        return np.zeros(rates.shape, bool)
    return np.asarray(np.isfinite(shortest_path(1.0 * (rates != 0), "D", unweighted=True)))


def _lengths(lines: _Indices, ages: _Indices) -> _Indices:
    lengths = np.zeros(lines.max(initial=-1) + 1, np.intp)
    np.maximum.at(lengths, lines, ages)
    return lengths


def _lines(
    fed: _Indices,
    read: _Indices,
    ages: _Indices,
    weights: Numbers,
    inputs: int,
    outputs: int,
    spare: int,
) -> tuple[Numbers, Numbers, Numbers, _Indices]:
    """A, B and C of one delay line for each input, with taps, and the input of each state."""
    lengths = _lengths(fed, ages)
    require_room(spare + int(lengths.sum()))
    firsts, owners = np.cumsum(lengths) - lengths, np.repeat(np.arange(len(lengths)), lengths)
    shift, store = np.eye(len(owners), k=-1), np.zeros((len(owners), inputs))
    heads, recall = firsts[lengths > 0], np.zeros((outputs, len(owners)))
    shift[heads], store[heads, owners[heads]] = 0, 1
    recall[read, firsts[fed] + ages - 1] = weights
    return shift, store, recall, owners
