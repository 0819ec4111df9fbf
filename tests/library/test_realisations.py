"""Transfer functions of high order, at any frequency scale, against partial fractions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from scipy.special import gammainc, poch

import loopwright as lw
import loopwright_blocks as blocks
from building import diagram, out, refusal
from firmware import shown

DOPRI = {"solver": "dopri5", "rtol": 1e-8, "atol": 1e-9}
SCALES = (1e-6, 1e-3, 1.0, 1e3, 1e9)
BANDS = {"lowpass": 1, "highpass": 1, "bandpass": [1, 2], "bandstop": [1, 2]}
RING = signal.buttap(8)[1]
SYSTEMS = {
    "low-pass": ([], RING),
    "high-pass": ([0] * 8, RING),
    "band-pass": signal.butter(4, [1, 2], "bandpass", True, "zpk")[:2],
    "elliptic": signal.ellipap(7, 1, 60)[:2],
    "far apart": ([-3e-4, -0.3], [-1e-6, -1e-4, -1e-2, -1, -100]),
    "undamped": ([-1], [1j, -1j, 2.5j, -2.5j]),
    "unstable": ([2], [0.05, -1, 0.02 + 1j, 0.02 - 1j]),
    "pairs over real poles": ([1j, -1j, -0.1, -1 + 3j, -1 - 3j], [-0.5, -1, -2, -3, -4]),
    "ringing over slow": ([0, 0], [-1e-4, -1e-5 + 3j, -1e-5 - 3j]),
}


def step(zeros, poles, gain, t):
    """The step response, for distinct poles that are not 0."""
    zeros, poles = np.array(zeros, complex), np.array(poles, complex)
    y = np.full(len(t), complex(gain * (len(zeros) == len(poles))))
    for k, p in enumerate(poles):
        y += gain * np.prod(p - zeros) / np.prod(p - np.delete(poles, k)) * np.expm1(p * t) / p
    return y.real


def rows(roots):
    return [[r.real, r.imag] for r in np.array(roots, complex) if r.imag >= 0] or None


def zpk(zeros, poles, gain):
    return blocks.ZeroPoleGain(zeros=rows(zeros), poles=rows(poles), gain=gain)


def ratio(zeros, poles, gain):
    return blocks.TransferFunction(num=gain * np.real(np.poly(zeros)), den=np.poly(poles).real)


def scaled(form, zeros, poles, w):
    return form(np.multiply(zeros, w), np.multiply(poles, w), w ** (len(poles) - len(zeros)))


def driven(block, settings, parameters=None, source=None):
    source = source or blocks.Constant(value=1)
    return diagram(settings, parameters, u=source, it=block.replace(inputs=["u"]), y=out("it"))


def response(block, stop, settings=DOPRI, source=None):
    model = driven(block, settings | {"stop": stop, "record": stop / 200}, source=source)
    result = lw.Simulator(model).run()
    return result.time, result["y"]


def assert_close(found, expected, share=1e-6):
    assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())


@pytest.mark.parametrize("w", SCALES)
@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize("order", [1, 5, 8])
def test_a_butterworth_filter_is_right_at_any_scale(order, band, w):
    block = blocks.Butterworth(band=band, order=order, cutoff=np.multiply(BANDS[band], w))
    t, y = response(block, 400 / w)
    assert_close(y, step(*signal.butter(order, BANDS[band], band, True, "zpk"), t * w))


@pytest.mark.parametrize("band", ["bandpass", "bandstop"])
@pytest.mark.parametrize("cutoff", [[9.9, 10.1], [9.9999, 10.0001], [1e-3, 1e6]])
def test_a_band_of_any_width_has_its_stated_gain(band, cutoff):
    block = blocks.Butterworth(band=band, order=8, cutoff=cutoff)
    a, b, c, d = matrices(block)
    omega = np.geomspace(*cutoff, 9)
    found = [(c @ np.linalg.solve(1j * w * np.eye(16) - a, b) + d).item() for w in omega]
    # SciPy's own poles are inexact for a very wide band, so transform the frequency instead.
    low_pass = (omega**2 - np.prod(cutoff)) / (np.diff(cutoff) * omega)
    s = 1j * low_pass[:, None]
    expected = np.prod((1 if band == "bandpass" else s) / (s - RING), axis=1)
    assert_allclose(found, expected, atol=1e-7)


def test_a_narrow_band_passes_its_centre():
    block = blocks.Butterworth(band="bandpass", order=8, cutoff=[9.9, 10.1])
    centre = np.sqrt(9.9 * 10.1)
    t, y = response(block, 1500, source=blocks.Sine(amplitude=1, omega=centre))
    assert_close(y[-20:], np.sin(centre * t[-20:]), 1e-4)


@pytest.mark.parametrize("w", [1e-6, 1.0, 1e9])
@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("form", [zpk, ratio])
def test_a_system_is_right_at_any_scale(form, name, w):
    stop = 30 if name in ("undamped", "ringing over slow") else 200
    t, y = response(scaled(form, *SYSTEMS[name], w), stop / w)
    assert_close(y, step(*SYSTEMS[name], 1, t * w))


@pytest.mark.parametrize("w", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(("form", "count"), [(zpk, 31), (ratio, 8)])
@pytest.mark.parametrize("integrators", [0, 1, 2])
def test_repeated_poles_and_poles_at_zero(form, count, integrators, w):
    t, y = response(scaled(form, [], [-1] * count + [0] * integrators, w), 100 / w)
    x = t * w
    m0, m1, m2 = (poch(count, k) * gammainc(count + k, x) for k in range(3))
    assert_close(y, [m0, x * m0 - m1, (x * x * m0 - 2 * x * m1 + m2) / 2][integrators])


@pytest.mark.parametrize("form", [zpk, ratio])
@pytest.mark.parametrize("pole", [0, -1e-10])
def test_poles_too_slow_to_act_are_integrators(form, pole):
    t, y = response(form([], [pole] * 3, 1), 10, source=blocks.Sine(amplitude=1, omega=5))
    assert_close(y, t**2 / 10 + (np.cos(5 * t) - 1) / 125)


@pytest.mark.parametrize("w", [1e-3, 1e3, 1e9])
@pytest.mark.parametrize("form", [zpk, ratio, None])
def test_a_fixed_step_and_single_precision_are_right(form, w, tmp_path):
    block = scaled(form, [], RING, w) if form else blocks.Butterworth(order=8, cutoff=w)
    model = driven(block, {"stop": 40 / w, "solver": "rk4", "step": 0.02 / w})
    result = lw.Simulator(model).run()
    assert_close(result["y"], step([], RING, 1, result.time * w))
    assert lw.export_c(model, tmp_path, single=True).verify().largest < 2e-5


def matrices(block):
    model = lw.linearize(driven(block, DOPRI | {"stop": 1}, source=lw.Inport()))
    return model.A, model.B, model.C, model.D


@pytest.mark.parametrize("w", [1e-6, 1e9])
@pytest.mark.parametrize("band", BANDS)
def test_a_filters_states_are_as_large_as_its_input(band, w):
    a, b, _, _ = matrices(
        blocks.Butterworth(band=band, order=7, cutoff=np.multiply(BANDS[band], w))
    )
    omega = w * np.geomspace(0.1, 10, 200)
    peaks = np.abs([np.linalg.solve(1j * each * np.eye(len(a)) - a, b) for each in omega]).max(0)
    assert len(a) == 7 * np.size(BANDS[band])
    assert np.all((peaks > 0.1) & (peaks < 10))


@pytest.mark.parametrize("seed", range(20))
def test_any_mixture_of_roots_gives_its_frequency_response(seed):
    random = np.random.default_rng(seed)

    def roots(count):
        pairs = random.normal(size=(random.integers(count // 2 + 1), 2)) @ [1, 1j]
        return [*pairs, *pairs.conj(), *random.normal(size=count - 2 * len(pairs))]

    count = random.integers(3, 24)
    zeros, poles = roots(count - seed % 3), roots(count)
    a, b, c, d = matrices(zpk(zeros, poles, -2))
    found = (c @ np.linalg.solve(0.7j * np.eye(count) - a, b) + d).item()
    assert found == pytest.approx(signal.freqs_zpk(zeros, poles, 1, [0.7])[1][0] * -2, rel=1e-9)


@pytest.mark.parametrize(
    ("block", "values"),
    [
        (blocks.TransferFunction(num=1, den=[1, 1, "a"]), [0.5, 1e-9, 0, -0.1]),
        (blocks.TransferFunction(num=[1, 1], den=[1, "a", 4]), [1, 3, 0]),
        (blocks.TransferFunction(num="a^3", den=[1, "2*a", "2*a^2", "a^3"]), [5, 2000, 3]),
        (blocks.Butterworth(order=5, cutoff="a"), [1, 1e3, 1e-3]),
        (blocks.Butterworth(band="bandpass", order=3, cutoff=[1, "a"]), [1.1, 100]),
    ],
)
def test_tuning_a_running_system_does_not_move_its_output(block, values):
    running = lw.Simulator(driven(block, DOPRI | {"stop": 9}, {"a": values[0]})).start()
    for value in values[1:]:
        before = running.step(0.5)["y"]
        running.set_parameters({"a": value})
        assert running.outputs["y"] == pytest.approx(before, rel=1e-12)


def test_a_running_cascade_follows_a_pole_past_the_others():
    block = blocks.ZeroPoleGain(zeros=[-3], poles=[["-a", 0], [-2, 2]], gain="8*a")
    running = lw.Simulator(driven(block, DOPRI | {"stop": 200}, {"a": 1})).start()
    for a in (10, 0.5):
        running.step(1)
        running.set_parameters({"a": a})
        assert running.step(60)["y"] == pytest.approx(3)


def test_a_cascade_with_fewer_zeros_than_poles_closes_no_algebraic_loop():
    model = diagram(
        it=blocks.ZeroPoleGain(zeros=[-1, -2], poles=[-3, -4, -5], inputs=["it"]), y=out("it")
    )
    assert not lw.Simulator(model)._build.engine.system.graph.loops


def test_a_gain_beyond_all_numbers_is_refused():
    assert refusal(driven(blocks.ZeroPoleGain(poles=[-1e-9] * 50), None)).key == "poles"


TUNABLE = [
    (blocks.TransferFunction(num="a^4", den=[1, 0, "5*a^2", 0, "4*a^4"]), [1j, -1j, 2j, -2j]),
    (blocks.Butterworth(order=8, cutoff="a"), RING),
    (blocks.ZeroPoleGain(poles=[-50, -100, -150], gain="2500*a"), [-1, -2, -3]),
]
FINE = {"stop": 0.1, "solver": "rk4", "step": 1e-4}


@pytest.mark.parametrize(("block", "poles"), TUNABLE)
def test_exported_code_takes_a_new_value(block, poles, tmp_path):
    export = lw.export_c(driven(block, FINE, {"a": 0.5}, lw.Inport()), tmp_path)
    body = """model_state m; model_parameters p; model_inputs in = {1}; model_outputs out;
        model_default_parameters(&p); p.a = 50; model_init(&m, &p);
        for (int k = 0; k <= 1000; ++k) { model_step(&m, &in, &out); SHOW(out.y); }"""
    assert_close(shown(tmp_path, body, export), step([], poles, 1, np.linspace(0, 5, 1001)))


@pytest.mark.parametrize(("block", "poles"), TUNABLE)
def test_a_sweep_takes_new_values(block, poles):
    found = lw.sweep(driven(block, FINE, {"a": 0.5}), {"a": [1, 2, 9, 50]}, "final:y", jobs=1)
    assert_close(found["final:y"][-1], step([], poles, 1, np.array([5.0]))[0])
