"""An FMU is native code, so none runs until the user has said that it may."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path

from loopwright.errors import ModelError, quoted

_allowed: set[bytes] = set()


def allow_fmu(file: str | os.PathLike[str]) -> None:
    """Let an FMU's native code run in this process, which can do all that you can.

    Args:
        file: The .fmu file. The consent is for its contents as they are now; if they change, it
            must be given again.

    Raises:
        ModelError: The file cannot be read.
    """
    _allowed.add(hashlib.sha256(_contents(Path(file))).digest())


def allowed_contents(path: Path) -> bytes:
    """The file's bytes, if they are those that the user allowed."""
    data = _contents(path)
    if hashlib.sha256(data).digest() not in _allowed:
        raise ModelError(
            f"the FMU {quoted(path.name)} is native code, which can do all that you can; if you "
            "trust it, pass --allow-fmu, or call lw.allow_fmu in Python",
            key="file",
        )
    return data


def _contents(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ModelError(f"cannot read the FMU: {error.strerror}", file=path) from None
