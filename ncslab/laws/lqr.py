"""LQR, and the textbook gains that a plant gets where none is designed for the network."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ncslab.errors import InputError
from ncslab.laws.integral import augmented, integral_weight, low_integral_gain
from ncslab.laws.lossless import law_problems, stabilises, unstable_laws
from ncslab.model.matrices import weight
from ncslab.model.plant import Plant
from ncslab.model.schedule import Schedule
from ncslab.model.variants import under_gain
from ncslab.numerics.arrays import Array
from ncslab.numerics.equations import kalman, riccati, spectral_radius
from ncslab.runtime import largest

_Q, _R = 5.0, 1.0  # the paper's weights


def lqr(A: Array, B: Array, Q: ArrayLike = _Q, R: ArrayLike = _R) -> Array:
    """Return the K for which u = K x minimises Σ xᵀQx + uᵀRu, with x(t+1) = A x + B u.

    A number stands for that multiple of the identity. The defaults are the paper's. The sign is
    the opposite of MATLAB's and python-control's.
    """
    n, m = B.shape
    q, r = weight(Q, "lqr: Q", n), weight(R, "lqr: R", m, definite=True)
    try:
        K, _ = riccati(A, B, q, r)
        # Where Q misses a mode on the unit circle, rounding alone moves it inside.
        if spectral_radius(A + B @ K) < 1 - 1e-11 and stabilises(
            Plant("lqr", A, B, K, time="discrete")
        ):
            return K
    except (np.linalg.LinAlgError, ValueError):
        pass
    raise InputError(
        "lqr: found no stabilising gain; check that B reaches every unstable mode of A, "
        "and that Q weighs each one on the stability boundary"
    )


def with_gains(
    plants: Sequence[Plant], schedule: Schedule | None = None
) -> tuple[list[Plant], list[str]]:
    """Check the given laws, and give textbook gains to the plants that lack one.

    Also return the names of the plants that no such gain stabilises. Their missing gains are 0.
    """
    problems = law_problems(plants, schedule)
    if problems:
        raise InputError(*problems.values())
    closed = [plant if plant.has_law else _textbook(plant) for plant in plants]
    pairs = list(zip(plants, closed, strict=True))
    return [new or zeroed(old) for old, new in pairs], [old.name for old, new in pairs if not new]


def zeroed(plant: Plant) -> Plant:
    """Return the plant with 0 for each gain that it lacks."""
    (n, m), p = plant.B.shape, plant.outputs
    shapes = {"K": (m, n if plant.law.has_observer else p), "L": (n, p)}
    shapes["controller"] = m, p + len(plant.track)
    for name in plant.missing_gains:
        plant = under_gain(plant, np.zeros(shapes[name]), name)
    return plant


def is_idle(plant: Plant) -> bool:
    """Whether the gain that gives the plant its input is 0."""
    gain = plant.cut_gain if plant.has_integral_law else plant.K
    return gain is not None and not gain.any()


def _textbook(plant: Plant) -> Plant | None:
    """Try the paper's LQR gain, with its dual as a predictor's Kalman filter; and then no gain.

    A static LQR gain needs outputs that determine the state, and ignores the delay.
    """
    if plant.track:
        return _textbook_integral(plant)
    C = plant.output_matrix
    with suppress(ValueError):  # which covers InputError and NumPy's LinAlgError
        K = lqr(plant.A, plant.B) if plant.K is None else plant.K
        if plant.is_basic:
            return plant.with_gain(K)
        closed = None
        if plant.law.has_observer:
            noise = 5 * np.eye(plant.order), np.eye(plant.outputs)
            closed = plant.replace(
                K=K, L=kalman(plant.A, C, *noise)[0] if plant.L is None else plant.L
            )
        elif np.linalg.matrix_rank(C) == plant.order:
            closed = plant.with_gain(K @ np.linalg.pinv(C))
        if closed and not unstable_laws([closed]):
            return closed
    return None if plant.is_basic or unstable_laws([zeroed(plant)]) else zeroed(plant)


def _textbook_integral(plant: Plant) -> Plant | None:
    """Try the same LQR for the plant with its integrators; and then weak integral action alone."""
    (A, B, C), (n, m), gains = augmented(plant), plant.B.shape, []
    with suppress(ValueError):
        if np.linalg.matrix_rank(plant.output_matrix) == n:
            Q = _Q * np.eye(len(A))
            Q[n:, n:] = integral_weight(plant, Q[:n, :n], _R * np.eye(m))
            gains.append(lqr(A, B, Q) @ np.linalg.pinv(C))
    with suppress(ValueError):
        if spectral_radius(plant.A) < 1:
            lag = 1 + plant.delay + plant.dead.stages
            gains.append(low_integral_gain(plant, np.zeros((m, plant.outputs)), lag))
    loops = (under_gain(plant, gain) for gain in gains if np.abs(gain).max() <= largest.ENTRY)
    return next(filter(stabilises, loops), None)
