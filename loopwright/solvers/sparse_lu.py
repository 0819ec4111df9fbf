"""The two linear systems of an implicit step, (shift·I − J)·x = b with a real and a complex shift.

The pivots are on the diagonal, in the order of Markowitz, "The elimination form of the inverse and
its application to linear programming", Management Science 3, 1957. So all fill-in is known when
compiling, a band stays a band, and the states' units have no say. A poor pivot only slows Newton's
method, whose answer is a shorter step, and that makes the diagonal dominant.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator
from itertools import accumulate

from loopwright.ir import ops
from loopwright.ir.program import Array, Function, Operand, Program, Term, apply, select, term
from loopwright.solvers.jacobian import Jacobian

_LARGEST_UNROLLED = 300
"""Up to this many multiplications, the code is written out. Beyond, it loops over index tables."""


def markowitz(size: int, entries: Iterable[tuple[int, int]]) -> dict[int, list[int]]:
    """Each row's columns in both factors. Rows and columns are in the order of elimination."""
    rows: list[set[int]] = [set() for _ in range(size)]
    columns: list[set[int]] = [set() for _ in range(size)]
    for i, j in entries:
        if i != j:
            rows[i].add(j)
            columns[j].add(i)
    lower: list[list[int]] = [[] for _ in range(size)]
    rank: dict[int, int] = {}
    pending = sorted((len(rows[k]) * len(columns[k]), k) for k in range(size))
    while pending:
        fill, k = heapq.heappop(pending)
        if k in rank or fill != len(rows[k]) * len(columns[k]):
            continue
        rank[k] = len(rank)
        for i in columns[k]:
            lower[i].append(k)
            rows[i] |= rows[k]
            rows[i] -= {i, k}
        for j in rows[k]:
            columns[j] |= columns[k]
            columns[j] -= {j, k}
        for each in rows[k] | columns[k]:
            heapq.heappush(pending, (len(rows[each]) * len(columns[each]), each))
    return {k: [*lower[k], k, *sorted(rows[k], key=rank.__getitem__)] for k in rank}


class SparseLU:
    """Set the `shifts` and call `factor`. The solves then turn `vectors` into their answers.

    Each of the two holds three parts: that of the real system, and the complex one's real and
    imaginary parts. `values` are J's entries, with a 0 behind them.
    """

    def __init__(self, program: Program, jacobian: Jacobian, values: Array) -> None:
        size, entries = len(jacobian.labels), jacobian.entries
        self._size, self._program, rows = size, program, markowitz(size, entries)
        starts = dict(zip(rows, accumulate(map(len, rows.values()), initial=0), strict=False))
        numbers = {entry: k for k, entry in enumerate(entries)}
        places = [(i, j) for i, row in rows.items() for j in row]
        self._tables = {
            "order": list(rows),
            "first": [starts[i] for i in range(size)],
            "pivot": [starts[i] + rows[i].index(i) for i in range(size)],
            "end": [starts[i] + len(rows[i]) for i in range(size)],
            "column": [j for _, j in places],
            "source": [numbers.get(place, len(entries)) for place in places],
        }
        pivot = self._tables["pivot"]
        lower = [p for p, (i, _) in enumerate(places) if p < pivot[i]]
        upper = [p for p, (i, _) in enumerate(places) if p > pivot[i]][::-1]
        for name, chosen in (("lower", lower), ("upper", upper)):
            self._tables[name] = chosen
            self._tables[f"{name}_row"] = [places[p][0] for p in chosen]
            self._tables[f"{name}_column"] = [places[p][1] for p in chosen]
        uppers = [end - at for end, at in zip(self._tables["end"], pivot, strict=True)]
        work = sum(uppers[j] for i, row in rows.items() for j in row[: row.index(i)])
        self._unrolled = work + len(places) <= _LARGEST_UNROLLED
        self._arrays: dict[str, Array] = {}
        self._factors = program.arrays_of(len(places), "lu lu_real lu_imaginary")
        self.vectors = program.arrays_of(size, "side0 side1 side2")
        self.shifts = program.scalars("shift shift_real shift_imaginary")
        self.outgrown = program.scalar("outgrown")
        """Whether the pivots show that J has a real eigenvalue above the real shift."""
        self.factor, self.solve, self.solve_real = (
            program.function(name, shared=True) for name in ("factor", "solve", "solve_real")
        )
        self._write_factor(self.factor, values, len(places))
        self._write_signs(self.factor, jacobian.groups)
        self._write_solve(self.solve, self.vectors)
        self._write_solve(self.solve_real, self.vectors[:1])
        self.factor.cost, self.solve.cost = 4 * (work + len(places)), 4 * len(places)

    def _at(self, table: str, index: Operand) -> Operand:
        if not isinstance(index, Term):
            return self._tables[table][int(index)]
        if table not in self._arrays:
            self._arrays[table] = self._program.table(f"lu_{table}", self._tables[table])
        return self._arrays[table][index]

    def _span(
        self, code: Function, start: Operand, stop: Operand, skip: int = 0
    ) -> Iterator[Operand]:
        if self._unrolled and not isinstance(start, Term) and not isinstance(stop, Term):
            yield from range(int(start) + skip, int(stop))
        else:
            first = code.let(start) + skip if isinstance(start, Term) else term(start + skip)
            yield from (first + k for k in code.loop(term(stop) - first))

    def _write_factor(self, code: Function, values: Array, count: int) -> None:
        """Row by row. It leaves the pivots' reciprocals, and the upper rows times those."""
        at, factors = self._at, self._factors
        for p in self._span(code, 0, count):
            value = code.let(-values[at("source", p)])
            _store(code, factors, p, [value, value, term(0.0)])
        place_of = self._program.array("lu_place", self._size * (not self._unrolled))
        for n in self._span(code, 0, self._size):
            i = at("order", n)
            pivot, row = at("pivot", i), {}
            _store(code, factors, pivot, [a[pivot] + s for a, s in zip(factors, self.shifts)])  # noqa: B905
            for p in self._span(code, at("first", i), at("end", i)):
                if self._unrolled:
                    row[at("column", p)] = p
                else:
                    code.store(place_of[at("column", p)], p)
            for p in self._span(code, at("first", i), pivot):
                k = at("column", p)
                ratio = _product(
                    code, _load(code, factors, p), _load(code, factors, at("pivot", k))
                )
                _store(code, factors, p, ratio)
                for q in self._span(code, at("pivot", k), at("end", k), skip=1):
                    target = (row if self._unrolled else place_of)[at("column", q)]
                    _subtract(code, factors, target, ratio, _load(code, factors, q))
            a, x, y = _load(code, factors, pivot)
            square = code.let(term(1.0) / (x * x + y * y))
            _store(code, factors, pivot, [term(1.0) / a, x * square, -y * square])
        for n in self._span(code, 0, len(self._tables["upper"])):
            p, pivot = at("upper", n), at("pivot", at("upper_row", n))
            _store(
                code,
                factors,
                p,
                _product(code, _load(code, factors, p), _load(code, factors, pivot)),
            )

    def _write_signs(self, code: Function, groups: list[list[int]]) -> None:
        """Each of the Jacobian's groups has a determinant: the product of its pivots."""
        self._tables["member"] = [self._tables["pivot"][i] for group in groups for i in group]
        self._tables["group"] = list(accumulate(map(len, groups), initial=0))
        odd = self._program.scalar("odd_pivots")
        code.store(self.outgrown, 0.0)
        for g in self._span(code, 0, len(groups)):
            code.store(odd, 0.0)
            for m in self._span(code, self._at("group", g), self._at("group", g + 1)):
                code.store(odd, apply(ops.NE, odd, self._factors[0][self._at("member", m)] < 0.0))
            code.store(self.outgrown, select(odd, 1.0, self.outgrown))

    def _write_solve(self, code: Function, vectors: list[Array]) -> None:
        """Each triangle is one flat list of entries, since short inner loops are dear."""
        at, factors = self._at, self._factors[: len(vectors)]
        for triangle in ("lower", "upper"):
            for n in self._span(code, 0, len(self._tables[triangle])):
                p = at(triangle, n)
                known = _load(code, vectors, at(f"{triangle}_column", n))
                _subtract(code, vectors, at(f"{triangle}_row", n), _load(code, factors, p), known)
            for i in self._span(code, 0, self._size) if triangle == "lower" else ():
                pair = _load(code, vectors, i), _load(code, factors, at("pivot", i))
                _store(code, vectors, i, _product(code, *pair))


def _load(code: Function, arrays: list[Array], index: Operand) -> list[Term]:
    if not isinstance(index, Term):
        return [array[index] for array in arrays]
    index = code.let(index)
    return [code.let(array[index]) for array in arrays]


def _store(code: Function, arrays: list[Array], index: Operand, values: list[Term]) -> None:
    index = code.let(index) if isinstance(index, Term) else index
    for array, value in zip(arrays, values, strict=True):
        code.store(array[index], value)


def _times(a: list[Term], b: list[Term]) -> list[Term]:
    complex_part = [a[1] * b[1] - a[2] * b[2], a[1] * b[2] + a[2] * b[1]] if a[1:] else []
    return [a[0] * b[0], *complex_part]


def _product(code: Function, a: list[Term], b: list[Term]) -> list[Term]:
    return [code.let(part) for part in _times(a, b)]


def _subtract(
    code: Function, arrays: list[Array], index: Operand, a: list[Term], b: list[Term]
) -> None:
    index = code.let(index) if isinstance(index, Term) else index
    _store(code, arrays, index, [x[index] - y for x, y in zip(arrays, _times(a, b), strict=True)])
