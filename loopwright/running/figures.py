"""Figures of recorded signals. They need no display."""

import os
from collections.abc import Sequence
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from loopwright.errors import ModelError
from loopwright.files.atomic import whole_file
from loopwright.running.result import Result

_MOST_PANELS = 24
_MOST_IN_A_LEGEND = 12


def draw(result: Result, signals: Sequence[str]) -> Figure:
    """One panel a signal, over a shared time axis."""
    if not signals:
        raise ModelError("there is nothing to plot; add an Outport or a Scope")
    if len(signals) > _MOST_PANELS:
        raise ModelError(f"a figure holds {_MOST_PANELS} signals at the most, not {len(signals)}")
    channels = {channel.name: channel for channel in result.channels}
    figure = Figure(figsize=(9, 1.2 + 1.6 * len(signals)), layout="constrained")
    panels = figure.subplots(len(signals), sharex=True, squeeze=False)[:, 0]
    for panel, name in zip(panels, signals, strict=True):
        lines = panel.plot(result.time, result[name], linewidth=1)
        channel = channels.get(name)
        unit = f" ({channel.unit})" if channel and channel.unit else ""
        panel.set_ylabel(name + unit, parse_math=False)
        panel.grid(alpha=0.3)
        panel.margins(x=0)
        if channel and 1 < channel.width <= _MOST_IN_A_LEGEND:
            legend = panel.legend(lines, channel.labels, loc="upper right", ncols=4)
            for text in legend.get_texts():
                text.set_parse_math(False)
    panels[-1].set_xlabel("time (s)")
    figure.align_ylabels()
    return figure


def figure_format(path: str | os.PathLike[str]) -> str:
    """The image format that a file's name asks for."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix == "pgf" or suffix not in FigureCanvasBase.get_supported_filetypes():
        raise ModelError("a figure's name must end in .png, .svg or .pdf", file=Path(path))
    return suffix


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a figure whole or not at all."""
    image_format = figure_format(path)
    with whole_file(path) as stream:
        figure.savefig(stream, format=image_format, dpi=130)
