"""Place the slots of loops with their own clocks: earliest deadline first (Liu and Layland, 1973).

Each turn of a plant has a window of slots, anywhere in which it is equally good. For a slow loop
that is a whole sample. The windows are first staggered, so that no part of the period is crowded.
Then the turn whose window closes first takes the first free slots in it, and so on. If there are
none, other turns move aside within their own windows.
"""

import heapq
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ncslab.model.schedule import Schedule
from ncslab.numerics.arrays import Array, Indices
from ncslab.numerics.work import array_operations, python_steps

_RESERVED_LOAD = 4.0  # how much a window avoids a reserved slot, against another plant's slot
_PLACES_TRIED = 64  # at which room is made for a turn: turns on time, against the time to plan


class Demand(NamedTuple):
    """The plant `name` wants so many `turns` in a period, each of `slots` slots.

    One of its samples spans `per_step` slots. Under a channel's limits, the slots of a turn must
    be `adjacent` to make a delivery sure.
    """

    name: str
    turns: int
    slots: int
    per_step: int
    adjacent: bool


class Placement(NamedTuple):
    """A schedule, and whether every turn lies in its window."""

    schedule: Schedule
    on_time: bool


class _Job(NamedTuple):
    """`length` adjacent slots from `release` on and before `deadline`, best on channel `home`."""

    deadline: int
    release: int
    plant: int
    length: int
    home: int


def placed(
    demands: Sequence[Demand], channels: int, period: int, reserved: Collection[int]
) -> Placement:
    """Return a schedule of this period. A turn that finds no room goes to the nearest slots."""
    table, on_time = _Table(channels, period, reserved), True
    for job in sorted(_jobs(demands, channels, period, reserved)):
        if table.place_in_window(job) or table.make_room(job):
            continue
        on_time = False
        if not table.place_nearby(job):
            for _ in range(job.length):
                table.place_nearby(job._replace(length=1))
    rows = [[(name, len(list(run))) for name, run in groupby(row)] for row in table.names(demands)]
    python_steps(channels * period)
    return Placement(Schedule(rows), on_time)


def _jobs(
    demands: Sequence[Demand], channels: int, period: int, reserved: Collection[int]
) -> Iterator[_Job]:
    """Give each plant, the largest first, the emptiest channel and the emptiest windows on it."""
    loads = np.zeros((min(channels, len(demands)), period))
    loads[:, list(reserved)] = _RESERVED_LOAD
    emptiest = [(0, channel) for channel in range(len(loads))]
    sizes = [demand.turns * demand.slots for demand in demands]
    for plant in sorted(range(len(demands)), key=sizes.__getitem__, reverse=True):
        demand, (total, home) = demands[plant], emptiest[0]
        if not demand.turns:
            continue
        heapq.heapreplace(emptiest, (total + sizes[plant], home))
        releases, width = _windows(demand, loads[home])
        np.add.at(
            loads[home], (releases[:, None] + np.arange(width)) % period, demand.slots / width
        )
        lengths = [demand.slots] if demand.adjacent else [1] * demand.slots
        for release in releases.tolist():
            yield from (_Job(release + width, release, plant, length, home) for length in lengths)
        python_steps(12 * demand.turns * len(lengths))


def _windows(demand: Demand, load: Array) -> tuple[Indices, int]:
    """Return the first slots of evenly spaced windows that meet the least load, and their width.

    A window is made of whole samples. If the period is not, the samples drift against it, and the
    turns must keep their spacing instead.
    """
    period = len(load)
    unit = demand.per_step if period % demand.per_step == 0 else 1
    width, units = -(-demand.slots // unit) * unit, period // unit
    evenly = np.arange(demand.turns) * units // demand.turns * unit
    options = (np.arange(-(-units // demand.turns))[:, None] * unit + evenly) % period
    total = np.r_[0, np.cumsum(np.r_[load, load])]
    met = (total[options + width] - total[options]).sum(axis=1)
    array_operations(20, period)
    return options[met.round(6).argmin()], width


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

    def names(self, demands: Sequence[Demand]) -> Iterator[list[str | None]]:
        """Yield the name of each slot's holder, channel by channel."""
        for row in self.holders:
            yield [None if place is None else demands[place.job.plant].name for place in row]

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
            if any(slot in self.reserved or (job.plant, slot) in self._sending for slot in slots):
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

    def _starts(self, job: _Job, channel: int, first: int, end: int) -> Iterator[int]:
        """Yield where the job fits. A plant can send on only one channel at a time."""
        python_steps(2)
        free, period = bytes(job.length), self.period
        while (found := self._taken[channel].find(free, first + period, end + period)) >= 0:
            start, first = found - period, found - period + 1
            slots = range(start, start + job.length)
            if not any((job.plant, slot % period) in self._sending for slot in slots):
                yield start

    def _slots(self, place: _Place) -> list[int]:
        return [(place.start + k) % self.period for k in range(place.job.length)]

    def _take(self, place: _Place) -> _Place:
        python_steps(2 * place.job.length)
        for slot in self._slots(place):
            self.holders[place.channel][slot] = place
            self._taken[place.channel][slot :: self.period] = b"\1\1\1"
            self._sending.add((place.job.plant, slot))
        return place

    def _free(self, place: _Place) -> None:
        for slot in self._slots(place):
            self.holders[place.channel][slot] = None
            self._taken[place.channel][slot :: self.period] = bytes(3)
            self._sending.remove((place.job.plant, slot))
