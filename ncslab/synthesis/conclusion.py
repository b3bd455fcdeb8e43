"""From the claims about each plant to a checked result, with its figures and its reason."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from heapq import nlargest
from itertools import islice
from typing import Any

import numpy as np

from ncslab.analysis.claims import checked, form_claims, joined, restated
from ncslab.analysis.margins import margin_seconds, widened
from ncslab.analysis.rates import best_forms, forms_seconds
from ncslab.analysis.worst_case import narrow_overshoot, tighten
from ncslab.model.links import Link
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.result import (
    BUDGET_EXHAUSTED,
    PlantResult,
    Result,
    growth_per_slot,
    network_of,
    overall_verdict,
    within_limits,
)
from ncslab.model.schedule import Schedule, restricted
from ncslab.model.service import Service
from ncslab.model.system import System
from ncslab.model.variants import models, on_link_of
from ncslab.performance.cost import cost_of
from ncslab.performance.peaks import with_peaks
from ncslab.reasons.findings import Finding, Remark
from ncslab.reasons.sentences import sentences
from ncslab.reasons.verdicts import reason_for
from ncslab.runtime.budget import Budget, OutOfWork
from ncslab.runtime.progress import progress
from ncslab.runtime.workers import spread

log = logging.getLogger(__name__)
# These trade tighter figures against time. No verdict depends on them.
FEW_PLANTS = 50  # up to so many, each plant gets tight figures and a gain of its own
_OF_A_FLEET = 8  # of more, `tight` narrows the figures of so many of the slowest
_LEAST_SECONDS, _MOST_SECONDS = 1.2, 10.0  # for all plants together
_NARROWING = 0.65  # the brackets' share of that; the rest widens the margins


def conclude(
    system: System,
    method: str,
    schedule: Schedule | None,
    claims: Sequence[PlantResult],
    findings: Sequence[Finding] = (),
    budget: Budget | None = None,
    decay: float | None = None,
    finish: bool = True,
) -> Result:
    """Complete the claims for every model, limit and cost, and check the result.

    To `finish` with a `budget` is first to tighten the claims and add their margins.
    """
    losses = system.losses
    each = [own for plant in claims for own in by_model(plant, schedule, losses)]
    if schedule is not None and budget and finish:
        most = len(each) if len(claims) <= FEW_PLANTS else _OF_A_FLEET if method == "tight" else 0
        each = _slowest_finished(each, most, schedule, losses, decay or 1, budget)
    claims = by_plant(claims, each)
    if schedule is not None:
        claims = _with_peaks_and_costs(system, schedule, claims, budget or Budget())
    reason = reason_for(claims, schedule, losses, findings)
    verdict, network = overall_verdict(claims), network_of(system)
    return checked(
        Result(verdict, reason, method, schedule=schedule, plants=tuple(claims), **network)
    )


def _slowest_finished(
    each: Sequence[PlantResult],
    most: int,
    schedule: Schedule,
    losses: LossLimits,
    decay: float,
    budget: Budget,
) -> list[PlantResult]:
    """Tighten the claims about the `most` slowest loops, and add their margins."""
    found, uppers = list(each), [*map(growth_per_slot, each)]
    chosen = sorted(nlargest(most, range(len(each)), uppers.__getitem__))
    # Long tasks come first, lest a core idle at the end.
    chosen.sort(key=lambda k: -len(schedule.service_of(each[k].plant).runs) * each[k].plant.size)
    wanted = sum(each[k].plant.size ** 2 / 170 for k in chosen)
    seconds = min(max(wanted, _LEAST_SECONDS), _MOST_SECONDS) / max(len(chosen), 1)
    tasks = []
    for own in map(each.__getitem__, chosen):
        service, limits = schedule.service_of(own.plant), own.plant.losses_under(losses)
        tasks.append(partial(_finished, own, service, limits, decay**own.plant.slots, seconds))
    answers = spread(tasks, budget)
    for k, own in zip(progress(chosen, "Worst cases and gain margins found"), answers, strict=True):
        found[k] = own
    return found


def _finished(
    claims: PlantResult,
    service: Service,
    losses: LossLimits,
    decay: float,
    seconds: float,
    budget: Budget,
) -> PlantResult:
    part = budget.part(seconds)
    with suppress(OutOfWork, np.linalg.LinAlgError):
        budget.require()
        claims = tighten(claims, service, losses, 1e-3, part.share(_NARROWING))
        own = budget.part(_NARROWING * seconds)
        claims = narrow_overshoot(claims, service, losses, 1e-3, own, decay)
    least = min(margin_seconds(claims.plant), seconds / 2)
    return widened(claims, service, losses, decay, budget.part(max(part.left, least)))


def by_model(
    claims: PlantResult, schedule: Schedule | None, losses: LossLimits
) -> Sequence[PlantResult]:
    """Return the claims about each model. One that has none yet gets those of its best form."""
    if claims.models or not claims.plant.alternatives:
        return claims.models or [claims]
    nominal, *others = models(claims.plant)
    service, losses = (
        schedule.service_of(nominal) if schedule else None,
        nominal.losses_under(losses),
    )
    forms = best_forms(others, budget=Budget().part(forms_seconds(others)))
    pairs = zip(others, forms, strict=True)
    rest = [form_claims(loop, [form], service, losses) for loop, form in pairs]
    return [replace(claims, plant=nominal), *rest]


def by_plant(plants: Sequence[PlantResult], each: Sequence[PlantResult]) -> list[PlantResult]:
    """Join the claims about all models of these plants, which come in that order."""
    rest = iter(each)
    return [joined(c.plant, [*islice(rest, 1 + len(c.plant.alternatives))]) for c in plants]


def _with_peaks_and_costs(
    system: System, schedule: Schedule, plants: Sequence[PlantResult], budget: Budget
) -> list[PlantResult]:
    """Add peaks and costs. A stable plant that is not proved to keep its limits is uncertified."""
    found = list(plants)
    wanted = [index for index, claims in enumerate(plants) if claims.plant.has_requirements]
    for index in progress(wanted, "Plants with their peaks and cost computed"):
        claims, plant = plants[index], plants[index].plant
        service = schedule.service_of(plant)
        with suppress(OutOfWork, np.linalg.LinAlgError):
            claims = with_peaks(claims, service, plant.losses_under(system.losses), budget)
        if claims.verdict == "certified" and not within_limits(claims):
            claims = replace(claims, verdict="uncertified")
        if plant.has_cost:
            claims = replace(claims, cost=cost_of(plant, service, system.loss_probability))
        found[index] = claims
    return found


def or_without_windows(
    result: Result, system: System, attempt: Callable[[System, Budget], Result], seconds: float
) -> Result:
    """Repeat an undecided attempt with ℓ alone, so that a window never costs a certificate.

    The second attempt has a time limit of its own, as it would have had without the windows.
    """
    if result.verdict != "uncertified":
        return result
    loosened = _without_windows(system)
    if _limits_of(loosened) == _limits_of(system):
        return result
    log.info("Trying again, with the limit on losses in a row alone.")
    loose = attempt(loosened, Budget(seconds))
    if loose.verdict != "certified":
        return result
    return carried(loose, system, [Remark("windows unused")])


def _without_windows(system: System) -> System:
    def in_a_row(source: System | Plant | Link) -> dict[str, Any]:
        if not source.loss_windows or source.losses is None:
            return {}
        ell = source.losses.in_a_row if source.max_losses is None else source.max_losses
        return {"max_losses": ell, "loss_windows": ()}

    def loosened(plant: Plant) -> Plant:
        changes = in_a_row(plant)
        if any(link.loss_windows for link in plant.links):
            changes["links"] = [link._replace(**in_a_row(link)) for link in plant.links]
        return plant.replace(**changes) if changes else plant

    plants = [loosened(plant) for plant in system.plants]
    network = network_of(system) | in_a_row(system)
    return System(plants, **network)


def _limits_of(system: System) -> list[LossLimits]:
    return [plant.losses_under(system.losses) for plant in system.plants]


def carried(result: Result, system: System, findings: Sequence[Finding]) -> Result:
    """Prove a certified design again for some of its plants, on a network that is no worse."""
    assert result.schedule is not None
    schedule, known = (
        restricted(result.schedule, set(system.names)),
        {c.name: c for c in result.plants},
    )
    claims = []
    for plant, losses in zip(system.plants, _limits_of(system), strict=True):
        own = known[plant.name]
        if any(plant.own_losses) or losses != result.losses:
            closed = on_link_of(own.plant, plant) if any(plant.own_losses) else own.plant
            own = restated(own, closed, schedule.service_of(closed), losses)
        claims.append(own)
    return conclude(system, result.method, schedule, claims, findings)


def noting(result: Result, *findings: Finding) -> Result:
    """Add the findings to the reason."""
    return replace(result, reason=f"{result.reason} {sentences(findings)}".strip())


def noting_exhaustion(result: Result, budget: Budget) -> Result:
    """End the reason by saying so, if the time limit has cut the work off."""
    if not budget.exhausted:
        return result
    return replace(result, reason=f"{result.reason} {BUDGET_EXHAUSTED}".strip())
