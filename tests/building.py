"""Short ways to build and run the diagrams of tests."""

from pathlib import Path

import numpy as np
import pytest

import loopwright as lw
from loopwright_blocks import ODE, Constant

DATA = Path(__file__).parent / "data"
FIXED = {"stop": 1, "solver": "rk4", "step": 0.01}
EXACT = {"stop": 3, "rtol": 1e-10, "atol": 1e-12, "record": 0.05}
VARIABLE = ("auto", "dopri5", "bs3", "radau", "bdf", "lsoda")


def diagram(simulation=None, parameters=None, **blocks):
    settings = lw.Simulation(**(FIXED if simulation is None else simulation))
    return lw.Diagram(simulation=settings, parameters=parameters or {}, blocks=blocks)


def out(wire):
    return lw.Outport(inputs=[wire])


def run(simulation=None, parameters=None, **blocks):
    return lw.Simulator(diagram(simulation, parameters, **blocks)).run()


def ode(simulation, equations, initial, shown="x[0]", **settings):
    """The run of one ODE block, with `shown` recorded as y."""
    block = ODE(equations=equations, initial=initial, outputs=shown, **settings)
    return run(simulation, x=block, y=out("x"))


def outputs(block, *inputs):
    """What each port of a compiled block gives at t = 0 for constant inputs."""
    sources = {f"in{k}": Constant(value=value) for k, value in enumerate(inputs)}
    model = diagram(**sources, block=block.replace(inputs=list(sources)))
    probes = [f"block.{port}" for port in block.output_ports]
    values = lw.Simulator(model, probes=probes).start().outputs
    return [np.atleast_1d(values[probe]) for probe in probes]


def refusal(model):
    """The one problem that keeps a diagram from compiling."""
    with pytest.raises(lw.ModelError) as raised:
        lw.Simulator(model)
    assert len(raised.value.problems) == 1, str(raised.value)
    assert lw.check(model).problems == raised.value.problems
    return raised.value.problems[0]


def read_table(path):
    return np.genfromtxt(path, delimiter=",", names=True)
