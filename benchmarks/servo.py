"""The uncertain servo, against hand-written C and PathSim."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator

import numpy as np

import loopwright as lw
from benchmarks import servo_c, servo_pathsim
from benchmarks.measure import Figure, process, seconds, side_by_side

_FIRST_COMPILE = (
    "import time, loopwright as lw; began = time.perf_counter();"
    "lw.Simulator(lw.load('servo_uncertain')); print(time.perf_counter() - began)"
)


def measure() -> Iterator[Figure]:
    """Check that the rivals give the same answer, and then time them."""
    in_c, simulator = servo_c.build(), lw.Simulator(lw.load("servo_uncertain"))
    error = simulator.run()["error"]
    np.testing.assert_allclose(in_c()[2, :30_000], error[:30_000], atol=1e-7)
    c, ours, tuned = side_by_side(
        [in_c, simulator.run, lambda: simulator.run(parameters={"lam": 8.01})], rounds=61
    )
    yield Figure("servo, 120 s, in C", f"{c * 1e3:.1f} ms")
    yield Figure("warm run", f"{ours / c:.2f} × C", "≤ 1.25", ours <= 1.25 * c)
    yield Figure("warm run with a new parameter", f"{tuned / c:.2f} × C")

    first = statistics.median(
        float(subprocess.check_output([sys.executable, "-c", _FIRST_COMPILE])) for _ in range(5)
    )
    value = f"{first / c:.1f} × C ({first:.2f} s)"
    yield Figure("load and compile, first in a process", value, "≤ 20", first <= 20 * c)

    with tempfile.TemporaryDirectory() as folder:
        command = ("run", "servo_uncertain", "--out", f"{folder}/servo.csv")
        elapsed, peak = sorted(process(*command) for _ in range(5))[2]
        _, long_peak = process(*command, "--stop", "6000")
    yield Figure("whole `run --out` process", f"{elapsed:.2f} s", "about 1 s", elapsed < 1.5)
    yield Figure("its peak memory", f"{peak:.0f} MB", "< 250", peak < 250)
    ratio = long_peak / peak
    yield Figure("peak memory, 50 times as long", f"{ratio:.2f} × that", "about 1", ratio < 1.1)

    rms: list[float] = []
    theirs = seconds(lambda: rms.append(servo_pathsim.run(120)))
    np.testing.assert_allclose(rms[0], np.sqrt(np.mean(error**2)), rtol=0.02)
    yield Figure("PathSim", f"{theirs / ours:,.0f} × our run ({theirs:.0f} s)")
