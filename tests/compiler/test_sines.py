import math

import numpy as np
import pytest

import loopwright as lw
from building import diagram, out
from loopwright_blocks import Expression


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_a_sine_is_within_one_unit_in_the_last_place_of_the_c_librarys(name):
    rng = np.random.default_rng(0)
    scattered = rng.normal(size=3000) * 10.0 ** rng.uniform(-20, 20, 3000)
    near_zeros = np.concatenate([np.arange(1000), rng.integers(0, 10**6, 1000)]) * (math.pi / 2)
    angles = np.concatenate([scattered, rng.uniform(-10, 10, 3000), near_zeros]).reshape(-1, 50)
    f = Expression(variables=["u"], expression=f"{name}(u)", inputs=["u"])
    simulator = lw.Simulator(diagram(u=lw.Inport(width=50), f=f, y=out("f")))
    found = np.array([simulator.start(inputs={"u": row}).outputs["y"] for row in angles])
    expected = np.vectorize(getattr(math, name))(angles)
    np.testing.assert_array_max_ulp(found, expected, 1)
