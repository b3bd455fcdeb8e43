"""The gain of least expected cost, among those that one norm at the deliveries proves stable.

The cost is first minimised with no regard to the worst case, and that gain is often proved as it
is. Otherwise a barrier on the norm's rate keeps the descent among the gains that are proved:

    minimise (ln cost + penalty on the peaks) / μ − ln(aim − rate),   for falling μ.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ncslab.analysis.descent import Slopes, Tuning, descend, fastest, first_norm, rate_of
from ncslab.analysis.gaps import GapGraph, GapMaps
from ncslab.budget import Budget
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.service import Service
from ncslab.model.variants import models
from ncslab.numerics import bfgs
from ncslab.numerics.arrays import Array, Indices
from ncslab.numerics.equations import spectral_radius
from ncslab.performance.cost import ExpectedCost, Signals, expected_cost
from ncslab.performance.criterion import chances, criterion
from ncslab.performance.floor import best_law
from ncslab.performance.scenarios import Scenarios
from ncslab.synthesis.gains import SPARE, Gain
from ncslab.synthesis.starts import starts

_PENALTY = 300.0  # on ln²(peak / target), against ln cost
_BARRIERS = (0.3, 0.06, 0.015)  # the μ; the last is about the share of the cost that is given away
_ROUNDS_A_BARRIER, _WORTH_A_ROUND = 6, 0.1
_FEWER_LOSSES = (1, 0.5, 0.2, 0)  # shares of the probability, for a gain whose mean square diverges


class Task(NamedTuple):
    """A plant that lacks a gain, how it is served, and what is asked of it.

    `graph` has the gaps between its deliveries. The log growth per step must be below `aim`.
    `targets` are for the peaks of (x, u) that sampled loss patterns attain.
    """

    plant: Plant
    service: Service
    losses: LossLimits
    graph: GapGraph
    probability: float
    margin: float
    aim: float
    targets: Array | None = None


class Objective:
    """ln cost + penalty, as a function of the gain `cut` of a plant that has all its gains."""

    def __init__(self, task: Task, closed: Plant, cut: str) -> None:
        signals, own = Signals(closed, cut), criterion(closed)
        self.start, self.targets = signals.gain, task.targets
        for share in _FEWER_LOSSES:
            self.cost = ExpectedCost(signals, own, chances(task.service, share * task.probability))
            if self.cost(self.start) < math.inf:
                break
        self.eased = share < 1
        self.scenarios = [
            Scenarios(Signals(loop, cut), closed.limits.start, task.service, task.losses)
            for loop in (models(closed) if closed.limits and task.targets is not None else ())
            if closed.limits
        ]

    def __call__(self, gain: Array) -> tuple[float, Array]:
        cost, gradient = self.cost.with_gradient(gain)
        if not (cost < math.inf and np.isfinite(gradient).all()):
            return math.inf, np.zeros_like(gain)
        value, gradient = math.log(cost + 1e-200), gradient / (cost + 1e-200)
        for scenarios in self.scenarios:
            assert self.targets is not None
            overstep, slope = scenarios.overstep(gain, self.targets)
            value, gradient = value + _PENALTY * overstep, gradient + _PENALTY * slope
        return value, gradient

    def minimised(self, budget: Budget) -> tuple[Array, float]:
        """Run BFGS in variables in which the cost is about round. Also return what was saved."""
        curvature = self.cost.curvature(self.start)
        if curvature is None:
            return self.start, 0.0
        U, V = map(_inverse_root, curvature)
        U = U * math.sqrt(self.cost(self.start))
        values: list[float] = []

        def local(x: Array, _: Indices) -> tuple[Array, Array]:
            value, gradient = self(self.start + U @ x.reshape(self.start.shape) @ V.T)
            values.append(value)
            return np.array([value]), (U.T @ gradient @ V).reshape(1, -1)

        rounds = 80 if self.scenarios else 30
        x = bfgs.minimise(local, 1, self.start.size, np.array([2e-4]), rounds, budget)
        return self.start + U @ x.reshape(self.start.shape) @ V.T, values[0] - min(values)


def _inverse_root(F: Array) -> Array:
    size = np.sqrt(np.abs(F.diagonal()))
    scale = np.divide(1, size, out=np.zeros_like(size), where=size > 1e-100)
    squares, V = np.linalg.eigh(F * np.outer(scale, scale))
    return scale[:, None] * V / np.sqrt(np.maximum(squares, 1e-7))


@np.errstate(all="ignore")  # trial steps may overflow; they are then rejected
def unconstrained(task: Task, closed: Plant | None, budget: Budget) -> Plant | None:
    """Return the plant with the gains of least cost, from its gains in `closed` or from LQR's."""
    if closed is None or not expected_cost(closed, task.service, task.probability) < math.inf:
        closed = _first_guess(task) or closed
    cuts = [
        cut for cut in ("L", "K")[not task.plant.predicts :] if getattr(task.plant, cut) is None
    ]
    for _ in range(5):
        saved = 0.0
        for cut in cuts if closed else ():
            assert closed is not None
            objective = Objective(task, closed, cut)
            gain, lower = objective.minimised(budget)
            if not np.abs(gain).max() < 1e30:
                return None
            closed, saved = closed.replace(**{cut: gain}), saved + lower
        if not (saved > (0.01 if len(cuts) > 1 else 0.3) and budget.lasts()):
            break
    return closed


def _first_guess(task: Task) -> Plant | None:
    """Choose the cheapest among the search's usual starts and the gains behind the floor."""
    plant, own = task.plant, criterion(task.plant)
    chance, maps = chances(task.service, task.probability), GapMaps(plant, task.graph.any_order())
    if not maps.in_range:
        return None
    guesses = [start.maps.closed(start.tuning.gain) for start in starts(maps, task.aim)]
    informed = best_law(plant, own, np.ones(1) if plant.predicts else chance, tolerance=0.05)
    if informed and guesses and plant.K is None and (plant.predicts or plant.C is None):
        gains = informed[1][[0, -1], :, : plant.order]
        guesses += [guesses[0].with_gain(K) for K in gains if np.abs(K).max() < 1e30]
    for share in _FEWER_LOSSES:
        chance, costs = chances(task.service, share * task.probability), []
        for signals in map(Signals, guesses):
            costs.append(ExpectedCost(signals, own, chance)(signals.gain))
        if min(costs, default=math.inf) < math.inf:
            return guesses[int(np.argmin(costs))]
    return None


@np.errstate(all="ignore")
def with_norm(
    task: Task, closed: Plant, budget: Budget, near: Tuning | None = None, enough: float = -math.inf
) -> Gain | None:
    """Look for a norm that proves these very gains, for any order of the gaps if that will do."""
    error, graph = SPARE * task.margin, task.graph.or_lossless()
    maps, gain = GapMaps(closed, graph.any_order()), closed.cut_gain
    if not maps.in_range or gain is None:
        return None
    radii = spectral_radius(maps.ends(error).at(gain)).max(axis=(0, 1))
    attained = np.log(radii + 1e-100) / maps.gaps
    if not attained[0] < task.aim:  # it fails with no loss at all
        return None
    tuning, rate = first_norm(maps, gain), math.inf
    if near is not None and near.R.shape == tuning.R.shape:
        tuning = min(tuning, Tuning(gain, near.R), key=lambda own: rate_of(maps, own, error))
    if attained.max() < task.aim:
        enough = max(enough, (3 * task.aim + attained.max()) / 4)
        tuning, rate = fastest(maps, tuning, error, False, budget.share(0.5), enough)
    if not rate < task.aim and task.graph.source[-1] > 0:
        maps = GapMaps(closed, graph)
        if not maps.surely_above(gain, error, task.aim):
            tuning, rate = fastest(maps, tuning, error, False, budget, task.aim)
    return Gain(tuning, rate, maps) if rate < task.aim else None


def constrained(
    task: Task, known: Gain, wanted: Plant | None, enough: float, budget: Budget
) -> Iterator[Gain]:
    """Yield cheaper and cheaper gains, from one that is proved towards the `wanted` ones.

    The descent ends at a cost that is low `enough`.
    """
    error = SPARE * task.margin
    gain = known
    if wanted is not None and task.plant.predicts and task.plant.K is None:
        gain = _with_regulator(task, known, wanted.gain, budget.share(0.5))
        yield gain
    if task.plant.cut_gain is not None:
        return
    # Room for the barrier: a faster gain, and only the orders of gaps that can occur.
    maps, tuning = gain.maps, gain.tuning
    if 0 < task.graph.source[-1] < 40:
        maps = GapMaps(maps.plant, task.graph.or_lossless())
    for barrier in _BARRIERS[bool(enough) :]:
        mean_gap = float(maps.gaps[-1])
        for _ in range(_ROUNDS_A_BARRIER):
            if not budget.lasts():
                return
            objective = Objective(task, maps.closed(tuning.gain), task.plant.cut)
            if enough and objective.cost(tuning.gain) < enough:
                return

            def cost(
                rate: float, G: Array, mu: float = barrier, own: Objective = objective
            ) -> Slopes:
                if not rate < task.aim:
                    return Slopes(math.inf, 0.0, np.zeros_like(G))
                value, gradient = own(G)
                return Slopes(
                    value / mu - math.log(task.aim - rate), 1 / (task.aim - rate), gradient / mu
                )

            rate = rate_of(maps, tuning, error)
            # A soft maximum of k terms exceeds the true one by at most ln(k) / sharpness. This
            # sharpness gives that a quarter of the room that is left.
            terms = 4 * maps.live * len(maps.gaps) * len(tuning.R)
            sharpness = max(4 * math.log(terms) / ((task.aim - rate) * mean_gap), 8.0)
            trial, gap = descend(maps, tuning, error, True, sharpness, budget, cost)
            faster = rate_of(maps, trial, error)
            saved = cost(rate, tuning.gain).value - cost(faster, trial.gain).value
            if saved > 0:
                tuning = trial
                yield Gain(tuning, faster, maps)
            if not saved > _WORTH_A_ROUND * (1 + 0.01 / barrier):
                if gap > 0.7 * mean_gap:
                    break
                mean_gap = gap


def _with_regulator(task: Task, known: Gain, K: Array, budget: Budget) -> Gain:
    """Move a predictor's K as far towards this one as some L can be proved with."""
    old, error = known.maps.plant, SPARE * task.margin
    for share in (1, 0.5, 0.2):
        maps = GapMaps(old.with_gain(old.gain + share * (K - old.gain)), known.maps.graph)
        if maps.in_range and budget.lasts():
            start, free = first_norm(maps, known.tuning.gain), task.plant.L is None
            tuning, rate = fastest(maps, start, error, free, budget.share(0.5), task.aim)
            if rate < task.aim:
                return Gain(tuning, rate, maps)
    return known
