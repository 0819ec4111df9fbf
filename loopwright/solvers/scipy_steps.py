"""Steps of SciPy's solvers for stiff systems, on the compiled derivative and Jacobian.

Radau IIA and the backward differentiation formulas are in Hairer and Wanner, "Solving Ordinary
Differential Equations II", 2nd edition, Springer, 1996. LSODA is from Petzold, "Automatic selection
of methods for solving stiff and nonstiff systems of ordinary differential equations", SIAM J. Sci.
Stat. Comput. 4, 1983.
"""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, sparse
from scipy.sparse.linalg import spsolve

from loopwright.ir.memory import SAME_INSTANT, Status
from loopwright.solvers.host_step import HostStep
from loopwright.solvers.solver import RunMemory

_SOLVERS = {"radau": integrate.Radau, "bdf": integrate.BDF, "lsoda": integrate.LSODA}
_LARGEST_DENSE = 100
_WORST_SHARE = 0.86
"""Where in a step a cubic through Radau's nodes is furthest from a smooth curve."""
_LEEWAY = 4
_DEGREE = HostStep.least_degree
_SHARES = (1 - np.cos(np.pi * np.arange(1, _DEGREE + 1) / _DEGREE)) / 2
_FIT = np.linalg.inv(np.vander(_SHARES, _DEGREE + 1, increasing=True)[:, 1:])

Numbers = NDArray[np.float64]


class _NotFiniteError(Exception):
    """The derivative is not finite, and the solver cannot back away."""


class SciPySteps:
    """Goes on with one solver for as long as nothing jumps, and else starts a new one.

    It is given only the states that move. The others, such as a held output, change at any step.
    """

    def __init__(self, step: HostStep, workspace: RunMemory, host: object) -> None:
        self._workspace, self._host, system = workspace, host, step.routines.system
        self._kind = _SOLVERS[step.name]
        self._rtol, self._atol = workspace.get("rtol"), workspace.get("atol")
        moves = np.array([system.flows(state.node) for state in system.continuous], dtype=bool)
        self._moving = np.flatnonzero(moves)
        places = np.array(list(step.equations.jacobian), dtype=int).reshape(-1, 2).T
        self._entries = np.flatnonzero(moves[places].all(axis=0))
        self._places = tuple(np.searchsorted(self._moving, places[:, self._entries]))
        self._started_from = np.zeros(len(moves))
        """All states at the start of the last step."""
        self._solver: Any = None
        self._modes = b""

    def forget(self) -> None:
        """Start afresh at the next step."""
        self._solver = None

    def step(self) -> None:
        """Take a step towards `next_instant`, and leave its dense output in memory."""
        workspace = self._workspace
        now, bound, state = workspace.get("now"), workspace.get("next_instant"), workspace["state"]
        if not len(self._moving) or bound - now <= 64 * SAME_INSTANT * bound:
            end = min(bound, now + workspace.get("longest_step"))
            start, slope = state[self._moving, None], workspace["slope0"][self._moving]
            return self._hand_back(end, lambda t: start + np.outer(slope, t - now))
        modes = workspace["side"].tobytes() + workspace["sliding"].tobytes()
        solver, self._modes, same_modes = self._solver, modes, modes == self._modes
        carries_on = (
            solver is not None and same_modes and (solver.t, solver.t_bound) == (now, bound)
        )
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                if not (carries_on and self._is_undisturbed(now, state)):
                    self._solver = self._start(now, bound)
                self._started_from[:] = state
                solver = self._advance(now, bound)
        except _NotFiniteError:
            return None
        if solver.status == "failed" or solver.t <= now or not np.isfinite(solver.y).all():
            if not workspace.get("fault"):
                haste = np.abs(workspace["slope0"]) / (np.abs(state) * self._rtol + self._atol)
                workspace.set(halted=Status.STEP_TOO_SMALL, fault=1, culprit=int(np.argmax(haste)))
            return None
        self._hand_back(solver.t, solver.dense_output())
        workspace["final_state"][self._moving] = solver.y
        return None

    def _advance(self, now: float, bound: float) -> Any:
        """One step of the solver, or of a new one if that is of no use. It gives the solver."""
        self._solver.step()
        if self._kind is integrate.LSODA and self._solver.status == "failed":
            # It sets out with an explicit method, which needs a step within the fastest decay.
            rate = np.abs(self._jacobian(now, self._workspace["state"][self._moving])).sum(1).max()
            self._solver = self._start(now, bound, min(bound - now, 0.1 / rate))
            self._solver.step()
        while self._kind is integrate.Radau and self._solver.status != "failed":
            error, length = self._error_within(), self._solver.step_size
            fitting = length * np.clip(0.8 * error**-0.25, 0.1, 10)
            if not error > 1 or fitting <= 64 * SAME_INSTANT * bound:
                self._solver.max_step = np.fmin(
                    self._workspace.get("longest_step"), fitting if error > 0.01 else math.inf
                )
                break
            self._solver = self._start(now, bound, fitting)
            self._solver.step()
        return self._solver

    def _error_within(self) -> Any:
        """The error of Radau's dense output within its last step, as a share of what is allowed.

        Radau's own estimate is for the step's end, where a stiff state is right after any step.
        """
        solver = self._solver
        length, dense = solver.step_size, solver.dense_output()
        times = solver.t_old + length * (_WORST_SHARE + np.array([-1e-3, 0, 1e-3]))
        before, state, after = dense(times).T
        defect = self._derivative(times[1], state) - (after - before) / (times[2] - times[0])
        try:
            if sparse.issparse(solver.J):
                matrix = sparse.identity(len(state), format="csc") * (4 / length) - solver.J
                error = spsolve(matrix, defect)
            else:
                error = np.linalg.solve(np.identity(len(state)) * (4 / length) - solver.J, defect)
        except np.linalg.LinAlgError:
            return np.float64(0)
        size = np.maximum(np.abs(solver.y), np.abs(dense(solver.t_old)))
        return np.max(np.abs(error) / (size * self._rtol + self._atol)) / _LEEWAY

    def _is_undisturbed(self, now: float, state: Numbers) -> bool:
        """Whether the resets since the last step have left the motion as it was."""
        if not np.array_equal(self._solver.y, state[self._moving]):
            return False
        before = self._started_from
        before[self._moving] = self._solver.y
        if np.array_equal(before, state):
            return True
        self._workspace["stage_state"][:] = before
        self._call("host_derivative", now)
        return np.array_equal(self._workspace["slope"], self._workspace["slope0"])

    def _start(self, now: float, bound: float, first_step: float | None = None) -> Any:
        workspace = self._workspace
        last = self._solver.step_size if self._solver and self._kind is integrate.Radau else None
        return self._kind(
            self._derivative,
            now,
            workspace["state"][self._moving],
            bound,
            jac=self._jacobian,
            rtol=self._rtol,
            atol=self._atol,
            max_step=workspace.get("longest_step"),
            first_step=first_step or (last and min(5 * last, bound - now)),
        )

    def _hand_back(self, end: float, dense: Any) -> None:
        workspace = self._workspace
        now, state = workspace.get("now"), workspace["state"]
        values = np.repeat(state[:, None], _DEGREE, axis=1)
        values[self._moving] = dense(now + (end - now) * _SHARES)
        workspace["dense_output"][:] = (_FIT @ (values.T - state)).ravel()
        workspace["final_state"][:] = values[:, -1]
        workspace.set(end=end, span=end - now, fault=0)

    def _evaluate(self, function: str, time: float, state: Numbers) -> None:
        stage = self._workspace["stage_state"]
        stage[:] = self._workspace["state"]
        stage[self._moving] = state
        self._call(function, time)

    def _call(self, function: str, time: float) -> None:
        self._workspace.set(stage_time=time, fault=0)
        self._workspace.call(function, host=self._host)

    def _derivative(self, time: float, state: Numbers) -> Any:
        self._evaluate("host_derivative", time, state)
        if not self._workspace.get("fault"):
            return self._workspace["slope"][self._moving]
        near = time - self._workspace.get("now") <= 1e-9 * time
        if self._workspace.get("halted") or near or self._kind is integrate.LSODA:
            raise _NotFiniteError
        return np.full(len(state), math.nan)

    def _jacobian(self, time: float, state: Numbers) -> Any:
        self._evaluate("host_jacobian", time, state)
        entries = self._workspace["jacobian"][self._entries]
        entries = np.nan_to_num(entries, nan=0, posinf=0, neginf=0)
        if len(state) > _LARGEST_DENSE and self._kind is not integrate.LSODA:
            return sparse.csc_matrix((entries, self._places), shape=(len(state), len(state)))
        matrix = np.zeros((len(state), len(state)))
        matrix[self._places] = entries
        return matrix
