"""The exported functions, parameters and names, and what is refused."""

import math
import re
import subprocess

import numpy as np
import pytest

import loopwright as lw
import loopwright_blocks as blocks
from building import diagram, out
from firmware import assert_faithful, shown
from loopwright.command.main import main

OK, STOPPED, BAD_INPUT, BAD_PARAMETER, NOT_FINITE, ASSERTION, NO_ROOM = range(7)
DECLARE = "model_state m; model_parameters p; model_inputs in; model_outputs out;"
START = f"{DECLARE} model_default_parameters(&p); in.u = 1; (void)out;"


def accumulator():
    """y = limit(Σ 2·k·u·0.5)."""
    return diagram(
        {},
        {"k": 1, "twice": "2*k", "top": 100, "T": 0.5},
        u=lw.Inport(),
        gain=blocks.Gain(gain="twice", inputs=["u"]),
        sum=blocks.DiscreteIntegrator(period="T", inputs=["gain"]),
        limit=blocks.Saturation(lower=-1, upper="top", inputs=["sum"]),
        y=out("limit"),
    )


def test_parameters_change_between_steps_and_bad_values_change_nothing(tmp_path):
    export = lw.export_c(accumulator(), tmp_path)
    step = "model_step(&m, &in, &out); SHOW(out.y);"
    body = f"""{START} model_init(&m, NULL); {step} {step}
        p.k = 10; SHOW(model_set_parameters(&m, &p)); {step} {step}
        p.k = 1000; p.top = -2; SHOW(model_set_parameters(&m, &p)); {step}
        p.top = 100; p.k = NAN; SHOW(model_set_parameters(&m, &p)); {step}
        SHOW(model_init(&m, &p)); SHOW(model_step(&m, &in, &out));"""
    refused = BAD_PARAMETER
    assert shown(tmp_path, body, export) == [
        0,
        1,
        OK,
        2,
        12,
        refused,
        22,
        refused,
        32,
        refused,
        refused,
    ]
    assert [(note.key, "timing of 'sum'" in note.message) for note in export.notes] == [
        ("parameters.T", True)
    ]


@pytest.mark.parametrize(
    ("block", "new", "changes"),
    [
        (blocks.StateSpace(A=[["-a", 1], [0, "-2*a"]], B=[0, "a"], C=[1, 0]), 3, True),
        (blocks.TransferFunction(num=["a"], den=[1, "2*a", "a^2"]), 3, True),
        (blocks.ZeroPoleGain(gain="a", poles=[-1, -2]), 3, True),
        (blocks.Lookup1D(points=[0, "a", 4], values=[0, "a^2", 1]), 0.5, True),
        (blocks.Expression(variables=["x"], expression="x^a + sin(a*t)"), 3, True),
        (blocks.Integrator(initial="a/2", upper="a"), 0.7, True),
        (blocks.Delay(delay="a/10"), 2.55, True),
        (blocks.PID(kp="a", ki=1, kd="a", tau=0.1), 3, True),
        (blocks.ZeroPoleGain(gain=1, poles=["-a", -2]), 3, False),
        (blocks.Noise(seed="a", period=0.1), 3, False),
    ],
    ids=lambda value: getattr(value, "type_name", ""),
)
def test_a_changed_parameter_acts_as_in_the_simulator_or_is_not_offered(
    block, new, changes, tmp_path
):
    wires = ["u"] * bool(block.input_names())
    model = diagram(
        None, {"a": 2}, u=lw.Inport(), block=block.replace(inputs=wires), y=out("block")
    )
    export = lw.export_c(model, tmp_path)
    assert ("double a;" in export.header.read_text()) == changes == (not export.notes)
    if changes:
        body = f"""{START} p.a = {new}; SHOW(model_init(&m, &p));
            for (int k = 0; k <= 100; ++k) {{ model_step(&m, &in, &out); SHOW(out.y); }}"""
        run = lw.Simulator(model).start(parameters={"a": new}, inputs={"u": 1})
        expected = [OK, run.outputs["y"], *(run.step(0.01)["y"] for _ in range(100))]
        assert shown(tmp_path, body, export) == pytest.approx(expected, rel=1e-12)


def test_a_value_that_needs_other_code_is_refused(tmp_path):
    """With d = 0 the output was compiled with no feedthrough."""
    plant = blocks.StateSpace(A=-1, B=1, C=1, D="d", inputs=["u"])
    export = lw.export_c(diagram(None, {"d": 0}, u=lw.Inport(), p=plant, y=out("p")), tmp_path)
    body = f"{START} (void)in; SHOW(model_init(&m, &p)); p.d = 1; SHOW(model_init(&m, &p));"
    assert shown(tmp_path, body, export) == [OK, BAD_PARAMETER]


def test_faults_are_reported_and_never_reach_the_outputs(tmp_path):
    model = diagram(
        u=lw.Inport(),
        root=blocks.Expression(variables=["x"], expression="sqrt(x)", inputs=["u"]),
        small=blocks.Expression(variables=["x"], expression="x < 100", inputs=["u"]),
        nine=blocks.Expression(variables=["x"], expression="x == 9", inputs=["u"]),
        check=blocks.Assertion(inputs=["small"]),
        stop=blocks.Stop(inputs=["nine"]),
        y=out("root"),
    )
    again = "model_init(&m, &p);"
    feed = "in.u = {}; SHOW(model_step(&m, &in, &out)); SHOW(out.y);".format
    body = f"""{START} {again} {feed(4)} {feed("NAN")} {feed(1)} {feed(-1)} {feed(4)}
        {again} {feed(200)} {again} {feed(9)} {feed(4)}"""
    assert shown(tmp_path, body, lw.export_c(model, tmp_path)) == [
        *(OK, 2, BAD_INPUT, 2, OK, 1, NOT_FINITE, 1, NOT_FINITE, 1),
        *(ASSERTION, 1, STOPPED, 3, STOPPED, 3),
    ]


def test_a_delay_that_outgrows_its_room_says_so(tmp_path):
    delay = blocks.Delay(delay="d", inputs=["u"])
    export = lw.export_c(
        diagram(None, {"d": 0.1}, u=lw.Inport(), late=delay, y=out("late")), tmp_path
    )
    steps = "for (int k = 0; k < 999; ++k) model_step(&m, &in, &out); SHOW(m.status);"
    body = f"""{START} model_init(&m, &p); {steps} p.d = 5; SHOW(model_set_parameters(&m, &p));
        model_init(&m, &p); {steps}"""
    assert shown(tmp_path, body, export) == [OK, BAD_PARAMETER, NO_ROOM]


def test_a_delay_whose_past_no_program_could_hold_is_refused(tmp_path):
    model = diagram(u=lw.Inport(), late=blocks.Delay(delay=1e7, inputs=["u"]), y=out("late"))
    with pytest.raises(lw.ModelError, match=r"'late'.*128\.0 GB.*lengthen the step"):
        lw.export_c(model, tmp_path)


def test_two_models_and_two_instances_share_a_program_with_no_heap_or_globals(tmp_path):
    first = lw.export_c(accumulator(), tmp_path, name="a")
    second = lw.export_c(accumulator(), tmp_path, name="b", single=True, parameters={"k": 5})
    body = """a_state one, two; b_state three; a_inputs x = {1}; b_inputs z = {1};
        a_outputs y; b_outputs w; a_init(&one, NULL); a_init(&two, NULL); b_init(&three, NULL);
        for (int k = 0; k < 3; ++k) { a_step(&one, &x, &y); b_step(&three, &z, &w); }
        SHOW(y.y); SHOW(w.y); a_step(&two, &x, &y); SHOW(y.y);"""
    assert shown(tmp_path, body, first, second) == [2, 10, 0]
    source = lw.export_c(lw.load("servo_uncertain"), tmp_path).source
    subprocess.run(["cc", "-c", "-fno-stack-protector", "-o", tmp_path / "o", source], check=True)
    listing = subprocess.run(["nm", tmp_path / "o"], capture_output=True, text=True).stdout
    symbols = re.findall(r"(\w) (\S+)$", listing, re.M)
    assert {kind for kind, _ in symbols} <= set("TtrU")
    needed = {name for kind, name in symbols if kind == "U"} - {"memset", "memcpy"}
    assert needed <= {"sin", "cos", "sqrt", "pow", "fabs"}


def test_code_that_keeps_the_time_does_not_compile_where_a_double_is_a_float(tmp_path):
    """That is so on AVR, where the clock would stand still after 2²⁴ steps."""
    short = ["cc", "-fsyntax-only", "-U__DBL_MANT_DIG__", "-D__DBL_MANT_DIG__=24"]
    for model, fits in ((accumulator(), True), (diagram(t=blocks.Clock(), y=out("t")), False)):
        source = lw.export_c(model, tmp_path, single=True).source
        done = subprocess.run([*short, source], capture_output=True, text=True)
        assert (done.returncode == 0, "64 bits" in done.stderr) == (fits, not fits)


NAMES = [
    "int",
    "λ",
    "a b",
    "a_b",
    "2x",
    "*∕ x ∕*",
    "＊／",
    "NAN",
    "sin",
    "m",
    "??",
    "x\\",
    "速度",
    "__LINE__",
]
NAMES += ["MODEL_PERIOD", "model_state", "M_PI", "now", "fault", "x" * 300, "x" * 301, '"; #', "$"]


def test_no_name_or_note_breaks_out(tmp_path):
    escape = "*/ #error out /* ??/\n#error out \\"
    parameters = {"int": 2, "λ": 3, "lambda": 5, "é": 7, "e": 11, "errno": 1}
    model = diagram(None, parameters, u=lw.Inport(unit=escape))
    model.title = model.description = escape
    inner = {"u": lw.Inport()}
    for name in NAMES:
        inner[name] = blocks.UnitDelay(period=0.1, inputs=[list(inner)[-1]], initial=len(inner))
        model.blocks[name] = lw.Outport(unit=escape, inputs=["gain"])
    inner["y"] = out(NAMES[3])
    model.blocks["*"] = lw.Subsystem(blocks=inner, inputs=["u"])
    model.blocks["gain"] = blocks.Gain(gain="*".join(parameters), inputs=["*"])
    model.path = tmp_path / "math.toml"
    assert assert_faithful(model, tmp_path, share=0).exported["速度"][0] == 4 * 2310
    assert "double a_b;" in (tmp_path / "math_model.h").read_text()
    assert_faithful(model, tmp_path, share=0, name="model")
    subprocess.run(["c++", "-fsyntax-only", "-x", "c++", tmp_path / "model.h"], check=True)


def test_names_and_comments_lead_back_to_blocks(tmp_path):
    export = lw.export_c(lw.load("servo_known"), tmp_path, subsystem="controller", single=True)
    source = export.source.read_text()
    assert "/* controller/surface (SlidingSurface) */\n    const float surface_s = " in source
    assert "m->fault |= !isfinite(" in source
    assert "double" not in source + export.header.read_text()
    assert re.findall(r"float (\w+)", export.header.read_text())[:3] == [
        "lam",
        "phi",
        "adaptation_rate",
    ]


def test_a_nested_subsystem_keeps_its_widths_rates_and_values(tmp_path):
    inner = lw.Subsystem(
        parameters={"k": "3*k", "half": "k/2"},
        blocks={
            "u": lw.Inport(),
            "last": blocks.UnitDelay(inputs=["u"]),
            "gain": blocks.Gain(gain="half*outer", inputs=["last"]),
            "y": out("gain"),
        },
        inputs=["u"],
    )
    model = diagram(
        None,
        {"k": 2, "outer": 5, "unread": 1},
        wave=blocks.Sine(amplitude=[1, 2], omega=3, period=0.1, offset=0.05),
        box=lw.Subsystem(
            blocks={"u": lw.Inport(), "y": out("part"), "part": inner}, inputs=["wave"]
        ),
        y=out("box"),
    )
    export = lw.export_c(model, tmp_path, subsystem="part", parameters={"outer": 7})
    assert re.search(
        r"\{\s*double outer;\s*double k;\s*\} part_parameters", export.header.read_text()
    )
    found = export.verify()
    assert (export.period, found.largest) == (0.05, 0)
    assert np.array_equal(found.exported.table, found.in_place.table)
    assert found.exported["y"][3] == pytest.approx(21 * math.sin(0.15) * np.array([1, 2]))


def test_an_outer_parameter_goes_on_following_one_that_the_subsystem_reads(tmp_path):
    inside = {"u": lw.Inport(), "gain": blocks.Gain(gain="a + far", inputs=["u"]), "y": out("gain")}
    parameters = {"a": 1, "mass": 3, "near": "a*mass", "far": "10*near", "unread": "2*a"}
    model = diagram(
        None, parameters, u=lw.Inport(), model=lw.Subsystem(blocks=inside, inputs=["u"])
    )
    export = lw.export_c(model, tmp_path, subsystem="model")
    body = f"{START} p.a = 2; model_init(&m, &p); model_step(&m, &in, &out); SHOW(out.y);"
    assert shown(tmp_path, body, export) == [2 + 10 * 2 * 3]
    assert "unread" not in export.header.read_text()


def test_an_enabled_subsystem_takes_its_enable_as_an_input(tmp_path):
    inside = {"on": lw.Enable(states="reset"), "one": blocks.Constant(value=1)}
    inside |= {"x": blocks.Integrator(inputs=["one"]), "y": out("x")}
    gate = blocks.Pulse(amplitude=1, cycle=0.4, width=0.2, start=0.1)
    model = diagram(gate=gate, timer=lw.Subsystem(blocks=inside, inputs=["gate"]))
    found = assert_faithful(model, tmp_path, subsystem="timer")
    assert found.exported["y"][[5, 20, 60]] == pytest.approx([0, 0.1, 0.1])


def test_a_subsystem_that_is_taken_out_of_an_enabled_one_says_so(tmp_path):
    part = lw.Subsystem(blocks={"t": blocks.Clock(), "y": out("t")})
    box = lw.Subsystem(blocks={"on": lw.Enable(), "part": part, "y": out("part")}, inputs=["gate"])
    model = diagram(gate=blocks.Step(time=0.5), box=box)
    (note,) = lw.export_c(model, tmp_path, subsystem="part").notes
    assert "only when 'box/on' lets it" in note.message
    assert not lw.export_c(model, tmp_path, subsystem="box").notes


def test_a_block_that_ticks_between_steps_is_noted(tmp_path):
    for offset, period, noted in ((0.05, 0.05, []), (0.0001, 0.1, ["hold"])):
        hold = blocks.ZeroOrderHold(period=0.1, offset=offset, inputs=["u"])
        export = lw.export_c(diagram({}, u=lw.Inport(), hold=hold, y=out("hold")), tmp_path)
        assert (export.period, [note.block for note in export.notes]) == (period, noted)


def test_a_display_is_an_output_like_a_scope(tmp_path):
    model = diagram(t=blocks.Clock(), shown=blocks.Display(inputs=["t"]))
    assert assert_faithful(model, tmp_path).exported["shown"][-1] == 1


class Table(lw.Block):
    opaque = True

    def output(self, u):
        return u


@pytest.mark.parametrize(
    ("block", "words"),
    [
        (Table(inputs=["u"]), "opaque.*without `opaque`"),
        (blocks.Integrator(inputs=["u"]), "no variable-step solver.*--step"),
        (blocks.Sine(amplitude=1, omega=1), "follows the time.*--step"),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name(block, words, tmp_path):
    model = diagram({"stop": 1}, u=lw.Inport(), culprit=block, y=out("culprit"))
    for export, target in ((lw.export_c, "c"), (lw.export_fmu, "a.fmu")):
        with pytest.raises(lw.ModelError, match=f"'culprit'.*{words}"):
            export(model, tmp_path / target)
    assert not list(tmp_path.iterdir())


def test_a_file_of_the_users_own_is_not_replaced(tmp_path):
    (tmp_path / "model.c").write_text("int mine;")
    with pytest.raises(lw.ModelError, match=r"model\.c.*will not replace"):
        lw.export_c(accumulator(), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["int mine;"]


def test_the_command_exports_and_verifies(tmp_path, capsys):
    flags = ["--subsystem", "controller", "--stop", "2", "--verify"]
    assert main(["export", "servo_known", "--c", str(tmp_path / "new"), *flags]) == 0
    printed = capsys.readouterr().out
    assert "801 steps" in printed
    assert float(re.search(r"largest difference .* is (\S+)\.", printed)[1]) < 1e-12
    assert sorted(p.name for p in (tmp_path / "new").iterdir()) == ["controller.c", "controller.h"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--c . --subsystem controler", "did you mean 'controller'"),
        ("--c . --name 9lives", "'x_9lives' could"),
        ("--c . --fmi 2", "--fmi goes with --fmu"),
        ("--fmu a.zip", "should end in .fmu"),
        ("--fmu a.fmu", "no C compiler.*--source-only"),
    ],
)
def test_the_command_refuses_bad_input(flags, words, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CC", "no-such-compiler")
    assert main(["export", "servo_known", *flags.split()]) == 2
    assert re.search(words, capsys.readouterr().err)
    assert not list(tmp_path.iterdir())
