"""A quick forecast of the worst rate of a loop with several links or with wires. It is no proof.

One gap between deliveries says nothing about such a loop, since each brings only a part of the
feedback. So a given law is run round some cycles of the graph of its losses, and its rate is that
of the largest spectral radius of their products. Where a gain is still to be designed, the longest
wait for a measurement to reach an input is weighed as the gap of a loop with one link would be.
"""

import math
from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from ncslab.analysis.relaxations import tightest
from ncslab.model.links import EVERY, NONE, WIRED
from ncslab.model.loop import step_of
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.service import Service
from ncslab.model.variants import models
from ncslab.numerics.arrays import Array, Indices
from ncslab.numerics.equations import spectral_radius
from ncslab.numerics.norms import balance, log_abs, normalised_product
from ncslab.numerics.work import array_operations, python_steps
from ncslab.proof.arithmetic import Unproved
from ncslab.proof.graph import Move, loss_moves
from ncslab.proof.sizes import edge_count
from ncslab.synthesis.growth_forecast import GrowthForecast
from ncslab.synthesis.options import Specification

# These trade the forecast's accuracy against its time.
_MOST_EDGES = 2000  # of a graph; a larger one is replaced by that of fewer losses in a row
_TRUST_A_HALVING = 0.25  # the share of a forecast decay that is believed after one such change
_REFUSED_EDGES = 30_000  # of a graph that stays too large, so that its schedule counts as failing
_HABITS, _MEMORY = 16, 3  # random rules for choosing losses, and the most states of each
_WIDTH, _DEPTH = 24, 48  # of the beam search
_BEAM_ENTRIES = 2400  # of the matrices in the beam, which is narrower for a large loop
_PRODUCT_ENTRIES = 400_000  # of the matrices that those rules multiply, in all

_Leaving = Sequence[Sequence[tuple[int, Move]]]
_Options = Sequence[Sequence[tuple[int, int]]]  # by node, each move's number and its target


class LinkForecast(GrowthForecast):
    """Forecasts for one plant, whose links may wait for up to `longest` steps."""

    def __init__(self, plant: Plant, specification: Specification, longest: int) -> None:
        losses, margin = specification.losses, specification.margin
        super().__init__(plant, losses, 1, 1 if plant.has_law else longest, margin)
        self.plant, self._aim = plant, specification.aim
        outcomes = plant.outcomes if plant.has_law else ()
        self._steps = np.array([step_of(models(plant), outcome).state for outcome in outcomes])

    def _worst_cycle(self, service: Service) -> float:
        """Where the graph is too large, halve each ℓ, and trust less in a rate that passes the aim.

        That also steers the search towards schedules whose proofs are quick.
        """
        losses, trust = self.losses, 1.0
        while losses.in_a_row and _edges(service, losses) > _MOST_EDGES:
            each = [
                LossLimits.of(own.in_a_row // 2, own.windows) for own in losses.links or [losses]
            ]
            losses, trust = LossLimits.by_link(each), trust * _TRUST_A_HALVING
        try:
            looser = tightest(service, losses).losses if losses.windows else losses
            leaving = loss_moves(service, looser, _REFUSED_EDGES)[1]
        except Unproved:
            python_steps(10 * _REFUSED_EDGES)
            return self.without_deliveries
        python_steps((200 if losses.windows else 30) * sum(map(len, leaving)))
        rate = (
            _fastest_cycle(self._steps, leaving) if self.plant.has_law else self._by_wait(leaving)
        )
        return max(rate, self._aim + trust * (rate - self._aim))

    def _by_wait(self, leaving: _Leaving) -> float:
        wait = max(_longest_wait(leaving, *chain, self.plant) for chain in _chains(self.plant))
        if math.isinf(wait):
            return self.without_deliveries
        gap = np.array([max(wait + 1 - self.plant.between_hops, 1)])
        return float((self._weight(gap) / gap).item())


def _edges(service: Service, losses: LossLimits) -> int:
    """Estimate the size of the loss graph: by the links together, and by each one's long bursts."""
    apart = (
        service.cycle // own.cycle * edge_count(own, losses.of_link(index))
        for index, (_, own, _) in enumerate(service.by_link)
        if not own.permanent
    )
    return max(edge_count(service, losses), sum(apart) // 2)


def _fastest_cycle(steps: Array, leaving: _Leaving) -> float:
    """Return the largest rate that is found. `steps` has the matrices by outcome and model."""
    moves = list(dict.fromkeys(move for options in leaving for _, move in options))
    number = {move: index for index, move in enumerate(moves)}
    options = [[(number[move], target) for target, move in own] for own in leaving]
    affordable = _PRODUCT_ENTRIES // (len(leaving) * steps[0].size)
    habits = min(_HABITS, affordable) if any(len(own) > 1 for own in leaving) else 0
    cycles = {_cycle(options, *rule) for rule in _rules(moves, len(steps), habits)}
    with np.errstate(all="ignore"):
        coasted = (np.linalg.matrix_power(steps[NONE], move.lost) for move in moves)
        pairs = zip(moves, coasted, strict=True)
        X = np.array([steps[move.outcome] @ P if move.outcome else P for move, P in pairs])
    X = np.nan_to_num(X, nan=1e100).clip(-1e100, 1e100)
    searches = habits and steps[0, 0].size <= _BEAM_ENTRIES
    lengths, rates = np.array([move.steps for move in moves]), []
    for maps in X.swapaxes(0, 1):
        rate, node = max(
            (_log_radius(maps[list(cycle)]) / lengths[list(cycle)].sum(), node)
            for node, cycle in cycles
        )
        rates.append(
            _beam_rate(maps, lengths, options, node, rate) if searches and rate < 0 else rate
        )
    return float(max(rates))


def _beam_rate(maps: Array, lengths: Indices, options: _Options, origin: int, rate: float) -> float:
    """Return the `rate`, or that of a faster cycle through the node `origin`, by a beam search.

    Of all walks with so many moves, those are kept whose norms have outgrown the rate the most.
    """
    units = np.exp(balance(log_abs(np.abs(maps).max(axis=0))[None])[0])
    maps = maps * units[:, None] / units
    width = min(_WIDTH, _BEAM_ENTRIES // maps[0].size)
    products: Array = np.eye(maps.shape[-1])[None]
    nodes, logs, elapsed = [origin], np.zeros(1), np.zeros(1)
    for _ in range(_DEPTH):
        onward = [(k, *option) for k, node in enumerate(nodes) for option in options[node]]
        walk, move, target = np.array(onward).T
        products, sizes = normalised_product(maps[move], products[walk])
        logs, elapsed = logs[walk] + sizes, elapsed[walk] + lengths[move]
        kept = np.unique((rate * elapsed - logs).round(9), return_index=True)[1][:width]
        nodes, products, logs, elapsed = (
            target[kept].tolist(),
            products[kept],
            logs[kept],
            elapsed[kept],
        )
        if (closed := target[kept] == origin).any():
            radii = spectral_radius(products[closed]) + 1e-200
            rate = max(rate, ((logs[closed] + np.log(radii)) / elapsed[closed]).max())
        array_operations(16, len(onward))
    return rate


def _rules(moves: Sequence[Move], outcomes: int, habits: int) -> Iterator[tuple[Array, Indices]]:
    """Yield rules for losing packets, by state and move: how it is liked, and the next state.

    The first lose nothing, all that they can, and all that they can of one link. The others are
    drawn at random. Each treats all turns alike, or else by turns, as the worst case mostly does.
    """
    lost, delivered = np.array([(move.lost, move.outcome or NONE) for move in moves]).T
    kept = np.bitwise_count(delivered) - lost * outcomes
    starving = [
        kept - 2 * np.ptp(kept) * (delivered >> k & 1) for k in range(outcomes.bit_length())
    ]
    for liking in (kept, -kept, *starving[:-1]):
        yield liking[None], np.zeros((1, len(moves)), int)
    rng = np.random.default_rng(0)
    for habit in range(habits):
        shape = 1 + habit % _MEMORY, len(moves)
        yield rng.random(shape), rng.integers(shape[0], size=shape)


def _cycle(options: _Options, liking: Array, following: Indices) -> tuple[int, tuple[int, ...]]:
    """Follow a rule from node 0 until it repeats, and return a node and the moves of its cycle."""
    likings, next_states = liking.tolist(), following.tolist()
    node, state, walk = 0, 0, dict[tuple[int, int], int]()
    while (node, state) not in walk:
        move, target = max(options[node], key=lambda option: likings[state][option[0]])
        walk[node, state] = move
        node, state = target, next_states[state][move]
    python_steps(20 + 2 * len(walk))
    return node, tuple(walk.values())[list(walk).index((node, state)) :]


def _log_radius(factors: Array) -> float:
    """Return ln ρ of the product, whose first factor acts first. A radius of 1 counts as growth."""
    scale = 1e-12
    while len(factors) > 1:
        paired = len(factors) // 2 * 2
        products, sizes = normalised_product(factors[1:paired:2], factors[:paired:2])
        factors, scale = np.concatenate([products, factors[paired:]]), scale + sizes.sum()
    return float(scale + np.log(spectral_radius(factors[0]) + 1e-200))


def _chains(plant: Plant) -> list[tuple[int, int]]:
    """Return, for each link, the bits of links up and of links down that close a loop through it.

    `EVERY` stands for a wire.
    """
    up, down = (EVERY if WIRED in bits else sum(set(bits)) for bits in plant.carriers)
    return [(1 << k, down) if own.outputs else (up, 1 << k) for k, own in enumerate(plant.links)]


def _longest_wait(leaving: _Leaving, up: int, down: int, plant: Plant) -> float:
    """Return the most steps in a row in which no measurement goes `up` and then `down`.

    A state is a node, and whether the controller has a measurement to pass on.
    """
    onward: dict[tuple[int, bool], list[tuple[tuple[int, bool], int]]] = {}
    waits: dict[tuple[int, bool], int] = {}
    for node, options in enumerate(leaving):
        for has_news in (False, True):
            onward[node, has_news], waits[node, has_news] = [], 0
            for target, move in options:
                outcome = move.outcome or NONE
                kept = has_news and (plant.law.holds or not move.lost)
                arrives = up == EVERY or bool(outcome & up)
                passed_on = arrives if down == EVERY else outcome & down and (kept or up == EVERY)
                if passed_on:
                    waits[node, has_news] = max(waits[node, has_news], move.lost)
                else:
                    state = target, arrives or (kept and plant.law.holds)
                    onward[node, has_news].append((state, move.steps))
    python_steps(8 * sum(map(len, leaving)))
    try:
        graph = {state: [target for target, _ in edges] for state, edges in onward.items()}
        for state in TopologicalSorter(graph).static_order():
            waits[state] = max([waits[state], *(n + waits[target] for target, n in onward[state])])
    except CycleError:
        return math.inf
    return max(waits.values())
