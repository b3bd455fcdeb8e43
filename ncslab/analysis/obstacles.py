"""Reasons why no design exists, as distinct from finding none."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import arb, fmpq_mat

from ncslab.analysis.patterns import most_losses
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.service import Service
from ncslab.numerics import norms
from ncslab.numerics.arrays import Array
from ncslab.proof.arithmetic import balls, exact, has_root_outside
from ncslab.proof.loop import exact_steps
from ncslab.proof.reach import surely_controllable


class Overload(NamedTuple):
    """The plants need too many channels in `total`, or the `greedy` ones more than one each."""

    greedy: list[str]
    total: float
    losses: LossLimits


def unstabilisable(plant: Plant) -> bool:
    """Prove that B fails to reach a mode of A on or outside the unit circle."""
    return _misses_a_mode(plant.A, plant.B)


def undetectable(plant: Plant) -> bool:
    """Prove that C fails to show a mode of A on or outside the unit circle."""
    return plant.C is not None and _misses_a_mode(plant.A.T, plant.C.T)


class SlowMode(NamedTuple):
    """A mode of this size, which no input reaches, decays too slowly. This is not proved."""

    name: str
    size: float


def slow_mode(
    plant: Plant, decay: float, near: float = 1e-6, reach: float = 1e-13
) -> SlowMode | None:
    """Look for a stable mode that is `near` the `decay` or slower, and fails the PBH test."""
    scale = np.exp(norms.balance(norms.log_abs(plant.A)[None])[0])
    A, B = plant.A * scale[:, None] / scale, plant.B * scale[:, None]
    B = B / (np.linalg.norm(B, axis=0) + 1e-300)
    for pole in sorted(np.linalg.eigvals(A).tolist(), key=abs, reverse=True):
        if decay * (1 - near) < abs(pole) < 1:
            pencil = np.c_[A - pole * np.eye(len(A)), B]
            if np.linalg.svd(pencil, compute_uv=False)[-1] < reach * np.abs(pencil).max():
                return SlowMode(plant.name, abs(pole))
    return None


def _misses_a_mode(dynamics: Array, inputs: Array) -> bool:
    if surely_controllable(dynamics, inputs):
        return False
    A, spanning, rank = exact(dynamics), exact(inputs.T).tolist(), -1
    while True:  # the reachable subspace, as rows in reduced echelon form
        reduced, grown = fmpq_mat(spanning).rref()
        if grown in (rank, 0, len(dynamics)):
            break
        rank, basis = grown, reduced.tolist()[:grown]
        spanning = basis + (fmpq_mat(basis) * A.transpose()).tolist()
    if grown == len(dynamics):
        return False
    unreached = A.charpoly()
    if grown:
        pivots = [next(k for k, x in enumerate(row) if x) for row in basis]
        unreached //= fmpq_mat([[row[k] for k in pivots] for row in spanning[rank:]]).charpoly()
    return bool(has_root_outside(unreached.coeffs()))


def too_small(plants: Sequence[Plant], channels: int, losses: LossLimits) -> Overload | None:
    """Show that no schedule can stabilise these plants under their laws, if determinants do.

    Volumes grow by |det A| in an open step and |det S| in a closed one, so a plant converges only
    if its share of deliveries exceeds ln|det A| / (ln|det A| − ln|det S|). If all channels deliver
    together, and only in a share q of the steps, no plant's share exceeds q, nor their sum M·q.
    Loops with their own clocks or limits are left out of that sum.
    """
    demands, signal = {}, most_losses(Service.evenly(1, 1), losses)
    with balls():
        for plant in (plant for plant in plants if plant.follows_network):
            opened, closed = (abs(step.det()) for step in exact_steps(plant))
            if opened > 1 and 0 < closed < 1:
                rise, fall = arb(opened).log(), -arb(closed).log()
                demands[plant.name] = rise / (rise + fall) * signal.steps / len(signal.delivered)
        total = sum(demands.values(), arb(0))
        greedy = [name for name, demand in demands.items() if demand >= 1]
        if greedy or total >= channels:
            return Overload(greedy, float(total), losses)
    return None
