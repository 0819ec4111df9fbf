"""A diagram: what a file holds, as Python objects."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from loopwright.errors import ModelError, quoted, require_type, suggestion
from loopwright.expressions.parser import normal
from loopwright.expressions.settings import Setting
from loopwright.model.block import Block
from loopwright.model.structural import Subsystem
from loopwright.model.wire import check_block_name
from loopwright.solvers import registry


@dataclass(kw_only=True)
class Simulation:
    """How a diagram is run. Times are in seconds, and may be expressions."""

    SOLVERS: ClassVar[tuple[str, ...]] = tuple(registry.SOLVERS)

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
        require_type("the first argument", path, str, "the block's name")
        _require_block(path, block)
        inside, _, name = path.rpartition("/")
        check_block_name(name)
        if name in self._level(inside):
            raise ModelError("there is a block of this name already", file=self.path, block=path)
        self._put(path, block)
        return name

    def __getitem__(self, path: str) -> Block:
        inside, _, name = path.rpartition("/")
        blocks = self._level(inside)
        if name not in blocks:
            message = f"there is no block {quoted(path)}{suggestion(name, blocks)}"
            raise ModelError(message, file=self.path)
        return blocks[name]

    def change(self, path: str, /, **settings: Any) -> None:
        """Give the block at a path other settings. None takes a setting away."""
        self._put(path, self[path].replace(**settings))

    def set_parameters(self, parameters: Mapping[str, Setting]) -> None:
        """Write in values that are named as for a run: ``name``, or ``path.key``.

        If one is refused, none is written. What is inside a subsystem's file cannot be reached.
        """
        require_names("parameters", parameters)
        twin = self.copy()
        for address, setting in parameters.items():
            path, dot, key = address.rpartition(".")
            block = twin[path] if dot else None
            if block is not None and not isinstance(block, Subsystem):
                twin.change(path, **{key: setting})
                continue
            table = dict(block.parameters) if block else twin.parameters
            table[next((name for name in table if normal(name) == normal(key)), key)] = setting
            if block is not None:
                twin.change(path, parameters=table)
        self.parameters, self.blocks = twin.parameters, twin.blocks

    def copy(self) -> Diagram:
        """A copy that later edits do not reach. It is quick, because blocks are shared."""
        twin = copy.copy(self)
        twin.simulation, twin.blocks = copy.copy(self.simulation), dict(self.blocks)
        twin.parameters, twin.layout = copy.deepcopy(self.parameters), dict(self.layout)
        twin.linked = {path: diagram.copy() for path, diagram in self.linked.items()}
        return twin

    def _level(self, inside: str) -> Mapping[str, Block]:
        blocks: Mapping[str, Block] = self.blocks
        for name in inside.split("/") if inside else ():
            block = blocks.get(name)
            if not isinstance(block, Subsystem) or block.file is not None:
                raise ModelError("is not an inline subsystem", file=self.path, block=inside)
            blocks = block.blocks
        return blocks

    def _set_level(self, inside: str, blocks: dict[str, Block]) -> None:
        if inside:
            self.change(inside, blocks=blocks)
        else:
            self.blocks = blocks

    def _put(self, path: str, block: Block) -> None:
        inside, _, name = path.rpartition("/")
        if inside:
            self._set_level(inside, {**self._level(inside), name: block})
        else:
            self.blocks[name] = block


def require_diagram(diagram: Diagram) -> Diagram:
    """Refuse what is no diagram, such as the name of its file, or one with parts of other types."""
    require_type("the model", diagram, Diagram, "a Diagram, such as lw.load(path) gives")
    require_type("`simulation`", diagram.simulation, Simulation, "an lw.Simulation")
    require_names("`parameters`", diagram.parameters)
    require_names("`blocks`", diagram.blocks)
    for name, block in diagram.blocks.items():
        _require_block(name, block)
    return diagram


def _require_block(name: str, block: object) -> None:
    require_type(quoted(name), block, Block, "a block, such as Gain(gain=2)")


def require_names(what: str, values: object) -> None:
    """Refuse what is no mapping."""
    require_type(what, values, Mapping, "a dictionary by name")
