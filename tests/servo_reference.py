"""The servo's reference traces, from an independent C program, and their tolerances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from building import DATA, read_table

RMS_MM = {
    ("known", "smc"): 8.951,
    ("known", "afsmc"): 1.188,
    ("uncertain", "smc"): 10.190,
    ("uncertain", "afsmc"): 1.179,
}
TOLERANCES = {"x": 1e-7, "error": 1e-7, "u": 1e-4, "s": 1e-4, "d_hat": 1e-4}


def assert_like_reference(result, case, control):
    """`result` has 120 s at 400 Hz. After 75 s a ripple amplifies rounding."""
    reference = read_table(DATA / f"servo/{case}_{control}.csv")
    early = reference["time"] <= 75
    for name, tolerance in TOLERANCES.items():
        ours = result[name][::100][: len(reference)]
        assert_allclose(ours[early], reference[name][early], rtol=0, atol=tolerance)
    assert_allclose(result["x"][::100][: len(reference)], reference["x"], rtol=0, atol=5e-5)
    assert 1e3 * np.sqrt(np.mean(result["error"] ** 2)) == pytest.approx(
        RMS_MM[case, control], rel=1e-3
    )
