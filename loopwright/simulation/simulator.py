"""A compiled diagram."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from numpy.typing import ArrayLike

from loopwright.errors import require_type
from loopwright.expressions.settings import Setting
from loopwright.model.diagram import Diagram
from loopwright.simulation.build import Build, Variants
from loopwright.simulation.result import Channel, Result
from loopwright.simulation.run import Run


class Simulator:
    """Compiles a diagram once, to run it any number of times and from any thread.

    It takes the diagram as it is now; later edits do not reach it. Wherever `parameters` are
    taken, a key is a top-level parameter's name, or ``path.key`` for that of a block or subsystem.
    `probes` are further wires to record, such as ``controller/crossing.s``. With `reuse`, a
    diagram that differs from that simulator's only in numbers is not compiled again.
    """

    def __init__(
        self,
        diagram: Diagram,
        *,
        parameters: Mapping[str, Setting] | None = None,
        probes: Sequence[str] = (),
        reuse: Simulator | None = None,
    ) -> None:
        probes = [probes] if isinstance(probes, str) else probes
        require_type("reuse", reuse, Simulator | None, "an earlier Simulator")
        for probe in probes:
            require_type("a probe", probe, str, "a wire's name")
        self._build: Build = Build.of(
            diagram, parameters or {}, probes, reuse._build if reuse else None
        )
        self._variants = Variants(self._build)

    @property
    def inputs(self) -> tuple[Channel, ...]:
        """The top-level Inports."""
        return self._build.inputs

    @property
    def outputs(self) -> tuple[Channel, ...]:
        """The signals that a run records."""
        return self._build.outputs

    def run(
        self,
        stop: Setting | None = None,
        parameters: Mapping[str, Setting] | None = None,
        *,
        inputs: Mapping[str, ArrayLike] | None = None,
        progress: Callable[[float, float], None] | None = None,
    ) -> Result:
        """Run from the initial state to `stop`, or else to the diagram's own.

        `parameters` and the constant `inputs` hold for this run alone. `progress` is called now
        and then with the time reached and the stop time.
        """
        return self.start(stop, parameters, inputs=inputs)._complete(progress)

    def start(
        self,
        stop: Setting | None = math.inf,
        parameters: Mapping[str, Setting] | None = None,
        *,
        inputs: Mapping[str, ArrayLike] | None = None,
    ) -> Run:
        """Begin a run to move on by hand. It is endless, unless `stop` is a time or None.

        None stands for the diagram's own stop time.
        """
        run = Run(self._variants.build(parameters) if parameters else self._build, stop)
        if inputs:
            run.set_inputs(inputs)
        return run
