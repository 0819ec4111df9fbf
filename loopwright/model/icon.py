"""How a block looks, said without any drawing library."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Icon:
    """A block's face. With `under`, the text is a fraction.

    `curve` is a line through (x, y) points in any units, broken at NaN. It is scaled to fit.
    `marks` stand at the inputs in place of their names. A `live` block that is recorded shows its
    latest values in place of the text.
    """

    text: str = ""
    under: str = ""
    shape: Literal["box", "triangle", "circle", "bar", "tag"] = "box"
    curve: Sequence[tuple[float, float]] = ()
    marks: Sequence[str] = ()
    live: bool = False
