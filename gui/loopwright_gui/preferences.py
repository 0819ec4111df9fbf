"""What the editor remembers between sessions."""

from pathlib import Path

from PySide6.QtCore import QByteArray, QSettings

_MOST_RECENT = 10


def settings() -> QSettings:
    """The user's settings."""
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "loopwright", "editor")


def saved_state(key: str) -> QByteArray:
    """A window's geometry or arrangement, or nothing."""
    value = settings().value(key)
    return value if isinstance(value, QByteArray) else QByteArray()


def recent_files() -> list[Path]:
    """The files last used, newest first."""
    return [Path(name) for name in str(settings().value("recent", "")).splitlines()]


def remember_file(path: Path) -> None:
    """Put a file at the head of the recent ones."""
    paths = list(dict.fromkeys([path, *recent_files()]))[:_MOST_RECENT]
    settings().setValue("recent", "\n".join(map(str, paths)))
