"""Periodic Lyapunov and Riccati equations for a step that takes one of several forms at random.

Step t of the period takes form γ with the probability `chance[t, γ]`. A step that is sure to take
form 0 is *idle*, and a stretch of those is one move. Only for a small order n is a matrix of order
n² written out.
"""

from collections.abc import Callable
from functools import reduce
from itertools import groupby

import numpy as np

from ncslab.numerics import work
from ncslab.numerics.arrays import Array

_DIRECT = 9  # the largest order at which writing out the map of a period is faster than iterating
_DIRECT_VALUES = 20_000_000  # and the most memory that this may take
# More of each of these solves loops nearer to instability, and wastes longer on those beyond it.
_DOUBLINGS, _NEWTON_STEPS = 60, 40
_CLOSE_SWEEPS, _ROUGH_SWEEPS = 600, 48  # before P counts as diverging, by the tolerance asked for


class Cycle:
    """The steps of a period, with form 0 fixed as the matrix `X`."""

    def __init__(self, X: Array, chance: Array) -> None:
        acting = chance[:, 1:].sum(axis=1) > 0
        self.X, self.chances = X, chance[acting]
        # Each stretch is one step that is not idle, marked 0, or so many idle steps.
        self.stretches: list[int] = []
        for idle, run in groupby((~acting).tolist()):
            length = len(list(run))
            self.stretches += [length] if idle else [0] * length
        self.powers = _powers(X, max(self.stretches))
        self._idle = np.array(self.stretches)
        lengths = np.maximum(self._idle, 1)
        self._stretch = np.repeat(np.arange(len(lengths)), lengths)
        self._offset = np.arange(len(chance)) - (np.cumsum(lengths) - lengths)[self._stretch]
        work.array_operations(20, 5 * len(chance))

    def orbit(self, Y: Array, forcing: Array, other: Array) -> Array | None:
        """Solve S(t+1) = c₀·(X S Xᵀ + forcing) + Σ c_γ·(Y_γ S Y_γᵀ + other_γ) over a period.

        `Y` and `other` are stacks for the forms γ ≥ 1, or have such a stack for each step that is
        not idle. The answer is None if the recursion diverges.
        """
        n, powers = len(self.X), self.powers
        gathered = np.zeros_like(powers)
        np.cumsum(powers[:-1] @ forcing @ powers[:-1].mT, axis=0, out=gathered[1:])
        added = gathered[self._idle]
        added[self._idle == 0] = self._expected(forcing, other)
        try:
            small = n <= _DIRECT and len(self.stretches) * n**4 <= _DIRECT_VALUES
            starts = (self._directly if small else self._by_laps)(Y, added)
        except np.linalg.LinAlgError:
            return None
        if not _semidefinite(starts[0]):
            return None
        onward = powers[self._offset]
        work.array_operations(22)
        work.products(onward, count=3)
        return (
            onward @ ((starts + starts.mT) / 2)[self._stretch] @ onward.mT + gathered[self._offset]
        )

    def _expected(self, first: Array, others: Array) -> Array:
        """Return the mean over the forms, for each step that is not idle."""
        c, shape = self.chances, first.shape[-2:]
        mixed = c[:, None, 1:] @ others.reshape(*others.shape[:-2], first.size)
        return c[:, :1, None] * first + mixed.reshape(-1, *shape)

    def _directly(self, Y: Array, added: Array) -> Array:
        """Return S at the start of each stretch. A stretch is an affine map of its n² entries."""
        count, n = added.shape[:2]
        acting = self._idle == 0
        maps = np.zeros((count, n * n + 1, n * n + 1))
        maps[~acting, :-1, :-1] = _squared(self.powers[self._idle[~acting]])
        maps[acting, :-1, :-1] = self._expected(_squared(self.X), _squared(Y))
        maps[:, :-1, -1], maps[:, -1, -1] = added.reshape(count, -1), 1
        for k in range(1, count):
            maps[k] = maps[k] @ maps[k - 1]
        first = np.linalg.solve(np.eye(n * n) - maps[-1, :-1, :-1], maps[-1, :-1, -1])
        later = maps[:-1, :-1] @ np.append(first, 1)
        work.array_operations(24)
        work.products(maps[0], count=count)
        work.factorisations(maps[0])
        return np.concatenate([first[None], later]).reshape(count, n, n)

    def _by_laps(self, Y: Array, added: Array) -> Array:
        """The same for a large order, by running the recursion."""
        n = len(self.X)
        forms = [
            [(c, form) for c, form in zip(chances, [self.X, *others], strict=True) if c]
            for chances, others in zip(
                self.chances.tolist(),
                np.broadcast_to(Y, (len(self.chances), *Y.shape[-3:])),
                strict=True,
            )
        ]
        further = sum(max(len(possible) - 2, 0) for possible in forms)

        def lap(S: Array, forced: bool = False) -> list[Array]:
            seen, steps = [S], iter(forms)
            for idle, more in zip(self.stretches, added, strict=True):
                if idle:
                    S = self.powers[idle] @ S @ self.powers[idle].T
                else:
                    S = reduce(np.add, [c * (form @ S @ form.T) for c, form in next(steps)])
                seen.append(S := S + more if forced else S)
            work.products(S, count=3 * len(self.stretches) + 2 * further)
            return seen

        first = _iterated(lambda S: lap(S)[-1], lap(np.zeros((n, n)), True)[-1], self._mean(Y))
        return np.array(lap(first, True)[:-1])

    def _mean(self, Y: Array) -> Array:
        """The expected product over the period."""
        product, steps = np.eye(len(self.X)), iter(self._expected(self.X, Y))
        for idle in self.stretches:
            product = (self.powers[idle] if idle else next(steps)) @ product
        return product


def _powers(X: Array, highest: int) -> Array:
    powers = np.eye(len(X))[None]
    while len(powers) <= highest:
        powers = np.concatenate([powers, X @ powers[-1] @ powers[: highest + 1 - len(powers)]])
    work.array_operations(9)
    work.products(powers)
    return powers


def _squared(X: Array) -> Array:
    """Return X ⊗ X, which takes the entries of S to those of X S Xᵀ."""
    size = X.shape[-1] ** 2
    return (X[..., :, None, :, None] * X[..., None, :, None, :]).reshape(*X.shape[:-2], size, size)


def _iterated(lap: Callable[[Array], Array], source: Array, mean: Array) -> Array:
    """Solve S = lap(S) + source by GMRES, with Stein's equation for the mean as preconditioner."""
    from scipy.sparse.linalg import LinearOperator, gmres

    n, squares = len(source), [mean]
    while not np.abs(squares[-1]).max() < 1e-18:
        if len(squares) > _DOUBLINGS or not np.isfinite(squares[-1]).all():
            raise np.linalg.LinAlgError  # even the mean does not decay
        squares.append(squares[-1] @ squares[-1])

    def stein(S: Array) -> Array:
        for M in squares[:-1]:
            S = S + M @ S @ M.T
        work.array_operations(24)  # with the share of GMRES
        work.products(S, count=2 * len(squares))
        return S

    first = stein(source)
    size = np.sqrt(np.abs(first.diagonal()))
    size = np.maximum(size, 1e-12 * size.max() + 1e-100)
    units = np.outer(size, size)

    def scaled(x: Array) -> Array:
        S = x.reshape(n, n) * units
        return x - (stein(lap(S) - mean @ S @ mean.T) / units).ravel()

    operator, target = LinearOperator((n * n, n * n), scaled, dtype=float), (first / units).ravel()
    x, _ = gmres(operator, target, target, rtol=1e-12, restart=60, maxiter=3)
    if not np.linalg.norm(scaled(x) - target) <= 1e-7 * np.linalg.norm(x):
        raise np.linalg.LinAlgError
    return x.reshape(n, n) * units


def _semidefinite(S: Array) -> bool:
    """A solution that is not semidefinite is no limit of the recursion, which then diverges."""
    if not np.isfinite(S).all():
        return False
    size = np.sqrt(np.abs(S.diagonal()))
    size = np.maximum(size, 1e-5 * size.max() + 1e-100)
    work.array_operations(8)
    work.symmetric_eigenvalues(S)
    return bool(np.linalg.eigvalsh((S + S.T) / np.outer(size, size))[0] > -1e-4)


def riccati_orbit(
    X: Array,
    weight: Array,
    F: Array,
    H: Array,
    chance: Array,
    near: Array | None = None,
    tolerance: float = 1e-7,
) -> tuple[Array, Array] | None:
    """Solve P(t+1) = (1 − c)·(XᵀPX + weight) + c·min over K of [I; K]ᵀ(FᵀPF + H)[I; K].

    c is the `chance` of step t. Return P for each t and K for each step with c > 0, or None if P
    diverges. The recursion runs until its gains stabilise, and Newton's method (Hewer, 1971) then
    finishes, until a step gains less than the `tolerance`. `near` is a P from which to start.
    """
    n, cycle = len(X), Cycle(X.T, np.array([1 - chance, chance]).T)
    acting, identity = np.flatnonzero(chance), np.eye(n)
    ridge = 1e-13 * np.eye(F.shape[1] - n)  # for an input that is free and does nothing

    def gains(P: Array) -> Array:
        """[I; K] for each of a stack of P."""
        whole = F.T @ P @ F + H
        size = np.sqrt(np.abs(whole.diagonal(0, 1, 2)[:, n:, None])) + 1e-100
        law = np.empty((len(P), F.shape[1], n))
        law[:, :n] = identity
        law[:, n:] = (
            _solved(whole[:, n:, n:] / size / size.mT + ridge, whole[:, n:, :n] / size) / -size
        )
        work.array_operations(14)
        work.products(P, count=4)
        return law

    def value(law: Array) -> Array | None:
        return cycle.orbit((F @ law).mT[:, None], weight, (law.mT @ H @ law)[:, None])

    if not acting.size:
        unserved = cycle.orbit(X.T[None], weight, weight[None])
        return None if unserved is None else (unserved, np.zeros((0, F.shape[1] - n, n)))
    # Starting far above the solution gives strong gains, which stabilise sooner.
    P = np.diag(weight.diagonal() + 1e-3 * np.abs(weight).max() + 1e-100) * 1e8
    P = P if near is None else near
    gathered = np.cumsum(cycle.powers[:-1] @ weight @ cycle.powers[:-1].mT, axis=0)
    sweeps = (_ROUGH_SWEEPS if tolerance > 1e-3 else _CLOSE_SWEEPS) + 2 * acting.size
    orbit, laps = None, 0
    while orbit is None:
        laps, laws = laps + 1, list[Array]()
        for idle in cycle.stretches:
            if idle:
                P = cycle.powers[idle] @ P @ cycle.powers[idle].T + gathered[idle - 1]
            elif np.abs(P).max() < 1e200:
                c, law = cycle.chances[len(laws), 1], gains(P[None])[0]
                P = (1 - c) * (X.T @ P @ X + weight) + c * law.T @ (F.T @ P @ F + H) @ law
                laws.append(law)
        if len(laws) < acting.size or laps * acting.size > sweeps:
            return None
        if laps & (laps - 1) == 0:
            orbit = value(np.array(laws))
    for _ in range(_NEWTON_STEPS):
        law = gains(orbit[acting])
        better = value(law)
        if better is None:
            break
        before, after = (np.abs(P.diagonal(0, 1, 2)).sum(axis=0) for P in (orbit, better))
        orbit = better
        if (before - after <= tolerance * before + 1e-14 * before.max()).all():
            break
    return orbit, law[:, n:]


def _solved(F: Array, G: Array) -> Array:
    """Solve F X = G. If some inputs or measurements repeat others, take the least solution."""
    try:
        return np.linalg.solve(F, G)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(np.nan_to_num(F), hermitian=True) @ G


def integrals(A: Array, W: Array, step: float) -> tuple[Array, Array]:
    """Return G(h) = ∫ exp(As) W exp(As)ᵀ ds over [0, h], and the mean of G over [0, h].

    Van Loan's (1978) exponential holds exp(−Ah), which overflows for a stiff A. So it is taken
    over a short time, which is then doubled.
    """
    from scipy.linalg import expm, matrix_balance

    A, (units, _) = matrix_balance(A, permute=False, separate=True)
    W = W / np.outer(units, units)
    n, size = len(A), np.abs(W).max() + 1e-300
    doublings = max(int(np.ceil(np.log2(np.linalg.norm(A, 1) * step + 1e-300))), 0)
    h, zero = step / 2.0**doublings, np.zeros((n, n))
    E = expm(np.block([[-A * h, np.eye(n), zero], [zero, -A * h, W / size], [zero, zero, A.T * h]]))
    flow = E[2 * n :, 2 * n :].T
    whole, mean = h * flow @ E[n : 2 * n, 2 * n :], h * flow @ E[:n, 2 * n :]
    work.array_operations(140)
    work.products(E, count=8)
    for _ in range(doublings):
        mean = (mean + whole + flow @ mean @ flow.T) / 2
        whole, flow = whole + flow @ whole @ flow.T, flow @ flow
    back = size * np.outer(units, units)
    return (whole + whole.T) / 2 * back, (mean + mean.T) / 2 * back
