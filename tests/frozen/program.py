"""A user's program, with a block of their own. It must run unchanged on every release."""

import math

import numpy as np

import loopwright as lw
from loopwright_blocks import Gain, Sum


class Plant(lw.Block):
    """tau·dy/dt = u − y"""

    tau: lw.Number = lw.Number("The time constant.", unit="s", above=0, default=1)

    def initial_state(self):
        return 0.0

    def derivative(self, state, u):
        return (u - state) / self.tau

    def output(self, state):
        return state


def near(value, expected, tolerance=1e-8):
    np.testing.assert_allclose(value, expected, rtol=tolerance, atol=tolerance)


loop = lw.Diagram(simulation=lw.Simulation(stop=1, solver="rk4", step="1/200"), parameters={"k": 3})
loop.add("r", lw.Inport())
loop.add("e", Sum(signs="+-", inputs=["r", "plant"]))
loop.add("law", Gain(gain="k", inputs=["e"]))
loop.add("plant", Plant(inputs=["law"]))
loop.add("y", lw.Outport(inputs=["plant"]))
assert lw.check(loop).problems == ()

simulator = lw.Simulator(loop, probes=["law"])
result = simulator.run(stop=2, parameters={"k": 1}, inputs={"r": 1})
near(result["y"], (1 - np.exp(-2 * result.time)) / 2)
near(result["law"][0], 1)
result.to_csv("loop.csv")
result.plot("loop.png")
near(np.loadtxt("loop.csv", delimiter=",", skiprows=1), result.table.T, 0)

run = simulator.start()
reached = run.step(0.5, {"r": 1})["y"]
near(reached, 0.75 * (1 - math.exp(-2)))
run.set_parameters({"k": 0})
near(run.step(1)["y"], reached / math.e)
near(run.time, 1.5)

try:
    simulator.run(parameters={"plant.tau": -1})
except lw.ModelError as error:
    assert (error.problems[0].block, error.problems[0].key) == ("plant", "tau")
else:
    raise AssertionError("a negative time constant was taken")

near(lw.linearize(loop).poles, [-4])
near(lw.trim(loop, levels={"r": 2}).outputs["y"], 1.5)

stepped = loop.copy()
stepped.change("e", signs="-", inputs=["shifted"])
stepped.add(
    "shifted", lw.block_types()["Expression"](variables=["y"], expression="y - 1", inputs=["plant"])
)
near(lw.measure(stepped, ["final:y"])["final:y"], 0.75 * (1 - math.exp(-4)))
near(
    lw.sweep(stepped, {"k": [1, 3]}, ["final:y"])["final:y"],
    [(1 - math.exp(-2)) / 2, 0.75 * (1 - math.exp(-4))],
)
tuned = lw.tune(stepped, {"k": (1, 3)}, "final:y", generations=10)
near(tuned.parameters["k"], 1, 0.05)

code = lw.export_c(loop, "code", name="loop")
assert code.header.name == "loop.h" and code.verify().largest < 1e-12
lw.export_fmu(loop, "loop.fmu", version=2)
lw.allow_fmu("loop.fmu")
outer = lw.Diagram(simulation=lw.Simulation(stop=1))
outer.add("r", lw.Inport())
outer.add("loop", lw.FMU(file="loop.fmu", period=0.5, parameters={"k": 1}, inputs=["r"]))
outer.add("y", lw.Outport(inputs=["loop.y"]))
lw.Sheet(outer).rename("loop", "imported")
lw.save(outer, "outer.toml")
assert lw.load("outer.toml") == lw.loads(lw.dumps(outer)) == outer
near(lw.Simulator(lw.load("outer.toml")).run(inputs={"r": 1})["y"][-1], (1 - math.exp(-2)) / 2)
