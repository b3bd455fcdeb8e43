"""Place each plant's blocks on the channels, spread evenly over the frame."""

import heapq

import numpy as np

from ncslab.budget import spend
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.model.turns import Calendar
from ncslab.numerics.arrays import Array, Indices
from ncslab.synthesis.shares import Shares


def pack(shares: Shares, channels: int, urgency: Array) -> Indices:
    """Return, by channel and block, the plant that holds it, or −1 where it is idle.

    A plant with b blocks would like its k-th at the fraction (k + φ) / b of the frame; the phases
    φ stagger plants with equal b, the most urgent first. Each block goes to the M plants whose
    wish is earliest, except that a plant which needs every block left always gets one. With idle
    time counted as further plants, the blocks left always total M times the time left, so at most
    M plants need them all and at least M need some: the rule never fails.
    """
    frame, plants = shares.frame, len(shares.blocks)
    used = -(-int(shares.blocks.sum()) // frame)  # the other channels stay idle
    blocks = np.append(shares.blocks, used * frame - shares.blocks.sum())
    order = np.lexsort((-np.append(urgency, -np.inf), blocks))
    first = np.searchsorted(blocks[order], blocks[order])
    phase = np.empty(len(blocks))
    phase[order] = (np.arange(len(blocks)) - first + 0.5) / np.bincount(blocks)[blocks[order]]

    table = np.full((channels, frame), -1)
    given, holders = np.zeros_like(blocks), np.full(used, -1)
    for time in range(frame if used else 0):
        wish = np.where(given < blocks, (given + phase) / np.maximum(blocks, 1), np.inf)
        wish[blocks - given == frame - time] = -1
        chosen = np.argpartition(wish, used - 1)[:used]
        given[chosen] += 1
        # A plant that is served again stays on its channel, which keeps its run unbroken.
        holders[~np.isin(holders, chosen)] = np.sort(chosen[~np.isin(chosen, holders)])
        table[:used, time] = holders
    spend(100 + frame * (70 + 0.03 * plants))
    return np.where(table == plants, -1, table)


def wrap_around(shares: Shares, channels: int) -> Indices:
    """Return the table of McNaughton's rule: each plant's blocks in a row, channel by channel."""
    line = np.repeat(np.arange(len(shares.blocks)), shares.blocks)
    table = np.full(channels * shares.frame, -1)
    table[: len(line)] = line
    return table.reshape(channels, shares.frame)


def pack_apart(shares: Shares, channels: int, urgency: Array) -> Indices:
    """Pack so that each plant keeps to one channel, at the price of shares that are not quite met.

    A plant on two channels could suffer the losses that the windows of both allow.
    """
    frame, wanted = shares
    loads, members = [(0, row) for row in range(channels)], [list[int]() for _ in range(channels)]
    for plant in np.lexsort((-urgency, -wanted))[: np.count_nonzero(wanted)].tolist():
        load, row = loads[0]
        heapq.heapreplace(loads, (load + wanted[plant], row))
        members[row].append(plant)
    if max(map(len, members)) > frame:
        return pack(shares, channels, urgency)
    table = np.full((channels, frame), -1)
    for cells, own in zip(table, filter(None, members), strict=False):
        blocks = wanted[own]
        while excess := blocks.sum() - frame:
            strain = (wanted[own] + 0.0) / np.where(excess > 0, blocks - 1 + 1e-9, blocks)
            blocks[strain.argmin() if excess > 0 else strain.argmax()] -= np.sign(excess)
        phases = (np.arange(len(own)) + 0.5) / len(own)
        wishes = [(np.arange(b) + phase) / b for b, phase in zip(blocks, phases, strict=True)]
        cells[:] = np.repeat(own, blocks)[np.argsort(np.concatenate(wishes), kind="stable")]
    spend(100 + 60 * channels + 6 * len(wanted))
    return table


def schedule_from(table: Indices, system: System, calendar: Calendar) -> Schedule:
    """Turn a table of `pack` into a schedule. The channels that it lacks stay idle."""
    holder: list[str | None] = [*system.names, None]
    rows = table.tolist() + [[-1] * table.shape[1]] * (system.channels - len(table))
    return Schedule(calendar.slots([holder[plant] for plant in row]) for row in rows)
