"""A sweep of the uncertain servo on two cores, against as many runs of hand-written C on one."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import loopwright as lw
from benchmarks import servo_c
from benchmarks.measure import Figure, side_by_side

_RUNS = 1000
_SWEEPS = {
    "1,000 servo runs over lam, 2 cores": {"lam": f"4:12:{_RUNS}"},
    "1,000 random servo plants, 2 cores": {
        "k_l": "uniform:1.62e-6:1.98e-6",
        "k_r": "uniform:1.98e-6:2.42e-6",
        "supply": "uniform:5.6e6:8.4e6",
        "delta_l": "uniform:-1.1:0",
        "delta_r": "uniform:0:1.1",
    },
}


def measure() -> Iterator[Figure]:
    """Each sweep's time includes loading, compiling and its metrics. C's includes none of them."""
    in_c = servo_c.build()

    def many_in_c() -> None:
        for _ in range(_RUNS):
            in_c()

    def sweep(vary: dict[str, str], jobs: int = 2) -> lw.Sweep:
        runs = None if "lam" in vary else _RUNS
        return lw.sweep(
            lw.load("servo_uncertain"), vary, ["rms:error", "tv:u"], runs=runs, jobs=jobs
        )

    rms = np.sqrt(np.mean(in_c()[2] ** 2))
    np.testing.assert_allclose(sweep({"lam": "8,8,8"})["rms:error"], rms, rtol=1e-3)
    grid, *_ = _SWEEPS.values()
    rivals = [partial(sweep, vary) for vary in _SWEEPS.values()]
    c, alone, *ours = side_by_side([many_in_c, partial(sweep, grid, 1), *rivals], rounds=3)
    yield Figure("1,000 servo runs in C, 1 core", f"{c:.1f} s")
    yield Figure("1,000 servo runs over lam, 1 core", f"{alone / c:.3f} × C ({alone:.1f} s)")
    for what, time in zip(_SWEEPS, ours, strict=True):
        yield Figure(what, f"{time / c:.3f} × C ({time:.1f} s)", "≤ 1/3", time <= c / 3)
