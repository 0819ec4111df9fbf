"""The sizes beyond which input is refused. `docs/file-format.md` states them for users."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

FILE_BYTES = 20_000_000
BLOCKS = 100_000
NESTING = 64
INCLUDED_CHARACTERS = 50_000_000
EXPRESSION_CHARACTERS = 10_000
EXPRESSION_DEPTH = 100
SIGNAL_WIDTH = 100_000
PARAMETER_ELEMENTS = 10_000_000
DIAGRAM_ELEMENTS = 100_000_000
LOOP_UNKNOWNS = 100
OPERATIONS = 5_000_000
SWEEP_RUNS = 10_000_000
FMU_DESCRIPTION_BYTES = 200_000_000


class Allowance:
    """A limit on the total of many small pieces of work, wherever in a stage they are done."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._left: ContextVar[int | None] = ContextVar("left", default=None)

    @contextmanager
    def renewed(self) -> Iterator[None]:
        """Count from 0 for the length of a stage, in this thread. It also decorates a function."""
        token = self._left.set(self._total)
        try:
            yield
        finally:
            self._left.reset(token)

    def covers(self, amount: int) -> bool:
        """Spend an amount, and say whether that much was left. Outside a stage it always is."""
        left = self._left.get()
        if left is None:
            return True
        self._left.set(left - amount)
        return amount <= left
