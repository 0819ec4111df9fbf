"""Work that takes a while, in a thread of its own. The window polls it."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

import loopwright as lw


class Task(threading.Thread):
    """Ends with an `outcome`, with an `error`, or with neither if it was broken off."""

    def __init__(self, work: Callable[[Task], Any], diagram: lw.Diagram) -> None:
        super().__init__(daemon=True)
        self._work, self.diagram = work, diagram
        self.cancel = threading.Event()
        self.share: float | None = None
        self.outcome: Any = None
        self.error: lw.LoopwrightError | None = None

    def report(self, done: float, total: float) -> None:
        """A `progress` function for work that watches `cancel` itself."""
        self.share = done / total if total else None

    def report_or_stop(self, done: float, total: float) -> None:
        """A `progress` function that breaks the work off once it is cancelled."""
        self.report(done, total)
        if self.cancel.is_set():
            raise CancelledError

    def run(self) -> None:
        try:
            self.outcome = self._work(self)
        except CancelledError:
            pass
        except lw.LoopwrightError as error:
            self.error = error
        except Exception as error:
            self.error = lw.LoopwrightError(f"{type(error).__name__}: {error}")
