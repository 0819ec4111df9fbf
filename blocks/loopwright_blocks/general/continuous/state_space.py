"""Linear systems as matrices."""

import numpy as np

from loopwright import Block, Icon, ModelError, Number, Signal

_LARGEST_MATRIX = 10_000_000


class Matrices(Block):
    A: Number = Number("The state matrix, n by n.", shape="matrix", example=[[0, 1], [-1, -1]])
    B: Number = Number(
        "The input matrix. A flat list is one column.", shape="matrix", example=[0, 1]
    )
    C: Number = Number("The output matrix. A flat list is one row.", shape="matrix", example=[1, 0])
    D: Number = Number("The feedthrough matrix.", shape="matrix", default=0)
    initial: Number = Number("The state at the start.", default=0)

    def derive(self) -> dict[str, Signal]:
        a = np.atleast_2d(self.A)
        n = len(a)
        b = self.B if self.B.ndim == 2 else self.B.reshape((1, -1) if n == 1 else (-1, 1))
        c = self.C if self.C.ndim == 2 else self.C.reshape((-1, 1) if n == 1 else (1, -1))
        shape, d = (len(c), b.shape[1]), self.D
        if shape[0] * shape[1] > _LARGEST_MATRIX:
            message = (
                f"would be {shape[0]:,} by {shape[1]:,}; the limit is {_LARGEST_MATRIX:,} numbers"
            )
            raise ModelError(message, key="D")
        if not d.ndim and not d:
            d = np.zeros(shape)
        elif d.ndim < 2 and 1 in shape and d.size == max(shape):
            d = d.reshape(shape)
        wanted = {
            "A": (a, (n, n)),
            "B": (b, (n, shape[1])),
            "C": (c, (shape[0], n)),
            "D": (d, shape),
        }
        for key, (matrix, (rows, columns)) in wanted.items():
            if matrix.shape != (rows, columns):
                given = " by ".join(map(str, np.atleast_2d(matrix).shape))
                raise ModelError(f"must be {rows} by {columns}, not {given}", key=key)
        if self.initial.size not in (1, n):
            raise ModelError(f"has {self.initial.size} numbers for {n} states", key="initial")
        return {key: matrix for key, (matrix, _) in wanted.items()}

    def initial_state(self) -> Signal:
        return self.initial + np.zeros(len(self.derived["A"]))

    def _fitted(self, u: Signal) -> Signal:
        count = self.derived["B"].shape[1]
        if len(u) not in (1, count):
            raise ModelError(f"is for {count} inputs, but the wire's width is {len(u)}", key="B")
        return np.broadcast_to(u, count)

    def _moved(self, state: Signal, u: Signal) -> Signal:
        moved: Signal = self.derived["A"] @ state + self.derived["B"] @ self._fitted(u)
        return moved

    def output(self, state: Signal, u: Signal) -> Signal:
        y: Signal = self.derived["C"] @ state
        u, direct = self._fitted(u), self.derived["D"]
        # Only the entries that are there make an output depend on an input.
        for i, j in np.ndindex(direct.shape) if np.any(direct) else ():
            if direct[i, j]:
                y[i] += direct[i, j] * u[j]
        return y


class StateSpace(Matrices):
    """dx/dt = A·x + B·u, y = C·x + D·u"""

    category = "Continuous"
    discrete_counterpart = "DiscreteStateSpace"

    def derivative(self, state: Signal, u: Signal) -> Signal:
        return self._moved(state, u)

    def icon(self) -> Icon:
        return Icon("ẋ = Ax + Bu\ny = Cx + Du")
