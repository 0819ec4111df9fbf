import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal

import loopwright as lw
import loopwright_blocks as blocks
from building import EXACT, FIXED, diagram, out, refusal, run

TIGHT = EXACT | {"solver": "dopri5"}
MATRICES = [[-1, 2], [-3, -0.5]], [[1, 0], [1, 2]], [[1, 1], [0, 3]], [[0, 0.5], [0, 0]]


def step_response(block, settings=EXACT, value=1):
    return run(
        settings, u=blocks.Constant(value=value), it=block.replace(inputs=["u"]), y=out("it")
    )


@pytest.mark.parametrize(
    ("block", "system"),
    [
        (blocks.TransferFunction(num=[2, 1, 3], den=[4, 1, 2]), ([2, 1, 3], [4, 1, 2])),
        (blocks.TransferFunction(num=1, den=[1, 1, 0]), ([1], [1, 1, 0])),
        (blocks.FilteredDerivative(tau=0.3), ([1, 0], [0.3, 1])),
        (
            blocks.ZeroPoleGain(zeros=[-1], poles=[[-2, 0], [-1, 3]], gain=5),
            ([-1], [-2, -1 + 3j, -1 - 3j], 5),
        ),
        (blocks.PID(kp=2, ki=3, kd=0.5, tau=0.2), ([0.9, 2.6, 3], [0.2, 1, 0])),
        (blocks.StateSpace(A=[[0, 1], [-2, -1]], B=[0, 1], C=[1, 0], D=2), ([2, 2, 5], [1, 1, 2])),
        *(
            (
                blocks.Butterworth(band=band, order=3, cutoff=cutoff),
                signal.butter(3, cutoff, band, True),
            )
            for band, cutoff in (
                ("lowpass", 4),
                ("highpass", 4),
                ("bandpass", [2, 5]),
                ("bandstop", [2, 5]),
            )
        ),
    ],
    ids=lambda each: getattr(each, "type_name", ""),
)
def test_a_step_response_matches_scipys(block, system):
    result = step_response(block)
    assert_allclose(result["y"], signal.step(system, T=result.time)[1], atol=1e-8)


def test_a_fast_filter_of_high_order_keeps_its_accuracy():
    result = step_response(blocks.Butterworth(order=8, cutoff=1e4), {"stop": 3e-3, "record": 1e-4})
    _, expected = signal.step(signal.butter(8, 1, analog=True), T=result.time * 1e4)
    assert_allclose(result["y"], expected, atol=1e-5)


def test_each_element_of_a_vector_is_filtered_alone():
    result = step_response(blocks.TransferFunction(num=[2], den=[1, 3, 2]), value=[1, -3])
    assert_allclose(result["y"], np.outer((1 - np.exp(-result.time)) ** 2, [1, -3]), atol=1e-9)


@pytest.mark.parametrize(
    "system",
    [
        control.tf([1, 2], [1, 1, 3]),
        control.tf([0.5, 0.2], [1, -0.9, 0.3], 0.05),
        control.ss(*MATRICES),
        control.c2d(control.ss(*MATRICES), 0.05),
    ],
    ids=["tf", "discrete tf", "ss", "discrete ss"],
)
def test_a_python_control_system_becomes_a_block_that_behaves_as_it_does(system):
    values = np.arange(1, system.ninputs + 1)
    result = step_response(blocks.from_system(system), value=values)
    inputs = np.outer(values, np.ones(len(result.time)))
    assert_allclose(
        result["y"].T,
        np.squeeze(control.forced_response(system, result.time, inputs).outputs),
        atol=1e-8,
    )


@pytest.mark.parametrize(
    "system",
    [
        signal.lti([1], [1, 2, 3]),
        signal.lti([-1], [-2, -3], 4),
        signal.lti(-1.0, 1.0, 2.0, 0.5),
        signal.dlti([1], [1, -0.5], dt=0.05),
    ],
    ids=["tf", "zpk", "ss", "discrete"],
)
def test_a_scipy_system_becomes_a_block(system):
    result = step_response(blocks.from_system(system))
    expected = system.step(n=61)[1][0][:, 0] if system.dt else system.step(T=result.time)[1]
    assert_allclose(result["y"], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("block", "key", "words"),
    [
        (blocks.TransferFunction(num=[1, 0], den=[0, 1]), "num", "FilteredDerivative"),
        (blocks.TransferFunction(num=[1], den=[0]), "den", "zeros"),
        (blocks.DiscreteTransferFunction(num=[1, 0], den=[1], period=1), "num", "future"),
        (blocks.ZeroPoleGain(zeros=[1, 2], poles=[1]), "zeros", "improper"),
        (blocks.PID(kp=1, kd=1), "tau", "improper"),
        (blocks.StateSpace(A=[[1, 0], [0, 1]], B=[1, 2, 3], C=[1, 0]), "B", "2 by 1"),
        (
            blocks.TransferFunction(num=[1], den=[1, 1], period=1),
            "period",
            "DiscreteTransferFunction",
        ),
        (blocks.Delay(delay=1, period=1), "period", "SampleDelay"),
    ],
)
def test_a_system_that_cannot_be_is_refused(block, key, words):
    problem = refusal(diagram(t=blocks.Clock(), it=block.replace(inputs=["t"])))
    assert problem.key == key
    assert words in problem.message


def test_a_discrete_pid_has_its_stated_transfer_function():
    z, period = control.tf("z"), 0.05
    law = 2 + 3 * period / (z - 1) + 0.5 * (z - 1) / ((0.1 + period) * z - 0.1)
    result = step_response(blocks.PID(kp=2, ki=3, kd=0.5, tau=0.1, period=period))
    assert_allclose(
        result["y"], signal.lfilter(law.num[0][0], law.den[0][0], np.ones(61)), atol=1e-11
    )


@pytest.mark.parametrize(
    ("method", "integral"), [("none", 4), ("clamp", 1), ("back_calculation", 2 - np.exp(-3))]
)
@pytest.mark.parametrize(("limit", "sign"), [("upper", 1), ("lower", -1)])
def test_anti_windup_sets_what_is_left_in_the_integral(method, integral, limit, sign):
    pid = blocks.PID(kp=1, ki=2, anti_windup=method, tracking=0.5, **{limit: 2 * sign})
    error = blocks.Step(time=2, before=sign, after=-3 * sign)
    result = run(TIGHT, e=error, pid=pid.replace(inputs=["e"]), y=out("pid"))
    assert sign * result["y"][[20, 40]] == pytest.approx([2, integral - 3], abs=1e-8)


@pytest.mark.parametrize(("limit", "sign"), [("upper", 1), ("lower", -1)])
def test_a_clamped_pid_still_integrates_back_towards_its_range(limit, sign):
    pid = blocks.PID(kp=1, ki=2, **{limit: -2 * sign})
    result = step_response(pid, TIGHT, value=-sign)
    assert_allclose(sign * result["y"], np.minimum(-1 - 2 * result.time, -2), atol=1e-8)


@pytest.mark.parametrize(
    "settings",
    [EXACT, EXACT | {"solver": "bdf"}, FIXED | {"stop": 3, "step": 0.002}],
    ids=["dopri5", "bdf", "rk4"],
)
@pytest.mark.parametrize("delay", [0, 0.0013, 0.77])
def test_a_delay_shifts_waves_jumps_and_samples(settings, delay):
    result = run(
        settings | {"stop": 1 if delay < 0.01 else 3},
        wave=blocks.Sine(amplitude=1, omega=9),
        jump=blocks.Step(time=0.333),
        held=blocks.Clock(period=0.07),
        all=blocks.Mux(inputs=["wave", "jump", "held"]),
        late=blocks.Delay(delay=delay, initial=5, inputs=["all"]),
        area=blocks.Integrator(inputs=["late[1]"]),
        y=lw.Scope(inputs=["late", "area"]),
    )
    t = result.time - delay
    shifted = np.column_stack([np.sin(9 * t), t >= 0.333 - 1e-12, np.floor(t / 0.07 + 1e-9) * 0.07])
    area = 5 * np.minimum(result.time, delay) + np.maximum(t - 0.333, 0)
    assert_allclose(
        result["y"], np.column_stack([np.where(t[:, None] < -1e-12, 5, shifted), area]), atol=1e-8
    )


def test_a_long_delay_outgrows_its_first_buffer_and_a_short_one_forgets():
    model = diagram(
        {"stop": 60, "solver": "rk4", "step": 0.001, "record": 1},
        {"lag": 20},
        t=blocks.Clock(),
        late=blocks.Delay(delay="lag", inputs=["t"]),
        y=out("late"),
    )
    simulator = lw.Simulator(model)
    assert_allclose(simulator.run()["y"], np.maximum(np.arange(61) - 20, 0), atol=1e-11)
    running = simulator.start(parameters={"lag": 0.1})
    running.step(50)
    with pytest.raises(lw.ModelError, match="no longer holds"):
        running.set_parameters({"lag": 20})
    running.set_parameters({"lag": 0.05})
    assert running.step(1)["y"] == pytest.approx(50.95)


@pytest.mark.parametrize("samples", [0, 1, 3, 100_000])
def test_a_sample_delay_shifts_by_its_count(samples):
    late = blocks.SampleDelay(samples=samples, initial=-1, inputs=["k"])
    result = run({"stop": samples + 5}, k=blocks.Clock(period=1), late=late, y=out("late"))
    assert list(result["y"]) == [-1] * samples + list(range(6))


def test_a_filtered_derivative_sees_a_jump_from_its_initial_input():
    result = step_response(blocks.FilteredDerivative(tau=0.5, initial=3), TIGHT)
    assert_allclose(result["y"], (1 - 3) / 0.5 * np.exp(-result.time / 0.5), atol=1e-8)


def test_a_state_space_sets_out_from_its_initial_state():
    a, b, c, _ = MATRICES
    result = step_response(blocks.StateSpace(A=a, B=b, C=c, initial=[1, -2]), TIGHT, value=0)
    expected = [c @ linalg.expm(np.multiply(a, t)) @ [1, -2] for t in result.time]
    assert_allclose(result["y"], expected, atol=1e-8)


def test_a_transfer_function_with_no_poles_is_a_gain():
    result = step_response(blocks.TransferFunction(num=[3], den=[4]), FIXED, value=2)
    assert_allclose(result["y"], 1.5)


def test_a_delay_reads_between_heuns_steps_at_second_order():
    result = run(
        FIXED | {"solver": "heun"},
        t=blocks.Clock(),
        x=blocks.Integrator(inputs=["t"]),
        late=blocks.Delay(delay=0.333, inputs=["x"]),
        y=out("late"),
    )
    assert_allclose(result["y"], np.maximum(result.time - 0.333, 0) ** 2 / 2, atol=1e-13)


@pytest.mark.parametrize("delays", [[20, 0.1], [0.1, 20]])
def test_a_short_delay_does_not_make_a_long_one_forget(delays):
    result = run(
        {"stop": 30, "solver": "rk4", "step": 0.001, "record": 1},
        t=blocks.Clock(),
        late=blocks.Delay(delay=delays, inputs=["t"]),
        y=out("late"),
    )
    assert_allclose(result["y"], np.maximum(result.time[:, None] - delays, 0), atol=1e-11)
