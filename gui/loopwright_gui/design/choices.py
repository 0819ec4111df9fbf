"""What a diagram offers to the tools' forms, and what they begin with."""

from __future__ import annotations

from dataclasses import dataclass, field

import loopwright as lw
from loopwright_blocks import SlidingSurface
from loopwright_gui.fields import spelt
from loopwright_gui.panels.parameters import slider_ranges

_MOST_OFFERED = 500


@dataclass(frozen=True)
class Choices:
    """A form may also be given names that are not listed."""

    ranges: dict[str, str] = field(default_factory=dict)
    """A likely LOW:HIGH for each top-level parameter, those with a slider first."""
    signals: tuple[str, ...] = ()
    """Recorded signals, with an error first if there is one."""
    wires: tuple[str, ...] = ()
    inports: tuple[str, ...] = ()
    surfaces: tuple[str, ...] = ()

    @classmethod
    def of(cls, diagram: lw.Diagram, report: lw.Report) -> Choices:
        """From a diagram and its check."""
        ranges = slider_ranges(diagram)
        for name, value in report.parameters.items():
            if name not in ranges and value.size == 1:
                ends = (float(f"{share * value.item():.6g}") for share in (0.5, 1.5))
                low, high = sorted(ends) if value.item() else (0, 1)
                ranges[name] = low, high
        signals, wires, inports = [], [], []
        for path, block in report.evaluated.items():
            ports, top = report.ports.get(path, ()), "/" not in path
            if isinstance(block, lw.Scope) or (isinstance(block, lw.Outport) and top):
                width = ports[0].width if ports else 1
                signals += [f"{path}[{k}]" for k in range(min(width, 20))] if width > 1 else [path]
            elif isinstance(block, lw.Inport) and top:
                inports.append(path)
            elif not isinstance(block, lw.Inport | lw.Outport):
                names = block.output_ports
                wires += [f"{path}.{name}" for name in names] if len(names) > 1 else [path]
        return cls(
            {name: f"{spelt(low)}:{spelt(high)}" for name, (low, high) in ranges.items()},
            tuple(sorted(signals, key=lambda name: not name.startswith("err"))[:_MOST_OFFERED]),
            tuple(sorted([*inports, *wires], key=lambda wire: "/" in wire)[:_MOST_OFFERED]),
            tuple(inports),
            tuple(p for p, block in report.evaluated.items() if isinstance(block, SlidingSurface)),
        )
