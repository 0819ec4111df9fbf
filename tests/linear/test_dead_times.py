import dataclasses
import json
import math

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import lambertw

import loopwright as lw
import loopwright_blocks as blocks
from building import diagram, out
from loopwright.command.main import main

OMEGA = np.geomspace(0.01, 300, 40)
S = 1j * OMEGA
FINE = {"stop": 6, "rtol": 1e-11, "atol": 1e-13, "record": 0.1}


def ratio(num, den, wire):
    return blocks.TransferFunction(num=num, den=den, inputs=[wire])


def delay(time, wire, **more):
    return blocks.Delay(delay=time, inputs=[wire], **more)


def loop(gain, den, time, num=(1,), period=None):
    return diagram(
        FINE,
        r=lw.Inport(),
        miss=blocks.Sum(signs="+-", inputs=["r", "plant"]),
        law=blocks.Gain(gain=gain, period=period, inputs=["miss"]),
        pipe=delay(time, "law"),
        plant=ratio(list(num), den, "pipe") if den else blocks.Gain(gain=1, inputs=["pipe"]),
        y=out("plant"),
    )


def smith(true=2.0, gain=4):
    return diagram(
        FINE,
        r=lw.Inport(),
        miss=blocks.Sum(signs="+--+", inputs=["r", "plant", "guess", "late"]),
        law=ratio([gain, gain], [1, 0], "miss"),
        guess=ratio([1], [1, 1], "law"),
        late=delay(2, "guess"),
        pipe=delay(true, "law"),
        plant=ratio([1], [1, 1], "pipe"),
        y=out("plant"),
    )


def margins(model, wire="law"):
    return lw.linearize(model, loop=wire).margins()


def response(model):
    return model.frequency_response(OMEGA)[:, 0, 0]


def test_delays_at_the_input_in_series_and_at_the_output():
    model = lw.linearize(
        diagram(
            u=lw.Inport(),
            a=delay(0.3, "u"),
            b=delay(0.4, "a"),
            lag=ratio([1], [1, 1], "b"),
            c=delay(math.sqrt(2), "lag"),
            y=out("c"),
        )
    )
    total = 0.7 + math.sqrt(2)
    assert model.delays == {"a": 0.3, "b": 0.4, "c": math.sqrt(2)}
    assert_allclose(response(model), np.exp(-total * S) / (S + 1), rtol=1e-11)
    time, step = model.step_response()
    assert time[-1] > total + 5
    assert_allclose(step[:, 0, 0], 1 - np.exp(np.minimum(total - time, 0)), atol=1e-5)


def test_a_vector_of_delays_between_several_inputs_and_outputs():
    mix = np.array([[1, 2], [3, 4]])
    model = lw.linearize(
        diagram(
            u=lw.Inport(width=2),
            pipe=delay([0.5, 2], "u"),
            plant=blocks.StateSpace(A=-np.eye(2), B=mix, C=np.eye(2), inputs=["pipe"]),
            y=out("plant"),
        )
    )
    s = S[:, np.newaxis, np.newaxis]
    assert model.delays == {"pipe[0]": 0.5, "pipe[1]": 2}
    assert_allclose(model.frequency_response(OMEGA), mix * np.exp(-s * [0.5, 2]) / (s + 1), 1e-11)
    time, step = model.step_response(5)
    since = np.maximum(time[:, np.newaxis, np.newaxis] - [0.5, 2], 0)
    assert_allclose(step, mix * (1 - np.exp(-since)), atol=1e-10)
    model.plot()


def test_a_delay_of_zero_is_no_delay():
    model = lw.linearize(loop(3, [1, 1], 0))
    assert (model.delays, model.pade, model.notes, model.poles.tolist()) == ({}, None, (), [-4])


def test_a_smith_predictor_takes_the_delay_out_of_the_loop():
    model = lw.linearize(smith())
    assert_allclose(response(model), 4 * np.exp(-2 * S) / (S + 4), rtol=1e-10)
    time, step = model.step_response(6)
    assert_allclose(step[:, 0, 0], 1 - np.exp(-4 * np.maximum(time - 2, 0)), atol=1e-10)
    inner = margins(smith())
    assert (inner.stable, inner.gain) == (True, math.inf)
    assert_allclose([inner.phase, inner.phase_frequency], [90, 4], rtol=1e-10)


def test_the_delay_margin_of_a_smith_predictor_is_where_it_turns_unstable():
    found = margins(smith(), "pipe")
    s = 1j * found.gain_frequency
    assert 4 * np.exp(-2 * s) / (s + 4 - 4 * np.exp(-2 * s)) == pytest.approx(-1 / found.gain)
    assert found.stable
    assert margins(smith(2 + 0.999 * found.delay), "pipe").stable
    assert not margins(smith(2 + 1.001 * found.delay), "pipe").stable


@pytest.mark.parametrize("time", [1e-6, 1, 1e4])
@pytest.mark.parametrize("product", [0.01, 1, 1.5707, 1.5709, 3])
def test_an_integrator_behind_a_delay(product, time):
    found = margins(loop(product / time, [1, 0], time))
    assert (found.stable, found.marginal) == (product < math.pi / 2, False)
    assert_allclose(
        [found.gain, found.gain_frequency * time, found.phase, found.phase_frequency * time],
        [math.pi / 2 / product, math.pi / 2, 90 - math.degrees(product), product],
        rtol=1e-9,
    )


@pytest.mark.parametrize("gain", [100, 1e4])
def test_the_nearest_of_many_crossings_sets_the_margin(gain):
    crossings = math.pi / 2 + 2 * math.pi * np.arange(3000)
    nearest = crossings[np.abs(np.log(crossings / gain)).argmin()]
    found = margins(loop(gain, [1, 0], 1))
    assert not found.stable
    assert_allclose([found.gain, found.gain_frequency], [nearest / gain, nearest], rtol=1e-10)


@pytest.mark.parametrize("turns", [20, 20.5])
def test_a_resonance_far_beyond_the_approximation_decides_stability(turns):
    """At its peak the loop gain is 2·exp(−jω), and the peak is much narrower than a turn."""
    w = 2 * math.pi * turns
    found = margins(loop(2, [1, 0.02, w**2], 1, num=[0.02, 0]))
    assert found.stable == (turns == 20)
    if not found.stable:
        assert_allclose([found.gain, found.gain_frequency], [0.5, w], rtol=1e-9)


@pytest.mark.parametrize(
    ("gain", "time", "stable"), [(0.9, 0.1, False), (2, 0.6, True), (2, 0.61, False)]
)
def test_an_unstable_plant_needs_enough_gain_and_little_delay(gain, time, stable):
    """With a gain of 2, 1/(s − 1) bears a dead time of π/(3·√3) = 0.6046."""
    assert margins(loop(gain, [1, -1], time)).stable == stable


def test_poles_on_the_edge_are_marginal():
    assert margins(loop(math.pi / 2, [1, 0], 1)).marginal
    assert margins(loop(-1, [1, 1], 1)).marginal
    assert margins(loop(0.5, [1, 1, 0], 1, num=[1, 0])).marginal


@pytest.mark.parametrize("gain", [0.5, 1, 2])
def test_a_loop_of_nothing_but_a_delay(gain):
    found = margins(loop(gain, None, 2))
    assert (found.stable, found.marginal) == (gain < 1, gain == 1)
    assert_allclose([found.gain, found.gain_frequency], [1 / gain, math.pi / 2], rtol=1e-12)
    assert found.delay == (math.inf if gain < 1 else 0)
    time, step = lw.linearize(loop(gain, None, 2)).step_response(10)
    echoes = np.floor(time / 2 + 1e-9)
    assert_allclose(step[:, 0, 0], gain * (1 - (-gain) ** echoes) / (1 + gain), atol=1e-12)


def test_a_fast_lag_behind_a_long_delay_leaves_it_nearly_a_pure_one():
    assert margins(loop(0.99, [1e-6, 1], 3)).stable
    assert not margins(loop(1.01, [1e-6, 1], 3)).stable
    time, step = lw.linearize(loop(0.9, [1e-6, 1], 3)).step_response(30)
    echoes = np.floor(time[50::100] / 3)
    assert_allclose(step[50::100, 0, 0], 0.9 * (1 - (-0.9) ** echoes) / 1.9, atol=1e-10)


def test_an_order_that_cannot_close_the_loop_gives_way_to_the_next():
    assert lw.linearize(loop(-1, None, 1)).pade == 7


def test_a_gain_that_rises_to_its_limit_has_its_margin_at_infinity():
    found = margins(loop(0.8, [1, 2], 1, num=[1, 1]))
    assert (found.gain, found.gain_frequency, found.stable) == (pytest.approx(1.25), math.inf, True)
    assert not margins(loop(1.01, [1, 2], 1, num=[1, 1])).stable


def test_the_step_response_of_a_loop_is_that_of_the_method_of_steps():
    lag = math.sqrt(0.5)
    time, step = lw.linearize(loop(1, [1, 0], lag)).step_response(8)
    terms = (-((-np.maximum(time - k * lag, 0)) ** k) / math.factorial(k) for k in range(1, 13))
    assert_allclose(step[:, 0, 0], sum(terms), atol=1e-6)


def test_a_delay_that_is_shorter_than_a_step_still_counts():
    time, step = lw.linearize(loop(1, [1, 0], 1e-4)).step_response(5)
    pole = lambertw(-1e-4).real / 1e-4
    assert_allclose(step[1:, 0, 0], 1 - np.exp(pole * time[1:]) / (1 + 1e-4 * pole), atol=1e-7)
    with pytest.raises(lw.ModelError, match="can be followed for up to"):
        lw.linearize(loop(1, [1, 0], 1)).step_response(1e9)


@pytest.mark.parametrize("order", [1, 2, 5, 6])
def test_the_matrices_are_pades_and_everything_says_so(order):
    model = lw.linearize(loop(1, [1, 0], 0.5), pade=order)
    expected = control.feedback(control.tf(*control.pade(0.5, order)) * control.tf(1, [1, 0]))
    with pytest.warns(UserWarning, match=f"Padé approximation of order {order}"):
        assert_allclose(model.to_control()(S), expected(S), rtol=1e-10)
    saved = json.loads(model.to_json())
    assert (saved["delays"], saved["pade"]) == ({"pipe": 0.5}, order)
    for text in (str(model), *saved["notes"], model.plot(kind="poles").axes[0].get_title()):
        assert "Padé" in text
    assert_allclose(response(dataclasses.replace(model, B=2 * model.B)), 2 * expected(S), 1e-10)


def test_a_high_order_finds_the_true_poles():
    poles = lw.linearize(loop(1, [1, 0], 1), pade=40).poles
    assert max(np.abs(poles - lambertw(-1, k)).min() for k in range(4)) < 1e-9


@pytest.mark.parametrize("order", [0, 41, 2.5])
def test_a_bad_order_is_refused(order):
    with pytest.raises(lw.ModelError, match="pade must be"):
        lw.linearize(loop(1, [1, 0], 1), pade=order)


def test_the_bode_phase_follows_the_delay():
    figure = lw.linearize(loop(1, [1, 0], 2), loop="law").plot(kind="bode", margins=True)
    omega, phase = figure.axes[1].lines[0].get_data()
    assert_allclose(phase, -90 - np.degrees(2 * omega), atol=1e-6)
    assert figure.axes[1].get_ylim()[0] > -1000


def test_the_nyquist_curve_of_a_delay_is_a_circle():
    figure = lw.linearize(loop(0.5, None, 2), loop="law").plot(kind="nyquist", margins=True)
    assert_allclose(np.hypot(*figure.axes[0].lines[0].get_data()), 0.5, rtol=1e-5)


def test_a_rate_limiter_behind_a_delay_changes_no_margin():
    model = loop(1, [1, 0], 1)
    model.add("limiter", blocks.RateLimiter(rising=1, falling=1, inputs=["pipe"]))
    model.change("plant", inputs=["limiter"])
    for point in ({}, {"at": 3}, {"trim": True, "levels": {"r": 5}}):
        linear = lw.linearize(model, loop="law", **point)
        assert [note.block for note in linear.notes] == [None]
        assert linear.margins().gain == pytest.approx(math.pi / 2)


@pytest.mark.parametrize(
    ("point", "level"), [({}, 3), ({"at": 0.5}, 3), ({"at": 1.5}, 2), ({"trim": True}, 2)]
)
def test_a_change_passes_a_delay_at_any_point(point, level):
    square = blocks.Expression(variables=["v"], expression="v**2", inputs=["pipe"])
    model = diagram(u=lw.Inport(), pipe=delay(1, "u", initial=3), square=square, y=out("square"))
    linear = lw.linearize(model, levels={"u": 2}, **point)
    assert linear.point.outputs["y"] == pytest.approx(level**2)
    assert_allclose(response(linear), 2 * level * np.exp(-S), rtol=1e-11)
    assert len(linear.notes) == 1


def test_trimming_looks_past_a_delays_initial_output():
    assert lw.trim(loop(3, [1, 1], 5), levels={"r": 4}).outputs["y"] == pytest.approx(3)


def test_a_delay_in_an_enabled_subsystem():
    inside = {"on": lw.Enable(), "u": lw.Inport(), "pipe": delay(1, "u"), "y": out("pipe")}
    part = lw.Subsystem(blocks=inside, inputs={"u": "u", "on": "on"})
    model = diagram(u=lw.Inport(), on=blocks.Constant(value=1), part=part, y=out("part"))
    for point in ({}, {"at": 2}, {"trim": True}):
        assert_allclose(response(lw.linearize(model, **point)), np.exp(-S), rtol=1e-11)


@pytest.mark.parametrize(("time", "whole", "share"), [(0.03, 0, 0.3), (0.3, 3, 0), (0.57, 5, 0.7)])
def test_a_sampled_loop_has_the_modified_z_transform(time, whole, share):
    model = lw.linearize(loop(2, [1, 1], time, period=0.1), loop="law")
    z, pole, late = np.exp(0.1 * S), math.exp(-0.1), math.exp(-0.1 * (1 - share))
    expected = 2 * (1 - late + (late - pole) / z) / (z - pole) / z**whole
    assert_allclose(response(model), expected, rtol=1e-10)
    assert (model.delays, len(model.states)) == ({}, 1 + whole + bool(share))


@pytest.mark.parametrize("times", [(0.13, 0.25, 0.31), (0.2, 0.1, 0.3), (0.04, 0.06, 1.02)])
def test_delays_all_over_a_sampled_loop_agree_with_a_run(times):
    model = diagram(
        FINE,
        r=lw.Inport(),
        miss=blocks.Sum(signs="+-", inputs=["r", "sensor"]),
        law=blocks.DiscreteTransferFunction(
            num=[0.3, -0.25], den=[1, -1], period=0.1, inputs=["miss"]
        ),
        pipe=delay(times[0], "law"),
        first=ratio([1, 3], [1, 1, 2], "pipe"),
        bypass=delay(times[1], "first"),
        both=blocks.Sum(signs="++", inputs=["first", "bypass"]),
        second=ratio([2], [1, 2], "both"),
        sensor=delay(times[2], "second"),
        y=out("sensor"),
    )
    run = lw.Simulator(model).run(inputs={"r": 1})
    assert_allclose(lw.linearize(model).step_response(6)[1][:, 0, 0], run["y"], atol=1e-7)


@pytest.mark.parametrize("time", [0.25, 0.3])
def test_a_delay_between_sampled_blocks_is_whole_samples(time):
    found = lw.linearize(loop(0.5, None, time, period=0.1), loop="law")
    assert_allclose(response(found), 0.5 * np.exp(-0.3 * S), rtol=1e-11)


def test_a_sampled_loop_that_has_no_exact_model_is_refused():
    model = smith()
    model.change("pipe", inputs=["hold"])
    model.add("hold", blocks.ZeroOrderHold(period=0.1, inputs=["law"]))
    with pytest.raises(lw.ModelError, match=r"block 'late'.*loop of continuous blocks"):
        lw.linearize(model)
    with pytest.raises(lw.ModelError, match=r"block 'pipe'.*up to 500 samples"):
        lw.linearize(loop(1, [1, 1], 1, period=0.001))
    with pytest.raises(lw.ModelError, match="joins continuous blocks"):
        lw.linearize(loop(1, [1, 1], 0.25, period=0.1), loop="pipe")


def test_the_bundled_loop_from_the_command(capsys):
    def gain(w):
        s = 1j * w
        return (2.5 + 0.45 / s + 2 * s / (0.2 * s + 1)) * np.exp(-s) / (5 * s**2 + 6 * s + 1)

    crossing, unity = (
        brentq(lambda w: gain(w).imag, 1, 2),
        brentq(lambda w: abs(gain(w)) - 1, 0.1, 1),
    )
    assert main(["linearize", "pid_dead_time", "--loop", "guarded_pid", "--at", "50"]) == 0
    printed = capsys.readouterr()
    assert f"gain margin {1 / abs(gain(crossing)):.4g} " in printed.out
    assert f"phase margin {np.angle(-gain(unity), deg=True):.4g}°" in printed.out
    assert "is stable" in printed.out
    assert "Padé" in printed.err
