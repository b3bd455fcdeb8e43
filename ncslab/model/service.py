"""A schedule as one plant sees it.

Three things count time. The schedule counts slots, and the loop counts its own steps. The limits
on losses count *ticks*: slots for a channel's limits, and the plant's packets for its own. For a
loop that steps in every slot and goes by the channel's limits, all three are the same.
"""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain, groupby
from typing import NamedTuple

from ncslab.errors import InputError
from ncslab.runtime import largest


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
    """A packet that is sent at this `tick`. It `follows` one on its channel in the tick before."""

    tick: int
    channel: int
    follows: bool


class Service(NamedTuple):
    """The loop's own steps at which a packet can reach it, repeating every `period` steps.

    A *run* is a longest stretch of consecutive steps on one channel. `runs` holds each run's
    (start, length) in order of start; the last may reach round the end of the period.
    A `permanent` plant never leaves its channel, so its one run has no beginning or end.
    `channels` has each run's channel, numbered from 0 in the order of first use.

    Where a tick is not a step, `ticks` is the service tick by tick, and the `clock` relates the
    two. A step is then delivered if any of its packets is, and only `ticks` tells channels apart.
    """

    period: int
    runs: tuple[tuple[int, int], ...]
    permanent: bool = False
    channels: tuple[int, ...] = ()
    clock: SlotClock | PacketClock = SlotClock()
    ticks: "Service | None" = None

    @property
    def by_tick(self) -> "Service":
        """The service as the limits on losses count it."""
        return self.ticks or self

    @property
    def cycle(self) -> int:
        """The period, or 1 if all steps are alike."""
        return 1 if self.permanent else self.period

    def packets(self) -> dict[int, list[Packet]]:
        """Return the packets of one `cycle`, in the order sent, by the steps that have any."""
        own, end = self.by_tick, self.clock.tick(self.cycle)
        if own.permanent:
            sent = [Packet(tick, 0, True) for tick in range(end)]
        else:
            sent = sorted(
                Packet(lap + (start + k) % own.period, channel, k > 0)
                for lap in range(0, end, own.period)
                for (start, length), channel in zip(own.runs, own.channels, strict=True)
                for k in range(length)
            )
        by_step = groupby(sent, lambda packet: self.clock.step(packet.tick))
        return {step: list(packets) for step, packets in by_step}

    def packet_counts(self) -> Counter[int]:
        """Return how many `packets` each of those steps has. It is much the quicker of the two."""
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
        """Shift the service so that its first run begins at step 0. One with `ticks` stays."""
        if self.ticks:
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
Channel = Sequence[tuple[str | None, int]]


def services(channels: Sequence[Channel]) -> dict[str, Service]:
    """Return the service of every plant named, refusing a plant on two channels at once."""
    held: defaultdict[str, list[tuple[int, int, int, int]]] = defaultdict(list)
    for index, slots in enumerate(channels):
        period = sum(steps for _, steps in slots)
        if period > largest.PERIOD:
            raise InputError(
                f"schedule: channel {index + 1} has a period of {period:,} steps; "
                f"shorten it to the limit of {largest.PERIOD:,}"
            )
        for name, start, length in _runs(slots):
            if name is not None:
                held[name].append((start, length, period, index))

    periods = {name: _common_period(name, {piece[2] for piece in held[name]}) for name in held}
    if sum(periods[name] // piece[2] for name in held for piece in held[name]) > largest.RUNS:
        raise InputError(
            f"schedule: passes the limit of {largest.RUNS:,} runs; use shorter periods"
        )
    found = {}
    for name, pieces in held.items():
        period = periods[name]
        runs = sorted(
            (start, length, index)
            for first, length, every, index in pieces
            for start in range(first, period, every)
        )
        _refuse_clash(name, runs, period)
        found[name] = _from_runs(period, runs)
    return found


def on_own_clock(slots: Service, per_step: int, own_limits: bool) -> Service:
    """Return the service of a loop that holds these `slots`, and steps once in `per_step` of them.

    With `own_limits`, all its packets count as in a row, whatever their slots and channels.

    On a slower clock than the network's, a packet waits in the receiver until its sample's slots
    have passed. So step k uses the packets of the slots from (k − 1)·`per_step` on, and the ticks
    are counted from there. Step 0 may then get packets from before t = 0. They change nothing,
    since such a loop has a delay, and all that it stores starts at 0.
    """
    if not slots.runs or (per_step == 1 and not own_limits):
        return slots
    slots, clock = _shortest(slots), SlotClock(per_step)
    if per_step > 1:
        slots = _later(slots, per_step)
    span = math.lcm(slots.period, per_step)
    if span // slots.period * slots.held > largest.PACKETS:
        raise InputError(
            f"its slots and its samples repeat together only after more than {largest.PACKETS:,} "
            f"packets; give its channels a period that is a multiple of {per_step:,} steps"
        )
    period = span // per_step
    counts = Service(period, (), clock=clock, ticks=slots).packet_counts()
    if not own_limits:
        return _sending(period, list(counts), clock, slots)

    period = _shortest_period(counts, period)
    steps = tuple(step for step in counts.elements() if step < period)
    if period == len(steps) == 1:
        return ALWAYS
    return _sending(period, sorted(set(steps)), PacketClock(period, steps), ALWAYS)


def _sending(
    period: int, steps: list[int], clock: SlotClock | PacketClock, ticks: Service
) -> Service:
    """Return the service that sends in these rising steps."""
    runs: list[tuple[int, int]] = []
    for step in steps:
        if runs and sum(runs[-1]) == step:
            runs[-1] = runs[-1][0], runs[-1][1] + 1
        else:
            runs.append((step, 1))
    return Service(period, tuple(runs), period == 1, (0,) * len(runs), clock, ticks)


def _later(service: Service, steps: int) -> Service:
    """Return the service as it is if everything comes so many steps later."""
    period = service.period
    moved = sorted(
        ((start + steps) % period, length, channel)
        for (start, length), channel in zip(service.runs, service.channels, strict=True)
    )
    return _from_runs(period, moved)


def _from_runs(period: int, runs: list[tuple[int, int, int]]) -> Service:
    """Return the service with these runs, each a (start, length, channel), in order of start."""
    number: dict[int, int] = {}
    used = tuple([number.setdefault(run[2], len(number)) for run in runs])
    return Service(period, tuple([run[:2] for run in runs]), runs[0][1] == period, used)


def _shortest(service: Service) -> Service:
    """Return the same slots with the shortest period that they have."""
    if service.permanent:
        return ALWAYS
    by_start = {
        start: (length, channel)
        for (start, length), channel in zip(service.runs, service.channels, strict=True)
    }
    period = _shortest_period(by_start, service.period)
    return _from_runs(period, [(start, *run) for start, run in by_start.items() if start < period])


def _shortest_period(events: Mapping[int, object], period: int) -> int:
    """Return the shortest period of the `events`, which are given by their times in a `period`."""
    for repeats in reversed(divisors(math.gcd(period, len(events)))[1:]):
        shorter = period // repeats
        if all(events.get((time + shorter) % period) == events[time] for time in events):
            return shorter
    return period


def divisors(number: int) -> list[int]:
    """Return the divisors, which rise."""
    small = [k for k in range(1, math.isqrt(number) + 1) if number % k == 0]
    return sorted({*small, *(number // k for k in small)})


def _runs(slots: Channel) -> list[tuple[str | None, int, int]]:
    """Join neighbouring slots of one plant, also across the end of the channel's period."""
    runs: list[tuple[str | None, int, int]] = []
    time = 0
    for name, steps in slots:
        if runs and runs[-1][0] == name:
            runs[-1] = (name, runs[-1][1], runs[-1][2] + steps)
        else:
            runs.append((name, time, steps))
        time += steps
    if len(runs) > 1 and runs[0][0] == runs[-1][0]:
        return [*runs[1:-1], (runs[-1][0], runs[-1][1], runs[-1][2] + runs[0][2])]
    return runs


def _common_period(name: str, periods: set[int]) -> int:
    common = 1
    for period in periods:
        common = math.lcm(common, period)
        if common > largest.PERIOD:
            raise InputError(
                f"schedule: the channels of plant {name!r} repeat together only after more than "
                f"the limit of {largest.PERIOD:,} steps; give them a common period"
            )
    return common


def _refuse_clash(name: str, runs: list[tuple[int, int, int]], period: int) -> None:
    start, length, channel = runs[-1]
    end = start + length - period
    for start, length, following in runs:
        if start < end:
            first, second = sorted((channel + 1, following + 1))
            raise InputError(
                f"schedule: plant {name!r} is on channels {first} and {second} at step {start}; "
                "a plant can hold only one channel at a time, so make one of the slots idle"
            )
        end, channel = start + length, following
