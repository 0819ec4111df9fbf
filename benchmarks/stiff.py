"""radau against SUNDIALS CVODE, how its cost grows, and what `auto` costs where nothing is stiff.

CVODE runs at rtol 1e-6, and radau at the loosest power of ten that gives as many correct digits:
those of the worst state at the end, going by CVODE at 1e-12. The targets are for Debian 12's
SUNDIALS, which is built unoptimised.

All times are processor time, and a run's leaves out compiling.
"""

import math
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

import loopwright as lw
import loopwright_blocks as blocks
from benchmarks.measure import Figure, seconds, side_by_side
from benchmarks.stiff_c import Cvode, Unavailable
from benchmarks.stiff_problems import PROBLEMS, Problem, rod

_RTOL, _REFERENCE_RTOL = 1e-6, 1e-12
_TOLERANCES = [10.0**-k for k in range(3, 10)]
_TURN = 0.02
"""The least seconds for which a rival runs before the next has its turn."""


def measure() -> Iterator[Figure]:
    """Time each comparison."""
    yield from _against_cvode()
    yield from _growth()
    yield from _not_stiff()


def _against_cvode() -> Iterator[Figure]:
    try:
        rivals = [Cvode(problem) for problem in PROBLEMS.values()]
    except Unavailable as lacking:
        yield Figure("radau against CVODE", f"not run: needs {lacking}")
        return
    ratios = []
    for (name, problem), cvode in zip(PROBLEMS.items(), rivals, strict=True):
        digits = partial(_digits, cvode.run(_REFERENCE_RTOL), problem.floor)
        wanted, what = digits(cvode.run(_RTOL)), f"{name}, CVODE {cvode.version}"
        for rtol, simulator, end in _attempts(problem):
            if digits(end) >= wanted:
                theirs, ours = _warm([partial(cvode.run, _RTOL), simulator.run], rounds=7)
                ratios.append(ratio := ours / theirs)
                yield Figure(f"{what}, {wanted:.1f} digits", f"{theirs * 1e3:.2f} ms")
                what = f"radau at rtol {rtol:.0e}, {digits(end):.1f} digits"
                yield Figure(what, f"{ratio:.3f} × that", "≤ 1/3", ratio <= 1 / 3)
                break
        else:
            ratios.append(math.inf)
            yield Figure(f"{name}, radau", f"never {wanted:.1f} digits", "≤ 1/3", False)
    mean = statistics.geometric_mean(ratios)
    yield Figure("radau over CVODE, geometric mean", f"{mean:.3f}", "about 0.1", mean < 0.15)


def _attempts(problem: Problem) -> Iterator[tuple[float, lw.Simulator, NDArray[np.float64]]]:
    """Each tolerance at which radau gets to the end, loosest first, with the final state."""
    simulator = None
    for rtol in _TOLERANCES:
        simulator = lw.Simulator(problem.diagram(rtol), reuse=simulator)
        try:
            end = simulator.run()["y"][-1]
        except lw.RunError:
            continue
        yield rtol, simulator, end


def _digits(reference: NDArray[np.float64], floor: float, end: NDArray[np.float64]) -> float:
    worst = np.max(np.abs(end - reference) / np.maximum(np.abs(reference), floor))
    return -math.log10(max(worst, 1e-16))


def _growth() -> Iterator[Figure]:
    models = [rod(nodes).diagram(_RTOL) for nodes in (200, 2_000)]
    for model in models:
        # A row of one number for each step, by which to count them.
        model.simulation.record = None
        model.blocks["y"] = lw.Outport(inputs=["x[0]"])
    compiles = [partial(_compile, model) for model in models]
    small, large = side_by_side(compiles, rounds=3, clock=time.process_time)
    yield Figure("compile a rod of 200 states for radau", f"{small:.2f} s")
    yield _tenfold(f"{large:.2f} s", large / small)
    runs = [lw.Simulator(model).run for model in models]
    steps = [len(run().time) - 1 for run in runs]
    small, large = np.divide(_warm(runs, rounds=7), steps)
    yield Figure("one radau step of 200 states", f"{small * 1e6:.1f} µs")
    yield _tenfold(f"{large * 1e6:.1f} µs", large / small)


def _compile(model: lw.Diagram) -> None:
    # The brief run takes in whatever is compiled only on first use.
    lw.Simulator(model).run(stop=1e-9)


def _tenfold(value: str, ratio: float) -> Figure:
    return Figure("… of 2,000", f"{value}, {ratio:.1f} × that", "≤ 15", ratio <= 15)


def _not_stiff() -> Iterator[Figure]:
    equations = "[10*(x[1] - x[0]), x[0]*(28 - x[2]) - x[1], x[0]*x[1] - 8/3*x[2]]"
    lorenz = {"x": blocks.ODE(equations=equations, initial=[1, 1, 1])}
    loop = {
        "wanted": blocks.Sine(amplitude=1, omega=1),
        "e": blocks.Sum(signs="+-", inputs=["wanted", "x"]),
        "u": blocks.PID(kp=4, ki=3, kd=0.3, period=0.01, inputs=["e"]),
        "x": blocks.StateSpace(A=[[0, 1], [-25, -0.5]], B=[0, 25], C=[[1, 0]], inputs=["u"]),
    }
    for name, parts, stop in (("Lorenz", lorenz, 10_000), ("sampled PID", loop, 3_000)):
        runs = []
        for solver in ("dopri5", "auto"):
            # Few rows, so that the time is the solver's.
            settings = lw.Simulation(stop=stop, solver=solver, record=stop / 100)
            recorded = parts | {"y": lw.Outport(inputs=["x"])}
            runs.append(lw.Simulator(lw.Diagram(simulation=settings, blocks=recorded)).run)
        dopri5, auto = _warm(runs, rounds=21)
        yield Figure(f"{name} for {stop:,} s, dopri5", f"{dopri5 * 1e3:.1f} ms")
        yield Figure("auto", f"{auto / dopri5:.2f} × that", "≤ 1.1", auto <= 1.1 * dopri5)


def _warm(runs: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """Each one's median time. A brief one is repeated in its turn, so the caches are its own."""
    for run in runs:
        run()
    counts = [math.ceil(_TURN / seconds(run)) for run in runs]
    turns = [partial(_repeat, run, count) for run, count in zip(runs, counts, strict=True)]
    times = side_by_side(turns, rounds, clock=time.process_time)
    return [total / count for total, count in zip(times, counts, strict=True)]


def _repeat(run: Callable[[], object], count: int) -> None:
    for _ in range(count):
        run()
