"""The plant together with its integrators, and the weight that LQR should give to those.

White noise hardly calls for integral action, so the least cost of x and u alone would leave it far
too weak. A design therefore adds ξᵀ(ΩZΩ + ω²Z)ξ/2 to the cost of each step. Here rᵀZr is the least
cost of holding the tracked outputs at r, and the diagonal Ω has a multiple of the rate at which
each of them settles under LQR without integrators. An offset then fades at about that rate. ω is
the least entry of Ω. Its term serves any combination of outputs that is much dearer than the rest.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ncslab.model.plant import Plant
from ncslab.numerics.arrays import Array
from ncslab.numerics.equations import riccati, spectral_radius

_RATE_FACTOR = 3.0  # on the rates in Ω: how soon an offset goes, against the cost of x and u


class Augmented(NamedTuple):
    """The model whose state is (x, ξ), and whose outputs are (y, ξ)."""

    A: Array
    B: Array
    C: Array


def augmented(plant: Plant) -> Augmented:
    """Append the integrators ξ⁺ = ξ + G·y to the plant, as if they saw each y at once."""
    (n, m), (q, p), C = plant.B.shape, plant.integrand.shape, plant.output_matrix
    return Augmented(
        np.block([[plant.A, np.zeros((n, q))], [plant.integrand @ C, np.eye(q)]]),
        np.r_[plant.B, np.zeros((q, m))],
        np.block([[C, np.zeros((p, q))], [np.zeros((q, n)), np.eye(q)]]),
    )


@np.errstate(all="ignore")
def integral_weight(plant: Plant, Q: Array, R: Array) -> Array:
    """Return the weight on ξ that suits these weights on x and u.

    If they leave LQR without a stabilising gain, a small weight on every state and input is added.
    """
    (n, m), size = plant.B.shape, max(np.abs(Q).max(), np.abs(R).max()) or 1.0
    for extra in (0.0, 1e-3 * size):
        with suppress(ValueError):  # which covers NumPy's LinAlgError
            weight = _weight(plant, Q + extra * np.eye(n), R + extra * np.eye(m))
            if np.isfinite(weight).all() and np.linalg.cholesky(weight).any():
                return weight
    return np.eye(len(plant.track))


def _weight(plant: Plant, Q: Array, R: Array) -> Array:
    """At rest under u = K·x + v, with K and P from LQR, a step costs vᵀ(R + BᵀPB)v."""
    A, B, summed = plant.A, plant.B, plant.integrand @ plant.output_matrix
    K, P = riccati(A, B, Q, R)
    closed = A + B @ K
    radius = spectral_radius(closed).item()
    if not radius < 1 - 1e-11:
        raise np.linalg.LinAlgError
    at_rest = np.linalg.solve(np.eye(len(A)) - closed, B)  # x for each v
    cheapest = np.linalg.solve(R + B.T @ P @ B, (summed @ at_rest).T)
    Z = np.linalg.inv(summed @ at_rest @ cheapest)
    states = at_rest @ cheapest @ Z  # in each column, one tracked output is 1 and the others are 0
    rates = _RATE_FACTOR / np.minimum(_time_constants(closed, states, summed), 2 / (1 - radius**2))
    return (Z + Z.T) / 2 * (np.outer(rates, rates) + rates.min() ** 2) / 2


def _time_constants(closed: Array, starts: Array, outputs: Array) -> Array:
    """Return 2·Σ y² for each output from its own start. That is τ if y = exp(−t/τ), in steps."""
    squares, power = np.array([np.outer(x, x) for x in starts.T]), closed
    for _ in range(40):  # each round doubles the number of steps in the sum
        squares, power = squares + power @ squares @ power.T, power @ power
    return 2 * np.einsum("ki,kij,kj->k", outputs, squares, outputs)


def low_integral_gain(plant: Plant, J: Array, lag: float) -> Array:
    """Return [J H] with an H so small that the integrators are slower than the rest of the loop.

    That is stable if u = J·y is (Davison, 1976). The loop reacts `lag` steps late.
    """
    closed = plant.A + plant.B @ J @ plant.output_matrix
    at_rest = np.linalg.solve(np.eye(plant.order) - closed, plant.B)
    rate = min(abs(1 - spectral_radius(closed).item()), 1 / lag) / 4
    return np.c_[J, -rate * np.linalg.pinv(plant.integrand @ plant.output_matrix @ at_rest)]
