"""How many blocks a frame has, and how many of them each plant gets."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ncslab.model.turns import Calendar
from ncslab.numerics.arrays import Array, Indices


class Shares(NamedTuple):
    """Plant i gets `blocks[i]` of the `frame` blocks that make one period."""

    frame: int
    blocks: Indices


def least_blocks(demands: Array, frame: int) -> Indices:
    """Return the fewest blocks that exceed each demand. A negative demand needs none."""
    return np.maximum(np.floor(demands * frame * (1 + 1e-12)) + 1, 0).astype(np.int64)


def shortest_frame(demands: Array, channels: int, longest: int) -> int | None:
    """Return the shortest frame in which the least blocks fit, or None if none to `longest` does.

    Rounding up costs each plant at most a block, so N / (M − Σd) blocks always suffice.
    """
    start = max(1, math.ceil(np.count_nonzero(demands >= 0) / channels))
    for frame in _frames(start, longest, exhaustive=max(300, 20_000_000 // (len(demands) + 500))):
        blocks = least_blocks(demands, frame)
        if blocks.max() <= frame and blocks.sum() <= channels * frame:
            return frame
    return None


def _frames(start: int, longest: int, exhaustive: int) -> Iterator[int]:
    """Yield every length at first, then lengths 1% apart, and the longest."""
    frame = start
    while frame < longest:
        yield frame
        frame += 1 if frame < start + exhaustive else 1 + frame // 100
    if start <= longest:
        yield longest


def short_frames(demands: Array, channels: int, longest: int) -> list[Shares]:
    """Return the least shares in frames from the shortest that fits to twice that, or 12 blocks."""
    shortest = shortest_frame(demands, channels, longest)
    if shortest is None:
        return []
    last = min(max(2 * shortest, 12), longest)
    frames = np.unique(np.linspace(shortest, last, 24).astype(int)).tolist()
    return _fitting([Shares(frame, least_blocks(demands, frame)) for frame in frames], channels)


def fixed_frames(demands: Array, channels: int, calendar: Calendar) -> list[Shares]:
    """Return the least shares in those periods of the network's own frame in which they fit."""
    shortest = max(1, math.ceil(np.count_nonzero(demands >= 0) / channels))
    counts = calendar.counts([shortest, calendar.longest], shortest)
    options = [Shares(k, least_blocks(demands * calendar.stretch(k), k)) for k in counts]
    fitting = _fitting(options, channels)
    return [shares for shares in fitting if shares.frame <= max(2 * fitting[0].frame, 12)]


def _fitting(options: list[Shares], channels: int) -> list[Shares]:
    return [
        s for s in options if s.blocks.max() <= s.frame and s.blocks.sum() <= channels * s.frame
    ]


def choose_shares(frames: list[Shares], idle: Array, benefit: Array, channels: int) -> Shares:
    """Spend each frame's spare blocks on the slowest plants, and choose among the frames.

    With a share f of the blocks, plant i's log growth is at most `idle[i] - f * benefit[i]`. The
    first frame is taken whose slowest plant decays at least nine tenths as fast as in the best.
    """
    options = []
    for frame, least in frames:
        blocks = spend_spare(least, idle, benefit / frame, frame, channels * frame)
        options.append((np.max(idle - benefit * blocks / frame), Shares(frame, blocks)))
    fastest = min(growth for growth, _ in options)
    return next(shares for growth, shares in options if growth <= fastest + 0.1 * abs(fastest))


def spend_spare(least: Indices, idle: Array, per_block: Array, frame: int, total: int) -> Indices:
    """Hand out up to `total` blocks, each next one to the slowest plant that it would speed up."""
    helped = per_block > 0
    most = np.where(helped, frame, least)
    if most.sum() <= total:
        return most
    worth = np.where(helped, per_block, 1.0)

    def needed(level: float) -> Indices:
        return np.clip(np.ceil((idle - level) / worth), least, most).astype(np.int64)

    low, high = float(np.min(idle - worth * frame)) - 1, float(idle.max())
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if needed(middle).sum() <= total else (middle, high)
    blocks = needed(high)
    while (spare := total - blocks.sum()) > 0:  # ties, which the level cannot split
        open_to = np.flatnonzero(blocks < most)
        slowest = np.argsort((worth * blocks - idle)[open_to], kind="stable")
        blocks[open_to[slowest[:spare]]] += 1
    return blocks
