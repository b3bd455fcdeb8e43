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
from ncslab.numerics.norms import normalised_product
from ncslab.numerics.work import python_steps
from ncslab.proof.arithmetic import Unproved
from ncslab.proof.graph import Move, edge_count, loss_moves
from ncslab.synthesis.growth_forecast import GrowthForecast

# These trade the forecast's accuracy against its time.
_MOST_EDGES = 3000  # of a graph; a larger one is replaced by that of fewer losses in a row
_HABITS, _MEMORY = 32, 3  # random rules for choosing losses, and the most states of each
_PRODUCT_ENTRIES = 400_000  # of the matrices that those rules multiply, in all

_Leaving = Sequence[Sequence[tuple[int, Move]]]


class LinkForecast(GrowthForecast):
    """Forecasts for one plant, whose links may wait for up to `longest` steps."""

    def __init__(self, plant: Plant, losses: LossLimits, longest: int, margin: float) -> None:
        super().__init__(plant, losses, 1, 1 if plant.has_law else longest, margin)
        self.plant = plant
        outcomes = plant.outcomes if plant.has_law else ()
        self._steps = np.array([step_of(models(plant), outcome).state for outcome in outcomes])

    def _worst_cycle(self, service: Service) -> float:
        try:
            leaving = _small_graph(service, self.losses)
        except Unproved:  # nothing could be proved either
            return self.without_deliveries
        if self.plant.has_law:
            return _fastest_cycle(self._steps, leaving)
        wait = max(_longest_wait(leaving, *chain, self.plant) for chain in _chains(self.plant))
        if math.isinf(wait):
            return self.without_deliveries
        gap = np.array([max(wait + 1 - self.plant.between_hops, 1)])
        return float((self._weight(gap) / gap).item())


def _small_graph(service: Service, losses: LossLimits) -> _Leaving:
    """Return the moves of the loss graph, with each ℓ halved for as long as that is too large."""
    while losses.in_a_row and edge_count(service, losses) > _MOST_EDGES:
        halved = [LossLimits.of(own.in_a_row // 2, own.windows) for own in losses.links or [losses]]
        losses = LossLimits.by_link(halved)
    if edge_count(service, losses) > 10 * _MOST_EDGES:
        raise Unproved("the period is too long for a forecast")
    leaving = loss_moves(service, tightest(service, losses).losses)[1]
    python_steps(30 * sum(map(len, leaving)))
    return leaving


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
    return max(
        _log_radius(X[list(cycle), model]) / sum(moves[k].steps for k in cycle)
        for cycle in cycles
        for model in range(X.shape[1])
    )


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


def _cycle(
    options: Sequence[Sequence[tuple[int, int]]], liking: Array, following: Indices
) -> tuple[int, ...]:
    """Follow a rule from node 0 until it repeats itself, and return the moves that it repeats."""
    likings, next_states = liking.tolist(), following.tolist()
    node, state, walk = 0, 0, dict[tuple[int, int], int]()
    while (node, state) not in walk:
        move, target = max(options[node], key=lambda option: likings[state][option[0]])
        walk[node, state] = move
        node, state = target, next_states[state][move]
    python_steps(20 + 2 * len(walk))
    return tuple(walk.values())[list(walk).index((node, state)) :]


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
