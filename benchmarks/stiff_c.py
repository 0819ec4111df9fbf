"""A stiff problem under SUNDIALS CVODE, built with gcc -O2 and called in this process."""

import ctypes
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.stiff_problems import Control, Problem

_SLICE = re.compile(r"\[(\d+):(\d+)\]")


class Unavailable(Exception):
    """CVODE cannot be built here. The message says what is lacking."""


class Cvode:
    """CVODE's BDF, set up for one problem."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._library = problem, _build(_header(problem))
        self._library.integrate.argtypes = [ctypes.c_void_p, ctypes.c_double, ctypes.c_double]
        self._library.version.restype = ctypes.c_char_p
        self.version: str = self._library.version().decode()
        if self._library.set_up():
            raise RuntimeError("CVODE could not be set up")

    def run(self, rtol: float) -> NDArray[np.float64]:
        """The final state."""
        state = np.array(self._problem.initial, dtype=np.float64)
        if self._library.integrate(state.ctypes.data, rtol, rtol * self._problem.floor):
            raise RuntimeError(f"CVODE failed at rtol {rtol:g}")
        return state


def _header(problem: Problem) -> str:
    control = problem.control or Control("0", kp=0, ki=0, period=problem.stop)
    constants = {
        "STATES": len(problem.initial),
        "TRIDIAGONAL": int(problem.tridiagonal),
        "SAMPLES": round(problem.stop / control.period),
        "PERIOD": float(control.period),
        "KP": control.kp,
        "KI": control.ki,
    }
    return "\n".join(
        [
            *(f"#define {name} {value}" for name, value in constants.items()),
            f"static double control_error(double t, const double *x) {{ return {control.error}; }}",
            "static void slope(double t, const double *x, double u, double *restrict dx) {",
            *map(_statement, problem.equations),
            "}\n",
        ]
    )


def _statement(equation: str) -> str:
    if not (found := _SLICE.search(equation)):
        return f"*dx++ = {equation};"
    element = _SLICE.sub(r"[\1 + i]", equation)
    return f"for (int i = 0; i < {found[2]} - {found[1]}; i++) *dx++ = {element};"


def _build(header: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("stiff.c"), Path(folder, "stiff.so")
        Path(folder, "problem.h").write_text(header)
        gcc = ["gcc", "-O2", "-shared", "-fPIC", "-o", library]
        links = ["-lsundials_cvode", "-lm"]
        # Asked apart, so that a mistake in a problem's C is not taken for a missing library.
        probe = "#include <cvode/cvode.h>\n#if SUNDIALS_VERSION_MAJOR < 6\n#error\n#endif\n"
        try:
            asking = [*gcc, "-xc", "-", *links]
            subprocess.run(asking, input=probe, text=True, capture_output=True, check=True)
        except OSError as error:
            raise Unavailable("gcc") from error
        except subprocess.CalledProcessError as error:
            raise Unavailable("SUNDIALS 6") from error
        subprocess.run([*gcc, "-I", folder, source, *links], check=True)
        return ctypes.CDLL(str(library))
