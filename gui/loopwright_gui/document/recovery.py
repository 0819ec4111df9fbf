"""Autosave, and getting the work back after the editor was killed."""

from __future__ import annotations

import json
import uuid
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from PySide6.QtCore import QLockFile, QObject, QStandardPaths, QTimer, Signal

import loopwright as lw
from loopwright_gui.document.document import Document

AUTOSAVE_MS = 2000


def _folder() -> Path:
    data = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericDataLocation)
    return Path(data, "loopwright", "recovery")


def _lock_for(path: Path) -> QLockFile:
    """A lock that only the death of its process makes stale."""
    lock = QLockFile(str(path.with_suffix(".lock")))
    lock.setStaleLockTime(0)
    return lock


class Autosave(QObject):
    """Keeps a copy of a document for as long as it has unsaved changes."""

    failed = Signal(str)

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self._document = document
        self._path = _folder() / f"{uuid.uuid4().hex}.json"
        self._lock = _lock_for(self._path)
        self._writer = ThreadPoolExecutor(1)
        self._timer = QTimer(self, singleShot=True)
        self._timer.timeout.connect(self.write)
        document.history.indexChanged.connect(self._soon)
        document.history.cleanChanged.connect(self._soon)

    def write(self) -> Future[bool]:
        """Bring the copy up to date, in the background. The future says whether there is one."""
        document = self._document
        if not document.modified:
            return self._writer.submit(self._remove)
        diagram, edited = document.diagram.copy(), list(document.edited_files())
        return self._writer.submit(self._store, diagram, edited)

    def close(self) -> None:
        """The window is closing in good order, so the copy is not needed."""
        self._document.history.blockSignals(True)
        self._timer.stop()
        self._writer.shutdown()
        self._remove()

    def _soon(self) -> None:
        if not self._document.modified:
            self.write()
        elif not self._timer.isActive():
            self._timer.start(AUTOSAVE_MS)

    def _store(self, diagram: lw.Diagram, edited: list[Path]) -> bool:
        try:
            record = {
                "path": diagram.path and str(diagram.path),
                "text": lw.dumps(diagram),
                "linked": {str(path): lw.dumps(diagram.linked[path]) for path in edited},
            }
            self._path.parent.mkdir(parents=True, exist_ok=True)
            if not self._lock.isLocked():
                self._lock.tryLock(0)
            with lw.whole_file(self._path) as stream:
                stream.write(json.dumps(record).encode())
        except (lw.ModelError, OSError) as error:
            self.failed.emit(f"Autosave failed, so save your work soon. {error}")
            return False
        return True

    def _remove(self) -> bool:
        with suppress(OSError):
            self._path.unlink()
        self._lock.unlock()
        return False


@dataclass
class Orphan:
    """The autosave of an editor that is gone."""

    file: Path
    diagram: lw.Diagram

    def overtaken(self) -> list[Path]:
        """Its files that have been written since it was."""
        newer = []
        for path in filter(None, [self.diagram.path, *self.diagram.linked]):
            with suppress(OSError):
                if path.stat().st_mtime_ns > self.file.stat().st_mtime_ns:
                    newer.append(path)
        return newer

    def discard(self) -> None:
        """Delete it."""
        self.file.unlink(missing_ok=True)


def orphans() -> Iterator[Orphan]:
    """The autosaves that no running editor owns. One that cannot be read is left where it is."""
    for file in sorted(_folder().glob("*.json")):
        lock = _lock_for(file)
        if not lock.tryLock(0):
            continue
        lock.unlock()
        with suppress(OSError, ValueError, KeyError, TypeError, lw.ModelError):
            record = json.loads(file.read_bytes())
            diagram = _revived(record["text"], record["path"])
            diagram.linked = {Path(p): _revived(text, p) for p, text in record["linked"].items()}
            yield Orphan(file, diagram)


def _revived(text: str, path: str | None) -> lw.Diagram:
    diagram = lw.loads(text, placeholders=True)
    diagram.path = Path(path) if path else None
    return diagram
