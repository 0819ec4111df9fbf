import math

import numpy as np
import pytest

import loopwright as lw
from building import diagram, out, outputs, refusal, run
from loopwright.model import registry
from loopwright_blocks import Clock, Constant, DeadZone, Gain, Integrator


class Lag(lw.Block):
    tau: lw.Number = lw.Number("Time constant.", unit="s", above=0)

    def initial_state(self, u):
        return np.zeros_like(u)

    def derivative(self, state, u):
        return (u - state) / self.tau

    def output(self, state):
        return state


def block_of(function):
    return type("Custom", (lw.Block,), {"output": lambda self, u: function(u)})()


def test_a_users_block_runs_like_any_other():
    result = run(one=Constant(value=[1, 2]), lag=Lag(tau=0.5, inputs=["one"]), y=out("lag"))
    np.testing.assert_allclose(
        result["y"], np.outer(1 - np.exp(-2 * result.time), [1, 2]), atol=1e-8
    )


def test_equations_run_on_plain_floats():
    assert DeadZone(left=-1, right="1/2").output(2.0) == (1.5, 0.5)
    assert Lag(tau=2).derivative(state=1.0, u=5.0) == 2


def _in_place(u):
    y = u.copy()
    y[0] = 7
    y *= 2
    part = y[1:]
    part += 1
    matrix = np.zeros_like(np.outer(u, u))
    matrix[0][1] = 3
    y = y + matrix @ u
    return y + u


@pytest.mark.parametrize(
    "function",
    [
        *(np.sin, np.tan, np.arctan, np.tanh, np.arcsinh, np.exp, np.expm1, np.cbrt, np.floor),
        *(np.ceil, np.rint, np.trunc, np.sign, np.square, np.deg2rad, np.flip, np.diff, np.mean),
        *(np.prod, np.max, np.linalg.norm, _in_place),
        lambda u: u**3 + 2**u + abs(u) ** 0.3,
        lambda u: np.round(u, 1) + np.clip(u, a_min=0, a_max=1),
        lambda u: np.diff(np.outer(u, u + 1)).mean(axis=0),
        lambda u: ((u > 0) + (u > 1)) * 1.0 + 1.0 * (u > 0) + (u > 1),
        lambda u: u % 0.7 + u // -0.7,
        lambda u: np.arctan2(u, u[0]) + np.hypot(u, 2),
        lambda u: np.where((u > 0) & ~(u >= 2) | (u == -1.5), u, 9),
        lambda u: np.array([u[1], -u[0]]),
        lambda u: np.arange(6).reshape(2, 3) @ u,
        lambda u: np.outer(u, u) @ u,
        lambda u: np.polyval([1, 2, 3], u),
        lambda u: np.minimum(u, u[::-1]).clip(-1, 1).sum(),
    ],
)
def test_compiled_numpy_gives_what_numpy_does(function):
    u = np.array([-1.5, 0.25, 2.5])
    np.testing.assert_allclose(outputs(block_of(function), u)[0], function(u), rtol=1e-14)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda u: u if u > 0 else -u, "np.where"),
        (lambda u: math.sin(u[0]), "np.sin"),
        (lambda u: np.sort(u), "np.sort cannot be compiled"),
        (lambda u: u.astype(int) & 1, "results of comparisons"),
        (lambda u: np.multiply(u, 2, out=np.zeros(1)), "np.zeros_like"),
        (lambda u: np.zeros(1).__setitem__(0, u[0]), "np.stack"),
        (lambda u: np.linalg.norm(u, 1), "with these arguments"),
        (lambda u: 1 // 0, "ZeroDivisionError"),
        (lambda u: None, "real numbers"),
        (lambda u: (u, u), "2 signals for 1 ports"),
    ],
)
def test_equations_that_cannot_be_traced_name_the_block(function, words):
    problem = refusal(diagram(t=Clock(), mine=block_of(function).replace(inputs=["t"])))
    assert problem.block == "mine"
    assert words in problem.message


def test_a_branch_on_a_parameter_is_taken_anew_when_it_changes():
    class Either(lw.Block):
        k: lw.Number = lw.Number("A switch.")

        def output(self, u):
            return u + self.k if self.k > 0 else -u

    model = diagram(None, {"k": 1}, t=Clock(), e=Either(k="k", inputs=["t"]), y=out("e"))
    simulator = lw.Simulator(model)
    assert [simulator.run(parameters={"k": k})["y"][-1] for k in (2, -2, 3)] == [3, -1, 4]


def test_a_misspelt_argument_is_refused_with_the_nearest():
    with pytest.raises(lw.ModelError, match="did you mean 'gain'"):
        Gain(gian=2)


def test_blocks_do_not_change():
    gain = Gain(gain=2)
    with pytest.raises(AttributeError, match="replace"):
        gain.gain = 3
    assert (gain.replace(gain="k").gain, gain.gain) == ("k", 2)


def test_the_library_is_found_by_its_entry_point():
    assert lw.block_types()["DeadZone"] is DeadZone
    assert registry.block_type("deadzone") is DeadZone


def test_altering_a_parameter_in_place_does_not_add_up_over_traces():
    class Doubled(lw.Block):
        k: lw.Number = lw.Number("A gain.")

        def output(self, u):
            gain = self.k
            gain *= 2
            return gain * u

    result = run(
        f=Doubled(k=[1, 1], inputs=["x"]), x=Integrator(initial=1, inputs=["f"]), y=out("f")
    )
    assert list(result["y"][0]) == [2, 2]


def test_before_its_first_tick_a_block_gives_what_its_initial_state_settles():
    class Pair(lw.Block):
        initial: lw.Number = lw.Number("The state.")

        def initial_state(self):
            return self.initial

        def update(self, state):
            return state

        def output(self, state, u):
            return [10 * state[1], state[0] + u[0]]

    pair = Pair(initial=[1, 2, 3], period=1, offset=0.5, inputs=["t"])
    assert run(t=Clock(), p=pair, y=out("p"))["y"][[0, -1]].tolist() == [[20, 0], [20, 1.5]]


def test_an_input_cannot_be_taken_for_the_state():
    confused = type(
        "Confused", (Lag,), {"input_ports": ("state",), "initial_state": lambda self: 0}
    )
    confused.derivative = lambda self, state: state
    assert (
        "also an input's name"
        in refusal(diagram(t=Clock(), c=confused(tau=1, inputs=["t"]))).message
    )


def test_a_class_that_would_load_as_another_is_not_saved():
    with pytest.raises(lw.ModelError, match="rename its class"):
        lw.dumps(diagram(k=type("Gain", (Gain,), {})(gain=2)))
