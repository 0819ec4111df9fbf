"""One level's part of a diagram's `[layout]` table.

The table never changes a result, so what is malformed in it reads as absent and is kept. Entries
are replaced and never altered, which lets copies of a diagram share them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from loopwright.editing.wiring import parsed, wire_texts
from loopwright.model.diagram import Diagram

Point = tuple[float, float]
_FARTHEST = 1e7


class Placement:
    """Where a sheet's blocks, hand-made routes and notes are. x runs right and y down."""

    def __init__(self, diagram: Diagram, inside: str) -> None:
        self._diagram = diagram
        self._inside = inside
        self._prefix = f"{inside}/" if inside else ""

    def position(self, name: str) -> Point | None:
        """A block's centre, if it has been placed."""
        return _point(self.entry(name).get("at"))

    def route(self, name: str, port: str) -> list[float] | None:
        """The turns of a wire that was routed by hand into a port: x, y and so on to an x."""
        turns = _table(self.entry(name).get("routes")).get(port)
        return list(turns) if _numbers(turns) and len(turns) % 2 else None  # type: ignore[arg-type]

    def entry(self, name: str) -> Mapping[str, Any]:
        """All that the layout says of a block."""
        return _table(self._entries().get(self._prefix + name))

    def update(self, changes: Mapping[str, Mapping[str, Any]]) -> None:
        """Change keys of blocks' entries, such as `at` and `flip`. None takes a key away."""
        entries = dict(self._entries())
        for name, keys in changes.items():
            merged = {**self.entry(name), **keys}
            entries[self._prefix + name] = {
                key: [_short(x) for x in value] if key == "at" else value
                for key, value in merged.items()
                if value is not None and (key != "at" or _point(value))
            }
        self._put("blocks", {path: entry for path, entry in entries.items() if entry != {}})

    def set_route(self, name: str, port: str, turns: Sequence[float] | None) -> None:
        """Route the wire into a port by hand, or with None leave it to the editor."""
        routes = dict(_table(self.entry(name).get("routes")))
        routes.pop(port, None)
        if turns is not None:
            routes[port] = [_short(turn) for turn in turns]
        if routes != self.entry(name).get("routes", {}):
            self.update({name: {"routes": routes or None}})

    @property
    def notes(self) -> list[tuple[str, Point]]:
        """The text and top left corner of each note."""
        mine = filter(self._is_mine, self._notes())
        return [(note["text"], tuple(note["at"])) for note in mine]

    @notes.setter
    def notes(self, notes: Sequence[tuple[str, Point]]) -> None:
        inside = {"inside": self._inside} if self._inside else {}
        mine = [{"text": text, "at": [_short(x) for x in at], **inside} for text, at in notes]
        self._put("notes", [note for note in self._notes() if not self._is_mine(note)] + mine)

    def move_entries(self, new_names: Mapping[str, str | None]) -> None:
        """Follow blocks, and all inside them, to new names or paths. None drops the entries."""

        def moved(path: str) -> str | None:
            name, slash, rest = path.removeprefix(self._prefix).partition("/")
            if not path.startswith(self._prefix) or name not in new_names:
                return path
            new = new_names[name]
            return None if new is None else self._prefix + new + slash + rest

        entries = {moved(path): entry for path, entry in self._entries().items()}
        self._put("blocks", {path: entry for path, entry in entries.items() if path is not None})
        notes = []
        for note in self._notes():
            inside = _table(note).get("inside")
            if not isinstance(inside, str):
                notes.append(note)
            elif (new := moved(inside)) is not None:
                notes.append({**note, "inside": new})
        self._put("notes", notes)

    def take_from(self, other: Placement, new_names: Mapping[str, str], shift: Point) -> None:
        """Copy the entries of another sheet's blocks, and of all inside them."""
        entries, notes = dict(self._entries()), self._notes()

        def moved(path: Any) -> str | None:
            if not (isinstance(path, str) and path.startswith(other._prefix)):
                return None
            name, slash, rest = path.removeprefix(other._prefix).partition("/")
            return self._prefix + new_names[name] + slash + rest if name in new_names else None

        entries |= {new: entry for path, entry in other._entries().items() if (new := moved(path))}
        inner = [(note, moved(_table(note).get("inside"))) for note in other._notes()]
        self._put("blocks", entries)
        self._put("notes", notes + [{**note, "inside": new} for note, new in inner if new])
        self.shift(list(new_names.values()), shift)

    def shift(self, names: Sequence[str], by: Point) -> None:
        """Move placed blocks, and the hand-made routes between them."""
        changes: dict[str, dict[str, Any]] = {}
        blocks, moving = self._diagram._level(self._inside), set(names)
        for name in names:
            if (at := self.position(name)) is not None:
                changes[name] = {"at": (at[0] + by[0], at[1] + by[1])}
                wires = filter(None, map(parsed, wire_texts(blocks[name])))
                if any(wire.block in moving for wire in wires):
                    changes[name]["routes"] = {
                        port: [_short(turn + by[k % 2]) for k, turn in enumerate(turns)]
                        for port in _table(self.entry(name).get("routes"))
                        if (turns := self.route(name, port))
                    } or None
        self.update(changes)

    def _entries(self) -> Mapping[str, Any]:
        return _table(self._diagram.layout.get("blocks"))

    def _notes(self) -> list[Any]:
        notes = self._diagram.layout.get("notes")
        return list(notes) if isinstance(notes, list) else []

    def _is_mine(self, note: Any) -> bool:
        note = _table(note)
        readable = isinstance(note.get("text"), str) and _point(note.get("at")) is not None
        return readable and note.get("inside", "") == self._inside

    def _put(self, key: str, value: Any) -> None:
        layout = self._diagram.layout
        if value:
            layout[key] = value
        elif layout.get(key) and isinstance(layout[key], type(value)):
            del layout[key]


def _table(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, dict) else {}


def _numbers(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(
        type(x) in (int, float) and abs(x) < _FARTHEST and math.isfinite(x) for x in value
    )


def _point(value: Any) -> Point | None:
    return (value[0], value[1]) if _numbers(value) and len(value) == 2 else None


def _short(number: float) -> float:
    return int(number) if number == int(number) else number
