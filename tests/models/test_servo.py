import numpy as np
import pytest

import loopwright as lw
from loopwright_blocks import Constant, error_bounds
from servo_reference import RMS_MM, assert_like_reference


@pytest.fixture(scope="module")
def servos():
    return {
        case: lw.Simulator(lw.load(f"servo_{case}"), probes=["controller.error"])
        for case in ("known", "uncertain")
    }


def run_servo(servos, case, control, **parameters):
    return servos[case].run(parameters={"adaptation_rate": 4 * (control == "afsmc"), **parameters})


def assert_slides(result, phi, eta):
    """Outside the boundary layer, |s| falls at eta or faster."""
    size = np.abs(result["s"])
    outside = size[:-1] > phi
    assert outside.sum() > 10
    assert (np.diff(size) / np.diff(result.time))[outside].max() <= -eta


@pytest.mark.parametrize(("case", "control"), RMS_MM)
def test_a_run_matches_the_reference_traces(servos, case, control):
    result = run_servo(servos, case, control)
    assert list(result.time[::100]) == [k / 4 for k in range(481)]
    assert_like_reference(result, case, control)


@pytest.mark.parametrize(("case", "control"), RMS_MM)
def test_the_errors_keep_within_the_promised_bounds(servos, case, control):
    result = run_servo(servos, case, control)
    assert np.abs(result["s"]).max() <= 1
    assert np.all(np.abs(result["controller.error"]) <= [1 / 64, 2 / 8, 6])


def test_the_bounds_follow_their_recurrence():
    assert error_bounds(4, 2, 3) == [3 / 8, 2 * 3 / 4, 6 * 3 / 2, 26 * 3]


@pytest.mark.parametrize(("case", "control"), RMS_MM)
@pytest.mark.parametrize("start", [-0.1, 0.1])
def test_the_sliding_condition_holds_from_outside_the_layer(servos, case, control, start):
    result = run_servo(servos, case, control, **{"plant.initial": [start, 0, 0]})
    assert_slides(result, phi=1, eta=0.1)
    assert np.abs(result["error"][result.time > 5]).max() <= 1 / 64


def test_the_estimate_reaches_the_dead_zones_edges(servos):
    result = run_servo(servos, "known", "afsmc")
    assert np.interp([31.4, 62.8], result.time, result["d_hat"]) == pytest.approx(
        [-1.1, 0.9], abs=1e-3
    )


def test_the_same_controller_keeps_its_promises_on_a_pendulum():
    simulator = lw.Simulator(lw.load("pendulum"), probes=["controller.error"])
    adaptive, plain = simulator.run(), simulator.run(parameters={"adaptation_rate": 0})
    late = adaptive.time > 5
    for result in (adaptive, plain):
        assert_slides(result, phi=0.25, eta=0.1)
        assert np.all(np.abs(result["controller.error"][late]) <= [0.25 / 5, 2 * 0.25])
    assert np.std(adaptive["error"][late]) < np.std(plain["error"][late]) / 3


def test_the_controller_takes_a_first_order_plant_and_a_set_point():
    model = lw.load("pendulum")
    model.blocks["desired"] = Constant(value=1)
    model.change("model", expression="0")
    model.change("pendulum", expression="4*torque")
    model.change("motion", initial=0)
    result = lw.Simulator(model).run()
    assert_slides(result, phi=0.25, eta=0.1)
    assert np.abs(result["error"][result.time > 0.75 / 0.1]).max() <= 0.25


def test_only_sgn_chatters():
    result = lw.Simulator(lw.load("chattering")).run()
    late = result.time > 3
    sgn, sat, tanh = np.abs(np.diff(result["u"][late], axis=0)).sum(axis=0)
    assert sgn > 100 * max(sat, tanh)
    assert np.abs(result["x"][late]).max() <= 0.1 / 2
