import os

import pytest

import loopwright as lw

TEXT = """\
format = 1
title = "Régulateur"

[blocks."größe"]
type = "Constant"
value = 1
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_opens_however_an_editor_encoded_it(tmp_path, encoding, newline):
    path = tmp_path / "a.toml"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert lw.load(path) == lw.loads(TEXT)


def test_a_code_page_is_not_guessed(tmp_path):
    path = tmp_path / "a.toml"
    path.write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(lw.ModelError, match="line 2 is not UTF-8"):
        lw.load(path)


@pytest.mark.parametrize(
    ("text", "block", "key", "words"),
    [
        ("", None, "format", "format = 1"),
        ("format = 2", None, "format", "upgrade"),
        ("format = true", None, "format", "must be the number"),
        ("format = 1\n[blocks", None, None, "not valid TOML"),
        ("format = 1\n[simulaton]", None, "simulaton", "'simulation'"),
        ("format = 1\nsimulation.stpo = 1", None, "simulation.stpo", "'stop'"),
        ("format = 1\nblocks = 3", None, "blocks", "a table"),
        ("format = 1\nblocks.a = 3", "a", None, "a table"),
        ("format = 1\nblocks.a.gain = 3", "a", "type", "must be given"),
        ("format = 1\nblocks.a.type = 'Gian'", "a", "type", "'Gain'"),
        ("format = 1\nblocks.a = {type = 'Gain', self = 1}", "a", "self", "no such key"),
        ("format = 1\nblocks.a = {type = 'Abs', inputs = 'b'}", "a", "inputs", "list of wires"),
        ("format = 1\nblocks.'a.b'.type = 'Abs'", "a.b", None, "cannot name a block"),
        (
            "format = 1\nblocks.a = {type = 'Subsystem', blocks.b = {type = 'Abs', perod = 1}}",
            *("a/b", "perod", "'period'"),
        ),
        ("format = 1\nx = " + "[" * 5000 + "]" * 5000, None, None, "nest too deeply"),
        ("format = 1\n[" + "a." * 300 + "a]", None, None, "nest too deeply"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_file_is_refused_with_its_place(tmp_path, text, block, key, words):
    path = tmp_path / "bad.toml"
    path.write_text(text)
    with pytest.raises(lw.ModelError) as raised:
        lw.load(path)
    (problem,) = raised.value.problems
    assert (problem.file, problem.block, problem.key) == (path, block, key)
    assert words in problem.message


def test_what_is_not_a_diagram_file_is_refused_at_once(tmp_path):
    (tmp_path / "big.toml").write_bytes(b"#" * 20_000_001)
    os.mkfifo(tmp_path / "pipe.toml")
    reasons = {"big.toml": "20 MB", "pipe.toml": "regular", ".": "folder", "no.toml": "No such"}
    for name, words in reasons.items():
        with pytest.raises(lw.ModelError, match=words):
            lw.load(tmp_path / name)


def test_a_misspelt_model_name_gets_the_nearest():
    with pytest.raises(lw.ModelError, match="did you mean 'servo_known'"):
        lw.load("servo_knwon")
