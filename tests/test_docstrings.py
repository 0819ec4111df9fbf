"""`help` is enough to call anything public: its arguments, its result and its fields."""

import doctest
import inspect
import re

import pytest

import loopwright as lw
import loopwright_blocks
from public_surface import BUILT_BY_USERS

PUBLIC = {
    name: thing
    for package in (lw, loopwright_blocks)
    for name in package.__all__
    if inspect.isclass(thing := getattr(package, name)) or inspect.isroutine(inspect.unwrap(thing))
}
WITH_EXAMPLES = {"Block", "Simulator", "export_c", "linearize", "measure", "sweep", "trim", "tune"}


def is_block_type(thing):
    """A block type's keys are described by its declarations, and its methods by `Block`."""
    return inspect.isclass(thing) and issubclass(thing, lw.Block) and thing is not lw.Block


CLASSES = {n: c for n, c in PUBLIC.items() if inspect.isclass(c) and not is_block_type(c)}
MEMBERS = {
    f"{name}.{member}": getattr(kind, member)
    for name, kind in PUBLIC.items()
    if name in CLASSES or (name in lw.__all__ and is_block_type(kind))
    for member in vars(kind)
    if not member.startswith("_") and not (is_block_type(kind) and hasattr(lw.Block, member))
}
FUNCTIONS = {
    **{name: thing for name, thing in PUBLIC.items() if not inspect.isclass(thing)},
    **{name: m for name, m in MEMBERS.items() if inspect.isfunction(m) or inspect.ismethod(m)},
}
PROPERTIES = {name: member for name, member in MEMBERS.items() if isinstance(member, property)}


def section(doc, *titles):
    """The indented text under these headings."""
    pattern = rf"(?m)^(?:{'|'.join(titles)}):\n((?:    .*\n?|\n)+)"
    return "".join(re.findall(pattern, inspect.cleandoc(doc or "")))


def described(doc, *titles):
    """The names that have an entry with some text, under these headings."""
    entries = re.findall(r"(?m)^    ([*\w]+(?:, [*\w]+)*): \S", section(doc, *titles))
    return {name.lstrip("*") for entry in entries for name in entry.split(", ")}


def arguments(function):
    return inspect.signature(function).parameters.keys() - {"self"}


def described_by_class(kind):
    docs = (doc for base in kind.__mro__ for doc in (base.__doc__, base.__init__.__doc__))
    return {name for doc in docs for name in described(doc, "Args", "Attributes")}


def fields(kind):
    """What a class declares, and what its constructor stores."""
    names = {*inspect.get_annotations(kind), *vars(kind)}
    for targets in re.findall(r"(?m)^ +(self\.[^=(\n]*) = ", inspect.getsource(kind)):
        names.update(re.findall(r"self\.(\w+)", targets))
    methods = {name for name, member in vars(kind).items() if hasattr(member, "__get__")}
    return {name for name in names - methods if not name.startswith("_")}


def test_the_search_finds_each_sort_of_member():
    assert {"sweep", "block_types", "from_system", "Run.step", "Wire.parse"} <= FUNCTIONS.keys()
    assert "Run.time" in PROPERTIES
    assert fields(lw.Result) == {"channels", "notes", "table", "time"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_arguments_and_no_others(name):
    assert FUNCTIONS[name].__doc__
    assert described(FUNCTIONS[name].__doc__, "Args") == arguments(FUNCTIONS[name])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_result_if_it_has_one(name):
    gives = inspect.signature(FUNCTIONS[name]).return_annotation not in (None, "None")
    assert bool(section(FUNCTIONS[name].__doc__, "Returns", "Yields").strip()) == gives


@pytest.mark.parametrize("name", PROPERTIES)
def test_a_property_says_what_it_is(name):
    assert PROPERTIES[name].__doc__


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_its_fields_and_arguments(name):
    kind = CLASSES[name]
    wanted = fields(kind) | (
        arguments(kind.__init__) if issubclass(kind, BUILT_BY_USERS) else set()
    )
    assert kind.__doc__
    assert wanted - described_by_class(kind) == set()


def test_the_listed_spellings_are_complete():
    for function in (lw.measure, lw.sweep, lw.tune):
        assert set(lw.Measures.KINDS) <= set(re.findall(r"\w+", function.__doc__))
    assert set(re.findall(r'"(\w+)"', lw.Simulation.__doc__)) == set(lw.Simulation.SOLVERS)


@pytest.mark.parametrize(
    "name",
    sorted(
        WITH_EXAMPLES | {n for n, t in (CLASSES | FUNCTIONS).items() if ">>>" in (t.__doc__ or "")}
    ),
)
def test_an_example_runs_as_shown(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    doc = (CLASSES | FUNCTIONS)[name].__doc__
    example = doctest.DocTestParser().get_doctest(doc, {"__name__": "example"}, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted
    assert not outcome.failed
