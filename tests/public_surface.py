"""Every public name, argument and flag. Run this file to add new ones to the frozen list."""

import inspect
from pathlib import Path

import loopwright
import loopwright_blocks
from loopwright.command.arguments import parser

FROZEN = Path(__file__).parent / "frozen/surface.txt"
BUILT_BY_USERS = (
    *(loopwright.Diagram, loopwright.Simulation, loopwright.Simulator, loopwright.Sheet),
    *(loopwright.Parameter, loopwright.Icon, loopwright.Wire, loopwright.Problem, Exception),
    *(loopwright.Result, loopwright.Channel),
)


def surface():
    """A line for each thing that a program may rely on. `!` marks what it must give."""
    for package in (loopwright, loopwright_blocks):
        for name in package.__all__:
            yield from _lines(f"{package.__name__}.{name}", getattr(package, name))
    (commands,) = parser()._subparsers._group_actions
    for name, command in commands.choices.items():
        for action in command._actions:
            for flag in action.option_strings or [action.metavar]:
                yield f"command {name} {flag}{'!' * action.required}"


def _lines(name, thing):
    yield name
    if (
        inspect.isclass(thing)
        and issubclass(thing, loopwright.Block)
        and thing is not loopwright.Block
    ):
        yield from (f"{name} key {key}{'!' * p.required}" for key, p in thing.declared.items())
        for side in ("input", "output"):
            ports = enumerate(getattr(thing, f"{side}_ports"))
            yield from (f"{name} {side} {place} {port}" for place, port in ports)
    elif inspect.isclass(thing) and thing.__module__.startswith("loopwright"):
        if issubclass(thing, BUILT_BY_USERS):
            yield from _arguments(name, thing.__init__)
        own = (base for base in thing.__mro__ if base.__module__.startswith("loopwright"))
        members = {m for base in own for m in (*vars(base), *inspect.get_annotations(base))}
        for member in sorted(m for m in members if not m.startswith("_")):
            yield f"{name}.{member}"
            yield from _arguments(f"{name}.{member}", getattr(thing, member, None))
    else:
        yield from _arguments(name, thing)


def _arguments(name, function):
    if inspect.isfunction(function) or inspect.ismethod(function):
        arguments = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
        for place, each in enumerate(arguments):
            if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
                where = "*" if each.kind is each.KEYWORD_ONLY else place
                yield f"{name} argument {where} {each.name}{'!' * (each.default is each.empty)}"


if __name__ == "__main__":
    old = FROZEN.read_text(encoding="utf-8").splitlines() if FROZEN.exists() else []
    FROZEN.write_text("\n".join(sorted({*old, *surface()})) + "\n", encoding="utf-8")
