"""The upper bound, first part: tune the ellipsoids of a plain cover."""

import time

import numpy as np

from ncslab.analysis import norms
from ncslab.analysis.growth.covers import Cover, FloatGraph
from ncslab.model.plant import Array

_DENSE_NODES = 150


class _SoftRate:
    """A smooth bound on the largest weight per step of any cycle, and its gradient.

    It is the value of a walker who picks edges by a soft maximum and discounts the far future very
    slightly. Solving for that value removes the scale of each node's norm from the search, which
    would otherwise need as many iterations as the period has steps.
    """

    def __init__(self, graph: FloatGraph, sharpness: float) -> None:
        self.graph, self.sharpness = graph, sharpness
        self.horizon = 1e4 * (graph.nodes + graph.steps.max())
        self.discount = np.exp(-graph.steps / self.horizon)
        self.value = np.zeros(graph.nodes)

    def __call__(self, weights: Array) -> tuple[float, Array]:
        graph, starts = self.graph, self.graph.first[:-1]
        for _ in range(25):  # Newton's method, which here is policy iteration
            worth = weights + self.discount * self.value[graph.target]
            top = np.maximum.reduceat(worth, starts)
            odds = np.exp(self.sharpness * (worth - top[graph.source]))
            total = np.add.reduceat(odds, starts)
            chance = odds / total[graph.source]
            residual = top + np.log(total) / self.sharpness - self.value
            correction, visits = self._solve(chance * self.discount, residual)
            self.value += correction
            if np.ptp(correction) * self.sharpness < 1e-2:
                break
        scale = graph.nodes * self.horizon
        return float(self.value.sum() / scale), visits[graph.source] * chance / scale

    def _solve(self, carried: Array, residual: Array) -> tuple[Array, Array]:
        """Solve (I − Π) x = residual and (I − Π)ᵀ y = 1."""
        graph, count = self.graph, self.graph.nodes
        if count <= _DENSE_NODES:
            flat = np.bincount(graph.source * count + graph.target, carried, count * count)
            M = np.eye(count) - flat.reshape(count, count)
            return np.linalg.solve(M, residual), np.linalg.solve(M.T, np.ones(count))
        from scipy.sparse import csc_array, eye_array
        from scipy.sparse.linalg import splu

        moves = csc_array((carried, (graph.source, graph.target)), shape=(count, count))
        lu = splu(eye_array(count, format="csc") - moves, permc_spec="NATURAL")
        return lu.solve(residual), lu.solve(np.ones(count), trans="T")


def tuned(cover: Cover, sharpness: float, iterations: int, deadline: float) -> Cover:
    """Return the plain cover whose factors minimise the bound, smoothed by `sharpness`."""
    from scipy.optimize import OptimizeResult, minimize

    graph, n, count = cover.graph, cover.graph.n, len(cover.factors)
    (after, _, before), which = cover.distinct
    images, excess, soft_rate = cover.images[0], cover.excess, _SoftRate(graph, sharpness)
    diagonal = np.equal(*np.triu_indices(n))

    def traceless(x: Array) -> Array:  # the size of a factor has no effect, so it is held still
        return x - diagonal * x[:, diagonal].mean(axis=1, keepdims=True)

    # A factor's curvature is in proportion to how often the walker meets it.
    traffic = np.bincount(cover.shape[graph.source], soft_rate(excess)[1], count)
    stride = 1 / np.sqrt(sharpness * (traffic + 0.02 * traffic.mean()))[:, None]

    def factors(z: Array) -> Array:
        return norms.factor_from(traceless(z.reshape(count, -1) * stride), n)

    def objective(z: Array) -> tuple[float, Array]:
        T = factors(z)
        L = norms.inverse(T)
        logs, left, right = norms.soft_log_norm(T[after] @ images @ L[before], sharpness / 2)
        value, flow = soft_rate(excess + logs[which])
        share = np.bincount(which, flow, len(images))[:, None, None]
        moment = np.zeros((count, n, n))
        np.add.at(moment, after, share * left)
        np.add.at(moment, before, -share * right)
        return value, (traceless(norms.factor_gradient(moment, T, L)) * stride).ravel()

    def stop_in_time(intermediate_result: OptimizeResult) -> None:
        if time.monotonic() > deadline:
            raise StopIteration

    reach = np.broadcast_to(np.where(diagonal, 4.0, 8.0 / n) / stride, (count, len(diagonal)))
    found = minimize(
        objective,
        np.zeros(reach.size),
        jac=True,
        method="L-BFGS-B",
        bounds=np.stack([-reach.ravel(), reach.ravel()], axis=1),
        callback=stop_in_time,
        options={"maxiter": iterations, "maxls": 12, "gtol": 0, "ftol": 1e-5 / sharpness**1.5},
    )
    R = np.triu(factors(found.x) @ cover.factors)
    usable = np.isfinite(R).all() and 1e-100 < np.abs(R.diagonal(0, 1, 2)).min()
    return Cover.plain(graph, R) if usable and np.abs(R).max() < 1e100 else cover
