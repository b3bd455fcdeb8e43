"""A schedule as one plant sees it.

Three things count time. The schedule counts slots, and the loop counts its own steps. The limits
on losses count *ticks*: slots for a channel's limits, and the plant's packets for its own. For a
loop that steps in every slot and goes by the channel's limits, all three are the same.

A plant with several links has a service for each, and one that joins them.
"""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from itertools import chain, groupby
from typing import NamedTuple

Sender = str | tuple[str, str]  # what a slot is given to: a plant, or a plant and one of its links


class SlotClock(NamedTuple):
    """Each slot is a tick, and step k uses the packets of the `slots` ticks from k·`slots` on."""

    slots: int = 1

    def tick(self, step: int) -> int:
        """Return the first tick that does not lie before the step."""
        return step * self.slots

    def step(self, tick: int) -> int:
        """Return the step in which the tick lies."""
        return tick // self.slots


class PacketClock(NamedTuple):
    """Each of the plant's packets is a tick. In a `period`, they are sent in these `steps`."""

    period: int
    steps: tuple[int, ...]

    def tick(self, step: int) -> int:
        """Return the first tick that does not lie before the step."""
        laps, phase = divmod(step, self.period)
        return laps * len(self.steps) + bisect_left(self.steps, phase)

    def step(self, tick: int) -> int:
        """Return the step in which the tick lies."""
        laps, index = divmod(tick, len(self.steps))
        return laps * self.period + self.steps[index]


class Packet(NamedTuple):
    """A packet that is sent at this `tick`, on the channel whose limits count it."""

    tick: int
    channel: int


class LinkService(NamedTuple):
    """The `service` of one link, and the plant's number for each of that service's `channels`.

    Links that go by the limits of the same channel share its number. One with its own limits has a
    number to itself.
    """

    name: str
    service: "Service"
    channels: tuple[int, ...]


class Service(NamedTuple):
    """The loop's own steps at which a packet can reach it, repeating every `period` steps.

    A *run* is a longest stretch of consecutive steps on one channel. `runs` holds each run's
    (start, length) in order of start; the last may reach round the end of the period.
    A `permanent` plant never leaves its channel, so its one run has no beginning or end.
    `channels` has each run's channel, numbered from 0 in the order of first use.

    Where a tick is not a step, `ticks` is the service tick by tick, and the `clock` relates the
    two. A step is then delivered if any of its packets is, and only `ticks` tells channels apart.

    For a plant with several `links`, the runs are the steps in which any of them is sent.
    """

    period: int
    runs: tuple[tuple[int, int], ...]
    permanent: bool = False
    channels: tuple[int, ...] = ()
    clock: SlotClock | PacketClock = SlotClock()
    ticks: "Service | None" = None
    links: tuple[LinkService, ...] = ()

    @property
    def by_link(self) -> tuple[LinkService, ...]:
        """The service of each link, also where there is only one."""
        channels = len(set(self.by_tick.channels))
        return self.links or (LinkService("", self, tuple(range(channels))),)

    def sent(self) -> dict[int, int]:
        """Return, for each step of one `cycle` that has packets, the outcome if none is lost."""
        outcomes: defaultdict[int, int] = defaultdict(int)
        for index, (_, own, _) in enumerate(self.by_link):
            for step in own.packet_counts():
                for time in range(step, self.cycle, own.cycle):
                    outcomes[time] |= 1 << index
        return dict(sorted(outcomes.items()))

    @property
    def by_tick(self) -> "Service":
        """The service as the limits on losses count it."""
        return self.ticks or self

    @property
    def cycle(self) -> int:
        """The period, or 1 if all steps are alike."""
        return 1 if self.permanent else self.period

    def packets(self) -> dict[int, list[Packet]]:
        """Return one link's packets of one `cycle`, in the order sent, by the steps with any."""
        own, end = self.by_tick, self.clock.tick(self.cycle)
        if own.permanent:
            sent = [Packet(tick, 0) for tick in range(end)]
        else:
            sent = sorted(
                Packet(lap + (start + k) % own.period, channel)
                for lap in range(0, end, own.period)
                for (start, length), channel in zip(own.runs, own.channels, strict=True)
                for k in range(length)
            )
        by_step = groupby(sent, lambda packet: self.clock.step(packet.tick))
        return {step: list(packets) for step, packets in by_step}

    def packet_counts(self) -> Counter[int]:
        """Return how many `packets` each of those steps has. It is much the quicker of the two."""
        if self.links:
            return Counter(
                time
                for _, own, _ in self.links
                for step in own.packet_counts().elements()
                for time in range(step, self.cycle, own.cycle)
            )
        if isinstance(self.clock, PacketClock):
            return Counter(self.clock.steps)
        own, slots = self.by_tick, self.clock.slots
        held = [0] if own.permanent else sorted(chain.from_iterable(own.phases()))
        laps = range(0, self.cycle * slots, own.cycle)
        return Counter([(lap + tick) // slots for lap in laps for tick in held])

    @property
    def held(self) -> int:
        """The number of steps of a period in which the plant holds a channel."""
        return sum(length for _, length in self.runs)

    @classmethod
    def evenly(cls, turn: int, period: int) -> "Service":
        """Return the service of `turn` steps in every `period`."""
        return cls(max(period, turn), ((0, turn),), period <= turn, (0,))

    @property
    def longest_wait(self) -> int:
        """The most steps in a row without a channel, for a plant that is served at all."""
        starts = [start for start, _ in self.runs]
        following = [*starts[1:], *(start + self.period for start in starts[:1])]
        return max(
            (then - sum(run) for run, then in zip(self.runs, following, strict=True)), default=0
        )

    def from_zero(self) -> "Service":
        """Shift the service so that its first run begins at step 0. One with more to it stays."""
        if self.ticks or self.links:
            return self
        first = self.runs[0][0] if self.runs else 0
        return self._replace(runs=tuple((start - first, length) for start, length in self.runs))

    def phases(self) -> list[list[int]]:
        """Return, for each channel, the steps of the period in which the plant holds it."""
        found: list[list[int]] = [[] for _ in set(self.channels)]
        for (start, length), channel in zip(self.runs, self.channels, strict=True):
            found[channel] += [time % self.period for time in range(start, start + length)]
        return [sorted(steps) for steps in found]


UNSERVED = Service(1, ())
ALWAYS = Service.evenly(1, 1)


def divisors(number: int) -> list[int]:
    """Return the divisors, which rise."""
    small = [k for k in range(1, math.isqrt(number) + 1) if number % k == 0]
    return sorted({*small, *(number // k for k in small)})
