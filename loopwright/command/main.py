"""The command's arguments and exit codes. Each subcommand is imported only when it runs."""

import argparse
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from loopwright.errors import ModelError, RunError
from loopwright.model.diagram import Simulation
from loopwright.model.registry import BrokenPluginError, load_plugin

SUCCESS, FAILED_RUN, BAD_INPUT = 0, 1, 2
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    options = _parser().parse_args(arguments)
    module, _, function = options.handler.partition(":")
    on_termination = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
            _load_plugins(options.plugin)
            getattr(importlib.import_module(f"loopwright.command.{module}"), function)(options)
        sys.stdout.flush()
    except (ModelError, RunError) as error:
        for line in str(error).splitlines():
            print(f"error: {line}", file=sys.stderr)
        return FAILED_RUN if isinstance(error, RunError) else BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return _INTERRUPTED
    except OSError as error:
        # Python flushes standard output once more as it ends.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return _PIPE_CLOSED
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    finally:
        signal.signal(signal.SIGTERM, on_termination)
    return SUCCESS


def _load_plugins(files: Sequence[str]) -> None:
    for file in files:
        try:
            load_plugin(file)
        except BrokenPluginError as error:
            warnings.warn(str(error), stacklevel=1)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="loopwright",
        description="Model and simulate block diagrams.",
        epilog="Exit codes: 0 for success, 1 for a run that failed, 2 for bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=version("loopwright"))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, handler: str, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(handler=handler, plugin=[])
        if name not in ("models", "demo"):
            help = "run this Python file first, for the blocks in it"
            added.add_argument(
                "--plugin", action="append", metavar="FILE.py", help=help, default=[]
            )
        return added

    run = command("run", "run:run", "simulate a diagram")
    _add_model(run)
    run.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a top-level parameter, or a block's as PATH.KEY=VALUE",
    )
    run.add_argument("--stop", metavar="T", help="the time at which to end")
    run.add_argument("--solver", metavar="S", help=", ".join(Simulation.SOLVERS))
    run.add_argument("--step", metavar="H", help="the solver's step, such as 1/800")
    run.add_argument("--record", metavar="T", help="the time between recorded rows")
    run.add_argument("--out", metavar="FILE", help="write .csv, .npz or .mat; - is standard output")
    run.add_argument("--plot", metavar="FILE", help="save a figure as .png, .svg or .pdf")

    _add_model(command("check", "inspect:check_model", "list a diagram's problems"))
    blocks = command("blocks", "inspect:list_blocks", "list the block types, or describe one")
    blocks.add_argument("type", nargs="?", metavar="TYPE")
    command("models", "inspect:list_models", "list the bundled models")

    gui = command("gui", "plugged:gui", "open the editor")
    gui.add_argument("model", nargs="?", metavar="MODEL", help="a diagram to open")

    demo = command("demo", "plugged:demo", "run the hydraulic servo study")
    demo.add_argument(
        "--out", type=Path, default=Path("demo"), metavar="FOLDER", help="where the figures go"
    )
    return parser


def _add_model(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", metavar="MODEL", help="a diagram file, or a bundled model's name")
