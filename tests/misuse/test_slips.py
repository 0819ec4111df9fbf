"""Particular slips, each with the value or the message that it must give."""

import numpy as np
import pytest

import loopwright as lw
from building import diagram, out, refusal
from loopwright_blocks import (
    Backlash,
    Clock,
    Constant,
    DataFile,
    Expression,
    Gain,
    Integrator,
    Mux,
    ResetIntegrator,
    Selector,
)


def playing(tmp_path, data, **settings):
    (tmp_path / "a.csv").write_bytes(data.encode())
    return diagram(u=DataFile(file=tmp_path / "a.csv", **settings), y=out("u"))


@pytest.mark.parametrize(
    "data",
    [
        "t,v\nms,\n0,1\n1000,3\n",
        "t,v\nms\n0,1\n1000,3\n",
        "date,t,v,remark\n,ms,V,\n2024-02-01,0,1,start\n2024-02-01,1000,3,end\n",
        "t,v,remark\n0,1,start\x00\n1,3,end\n",
        "t,v\n0,1\n1,3\n" + "\x00" * 500,
        "kind,t,v\nmean,0,1\nmean,1,3\n",
    ],
    ids=lambda data: ascii(data)[:40],
)
def test_a_table_with_short_units_or_stray_zeros_gives_its_ramp(tmp_path, data):
    result = lw.Simulator(playing(tmp_path, data)).run()
    np.testing.assert_allclose(result["y"], 1 + 2 * result.time, rtol=1e-14)


@pytest.mark.parametrize(
    ("data", "settings", "key", "words"),
    [
        ("date,t,v\n2024-02-01,0,1\n2024-02-01,1,3\nTotal,1,4\n", {}, "file", "row 4 is a summary"),
        ("0\t\n1\t2.5\n2\t3\n", {}, "file", "in row 1, the cell under column 2 is empty"),
        ('t,v\n0,1\n1,"2\n' + "2,3\n" * 50_000, {}, "file", "row 3 has no end; is a quote"),
        ("t,v\n1e308,1\n-1e308,1\n", {}, "file", "backwards in row 3"),
        ("t (days),v\n0,1\n1e308,1\n", {}, "file", "row 3"),
        ("t,v\n0,1\n", {"column": "9" * 5000}, "column", "there is no column"),
        ("t,v\n0,1\n", {"encoding": "unicode_escape"}, "encoding", "there is no encoding"),
        ("t,v\n0,1\n", {"encoding": "\x00"}, "encoding", "there is no encoding"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_table_that_would_be_misread_is_refused(tmp_path, data, settings, key, words):
    problem = refusal(playing(tmp_path, data, **settings))
    assert (problem.block, problem.key) == ("u", key)
    assert words in problem.message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format =\u00a01", r"'format =\xa01'"),
        ("format = 1\ntitle = " + "9" * 5000, "far above the largest"),
        ("format = 1\ntitle = 0x" + "f" * 5000, "far above the largest"),
    ],
    ids=["hidden space", "decimal", "hexadecimal"],
)
def test_text_that_toml_stumbles_on_is_explained(text, words):
    with pytest.raises(lw.ModelError) as raised:
        lw.loads(text)
    assert words in str(raised.value)


@pytest.mark.parametrize(
    ("block", "key", "words"),
    [
        (Backlash(width=1, initial=[1, 2, 3], inputs=["pair"]), None, "widths 2 and 3 do not"),
        (ResetIntegrator(inputs=["pair", "triple"]), None, "widths 2 and 3 do not"),
        (Selector(indices=[1e300], inputs=["pair"]), "indices", "past the input's width of 2"),
        (Expression(expression="[1, 2][t]"), "expression", "an index cannot be a signal"),
    ],
)
def test_a_block_speaks_of_its_widths_and_not_of_numpy(block, key, words):
    sources = {"pair": Constant(value=[1, 2]), "triple": Constant(value=[1, 2, 3])}
    problem = refusal(diagram(**sources, bad=block))
    assert (problem.block, problem.key) == ("bad", key)
    assert words in problem.message


def test_a_top_level_enable_takes_as_many_numbers_as_its_width():
    simulator = lw.Simulator(diagram(on=lw.Enable(width=2), y=out("on")))
    assert simulator.run(inputs={"on": [0, 1]})["y"][0] == 1
    assert simulator.run(inputs={"on": [0, -1]})["y"][0] == 0


def test_a_string_that_ends_like_a_comment_is_saved_as_it_was():
    text = 'format = 1\ndescription = """\n[a]\n# b"""\n# c\n\n[parameters]\nk = 1\n'
    model = lw.loads(text)
    model.parameters["k"] = 2
    assert lw.dumps(model) == text.replace("k = 1", "k = 2")


def tapped_chain(length, **settings):
    """Integrators in a row, all of which are fed back to the first."""
    chain = {
        f"x{k}": Integrator(inputs=[f"x{k - 1}" if k else "total"], **settings)
        for k in range(length)
    }
    return diagram(
        **chain,
        all=Mux(inputs=list(chain)),
        scaled=Gain(gain=-1, inputs=["all"]),
        total=Expression(variables=["v"], expression="sum(v)", inputs=["scaled"]),
    )


def test_many_vectors_that_are_joined_within_a_loop_settle_their_widths():
    report = lw.check(tapped_chain(100, initial=[0, 1]))
    assert not report.problems
    assert report.ports["scaled"][0].width == 200


def test_a_block_with_many_inputs_in_a_loop_is_not_traced_again_for_each(monkeypatch):
    calls, output = [], Mux.output
    monkeypatch.setattr(Mux, "output", lambda self, *u: calls.append(1) or output(self, *u))
    assert not lw.check(tapped_chain(100)).problems
    assert len(calls) <= 3


def test_one_signal_reaches_hundreds_of_states_and_columns():
    model = diagram(
        t=Clock(),
        many=Mux(inputs=["t"] * 400),
        x=Integrator(inputs=["many"]),
        same=out("many"),
        y=out("x"),
    )
    result = lw.Simulator(model).run()
    np.testing.assert_array_equal(result["same"].T, [result.time] * 400)
    np.testing.assert_allclose(result["y"].T, [result.time**2 / 2] * 400, rtol=1e-13)
