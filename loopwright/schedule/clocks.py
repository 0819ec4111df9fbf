"""Three ways to tell which clocks have a sample hit now, and when the next is."""

from collections.abc import Iterable, Mapping
from fractions import Fraction

from loopwright.ir.memory import SAME_INSTANT, Memory
from loopwright.ir.program import Function, Operand, Program, Term, least, select, shifted, term
from loopwright.ir.system import Clock


class Clocks:
    """Their periods are in memory, where the simulator puts them."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory

    def start(self, code: Function) -> None:
        """Set them to their first hits, unless the caller does."""

    def find_due(self, code: Function) -> None:
        """Ready `is_due` at an instant."""
        horizon = code.let(self._memory.now * (1 + SAME_INSTANT))
        for k in self._each(code):
            code.store(self._memory.due[k], self._memory.next_hit[k] <= horizon)

    def is_due(self, clock: int) -> Term:
        """Whether a clock has a hit at this instant."""
        return self._memory.due[clock]

    def move_on(self, code: Function) -> None:
        """Move those that are due on to their next hits."""
        for k in self._each(code):
            with code.when(self._memory.due[k]):
                self.pass_hit(code, k)

    def pass_hit(self, code: Function, clock: Operand) -> None:
        """Move one on to its next hit."""
        hits = code.let(self._memory.hits[clock] + 1.0)
        code.store(self._memory.hits[clock], hits)
        code.store(self._memory.next_hit[clock], self._time_of(hits, clock))

    def find_soonest(self, code: Function, first: int) -> None:
        """Set `next_instant` to the next hit of the clocks from the `first` on, or to the stop."""
        memory, soonest = self._memory, self._memory.next_instant
        code.store(soonest, memory.stop)
        for k in self._each(code, first):
            code.store(soonest, least(soonest, memory.next_hit[k]))

    def _each(self, code: Function, first: int = 0) -> Iterable[Operand]:
        return (shifted(k, first) for k in code.each(self._memory.due.size - first))

    def _time_of(self, hit: Term, k: Operand) -> Term:
        return (hit * self._memory.period[k] + self._memory.offset[k]) / self._memory.scale[k]


class LiteralClocks(Clocks):
    """Their periods are in the code."""

    def __init__(self, memory: Memory, clocks: Mapping[int, Clock]) -> None:
        self._memory, self._clocks = memory, clocks

    def start(self, code: Function) -> None:
        for k, clock in self._clocks.items():
            code.store(self._memory.next_hit[k], float(clock.offset))

    def _each(self, code: Function, first: int = 0) -> Iterable[Operand]:
        return self._clocks

    def _time_of(self, hit: Term, k: Operand) -> Term:
        assert isinstance(k, int)
        return time_of(hit, self._clocks[k])


class Countdowns(Clocks):
    """Where all instants are one `period` apart, a clock counts down those until its next hit."""

    def __init__(self, program: Program, clocks: Mapping[int, Clock], period: Fraction) -> None:
        slower = {k: clock for k, clock in clocks.items() if clock != Clock(period)}
        self._counts = {k: [int(time / period) for time in clock] for k, clock in slower.items()}
        self.waits = {k: program.array("countdown", 1) for k in slower}

    def start(self, code: Function) -> None:
        for k, (_, first) in self._counts.items():
            code.store(self.waits[k][0], first)

    def find_due(self, code: Function) -> None:
        pass

    def is_due(self, clock: int) -> Term:
        return ~self.waits[clock][0] if clock in self.waits else term(1.0)

    def move_on(self, code: Function) -> None:
        for k, (every, _) in self._counts.items():
            code.store(self.waits[k][0], select(self.is_due(k), every - 1, self.waits[k][0] - 1.0))


def time_of(hit: Term, clock: Clock) -> Term:
    """The time of the sample hit with this number."""
    period, offset, scale = clock.scaled()
    return (hit * period + offset if offset else hit * period) / scale
