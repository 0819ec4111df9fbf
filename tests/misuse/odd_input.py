"""Expressions, diagrams and tables that are nearly right, each drawn from a `random.Random`."""

import datetime
import json
import math

import loopwright as lw
from loopwright.expressions.functions import FUNCTIONS

NUMBERS = [
    *(0, 1, -1, 2, 3, 7, 0.5, -0.5, 0.1, 0.01, -0.0, 1e-9, 1e9, 1e-300, 5e-324, 1e300, -1e300),
    *(1.7e308, -1.7e308, 2**53 + 1, 2**63, 10**30, 10**400, math.inf, -math.inf, math.nan),
]
NOT_NUMBERS = [
    *(True, "", " ", "é", "a\x00b", "a\nb", "\x1b[2J", "..", "/", "x" * 300, "+-", "**", "²"),
    *([], [[]], {}, {"a": 1}, [{}], [1, "x"], [[1], 2], [[[1]]], ["u", "u"], ["t"], [True]),
    *(datetime.date(2024, 2, 1), datetime.time(12), datetime.datetime(2024, 2, 1, 12)),
]
TIMES = [0.1, 0.1, 0.2, 0.25, "1/3", "pi/10", "k", 1, 1000]
PARAMETERS = {"k": 2, "v": [1, 2, 3], "m": [[1, 2], [3, 4]], "zero": 0}
SOURCES = {
    "clock": {"type": "Clock"},
    "ticks": {"type": "Clock", "period": 0.1},
    "wave": {"type": "Sine", "amplitude": 1, "omega": 9},
    "one": {"type": "Constant", "value": [1]},
    "pair": {"type": "Step", "time": 0.3, "before": [1, -2]},
    "triple": {"type": "Constant", "value": "v"},
}
TABLE = "time,a,b\n0,1.5,-2\n0.5,2.25,1e-3\n2,1000.5,4\n"
_OPERATORS = ["+", "-", "*", "/", "^", "**", "<", ">=", "==", "!=", " and ", " or "]
_LITERALS = ["0", "1", "2", "3", "0.5", "64", "1e308", "1e-320", "1e19", "pi", "inf"]
_SPLINTERS = [
    *"\"'[]{}=.,#\\\n\r\t ;-+e0\x00\x7f\ufeffµ²٣−",
    *('"""', "[[", "]]", "\\u", "\\ud800", "nan", "1e999", "9" * 5000, "\n[blocks]\n", "blocks."),
]
_CELLS = [
    *("", " ", "0", "1", "-1", "1,5", "1.5", "1.250", "1,250", "1 000", "1'000", "1e308", "-1e308"),
    *("1e999", "5e-324", "nan", "inf", "#N/A", "12 V", "1_0", "٣", "½", "²", "1.2.3", "01.02.2024"),
    *('"', '""', '"1\n2"', '"1\r2"', "\x00", "\x0b", "\u2028", "t", "time (ms)", "time [h]", "ms"),
    *("()", "x" * 300, "1" * 400),
]


def expression(random, names, depth=3):
    """Text that follows the grammar, whatever the widths and values in it."""

    def inner():
        return expression(random, names, depth - 1)

    def several(count):
        return ", ".join(inner() for _ in range(count))

    match random.randrange(10) if depth else random.randrange(2):
        case 0:
            return random.choice(_LITERALS)
        case 1 | 2:
            return random.choice(names)
        case 3 | 4:
            return f"({inner()}{random.choice(_OPERATORS)}{inner()})"
        case 5:
            return f"({random.choice(['-', 'not '])}{inner()})"
        case 6:
            return f"[{several(random.randint(1, 3))}]"
        case 7:
            return f"{inner()}[{random.choice(['0', '-1', '1:', ':1', inner(), inner() + ':'])}]"
    name = random.choice([*FUNCTIONS, *["min", "max", "dot", "len", "sum", "where", "clip"] * 2])
    return f"{name}({several(FUNCTIONS[name].least)})"


def setting(random):
    def number():
        return random.choice(NUMBERS[: random.choice([6, 11, 19, 99])])

    match random.randrange(10):
        case 0:
            return random.choice(NOT_NUMBERS)
        case 1:
            return expression(random, list(PARAMETERS), 2)
        case 2 | 3 | 4:
            return [number() for _ in range(random.randint(1, 4))]
        case 5:
            width = random.randint(1, 4)
            return [[number() for _ in range(width)] for _ in range(random.randint(1, 3))]
    return number()


def document(random, type_name):
    """The tables of a file in which a block of this type, and perhaps others, is used oddly."""
    oddness = random.choice([0, 0, 0.02, 0.1])

    def usually(value):
        return setting(random) if random.random() < oddness else value

    others = random.choices(sorted(lw.block_types()), k=random.choice([0, 0, 1, 2]))
    kinds = {f"b{k}": name for k, name in enumerate([type_name, *others])}
    wires = [*SOURCES, *SOURCES, "wave", "clock", *kinds]
    blocks = {name: _block(random, kind, wires, usually) for name, kind in kinds.items()}
    for name, kind in kinds.items():
        if lw.block_types()[kind].output_ports or kind == "Subsystem":
            blocks[f"y{name}"] = {"type": "Outport", "inputs": [name]}
    solver = random.choice(["dopri5", "rk4", *lw.Simulation.SOLVERS])
    simulation = {"stop": usually(1), "solver": usually(solver), "step": usually(0.05)}
    for key in ("record", "rtol", "atol", "max_step"):
        if random.random() < 0.05:
            simulation[key] = random.choice([0.1, *NUMBERS, setting(random)])
    place = {"at": usually([0, 0]), "routes": usually({"u": [1, 2]})}
    return {
        "format": 1,
        "title": usually("Odd"),
        "simulation": simulation,
        "parameters": {name: usually(value) for name, value in PARAMETERS.items()},
        "blocks": {name: dict(table) for name, table in SOURCES.items()} | blocks,
        "layout": {"blocks": usually({"b0": place}), "notes": setting(random)},
    }


def _block(random, type_name, wires, usually):
    kind, table = lw.block_types()[type_name], {"type": type_name}
    for key, parameter in kind.declared.items():
        if random.random() < 0.5 / len(kind.declared):
            is_formula = isinstance(parameter, lw.Formula)
            names = ["u", "u", "t", *PARAMETERS, *["x"] * 2 * (type_name == "ODE")]
            table[key] = expression(random, names) if is_formula else setting(random)
        elif getattr(parameter, "choices", ()):
            table[key] = random.choice(parameter.choices)
        elif type(usual := parameter.example or parameter.default) in (int, float):
            table[key] = random.choice([usual] * 8 + [[usual] * k for k in (1, 2, 3)])
        elif parameter.example is not None:
            table[key] = parameter.example
    count = len(kind.input_ports) or int("variables" in table)
    count = 2 if type_name in ("Sum", "Product") else count
    count = random.randint(1, 3) if kind.any_number_of_inputs else count
    if type_name == "Subsystem":
        ports = ["Inport", *random.sample(["Enable", "Trigger"], random.randrange(3))]
        inside = {name.lower(): _block(random, name, wires, usually) for name in ports}
        inside = {name: {**port, "inputs": []} for name, port in inside.items()}
        inner = random.choice(sorted(lw.block_types()))
        inside["inner"] = _block(random, inner, ["inport"] * 5 + ["inner"], usually)
        inside["out"] = {"type": "Outport", "inputs": ["inner"], "initial": usually(0)}
        table |= {"blocks": inside, "parameters": usually({"k": usually("2*k")})}
        count = len(ports)
    if type_name in ("Subsystem", "FMU") and random.random() < 0.2:
        table.pop("blocks", None)
        table["file"] = random.choice([*NOT_NUMBERS, "model.toml", "data.csv", "pendulum"])
    ends = [""] * 80 + ["[0]", "[1]", "[999999999]", ".y", ".y1", ".", "["]
    table["inputs"] = usually([random.choice(wires) + random.choice(ends) for _ in range(count)])
    if random.random() < (0.8 if kind.category == "Discrete" or type_name == "Noise" else 0.2):
        table["period"] = random.choice([*TIMES, setting(random)])
        if random.random() < 0.3:
            table["offset"] = random.choice([*TIMES, setting(random)])
    return table


def toml(table, route=()):
    """A document's text, spelt without the writer under test."""
    below = {key: value for key, value in table.items() if isinstance(value, dict) and value}
    header = f"[{'.'.join(map(_spelt, route))}]\n" * bool(route)
    own = "".join(f"{_spelt(k)} = {_spelt(v)}\n" for k, v in table.items() if k not in below)
    return header + own + "".join(toml(value, (*route, key)) for key, value in below.items())


def _spelt(value):
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_spelt(k)} = {_spelt(v)}' for k, v in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_spelt, value))}]"
    return json.dumps(value) if isinstance(value, str | bool) else str(value)


def damaged(random, text):
    """The bytes of a text after slips of the hand, or in transit."""
    for _ in range(random.randrange(3)):
        start = random.randrange(len(text) + 1)
        lines = text.splitlines(keepends=True) or [""]
        if random.random() < 0.5:
            text = text[:start] + random.choice(_SPLINTERS) + text[start + random.randrange(3) :]
        else:
            line = lines.pop(random.randrange(len(lines)))
            for _ in range(random.randrange(3)):
                lines.insert(random.randrange(len(lines) + 1), line)
            text = "".join(lines)
    encoding = random.choice(["utf-8"] * 8 + ["utf-16", "utf-16-be", "utf-32", "cp1252"])
    data = text.encode(encoding, errors="replace")
    cut = random.randrange(len(data) + 1)
    spoilt = data[:cut] + random.randbytes(2) + data[cut:]
    return random.choice([data] * 7 + [data[:cut], spoilt, random.randbytes(cut % 40)])


def table(random):
    """The bytes of a data file, and the settings of a block that reads it."""
    rows = [line.split(",") for line in TABLE.splitlines()][random.randrange(4) == 0 :]
    for _ in range(random.randrange(4)):
        row = random.choice(rows)
        place = random.randrange(len(row) + 1)
        row[place : place + random.randrange(2)] = random.choices(_CELLS, k=random.randrange(3))
    for _ in range(random.choice([0, 0, 1, 2])):
        rows.insert(random.randrange(3), random.choices(_CELLS, k=random.randrange(6)))
    text = random.choice(["\n", "\r\n", "\r"]).join(map(random.choice(",,;\t ").join, rows))
    columns = ["a", "b", "time", "1", "3", "0", "9" * 5000, *_CELLS]
    options = {
        "column": columns,
        "time_column": columns,
        "decimal": ["point", "comma"],
        "encoding": ["cp1251", "utf-16", "utf-7", "hex", "idna", "unicode_escape", "?", "\x00"],
    }
    settings = {key: random.choice(each) for key, each in options.items() if random.random() < 0.15}
    return damaged(random, text) if random.random() < 0.4 else text.encode(), settings
