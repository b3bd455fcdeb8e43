"""A schedule that rests on quadratic forms, and how that becomes a checked result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ncslab.analysis.claims import form_claims
from ncslab.model.certificate import Form
from ncslab.model.result import (
    Result,
)
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.reasons.findings import Finding
from ncslab.runtime.budget import Budget
from ncslab.runtime.progress import progress
from ncslab.runtime.threads import one_thread
from ncslab.runtime.workers import in_batches
from ncslab.synthesis.conclusion import conclude


class Proposal(NamedTuple):
    """A schedule, if one was found, each plant's forms, and what the user should be told."""

    method: str
    schedule: Schedule | None
    forms: Sequence[Sequence[Form]]
    findings: Sequence[Finding] = ()
    decay: float | None = None


@one_thread()
def prove(system: System, proposal: Proposal, budget: Budget | None = None) -> Result:
    """Return the checked result. Its figures are tightened as far as the `budget` allows."""
    schedule, losses = proposal.schedule, system.losses
    calls = [
        (plant, forms, schedule.service_of(plant) if schedule else None, plant.losses_under(losses))
        for plant, forms in zip(system.plants, proposal.forms, strict=True)
    ]
    found = zip(
        progress(system.plants, "Plants with their growth bounded"),
        in_batches(form_claims, calls),
        strict=True,
    )
    claims = [replace(own, plant=plant) for plant, own in found]  # and not a helper's copy
    return conclude(
        system,
        proposal.method,
        schedule,
        claims,
        proposal.findings,
        budget or Budget(),
        proposal.decay,
    )
