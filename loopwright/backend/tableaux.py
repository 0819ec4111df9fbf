"""Explicit Runge-Kutta methods, as Butcher tableaux."""

from typing import NamedTuple


class Tableau(NamedTuple):
    """Stage i is at time `c[i]` and weighs the earlier stages by `a[i]`; `b` weighs them all."""

    c: tuple[float, ...]
    a: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]


TABLEAUX = {
    "euler": Tableau(c=(0,), a=((),), b=(1,)),
    "heun": Tableau(c=(0, 1), a=((), (1,)), b=(1 / 2, 1 / 2)),
    "rk4": Tableau(
        c=(0, 1 / 2, 1 / 2, 1),
        a=((), (1 / 2,), (0, 1 / 2), (0, 0, 1)),
        b=(1 / 6, 1 / 3, 1 / 3, 1 / 6),
    ),
}
