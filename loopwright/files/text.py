"""The text in a file's bytes, however an editor encoded it."""

import codecs
from pathlib import Path

from loopwright import limits
from loopwright.errors import ModelError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """A regular file's contents, if they are within the size limit."""
    try:
        if path.exists() and not path.is_file():
            raise ModelError("is a folder" if path.is_dir() else "is not a regular file", file=path)
        with path.open("rb") as stream:
            data = stream.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"cannot read the file: {reason}", file=path) from None
    if len(data) > limits.FILE_BYTES:
        megabytes = limits.FILE_BYTES // 10**6
        raise ModelError(f"the file is larger than the limit of {megabytes} MB", file=path)
    return data


def decode(data: bytes) -> str:
    """UTF-8, or the UTF-16 or UTF-32 that the first bytes show. Lines end as in the file."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        message = f"line {line} is not {(encoding or 'utf-8').upper()} text; save the file as UTF-8"
        raise ModelError(message) from None


def unix_lines(text: str) -> str:
    """The text with every line ending as a line feed."""
    return text.replace("\r\n", "\n").replace("\r", "\n")
