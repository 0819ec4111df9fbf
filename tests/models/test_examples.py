import math

import control
import numpy as np
import pytest

import loopwright as lw


def simulate(name, **parameters):
    return lw.Simulator(lw.load(name)).run(parameters=parameters)


def test_the_motor_holds_its_angle_against_the_load_within_its_current_limit():
    result = simulate("dc_motor")
    assert [result["angle"][-1], result["current"][-1]] == pytest.approx([10, 0.1 / 0.05], abs=1e-3)
    assert np.abs(result["current"]).max() <= 5


def test_anti_windup_lessens_the_overshoot_and_is_idle_without_a_limit():
    guarded, wound_up = simulate("pid_dead_time")["output"].max(axis=0) - 1
    assert guarded < wound_up / 5
    result = simulate(
        "pid_dead_time", limit=1e3, **{f"{n}_pid.lower": -1e3 for n in ("guarded", "wound_up")}
    )
    s, late = control.tf("s"), result.time >= 1
    loop = (
        (2.5 + 0.45 / s + 2 * s / (0.2 * s + 1))
        * control.tf(*control.pade(1, 10))
        / (5 * s**2 + 6 * s + 1)
    )
    expected = control.step_response(control.feedback(loop), result.time[late] - 1).outputs
    np.testing.assert_allclose(
        result["output"][late][60:], np.outer(expected, [1, 1])[60:], atol=1e-3
    )


@pytest.mark.parametrize("restitution", [0, 0.3, 0.5, 0.7, 0.8, 0.85])
def test_the_ball_comes_to_rest_when_its_bounces_add_up(restitution):
    result = simulate("bouncing_ball", restitution=restitution)
    resting = result.time > math.sqrt(2 / 9.81) * (1 + restitution) / (1 - restitution)
    assert result["x"].min() >= 0
    tremor = (
        9.81 * 6e-5 / (1 - restitution)
    )  # All that impacts which are a short step late add up to.
    assert np.abs(result["v"][resting]).max() <= tremor * (1 + 1e-9)
    assert result["x"][resting].max() <= tremor**2 / (2 * 9.81)


def test_the_stiff_oscillator_has_dorodnitsyns_period():
    result = simulate("stiff_oscillator")
    crossings = result.time[np.flatnonzero(np.diff(np.sign(result["x"])))]
    expected = (3 - 2 * math.log(2)) * 1000 + 3 * 2.33811 / 1000 ** (1 / 3)
    assert crossings[2] - crossings[0] == pytest.approx(expected, abs=0.02)


def test_the_inverse_helps_the_pid_and_afsmc_does_best():
    pid, inverse, afsmc = np.sqrt(np.mean(simulate("servo_rivals")["error"] ** 2, axis=0))
    assert pid > inverse > afsmc == pytest.approx(1.188e-3, rel=1e-3)
