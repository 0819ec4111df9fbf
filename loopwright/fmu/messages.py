"""What an FMU logs, kept for the error that follows."""

from __future__ import annotations

import contextlib
import ctypes
import shutil
import tempfile
import threading
from functools import cache
from typing import Any

said = threading.local()
"""`message` is the last that an FMU logged in this thread."""


def log(*arguments: Any) -> None:
    """A logger for either version of FMI. The message comes last."""
    said.message = (arguments[-1] or b"").decode(errors="replace")


@cache
def fmi2_callbacks() -> Any:
    """One set for all instances, which is never freed.

    In FMI 2.0 a message is a format with arguments, which FMPy's small native library fills in.
    That library remembers a single logger, so a copy of it keeps ours and those of any other use
    of FMPy from replacing each other.
    """
    from fmpy import calloc, fmi2, free

    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(log)
    callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(calloc)
    callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(free)
    with (
        contextlib.suppress(ImportError, OSError, AttributeError),  # Formats then stay unfilled.
        tempfile.TemporaryDirectory(prefix="loopwright-", ignore_cleanup_errors=True) as folder,
    ):
        from fmpy.logging import logging as library

        ctypes.CDLL(shutil.copy(library._name, folder)).addLoggerProxy(ctypes.byref(callbacks))
    return callbacks
