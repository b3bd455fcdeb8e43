"""Turn evidence into what may be claimed about a plant, and pass results through the checker."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

from ncslab.analysis.growth.certify import proved_growth
from ncslab.analysis.patterns import most_losses
from ncslab.model.certificate import Automaton, Certificate, Form
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.result import Growth, Pattern, PlantResult, Result, overall_verdict, worst_of
from ncslab.model.service import Service
from ncslab.model.variants import models
from ncslab.proof.arithmetic import Bounds, balls, exp_up
from ncslab.proof.automata import automaton_bounds
from ncslab.proof.check import check_plant, check_result, check_schedule
from ncslab.proof.forms import form_bounds
from ncslab.proof.gaps import delivery_gaps, delivery_graph
from ncslab.proof.graph import assumed, loss_graph
from ncslab.proof.loop import exact_steps
from ncslab.proof.patterns import cycle_of
from ncslab.proof.radius import Radius

# At a high order an automaton's bounds take seconds, and each new piece of evidence asks for them.
_known_bounds = WeakKeyDictionary[Automaton, tuple[tuple[Plant, Service, LossLimits], Bounds]]()


def attained_growth(plant: Plant, pattern: Pattern) -> float:
    """Return the growth per step under `pattern`, rounded down."""
    product, steps = cycle_of(exact_steps(plant), pattern)
    radius = Radius(product, plant.size)
    return proved_growth(radius, steps, radius.log_estimate() / steps)


def form_claims(
    plant: Plant, forms: Sequence[Form], service: Service | None, losses: LossLimits
) -> PlantResult:
    """Return what the forms prove. The first one, if any, gives the critical rate."""
    rate = forms[0].critical_rate if forms else None
    certificate = Certificate(tuple(forms)) if forms else None
    claims = PlantResult(plant, critical_rate=rate, certificate=certificate)
    if service is None or not forms:
        return claims
    return with_bounds(claims, service, losses)


def with_bounds(
    claims: PlantResult,
    service: Service,
    losses: LossLimits,
    pattern: Pattern | None = None,
    lower: float = 0.0,
) -> PlantResult:
    """Fill in the verdict and the figures that follow from the certificate and a pattern.

    `pattern` attains the growth `lower`. The default is the pattern that the claims already have,
    or else the one with most losses.
    """
    if pattern is None and claims.growth and claims.worst_pattern:
        pattern, lower = claims.worst_pattern, claims.growth.lower
    elif pattern is None:
        pattern = most_losses(service, losses)
        lower = attained_growth(claims.plant, pattern)
    with balls():
        proved = list(_bounds(claims.plant, claims.certificate or Certificate(), service, losses))
        best = min(proved)
        upper = exp_up(best.rate)
        overshoot, envelope = exp_up(min(b.overshoot for b in proved)), exp_up(best.envelope)
    certified = upper < 1
    return replace(
        claims,
        verdict="certified" if certified else "unstable" if lower >= 1 else "uncertified",
        growth=Growth(lower, upper),
        overshoot=overshoot if certified and overshoot < math.inf else None,
        envelope=envelope if certified and envelope < math.inf else None,
        worst_pattern=pattern,
        witness=pattern if lower >= 1 else None,
    )


def restated(
    claims: PlantResult, plant: Plant, service: Service, losses: LossLimits
) -> PlantResult:
    """Return what evidence that was found under looser limits proves of the plant under these."""
    pairs = zip(claims.models or [claims], models(plant), strict=True)
    each = [replace(own, plant=loop, growth=None) for own, loop in pairs]
    return joined(plant, [with_bounds(own, service, losses) for own in each])


def joined(plant: Plant, each: Sequence[PlantResult]) -> PlantResult:
    """Return what the claims about each of its `models` say of the plant's stability and peaks."""
    return worst_of(plant, each) if plant.alternatives else each[0]


def _bounds(
    plant: Plant, certificate: Certificate, service: Service, losses: LossLimits
) -> Iterator[Bounds]:
    for form in certificate.forms:
        yield from form_bounds(form, plant.order, service, losses)
    for automaton in filter(None, (certificate.automaton, certificate.robust)):
        subject = plant, service, (own := assumed(automaton, losses))
        if automaton not in _known_bounds or _known_bounds[automaton][0] != subject:
            steps = exact_steps(plant)
            if automaton is certificate.robust:
                graph = delivery_graph(steps, delivery_gaps(service, own, plant.is_closed_by_wires))
            else:
                graph = loss_graph(steps, service, own)[0]
            bounds = automaton_bounds(graph, automaton, steps, plant.order)
            _known_bounds[automaton] = subject, bounds
        yield _known_bounds[automaton][1]


def checked(result: Result) -> Result:
    """Return `result` if the checker confirms it, else with every doubtful claim withdrawn."""
    outcome = check_result(result)
    if not outcome.failures:
        return result
    plants, misfits = [], check_schedule(result)
    for claims in result.plants:
        plant, schedule = claims.plant, result.schedule
        service = schedule.service_of(plant) if schedule and not misfits else None
        failed = misfits or check_plant(claims, service, plant.losses_under(result.losses))
        plants.append(PlantResult(claims.plant) if failed else claims)
    return replace(
        result,
        verdict=overall_verdict(plants),
        plants=tuple(plants),
        reason=f"The exact check refused what the search found ({outcome.failures[0]}). "
        "The plant may be too badly conditioned for floating point.",
    )
