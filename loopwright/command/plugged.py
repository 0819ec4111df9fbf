"""Subcommands whose work is in a package that the framework does not import."""

from argparse import Namespace
from collections.abc import Callable
from importlib.metadata import entry_points

from loopwright.errors import ModelError


def demo(options: Namespace) -> None:
    """Run the study that comes with the block library."""
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ModelError(f"cannot make the folder: {error.strerror}", file=options.out) from None
    _provider("demo")(options.out)


def gui(options: Namespace) -> None:
    """Open the editor."""
    _provider("gui")(options.model)


def _provider(name: str) -> Callable[..., None]:
    for entry in entry_points(group="loopwright.commands", name=name):
        function: Callable[..., None] = entry.load()
        return function
    raise ModelError(f"nothing installed provides `{name}`; install Loopwright again")
