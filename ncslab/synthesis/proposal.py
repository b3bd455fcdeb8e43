"""What a method hands to `design`, and how that becomes a checked result."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from ncslab.analysis.claims import checked, form_claims
from ncslab.analysis.margins import margins_for_all
from ncslab.analysis.wording import schedule_reason
from ncslab.analysis.worst_case import tighten_all
from ncslab.model.certificate import Form
from ncslab.model.result import PlantResult, Result, overall_verdict
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.progress import progress

FINISH_SECONDS = 10.0  # for tighter figures, once there is a schedule
TIGHT_PLANTS = 50  # beyond this many, the forms' own bounds are reported


class Proposal(NamedTuple):
    """A schedule, if one was found, each plant's forms, and what the user should be told."""

    method: str
    schedule: Schedule | None
    forms: Sequence[Sequence[Form]]
    note: str
    decay: float | None = None


def prove(system: System, proposal: Proposal, seconds: float = FINISH_SECONDS) -> Result:
    """Return the checked result, after up to `seconds` spent on tighter figures."""
    schedule, ell = proposal.schedule, system.max_losses
    pairs = list(zip(system.plants, proposal.forms, strict=True))
    claims = [
        form_claims(plant, forms, schedule.service(plant.name) if schedule else None, ell)
        for plant, forms in progress(pairs, "Bounds")
    ]
    return conclude(
        system, proposal.method, schedule, claims, proposal.note, seconds, proposal.decay
    )


def conclude(
    system: System,
    method: str,
    schedule: Schedule | None,
    claims: Sequence[PlantResult],
    note: str,
    seconds: float,
    decay: float | None,
) -> Result:
    """Tighten the claims and add their margins, for up to `seconds`, then check the result."""
    ell, reason, deadline = system.max_losses, note, time.monotonic() + seconds
    if schedule is not None:
        if len(claims) <= TIGHT_PLANTS and seconds > 0:
            claims = tighten_all(claims, schedule, ell, 1e-3, 0.6 * seconds)
            claims = margins_for_all(claims, schedule, ell, decay or 1, deadline - time.monotonic())
        reason = f"{schedule_reason(claims, schedule, ell)} {note}".strip()
    verdict, channels = overall_verdict(claims), system.channels
    return checked(
        Result(verdict, reason, method, channels, ell, schedule, tuple(claims), system.step)
    )
