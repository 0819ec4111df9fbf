"""A block for Loopwright. Install this folder, or pass this file to --plugin."""

import loopwright as lw


class Lag(lw.Block):
    """tau·dy/dt = u − y"""

    category = "Continuous"

    tau: lw.Number = lw.Number("The time constant.", unit="s", above=0, example=1)

    def initial_state(self) -> float:
        return 0.0

    def derivative(self, state: lw.Signal, u: lw.Signal) -> lw.Signal:
        return (u - state) / self.tau

    def output(self, state: lw.Signal) -> lw.Signal:
        return state

    def icon(self) -> lw.Icon:
        return lw.Icon("1", under=f"{self.shown('tau')}·s + 1")
