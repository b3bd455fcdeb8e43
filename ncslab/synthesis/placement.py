"""Place the slots of loops with their own clocks: earliest deadline first (Liu and Layland, 1973).

Each turn of a plant has a window of slots, anywhere in which it is equally good. For a slow loop
that is a whole sample. The windows are first staggered, so that no part of the period is crowded.
Then the turn whose window closes first takes the first free slots in it, and so on. If there are
none, other turns move aside within their own windows.

A plant with several links has a burst of slots for each in a turn, and their windows move together.
If it steps in every slot, bursts that follow each other on a channel are placed as one.
"""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ncslab.model.schedule import Schedule
from ncslab.model.service import Sender
from ncslab.numerics.arrays import Array, Indices
from ncslab.numerics.work import array_operations, python_steps

_RESERVED_LOAD = 4.0  # how much a window avoids a reserved slot, against another plant's slot
_PLACES_TRIED = 64  # at which room is made for a turn: turns on time, against the time to plan


class Demand(NamedTuple):
    """The sender `name` wants a burst of `slots` slots in each of a period's `turns`.

    One of its samples spans `per_step` slots. Under a channel's limits, the slots of a burst must
    be `adjacent` to make a delivery sure. The burst comes `start` slots into its plant's turn, and
    the bursts of one `lane` share a channel.
    """

    name: Sender
    turns: int
    slots: int
    per_step: int
    adjacent: bool
    start: int = 0
    lane: int = 0

    @property
    def plant(self) -> str:
        return self.name if isinstance(self.name, str) else self.name[0]


class Placement(NamedTuple):
    """A schedule, and whether every turn lies in its window."""

    schedule: Schedule
    on_time: bool


class _Job(NamedTuple):
    """Adjacent slots from `release` on and before `deadline`, best on the channel `home`.

    `senders` has the number of each slot's sender.
    """

    deadline: int
    release: int
    senders: tuple[int, ...]
    home: int

    @property
    def length(self) -> int:
        return len(self.senders)


def placed(
    demands: Sequence[Demand], channels: int, period: int, reserved: Collection[int]
) -> Placement:
    """Return a schedule of this period. A turn that finds no room goes to the nearest slots."""
    table, on_time = _Table(channels, period, reserved), True
    senders = list(dict.fromkeys(demand.name for demand in demands))
    for job in sorted(_jobs(demands, senders, channels, period, reserved)):
        if table.place_in_window(job) or table.make_room(job):
            continue
        on_time = False
        if not table.place_nearby(job):
            table.place_in_parts(job)
    rows = [[(name, len(list(run))) for name, run in groupby(row)] for row in table.names(senders)]
    python_steps(channels * period)
    return Placement(Schedule(rows), on_time)


def _jobs(
    demands: Sequence[Demand],
    senders: Sequence[Sender],
    channels: int,
    period: int,
    reserved: Collection[int],
) -> Iterator[_Job]:
    """Give each plant, the largest first, the emptiest channels and the emptiest windows there."""
    number = {sender: index for index, sender in enumerate(senders)}
    plants: defaultdict[str, list[Demand]] = defaultdict(list)
    for demand in demands:
        if demand.turns:
            plants[demand.plant].append(demand)
    loads = np.zeros((min(channels, len(senders)), period))
    loads[:, list(reserved)] = _RESERVED_LOAD
    emptiest = [(0, channel) for channel in range(len(loads))]
    for bursts in sorted(plants.values(), key=_size, reverse=True):
        lanes = [heapq.heappop(emptiest) for _ in {burst.lane for burst in bursts}]
        for lane, (total, home) in enumerate(lanes):
            size = _size([burst for burst in bursts if burst.lane == lane])
            heapq.heappush(emptiest, (total + size, home))
        homes = [home for _, home in lanes]
        windows = _windows(bursts, homes, period, number)
        turns = _emptiest_turns(bursts[0], windows, loads)
        for window in windows:
            releases, width = (turns + window.release) % period, window.deadline - window.release
            within = (releases[:, None] + np.arange(width)) % period
            np.add.at(loads[window.home], within, window.length / width)
            for release in releases.tolist():
                yield window._replace(deadline=release + width, release=release)
            python_steps(12 * len(turns))


def _size(demands: Sequence[Demand]) -> int:
    return sum(demand.turns * demand.slots for demand in demands)


def _unit(demand: Demand, period: int) -> int:
    """Return the slots of which windows are made: those of a sample.

    If the period holds no whole number of samples, they drift against it, and the turns must keep
    their spacing instead.
    """
    return demand.per_step if period % demand.per_step == 0 else 1


def _windows(
    bursts: Sequence[Demand], homes: Sequence[int], period: int, number: Mapping[Sender, int]
) -> list[_Job]:
    """Return the jobs of a plant's turn that begins in slot 0."""
    unit, jobs = _unit(bursts[0], period), list[_Job]()
    joins = len(bursts) > 1 and bursts[0].per_step == 1
    for burst in sorted(bursts, key=lambda burst: burst.lane):
        release, width = burst.start // unit * unit, -(-burst.slots // unit) * unit
        job = _Job(release + width, release, (number[burst.name],) * burst.slots, homes[burst.lane])
        if joins and jobs and (jobs[-1].deadline, jobs[-1].home) == (release, job.home):
            jobs[-1] = jobs[-1]._replace(
                deadline=job.deadline, senders=jobs[-1].senders + job.senders
            )
        elif joins or burst.adjacent:
            jobs.append(job)
        else:
            jobs += [job._replace(senders=job.senders[:1])] * burst.slots
    return jobs


def _emptiest_turns(demand: Demand, windows: Sequence[_Job], loads: Array) -> Indices:
    """Return the first slots of evenly spaced turns whose windows meet the least load."""
    period = loads.shape[1]
    unit = _unit(demand, period)
    units = period // unit
    evenly = np.arange(demand.turns) * units // demand.turns * unit
    options = (np.arange(-(-units // demand.turns))[:, None] * unit + evenly) % period
    met = np.zeros(len(options))
    for window in dict.fromkeys(windows):
        total = np.r_[0, np.cumsum(np.tile(loads[window.home], 2))]
        first = (options + window.release) % period
        met += (total[first + window.deadline - window.release] - total[first]).sum(axis=1)
        array_operations(20, period)
    return options[met.round(6).argmin()]


class _Place(NamedTuple):
    job: _Job
    channel: int
    start: int


class _Table:
    """Who holds each channel in each slot of the period."""

    def __init__(self, channels: int, period: int, reserved: Collection[int]) -> None:
        self.period, self.reserved = period, reserved
        self.holders: list[list[_Place | None]] = [[None] * period for _ in range(channels)]
        # Three periods in a row, so that a search may pass either end of the middle one.
        taken = bytearray(slot in reserved for slot in range(period)) * 3
        self._taken = [taken.copy() for _ in range(channels)]
        self._sending: set[tuple[int, int]] = set()

    def names(self, senders: Sequence[Sender]) -> Iterator[list[Sender | None]]:
        """Yield each slot's sender, channel by channel."""
        for row in self.holders:
            yield [
                place and senders[place.job.senders[(slot - place.start) % self.period]]
                for slot, place in enumerate(row)
            ]

    def place_in_window(self, job: _Job) -> _Place | None:
        """Take the first room in the window, on the home channel if it has any."""
        channels = len(self.holders)
        for other in range(channels):
            channel = (job.home + other) % channels
            start = next(self._starts(job, channel, job.release, job.deadline), None)
            if start is not None:
                return self._take(_Place(job, channel, start))
        return None

    def make_room(self, job: _Job) -> bool:
        """Take slots in the window whose holders all find other room in their own windows."""
        for start in range(job.release, job.deadline - job.length + 1)[:_PLACES_TRIED]:
            wanted = _Place(job, job.home, start)
            slots = self._slots(wanted)
            if any(slot in self.reserved for slot in slots) or self._clashes(job, start):
                continue
            in_the_way = sorted(set(filter(None, (self.holders[job.home][k] for k in slots))))
            for place in in_the_way:
                self._free(place)
            taken = [self._take(wanted)]
            taken += filter(None, (self.place_in_window(place.job) for place in in_the_way))
            if len(taken) > len(in_the_way):
                return True
            for place in taken:
                self._free(place)
            for place in in_the_way:
                self._take(place)
        return False

    def place_nearby(self, job: _Job) -> bool:
        """Take the room that is nearest to the window, if there is any."""
        reach = job.length
        while True:
            first, end = job.release - reach, min(job.deadline + reach, 2 * self.period)
            options = [
                (max(job.release - start, start + job.length - job.deadline), channel, start)
                for channel in range(len(self.holders))
                for start in self._starts(job, channel, max(first, -self.period), end)
            ]
            if options:
                _, channel, start = min(options, key=lambda o: (o[0], o[1] != job.home))
                self._take(_Place(job, channel, start))
                return True
            if reach >= self.period:
                return False
            reach *= 2

    def place_in_parts(self, job: _Job) -> None:
        """Place each link's burst by itself, and slot by slot where that finds no room either."""
        bursts, release = [tuple(run) for _, run in groupby(job.senders)], job.release
        for senders in bursts:
            part = job
            if len(bursts) > 1:
                part = _Job(release + len(senders), release, senders, job.home)
                release = part.deadline % self.period
                if self.place_nearby(part):
                    continue
            for sender in senders:
                self.place_nearby(part._replace(senders=(sender,)))

    def _starts(self, job: _Job, channel: int, first: int, end: int) -> Iterator[int]:
        """Yield where the job fits."""
        python_steps(2)
        free, period = bytes(job.length), self.period
        while (found := self._taken[channel].find(free, first + period, end + period)) >= 0:
            start, first = found - period, found - period + 1
            if not self._clashes(job, start):
                yield start

    def _clashes(self, job: _Job, start: int) -> bool:
        """Whether a sender would be on two channels at once."""
        sending = enumerate(job.senders, start)
        return any((sender, slot % self.period) in self._sending for slot, sender in sending)

    def _slots(self, place: _Place) -> list[int]:
        return [(place.start + k) % self.period for k in range(place.job.length)]

    def _take(self, place: _Place) -> _Place:
        python_steps(2 * place.job.length)
        for slot, sender in zip(self._slots(place), place.job.senders, strict=True):
            self.holders[place.channel][slot] = place
            self._taken[place.channel][slot :: self.period] = b"\1\1\1"
            self._sending.add((sender, slot))
        return place

    def _free(self, place: _Place) -> None:
        for slot, sender in zip(self._slots(place), place.job.senders, strict=True):
            self.holders[place.channel][slot] = None
            self._taken[place.channel][slot :: self.period] = bytes(3)
            self._sending.remove((sender, slot))
