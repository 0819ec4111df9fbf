"""The step response of a system with dead times, by the method of steps.

The states move exactly through each short step, with every delayed signal at its mean over that
step. The error is of second order, and a spike that is shorter than a step keeps its area.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from loopwright.design.windows import Numbers
from loopwright.errors import ModelError
from loopwright.linear.dead_times import DelaySystem
from loopwright.linear.matrices import flow
from loopwright.linear.stability import echoing

_FEWEST_STEPS, _MOST_STEPS, _STEPS_PER_RADIAN = 20_000, 200_000, 20


def longest_stop(system: DelaySystem) -> float:
    """The longest response in which the steps can follow the loops that pass through Delays."""
    needed = _rates(system)[0]
    return _MOST_STEPS / _STEPS_PER_RADIAN / needed if needed else math.inf


def _rates(system: DelaySystem) -> tuple[float, float]:
    """The frequency that the steps must resolve, and one that they had better.

    A fast lag in a loop with a gain below 1 only rounds the edges of each echo.
    """
    omega, gains = echoing(system, 1e-12 * system.turn)
    strong = omega[gains > gains[-1] + 0.3].max(initial=0)
    growing = omega[gains > gains[-1] + 1].max(initial=0)
    echoes = 1 / system.lags.max() if gains[-1] > 1e-6 else 0
    return max(growing, min(strong, 1 / system.lags.min()), echoes), max(strong, echoes)


def step_response(system: DelaySystem, stop: float, rows: int) -> Numbers:
    """At `rows` + 1 even times, of shape (times, outputs, inputs)."""
    if stop > (longest := longest_stop(system)):
        message = f"a loop with this dead time can be followed for up to {longest:.3g} s"
        raise ModelError(message, key="stop")
    steps = _STEPS_PER_RADIAN * stop * _rates(system)[1]
    wish = math.ceil(min(max(_FEWEST_STEPS, steps), _MOST_STEPS) / rows)
    ratios = [Fraction(lag * rows / stop).limit_denominator(10**9) for lag in system.lags]
    grain = math.lcm(*(ratio.denominator for ratio in ratios))
    # Where each dead time can be a whole number of steps, its jumps stay sharp.
    per_row = grain * math.ceil(wish / grain) if grain <= 3 * wish else wish
    total, length = rows * per_row, stop / rows / per_row
    back = np.array([min(math.floor(ratio * per_row), total + 1) for ratio in ratios])
    share = np.array([[float(ratio * per_row % 1)] for ratio in ratios])

    n, m, matrix = system.count, len(ratios), system.matrix
    size, width = matrix.shape[1], matrix.shape[1] - system.inner
    onward, integral = flow(np.vstack([matrix[:n], np.zeros((size - n, size))]), length)
    # A dead time that is shorter than a step gets some of what enters it in that same step.
    at_once = (1 - share) * (back[:, np.newaxis] == 0)

    def solved(entering: Numbers) -> Numbers:
        """[x, w, u] from the same with only the earlier steps' part of w, given the rows of z."""
        whole, same = np.eye(size), np.eye(m)
        whole[n : n + m] = np.linalg.solve(
            same - at_once * entering[:, n : n + m],
            np.hstack([at_once * entering[:, :n], same, at_once * entering[:, n + m :]]),
        )
        return whole

    # Each step is worked out twice over: for the means in it, and for the values at its start.
    means, values = matrix[n : n + m] @ integral / length, matrix[n : n + m]
    entering = np.stack([means @ solved(means), values @ solved(values)])
    move, read = onward[:n] @ solved(means), matrix[n + m :] @ solved(values)
    ring, channels, outputs = int(back.max()) + 2, np.arange(m), []
    past, now = np.zeros((2, ring, m, width)), np.stack([np.eye(size)[:, n + m :]] * 2)
    newer, older = 1 - share - at_once, share
    for k in range(total + 1):
        late = k % ring - back
        now[:, n : n + m] = newer * past[:, late, channels] + older * past[:, late - 1, channels]
        past[:, k % ring] = entering @ now
        if not k % per_row:
            outputs.append(read @ now[1])
        now[:, :n] = move @ now[0]
    return np.array(outputs)
