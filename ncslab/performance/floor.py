"""The least cost that any stabilising law could have under a schedule, with the same actuator."""

import math

import numpy as np

from ncslab.model.links import WIRED
from ncslab.model.plant import Plant
from ncslab.numerics.arrays import Array
from ncslab.numerics.periodic import riccati_orbit
from ncslab.performance.criterion import Criterion, delivery


def floor(plant: Plant, own: Criterion, chance: Array) -> float:
    """Return the floor; it is infinite if no law keeps the mean square bounded.

    `chance` has the probability of each outcome in each step. The floor is NaN if its equations
    cannot be solved in floating point.
    """
    try:
        return floor_from(plant, own, chance, None, 1e-7)[0]
    except np.linalg.LinAlgError:
        return math.nan


@np.errstate(all="ignore")
def floor_from(
    plant: Plant, own: Criterion, chance: Array, near: Array | None, tolerance: float
) -> tuple[float, Array | None]:
    """Return the floor, and a cost to come that is `near` that of a like schedule."""
    if plant.law.acts_between_deliveries(plant):
        return _by_estimation(plant, own, chance), None
    solution = best_law(plant, own, delivery(chance), near, tolerance)
    if solution is None:
        return math.inf, None
    P, n, W = solution[0], plant.order, own.ahead @ own.W @ own.ahead.T
    return max(float(np.vdot(P.mean(axis=0)[:n, :n], W)) + own.unavoidable, 0.0), P[0]


def best_law(
    plant: Plant, own: Criterion, chance: Array, near: Array | None = None, tolerance: float = 1e-7
) -> tuple[Array, Array] | None:
    """Solve for the controller that sees x at once, and knows of each loss.

    `chance` is that of a delivery in each step. Return the cost to come and the gains, both
    backwards in time. The state is x, followed by the last input if that is held. With a dead time
    θ, x stands for its prediction at t + θ.
    """
    (n, m), H = plant.B.shape, own.prompt_H
    holds = plant.law.holds and not plant.law.acts_between_deliveries(plant)
    size = n + m if holds else n
    step = np.block([[plant.A, plant.B], [np.zeros((m, n)), np.eye(m)]])[:size]
    applied = np.delete(np.eye(size + m), np.s_[n:size], axis=0)  # (x, u) from the state and u
    if size > n and not chance.any():  # nothing is ever held
        step, applied, size = step[:n], np.eye(n + m), n
    moved, weighed = step @ applied, applied.T @ H @ applied
    return riccati_orbit(
        step[:, :size], H[:size, :size], moved, weighed, chance[::-1], near, tolerance
    )


def _by_estimation(plant: Plant, own: Criterion, chance: Array) -> float:
    """By separation, the cost of LQR with the true state, plus that of the error in its estimate.

    Filters that are told more than any law is bound that error from below. One measures all of y in
    each step in which any of it is sent. Where links carry all of y, or all of u, another misses
    the steps in which none of those links delivers, but learns the whole state in the rest.
    """
    A, B, n = plant.A, plant.B, plant.order
    solution = best_law(plant, own, np.ones(1))
    if solution is None:
        return math.inf
    (P,), (K,) = solution
    K = K @ own.ahead
    regret = K.T @ (own.prompt_H[n:, n:] + B.T @ P @ B) @ K
    base = float(np.vdot(P, own.ahead @ own.W @ own.ahead.T)) + own.unavoidable
    for _ in range(plant.delay):  # the noise of the last steps is unseen, and older errors grow
        base, regret = base + float(np.vdot(regret, own.W)), A.T @ regret @ A
    up, down = (
        None if WIRED in bits else delivery(chance, sum(set(bits))) for bits in plant.carriers
    )
    sent = np.ones(1) if up is None else np.ceil(up)
    errors = [_least_error(A, plant.output_matrix, own.W, own.V, sent)]
    for hop in (up, down):
        if hop is not None:
            errors.append(_least_error(A, np.eye(n), own.W, np.zeros((n, n)), hop))
    return max(base + max(math.inf if X is None else float(np.vdot(regret, X)) for X in errors), 0)


def _least_error(A: Array, C: Array, W: Array, V: Array, chance: Array) -> Array | None:
    """Return the mean covariance of the Kalman filter's error, after each step's measurement."""
    zero = np.zeros_like(C)
    solution = riccati_orbit(A.T, W, np.c_[A.T, C.T], np.block([[W, zero.T], [zero, V]]), chance)
    if solution is None:
        return None
    before, measured = solution[0], chance > 0
    seen = C @ before[measured]
    spread = seen @ C.T + V
    size = np.sqrt(np.abs(spread.diagonal(0, 1, 2)))[..., None] + 1e-100
    seen = seen / size
    learnt = seen.mT @ np.linalg.pinv(spread / size / size.mT, 1e-13, hermitian=True) @ seen
    return (before.sum(axis=0) - np.tensordot(chance[measured], learnt, 1)) / len(chance)
