"""`verify`: a proof for a given schedule, or a loss pattern that breaks it."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ncslab.analysis.claims import form_claims, joined
from ncslab.analysis.margins import margin_seconds, widened
from ncslab.analysis.rates import best_forms, forms_seconds
from ncslab.analysis.worst_case import tighten_all
from ncslab.errors import number_between
from ncslab.laws.fixed_modes import fixed_mode
from ncslab.laws.lqr import is_idle, with_gains
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult, Result
from ncslab.model.schedule import Schedule
from ncslab.model.service import Service
from ncslab.model.system import System
from ncslab.performance.peaks import with_peaks
from ncslab.reasons.findings import Finding, Remark
from ncslab.runtime.budget import GROWTH, Budget, OutOfWork
from ncslab.runtime.progress import progress
from ncslab.runtime.threads import one_thread
from ncslab.runtime.workers import spread
from ncslab.synthesis.conclusion import (
    FEW_PLANTS,
    by_model,
    by_plant,
    conclude,
    noting,
    noting_exhaustion,
    or_without_windows,
)
from ncslab.synthesis.gains.evaluation import Evaluation, first_allowance
from ncslab.synthesis.options import Options, Specification
from ncslab.synthesis.remedies import cautions
from ncslab.synthesis.search.evaluator import Evaluator

_MARGINS_SECONDS = 3.0  # for all plants together: wider margins against the time of `verify`


@one_thread()
def verify_schedule(
    system: System, schedule: Schedule, tolerance: float, time_limit: float, lqr_only: bool = False
) -> Result:
    """See `ncslab.verify`. With `lqr_only`, no gain is designed."""
    tolerance = number_between(tolerance, "tolerance", 0, 1)
    seconds = number_between(time_limit, "time_limit", 0, math.inf)
    schedule.require_fit(system)

    def attempt(system: System, budget: Budget) -> Result:
        return _verified(system, schedule, tolerance, budget, lqr_only)

    return or_without_windows(attempt(system, Budget(seconds)), system, attempt, seconds)


def _verified(
    system: System, schedule: Schedule, tolerance: float, budget: Budget, lqr_only: bool
) -> Result:
    losses = system.losses
    plants, _ = with_gains(system.plants, schedule)
    # One form a plant is quick, and leaves a valid bracket wherever the budget runs out.
    forms = best_forms(plants, budget=budget.part(forms_seconds(plants)))
    pairs = list(zip(plants, forms, strict=True))
    claims = []
    for plant, form in progress(pairs, "Plants with their growth bounded"):
        nominal = form_claims(plant, [form], schedule.service_of(plant), plant.losses_under(losses))
        each = by_model(nominal, schedule, losses)
        claims.append(joined(plant, [replace(own, critical_rate=None) for own in each]))
    evaluator = Evaluator(Specification.of(system, Options()))
    designed = {} if lqr_only else _designed(system, schedule, claims, evaluator, budget)

    def tightened(plants: list[PlantResult]) -> list[PlantResult]:
        lacking_peaks = {own.name for own in plants if own.plant.limits}

        def with_first_peaks(each: list[PlantResult]) -> list[PlantResult]:
            """Peaks decide a verdict, so narrower brackets, overshoots and margins wait."""
            joined_up = by_plant(plants, each)
            for k, own in enumerate(joined_up):
                if own.name in lacking_peaks and own.verdict == "certified":
                    lacking_peaks.remove(own.name)
                    service, limits = schedule.service_of(own.plant), own.plant.losses_under(losses)
                    with suppress(OutOfWork, np.linalg.LinAlgError):
                        joined_up[k] = with_peaks(own, service, limits, budget)
            return _of_each_model(joined_up)

        each = _of_each_model(plants)
        each = tighten_all(each, schedule, losses, tolerance, budget, with_first_peaks)
        return by_plant(plants, each)

    # The plants that still lack a verdict come before the refinement of those that have one.
    found = tightened([plant for plant in claims if plant.name not in designed])
    new = [plant for plant in system.plants if plant.name in designed]
    refined = evaluator.refined(new, designed, schedule, budget).values()
    found += tightened([own.claims for own in refined if own.claims])
    by_name = {plant.name: plant for plant in found}
    claims = _with_margins([by_name[name] for name in system.names], schedule, losses, budget)

    left = [
        by_name[p.name].plant for p in system.plants if not p.has_law and p.name not in designed
    ]
    acting = [plant for plant in left if not is_idle(plant)]
    remarks = (
        Remark("designed", [plant.name for plant in new]),
        Remark("default gains", [plant.name for plant in acting if not plant.track]),
        Remark("default integral action", [plant.name for plant in acting if plant.track]),
        Remark("zero gains", [plant.name for plant in left if is_idle(plant)]),
    )
    findings: list[Finding] = [remark for remark in remarks if remark.names]
    given = [plant for plant in system.plants if plant.controller]
    if fixed := fixed_mode([p for p in given if by_name[p.name].verdict != "certified"], 1):
        findings.append(fixed)
    result = conclude(system, "verify", schedule, claims, findings, budget, finish=False)
    return noting_exhaustion(noting(result, *cautions(system, schedule)), budget)


def _of_each_model(plants: list[PlantResult]) -> list[PlantResult]:
    return [own for plant in plants for own in plant.models or [plant]]


def _with_margins(
    plants: list[PlantResult], schedule: Schedule, losses: LossLimits, budget: Budget
) -> list[PlantResult]:
    """Widen the margins of a few plants, and of every predictor.

    With an exact model a predictor bears any gap, so its margin is what the user must know.
    """
    each, tasks = _of_each_model(plants), {}
    for k, own in enumerate(each):
        plant = own.plant
        seconds = min(margin_seconds(plant), _MARGINS_SECONDS / len(each))
        if plant.law.has_observer:
            seconds = first_allowance(plant)
        if own.verdict == "certified" and (plant.law.has_observer or len(plants) <= FEW_PLANTS):
            service, limits = schedule.service_of(plant), plant.losses_under(losses)
            tasks[k] = partial(_widened, own, service, limits, seconds)
    answers = spread(list(tasks.values()), budget)
    for k, own in zip(progress(tasks, "Gain margins found"), answers, strict=True):
        each[k] = own
    return by_plant(plants, each)


def _widened(
    claims: PlantResult, service: Service, losses: LossLimits, seconds: float, budget: Budget
) -> PlantResult:
    return widened(claims, service, losses, 1, budget.part(seconds))


def _designed(
    system: System,
    schedule: Schedule,
    claims: list[PlantResult],
    evaluator: Evaluator,
    budget: Budget,
) -> dict[str, Evaluation]:
    """Design a gain for each plant that has none, and return those for which that succeeds.

    LQR stays where it is already proved, and nothing but stability is asked of the plant.
    """
    waiting = [
        plant
        for plant, known in zip(system.plants, claims, strict=True)
        if not plant.has_law and (known.verdict != "certified" or _asks_for_more(plant))
    ]
    passed = {}
    with suppress(OutOfWork):
        while waiting:
            again, answers = [], evaluator.stability(waiting, schedule, budget)
            for plant, found in zip(
                progress(waiting, "Gains designed for this schedule"), answers, strict=True
            ):
                if found.passed:
                    passed[plant.name] = found
                elif found.cut_short:
                    again.append(plant)
            waiting = again
            evaluator.begin(GROWTH * evaluator.effort)
    return passed


def _asks_for_more(plant: Plant) -> bool:
    return plant.law.has_observer or plant.has_requirements or bool(plant.track)
