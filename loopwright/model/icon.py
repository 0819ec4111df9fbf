"""How a block looks, said without any drawing library."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Icon:
    """A block's face, which `Block.icon` gives.

    Attributes:
        text: What is written on it.
        under: A denominator, which makes the text a fraction.
        shape: The outline: "box", "triangle", "circle", "bar" or "tag".
        curve: A line through (x, y) points in any units, broken at NaN. It is scaled to fit.
        marks: Texts that stand at the inputs in place of their names.
        live: Whether a block that is recorded shows its latest values in place of the text.
    """

    text: str = ""
    under: str = ""
    shape: Literal["box", "triangle", "circle", "bar", "tag"] = "box"
    curve: Sequence[tuple[float, float]] = ()
    marks: Sequence[str] = ()
    live: bool = False
