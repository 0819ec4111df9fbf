import math
import threading
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import loopwright as lw
import loopwright_blocks as blocks
from building import EXACT, diagram, out, read_table
from loopwright.design import evaluator
from random_diagrams import random_diagram


def decay(simulation=None):
    """x' = -a·x + b from 1."""
    motion = blocks.ODE(equations="-a*x + b", initial=1)
    return diagram(simulation, {"a": 1, "b": 0}, motion=motion, y=out("motion"))


def assert_equals_single_runs(model, sweep):
    for row, found in enumerate(sweep):
        alone = lw.measure(model, sweep.metrics, parameters=sweep.settings(row))
        assert {metric: found[metric] for metric in sweep.metrics} == dict(alone)


@pytest.fixture
def lanes(monkeypatch):
    """How many runs got to their end in lanes."""
    counts, survivors = [], evaluator.SimdRun.survivors

    def counted(self):
        counts.append(len(survivors(self)))
        return survivors(self)

    monkeypatch.setattr(evaluator.SimdRun, "survivors", counted)
    return counts


@pytest.mark.parametrize("simulation", [None, {**EXACT, "stop": 1}], ids=["fixed", "variable"])
def test_a_grid_has_a_row_for_each_combination_with_the_last_changing_fastest(simulation):
    sweep = lw.sweep(decay(simulation), {"a": "0.1:0.5:5", "b": [0, 2]}, "final:y")
    a, b = np.repeat([0.1, 0.2, 0.3, 0.4, 0.5], 2), np.tile([0, 2], 5)
    assert_array_equal(sweep.table[:, :2].T, [a, b])
    assert_allclose(sweep["final:y"], b / a + (1 - b / a) * np.exp(-a), rtol=1e-9)


def test_the_servo_gives_the_bits_of_single_runs_with_any_number_of_jobs(lanes):
    servo, metrics = lw.load("servo_uncertain"), [f"{k}:u" for k in lw.Measures.KINDS]
    servo.simulation.stop = 20
    vary = {"lam": "4:12:6", "mass": "200,250,300", "omega": "0.1,0.2"}
    sweep = lw.sweep(servo, vary, metrics, jobs=1)
    assert sum(lanes) == 36
    assert_array_equal(lw.sweep(servo, vary, metrics, jobs=3).table, sweep.table)
    simulator = lw.Simulator(servo)
    for row in range(len(sweep)):
        alone = lw.measure(simulator.run(parameters=sweep.settings(row)), metrics)
        assert list(alone.values()) == sweep.table[row, 3:].tolist()


@pytest.mark.parametrize("seed", range(8))
def test_a_random_diagram_gives_the_bits_of_single_runs(seed, lanes):
    model = random_diagram(seed)
    simulator = lw.Simulator(model)
    metrics = [f"iae:{column}" for channel in simulator.outputs for column in channel.columns]
    sweep = lw.sweep(model, {"a": "-0.9:0.9:7"}, metrics)
    assert sum(lanes)
    for row in range(len(sweep)):
        alone = lw.measure(simulator.run(parameters=sweep.settings(row)), metrics)
        assert list(alone.values()) == sweep.table[row, 1:].tolist()


WAVE = {"inputs": ["wave"]}
OWN_WAYS = {
    "table": blocks.Lookup1D(
        points=list(range(-20, 20)), values=[k % 7 for k in range(40)], **WAVE
    ),
    "varied table": blocks.Lookup1D(points=[-1, "a/9", 1], values=[0, "a", 2], **WAVE),
    "relay": blocks.Relay(on_above=1, off_below=-1, **WAVE),
    "backlash": blocks.Backlash(width="a", **WAVE),
    "reset": blocks.ODE(equations="a", initial=0, reset_when="x > 0.5", reset_to="0"),
    "jump": blocks.Step(time="a/7"),
    "line": blocks.SampleDelay(samples=7, period=0.02, **WAVE),
    "delay": blocks.Delay(delay="a/10", **WAVE),
    "noise": blocks.Noise(seed=3, deviation="a", period=0.02),
    "period": blocks.ZeroOrderHold(period="a/100", **WAVE),
    "loop": blocks.Expression(variables=["u", "y"], expression="u - y^3", inputs=["wave", "it"]),
    "functions": blocks.Expression(expression="exp(-a*t) + tanh(a) + a^t + cos(1e7*a*t)"),
}


@pytest.mark.parametrize("block", OWN_WAYS.values(), ids=OWN_WAYS)
def test_runs_that_take_their_own_ways_still_equal_single_runs(block):
    wave = blocks.Sine(amplitude="a", omega="4 + a")
    model = diagram(None, {"a": 1}, wave=wave, it=block, y=out("it"))
    assert_equals_single_runs(model, lw.sweep(model, {"a": "1:4:4"}, ["iae:y", "tv:y"]))


def test_a_parameter_that_changes_the_structure_can_be_swept():
    model = diagram(
        u=blocks.Clock(),
        late=blocks.SampleDelay(samples=1, period=0.1, inputs=["u"]),
        y=out("late"),
    )
    sweep = lw.sweep(model, {"late.samples": [1, 2, 5]}, "final:y")
    assert_allclose(sweep["final:y"], [0.9, 0.8, 0.5])


def test_a_run_that_diverges_is_marked_and_spoils_no_other(lanes, tmp_path):
    model = diagram(None, {"a": 1}, x=blocks.ODE(equations="x^2", initial="a"), y=out("x"))
    starts = np.array([0.1, 0.2, 5, 0.3, 9, 0.4, 0.5])
    sweep = lw.sweep(model, {"a": starts}, "final:y", envelopes="y", out=tmp_path / "rows.csv")
    assert lanes == [5] and list(sweep.failures) == [2, 4]
    assert "block 'x'" in sweep.failures[2]
    assert_allclose(
        sweep["final:y"], np.where(starts < 1, starts / (1 - starts), np.nan), rtol=1e-7
    )
    assert sweep.envelopes["y"].high.max() == pytest.approx(1)
    lines = (tmp_path / "rows.csv").read_text().splitlines()
    assert lines[0] == "a,final:y,failure" and "block 'x'" in lines[3]


def test_a_value_that_a_block_refuses_is_a_marked_row():
    model = diagram(u=blocks.Clock(), d=blocks.FilteredDerivative(tau=1, inputs=["u"]), y=out("d"))
    sweep = lw.sweep(model, {"d.tau": [1, -1]}, "final:y")
    assert sweep["final:y"][0] == pytest.approx(1 - math.exp(-1))
    assert "key 'tau'" in sweep.failures[1]


def test_samples_follow_their_distributions_and_their_seed():
    vary, short = (
        {"a": "uniform:1:3", "b": stats.norm(5, 2)},
        decay({"stop": 0.1, "solver": "euler", "step": 0.1}),
    )
    sweep = lw.sweep(short, vary, "final:y", runs=400, seed=1)
    assert stats.kstest(sweep["a"], stats.uniform(1, 2).cdf).pvalue > 0.01
    assert stats.kstest(sweep["b"], stats.norm(5, 2).cdf).pvalue > 0.01
    assert_array_equal(lw.sweep(short, vary, "final:y", runs=400, seed=1).table, sweep.table)
    assert not np.isin(lw.sweep(short, vary, "final:y", runs=9, seed=2)["a"], sweep["a"]).any()


def test_a_latin_hypercube_has_one_sample_in_each_stratum_at_every_point_of_a_grid():
    vary = {"b": [0, 1], "a": "uniform:0:20"}
    first, second = lw.sweep(decay(), vary, "final:y", runs=20, latin=True)["a"].reshape(2, -1)
    assert sorted(first.astype(int)) == list(range(20))
    assert_array_equal(first, second)


def test_an_envelope_is_the_range_of_all_runs():
    envelope = lw.sweep(decay(), {"a": "1:3:9"}, [], envelopes="y").envelopes["y"]
    assert_allclose(envelope.high, np.exp(-envelope.time[:-1]), atol=2e-4)
    assert_allclose(envelope.low, np.exp(-3 * envelope.time[1:]), atol=2e-4)


def test_memory_does_not_grow_with_the_traces():
    def peak(stop):
        tracemalloc.start()
        model = decay({"stop": stop, "solver": "euler", "step": 0.001})
        lw.sweep(model, {"a": "1e-3:2e-3:16"}, ["rms:y", "settling:y"], envelopes="y", jobs=1)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(1500) < 1.2 * peak(300)


def cut_short(model, vary, path, **options):
    cancel = threading.Event()

    def stop_early(done, _):
        if done:
            cancel.set()

    return lw.sweep(
        model, vary, "final:y", out=path, jobs=1, progress=stop_early, cancel=cancel, **options
    )


def test_a_cancelled_sweep_keeps_its_rows_and_goes_on_from_them(tmp_path):
    path, vary, counts = tmp_path / "rows.csv", {"a": "1:2:200"}, []
    part = cut_short(decay(), vary, path)
    assert not part.complete and 0 < len(part) == len(read_table(path)) < 200
    with path.open("a") as stream:
        stream.write("2.0,0.1")  # A row that was being written.
    whole = lw.sweep(decay(), vary, "final:y", out=path, progress=lambda n, _: counts.append(n))
    assert counts[0] == len(part) and whole.complete
    assert_array_equal(
        np.loadtxt(path, delimiter=",", skiprows=1), lw.sweep(decay(), vary, "final:y").table
    )
    assert list(tmp_path.iterdir()) == [path]


def test_rows_of_another_diagram_are_never_taken_up(tmp_path):
    path, vary, other = tmp_path / "rows.csv", {"a": "1:2:200"}, {"parameters": {"b": 1}}
    cut_short(decay(), vary, path)
    with pytest.raises(lw.ModelError, match="cannot resume"):
        lw.sweep(decay(), vary, "final:y", out=path, resume=True, **other)
    sweep = lw.sweep(decay(), vary, "final:y", out=path, **other)
    assert_array_equal(sweep.table, lw.sweep(decay(), vary, "final:y", **other).table)


@pytest.mark.parametrize(
    ("vary", "metric", "message"),
    [
        ({"aa": [1]}, "rms:y", "did you mean 'a'"),
        ({"motion.initail": [1]}, "rms:y", "did you mean 'initial'"),
        ({"a": [1]}, "rms:z", "no signal 'z'"),
        ({"a": [1]}, "mean:y", "no metric 'mean'"),
        ({"a": "0:1:1e6", "b": "0:1:1e6"}, "rms:y", "too large to hold"),
        ({"a": "0:1:1e30"}, "rms:y", "too large to hold"),
        ({"a": "0:1"}, "rms:y", "LOW:HIGH:COUNT"),
        ({"a": "0:1:2.5"}, "rms:y", "whole number"),
        ({"a": "log:0:1:5"}, "rms:y", "cannot reach 0"),
        ({"a": [math.nan]}, "rms:y", "not all finite"),
        ({"a": []}, "rms:y", "list of numbers"),
        ({}, "rms:y", "name a parameter"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_runs(vary, metric, message, tmp_path):
    with pytest.raises(lw.ModelError, match=message):
        lw.sweep(decay(), vary, metric, out=tmp_path / "rows.csv", progress=pytest.fail)
    assert not list(tmp_path.iterdir())


def test_each_plot_draws_the_sweeps_numbers():
    sweep = lw.sweep(decay(), {"a": [1, 2, 3], "b": [0, 1]}, "final:y", envelopes="y")
    table = sweep["final:y"].reshape(3, 2)
    assert_array_equal(sweep.plot(kind="curve").axes[0].lines[1].get_ydata(), table[:, 1])
    assert_array_equal(sweep.plot(kind="heatmap").axes[0].collections[0].get_array(), table.T)
    assert_array_equal(sweep.plot(kind="scatter").axes[1].lines[0].get_ydata(), table.ravel())
    assert sweep.plot(kind="histogram").axes[0].patches[0].get_data().values.sum() == 6
    drawn = sweep.plot(kind="envelope").axes[0].patches[0].get_data()
    assert_array_equal(drawn.values, sweep.envelopes["y"].high)


def test_a_heat_map_has_a_visible_cell_for_each_run():
    sweep = lw.sweep(decay(), {"a": "log:0.01:1:3", "b": [1]}, "final:y")
    panel = sweep.plot(kind="heatmap").axes[0]
    corners = panel.collections[0].get_coordinates()
    assert panel.get_xscale() == "log"
    assert_allclose(corners[0, :, 0], 10.0 ** np.arange(-2.5, 1), rtol=1e-12)
    assert corners[0, 0, 1] < 1 < corners[1, 0, 1]
    assert sweep.plot().axes[0].get_ylabel() == "final:y"


def test_too_many_curves_for_a_legend_get_a_colour_bar():
    sweep = lw.sweep(decay(), {"a": "1:2:12", "b": "0:1:11"}, "final:y")
    assert sweep.plot(kind="curve").axes[1].get_ylabel() == "b"


def test_a_plot_of_metrics_needs_one():
    with pytest.raises(lw.ModelError, match="has none"):
        lw.sweep(decay(), {"a": [1, 2]}, [], envelopes="y").plot(kind="histogram")


def test_runs_of_other_lengths_fill_a_window_or_are_marked():
    simulation = {"stop": "a", "record": 0.1}
    model = diagram(simulation, {"a": 2}, now=blocks.Clock(), y=out("now"))
    sweep = lw.sweep(model, {"a": [1, 2, 4]}, "final:y@:2", envelopes="y")
    assert_array_equal(sweep["final:y@:2"], [np.nan, 2, 2])
    assert "past the run's end, at 1 s" in sweep.failures[0]
    assert sweep.envelopes["y"].high.max() == 2


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("step:0:2:10", [0, 2, 4, 6, 8, 10]),
        ("step:0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("step:0:0.4:1", [0, 0.4, 0.8]),
        ("Step: 1 : -0.3 : 0.1", [1, 0.7, 0.4, 0.1]),
        ("step:0:1/3:1", [0, 1 / 3, 2 / 3, 1]),
        ("step:0:pi/2:pi", [0, math.pi / 2, math.pi]),
        ("step:1e-20:1e-20:3e-20", [1e-20, 2e-20, 3e-20]),
        ("step:2:-1:2", [2]),
    ],
)
def test_a_range_with_a_step_is_exact(text, values):
    assert lw.sweep(decay(), {"b": text}, "final:y")["b"].tolist() == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("step:0:0:1", "cannot be 0"),
        ("step:0:-1:5", "must be above 0"),
        ("step:5:1:0", "must be below 0"),
        ("step:0:1", "step:START:STEP:STOP"),
        ("step:0:1e-30:1", "too large"),
        ("0:0.5:2.5", "whole number.*write step:0:0.5:2.5"),
        ("10:-2:0", "write step:10:-2:0"),
    ],
)
def test_a_bad_range_is_refused_with_the_way_to_write_it(text, message):
    with pytest.raises(lw.ModelError, match=f"key 'b'.*{message}"):
        lw.sweep(decay(), {"b": text}, "final:y")


def test_a_sweep_tells_how_it_read_its_values():
    lines = []
    lw.sweep(decay(), {"a": "0:0.5:10", "b": "1,2"}, "final:y", explain=lines.append)
    assert lines == [
        "a = 0:0.5:10 gives 10 values: 0, 0.05555555556, 0.1111111111, ..., 0.5; that is "
        "LOW:HIGH:COUNT, and for steps of 0.5 write step:0:0.5:10",
        "b has 2 values: 1, 2",
    ]
