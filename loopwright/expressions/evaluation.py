"""The value of a parsed expression.

Arithmetic on scalars stays in exact fractions for as long as it can, so ``3*0.1`` is the same
instant as ``0.3``. Everything else goes through NumPy, on arrays or on traced signals.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from loopwright.errors import ModelError, quoted, suggestion
from loopwright.expressions.functions import CONSTANTS, FUNCTIONS, OPERATORS
from loopwright.expressions.parser import Instruction, Parsed
from loopwright.expressions.rational import rational
from loopwright.expressions.sizes import elements_worked, require_room

_EXACT_BITS = 256
_EXACT: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negate": operator.neg,
}


def evaluate(expression: Parsed, names: Mapping[str, Any]) -> Any:
    """A `Fraction`, a NumPy value or a traced signal. It may be NaN or infinite."""
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for instruction in expression.instructions:
            first = len(stack) - instruction.operands
            stack[first:] = [_execute(instruction, stack[first:], names)]
    return stack[0]


def inexact(value: Any) -> Any:
    """A fraction as the nearest float; anything else as it is."""
    if not isinstance(value, Fraction):
        return value
    try:
        return np.float64(value)
    except OverflowError:
        return np.float64(math.inf if value > 0 else -math.inf)


def assemble(items: Sequence[Any], rows: bool) -> Any:
    """A list's value: a matrix of the given rows, or else the items joined end to end."""
    parts = [np.atleast_1d(inexact(item)) for item in items]
    if any(part.ndim > 1 for part in parts):
        raise ModelError("a list holds numbers or rows of numbers, not matrices")
    require_room(sum(part.size for part in parts))
    if not rows:
        return np.concatenate(parts)
    lengths = sorted({len(part) for part in parts})
    if len(lengths) > 1:
        raise ModelError(f"the matrix has rows of {lengths[0]} and of {lengths[-1]} numbers")
    return np.stack(parts)


def _execute(instruction: Instruction, operands: list[Any], names: Mapping[str, Any]) -> Any:
    kind, detail, _ = instruction
    match kind:
        case "number":
            return detail
        case "name":
            return _look_up(detail, names)
        case "operator":
            exact = _exactly(detail, operands)
            return _apply(OPERATORS[detail], operands) if exact is None else exact
        case "compare":
            verdict = _apply(OPERATORS[detail[0]], operands[:2])
            for place, symbol in enumerate(detail[1:], 1):
                verdict = verdict * _apply(OPERATORS[symbol], operands[place : place + 2])
            return verdict
        case "call":
            return _apply(FUNCTIONS[detail].apply, operands)
        case "list":
            return assemble(operands, rows=detail)
        case "index":
            return _element(np.atleast_1d(inexact(operands[0])), _whole(operands[1]))
        case _:
            given = map(_whole, operands[1:])
            start, stop = (next(given) if present else None for present in detail)
            return _part(np.atleast_1d(inexact(operands[0])), start, stop)


def _look_up(name: str, names: Mapping[str, Any]) -> Any:
    if name in names:
        return names[name]
    if name in CONSTANTS:
        return np.float64(CONSTANTS[name])
    raise ModelError(f"unknown name {quoted(name)}{suggestion(name, names)}")


def _exactly(symbol: str, operands: list[Any]) -> Fraction | None:
    if symbol not in _EXACT or not all(isinstance(operand, Fraction) for operand in operands):
        return None
    if symbol == "^" and (operands[1].denominator != 1 or abs(operands[1]) > 64):
        return None
    try:
        value: Fraction = _EXACT[symbol](*operands)
    except ZeroDivisionError:
        return None
    small = max(value.numerator.bit_length(), value.denominator.bit_length()) <= _EXACT_BITS
    return value if small else None


def _apply(function: Callable[..., Any], operands: list[Any]) -> Any:
    try:
        require_room(elements_worked(operands, function is FUNCTIONS["dot"].apply))
        return function(*map(inexact, operands))
    except ValueError:
        sizes = " and ".join("×".join(map(str, np.shape(each))) or "1" for each in operands)
        raise ModelError(f"widths {sizes} do not match") from None


def _whole(index: Any) -> int:
    number = inexact(index)
    try:
        value = float(np.ravel(number)[0]) if np.size(number) == 1 else math.nan
    except ModelError:
        raise ModelError("an index cannot be a signal; choose with where(test, a, b)") from None
    if not value.is_integer():
        raise ModelError("an index must be one whole number")
    return int(value)


def _element(vector: Any, index: int) -> Any:
    try:
        element = vector[index]
        return (
            rational(element) if isinstance(element, float) and math.isfinite(element) else element
        )
    except (IndexError, OverflowError):
        raise ModelError(
            f"there is no element [{index:.12g}] in a width of {len(vector)}; indices start at 0"
        ) from None


def _part(vector: Any, start: int | None, stop: int | None) -> Any:
    for bound in (start, stop):
        if bound is not None and abs(bound) > len(vector):
            raise ModelError(f"the range reaches {bound:.12g}, beyond a width of {len(vector)}")
    part = vector[start:stop]
    if not len(part):
        raise ModelError(f"the range selects nothing from a width of {len(vector)}")
    return part
