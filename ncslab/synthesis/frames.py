"""Candidate tables of blocks, ranked by their forecasts."""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ncslab.budget import Budget, spend
from ncslab.model.service import UNSERVED, services
from ncslab.numerics.arrays import Array, Indices
from ncslab.synthesis.forecast import Forecast
from ncslab.synthesis.packing import pack, pack_apart, wrap_around
from ncslab.synthesis.shares import Shares


class Candidate(NamedTuple):
    """A table of plants by channel and block, and each plant's forecast rate and log overshoot."""

    table: Indices
    rates: Array
    peaks: Array


def candidates(
    forecasts: Sequence[Forecast], channels: int, longest: int, budget: Budget
) -> list[Candidate]:
    """Return two packings of the fairest shares, for frames of up to `longest` blocks."""
    needy = sum(math.isinf(forecast.alone) for forecast in forecasts)
    shortest = max(1, math.ceil(needy / channels))
    found: list[Candidate] = []
    frames = np.linspace(shortest, longest, 64 if shortest <= longest else 0)
    calendar, apart = forecasts[0].calendar, bool(forecasts[0].losses.windows)
    for frame in calendar.counts(np.unique(frames.astype(int)).tolist() or [shortest], shortest):
        if found and not budget.lasts():
            break
        shares = fairest_shares(forecasts, channels, Shares(frame, np.zeros(len(forecasts), int)))
        urgency = np.array([forecast.weights[-1] for forecast in forecasts])
        other = pack_apart(shares, channels, urgency) if apart else wrap_around(shares, channels)
        for table in (pack(shares, channels, urgency), other):
            found.append(forecast_table(table, forecasts))
    return found


def fairest_shares(forecasts: Sequence[Forecast], channels: int, least: Shares) -> Shares:
    """Give spare blocks to whichever plant is slowest, as long as more would speed it up."""
    frame, blocks = least.frame, least.blocks.copy()
    rates = [forecast.by_share(frame) for forecast in forecasts]
    spare = channels * frame - blocks.sum()
    queue = [(-rate[blocks[plant]], plant) for plant, rate in enumerate(rates)]
    heapq.heapify(queue)
    while queue and spare:
        _, plant = heapq.heappop(queue)
        rate = rates[plant][blocks[plant] :][: spare + 1]
        spend(7)
        better = np.flatnonzero(rate < rate[0] - 1e-12)
        if better.size:
            blocks[plant] += better[0]
            spare -= better[0]
            heapq.heappush(queue, (-rate[better[0]], plant))
    return Shares(frame, blocks)


def best_of(found: Sequence[Candidate], aim: float) -> Candidate:
    """Take the first, and so the shortest, whose slowest plant does nearly the best."""
    best = min(candidate.rates.max() for candidate in found)
    allowance = 0.1 * (aim - best) if best < aim else 0.0
    return next(c for c in found if c.rates.max() <= best + allowance)


def gentlest(found: Sequence[Candidate], aim: float) -> Candidate:
    """Among those forecast to meet the aim, trade decay against overshoot and period."""

    def cost(candidate: Candidate) -> tuple[bool, float]:
        rate, frame = candidate.rates.max(), candidate.table.shape[1]
        if not rate < aim:
            return True, rate
        return False, 0.4 * candidate.peaks.max() + 0.2 * math.log(frame) - math.log(aim - rate)

    return min(found, key=cost)


def forecast_table(table: Indices, forecasts: Sequence[Forecast]) -> Candidate:
    return Candidate(table, *_forecast(table, forecasts, range(len(forecasts))))


def _forecast(table: Indices, forecasts: Sequence[Forecast], plants: Sequence[int]) -> Array:
    calendar, names = forecasts[0].calendar, {plant: str(plant) for plant in plants}
    rows = table[np.isin(table, plants).any(axis=1)].tolist()
    served = services([calendar.slots([names.get(plant) for plant in row]) for row in rows])
    spend(120 + 2.5 * len(rows) * table.shape[1] + 25 * len(plants))
    pairs = [(forecasts[plant], served.get(names[plant], UNSERVED)) for plant in plants]
    return np.array([(forecast(service), forecast.peak(service)) for forecast, service in pairs]).T


def polished(
    candidate: Candidate, forecasts: Sequence[Forecast], moves: int, seed: int, budget: Budget
) -> Candidate:
    """Try small changes for the slowest plant, and keep those that help the slowest ones touched.

    A change gives it another plant's block, in exchange for one of its own or for nothing.
    """
    rng, table, rates = np.random.default_rng(seed), candidate.table, candidate.rates.copy()
    for _ in range(moves):
        plant = int(np.argmax(rates))
        own = np.argwhere(table == plant)
        free = np.setdiff1d(np.arange(table.shape[1]), own[:, 1])
        if not free.size or not budget.lasts():
            break
        trial, cell = table.copy(), (rng.integers(len(table)), rng.choice(free))
        other, trial[cell] = int(table[cell]), plant
        if own.size and rng.random() < 0.7:
            channel, block = own[rng.integers(len(own))]
            if other >= 0 and other in table[:, block]:
                continue
            trial[channel, block] = other
        touched = [plant, other] if other >= 0 else [plant]
        new = _forecast(trial, forecasts, touched)[0]
        if new.max() < rates[plant] - 1e-12:
            table, rates[touched] = trial, new
    return forecast_table(table, forecasts)
