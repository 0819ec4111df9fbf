"""Revising TOML text to hold other data, with its comments and order kept.

The text is cut at its table headers. Each piece takes along the comments above its header, so
they follow a table that moves and go with one that is deleted. Only the pieces that change pass
through tomlkit, which is too slow for the whole of a large file.
"""

import re
import tomllib
from collections.abc import Callable, Iterator, MutableMapping
from dataclasses import dataclass, replace
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

Route = tuple[str, ...]
_HEADER = re.compile(r"[ \t]*\[(?:[^\"'#\n]|\"(?:\\.|[^\"\\])*\"|'[^']*')*\]")
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_LONG_LINE = 100


@dataclass(frozen=True)
class _Section:
    route: Route
    lead: str = ""
    header: str = ""
    body: str = ""
    place: int | None = None


def identical(left: Any, right: Any) -> bool:
    """Equality of TOML data, in which NaN equals itself and true is not 1."""
    if isinstance(left, dict) and isinstance(right, dict):
        return left.keys() == right.keys() and all(identical(left[k], right[k]) for k in left)
    if isinstance(left, list) and isinstance(right, list):
        return len(left) == len(right) and all(map(identical, left, right))
    if isinstance(left, bool) != isinstance(right, bool):
        return False
    return bool(left == right) or (left != left and right != right)


def revisions(
    text: str, data: dict[str, Any], has_header: Callable[[Route], bool]
) -> Iterator[str]:
    """Texts for the data, from the closest to `text` to the plainest.

    The caller takes the first that reads back as it should: TOML can spell a table in many ways,
    and not all of them can keep an order. `has_header` says which new tables get a section.
    """
    for original in (text, ""):
        old = {section.route: section for section in _cut(original)}
        sections = list(_Reviser(old, has_header).table((), (), tomllib.loads(original), data))
        yield _join(_in_original_order(sections))
        yield _join(sections)


def _cut(text: str) -> Iterator[_Section]:
    section: _Section | None = _Section((), place=0)
    lines: list[str] = []
    ended = text if text.endswith("\n") or not text else text + "\n"
    for number, line in enumerate(re.findall(r".*\n", ended), 1):
        if not (_HEADER.match(line) and _reads(line) and _reads("".join(lines))):
            lines.append(line)
            continue
        end = len(lines)
        while end and lines[end - 1].lstrip()[:1] in ("", "#"):
            end -= 1
        # Lines that look like comments may be the last of a string.
        while end < len(lines) and not _reads("".join(lines[:end])):
            end += 1
        if section is not None:
            yield replace(section, body="".join(lines[:end]))
        array_of_tables = line.lstrip().startswith("[[")
        lead, lines = "".join(lines[end:]), []
        section = None if array_of_tables else _Section(_route(line), lead, line, place=number)
    if section is not None:
        yield replace(section, body="".join(lines))


def _reads(text: str) -> bool:
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return False
    return True


def _route(header: str) -> Route:
    route, table = [], tomllib.loads(header)
    while table:
        ((key, table),) = table.items()
        route.append(key)
    return tuple(route)


class _Reviser:
    def __init__(self, old: dict[Route, _Section], has_header: Callable[[Route], bool]) -> None:
        self._old = old
        self._headed = {route[:end] for route in old for end in range(len(route) + 1)}
        self._has_header = has_header

    def table(
        self, route: Route, old_route: Route, before: dict[str, Any], after: dict[str, Any]
    ) -> Iterator[_Section]:
        """The sections of a table that was at `old_route`, and of the tables below it."""
        section = self._old.get(old_route, _Section(route, lead="\n" if route else ""))
        in_body = tomllib.loads(section.body)
        renamed = _renamed(before, after)
        below = {
            key: value
            for key, value in after.items()
            if isinstance(value, dict)
            and (old_key := renamed.get(key, key)) not in in_body
            and ((*old_route, old_key) in self._headed or self._has_header((*route, key)))
        }
        own = {key: value for key, value in after.items() if key not in below}
        if own or not below or section.place is not None:
            header = section.header
            if route and (not header or route != section.route):
                remark = _HEADER.sub("", header, count=1) or "\n"
                header = f"[{'.'.join(map(_key, route))}]{remark}"
            yield replace(section, header=header, body=_body(section.body, in_body, own))
        for key in below:
            old_key = renamed.get(key, key)
            was = before.get(old_key)
            was = was if isinstance(was, dict) else {}
            yield from self.table((*route, key), (*old_route, old_key), was, after[key])


def _renamed(before: dict[str, Any], after: dict[str, Any]) -> dict[str, str]:
    """The old name of each new table that stands where a like one has gone."""

    def gaps(table: dict[str, Any], other: dict[str, Any]) -> dict[Any, list[str]]:
        found: dict[Any, list[str]] = {}
        previous = None
        for key, value in table.items():
            if key in other:
                previous = key
            elif isinstance(value, dict) and isinstance(value.get("type"), str):
                found.setdefault((previous, value["type"]), []).append(key)
        return found

    gone = gaps(before, after)
    return {
        new: old
        for gap, added in gaps(after, before).items()
        for new, old in zip(added, gone.get(gap, ()), strict=False)
    }


def _body(text: str, before: dict[str, Any], after: dict[str, Any]) -> str:
    if identical(before, after):
        return text
    kept = {key: value for key, value in after.items() if key in before}
    if not identical(before, kept):
        document = tomlkit.parse(text)
        _amend(document, before, kept)
        text = tomlkit.dumps(document)
    added = (f"{_key(key)} = {_spell(after[key], True)}\n" for key in after if key not in before)
    return text + "".join(added)


def _amend(table: MutableMapping[str, Any], before: dict[str, Any], after: dict[str, Any]) -> None:
    for key in before.keys() - after.keys():
        del table[key]
    for key, value in after.items():
        if key in before and identical(before[key], value):
            continue
        dotted = isinstance(before.get(key), dict) and not isinstance(table[key], InlineTable)
        if dotted and isinstance(value, dict) and value:
            _amend(table[key], before[key], value)
        else:
            table[key] = tomlkit.value(_spell(value, True))


def _key(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) else _spell(key)


def _spell(value: Any, may_wrap: bool = False) -> str:
    """A value as it stands to the right of an equals sign."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(key)} = {_spell(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        items = [_spell(item) for item in value]
        long = sum(map(len, items)) > _LONG_LINE and isinstance(value[0], dict | list)
        if may_wrap and long:
            return "[\n" + "".join(f"    {item},\n" for item in items) + "]"
        return f"[{', '.join(items)}]"
    if type(value) in (int, float):
        return repr(value)
    # tomlkit writes the escape character as TOML 1.1 does, which tomllib cannot read.
    spelt: str = tomlkit.item(value).as_string()
    return re.sub(r"\\(.)", lambda m: "\\u001b" if m[1] == "e" else m[0], spelt)


def _in_original_order(sections: list[_Section]) -> list[_Section]:
    """Old sections as they stood, each new one behind the section that precedes it in the data."""
    places, last = [], 0
    for section in sections:
        last = last if section.place is None else section.place
        places.append(last)
    return [sections[index] for index in sorted(range(len(sections)), key=places.__getitem__)]


def _join(sections: list[_Section]) -> str:
    return "".join(section.lead + section.header + section.body for section in sections)
