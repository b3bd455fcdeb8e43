"""The sentences that explain the verdict on a schedule, made from the claims about its plants."""

from collections.abc import Iterable, Sequence
from itertools import product

from ncslab.analysis.relaxations import tightest
from ncslab.model.losses import LossLimits
from ncslab.model.result import PlantResult, growth_per_slot, overall_verdict
from ncslab.model.schedule import Schedule
from ncslab.model.service import Service
from ncslab.numerics.equations import spectral_radius
from ncslab.proof.arithmetic import balls, exp_up
from ncslab.proof.forms import counted_bounds, fewest_deliveries
from ncslab.reasons.findings import Finding
from ncslab.reasons.limits import on_limits
from ncslab.reasons.phrases import listed, rounded
from ncslab.reasons.sentences import GRAPH_TOO_LARGE, sentences
from ncslab.runtime import largest

_THIN_MARGIN = 0.01  # below which a predictor earns a caution: a missed risk against a false alarm


def reason_for(
    claims: Sequence[PlantResult],
    schedule: Schedule | None,
    losses: LossLimits,
    findings: Iterable[Finding],
) -> str:
    """Explain the verdict on the schedule, if there is one, and then each finding."""
    verdict = _verdict_on(claims, schedule, losses) if schedule else ""
    return f"{verdict} {sentences(findings)}".strip()


def _patterns(claims: Sequence[PlantResult], losses: LossLimits) -> str:
    """Say which losses the guarantee covers."""
    shared = f"every pattern of {losses}" if losses.in_a_row else "lossless channels"
    own = {plant.name: plant.plant.own_losses for plant in claims if any(plant.plant.own_losses)}
    if not own:
        return shared
    limits = {each for links in own.values() for each in links}
    if len(own) < len(claims) or None in limits:
        whose = "its links'" if None in limits else "the plant's"
        return f"{shared}, or for {listed(list(own))} within {whose} own limits on losses"
    if len(limits) > 1:
        return "every pattern of losses within its own limits"
    counted = "each link's" if any(plant.plant.links for plant in claims) else "its"
    return f"every pattern of {limits.pop()}, counted in {counted} own packets"


def _per_step(claims: PlantResult) -> str:
    plant = claims.plant
    return "per step" if plant.slots == 1 else f"per sample of {plant.sample_time:g} s"


def _certified(claims: Sequence[PlantResult], schedule: Schedule, losses: LossLimits) -> str:
    """State the guarantee, and name the plant that limits it."""
    slowest = max(claims, key=lambda plant: (growth_per_slot(plant), plant.name))
    assert slowest.growth is not None
    reason = (
        f"Every plant is proved stable under {_patterns(claims, losses)}. "
        f"The slowest to decay is {slowest.name}, with a growth factor of at most "
        f"{rounded(slowest.growth.upper, up=True)} {_per_step(slowest)}."
    )
    if several := [plant.name for plant in claims if plant.models]:
        reason += f" This holds for each listed model of {listed(several)}."
    reason += _loosened(claims, schedule, losses) + _without_graph(claims, schedule, losses)
    vast = [plant.name for plant in claims if plant.overshoot is None]
    if vast:
        reason += f" The overshoot bound of {listed(vast)} is beyond 1e308: shorten the wait "
        reason += "for a time slot."
    fragile = [
        p.name for p in claims if p.plant.law.has_observer and (p.gain_margin or 0) < _THIN_MARGIN
    ]
    if fragile:
        reason += (
            f" Do not deploy {listed(fragile)} on this proof: a predictor is stable with an exact "
            f"model, but it was not proved to tolerate {_THIN_MARGIN:.0%} error in B."
        )
    return reason


def _loosened(claims: Sequence[PlantResult], schedule: Schedule, shared: LossLimits) -> str:
    """Name the plants whose upper bound does not use the exact windows."""
    looser = {}
    for plant in claims:
        losses = plant.plant.losses_under(shared)
        for own in (plant.models or [plant]) if losses.windows else ():
            if own.certificate is None or _rests_on_counting(own, schedule, losses):
                continue
            assumptions = own.certificate.assumptions or {losses.without_windows}
            if losses not in assumptions:
                looser[plant.name] = max(assumptions, key=lambda a: sum(w.steps for w in a.windows))
    if not looser:
        return ""
    which = "limits, such as" if len(set(looser.values())) > 1 else "limits:"
    return (
        f" To keep the graph of loss patterns small, the upper bound of {listed(list(looser))} is "
        f"proved under looser {which} {next(iter(looser.values()))}."
    )


def _without_graph(claims: Sequence[PlantResult], schedule: Schedule, shared: LossLimits) -> str:
    """Name the plants with several links whose graph of loss patterns is too large to search."""
    names = [
        own.name
        for own in claims
        if len(own.plant.links) > 1
        and tightest(schedule.service_of(own.plant), own.plant.losses_under(shared)).edges
        > largest.GRAPH_EDGES
    ]
    if not names:
        return ""
    return (
        f" The graph of loss patterns of {listed(names)} passes the limit of "
        f"{largest.GRAPH_EDGES:,} edges, so the upper bound is for the looser case that any link "
        "may lose any packet."
    )


def _rests_on_counting(claims: PlantResult, schedule: Schedule, losses: LossLimits) -> bool:
    if claims.certificate is None or claims.growth is None or claims.growth.upper >= 1:
        return False
    service, order = schedule.service_of(claims.plant), claims.plant.order
    if service.links:  # a form counts on no delivery of theirs, which `_without_graph` says
        return not claims.certificate.assumptions
    with balls():
        pairs = product(claims.certificate.forms, losses.windows)
        rates = [counted_bounds(form, order, service, window).rate for form, window in pairs]
        return exp_up(min(rates, default=0.0)) <= claims.growth.upper


def _always_delivered(service: Service, losses: LossLimits) -> bool:
    each = [
        fewest_deliveries(link.service, losses.of_link(k).in_a_row)
        for k, link in enumerate(service.by_link)
    ]
    return all(deliveries == period for period, _, deliveries in each)


def _silent_link(claims: PlantResult, service: Service, losses: LossLimits) -> str | None:
    """Give the remedy for a link that never delivers under the witness, if there is one."""
    for k, (name, own, _) in enumerate(service.links if claims.witness else ()):
        if not own.runs:
            return f"Its link {name} is never served: give it a time slot."
        if claims.witness and not claims.witness.links[name]:
            block = losses.of_link(k).block
            return f"Every packet of its link {name} can be lost: give it {block} steps in a row."
    return None


def _verdict_on(claims: Sequence[PlantResult], schedule: Schedule, losses: LossLimits) -> str:
    """Say what the verdict on a schedule rests on, and what would help."""
    verdict = overall_verdict(claims)
    if all(plant.growth and plant.growth.upper < 1 for plant in claims):
        return (
            f"{_certified(claims, schedule, losses)} {on_limits(claims, schedule, losses)}".strip()
        )
    failing = [p for p in claims if p.verdict == verdict and not (p.growth and p.growth.upper < 1)]
    worst = max(failing, key=lambda plant: plant.growth.lower if plant.growth else 0)
    assert worst.growth is not None
    names, service = listed([plant.name for plant in failing]), schedule.service_of(worst.plant)
    shared, losses = losses, worst.plant.losses_under(losses)
    which = [k for k, own in enumerate(worst.models) if own.verdict == verdict]
    model = f" (alternative {listed([*map(str, which)])})" if which and which[0] else ""
    if verdict == "uncertified":
        remedy = "A smaller tolerance may decide it."
        if without_graph := _without_graph([worst], schedule, shared):
            remedy = f"{without_graph.strip()} Lower the limits on losses, or join some links."
        elif tightest(service, losses).edges > largest.GRAPH_EDGES:
            remedy = GRAPH_TOO_LARGE
        elif loosened := _loosened(failing, schedule, shared):
            remedy = f"{loosened.strip()} Add a shorter window, or serve it more often."
        return (
            f"Neither a proof nor a destabilising loss pattern was found for {names}: the growth "
            f"of {worst.name}{model} lies between {worst.growth.lower:.7g} and "
            f"{worst.growth.upper:.7g}. {remedy}"
        )
    links: list[str | None] = [link.name for link in worst.plant.links]
    if not model and service.runs and spectral_radius(worst.plant.step_matrices()[0]) < 1:
        remedy = "It is stable without feedback: leave it unserved, or change its gain."
    elif silent := _silent_link(worst, service, losses):
        remedy = silent
    elif not service.runs:
        remedy = "It is never served: give it a time slot."
    elif worst.witness and not worst.witness.delivered:
        remedy = (
            f"Every packet in its time slots can be lost: give it {losses.block} steps in a row."
        )
    elif worst.plant.slots > 1 and _always_delivered(service, losses):
        remedy = "Every sample of it arrives, so it needs another gain or a shorter sample time."
    elif all(schedule.service(worst.name, link).permanent for link in links or [None]):
        remedy = f"{'Each link' if links else 'It'} already has a channel to itself, so it "
        remedy += "needs another gain"
        remedy += " or fewer losses." if losses.in_a_row else "."
    else:
        helped = spectral_radius(worst.plant.step_matrices()[-1]) < 1
        changes = [
            "Serve it more often" if helped else "Change the gaps between its time slots",
            "change its gain",
        ]
        if worst.plant.slots > 1:
            changes[0] = "Give its samples more slots"
        if losses.in_a_row:
            changes.append("reduce the losses")
        remedy = f"{listed(changes, word='or')}."
    if worst.plant.law.holds and worst.witness and not worst.witness.delivered:
        remedy += " Any input that its actuator holds at the start stays for ever."
    elif worst.plant.law.holds and worst.witness and () in worst.witness.links.values():
        remedy += " Any value that is held for that link at the start stays for ever."
    return (
        f"An admissible loss pattern keeps {names} from converging: under it, the state of "
        f"{worst.name}{model} grows by a factor of {worst.growth.lower:.6g} {_per_step(worst)}. "
        f"{remedy}"
    )
