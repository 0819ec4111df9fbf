"""A diagram: what a file holds, as Python objects."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from loopwright.errors import ModelError, quoted, suggestion
from loopwright.expressions.settings import Setting
from loopwright.model.block import Block
from loopwright.model.structural import Subsystem
from loopwright.model.wire import check_block_name


@dataclass(kw_only=True)
class Simulation:
    """How a diagram is run. Times are in seconds, and may be expressions."""

    stop: Setting | None = None
    solver: str | None = None
    step: Setting | None = None
    record: Setting | None = None
    rtol: Setting | None = None
    atol: Setting | None = None
    max_step: Setting | None = None


@dataclass(kw_only=True)
class Diagram:
    """Blocks, the parameters they use, and how to run them.

    A block's path is its name behind those of the subsystems around it: ``controller/surface``.
    """

    title: str = ""
    description: str = ""
    simulation: Simulation = field(default_factory=Simulation)
    parameters: dict[str, Setting] = field(default_factory=dict)
    blocks: dict[str, Block] = field(default_factory=dict)
    layout: dict[str, Any] = field(default_factory=dict)
    """Positions, routes and notes. They never change a result."""
    path: Path | None = field(default=None, compare=False)
    """The file that it was loaded from or last saved to. Subsystem files are relative to it."""
    linked: dict[Path, Diagram] = field(default_factory=dict, compare=False, repr=False)
    """Diagrams to use in place of the subsystem files at these resolved paths."""
    _source: bytes = field(default=b"", init=False, compare=False, repr=False)

    def add(self, path: str, block: Block) -> str:
        """Add a block and give back its name, which is the wire from its first output."""
        inside, _, name = path.rpartition("/")
        check_block_name(name)
        blocks = self.blocks_in(inside)
        if name in blocks:
            raise ModelError("there is a block of this name already", file=self.path, block=path)
        blocks[name] = block
        return name

    def blocks_in(self, subsystem: str) -> dict[str, Block]:
        """The blocks of the inline subsystem at a path, or the top-level ones for ``""``."""
        blocks = self.blocks
        for name in subsystem.split("/") if subsystem else ():
            block = blocks.get(name)
            if not isinstance(block, Subsystem) or block.file is not None:
                raise ModelError("is not an inline subsystem", file=self.path, block=subsystem)
            blocks = block.blocks
        return blocks

    def __getitem__(self, path: str) -> Block:
        inside, _, name = path.rpartition("/")
        blocks = self.blocks_in(inside)
        if name not in blocks:
            message = f"there is no block {quoted(path)}{suggestion(name, blocks)}"
            raise ModelError(message, file=self.path)
        return blocks[name]

    def change(self, path: str, /, **settings: Any) -> None:
        """Give the block at a path other settings. None takes a setting away."""
        inside, _, name = path.rpartition("/")
        self.blocks_in(inside)[name] = self[path].replace(**settings)
