"""How long the steps are, as the rows of a run with no `record` show it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import RK23, RK45, solve_ivp

from building import out, run
from loopwright_blocks import ODE, Delay, Integrator, Step, Sum

PAIRS = {"bs3": RK23, "dopri5": RK45}
IMPLICIT = {"radau": "Radau", "bdf": "BDF", "lsoda": "LSODA"}


def solved(equations, initial, **settings):
    """Unless `max_step` is given, only the tolerances limit the step."""
    settings = {"max_step": settings["stop"]} | settings
    result = run(settings, x=ODE(equations=equations, initial=initial), y=out("x"))
    return result.time, result["y"]


@pytest.mark.parametrize("solver", PAIRS)
@pytest.mark.parametrize(("rtol", "atol"), [(1e-5, 1e-12), (1e-12, 1e-5)])
def test_no_step_is_kept_whose_error_estimate_exceeds_the_tolerance(solver, rtol, atol):
    # Each narrow peak meets a step that has grown too long for it.
    peaks = "[1/(1.01 + cos(t)), -1/(1.01 + sin(3*t))]"
    t, x = solved(peaks, [1, -1], stop=20, solver=solver, rtol=rtol, atol=atol)
    pair, lengths = PAIRS[solver], np.diff(t)[:, None]
    stages = t[:-1, None] + lengths * np.append(pair.C, 1)
    slopes = np.stack([1 / (1.01 + np.cos(stages)), -1 / (1.01 + np.sin(3 * stages))], axis=1)
    allowed = atol + rtol * np.maximum(np.abs(x[:-1]), np.abs(x[1:]))
    assert 0.5 < np.max(np.abs(lengths * (slopes @ pair.E)) / allowed) < 1.001


@pytest.mark.parametrize("solver", PAIRS)
@pytest.mark.parametrize(("rtol", "atol"), [(1e-7, 1e-12), (1e-12, 1e-5)])
def test_a_pair_takes_about_as_many_steps_as_scipys(solver, rtol, atol):
    t, _ = solved("x*cos(t)", 1000, stop=30, solver=solver, rtol=rtol, atol=atol)
    theirs = solve_ivp(
        lambda t, x: x * np.cos(t), (0, 30), [1000], PAIRS[solver], rtol=rtol, atol=atol
    )
    assert len(t) == pytest.approx(len(theirs.t), rel=0.15)


@pytest.mark.parametrize("solver", PAIRS)
def test_the_step_settles_where_the_relative_error_is_the_same_at_all_times(solver):
    t, _ = solved("-x", 1, stop=20, solver=solver, rtol=1e-7, atol=1e-30)
    late = np.diff(t[(t > 10) & (t < 18)])
    assert late.max() < 1.02 * late.min()


@pytest.mark.parametrize("solver", PAIRS)
def test_the_tolerance_goes_by_the_larger_end_of_a_step_as_scipys_does(solver):
    # The state grows several times over in each step.
    t, _ = solved("x", 1, stop=100, solver=solver, rtol=1e-2, atol=1e-12)
    theirs = solve_ivp(lambda _, x: x, (0, 100), [1], PAIRS[solver], rtol=1e-2, atol=1e-12)
    assert np.median(np.diff(t)) == pytest.approx(np.median(np.diff(theirs.t)), rel=0.15)


@pytest.mark.parametrize("solver", [*PAIRS, *IMPLICIT])
def test_no_step_exceeds_max_step_even_to_reach_a_jump(solver):
    # The jumps are a sliver more than one and two whole steps apart.
    jumps = {f"u{k}": Step(time=time) for k, time in enumerate(np.cumsum([0.5, 0.1005, 0.2005]))}
    result = run(
        {"stop": 1, "solver": solver, "rtol": 1e-3, "atol": 1e-3, "max_step": 0.1},
        **jumps,
        total=Sum(signs="+++", inputs=list(jumps)),
        x=Integrator(inputs=["total"]),
        y=out("x"),
    )
    assert np.diff(result.time).max() <= 0.1 * (1 + 1e-12)


@pytest.mark.parametrize("solver", IMPLICIT)
@pytest.mark.parametrize("pairs", [1, 51], ids=["small", "large and sparse"])
def test_a_lopsided_stiff_system_takes_about_as_few_steps_as_with_its_exact_jacobian(solver, pairs):
    # Fast states follow slow ones, and nothing acts the other way.
    matrix = np.kron([[-1, 0], [2e3, -1e3]], np.eye(pairs))
    start, tolerances = np.repeat([1, 2e3 / 999], pairs), {"rtol": 1e-5, "atol": 1e-8}
    equations = f"[-x[:{pairs}], 2e3*x[:{pairs}] - 1e3*x[{pairs}:]]"
    t, x = solved(equations, start, stop=0.5, solver=solver, **tolerances)
    theirs = solve_ivp(
        lambda _, x: matrix @ x,
        (0, 0.5),
        start,
        IMPLICIT[solver],
        jac=lambda *_: matrix,
        **tolerances,
    )
    assert len(t) < 3 * len(theirs.t)
    assert_allclose(x, np.outer(np.exp(-t), start), rtol=1e-3)


@pytest.mark.parametrize("solver", ["rk4", "dopri5"])
def test_no_step_is_longer_than_a_delay(solver):
    result = run(
        {"stop": 1, "solver": solver, "step": 0.1, "max_step": 0.1, "rtol": 1e-3, "atol": 1e-3},
        x=ODE(equations="-x", initial=1),
        late=Delay(delay=0.03, inputs=["x"]),
        y=out("late"),
    )
    assert np.diff(result.time).max() <= 0.03 * (1 + 1e-12)
