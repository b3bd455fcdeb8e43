"""One loop, sample by sample. A slow loop can be followed for long, as no slot is stored."""

import math

import numpy as np

from ncslab.model.losses import LossLimits
from ncslab.model.result import Pattern
from ncslab.model.service import Service
from ncslab.numerics.arrays import Mask
from ncslab.simulation.losses import limited_losses


def drawn_deliveries(
    kind: str,
    service: Service,
    losses: LossLimits,
    shape: tuple[int, int],
    probability: float,
    rng: np.random.Generator,
) -> Mask:
    """Return, by run and own step, whether a packet is there under losses of this `kind`."""
    (runs, steps), cycle = shape, service.packets()
    delivered = np.zeros(shape, dtype=bool)
    sent = [
        (first + step, service.clock.tick(first) + packet.tick, packet.channel)
        for first in range(0, steps, service.cycle)
        for step, packets in cycle.items()
        for packet in packets
        if first + step < steps
    ]
    if not sent:
        return delivered
    own_steps, ticks, channels = np.array(sent).T
    chances = np.where(channels == np.arange(channels.max() + 1)[:, None], probability, math.nan)
    lost = limited_losses(kind, runs, chances, ticks, losses, rng).any(axis=1)
    run, packet = np.nonzero(~lost)
    delivered[run, own_steps[packet]] = True
    return delivered


def replayed_deliveries(pattern: Pattern, shape: tuple[int, int]) -> Mask:
    """Return the pattern's deliveries, the same in every run."""
    return np.broadcast_to(np.isin(np.arange(shape[1]) % pattern.steps, pattern.delivered), shape)
