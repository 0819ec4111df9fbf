import math

import pytest

import loopwright as lw
import loopwright_blocks as blocks
from building import diagram


def reaching(function="sat", push="0"):
    """e'' = -r - 2·σ + push from e = 1 at rest, with λ = 3: s falls from 3 at the rate 2."""
    motion = blocks.ODE(
        variables=["r", "sigma"],
        equations=f"[x[1], -r - 2*sigma + {push}]",
        initial=[1, 0],
        inputs=["surface.drift", "sigma"],
    )
    return diagram(
        {"stop": 8, "solver": "rk4", "step": 0.001},
        motion=motion,
        surface=blocks.SlidingSurface(lam=3, inputs=["motion"]),
        sigma=blocks.Switching(function=function, boundary_layer=0.5, inputs=["surface"]),
    )


def test_the_reaching_time_and_the_bounds_follow_from_the_reaching_law():
    report = blocks.sliding_report(reaching(), eta=2)
    assert report.reaching_time == pytest.approx((3 - 0.5) / 2, rel=1e-5)
    assert report.violations == ()
    assert [each.bound for each in report.bounds] == pytest.approx([0.5 / 3, 2 * 0.5])
    error_then = 0.5 / 3 + 2 / 9 * (1 - math.exp(-3 * 1.25))
    assert report.bounds[0].largest == pytest.approx(error_then, abs=1e-3)
    assert 1.25 < report.bounds[0].within_from < 2
    assert report.variation == pytest.approx(1 / 8)


def test_a_push_too_strong_breaks_the_sliding_condition_for_as_long_as_it_lasts():
    report = blocks.sliding_report(reaching(push="3*(t >= 0.25)*(t < 0.75)"), eta=1)
    assert report.violations == (pytest.approx((0.25, 0.75)),)
    assert "FAILS from 0.25 to 0.75 s" in str(report)


def test_a_surface_that_is_never_reached_breaks_the_bounds():
    report = blocks.sliding_report(reaching(push="3"))
    assert report.reaching_time is None and "BROKEN" in str(report)


def test_chattering_tells_sgn_from_sat():
    model = lw.load("chattering")
    hard, soft = (blocks.sliding_report(model, name) for name in ("sgn", "sat"))
    assert hard.reversals > 20 * soft.reversals and hard.variation > 20 * soft.variation
    assert hard.bounds == ()
    with pytest.raises(lw.ModelError, match="name one of the surfaces"):
        blocks.sliding_report(model)


def test_the_servo_keeps_its_promises():
    report = blocks.sliding_report(lw.load("servo_known"))
    assert [each.bound for each in report.bounds] == [1 / 64, 2 / 8, 6]
    assert report.bounds[0].largest == pytest.approx(10.10e-3, abs=5e-6)
    assert (report.reaching_time, report.violations, report.eta) == (0, (), 0.1)
    assert "boundary layer" in report.plot().axes[0].get_legend_handles_labels()[1]
