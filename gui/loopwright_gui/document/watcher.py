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
        self.conflict = False
        """Whether saving would overwrite what another program wrote."""
        document.saved.connect(self._reset)
        document.replaced.connect(self._reset)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.look)
        self._timer.start(POLL_MS)

    def look(self) -> None:
        """Compare the files with how they last were."""
        for path in filter(None, [self._document.path, *self._document.diagram.linked]):
            stamp = _stamp(path)
            if self._stamps.setdefault(path, stamp) != stamp:
                self._stamps[path] = stamp
                written = [self._document.path, *self._document.edited_files()]
                self.conflict |= stamp is not None and path in written
                self.changed_on_disk.emit(path)

    def _reset(self) -> None:
        self._stamps, self.conflict = {}, False
        self.look()


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
