"""An FMU: the exported C, the FMI functions around it, and a binary, in one archive."""

from __future__ import annotations

import platform
import sys
import tempfile
import uuid
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from loopwright.codegen.c.declarations import Kind
from loopwright.codegen.c.functions import INDENT, wrapped
from loopwright.codegen.c.terms import literal
from loopwright.export.c_files import CFiles, template
from loopwright.export.description import (
    Variable,
    build_description,
    model_description,
    source_names,
    variables_of,
)
from loopwright.export.stepping import MEANINGS, Outcome
from loopwright.export.toolchain import build
from loopwright.ir.program import GROWING

_SYSTEMS = {"win32": ("windows", "win", ".dll"), "darwin": ("darwin", "darwin", ".dylib")}
_MACHINES = {"amd64": "x86_64", "arm64": "aarch64", "i386": "x86", "i686": "x86"}
_INTEGERS = [f"{sign}Int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "U")]
_OTHER_TYPES = {
    2: ["Integer", "Boolean", "String"],
    3: ["Float32", *_INTEGERS, "Boolean", "String"],
}


def contents(files: CFiles, fmi: int, compiler: list[str] | None) -> dict[str, bytes]:
    """The archive's files. With no compiler there is no binary."""
    name, variables = files.unit.name, variables_of(files)
    header, source = files.header(), files.source()
    token = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, f'{fmi}{header}{source}')}}}"
    texts = zip(source_names(name), (source, _wrapper(files, variables, fmi, token)), strict=True)
    sources = {file: text.encode("ascii") for file, text in ((f"{name}.h", header), *texts)}
    found = {"modelDescription.xml": model_description(files, variables, fmi, token)}
    found |= {f"sources/{file}": data for file, data in sources.items()}
    if fmi == 3:
        found["sources/buildDescription.xml"] = build_description(name)
    if compiler is not None:
        with tempfile.TemporaryDirectory(prefix="loopwright-") as folder:
            for file, data in sources.items():
                Path(folder, file).write_bytes(data)
            library = Path(folder, Path(place := _binary_path(name, fmi)).name)
            flags = ["-shared", "-fvisibility=hidden", *["-fPIC"] * (sys.platform != "win32")]
            build(compiler, [Path(folder, each) for each in source_names(name)], library, *flags)
            found[place] = library.read_bytes()
    return found


def write_archive(stream: BinaryIO, files: dict[str, bytes]) -> None:
    """The entries carry no date, so the same diagram gives the same bytes."""
    with zipfile.ZipFile(stream, "w") as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)


def _binary_path(name: str, fmi: int) -> str:
    system, short, suffix = _SYSTEMS.get(sys.platform, ("linux", "linux", ".so"))
    machine = _MACHINES.get(platform.machine().lower(), platform.machine().lower())
    folder = f"{machine}-{system}" if fmi == 3 else f"{short}{64 if sys.maxsize > 2**32 else 32}"
    return f"binaries/{folder}/{name}{suffix}"


def _wrapper(files: CFiles, variables: Sequence[Variable], fmi: int, token: str) -> str:
    name, delay_buffer = files.unit.name, files.stepping.buffer
    ring = next((each.length for each in files.fields.state if each.name == GROWING), 0)
    fixed = (each.value for each in variables if each.role == "constants")
    constants = [x for value in fixed for x in value.ravel().tolist()]
    listed = ", ".join(literal(number, Kind.DOUBLE) for number in constants or [0])
    words = {"name": name, "NAME": name.upper(), "token": token}
    instance = template(
        "instance.c",
        **words,
        stride=delay_buffer.stride if delay_buffer and ring else 0,
        delay_buffer=ring,
        variables="\n".join(_rows(name, variables)),
        constants="\n".join(wrapped(listed, 1)),
        meanings=",\n".join(f'{INDENT}"{MEANINGS[each]}"' for each in Outcome),
    )
    other_types = "\n".join(f"NO_VARIABLES({each})" for each in _OTHER_TYPES[fmi])
    return instance + "\n" + template(f"fmi{fmi}.c", **words, other_types=other_types)


def _rows(name: str, variables: Sequence[Variable]) -> Iterator[str]:
    constants = 0
    for each in variables:
        if each.role == "constants":
            place, constants = f"{constants} * sizeof(double)", constants + each.value.size
        elif each.role == "followers":
            place = f"offsetof({name}_state, followers.{each.member})"
        else:
            place = f"offsetof({name}_{each.role}, {each.member})" if each.member else "0"
        role = f"ROLE_{each.role.upper()}"
        yield f"{INDENT}{{{each.reference}, {each.value.size}, {role}, {place}}},"
