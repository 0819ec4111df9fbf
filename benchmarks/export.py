"""The servo's controller as exported C: its size, and its time per step."""

import ctypes
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import loopwright as lw
from benchmarks import servo_c
from benchmarks.measure import Figure, side_by_side

_CORTEX_M4F = ("-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard")
_LOOP = """
#include "{name}.h"
unsigned long state_bytes(void) {{ return sizeof({name}_state); }}
int loop(const {name}_inputs *in, long stride, long steps) {{
    {name}_state m; {name}_outputs out; int status = {name}_init(&m, 0);
    for (long k = 0; k < steps; ++k) status |= {name}_step(&m, in + k * stride, &out);
    return status;
}}
"""


def _library(export: lw.CExport) -> ctypes.CDLL:
    """Two files, so that the step cannot be merged into the loop that times it."""
    loop, library = export.source.with_name("loop.c"), export.source.with_suffix(".so")
    loop.write_text(_LOOP.format(name=export.source.stem))
    flags = ("-std=c99", "-O2", "-shared", "-fPIC", "-fno-semantic-interposition")
    subprocess.run(["gcc", *flags, loop, export.source, "-o", library, "-lm"], check=True)
    loaded = ctypes.CDLL(str(library))
    loaded.loop.argtypes = [ctypes.c_void_p, ctypes.c_long, ctypes.c_long]
    return loaded


def _flash(source: Path, tools: str, *flags: str) -> int:
    built = source.with_suffix(".o")
    subprocess.run(
        [f"{tools}gcc", "-std=c99", "-Os", *flags, "-c", source, "-o", built], check=True
    )
    return int(subprocess.check_output([f"{tools}size", built]).split()[6])


def measure() -> Iterator[Figure]:
    """The controller is fed the inputs of a whole run."""
    model = lw.load("servo_uncertain")
    wires = list(lw.Sheet(model).inputs("controller").values())
    result = lw.Simulator(model, probes=wires).run()
    fed = np.column_stack([result[wire] for wire in wires])
    with tempfile.TemporaryDirectory() as folder:
        for kind, dtype in (("double", np.float64), ("single", np.float32)):
            export = lw.export_c(
                model, Path(folder, kind), subsystem="controller", single=kind == "single"
            )
            library, rows = _library(export), np.ascontiguousarray(fed, dtype)

            def run(library: ctypes.CDLL = library, rows: np.ndarray = rows) -> None:
                assert library.loop(rows.ctypes.data, 1, len(rows)) == 0

            (seconds,) = side_by_side([run], rounds=31)
            yield Figure(f"controller in {kind}, one step", f"{seconds / len(rows) * 1e9:.0f} ns")
            yield Figure("  its state", f"{library.state_bytes():,} bytes")
            yield Figure("  its code on this machine", f"{_flash(export.source, ''):,} bytes")
            if shutil.which("arm-none-eabi-gcc"):
                size = _flash(export.source, "arm-none-eabi-", *_CORTEX_M4F)
                yield Figure("  its code for a Cortex-M4F", f"{size:,} bytes")
        whole, unused = _library(lw.export_c(model, folder)), np.zeros(1)
        by_hand, exported = side_by_side(
            [servo_c.build(), lambda: whole.loop(unused.ctypes.data, 0, 96_000)], rounds=31
        )
        yield Figure("the whole servo, exported", f"{exported / by_hand:.2f} × C")
