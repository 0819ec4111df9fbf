"""radau, and auto's changes between it and dopri5."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg
from scipy.integrate import solve_ivp

import loopwright as lw
from building import diagram, ode, out, run
from loopwright.solvers import progress
from loopwright.solvers.sparse_lu import markowitz
from loopwright_blocks import (
    ODE,
    Constant,
    Delay,
    Expression,
    Gain,
    Sine,
    StateSpace,
    Sum,
    TransferFunction,
)

ROBERTSON = "[-0.04*x[0] + 1e4*x[1]*x[2], 0.04*x[0] - 1e4*x[1]*x[2] - 3e7*x[1]^2, 3e7*x[1]^2]"
STIFF = ("auto", "radau")
LOGISTIC = "50*x*(1 - x)"


@pytest.mark.parametrize("solver", [None, "radau"])
def test_robertsons_reaction_needs_no_settings(solver):
    result = ode({"stop": 1e11, "solver": solver}, ROBERTSON, [1, 0, 0], "x")
    # From the Test Set for IVP Solvers, University of Bari.
    expected = [2.083340149701255e-08, 8.333360770334713e-14, 0.999999979166505]
    assert_allclose(result["y"][-1], expected, rtol=1e-6)
    assert len(result.time) < 600


def test_auto_changes_over_and_back_and_says_so():
    settings = {"stop": 20, "max_step": 20}
    result = ode(settings, "-1e6*exp(-3*(t - 5)^2)*(x - sin(t)) + cos(t)", 0, "x")
    assert_allclose(result["y"], np.sin(result.time), atol=1e-5)
    stiff, eased = (float(n.message.split("t = ")[1].split()[0]) for n in result.notes)
    assert 3 < stiff < 5 < eased < 20
    assert len(result.time) < 600


def test_auto_is_dopri5_on_a_model_that_is_not_stiff():
    equations = "[10*(x[1] - x[0]), x[0]*(28 - x[2]) - x[1], x[0]*x[1] - 8/3*x[2]]"
    auto, explicit = (
        ode({"stop": 50, "solver": s}, equations, [1, 1, 1]) for s in (None, "dopri5")
    )
    assert_array_equal(auto.table, explicit.table)
    assert auto.notes == ()


def stiff_loop(solver):
    """A delay, a sampled gain and a saturation around a fast lag and a slow one."""
    return diagram(
        {"stop": 3, "solver": solver, "record": 0.01},
        r=Sine(amplitude=1, omega=3),
        e=Sum(signs="+-", inputs=["r", "late"]),
        k=Gain(gain=2, period=0.05, inputs=["e"]),
        x=ODE(
            variables=["u"],
            equations="[1e7*(u - x[0]), min(x[0], 1) - x[1]]",
            initial=[0, 0],
            inputs=["k"],
        ),
        late=Delay(delay=0.125, inputs=["x[1]"]),
        y=out("x[1]"),
    )


@pytest.mark.parametrize("solver", STIFF)
def test_a_stiff_loop_with_a_delay_and_sample_hits(solver):
    x = np.zeros(121)  # On a grid of 0.025 s, with the fast lag taken as instant.
    for k in range(120):
        hit = k - k % 2
        u = 2 * (np.sin(3 * 0.025 * hit) - x[max(hit - 5, 0)])
        x[k + 1] = min(u, 1) + (x[k] - min(u, 1)) * np.exp(-0.025)
    assert_allclose(lw.Simulator(stiff_loop(solver)).run()["y"][::5], x[::2], atol=2e-6)


def test_the_run_that_hands_over_has_the_bits_of_later_ones_in_any_thread():
    simulator = lw.Simulator(stiff_loop("auto"))
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: simulator.run(), range(6)))
    for result in results:
        assert_array_equal(result.table, results[0].table)
        assert "radau" in result.notes[0].message


@pytest.mark.parametrize("solver", STIFF)
def test_a_stiff_model_slides_in_long_steps(solver):
    equations = "[x[1] - 2*sign(x[0]) - 1e6*x[0], 1e7*(sin(t) - x[1] - x[0])]"
    result = ode({"stop": 20, "solver": solver}, equations, [0, 0], "x")
    assert_allclose(result["y"], np.outer(np.sin(result.time), [0, 1]), atol=1e-5)
    assert len(result.time) < 400


def test_auto_changes_over_with_an_algebraic_loop_through_an_orifice():
    flow = "sign(1 - x - q/10)*sqrt(abs(1 - x - q/10))"
    result = run(
        {"stop": 1},
        q=Expression(variables=["x", "q"], expression=flow, inputs=["x", "q"]),
        x=ODE(variables=["q"], equations="1e5*(q - x)", initial=0, inputs=["q"]),
        y=out("x"),
    )
    assert result["y"][-1] == pytest.approx((np.sqrt(1.1**2 + 4) - 1.1) / 2)
    assert "radau" in result.notes[0].message


@pytest.mark.parametrize("solver", STIFF)
def test_an_opaque_block_may_rest_at_the_edge_of_its_domain(solver):
    class Cubed(lw.Block):
        opaque = True

        def output(self, u):
            return math.sqrt(u[0]) ** 6

    result = run(
        {"stop": 1, "solver": solver},
        f=Cubed(inputs=["x[0]"]),
        x=ODE(variables=["f"], equations="[f, 1e5*(cos(t) - x[1])]", initial=[0, 1], inputs=["f"]),
        y=out("x"),
    )
    assert_allclose(result["y"][-1], [0, np.cos(1) + 1e-5 * np.sin(1)], atol=1e-6)


def test_a_band_is_factorised_with_no_fill_in_and_an_arrow_from_its_tip():
    band = [(i, j) for i in range(50) for j in (i - 1, i + 1) if 0 <= j < 50]
    arrow = [entry for k in range(1, 50) for entry in ((0, k), (k, 0))]
    for entries in (band, arrow):
        assert sum(map(len, markowitz(50, entries).values())) == 50 + len(entries)


def test_the_code_for_a_band_grows_with_its_length():
    def statements(count):
        rod = ODE(equations="1e4*([1, x[:-1]] - 2*x + [x[1:], 0]) - x^2", initial=[0] * count)
        simulator = lw.Simulator(diagram({"stop": 1, "solver": "radau"}, x=rod, y=out("x[0]")))
        return simulator._build.engine.schedule.program.size

    assert statements(400) < 4.2 * statements(100)


@pytest.mark.parametrize("size", [3, 6, 12, 30])
@pytest.mark.parametrize("solver", STIFF)
def test_a_dense_stiff_matrix(solver, size):
    rng = np.random.default_rng(size)
    basis = np.eye(size) + rng.normal(size=(size, size)) / (3 * np.sqrt(size))
    a = basis @ np.diag(-np.logspace(0, 7, size)) @ np.linalg.inv(basis)
    start = rng.normal(size=size)
    plant = StateSpace(A=a, B=np.zeros((size, 1)), C=np.eye(size), initial=start, inputs=["u"])
    result = run(
        {"stop": 3, "solver": solver, "record": 0.5}, u=Constant(value=0), x=plant, y=out("x")
    )
    assert_allclose(result["y"], [linalg.expm(a * t) @ start for t in result.time], atol=2e-6)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_stiff_diagram_agrees_with_scipy(seed):
    """Each state has its own speed and its own unit, and feels two others."""
    rng, count = np.random.default_rng(seed), 2 + seed
    rates = rng.permutation(np.logspace(0, rng.uniform(3, 8), count))
    units, start = 10.0 ** rng.integers(-9, 9, count), rng.normal(size=count)
    (first, second), (a, b) = (
        rng.integers(count, size=(2, count)),
        rng.uniform(-0.45, 0.45, (2, count)),
    )
    blocks = {
        "wave": Sine(amplitude=1, omega=2),
        "y": lw.Scope(inputs=[f"z{k}" for k in range(count)]),
    }
    for k in range(count):
        pull = f"{a[k]}*sin(p) + {b[k]}*q + {k % 2}*w - z - z^3"
        blocks[f"x{k}"] = ODE(
            variables=["z", "p", "q", "w"],
            equations=f"{units[k] * rates[k]}*({pull})",
            initial=units[k] * start[k],
            inputs=[f"z{k}", f"z{first[k]}", f"z{second[k]}", "wave"],
        )
        blocks[f"z{k}"] = Gain(gain=1 / units[k], inputs=[f"x{k}"])

    def slopes(t, z):
        return rates * (
            a * np.sin(z[first]) + b * z[second] + np.arange(count) % 2 * np.sin(2 * t) - z - z**3
        )

    result = run({"stop": 2, "record": 0.125, "solver": STIFF[seed % 2]}, **blocks)
    expected = solve_ivp(slopes, (0, 2), start, "LSODA", result.time, rtol=1e-11, atol=1e-13)
    assert_allclose(result["y"], expected.y.T, atol=5e-6)


@pytest.mark.parametrize("solver", [*STIFF, "bdf"])
def test_a_small_instability_grows_on_time(solver):
    result = ode({"stop": 100, "solver": solver}, LOGISTIC, 1e-12)
    assert_allclose(result["y"], 1 / (1 + 1e12 * np.exp(-50 * result.time)), atol=1e-4)


@pytest.mark.parametrize("max_step", [None, 100])
def test_an_instability_below_a_stated_atol_is_not_damped(max_step):
    result = ode(
        {"stop": 100, "solver": "radau", "atol": 1e-6, "max_step": max_step}, LOGISTIC, 1e-12
    )
    assert_allclose(result["y"][result.time > 1], 1, atol=1e-5)


def test_an_oscillation_below_a_stated_atol_is_not_damped():
    equations = "[x[1], 20*(1 - x[0]^2)*x[1] - 1e4*x[0], 1e6*(x[0] - x[2])]"
    result = ode({"stop": 10, "solver": "radau", "atol": 1e-6}, equations, [1e-12, 0, 0])
    assert result["y"].max() == pytest.approx(2, abs=0.01)  # Van der Pol's limit cycle.


def test_a_balance_that_turns_unstable_is_left_with_a_note():
    equations = "[x[1], (t/5 - 10 - (x[0] - 1)^2)*x[1] - 1e4*(x[0] - 1 - t/1e3), 1e6*(x[0] - x[2])]"
    result = ode({"stop": 100}, equations, [0, 0, 0], "x[0] - 1.1")
    assert result["y"][result.time > 99].max() == pytest.approx(2 * np.sqrt(10), rel=0.02)
    assert [note.block for note in result.notes if "unstable" in note.message] == ["x"]


@pytest.mark.parametrize("solver", [*STIFF, "bdf", "lsoda"])
def test_rows_within_a_step_are_right_in_a_signal_that_magnifies_a_stiff_state(solver):
    result = run(
        {"stop": 3, "solver": solver, "record": 0.01},
        u=Sine(amplitude=1, omega=1),
        rate=TransferFunction(num=[1, 0], den=[1e-6, 1], inputs=["u"]),
        y=out("rate"),
    )
    assert_allclose(result["y"][1:], np.cos(result.time[1:]), atol=1e-4)


@pytest.mark.parametrize(
    ("solver", "equations", "initial", "remedy"),
    [
        ("dopri5", ROBERTSON, [1, 0, 0], 'stiff, so use solver = "auto"'),
        ("bs3", ROBERTSON, [1, 0, 0], 'stiff, so use solver = "auto"'),
        ("auto", "-[cos(atan2(x[1], x[0])), sin(atan2(x[1], x[0]))]", [3, 4], "with a comparison"),
    ],
)
def test_a_run_that_would_never_end_stops_with_a_remedy(
    solver, equations, initial, remedy, monkeypatch
):
    monkeypatch.setattr(progress, "_STATEMENTS_BETWEEN_LOOKS", 2e7)
    with pytest.raises(lw.RunError, match=remedy) as raised:
        ode({"stop": 4e6, "solver": solver, "record": 1e5}, equations, initial)
    assert raised.value.problems[0].block == "x"


@pytest.mark.parametrize("solver", STIFF)
@pytest.mark.parametrize("power", [1 / 3, 0.5, 0.8])
def test_a_terminal_attractor_is_reached_and_kept_in_long_steps(solver, power):
    result = ode({"stop": 20, "solver": solver}, f"-sign(x)*abs(x)^{power}", 1)
    expected = np.maximum(1 - (1 - power) * result.time, 0) ** (1 / (1 - power))
    assert_allclose(result["y"], expected, atol=1e-6)
    assert len(result.time) < 5000
