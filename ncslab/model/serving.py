"""From the slots of a schedule to the service of each plant, on its own clock and links."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from ncslab.errors import InputError
from ncslab.model.service import (
    ALWAYS,
    UNSERVED,
    LinkService,
    PacketClock,
    Sender,
    Service,
    SlotClock,
    divisors,
)
from ncslab.runtime import largest

Channel = Sequence[tuple[Sender | None, int]]


def services(channels: Sequence[Channel]) -> dict[Sender, Service]:
    """Return the service of every sender named, refusing one on two channels at once."""
    held: defaultdict[Sender, list[tuple[int, int, int, int]]] = defaultdict(list)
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


def joined(links: Sequence[LinkService]) -> Service:
    """Return the service of a plant whose links have these."""
    period = math.lcm(*(link.service.cycle for link in links))
    packets = sum(period // own.cycle * own.packet_counts().total() for _, own, _ in links)
    if period > largest.PERIOD or packets > largest.PACKETS:
        raise InputError(
            f"the slots of its links repeat together only after more than {largest.PERIOD:,} "
            f"steps or {largest.PACKETS:,} packets; give their channels a common period"
        )
    steps = list(Service(period, (), links=tuple(links)).sent())
    if not steps:
        return UNSERVED._replace(links=tuple(links))
    return _sending(period, steps, SlotClock(), None)._replace(links=tuple(links))


def described(sender: Sender) -> str:
    if isinstance(sender, str):
        return f"plant {sender!r}"
    return f"link {sender[1]!r} of plant {sender[0]!r}"


def _sending(
    period: int, steps: list[int], clock: SlotClock | PacketClock, ticks: Service | None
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


def _runs(slots: Channel) -> list[tuple[Sender | None, int, int]]:
    """Join neighbouring slots of one plant, also across the end of the channel's period."""
    runs: list[tuple[Sender | None, int, int]] = []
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


def _common_period(name: Sender, periods: set[int]) -> int:
    common = 1
    for period in periods:
        common = math.lcm(common, period)
        if common > largest.PERIOD:
            raise InputError(
                f"schedule: the channels of {described(name)} repeat together only after more than "
                f"the limit of {largest.PERIOD:,} steps; give them a common period"
            )
    return common


def _refuse_clash(name: Sender, runs: list[tuple[int, int, int]], period: int) -> None:
    start, length, channel = runs[-1]
    end = start + length - period
    for start, length, following in runs:
        if start < end:
            first, second = sorted((channel + 1, following + 1))
            raise InputError(
                f"schedule: {described(name)} is on channels {first} and {second} at step {start}; "
                "it can hold only one channel at a time, so make one of the slots idle"
            )
        end, channel = start + length, following
