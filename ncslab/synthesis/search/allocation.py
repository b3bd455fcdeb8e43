"""How many of a period's turns each plant should get."""

import math
from bisect import bisect_left

import numpy as np

from ncslab.numerics.arrays import Array, Indices
from ncslab.numerics.work import array_operations

_LOG_MULTIPLIERS = (-240.0, 460.0)  # wide enough for any cost that floats can hold
_BISECTIONS = 22  # the multiplier's accuracy against time; the last turns are dealt out singly


def allocate(rates: Array, costs: Array, aim: float, turns: int) -> Indices | None:
    """Share out up to `turns` for the least total cost, with every rate below the `aim`.

    Row i of `rates` and `costs` is for plant i with 0, 1, 2, ... turns. Where no shares meet the
    aim, it is raised until some do. The answer is None if the plants that need a turn are too many.
    """
    level = lowest_level(rates, aim, turns)
    if level is None:
        return None
    return cheapest_choices(np.where(rates < level, costs, math.inf), turns)


def lowest_level(
    rates: Array, aim: float, turns: int, sizes: Indices | None = None
) -> float | None:
    """Return the lowest level from `aim` on that every rate can be below.

    Choice k of plant i takes `sizes[i, k]` of the `turns`. These rise with k, and by default are k.
    """
    plants, taken = np.arange(len(rates)), _sizes_of(rates, sizes)

    def fits(level: float) -> bool:
        below = rates < level
        array_operations(5, rates.size / 3)
        return bool(below.any(axis=1).all() and taken[plants, below.argmax(axis=1)].sum() <= turns)

    if fits(aim):
        return aim
    levels = np.nextafter(np.unique(rates[np.isfinite(rates) & (rates >= aim)]), math.inf).tolist()
    lowest = bisect_left(levels, True, key=fits)
    return levels[lowest] if lowest < len(levels) else None


def cheapest_choices(costs: Array, turns: int, sizes: Indices | None = None) -> Indices:
    """Minimise Σ costs[i, kᵢ] subject to Σ sizes[i, kᵢ] ≤ `turns`, by a Lagrange multiplier."""
    plants, taken = np.arange(len(costs)), _sizes_of(costs, sizes)

    def chosen(log_multiplier: float) -> Indices:
        array_operations(5, costs.size / 3)
        return (costs + math.exp(log_multiplier) * taken).argmin(axis=1)

    low, high = _LOG_MULTIPLIERS
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if taken[plants, chosen(middle)].sum() <= turns:
            high = middle
        else:
            low = middle
    given = chosen(high)
    # Ties, and choices that the multiplier passes over, may leave some turns to spare.
    while (spare := turns - taken[plants, given].sum()) > 0:
        following = np.minimum(given + 1, costs.shape[1] - 1)
        extra = taken[plants, following] - taken[plants, given]
        saving = (costs[plants, given] - costs[plants, following]) / np.maximum(extra, 1)
        best = np.argsort(-saving, kind="stable")
        best = best[(saving[best] > 0) & (extra[best] <= spare)]
        if not best.size:
            break
        given[best[np.cumsum(extra[best]) <= max(math.ceil(spare / 2), extra[best[0]])]] += 1
    return given


def _sizes_of(choices: Array, sizes: Indices | None) -> Indices:
    return np.broadcast_to(np.arange(choices.shape[1]), choices.shape) if sizes is None else sizes
