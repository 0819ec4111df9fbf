"""Blocks that exist only at the ticks of a clock."""

import numpy as np

from loopwright import Block, Number, Signal


class ZeroOrderHold(Block):
    """Samples its input at each tick, and holds it until the next."""

    category = "Discrete"
    sampled = True

    initial: Number = Number("The output before the first tick.", default=0)

    def output(self, u: Signal) -> Signal:
        return u


class UnitDelay(Block):
    """y[k] = u[k−1]"""

    category = "Discrete"

    initial: Number = Number("The output until the second tick.", default=0)

    def initial_state(self, u: Signal) -> Signal:
        return self.initial + np.zeros_like(u)

    def output(self, state: Signal) -> Signal:
        return state

    def update(self, u: Signal) -> Signal:
        return u
