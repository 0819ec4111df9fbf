"""Steps of SciPy's solvers for stiff systems, on the compiled derivative and Jacobian.

The backward differentiation formulas are as in Shampine and Reichelt, "The MATLAB ODE suite", SIAM
J. Sci. Comput. 18, 1997. LSODA is from Petzold, "Automatic selection
of methods for solving stiff and nonstiff systems of ordinary differential equations", SIAM J. Sci.
Stat. Comput. 4, 1983.
"""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, sparse
from scipy.sparse.linalg import spsolve

from loopwright.ir.memory import SAME_INSTANT
from loopwright.solvers.growth import GrowthCheck
from loopwright.solvers.solver import RunMemory
from loopwright.solvers.stiff_steps import HostStep

_SOLVERS = {"bdf": integrate.BDF, "lsoda": integrate.LSODA}
_LARGEST_DENSE = 100
_UNWATCHED = 1e100
_DEGREE = HostStep.least_degree
_SHARES = (1 - np.cos(np.pi * np.arange(1, _DEGREE + 1) / _DEGREE)) / 2
_FIT = np.linalg.inv(np.vander(_SHARES, _DEGREE + 1, increasing=True)[:, 1:])
_SLOPES = np.vander(_SHARES, _DEGREE, increasing=True) * np.arange(1, _DEGREE + 1) @ _FIT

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
        self._rtol, self._growth = (
            workspace.get("rtol"),
            GrowthCheck(step.jacobian, workspace, order=1),
        )
        moves = np.array([system.flows(state.node) for state in system.continuous], dtype=bool)
        self._moving = np.flatnonzero(moves)
        places = step.jacobian.places
        self._entries = np.flatnonzero(moves[places].all(axis=0))
        self._places = tuple(np.searchsorted(self._moving, places[:, self._entries]))
        self._started_from = np.zeros(len(moves))
        """All states at the start of the last step."""
        self._atol = np.zeros(len(self._moving))
        """The solvers keep this very array, so they follow a change in it."""
        self._decay, self._handed = np.zeros((2, len(self._moving)))
        self._bound = math.inf
        self._solver: Any = None
        self._matrix: Any = None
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
        if now >= workspace.get("next_check"):
            workspace.call("host_jacobian", host=self._host)
            self._growth.step()
        unborn = self._set_tolerances()
        modes = workspace["side"].tobytes() + workspace["sliding"].tobytes()
        solver, self._modes, same_modes = self._solver, modes, modes == self._modes
        carries_on = (
            solver is not None and same_modes and (solver.t, solver.t_bound) == (now, bound)
        )
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                if not (carries_on and self._is_undisturbed(now, state)):
                    self._solver = self._start(now, bound)
                self._solver.max_step = self._longest()
                self._started_from[:] = state
                solver = self._advance(now, bound)
            has_failed = solver.status == "failed" or not np.isfinite(solver.y).all()
        except _NotFiniteError:
            has_failed = True
        # A native step gets past what SciPy cannot, or else finds the block that is at fault.
        if has_failed or solver.y[unborn].any() or not 0 < solver.t - now <= self._longest() * 1.01:
            self._solver = None
            return workspace.set(declines=1, fault=workspace.get("halted"))
        return self._hand_back(solver.t, solver.dense_output())

    def _set_tolerances(self) -> Any:
        """It tells which states have yet to leave 0. Only a native step can find their size."""
        workspace, stated = self._workspace, self._workspace.get("atol")
        unborn = (workspace["state_peak"][self._moving] == 0) & (not stated)
        length = workspace.get("span") or workspace.get("step")
        lasting = length / (1 + length * self._decay)
        own = workspace["slope_noise"][self._moving] * lasting
        own += workspace["floor"][self._moving] + workspace.get("least_error")
        self._atol[:] = stated or np.where(unborn, _UNWATCHED, own)
        return unborn

    def _longest(self) -> float:
        return min(self._workspace.get("longest_step"), self._workspace.get("stable_step"))

    def _advance(self, now: float, bound: float) -> Any:
        """One step of the solver, or of a new one if that is of no use. It gives the solver."""
        self._solver.step()
        if self._kind is integrate.LSODA and self._solver.status == "failed":
            # It sets out with an explicit method, which needs a step within the fastest decay.
            rate = np.abs(self._jacobian(now, self._workspace["state"][self._moving])).sum(1).max()
            self._solver = self._start(now, bound, min(bound - now, 0.1 / rate))
            self._solver.step()
        return self._solver

    def _is_undisturbed(self, now: float, state: Numbers) -> bool:
        """Whether the resets since the last step have left the motion as it was."""
        if not np.array_equal(self._handed, state[self._moving]):
            return False
        if self._kind is integrate.LSODA and not 1 <= self._longest() / self._bound <= 2:
            return False  # It cannot be told of a new longest step.
        before = self._started_from
        before[self._moving] = self._handed
        if np.array_equal(before, state):
            return True
        self._workspace["stage_state"][:] = before
        self._call(now)
        return np.array_equal(self._workspace["slope"], self._workspace["slope0"])

    def _start(self, now: float, bound: float, first_step: float | None = None) -> Any:
        workspace, self._bound = self._workspace, self._longest()
        return self._kind(
            self._derivative,
            now,
            workspace["state"][self._moving],
            bound,
            jac=self._jacobian,
            rtol=self._rtol,
            atol=self._atol,
            max_step=self._longest(),
            first_step=first_step,
        )

    def _hand_back(self, end: float, dense: Any) -> None:
        workspace = self._workspace
        now, state = workspace.get("now"), workspace["state"]
        values = np.repeat(state[:, None], _DEGREE, axis=1)
        values[self._moving] = dense(now + (end - now) * _SHARES)
        if self._decay.max(initial=0) * (end - now) > 3:
            self._refine(now, end - now, values)
        workspace["dense_output"][:] = (_FIT @ (values.T - state)).ravel()
        workspace["final_state"][:] = values[:, -1]
        self._handed = values[self._moving, -1]
        workspace.set(end=end, span=end - now, fault=0)

    def _refine(self, now: float, length: float, values: Numbers) -> None:
        """Move the states within a step to where the equations give their slopes, as Radau does."""
        start, moving = self._workspace["state"][self._moving], self._moving
        slopes = _SLOPES @ (values[moving].T - start) / length
        inner = zip(now + length * _SHARES, values[moving].T, slopes, strict=True)
        with (
            suppress(_NotFiniteError, np.linalg.LinAlgError),
            warnings.catch_warnings(action="ignore"),
        ):
            defects = np.transpose([self._derivative(t, x) - slope for t, x, slope in inner])
            identity = sparse.identity if sparse.issparse(self._matrix) else np.identity
            solve = spsolve if sparse.issparse(self._matrix) else np.linalg.solve
            changes = solve(identity(len(moving)) * (4 / length) - self._matrix, defects)
            values[moving] += np.nan_to_num(changes, nan=0, posinf=0, neginf=0)

    def _call(self, time: float) -> None:
        self._workspace.set(stage_time=time, fault=0)
        self._workspace.call("host_derivative", host=self._host)

    def _derivative(self, time: float, state: Numbers) -> Any:
        stage = self._workspace["stage_state"]
        stage[:] = self._workspace["state"]
        stage[self._moving] = state
        self._call(time)
        if not self._workspace.get("fault"):
            return self._workspace["slope"][self._moving]
        near = time - self._workspace.get("now") <= 1e-9 * time
        if self._workspace.get("halted") or near or self._kind is integrate.LSODA:
            raise _NotFiniteError
        return np.full(len(state), math.nan)

    def _jacobian(self, time: float, state: Numbers) -> Any:
        """That at the step's start serves the iterations as well as one at the state asked for."""
        self._workspace.call("host_jacobian", host=self._host)
        entries, (rows, columns) = self._workspace["jacobian"][self._entries], self._places
        self._decay[rows[rows == columns]] = np.abs(entries[rows == columns])
        if len(state) > _LARGEST_DENSE and self._kind is not integrate.LSODA:
            self._matrix = sparse.csc_matrix((entries, self._places), shape=(len(state),) * 2)
        else:
            self._matrix = np.zeros((len(state), len(state)))
            self._matrix[self._places] = entries
        return self._matrix
