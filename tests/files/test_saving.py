import os
import shutil

import numpy as np
import pytest

import loopwright as lw
from building import diagram, out
from loopwright_blocks import Abs, Constant, Expression, Gain, Sum

TEXT = """\
# A loop.
format = 1

[parameters]
kp = 4.0   # tuned on the rig
ki = 1e-3

# The set point.
[blocks.target]
type = "constant"
value = 1

# The law.
[blocks.law]  # proportional
inputs = ["target"]
type = "Gain"
gain = "kp"  # V/m

[simulation]
stop = 1
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_untouched_file_saves_unchanged(tmp_path, encoding):
    data = TEXT.replace("\n", "\r\n").encode(encoding)
    (tmp_path / "a.toml").write_bytes(data)
    lw.save(lw.load(tmp_path / "a.toml"), tmp_path / "b.toml")
    assert (tmp_path / "b.toml").read_bytes() == data


def test_an_edit_changes_only_its_own_line():
    model = lw.loads(TEXT)
    model.parameters["kp"] = 5
    model.change("law", gain="2*kp")
    assert lw.dumps(model) == TEXT.replace("4.0", "5").replace('"kp"', '"2*kp"')


def test_comments_go_with_their_block():
    model = lw.loads(TEXT)
    del model.blocks["target"]
    assert lw.dumps(model) == TEXT.replace(
        TEXT[TEXT.index("# The set") : TEXT.index("# The law")], ""
    )
    model = lw.loads(TEXT)
    model.blocks = {"target": model["target"], "P": model["law"]}
    assert lw.dumps(model) == TEXT.replace("blocks.law", "blocks.P")


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        "format = 1\n[blocks]\ntarget = {type = 'Clock'}\nlaw.type = 'Gain'\nlaw.gain = 2",
        "format = 1\nblocks = {target = {type = 'Clock'}, law = {type = 'Gain'}}\n",
        "format = 1\ntitle = '''\n[blocks.no]\n# no\n'''\n[blocks.target]\ntype = 'Clock'\n"
        "[[layout.notes]]\ntext = 'a'\n[blocks.law]\ntype = 'Gain'\ngain = [\n[1]\n]\n",
    ],
)
def test_any_spelling_of_toml_takes_edits(text):
    model = lw.loads(text)
    model.change("law", gain=[[1, 2], [3, "x"]], period="1/3", inputs={"u": "target"})
    model.add("new one", Abs(inputs=[""]))
    model.blocks = dict(reversed(model.blocks.items()))
    again = lw.loads(lw.dumps(model))
    assert again == model
    assert list(again.blocks) == ["new one", "law", "target"]


def test_a_diagram_built_in_code_reads_back(tmp_path):
    model = diagram(
        None,
        {"λ": np.float64(2), "A": np.eye(2)},
        **{'odd "name" \\e': Constant(value=(1, 2.5e-300, float("inf")))},
        box=lw.Subsystem(
            parameters={"k": 1}, blocks={"e": Expression(expression="t"), "y": out("e")}
        ),
        unfinished=Sum(inputs=["", "box"]),
    )
    model.title = "two\nlines\x1b"
    lw.save(model, tmp_path / "a.toml")
    again = lw.load(tmp_path / "a.toml")
    assert (again.blocks, again.title) == (model.blocks, model.title)
    assert again.parameters == {"λ": 2, "A": [[1, 0], [0, 1]]}


def test_an_unknown_type_keeps_its_table():
    text = TEXT.replace('"Gain"', '"Exotic"\nmode = {a = 1}')
    model = lw.loads(text, placeholders=True)
    model.change("law", inputs=["other"])
    assert lw.dumps(model) == text.replace('["target"]', '["other"]')


def test_subsystem_files_are_still_found_from_another_folder(tmp_path):
    (tmp_path / "old").mkdir()
    for name in ("pendulum", "afsmc_controller"):
        shutil.copy(lw.bundled_models()[name], tmp_path / "old")
    lw.save(lw.load(tmp_path / "old/pendulum.toml"), tmp_path / "own.toml")
    lw.save(lw.load("pendulum"), tmp_path / "bundled.toml")
    for name, file in (("own", "old/afsmc_controller.toml"), ("bundled", "afsmc_controller")):
        model = lw.load(tmp_path / f"{name}.toml")
        assert model["controller"].file == file
        assert not lw.check(model).problems


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "a.toml"
    path.write_text(TEXT)
    model = lw.load(path)
    model.add("more", Gain(gain=1))

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(lw.ModelError, match=r"a\.toml: cannot write the file: No space"):
        lw.save(model)
    assert path.read_text() == TEXT
    assert list(tmp_path.iterdir()) == [path]


def test_saving_keeps_links_and_permissions(tmp_path):
    real, link = tmp_path / "real.toml", tmp_path / "link.toml"
    real.write_text(TEXT)
    real.chmod(0o640)
    link.symlink_to(real)
    lw.save(lw.Diagram(title="new"), link)
    assert link.is_symlink()
    assert (lw.load(real).title, real.stat().st_mode & 0o777) == ("new", 0o640)
