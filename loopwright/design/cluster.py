"""A pool on dask.distributed. Workers need Loopwright installed, and no shared disk."""

from __future__ import annotations

import itertools
import tempfile
import threading
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from loopwright.design.bundle import Bundle
from loopwright.design.evaluator import Evaluator, Outcome
from loopwright.design.pools import PATIENCE_SECONDS
from loopwright.design.windows import Numbers
from loopwright.errors import LoopwrightError, ModelError, RunError, quoted

_CONNECT_SECONDS = 10
_SECONDS_BETWEEN_COUNTS = 2
_MOST_EVALUATORS = 4
_RUNS_PER_TASK = 32

# In a worker: the evaluators that it has compiled, by the name of their sweep.
_evaluators: dict[str, tuple[Evaluator, tempfile.TemporaryDirectory[str]]] = {}
_compiling = threading.Lock()


class Cluster:
    """Dask does a lost worker's tasks again. Each has one future, so no run counts twice."""

    def __init__(self, evaluator: Evaluator, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            message = "a scheduler needs dask.distributed: pip install 'loopwright[cluster]'"
            raise ModelError(message) from None
        self._distributed: Any = distributed
        bundle = Bundle.of(evaluator)
        self._owns_client = isinstance(scheduler, str)
        self._client = self._connect(scheduler) if self._owns_client else scheduler
        if not isinstance(self._client, distributed.Client):
            raise ModelError(f"the scheduler is an address or a Client, not {quoted(scheduler)}")
        self._name, self._numbers = f"loopwright-{uuid.uuid4().hex}", itertools.count()
        self._size = _RUNS_PER_TASK if evaluator.batch > 1 else 4
        self._threads, self._counted = 1, -float("inf")
        # As a task it is made again if its worker dies. Scattered data would be lost.
        self._bundle = self._client.submit(_sealed, _Seal(bundle), key=self._name)

    def wanted(self) -> tuple[int, int]:
        if time.monotonic() - self._counted > _SECONDS_BETWEEN_COUNTS:
            with suppress(OSError):
                self._threads = max(1, sum(self._client.nthreads().values()))
            self._counted = time.monotonic()
        return 2 * self._threads, self._size

    def submit(self, names: Sequence[str], rows: Numbers) -> _Task:
        key = f"{self._name}-{next(self._numbers)}"
        try:
            return _Task(self._client.submit(_evaluate, self._bundle, list(names), rows, key=key))
        except Exception as error:
            raise _failure(error) from error

    def wait(self, futures: Sequence[_Task]) -> None:
        if self._client.status not in ("running", "connecting"):
            raise _failure(ConnectionError("the scheduler is gone"))
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not any(task.done() for task in futures) and time.monotonic() < deadline:
            time.sleep(0.002)

    def close(self) -> None:
        with suppress(Exception):
            self._client.cancel([self._bundle])
        if self._owns_client:
            self._client.close()

    def _connect(self, address: str) -> Any:
        try:
            return self._distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ModelError(f"cannot reach a scheduler at {quoted(address)}: {error}") from None


class _Seal:
    """Keeps Dask from looking inside an argument for tasks."""

    def __init__(self, bundle: Bundle) -> None:
        self.bundle, self.name = bundle, uuid.uuid4().hex


class _Task:
    def __init__(self, future: Any) -> None:
        self._future = future

    def done(self) -> bool:
        return bool(self._future.done()) and self._future.status != "lost"

    def result(self) -> Outcome:
        try:
            outcome: Outcome = self._future.result()
        except LoopwrightError:
            raise
        except Exception as error:
            raise _failure(error) from error
        return outcome


def _failure(error: Exception) -> RunError:
    return RunError(f"the cluster failed: {type(error).__name__}: {error}")


def _sealed(seal: _Seal) -> _Seal:
    return seal


def _evaluate(seal: _Seal, names: Sequence[str], rows: Numbers) -> Outcome:
    with _compiling:
        if seal.name not in _evaluators:
            while len(_evaluators) >= _MOST_EVALUATORS:
                del _evaluators[next(iter(_evaluators))]
            _evaluators[seal.name] = seal.bundle.unpack()
        evaluator, _folder = _evaluators[seal.name]
    return evaluator.evaluate(names, rows)
