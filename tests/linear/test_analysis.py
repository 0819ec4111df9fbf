import math

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import loopwright as lw
import loopwright_blocks as blocks
from building import diagram, out

S = control.tf("s")
PADE = control.tf(*control.pade(1e-3, 8))


def loop_gain(plant, law=None, wire="law"):
    model = diagram(
        miss=blocks.Gain(gain=-1, inputs=["plant"]),
        law=(law or blocks.Gain(gain=1)).replace(inputs=["miss"]),
        plant=blocks.TransferFunction(num=plant.num[0][0], den=plant.den[0][0], inputs=["law"]),
        y=out("plant"),
    )
    return lw.linearize(model, loop=wire)


def bode_phase(model):
    return model.plot(kind="bode").axes[1].lines[0].get_data()


def test_a_pade_filter_is_sampled_without_losing_its_digits():
    model = loop_gain(100 / S * PADE, blocks.Gain(gain=1, period=0.01))
    omega = np.array([1, 100, 300])
    z = np.exp(0.01j * omega)
    # The hold's area falls nine tenths into one period, and a tenth into the next.
    assert_allclose(model.frequency_response(omega)[:, 0, 0], (0.9 + 0.1 / z) / (z - 1), rtol=1e-10)
    assert model.margins().stable


def test_the_time_and_frequency_ranges_do_not_depend_on_the_scale_of_the_states():
    model = loop_gain(PADE / (0.01 * S + 1))
    time, step = model.step_response()
    assert time[-1] == pytest.approx(0.07)
    assert step[-1, 0, 0] == pytest.approx(1 - math.exp(-6.9), rel=1e-10)
    margins = loop_gain(1e6 / S * control.tf(*control.pade(1e-6, 8))).margins()
    assert_allclose([margins.gain, margins.delay], [math.pi / 2, (math.pi / 2 - 1) * 1e-6], 1e-10)


def test_a_slow_loop_that_is_sampled_fast_is_still_stable():
    margins = loop_gain(4e-12 / (S + 1e-4) ** 3, blocks.Gain(gain=1, period=1e-5)).margins()
    assert margins.stable
    assert margins.gain == pytest.approx(2, rel=1e-6)


def test_a_long_delay_has_its_phase_its_step_and_its_margin():
    late = blocks.SampleDelay(samples=80, period=1, inputs=["u"])
    model = lw.linearize(diagram(u=lw.Inport(), late=late, y=out("late")))
    omega, phase = bode_phase(model)
    assert_allclose(phase, -np.degrees(80 * omega), rtol=1e-10)
    time, step = model.step_response()
    assert time[np.flatnonzero(step)[0]] == 80
    assert model.margins().gain == pytest.approx(1, rel=1e-10)


def test_a_gain_that_stays_above_one_bears_no_dead_time():
    assert loop_gain(2 * (S + 1) / (S + 3)).margins().delay == 0


def test_a_negative_feedthrough_limits_the_gain():
    margins = loop_gain((1 - S / 2) / (S + 1)).margins()
    assert (margins.gain, margins.gain_frequency) == (2, math.inf)


def test_a_notch_is_no_phase_crossover():
    assert loop_gain(10 * (S**2 + 1) / (S * (S + 1) ** 2)).margins().gain == math.inf


@pytest.mark.parametrize(
    ("plant", "expected"),
    [
        (4 * (S + 1) ** 2 / S**3, lambda w: 2 * np.degrees(np.arctan(w)) - 270),
        (1 / (S * (S**2 + 2)), lambda w: np.where(w**2 < 2, -90, -270)),
        (-1 / (S + 1), lambda w: -180 - np.degrees(np.arctan(w))),
    ],
)
def test_the_bode_phase_is_on_the_textbooks_branch(plant, expected):
    omega, phase = bode_phase(loop_gain(plant))
    apart = np.abs(omega**2 - 2) > 1e-6
    assert_allclose(phase[apart], expected(omega[apart]), atol=0.5)


def test_the_bode_plot_reaches_past_the_zeros():
    omega, _ = bode_phase(loop_gain((S / 1000 + 1) / S))
    assert omega[0] < 1000 < omega[-1]


def test_a_rate_limiter_at_rest_leaves_the_loop_stable():
    assert loop_gain(1 / (S + 1), blocks.RateLimiter(rising=1, falling=1)).margins().stable
