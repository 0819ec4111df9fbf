"""Figures of a linear model. They need no display."""

from __future__ import annotations

import itertools
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loopwright.design.metrics import Numbers
from loopwright.errors import ModelError, quoted, suggestion
from loopwright.linear.margins import Margins, frequencies
from loopwright.linear.matrices import Complex
from loopwright.linear.model import LinearModel
from loopwright.simulation.figures import literal

_MOSAICS = {"poles": "p", "bode": "g;f", "step": "s", None: "gp;fs"}
_MOST_CURVES = 12


def draw_model(model: LinearModel, kind: str | None, margins: Margins | None) -> Figure:
    """A model with no input or no output has only poles to show."""
    if kind not in _MOSAICS:
        hint = suggestion(str(kind), filter(None, _MOSAICS))
        raise ModelError(f"there is no plot {quoted(kind)}{hint}")
    if not model.D.size and kind in ("bode", "step"):
        raise ModelError("this plot needs a model with an input and an output")
    figure = Figure(figsize=(7.5, 5.5) if kind else (10.5, 7), layout="constrained")
    panels = figure.subplot_mosaic(_MOSAICS[kind] if model.D.size else "p")
    pairs = list(itertools.islice(np.ndindex(model.D.shape), _MOST_CURVES))
    labels = [literal(f"{model.inputs[j]} → {model.outputs[i]}") for i, j in pairs]
    if len(pairs) < model.D.size:
        figure.suptitle(f"The first {len(pairs)} of {model.D.size} pairs of input and output")
    if "p" in panels:
        _poles(panels["p"], model)
    if "g" in panels:
        _bode(panels["g"], panels["f"], model, dict(zip(labels, pairs, strict=True)), margins)
    if "s" in panels:
        time, response = model.step_response()
        style = "default" if model.period is None else "steps-post"
        for label, (i, j) in zip(labels, pairs, strict=True):
            panels["s"].plot(time, response[:, i, j], drawstyle=style, label=label)
        panels["s"].set(title="Step response", xlabel="time (s)", xmargin=0)
    for panel in panels.values():
        panel.grid(alpha=0.3)
    if legend := panels.get("g") or panels.get("s"):
        legend.legend(fontsize="small")
    return figure


def _poles(panel: Axes, model: LinearModel) -> None:
    if model.period is None:
        panel.axvline(0, color="0.5", linewidth=0.8)
    else:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
        panel.plot(circle.real, circle.imag, color="0.5", linewidth=0.8)
        panel.set_aspect("equal", adjustable="datalim")
    panel.plot(model.poles.real, model.poles.imag, "x", markersize=8, markeredgewidth=1.5)
    plane = "s" if model.period is None else "z"
    panel.set(title="Poles", xlabel=f"Re {plane}", ylabel=f"Im {plane}")


def _bode(
    gain: Axes,
    phase: Axes,
    model: LinearModel,
    curves: dict[str, tuple[int, ...]],
    margins: Margins | None,
) -> None:
    marks = [margins.gain_frequency, margins.phase_frequency] if margins else []
    crossings = -np.array([w for w in marks if 0 < w < math.inf], dtype=complex)
    as_poles = np.exp(crossings * model.period) if model.period else crossings
    omega = frequencies(model, 1.5, as_poles, *(model._zeros(*pair) for pair in curves.values()))
    # Just right of the axis, the phase falls at an undamped pole and rises at an undamped zero.
    response = model._transfer()(omega * (1j + 1e-9))
    with np.errstate(all="ignore"):
        for label, (i, j) in curves.items():
            known = np.isfinite(response[:, i, j])
            w, values = omega[known], response[known, i, j]
            gain.semilogx(w, 20 * np.log10(np.abs(values)), label=label)
            phase.semilogx(w, _phases(w, values))
    if margins is not None:
        gain.axhline(0, color="0.5", linewidth=0.8)
        low, high = phase.get_ylim()
        turns = np.arange(math.ceil((low + 180) / 360), math.floor((high + 180) / 360) + 1)
        for turn in turns[-_MOST_CURVES:]:
            phase.axhline(360 * turn - 180, color="0.5", linewidth=0.8)
        texts = (
            f"gain margin {20 * math.log10(margins.gain):.3g} dB",
            f"phase margin {margins.phase:.3g}°",
        )
        for mark, text, colour in zip(marks, texts, ("C1", "C2"), strict=True):
            if 0 < mark < math.inf:
                gain.axvline(mark, color=colour, linestyle="--", label=text)
                phase.axvline(mark, color=colour, linestyle="--")
            elif not math.isnan(mark):
                gain.plot([], [], " ", label=f"{text}, at {mark:g} rad/s")
    for panel in (gain, phase):
        panel.ticklabel_format(axis="y", useOffset=False)
        low, high = panel.get_ylim()
        if high - low < 1:  # A constant would be magnified until its rounding shows.
            panel.set_ylim(low - 1, high + 1)
    phase.sharex(gain)
    gain.set(title="Bode plot", ylabel="gain (dB)", xmargin=0)
    phase.set(xlabel="frequency (rad/s)", ylabel="phase (°)", xmargin=0)


def _phases(omega: Numbers, values: Complex) -> Numbers:
    """In degrees, from −90° for each integrator, and 180° less if the gain is negative."""
    angles = np.degrees(np.unwrap(np.angle(values)))
    if len(values) < 2 or not values[:2].all():
        return np.asarray(angles)
    slope = round(math.log(abs(values[1] / values[0])) / math.log(omega[1] / omega[0]))
    return np.asarray(angles - 360 * round((angles[0] - 90 * (slope - 1)) / 360))
