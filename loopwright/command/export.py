"""`loopwright export`."""

from argparse import Namespace
from typing import Any

import numpy as np

from loopwright.command.options import assignments, diagram_of, print_notes
from loopwright.command.terminal import print_table
from loopwright.errors import ModelError
from loopwright.export.exporting import export_c, export_fmu
from loopwright.export.verifying import Verification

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
        version, source_only = int((options.fmi or "3")[0]), options.source_only
        print_notes(
            export_fmu(diagram, options.fmu, **shared, version=version, source_only=source_only)
        )
        print(f"Wrote {options.fmu}, for FMI {version}.0.")
        return
    export = export_c(diagram, options.c, **shared, single=options.single)
    print_notes(export.notes)
    print(
        f"Wrote {export.header} and {export.source}. One step is {export.period:g} s.", flush=True
    )
    if options.verify:
        _show(export.verify())


def _show(found: Verification) -> None:
    print(f"Replayed {len(found.exported.time):,} steps, with {found.inputs}.")
    headings, rows = ["output", "largest size", "largest difference"], []
    for name, difference in found.differences.items():
        figures = [np.abs(found.simulated[name]).max(), difference]
        if found.in_place is not None:
            figures.append(np.abs(found.exported[name] - found.in_place[name]).max())
        rows.append([name, *(f"{figure:.3g}" for figure in figures)])
    if any(row[3:] and row[2] != row[3] for row in rows):
        headings.append("from the whole diagram")
    print_table(headings, [row[: len(headings)] for row in rows], numbers=len(headings) - 1)
    if len(headings) > 3:
        print("In the whole diagram its inputs also move between steps; a shorter step helps.")
    print(f"The largest difference between C and the simulator is {found.largest:.3g}.")
