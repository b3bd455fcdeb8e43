"""Admissible loss signals: booleans by run, channel and step, true where the packet is lost."""

import numpy as np
from numpy.typing import ArrayLike

from ncslab.errors import InputError
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.result import Pattern
from ncslab.model.schedule import Schedule
from ncslab.numerics.arrays import Mask
from ncslab.numerics.equations import spectral_radius

Signals = Mask
KINDS = ("none", "random", "bursts", "maximal")


def draw_losses(
    kind: str,
    shape: tuple[int, int, int],
    losses: LossLimits,
    probability: float,
    rng: np.random.Generator,
) -> Signals:
    """Return signals of one of the `KINDS`. After ℓ losses in a row, the next packet arrives.

    Until then, `random` loses each packet with the given probability, `bursts` starts a run of
    exactly ℓ losses with that probability, and `maximal` loses every packet.
    """
    lost = np.zeros(shape, dtype=bool)
    count = np.zeros(shape[:2], dtype=int)
    for time in range(0 if kind == "none" else shape[2]):
        wanted = rng.random(shape[:2]) < (1.0 if kind == "maximal" else probability)
        if kind == "bursts":
            wanted |= count > 0
        lost[:, :, time] = wanted & (count < losses)
        count = (count + 1) * lost[:, :, time]
    return lost


def given_losses(signals: ArrayLike, shape: tuple[int, int, int], losses: LossLimits) -> Signals:
    """Check the user's signals, by channel and step or by run, channel and step."""
    runs, channels, steps = shape
    try:
        raw = np.asarray(signals)
        if raw.dtype.kind not in "biuf" or not np.isin(raw, (0, 1)).all():
            raise ValueError
        lost = np.broadcast_to(raw.astype(bool), shape)
    except ValueError:
        raise InputError(
            f"losses: must be 0s and 1s (1: lost), {channels}×{steps} (channels × steps) "
            f"or {runs}×{channels}×{steps} (runs first)"
        ) from None
    time = np.arange(steps)
    in_a_row = time - np.maximum.accumulate(np.where(lost, -1, time), axis=2)
    if (in_a_row > losses).any():
        _, channel, step = np.argwhere(in_a_row > losses)[0]
        raise InputError(
            f"losses: channel {channel + 1} loses more than {losses} packets in a row at "
            f"step {step}; deliver one, or raise losses"
        )
    return lost


def replayed_losses(schedule: Schedule, name: str, pattern: Pattern, steps: int) -> Signals:
    """Return signals, by channel and step, that give one plant its pattern and spare the rest."""
    missed = ~np.isin(np.arange(steps) % pattern.steps, pattern.delivered)
    return (schedule.holders([name], steps) == 0) & missed


def replayed_start(plant: Plant, pattern: Pattern | None) -> dict[str, ArrayLike]:
    """Return an `x0` with values already stored, if the pattern needs them to show its growth."""
    needed = plant.size > plant.order and pattern is not None and not pattern.delivered
    needed = needed and spectral_radius(plant.step_matrices()[0]).item() > 1 - 1e-9
    return {plant.name: np.arange(1.0, plant.size + 1)} if needed else {}
