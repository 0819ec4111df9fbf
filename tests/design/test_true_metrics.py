"""Metrics describe the signal, and a recording says what it fails to show."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import loopwright as lw
import loopwright_blocks as blocks
from building import diagram, out, run
from loopwright.command.main import main

PULSES = {"u": blocks.Pulse(amplitude="a", cycle=0.1, width=0.025), "y": out("u")}
LAG = {"lag": blocks.TransferFunction(num=[1], den=[1, 1], inputs=["u"]), "z": out("lag")}
MAINS = {"u": blocks.Sine(amplitude="a", omega="100*pi"), "y": out("u")}
ERROR = {
    "r": blocks.Step(time=1, after="a"),
    "u": blocks.Sum(signs="+-", inputs=["r", "x"]),
    "x": blocks.Integrator(inputs=["u"]),
    "y": out("u"),
}
RINGING = {
    "r": blocks.Constant(value="a"),
    "u": blocks.TransferFunction(num=[100], den=[1, 4, 100], inputs=["r"]),
    "y": out("u"),
}
HELD = {"t": blocks.Clock(period=1), "u": blocks.Gain(gain="a", inputs=["t"]), "y": out("u")}
TRIANGLE = {
    "wave": blocks.RepeatingSequence(times=[0, 0.01, 0.02], values=[-1, 1, -1]),
    "u": blocks.Gain(gain="a", inputs=["wave"]),
    "y": out("u"),
}
OF_PULSES = {"iae:y": 2.5, "rms:y": 0.5, "tv:y@0.05:9.95": 198}
OF_MAINS = {"rms:y": math.sqrt(0.5), "max:y": 1, "iae:y": 20 / math.pi, "tv:y": 2000}


@pytest.mark.parametrize(
    ("parts", "settings", "expected"),
    [
        (PULSES, {}, OF_PULSES),
        (PULSES | LAG, {}, OF_PULSES),
        (PULSES | LAG, {"record": 0.1, "solver": "radau"}, OF_PULSES),
        (PULSES | LAG, {"solver": "rk4", "step": 0.01}, OF_PULSES),
        (MAINS, {}, OF_MAINS),
        (MAINS | LAG, {"record": 0.01}, OF_MAINS),
        (MAINS | LAG, {"solver": "rk4", "step": 1e-4, "record": 0.01}, OF_MAINS),
        (
            ERROR,
            {"stop": 100},
            {"iae:y": 1, "itae:y": 2, "itae:y@1:": 1, "settling:y@1:": math.log(50)},
        ),
        (RINGING, {"record": 1}, {"overshoot:y": 100 * math.exp(-0.2 * math.pi / math.sqrt(0.96))}),
        (HELD, {}, {"iae:y": 45, "rms:y": math.sqrt(28.5)}),
        (TRIANGLE, {}, {"rms:y": math.sqrt(1 / 3), "iae:y": 5, "itae:y": 25}),
        ({"u": blocks.Expression(expression="a*mod(t, 1)"), "y": out("u")}, {}, {"iae:y": 5}),
        (
            {"u": blocks.ODE(equations="100*(a*(t > 9.5) - x)", initial=0), "y": out("u")},
            {},
            {"settling:y": 9.5 + math.log(50) / 100},
        ),
        (HELD | LAG, {}, {"iae:y": 45, "iae:u@2:4": 5}),
    ],
)
def test_measure_and_sweep_give_the_signals_figures(parts, settings, expected):
    model, metrics = diagram({"stop": 10} | settings, {"a": 1}, **parts), list(expected)
    assert_allclose(list(lw.measure(model, metrics).values()), list(expected.values()), rtol=2e-4)
    swept = lw.sweep(model, {"a": [1, 1, 1, 1]}, metrics, jobs=1).table[:, 1:]
    assert_allclose(swept, [list(expected.values())] * 4, rtol=2e-4)
    of_result = lw.measure(lw.Simulator(model).run(), metrics[0])
    assert of_result[metrics[0]] == pytest.approx(expected[metrics[0]], rel=2e-4)


def test_a_result_is_measured_with_its_own_inputs_and_parameters_and_keeps_its_rows():
    model = diagram(
        {"stop": 1, "record": 1},
        {"k": 1},
        u=lw.Inport(),
        x=blocks.ODE(variables=["u"], equations="k*u*t", initial=0, inputs=["u"]),
        y=out("x"),
    )
    result = lw.Simulator(model).run(3, {"k": 2}, inputs={"u": 5})
    found = lw.measure(result, "iae:y")
    assert found["iae:y"] == pytest.approx(45, rel=2e-4)
    assert found.result is result
    assert_array_equal(pickle.loads(pickle.dumps(found)).result.table, result.table)
    model = diagram({"stop": 10, "record": 1}, {"a": 1}, **ERROR)
    assert_allclose(lw.measure(model, "max:y").result.time, np.arange(11), rtol=1e-14)


@pytest.mark.parametrize(
    ("den", "settings"),
    [([1, -1], {}), ([1, -1], {"solver": "rk4", "step": 0.01}), ([1, 0], {}), ([1, 0, 9], {})],
)
def test_a_signal_with_no_final_value_has_no_overshoot_or_settling_time(
    den, settings, tmp_path, capsys
):
    plant = blocks.TransferFunction(num=[1], den=den, inputs=["r"])
    model, metrics = (
        diagram({"stop": 10} | settings, {"a": 1}, **RINGING | {"u": plant}),
        ["overshoot:y", "settling:y"],
    )
    swept = lw.sweep(model, {"a": [1, 2, 3]}, metrics, jobs=1)
    assert np.isnan([*lw.measure(model, metrics).values(), *swept.table[:, 1:].ravel()]).all()
    assert not swept.failures
    lw.save(model, tmp_path / "model.toml")
    assert main(["measure", str(tmp_path / "model.toml"), "--metric", *metrics]) == 0
    assert "has not settled" in capsys.readouterr().err


def test_tuning_keeps_away_from_what_diverges():
    plant = blocks.TransferFunction(num=[1], den=[1, "c", 1], inputs=["r"])
    model = diagram({"stop": 40}, {"a": 1, "c": -0.5}, **RINGING | {"u": plant})
    best = lw.tune(model, {"c": (-1, 1)}, "overshoot:y", generations=8, jobs=1).parameters["c"]
    assert best == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("parts", "settings", "aliased"),
    [
        (MAINS, {}, True),
        (MAINS, {"record": 0.0203}, True),
        (MAINS, {"record": 0.002}, False),
        (MAINS | LAG, {"record": 0.01}, True),
        (MAINS | LAG, {"solver": "rk4", "step": 1e-3, "record": 0.02}, True),
        (PULSES | LAG, {"record": 0.1}, True),
        (PULSES | LAG, {}, False),
        (RINGING, {"record": 0.05}, False),
    ],
)
def test_a_recording_that_aliases_says_so(parts, settings, aliased):
    notes = run({"stop": 10} | settings, {"a": 1}, **parts).notes
    about_y = [note.key for note in notes if "'y' moves faster" in note.message]
    assert about_y == ["simulation.record"] * aliased


@pytest.mark.parametrize(
    "parts",
    [
        PULSES,
        PULSES | LAG,
        HELD | LAG,
        {"u": blocks.Expression(expression="t^2 > 2"), "y": out("u")} | LAG,
    ],
)
def test_a_default_recording_has_a_row_on_each_side_of_a_jump(parts):
    result = run({"stop": 10}, {"a": 1}, **parts)
    gaps, jumps = np.diff(result.time), np.diff(result["y"]) != 0
    assert jumps.any()
    assert gaps[jumps].max() < 1e-14
    assert gaps.min() > 0
