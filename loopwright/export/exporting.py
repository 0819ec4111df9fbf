"""The public functions."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

from numpy.typing import ArrayLike

from loopwright.errors import ModelError, Problem, quoted
from loopwright.export.c_files import MARK, CFiles
from loopwright.export.packing import contents, write_archive
from loopwright.export.toolchain import find_compiler
from loopwright.export.unit import make_unit
from loopwright.export.verifying import Verification, verify
from loopwright.expressions.settings import Setting
from loopwright.files.atomic import whole_file, writing
from loopwright.model.diagram import Diagram


class CExport:
    """The files that `export_c` wrote."""

    def __init__(self, files: CFiles, header: Path, source: Path) -> None:
        self._files = files
        self.header: Path = header
        self.source: Path = source
        self.period: float = float(files.unit.period)
        """The time that one step covers."""
        self.notes: tuple[Problem, ...] = (*files.unit.notes, *files.unit.ticks_between_steps())
        """What a user should know, such as which parameters cannot change at run time."""

    def verify(
        self, stop: Setting | None = None, inputs: Mapping[str, ArrayLike] | None = None
    ) -> Verification:
        """Build the files with the system's compiler, and run them beside the simulator.

        `inputs` has a row for each step. Without it, a subsystem is fed what it gets in the
        diagram, and the diagram's Inports are fed random steps.
        """
        return verify(self._files, self.source, stop, inputs)


def export_c(
    diagram: Diagram,
    folder: str | os.PathLike[str],
    *,
    subsystem: str | None = None,
    name: str | None = None,
    parameters: Mapping[str, Setting] | None = None,
    single: bool = False,
) -> CExport:
    """Write a diagram, or one `subsystem` of it, as NAME.h and NAME.c.

    The name is that of the subsystem or of the diagram's file unless one is given. `parameters`
    change values as for a run, and `single` computes in float.
    """
    files = CFiles(make_unit(diagram, parameters or {}, subsystem, name), single=single)
    header, source = (Path(folder, files.unit.name + suffix) for suffix in (".h", ".c"))
    texts = {header: files.header(), source: files.source()}
    with writing(folder):
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path in filter(Path.exists, texts):
            with path.open("rb") as old:
                if MARK.encode() not in old.read(100):
                    message = "Loopwright did not write this file, and will not replace it"
                    raise ModelError(f"{message}; choose another folder or --name", file=path)
    with whole_file(header) as first, whole_file(source) as second:
        for stream, text in zip((first, second), texts.values(), strict=True):
            stream.write(text.encode("ascii"))
            stream.flush()
    return CExport(files, header, source)


def export_fmu(
    diagram: Diagram,
    file: str | os.PathLike[str],
    *,
    subsystem: str | None = None,
    name: str | None = None,
    parameters: Mapping[str, Setting] | None = None,
    version: int = 3,
    source_only: bool = False,
) -> tuple[Problem, ...]:
    """Write a diagram, or one `subsystem` of it, as a co-simulation FMU. Gives the notes.

    `version` is that of FMI, 3 or 2. The binary takes a C compiler, and is left out if
    `source_only` is set.
    """
    if version not in (2, 3):
        raise ModelError(f"the version of FMI must be 3 or 2, not {quoted(version)}")
    if Path(file).suffix.lower() != ".fmu":
        raise ModelError("the name should end in .fmu", file=Path(file))
    unit = make_unit(diagram, parameters or {}, subsystem, name)
    remedy = "leave the binary out with --source-only, for the importing tool to build"
    compiler = None if source_only else find_compiler(remedy)
    files = contents(CFiles(unit, any_step=True), int(version), compiler)
    with whole_file(file) as stream:
        write_archive(stream, files)
    return tuple(unit.notes)
