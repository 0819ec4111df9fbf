"""Floats as the exact numbers that people mean by them."""

from fractions import Fraction
from functools import lru_cache

_SHORT_DENOMINATOR = 10**6


@lru_cache(maxsize=4096)
def rational(number: float) -> Fraction:
    """The simplest reading of a finite float: 0.1 is one tenth, and ``1 / 60`` one sixtieth.

    The result always converts back to the same float.
    """
    decimal = Fraction(repr(float(number)))
    if decimal.denominator <= _SHORT_DENOMINATOR:
        return decimal
    short = decimal.limit_denominator(_SHORT_DENOMINATOR)
    return short if float(short) == number else decimal
