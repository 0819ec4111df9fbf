import threading

import pytest

import loopwright as lw
from building import diagram, out
from loopwright_blocks import ODE, Expression


def bowl():
    """The cost is least at a = centre and b = -1."""
    return diagram(
        {"stop": 1, "record": 1},
        {"a": 0, "b": 0, "centre": 2},
        f=Expression(expression="1 + (a - centre)^2 + (b + 1)^2"),
        g=Expression(expression="a - b"),
        cost=out("f"),
        effort=out("g"),
    )


BOUNDS = {"a": (-5, 5), "b": "-5:5"}


@pytest.mark.parametrize(
    ("options", "a", "b"),
    [
        ({}, 2, -1),
        ({"limits": "final:effort <= 1"}, 1, 0),
        ({"limits": "final:effort >= 5"}, 3, -2),
        ({"limits": "final:effort"}, 0.5, 0.5),
        ({"plants": [{"centre": 4}, {}, {"centre": 3.9}]}, 3, -1),
        ({"plants": {"centre": "-1:2:4"}}, 0.5, -1),
    ],
)
def test_the_least_of_a_bowl_is_found(options, a, b):
    tuning = lw.tune(bowl(), BOUNDS, "final:cost", generations=60, **options)
    assert tuning.within_limits
    assert tuning.parameters == pytest.approx({"a": a, "b": b}, abs=0.02)


@pytest.mark.parametrize("bounds", ["1e-9:1e6", "0:1e4"])
def test_a_small_value_is_found_within_wide_bounds(bounds):
    cost = Expression(expression="log(a/0.0247 + 1e-30)^2")
    model = diagram({"stop": 1, "record": 1}, {"a": 1}, f=cost, cost=out("f"))
    found = lw.tune(model, {"a": bounds}, "final:cost").parameters["a"]
    assert found == pytest.approx(0.0247, rel=1e-2)


def test_limits_that_cannot_be_kept_are_said_to_be_missed():
    tuning = lw.tune(bowl(), BOUNDS, "final:cost", limits="final:effort >= 11", generations=20)
    assert not tuning.within_limits and "Nothing that was tried" in str(tuning)
    assert tuning.metrics["final:effort"] == pytest.approx(10, abs=0.2)


def test_candidates_that_diverge_are_passed_over():
    growth = ODE(equations="x^2", initial="a")
    miss = Expression(variables=["x"], expression="x - 1", inputs=["x"])
    model = diagram(None, {"a": 5}, x=growth, miss=miss, y=out("miss"))
    assert lw.tune(model, {"a": "0:9"}, "max:y@0.999:1").parameters["a"] == pytest.approx(
        0.5, abs=1e-3
    )
    with pytest.raises(lw.RunError, match="no candidate"):
        lw.tune(model, {"a": "5:9"}, "max:y", generations=1)


def test_a_search_depends_on_its_seed_and_not_on_the_jobs():
    def tried(**options):
        return lw.tune(bowl(), BOUNDS, "final:cost", generations=2, **options).tried.tolist()

    assert tried(jobs=1) == tried(jobs=3) != tried(seed=1)


def test_a_cancelled_search_gives_the_best_so_far():
    cancel = threading.Event()
    tuning = lw.tune(
        bowl(), BOUNDS, "final:cost", cancel=cancel, progress=lambda n, _: n > 50 and cancel.set()
    )
    assert len(tuning.tried) < 100
    assert tuning.metrics["final:cost"] == tuning.tried[:, 2].min() < tuning.before["final:cost"]


def test_the_servo_tracks_better_with_no_more_chattering():
    servo, bounds = lw.load("servo_uncertain"), {"lam": "4:12", "phi": "0.5:2"}
    tuning = lw.tune(servo, bounds, "rms:error", limits="tv:u", generations=3)
    published = lw.measure(servo, ["rms:error", "tv:u"])
    tuned = lw.measure(servo, ["rms:error", "tv:u"], parameters=tuning.parameters)
    assert dict(tuned) == tuning.metrics
    assert tuned["rms:error"] < 0.8 * published["rms:error"] and tuned["tv:u"] <= published["tv:u"]


@pytest.mark.parametrize(
    ("bounds", "options", "message"),
    [
        ({"c": "0:1"}, {}, "'c'"),
        ({"a": "1:0"}, {}, "must rise"),
        ({"a": "0:1"}, {"limits": "final:effort <= much"}, "METRIC<=NUMBER"),
        ({"a": "0:1"}, {"limits": "final:effort = 1"}, "METRIC<=NUMBER"),
        ({"a": "0:1"}, {"limits": "final:effort => 1"}, "METRIC<=NUMBER"),
        ({"a": "0:1"}, {"limits": "final:efort"}, "did you mean 'effort'"),
        ({"a": "0:1"}, {"plants": {"a": [1, 2]}}, "named twice"),
    ],
)
def test_a_bad_search_is_refused_before_anything_runs(bounds, options, message):
    with pytest.raises(lw.ModelError, match=message):
        lw.tune(bowl(), bounds, "final:cost", progress=pytest.fail, **options)
