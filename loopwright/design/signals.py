"""Finding the signals that metrics name: among those that are recorded, or else as wires."""

from collections.abc import Sequence

from loopwright.compiler.pipeline import Analysed, build_system
from loopwright.design.metrics import Metric, not_a_scalar
from loopwright.errors import ModelError, placed, quoted, refuse, suggestion
from loopwright.simulation.build import channels_of


def choose_signals(
    analysed: Analysed, metrics: Sequence[str], others: Sequence[str]
) -> tuple[list[Metric], dict[str, str], tuple[str, ...]]:
    """The metrics, the column that each signal is recorded as, and the probes that this needs."""
    channels = channels_of(build_system(analysed, ()).outputs)
    widths = {channel.name: channel.width for channel in channels}
    columns = {column: column for channel in channels for column in channel.columns}
    columns |= {f"{name}[0]": name for name, width in widths.items() if width == 1}
    chosen, probes = {}, []
    try:
        parsed = [Metric.parse(metric, columns) for metric in metrics]
        for signal in dict.fromkeys([*(metric.signal for metric in parsed), *others]):
            if signal not in columns:
                width = widths.get(signal) or _width_of_wire(analysed, signal, list(columns))
                if width > 1:
                    raise not_a_scalar(signal, width)
                probes.append(signal)
            chosen[signal] = columns.get(signal, "./time" if signal == "time" else signal)
    except ModelError as error:
        refuse(placed(error, file=analysed.flat.file))
    return parsed, chosen, tuple(probes)


def _width_of_wire(analysed: Analysed, wire: str, recorded: list[str]) -> int:
    try:
        return len(build_system(analysed, [wire]).outputs[-1].nodes)
    except ModelError:
        if "." in wire or "/" in wire:
            raise
    names = [name for name in recorded if not name.endswith("[0]") or name[:-3] not in recorded]
    raise ModelError(f"there is no signal {quoted(wire)}{suggestion(wire, names)}")
