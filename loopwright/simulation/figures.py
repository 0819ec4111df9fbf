"""Figures of recorded signals. They need no display."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loopwright.errors import ModelError
from loopwright.simulation.result import Result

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


def panels_of(count: int, columns: int) -> tuple[Figure, list[Axes]]:
    """A figure with panels in rows. One that is left over gets a whole row."""
    if count > _MOST_PANELS:
        raise ModelError(f"a figure holds {_MOST_PANELS} panels at the most, not {count}")
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(5 + 2.6 * columns, 1.4 + 3 * rows), layout="constrained")
    cells = figure.add_gridspec(rows, columns)
    panels = [figure.add_subplot(cells[k]) for k in range(count - 1)]
    panels.append(figure.add_subplot(cells[count - 1 :]))
    for panel in panels:
        panel.grid(alpha=0.3)
    return figure, panels


def literal(name: str) -> str:
    """A user's name as a label that Matplotlib does not take for a formula."""
    return name.replace("$", r"\$")
