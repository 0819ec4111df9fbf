import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import loopwright as lw
from building import EXACT, VARIABLE, out, run
from loopwright_blocks import (
    ODE,
    Constant,
    Expression,
    Gain,
    Integrator,
    Lookup1D,
    Relay,
    ResetIntegrator,
    Saturation,
    Sign,
    Sine,
    Sum,
)


@pytest.mark.parametrize(
    ("expression", "area"),
    [
        ("sign(sin(50*t))", (48 * math.pi - 150) / 50),
        ("sin(10*t) > 0.9999", 5 * 2 * math.acos(0.9999) / 10),
        ("abs(t^2 - 2)", 3 + 8 * math.sqrt(2) / 3),
        ("max(t, 1) + min(t^2, 4)", 5 + 8 / 3 + 4),
        ("floor(t^2)", sum(3 - math.sqrt(k) for k in range(1, 9))),
        ("ceil(-t^2)", -sum(3 - math.sqrt(k) for k in range(1, 9))),
        ("round(t^2)", sum(3 - math.sqrt(k - 0.5) for k in range(1, 10))),
        ("mod(t - 1, 0.7)", quad(lambda t: (t - 1) % 0.7, 0, 3, points=[0.3, 1, 1.7, 2.4])[0]),
        ("where(t^2 > 2, sqrt(t^2 - 2)*t, 0)", 7**1.5 / 3),
    ],
)
@pytest.mark.parametrize("solver", ["dopri5", "radau"])
def test_a_switch_inside_an_expression_is_located(solver, expression, area):
    result = run(
        EXACT | {"solver": solver},
        f=Expression(expression=expression),
        x=Integrator(inputs=["f"]),
        y=out("x"),
    )
    assert result["y"][-1] == pytest.approx(area, abs=1e-8)
    assert result.notes == ()


def test_a_switch_in_a_plugin_or_a_table_is_located():
    class Window(lw.Block):
        def output(self, u):
            return np.where((u > 0.2) & (u < 0.2001), 1e4, 0.0)

    result = run(
        EXACT | {"record": None},
        u=Expression(expression="t^2"),
        both=Sum(signs="++", inputs=["window", "table"]),
        window=Window(inputs=["u"]),
        table=Lookup1D(
            points=[0, 1, 1.01, 4], values=[0, 100, 0, 1], interpolation="hold", inputs=["u"]
        ),
        x=Integrator(inputs=["both"]),
        y=out("x"),
    )
    edges = np.sqrt([0.2, 0.2001, 1, 1.01])
    assert result["y"][-1] == pytest.approx(edges @ [-1e4, 1e4, -100, 100] + 1, abs=1e-9)
    assert np.abs(result.time[:, None] - edges).min(axis=0).max() < 1e-13


@pytest.mark.parametrize("solver", VARIABLE)
def test_an_ideal_sgn_reaches_its_surface_slides_and_leaves_when_it_is_overcome(solver):
    result = run(
        EXACT | {"solver": solver},
        push=Expression(expression="t/2"),
        sgn=Sign(inputs=["x"]),
        rate=Sum(signs="+-", inputs=["push", "sgn"]),
        x=Integrator(initial=0.75, inputs=["rate"]),
        y=out("x"),
        mean=out("sgn"),
    )
    t = result.time
    assert_allclose(
        result["y"],
        np.select([t < 1, t < 2], [0.75 - t + t**2 / 4, 0], (t - 2) ** 2 / 4),
        atol=1e-8,
    )
    sliding = (t > 1) & (t < 2)
    assert_allclose(result["mean"][sliding], t[sliding] / 2, atol=1e-8)
    assert [(note.block, "slides" in note.message) for note in result.notes] == [("sgn", True)]


def test_sliding_follows_the_surfaces_own_dynamics_through_a_saturation():
    result = run(
        EXACT | {"stop": 6, "record": None},
        s=Gain(gain=[[1, 1]], inputs=["x"]),
        sgn=Sign(inputs=["s"]),
        big=Gain(gain=-100, inputs=["sgn"]),
        u=Saturation(lower=-2, upper=3, inputs=["big"]),
        x=ODE(variables=["u"], equations="[x[1], u]", initial=[1, 0], inputs=["u"]),
        y=out("x[0]"),
    )
    t, reached = result.time, math.sqrt(2) - 1
    assert_allclose(
        result["y"],
        np.where(t < reached, 1 - t**2, (1 - reached**2) * np.exp(reached - t)),
        atol=1e-9,
    )
    assert len(t) < 300


def test_several_coupled_surfaces_slide_at_once():
    result = run(
        EXACT | {"record": None},
        r=Sine(amplitude=0.3, omega=[1, 2]),
        e=Sum(signs="+-", inputs=["r", "x"]),
        sgn=Sign(inputs=["e"]),
        u=Gain(gain=[[2, 0.5], [-0.5, 2]], inputs=["sgn"]),
        x=Integrator(initial=[1, -0.4], inputs=["u"]),
        y=out("e"),
    )
    assert np.abs(result["y"][result.time > 1]).max() < 1e-9
    assert len(result.time) < 400


def test_a_jump_throws_the_state_off_its_surface():
    result = run(EXACT, x=ODE(equations="sign((t >= 2) - x)", initial=0.5), y=out("x"))
    assert_allclose(result["y"], np.interp(result.time, [0, 0.5, 2, 3], [0.5, 0, 0, 1]), atol=1e-10)


def test_the_state_slides_along_a_staircases_edge():
    result = run(EXACT, x=ODE(equations="2.5 - floor(x)", initial=0.5), y=out("x"))
    corners = np.cumsum([0, 0.2, 1 / 1.5, 2])
    assert_allclose(result["y"], np.interp(result.time, corners, [0.5, 1, 2, 3]), atol=1e-10)


def test_two_switches_on_one_surface_still_finish():
    result = run(
        {"stop": 3, "record": 0.1},
        x=ODE(equations="0.5 - sign(x) - sign(2*x)", initial=1.5),
        y=out("x"),
    )
    assert_allclose(result["y"], np.maximum(1.5 - 1.5 * result.time, 0), atol=2e-4)
    assert result.notes[0].block == "x"


def test_a_fast_limit_cycle_is_not_taken_for_chatter():
    relay = Relay(on_above=1e-5, off_below=0, on=-1, off=1, inputs=["x"])
    result = run(
        {"stop": 0.2, "record": 0.0123456}, relay=relay, x=Integrator(inputs=["relay"]), y=out("x")
    )
    assert_allclose(result["y"], 1e-5 - np.abs(result.time % 2e-5 - 1e-5), atol=1e-11)
    assert ["aliases" in note.message for note in result.notes] == [True]


def height(t, e=0.8, g=9.81):
    """Of a ball that is dropped from 1 m."""
    speed = math.sqrt(2 * g)
    t += speed / g
    while t > 2 * speed / g and speed > 1e-12:
        t, speed = t - 2 * speed / g, e * speed
    return max(0, speed * t - g * t**2 / 2)


BALLS = {
    "ode": {
        "ball": ODE(
            equations="[x[1], -9.81]",
            initial=[1, 0],
            reset_when="x[0] <= 0 and x[1] < 0",
            reset_to="[0, -0.8*x[1]]",
        ),
        "x": Gain(gain=1, inputs=["ball[0]"]),
        "v": Gain(gain=1, inputs=["ball[1]"]),
    },
    "integrators": {
        "g": Constant(value=-9.81),
        "hit": Expression(variables=["x", "v"], expression="x <= 0 and v < 0", inputs=["x", "v"]),
        "rebound": Gain(gain=-0.8, inputs=["v"]),
        "v": ResetIntegrator(inputs=["g", "hit", "rebound"]),
        "x": Integrator(initial=1, lower=0, inputs=["v"]),
    },
}


@pytest.mark.parametrize("ball", BALLS)
@pytest.mark.parametrize("solver", ["dopri5", "radau"])
def test_a_ball_bounces_comes_to_rest_and_stays_on_the_floor(ball, solver):
    result = run(
        {"stop": 10, "solver": solver, "record": 0.01}, **BALLS[ball], y=out("x"), speed=out("v")
    )
    assert_allclose(result["y"], [height(t) for t in result.time], atol=1e-6)
    assert result["y"].min() >= (0 if ball == "integrators" else -1e-7)
    # An impact is found up to one short step late, and each bounce keeps 0.8 of what that adds.
    assert np.abs(result["speed"][result.time > 4.1]).max() <= 9.81 * 1e-4 / (1 - 0.8)
    assert "no end" in result.notes[0].message


def test_a_limit_is_met_and_left_at_the_right_moments():
    wave = Sine(amplitude=1, omega=1, phase="pi/2")
    result = run(EXACT | {"stop": 4}, u=wave, x=Integrator(upper=0.5, inputs=["u"]), y=out("x"))
    t = result.time
    assert_allclose(
        result["y"],
        np.where(t < math.pi / 2, np.minimum(np.sin(t), 0.5), np.sin(t) - 0.5),
        atol=1e-9,
    )


def test_a_reset_that_never_settles_is_an_error():
    with pytest.raises(lw.RunError, match=r"'x': its state is reset without end at t = 1 s"):
        run(EXACT, x=ODE(equations="1", initial=0, reset_when="t >= 1", reset_to="x + 1"))


@pytest.mark.parametrize("solver", VARIABLE)
def test_a_tank_runs_dry_without_the_root_of_a_negative_level(solver):
    result = run(
        {"stop": 5, "solver": solver, "record": 0.1},
        outflow=Expression(variables=["h"], expression="-sqrt(h)", inputs=["level"]),
        level=Integrator(initial=1, lower=0, inputs=["outflow"]),
        y=out("level"),
    )
    assert_allclose(result["y"], np.maximum(1 - result.time / 2, 0) ** 2, atol=1e-5)


@pytest.mark.parametrize("law", ["-x/abs(x)", "-(0.5*x)*2/abs(x)"])
def test_a_quotient_by_its_own_magnitude_slides_like_a_sign(law):
    result = run(EXACT, x=ODE(equations=f"0.5 + {law}", initial=1), y=out("x"))
    assert_allclose(result["y"], np.maximum(1 - result.time / 2, 0), atol=1e-12)


def test_a_gauge_that_jumps_within_a_step_is_passed():
    result = run(
        {"stop": 5, "record": 0.013},
        x=Expression(variables=["y"], expression="t - 1 + y/2", inputs=["relay"]),
        relay=Relay(on_above=0, off_below=-0.1, inputs=["x"]),
        y=out("relay"),
    )
    assert_allclose(result["y"], result.time > 1)
