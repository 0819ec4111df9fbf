import math

import numpy as np
import pytest

import loopwright as lw
from building import EXACT, diagram, out, run
from loopwright.design.metrics import Gauge, Metric
from loopwright_blocks import Constant, Expression, Mux, Sine, Step, TransferFunction

FINE = {"stop": 10, "solver": "rk4", "step": 0.001}


def signal(expression, simulation=FINE):
    return run(simulation, f=Expression(expression=expression), y=out("f"))


@pytest.mark.parametrize(
    ("expression", "metric", "expected"),
    [
        ("3*sin(2*pi*t)", "rms:y", 3 * math.sqrt(5000 / 10001)),
        ("t - 7", "max:y", 7),
        ("t - 7", "max:y@5:10", 3),
        ("t - 7", "iae:y", (49 + 9) / 2),
        ("t - 7", "final:y@:2", -5),
        ("exp(-t)", "itae:y", 1 - 11 * math.exp(-10)),
        ("-2", "itae:y@4:7", 9),
        ("sin(2*pi*t)", "tv:y", 40),
        ("sin(2*pi*t)", "total_variation:y@9:", 4),
        ("1 - exp(-3*t)", "settling:y", math.log(50) / 3),
        ("1 - exp(-3*t)", "settling5:y", math.log(20) / 3),
        ("5*exp(-3*max(t - 2, 0))", "settling:y@2:10", math.log(50) / 3),
        ("1 - exp(-3*t)", "overshoot:y", 0),
    ],
)
def test_a_metric_has_its_closed_form(expression, metric, expected):
    assert lw.measure(signal(expression), metric)[metric] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("height", [2, -0.5])
def test_overshoot_is_that_of_a_second_order_system(height):
    result = run(
        FINE,
        step=Step(time=0, after=height),
        plant=TransferFunction(num=[100], den=[1, 6, 100], inputs=["step"]),
        y=out("plant"),
    )
    expected = 100 * math.exp(-math.pi * 0.3 / math.sqrt(1 - 0.09))
    assert lw.measure(result, "overshoot:y")["overshoot:y"] == pytest.approx(expected, rel=1e-5)


def test_uneven_rows_are_weighted_by_time():
    result = run(
        {**EXACT, "stop": 10, "record": None},
        one=Constant(value=1),
        fast=TransferFunction(num=[1], den=[0.05, 1], inputs=["one"]),
        y=out("fast"),
    )
    assert np.ptp(np.diff(result.time)) > 0.01
    expected = math.sqrt((10 - 2 * 0.05 + 0.05 / 2) / 10)
    assert lw.measure(result, "rms:y")["rms:y"] == pytest.approx(expected, rel=1e-4)


def vectors():
    wave, level = Sine(amplitude="a", omega=math.pi), Constant(value=-4)
    both = Mux(inputs=["wave", "level"])
    return diagram(None, {"a": 1}, wave=wave, level=level, both=both, y=out("both"))


def test_a_diagram_is_run_and_any_wire_can_be_measured():
    found = lw.measure(vectors(), ["max:wave", "final:y[1]"], parameters={"a": 3})
    assert dict(found) == {"max:wave": 3, "final:y[1]": -4}


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        ("rsm:wave", "did you mean 'rms'"),
        ("rms", "KIND:SIGNAL"),
        ("rms:nothing", "no signal 'nothing'"),
        ("rms:y", r"choose one, as y\[0\]"),
        ("rms:wave@0:5", "past the run's end"),
        ("rms:wave@1:0.5", "ends before it begins"),
        ("rms:wave@soon", "FROM:TO"),
        ("rms:wave@0.501:0.502", "no row lies in the window"),
    ],
)
def test_a_bad_metric_is_refused(metric, message):
    with pytest.raises(lw.ModelError, match=message):
        lw.measure(vectors(), metric)


@pytest.mark.parametrize(
    ("expression", "metric", "expected"),
    [
        ("t", "iae:y@1.3:4.6", (4.6**2 - 1.3**2) / 2),
        ("t", "final:y@:4.6", 4.6),
        ("10 - t", "max:y@1.3:", 8.7),
        ("-t", "tv:y@1.3:4.6", 3.3),
        ("2", "itae:y@1.3:4.6", 3.3**2),
        ("1 + 9*(t >= 5)", "max:y@0:4.99", 1),
    ],
)
def test_a_window_reaches_its_edges_between_rows(expression, metric, expected):
    result = signal(expression, {"stop": 10, "record": 1})
    assert lw.measure(result, metric)[metric] == pytest.approx(expected, rel=1e-12)


def test_the_edges_of_a_window_do_not_depend_on_how_the_rows_arrive():
    time = np.arange(10.0)
    for length in (1, 2, 3, 10):
        gauge = Gauge(Metric.parse("iae:y@1.3:4.6"), 4.6)
        for k in range(0, 10, length):
            gauge.add(time[k : k + length], time[np.newaxis, k : k + length])
        assert gauge.read(list) == pytest.approx([(4.6**2 - 1.3**2) / 2], rel=1e-12)
