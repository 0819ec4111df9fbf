"""`loopwright demo`: both cases of the hydraulic servo, with and without adaptation."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from rich import box
from rich.console import Console
from rich.table import Table

import loopwright as lw
from loopwright_blocks.afsmc.sliding_mode_report import error_bounds

_CASES = {
    "known": "Case 1: all is known but the dead-zone",
    "uncertain": "Case 2: the supply pressure and valve gains are uncertain too",
}
_ERRORS, _SWALLOWED = "controller.error", "valve.d"
_BLUE, _ORANGE, _GREY = "#1f6fb4", "#e07b1a", "#666666"


def demo(folder: Path) -> None:
    """Print the table, and save one figure a case in `folder`."""
    table = Table(box=box.SIMPLE_HEAD, title="Hydraulic servo with a valve dead-zone")
    table.add_column("case")
    table.add_column("control")
    headings = "RMS error\n(mm)", "largest error\n(mm)", "activity of u\n(V/s)", "error\nbounds"
    for heading in headings:
        table.add_column(heading, justify="right")
    saved = []
    for case, title in _CASES.items():
        diagram = lw.load(lw.bundled_models()[f"servo_{case}"])
        lam, phi = (float(str(diagram.parameters[name])) for name in ("lam", "phi"))
        simulator = lw.Simulator(diagram, probes=[_ERRORS, _SWALLOWED])
        runs = {"SMC": simulator.run(parameters={"adaptation_rate": 0}), "AFSMC": simulator.run()}
        for control, result in runs.items():
            table.add_row(case, control, *_figures_of_merit(result, lam, phi))
        saved.append(folder / f"servo_{case}.png")
        lw.save_figure(_figure(title, runs["SMC"], runs["AFSMC"], phi / lam**2), saved[-1])
    console = Console(highlight=False, markup=False)
    console.print(table)
    console.print("Activity is the total variation of u per second.")
    console.print("The bounds are |e| ≤ φ/λ², |e'| ≤ 2φ/λ and |e''| ≤ 6φ, over the whole run.")
    for path in saved:
        console.print(f"Saved {path}", soft_wrap=True)


def _figures_of_merit(result: lw.Result, lam: float, phi: float) -> list[str]:
    rms, largest, variation = lw.measure(result, ["rms:error", "max:error", "tv:u"]).values()
    held = np.all(np.abs(result[_ERRORS]) <= error_bounds(3, lam, phi))
    figures = f"{1e3 * rms:.3f}", f"{1e3 * largest:.2f}", f"{variation / result.time[-1]:.3f}"
    return [*figures, "held" if held else "BROKEN"]


def _figure(title: str, plain: lw.Result, adaptive: lw.Result, bound: float) -> Figure:
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    figure.suptitle(title)
    tracking, voltage, errors, estimate = panels = figure.subplots(2, 2, sharex=True).ravel()
    t = adaptive.time

    tracking.plot(t, adaptive["x"], color=_BLUE, linewidth=2.5, label="$x$")
    tracking.plot(t, adaptive["x"] - adaptive["error"], "--", color=_ORANGE, label="$x_d$")
    tracking.set(title="Tracking (AFSMC)", ylabel="position (m)")

    voltage.plot(t, adaptive["u"], color=_BLUE, linewidth=1, label="$u$")
    voltage.set(title="Control voltage (AFSMC)", ylabel="voltage (V)")

    errors.plot(t, 1e3 * plain["error"], color=_ORANGE, linewidth=1, label="SMC")
    errors.plot(t, 1e3 * adaptive["error"], color=_BLUE, linewidth=1, label="AFSMC")
    errors.axhline(1e3 * bound, color=_GREY, linestyle=":", label=r"bound $\pm\phi/\lambda^2$")
    errors.axhline(-1e3 * bound, color=_GREY, linestyle=":")
    errors.set(title="Tracking error", ylabel="error (mm)", xlabel="time (s)")

    estimate.plot(t, adaptive[_SWALLOWED], color=_ORANGE, linewidth=1.5, label="$d(u)$")
    estimate.plot(t, adaptive["d_hat"], color=_BLUE, linewidth=1, label=r"$\hat{d}$")
    estimate.set(title="Dead-zone estimate", ylabel="voltage (V)", xlabel="time (s)")

    for panel in panels:
        panel.grid(alpha=0.3)
        panel.margins(x=0, y=0.18)
        panel.legend(loc="upper right", ncols=3)
    return figure
