"""Seeded trials of input that is nearly right. LOOPWRIGHT_TRIALS=50 makes 50 times as many."""

import os
from fractions import Fraction
from random import Random

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import loopwright as lw
from building import diagram, out
from loopwright.expressions.settings import as_array, value_of
from loopwright_blocks import DataFile, Expression, Sine
from misuse import odd_input
from misuse.outcomes import require_clear, use

TRIALS = int(os.environ.get("LOOPWRIGHT_TRIALS", "1"))
NAMES = {name: value_of(setting, {}) for name, setting in odd_input.PARAMETERS.items()}


def seeded(count):
    return settings(
        max_examples=count * TRIALS,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def draws(count, topic=""):
    return (Random(f"{topic}{seed}") for seed in range(count * TRIALS))


@pytest.fixture
def path(tmp_path):
    (tmp_path / "data.csv").write_text(odd_input.TABLE)
    return tmp_path / "model.toml"


@pytest.mark.parametrize("type_name", sorted(lw.block_types()))
def test_a_block_that_is_used_oddly_runs_or_is_refused_clearly(path, type_name):
    for random in draws(4, type_name):
        path.write_text(odd_input.toml(odd_input.document(random, type_name)))
        use(path)


def test_a_damaged_file_opens_or_is_refused_clearly(path):
    text = lw.bundled_models()["pid_dead_time"].read_text(encoding="utf-8")
    for random in draws(100):
        path.write_bytes(odd_input.damaged(random, text))
        use(path, run=False)


@seeded(100)
@given(data=st.binary() | st.text().map(lambda text: f"format = 1\n{text}".encode()))
def test_any_bytes_open_or_are_refused_clearly(path, data):
    path.write_bytes(data)
    use(path, run=False)


@seeded(300)
@given(text=st.text() | st.text("0123.e+-*/^<=()[]:, kvm"))
def test_any_text_has_a_value_or_is_refused(text):
    _require_value_or_refusal(text)


def test_any_expression_has_a_value_or_is_refused():
    for random in draws(2000):
        _require_value_or_refusal(odd_input.expression(random, list(NAMES)))


def _require_value_or_refusal(text):
    try:
        value = value_of(text, NAMES)
    except lw.ModelError:
        return
    assert isinstance(value, Fraction | np.ndarray), text
    assert not np.isnan(as_array(value)).any(), text


def test_any_expression_of_signals_compiles_or_is_refused_clearly(path):
    for random in draws(200):
        text = odd_input.expression(random, [*NAMES, "u", "u", "t"])
        model = diagram(
            parameters=odd_input.PARAMETERS,
            u=Sine(amplitude=[1] * random.randint(1, 3), omega=1),
            f=Expression(variables=["u"], expression=text, inputs=["u"]),
        )
        model.path = path
        require_clear(lw.check(model).problems)


def test_any_table_is_read_or_refused_clearly(path):
    for number, random in enumerate(draws(400)):
        data, options = odd_input.table(random)
        path.with_name(f"{number}.csv").write_bytes(data)
        model = diagram(u=DataFile(file=f"{number}.csv", **options), y=out("u"))
        model.path = path
        report = lw.check(model)
        require_clear(report.problems)
        assert all(problem.block == "u" and problem.key for problem in report.problems), data
        if not report.problems:
            table = report.evaluated["u"].derived
            assert np.isfinite(table["times"]).all(), data
            assert np.isfinite(table["values"]).all(), data
            assert np.all(table["times"][1:] >= table["times"][:-1]), data
