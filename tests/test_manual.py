import re
import runpy
import subprocess
from pathlib import Path

import pytest

import loopwright as lw
from firmware import STRICT

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def samples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if samples(p, "python")], ids=lambda p: p.stem)
def test_a_pages_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "sample"}
    exec("\n".join(samples(page, "python")), names)
    assert names["lw"] is lw


def test_the_sample_file_runs():
    result = lw.Simulator(lw.loads(samples(ROOT / "docs/file-format.md", "toml")[0])).run()
    assert result["y"][-1] == pytest.approx(1 - (1 - 4 / 400) ** 600)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_links_lead_to_files(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_block_reference_is_current():
    reference = runpy.run_path(str(ROOT / "docs/make_block_reference.py"))["reference"]
    assert (ROOT / "docs/blocks.md").read_text(encoding="utf-8") == reference()


def test_the_c_sample_compiles(tmp_path):
    export = lw.export_c(lw.load("servo_uncertain"), tmp_path, subsystem="controller", single=True)
    (tmp_path / "rig.c").write_text(samples(ROOT / "docs/export.md", "c")[0])
    subprocess.run(["cc", *STRICT.split(), "-c", "rig.c", export.source], cwd=tmp_path, check=True)
