"""The least ellipsoids that hold each other's images round a graph.

An ellipsoid is the set L·ball, and its shape is Q = L·Lᵀ. The semidefinite program is

    minimise Σ tr(Wₛ·Qₛ)    subject to    Q[target] ⪰ Y·Q[source]·Yᵀ + C    for each inclusion.

It is solved by the usual primal-dual interior-point method, with the scaling of Nesterov and Todd
and Mehrotra's corrector. A general solver factors a block for each inclusion, and in fixed
coordinates, which thin ellipsoids defeat. Here each ellipsoid has its own coordinates and one block
of Newton's equations, which form a narrow band.
"""

from typing import NamedTuple

import numpy as np

from ncslab.numerics import norms, work
from ncslab.numerics.arrays import Array, Indices
from ncslab.runtime.budget import Budget

_GAP = 0.03  # of the objective, at which to stop; less takes more steps and gives thinner shapes
_MOST_STEPS, _USUAL_STEPS = 60, 20
_TO_THE_BOUNDARY = 0.93  # of the longest step; more is quicker, until it jams


class Inclusions(NamedTuple):
    """By inclusion: its `source` and `target`, Y among the `maps`, and the axes of C, `added`."""

    source: Indices
    target: Indices
    maps: Array
    added: Array


class Band:
    """An order of the ellipsoids in which those that share an inclusion lie close together."""

    def __init__(self, source: Indices, target: Indices, order: int) -> None:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        self.count = int(max(source.max(), target.max())) + 1
        links = coo_array((np.ones(len(source)), (source, target)), shape=(self.count,) * 2)
        self.order = reverse_cuthill_mckee(links.tocsr())
        self.place = np.argsort(self.order)
        self.width = int(np.abs(self.place[source] - self.place[target]).max()) + 1
        self.unknowns = order * (order + 1) // 2
        self.step_seconds = work.newton_seconds(order, len(source), self.count, self.width)

    @property
    def seconds(self) -> float:
        """The usual work of one solution."""
        return _USUAL_STEPS * self.step_seconds


def least_ellipsoids(
    inclusions: Inclusions, views: Array, guess: Array, band: Band, budget: Budget
) -> Array | None:
    """Return the axes L for W = `views`ᵀ·`views`. The `guess` has about their shape and size.

    Every inclusion of the answer holds strictly. There is None if no such point was reached.
    """
    method, found = _InteriorPoint(inclusions, views, guess, band), None
    try:
        for _ in range(_MOST_STEPS):
            budget.require()
            method.step()
            found = method.axes() if method.is_feasible() else found
            if (found is not None and method.gap() < _GAP) or method.diverges():
                break
    except np.linalg.LinAlgError:  # rounding has ended the progress
        pass
    return found


class _InteriorPoint:
    """The shapes Q, and the slack S and multiplier Λ of each inclusion.

    Those two are held as a matrix F and numbers λ, with FᵀSF = diag(λ) and Λ = F·diag(λ)·Fᵀ.
    Each ellipsoid has coordinates of its own, z = `basis`·ζ, which are changed at every step so
    that thin ellipsoids cost no digits.
    """

    def __init__(self, inclusions: Inclusions, views: Array, guess: Array, band: Band) -> None:
        self.source, self.target, self.band = inclusions.source, inclusions.target, band
        back, eye = np.linalg.inv(guess)[self.target], np.eye(guess.shape[-1])
        self.Y, self.added = back @ inclusions.maps @ guess[self.source], back @ inclusions.added
        self.basis, self.views = guess, views @ guess / np.linalg.norm(views @ guess)
        self.Q, self.F = np.tile(eye, (len(guess), 1, 1)), np.tile(eye, (len(self.Y), 1, 1))
        self.lam = np.ones(self.Y.shape[:2])

    def _change_basis(self, change: Array) -> None:
        back = np.linalg.inv(change)
        self.basis, self.views = self.basis @ change, self.views @ change
        self.Y = back[self.target] @ self.Y @ change[self.source]
        self.added, self.Q = back[self.target] @ self.added, back @ self.Q @ back.mT
        self.F = change[self.target].mT @ self.F

    def _scaled(self, Q: Array) -> Array:
        """Return Fᵀ·(Q[target] − Y·Q[source]·Yᵀ)·F."""
        return self.F.mT @ (Q[self.target] - self.Y @ Q[self.source] @ self.Y.mT) @ self.F

    def _slack(self) -> Array:
        added = self.F.mT @ self.added
        return self._scaled(self.Q) - added @ added.mT

    def _summed(self, values: Array, places: Indices) -> Array:
        total = np.zeros((self.band.count, *values.shape[1:]))
        np.add.at(total, places, values)
        return total

    def gap(self) -> float:
        return float((self.lam**2).sum() / np.vdot(self.views @ self.Q, self.views))

    def diverges(self) -> bool:
        """Multipliers grow without bound where the inclusions cannot all hold."""
        return not self.lam.max() < 1e12

    def is_feasible(self) -> bool:
        return bool(np.linalg.eigvalsh(self._slack()).min() > 0)

    def axes(self) -> Array:
        return self.basis @ np.linalg.cholesky(self.Q)

    def step(self) -> None:
        from scipy.linalg import cho_solve_banded

        work.spend_seconds(self.band.step_seconds)
        into = self._summed(self.F @ self.F.mT, self.target)
        self._change_basis(np.linalg.inv(np.linalg.cholesky(into)).mT)
        lam, eye, band = self.lam, np.eye(self.F.shape[-1]), self.band
        factor = self._newton_factor()
        rows, columns = norms.upper(len(eye))
        diagonal = lam[:, None] * eye
        residual = self._slack() - diagonal

        def direction(aim: Array) -> tuple[Array, Array, Array]:
            """Return the changes in Q, S and Λ with which the last two sum to `aim` − diag(λ)."""
            pull = self.F @ (aim - residual) @ self.F.mT
            right = self._summed(pull, self.target) - self.views.mT @ self.views
            right -= self._summed(self.Y.mT @ pull @ self.Y, self.source)
            packed = right[band.order][:, rows, columns].ravel()
            solved = cho_solve_banded((factor, True), packed, check_finite=False)
            dQ = np.zeros_like(self.Q)
            dQ[:, rows, columns] = solved.reshape(band.count, -1)[band.place]
            dQ += dQ.mT.copy()
            dS = self._scaled(dQ) + residual
            return dQ, dS, aim - diagonal - dS

        def length(change: Array, share: float) -> float:
            least = np.linalg.eigvalsh(change / np.sqrt(lam[:, None] * lam[..., None])).min()
            return share / max(-float(least), share)

        _, dS, dL = direction(0 * diagonal)
        mean = (lam**2).mean()
        after = np.vdot(diagonal + length(dS, 1) * dS, diagonal + length(dL, 1) * dL) / lam.size
        centre = mean * np.clip((after / mean) ** 2, 0.05, 1)
        dQ, dS, dL = direction(
            (2 * centre * eye - dS @ dL - dL @ dS) / (lam[:, None] + lam[..., None])
        )
        primal, dual = length(dS, _TO_THE_BOUNDARY), length(dL, _TO_THE_BOUNDARY)
        S, L = np.linalg.cholesky([diagonal + primal * dS, diagonal + dual * dL])
        U, self.lam, _ = np.linalg.svd(L.mT @ S)
        self.Q, self.F = self.Q + primal * dQ, self.F @ L @ U / np.sqrt(self.lam)[:, None]

    def _newton_factor(self) -> Array:
        """Return the banded Cholesky factor of ΔQ ↦ 𝒜*(G·𝒜(ΔQ)·G), with G = F·Fᵀ."""
        from scipy.linalg import cholesky_banded

        band, d = self.band, self.band.unknowns
        G = self.F @ self.F.mT
        source, target = band.place[self.source], band.place[self.target]
        moving = np.flatnonzero(self.Y.any(axis=(1, 2)))
        GY, source = G[moving] @ self.Y[moving], source[moving]
        # By column of blocks, and column within it: the blocks from the diagonal downwards.
        panels = np.zeros((band.count, d, band.width + 1, d))
        for place, block in zip(target, _congruence(G), strict=True):
            panels[place, :, 0] += block
        own, shared = _congruence(self.Y[moving].mT @ GY), _congruence(GY)
        for k, (s, t) in enumerate(zip(source, target[moving], strict=True)):
            panels[s, :, 0] += own[k]
            if t >= s:
                panels[s, :, t - s] -= shared[k].T
            if s >= t:
                panels[t, :, s - t] -= shared[k]
        flat = panels.reshape(band.count, d, -1)
        windows = np.lib.stride_tricks.sliding_window_view(flat, band.width * d, axis=2)
        bands = windows[:, range(d), range(d)].reshape(band.count * d, -1).T
        return cholesky_banded(bands, lower=True, overwrite_ab=True, check_finite=False)


def _congruence(M: Array) -> Array:
    """Return the matrices that take the upper triangle U to that of M·(U + Uᵀ)·Mᵀ."""
    rows, columns = norms.upper(M.shape[-1])
    left, right = M[:, :, rows], M[:, :, columns]
    return left[:, rows] * right[:, columns] + right[:, rows] * left[:, columns]
