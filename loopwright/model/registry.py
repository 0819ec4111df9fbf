"""The block types that are installed: the structural ones and those of plugins."""

import inspect
import warnings
from collections.abc import Mapping
from functools import cache
from importlib.metadata import entry_points
from types import MappingProxyType

from loopwright.errors import ModelError, quoted, suggestion
from loopwright.model.block import Block, defines
from loopwright.model.structural import Inport, Outport, Scope, Subsystem

ENTRY_POINT_GROUP = "loopwright.blocks"


@cache
def block_types() -> Mapping[str, type[Block]]:
    """Every block type that a file can name."""
    return MappingProxyType({kinds[0].__name__: kinds[0] for kinds in _installed().values()})


def block_type(name: str) -> type[Block]:
    """The type with this name, in any letter case."""
    kinds = _installed().get(name.strip().casefold())
    if kinds is None:
        hint = suggestion(name, block_types()) or "; `loopwright blocks` lists the types"
        raise ModelError(f"unknown block type {quoted(name)}{hint}", key="type")
    if len(kinds) > 1:
        owners = " and by ".join(kind.__module__ for kind in kinds)
        raise ModelError(f"the type {quoted(name)} is defined by {owners}", key="type")
    return kinds[0]


@cache
def _installed() -> dict[str, list[type[Block]]]:
    kinds: list[type[Block]] = [Inport, Outport, Scope, Subsystem]
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            kinds += _offered_by(entry.load())
        except Exception as error:
            message = f"the plugin {entry.value!r} did not load: {type(error).__name__}: {error}"
            warnings.warn(message, stacklevel=2)
    by_name: dict[str, list[type[Block]]] = {}
    for kind in dict.fromkeys(kinds):
        by_name.setdefault(kind.__name__.casefold(), []).append(kind)
    return by_name


def _offered_by(plugin: object) -> list[type[Block]]:
    """The block class that an entry point names, or the public ones in the module it names."""
    members = vars(plugin).values() if inspect.ismodule(plugin) else [plugin]
    return [
        member
        for member in members
        if isinstance(member, type)
        and issubclass(member, Block)
        and defines(member, "output")
        and not member.__name__.startswith("_")
    ]
