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
    """How a diagram is run. Times are in seconds, and any number may be an expression.

    Attributes:
        stop: When a run ends. Without it, each run must be given a stop time.
        solver: With a variable step, "auto" (the default), "dopri5" or "bs3", or for stiff models
            "radau", "bdf" or "lsoda". With a fixed step, "rk5", "rk4", "rk3", "heun" or
            "euler".
        step: The step size, which a fixed-step solver needs and a variable-step one ignores.
        record: The time between recorded rows; with a fixed step, a multiple of it. By default
            every step is recorded, and with a variable step both sides of each jump.
        rtol: The relative tolerance of a variable step, from 3e-14 to below 1. By default 1e-6.
        atol: The absolute tolerance of a variable step. By default it follows each state's size.
        max_step: The longest variable step. By default, a hundredth of the run.
        SOLVERS: The names that `solver` may take.
    """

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
    ``diagram[path]`` gives the block, or raises `ModelError`. Paths lead into inline subsystems
    only; a `Sheet` also reaches those in files.

    Attributes:
        title: A line that names it.
        description: Any further text.
        simulation: The stop time, the solver and its settings.
        parameters: Numbers, expressions and lists by name, for the blocks' settings to use.
        blocks: The top-level blocks by name. Their order is that of the ports.
        layout: Positions, routes and notes. They never change a result.
        path: The file that it was loaded from or last saved to. Subsystem files are relative to it.
        linked: Diagrams to use in place of the subsystem files at these resolved paths.
    """

    title: str = ""
    description: str = ""
    simulation: Simulation = field(default_factory=Simulation)
    parameters: dict[str, Setting] = field(default_factory=dict)
    blocks: dict[str, Block] = field(default_factory=dict)
    layout: dict[str, Any] = field(default_factory=dict)
    path: Path | None = field(default=None, compare=False)
    linked: dict[Path, Diagram] = field(default_factory=dict, compare=False, repr=False)
    _source: bytes = field(default=b"", init=False, compare=False, repr=False)

    def add(self, path: str, block: Block) -> str:
        """Add a block. Its wires may name blocks that are yet to come.

        Args:
            path: Its name, or ``sub/name`` inside an inline subsystem. A name holds no ``. / [ ]``
                and has no space at either end.
            block: The block, such as ``Gain(gain=2, inputs=["error"])``.

        Returns:
            Its name, which is also the wire from its first output.

        Raises:
            ModelError: The name is taken or not allowed, or there is no such inline subsystem.
        """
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
        """Give a block other settings.

        Args:
            path: The block's path.
            **settings: The new settings, by key. None takes a setting away.

        Raises:
            ModelError: There is no such block, or it has no such key.
        """
        self._put(path, self[path].replace(**settings))

    def set_parameters(self, parameters: Mapping[str, Setting]) -> None:
        """Write in values that are named as for a run. They are not evaluated here.

        Args:
            parameters: The values, by ``name`` or ``path.key``. A new name adds a parameter.

        Raises:
            ModelError: There is no such block or key, or the block is inside a subsystem's file. No
                value is then written.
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
        """Make a copy. It is quick, because blocks never change and so are shared.

        Returns:
            A diagram that later edits do not reach.
        """
        twin = copy.copy(self)
        twin.simulation, twin.blocks = copy.copy(self.simulation), dict(self.blocks)
        twin.parameters, twin.layout = copy.deepcopy(self.parameters), _copied(self.layout)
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


def _copied(value: Any) -> Any:
    """Tables and lists anew. An editor copies at every edit, and `deepcopy` is much slower."""
    if isinstance(value, dict):
        return {key: _copied(each) for key, each in value.items()}
    return [_copied(each) for each in value] if isinstance(value, list) else value
