"""One block as nodes of a graph."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

Vector = list[int]

_VECTORS = (
    *("state", "initial", "change", "reset", "lower", "upper"),
    *("remembered", "lag", "before", "stop", "fail"),
)


@dataclass
class Equations:
    """Each vector is empty where the block has no such part."""

    outputs: list[Vector] = field(default_factory=list)
    sampled: bool = False
    state: Vector = field(default_factory=list)
    initial: Vector = field(default_factory=list)
    change: Vector = field(default_factory=list)
    """The state's derivative or, if the block is sampled, its next value."""
    reset: Vector = field(default_factory=list)
    """A continuous state's value after any event."""
    lower: Vector = field(default_factory=list)
    upper: Vector = field(default_factory=list)
    remembered: Vector = field(default_factory=list)
    """The signal that it wants the past of."""
    lag: Vector = field(default_factory=list)
    """How long ago: the delay or, if the block is sampled, the cursor of its delay line."""
    line_length: int = 0
    before: Vector = field(default_factory=list)
    """What the delay line holds at first."""
    stop: Vector = field(default_factory=list)
    fail: Vector = field(default_factory=list)

    def mapped(self, new: Mapping[int, int]) -> Equations:
        """The same equations on other nodes."""
        vectors = {name: [new[node] for node in getattr(self, name)] for name in _VECTORS}
        outputs = [[new[node] for node in port] for port in self.outputs]
        return replace(self, outputs=outputs, **vectors)  # type: ignore[arg-type]

    def nodes(self) -> list[int]:
        """Every node that it names."""
        vectors = (self.state, *self.outputs, *(getattr(self, name) for name in _VECTORS[1:]))
        return [node for vector in vectors for node in vector]
