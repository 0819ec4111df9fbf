import json
import math
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import loopwright as lw
from loopwright.command.main import main

COMMAND = Path(sys.executable).with_name("loopwright")
LAG = """format = 1

[simulation]
stop = 1
solver = "rk4"
step = 0.01

[parameters]
a = 1  # the decay rate

[blocks.u]
type = "Inport"

[blocks.lag]
type = "ODE"
variables = ["u"]
equations = "u - a*x"
initial = 1
inputs = ["u"]

[blocks.y]
type = "Outport"
inputs = ["lag"]
"""


@pytest.fixture
def lag(tmp_path):
    (tmp_path / "lag.toml").write_text(LAG)
    return str(tmp_path / "lag.toml")


def test_measure_prints_each_metric(lag, capsys):
    assert main(["measure", lag, "--metric", "final:y", "--set", "a=2"]) == 0
    name, value = capsys.readouterr().out.split(" = ")
    assert (name, float(value)) == ("final:y", pytest.approx(math.exp(-2)))


def test_sweep_writes_parameters_and_then_metrics(lag, capsys):
    assert (
        main(["sweep", lag, "--vary", "a=1:3:3", "--metric", "final:y", "max:y", "--out", "-"]) == 0
    )
    header, *rows = capsys.readouterr().out.split()
    assert header == "a,final:y,max:y"
    expected = [[a, math.exp(-a), 1] for a in (1, 2, 3)]
    np.testing.assert_allclose(np.loadtxt(rows, delimiter=","), expected, rtol=1e-7)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_sweep_that_is_ended_keeps_its_rows_and_resumes(lag, ending, tmp_path):
    path = tmp_path / "rows.csv"
    arguments = ["sweep", lag, "--vary", "a=1e-4:2e-4:1500", "--stop", "400", "--metric", "rms:y"]
    with subprocess.Popen(
        [COMMAND, *arguments, "--out", path], stderr=subprocess.DEVNULL
    ) as process:
        while process.poll() is None and not (path.exists() and path.stat().st_size > 100):
            time.sleep(0.002)
        process.send_signal(ending)
    kept = path.read_text().splitlines()
    assert process.returncode in (130, -signal.SIGKILL) and 2 < len(kept) < 1501
    assert main([*arguments, "--out", str(path), "--resume"]) == 0
    assert main([*arguments, "--out", str(tmp_path / "whole.csv")]) == 0
    assert path.read_text() == (tmp_path / "whole.csv").read_text()
    assert set(kept[:-1]) <= set(path.read_text().splitlines())


def test_tune_writes_its_result_back_and_keeps_the_rest_of_the_file(lag):
    flags = ["--vary", "a=0:5", "--minimise", "final:y", "--limit", "final:y>=0.25", "--write"]
    assert main(["tune", lag, *flags]) == 0
    found = lw.load(lag).parameters["a"]
    assert found == pytest.approx(math.log(4), abs=2e-3)
    assert Path(lag).read_text() == LAG.replace("a = 1 ", f"a = {found} ")


def test_tune_warns_that_the_file_lacks_what_was_set(lag, capsys):
    flags = ["--vary", "a=0:5", "--minimise", "final:y", "--generations", "1", "--write"]
    assert main(["tune", lag, *flags, "--set", "lag.initial=2"]) == 0
    assert "--set for lag.initial" in capsys.readouterr().err


def test_tune_writes_nothing_if_the_limits_are_missed(lag):
    flags = ["--vary", "a=0:5", "--minimise", "final:y", "--limit", "max:y<=0.5", "--write"]
    assert main(["tune", lag, *flags, "--generations", "1"]) == 1
    assert Path(lag).read_text() == LAG


def test_linearize_and_trim_write_json(lag, capsys):
    assert main(["linearize", lag, "--set", "a=3", "--out", "-"]) == 0
    model = json.loads(capsys.readouterr().out)
    assert [model[key] for key in "ABCD"] == [[[-3]], [[1]], [[1]], [[0]]]
    assert [model[key] for key in ("states", "inputs", "outputs")] == [["lag"], ["u"], ["y"]]
    assert main(["trim", lag, "--set", "a=3", "--target", "y=2", "--out", "-"]) == 0
    assert json.loads(capsys.readouterr().out)["inputs"] == {"u": pytest.approx(6)}


def test_sliding_prints_its_report_and_saves_its_figure(tmp_path, capsys):
    assert main(["sliding", "pendulum", "--stop", "3", "--plot", str(tmp_path / "s.svg")]) == 0
    assert "|e| ≤ 0.05: holds" in capsys.readouterr().out
    assert "Phase plane" in (tmp_path / "s.svg").read_text()


def test_sweep_and_tune_show_the_values_as_they_were_read(lag, capsys):
    assert main(["sweep", lag, "--vary", "a=0:2:10", "--metric", "final:y", "--out", "-"]) == 0
    printed = capsys.readouterr()
    assert len(printed.out.splitlines()) == 11
    assert printed.err.count("write step:0:2:10") == 1
    flags = ["--vary", "a=1:2", "--minimise", "final:y", "--generations", "1"]
    assert main(["tune", lag, *flags, "--worst-of", "lag.initial=step:1:0.5:2"]) == 0
    assert "gives 3 values: 1, 1.5, 2" in capsys.readouterr().err
