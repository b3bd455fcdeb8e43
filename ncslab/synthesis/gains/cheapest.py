"""The gain of least expected cost, among those that one norm at the deliveries proves stable.

The cost is first minimised with no regard to the worst case, and that gain is often proved as it
is. Otherwise a barrier on the norm's rate keeps the descent among the gains that are proved:

    minimise (ln cost + penalty on the peaks) / μ − ln(aim − rate),   for falling μ.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ncslab.analysis.descent import Slopes, descend, fastest, first_norm, rate_of
from ncslab.analysis.gaps import GapMaps
from ncslab.model.plant import Plant
from ncslab.model.variants import models, under_gain
from ncslab.numerics import bfgs
from ncslab.numerics.arrays import Array, Indices
from ncslab.performance.criterion import chances, criterion, delivery
from ncslab.performance.design_cost import design_cost, objective, with_integrators
from ncslab.performance.floor import best_law
from ncslab.performance.scenarios import Scenarios
from ncslab.runtime.budget import Budget
from ncslab.synthesis.gains.stabilising import Gain
from ncslab.synthesis.gains.starts import starts
from ncslab.synthesis.gains.task import Task

_PENALTY = 300.0  # on ln²(peak / target): meeting the targets against the cost
_FEWER_LOSSES = (1, 0.5, 0.2, 0)  # shares of the probability, for a gain whose mean square diverges
# These trade a lower cost against time.
_BARRIERS = (0.3, 0.06, 0.015)  # the μ; the last is about the share of the cost that is given away
_ROUNDS_A_BARRIER, _WORTH_A_ROUND = 6, 0.1
_RESTARTS = 5  # of BFGS, each for one gain and in new coordinates
_ORDERED_NODES = 40  # up to so many, the barrier counts only the orders of gaps that can occur


class PenalisedCost:
    """ln cost + penalty, as a function of the gain `cut` of a plant that has all its gains."""

    def __init__(self, task: Task, closed: Plant, cut: str) -> None:
        own = objective(closed, cut, task.haste)
        self.start, self.targets = own.signals.gain, task.targets
        lossy = np.array(closed.loss_probabilities(task.specification.loss_probability))
        for share in _FEWER_LOSSES:
            chance = chances(task.service, share * lossy)
            self.cost = own.under(chance)
            if self.cost(self.start) < math.inf:
                break
        self.scenarios: list[Scenarios] = []
        if closed.limits and task.targets is not None:
            losses = task.specification.losses
            self.scenarios = [Scenarios(loop, task.service, losses, cut) for loop in models(closed)]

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


def unconstrained(task: Task, closed: Plant | None, budget: Budget) -> Plant | None:
    """Return the plant with the gains of least cost, from its gains in `closed` or from LQR's."""
    probability, missing = task.specification.loss_probability, task.plant.missing_gains
    if closed is None or not design_cost(closed, task.service, probability) < math.inf:
        closed = _first_guess(task) or closed
    if closed is None:
        return None
    for _ in range(_RESTARTS):
        saved = 0.0
        for name in missing:
            gain, lower = PenalisedCost(task, closed, name).minimised(budget)
            if not np.abs(gain).max() < 1e30:
                return None
            closed, saved = under_gain(closed, gain, name), saved + lower
        if not (saved > (0.01 if len(missing) > 1 else 0.3) and budget.lasts()):
            break
    return closed


def _first_guess(task: Task) -> Plant | None:
    """Choose the cheapest among the search's usual starts and the gains behind the floor."""
    plant, whole = task.plant, with_integrators(task.plant)
    probability = np.array(plant.loss_probabilities(task.specification.loss_probability))
    observes = plant.law.has_observer
    chance, maps = chances(task.service, probability), GapMaps(plant, task.graph.any_order())
    if not maps.in_range:
        return None
    guesses = [start.maps.closed(start.tuning.gain) for start in starts(maps, task.aim)]
    delivered = np.ones(1) if observes else delivery(chance)
    informed = best_law(whole, criterion(whole), delivered, tolerance=0.05)
    if informed and guesses and plant.K is None and (observes or plant.C is None):
        gains = informed[1][[0, -1], :, : whole.order]
        guesses += [under_gain(guesses[0], K, "K") for K in gains if np.abs(K).max() < 1e30]
    objectives = [objective(guess) for guess in guesses]
    for share in _FEWER_LOSSES:
        chance = chances(task.service, share * probability)
        costs = [own.under(chance)(own.signals.gain) for own in objectives]
        if min(costs, default=math.inf) < math.inf:
            return guesses[int(np.argmin(costs))]
    return None


def constrained(
    task: Task, known: Gain, cheapest: Plant | None, enough: float, budget: Budget
) -> Iterator[Gain]:
    """Yield cheaper and cheaper gains, from one that is proved towards the `cheapest` ones.

    The descent ends at a cost that is low `enough`. With 0, it goes as far as it can.
    """
    plant, error = task.plant, task.error
    if cheapest is not None and plant.law.has_observer and plant.K is None:
        known = _with_regulator(task, known, cheapest.gain, budget.share(0.5))
        yield known
    if plant.cut_gain is not None:
        return
    maps, tuning = known.maps, known.tuning
    if task.graph.is_ordered and task.graph.source[-1] < _ORDERED_NODES:
        maps = GapMaps(maps.plant, task.graph)
    for barrier in _BARRIERS[1:] if enough else _BARRIERS:
        mean_gap = float(maps.gaps[-1])
        for _ in range(_ROUNDS_A_BARRIER):
            if not budget.lasts():
                return
            penalised = PenalisedCost(task, maps.closed(tuning.gain), plant.cut)
            if enough and penalised.cost(tuning.gain) < enough:
                return
            cost, rate = (
                partial(_with_barrier, penalised, barrier, task.aim),
                rate_of(maps, tuning, error),
            )
            if not rate < task.aim:
                return
            # A soft maximum of k terms exceeds the true one by at most ln(k) / sharpness. This
            # sharpness gives that a quarter of the room that is left.
            terms = 4 * maps.live * len(maps.gaps) * len(tuning.R)
            sharpness = max(4 * math.log(terms) / ((task.aim - rate) * mean_gap), 8.0)
            trial, gap = descend(maps, tuning, error, True, sharpness, budget, cost)
            new_rate = rate_of(maps, trial, error)
            saved = cost(rate, tuning.gain).value - cost(new_rate, trial.gain).value
            if saved > 0:
                tuning = trial
                yield Gain(tuning, new_rate, maps)
            if not saved > _WORTH_A_ROUND * (1 + 0.01 / barrier):
                if gap > 0.7 * mean_gap:
                    break
                mean_gap = gap


def _with_barrier(
    cost: PenalisedCost, barrier: float, aim: float, rate: float, gain: Array
) -> Slopes:
    if not rate < aim:
        return Slopes(math.inf, 0.0, np.zeros_like(gain))
    value, gradient = cost(gain)
    return Slopes(value / barrier - math.log(aim - rate), 1 / (aim - rate), gradient / barrier)


def _with_regulator(task: Task, known: Gain, K: Array, budget: Budget) -> Gain:
    """Move an observer's K as far towards this one as some L can be proved with."""
    old, error = known.maps.plant, task.error
    for share in (1, 0.5, 0.2):
        maps = GapMaps(old.with_gain(old.gain + share * (K - old.gain)), known.maps.graph)
        if maps.in_range and budget.lasts():
            start, free = first_norm(maps, known.tuning.gain), task.plant.L is None
            tuning, rate = fastest(maps, start, error, free, budget.share(0.5), task.aim)
            if rate < task.aim:
                return Gain(tuning, rate, maps)
    return known
