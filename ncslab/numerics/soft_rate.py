"""A smooth bound on the heaviest cycle, for searches that follow gradients."""

from collections.abc import Callable

import numpy as np

from ncslab.numerics import work
from ncslab.numerics.arrays import Array, Indices

_DENSE_NODES = 150  # past these, a sparse solver is the faster one


class SoftRate:
    """A smooth bound on the largest weight per step of any cycle, and its gradient.

    It is the value of a walker who picks edges by a soft maximum and discounts the far future very
    slightly. Solving for that value removes the scale of each node's norm from the search, which
    would otherwise need as many iterations as the period has steps. Edges are in order of source.
    """

    def __init__(self, source: Indices, target: Indices, steps: Indices, sharpness: float) -> None:
        self.source, self.target, self.sharpness = source, target, sharpness
        self.nodes = int(source[-1]) + 1
        self.starts = np.searchsorted(source, np.arange(self.nodes))
        self.horizon = 1e4 * (self.nodes + steps.max())
        self.discount = np.exp(-steps / self.horizon)
        self.value = np.zeros(self.nodes)

    def __call__(self, weights: Array) -> tuple[float, Array]:
        source, target = self.source, self.target
        for _ in range(25):  # Newton's method, which here is policy iteration
            worth = weights + self.discount * self.value[target]
            top = np.maximum.reduceat(worth, self.starts)
            odds = np.exp(self.sharpness * (worth - top[source]))
            total = np.add.reduceat(odds, self.starts)
            chance = odds / total[source]
            residual = top + np.log(total) / self.sharpness - self.value
            solve = self._solver(chance * self.discount)
            correction = solve(residual, False)
            self.value += correction
            work.array_operations(20, len(source) / 2)
            moved = self.discount * correction[target]
            if (moved.max() - moved.min()) * self.sharpness < 1e-2:
                break
        visits = solve(np.ones(self.nodes), True)
        scale = self.nodes * self.horizon
        return float(self.value.sum() / scale), visits[source] * chance / scale

    def _solver(self, carried: Array) -> Callable[[Array, bool], Array]:
        """Return what solves (I − Π) x = b, or on request its transpose."""
        count = self.nodes
        if count == 1:
            return lambda b, _: b / (1 - carried.sum())
        if count <= _DENSE_NODES:
            flat = np.bincount(self.source * count + self.target, -carried, count * count)
            flat[:: count + 1] += 1
            M = flat.reshape(count, count)
            work.array_operations(5, M.size)
            return lambda b, transposed: np.linalg.solve(M.T if transposed else M, b)
        from scipy.sparse import csc_array, eye_array
        from scipy.sparse.linalg import splu

        moves = csc_array((carried, (self.source, self.target)), shape=(count, count))
        lu = splu(eye_array(count, format="csc") - moves, permc_spec="NATURAL")
        work.array_operations(120, len(carried) / 2)
        work.sparse_factorisation(count, lu.nnz)
        return lambda b, transposed: lu.solve(b, trans="T" if transposed else "N")
