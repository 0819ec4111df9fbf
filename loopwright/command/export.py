"""`loopwright export`."""

from argparse import Namespace
from typing import Any

from loopwright.command.options import assignments, diagram_of, print_notes
from loopwright.errors import ModelError
from loopwright.export.exporting import export_c, export_fmu

_FLAGS_OF = {"c": ("single", "verify"), "fmu": ("fmi", "source_only")}


def run_export(options: Namespace) -> None:
    """Write C source or an FMU."""
    for form, flags in _FLAGS_OF.items():
        for flag in flags:
            if getattr(options, flag) and getattr(options, form) is None:
                raise ModelError(f"--{flag.replace('_', '-')} goes with --{form}")
    diagram = diagram_of(options)
    shared: dict[str, Any] = {
        "subsystem": options.subsystem,
        "name": options.name,
        "parameters": assignments(options.set, "--set"),
    }
    if options.fmu is not None:
        version, bare = int((options.fmi or "3")[0]), options.source_only
        print_notes(export_fmu(diagram, options.fmu, **shared, version=version, source_only=bare))
        print(f"Wrote {options.fmu}, for FMI {version}.0.")
        return
    export = export_c(diagram, options.c, **shared, single=options.single)
    print_notes(export.notes)
    print(
        f"Wrote {export.header} and {export.source}. One step is {export.period:g} s.", flush=True
    )
    if options.verify:
        print(export.verify())
