import random
from dataclasses import replace

import numpy as np
import pytest

import loopwright as lw
from loopwright.codegen.llvm import jit
from loopwright.ir import routines
from random_diagrams import random_diagram

SEEDS = range(25)


def assert_same(result, expected):
    assert np.array_equal(result.time, expected.time)
    for name in expected:
        assert np.array_equal(result[name], expected[name]), name


def wrapped(model, names):
    """The diagram with these blocks moved into a subsystem."""

    def rewired(block, inside):
        wires = []
        for wire in block.inputs:
            source, bracket, index = wire.partition("[")
            if inside and source not in names:
                entering.add(source)
            moved = not inside and source in names
            wires.append((f"box.from {source}" if moved else source) + bracket + index)
        return block.replace(inputs=wires)

    entering = set()
    inner = {name: rewired(model[name], True) for name in names}
    inner |= {source: lw.Inport() for source in entering}
    inner |= {f"from {name}": lw.Outport(inputs=[name]) for name in names}
    box = lw.Subsystem(blocks=inner, inputs={s: s for s in entering})
    outer = {name: rewired(b, False) for name, b in model.blocks.items() if name not in names}
    return replace(model, blocks=outer | {"box": box})


@pytest.fixture(scope="module", params=SEEDS)
def case(request):
    model = random_diagram(request.param)
    return model, lw.Simulator(model).run(), random.Random(request.param)


def test_block_order_changes_no_result(case):
    model, expected, rng = case
    shuffled = dict(rng.sample(list(model.blocks.items()), len(model.blocks)))
    assert_same(lw.Simulator(replace(model, blocks=shuffled)).run(), expected)


def test_wrapping_in_a_subsystem_changes_no_result(case):
    model, expected, rng = case
    names = [name for name in model.blocks if not name.endswith("_out") and rng.random() < 0.5]
    assert_same(lw.Simulator(wrapped(model, names)).run(), expected)


def test_saving_and_loading_changes_no_result(case, tmp_path):
    model, expected, _ = case
    lw.save(replace(model), tmp_path / "a.toml")
    assert_same(lw.Simulator(lw.load(tmp_path / "a.toml")).run(), expected)


def test_chunk_size_changes_no_result(case):
    model, expected, rng = case
    simulator = lw.Simulator(model)
    running, parts = simulator.start(None), []
    while not running.finished:
        simulator._build.engine.instants_per_call = rng.randint(1, 5)
        parts.append(running.advance(running.time + rng.uniform(0, 0.05)))
        assert running.outputs.keys() == expected.keys()
        running.set_parameters({"a": 0.7})
    for name in ["time", *expected]:
        assert np.array_equal(np.concatenate([part[name] for part in parts]), expected[name])


def test_what_is_recorded_changes_no_result(case):
    model, expected, rng = case
    kept = {n: b for n, b in model.blocks.items() if not n.endswith("_out") or rng.random() < 0.2}
    assert_same(expected, lw.Simulator(replace(model, blocks=kept)).run())


def test_the_way_that_large_diagrams_compile_changes_no_result(case, monkeypatch):
    model, expected, _ = case
    monkeypatch.setattr(routines, "PIECE", 3)
    monkeypatch.setattr(jit, "_LARGEST_OPTIMISED", 0)
    monkeypatch.setattr(jit, "_LARGEST_WITH_GOOD_CODE", 0)
    assert_same(lw.Simulator(model).run(), expected)
