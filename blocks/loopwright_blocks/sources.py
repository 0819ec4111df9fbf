"""Blocks that make a signal."""

import numpy as np

from loopwright import Block, Icon, Number, Signal


class _Source(Block):
    category = "Sources"
    input_ports = ()


class Constant(_Source):
    """y = value"""

    value: Number = Number("A number or a list.", example=1)

    def output(self) -> Signal:
        return self.value

    def icon(self) -> Icon:
        return Icon(self.shown("value"))


class Clock(_Source):
    """y = t"""

    def output(self, t: Signal) -> Signal:
        return t

    def icon(self) -> Icon:
        return Icon("t")


class Step(_Source):
    """y = before, and after from `time` on."""

    time: Number = Number("When it jumps.", unit="s", example=1)
    before: Number = Number("The value until then.", default=0)
    after: Number = Number("The value from then on.", default=1)

    def output(self, t: Signal) -> Signal:
        return np.where(t >= self.time, self.after, self.before)

    def icon(self) -> Icon:
        low, high = np.ravel(self.before)[0], np.ravel(self.after)[0]
        return Icon(curve=[(0, low), (1, low), (1, high), (2.5, high)])


class Ramp(_Source):
    """y = initial + slope·(t − start), and initial before the start."""

    slope: Number = Number("The rate of rise.", unit="1/s", example=1)
    start: Number = Number("When it begins to rise.", unit="s", default=0)
    initial: Number = Number("The value until then.", default=0)

    def output(self, t: Signal) -> Signal:
        return self.initial + np.where(t >= self.start, self.slope * (t - self.start), 0.0)

    def icon(self) -> Icon:
        return Icon(curve=[(0, 0), (1, 0), (3, np.ravel(self.slope)[0])])


class Sine(_Source):
    """y = bias + amplitude·sin(omega·t + phase)"""

    amplitude: Number = Number("The peak value.", example=1)
    omega: Number = Number("The angular frequency.", unit="rad/s", example=1)
    phase: Number = Number("The angle at t = 0.", unit="rad", default=0)
    bias: Number = Number("The mean value.", default=0)

    def output(self, t: Signal) -> Signal:
        return self.bias + self.amplitude * np.sin(self.omega * t + self.phase)

    def icon(self) -> Icon:
        return Icon(curve=[(x, np.sin(x)) for x in np.linspace(0, 2 * np.pi, 33)])
