"""Runs 1,000 servo plants with and without adaptation, and draws the worst.

python examples/servo_study.py [FIGURE.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import loopwright as lw
from loopwright_blocks import error_bounds

PLANTS = {
    "k_l": "uniform:1.8e-6:2.2e-6",
    "k_r": "uniform:1.8e-6:2.2e-6",
    "supply": "uniform:5.6e6:8.4e6",
    "delta_l": "uniform:-1.1:0",
    "delta_r": "uniform:0:1.1",
}
RATES = {"SMC": 0, "AFSMC": 4}
PEAKS = [f"max:controller.error[{order}]" for order in range(3)]
BOUNDS = error_bounds(order=3, lam=8, phi=1)


def study(servo: lw.Diagram, runs: int = 1000) -> dict[str, lw.Sweep]:
    """One seed gives both controllers the same plants."""
    metrics = ["rms:error", "tv:u", *PEAKS]
    return {
        name: lw.sweep(
            servo, PLANTS, metrics, parameters={"adaptation_rate": rate}, runs=runs, latin=True
        )
        for name, rate in RATES.items()
    }


def report(sweeps: dict[str, lw.Sweep]) -> None:
    """Print the shares, and where the bounds break."""
    plain, adaptive = (sweep["rms:error"] for sweep in sweeps.values())
    print(f"AFSMC has the lower RMS error in {np.mean(adaptive < plain):.1%} of the plants.")
    for name, sweep in sweeps.items():
        held = np.all([sweep[m] <= bound for m, bound in zip(PEAKS, BOUNDS, strict=True)], axis=0)
        rms, worst = 1e3 * sweep["rms:error"], int(np.argmax(sweep["rms:error"]))
        variation = sweep["tv:u"]
        print(f"{name}: the bounds hold in {held.mean():.1%}, and {len(sweep.failures)} runs fail.")
        print(f"  RMS error: median {np.median(rms):.2f} mm, worst {rms[worst]:.2f} mm")
        print(f"  largest error: {1e3 * sweep[PEAKS[0]].max():.1f} mm")
        print(f"  variation of u: median {np.median(variation):.0f}, most {variation.max():.0f} V")
        plant = (f"{key} = {x:.4g}" for key, x in sweep.settings(worst).items())
        print(f"  worst plant: {', '.join(plant)}")
        if not held.all():
            print(f"  broken with supplies up to {sweep['supply'][~held].max() / 1e6:.2f} MPa")


def draw(servo: lw.Diagram, sweeps: dict[str, lw.Sweep]) -> Figure:
    """The errors over the supply pressure, and the plant on which each controller does worst."""
    figure, simulator = Figure(figsize=(11, 7), layout="constrained"), lw.Simulator(servo)
    (rms, peak), worst_cases = panels = figure.subplots(2, 2)
    for (name, sweep), panel in zip(sweeps.items(), worst_cases, strict=True):
        rms.semilogy(sweep["supply"] / 1e6, 1e3 * sweep["rms:error"], ".", ms=3, label=name)
        peak.semilogy(sweep["supply"] / 1e6, 1e3 * sweep[PEAKS[0]], ".", ms=3, label=name)
        worst = sweep.settings(int(np.argmax(sweep["rms:error"])))
        for control, rate in RATES.items():
            result = simulator.run(parameters=worst | {"adaptation_rate": rate})
            panel.plot(result.time, 1e3 * result["error"], label=control)
        panel.set(title=f"The worst plant for {name}", xlabel="time (s)", ylabel="error (mm)")
    peak.axhline(1e3 * BOUNDS[0], color="0.4", linestyle=":", label="promised bound")
    rms.set(title="All plants", xlabel="supply (MPa)", ylabel="RMS error (mm)")
    peak.set(title="All plants", xlabel="supply (MPa)", ylabel="largest error (mm)")
    for panel in panels.ravel():
        panel.grid(alpha=0.3)
        panel.legend()
    return figure


if __name__ == "__main__":
    model = lw.load("servo_uncertain")
    found = study(model)
    report(found)
    lw.save_figure(draw(model, found), sys.argv[1] if len(sys.argv) > 1 else "servo_study.png")
