"""Figures of a linear model. They need no display."""

from __future__ import annotations

import itertools
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loopwright.errors import ModelError, quoted, suggestion
from loopwright.linear.margins import Margins, frequencies
from loopwright.linear.model import LinearModel
from loopwright.running.figures import literal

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
    crossings = -np.array([w for w in marks if w > 0], dtype=complex)
    omega = frequencies(model, 1.5, np.exp(crossings * model.period) if model.period else crossings)
    response = model.frequency_response(omega)
    with np.errstate(all="ignore"):
        for label, (i, j) in curves.items():
            known = np.isfinite(response[:, i, j])
            w, values = omega[known], response[known, i, j]
            angles = np.degrees(np.unwrap(np.angle(values)))
            gain.semilogx(w, 20 * np.log10(np.abs(values)), label=label)
            phase.semilogx(w, angles - 360 * (angles[:1] > 135))
    if margins is not None:
        gain.axhline(0, color="0.5", linewidth=0.8)
        texts = (
            f"gain margin {20 * math.log10(margins.gain):.3g} dB",
            f"phase margin {margins.phase:.3g}°",
        )
        for mark, text, colour in zip(marks, texts, ("C1", "C2"), strict=True):
            if mark > 0:
                gain.axvline(mark, color=colour, linestyle="--", label=text)
                phase.axvline(mark, color=colour, linestyle="--")
    phase.sharex(gain)
    gain.set(title="Bode plot", ylabel="gain (dB)", xmargin=0)
    phase.set(xlabel="frequency (rad/s)", ylabel="phase (°)", xmargin=0)
