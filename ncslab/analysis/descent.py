"""Descent on a gain G and a norm ‖R z‖ at the deliveries, so that the maps over all gaps contract.

Each model has its own norm. A loop with several links has one for each kind of delivery.

For state feedback with no delay, bounding ‖R (M + N G) R⁻¹‖ is a convex condition on P⁻¹ and G·P⁻¹,
with P = RᵀR, so the descent meets no false minima. The same holds for R alone in any loop. With
delay or few outputs, a designed gain is only locally the best.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ncslab.analysis.gaps import GapMaps, Terms
from ncslab.numerics import bfgs, norms, work
from ncslab.numerics.arrays import Array, Indices
from ncslab.numerics.equations import lyapunov_factor, spectral_radius
from ncslab.numerics.paths import heaviest_cycle
from ncslab.numerics.soft_rate import SoftRate
from ncslab.runtime.budget import Budget

_ROUNDS = 60  # changes of coordinates; more help only a badly conditioned norm, and take time
_GAPS_AHEAD = 100  # in a first norm: more suit a slow loop, and take time
_DEADBEAT = -8  # log gain over the longest gap, below which nothing is gained
# Of the first smoothing, and of the last. A sharper one is nearer the true rate, but slower.
_SHARPNESS_RANGE, _SHARPEST = (4, 128), 1e7
_RESOLVED = 15  # a rate this many times the smoothing's error needs no sharper one
# The largest moves within one set of coordinates. Larger ones save rounds, and lose digits.
_TRUSTED_NORM, _TRUSTED_GAIN = 4, 1e3


class Tuning(NamedTuple):
    """A gain, and the factors of its norms, by model and by the graph's `shapes`."""

    gain: Array
    R: Array


class Slopes(NamedTuple):
    """A value, and its derivatives by the rate and by the gain."""

    value: float
    by_rate: float
    by_gain: Array


Cost = Callable[[float, Array], Slopes]  # of the rate and the gain


def first_norm(maps: GapMaps, gain: Array) -> Tuning:
    """Start from a Lyapunov function of a fairly long gap, in balanced units."""
    X = maps.exact_input.at(gain)[:, 0]
    scale = np.exp(norms.balance(norms.log_abs(np.abs(X).mean(axis=1))))[:, None]
    balanced = X * (scale.mT / scale)[:, None]
    if maps.shapes > 1:
        R = np.array([_averaged_norms(maps, own) for own in balanced])
    else:
        middle = balanced[:, X.shape[1] * 3 // 4]
        R = lyapunov_factor(middle, spectral_radius(middle))[:, None]
    return Tuning(gain, R * scale[:, None])


def _averaged_norms(maps: GapMaps, X: Array) -> Array:
    """Sum the forms that measure the state 0, 1, 2, … random gaps later, each scaled to size 1."""
    later = np.array([np.eye(maps.live)] * maps.shapes)
    total = later / maps.live
    for _ in range(_GAPS_AHEAD):
        earlier = np.zeros_like(later)
        np.add.at(earlier, maps.before, X.mT @ later[maps.after] @ X)
        later = earlier / (np.trace(earlier, axis1=1, axis2=2)[:, None, None] + norms.TINY)
        total = total + np.nan_to_num(later)
        work.products(X, count=2)
        work.array_operations(8)
    return np.linalg.cholesky(total, upper=True)


def rate_of(maps: GapMaps, tuning: Tuning, error: float) -> float:
    """Return the norms' bound on log growth per step, with the input gain off by ± `error`."""
    R, inverse = maps.in_norms(tuning.R)
    local = R @ maps.ends(error).at(tuning.gain) @ inverse
    logs = np.log(norms.norm(np.nan_to_num(local)) + 1e-100).max(axis=(0, 1))
    if not (np.isfinite(logs).all() and np.isfinite(local).all()):
        return math.inf
    source, target, steps = maps.graph.edges
    if source[-1] == 0:
        return float((logs / maps.gaps).max())
    return heaviest_cycle(source, target, logs[maps.which], steps)[0]


def fastest(
    maps: GapMaps,
    tuning: Tuning,
    error: float,
    free_gain: bool,
    budget: Budget,
    enough: float = -math.inf,
) -> tuple[Tuning, float]:
    """Lower the rate through ever sharper smoothings, until it is `enough` or settles."""
    rate, longest = rate_of(maps, tuning, error), maps.gaps[-1]
    best, least = tuning, rate
    # Smoothing that is coarser than the present rate would undo what the norm has.
    coarsest = math.log(2 * maps.live) / (abs(rate) * longest + 1e-9)
    sharpness = float(np.clip(2 * coarsest, *_SHARPNESS_RANGE))
    for _ in range(_ROUNDS):
        if least < enough or least * longest < _DEADBEAT:
            break
        before = rate
        tuning, mean_gap = descend(maps, tuning, error, free_gain, sharpness, budget)
        rate = rate_of(maps, tuning, error)
        if rate < least:
            best, least = tuning, rate
        if not (before - rate) * mean_gap * sharpness > 1:
            if abs(rate) * mean_gap * sharpness > _RESOLVED or sharpness > _SHARPEST:
                break
            sharpness *= 4
        if not least < enough and not budget.lasts():
            break
    return best, least


def descend(
    maps: GapMaps,
    tuning: Tuning,
    error: float,
    free_gain: bool,
    sharpness: float,
    budget: Budget,
    cost: Cost | None = None,
) -> tuple[Tuning, float]:
    """Run BFGS on the smoothed rate, or on a `cost`. Also return the worst cycle's mean gap."""
    problem = _Smoothed(maps, tuning, error, free_gain, sharpness, cost)
    if not problem.in_range:
        return tuning, 1.0
    count = problem.variables
    x = bfgs.minimise(problem, 1, count, np.array([2e-3]), min(30 + 6 * count, 300), budget)
    T, change = problem.moves(x)
    gain, R = problem.tuning(T, change)
    size = np.exp(np.log(R.diagonal(0, 2, 3)).mean(axis=2))[..., None, None]
    return Tuning(gain, np.triu(R) / size), problem.mean_gap


class _Smoothed:
    """The smoothed rate near one tuning, in coordinates in which its norm is Euclidean.

    The variables are a triangular T for each norm and a matrix Δ, for the norm T·R and the gain
    G + U·Δ·V. U and V make a unit of each entry of Δ move the maps about as much as any other.
    """

    def __init__(
        self,
        maps: GapMaps,
        start: Tuning,
        error: float,
        free_gain: bool,
        sharpness: float,
        cost: Cost | None,
    ) -> None:
        self.maps, self.start, self.sharpness, self.cost = maps, start, sharpness, cost
        self.n, self.mean_gap = maps.live, 1.0
        self.triangles = len(start.R) * maps.shapes * self.n * (self.n + 1) // 2
        self.free_gain = free_gain
        self.variables = self.triangles + (start.gain.size if free_gain else 0)
        self.soft_rate = SoftRate(*maps.graph.edges, sharpness)
        ends, (R, inverse) = maps.ends(error), maps.in_norms(start.R)
        base = R @ ends.at(start.gain) @ inverse
        self.in_range = bool((np.abs(base) < 1e100).all())
        self.U: Array
        self.V: Array
        self.U, self.V = (np.eye(length) for length in start.gain.shape)
        if self.in_range and free_gain:
            self.U = _whitening(R[0, :, :, None] @ maps.exact_input.N[0]) * max(
                1.0, np.abs(base).max()
            )
            if np.array_equal(maps.read, np.eye(self.n)):
                self.V = start.R[0, 0]
            else:
                # With several links, what the gain reads depends on which of them deliver.
                read = maps.exact_input.c[0, :, :, 0] if maps.shapes > 1 else maps.read
                self.V = _whitening((read @ inverse[0]).mT).T
        N, c = R[:, :, :, None] @ ends.N @ self.U, self.V @ ends.c @ inverse[:, :, :, None]
        self.local = Terms(base, N, c)

    def moves(self, x: Array) -> tuple[Array, Array]:
        """Return T and Δ."""
        shape = self.start.gain.shape
        change = x[0, self.triangles :].reshape(shape) if self.free_gain else np.zeros(shape)
        triangles = x[0, : self.triangles].reshape(len(self.start.R) * self.maps.shapes, -1)
        return norms.factor_from(triangles, self.n).reshape(self.start.R.shape), change

    def tuning(self, T: Array, change: Array) -> Tuning:
        return Tuning(self.start.gain + self.U @ change @ self.V, T @ self.start.R)

    def __call__(self, x: Array, _: Indices) -> tuple[Array, Array]:
        size = np.abs(x[0])
        if not (size[: self.triangles].max() < _TRUSTED_NORM and size.max() < _TRUSTED_GAIN):
            return np.array([np.inf]), np.zeros_like(x)
        T, change = self.moves(x)
        inverse = np.linalg.inv(T)
        left, right = self.maps.by_map(T, inverse)
        Y = left @ (self.local.at(change) if self.free_gain else self.local.M) @ right
        rate, by_Y = self._rate(Y)
        by_norm = self._by_norm((by_Y @ Y.mT).sum(axis=1), (Y.mT @ by_Y).sum(axis=1))
        by_change = self._by_change(by_Y, left, right) if self.free_gain else change
        if self.cost is None:
            slope = self.sharpness * self.maps.gaps[-1]
            value, by_norm, by_change = slope * rate, slope * by_norm, slope * by_change
        else:
            own = self.cost(rate, self.tuning(T, change).gain)
            value, by_norm = own.value, own.by_rate * by_norm
            by_change = own.by_rate * by_change + self.U.T @ own.by_gain @ self.V.T
        stacks = (X.reshape(-1, self.n, self.n) for X in (by_norm, T, inverse))
        gradient = np.r_[norms.factor_gradient(*stacks).ravel(), by_change.ravel()]
        work.products(Y, count=4)
        return np.array([value]), gradient[None, : self.variables]

    def _rate(self, Y: Array) -> tuple[float, Array]:
        """Smooth three maxima: over singular values, the models and margin's ends, and cycles."""
        sharpness, which = self.sharpness, self.maps.which
        logs, by_Y = norms.soft_log_norm_gradient(Y.reshape(-1, self.n, self.n), sharpness / 2)
        logs = logs.reshape(-1, Y.shape[2])
        worst = np.logaddexp.reduce(sharpness * logs) / sharpness
        rate, flow = self.soft_rate(worst[which])
        self.mean_gap = 1 / flow.sum()
        share = np.bincount(which, flow) * np.exp(sharpness * (logs - worst))
        return rate, by_Y.reshape(Y.shape) * share.reshape(*Y.shape[:3], 1, 1)

    def _by_norm(self, after: Array, before: Array) -> Array:
        """Sum, for each norm, the derivatives by it where it comes after a map, and before one."""
        if self.maps.shapes == 1:
            return (after - before).sum(axis=1, keepdims=True)
        by_norm = np.zeros_like(self.start.R)
        np.add.at(by_norm.swapaxes(0, 1), self.maps.after, after.swapaxes(0, 1))
        np.add.at(by_norm.swapaxes(0, 1), self.maps.before, -before.swapaxes(0, 1))
        return by_norm

    def _by_change(self, by_Y: Array, T: Array, inverse: Array) -> Array:
        _, N, c = self.local
        by_product = (T[:, :, :, None] @ N).mT @ by_Y[:, :, :, None]
        if c.shape[1:3] == (1, 1):
            by_product = by_product.sum(axis=(1, 2), keepdims=True)
        return (by_product @ (c @ inverse[:, :, :, None]).mT).sum(axis=(0, 1, 2, 3))


def _whitening(N: Array) -> Array:
    """Return new variables, a unit of each of which has a unit effect, if it has any."""
    stacked = N.reshape(-1, N.shape[-1])
    lengths = np.linalg.norm(stacked, axis=0)
    scale = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 1e-100)
    squares, V = np.linalg.eigh((stacked * scale).T @ (stacked * scale))
    return scale[:, None] * V / np.sqrt(np.maximum(squares, 1e-8)) * (squares > 1e-13)
