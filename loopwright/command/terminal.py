"""Tables, the progress bar and Ctrl-C. rich is imported only when something is drawn."""

import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

_QUIET_SECONDS = 0.5


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], numbers: int = 0) -> None:
    """Print plain text in columns, of which the last `numbers` are set to the right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD)
    for place, heading in enumerate(headings):
        numeric = place >= len(headings) - numbers
        table.add_column(heading, justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    Console(markup=False, emoji=False, highlight=False).print(table)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float, float], None]]:
    """A function of (done, total) that shows a bar on a terminal once the work proves long."""
    began = time.monotonic()
    updates: list[Callable[..., None]] = []

    def report(done: float, total: float) -> None:
        if not updates and time.monotonic() - began > _QUIET_SECONDS and sys.stderr.isatty():
            from rich.console import Console
            from rich.markup import escape
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            task = stack.enter_context(bar).add_task(escape(label))
            updates.append(lambda **amounts: bar.update(task, **amounts))
        for update in updates:
            update(completed=done, total=total)

    with ExitStack() as stack:
        yield report


@contextmanager
def ending_at_once() -> Iterator[None]:
    """Let Ctrl-C end the process outright, for work that Python cannot break into."""
    handlers = {n: signal.signal(n, signal.SIG_DFL) for n in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
