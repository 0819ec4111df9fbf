"""Sine and cosine as plain arithmetic, to within one unit in the last place.

libm's take one number at a time, and a vector library's round otherwise than libm's. These give
the same bits in a single run and in a lane, where they are several times as fast. The angle is
reduced as in Cody and Waite, "Software Manual for the Elementary Functions", Prentice-Hall, 1980.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

from loopwright.ir import ops
from loopwright.ir.program import Function, Term, apply, select

QUARTER_TURNS = {ops.SIN: 0, ops.COS: 1}
SMALL = 0.78

_HALF_PI = Fraction("1.5707963267948966192313216916397514420985846996875529")
_LARGEST, _NEAREST_TO_A_ZERO = 2.0**19, 2.0**-20
_SINE = [(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 9)]
_COSINE = [(-1) ** n / math.factorial(2 * n) for n in range(2, 9)]


def write_sine(code: Function, x: Term, quarter_turns: int) -> tuple[Term, Term]:
    """sin(x + quarter_turns·π/2), and whether x is one of the rare numbers that need libm."""
    turns = code.let(apply(ops.RINT, x * (2 / math.pi)))
    angle, tail = _reduced(code, x, turns)
    sine, cosine = _near_zero(code, angle, tail, 0), _near_zero(code, angle, tail, 1)
    share = code.let((turns + quarter_turns) * 0.25)
    quadrant = code.let(share - apply(ops.FLOOR, share))
    odd = apply(ops.NE, apply(ops.FLOOR, quadrant * 2.0), quadrant * 2.0)
    size = code.let(select(odd, cosine, select(apply(ops.EQ, x, 0.0), x, sine)))
    doubtful = select(turns, abs(angle) < _NEAREST_TO_A_ZERO, 0.0) | (abs(x) > _LARGEST)
    return code.let(select(quadrant < 0.5, size, -size)), code.let(doubtful)


def write_small_sine(code: Function, x: Term, quarter_turns: int) -> Term:
    """The bits that `write_sine` gives where |x| ≤ `SMALL`, in a third of the operations."""
    value = _near_zero(code, x, None, quarter_turns)
    return value if quarter_turns else select(apply(ops.EQ, x, 0.0), x, value)


def _near_zero(code: Function, angle: Term, tail: Term | None, quarter_turns: int) -> Term:
    """The sine or cosine of angle + tail, within π/4 of 0."""
    square = code.let(angle * angle)
    fourth = code.let(square * square)
    if not quarter_turns:
        rest = angle * square * _series(_SINE, square, fourth)
        return angle + (rest if tail is None else rest + tail * (-(square * 0.5) + 1.0))
    half, rest = code.let(square * 0.5), fourth * _series(_COSINE, square, fourth)
    leading = code.let(-half + 1.0)
    return leading + ((-leading + 1.0 - half) + (rest if tail is None else rest - angle * tail))


def _reduced(code: Function, x: Term, turns: Term) -> tuple[Term, Term]:
    """x − turns·π/2 as a sum of two doubles.

    π/2 is cut into three parts. The first two have 33 bits, so their products are exact.
    """
    first = Fraction(math.floor(_HALF_PI * 2**32), 2**32)
    second = Fraction(math.floor((_HALF_PI - first) * 2**65), 2**65)
    rough, middle = code.let(x - turns * float(first)), code.let(turns * float(second))
    closer = code.let(rough - middle)
    error = code.let(rough - closer - middle - turns * float(_HALF_PI - first - second))
    angle = code.let(closer + error)
    return angle, code.let(closer - angle + error)


def _series(coefficients: Sequence[float], z: Term, z_squared: Term) -> Term:
    """Σ cₙ·zⁿ, two terms at a time, which halves the chain of dependent operations."""
    pairs = [coefficients[n : n + 2] for n in range(0, len(coefficients), 2)]
    total = z * pairs[-1][1] + pairs[-1][0] if len(pairs[-1]) == 2 else pairs[-1][0]
    for low, high in reversed(pairs[:-1]):
        total = z_squared * total + (z * high + low)
    assert isinstance(total, Term)
    return total
