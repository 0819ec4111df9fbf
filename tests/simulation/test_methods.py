"""The Runge-Kutta methods, and the registry that every tool takes its solvers from."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import loopwright as lw
from building import diagram, out, run
from loopwright.command.main import main
from loopwright.solvers.fixed_step import FixedStep
from loopwright.solvers.registry import SOLVERS
from loopwright.solvers.solver import Solver
from loopwright.solvers.tableaux import Tableau
from loopwright.solvers.variable_step import VariableStep
from loopwright_blocks import ODE

# x = 1 / (1 + t²), which is neither linear nor autonomous.
BELL = {"x": ODE(equations="-2*t*x^2", initial=1), "y": out("x")}


@pytest.mark.parametrize(
    ("solver", "order"), [("euler", 1), ("heun", 2), ("rk3", 3), ("rk4", 4), ("rk5", 5)]
)
def test_a_fixed_step_has_its_order(solver, order):
    errors = [
        abs(run({"stop": 2, "solver": solver, "step": step}, **BELL)["y"][-1] - 0.2)
        for step in (1 / 64, 1 / 128)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize(("solver", "order"), [("bs3", 3), ("dopri5", 5)])
def test_a_pairs_steps_shrink_with_the_tolerance_as_its_order_says(solver, order):
    settings = {"stop": 2, "solver": solver, "max_step": 2, "atol": 1e-30}
    loose, tight = (run(settings | {"rtol": rtol}, **BELL) for rtol in (1e-9, 1e-13))
    assert 4 / np.log10(len(tight.time) / len(loose.time)) == pytest.approx(order, abs=0.5)
    assert_allclose(loose["y"], 1 / (1 + loose.time**2), rtol=3e-8)


@pytest.mark.parametrize(("solver", "order"), [("bs3", 3), ("dopri5", 5)])
def test_dense_output_has_its_order(solver, order):
    def error(step):
        settings = {"stop": 2, "solver": solver, "max_step": step, "rtol": 0.5, "record": 0.001}
        result = run(settings, **BELL)
        return np.abs(result["y"] - 1 / (1 + result.time**2)).max()

    assert np.log2(error(1 / 32) / error(1 / 64)) > order - 0.4


@pytest.mark.parametrize("stepper", [FixedStep, VariableStep])
def test_a_new_method_is_one_tableau_and_one_line(stepper, monkeypatch, tmp_path, capsys):
    dense, error = ((1, 0), (-3 / 4, 3 / 4)), (-3 / 4, 3 / 4)
    ralston = Tableau(2, (0, 2 / 3), ((), (2 / 3,)), (1 / 4, 3 / 4), dense, error)
    monkeypatch.setitem(SOLVERS, "ralston", Solver("ralston", stepper, ralston))
    model = diagram(
        {"stop": 0.5, "solver": "ralston", "step": 0.5},
        {"k": 1},
        x=ODE(equations="-k*x^2", initial=1),
        y=out("x"),
    )
    lw.save(model, tmp_path / "model.toml")
    assert main(["run", str(tmp_path / "model.toml"), "--out", "-"]) == 0
    swept = lw.sweep(model, {"k": [1, 1]}, ["final:y"])["final:y"]
    found = [float(capsys.readouterr().out.split(",")[-1]), *swept]
    if stepper is FixedStep:
        assert_allclose(found, 1 - (1 / 4 + 3 / 4 * (2 / 3) ** 2) / 2, rtol=1e-15)
        assert lw.export_c(model, tmp_path).verify().largest < 1e-15
    else:
        assert_allclose(found, 2 / 3, rtol=1e-5)
