"""Integral action on the outputs that a plant's `track` lists.

With S the rows of the identity that pick those outputs, and T the sample time, a designed law is

    ξ⁺ = ξ + T·S·(e − r),    v = J·(e − r) + H·ξ.

That is the controller (I, T·S, H, J), of which only the gain [J H] is left to be chosen. Wherever a
stable loop comes to rest, ξ is constant, and so the tracked outputs equal their setpoints.
"""

from dataclasses import replace

import numpy as np

from ncslab.errors import InputError
from ncslab.model.controller import Controller
from ncslab.model.dynamics import Sampled
from ncslab.model.links import numbered
from ncslab.model.matrices import real_array
from ncslab.numerics import norms
from ncslab.numerics.arrays import Array

# Each is a relative size below which a number is put down to rounding: a pole or a zero at z = 1
# that is missed, against one that is only near it.
_AT_ONE, _SINGULAR = 1e-12, 1e-13
_ONE_OUTPUT = 1e-7  # the same, for what else an integrator sums beside one output


def tracked_outputs(given: object, outputs: int) -> tuple[int, ...]:
    """Read `track`, for a plant with so many outputs."""
    numbers = numbered(given, "track", outputs, "outputs")
    return tuple(range(1, outputs + 1)) if isinstance(numbers, str) else numbers


def selection(track: tuple[int, ...], outputs: int) -> Array:
    """Return S."""
    return np.eye(outputs)[[number - 1 for number in track]]


def integral_law(G: Array, gain: Array, step: float | None) -> Controller:
    """Return the controller with ξ⁺ = ξ + G·e and v = `gain`·(e, ξ)."""
    J, H = np.split(gain, [G.shape[1]], axis=1)
    A, B, C, D = (real_array(X, "controller") for X in (np.eye(len(G)), G, H, J))
    return Controller(A, B, C, D, "a gain with integral action", step, is_integral_law=True)


def recognised(controller: Controller, track: tuple[int, ...]) -> Controller:
    """Mark a discrete controller that is a gain on e and on the sums of the tracked outputs."""
    F, G = controller.A, controller.B
    has_form = (
        controller.continuous is None
        and np.array_equal(F, np.eye(len(track)))
        and G.max() > 0
        and np.array_equal(G, G.max() * selection(track, G.shape[1]))
    )
    return replace(controller, is_integral_law=bool(has_form))


def integrated(controller: Controller) -> Array:
    """Return the rows wᵀG with wᵀF = wᵀ. The controller sums these combinations of e."""
    F, G = controller.A, controller.B
    scale = np.exp(norms.balance(norms.log_abs(F)[None])[0])[:, None]
    F, G = F * scale / scale.T, G * scale
    left, sizes, _ = np.linalg.svd(F - np.eye(len(F)))
    still = left[:, sizes <= _AT_ONE * max(np.abs(F).max(), 1.0)].T
    rows = still @ G
    return np.where(np.abs(rows) > _AT_ONE * np.abs(G).max(axis=0), rows, 0.0)


def require_integral_action(
    track: tuple[int, ...], inputs: int, gain: Array | None, controller: Controller | None
) -> None:
    """Refuse a `track` that the inputs, or the law that was given, cannot make true."""
    if len(track) > inputs:
        raise InputError(
            f"track: lists {len(track)} outputs, but the plant has only {inputs} "
            f"input{'s' * (inputs > 1)}, and each tracked output needs an input to hold it at its "
            "setpoint; track fewer outputs"
        )
    if gain is not None:
        raise InputError(
            "track: asks for integral action, which a static gain such as K or lqr does not have; "
            "leave the gain out to have a law with integral action designed, or remove track"
        )
    if controller is None:
        return
    rows = integrated(controller)
    rows = rows / (np.abs(rows).max(axis=0, initial=0) + norms.TINY)  # free of the outputs' units
    rows = rows / (np.abs(rows).max(axis=1, keepdims=True) + norms.TINY)
    left_over = np.eye(rows.shape[1]) - np.linalg.pinv(rows, _AT_ONE) @ rows
    for number in track:
        if np.abs(left_over[number - 1]).max() > _ONE_OUTPUT:
            raise InputError(
                f"track: the controller does not integrate output {number}, as it has no pole at "
                "z = 1 (s = 0) that this output alone drives; add integral action to it, leave it "
                "out to have a law designed, or remove track"
            )


def require_no_zero_at_one(model: Sampled, tracked: Array) -> None:
    """Refuse a plant whose outputs `tracked`·x cannot rest at every setpoint.

    They can if [A − I, B; C, 0] has full row rank, or [A, B; C, 0] in continuous time. Where its
    first rows already lack that, the plant is not stabilisable, which `design` reports.
    """
    continuous = None if model.guessed_B else model.continuous
    A, B = (continuous.A, continuous.B) if continuous else (model.A, model.B)
    n, matrix = len(A), np.block([[A, B], [tracked, np.zeros((len(tracked), B.shape[1]))]])
    shift = np.zeros_like(matrix)
    shift[:n, :n] = 0 if continuous else np.eye(n)
    matrix, terms = matrix - shift, np.abs(matrix) + shift
    if _has_full_rank(matrix[:n], terms[:n]) and not _has_full_rank(matrix, terms):
        outputs = "output" if len(tracked) == 1 else "outputs"
        raise InputError(
            f"track: the plant has a zero at z = 1 (s = 0) from its inputs to the tracked {outputs}"
            f", so no constant input can hold the {outputs} at every setpoint, and no law with "
            "integral action is stable; track another output, or remove track"
        )


def _has_full_rank(matrix: Array, terms: Array) -> bool:
    """Whether the rows are independent by more than the rounding of the entries' `terms`.

    A square matrix M is judged by the spectral radius of |M⁻¹|·terms, which no change of units
    alters. A wide one is judged by its best columns.
    """
    from scipy.linalg import qr

    for _ in range(20):  # bring the rows and columns to like sizes
        rows, columns = (np.sqrt(np.abs(matrix).max(axis, keepdims=True)) for axis in (1, 0))
        scale = np.where(rows > 0, rows, 1) * np.where(columns > 0, columns, 1)
        matrix, terms = matrix / scale, terms / scale
    best = qr(matrix, mode="r", pivoting=True)[1][: len(matrix)]
    try:
        with np.errstate(all="ignore"):
            sensitivity = np.abs(np.linalg.inv(matrix[:, best])) @ terms[:, best]
        return bool(np.abs(np.linalg.eigvals(sensitivity)).max() * _SINGULAR < 1)
    except np.linalg.LinAlgError:
        return False
