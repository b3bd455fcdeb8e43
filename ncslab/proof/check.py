"""Confirm every claim of a result from its matrices, schedule, network and certificates alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from ncslab.errors import InputError
from ncslab.model.certificate import Certificate, Tube
from ncslab.model.losses import LossLimits
from ncslab.model.result import (
    Pattern,
    PlantResult,
    Result,
    overall_verdict,
    within_limits,
    worst_of,
)
from ncslab.model.service import Service
from ncslab.model.variants import models
from ncslab.proof.arithmetic import Unproved, balls, exp_up
from ncslab.proof.automata import automaton_bounds, require_automaton
from ncslab.proof.forms import form_bounds, proves_rate, require_form
from ncslab.proof.graph import assumed, loss_graph
from ncslab.proof.loop import Steps, exact_steps
from ncslab.proof.margins import require_margin
from ncslab.proof.patterns import attains, require_admissible
from ncslab.proof.tubes import tube_peaks
from ncslab.runtime.budget import Budget
from ncslab.runtime.progress import progress
from ncslab.runtime.workers import in_batches, spread


@dataclass(frozen=True)
class Check:
    """The `verdict` that the evidence supports, and the claims that it does not.

    Any failure makes the verdict `uncertified`. A Check is true only if certified.
    """

    verdict: str
    failures: tuple[str, ...]

    def __bool__(self) -> bool:
        return self.verdict == "certified"


def check_result(result: Result) -> Check:
    """Re-prove `result`."""
    misfits = check_schedule(result)
    if misfits:
        return Check("uncertified", misfits)
    failures = []
    for claims, failure in zip(result.plants, _plant_failures(result), strict=True):
        if failure:
            failures.append(f"plant {claims.name!r}: {failure}")
    if result.verdict != overall_verdict(result.plants):
        failures.append(f"verdict: {result.verdict} does not follow from the plants' verdicts")
    return Check("uncertified" if failures else result.verdict, tuple(failures))


def _plant_failures(result: Result) -> Iterator[str | None]:
    """Check each plant. A small one with forms alone is too quick to be a task of its own."""
    schedule, losses = result.schedule, result.system.losses
    tasks, calls = [], []
    for claims in result.plants:
        service = schedule.service_of(claims.plant) if schedule else None
        limits = claims.plant.losses_under(losses)
        if _is_long(claims):
            tasks.append(partial(_checked, claims, service, limits))
        else:
            calls.append((claims, service, limits))
    long, short = spread(tasks, Budget()), in_batches(check_plant, calls)
    for claims in progress(result.plants, "Plants checked in exact arithmetic"):
        yield next(long if _is_long(claims) else short)


def _is_long(claims: PlantResult) -> bool:
    own = claims.certificate or Certificate()
    return bool(claims.models or own.automaton or own.robust) or claims.plant.order > 12


def _checked(
    claims: PlantResult, service: Service | None, losses: LossLimits, _: Budget
) -> str | None:
    return check_plant(claims, service, losses)


def check_schedule(result: Result) -> tuple[str, ...]:
    """Return the ways in which the plants, the network and any schedule do not fit each other."""
    try:
        system = result.system
        if result.schedule is not None:
            result.schedule.require_fit(system)
    except InputError as error:
        return error.problems
    return tuple(
        f"plant {plant.name!r}: sample_time: the proof is for a network with another step"
        for claims, plant in zip(result.plants, system.plants, strict=True)
        if (claims.plant.slots, claims.plant.delay) != (plant.slots, plant.delay)
    )


def check_plant(claims: PlantResult, service: Service | None, losses: LossLimits) -> str | None:
    """Return the first claim about the plant that does not follow, or None if all do.

    `service` and `losses` are the plant's own.
    """
    try:
        with balls():
            if claims.plant.alternatives or claims.models:
                _require_every_model(claims, service, losses)
            else:
                _require_claims(claims, service, losses)
            _require_limits(claims)
    except Unproved as failure:
        return str(failure)
    return None


def _require_every_model(claims: PlantResult, service: Service | None, losses: LossLimits) -> None:
    """Prove the claims about each model, and require that the plant's own are no stronger."""
    loops = models(claims.plant)
    each = claims.models or tuple(map(PlantResult, loops))
    if len(each) != len(loops):
        raise Unproved("alternatives: the evidence is not for as many models as are listed")
    for number, (loop, own) in enumerate(zip(loops, each, strict=True)):
        try:
            _require_claims(replace(own, plant=loop), service, losses)
        except Unproved as failure:
            which = f"alternative {number}" if number else "the nominal model"
            raise Unproved(f"{which}: {failure}") from None
    worst = worst_of(claims.plant, each)
    for name in ("growth", "critical_rate", "overshoot", "envelope", "gain_margin", "peaks"):
        if getattr(claims, name) != getattr(worst, name):
            raise Unproved(f"{name}: is not the worst of the models' own")
    if (claims.worst_pattern, claims.witness) != (worst.worst_pattern, worst.witness):
        raise Unproved("worst_pattern and witness: are not those of the worst model")
    if claims.verdict not in ("uncertified", worst.verdict):
        raise Unproved(f"verdict: {claims.verdict} does not follow from the models' verdicts")


def _require_limits(claims: PlantResult) -> None:
    if claims.verdict == "certified" and not within_limits(claims):
        raise Unproved("limits: certified needs a proved peak within each limit")


def _require_peaks(
    claims: PlantResult, tube: Tube | None, service: Service, losses: LossLimits
) -> None:
    plant, peaks = claims.plant, claims.peaks
    try:
        if peaks is None or plant.limits is None or tube is None:
            raise Unproved("they need a box of initial states and a tube")
        if not peaks.fits(plant):
            raise Unproved("there must be one for each state, input and output")
        proved = tube_peaks(plant, tube, service, losses)
        for bound, claim in zip(proved, peaks.sizes(plant).tolist(), strict=True):
            if not bound <= claim:
                raise Unproved(f"the certificate does not prove {claim}")
    except Unproved as failure:
        raise Unproved(f"peaks: {failure}") from None


def _require_claims(claims: PlantResult, service: Service | None, losses: LossLimits) -> None:
    steps = exact_steps(claims.plant)
    certificate = claims.certificate or Certificate()
    for form in certificate.forms:
        require_form(form, steps)
    rate = claims.critical_rate
    if rate is not None and not any(proves_rate(form, rate) for form in certificate.forms):
        raise Unproved(f"critical_rate: no form proves {rate}")

    growth = claims.growth
    if service is None or growth is None:
        figures = growth, claims.overshoot, claims.envelope, claims.gain_margin, claims.peaks
        stated = (*figures, claims.worst_pattern, claims.witness)
        if claims.verdict != "uncertified" or any(claim is not None for claim in stated):
            raise Unproved("a verdict, a bound or a pattern needs a schedule and a growth")
        return
    if not 0 <= growth.lower <= growth.upper:
        raise Unproved("growth: lower must lie between 0 and upper")
    if claims.verdict == "certified" and not growth.upper < 1:
        raise Unproved("verdict: certified needs growth.upper below 1")
    _require_upper_bounds(claims, growth.upper, certificate, steps, service, losses)
    if claims.peaks is not None:
        _require_peaks(claims, certificate.tube, service, losses)

    worst = claims.worst_pattern or claims.witness
    if growth.lower > 0 or worst is not None:
        _require_pattern("worst_pattern", worst, growth.lower, steps, service, losses)
    if claims.verdict == "unstable" or claims.witness is not None:
        _require_pattern("witness", claims.witness, max(1.0, growth.lower), steps, service, losses)


def _require_upper_bounds(
    claims: PlantResult,
    upper: float,
    certificate: Certificate,
    steps: Steps,
    service: Service,
    losses: LossLimits,
) -> None:
    order = claims.plant.order
    proved = [b for form in certificate.forms for b in form_bounds(form, order, service, losses)]
    if certificate.automaton is not None:
        graph, _, _ = loss_graph(steps, service, assumed(certificate.automaton, losses))
        require_automaton(graph, certificate.automaton)
        proved.append(automaton_bounds(graph, certificate.automaton, steps, order))
    proved += require_margin(claims.plant, claims.gain_margin, certificate, service, losses)

    fast_enough = [bounds for bounds in proved if exp_up(bounds.rate) <= upper]
    if not fast_enough:
        raise Unproved(f"growth.upper: the certificate does not prove {upper}")
    for name, claim, logarithms in (
        ("overshoot", claims.overshoot, [bounds.overshoot for bounds in proved]),
        ("envelope", claims.envelope, [bounds.envelope for bounds in fast_enough]),
    ):
        if claim is not None and not exp_up(min(logarithms)) <= claim:
            raise Unproved(f"{name}: the certificate does not prove {claim}")


def _require_pattern(
    name: str,
    pattern: Pattern | None,
    growth: float,
    steps: Steps,
    service: Service,
    losses: LossLimits,
) -> None:
    try:
        if pattern is None:
            raise Unproved("it is missing")
        require_admissible(pattern, service, losses)
        if not attains(steps, pattern, growth):
            raise Unproved(f"it is not proved to attain a growth of {growth}")
    except Unproved as failure:
        raise Unproved(f"{name}: {failure}") from None
