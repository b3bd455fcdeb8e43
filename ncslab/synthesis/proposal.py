"""What a method hands to `design`, and how that becomes a checked result."""

from collections.abc import Sequence
from typing import NamedTuple

from ncslab.analysis.claims import checked, form_claims
from ncslab.analysis.verification import schedule_reason
from ncslab.analysis.worst_case import tighten_all
from ncslab.model.certificate import Form
from ncslab.model.result import Result, overall_verdict
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.progress import progress

TIGHT_PLANTS = 50  # beyond this many, the forms' own bounds are reported


class Proposal(NamedTuple):
    """A schedule, if one was found, each plant's forms, and what the user should be told."""

    method: str
    schedule: Schedule | None
    forms: Sequence[Sequence[Form]]
    note: str


def prove(system: System, proposal: Proposal, seconds: float) -> Result:
    """Return the checked result, after up to `seconds` spent on tighter figures."""
    schedule, ell = proposal.schedule, system.max_losses
    pairs = list(zip(system.plants, proposal.forms, strict=True))
    claims = [
        form_claims(plant, forms, schedule and schedule.service(plant.name), ell)
        for plant, forms in progress(pairs, "Bounds")
    ]
    reason = proposal.note
    if schedule is not None:
        if len(claims) <= TIGHT_PLANTS:
            claims = tighten_all(claims, schedule, ell, 1e-3, seconds)
        reason = f"{schedule_reason(claims, schedule, ell)} {reason}".strip()
    verdict, method, channels = overall_verdict(claims), proposal.method, system.channels
    return checked(
        Result(verdict, reason, method, channels, ell, schedule, tuple(claims), system.step)
    )
