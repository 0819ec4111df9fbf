"""Explicit Runge-Kutta methods, as Butcher tableaux.

The classical ones and the notation are in Hairer, Nørsett and Wanner, "Solving Ordinary
Differential Equations I", 2nd edition, Springer, 1993: sections II.1 and, for dense output, II.6.
"""

from typing import NamedTuple

Rows = tuple[tuple[float, ...], ...]


class Tableau(NamedTuple):
    """Stage i is at time `c[i]` and weighs the earlier stages by `a[i]`; `b` weighs them all."""

    order: int
    c: tuple[float, ...]
    a: Rows
    b: tuple[float, ...]
    dense: Rows
    """Dense output: the weights for the coefficient of θ, of θ² and so on, at the share θ."""
    error: tuple[float, ...] = ()
    """The weights for the difference from an embedded method of one order less."""

    @property
    def ends_on_last_stage(self) -> bool:
        """Whether the last stage is the step's end, and so the first of the next."""
        return (*self.a[-1], 0) == self.b


def _hermite(b: tuple[float, ...], bulge: tuple[float, ...] = ()) -> Rows:
    """The cubic that meets both ends with their slopes, plus θ²(1 − θ)² times the `bulge`.

    The last stage must be the slope at the step's end.
    """
    first, last = (1, *[0] * (len(b) - 1)), (*[0] * (len(b) - 1), 1)
    parts = list(zip(b, first, last, bulge or [0] * len(b), strict=True))
    square = tuple(3 * b - 2 * first - last + bulge for b, first, last, bulge in parts)
    cube = tuple(first + last - 2 * b - 2 * bulge for b, first, last, bulge in parts)
    return (first, square, cube, bulge)[: 3 + bool(bulge)]


EULER = Tableau(order=1, c=(0,), a=((),), b=(1,), dense=((1,),))
HEUN = Tableau(order=2, c=(0, 1), a=((), (1,)), b=(1 / 2, 1 / 2), dense=((1, 0), (-1 / 2, 1 / 2)))
RK4 = Tableau(
    order=4,
    c=(0, 1 / 2, 1 / 2, 1),
    a=((), (1 / 2,), (0, 1 / 2), (0, 0, 1)),
    b=(1 / 6, 1 / 3, 1 / 3, 1 / 6),
    dense=((1, 0, 0, 0), (-3 / 2, 1, 1, -1 / 2), (2 / 3, -2 / 3, -2 / 3, 2 / 3)),
)

_B = (2 / 9, 1 / 3, 4 / 9, 0)
BOGACKI_SHAMPINE = Tableau(
    order=3,
    c=(0, 1 / 2, 3 / 4, 1),
    a=((), (1 / 2,), (0, 3 / 4), _B[:3]),
    b=_B,
    dense=_hermite(_B),
    error=(-5 / 72, 1 / 12, 1 / 9, -1 / 8),
)
"""Bogacki and Shampine, "A 3(2) pair of Runge-Kutta formulas", Appl. Math. Lett. 2, 1989."""

_D = (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0)
_BULGE = (
    *(-12715105075 / 11282082432, 0, 87487479700 / 32700410799, -10690763975 / 1880347072),
    *(701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423),
)
DORMAND_PRINCE = Tableau(
    order=5,
    c=(0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1),
    a=(
        *((), (1 / 5,), (3 / 40, 9 / 40), (44 / 45, -56 / 15, 32 / 9)),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        _D[:6],
    ),
    b=_D,
    dense=_hermite(_D, _BULGE),
    error=(71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),
)
"""Dormand and Prince, "A family of embedded Runge-Kutta formulae", J. Comput. Appl. Math. 6,
1980.
"""
