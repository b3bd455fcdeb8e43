"""More plants like the ones a user has."""

import numpy as np

from ncslab.laws.lossless import law_problems
from ncslab.model.plant import Plant
from ncslab.runtime import largest


def extended(plants: tuple[Plant, ...], count: int) -> tuple[Plant, ...]:
    """Return the plants, followed by variations of them in turn, up to `count` in all.

    Each variation is seeded by its position, so a longer list begins with the shorter one.
    """
    fleet, taken = list(plants), {plant.name for plant in plants}
    for position in range(len(plants), count):
        base, copy = plants[position % len(plants)], position // len(plants) + 1
        while (name := f"{base.name[: largest.NAME - 10]}~{copy}") in taken:
            copy += 1
        taken.add(name)
        fleet.append(_varied(base, name, np.random.default_rng(position)))
    return tuple(fleet)


def _varied(plant: Plant, name: str, rng: np.random.Generator) -> Plant:
    """Move each entry by up to 2%: of its distance from 1, for a discrete A's diagonal near 1."""
    # A continuous plant stays so: its cost is for each second, and its dead time may be any length.
    continuous = None if plant.model.guessed_B else plant.model.continuous
    if continuous:
        (A, B), scale, time = continuous, np.abs(continuous.A), {"time": "continuous"}
    else:
        A, B, time = plant.A, plant.B, {}
        scale = np.minimum(np.abs(A), np.abs(A - np.eye(len(A))))
    dA = scale * rng.uniform(-1, 1, A.shape)
    dB = B * rng.uniform(-1, 1, B.shape)
    for size in (0.02, 0.002, 0.0):
        a, b = (np.clip(X, -largest.ENTRY, largest.ENTRY) for X in (A + size * dA, B + size * dB))
        varied = plant.replace(name=name, A=a, B=b, **time)
        if not law_problems([varied]):
            break
    return varied
