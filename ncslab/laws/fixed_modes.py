"""Modes of a given law's loop that no network can move, such as a cancelled pole."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ncslab.model.batches import alike
from ncslab.model.links import EVERY
from ncslab.model.loop import step_of
from ncslab.model.plant import Plant
from ncslab.numerics import norms
from ncslab.numerics.arrays import Array
from ncslab.numerics.equations import spectral_radius

_REPEATED = 1e-6  # rounding can split a repeated pole by this much
_SHARED = 1e-13  # the residual of a shared eigenvector: a missed obstacle against a false one
_POLES_TRIED = 6  # of the slowest: the same, against time


class FixedMode(NamedTuple):
    """A pole that the loop has with a delivery and without, as far as floats can tell."""

    name: str
    pole: complex
    of_controller: bool


def fixed_mode(plants: Sequence[Plant], decay: float, near: float = 1e-10) -> FixedMode | None:
    """Look for a mode of a given law's loop that is `near` the `decay` or slower, and never moves.

    If all its steps share a left or right eigenvector with the eigenvalue λ, then every product
    of t steps has the eigenvalue λᵗ, whatever the schedule and the losses. The `decay` is for a
    step of the network.
    """
    for indices in alike(plants):
        closed = step_of([plants[i] for i in indices], EVERY).state
        decays = decay ** np.array([plants[i].slots for i in indices])
        for i in np.flatnonzero(spectral_radius(closed) > decays * (1 - near - _REPEATED)):
            plant = plants[indices[i]]
            if (
                pole := _shared_pole(np.array(plant.step_matrices()), decays[i] * (1 - near))
            ) is not None:
                return FixedMode(plant.name, pole, plant.controller is not None)
    return None


def _shared_pole(steps: Array, least: float) -> complex | None:
    scale = np.exp(norms.balance(norms.log_abs(np.abs(steps).sum(axis=0))[None])[0])
    steps = steps * scale[:, None] / scale
    poles = sorted(np.linalg.eigvals(steps[EVERY]).astype(complex).tolist(), key=abs, reverse=True)
    if sum(abs(pole - 1) < _REPEATED for pole in poles) > 1:
        poles.insert(0, 1 + 0j)
    for pole in [pole for pole in poles if abs(pole) >= least and pole.imag >= 0][:_POLES_TRIED]:
        shifted = steps - pole * np.eye(len(scale))
        for pencil in (np.vstack(shifted), np.hstack(shifted)):
            if np.linalg.svd(pencil, compute_uv=False)[-1] < _SHARED * np.abs(steps).max():
                return complex(pole)
    return None
