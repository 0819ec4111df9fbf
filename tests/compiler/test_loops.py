import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import lambertw

import loopwright as lw
from building import EXACT, FIXED, VARIABLE, diagram, out, run
from loopwright_blocks import Clock, Constant, Expression, Gain, Integrator, Saturation, Sum


def fixed_point(expression, *others):
    return Expression(variables=["y", *others], expression=expression, inputs=["f", *others])


@pytest.mark.parametrize(
    ("expression", "solution"),
    [
        ("t - 50*y", lambda t: t / 51),
        ("(1 + t)*exp(-y)", lambda t: lambertw(1 + t).real),
        ("y - y^2 + 2 + t", lambda t: math.sqrt(2 + t)),
        ("y - log(y) + t", math.exp),
        ("y - atan(y - 30 - t)", lambda t: 30 + t),
        ("y - y^3", lambda t: 0),
        ("t - sqrt(y)", lambda t: (math.sqrt(0.25 + t) - 0.5) ** 2),
        ("2 + t - sqrt(y + 1e-200)", lambda t: (math.sqrt(2.25 + t) - 0.5) ** 2),
        ("sqrt(abs(t - y))*sign(t - y)", lambda t: math.sqrt(0.25 + t) - 0.5),
    ],
)
def test_a_loop_is_solved_at_every_instant(expression, solution):
    result = run(f=fixed_point(expression), y=out("f"))
    assert_allclose(
        result["y"],
        [solution(t) for t in result.time],
        rtol=1e-12,
        atol=1e-7 * (expression == "y - y^3"),
    )


def test_a_vector_loop_with_a_saturation_is_solved():
    matrix = np.array([[0, 2, 0], [-3, 0, 1], [1, 1, 5]])
    result = run(
        b=Expression(expression="[1, t, -2]"),
        e=Sum(signs="+-", inputs=["b", "limit"]),
        k=Gain(gain=matrix, inputs=["e"]),
        limit=Saturation(lower=-100, upper=100, inputs=["k"]),
        y=out("e"),
    )
    expected = [np.linalg.solve(np.eye(3) + matrix, [1, t, -2]) for t in result.time]
    assert_allclose(result["y"], expected, atol=1e-13)


@pytest.mark.parametrize("solver", VARIABLE)
def test_a_loop_inside_a_differential_equation(solver):
    result = run(
        EXACT | {"solver": solver},
        f=fixed_point("-x - y^3", "x"),
        x=Integrator(initial=2, inputs=["f"]),
        y=out("f"),
    )
    expected = [
        brentq(lambda y, t=t: math.log(y) + 1.5 * (y * y - 1) + t, 1e-9, 2, xtol=1e-14)
        for t in result.time
    ]
    assert_allclose(-result["y"], expected, atol=1e-7)


def test_a_sampled_loop_is_solved_at_its_ticks():
    result = run(
        FIXED | {"record": 0.25},
        t=Clock(),
        e=Sum(signs="+-", inputs=["t", "k"]),
        k=Gain(gain=3, period=0.5, inputs=["e"]),
        y=lw.Scope(inputs=["k", "e"]),
    )
    held = np.array([0, 0, 0.375, 0.375, 0.75])
    assert_allclose(result["y"], np.column_stack([held, result.time - held]), atol=1e-15)


def test_a_loop_with_no_solution_fails_with_its_blocks_and_the_time():
    with pytest.raises(lw.RunError) as raised:
        run(
            f=Sum(signs="++", inputs=["t", "square"]),
            square=fixed_point("y^2"),
            t=Clock(),
            y=out("f"),
        )
    assert "no solution was found for the algebraic loop f → square → f at t = 0.2" in str(
        raised.value
    )
    assert len(raised.value.result.time) >= 25


@pytest.mark.parametrize("expression", ["y + exp(-y)", "y + 1/(1 + y^2)", "-1 - sqrt(y)"])
def test_an_asymptote_or_an_infinite_slope_is_not_taken_for_a_solution(expression):
    with pytest.raises(lw.RunError, match="no solution was found"):
        run(f=fixed_point(expression), y=out("f"))


def test_a_loop_with_endless_solutions_is_not_answered():
    with pytest.raises(lw.RunError, match="algebraic loop"):
        run(zero=Constant(value=0), f=Sum(signs="++", inputs=["zero", "f"]), y=out("f"))


def test_a_fault_that_feeds_a_loop_is_not_blamed_on_the_loop():
    with pytest.raises(lw.RunError) as raised:
        lw.Simulator(
            diagram(
                u=Expression(expression="sqrt(0.5 - t)"), f=fixed_point("u - y", "u"), y=out("f")
            )
        ).run()
    assert raised.value.problems[0].block == "u"


def test_a_small_unknown_is_solved_as_closely_as_a_large_one():
    def of_both(expression):
        return Expression(variables=["p", "q"], expression=expression, inputs=["p", "q"])

    result = run(
        p=of_both("1e9 + p/2 + q"),
        q=of_both("q - 1e6*(q + 1e-7)^2 + 1e-6*(1 + t)*p/2e9"),
        y=out("q"),
    )
    assert_allclose(np.abs(result["y"] + 1e-7), 1e-6 * np.sqrt(1 + result.time), rtol=1e-12)


@pytest.mark.parametrize(
    "matrix",
    [
        [[0, 1], [1, 0]],
        [[0, -1], [-1, 0]],
        [[0, 0, 2], [-3, 0, 1], [1, 4, 0]],
        [[1, 1, 1], [1, 1, 2], [1, 3, 1]],
    ],
    ids=["swapped", "negative", "no diagonal", "zero after one elimination"],
)
def test_a_loop_whose_equations_need_reordering_is_solved(matrix):
    right = [1, 2, 5][: len(matrix)]
    result = run(
        b=Constant(value=right),
        product=Gain(gain=matrix, inputs=["f"]),
        f=Sum(signs="+-+", inputs=["f", "product", "b"]),
        y=out("f"),
    )
    assert_allclose(result["y"][0], np.linalg.solve(matrix, right), atol=1e-13)


@pytest.mark.parametrize("side", [1, -1])
def test_a_loop_that_is_undefined_at_0_is_searched_on_either_side(side):
    result = run(f=fixed_point(f"y - log({side}*y - 5) + t"), y=out("f"))
    assert_allclose(result["y"], side * (5 + np.exp(result.time)), rtol=1e-12)
