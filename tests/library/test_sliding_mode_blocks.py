import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import loopwright as lw
import loopwright_blocks as blocks
from building import FIXED, diagram, out, outputs, refusal, run


@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_the_surface_has_all_its_roots_at_minus_lambda(order):
    error = np.random.default_rng(order).normal(size=order)
    rising = np.atleast_1d(np.poly([-1.5] * (order - 1)))[::-1]
    s, drift = outputs(blocks.SlidingSurface(lam=1.5), error)
    assert_allclose([s[0], drift[0]], [rising @ error, rising[:-1] @ error[1:]], rtol=1e-13)


@pytest.mark.parametrize(
    ("block", "inputs", "expected"),
    [
        (blocks.TrackingError(), [[1, 2, 3], [5, 5]], [[4, 3], [3]]),
        (blocks.TrackingError(), [1, [5, 5]], [[4, 5], [0]]),
        (blocks.EquivalentControl(), [10, 1, 3, 2], [[3], [2]]),
        (blocks.EquivalentControl(), [10, 1, 3, [2, 4]], [[1.5], [4]]),
        (blocks.EquivalentControl(), [0, 1, 3, [2, 4]], [[-2], [2]]),
        (blocks.EquivalentControl(), [4, 1, 3, [2, 4]], [[0], [2]]),
        (blocks.EquivalentControl(least_gain=0.5), [1, 0, 0, 0], [[2], [0.5]]),
        (
            blocks.RobustGain(eta=1, margin=1.5, model_error=3, dead_zone_bound=7),
            [-2, -4, 2],
            [[14]],
        ),
        (blocks.RobustGain(eta=1, margin=9, model_error=9), [-2, -4, 2, 1.5, 3], [[7]]),
        (blocks.Switching(function="sgn"), [[-0.1, 0, 3]], [[-1, 0, 1]]),
        (blocks.Switching(boundary_layer=2), [[-3, 1]], [[-1, 0.5]]),
        (blocks.Switching(function="tanh", boundary_layer=2), [1], [[math.tanh(0.5)]]),
        (blocks.GainBounds(b_min=1, b_max=4, m_min=2, m_max=18), [], [[12], [6]]),
    ],
)
def test_a_part_of_the_controller_computes_its_equation(block, inputs, expected):
    for port, wanted in zip(outputs(block, *inputs), expected, strict=True):
        assert_allclose(port, wanted, rtol=1e-15)


def test_a_choice_can_come_from_a_parameter():
    sigma = blocks.Switching(function="kind", boundary_layer=4, inputs=["s"])
    simulator = lw.Simulator(
        diagram(None, {"kind": 0}, s=blocks.Constant(value=1), f=sigma, y=out("f"))
    )
    values = [simulator.run(parameters={"kind": kind})["y"][0] for kind in range(3)]
    assert values == pytest.approx([1, 0.25, math.tanh(0.25)])
    with pytest.raises(lw.ModelError, match="0 for sgn, 1 for sat, 2 for tanh"):
        simulator.run(parameters={"kind": 3})


def sweep(estimator, weights):
    result = run(
        x=blocks.Ramp(slope=8, initial=-4),
        w=blocks.Constant(value=weights),
        rules=estimator.replace(inputs=["x", "w"]),
        estimate=out("rules"),
        basis=out("rules.basis"),
    )
    return 8 * result.time - 4, result["estimate"], result["basis"]


@pytest.mark.parametrize("centres", [[0.5], [-1, 1], [-2, -0.1, 0, 0.3, 3]])
def test_triangles_interpolate_their_weights(centres):
    weights = np.cos(np.arange(len(centres)))
    x, estimate, _ = sweep(blocks.TSKEstimator(centres=centres), weights)
    assert_allclose(estimate, np.interp(x, centres, weights), atol=1e-14)


def test_gaussians_are_normalised_and_defined_far_away():
    centres, widths = np.array([-1, 0, 2]), np.array([0.5, 1, 0.7])
    x, _, basis = sweep(blocks.TSKEstimator(centres=centres, shape="gaussian", widths=widths), 1)
    bells = np.exp(-0.5 * ((x[:, None] - centres) / widths) ** 2)
    assert_allclose(basis, bells / bells.sum(axis=1, keepdims=True), atol=1e-14)
    far = outputs(blocks.TSKEstimator(centres=[0, 1], shape="gaussian"), 1e4, [3, 7])
    assert far[0] == 7


def test_explicit_shapes_give_zero_where_no_rule_fires():
    corners = [["-inf", "-inf", -3, -1], [-2, -1, -1, 0], [2, 2, 3, 3.5]]
    x, estimate, basis = sweep(blocks.TSKEstimator(shape="explicit", corners=corners), [1, 2, 3])
    strengths = np.column_stack(
        [np.interp(x, [-3, -1], [1, 0]), np.interp(x, [-2, -1, 0], [0, 1, 0]), (x >= 2) & (x < 3.5)]
    )
    total = strengths.sum(axis=1, keepdims=True)
    assert_allclose(basis, strengths / np.where(total, total, 1), atol=1e-13)
    assert not estimate[(x >= 0) & (x < 2)].any()


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({}, "centres"),
        ({"centres": [0, 0]}, "centres"),
        ({"centres": [0, 1], "widths": 1}, "widths"),
        ({"shape": "explicit", "corners": [[1, 0, 2]]}, "corners"),
        ({"shape": "explicit", "corners": [["-inf", 0, 2]]}, "corners"),
    ],
)
def test_bad_memberships_are_refused(settings, key):
    rules = blocks.TSKEstimator(**settings, inputs=["t", "t"])
    assert refusal(diagram(t=blocks.Clock(), rules=rules)).key == key


@pytest.mark.parametrize(
    ("period", "decay"),
    [(None, lambda t: np.exp(-2 * t)), (0.1, lambda t: 0.8 ** np.rint(t / 0.1))],
)
def test_adaptation_leaks_and_keeps_within_its_limits(period, decay):
    result = run(
        FIXED | {"record": 0.1},
        s=blocks.Constant(value=-0.5),
        basis=blocks.Constant(value=[0.25, 0.75]),
        D=blocks.AdaptationIntegrator(
            rate=8, leakage=2, upper=1, period=period, inputs=["s", "basis"]
        ),
        y=out("D"),
    )
    assert_allclose(
        result["y"], np.minimum(np.outer(1 - decay(result.time), [0.5, 1.5]), 1), atol=1e-8
    )


def test_a_sine_reference_gives_its_derivatives():
    result = run(
        r=blocks.SineReference(order=4, amplitude=[2, 1], omega=[3, 5], bias=7), y=out("r")
    )
    t, k = result.time[:, None], np.arange(5)
    expected = sum((a * (1j * w) ** k * np.exp(1j * w * t)).imag for a, w in ((2, 3), (1, 5)))
    assert_allclose(result["y"], expected + 7 * (k == 0), atol=1e-11)


def test_a_reference_filter_gives_its_derivatives():
    smooth = blocks.ReferenceFilter(order=3, bandwidth=2, inputs=["u"])
    result = run(u=blocks.Constant(value=1), r=smooth, y=out("r"))
    for k in range(4):
        _, expected = signal.step(([8] + [0] * k, np.poly([-2] * 3)), T=result.time)
        assert_allclose(result["y"][:, k], expected, atol=1e-7)


def test_the_hydraulic_plant_has_the_published_coefficients():
    plant = blocks.ElectroHydraulicPlant()
    jerks = [-plant.derivative(state, np.zeros(1))[2].item() for state in np.eye(3)]
    assert jerks == pytest.approx([28, 16837.63, 93.733], abs=5e-3)


@pytest.mark.parametrize(("opening", "supply"), [(1e-5, 7e6), (-1e-5, 5e6), (1e-5, 1e5)])
def test_the_valves_flow_follows_the_root_of_the_pressure_drop(opening, supply):
    plant, state = blocks.ElectroHydraulicPlant(), np.array([0.1, 0.2, 0.3])
    load = (75 * 0.1 + 100 * 0.2 + 250 * 0.3) / 3e-4
    root = math.sqrt(max(supply - np.sign(opening) * load, 0) / 850)
    driven, free = (
        plant.derivative(state, np.array([v]), np.array([supply]))[2] for v in (opening, 0)
    )
    assert driven - free == pytest.approx(
        4 * 7e8 / (6e-5 * 250) * 3e-4 * 0.6 * 0.025 * root * opening
    )


def test_the_models_gain_is_never_zero():
    _, gains = outputs(blocks.ElectroHydraulicModel(), [0, 0, 100])
    assert gains.min() > 0


def test_a_gaussian_without_a_width_has_half_the_way_to_the_nearest_centre():
    centres = np.array([-1, 0, 3])
    x, _, basis = sweep(blocks.TSKEstimator(centres=centres, shape="gaussian"), 1)
    bells = np.exp(-0.5 * ((x[:, None] - centres) / [0.5, 0.5, 1.5]) ** 2)
    assert_allclose(basis, bells / bells.sum(axis=1, keepdims=True), atol=1e-14)


def test_a_sine_reference_leads_by_its_phase():
    result = run(r=blocks.SineReference(order=1, amplitude=2, omega=3, phase=0.5), y=out("r"))
    angle = 3 * result.time + 0.5
    assert_allclose(result["y"].T, [2 * np.sin(angle), 6 * np.cos(angle)], atol=1e-14)


def test_a_reference_filter_starts_at_rest_at_its_initial_value():
    (reference,) = outputs(blocks.ReferenceFilter(order=3, bandwidth=2, initial=5), 5)
    assert list(reference) == [5, 0, 0, 0]


def test_the_plant_gives_its_state_position_and_load_pressure():
    plant = blocks.ElectroHydraulicPlant(initial=[0.1, 0.2, 0.3])
    load = (75 * 0.1 + 100 * 0.2 + 250 * 0.3) / 3e-4
    assert_allclose(np.concatenate(outputs(plant, 0)), [0.1, 0.2, 0.3, 0.1, load])


def test_the_models_gain_is_lower_against_the_load_than_with_it():
    _, gains = outputs(blocks.ElectroHydraulicModel(), [0, 0, 3])
    drops = 7e6 + np.array([1, -1]) * 250 * 3 / 3e-4
    assert_allclose(gains, 4 * 7e8 / (6e-5 * 250) * 3e-4 * 0.6 * 0.025 * np.sqrt(drops / 850))
