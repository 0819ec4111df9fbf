"""Many runs of one diagram, over a grid or over random samples of its parameters."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from loopwright.compiler.bind import require_addresses
from loopwright.design.bundle import data_files, fingerprint
from loopwright.design.envelope import Envelope, merged
from loopwright.design.evaluator import Evaluator, Outcome, Setup
from loopwright.design.journal import Journal, table_path
from loopwright.design.plan import Plan, plan_runs
from loopwright.design.pools import Runs, open_pool, outcomes
from loopwright.design.table import Sweep
from loopwright.errors import ModelError
from loopwright.expressions.settings import Setting
from loopwright.files.bundled import resolved
from loopwright.model.diagram import Diagram


def sweep(
    diagram: Diagram,
    vary: Mapping[str, Any],
    metrics: str | Sequence[str],
    *,
    parameters: Mapping[str, Setting] | None = None,
    runs: int | None = None,
    seed: int = 0,
    latin: bool = False,
    envelopes: str | Sequence[str] = (),
    jobs: int | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool | None = None,
    progress: Callable[[int, int], None] | None = None,
    cancel: threading.Event | None = None,
    explain: Callable[[str], object] | None = None,
) -> Sweep:
    """Run a diagram for every combination of the values in `vary`, and measure each run.

    Listed values form a grid, whose last parameter changes fastest. Every point of the grid gets
    the same `runs` samples of the random parameters.

    Args:
        diagram: The diagram, which must have a stop time.
        vary: The values of each parameter, by ``name`` or ``path.key``. Each is one of:

            - a list of numbers, or text such as ``"0.5,1,2"``;
            - ``"LOW:HIGH:COUNT"``, evenly spaced with both ends;
            - ``"step:START:STEP:STOP"``, which includes the stop if a step lands on it;
            - ``"log:LOW:HIGH:COUNT"``, geometrically spaced with both ends;
            - ``"uniform:LOW:HIGH"``, ``"normal:MEAN:DEVIATION"`` or a SciPy distribution, which are
              random.
        metrics: One metric or several, as ``KIND:SIGNAL`` or ``KIND:SIGNAL@FROM:TO`` with a window
            in seconds. The kinds are rms, max, iae, itae, final, overshoot, settling and tv, which
            `measure` defines. The signal is a recorded scalar or a wire. The list may be empty if
            there are `envelopes`.
        parameters: Values in place of the diagram's own in all runs, named as in `vary`.
        runs: How many random samples to draw; 100 by default. It needs a random parameter.
        seed: The seed of the samples, from 0 up.
        latin: Whether the samples form a Latin hypercube. It needs a random parameter.
        envelopes: Scalar signals whose range over all runs is to be kept. No trace is kept.
        jobs: The number of threads. By default, one for each core.
        scheduler: A dask.distributed client, or its scheduler's address, to run there instead.
        out: A CSV file, which gets the rows as they finish. Until all have, a marker
            ``FILE.resume`` stands beside it.
        resume: By default, the same sweep takes up where it was cut off in `out`, unless it has
            envelopes. False starts afresh. True refuses to overwrite the rows of another unfinished
            sweep.
        progress: Called now and then with the number of runs done, and the number in all.
        cancel: An event that another thread sets to stop. The result then has the finished rows.
        explain: Called before the runs with a line for each parameter, which gives its values as
            they were read.

    Returns:
        A `Sweep` with one row a run. A run that fails raises nothing: it has NaN for its metrics,
        and the reason in `failures`.

    Raises:
        ModelError: The diagram has problems, a name, range or metric is wrong, there would be over
            10 million runs, `out` cannot be written or resumed, or the scheduler cannot be reached.
        RunError: The cluster failed.

    Example:
        >>> import loopwright as lw
        >>> rows = lw.sweep(lw.load("dc_motor"), {"position_gain": "4:12:3"}, "iae:angle_error")
        >>> rows["position_gain"].tolist()
        [4.0, 8.0, 12.0]
        >>> rows.settings(rows["iae:angle_error"].argmax())
        {'position_gain': 4.0}
    """
    plan = plan_runs(vary, runs, seed, latin, explain)
    setup = Setup.of(diagram, parameters, metrics, envelopes)
    if not (setup.metrics or setup.envelopes):
        raise ModelError("name a metric, such as rms:error", file=diagram.path)
    require_addresses(setup.flat, plan.names)
    evaluator = Evaluator(setup)
    rows = _Rows(plan, setup.metrics)
    if resume and out is None:
        raise ModelError("a sweep resumes from the file that it was writing; name it")
    with open_pool(evaluator, jobs, scheduler) as pool:
        journal = None if out is None else _open_journal(out, evaluator, rows, resume)

        def go_on() -> bool:
            if progress is not None:
                progress(rows.count, len(plan.values))
            return not (cancel and cancel.is_set())

        left = np.flatnonzero(~rows.done)
        for batch, outcome in outcomes(pool, plan.names, plan.values, left, go_on):
            rows.add(batch, outcome)
            if journal is not None:
                journal.add(rows.table[batch])
        go_on()
    result = rows.result()
    if out is not None and result.complete:
        result.to_csv(out)
        if journal is not None:
            journal.end()
    return result


class _Rows:
    def __init__(self, plan: Plan, metrics: tuple[str, ...]) -> None:
        self.plan, self._metrics = plan, metrics
        self.table = np.hstack([plan.values, np.full((len(plan.values), len(metrics)), np.nan)])
        self.done, self.count = np.zeros(len(plan.values), bool), 0
        self._failures: dict[int, str] = {}
        self._envelopes: dict[str, Envelope] = {}

    def add(self, runs: Runs, outcome: Outcome) -> None:
        self.table[runs, len(self.plan.names) :] = outcome.figures
        self.done[runs], self.count = True, self.count + len(runs)
        self._failures |= {int(runs[k]): reason for k, reason in outcome.failures.items()}
        for signal, envelope in outcome.envelopes.items():
            self._envelopes[signal] = merged(self._envelopes.get(signal), envelope)

    def result(self) -> Sweep:
        row_of = np.cumsum(self.done) - 1
        return Sweep(
            parameters=self.plan.names,
            metrics=self._metrics,
            table=self.table[self.done],
            failures={int(row_of[run]): self._failures[run] for run in sorted(self._failures)},
            grid=self.plan.grid,
            envelopes=self._envelopes,
            complete=bool(self.done.all()),
        )


def _open_journal(
    out: str | os.PathLike[str], evaluator: Evaluator, rows: _Rows, resume: bool | None
) -> Journal | None:
    path, setup = table_path(out), evaluator.setup
    inputs = [setup.flat.file, *(file for _, file in data_files(evaluator))]
    if resolved(path) in map(resolved, filter(None, inputs)):
        raise ModelError("the sweep reads this file, and would overwrite it", file=path)
    if path.exists() and not path.is_file():
        return None
    journal = Journal(path, rows.plan, setup.metrics, fingerprint(evaluator))
    belongs = journal.belongs()
    if resume and belongs is False:
        message = "cannot resume: these rows are of another diagram, other values or other metrics"
        raise ModelError(message, file=path)
    if resume and belongs and setup.envelopes:
        raise ModelError("cannot resume an envelope, since traces are not kept", file=path)
    if belongs and resume is not False and not setup.envelopes:
        for run, figures in journal.finished():
            rows.add(np.array([run]), Outcome(np.array([figures])))
    journal.begin(rows.table[rows.done])
    return journal
