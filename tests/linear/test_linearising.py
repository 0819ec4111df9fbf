import math

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import loopwright as lw
import loopwright_blocks as blocks
from building import diagram, out

OMEGA = np.geomspace(0.01, 20, 25)
PLANT = control.tf([2, 1], [1, 3, 4, 1])


def loop(law, plant=PLANT, **more):
    return diagram(
        r=lw.Inport(),
        miss=blocks.Sum(signs="+-", inputs=["r", "plant"]),
        law=law.replace(inputs=["miss"]),
        plant=blocks.TransferFunction(num=plant.num[0][0], den=plant.den[0][0], inputs=["law"]),
        y=out("plant"),
        **more,
    )


def assert_same_system(model, expected):
    points = 1j * OMEGA if model.period is None else np.exp(1j * OMEGA * model.period)
    response = np.moveaxis(expected(points, squeeze=False), -1, 0)
    assert_allclose(model.frequency_response(OMEGA), response, rtol=1e-10)
    assert_allclose(
        np.moveaxis(model.to_control()(points, squeeze=False), -1, 0), response, rtol=1e-10
    )


def warned(model):
    return {note.block: note.message for note in model.notes if note.block}


def test_a_pid_loop_agrees_with_python_control():
    model = lw.linearize(loop(blocks.PID(kp=2, ki=0.5, kd=0.3, tau=0.05)))
    s = control.tf("s")
    expected = control.feedback((2 + 0.5 / s + 0.3 * s / (0.05 * s + 1)) * PLANT)
    assert_same_system(model, expected)
    assert_allclose(model.poles, np.sort_complex(expected.poles()), rtol=1e-10)
    time, step = model.step_response(5)
    assert_allclose(step[:, 0, 0], control.step_response(expected, time).outputs, atol=1e-10)
    assert (model.inputs, model.outputs, model.notes) == (("r",), ("y",), ())


def test_a_state_space_block_gives_back_its_matrices():
    rng = np.random.default_rng(0)
    shapes = {"A": (12, 12), "B": (12, 2), "C": (3, 12), "D": (3, 2)}
    matrices = {key: rng.normal(size=shape) for key, shape in shapes.items()}
    system = blocks.StateSpace(**matrices, inputs=["u"])
    model = lw.linearize(diagram(u=lw.Inport(width=2), system=system, y=out("system")))
    for key, matrix in matrices.items():
        assert_allclose(getattr(model, key), matrix, rtol=1e-14)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (
            blocks.DiscreteTransferFunction(num=[2, -1.5], den=[1, -1], period=0.1),
            ([2, -1.5], [1, -1]),
        ),
        (blocks.SampleDelay(samples=3, period=0.1), ([1], [1, 0, 0, 0])),
        (blocks.Gain(gain=3, period=0.1), ([3], [1])),
    ],
)
def test_a_sampled_loop_has_its_plant_behind_a_zero_order_hold(law, expected):
    model = lw.linearize(loop(law))
    held = control.c2d(control.ss(PLANT), 0.1)
    assert model.period == 0.1
    assert_same_system(model, control.feedback(control.ss(control.tf(*expected, 0.1)) * held))


def test_a_discrete_diagram_agrees_with_python_control():
    lag = blocks.DiscreteTransferFunction(
        num=[1, 0.2], den=[1, -0.9, 0.3], period=0.1, inputs=["u"]
    )
    model = lw.linearize(
        diagram(u=lw.Inport(), lag=lag, late=blocks.UnitDelay(inputs=["lag"]), y=out("late"))
    )
    assert_same_system(model, control.tf([1, 0.2], [1, -0.9, 0.3, 0], 0.1))


def test_an_algebraic_loop_is_linearised_through():
    biproper = control.tf([1, 2], [1, 5])
    assert_same_system(
        lw.linearize(loop(blocks.Gain(gain=3), biproper)), control.feedback(3 * biproper)
    )


def test_wires_can_be_inputs_outputs_and_opened():
    model = loop(blocks.Gain(gain=3))
    assert_same_system(lw.linearize(model, "law", "plant"), control.feedback(PLANT, 3))
    assert_same_system(lw.linearize(model, "law", "plant", opened="miss"), PLANT)
    assert_same_system(lw.linearize(model, loop="law"), 3 * PLANT)


@pytest.mark.parametrize(
    ("plant", "period"),
    [
        (control.tf([4], [1, 3, 3, 1]), None),
        (control.tf([20], [1, 3, 3, 1]), None),
        (control.tf([2], [1, 3, 2, 0]), None),
        (control.tf([3], [1, 2, 1]), 0.2),
    ],
)
def test_margins_agree_with_python_control(plant, period):
    margins = lw.linearize(loop(blocks.Gain(gain=1, period=period), plant), loop="law").margins()
    gain = control.c2d(plant, period) if period else plant
    found = margins.gain, margins.phase, margins.gain_frequency, margins.phase_frequency
    expected = control.stability_margins(gain, method="poly")
    assert_allclose(found, [expected[k] for k in (0, 1, 3, 4)], rtol=1e-10)
    assert (margins.stable, margins.marginal) == (margins.gain > 1, False)


def test_the_servos_plant_gives_back_its_coefficients():
    plant = blocks.ElectroHydraulicPlant(inputs=["v"])
    model = lw.linearize(diagram(v=lw.Inport(), plant=plant, x=out("plant.position")))
    q = 4 * 700e6 / (6e-5 * 250)
    a = [
        q * 2e-12 * 75,
        75 / 250 + q * 9e-8 + q * 2e-12 * 100,
        100 / 250 + 4 * 700e6 * 2e-12 / 6e-5,
    ]
    assert_allclose(a, [28, 16837.63, 93.733], rtol=4e-6)
    assert_allclose(model.A, [[0, 1, 0], [0, 0, 1], -np.array(a)], rtol=1e-12)
    assert_allclose(model.B[2], q * 3e-4 * 0.6 * 0.025 * math.sqrt(7e6 / 850), rtol=1e-12)


def pendulum():
    motion = blocks.ODE(
        variables=["u"], equations="[x[1], u - 9*sin(x[0]) - x[1]]", initial=[0, 0], inputs=["u"]
    )
    return diagram(u=lw.Inport(), motion=motion, angle=out("motion[0]"))


def test_the_point_can_be_where_a_run_gets_to():
    model = lw.linearize(pendulum(), at=0.7, levels={"u": 5})
    angle = lw.Simulator(pendulum()).run(0.7, inputs={"u": 5})["angle"][-1]
    assert_allclose(model.A, [[0, 1], [-9 * math.cos(angle), -1]], rtol=1e-14)


def test_trimming_finds_the_input_for_a_target_or_the_rest_for_an_input():
    model = lw.linearize(pendulum(), trim={"angle": 2})
    assert model.point.inputs["u"] == pytest.approx(9 * math.sin(2), rel=1e-12)
    assert_allclose(model.A[1, 0], -9 * math.cos(2), rtol=1e-12)
    assert lw.trim(pendulum(), levels={"u": 4.5}).outputs["angle"] == pytest.approx(math.pi / 6)
    upright = lw.trim(pendulum(), guess={"motion[0]": 3})
    assert upright.states == pytest.approx({"motion[0]": math.pi, "motion[1]": 0})


def test_trimming_finds_its_way_out_of_a_dead_zone():
    point = lw.trim(loop(blocks.DeadZone(left=-1, right=1)), {"y": 3})
    assert point.inputs["r"] == pytest.approx(3 + 1 + 3)


def test_where_there_is_no_rest_trimming_says_so():
    with pytest.raises(lw.RunError, match="block 'motion': no equilibrium") as raised:
        lw.trim(pendulum(), levels={"u": 10})
    assert math.isnan(raised.value.time)
    assert raised.value.result is None


@pytest.mark.parametrize(
    ("law", "level", "message"),
    [
        (blocks.DeadZone(left=-1, right=1), 0.5, "inside a dead-zone"),
        (blocks.DeadZone(left=-1, right=1), 1, "corner"),
        (blocks.DeadZone(left=-1, right=1), 2, None),
        (blocks.Saturation(lower=-1, upper=1), 2, "saturation"),
        (blocks.Sign(), 0, "jump"),
        (blocks.Quantiser(interval=1), 0.2, "no small change"),
    ],
)
def test_a_point_where_the_model_misleads_gets_a_warning(law, level, message):
    notes = warned(lw.linearize(loop(law), levels={"r": level}))
    assert notes == {} if message is None else message in notes["law"]


def test_what_has_no_linear_model_is_refused_by_name():
    with pytest.raises(lw.ModelError, match="multirate"):
        lw.linearize(lw.load("dc_motor"))
    with pytest.raises(lw.ModelError, match=r"block 'law'.*no finite slope"):
        lw.linearize(loop(blocks.Expression(variables=["e"], expression="sqrt(e)")))
    with pytest.raises(lw.ModelError, match="did you mean 'plant'"):
        lw.linearize(loop(blocks.Gain(gain=1)), "law", "plnt")


def test_a_sampled_loop_is_not_broken_between_continuous_blocks():
    model = loop(blocks.Gain(gain=3, period=0.5))
    model.add("sensor", blocks.TransferFunction(num=[1], den=[0.2, 1], inputs=["plant"]))
    model.change("miss", inputs=["r", "sensor"])
    held = control.c2d(control.ss(3 * PLANT * control.tf(1, [0.2, 1])), 0.5)
    for wire in ("sensor", "miss", "law"):
        assert_same_system(lw.linearize(model, loop=wire), held)
    with pytest.raises(lw.ModelError, match="joins continuous blocks"):
        lw.linearize(model, loop="plant")


def test_a_state_can_rest_against_its_limit():
    model = loop(blocks.Integrator(lower=-1, upper=2))
    assert lw.trim(model, levels={"r": 1.5}).outputs["y"] == pytest.approx(1.5)
    wound_up = lw.linearize(model, trim=True, levels={"r": 5})
    assert wound_up.point.outputs["y"] == pytest.approx(2)
    assert "at its limit" in warned(wound_up)["law"]


def test_a_rest_at_the_origin_is_exact():
    assert set(lw.trim(lw.load("stiff_oscillator")).states.values()) == {0}


def test_a_slewing_rate_limiter_gets_a_warning():
    model = loop(blocks.RateLimiter(rising=1, falling=1, period=0.1))
    notes = lw.linearize(model, levels={"r": 5}).notes
    assert "no small change of an input" in notes[0].message
