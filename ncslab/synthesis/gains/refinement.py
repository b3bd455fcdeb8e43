"""The second stage of an evaluation: add the cost and the peaks, and design the gain for them."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult
from ncslab.model.service import Service
from ncslab.model.variants import models
from ncslab.numerics.arrays import Array
from ncslab.performance.cost import affordable
from ncslab.performance.design_cost import design_cost
from ncslab.performance.peaks import excesses, with_peaks
from ncslab.performance.scenarios import Scenarios
from ncslab.runtime.budget import Budget, OutOfWork
from ncslab.synthesis.gains.cheapest import constrained, unconstrained
from ncslab.synthesis.gains.evaluation import Evaluation, proved_gain
from ncslab.synthesis.gains.stabilising import Gain, with_norm
from ncslab.synthesis.gains.task import Task, task_for
from ncslab.synthesis.options import Specification

# These trade a lower cost, or limits that are kept, against time.
_NEAR_LEAST = 1.25  # of the unconstrained cost: near enough, for weights that nobody chose
_PROOFS_TRIED = 3  # of the descent's last gains
_LIMIT_ROUNDS = 8
_OUT_OF_REACH = 1.15  # targets that even an unproved gain misses by this factor are given up
_STALLED = 0.99  # and so are limits to which a round comes no nearer than this factor
_NEARLY_KEPT = 1.05  # unless they are passed by less than this
# These trade the rounds that a limit takes against the cost that keeping it adds.
_UNDER_LIMIT, _JUST_KEPT = 0.99, 0.95  # of a limit: what is aimed at, and what is near enough
_LARGEST_CUT = 0.6  # a round asks for no less than this share of a peak
_WORTH_OF_COST = 0.1  # the exponent of the cost, against coming nearer to limits that stay broken


def refine(
    plant: Plant, service: Service, specification: Specification, passed: Evaluation, budget: Budget
) -> Evaluation:
    """Return the best evaluation reached, even if the numerics or the time limit give out."""
    budget.require()
    best, budget = passed, budget.part(_allowance(plant))
    with suppress(OutOfWork, np.linalg.LinAlgError), np.errstate(all="ignore"):
        designed = passed.gain is not None and affordable(plant, service)
        task = task_for(plant, service, specification) if designed else None
        best = _with_cost_and_peaks(passed, service, specification, budget)
        if task is not None and not passed.is_cheapest:
            best = min(best, _cheaper(task, best, budget), key=_rank)
        if task is not None and best.excess > 1:
            for found in _within_limits(task, best, budget):
                best = min(best, found, key=_rank)
    return best._replace(is_cheapest=True)


def _allowance(plant: Plant) -> float:
    each = (2 + plant.size**2 / 100) * (1 + len(plant.alternatives))
    return each if plant.limits is None else each * _LIMIT_ROUNDS / 2


def _rank(found: Evaluation) -> tuple[bool, float]:
    """Limits that stay broken are not worth coming a little nearer to at any cost."""
    cost = min(found.cost, 1e300) if found.cost >= 0 else 1e300
    return found.excess > 1, found.excess * cost**_WORTH_OF_COST


def _with_cost_and_peaks(
    found: Evaluation, service: Service, specification: Specification, budget: Budget
) -> Evaluation:
    assert found.claims is not None
    cost = design_cost(found.claims.plant, service, specification.loss_probability)
    claims = with_peaks(found.claims, service, specification.losses, budget)
    return found._replace(claims=claims, cost=cost)


def _cheaper(task: Task, known: Evaluation, budget: Budget) -> Evaluation:
    """Return the cheapest gain for the task that is proved, or else the `known` one."""
    assert known.claims is not None and known.gain is not None
    plant, cheapest, enough = task.plant, None, 0.0
    if known.unconstrained and not plant.has_requirements:
        least = design_cost(known.unconstrained, task.service, task.specification.loss_probability)
        enough = _NEAR_LEAST * least if least < math.inf else 0.0
    if plant.has_requirements or plant.law.has_observer:  # or else the first stage has done it
        start = known.unconstrained if task.targets is None else None
        cheapest = unconstrained(
            task, start or known.claims.plant, budget.share(0.1 if start else 0.3)
        )
    if cheapest and cheapest.limits and task.targets is not None:
        out_of_reach = _OUT_OF_REACH * np.maximum(task.targets, cheapest.limits.ceilings)
        if (_attained_peaks(cheapest, task) > out_of_reach).any():
            return known

    gains: list[Gain] = []
    if cheapest and (gain := with_norm(task, cheapest, budget.share(0.15))):
        gains.append(gain)
    else:
        with suppress(OutOfWork):
            gains.extend(
                constrained(
                    task, known.gain, cheapest, enough, budget.share(0.7 if plant.limits else 1)
                )
            )
    for gain in reversed(gains[-_PROOFS_TRIED:]):
        if (found := proved_gain(task, gain)).passed:
            return _with_cost_and_peaks(found, task.service, task.specification, budget)
    return known


def _within_limits(task: Task, latest: Evaluation, budget: Budget) -> Iterator[Evaluation]:
    """Lower the targets for the peaks round by round, until the limits are just kept."""
    for _ in range(_LIMIT_ROUNDS):
        assert latest.claims is not None
        task, before = _retargeted(task, latest.claims), latest
        latest = _cheaper(task, before, budget)
        yield latest
        if latest is before or latest.claims is None or not budget.lasts():
            return
        if latest.excess == 1 and (
            excesses(latest.claims).max() > _JUST_KEPT or before.excess == 1
        ):
            return
        if before.excess > 1 and latest.excess > max(_STALLED * before.excess, _NEARLY_KEPT):
            return


def _retargeted(task: Task, claims: PlantResult) -> Task:
    """Ask of the sampled patterns what would bring the proved peaks just within the limits."""
    plant, peaks = claims.plant, claims.peaks
    assert plant.limits is not None
    start, attained = plant.limits.start, _attained_peaks(plant, task)
    proved = peaks.sizes(plant) if peaks else 1.3 * attained
    slack = np.clip(np.nan_to_num(attained / proved, nan=1.0), 0.3, 1.0)
    targets = np.maximum(_UNDER_LIMIT * slack * plant.limits.ceilings, _LARGEST_CUT * attained)
    outputs = np.abs(plant.output_matrix) @ start  # no gain changes what holds at t = 0
    targets = np.maximum(targets, np.r_[start, np.zeros(plant.B.shape[1]), outputs])
    haste = task.haste
    if plant.track and plant.disturbance:  # the peaks of x and y fall as the loop gets faster
        cuts = np.delete(attained / targets, plant.order + np.arange(plant.B.shape[1]))
        haste = max(haste * float(np.nan_to_num(cuts).max()), 1.0)
    return task._replace(targets=targets, haste=haste)


def _attained_peaks(plant: Plant, task: Task) -> Array:
    each = [Scenarios(loop, task.service, task.specification.losses) for loop in models(plant)]
    return np.max([own.attained for own in each], axis=0)
