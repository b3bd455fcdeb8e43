"""Candidate tables of blocks for `tight`, ranked by their forecasts."""

import heapq
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ncslab.model.plant import Array, Indices
from ncslab.model.service import UNSERVED, services
from ncslab.synthesis.forecast import Forecast
from ncslab.synthesis.packing import pack, wrap_around
from ncslab.synthesis.shares import Shares


class Candidate(NamedTuple):
    """A table of plants by channel and block, and each plant's forecast rate under it."""

    table: Indices
    rates: Array


def candidates(
    forecasts: Sequence[Forecast], channels: int, longest: int, deadline: float
) -> list[Candidate]:
    """Return two packings of the fairest shares, for frames of up to `longest` blocks."""
    needy = sum(math.isinf(forecast.alone) for forecast in forecasts)
    shortest = max(1, math.ceil(needy / channels))
    found: list[Candidate] = []
    frames = (
        np.unique(np.linspace(shortest, longest, 64).astype(int)) if shortest <= longest else []
    )
    for frame in map(int, frames):
        if found and time.monotonic() > deadline:
            break
        shares = fairest_shares(forecasts, channels, frame)
        urgency = np.array([forecast.weights[-1] for forecast in forecasts])
        for table in (pack(shares, channels, urgency), wrap_around(shares, channels)):
            found.append(Candidate(table, _rates(table, forecasts, range(len(forecasts)))))
    return found


def fairest_shares(forecasts: Sequence[Forecast], channels: int, frame: int) -> Shares:
    """Give blocks to whichever plant is slowest, as long as more would speed it up."""
    rates = [forecast.by_share(frame) for forecast in forecasts]
    blocks, spare = np.zeros(len(rates), dtype=np.int64), channels * frame
    queue = [(-rate[0], plant) for plant, rate in enumerate(rates)]
    heapq.heapify(queue)
    while queue and spare:
        _, plant = heapq.heappop(queue)
        rate = rates[plant][blocks[plant] :][: spare + 1]
        better = np.flatnonzero(rate < rate[0] - 1e-12)
        if better.size:
            blocks[plant] += better[0]
            spare -= better[0]
            heapq.heappush(queue, (-rate[better[0]], plant))
    return Shares(frame, blocks)


def _rates(table: Indices, forecasts: Sequence[Forecast], plants: Sequence[int]) -> Array:
    block, names = forecasts[0].block, {plant: str(plant) for plant in plants}
    rows = table[np.isin(table, plants).any(axis=1)].tolist()
    served = services([[(names.get(plant), block) for plant in row] for row in rows])
    return np.array([forecasts[plant](served.get(names[plant], UNSERVED)) for plant in plants])


def polished(
    candidate: Candidate, forecasts: Sequence[Forecast], moves: int, seed: int, deadline: float
) -> Candidate:
    """Try small changes for the slowest plant, and keep those that help the slowest ones touched.

    A change gives it another plant's block, in exchange for one of its own or for nothing.
    """
    rng, table, rates = np.random.default_rng(seed), candidate.table, candidate.rates.copy()
    for _ in range(moves):
        plant = int(np.argmax(rates))
        own = np.argwhere(table == plant)
        free = np.setdiff1d(np.arange(table.shape[1]), own[:, 1])
        if not free.size or time.monotonic() > deadline:
            break
        trial, cell = table.copy(), (rng.integers(len(table)), rng.choice(free))
        other, trial[cell] = int(table[cell]), plant
        if own.size and rng.random() < 0.7:
            channel, block = own[rng.integers(len(own))]
            if other >= 0 and other in table[:, block]:
                continue
            trial[channel, block] = other
        touched = [plant, other] if other >= 0 else [plant]
        new = _rates(trial, forecasts, touched)
        if new.max() < rates[plant] - 1e-12:
            table, rates[touched] = trial, new
    return Candidate(table, rates)
