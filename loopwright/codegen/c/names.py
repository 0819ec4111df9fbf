"""Users' words as C identifiers and comments that they cannot break out of."""

import re
import unicodedata
from collections.abc import Iterable

from loopwright.ir import ops

_LONGEST = 48
_KEYWORDS = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char class compl concept
    const const_cast consteval constexpr constinit continue co_await co_return co_yield decltype
    default delete do double dynamic_cast else enum explicit export extern false float for friend
    goto if inline int long mutable namespace new noexcept not not_eq nullptr operator or or_eq
    private protected public register reinterpret_cast requires restrict return short signed sizeof
    static static_assert static_cast struct switch template this thread_local throw true try typedef
    typeid typename typeof typeof_unqual union unsigned using virtual void volatile wchar_t while
    xor xor_eq char8_t char16_t char32_t
"""
# What compilers and the usual headers define as macros with no arguments.
_MACROS = """
    BIG_ENDIAN BUFSIZ BYTE_ORDER DOMAIN EDOM EOF ERANGE HUGE I INFINITY LITTLE_ENDIAN MAXFLOAT NAN
    NFDBITS NULL OVERFLOW PDP_ENDIAN PLOSS SING TLOSS UNDERFLOW WCONTINUED WEXITED WIN32 WIN64
    WNOHANG WNOWAIT WSTOPPED WUNTRACED complex errno i386 imaginary linux math_errhandling signgam
    stderr stdin stdout sun unix DECIMAL_DIG
"""
_MACRO_LIKE = re.compile(
    r"M_(E|PI|LN2|LN10|LOG2E|LOG10E|SQRT2|SQRT1_2|PI_[24]|[12]_PI|2_SQRTPI)([fl][0-9x]*)?"
    r"|((FP|MATH|FLT|DBL|LDBL|EXIT|SEEK|FD)_|HUGE_VAL|SNAN|LOOPWRIGHT_).*"
    r"|(U?INT[0-9A-Z_]*|RAND|MB_CUR|TMP|FOPEN|FILENAME|SIZE|WCHAR|WINT|PTRDIFF)_(MAX|MIN|WIDTH)"
    r"|L_tmpnam|L_ctermid|P_tmpdir"
)
# Headers and devices, and the letters that would give macros such as X_OK.
_HEADERS = """
    assert complex ctype endian errno features fenv float inttypes iso646 limits locale math setjmp
    signal stdarg stdbool stddef stdint stdio stdlib string strings tgmath time wchar wctype alloca
    aux con nul prn fmi2 fmi3 fmu replay unistd f r w x
"""
_RESERVED = {*_KEYWORDS.split(), *_MACROS.split()}
_LIBM = (*map(str, ops.UFUNCS.values()), "fabs")

IN_SCOPE = frozenset(
    {"m", "isnan", "isfinite", "memset", "size_t", *_LIBM, *(f"{name}f" for name in _LIBM)}
)
"""What the generated functions use, and so no local may hide."""


class Namer:
    """Gives out identifiers, each only once."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)
        self._counts: dict[str, int] = {}

    def __call__(self, wish: str) -> str:
        name = stem = identifier(wish)
        while name in self._taken:
            self._counts[stem] = self._counts.get(stem, 1) + 1
            name = f"{stem.removesuffix('_')}_{self._counts[stem]}"
        self._taken.add(name)
        return name

    def all(self, wishes: Iterable[str]) -> dict[str, str]:
        """Names for distinct wishes. Those that need no change come first, and so are kept."""
        wishes = list(wishes)
        names = {w: self(w) for w in sorted(wishes, key=lambda wish: identifier(wish) != wish)}
        return {wish: names[wish] for wish in wishes}


def identifier(text: str) -> str:
    """The nearest name that C and C++ allow: λ becomes lambda, and `int` becomes `int_`."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", _in_ascii(text)).strip("_")[:_LONGEST].rstrip("_")
    if not name[:1].isalpha() or _MACRO_LIKE.fullmatch(name):
        name = f"x_{name}".rstrip("_")
    return f"{name}_" if name in _RESERVED else name


def model_name(text: str) -> str:
    """A name for files and for the start of every function's name."""
    name = identifier(text).removesuffix("_")
    return f"{name}_model" if name.lower() in {*_HEADERS.split(), *_RESERVED} else name


def remark(text: str) -> str:
    """Text for the inside of a comment: one line of ASCII, with no splice, trigraph or end."""
    line = " ".join(re.sub(r"[^!-~]", " ", _in_ascii(text)).replace("\\", "/").split())
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", line)


def _in_ascii(text: str) -> str:
    return "".join(map(_spelt, unicodedata.normalize("NFKD", text)))


def _spelt(character: str) -> str:
    if character.isascii():
        return character
    words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"] and "LETTER" in words:
        return words[-1].lower() if "SMALL" in words else words[-1].title()
    if unicodedata.combining(character):
        return ""
    plain = {"ß": "ss", "−": "-", "·": "*", "×": "x", "°": "deg", "⁄": "/", "…": "..."}
    return plain.get(character, f"u{ord(character):x}" if character.isalnum() else " ")
