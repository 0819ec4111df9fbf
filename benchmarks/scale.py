"""How the time to compile grows with the number of blocks."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle

import loopwright as lw
import loopwright_blocks as blocks
from benchmarks.measure import Figure, side_by_side

CHAINS: dict[str, list[Callable[..., lw.Block]]] = {
    "gains": [partial(blocks.Gain, gain=1.0001)],
    "mixed blocks": [
        partial(blocks.Gain, gain=0.9),
        partial(blocks.DeadZone, left=-0.01, right=0.01),
        blocks.Integrator,
        partial(blocks.Saturation, lower=-1, upper=1),
        partial(blocks.UnitDelay, period=0.02),
    ],
}


def chain(kinds: list[Callable[..., lw.Block]], length: int) -> str:
    """The file of a sine that passes through a row of blocks."""
    diagram = lw.Diagram(simulation=lw.Simulation(stop=1, solver="rk4", step=0.01))
    last = diagram.add("source", blocks.Sine(amplitude=1, omega=1))
    for number, kind in zip(range(length), cycle(kinds)):
        last = diagram.add(f"b{number}", kind(inputs=[last]))
    diagram.add("y", lw.Outport(inputs=[last]))
    return lw.dumps(diagram)


def measure() -> Iterator[Figure]:
    """Time reading and compiling."""
    for name, kinds in CHAINS.items():
        texts = [chain(kinds, length) for length in (1_000, 10_000)]
        small, large = side_by_side([partial(_compile, text) for text in texts], rounds=3)
        yield Figure(f"compile a chain of 1,000 {name}", f"{small:.2f} s", "about 1 s", small < 1.5)
        yield Figure("… of 10,000", f"{large / small:.1f} × that", "≤ 15", large <= 15 * small)


def _compile(text: str) -> lw.Simulator:
    return lw.Simulator(lw.loads(text))
