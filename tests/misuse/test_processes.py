"""One process that lives long, or does much at once."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import loopwright as lw
from random_diagrams import random_diagram

CYCLES = """
import gc
import loopwright as lw
from loopwright_blocks import Expression, Integrator

def resident():
    gc.collect()
    return int(open("/proc/self/statm").read().split()[1]) * 4096

for cycle in range(1100):
    slope = Expression(variables=["x"], expression=f"{cycle} - x", inputs=["x"])
    model = lw.Diagram(
        simulation=lw.Simulation(stop=1, solver="euler", step=1),
        blocks={"slope": slope, "x": Integrator(inputs=["slope"]), "y": lw.Outport(inputs=["x"])},
    )
    assert lw.Simulator(model).run()["y"][-1] == cycle
    if cycle == 99:
        before = resident()
print(resident() - before)
"""


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="it reads Linux's count of pages")
def test_a_thousand_compilations_leave_nothing_behind():
    """One that was kept would take some hundreds of kilobytes."""
    assert int(subprocess.check_output([sys.executable, "-c", CYCLES])) < 4e6


def test_threads_that_compile_and_run_at_once_give_the_bits_of_one():
    def table(seed):
        model = random_diagram(seed)
        model.simulation.solver = ("rk4", "dopri5", "lsoda", "radau")[seed % 4]
        simulator = lw.Simulator(model)
        return [simulator.run(parameters={"a": a}).table for a in (0.3, -0.4)]

    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(table, [*range(12)] * 2))
    for seed, tables in zip([*range(12)] * 2, together, strict=True):
        assert all(map(np.array_equal, tables, together[seed]))
    for seed in range(12):
        assert all(map(np.array_equal, together[seed], table(seed)))
