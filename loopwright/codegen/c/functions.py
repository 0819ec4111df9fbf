"""A program's functions as C."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterable, Iterator

from loopwright.codegen.c.names import IN_SCOPE, Namer
from loopwright.codegen.c.terms import Terms, Text
from loopwright.export.fields import Fields, Kind
from loopwright.export.stepping import Outcome, Stepping
from loopwright.export.unit import Unit
from loopwright.ir.passes import fold, merge, prune, reachable, read_by, within
from loopwright.ir.program import (
    Break,
    Call,
    Function,
    Let,
    Repeat,
    Return,
    Statement,
    Store,
    Term,
    When,
)

WIDTH, INDENT = 100, "    "
_API = ("init", "step", "take_inputs", "look", "set_parameters", "default_parameters")
_TYPES = ("state", "status", "inputs", "outputs", "parameters", "followers")

_PURPOSES = {
    "tune": "Works out all that follows from the parameters, and checks them.",
    "bind": "The blocks' numbers, from the named parameters.",
    "check": "Whether the blocks accept the parameters.",
    "initialise": "The blocks' initial states and outputs.",
    "sample": "The sampled blocks that are due.",
    "check_branches": "Whether the blocks take the branches that this code was made for.",
    "derive": "What stays the same until the parameters change.",
    "start": "Sets the initial state.",
    "instant": "The outputs at this instant.",
    "advance": "Commits this instant, and goes on to the end of the step.",
    "look": "The outputs at this instant, with nothing committed.",
    "tick": "The outputs and next states of sampled blocks, at their tick.",
    "observe": "The Outports.",
    "settle": "Applies events until no state changes.",
    "update": "Moves discrete states and clocks on.",
    "commit": "Makes the next values of discrete states the present ones.",
    "integrate": "One step of the solver.",
    "derivative": "The rates of change of the continuous states.",
}
_HELPERS = {
    "min": "static {0} {name}({0} a, {0} b)\n{{\n    return a > b ? b : a;\n}}",
    "max": "static {0} {name}({0} a, {0} b)\n{{\n    return a < b ? b : a;\n}}",
    "dot": (
        "static {0} {name}(const {1} *a, const {2} *b, long count)\n{{\n    {0} sum = 0;\n"
        "    for (long i = 0; i < count; ++i) {{\n        sum += ({0})a[i] * ({0})b[i];\n    }}\n"
        "    return sum;\n}}"
    ),
}


class Functions:
    """`definitions` are all static. `names` has the C name of each entry point."""

    def __init__(self, unit: Unit, stepping: Stepping, single: bool) -> None:
        self._prefix, self._graph = unit.name, unit.system.graph
        self._entries = entries = list(stepping.entries.values())
        storage = stepping.storage
        for function in reachable(entries):
            fold(function)
        wanted = [storage.outputs, storage.held, storage.discrete, *stepping.followers.values()]
        prune(entries, [*wanted, *stepping.read_outside])
        functions = reachable(entries)
        self._taken = {f"{unit.name}_{word}" for word in (*_API, *_TYPES)} | IN_SCOPE
        self._taken |= {self.constant(each.name) for each in Outcome} | {self.constant("PERIOD")}
        self._namer = Namer(self._taken)
        self.fields = Fields(unit, stepping, functions, single, self._namer)
        self._names = {each: self._namer(f"{unit.name}_{self._title(each)}") for each in functions}
        self.names = {name: self._names[function] for name, function in stepping.entries.items()}
        self._helpers: dict[tuple[object, ...], tuple[str, str]] = {}
        self._taken |= {*self._names.values(), *(m.name for m, _ in self.fields.constants)}
        bodies = [self._function(function) for function in functions]
        self.definitions = [*(text for _, text in self._helpers.values()), *bodies]

    def constant(self, word: str) -> str:
        """The name of a macro or an enumerator."""
        return f"{self._prefix.upper()}_{word}"

    def _title(self, function: Function) -> str:
        others = {} if function in self._entries else {"step": "integrate", "start": "initialise"}
        return others.get(function.name, function.name)

    def _helper(self, op: str, *kinds: Kind) -> str:
        if (op, *kinds) not in self._helpers:
            # Other names end in an underscore only if they are keywords.
            letters = "".join(str(kind)[0] for kind in kinds) * (self.fields.real is Kind.FLOAT)
            name = f"{op}{letters}_"
            self._helpers[op, *kinds] = name, _HELPERS[op].format(*kinds, name=name)
        return self._helpers[op, *kinds][0]

    def _function(self, function: Function) -> str:
        nodes, labels, owners = function.nodes, self.fields.labels, self._graph.owners
        function.body = list(_with_nodes(function.body, nodes))
        merge(
            function,
            group=lambda name: owners[nodes[name]] if name in nodes else None,
            keeps=lambda name: name in nodes and labels.has(nodes[name]),
        )
        self._current, self._terms = function, Terms(self.fields, self._helper)
        self._local = Namer(self._taken)
        self._owner: int | None = None
        lines, is_entry = list(self._block(function.body, 1)), function in self._entries
        if not any(re.search(r"\bm(->|\))", line) for line in lines if "/*" not in line):
            lines.insert(0, f"{INDENT}(void)m;")
        if is_entry:
            lines.append(f"{INDENT}return {self.constant('OK')};")
        purpose = _PURPOSES.get(self._title(function).rstrip("0123456789_"))
        gives = f"{self._prefix}_status" if is_entry else "void"
        head = f"static {gives} {self._names[function]}({self._prefix}_state *m)"
        return "\n".join([*([f"/* {purpose} */"] if purpose else []), head, "{", *lines, "}"])

    def _block(self, body: Iterable[Statement], depth: int) -> Iterator[str]:
        for number, statement in enumerate(body):
            owner = self._owner_of(statement)
            if owner is not None and owner != self._owner:
                self._owner = owner
                yield from [""] * bool(number)
                yield from comment(self.fields.labels.block(owner), depth)
            yield from wrapped(self._head(statement), depth)
            if isinstance(statement, When | Repeat):
                yield from self._block(statement.body, depth + 1)
                yield INDENT * depth + "}"

    def _owner_of(self, statement: Statement) -> int | None:
        marks = (t for value in read_by(statement) for t in within(value) if t.op == "node")
        return next((self._graph.owners[mark.parts[1]] for mark in marks), None)

    def _head(self, statement: Statement) -> str:
        terms = self._terms
        match statement:
            case Let(name, value):
                node, text = self._current.nodes.get(name), terms.natural(value)
                local = self._local("v" if node is None else self.fields.labels.of(node, "part"))
                terms.locals[name] = Text(local, text.kind)
                return f"const {text.kind} {local} = {text.code};"
            case Store(element, value):
                return f"{terms.assignment(element, value)};"
            case Call(function):
                return f"{self._names[function]}(m);"
            case Return(status) if self._current in self._entries:
                return f"return {self.constant(Outcome(status).name)};"
            case Return():
                return "return;"
            case Break():
                return "break;"
            case When(condition, _):
                return f"if ({terms.truth(condition).code}) {{"
            case Repeat(counter, times, _):
                return self._loop(counter, times)
        raise AssertionError(statement)

    def _loop(self, counter: str, times: Term) -> str:
        if times.op == "constant" and times.parts[0] == math.inf:
            return "for (;;) {"
        name, count = self._local("i"), self._terms.as_kind(times, Kind.WHOLE)
        self._terms.locals[counter] = Text(name, Kind.WHOLE)
        if times.op == "constant":
            return f"for (long {name} = 0; {name} < {count}; ++{name}) {{"
        end = self._local("count")
        return f"for (long {name} = 0, {end} = {count}; {name} < {end}; ++{name}) {{"


def wrapped(code: str, depth: int) -> list[str]:
    """A line of code, broken at spaces."""
    margin = INDENT * depth
    return _wrap(code, WIDTH, margin, margin + INDENT * 2)


def comment(text: str, depth: int = 0) -> list[str]:
    """A comment, from text that `remark` has made safe."""
    margin = INDENT * depth
    lines = _wrap(text, WIDTH - 3, f"{margin}/* ", f"{margin}   ") or [f"{margin}/*"]
    return [*lines[:-1], f"{lines[-1]} */"]


def _wrap(text: str, width: int, first: str, others: str) -> list[str]:
    if len(first) + len(text) <= width:
        return [first + text]
    return textwrap.wrap(
        text,
        width,
        initial_indent=first,
        subsequent_indent=others,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _with_nodes(body: Iterable[Statement], nodes: dict[str, int]) -> Iterator[Statement]:
    for statement in body:
        if isinstance(statement, Let) and statement.name in nodes:
            yield Let(statement.name, Term("node", statement.value, nodes[statement.name]))
        elif isinstance(statement, When | Repeat):
            yield statement._replace(body=list(_with_nodes(statement.body, nodes)))
        else:
            yield statement
