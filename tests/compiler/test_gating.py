import numpy as np
import pytest
from numpy.testing import assert_allclose

import loopwright as lw
from building import EXACT, FIXED, diagram, out, refusal, run
from loopwright_blocks import (
    Clock,
    Constant,
    Delay,
    DiscreteIntegrator,
    Expression,
    Integrator,
    Pulse,
    RateLimiter,
    SampleDelay,
    Sine,
    Sum,
    TransferFunction,
    UnitDelay,
)

BOTH = pytest.mark.parametrize(
    "settings", [EXACT, FIXED | {"stop": 3, "record": 0.05}], ids=["variable", "fixed"]
)
ON_AND_OFF = Pulse(amplitude=1, cycle=2, width=1, start=0.5)


def gated(gate, inputs, **blocks):
    return lw.Subsystem(blocks={"gate": gate, "u": lw.Inport(), **blocks}, inputs=inputs)


@BOTH
@pytest.mark.parametrize(
    ("options", "times", "values"),
    [
        ({}, [0.5, 1.5, 2.5, 3], [0, 1, 1, 1.5]),
        ({"states": "reset"}, [0.5, 1.5, 2.49, 2.5, 3], [0, 1, 1, 0, 0.5]),
        ({"outputs": "reset"}, [0.5, 1.49, 1.5, 2.49, 2.5, 3], [0, 0.99, 0, 0, 1, 1.5]),
    ],
)
def test_an_enabled_subsystem_holds_or_resets_while_it_is_off(settings, options, times, values):
    box = gated(lw.Enable(**options), ["on", "one"], x=Integrator(inputs=["u"]), y=out("x"))
    result = run(settings, on=ON_AND_OFF, one=Constant(value=1), box=box, y=out("box"))
    assert_allclose(result["y"], np.interp(result.time, times, values), atol=1e-12)


def test_what_is_disabled_cannot_fail_and_its_output_starts_at_initial():
    root = Expression(variables=["u"], expression="sqrt(u)", inputs=["u"])
    box = gated(lw.Enable(), ["u", "u"], root=root, y=lw.Outport(initial=7, inputs=["root"]))
    result = run(EXACT, u=Expression(expression="t^2 - 1.1"), box=box, y=out("box"))
    u = result.time**2 - 1.1
    assert_allclose(result["y"], np.where(u > 0, np.sqrt(np.abs(u)), 7))


def test_discrete_blocks_skip_the_ticks_at_which_they_are_disabled():
    inner = {
        "n": DiscreteIntegrator(inputs=["u"]),
        "late": SampleDelay(samples=1, inputs=["n"]),
        "y": out("late"),
    }
    box = gated(lw.Enable(), ["on", "two"], **inner).replace(period=0.5)
    result = run(
        {"stop": 3.5, "record": 0.5}, on=ON_AND_OFF, two=Constant(value=2), box=box, y=out("box")
    )
    assert list(result["y"]) == [0, 0, 0, 0, 0, 1, 2, 2]


@BOTH
@pytest.mark.parametrize(
    ("edge", "moments"), [("rising", [0.5, 2.5]), ("falling", [1.5]), ("either", [0.5, 1.5, 2.5])]
)
def test_a_triggered_subsystem_runs_once_an_edge_on_that_instants_inputs(settings, edge, moments):
    box = gated(
        lw.Trigger(edge=edge),
        ["on", "t"],
        total=Sum(signs="++", inputs=["u", "before"]),
        before=UnitDelay(inputs=["total"]),
        y=out("total"),
    )
    result = run(settings, on=ON_AND_OFF, t=Clock(period=0.25), box=box, y=out("box"))
    assert_allclose(result["y"], (result.time[:, None] >= moments) @ np.array(moments))


def test_a_trigger_on_a_smooth_signal_fires_at_its_crossing():
    box = gated(lw.Trigger(edge="falling"), ["wave", "t"], y=out("u"))
    result = run(EXACT, wave=Sine(amplitude=1, omega=4), t=Clock(), box=box, y=out("box"))
    assert_allclose(np.unique(result["y"]), [0, np.pi / 4, 3 * np.pi / 4], atol=1e-13)


def test_a_continuous_block_cannot_be_triggered():
    box = gated(lw.Trigger(), ["t", "t"], x=Integrator(inputs=["u"]))
    assert refusal(diagram(t=Clock(), box=box)).block == "box/x"


@pytest.mark.parametrize("period", [None, 0.05])
@pytest.mark.parametrize(("states", "resumed"), [("hold", 1), ("reset", 0)])
def test_a_rate_limiter_gains_nothing_from_the_time_it_was_off(states, resumed, period):
    slew = RateLimiter(rising=1, falling=1, inputs=["u"], period=period)
    box = gated(lw.Enable(states=states), ["on", "far"], slew=slew, y=out("slew"))
    result = run(EXACT, on=ON_AND_OFF, far=Constant(value=10), box=box, y=out("box"))
    assert_allclose(result["y"][[10, 20, 50, 60]], [0, 0.5, resumed, resumed + 0.5], atol=1e-12)


@BOTH
@pytest.mark.parametrize(
    "late", [Delay(delay=0.25, initial=7), SampleDelay(samples=5, initial=7, period=0.05)]
)
def test_a_reset_empties_a_delay(settings, late):
    inner = {"late": late.replace(inputs=["u"]), "y": out("late")}
    box = gated(lw.Enable(states="reset", outputs="reset"), ["on", "t"], **inner)
    result = run(settings, on=ON_AND_OFF, t=Clock(), box=box, y=out("box"))
    rows_on = (np.arange(61) - 10) % 40
    expected = np.select([rows_on < 5, rows_on < 20], [7, result.time - 0.25])
    assert_allclose(result["y"], expected, atol=1e-12)


@pytest.mark.parametrize("solver", ["lsoda", "bdf"])
def test_a_held_output_costs_a_multistep_solver_no_accuracy(solver):
    lag = TransferFunction(num=[1], den=[1, 1], inputs=["u"])
    box = gated(lw.Enable(), ["one", "one"], lag=lag, y=out("lag"))
    result = run({"stop": 2, "solver": solver}, one=Constant(value=1), box=box, y=out("box"))
    assert_allclose(result["y"], 1 - np.exp(-result.time), atol=3e-6, rtol=0)
    assert len(result.time) < 300


@pytest.mark.parametrize(
    ("block", "words"),
    [(UnitDelay(period=0.1), "cannot differ"), (DiscreteIntegrator(), "needs a period")],
)
def test_a_triggered_block_has_no_clock_of_its_own(block, words):
    box = gated(lw.Trigger(), ["t", "t"], x=block.replace(inputs=["u"]))
    problem = refusal(diagram(t=Clock(), box=box))
    assert problem.block == "box/x"
    assert words in problem.message


def test_a_triggered_subsystem_with_a_period_sees_an_edge_at_the_next_tick():
    box = gated(lw.Trigger(), ["on", "t"], late=UnitDelay(inputs=["u"]), y=out("late"))
    result = run(EXACT, on=ON_AND_OFF, t=Clock(), box=box.replace(period=0.2), y=out("box"))
    assert_allclose(result["y"], np.where(result.time < 2.59, 0, 0.6))
