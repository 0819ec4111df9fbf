"""Noticing that another program has changed a document's files."""

from pathlib import Path

from PySide6.QtCore import QObject, QTimer, Signal

from loopwright_gui.document.document import Document

POLL_MS = 1000


class Watcher(QObject):
    """Polls, because a watch on a file is lost when an editor saves by replacing it."""

    changed_on_disk = Signal(Path)

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self._document = document
        self._stamps: dict[Path, tuple[int, int] | None] = {}
        self.outdated: set[Path] = set()
        """The files that hold something newer than what the document read from them."""
        document.saved.connect(self._follow_save)
        document.replaced.connect(self._reset)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.look)
        self._timer.start(POLL_MS)

    def look(self) -> None:
        """Compare the files with how they last were."""
        for path in self._files():
            stamp = _stamp(path)
            if self._stamps.setdefault(path, stamp) != stamp:
                self._stamps[path] = stamp
                self.outdated.add(path)
                self.changed_on_disk.emit(path)

    def conflicts(self, target: Path) -> list[Path]:
        """The files in which a save to `target` would overwrite what another program wrote."""
        self.look()
        own = [target] if target == self._document.path else []
        written = [*own, *self._document.edited_files()]
        return [path for path in written if path in self.outdated and path.exists()]

    def _files(self) -> list[Path]:
        return [*filter(None, [self._document.path, *self._document.diagram.linked])]

    def _follow_save(self) -> None:
        """A file that the save did not write is as outdated as it was."""
        before, self._stamps = self._stamps, {path: _stamp(path) for path in self._files()}
        self.outdated &= {path for path, now in self._stamps.items() if before.get(path) == now}

    def _reset(self) -> None:
        self._stamps, self.outdated = {}, set()
        self.look()


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
