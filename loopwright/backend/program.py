"""A small imperative form, from which any target's code can be printed.

All values are doubles, and a comparison gives 1 or 0. All that changes lives in named arrays, so
functions take no arguments and a run's whole state is one block of memory.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

_LONGEST_UNROLLED = 12

Operand: TypeAlias = "Term | float"


class Term:
    """An expression. Beside the graph's operations, `op` may be one of these:

    constant (value), local (name), counter (name), element (array, index),
    dot (first element, first element, count).
    """

    __slots__ = ("op", "parts")

    def __init__(self, op: str, *parts: Any) -> None:
        self.op = op
        self.parts = parts

    def __add__(self, other: Operand) -> Term:
        return apply("add", self, other)

    def __sub__(self, other: Operand) -> Term:
        return apply("sub", self, other)

    def __mul__(self, other: Operand) -> Term:
        return apply("mul", self, other)

    def __truediv__(self, other: Operand) -> Term:
        return apply("div", self, other)

    def __lt__(self, other: Operand) -> Term:
        return apply("lt", self, other)

    def __le__(self, other: Operand) -> Term:
        return apply("le", self, other)

    def __gt__(self, other: Operand) -> Term:
        return apply("lt", other, self)

    def __ge__(self, other: Operand) -> Term:
        return apply("le", other, self)


def term(value: Operand) -> Term:
    """A number or term as a term."""
    return value if isinstance(value, Term) else Term("constant", float(value))


def apply(op: str, *operands: Operand) -> Term:
    """One of the graph's operations. Here `min` and `max` pass on NaN only in the first operand."""
    return Term(op, *map(term, operands))


@dataclass(eq=False)
class Array:
    """A run of doubles. An `external` one belongs to the caller, and has no fixed size."""

    name: str
    size: int = 0
    external: bool = False

    def __getitem__(self, index: Operand) -> Term:
        return Term("element", self, term(index))

    def extend(self, count: int = 1) -> int:
        """Make room for more elements, and give the index of the first."""
        self.size += count
        return self.size - count


class Let(NamedTuple):
    """Give a value a name, once."""

    name: str
    value: Term


class Store(NamedTuple):
    """Write to an element."""

    element: Term
    value: Term


class When(NamedTuple):
    """Run the body unless the condition is 0. NaN counts as true."""

    condition: Term
    body: list[Statement]


class Repeat(NamedTuple):
    """Run the body with a counter from 0 up to, but without, `times`."""

    counter: str
    times: Term
    body: list[Statement]


class Call(NamedTuple):
    """Run a function, and drop what it returns."""

    function: Function


class Return(NamedTuple):
    """Leave the function with a status. One that runs to its end returns 0."""

    status: int


Statement: TypeAlias = Let | Store | When | Repeat | Call | Return


@dataclass(eq=False)
class Function:
    """A function, with the methods that write its body."""

    name: str
    exported: bool = False
    body: list[Statement] = field(default_factory=list)
    size: int = 0
    """Its number of statements."""
    cost: int = 0
    """About how many statements one call runs."""
    returns: bool = False
    """Whether it may leave before its end."""

    def __post_init__(self) -> None:
        self._open = [self.body]
        self._repeats = 1

    def let(self, value: Operand) -> Term:
        """Compute a value here, for use further on."""
        name = f"v{self.size}"
        self._add(Let(name, term(value)))
        return Term("local", name)

    def store(self, element: Term, value: Operand) -> None:
        """Write to memory."""
        self._add(Store(element, term(value)))

    def call(self, function: Function) -> None:
        """Run another function, whose body is complete."""
        if function.body:
            self._add(Call(function))
            self.cost += function.cost * self._repeats

    def leave(self, status: int) -> None:
        """Return."""
        self._add(Return(status))
        self.returns = True

    @contextmanager
    def when(self, condition: Term) -> Iterator[None]:
        """What is written inside runs only if the condition holds."""
        statement = When(condition, [])
        self._add(statement)
        self._open.append(statement.body)
        yield
        self._open.pop()

    def each(self, times: int | Term) -> Iterator[Operand]:
        """Write a loop: ``for i in function.each(n)``. A short one is unrolled."""
        if isinstance(times, int) and times <= _LONGEST_UNROLLED:
            yield from range(times)
            return
        statement = Repeat(f"i{self.size}", term(times), [])
        self._add(statement)
        outer = self._repeats
        self._repeats *= times if isinstance(times, int) else 1
        self._open.append(statement.body)
        yield Term("counter", statement.counter)
        self._open.pop()
        self._repeats = outer

    def _add(self, statement: Statement) -> None:
        self._open[-1].append(statement)
        self.size += 1
        self.cost += self._repeats


@dataclass
class Program:
    """Arrays and the functions that work on them."""

    arrays: list[Array] = field(default_factory=list)
    functions: list[Function] = field(default_factory=list)

    def array(self, name: str, size: int = 0) -> Array:
        """Add an array to the run's memory."""
        self.arrays.append(Array(name, size))
        return self.arrays[-1]

    def scalar(self, name: str) -> Term:
        """Add one number to the run's memory."""
        return self.array(name, 1)[0]

    def function(self, name: str, *, exported: bool = False) -> Function:
        """Add an empty function."""
        self.functions.append(Function(name, exported))
        return self.functions[-1]

    def layout(self) -> dict[str, slice]:
        """Where each array lies in the one block of memory."""
        places, end = {}, 0
        for array in self.arrays:
            places[array.name] = slice(end, end := end + array.size)
        return places
