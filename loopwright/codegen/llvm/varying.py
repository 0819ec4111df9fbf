"""Which elements of memory are varying, and which uniform, across the lanes of a SIMD run."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from loopwright.ir import ops
from loopwright.ir.passes import place_of, places_used
from loopwright.ir.program import Array, Let, Program, Store, Term


class VaryingCells:
    """Follows the values of the `varied` parameters through every store.

    The elements that a computed index can reach vary together or not at all. That is the whole of
    an array, but of the parameters only the `tables`. A `pinned` array is taken never to vary.
    """

    def __init__(
        self,
        program: Program,
        parameters: Array,
        varied: Iterable[int],
        tables: NDArray[np.bool_],
        pinned: Collection[Array],
    ) -> None:
        self._parameters, self._tables = parameters, tables
        self._indexed = {parameters, *_indexed_arrays(program)}
        feeds: dict[Hashable, list[Hashable]] = defaultdict(list)
        for function in program.functions:
            for statement in function.statements():
                if isinstance(statement, Let):
                    target: Hashable = function, statement.name
                elif isinstance(statement, Store) and statement.element.parts[0] not in pinned:
                    target = self._group_of(statement.element)
                else:
                    continue
                for part in statement.value.walk():
                    if part.op is ops.ELEMENT:
                        feeds[self._group_of(part)].append(target)
                    elif part.op is ops.LOCAL:
                        feeds[function, part.parts[0]].append(target)
        self._varying: set[Hashable] = {self._group(parameters, slot) for slot in varied}
        pending = list(self._varying)
        while pending:
            fresh = set(feeds[pending.pop()]) - self._varying
            self._varying |= fresh
            pending += fresh

    def varies(self, element: Term) -> bool:
        """Whether an element is kept once for each run."""
        return self._group_of(element) in self._varying

    def cells(self, array: Array) -> NDArray[np.intp]:
        """The indices of an array's elements that vary."""
        found = np.zeros(array.size, bool)
        if (array, None) in self._varying:
            found[self._tables if array is self._parameters else ...] = True
        for group in self._varying:
            if isinstance(group, tuple) and group[0] is array and group[1] is not None:
                found[group[1]] = True
        return np.flatnonzero(found)

    def _group_of(self, element: Term) -> Hashable:
        return self._group(*place_of(element))

    def _group(self, array: Array, index: int | None) -> Hashable:
        alone = array is self._parameters and index is not None and not self._tables[index]
        return array, index if alone or array not in self._indexed else None


def _indexed_arrays(program: Program) -> Iterator[Array]:
    """Those that a computed index reaches into."""
    places = (place for function in program.functions for place in places_used(function))
    return (array for array, index in places if index is None)
