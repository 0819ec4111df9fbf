import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import loopwright as lw
from building import EXACT, VARIABLE, diagram, out, run
from loopwright_blocks import (
    ODE,
    Constant,
    Delay,
    Gain,
    Integrator,
    Pulse,
    Step,
    Sum,
    TransferFunction,
)
from random_diagrams import random_diagram

ROBERTSON = "[-0.04*x[0] + 1e4*x[1]*x[2], 0.04*x[0] - 1e4*x[1]*x[2] - 3e7*x[1]^2, 3e7*x[1]^2]"


def growth(**settings):
    """x = exp(sin t)"""
    result = run(settings, x=ODE(equations="x*cos(t)", initial=1), y=out("x"))
    return result, np.abs(result["y"] - np.exp(np.sin(result.time)))


def test_dopri5_converges_at_order_5_and_its_interpolant_at_4_or_better():
    def errors(step):
        _, error = growth(stop=20, rtol=0.1, atol=1, max_step=step, record=0.013)
        return np.array([growth(stop=20, rtol=0.1, atol=1, max_step=step)[1][-1], error.max()])

    at_steps, between = np.log2(errors(0.1) / errors(0.05))
    assert at_steps == pytest.approx(5, abs=0.25)
    assert between > 4


def test_radau_converges_at_order_5():
    def error(step):
        model = {"stop": 20, "solver": "radau", "rtol": 0.01, "atol": 1, "max_step": step}
        result = run(model, x=ODE(equations="[x[1], -x[0]]", initial=[0, 1]), y=out("x[0]"))
        return abs(result["y"][-1] - math.sin(20))

    assert math.log2(error(0.2) / error(0.1)) == pytest.approx(5, abs=0.25)


@pytest.mark.parametrize("solver", ["bdf", "lsoda"])
def test_a_solver_of_changing_order_converges_at_order_4_or_better(solver):
    runs = [
        growth(stop=20, solver=solver, rtol=tol, atol=tol, max_step=20) for tol in (1e-6, 1e-11)
    ]
    (coarse, coarse_error), (fine, fine_error) = ((len(r.time), e.max()) for r, e in runs)
    assert math.log(coarse_error / fine_error) / math.log(fine / coarse) > 4


@pytest.mark.parametrize("solver", VARIABLE)
def test_a_solver_respects_ticks_and_jumps(solver):
    result = run(
        EXACT | {"solver": solver, "record": 0.1},
        kick=Pulse(amplitude=1000, cycle=100, width=0.001, start=2.5),
        area=Integrator(inputs=["kick"]),
        one=Constant(value=1),
        e=Sum(signs="+-", inputs=["one", "x"]),
        u=Gain(gain=4, period=0.1, inputs=["e"]),
        x=TransferFunction(num=[1], den=[1, 1], inputs=["u"]),
        y=lw.Scope(inputs=["x", "area"]),
    )
    pole = 5 * math.exp(-0.1) - 4
    assert_allclose(result["y"][:, 0], 0.8 * (1 - pole ** np.arange(31)), atol=1e-8)
    assert_allclose(result["y"][:, 1], result.time > 2.5, atol=1e-9)


@pytest.mark.parametrize("solver", VARIABLE)
def test_a_stiff_model_is_solved_and_only_the_explicit_solvers_remark_on_it(solver):
    settings = {"stop": 40, "solver": solver, "rtol": 1e-8, "atol": 1e-12, "record": 4}
    result = run(settings, x=ODE(equations=ROBERTSON, initial=[1, 0, 0]), y=out("x"))
    # The values at t = 40 from Hairer and Wanner's test set.
    assert_allclose(result["y"][-1], [0.7158270687, 9.185534765e-6, 0.2841637457], rtol=1e-6)
    assert ["stiff" in n.message and "radau" in n.message for n in result.notes] == [True] * (
        solver in ("auto", "dopri5", "bs3")
    )


def test_a_large_stiff_system_uses_its_sparse_jacobian():
    heat = ODE(
        equations="1e4*([0, x[:-1]] - 2*x + [x[1:], 0])",
        initial=np.sin(np.pi * np.arange(1, 200) / 200),
    )
    result = run({"stop": 1, "solver": "bdf", "rtol": 1e-8}, x=heat, y=out("x[99]"))
    assert_allclose(
        result["y"], np.exp(-4e4 * math.sin(math.pi / 400) ** 2 * result.time), atol=1e-6
    )
    assert len(result.time) < 300


def test_lorenz_agrees_with_scipy():
    def lorenz(_, x):
        return [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]

    equations = "[10*(x[1] - x[0]), x[0]*(28 - x[2]) - x[1], x[0]*x[1] - 8/3*x[2]]"
    result = run(EXACT, x=ODE(equations=equations, initial=[1, 1, 1]), y=out("x"))
    expected = solve_ivp(lorenz, (0, 3), [1, 1, 1], "DOP853", result.time, rtol=1e-13, atol=1e-13)
    assert_allclose(result["y"], expected.y.T, atol=1e-7)
    assert result.notes == ()


@pytest.mark.parametrize("solver", VARIABLE)
def test_a_state_that_escapes_names_its_block(solver):
    with pytest.raises(lw.RunError) as raised:
        run(
            {"stop": 2, "solver": solver},
            calm=Integrator(inputs=["one"]),
            one=Step(time=0),
            wild=ODE(equations="x^2", initial=1),
        )
    assert (raised.value.problems[0].block, raised.value.time) == (
        "wild",
        pytest.approx(1, abs=1e-3),
    )


@pytest.mark.parametrize("solver", VARIABLE)
def test_a_derivative_that_becomes_undefined_names_its_block(solver):
    with pytest.raises(lw.RunError) as raised:
        run({"stop": 2, "solver": solver}, root=ODE(equations="sqrt(1 - t)", initial=0))
    assert (raised.value.problems[0].block, raised.value.time) == (
        "root",
        pytest.approx(1, abs=0.02),
    )


@pytest.mark.parametrize("seed", range(15))
def test_random_diagrams_agree_with_a_fine_fixed_step_whatever_is_recorded_or_chunked(seed):
    model = random_diagram(seed)
    model.simulation = lw.Simulation(stop=0.5, solver="rk4", step=1e-5, record=0.02)
    fixed = lw.Simulator(model).run()
    model.simulation = lw.Simulation(stop=0.5, rtol=1e-9, record="h")
    model.parameters["h"] = 0.02
    simulator = lw.Simulator(model)
    whole, running, parts = simulator.run(), simulator.start(None, {"h": 0.001}), []
    assert_allclose(whole.table, fixed.table, atol=1e-7)
    simulator._build.engine.instants_per_call = 3
    while not running.finished:
        parts.append(running.advance(running.time + 0.0017).table)
        assert running.outputs
    assert np.array_equal(np.hstack(parts)[:, ::20], whole.table)


@pytest.mark.parametrize("solver", ["dopri5", "radau"])
def test_a_change_within_a_step_acts_from_the_last_row(solver):
    model = diagram(
        EXACT | {"solver": solver, "max_step": 9},
        u=lw.Inport(),
        k=Gain(gain=1, inputs=["u"]),
        x=Integrator(inputs=["k"]),
        y=out("x"),
    )
    running = lw.Simulator(model).start(None, inputs={"u": 1})
    running.advance(1.5)
    assert (running.time, running.outputs["y"]) == (1.5, pytest.approx(1.5))
    running.set_parameters({"k.gain": 10})
    assert running.step(0.25)["y"] == pytest.approx(4)
    assert running.step(1, {"u": -1})["y"] == pytest.approx(-6)


@pytest.mark.parametrize("solver", ["radau", "lsoda"])
def test_a_very_stiff_state_is_right_between_steps_too(solver):
    result = run(
        {"stop": 3, "solver": solver, "max_step": 1, "record": 0.01},
        x=ODE(equations="1e8*(sin(3*t) - x)", initial=0),
        y=out("x"),
    )
    assert_allclose(result["y"], np.sin(3 * result.time), atol=1e-5, rtol=0)


@pytest.mark.parametrize("solver", VARIABLE)
def test_a_short_smooth_pulse_out_of_a_delay_is_not_stepped_over(solver):
    result = run(
        {"stop": 12, "solver": solver},
        pulse=ODE(
            equations="[x[1], 1e6*((t >= 1) - x[0]) - 2e3*x[1]]", initial=[0, 0], outputs="x[1]"
        ),
        late=Delay(delay=10, inputs=["pulse"]),
        area=Integrator(inputs=["late"]),
        y=out("area"),
    )
    assert result["y"][-1] == pytest.approx(1, abs=1e-4)
