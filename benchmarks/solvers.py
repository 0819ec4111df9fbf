"""dopri5 against PathSim's and SciPy's forms of the same method, at equal accuracy.

Each is timed at the loosest tolerance at which its final state is within the same goal.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pathsim import Connection, Simulation
from pathsim import blocks as their
from pathsim.events import Schedule
from pathsim.solvers import RKDP54
from scipy import signal
from scipy.integrate import solve_ivp

import loopwright as lw
import loopwright_blocks as blocks
from benchmarks.measure import Figure, side_by_side

Numbers = NDArray[np.float64]
Rival = Callable[[float], Callable[[], Numbers]]
"""Given a tolerance, it gives a function that runs and returns the final state."""

_GOAL = 1e-6
_TOLERANCES = [10 ** (-k / 2) for k in range(6, 27)]
_LORENZ_END = 10
_PERIOD, _TICKS, _GAINS = 0.01, 1000, (4.0, 3.0, 0.3)
_A, _B = np.array([[0, 1], [-25, -0.5]]), np.array([0, 25.0])


def _lorenz(_: float, x: Numbers) -> list[float]:
    return [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]


def _pid() -> Callable[[float], float]:
    """A fresh discrete controller: the measurement in, the command out."""
    memory = [0.0, 0.0]

    def control(measured: float) -> float:
        error, (integral, last), (kp, ki, kd) = 1 - measured, memory, _GAINS
        memory[:] = integral + ki * _PERIOD * error, error
        return kp * error + integral + kd * (error - last) / _PERIOD

    return control


def _ours(parts: dict[str, lw.Block], stop: float, tolerance: float) -> Callable[[], Numbers]:
    settings = lw.Simulation(stop=stop, rtol=tolerance, atol=tolerance)
    diagram = lw.Diagram(simulation=settings, blocks=parts | {"y": lw.Outport(inputs=["x"])})
    simulator = lw.Simulator(diagram)
    return lambda: simulator.run()["y"][-1]


def _pathsim(
    build: Callable[[], tuple[Any, ...]], stop: float, tolerance: float
) -> Callable[[], Numbers]:
    def run() -> Numbers:
        parts, wires = build()
        options = {"tolerance_lte_rel": tolerance, "tolerance_lte_abs": tolerance}
        scope = their.Scope()
        wires.append(Connection(parts[0], scope))
        # PathSim's last step overshoots unless an event ends it.
        final: list[Numbers] = []
        end = Schedule(
            stop, t_period=stop, func_act=lambda _: final.append(parts[0].engine.get().copy())
        )
        Simulation([*parts, scope], wires, [end], Solver=RKDP54, log=False, **options).run(
            stop * 1.0001
        )
        return final[0]

    return run


def _lorenz_rivals() -> tuple[Numbers, list[Rival]]:
    equations = "[10*(x[1] - x[0]), x[0]*(28 - x[2]) - x[1], x[0]*x[1] - 8/3*x[2]]"

    def scipy(tolerance: float, method: str = "RK45") -> Callable[[], Numbers]:
        span, options = (0, _LORENZ_END), {"rtol": tolerance, "atol": tolerance}
        return lambda: solve_ivp(_lorenz, span, [1, 1, 1], method, **options).y[:, -1]

    def diagram() -> tuple[Any, ...]:
        return [their.ODE(lambda x, u, t: np.array(_lorenz(t, x)), np.ones(3))], []

    ours = partial(_ours, {"x": blocks.ODE(equations=equations, initial=[1, 1, 1])}, _LORENZ_END)
    return scipy(3e-14, "DOP853")(), [ours, partial(_pathsim, diagram, _LORENZ_END), scipy]


def _pid_rivals() -> tuple[Numbers, list[Rival]]:
    def by_ticks(advance: Callable[[Numbers, float], Numbers]) -> Numbers:
        x, control = np.zeros(2), _pid()
        for _ in range(_TICKS):
            x = advance(x, control(x[0]))
        return x

    def scipy(tolerance: float) -> Callable[[], Numbers]:
        options = {"rtol": tolerance, "atol": tolerance, "first_step": _PERIOD}
        solve = partial(solve_ivp, lambda t, x, u: _A @ x + _B * u, (0, _PERIOD), **options)
        return partial(by_ticks, lambda x, u: solve(x, args=(u,)).y[:, -1])

    def diagram() -> tuple[Any, ...]:
        plant = their.ODE(lambda x, u, t: _A @ x + _B * u[0], np.zeros(2))
        controller = their.Wrapper(_pid(), T=_PERIOD)
        return [plant, controller], [Connection(plant, controller), Connection(controller, plant)]

    kp, ki, kd = _GAINS
    parts = {
        "one": blocks.Constant(value=1),
        "e": blocks.Sum(signs="+-", inputs=["one", "x[0]"]),
        "u": blocks.PID(kp=kp, ki=ki, kd=kd, period=_PERIOD, inputs=["e"]),
        "x": blocks.StateSpace(A=_A, B=_B, C=np.eye(2), inputs=["u"]),
    }
    a, b, *_ = signal.cont2discrete((_A, _B[:, None], np.eye(2), np.zeros((2, 1))), _PERIOD)
    stop = _TICKS * _PERIOD
    rivals = [partial(_ours, parts, stop), partial(_pathsim, diagram, stop), scipy]
    return by_ticks(lambda x, u: a @ x + b[:, 0] * u), rivals


def measure() -> Iterator[Figure]:
    """Time each problem."""
    for name, (exact, rivals) in (("Lorenz", _lorenz_rivals()), ("sampled PID", _pid_rivals())):
        runs = [
            next(run for run in map(rival, _TOLERANCES) if np.abs(run() - exact).max() <= _GOAL)
            for rival in rivals
        ]
        ours, pathsim, scipy = side_by_side(runs, rounds=5)
        yield Figure(f"{name}, dopri5", f"{ours * 1e3:.2f} ms")
        yield Figure("PathSim", f"{pathsim / ours:,.0f} × that", "≥ 50", pathsim >= 50 * ours)
        yield Figure("solve_ivp", f"{scipy / ours:,.0f} × that", "≥ 20", scipy >= 20 * ours)
