"""Opening a diagram's subsystems, within the limits on size and depth."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from loopwright import limits
from loopwright.errors import ModelError, Problem, placed, quoted, suggestion
from loopwright.files.bundled import locate, resolved
from loopwright.files.reader import load
from loopwright.fmu.inside import inside_of
from loopwright.model.block import Block
from loopwright.model.diagram import Diagram
from loopwright.model.structural import FMU, Outport, Subsystem, ports_of


@dataclass
class Level:
    """The inside of a diagram or subsystem. A file's level is shared by all that use the file."""

    blocks: Mapping[str, Block]
    file: Path | None
    file_parameters: Mapping[str, Any] = field(default_factory=dict)
    inner: dict[str, Level] = field(default_factory=dict)
    """The levels of the subsystems that could be opened."""
    usual_period: float | None = None
    """An FMU's communication step, for where none is given."""
    size: int = 0
    depth: int = 0
    characters: int = 0
    """About how long the settings from subsystem files are, counting each use of a file."""

    @cached_property
    def outports(self) -> dict[str, None]:
        """The names of its outputs, in order."""
        return dict.fromkeys(ports_of(self.blocks, Outport))


class _BeyondLimitError(ModelError):
    """Ends the walk, where a lesser fault only leaves one subsystem shut."""


def open_hierarchy(diagram: Diagram, problems: list[Problem]) -> Level:
    """The tree of levels. Each file is read once, so a refusal is quick however many use it."""
    opener = _Opener(diagram.linked, problems)
    top = Level(diagram.blocks, diagram.path)
    try:
        opener.fill(top, "", () if diagram.path is None else (resolved(diagram.path),), 0)
    except _BeyondLimitError as error:
        problems += error.problems
        return Level({}, diagram.path)
    return top


class _Opener:
    def __init__(self, linked: Mapping[Path, Diagram], problems: list[Problem]) -> None:
        self._linked = linked
        self._problems = problems
        self._files: dict[Path, Level] = {}
        self._unreadable: dict[Path, str] = {}

    def fill(self, level: Level, prefix: str, including: tuple[Path, ...], depth: int) -> Level:
        level.size = len(level.blocks)
        for name, block in level.blocks.items():
            if not isinstance(block, Subsystem):
                continue
            place: dict[str, Any] = {"file": level.file, "block": prefix + name}
            too_deep = f"subsystems nest more than {limits.NESTING} levels deep"
            if depth >= limits.NESTING:
                raise _BeyondLimitError(too_deep, **place)
            try:
                inner = self._open(block, level, f"{prefix}{name}/", including, depth + 1)
            except _BeyondLimitError:
                raise
            except ModelError as error:
                self._problems += placed(error, **place)
                continue
            level.inner[name] = inner
            level.size += inner.size
            level.characters += inner.characters
            level.depth = max(level.depth, inner.depth + 1)
            if depth + level.depth > limits.NESTING:
                raise _BeyondLimitError(too_deep, **place)
        if level.size > limits.BLOCKS:
            message = f"the diagram has more than {limits.BLOCKS:,} blocks, with its subsystems"
            raise _BeyondLimitError(message, file=level.file)
        if level.characters > limits.INCLUDED_CHARACTERS:
            message = (
                f"its subsystem files hold more than {limits.INCLUDED_CHARACTERS:,} characters "
                "of settings, counting each use of a file"
            )
            raise _BeyondLimitError(message, file=level.file)
        return level

    def _open(
        self, block: Subsystem, outer: Level, prefix: str, including: tuple[Path, ...], depth: int
    ) -> Level:
        if block.file is None:
            return self.fill(Level(block.blocks, outer.file), prefix, including, depth)
        path = locate(block.file, outer.file)
        if isinstance(block, FMU):
            if not block.file:
                raise ModelError("must be given (the path of the FMU)", key="file")
            inside, interface = inside_of(path)
            level = Level(inside.blocks, path, inside.parameters, usual_period=interface.step)
            return self.fill(level, prefix, including, depth)
        key = resolved(path)
        if key in including:
            chain = " → ".join(each.name for each in (*including[including.index(key) :], key))
            raise ModelError(f"the file includes itself: {chain}", key="file")
        if key not in self._files:
            diagram = self._linked.get(key) or self._read_once(path, key)
            level = Level(diagram.blocks, path, diagram.parameters)
            level.characters = _characters(diagram.parameters, diagram.blocks)
            self._files[key] = self.fill(level, prefix, (*including, key), depth)
        return self._files[key]

    def _read_once(self, path: Path, key: Path) -> Diagram:
        if key not in self._unreadable:
            try:
                return _read(path)
            except ModelError as error:
                self._unreadable[key] = error.problems[0].message
        raise ModelError(self._unreadable[key], key="file")


def _characters(settings: Mapping[str, Any], blocks: Mapping[str, Block]) -> int:
    return len(repr(settings)) + sum(
        _characters(block._settings, block.blocks if isinstance(block, Subsystem) else {})
        for block in blocks.values()
    )


def _read(path: Path) -> Diagram:
    try:
        return load(path.absolute(), placeholders=True)
    except ModelError as error:
        try:
            missing = not path.exists()
            hint = suggestion(path.name, (each.name for each in path.parent.glob("*.toml")))
        except (OSError, ValueError):
            missing, hint = True, ""
        if missing:
            raise ModelError(f"there is no file {quoted(str(path))}{hint}", key="file") from None
        raise ModelError(f"its file does not load: {error}", key="file") from None
