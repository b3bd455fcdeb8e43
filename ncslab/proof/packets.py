"""The packets of all a plant's links in one period, as the limits on losses count them.

Links that go by a channel's limits share that channel. A link with its own limits has a channel to
itself, whose ticks are its packets.
"""

from bisect import bisect_left
from collections import defaultdict
from itertools import groupby
from typing import NamedTuple

from ncslab.model.losses import LossLimits
from ncslab.model.service import Service


class Burst(NamedTuple):
    """Packets of one step, with none between them on their channel. `link` is their link's bit."""

    channel: int
    link: int
    ticks: list[int]


class Channel:
    """Its `limits`, and the rising ticks of each `period` in which it is `held` by the plant."""

    def __init__(self, limits: LossLimits, period: int, held: list[int]) -> None:
        self.limits, self.period, self.held = limits, period, held
        self.last_in_a_row = set(held) - {(tick - 1) % period for tick in held}

    def held_before(self, tick: int) -> int:
        """Count the ticks from 0 up to this one in which the plant holds the channel."""
        laps, phase = divmod(tick, self.period)
        return laps * len(self.held) + bisect_left(self.held, phase)


def packets_of(
    service: Service, losses: LossLimits
) -> tuple[dict[int, list[Burst]], list[Channel]]:
    """Return the packets of each step that has any, and the channels that they are sent on."""
    by_step, held = defaultdict(list), defaultdict(list)
    terms: dict[int, tuple[LossLimits, int]] = {}  # of each channel: its limits and its period
    for index, (_, own, numbers) in enumerate(service.by_link):
        terms |= dict.fromkeys(numbers, (losses.of_link(index), own.clock.tick(service.cycle)))
        for step, packets in own.packets().items():
            for lap in range(0, service.cycle, own.cycle):
                later = own.clock.tick(lap)
                for tick, channel in packets:
                    by_step[lap + step].append((numbers[channel], later + tick, 1 << index))
                    held[numbers[channel]].append(later + tick)
    channels = [Channel(*terms[number], sorted(held[number])) for number in range(len(terms))]
    return {step: _bursts(packets) for step, packets in by_step.items()}, channels


def _bursts(packets: list[tuple[int, int, int]]) -> list[Burst]:
    """Group the (channel, tick, link) of one step's packets."""
    groups = groupby(sorted(packets), key=lambda packet: (packet[0], packet[2]))
    return [Burst(channel, link, [tick for _, tick, _ in own]) for (channel, link), own in groups]
