"""The system's C compiler."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from loopwright.errors import ModelError, quoted

_USUAL = ("cc", "gcc", "clang")
# Fused operations round differently from the simulator's.
_FLAGS = ("-std=c99", "-O2", "-ffp-contract=off")


def find_compiler(remedy: str) -> list[str]:
    """The command in the variable CC, or else the first usual one that is installed."""
    chosen = _words("CC")
    for command in [chosen] if chosen else [[name] for name in _USUAL]:
        if shutil.which(command[0]):
            return command
    sought = f"CC names {quoted(chosen[0])}" if chosen else f"looked for {', '.join(_USUAL)}"
    raise ModelError(f"no C compiler was found ({sought}); install gcc or clang, or {remedy}")


def build(compiler: list[str], sources: Sequence[Path], product: Path, *flags: str) -> None:
    """Compile and link. The variable CFLAGS may add flags."""
    files = [os.fspath(each.absolute()) for each in (product, *sources)]
    command = [*compiler, *_FLAGS, *flags, *_words("CFLAGS"), "-o", *files, "-lm"]
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise ModelError(f"cannot run {quoted(compiler[0])}: {error.strerror}") from None
    if done.returncode or not product.is_file():
        raise ModelError(f"{compiler[0]} did not build the code:\n{done.stderr[:2000].strip()}")


def _words(variable: str) -> list[str]:
    try:
        return shlex.split(os.environ.get(variable, ""), posix=os.name == "posix")
    except ValueError as error:
        raise ModelError(f"cannot read the variable {variable}: {error}") from None
