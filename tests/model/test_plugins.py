import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import loopwright as lw
from building import EXACT, FIXED, diagram, out, run
from loopwright_blocks import Clock, Integrator, Sum

EXAMPLE = Path(__file__).parents[2] / "examples/lag_plugin"
COMMAND = Path(sys.executable).with_name("loopwright")
MODEL = """format = 1
simulation = { stop = 1, record = 1, rtol = 1e-9 }
blocks.one = { type = "Constant", value = 1 }
blocks.lag = { type = "Lag", tau = 0.5, inputs = ["one"] }
blocks.y = { type = "Outport", inputs = ["lag"] }
"""


@pytest.fixture
def call(tmp_path):
    (tmp_path / "a.toml").write_text(MODEL)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    return lambda *words: subprocess.run(
        words, cwd=tmp_path, env=environment, capture_output=True, text=True
    )


def assert_lag_ran(done):
    assert float(done.stdout.split(",")[-1]) == pytest.approx(1 - math.exp(-2))


def test_an_installed_package_adds_its_block_and_a_broken_one_is_only_reported(call, tmp_path):
    install = "-m pip install --no-deps --no-index --no-build-isolation --target site"
    assert call(sys.executable, *install.split(), EXAMPLE).returncode == 0
    broken = tmp_path / "site/broken-1.dist-info"
    broken.mkdir()
    (broken / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (broken / "entry_points.txt").write_text("[loopwright.blocks]\nbroken = not_there\n")
    done = call(COMMAND, "run", "a.toml", "--out", "-")
    assert_lag_ran(done)
    assert "warning: the plugin 'not_there' did not load" in done.stderr
    assert "Lag" in call(COMMAND, "blocks").stdout
    script = (
        "from PySide6.QtWidgets import QApplication; application = QApplication([]);"
        "from loopwright_gui.panels.palette import Palette; palette = Palette();"
        "palette.search.setText('lag'); print(palette.tree.currentItem().text(0))"
    )
    assert call(sys.executable, "-c", script).stdout == "Lag\n"


def test_a_file_is_loaded_only_when_it_is_named(call, tmp_path):
    (tmp_path / "lag.py").write_text((EXAMPLE / "lag_plugin.py").read_text())
    (tmp_path / "bad.py").write_text("\n1/0")
    assert call(COMMAND, "run", "a.toml").returncode == 2
    done = call(COMMAND, "run", "a.toml", "--plugin", "bad.py", "--plugin", "lag.py", "--out", "-")
    assert_lag_ran(done)
    assert "bad.py: the plugin did not load: ZeroDivisionError at line 2" in done.stderr


def test_a_clash_of_names_is_an_error_that_names_both(tmp_path):
    (tmp_path / "mine.py").write_text(
        (EXAMPLE / "lag_plugin.py").read_text().replace("class Lag", "class Gain")
    )
    with pytest.raises(
        lw.ModelError, match=r"'Gain' is defined both in .*arithmetic\.py and in .*mine\.py"
    ):
        lw.load_plugin(tmp_path / "mine.py")
    assert lw.block_types()["Gain"].__module__ == "loopwright_blocks.general.arithmetic"


class Bessel(lw.Block):
    opaque = True
    order: lw.Number = lw.Number("The order.", default=1)

    def output(self, u):
        if u[0] > 5:
            raise ValueError("too far")
        return special.jv(self.order, u)


@pytest.mark.parametrize(
    "settings", [FIXED, EXACT, EXACT | {"solver": "radau"}], ids=["rk4", "dopri5", "radau"]
)
def test_an_opaque_block_may_call_any_library(settings):
    result = run(
        settings, t=Clock(), j=Bessel(inputs=["t"]), x=Integrator(inputs=["j"]), y=out("x")
    )
    np.testing.assert_allclose(result["y"], 1 - special.j0(result.time), atol=1e-9)


def test_an_opaque_block_follows_its_parameters_and_can_be_in_a_loop():
    model = diagram(
        t=Clock(), e=Sum(signs="+-", inputs=["t", "j"]), j=Bessel(inputs=["e"]), y=out("e")
    )
    result = lw.Simulator(model).run(parameters={"j.order": 2})
    np.testing.assert_allclose(result["y"] + special.jv(2, result["y"]), result.time, atol=1e-12)


def test_a_sampled_opaque_block_keeps_state_and_is_called_once_a_tick():
    calls = []

    class Sorter(lw.Block):
        opaque = True

        def initial_state(self):
            return [0, 0, 0]

        def output_widths(self, width):
            return (3,)

        def update(self, t, state, u):
            calls.append(t)
            return sorted([*state[1:], u[0]])

        def output(self, state):
            return state

    result = run(t=Clock(), it=Sorter(period=0.25, inputs=["t"]), y=out("it"))
    assert (calls, list(result["y"][-1])) == ([0, 0.25, 0.5, 0.75, 1], [0.25, 0.5, 0.75])


@pytest.mark.parametrize("solver", ["rk4", "dopri5", "bdf"])
def test_an_exception_stops_the_run_with_the_block_and_the_time(solver):
    with pytest.raises(
        lw.RunError, match=r"'j': `output` raised ValueError at t = 5.* too far"
    ) as raised:
        run(
            {"stop": 9, "solver": solver, "step": 0.1, "record": 1},
            t=Clock(),
            j=Bessel(inputs=["t"]),
            x=Integrator(inputs=["j"]),
            y=out("x"),
        )
    assert len(raised.value.result.time) >= 5
