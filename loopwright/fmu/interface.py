"""An FMU's ports and parameters, read from its description. None of its code runs here."""

from __future__ import annotations

import math
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from loopwright import limits
from loopwright.errors import ModelError, quoted
from loopwright.expressions.functions import CONSTANTS
from loopwright.expressions.parser import is_name, normal

_ELEMENT = re.compile(r"(.+)\[([0-9]+(?:, *[0-9]+)*)\]")
_NOT_NUMBERS = ("String", "Binary", "Clock")


class Variable(NamedTuple):
    """One of the FMU's own variables. In FMI 3.0 it may hold several numbers."""

    name: str
    reference: int
    type: str
    size: int
    tunable: bool


class Group(NamedTuple):
    """A port or a parameter: one variable, or those that are the elements of one vector."""

    name: str
    variables: tuple[Variable, ...]
    unit: str
    start: tuple[float, ...]
    shape: tuple[int, ...]
    """That of a matrix, which lies row after row. Anything else is a vector."""

    @property
    def width(self) -> int:
        return sum(each.size for each in self.variables)


class Reading(NamedTuple):
    """The outputs on which the same inputs act at once. Both are places in the `Interface`."""

    inputs: tuple[int, ...]
    outputs: tuple[int, ...]


@dataclass(frozen=True)
class Interface:
    """The first of the `readings` needs no input, and may have no output."""

    description: Any
    inputs: list[Group]
    outputs: list[Group]
    parameters: list[Group]
    readings: list[Reading]
    step: float | None


def interface_of(path: Path) -> Interface:
    """It is read again only if the file has changed."""
    try:
        status = path.stat()
        if not path.is_file():
            raise OSError(0, "it is not a file")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise ModelError(f"cannot read the FMU {quoted(str(path))}: {reason}", key="file") from None
    return _read(path.absolute(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=32)
def _read(path: Path, *_version: int) -> Interface:
    try:
        import fmpy
    except ImportError:
        message = 'an FMU block needs FMPy; install the extra, as in `pip install ".[fmi]"`'
        raise ModelError(message, key="file") from None
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.getinfo("modelDescription.xml").file_size > limits.FMU_DESCRIPTION_BYTES:
                raise ValueError(f"its description is over {limits.FMU_DESCRIPTION_BYTES:,} bytes")
        description = fmpy.read_model_description(str(path), validate=False)
        if description.coSimulation is None or description.fmiVersion[0] not in "23":
            raise ValueError("it must offer co-simulation, in FMI 2.0 or 3.0")
        return _interface(description)
    except Exception as error:  # FMPy raises plain exceptions.
        reason = " ".join(str(error).split())[:300]
        raise ModelError(f"cannot use the FMU {quoted(path.name)}: {reason}", key="file") from None


def _interface(description: Any) -> Interface:
    def having(causality: str) -> list[Any]:
        found = (each for each in description.modelVariables if each.causality == causality)
        return [each for each in found if each.type not in _NOT_NUMBERS]

    ports = set[str]()
    inputs, outputs = (list(_groups(having(kind), ports)) for kind in ("input", "output"))
    settable = [each for each in having("parameter") if _has_start(each)]
    parameters = list(_groups(settable, set(CONSTANTS), in_expressions=True))
    place = {each.name: k for k, group in enumerate(inputs) for each in group.variables}
    # An FMU that does not say is taken to answer only at the end of a step, as co-simulation does.
    direct = {
        each.variable.name: {place[d.name] for d in each.dependencies or () if d.name in place}
        for each in description.outputs
    }
    readings: dict[tuple[int, ...], list[int]] = {(): []}
    for k, group in enumerate(outputs):
        needs = {n for each in group.variables for n in direct.get(each.name, ())}
        readings.setdefault(tuple(sorted(needs)), []).append(k)
    step = getattr(description.defaultExperiment, "stepSize", None)
    step = step or description.coSimulation.fixedInternalStepSize
    found = [Reading(needs, tuple(gives)) for needs, gives in readings.items()]
    return Interface(description, inputs, outputs, parameters, found, float(step or 0) or None)


def _groups(
    variables: Iterable[Any], taken: set[str], in_expressions: bool = False
) -> Iterator[Group]:
    by_stem: dict[str, list[Any]] = {}
    for each in variables:
        element = _ELEMENT.fullmatch(each.name)
        by_stem.setdefault(element[1] if element else each.name, []).append(each)
    for stem, members in by_stem.items():
        members.sort(key=_indices)
        unfit = r"\W+" if in_expressions else r"[./\[\]()\x00-\x1f\x7f-\x9f]+"
        name = re.sub(unfit, "_", normal(stem)).strip() or "_"
        if in_expressions and not is_name(name):
            name = "_" + re.sub(r"[^A-Za-z0-9_]", "_", name)
        while name in taken:
            name += "_"
        taken.add(name)
        parts = tuple(
            Variable(m.name, m.valueReference, m.type, _size(m), m.variability == "tunable")
            for m in members
        )
        unit = members[0].unit or getattr(members[0].declaredType, "unit", None) or ""
        if width := sum(part.size for part in parts):
            start = tuple(x for each in members for x in _start(each))
            yield Group(name, parts, unit, start, _shape(members, width))


def _indices(variable: Any) -> tuple[int, ...]:
    element = _ELEMENT.fullmatch(variable.name)
    return tuple(map(int, element[2].split(","))) if element else ()


def _shape(members: list[Any], width: int) -> tuple[int, ...]:
    axes = zip(*map(_indices, members), strict=False)
    shape = (*(len(set(axis)) for axis in axes), *(members[0].shape or ()))
    return shape if len(shape) == 2 and math.prod(shape) == width else (width,)


def _size(variable: Any) -> int:
    size = math.prod(variable.shape or ())
    if not 0 <= size <= limits.SIGNAL_WIDTH:
        raise ValueError(f"{variable.name} has more than {limits.SIGNAL_WIDTH:,} elements")
    return int(size)


def _has_start(variable: Any) -> bool:
    start = _start(variable)
    return len(start) == _size(variable) and not any(map(math.isnan, start))


def _start(variable: Any) -> list[float]:
    words = str("nan" if variable.start is None else variable.start).lower().split()
    numbers = [float({"true": "1", "false": "0"}.get(word, word)) for word in words]
    return numbers * _size(variable) if len(numbers) == 1 else numbers
