"""Exported FMUs in FMPy, and FMUs as blocks."""

import gc
import re
import shutil
import subprocess
import tempfile
import zipfile
from contextlib import contextmanager
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from numpy.testing import assert_allclose

import loopwright as lw
import loopwright_blocks as blocks
from building import diagram, out
from firmware import SANITIZED, STRICT
from loopwright.command.main import main
from servo_reference import assert_like_reference

HEADERS = Path(fmpy.__file__).parent / "c-code"
pytestmark = pytest.mark.parametrize("version", [3, 2])


@pytest.fixture
def pack(tmp_path, version):
    def export(model, name="model", **options):
        lw.export_fmu(model, tmp_path / f"{name}.fmu", version=version, **options)
        assert validate_fmu(tmp_path / f"{name}.fmu") == []
        return tmp_path / f"{name}.fmu"

    return export


class Driver:
    """One instance, by the names of its variables."""

    def __init__(self, folder):
        self.description = fmpy.read_model_description(folder)
        self.fmu, self.time = fmpy.instantiate_fmu(folder, self.description), 0.0
        self.references = {v.name: v.valueReference for v in self.description.modelVariables}
        self.kind = "Float64" if self.description.fmiVersion == "3.0" else "Real"

    def start(self, time=0.0, **values):
        self.set(**values)
        self.time = time
        if self.kind == "Real":
            self.fmu.setupExperiment(startTime=time)
        self.fmu.enterInitializationMode(**{} if self.kind == "Real" else {"startTime": time})
        self.fmu.exitInitializationMode()

    def set(self, **values):
        for name, value in values.items():
            getattr(self.fmu, f"set{self.kind}")([self.references[name]], [value])

    def __getitem__(self, name):
        return getattr(self.fmu, f"get{self.kind}")([self.references[name]])[0]

    def step(self, length):
        self.fmu.doStep(self.time, length)
        self.time += length


@contextmanager
def instances(file, count=1):
    """They share one copy of the library."""
    folder = fmpy.extract(file, file.with_suffix(""))
    drivers = [Driver(folder) for _ in range(count)]
    yield drivers
    for each in drivers:
        each.fmu.freeInstance()


def lag():
    return diagram(
        None,
        {"tau": 0.5, "rate": "1/tau", "x0": 0},
        u=lw.Inport(unit="V"),
        slope=blocks.Expression(variables=["u", "x"], expression="rate*(u - x)", inputs=["u", "x"]),
        x=blocks.Integrator(initial="x0", inputs=["slope"]),
        y=out("x"),
        direct=out("slope"),
    )


@pytest.mark.parametrize(("case", "control"), [("uncertain", "afsmc"), ("known", "smc")])
def test_the_servo_is_valid_and_reproduces_the_reference_traces(pack, case, control):
    file, rate = pack(lw.load(f"servo_{case}")), 4 * (control == "afsmc")
    result = fmpy.simulate_fmu(
        file, output_interval=1 / 400, start_values={"adaptation_rate": rate}
    )
    assert_like_reference(result, case, control)


def test_two_instances_at_once(pack):
    model = lw.load("servo_uncertain")
    with instances(pack(model), 2) as pair:
        for driver, lam in zip(pair, (8, 5), strict=True):
            driver.start(lam=lam)
        for _ in range(50):
            for driver in pair:
                driver.step(0.1)
        found = [driver["error"] for driver in pair]
    expected = [lw.Simulator(model).run(5, {"lam": lam})["error"][-1] for lam in (8, 5)]
    assert found == pytest.approx(expected, rel=1e-9)


def test_the_servo_gives_the_same_result_when_imported_back(pack):
    model = lw.load("servo_uncertain")
    lw.allow_fmu(file := pack(model))
    names = ("x", "error", "u", "s", "d_hat")
    servo = lw.FMU(file=file, period="1/400", parameters={"lam": "2*k"})
    back = diagram({"stop": 10}, {"k": 5}, servo=servo, **{n: out(f"servo.{n}") for n in names})
    expected = lw.Simulator(model).run(10, {"lam": 10})
    assert_allclose(lw.Simulator(back).run().table, expected.table, rtol=0, atol=1e-9)


def test_the_controller_closes_its_loop_when_imported_back(pack):
    """That takes vectors, and outputs that answer their inputs at once."""
    model = lw.load("servo_known")
    expected = lw.Simulator(model).run(3, {"controller.centres": [-3, -2, -1, 0, 1, 2, 3]})
    lw.allow_fmu(file := pack(model, subsystem="controller"))
    model.blocks["controller"] = lw.FMU(
        file=file, inputs=model["controller"].inputs, parameters={"centres": list(range(-3, 4))}
    )
    assert_allclose(lw.Simulator(model).run(3).table, expected.table, rtol=0, atol=1e-9)


@pytest.mark.parametrize("length", [1e-4, 0.01, 0.0137, 1 / 3, 1.0])
def test_any_communication_step_works(pack, length):
    """The delay's past must grow for the shortest step, and the ticks must survive summed times."""
    model = lag()
    model.blocks |= {"late": blocks.Delay(delay=0.25, inputs=["x"]), "z": out("late")}
    model.blocks |= {"t": blocks.Clock(period=0.1), "tick": out("t")}
    with instances(pack(model)) as (driver,):
        driver.start(time=7.0, u=2)
        for k in range(1, round(1 / length) + 1):
            driver.step(length)
            t = k * length
            assert driver["y"] == pytest.approx(2 - 2 * np.exp(-2 * t), abs=1e-8)
            assert driver["z"] == pytest.approx(2 - 2 * np.exp(-2 * max(t - 0.25, 0)), abs=1e-7)
            assert driver["tick"] == np.floor(t * 10 + 1e-9) / 10


def test_a_start_time_from_the_calendar_loses_no_tick(pack):
    with instances(pack(diagram({}, t=blocks.Clock(period=0.01), y=out("t")))) as (driver,):
        driver.start(time=1.8e9)
        for k in range(1, 4):
            driver.step(60)
            assert driver["y"] == 60 * k
        with pytest.raises(FMICallException):
            driver.fmu.doStep(1.8e9, 60)


def test_a_long_delay_takes_only_the_room_that_the_run_needs(pack):
    model = diagram(t=blocks.Clock(), late=blocks.Delay(delay=150, inputs=["t"]), y=out("late"))
    model.blocks |= {"never": blocks.Delay(delay=1e9, inputs=["t"]), "z": out("never")}
    result = fmpy.simulate_fmu(pack(model), stop_time=400, output_interval=100)
    assert_allclose(result["y"], [0, 0, 50, 150, 250], atol=1e-9)


def test_parameters_states_and_refusals(pack):
    with instances(pack(lag())) as (driver,):
        driver.start(x0=3, tau=0.25)
        assert (driver["y"], driver["rate"], driver["direct"]) == (3, 4, -12)
        kept = driver.fmu.getFMUState()
        driver.set(tau=-1e-3)
        with pytest.raises(FMICallException):
            driver.step(10)
        driver.fmu.setFMUState(kept)
        driver.fmu.freeFMUState(kept)
        driver.set(tau=1)
        driver.step(1)
        assert driver["y"] == pytest.approx(3 / np.e)
        for bad in ({"tau": 0}, {"y": 1}):
            with pytest.raises(FMICallException):
                driver.set(**bad)
                driver.step(1)
        with pytest.raises(FMICallException):
            driver.fmu.doStep(5, 1)
        driver.fmu.reset()
        driver.start()
        assert (driver["y"], driver["tau"]) == (0, 0.5)


def test_the_description_keeps_names_units_and_feedthrough(pack):
    model = lag()
    model.blocks['Δp <&> "x"'] = lw.Outport(unit="N/m²", inputs=["x"])
    description = fmpy.read_model_description(pack(model))
    found = {v.name: (v.causality, v.unit) for v in description.modelVariables}
    assert found == {
        "time": ("independent", None),
        "u": ("input", "V"),
        'Δp <&> "x"': ("output", "N/m²"),
        **dict.fromkeys(("y", "direct"), ("output", None)),
        **dict.fromkeys(("tau", "x0"), ("parameter", None)),
        "rate": ("calculatedParameter", None),
    }
    assert [[d.name for d in each.dependencies] for each in description.outputs] == [[], ["u"], []]


@pytest.mark.parametrize("name", ["take", "ROLE"])
def test_no_name_clashes_with_the_code_around_the_model(name, version, tmp_path):
    model = diagram(history=blocks.Clock(period=0.1), y=out("history"))
    lw.export_fmu(model, file := tmp_path / "a.fmu", name=name, version=version)
    assert fmpy.simulate_fmu(file, stop_time=0.25, output_interval=0.25)["y"][-1] == 0.2


def test_a_stop_block_ends_a_masters_run_in_good_order(pack):
    late = blocks.Step(time=0.33)
    model = diagram(t=blocks.Clock(), y=out("t"), late=late, stop=blocks.Stop(inputs=["late"]))
    result = fmpy.simulate_fmu(pack(model), output_interval=0.1)
    assert (len(result), result["y"][-1]) == (5, pytest.approx(0.33))


def test_the_sources_alone_build_against_the_standards_headers(
    pack, version, tmp_path, monkeypatch
):
    """A master in C also steps them under the sanitizers, with a delay whose past must grow."""
    monkeypatch.setenv("CC", "no-such-compiler")
    model = lag()
    model.blocks |= {"late": blocks.Delay(delay=0.25, inputs=["x"]), "z": out("late")}
    folder = Path(fmpy.extract(pack(model, source_only=True), tmp_path / "x"))
    assert not (folder / "binaries").exists()
    token = fmpy.read_model_description(folder).guid
    calls = {
        3: f"""void *c = fmi3InstantiateCoSimulation("a", "{token}", 0, 0, 0, 0, 0, 0, 0, 0, 0, 0);
            bool b; double t; void *s = 0; fmi3EnterInitializationMode(c, 0, 0, 0, 0, 0);
            fmi3ExitInitializationMode(c); fmi3GetFMUState(c, &s);
            for (int k = 0; k < 5000; ++k)
                if (fmi3DoStep(c, k*1e-4, 1e-4, 1, &b, &b, &b, &t)) return 1;
            fmi3SetFMUState(c, s); fmi3FreeFMUState(c, &s); fmi3FreeInstance(c);""",
        2: f"""fmi2CallbackFunctions f = {{0}}; void *s = 0;
            void *c = fmi2Instantiate("a", fmi2CoSimulation, "{token}", 0, &f, 0, 0);
            fmi2ExitInitializationMode(c); fmi2GetFMUstate(c, &s);
            for (int k = 0; k < 5000; ++k) if (fmi2DoStep(c, k*1e-4, 1e-4, 1)) return 1;
            fmi2SetFMUstate(c, s); fmi2FreeFMUstate(c, &s); fmi2FreeInstance(c);""",
    }
    (tmp_path / "m.c").write_text(
        f'#include "fmi{version}Functions.h"\nint main(void) {{{calls[version]}}}'
    )
    flags = [*STRICT.split(), *SANITIZED.split(), "-isystem", HEADERS, "-DLOOPWRIGHT_FMI_HEADERS"]
    sources = [tmp_path / "m.c", *folder.glob("sources/*.c")]
    subprocess.run(["cc", *flags, "-o", tmp_path / "m", *sources, "-lm"], check=True)
    subprocess.run([tmp_path / "m"], check=True)


def loop_around(file, **settings):
    return diagram(
        {"stop": 1},
        one=blocks.Constant(value=1),
        error=blocks.Sum(signs="+-", inputs=["one", "plant.y"]),
        plant=lw.FMU(file=file, inputs={"u": "error"}, **settings),
        y=out("plant.y"),
    )


def test_an_imported_plant_is_sampled_with_no_added_delay(pack):
    lw.allow_fmu(file := pack(lag()))
    model = loop_around(file, period=0.1)
    pole = 2 * np.exp(-0.2) - 1
    assert_allclose(lw.Simulator(model).run()["y"], (1 - pole ** np.arange(11)) / 2, atol=1e-8)
    swept = lw.sweep(model, {"plant.tau": [0.5, 1e9]}, ["final:y"])
    assert_allclose(swept["final:y"], [(1 - pole**10) / 2, 0], atol=1e-8)
    assert len(lw.Simulator(loop_around(file)).run().time) == 101  # The FMU suggests its step.


def test_an_imported_fmu_is_tuned_mid_run_can_stop_it_and_is_cleared_away(
    pack, tmp_path, monkeypatch
):
    model = lag()
    model.blocks["half"] = blocks.Expression(variables=["x"], expression="x > 0.4", inputs=["x"])
    model.blocks["stop"] = blocks.Stop(inputs=["half"])
    lw.allow_fmu(file := pack(model))
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    simulator = lw.Simulator(loop_around(file, period=0.1))
    assert simulator.run().time[-1] == 0.4
    run = simulator.start()
    run.step(0.1)
    run.set_parameters({"plant.tau": 1e12})
    assert run.step(0.5)["y"] == pytest.approx(1 - np.exp(-0.2))
    with pytest.raises(lw.RunError, match=r"'plant'.*FMU said.*NaN or infinite"):
        run.set_parameters({"plant.tau": 0})
        run.step(0.1)
    del run
    gc.collect()
    assert not list(scratch.iterdir())


def test_an_fmu_runs_only_with_consent(pack, tmp_path, capsys):
    file = pack(lag())
    lw.save(loop_around(file), path := tmp_path / "loop.toml")
    assert main(["check", str(path)]) == 0
    for command in ("run", "sweep --vary plant.tau=1,2 --metric max:y"):
        assert main([*command.split()[:1], str(path), *command.split()[1:]]) == 2
        assert re.search(r"'plant'.*native code.*--allow-fmu", capsys.readouterr().err)
    assert lw.fmus_to_allow(lw.load(path)) == [file]
    assert main(["run", str(path), "--allow-fmu"]) == 0
    simulator = lw.Simulator(lw.load(path))
    shutil.copy(pack(lag(), "other", parameters={"tau": 3}), file)
    with pytest.raises(lw.RunError, match="native code"):
        simulator.run()


def test_what_is_wrong_with_an_fmu_block_is_named(pack, tmp_path):
    file, bare = pack(lag()), pack(lag(), "bare", source_only=True)
    (tmp_path / "text.fmu").write_text("no archive")
    with zipfile.ZipFile(tmp_path / "empty.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", "<a>")
    for model, words in [
        (loop_around(tmp_path / "none.fmu"), "cannot read the FMU"),
        (loop_around(tmp_path / "text.fmu"), "not a zip"),
        (loop_around(tmp_path / "empty.fmu"), "cannot use the FMU"),
        (loop_around(None), "must be given"),
        (loop_around(file, parameters={"tua": 1}), "did you mean 'tau'"),
        (loop_around(file, parameters={"tau": [1, 2]}), "'tau' takes 1 number, not 2"),
    ]:
        assert re.search(f"'plant.*{words}", str(lw.check(model).problems[0]))
    lw.allow_fmu(file), lw.allow_fmu(bare)
    with pytest.raises(lw.RunError, match="no binary"):
        lw.Simulator(loop_around(bare)).run()
    with pytest.raises(lw.ModelError, match=r"'plant'.*no linear model"):
        lw.linearize(loop_around(file), inputs=["one"])
    with pytest.raises(lw.ModelError, match=r"'plant'.*cannot be exported again"):
        lw.export_c(loop_around(file), tmp_path)
