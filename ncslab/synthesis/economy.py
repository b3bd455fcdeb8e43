"""The table of blocks whose forecast of the total cost is least."""

import math
from bisect import insort
from collections.abc import Callable, Sequence

import numpy as np

from ncslab.budget import Budget, spend
from ncslab.numerics.arrays import Array, Indices
from ncslab.synthesis.packing import pack, pack_apart
from ncslab.synthesis.prices import Price
from ncslab.synthesis.shares import Shares

Quote = Callable[[Price, Sequence[int], int], float]
_ANNEALED_CELLS = (30, 200)  # of all tables together: by default, and with the user's weights
_MOVES_A_CELL, _MOST_MOVES = 120, 4000
_CAREFUL_MOVES, _CAREFUL_PLANTS, _ROTATIONS = 150, 50, 32


def blocks_of(table: Indices, plants: int) -> list[list[int]]:
    """Return the blocks that each plant holds."""
    held: list[list[int]] = [[] for _ in range(plants)]
    for block, column in enumerate(table.T.tolist()):
        for plant in column:
            if plant >= 0:
                held[plant].append(block)
    return held


def total(table: Indices, prices: Sequence[Price], quote: Quote = Price.careful) -> float:
    held, frame = blocks_of(table, len(prices)), table.shape[1]
    spend(table.size + 3 * len(prices))
    return sum(quote(price, own, frame) for price, own in zip(prices, held, strict=True))


def cheapest_tables(
    prices: Sequence[Price],
    channels: int,
    frames: Sequence[int],
    per_doubling: float,
    known: Indices | None,
    budget: Budget,
) -> list[Indices]:
    """Return tables that are forecast to be stable, the cheapest first.

    A frame twice as long must save the share `per_doubling`. `known` is a table to improve on.
    """

    def ranked(tables: list[Indices], quote: Quote) -> list[Indices]:
        costs = [
            total(t, prices, quote) * (1 + per_doubling * math.log2(t.shape[1])) for t in tables
        ]
        return [tables[k] for k in np.argsort(costs, kind="stable") if costs[k] < math.inf]

    urgency = np.array([price.pressure for price in prices])
    shares = (cheapest_shares(prices, channels, frame) for frame in frames)
    packing = pack_apart if prices[0].forecast.losses.windows else pack
    tables = ranked([packing(own, channels, urgency) for own in shares if own], Price.quick)
    annealed, cells = list[Indices](), 0
    most_cells = _ANNEALED_CELLS[any(price.plant.is_priced for price in prices)]
    for table in tables:
        if cells > most_cells or (annealed and not budget.lasts()):
            break
        moves = min(_MOVES_A_CELL * table.size, _MOST_MOVES)
        annealed.append(_annealed(table, prices, Price.quick, moves, 0.03 / len(prices), budget))
        cells += table.size
    annealed = [_rotated(table, prices) for table in annealed]
    if len(prices) > _CAREFUL_PLANTS or not any(price.plant.has_law for price in prices):
        return ranked(annealed, Price.quick)
    best = ranked(annealed + ([] if known is None else [known]), Price.careful)
    polished = [
        _annealed(table, prices, Price.careful, _CAREFUL_MOVES, 0, budget) for table in best[:2]
    ]
    return ranked(polished + best[2:], Price.careful)


def _rotated(table: Indices, prices: Sequence[Price]) -> Indices:
    """Begin the period where it suits the plants whose peaks depend on their first wait."""
    pressed = [plant for plant, price in enumerate(prices) if price.pressure > 1]
    firsts = np.flatnonzero(np.isin(table, pressed).any(axis=0))[:_ROTATIONS].tolist()
    rotations = [table, *(np.roll(table, -first, axis=1) for first in firsts)]
    return min(rotations, key=lambda t: total(t, prices, Price.quick)) if firsts else table


def cheapest_shares(prices: Sequence[Price], channels: int, frame: int) -> Shares | None:
    """Charge a rent for each block, just high enough that the plants' choices fit in the frame."""
    costs, room = np.array([price.by_share(frame) for price in prices]), channels * frame
    rows, counts = np.arange(len(prices)), np.arange(frame + 1)
    if not np.isfinite(costs).any(axis=1).all() or np.isfinite(costs).argmax(axis=1).sum() > room:
        return None

    def choice(log_rent: float) -> Indices:
        return (costs + math.exp(log_rent) * counts).argmin(axis=1)

    low, high = -240.0, 460.0
    for _ in range(22):
        middle = (low + high) / 2
        low, high = (low, middle) if choice(middle).sum() <= room else (middle, high)
    blocks = choice(high)
    while (spare := room - blocks.sum()) > 0:  # ties, and steps that the rent passes over
        saving: Array = costs[rows, blocks] - costs[rows, np.minimum(blocks + 1, frame)]
        best = np.argsort(-saving, kind="stable")[: -(-spare // 2)]
        if not (best := best[saving[best] > 0]).size:
            break
        blocks[best] += 1
    spend(400 + 0.06 * costs.size)
    return Shares(frame, blocks)


def _annealed(
    start: Indices, prices: Sequence[Price], quote: Quote, moves: int, heat: float, budget: Budget
) -> Indices:
    """Swap two cells, or give one to another plant. Early moves may raise the cost by `heat`."""
    table, (channels, frame) = start.tolist(), start.shape
    held, rng = blocks_of(start, len(prices)), np.random.default_rng(frame)
    costs = [quote(price, own, frame) for price, own in zip(prices, held, strict=True)]
    best, least = start, (now := sum(costs))
    # Under windows a plant keeps to its channel.
    apart = bool(prices[0].forecast.losses.windows)
    draws = rng.integers([channels, frame, channels, frame, len(prices) + 1, 6], size=(moves, 6))
    for move, (row, block, other_row, other, newcomer, kind) in enumerate(draws.tolist()):
        if apart:
            other_row, newcomer = row, table[row][other] + 1
        other = (block + 1) % frame if kind < 2 else other  # neighbours are the likeliest swap
        changes = [(row, block, newcomer - 1)]
        if kind < 4:
            changes = [(row, block, table[other_row][other]), (other_row, other, table[row][block])]
        spend(3)
        if any(plant >= 0 and column in held[plant] for _, column, plant in changes):
            continue
        trial = {p: list(held[p]) for r, c, new in changes for p in (table[r][c], new) if p >= 0}
        for r, column, plant in changes:
            if table[r][column] >= 0:
                trial[table[r][column]].remove(column)
            if plant >= 0:
                insort(trial[plant], column)
        quotes = {plant: quote(prices[plant], own, frame) for plant, own in trial.items()}
        change = sum(quotes[plant] - costs[plant] for plant in trial)
        spend(9)
        budget.require()
        if change < heat * least * (1 - move / moves) ** 2:
            for r, column, plant in changes:
                table[r][column] = plant
            for plant, own in trial.items():
                held[plant], costs[plant] = own, quotes[plant]
            if (now := now + change) < least * (1 - 1e-9):
                best, least = np.array(table), now
    return best
