"""The servo in PathSim, as few and as plain Python blocks as will do the job."""

from math import cos, sin, sqrt

import numpy as np
from numpy.typing import NDArray
from pathsim import Connection, Simulation
from pathsim.blocks import ODE, Scope, Wrapper
from pathsim.solvers import RK4

_Q = 4 * 7e8 / (6e-5 * 250)
_A = _Q * 2e-12 * 75, 75 / 250 + _Q * 9e-8 + _Q * 2e-12 * 100, 100 / 250 + _Q * 2e-12 * 250
_FLOW = _Q * 3e-4 * 0.6 * 0.025 / sqrt(850)
_CENTRES = [-0.5, -0.1, -0.05, 0, 0.05, 0.1, 0.5]


def _free_jerk_and_load(x: float, speed: float, acceleration: float) -> tuple[float, float]:
    jerk = -_A[0] * x - _A[1] * speed - _A[2] * acceleration
    return jerk, (75 * x + 100 * speed + 250 * acceleration) / 3e-4


def _plant(x: NDArray[np.float64], inputs: NDArray[np.float64], t: float) -> NDArray[np.float64]:
    u = inputs[0]
    v = 1.8e-6 * (u + 1.1) if u < -1.1 else 2.2e-6 * max(u - 0.9, 0)
    jerk, load = _free_jerk_and_load(*x)
    drop = 7e6 * (1 + 0.2 * sin(x[0])) - np.sign(v) * load
    return np.array([x[1], x[2], jerk + _FLOW * v * sqrt(max(drop, 0))])


def run(stop: float) -> float:
    """Simulate, and give the RMS error."""
    weights, errors = np.zeros(7), []

    def control(x: float, speed: float, acceleration: float) -> float:
        angle = 0.1 * len(errors) / 400
        e = x - 0.5 * sin(angle), speed - 0.05 * cos(angle), acceleration + 0.005 * sin(angle)
        errors.append(e[0])
        s = 64 * e[0] + 16 * e[1] + e[2]
        jerk, load = _free_jerk_and_load(x, speed, acceleration)
        demand = -jerk - 0.0005 * cos(angle) - 64 * e[1] - 16 * e[2]
        gain = _FLOW * 2e-6 * sqrt(max(7e6 - np.sign(demand) * load, 1e4))
        u_hat = demand / gain
        rule, share = divmod(min(np.interp(u_hat, _CENTRES, range(7)), 6 - 1e-15), 1)
        pair, basis = slice(int(rule), int(rule) + 2), np.array([1 - share, share])
        d_hat = weights[pair] @ basis
        weights[pair] -= 4 * s * basis / 400
        robust = 0.12 / gain + 1.1 + abs(d_hat) + 0.2 * abs(u_hat)
        return float(u_hat + d_hat - robust * min(max(s, -1), 1))

    plant, controller, scope = ODE(_plant, np.zeros(3)), Wrapper(control, T=1 / 400), Scope()
    wires = [Connection(plant[k], controller[k]) for k in (1, 2)]
    wires += [
        Connection(plant[0], controller[0], scope[0]),
        Connection(controller, plant, scope[1]),
    ]
    Simulation([plant, controller, scope], wires, dt=1 / 800, Solver=RK4, log=False).run(stop)
    return float(np.sqrt(np.mean(np.square(errors))))
