"""With no `atol`, a result does not depend on the units of the states or of time."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import solve_ivp

import loopwright as lw
from building import VARIABLE, diagram, ode, out, run
from loopwright_blocks import ODE, Expression, FilteredDerivative

MODELS = {
    "oscillator": ("[z[1], (1 - z[0]^2)*z[1] - z[0], z[1]^2]", [0.5, 0, 0]),
    "stiff": ("[1e6*(sin(s) - z[0]), z[0] - z[1]^3, z[1] - z[2]]", [0, 0, 0]),
    "switched": ("[z[1], -z[0] - 0.3*clip(5*z[1], -1, 1), abs(z[0])]", [2, 0, 0]),
}


@cache
def rescalable(model, solver):
    """x is z in units of `unit`, and t is s in units of `second`."""
    equations, start = MODELS[model]
    return lw.Simulator(
        diagram(
            {"stop": "8*second", "record": "second/4", "solver": solver},
            {"unit": [1, 1, 1], "second": 1, "start": start},
            z=Expression(variables=["x"], expression="x/unit", inputs=["x"]),
            s=Expression(expression="t/second"),
            x=ODE(
                variables=["z", "s"],
                equations=f"unit/second*{equations}",
                initial="unit*start",
                inputs=["z", "s"],
            ),
            y=out("z"),
        )
    )


@cache
def expected(model):
    equations, start = MODELS[model]
    code = compile(equations.replace("^", "**"), model, "eval")

    def slopes(s, z):
        return eval(code, {"s": s, "z": z, "sin": np.sin, "clip": np.clip})

    return solve_ivp(slopes, (0, 8), start, "LSODA", np.arange(33) / 4, rtol=1e-12, atol=1e-14).y.T


@pytest.mark.parametrize("solver", ["auto", "radau"])
@pytest.mark.parametrize("model", MODELS)
@settings(deadline=None, max_examples=40, derandomize=True)
@given(st.lists(st.integers(-15, 15), min_size=3, max_size=3), st.integers(-12, 9))
def test_states_and_time_may_be_rescaled_by_powers_of_ten(model, solver, units, second):
    changes = {"unit": [10.0**power for power in units], "second": float(f"1e{second}")}
    assert_allclose(
        rescalable(model, solver).run(parameters=changes)["y"], expected(model), atol=5e-5
    )


def test_a_stated_atol_is_obeyed():
    loose, tight = (
        ode(
            {"stop": 1, "max_step": 1, "solver": "dopri5", "rtol": 1e-13, "atol": atol},
            "1e-9*cos(30*t)",
            0,
        )
        for atol in (1e-12, 1e-19)
    )
    assert 10 * len(loose.time) < len(tight.time)
    assert_allclose(tight["y"], 1e-9 * np.sin(30 * tight.time) / 30, atol=1e-18)


def test_a_ripple_on_a_growing_state_is_followed():
    result = ode({"stop": 1000, "record": 100}, "sin(314*t)^2", 0)
    assert_allclose(result["y"], result.time / 2 - np.sin(628 * result.time) / 1256, rtol=3e-4)


@pytest.mark.parametrize("solver", ["auto", "dopri5", "radau"])
@pytest.mark.parametrize("offset", [0, 1e3, 1e6])
def test_an_offset_does_not_spoil_a_filtered_derivative(solver, offset):
    result = run(
        {"stop": 10, "record": 0.1, "solver": solver},
        u=Expression(expression=f"{offset} + t"),
        rate=FilteredDerivative(tau=1e-3, initial=offset, inputs=["u"]),
        y=out("rate"),
    )
    assert_allclose(result["y"][1:], 1, atol=0.05)


@pytest.mark.parametrize("solver", VARIABLE)
def test_a_chain_sets_out_from_rest_like_a_high_power_of_time(solver):
    result = ode(
        {"stop": 20, "solver": solver}, "[(t > 1) - x[0], x[:-1] - x[1:]]", [0] * 8, "x[7]"
    )
    assert_allclose(result["y"], stats.gamma.cdf(result.time - 1, 8), atol=1e-5)


@pytest.mark.parametrize("solver", ["auto", "radau"])
def test_a_population_comes_back_from_almost_nothing(solver):
    result = ode({"stop": 10, "solver": solver}, "(4*t - 20)*x", 1)
    assert_allclose(result["y"], np.exp(2 * result.time**2 - 20 * result.time), rtol=1e-4)


@pytest.mark.parametrize("solver", ["auto", "radau"])
@pytest.mark.parametrize(
    "nothing", ["sin(t)^2 + cos(t)^2 - 1", "(1e4 + x[1]) - 1e4 - x[1]", "abs(x[1]*3/3*7/7 - x[1])"]
)
def test_rounding_is_not_chased(solver, nothing):
    result = ode({"stop": 20, "solver": solver}, f"[{nothing}, cos(t)]", [0, 0])
    assert np.abs(result["y"]).max() < 1e-10
    assert len(result.time) < 2000
