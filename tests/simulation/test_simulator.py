import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import loopwright as lw
from building import FIXED, diagram, out, read_table, run
from loopwright.simulation import engine
from loopwright_blocks import (
    Clock,
    Constant,
    DiscreteIntegrator,
    Expression,
    Gain,
    Integrator,
    Product,
    Saturation,
    Sign,
    Step,
    Sum,
    UnitDelay,
)


@pytest.fixture
def lag():
    """x' = a·(u − x)"""
    return diagram(
        FIXED | {"step": "h"},
        {"a": 1, "h": 0.01, "start": 0},
        u=lw.Inport(),
        e=Sum(signs="+-", inputs=["u", "x"]),
        k=Gain(gain="a", inputs=["e"]),
        x=Integrator(initial="start", inputs=["k"]),
        y=out("x"),
    )


def test_changing_a_number_compiles_nothing(lag, monkeypatch):
    simulator = lw.Simulator(lag)
    monkeypatch.setattr(engine, "NativeCode", None)
    result = simulator.run(stop=2, parameters={"a": "4/2", "start": 3, "h": 0.001})
    np.testing.assert_allclose(result["y"], 3 * np.exp(-2 * np.linspace(0, 2, 2001)), atol=1e-12)


def test_changing_a_width_compiles_again(lag):
    result = lw.Simulator(lag).run(parameters={"start": [1, 2]})
    assert result["y"][-1] == pytest.approx([1 / math.e, 2 / math.e])


def test_every_run_starts_afresh(lag):
    simulator = lw.Simulator(lag)
    first = simulator.run(inputs={"u": 1})
    assert simulator.run(parameters={"a": 5}, inputs={"u": 1}) != first
    lag.parameters["a"] = 9
    assert simulator.run(inputs={"u": 1}) == first
    assert not simulator.run()["y"].any()


def test_runs_in_several_threads_do_not_disturb_each_other(lag):
    simulator = lw.Simulator(lag)

    def final(a):
        return simulator.run(parameters={"a": a, "h": 1e-5}, inputs={"u": 1})["y"][-1]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(final, range(12))) == pytest.approx(1 - np.exp(-np.arange(12)))


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"strat": 1}, "did you mean 'start'"),
        ({"k.gian": 1}, "'gain'"),
        ({"a": math.nan}, "number"),
    ],
)
def test_a_bad_parameter_is_refused(lag, parameters, words):
    with pytest.raises(lw.ModelError, match=words):
        lw.Simulator(lag).run(parameters=parameters)


def test_stepping_feeds_inports_and_keeps_the_state_through_a_change(lag):
    running = lw.Simulator(lag).start()
    for _ in range(30):
        outputs = running.step("1/30", {"u": 2})
    assert running.time == 1
    assert outputs["y"] == pytest.approx(2 - 2 / math.e, abs=1e-9)
    running.set_parameters({"a": 3, "start": 100})
    assert running.step(1, {"u": 0})["y"] == pytest.approx(outputs["y"] * math.exp(-3), abs=1e-7)


def test_an_input_acts_at_the_tick_at_which_it_is_set():
    model = diagram(
        {"stop": 1},
        e=lw.Inport(width=2),
        total=DiscreteIntegrator(period=0.5, inputs=["e"]),
        law=Sum(signs="++", period=0.5, inputs=["e", "total"]),
        u=out("law"),
    )
    running, seen = lw.Simulator(model).start(), []
    for e in (2, 4, 8):
        running.set_inputs({"e": [e, -e]})
        seen.append(running.outputs["u"].tolist())
        running.step(0.5)
    assert seen == [[2, -2], [5, -5], [11, -11]]


def test_a_jump_can_be_moved_during_a_run():
    model = diagram(u=Step(time=0.1), x=Integrator(inputs=["u"]), y=out("x"))
    running = lw.Simulator(model).start(None)
    running.step(0.2)
    running.set_parameters({"u.time": 0.555})
    assert running.step(5)["y"] == pytest.approx(0.1 + 0.445, abs=1e-14)
    assert running.finished


@pytest.mark.parametrize("change", [{"h": 0.02}, {"start": [1, 2]}, {"a": "1/0"}])
def test_a_refused_change_leaves_the_run_as_it_was(lag, change):
    running = lw.Simulator(lag).start(inputs={"u": 1})
    with pytest.raises(lw.ModelError):
        running.set_parameters(change)
    assert running.step(1)["y"] == pytest.approx(1 - 1 / math.e)


@pytest.mark.parametrize(
    "inputs", [{"v": 1}, {"u": [1, 2]}, {"u": math.inf}, {"u": "x"}, {"u": None}]
)
def test_a_bad_input_is_refused(lag, inputs):
    with pytest.raises(lw.ModelError, match=r"'[uv]'"):
        lw.Simulator(lag).start().set_inputs(inputs)


def test_a_recording_that_cannot_fit_is_refused(lag):
    with pytest.raises(lw.ModelError, match="raise `record`, or write to a CSV file"):
        lw.Simulator(lag).run(stop=1e10)


def _root():
    return Expression(expression="sqrt(0.5 - t)")


@pytest.mark.parametrize(
    ("blocks", "time"),
    [
        ({"bad": _root(), "y": out("bad")}, 0.51),
        ({"bad": _root(), "x": Integrator(inputs=["bad"]), "y": out("x")}, 0.505),
        ({"bad": _root(), "h": UnitDelay(period=0.2, inputs=["bad"]), "y": out("h")}, 0.6),
        ({"bad": _root(), "s": Sign(inputs=["bad"]), "y": out("s")}, 0.51),
        (
            {
                "bad": _root(),
                "test": Expression(variables=["v"], expression="v > 0", inputs=["bad"]),
                "x": Integrator(inputs=["test"]),
                "y": out("x"),
            },
            0.505,
        ),
        (
            {
                "gap": Step(time=0.25, before=1, after=0),
                "bad": Product(ops="/", inputs=["gap"]),
                "limit": Saturation(lower=0, upper=1, inputs=["bad"]),
                "x": Integrator(inputs=["limit"]),
                "y": out("x"),
            },
            0.25,
        ),
        ({"c": Constant(value=0), "bad": Product(ops="/", inputs=["c"]), "y": out("bad")}, 0),
        (
            {
                "c": Constant(value=1e308),
                "bad": Integrator(initial=1e308, inputs=["c"]),
                "y": out("c"),
            },
            0.8,
        ),
    ],
)
def test_a_run_that_leaves_the_finite_numbers_names_the_first_block(blocks, time):
    with pytest.raises(lw.RunError) as raised:
        run(**blocks)
    error = raised.value
    assert (error.problems[0].block, error.time) == ("bad", pytest.approx(time))
    assert len(error.result.time) == pytest.approx(time / 0.01, abs=1)
    assert np.isfinite(error.result["y"]).all()


def test_a_branch_that_is_not_taken_may_be_infinite():
    unused, guarded = Expression(expression="1/t"), Expression(expression="where(t > 0, 1/t, 0)")
    assert run(a=unused, f=guarded, y=out("f"))["y"][0] == 0


def test_the_stop_time_follows_its_parameter():
    running = lw.Simulator(diagram(FIXED | {"stop": "T"}, {"T": 1}, t=Clock(), y=out("t"))).start(
        None
    )
    running.set_parameters({"T": 2})
    assert running.advance("5/2").time[-1] == 2


def test_a_result_gives_arrays_exact_csv_and_a_figure(tmp_path):
    result = run(t=Clock(), k=Gain(gain=[1 / 3, math.pi], inputs=["t"]), v=out("k"), s=out("t"))
    assert result["v"].shape == (101, 2)
    assert list(result["v[1]"]) == list(math.pi * result.time)
    with pytest.raises(KeyError, match="was not recorded"):
        result["v[2]"]
    result.to_csv(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().startswith("time,v[0],v[1],s\n0.0,")
    assert list(read_table(tmp_path / "a.csv")["v0"]) == list(result["v[0]"])
    figure = result.plot(tmp_path / "a.png")
    assert [len(panel.lines) for panel in figure.axes] == [2, 1]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_name_never_becomes_a_formula(tmp_path):
    run(t=Clock(), **{"=1+1": out("t"), "a,b": out("t")}).to_csv(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().startswith('time,\'=1+1,"a,b"\n')
