"""Small linear systems, by Gaussian elimination with partial pivoting.

Golub and Van Loan, "Matrix Computations", 4th edition, Johns Hopkins, 2013, section 3.4.
"""

from loopwright.ir.program import Function, Operand, Program, Term, term


class Elimination:
    """Fill `entry` and `vector`, set `size`, and call `solve`, which leaves the answer in `vector`.

    A singular matrix gives an answer that is not finite. The diagonal is left with the pivots.
    """

    def __init__(self, program: Program, name: str, largest: int) -> None:
        self._largest = largest
        self.matrix = program.array(f"{name}_matrix", largest * largest)
        self.vector, self.size = (
            program.array(f"{name}_vector", largest),
            program.scalar(f"{name}_size"),
        )
        self._pivot = program.scalar(f"{name}_pivot")
        self.solve = program.function(f"{name}_solve", shared=True)
        self._write(self.solve)
        self.solve.cost += largest**3

    def entry(self, row: Operand, column: Operand) -> Term:
        """An element of the matrix."""
        if isinstance(row, Term) or isinstance(column, Term):
            return self.matrix[term(row) * self._largest + column]
        return self.matrix[row * self._largest + column]

    def _write(self, code: Function) -> None:
        entry, vector, size, pivot = self.entry, self.vector, self.size, self._pivot

        def swap(a: Term, b: Term) -> None:
            kept = code.let(a)
            code.store(a, b)
            code.store(b, kept)

        for k in code.loop(size):
            code.store(pivot, k)
            for i in code.loop(size - k):
                with code.when(abs(entry(k + i, k)) > abs(entry(pivot, k))):
                    code.store(pivot, k + i)
            for j in code.loop(size):
                swap(entry(k, j), entry(pivot, j))
            swap(vector[k], vector[pivot])
            for i in code.loop(size - k - 1.0):
                factor = code.let(entry(k + i + 1.0, k) / entry(k, k))
                for j in code.loop(size):
                    code.store(entry(k + i + 1.0, j), entry(k + i + 1.0, j) - factor * entry(k, j))
                code.store(vector[k + i + 1.0], vector[k + i + 1.0] - factor * vector[k])
        for back in code.loop(size):
            k = code.let(size - back - 1.0)
            for j in code.loop(back):
                code.store(vector[k], vector[k] - entry(k, k + j + 1.0) * vector[k + j + 1.0])
            code.store(vector[k], vector[k] / entry(k, k))
