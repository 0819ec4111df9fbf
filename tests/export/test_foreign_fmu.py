"""The FMU block on an FMU that Loopwright did not write: `foreign.c`."""

import gc
import re
import subprocess
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from numpy.testing import assert_allclose

import loopwright as lw
import loopwright_blocks as blocks
from building import diagram, out

HEADERS = Path(fmpy.__file__).parent / "c-code"
TERMINATE, DISCARD, ERROR, FATAL = range(1, 5)
# Name, value reference, type, causality and start. Elements are not in the order of their indices.
VARIABLES = [
    ("u", 0, "Real", "input", 0),
    ("n", 1, "Integer", "input", 0),
    ("flag", 2, "Boolean", "input", "false"),
    ("mode", 3, "Enumeration", "input", 1),
    ("v[10]", 5, "Real", "input", 0),
    ("v[9]", 4, "Real", "input", 0),
    ("sum", 12, "Real", "output", None),
    ("echo", 13, "Real", "output", None),
    ("odd", 14, "Boolean", "output", None),
    ("gear", 15, "Integer", "output", None),
    ("w", 16, "Real", "output", None),
    ("ending", 6, "Integer", "parameter", 0),
    ("body.scale", 7, "Real", "parameter", 1),
    ("label", 99, "String", "parameter", None),
]
MATRIX = {
    2: [
        (f"A[{i + 1},{j + 1}]", 8 + 2 * i + j, "Real", "parameter", int(i == j))
        for j in (0, 1)
        for i in (0, 1)
    ],
    3: [("A", 8, "Real", "parameter", "1 0 0 1")],
}
FEEDTHROUGH = {"echo": [0], "odd": [2], "gear": [1, 3], "w": [4, 5]}


def description(version):
    variables, outputs = [], []
    for index, (name, reference, kind, role, start) in enumerate(VARIABLES + MATRIX[version], 1):
        variability = "fixed" if role == "parameter" else "discrete"
        common = f'name="{name}" valueReference="{reference}" causality="{role}"'
        common += f' variability="{variability}"'
        typed = "" if start is None else f'start="{start}"'
        if version == 2:
            variables.append(f"<ScalarVariable {common}><{kind} {typed}/></ScalarVariable>")
        else:
            tag = {"Real": "Float64", "Integer": "Int32"}.get(kind, kind)
            dimensions = '<Dimension start="2"/>' * 2 * (name == "A")
            variables.append(f"<{tag} {common} {typed}>{dimensions}</{tag}>")
        if role == "output":
            needs = " ".join(str(k + (version == 2)) for k in FEEDTHROUGH.get(name, ()))
            start = f'Unknown index="{index}"' if version == 2 else "Output"
            start += f' valueReference="{reference}"' * (version == 3)
            outputs.append(f"<{start} " + f'dependencies="{needs}"' * bool(needs) + "/>")
    structure = ("<Outputs>{}</Outputs>" if version == 2 else "{}").format("".join(outputs))
    return f"""<fmiModelDescription fmiVersion="{version}.0" modelName="foreign"
        {"guid" if version == 2 else "instantiationToken"}="1">
        <CoSimulation modelIdentifier="foreign"/>
        <ModelVariables>{"".join(variables)}</ModelVariables>
        <ModelStructure>{structure}</ModelStructure></fmiModelDescription>"""


@pytest.fixture(scope="module", params=[3, 2])
def packed(request, tmp_path_factory):
    version, folder = request.param, tmp_path_factory.mktemp("foreign")
    header = (HEADERS / f"fmi{version}Functions.h").read_text()
    (folder / "others.c").write_text(
        "\n".join(
            f"__attribute__((weak)) int {name}(void) {{ return 0; }}"
            for name in re.findall(r"_Export +\w+ +(\w+);", header)
        )
    )
    sources = [Path(__file__).with_name("foreign.c"), folder / "others.c"]
    flags = ["-shared", "-fPIC", f"-DVERSION={version}", "-I", HEADERS]
    subprocess.run(["cc", *flags, "-o", folder / "binary", *sources], check=True)
    system = fmpy.platform if version == 2 else fmpy.platform_tuple
    with zipfile.ZipFile(folder / "foreign.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", description(version))
        archive.write(folder / "binary", f"binaries/{system}/foreign{fmpy.sharedLibraryExtension}")
    return folder / "foreign.fmu"


@pytest.fixture
def file(packed):
    lw.allow_fmu(packed)
    return packed


def fed(file, period=0.1, n=-3, **parameters):
    """The FMU's block, and what feeds it."""
    values = {"u": 2, "n": n, "flag": 0, "mode": 2, "v": [3, 5]}
    sources = {name: blocks.Constant(value=value) for name, value in values.items()}
    plant = lw.FMU(file=file, period=period, inputs=list(values), parameters=parameters)
    return sources | {"plant": plant}


def model_of(file, **settings):
    outports = {name: out(f"plant.{name}") for name in ("sum", *FEEDTHROUGH)}
    return diagram({"stop": 1}, **fed(file, **settings), **outports)


def test_numbers_of_every_type_go_in_and_come_out(file):
    result = lw.Simulator(model_of(file, body_scale=4)).run()
    assert_allclose(result["sum"], 2 * result.time)
    assert [result[name][0] for name in ("echo", "odd", "gear")] == [8, 1, -1]
    with pytest.raises(lw.RunError, match=r"'plant'.*'n' takes Int"):
        lw.Simulator(model_of(file, n=0.5)).run()
    assert "must be given" in str(lw.check(model_of(file, period=None)).problems[0])


def test_elements_go_by_their_indices_and_a_matrix_by_its_rows(file):
    assert lw.Simulator(model_of(file)).run()["w"][0] == 3
    simulator = lw.Simulator(model_of(file, A=[[10, 100], [7, 0]]))
    assert simulator.run()["w"][0] == 10 * 3 + 100 * 5 + 7000
    for wrong in ([1, 2, 3, 4], [[1, 2, 3], [4, 5, 6]], [[1, 2], [3, 4], [5, 6]], 1):
        (problem,) = lw.check(model_of(file, A=wrong)).problems
        assert re.search(r"'plant.*'A' takes 2 rows of 2 numbers", str(problem))


def test_only_an_fmu_that_asks_to_end_the_run_ends_it_in_good_order(file):
    assert lw.Simulator(model_of(file, ending=TERMINATE)).run().time[-1] == 0.4
    for ending in (DISCARD, ERROR, FATAL):
        with pytest.raises(lw.RunError, match=r"'plant'.*t = 0.4 s.*valve 7 is stuck"):
            lw.Simulator(model_of(file, ending=ending)).run()
        gc.collect()


def test_a_message_arrives_after_other_instances_are_gone(file, tmp_path, capsys):
    run = lw.Simulator(model_of(file, ending=ERROR)).start()
    lw.Simulator(model_of(file)).run()
    gc.collect()
    with pytest.raises(lw.RunError, match="valve 7 is stuck"):
        run.step(1)
    del run
    gc.collect()
    folder = fmpy.extract(file, tmp_path)
    users_own = fmpy.instantiate_fmu(folder, fmpy.read_model_description(folder, validate=False))
    getattr(users_own, "setInteger", getattr(users_own, "setInt32", None))([6], [ERROR])
    with pytest.raises(FMICallException):
        users_own.doStep(1, 1)
    users_own.freeInstance()
    assert "valve 7 is stuck" in capsys.readouterr().out


@pytest.mark.parametrize(("states", "later"), [("hold", [0.6, 0.8, 1]), ("reset", [0, 0.2, 0.4])])
def test_an_enable_holds_or_resets_it(file, states, later):
    inside = {"on": lw.Enable(states=states), **fed(file), "y": out("plant.sum")}
    gate = blocks.Pulse(amplitude=1, cycle=0.6, width=0.25, start=0)
    box = lw.Subsystem(blocks=inside, inputs=["gate"])
    result = lw.Simulator(diagram({"stop": 0.8, "record": 0.1}, gate=gate, box=box, y=out("box")))
    assert_allclose(result.run()["y"], np.r_[0, 0.2, [0.4] * 4, later])
