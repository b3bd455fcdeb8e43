"""`verify`: a proof for a given schedule, or a loss pattern that breaks it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ncslab import limits
from ncslab.analysis.batches import spectral_radius
from ncslab.analysis.claims import checked, form_claims
from ncslab.analysis.loops import with_gains
from ncslab.analysis.rates import best_forms
from ncslab.analysis.wording import certified_reason, listed
from ncslab.analysis.worst_case import tighten_all
from ncslab.errors import number_between
from ncslab.model.result import PlantResult, Result, overall_verdict
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.progress import progress
from ncslab.proof.graph import edge_count


def verify_schedule(
    system: System, schedule: Schedule, tolerance: float, time_limit: float
) -> Result:
    """See `ncslab.verify`."""
    tolerance = number_between(tolerance, "tolerance", 0, 1)
    time_limit = number_between(time_limit, "time_limit", 0, math.inf)
    schedule.require_fit(system)
    plants, _ = with_gains(system.plants)
    ell = system.max_losses
    # One form a plant is quick, and leaves a valid bracket wherever the time runs out.
    rough = [
        replace(form_claims(plant, [form], schedule.service(plant.name), ell), critical_rate=None)
        for plant, form in progress(
            zip(plants, best_forms(plants), strict=True), "Bounds", len(plants)
        )
    ]
    claims = tighten_all(rough, schedule, ell, tolerance, time_limit)
    reason = schedule_reason(claims, schedule, ell)
    verdict = overall_verdict(claims)
    return checked(
        Result(
            verdict, reason, "verify", system.channels, ell, schedule, tuple(claims), system.step
        )
    )


def schedule_reason(claims: Sequence[PlantResult], schedule: Schedule, max_losses: int) -> str:
    """Say what the verdict on a schedule rests on, and what would help."""
    verdict = overall_verdict(claims)
    if verdict == "certified":
        return certified_reason(claims, max_losses)
    failing = [plant for plant in claims if plant.verdict == verdict]
    worst = max(failing, key=lambda plant: plant.growth.lower if plant.growth else 0)
    assert worst.growth is not None
    names, service = listed([plant.name for plant in failing]), schedule.service(worst.name)
    if verdict == "uncertified":
        remedy = "More time or a smaller tolerance may decide it."
        if edge_count(service, max_losses) > limits.GRAPH_EDGES:
            remedy = f"Its loss graph passes {limits.GRAPH_EDGES:,} edges: shorten the period."
        return (
            f"Neither a proof nor a witness was found for {names}: the growth of {worst.name} "
            f"lies between {worst.growth.lower:.7g} and {worst.growth.upper:.7g}. {remedy}"
        )
    if service.runs and worst.actuator == "zero" and spectral_radius(worst.A) < 1:
        remedy = "It is stable without feedback: leave it unserved, or change its gain."
    elif not service.runs:
        remedy = "It is never served: give it a slot."
    elif not service.permanent and all(length <= max_losses for _, length in service.runs):
        remedy = f"Each of its runs can be lost whole: give it {max_losses + 1} steps in a row."
    elif service.permanent:
        remedy = "It already has a channel to itself, so it needs another gain or fewer losses."
    else:
        remedy = "Serve it more often, change its gain, or reduce the losses."
    if worst.actuator == "hold" and worst.witness and not worst.witness.delivered:
        remedy += " Any input that its actuator holds at the start stays for ever."
    return (
        f"An admissible loss pattern keeps {names} from converging: under its witness, "
        f"{worst.name} grows by a factor of {worst.growth.lower:.6g} a step. {remedy}"
    )
