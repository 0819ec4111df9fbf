import random

import numpy as np
import pytest

import loopwright as lw
from building import diagram, out
from loopwright_blocks import Clock, Expression, Gain, Sum
from random_diagrams import random_diagram


@pytest.fixture
def model():
    inside = {"a": lw.Inport(), "b": lw.Inport(), "p": out("a"), "q": out("b")}
    return diagram(
        t=Clock(),
        k=Gain(gain=2, inputs=["t"]),
        box=lw.Subsystem(blocks=inside, inputs=["t", "k"]),
        first=out("box"),
        second=out("box.q[0]"),
    )


@pytest.mark.parametrize("seed", range(8))
def test_grouping_and_renaming_change_no_result(seed):
    rng, model = random.Random(seed), random_diagram(seed)
    expected, sheet = lw.Simulator(model).run(), lw.Sheet(model)
    for name in ("inner", "outer"):
        sheet.group([each for each in sheet.blocks if rng.random() < 0.5], name)
    for level in (sheet.enter("outer"), sheet):
        for name in list(level.blocks):
            if level is not sheet or name not in expected:
                level.rename(name, f"{name} 2")
    result = lw.Simulator(model).run()
    assert all(np.array_equal(result[name], expected[name]) for name in expected)


def test_removing_ports_leaves_the_other_wires_where_they_were(model):
    lw.Sheet(model, "box").remove(["a", "p"])
    assert [model[name].inputs for name in ("box", "first", "second")] == [
        ("k",),
        ("",),
        ("box.q[0]",),
    ]


def test_wires_follow_ports_that_a_setting_changes():
    model = diagram(
        e=Expression(variables=["x", "y"], expression="x", inputs=["a", "b"]),
        s=Sum(signs="+++", inputs=["a", "b", "c"]),
    )
    sheet = lw.Sheet(model)
    sheet.change("e", variables=["y", "z", "w"])
    sheet.change("s", signs="+-")
    assert (model["e"].inputs, model["s"].inputs) == (("b", "a", ""), ("a", "b"))


def test_pasted_blocks_keep_their_own_wires_and_no_others(model):
    sheet = lw.Sheet(model)
    sheet.enter("box").layout.update({"a": {"at": (1, 2)}})
    assert sheet.paste(sheet.copy(["k", "box"])) == ["k2", "box2"]
    assert (model["k2"].inputs, model["box2"].inputs) == (("",), ("", "k2"))
    assert sheet.enter("box2").layout.position("a") == (1, 2)


def test_the_layout_follows_a_rename_and_a_removal(model):
    sheet = lw.Sheet(model)
    sheet.enter("box").layout.notes = [("inside", (0, 0))]
    sheet.layout.update({"box": {"at": (10, 20)}})
    sheet.rename("box", "crate")
    assert sheet.layout.position("crate") == (10, 20)
    assert sheet.enter("crate").layout.notes == [("inside", (0, 0))]
    sheet.remove(["crate"])
    assert model.layout == {}


def test_a_malformed_layout_reads_as_absent(model):
    model.layout = {
        "blocks": {"t": {"at": ["x", 1], "routes": 3}, "k": 4},
        "notes": [1, {"text": 2}],
    }
    layout = lw.Sheet(model).layout
    assert [layout.position("t"), layout.position("k"), layout.route("t", "u")] == [None] * 3
    assert layout.notes == []


def test_a_lone_name_is_one_name(model):
    sheet = lw.Sheet(model)
    assert list(sheet.copy("box").blocks) == ["box"]
    sheet.group("box", "outer")
    assert "box" in sheet.enter("outer").blocks
    sheet.remove("outer")
    assert list(sheet.blocks) == ["t", "k", "first", "second"]


def test_inserting_at_an_unknown_port_names_the_block_and_changes_nothing(model):
    before = lw.dumps(model)
    with pytest.raises(lw.ModelError, match=r"block 'box'.*no input 'c'"):
        lw.Sheet(model).insert("k", "box", "c")
    assert lw.dumps(model) == before


def test_a_copy_has_a_layout_of_its_own(model):
    model.layout = {"blocks": {"k": {"at": [1, 2]}}, "notes": [{"text": "old"}]}
    twin = model.copy()
    model.layout["blocks"]["k"]["at"][0], model.layout["notes"][0]["text"] = 9, "new"
    assert twin.layout == {"blocks": {"k": {"at": [1, 2]}}, "notes": [{"text": "old"}]}
