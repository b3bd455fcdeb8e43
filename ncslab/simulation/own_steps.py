"""The outcomes of one loop's own steps. A slow loop can be followed for long, as no slot is stored.

Bit k of an outcome says that link k delivers. On a slower clock than the network's, step 0 uses the
packets of the sample before t = 0.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ncslab.model.losses import LossLimits
from ncslab.model.pattern import Pattern
from ncslab.model.service import Packet, Service
from ncslab.numerics.arrays import Indices
from ncslab.simulation.losses import limited_losses


def drawn_outcomes(
    kind: str,
    service: Service,
    losses: LossLimits,
    shape: tuple[int, int],
    chances: Sequence[float],
    rng: np.random.Generator,
) -> Indices:
    """Return outcomes by run and step, under losses of this `kind` with each link's chance.

    Links that go by the limits of one channel are drawn together, so that they share its losses.
    """
    (runs, steps), outcomes = shape, np.zeros(shape, dtype=np.int64)
    exposed: defaultdict[tuple[int, LossLimits], list[tuple[int, int, int]]] = defaultdict(list)
    for bit, (_, own, channels) in enumerate(service.by_link):
        limits = losses.of_link(bit)
        for step, packets in own.packets().items():
            if kind == "none" or _is_sure(packets, limits.block):
                outcomes[:, step :: own.cycle] |= 1 << bit
                continue
            for lap in range(0, steps - step, own.cycle):
                for tick, channel in packets:
                    sent = own.clock.tick(lap) + tick, lap + step, bit
                    exposed[channels[channel], limits].append(sent)
    for (_, limits), on_channel in exposed.items():
        ticks, own_steps, bits = np.array(sorted(on_channel)).T
        lost = limited_losses(kind, runs, np.array(chances)[None, bits], ticks, limits, rng)
        run, packet = np.nonzero(~lost[:, 0])
        np.bitwise_or.at(outcomes, (run, own_steps[packet]), 1 << bits[packet])
    return outcomes


def _is_sure(packets: Sequence[Packet], block: int) -> bool:
    """Whether a `block` of them follow each other on one channel, so that one must arrive."""
    in_a_row: dict[tuple[int, int], int] = {}
    for tick, channel in packets:
        in_a_row[tick, channel] = in_a_row.get((tick - 1, channel), 0) + 1
    return max(in_a_row.values()) >= block


def replayed_outcomes(pattern: Pattern, times: Indices) -> Indices:
    """Return the pattern's outcomes at these steps."""
    outcomes = np.zeros_like(times)
    for bit, own in enumerate(pattern.by_link):
        outcomes[np.isin(times % pattern.steps, own.delivered)] |= 1 << bit
    return outcomes
