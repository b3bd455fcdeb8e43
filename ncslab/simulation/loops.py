"""Take the steps of loops on their own clocks, for many runs at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ncslab.model.loop import step_of
from ncslab.model.plant import Plant
from ncslab.numerics.arrays import Array, Indices


class Course(NamedTuple):
    """The signals of some loops, by run, plant, own step and component. The last u is 0.

    `y` is Cx, with no delay and no noise.
    """

    x: Array
    u: Array
    y: Array
    norm: Array


def step_matrix(plants: Sequence[Plant], outcome: int, driven: bool) -> Array:
    """Return, by plant, the matrix that gives the next z and then u.

    It acts on z and, if `driven`, on a *drive* too: the sensor's noise, the setpoint, and what
    loads and noise add to the next x.
    """
    matrix = np.concatenate(step_of(plants, outcome, driven=driven)[:2], axis=1)
    if not driven:
        return matrix
    onto_x = np.eye(matrix.shape[1], plants[0].order)
    return np.concatenate([matrix, np.broadcast_to(onto_x, (len(plants), *onto_x.shape))], axis=2)


def run_loops(
    plants: Sequence[Plant], z: Array, outcomes: Indices, drive: Array | None = None
) -> Course:
    """Take the steps of plants that are alike, from z by run and plant.

    The `outcomes` are by run, plant and step, and any `drive` broadcasts to that and its entries.
    Powers of two are carried apart, so divergence ends in inf, not NaN.
    """
    (runs, count, steps), (n, m) = outcomes.shape, plants[0].B.shape
    occurring = np.unique(outcomes)
    matrices = np.array([step_matrix(plants, int(own), drive is not None) for own in occurring])
    if drive is not None:
        drive = np.broadcast_to(drive, (runs, count, steps, drive.shape[-1]))
    x, u = np.empty((runs, count, steps + 1, n)), np.zeros((runs, count, steps + 1, m))
    exponent = np.zeros((runs, count, steps + 1), dtype=np.int64)
    x[:, :, 0] = z[..., :n]
    run, plant = np.ogrid[:runs, :count]
    for time in range(steps):
        scale = exponent[:, :, time]
        if drive is not None:
            z = np.concatenate([z, np.ldexp(drive[:, :, time], -scale[..., None])], axis=2)
        under_each = np.matvec(matrices[:, None], z)
        taken = under_each[occurring.searchsorted(outcomes[:, :, time]), run, plant]
        z, u[:, :, time] = taken[..., :-m], taken[..., -m:]
        shift = np.frexp(np.abs(z).max(axis=2))[1]
        if drive is not None:  # scaling a small state up could make the drive overflow
            shift = np.maximum(shift, -scale)
        z = np.ldexp(z, -shift[..., None])
        x[:, :, time + 1], exponent[:, :, time + 1] = z[..., :n], scale + shift
    y = x @ np.array([plant.output_matrix for plant in plants]).mT
    with np.errstate(over="ignore", under="ignore"):
        norm = np.ldexp(np.linalg.norm(x, axis=3), exponent)
        x, u, y = (np.ldexp(signal, exponent[..., None]) for signal in (x, u, y))
    return Course(x, u, y, norm)


def run_loop(plant: Plant, z: Array, outcomes: Indices, drive: Array | None = None) -> Course:
    """Do the same for one loop. No argument and no signal has an axis for the plants."""
    if drive is not None:
        drive = np.broadcast_to(drive, (*outcomes.shape, drive.shape[-1]))[:, None]
    course = run_loops([plant], z[:, None], outcomes[:, None], drive)
    return Course(*(signal[:, 0] for signal in course))
