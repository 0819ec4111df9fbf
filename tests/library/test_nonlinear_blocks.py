import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, signal, stats

import loopwright as lw
import loopwright_blocks as blocks
from building import EXACT, FIXED, out, outputs, run

TIGHT = EXACT | {"solver": "dopri5"}


def driven(block, formula, settings=EXACT):
    result = run(
        settings,
        u=blocks.Expression(expression=formula),
        it=block.replace(inputs=["u"]),
        y=out("it"),
    )
    return result.time, result["y"]


@pytest.mark.parametrize(
    ("block", "inputs", "expected"),
    [
        (blocks.MinMax(function="max"), [[1, 5], 3], [3, 5]),
        (blocks.MinMax(function="min"), [[4, 1, 5]], [1]),
        (blocks.Compare(operator="<=", threshold=2), [[1, 2, 3]], [1, 1, 0]),
        (blocks.Compare(operator="<", threshold=2), [[1, 2, 3]], [1, 0, 0]),
        (blocks.Compare(operator=">=", threshold=2), [[1, 2, 3]], [0, 1, 1]),
        (blocks.Compare(operator=">", threshold=2), [[1, 2, 3]], [0, 0, 1]),
        (blocks.Compare(operator="==", threshold=2), [[1, 2, 3]], [0, 1, 0]),
        (blocks.Compare(operator="!="), [[1, 2], 2], [1, 0]),
        (blocks.Logic(operator="nand"), [[0, 2, 2], [1, 0, -1]], [1, 1, 0]),
        (blocks.Logic(operator="xor"), [[1, 1, 1]], [1]),
        (blocks.Logic(operator="nor"), [[0, 3], 0], [1, 0]),
        (blocks.Logic(operator="not"), [[0, 3]], [1, 0]),
        (blocks.Switch(threshold=1), [7, [1, 2], 8], [8, 7]),
        (blocks.Selector(indices=[2, 0, 0]), [[4, 5, 6]], [6, 4, 4]),
        (blocks.Quantiser(interval=0.5), [[0.24, 0.26, -0.8]], [0, 0.5, -1]),
        (blocks.CoulombFriction(coulomb=2, viscous=3), [[-1, 0, 2]], [-5, 0, 8]),
        (
            blocks.StribeckFriction(coulomb=2, static=3, stribeck_speed=0.5),
            [-0.5],
            [-2 - 1 / math.e],
        ),
        (blocks.DeadZoneInverse(left=-1, right=2, right_slope=4), [[-3, 0, 8]], [-4, 0, 4]),
        (blocks.DeadZoneInverse(left=-1, right=2, left_slope=3), [[-6, 0, 8]], [-3, 0, 10]),
        (blocks.Quantiser(interval=0.5), [[-0.75, 0.25, 0.75, 1.25]], [-1, 0, 1, 1]),
        (
            blocks.StribeckFriction(coulomb=2, static=3, stribeck_speed=0.5),
            [1],
            [2 + math.exp(-4)],
        ),
        (
            blocks.Lookup1D(points=[0, 1, 2], values=[5, 6, 7], interpolation="hold"),
            [[0, 1, 2]],
            [5, 6, 7],
        ),
        (blocks.Backlash(width=2, initial=3), [[0, 2.5, 9]], [1, 3, 8]),
    ],
)
def test_a_static_block_computes_its_equation(block, inputs, expected):
    assert_allclose(outputs(block, *inputs)[0], expected, rtol=1e-15)


@pytest.mark.parametrize(
    ("options", "kind", "beyond"),
    [
        ({}, "linear", (3, 2)),
        ({"beyond": "linear"}, "linear", "extrapolate"),
        ({"interpolation": "hold"}, "previous", (3, 2)),
        ({"interpolation": "nearest"}, "nearest", (3, 2)),
    ],
)
def test_a_table_interpolates_as_scipy_does(options, kind, beyond):
    points, values = [0.31, 1, 1.23, 2.58], [3, -1, 4, 2]
    t, y = driven(blocks.Lookup1D(points=points, values=values, **options), "t")
    assert_allclose(
        y,
        interpolate.interp1d(points, values, kind, bounds_error=False, fill_value=beyond)(t),
        atol=1e-14,
    )


def test_a_grid_interpolates_as_scipy_does():
    rng = np.random.default_rng(0)
    rows, columns, values = np.arange(300.0), np.sort(rng.random(200)), rng.random((300, 200))
    at = rng.uniform(0, 299, 50), rng.uniform(columns[0], columns[-1], 50)
    expected = interpolate.RegularGridInterpolator((rows, columns), values)(at)
    assert_allclose(
        outputs(blocks.Lookup2D(rows=rows, columns=columns, values=values), *at)[0], expected
    )


@pytest.mark.parametrize(
    "settings", [EXACT, FIXED | {"stop": 3, "record": 0.05}], ids=["variable", "fixed"]
)
@pytest.mark.parametrize(
    ("source", "formula", "area"),
    [
        (
            blocks.Pulse(amplitude=2, cycle=0.3, width=0.1, start=0.15),
            lambda t: 2 * ((np.rint(20 * t) - 3) % 6 < 2) * (t > 0.1),
            2,
        ),
        (blocks.Pulse(amplitude=1, cycle="1/7", width="1/7"), np.ones_like, 3),
        (
            blocks.RepeatingSequence(times=[0, 0.125, 0.5], values=[0, 1, 0]),
            lambda t: np.interp(t % 0.5, [0, 0.125, 0.5], [0, 1, 0]),
            1.5,
        ),
        (
            blocks.RepeatingSequence(times=[0, 0.1, 0.3], values=[3, 1, 0], interpolation="hold"),
            lambda t: np.where(np.rint(20 * t) % 6 < 2, 3, 1),
            5,
        ),
    ],
)
def test_a_periodic_source_has_sharp_edges(settings, source, formula, area):
    result = run(settings, u=source, x=blocks.Integrator(inputs=["u"]), y=out("u"), area=out("x"))
    assert_allclose(result["y"], formula(result.time), atol=1e-12)
    assert result["area"][-1] == pytest.approx(area, abs=1e-12)


def test_a_chirp_matches_scipys_and_then_keeps_its_frequency():
    result = run(EXACT, u=blocks.Chirp(omega_start=2, omega_end=12, duration=2), y=out("u"))
    t = result.time
    swept = signal.chirp(t, 2 / math.tau, 2, 12 / math.tau, phi=-90)
    assert_allclose(result["y"], np.where(t <= 2, swept, np.sin(14 + 12 * (t - 2))), atol=1e-12)


@pytest.mark.parametrize(
    ("distribution", "law"),
    [("normal", stats.norm(1, 2)), ("uniform", stats.uniform(1 - 12**0.5, 48**0.5))],
)
def test_noise_has_its_distribution_and_is_white(distribution, law):
    noise = blocks.Noise(seed=[1, 2], distribution=distribution, mean=1, deviation=2, period=1)
    a, b = run({"stop": 50_000}, n=noise, y=out("n"))["y"].T
    assert stats.kstest(a, law.cdf).pvalue > 0.01
    assert np.abs(np.corrcoef([a[1:], a[:-1], b[1:]]) - np.eye(3)).max() < 3 / math.sqrt(50_000)


def test_noise_follows_the_published_generator():
    first, _ = blocks.Noise(seed=0)._next(np.full(6, 12345.0))
    assert first[0] == pytest.approx(0.1270111220, abs=1e-10)


def test_an_unrelated_block_never_changes_a_noise_sequence():
    noise = blocks.Noise(seed=5, period=0.05)
    others = {"a": blocks.Noise(seed=6, period=0.013), "x": blocks.Integrator(inputs=["a"])}
    assert list(run(EXACT, n=noise, y=out("n"))["y"]) == list(
        run(EXACT, **others, renamed=noise, y=out("renamed"))["y"]
    )


def test_backlash_is_left_at_each_turning_point():
    t, y = driven(blocks.Backlash(width=0.6), "sin(2*t)")
    u = np.sin(2 * t)
    expected = np.select(
        [t < math.pi / 4, t < 3 * math.pi / 4],
        [np.maximum(u - 0.3, 0), np.minimum(u + 0.3, 0.7)],
        np.maximum(u - 0.3, -0.7),
    )
    assert_allclose(y, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (
            "(t >= 0.52) - 2*(t >= 2.01)",
            lambda t: np.interp(t, [0.52, 1.02, 2.01, 2.51], [0, 1, 1, -1]),
        ),
        ("t^2", lambda t: np.where(t < 1, t**2, 2 * t - 1)),
    ],
)
def test_a_rate_limiter_follows_and_slews(formula, expected):
    t, y = driven(blocks.RateLimiter(rising=2, falling=4), formula)
    assert_allclose(y, expected(t), atol=1e-12)


def test_a_sampled_relay_and_rate_limiter_act_at_their_ticks():
    settings = {"stop": 2, "record": 0.25}
    assert list(
        driven(blocks.Relay(on_above=0.9, off_below=0.1, period=0.25), "1 - abs(t - 1)", settings)[
            1
        ]
    ) == [0, 0, 0, 0, 1, 1, 1, 1, 0]
    assert list(
        driven(blocks.RateLimiter(rising=2, falling=2, period=0.25), "1.2", settings)[1][:5]
    ) == [0, 0.5, 1, 1.2, 1.2]


@pytest.mark.parametrize(
    ("edge", "corners"),
    [("rising", [1]), ("falling", [2]), ("either", [1, 2])],
)
def test_an_integrator_is_reset_at_an_edge(edge, corners):
    x = blocks.ResetIntegrator(edge=edge, initial=0.5, upper=2, inputs=["one", "gate"])
    result = run(
        EXACT,
        one=blocks.Constant(value=1),
        gate=blocks.Pulse(amplitude=1, cycle=9, width=1, start=1),
        x=x,
        y=out("x"),
    )
    since = result.time - np.max(
        [0 * result.time, *(c * (result.time >= c) for c in corners)], axis=0
    )
    assert_allclose(result["y"], np.minimum(0.5 + since, 2), atol=1e-12)


def test_friction_sticks_until_the_force_exceeds_it():
    result = run(
        EXACT,
        force=blocks.Clock(),
        friction=blocks.CoulombFriction(coulomb=1.5, inputs=["v"]),
        net=blocks.Sum(signs="+-", inputs=["force", "friction"]),
        v=blocks.Integrator(inputs=["net"]),
        y=lw.Scope(inputs=["v", "friction"]),
    )
    t = result.time
    assert_allclose(
        result["y"],
        np.column_stack([np.maximum(t - 1.5, 0) ** 2 / 2, np.minimum(t, 1.5)]),
        atol=1e-9,
    )


@pytest.mark.parametrize("period", [None, 1e-4])
def test_super_twisting_rejects_a_disturbance_in_finite_time(period):
    result = run(
        {"stop": 10, "record": 0.1},
        law=blocks.SuperTwisting(k1=3, k2=4.4, period=period, inputs=["s"]),
        s=blocks.ODE(variables=["u"], equations="u + sin(2*t)", initial=1, inputs=["law"]),
        y=lw.Scope(inputs=["s", "law"]),
    )
    late = result.time > 4
    assert np.abs(result["y"][late, 0]).max() < 1e-6
    assert_allclose(result["y"][late, 1], -np.sin(2 * result.time[late]), atol=5e-3)


@pytest.mark.parametrize(("order", "allowed"), [(1, [1e-6, 2e-3]), (2, [1e-6, 1e-4, 2e-2])])
def test_the_differentiator_becomes_exact(order, allowed):
    t, y = driven(
        blocks.RobustDifferentiator(order=order, bound=3), "sin(t) + 1", {"stop": 12, "record": 0.1}
    )
    exact = np.column_stack([np.sin(t) + 1, np.cos(t), -np.sin(t)])[:, : order + 1]
    assert np.all(np.abs(y - exact)[t > 6] < allowed)


def test_stop_ends_the_run_at_the_crossing():
    result = run(
        EXACT,
        u=blocks.Expression(expression="t^2 > 2"),
        stop=blocks.Stop(inputs=["u"]),
        shown=blocks.Display(inputs=["u"]),
    )
    assert result.time[-2:] == pytest.approx([1.4, math.sqrt(2)], abs=1e-14)
    assert list(result["shown"][-2:]) == [0, 1]


def test_an_assertion_fails_the_run_with_its_message():
    with pytest.raises(lw.RunError, match=r"'guard': too far at t = 1.41421356"):
        run(
            EXACT,
            u=blocks.Expression(expression="t^2 < 2"),
            guard=blocks.Assertion(message="too far", inputs=["u"]),
        )


@pytest.mark.parametrize("solver", ["dopri5", "lsoda"])
def test_an_integrator_held_at_a_moving_value_follows_it_and_goes_on_from_it(solver):
    result = run(
        EXACT | {"solver": solver},
        one=blocks.Constant(value=1),
        manual=blocks.Step(time=2, before=1, after=0),
        value=blocks.Expression(expression="where(t < 2, sin(t), 9)"),
        x=blocks.ResetIntegrator(edge="level", inputs=["one", "manual", "value"]),
        y=out("x"),
    )
    t = result.time
    assert_allclose(result["y"], np.sin(np.minimum(t, 2)) + np.maximum(t - 2, 0), atol=1e-12)


def test_back_calculation_is_stable_at_a_long_period():
    pid = blocks.PID(kp=2, ki=0.01, lower=-1, upper=1, anti_windup="back_calculation", period=5)
    _, y = driven(pid, "where(t < 50, 1, 0.75)", {"stop": 50, "record": 5})
    # The integral settles where it leaves an excess of one tick's gathering, ki·period.
    assert_allclose(y, [1] * 10 + [2 * 0.75 + (1 + 0.05 - 2)])


@pytest.mark.parametrize(
    "block",
    [
        blocks.RateLimiter(rising=1, falling=1, initial=3),
        blocks.Backlash(width=1, initial=3),
        blocks.Relay(on_above=9, off_below=8, off=3),
    ],
)
def test_a_block_that_remembers_gives_its_initial_output_before_its_first_tick(block):
    _, y = driven(block.replace(period=1, offset=0.5), "3", {"stop": 1, "record": 0.25})
    assert list(y) == [3] * 5


def test_a_trigger_that_starts_high_is_no_rising_edge():
    result = run(
        FIXED,
        one=blocks.Constant(value=1),
        value=blocks.Constant(value=7),
        x=blocks.ResetIntegrator(initial=2, inputs=["one", "one", "value"]),
        y=out("x"),
    )
    assert_allclose(result["y"], 2 + result.time)


def test_an_integrator_held_at_a_value_keeps_within_its_limits():
    result = run(
        FIXED,
        one=blocks.Constant(value=1),
        value=blocks.Ramp(slope=8, initial=-4),
        x=blocks.ResetIntegrator(edge="level", lower=-1, upper=2, inputs=["one", "one", "value"]),
        y=out("x"),
    )
    assert_allclose(result["y"], np.clip(8 * result.time - 4, -1, 2), atol=1e-14)


def test_a_relay_switches_only_beyond_its_levels():
    relay = blocks.Relay(on_above=1, off_below=-1, period=1)
    _, y = driven(relay, "2 - abs(t - 2)", {"stop": 6, "record": 1})
    assert list(y) == [0, 0, 1, 1, 1, 1, 0]


def test_a_rate_limiter_is_outrun_on_the_way_down_at_its_falling_rate():
    t, y = driven(blocks.RateLimiter(rising=5, falling=2.02), "-t^2", TIGHT)
    assert_allclose(y, np.where(t < 1.01, -(t**2), 1.01**2 - 2.02 * t), atol=1e-12)


def test_a_pulse_is_low_until_it_starts_however_many_cycles_that_takes():
    pulse = blocks.Pulse(amplitude=1, cycle=2, width=1, start=5)
    result = run({"stop": 8, "record": 1, "solver": "euler", "step": 1}, u=pulse, y=out("u"))
    assert list(result["y"]) == [0, 0, 0, 0, 0, 1, 0, 1, 0]


def test_a_chirp_has_its_amplitude():
    chirp = blocks.Chirp(amplitude=3, omega_start=2, omega_end=4, duration=1)
    result = run(FIXED, u=chirp, y=out("u"))
    assert_allclose(result["y"], 3 * np.sin(2 * result.time + result.time**2), atol=1e-14)


def test_super_twisting_pulls_by_the_root_of_s():
    t, y = driven(blocks.SuperTwisting(k1=3, k2=5), "-4", FIXED)
    assert_allclose(y, 3 * 2 + 5 * t)


def test_the_differentiator_has_levants_gains():
    block, bound = blocks.RobustDifferentiator(order=2, bound=8, period=1), 8
    _, y = driven(block, "27", {"stop": 1, "record": 1})
    # One Euler step of the recursive form, from a state of 0.
    first = 2 * bound ** (1 / 3) * 27 ** (2 / 3)
    assert_allclose(y[1], [first, 1.5 * math.sqrt(bound * first), 1.1 * bound])


def test_a_rate_limiter_knows_the_rate_of_a_delayed_signal():
    result = run(
        TIGHT,
        u=blocks.Expression(expression="t^2"),
        late=blocks.Delay(delay=0.5, inputs=["u"]),
        limited=blocks.RateLimiter(rising=2.02, falling=1, inputs=["late"]),
        y=out("limited"),
    )
    t = np.maximum(result.time - 0.5, 0)
    assert_allclose(result["y"], np.where(t < 1.01, t**2, 2.02 * t - 1.01**2), atol=1e-9)
