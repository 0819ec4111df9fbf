"""Blocks that exist only at the ticks of a clock."""

from loopwright import Block, Icon, Number, Signal


class ZeroOrderHold(Block):
    """Samples its input at each tick, and holds it until the next."""

    category = "Discrete"
    sampled = True

    initial: Number = Number("The output before the first tick.", default=0)

    def output(self, u: Signal) -> Signal:
        return u

    def icon(self) -> Icon:
        return Icon(curve=[(k + end, y) for k, y in enumerate((0, 2, 3, 2.4, 1)) for end in (0, 1)])


class UnitDelay(Block):
    """y[k] = u[k−1]"""

    category = "Discrete"

    initial: Number = Number("The output until the second tick.", default=0)

    def initial_state(self) -> Signal:
        return self.initial

    def output(self, state: Signal) -> Signal:
        return state

    def update(self, u: Signal) -> Signal:
        return u

    def icon(self) -> Icon:
        return Icon("1", under="z")
