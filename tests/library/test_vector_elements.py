"""A block that works element by element equals its scalar copies, whatever each element is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import loopwright as lw
import loopwright_blocks as blocks
from building import FIXED, diagram, out, refusal, run

WIDTH = 4
ANY, SIZE, POSITIVE = (0, 0, -0.7, 1.3), (0, 0, 0.13, 0.4), (0.3, 1.1)
LOW, HIGH = (-np.inf, -0.4, 0), (0, 0.3, np.inf)
LIMITED = {"lower": LOW, "upper": HIGH}
ZONE = {"left": (-0.5, 0), "right": (0, 0.3), "left_slope": POSITIVE, "right_slope": POSITIVE}
PID = {"kp": ANY, "ki": ANY, "kd": ANY, "tau": SIZE, "tracking": POSITIVE, **LIMITED}
CASES = [
    *((blocks.PID(anti_windup=each), PID) for each in ("clamp", "back_calculation", "none")),
    (blocks.PID(period=0.05), PID),
    (blocks.Delay(), {"delay": SIZE, "initial": ANY}),
    (blocks.FilteredDerivative(), {"tau": POSITIVE, "initial": ANY}),
    (blocks.Integrator(), LIMITED),
    (blocks.ResetIntegrator(), LIMITED),
    (blocks.ResetIntegrator(edge="level"), {"initial": ANY}),
    (blocks.DiscreteIntegrator(period=0.05), LIMITED),
    (blocks.UnitDelay(period=0.05), {"initial": ANY}),
    (blocks.ZeroOrderHold(period=0.05, offset=0.02), {"initial": ANY}),
    (blocks.SampleDelay(samples=2, period=0.05), {"initial": ANY}),
    (blocks.TransferFunction(num=[1, 2, 3], den=[1, 2, 2, 1e-4, 0]), {}),
    (blocks.DiscreteTransferFunction(num=[1, 2], den=[2, 1, 0.5], period=0.05), {}),
    (blocks.ZeroPoleGain(zeros=[0, -1, 2], poles=[[-1, 2], [-3, 0]]), {}),
    (blocks.Butterworth(band="bandstop", order=3, cutoff=[2, 5]), {}),
    (blocks.Gain(), {"gain": ANY}),
    (blocks.Saturation(), LIMITED),
    (blocks.DeadZone(), ZONE),
    (blocks.DeadZoneInverse(), ZONE),
    (blocks.Quantiser(), {"interval": POSITIVE}),
    (blocks.StribeckFriction(), {"coulomb": SIZE, "static": SIZE, "stribeck_speed": POSITIVE}),
    (blocks.Relay(), {"on_above": SIZE, "off_below": (-0.2, 0), "on": ANY, "off": ANY}),
    (blocks.Backlash(), {"width": SIZE, "initial": ANY}),
    (blocks.RateLimiter(), {"rising": POSITIVE, "falling": POSITIVE, "initial": ANY}),
    (blocks.Switch(), {"threshold": ANY}),
    (blocks.SuperTwisting(), {"k1": SIZE, "k2": SIZE}),
    (blocks.Switching(), {"boundary_layer": POSITIVE}),
    (blocks.Step(), {"time": SIZE, "before": ANY, "after": ANY}),
    (blocks.Ramp(), {"slope": ANY, "start": SIZE, "initial": ANY}),
    (
        blocks.Pulse(),
        {"amplitude": ANY, "cycle": (0.4, 0.5), "width": (0, 0.1, 0.4), "start": SIZE},
    ),
    (blocks.Chirp(), {"omega_start": ANY, "omega_end": ANY, "duration": POSITIVE}),
    (blocks.Noise(period=0.05), {"seed": (0, 1, 2), "mean": ANY, "deviation": SIZE}),
]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("block", "choices"), CASES, ids=lambda each: getattr(each, "type_name", "")
)
def test_a_vector_block_equals_its_scalar_copies(block, choices, seed):
    """Seed 0 has a scalar input, and seed 1 one scalar parameter."""
    random = np.random.default_rng(seed)
    values = {key: random.choice(each, WIDTH) for key, each in choices.items()}
    if "kd" in values and block.period is None:
        values["kd"] *= values["tau"] > 0
    vector = dict(values)
    if seed == 1 and len(values) > 1:
        key = next(iter(values))
        vector[key] = values[key][0]
        values[key] = np.full(WIDTH, vector[key])
    count = len(block.input_names())
    scalar_input = seed == 0 and choices
    copies = {
        f"copy{k}": block.replace(
            **{key: each[k] for key, each in values.items()},
            inputs=["u[0]" if scalar_input else f"u[{k}]"] * count,
        )
        for k in range(WIDTH)
    }
    result = run(
        FIXED,
        u=blocks.Sine(amplitude=1, omega=[9, 5, 7, 11], phase=0.3),
        whole=block.replace(**vector, inputs=["u[0]" if scalar_input else "u"] * count),
        **copies,
        found=out("whole"),
        expected=lw.Scope(inputs=list(copies)),
    )
    assert_allclose(result["found"], result["expected"], rtol=0, atol=1e-12)


def test_a_derivative_needs_a_filter_in_its_own_element():
    pid = blocks.PID(kp=1, kd=[1, 0], tau=[0, 0.1], inputs=["t"])
    assert refusal(diagram(t=blocks.Clock(), pid=pid)).key == "tau"


def test_only_elements_with_no_delay_have_feedthrough():
    """y = 1 + y(t − 0.25), by way of both elements."""
    model = diagram(
        {"stop": 1, "solver": "dopri5", "rtol": 1e-8, "atol": 1e-9, "record": 0.1},
        u=blocks.Expression(variables=["x"], expression="[x[1] + 1, x[0]]", inputs=["late"]),
        late=blocks.Delay(delay=[0, 0.25], inputs=["u"]),
        y=out("late[0]"),
    )
    assert not lw.Simulator(model)._build.engine.system.graph.loops
    result = lw.Simulator(model).run()
    assert_allclose(result["y"], 1 + np.floor(result.time / 0.25), atol=1e-9)


def test_delays_that_are_all_zero_still_set_the_width():
    result = run(t=blocks.Clock(), late=blocks.Delay(delay=[0, 0], inputs=["t"]), y=out("late"))
    assert_allclose(result["y"], np.column_stack([result.time] * 2))
