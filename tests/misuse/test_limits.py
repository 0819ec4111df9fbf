"""Each limit just past its value, and small files that ask for huge work."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import loopwright as lw
from building import diagram, refusal
from loopwright import limits
from loopwright.simulation import extent
from loopwright_blocks import Clock, Constant, Delay, Expression, Gain, Pulse, Sine
from misuse.odd_input import toml


@pytest.fixture(scope="module")
def capped():
    command = [sys.executable, Path(__file__).with_name("capped.py")]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, text=True, **pipes) as runner:
        yield runner


@pytest.fixture
def outcome(capped, tmp_path):
    """The exit code and messages for a file's text, or for a list of files that ends in it."""

    def run(texts):
        for number, text in enumerate([texts] if isinstance(texts, str) else texts):
            path = tmp_path / f"{number}.toml"
            path.write_text(text)
        print(path, file=capped.stdin, flush=True)
        return json.loads(capped.stdout.readline())

    return run


def block(type_name, *inputs, **settings):
    return {"type": type_name, "inputs": list(inputs), **settings}


def file(parameters=None, simulation=None, **blocks):
    simulation = {"stop": 1} | (simulation or {})
    parts = {"simulation": simulation, "parameters": parameters or {}, "blocks": blocks}
    return toml({"format": 1, **parts})


def ones(power, **more):
    """Parameters in which v1 is ten ones, v2 a hundred, and so on."""
    lists = {f"v{k}": f"[{', '.join([f'v{k - 1}'] * 10)}]" for k in range(1, power + 1)}
    return {"v0": 1, **lists, **more}


def fed(type_name, parameters=None, by="1", **settings):
    """A file in which a constant feeds a block, whose output is recorded."""
    wires = settings.pop("inputs", ["u"])
    return file(
        parameters,
        settings.pop("simulation", None),
        u=block("Constant", value=by),
        b=block(type_name, *wires, **settings),
        y=block("Outport", "b"),
    )


def including(innermost, levels, uses):
    """Files of which each uses the one before several times."""
    return [innermost] + [
        file(**{f"s{k}": block("Subsystem", file=f"{level}.toml") for k in range(uses)})
        for level in range(levels)
    ]


def many(count, make):
    return {f"b{k}": make(k) for k in range(count)}


def nested(levels):
    inside = {"t": block("Clock")}
    for _ in range(levels):
        inside = {"s": block("Subsystem", blocks=inside)}
    return file(**inside)


def loop(width):
    return file(
        u=block("Sine", amplitude=[1] * width, omega=1),
        e=block("Sum", "u", "f", signs="+-"),
        f=block("Expression", "e", variables=["x"], expression="sum(x)*x"),
    )


COLUMN = f"[{', '.join(['[1]'] * 101)}]"
JUST_PAST = {
    "file": (lambda: file().ljust(20_000_001, "#"), "limit of 20 MB"),
    "blocks": (
        lambda: [
            file(**many(999, lambda k: block("Clock"))),
            file(t=block("Clock"), **many(100, lambda k: block("Subsystem", file="0.toml"))),
        ],
        "more than 100,000 blocks",
    ),
    "inline levels": (lambda: nested(65), "more than 64 levels"),
    "levels of files": (lambda: including(file(), 65, 1), "more than 64 levels"),
    "included text": (
        lambda: including(file(y=block("Scope", unit="m" * 10**6)), 1, 50),
        "50,000,000 characters",
    ),
    "expression length": (lambda: fed("Gain", gain="1" + "+1" * 5000), "limit is 10,000"),
    "expression depth": (lambda: fed("Gain", gain="-" * 100 + "1"), "more than 100 deep"),
    "width": (lambda: fed("Abs", ones(5), by="[v5, 1]"), "100,000, not 100,001"),
    "Inport": (lambda: fed("Inport", inputs=[], width=100_001), "100,000, not 100001"),
    "list": (lambda: file(ones(7, v="[v7, 1]")), "at most 10,000,000 numbers"),
    "all lists": (
        lambda: file(ones(7, **many(8, lambda k: "v7"))),
        "more than 100,000,000 numbers",
    ),
    "operations": (
        lambda: fed("Gain", ones(6), gain="[v6, v6, v6, v6, v6, 1]"),
        "more than 5,000,000 operations",
    ),
    "delay line": (lambda: fed("SampleDelay", samples=10**7 + 1, period=1), "to 10,000,000"),
    "all delay lines": (
        lambda: file(
            t=block("Clock", period=1),
            last=block("SampleDelay", "t", samples=1),
            **many(10, lambda k: block("SampleDelay", "t", samples=10**7)),
        ),
        "more than 100,000,000 numbers",
    ),
    "loop": (lambda: loop(101), "more than 100 unknowns"),
    "recording": (lambda: fed("Abs", simulation={"record": 1e-13}), "raise `record`"),
}

HUGE = {
    "dotted key": (lambda: "a." * 200_000 + "a = 1", "nest too deeply"),
    "dotted header": (lambda: "[" + "'a'. " * 200_000 + "a]", "nest too deeply"),
    "dotted inline key": (lambda: "x = {" + "a." * 500_000 + "a = 1}", "nest too deeply"),
    "doubling files": (lambda: including(file(t=block("Clock")), 60, 2), "100,000 blocks"),
    "doubling parameters": (
        lambda: including(file(many(5000, lambda k: k)), 14, 2),
        "characters of settings",
    ),
    "doubling wires": (
        lambda: including(file(t=block("Clock"), m=block("Mux", *["t"] * 20_000)), 14, 2),
        "characters of settings",
    ),
    "doubling lists": (lambda: including(file(ones(6)), 10, 2), "100,000,000 numbers"),
    "tenfold lists": (lambda: file(ones(30)), "at most 10,000,000 numbers"),
    "long sum": (lambda: file(ones(6, x="+".join(["sin(v6)"] * 1000))), "100,000,000 numbers"),
    "column by row": (lambda: file(ones(5, x=f"{COLUMN}*v5")), "at most 10,000,000"),
    "matrix product": (lambda: file(ones(5, x=f"dot({COLUMN}, [[v5]])")), "at most 10,000,000"),
    "shared list": (
        lambda: file(ones(6), **many(5000, lambda k: block("Expression", expression="v6"))),
        "100,000,000 numbers",
    ),
    "tower of powers": (lambda: fed("Gain", gain="9^9^9^9"), "must be finite"),
    "repeated powers": (lambda: fed("Gain", gain="(" * 40 + "9" + ")^64" * 40), "must be finite"),
    "fan-in": (lambda: fed("Mux", ones(4), by="v4", inputs=["u"] * 5000), "5,000,000 operations"),
    "signs": (lambda: fed("Sum", signs="+" * 5_000_000), "is open"),
    "doubling loop": (lambda: fed("Mux", inputs=["b", "u", "b", "b"]), "grows without end"),
    "polynomial": (lambda: fed("TransferFunction", ones(6), num=1, den="v6"), "limit is 100,000"),
    "poles": (lambda: fed("ZeroPoleGain", ones(6), poles="v6"), "limit is 1,000"),
    "feedthrough": (lambda: fed("StateSpace", ones(5), A=1, B="v5", C="v5"), "100,000 by 100,000"),
    "filter order": (lambda: fed("Butterworth", order=10**9, cutoff=1), "from 1 to 8"),
    "surface order": (lambda: fed("SlidingSurface", ones(4), by="v4", lam=1), "at most 1,000"),
    "seeds": (lambda: fed("Noise", ones(6), inputs=[], seed="v6", period=1), "limit is 16,666"),
    "Demux": (lambda: fed("Demux", widths=[1e18]), "limit of 100,000"),
    "Selector": (lambda: fed("Selector", ones(6), indices="0*v6"), "limit is 100,000"),
    "long comparison": (lambda: fed("Saturation", ones(6), lower="v6", upper=0), "element [0]"),
    "tiny period": (lambda: fed("Abs", period=1e-300), "too short for a run"),
    "tiny delay": (lambda: fed("Delay", delay=1e-300), "too short for a run"),
    "tiny max_step": (
        lambda: fed("Integrator", simulation={"max_step": 1e-300}),
        "too short for a run",
    ),
    "misspelt wires": (
        lambda: file(**many(5000, lambda k: block("Abs", f"bb{k}"))),
        "did you mean 'b0'",
    ),
    "misspelt names": (lambda: file(many(10_000, lambda k: f"bb{k}")), "did you mean 'b0'"),
}


@pytest.mark.parametrize("case", JUST_PAST | HUGE)
def test_too_much_is_refused_within_caps_on_time_and_memory(outcome, case):
    texts, words = (JUST_PAST | HUGE)[case]
    code, messages = outcome(texts())
    assert code == 2, messages
    assert words in messages
    assert ".toml: " in messages
    assert "raised" not in messages
    assert len(messages) < 10_000


AT_THE_LIMIT = {
    "inline levels": lambda: nested(64),
    "levels of files": lambda: including(file(), 64, 1),
    "expression depth": lambda: fed("Gain", gain="-" * 99 + "1"),
    "list": lambda: file(ones(7, greatest="max(v7)")),
    "delay line": lambda: fed("SampleDelay", samples=10**7, period=1),
    "long delay": lambda: fed("Delay", delay=1e300),
}


@pytest.mark.parametrize("case", AT_THE_LIMIT)
def test_what_is_within_the_limits_runs(outcome, case):
    code, messages = outcome(AT_THE_LIMIT[case]())
    assert code == 0, messages


def test_a_data_file_is_refused_by_its_size_or_for_rows_that_are_mostly_missing(outcome, tmp_path):
    with (tmp_path / "large.csv").open("wb") as stream:
        stream.truncate(500_000_001)
    assert "limit of 500 MB" in outcome(fed("DataFile", inputs=[], file="large.csv"))[1]
    (tmp_path / "ragged.csv").write_text(",".join("1" * 20_000) + "\n1" * 200_000)
    assert "20000 are expected" in outcome(fed("DataFile", inputs=[], file="ragged.csv"))[1]


def test_long_cells_take_no_long_search(outcome, tmp_path):
    (tmp_path / "a.csv").write_text(f"t,v,{'(' * 100_000}\n0,1,1{' ' * 90_000}remark\n1,1,\n")
    assert outcome(fed("DataFile", inputs=[], file="a.csv", time_column="1", column="x"))[0] == 2
    assert outcome(fed("DataFile", inputs=[], file="a.csv"))[0] == 0


@pytest.mark.parametrize(
    "blocks",
    [
        many(50, lambda k: Gain(gain=2, inputs=[f"b{k - 1}" if k else "u"])),
        {"b": Expression(variables=["x"], expression="+".join(["sum(x)"] * 50), inputs=["u"])},
    ],
    ids=["in many blocks", "repeated in one"],
)
def test_operations_that_add_up_past_the_limit_are_reported_once(monkeypatch, blocks):
    monkeypatch.setattr(limits, "OPERATIONS", 2000)
    problem = refusal(diagram(u=Sine(amplitude=[1] * 100, omega=1), **blocks))
    assert problem.block in blocks
    assert "more than 2,000 operations" in problem.message


def test_a_delay_whose_past_outgrows_the_memory_is_named(monkeypatch):
    monkeypatch.setattr(extent, "_free_memory", lambda: 1e6)
    settings = {"stop": 1, "solver": "euler", "step": 1e-6, "record": 0.1}
    delays = {name: Delay(delay=delay, inputs=["t"]) for name, delay in (("a", 0.01), ("b", 9))}
    with pytest.raises(lw.ModelError, match="block 'b': its delay spans more steps than fit"):
        lw.Simulator(diagram(settings, t=Clock(), **delays)).run()


def test_a_run_with_endless_jumps_still_hands_back_control():
    running = lw.Simulator(diagram(u=Pulse(amplitude=1, cycle=1e-20, width=5e-21))).start(stop=1)
    assert np.all(running.advance().time <= 1)


def test_a_diagram_that_would_not_open_again_is_not_saved(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    with pytest.raises(lw.ModelError, match="would not open again"):
        lw.save(diagram(c=Constant(value=[1] * 1000)), tmp_path / "a.toml")
    assert not list(tmp_path.iterdir())
