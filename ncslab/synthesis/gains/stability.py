"""The first stage of an evaluation: prove a plant stable, with a new gain if it has none."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ncslab.analysis.deliveries import delivery_norm
from ncslab.analysis.descent import Tuning
from ncslab.analysis.obstacles import slow_mode
from ncslab.analysis.relaxations import tightest
from ncslab.laws.lqr import zeroed
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult
from ncslab.model.service import Service
from ncslab.numerics.equations import spectral_radius
from ncslab.performance.cost import affordable
from ncslab.runtime.budget import Budget
from ncslab.synthesis.gains.cheapest import unconstrained
from ncslab.synthesis.gains.evaluation import (
    FAILED,
    Evaluation,
    WarmStart,
    first_allowance,
    proved_by_counting,
    proved_gain,
    proved_law,
)
from ncslab.synthesis.gains.reduction import SLOWEST_LEFT, Reduction, is_large, lifted, reduction_of
from ncslab.synthesis.gains.refinement import refine
from ncslab.synthesis.gains.stabilising import Gain, stabilising_gain, with_norm
from ncslab.synthesis.gains.task import Task, task_for
from ncslab.synthesis.options import Specification

_REUSE_SECONDS = 0.1  # on proving an earlier gain: the explorer's speed against a wasted try
_CHEAPEST_FIRST = (
    0.25  # the allowance's share for the gain of least cost, against any that is stable
)


class _Attempt(NamedTuple):
    """What each route to a proof is given. `effort` multiplies the plant's first allowance."""

    plant: Plant
    service: Service
    specification: Specification
    start: WarmStart
    effort: float

    @property
    def seconds(self) -> float:
        return self.effort * first_allowance(self.plant)


def stabilise(
    plant: Plant,
    service: Service,
    specification: Specification,
    start: WarmStart,
    effort: float,
    budget: Budget,
) -> Evaluation:
    """Evaluate the plant's stability. A numerical failure is a failed attempt like any other."""
    budget.require()
    routes = [_by_descent, _by_reduction]
    if plant.has_law:
        routes = [_as_given]
    elif is_large(plant):
        routes.reverse()
    elif (
        not service.links and tightest(service, specification.losses).losses != specification.losses
    ):
        routes.insert(0, _by_counting)
    failures = []
    for route in routes:
        try:
            with np.errstate(all="ignore"):  # trial steps may overflow; they are then rejected
                found = route(_Attempt(plant, service, specification, start, effort), budget)
        except np.linalg.LinAlgError:
            found = FAILED
        if found.passed:
            return found
        failures.append(found)
    nearest = min(failures, key=lambda failure: failure.rate)
    return nearest._replace(cut_short=any(failure.cut_short for failure in failures))


def _as_given(attempt: _Attempt, budget: Budget) -> Evaluation:
    plant, service, specification = attempt.plant, attempt.service, attempt.specification
    part = budget.part(attempt.seconds)
    return proved_law(plant, service, specification, attempt.start.form, part)


def _by_counting(attempt: _Attempt, budget: Budget) -> Evaluation:
    """Under windows too long for their graph, count deliveries for the gain of least cost."""
    plant, service, specification = attempt.plant, attempt.service, attempt.specification
    task = task_for(plant, service, specification._replace(losses=LossLimits(0)))
    if task is None or not affordable(plant, service):
        return FAILED
    part = budget.part(_CHEAPEST_FIRST * attempt.seconds)
    cheapest = unconstrained(task, None, part)
    return proved_by_counting(cheapest, service, specification, part) if cheapest else FAILED


def _by_descent(attempt: _Attempt, budget: Budget) -> Evaluation:
    """Try the gain of least cost, and then any that stabilises."""
    plant, service, specification = attempt.plant, attempt.service, attempt.specification
    task, part = (
        task_for(plant, service, specification),
        budget.part(attempt.seconds),
    )
    if task is None:
        return proved_law(zeroed(plant), service, specification, None, part)
    cheapest, gain = _cheapest(task, attempt.start, part.share(_CHEAPEST_FIRST))
    if gain and (found := proved_gain(task, gain)).passed:
        return found._replace(is_cheapest=True)

    part.cut_short = False
    gain = stabilising_gain(task, part)
    return proved_gain(task, gain)._replace(cut_short=part.cut_short, unconstrained=cheapest)


def _cheapest(task: Task, start: WarmStart, budget: Budget) -> tuple[Plant | None, Gain | None]:
    """Return the plant under the gains of least cost, and any norm that proves them."""
    earlier, near = start.claims.plant if start.claims else None, _tuning_of(start.claims)
    if start.reuse and earlier:
        gain = with_norm(task, earlier, budget.part(_REUSE_SECONDS), near, enough=task.aim)
        if gain:
            return None, gain
    if not affordable(task.plant, task.service):
        return None, None
    cheapest = unconstrained(task, earlier, budget)
    return cheapest, with_norm(task, cheapest, budget, near) if cheapest else None


def _tuning_of(claims: PlantResult | None) -> Tuning | None:
    if claims is None or claims.plant.cut_gain is None:
        return None
    factors = [R for own in claims.models or [claims] if (R := delivery_norm(own)) is not None]
    complete = len(factors) == 1 + len(claims.plant.alternatives)
    return Tuning(claims.plant.cut_gain, np.array(factors)) if complete else None


def _by_reduction(attempt: _Attempt, budget: Budget) -> Evaluation:
    """Leave the stable modes alone. A small plant gains by that only if one is out of reach."""
    plant, service, specification = attempt.plant, attempt.service, attempt.specification
    decay = specification.decay
    stable = spectral_radius(plant.A) < decay
    if not (is_large(plant) or stable or slow_mode(plant, decay, near=1e-3, reach=1e-8)):
        return FAILED
    found, kept_before = FAILED, None
    for slowest in SLOWEST_LEFT:
        reduction = reduction_of(plant, decay, slowest)
        if reduction is None or reduction.order == kept_before:
            continue
        kept_before, gain = reduction.order, None
        if reduction.order:
            found = _by_descent(
                attempt._replace(plant=reduction.reduced, start=WarmStart()), budget
            )
            if not found.passed:
                continue
            gain = refine(reduction.reduced, service, specification, found, budget).gain
        found = for_whole_plant(plant, reduction, gain, service, specification, budget)
        if found.passed:
            break
    return found


def for_whole_plant(
    plant: Plant,
    reduction: Reduction,
    gain: Gain | None,
    service: Service,
    specification: Specification,
    budget: Budget,
) -> Evaluation:
    """Prove the reduced model's gain for the plant itself. A stable plant gets no feedback."""
    budget.require()
    found, task = FAILED, task_for(plant, service, specification)
    if task is not None and (gain or not reduction.order):
        with suppress(np.linalg.LinAlgError):
            found = proved_gain(task, lifted(task, reduction, gain))
    if not found.passed and not reduction.order:
        part = budget.part(first_allowance(plant))
        found = proved_law(zeroed(plant), service, specification, None, part)
    return found._replace(gain=None)  # nothing is to be refined at this size
