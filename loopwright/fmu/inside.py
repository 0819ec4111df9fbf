"""The blocks that an FMU block stands for.

A block's equations may be evaluated again at one instant, and an FMU cannot take a step back. So
the inputs of each step are kept as state, and the step is taken when its outputs are first wanted.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from loopwright.errors import ModelError, quoted
from loopwright.fmu.instance import Instance
from loopwright.fmu.interface import Interface, interface_of
from loopwright.model.block import SHARED_IN_RUN, Block
from loopwright.model.diagram import Diagram
from loopwright.model.parameters import File, Integer, OptionalNumber, Signal
from loopwright.model.structural import Inport, Outport


class _Memory(Block):
    """The number of steps so far, and then the inputs of the last one."""

    any_number_of_inputs = True
    input_ports = ()

    def initial_state(self, *inputs: Signal) -> Signal:
        return np.zeros(1 + sum(map(len, inputs)))

    def update(self, state: Signal, *inputs: Signal) -> Signal:
        return np.concatenate([state[:1] + 1, *inputs])

    def output(self, state: Signal) -> Signal:
        return state


class _Ending(Block):
    def output(self, u: Signal) -> Signal:
        return u

    def stop_when(self, u: Signal) -> Signal:
        return u


class FMUOutputs(Block):
    """Whether the FMU wants the run to end, and then the outputs of one reading."""

    any_number_of_inputs = numbered_outputs = opaque = sampled = True

    file: File = File("The FMU.")
    reading: Integer = Integer("Its place among the FMU's readings.")
    values: OptionalNumber = OptionalNumber(
        "All parameters, end to end.", default=None, infinite=True
    )
    sizes: OptionalNumber = OptionalNumber("How many numbers each has.", default=None)

    def check(self) -> None:
        sizes = () if self.sizes is None else self.sizes
        for each, size in zip(interface_of(self.file).parameters, sizes, strict=True):
            if size != each.width:
                raise ModelError(f"{quoted(each.name)} takes {each.width} numbers, not {size:g}")

    def output_widths(self, *input_widths: int) -> tuple[int, ...]:
        interface = interface_of(self.file)
        return 1, *(interface.outputs[k].width for k in interface.readings[self.reading].outputs)

    def output(self, period: float, *inputs: Signal) -> tuple[Any, ...]:
        memory, shared = inputs[0], self._values[SHARED_IN_RUN]
        steps, values = int(memory[0]), np.empty(0) if self.values is None else self.values
        if "fmu" not in shared or steps < shared["fmu"].steps:  # An Enable may have reset it.
            shared["fmu"] = Instance(self.file, values)
        instance: Instance = shared["fmu"]
        instance.go_to(steps, period, memory[1:], values)
        return float(instance.stopped), *instance.read(self.reading, inputs[1:])


def inside_of(path: Path) -> tuple[Diagram, Interface]:
    """The diagram that an FMU block opens into. No port of an FMU's has a bracket in its name."""
    interface = interface_of(path)
    inputs, parameters = interface.inputs, interface.parameters
    blocks: dict[str, Block] = {e.name: Inport(width=e.width, unit=e.unit) for e in inputs}
    blocks["(memory)"], wires = _Memory(inputs=list(blocks)), dict[int, str]()
    for number, (needs, gives) in enumerate(interface.readings):
        blocks[name := f"(outputs {number})"] = FMUOutputs(
            file=path.absolute(),
            reading=number,
            values=[each.name for each in parameters] or None,
            sizes=[f"len({each.name})" for each in parameters] or None,
            inputs=["(memory)", *(inputs[k].name for k in needs)],
        )
        wires |= {output: f"{name}.y{port}" for port, output in enumerate(gives, 1)}
    blocks["(ending)"] = _Ending(inputs=["(outputs 0).y0"])
    for k, each in enumerate(interface.outputs):
        blocks[each.name] = Outport(unit=each.unit, inputs=[wires[k]])
    starts = {
        each.name: each.start[0] if each.width == 1 else list(each.start) for each in parameters
    }
    return Diagram(parameters=dict(starts), blocks=blocks, path=path), interface
