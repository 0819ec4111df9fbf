"""Expression text to a list of postfix instructions."""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

from loopwright import limits
from loopwright.errors import ModelError, quoted, suggestion
from loopwright.expressions.functions import FUNCTIONS
from loopwright.expressions.rational import rational

_NAME = r"[^\W\d][\w\u0300-\u036f]*"
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{_NAME})"
    r"|(?P<symbol>\*\*|[<>=!]=|\S))"
)
_KEYWORDS = ("and", "or", "not")
_SPELLINGS = {"**": "^", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!="}

_NOT, _COMPARISON, _SIGN = 3, 4, 7
_BINDING = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON),
    **dict.fromkeys("+-", 5),
    **dict.fromkeys("*/", 6),
    "^": 8,
}


class Instruction(NamedTuple):
    """Take `operands` values from the stack and push one."""

    kind: str
    detail: Any = None
    operands: int = 0


@dataclass(frozen=True)
class Parsed:
    """An expression that is ready to evaluate, and the names that it reads."""

    instructions: tuple[Instruction, ...]
    names: tuple[str, ...]


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def is_name(text: str) -> bool:
    """Whether an expression can refer to something by this text."""
    return re.fullmatch(_NAME, text) is not None and text not in _KEYWORDS


def normal(name: str) -> str:
    """One spelling for names that look the same, such as a composed and a decomposed é."""
    return unicodedata.normalize("NFC", name)


@lru_cache(maxsize=4096)
def parse(text: str) -> Parsed:
    """Parse an expression, or raise a `ModelError` that points at the fault."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ModelError(
            f"the expression has {len(text):,} characters; "
            f"the limit is {limits.EXPRESSION_CHARACTERS:,}"
        )
    instructions = _Parser(text).whole()
    names = dict.fromkeys(step.detail for step in instructions if step.kind == "name")
    return Parsed(tuple(instructions), tuple(names))


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text.rstrip()):
        kind = match.lastgroup or ""
        word = match[kind]
        column = match.start(kind) + 1
        yield _Token("symbol" if word in _KEYWORDS else kind, _SPELLINGS.get(word, word), column)
    yield _Token("end", "", len(text) + 1)


class _Parser:
    """Precedence climbing. It recurses only into brackets, signs and exponents."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._rest = _tokens(text)
        self._token = next(self._rest)
        self._depth = 0
        self._brackets = [""]
        self._output: list[Instruction] = []

    def whole(self) -> list[Instruction]:
        self._expression()
        if self._token.kind != "end":
            comma = self._token.text == ","
            self._fail("an operator (decimals take a point)" if comma else "an operator")
        return self._output

    def _fail(self, wanted: str) -> NoReturn:
        token = self._token
        found = f"{quoted(token.text)} at character {token.column}" if token.text else "the end"
        raise ModelError(f"cannot read {quoted(self._text)}: expected {wanted}, found {found}")

    def _take(self) -> _Token:
        token, self._token = self._token, next(self._rest)
        if token.text in ("(", "["):
            self._brackets.append(token.text)
        elif token.text in (")", "]"):
            self._brackets.pop()
        return token

    def _accept(self, symbol: str) -> bool:
        return self._token.text == symbol and bool(self._take())

    def _expect(self, symbol: str) -> None:
        if not self._accept(symbol):
            self._fail(repr(symbol))

    def _emit(self, kind: str, detail: Any = None, operands: int = 0) -> None:
        self._output.append(Instruction(kind, detail, operands))

    def _expression(self, tighter_than: int = 0) -> None:
        self._depth += 1
        if self._depth > limits.EXPRESSION_DEPTH:
            raise ModelError(f"the expression nests more than {limits.EXPRESSION_DEPTH} deep")
        self._operand()
        while (binding := _BINDING.get(self._token.text, 0)) > tighter_than:
            if binding == _COMPARISON:
                self._comparisons()
            else:
                self._refuse_spaced_item()
                symbol = self._take().text
                self._expression(_SIGN if symbol == "^" else binding)
                self._emit("operator", symbol, 2)
        self._depth -= 1

    def _refuse_spaced_item(self) -> None:
        """MATLAB reads [1 -3] as two numbers, so taking it for -2 would be a silent fault."""
        _, symbol, column = self._token
        around = self._text[column - 2].isspace(), self._text[column : column + 1].isspace()
        if self._brackets[-1] == "[" and symbol in "+-" and around == (True, False):
            self._fail("a comma between items, or else a space after the sign")

    def _comparisons(self) -> None:
        symbols = []
        while _BINDING.get(self._token.text) == _COMPARISON:
            symbols.append(self._take().text)
            self._expression(_COMPARISON)
        self._emit("compare", tuple(symbols), len(symbols) + 1)

    def _operand(self) -> None:
        if self._accept("-"):
            self._expression(_SIGN)
            self._emit("operator", "negate", 1)
        elif self._accept("+"):
            self._expression(_SIGN)
        elif self._accept("not"):
            self._expression(_NOT)
            self._emit("operator", "not", 1)
        else:
            self._atom()
            while self._accept("["):
                self._subscript()

    def _atom(self) -> None:
        if self._token.kind == "number":
            if math.isinf(float(self._token.text)):
                self._fail("a number below 1.8e308")
            self._emit("number", rational(float(self._take().text)))
        elif self._token.kind == "name":
            name = normal(self._take().text)
            if self._accept("("):
                self._call(name)
            else:
                self._emit("name", name)
        elif self._accept("("):
            self._expression()
            self._expect(")")
        elif self._accept("["):
            rows = self._token.text == "["
            self._emit("list", rows, self._items("]"))
        else:
            self._fail("a number, a name or a bracket")

    def _items(self, closing: str) -> int:
        count = 0
        while not (count and self._accept(closing)):
            self._expression()
            count += 1
            if self._token.text != closing and not self._accept(","):
                self._fail(f"',' or {closing!r}")
        return count

    def _call(self, name: str) -> None:
        if name not in FUNCTIONS:
            hint = suggestion(name, FUNCTIONS) or f"; an element is written {name[:40]}[0]"
            raise ModelError(f"unknown function {quoted(name)}{hint}")
        count, function = self._items(")"), FUNCTIONS[name]
        if not function.least <= count <= function.most:
            wanted = "1 argument" if function.least == 1 else f"{function.least} arguments"
            raise ModelError(f"{name}() takes {wanted}, not {count}")
        self._emit("call", name, count)

    def _subscript(self) -> None:
        has_start = self._token.text != ":"
        if has_start:
            self._expression()
        if self._accept(":"):
            has_stop = self._token.text != "]"
            if has_stop:
                self._expression()
            self._emit("slice", (has_start, has_stop), 1 + has_start + has_stop)
        else:
            self._emit("index", None, 2)
        self._expect("]")
