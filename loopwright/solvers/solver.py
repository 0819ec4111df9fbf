"""The interface between a solver and the simulation loop."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Protocol

from loopwright.ir.program import Function
from loopwright.ir.routines import Routines
from loopwright.solvers.delay_buffer import DelayBuffer
from loopwright.solvers.tableaux import Tableau


class Solver(NamedTuple):
    """An entry of the registry: a name, the kind of step that it takes, and its method."""

    name: str
    stepper: type[Stepper]
    tableau: Tableau
    in_matlab: str = ""
    """The names that MATLAB has for it, or for its nearest kin."""


class Settings(NamedTuple):
    """What a variable step goes by. An `atol` of 0 leaves that to each state's own size."""

    rtol: float
    atol: float
    max_step: float
    scale: float
    """About how long the run is."""


class RunMemory(Protocol):
    """One run's arrays and scalars by name, and the program's exported functions."""

    def __getitem__(self, name: str) -> Any: ...
    def get(self, name: str) -> float: ...
    def set(self, **scalars: float) -> None: ...
    def call(self, function: str, *, host: object) -> object: ...


Note = tuple[object, int | None, str]
"""A key that tells it from other notes, the block that it is about if any, and the message."""


class Stepper:
    """A solver's code for one system. This one serves a system with no continuous part.

    The loop calls `engage` once the outputs of an instant are known, and `take` to go towards
    `next_instant`. On a fault both leave the stage at fault in memory.
    """

    variable: ClassVar[bool] = False
    """Whether it chooses its own steps. It is then a `VariableStep`, and has dense output."""

    def __init__(self, solver: Solver | None, routines: Routines, buffer: DelayBuffer | None):
        self.routines, self.memory, self.buffer = routines, routines.memory, buffer
        self.engage, self.take = map(routines.program.function, ("engage", "step"))
        self.evaluated = routines.system.unsampled
        """The nodes that a stage evaluates, for the diagnostics."""

    @property
    def successor(self) -> type[Stepper] | None:
        """The kind whose code, which is compiled only then, takes over a run that needs more."""
        return None

    def write_requests(self, code: Function) -> None:
        """At an instant: return with a status if the caller's help is needed."""

    def set_up(self, run: RunMemory, settings: Settings) -> None:
        """Ready a new run."""

    def notes(self, run: RunMemory) -> Iterator[Note]:
        """What a run has met so far that its user should know."""
        return iter(())

    def host_step(self, run: RunMemory, host: object) -> Any:
        """For a solver that needs Python in its steps: an object with `step` and `forget`."""
