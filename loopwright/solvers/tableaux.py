"""Explicit Runge-Kutta methods, as Butcher tableaux."""

from typing import NamedTuple

Rows = tuple[tuple[float, ...], ...]


class Tableau(NamedTuple):
    """Stage i is at time `c[i]` and weighs the earlier stages by `a[i]`; `b` weighs them all."""

    c: tuple[float, ...]
    a: Rows
    b: tuple[float, ...]
    dense: Rows
    """The weights for the coefficient of θ, of θ² and so on, at the share θ of the step."""
    error: tuple[float, ...] = ()
    """The weights for the difference from the embedded method."""


_DOPRI5_B = (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0)
# The interpolant is the cubic that meets both ends with their slopes, plus θ²(1 − θ)² times these.
_DOPRI5_BULGE = (
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)
_FIRST, _LAST = (1, 0, 0, 0, 0, 0, 0), (0, 0, 0, 0, 0, 0, 1)
_PARTS = tuple(zip(_DOPRI5_B, _FIRST, _LAST, _DOPRI5_BULGE, strict=True))

TABLEAUX = {
    "euler": Tableau(c=(0,), a=((),), b=(1,), dense=((1,),)),
    "heun": Tableau(c=(0, 1), a=((), (1,)), b=(1 / 2, 1 / 2), dense=((1, 0), (-1 / 2, 1 / 2))),
    "rk4": Tableau(
        c=(0, 1 / 2, 1 / 2, 1),
        a=((), (1 / 2,), (0, 1 / 2), (0, 0, 1)),
        b=(1 / 6, 1 / 3, 1 / 3, 1 / 6),
        dense=((1, 0, 0, 0), (-3 / 2, 1, 1, -1 / 2), (2 / 3, -2 / 3, -2 / 3, 2 / 3)),
    ),
    "dopri5": Tableau(
        c=(0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1),
        a=(
            (),
            (1 / 5,),
            (3 / 40, 9 / 40),
            (44 / 45, -56 / 15, 32 / 9),
            (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
            (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
            _DOPRI5_B[:6],
        ),
        b=_DOPRI5_B,
        dense=(
            _FIRST,
            tuple(3 * b - 2 * first - last + bulge for b, first, last, bulge in _PARTS),
            tuple(first + last - 2 * b - 2 * bulge for b, first, last, bulge in _PARTS),
            _DOPRI5_BULGE,
        ),
        error=(71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),
    ),
}
