import math

import numpy as np
import pytest

import loopwright as lw
from building import FIXED, diagram, out, run
from loopwright_blocks import (
    Clock,
    Constant,
    Expression,
    Gain,
    Integrator,
    Ramp,
    Sine,
    Step,
    UnitDelay,
    ZeroOrderHold,
)


@pytest.mark.parametrize(("solver", "order"), [("euler", 1), ("heun", 2), ("rk4", 4)])
def test_each_fixed_step_solver_converges_at_its_order(solver, order):
    def error(step):
        result = run(
            {"stop": 2, "solver": solver, "step": step},
            f=Expression(variables=["x"], expression="x*cos(t)", inputs=["x"]),
            x=Integrator(initial=1, inputs=["f"]),
            y=out("x"),
        )
        return abs(result["y"][-1] - math.exp(math.sin(2)))

    assert math.log2(error(0.02) / error(0.01)) == pytest.approx(order, abs=0.1)


def test_clocks_do_not_drift():
    result = run({"stop": 100_000, "record": 10_000}, t=Clock(period="1/30"), y=out("t"))
    assert list(result["y"]) == list(result.time) == list(range(0, 100_001, 10_000))


def test_ticks_of_irrational_periods_still_coincide():
    result = run(
        {"stop": "100*pi", "record": "pi/7"},
        fast=Clock(period="pi/77"),
        slow=ZeroOrderHold(period="pi/7", inputs=["fast"]),
        y=out("slow"),
    )
    np.testing.assert_allclose(result["y"], np.arange(701) * math.pi / 7, rtol=1e-14)


def test_no_rate_adds_a_delay_to_another():
    periods = [0.1, 0.2, 0.1, 0.05, 0.2]
    chain = {f"h{k + 1}": ZeroOrderHold(period=p, inputs=[f"h{k}"]) for k, p in enumerate(periods)}
    result = run(
        {"stop": 1, "record": 0.2}, **dict(reversed(chain.items())), h0=Clock(), y=out("h5")
    )
    assert list(result["y"]) == list(result.time)


def test_a_block_holds_its_initial_value_before_its_first_tick():
    late = {"period": 0.25, "offset": 0.5, "inputs": ["t"]}
    result = run(
        {"stop": 0.75, "record": 0.25},
        t=Clock(),
        hold=ZeroOrderHold(initial=7, **late),
        delay=UnitDelay(initial=8, **late),
        gain=Gain(gain=2, **late),
        y=lw.Scope(inputs=["hold", "delay", "gain"]),
    )
    assert result["y"].tolist() == [[7, 8, 0], [7, 8, 0], [0.5, 8, 1], [0.75, 0.5, 1.5]]


@pytest.mark.parametrize("solver", ["euler", "heun", "rk3", "rk4", "rk5"])
@pytest.mark.parametrize(
    "source",
    [
        Step(time=0.337),
        Expression(expression="t > 0.337"),
        Expression(expression="1 - (t <= 0.337) + (t == 0.5)"),
        Expression(expression="where(0.337 > t, 0, 1)"),
    ],
)
def test_a_step_ends_at_a_jump_and_sees_only_the_old_value(solver, source):
    result = run(FIXED | {"solver": solver}, u=source, x=Integrator(inputs=["u"]), y=out("x"))
    assert 0.337 in result.time
    np.testing.assert_allclose(result["y"], np.maximum(result.time - 0.337, 0), atol=1e-14)


def test_a_step_ends_at_a_ramps_corner():
    result = run(u=Ramp(slope=2, start=0.125), x=Integrator(inputs=["u"]), y=out("x"))
    assert result["y"][-1] == pytest.approx(0.875**2, abs=1e-14)


def test_a_jump_at_a_tick_is_seen_by_that_tick():
    result = run(u=Step(time="3*0.1"), h=ZeroOrderHold(period=0.1, inputs=["u"]), y=out("h"))
    assert result.time[np.argmax(result["y"])] == 0.3


def test_record_never_changes_the_result():
    blocks = {
        "u": Sine(amplitude=1, omega=5, period="1/60"),
        "x": Integrator(inputs=["u"]),
        "y": out("x"),
    }
    every, some = run(**blocks), run(FIXED | {"record": 0.2}, **blocks)
    assert list(some["y"]) == list(every["y"][np.isin(every.time, some.time)])


def test_a_stop_between_steps_is_reached_exactly():
    blocks = {"one": Constant(value=1), "x": Integrator(inputs=["one"]), "y": out("x")}
    assert run(FIXED | {"stop": 0.025}, **blocks)["y"] == pytest.approx([0, 0.01, 0.02, 0.025])
    assert list(run(FIXED | {"stop": 0.025, "record": 0.02}, **blocks).time) == [0, 0.02]
    assert list(run(FIXED | {"stop": 0}, **blocks).time) == [0]


def test_a_diagram_with_no_state_or_step_still_shows_its_curves():
    result = run({"stop": 2}, u=Sine(amplitude=1, omega=1), y=out("u"))
    np.testing.assert_allclose(result["y"], np.sin(np.linspace(0, 2, 1001)), atol=1e-15)


def test_a_period_too_short_to_tell_apart_is_refused():
    with pytest.raises(lw.ModelError, match="too short"):
        lw.Simulator(diagram(t=Clock(period=1e-30), y=out("t"))).start(None)


@pytest.mark.parametrize("period", ["0.1", "2*pi/100"])
def test_a_jump_that_is_worked_out_in_floats_still_falls_on_its_tick(period):
    ticks = np.arange(1, 60)
    result = run(
        {"stop": "60*T"},
        {"T": period, "k": ticks},
        sampled=Expression(expression="t >= k*T", period="T"),
        flowing=Expression(expression="t - k*T >= 0"),
        a=out("sampled"),
        b=out("flowing"),
    )
    for name in "ab":
        first = result.time[np.argmax(result[name], axis=0)]
        np.testing.assert_allclose(first, ticks * (0.1 if period == "0.1" else math.pi / 50))


def test_steps_of_rounded_lengths_do_not_move_a_tick():
    for k in range(1, 20):
        model = diagram(
            u=Step(time=f"{k}/10"),
            h=ZeroOrderHold(period=0.1, inputs=["u"]),
            x=Integrator(inputs=["h"]),
            y=out("x"),
        )
        running = lw.Simulator(model).start()
        for duration in np.diff(np.linspace(0, 2, 21)):
            outputs = running.step(duration)
        assert outputs["y"] == pytest.approx(2 - k / 10)


def test_record_does_not_decide_whether_a_run_fails():
    with pytest.raises(lw.RunError, match=r"t = 0\.5 s"):
        run(FIXED | {"record": 0.2}, f=Expression(expression="1/(t - 0.5)"), y=out("f"))
