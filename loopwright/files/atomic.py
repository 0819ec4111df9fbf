"""Files that are written whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from loopwright.errors import ModelError


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write beside `path`, and put the file in its place only when the ``with`` block ends well.

    Args:
        path: The file. A link is followed, and an existing file keeps its permissions. A device or
            pipe is written directly.

    Yields:
        A binary stream to write to.

    Raises:
        ModelError: The file system refused. The error names the file.
    """
    with writing(path):
        if Path(path).exists() and not Path(path).is_file():
            with Path(path).open("wb") as device:
                yield device
        else:
            yield from _by_draft(Path(os.path.realpath(path)))


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a fault of the file system into a `ModelError` that names the file."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        message = f"cannot write the file: {error.strerror or error}"
        raise ModelError(message, file=Path(path)) from None


def _by_draft(target: Path) -> Iterator[BinaryIO]:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError("it is read-only")
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        with suppress(OSError):
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()
