"""Place each plant's turns in a table, with a row for a channel and a column for a turn."""

import heapq
import math

import numpy as np

from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.model.turns import Calendar
from ncslab.numerics.arrays import Array, Indices
from ncslab.numerics.work import array_operations, python_steps
from ncslab.synthesis.shares import Shares

IDLE = -1  # in a table, in place of a plant's number


def pack(shares: Shares, channels: int, urgency: Array) -> Indices:
    """Return a table in which each plant's turns are spread evenly.

    A plant with b turns has its k-th due at the fraction (k + φ) / b of the period; the phases
    φ stagger plants with equal b, the most urgent first. Each turn goes to the M plants whose
    next one is due first, except that a plant which needs every turn left always gets one. With
    idle time counted as further plants, the turns left always total M times the time left, so at
    most M plants need them all and at least M need some: the rule never fails.
    """
    length, plants = shares.length, len(shares.turns)
    used = math.ceil(shares.turns.sum() / length)  # the other channels stay idle
    turns = np.append(shares.turns, used * length - shares.turns.sum())
    order = np.lexsort((-np.append(urgency, -np.inf), turns))
    first = np.searchsorted(turns[order], turns[order])
    phase = np.empty(len(turns))
    phase[order] = (np.arange(len(turns)) - first + 0.5) / np.bincount(turns)[turns[order]]

    table = np.full((channels, length), IDLE)
    given, holders = np.zeros_like(turns), np.full(used, -1)
    for time in range(length if used else 0):
        due = np.where(given < turns, (given + phase) / np.maximum(turns, 1), np.inf)
        due[turns - given == length - time] = -1
        chosen = np.argpartition(due, used - 1)[:used]
        given[chosen] += 1
        # A plant that is served again stays on its channel, which keeps its run unbroken.
        holders[~np.isin(holders, chosen)] = np.sort(chosen[~np.isin(chosen, holders)])
        table[:used, time] = holders
    array_operations(30 * (1 + length), plants)
    return np.where(table == plants, IDLE, table)


def wrap_around(shares: Shares, channels: int) -> Indices:
    """Return the table of McNaughton's rule: each plant's turns in a row, channel by channel."""
    line = np.repeat(np.arange(len(shares.turns)), shares.turns)
    table = np.full(channels * shares.length, IDLE)
    table[: len(line)] = line
    return table.reshape(channels, shares.length)


def pack_apart(shares: Shares, channels: int, urgency: Array) -> Indices:
    """Pack so that each plant keeps to one channel, even if the shares are then not quite met.

    A plant on two channels could suffer the losses that the windows of both allow.
    """
    length, wanted = shares
    loads, members = [(0, row) for row in range(channels)], [list[int]() for _ in range(channels)]
    for plant in np.lexsort((-urgency, -wanted))[: np.count_nonzero(wanted)].tolist():
        load, row = loads[0]
        heapq.heapreplace(loads, (load + wanted[plant], row))
        members[row].append(plant)
    if max(map(len, members)) > length:
        return pack(shares, channels, urgency)
    table = np.full((channels, length), IDLE)
    for cells, own in zip(table, filter(None, members), strict=False):
        turns = wanted[own]
        while excess := turns.sum() - length:
            strain = (wanted[own] + 0.0) / np.where(excess > 0, turns - 1 + 1e-9, turns)
            turns[strain.argmin() if excess > 0 else strain.argmax()] -= np.sign(excess)
        phases = (np.arange(len(own)) + 0.5) / len(own)
        due = [(np.arange(b) + phase) / b for b, phase in zip(turns, phases, strict=True)]
        cells[:] = np.repeat(own, turns)[np.argsort(np.concatenate(due), kind="stable")]
    array_operations(40 + 24 * channels + 2 * len(wanted))
    return table


def turns_of(table: Indices, plants: int) -> list[list[int]]:
    """Return the turns that each plant holds, in rising order."""
    held: list[list[int]] = [[] for _ in range(plants)]
    for turn, column in enumerate(table.T.tolist()):
        for plant in column:
            if plant != IDLE:
                held[plant].append(turn)
    python_steps(table.size + 3 * plants)
    return held


def schedule_from(table: Indices, system: System, calendar: Calendar) -> Schedule:
    """Make a schedule of a table, whose plants have one link each. Channels it lacks are idle."""
    holder = [*(plant.senders[0] for plant in system.plants), None]
    rows = table.tolist() + [[IDLE] * table.shape[1]] * (system.channels - len(table))
    python_steps(3 * table.size + 10 * len(holder))
    return Schedule(calendar.slots([holder[plant] for plant in row]) for row in rows)
