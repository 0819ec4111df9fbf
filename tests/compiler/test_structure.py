import numpy as np
import pytest
from scipy.linalg import expm

import loopwright as lw
from building import diagram, out, refusal, run
from loopwright_blocks import (
    Clock,
    Constant,
    Demux,
    Expression,
    Gain,
    Integrator,
    Mux,
    Step,
    Sum,
    UnitDelay,
    ZeroOrderHold,
)


def box(inside, **settings):
    return lw.Subsystem(blocks={"u": lw.Inport(), "it": inside, "y": out("it")}, **settings)


def write_scaler(path):
    inside = box(Gain(gain="k*outer", inputs=["u"])).blocks
    lw.save(lw.Diagram(parameters={"base": 2, "k": "base^2"}, blocks=inside), path)


def test_elements_of_one_vector_may_feed_each_other():
    result = run(
        t=Clock(), v=Mux(inputs=["t", "k[0]"]), k=Gain(gain=3, inputs=["v"]), y=out("k[1]")
    )
    np.testing.assert_allclose(result["y"], 9 * result.time)


@pytest.mark.parametrize(
    "rates",
    [
        {"f": Expression(variables=["x"], expression="[x[1], 1 - x[0]]", inputs=["x"])},
        {"f": Expression(variables=["x"], expression="[x[1:2], 1 - dot(x, [1, 0])]", inputs=["x"])},
        {
            "parts": Demux(inputs=["x"]),
            "force": Expression(variables=["p"], expression="1 - p", inputs=["parts.y0"]),
            "f": Mux(inputs=["parts.y1", "force"]),
        },
        {
            "A": Gain(gain=[[0, 1], [-1, 0]], inputs=["x"]),
            "f": Expression(variables=["a"], expression="[a[0], a[1] + 1]", inputs=["A"]),
        },
    ],
)
def test_a_width_is_found_around_a_loop(rates):
    result = run(x=Integrator(inputs=["f"]), y=out("x[0]"), **rates)
    np.testing.assert_allclose(result["y"], 1 - np.cos(result.time), atol=1e-9)


def test_a_large_matrix_multiplies_and_can_be_changed():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(2, 40, 40)) / 10
    start = rng.normal(size=40)
    model = diagram(
        None,
        {"A": first},
        x=Integrator(initial=start, inputs=["f"]),
        f=Gain(gain="A", inputs=["x"]),
        y=out("x"),
    )
    simulator = lw.Simulator(model)
    for matrix in (first, second):
        final = simulator.run(parameters={"A": matrix})["y"][-1]
        np.testing.assert_allclose(final, expm(matrix) @ start, atol=1e-9)


def test_a_long_chain_needs_no_recursion():
    chain = {f"g{k}": Gain(gain=1.001, inputs=[f"g{k - 1}"]) for k in range(3000, 0, -1)}
    result = run(**chain, g0=Clock(), x=Integrator(inputs=["g3000"]), y=out("x"))
    assert result["y"][-1] == pytest.approx(1.001**3000 / 2, rel=1e-12)


def test_a_rate_is_inherited_around_a_loop():
    result = run(
        {"stop": 1},
        one=Constant(value=1, period=0.25),
        total=Sum(signs="++", inputs=["one", "again"]),
        before=UnitDelay(inputs=["total"]),
        again=ZeroOrderHold(inputs=["before"]),
        y=out("total"),
    )
    assert list(result["y"]) == [1, 2, 3, 4, 5]


def test_inner_parameters_see_and_hide_outer_ones():
    inner = box(Gain(gain="k + m", inputs=["u"]), parameters={"k": "10*k"}, inputs=["one"])
    assert run(None, {"k": 2, "m": 1}, one=Constant(value=1), a=inner, y=out("a"))["y"][0] == 21


def test_each_use_of_a_file_has_its_own_parameters(tmp_path):
    write_scaler(tmp_path / "scaler.toml")
    model = diagram(
        None,
        {"outer": 10, "k": 7},
        one=Constant(value=1),
        plain=lw.Subsystem(file="scaler.toml", inputs=["one"]),
        rebased=lw.Subsystem(file="scaler.toml", parameters={"base": "k"}, inputs={"u": "one"}),
        y=lw.Scope(inputs=["plain", "rebased.y"]),
    )
    model.path = tmp_path / "top.toml"
    simulator = lw.Simulator(model)
    assert list(simulator.run()["y"][0]) == [40, 490]
    assert list(simulator.run(parameters={"plain.base": 3, "rebased/it.gain": 1})["y"][0]) == [
        90,
        1,
    ]


def test_a_misspelt_override_is_refused(tmp_path):
    write_scaler(tmp_path / "scaler.toml")
    sub = lw.Subsystem(file=tmp_path / "scaler.toml", parameters={"bsae": 3}, inputs=["t"])
    problem = refusal(diagram(None, {"outer": 1}, t=Clock(), sub=sub))
    assert (problem.block, problem.key) == ("sub", "parameters.bsae")
    assert "'base'" in problem.message


def test_a_fault_in_a_subsystems_file_names_that_file(tmp_path):
    write_scaler(tmp_path / "scaler.toml")
    problem = refusal(
        diagram(t=Clock(), sub=lw.Subsystem(file=tmp_path / "scaler.toml", inputs=["t"]))
    )
    assert (problem.file, problem.block, problem.key) == (
        tmp_path / "scaler.toml",
        "sub/it",
        "gain",
    )


def test_a_file_that_includes_itself_is_refused(tmp_path):
    for name, other in ("ab", "ba"):
        lw.save(diagram(sub=lw.Subsystem(file=f"{other}.toml")), tmp_path / f"{name}.toml")
    problem = refusal(lw.load(tmp_path / "a.toml"))
    assert "a.toml → b.toml → a.toml" in problem.message


def test_files_that_multiply_are_refused_before_they_are_expanded(tmp_path):
    for level in range(40):
        uses = {name: lw.Subsystem(file=f"{level - 1}.toml") for name in "ab"}
        lw.save(diagram(**(uses if level else {"t": Clock()})), tmp_path / f"{level}.toml")
    assert "more than 100,000 blocks" in refusal(lw.load(tmp_path / "39.toml")).message


def test_subsystems_nest_to_the_limit_and_no_further():
    nested = Gain(gain=2, inputs=["u"])
    for _ in range(64):
        nested = box(nested, inputs=["u"])
    deepest = lw.loads(lw.dumps(diagram(u=Clock(), it=nested, y=out("it"))))
    assert lw.Simulator(deepest).run()["y"][-1] == 2
    assert "64 levels" in refusal(diagram(u=Clock(), it=box(nested, inputs=["u"]))).message


def test_a_subsystems_period_goes_to_blocks_without_their_own():
    result = run(
        t=Clock(),
        takes=box(Gain(gain=1, inputs=["u"]), period=0.5, inputs=["t"]),
        keeps=box(Gain(gain=1, period=0.1, inputs=["u"]), period=0.5, inputs=["t"]),
        bare=lw.Subsystem(blocks={"u": lw.Inport(), "y": out("u")}, period=0.5, inputs=["t"]),
        y=lw.Scope(inputs=["takes", "keeps", "bare"]),
    )
    assert list(result["y"][75]) == [0.5, 0.7, 0.5]


def test_a_continuous_block_is_refused_in_a_sampled_subsystem():
    problem = refusal(
        diagram(t=Step(time=0), sub=box(Integrator(inputs=["u"]), period=0.1, inputs=["t"]))
    )
    assert problem.block == "sub/it"
    assert "from 'sub'; use DiscreteIntegrator" in problem.message


def test_scopes_are_recorded_at_any_depth():
    def watched(*names):
        return lw.Subsystem(blocks={"t": Clock(), **{n: lw.Scope(inputs=["t"]) for n in names}})

    assert list(run(a=watched("own", "twin"), b=watched("twin"))) == ["own", "a/twin", "b/twin"]


def test_a_scalar_state_widens_to_its_limits():
    result = run(one=Constant(value=1), x=Integrator(upper=[0.2, 0.5], inputs=["one"]), y=out("x"))
    assert list(result["y"][-1]) == [0.2, 0.5]


def test_changing_one_use_of_a_subsystem_leaves_the_other():
    shared = box(Gain(gain=2, inputs=["u"]))
    model = diagram(a=shared, b=shared)
    model.change("a/it", gain=5)
    assert (model["a/it"].gain, model["b/it"].gain) == (5, 2)


def test_a_bare_subsystem_passes_on_an_initial_value():
    inside = {
        "t": Clock(),
        "h": ZeroOrderHold(initial=7, inputs=["t"]),
        "bare": lw.Subsystem(blocks={"u": lw.Inport(), "y": out("u")}, inputs=["h"]),
        "y": out("bare"),
    }
    assert run(sub=lw.Subsystem(blocks=inside, period=0.4, offset=0.2), y=out("sub"))["y"][0] == 7


def test_a_subsystems_offset_needs_a_period():
    problem = refusal(
        diagram(
            t=Clock(), sub=box(Gain(gain=1, period=0.4, inputs=["u"]), offset=0.1, inputs=["t"])
        )
    )
    assert (problem.block, problem.key) == ("sub", "offset")


def test_a_period_from_a_list_is_exact():
    result = run(
        {"stop": 0.6},
        {"Ts": [0.1, 0.2]},
        a=Clock(period="3*Ts[0]"),
        b=Clock(period=0.3),
        both=Sum(signs="++", inputs=["a", "b"]),
        late=UnitDelay(inputs=["both"]),
        y=out("late"),
    )
    assert list(result["y"]) == [0, 0, 0.6]
