"""The parameter values of a sweep's runs: a grid, crossed with seeded random samples."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from loopwright import limits
from loopwright.design.metrics import Numbers
from loopwright.errors import ModelError, quoted
from loopwright.expressions.settings import plain, value_of

_FORMS = "LOW:HIGH:COUNT, log:LOW:HIGH:COUNT, A,B,C, uniform:LOW:HIGH or normal:MEAN:DEVIATION"
_USUAL_RUNS = 100


class Plan(NamedTuple):
    """One row of `values` a run. The last axis of the grid changes fastest, and samples faster."""

    names: tuple[str, ...]
    values: Numbers
    grid: dict[str, Numbers]

    def row(self, run: int) -> dict[str, float]:
        """A run's parameters."""
        return dict(zip(self.names, self.values[run].tolist(), strict=True))


def plan_runs(
    vary: Mapping[str, Any], runs: int | None = None, seed: int = 0, latin: bool = False
) -> Plan:
    """Every point of the grid gets the same `runs` samples, so that they can be compared."""
    if not (isinstance(vary, Mapping) and vary):
        raise ModelError("name a parameter to vary, with its values")
    axes = {name: _axis(name, values) for name, values in vary.items()}
    grid = {name: axis for name, axis in axes.items() if isinstance(axis, np.ndarray)}
    random = {name: axis for name, axis in axes.items() if name not in grid}
    if not random and (runs is not None or latin):
        raise ModelError("runs and latin are for random parameters, such as uniform:LOW:HIGH")
    count = whole_number("runs", _USUAL_RUNS if runs is None else runs, 1) if random else 1
    shape = [*map(len, grid.values()), count]
    _require_room(math.prod(shape), len(axes))
    values = np.empty((*shape, len(axes)))
    shares = _shares(count, len(random), whole_number("seed", seed, 0), latin)
    columns = {name: each.ppf(shares[:, k]) for k, (name, each) in enumerate(random.items())}
    columns |= zip(grid, np.ix_(*grid.values(), np.zeros(1)), strict=False)
    for place, name in enumerate(axes):
        values[..., place] = columns[name]
        if not np.isfinite(columns[name]).all():
            raise ModelError("its values are not all finite", key=name)
    return Plan(tuple(axes), values.reshape(-1, len(axes)), grid)


def whole_number(name: str, value: Any, least: int) -> int:
    """An argument that counts something."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ModelError(f"{name} must be a whole number from {least} up, not {quoted(value)}")
    return int(value)


def number(setting: Any) -> Fraction:
    """A finite number, which may be written as an expression."""
    value = value_of(plain(setting), {})
    if not isinstance(value, Fraction) or abs(value) > 1e308:
        raise ModelError(f"{quoted(setting)} is not one finite number")
    return value


def _require_room(runs: int, columns: int = 1) -> None:
    if runs > limits.SWEEP_RUNS or runs * columns > 10 * limits.SWEEP_RUNS:
        count = f"{runs:,}" if runs < 10**18 else "so many"
        raise ModelError(
            f"a sweep of {count} runs is too large to hold; the limit is {limits.SWEEP_RUNS:,} "
            "runs, or fewer with over ten parameters"
        )


def _shares(count: int, dimensions: int, seed: int, latin: bool) -> Numbers:
    generator = np.random.default_rng(seed)
    if not latin:
        return generator.random((count, dimensions))
    from scipy.stats import qmc

    return np.asarray(qmc.LatinHypercube(dimensions, rng=generator).random(count))


def _axis(name: str, given: Any) -> Any:
    """An array of values, or a distribution."""
    try:
        if hasattr(given, "ppf"):
            return given
        if isinstance(given, str):
            return _parsed(given)
        with suppress(TypeError):
            _require_room(len(given))
        values = plain(given)
        if not (isinstance(values, list) and values):
            raise ModelError(f"takes a list of numbers or a distribution, not {quoted(given)}")
        return np.array([v if type(v) is float else float(number(v)) for v in values])
    except ModelError as error:
        raise ModelError(error.problems[0].message, key=name) from None


def _parsed(text: str) -> Any:
    kind, *parts = (part.strip() for part in text.split(":"))
    if not parts:
        listed = kind if kind.startswith("[") else f"[{kind}]"
        values = value_of(listed, {})
        if isinstance(values, np.ndarray) and values.ndim == 1:
            return values
    elif kind.casefold() in ("uniform", "normal") and len(parts) == 2:
        return _distribution(kind.casefold(), *(float(number(part)) for part in parts))
    elif kind.casefold() == "log" and len(parts) == 3:
        low, high = float(number(parts[0])), float(number(parts[1]))
        if min(low, high) <= 0 <= max(low, high):
            raise ModelError("a logarithmic range cannot reach 0")
        return np.array([float(f"{x:.15g}") for x in np.geomspace(low, high, _count(parts[2]))])
    elif len(parts) == 2 and (kind == "pi" or not kind.isalpha()):
        first, last, count = number(kind), number(parts[0]), _count(parts[1])
        if (count == 1) != (first == last) or last < first:
            meaning = f"{count} from {float(first):g} to {float(last):g}"
            warnings.warn(f"{quoted(text)} is LOW:HIGH:COUNT, so {meaning}", stacklevel=2)
        return _evenly(first, last, count)
    raise ModelError(f"cannot read {quoted(text)}; write {_FORMS}")


def _count(text: str) -> int:
    count = number(text)
    if count.denominator != 1 or count < 1:
        raise ModelError(f"the count must be a whole number from 1 up, not {quoted(text)}")
    _require_room(int(count))
    return int(count)


def _evenly(low: Fraction, high: Fraction, count: int) -> Numbers:
    """One division of whole numbers gives 0.3 where adding up steps gives 0.30000000000000004."""
    scale, steps = math.lcm(low.denominator, high.denominator), max(1, count - 1)
    if max(abs(low), abs(high), Fraction(1)) * scale * steps > 2**53:
        return np.linspace(float(low), float(high), count)
    k = np.arange(count, dtype=float)
    return (float(low * scale) * (steps - k) + float(high * scale) * k) / (scale * steps)


def _distribution(kind: str, first: float, second: float) -> Any:
    from scipy import stats

    if kind == "uniform" and second <= first:
        raise ModelError("a uniform range must rise from LOW to HIGH")
    if kind == "normal" and second <= 0:
        raise ModelError("the standard deviation must be greater than 0")
    return stats.uniform(first, second - first) if kind == "uniform" else stats.norm(first, second)
