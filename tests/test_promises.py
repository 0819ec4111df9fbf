"""What users have saved and written keeps working. Nothing in `frozen` may be changed."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import loopwright as lw
from public_surface import FROZEN, surface
from servo_reference import assert_like_reference

FOLDER = Path(__file__).parent / "frozen"
FILES = sorted(FOLDER.glob("format_*/*.toml"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_saved_file_opens_whole_and_saves_unchanged(path):
    assert lw.dumps(lw.load(path)) == path.read_text(encoding="utf-8")


def test_each_part_of_format_1_keeps_its_meaning():
    result = lw.Simulator(lw.load(FOLDER / "format_1/syntax.toml")).run()
    t = np.arange(5) / 4
    expected = [t, [19] * 5, np.minimum(t, 0.5), [0, 5, 5, 15, 15], np.exp(-2 * t), 1.5 + 2 * t]
    assert_allclose(result.table, expected, rtol=1e-9)


def test_the_saved_servo_keeps_its_result():
    result = lw.Simulator(lw.load(FOLDER / "format_1/servo_uncertain.toml")).run()
    assert_like_reference(result, "uncertain", "afsmc")


def test_every_block_of_format_1_runs():
    assert lw.Simulator(lw.load(FOLDER / "format_1/every_block.toml")).run().time[-1] == 1


def test_a_users_program_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(FOLDER / "program.py"))
    assert (tmp_path / "outer.toml").exists()


def test_no_public_name_argument_or_flag_goes_or_becomes_required():
    promised, present = set(FROZEN.read_text(encoding="utf-8").splitlines()), set(surface())
    assert promised - present - {f"{line}!" for line in present} == set()
    assert present - promised == set(), "add them by running tests/public_surface.py"
    assert {line for line in present if line.endswith("!") and line[:-1] in promised} == set()
