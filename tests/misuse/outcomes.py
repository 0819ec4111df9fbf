"""What any input must come to: a result, or an error that says where and why."""

import re
from contextlib import contextmanager

import numpy as np

import loopwright as lw
from loopwright.files.reader import parse_toml
from loopwright.files.sections import identical

_FROM_PYTHON = re.compile(r"raised \w+:|np\.|NumPy|<traced|Fraction\(|array\(|object at 0x|codec")
_LONGEST_MESSAGE = 700
_CHUNKS = 2


def require_clear(problems):
    for problem in problems:
        assert problem.file is not None, str(problem)
        assert not _FROM_PYTHON.search(problem.message), str(problem)
        assert len(problem.message) < _LONGEST_MESSAGE, str(problem)
        assert problem.message.replace("\n", "").isprintable(), ascii(str(problem))


@contextmanager
def result_or_clear_error():
    try:
        yield
    except (lw.ModelError, lw.RunError) as error:
        require_clear(error.problems)


def use(path, *, run=True):
    """Open a file, save it, check it and run it briefly."""
    with result_or_clear_error():
        lw.load(path)
    model = None
    with result_or_clear_error():
        model = lw.load(path, placeholders=True)
    if model is None:
        return
    _require_faithful_saving(model)
    problems = lw.check(model).problems
    require_clear(problems)
    assert all(problem.block or problem.key for problem in problems), problems
    if run and not problems:
        with result_or_clear_error():
            running = lw.Simulator(model).start(stop=None)
            for _ in range(_CHUNKS):
                rows = running.advance()
                assert all(np.isfinite(rows[each.name]).all() for each in running.channels)


def _require_faithful_saving(model):
    edited, before = model.copy(), parse_toml(lw.dumps(model))
    edited.title = "Edited"
    lw.save(edited, model.path.with_name("saved.toml"))
    after = parse_toml(lw.dumps(lw.load(edited.path, placeholders=True)))
    assert identical(after, before | {"title": "Edited"})
