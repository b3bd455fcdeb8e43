"""Whether a loop is stable under a service, proved either way, and with no further figures."""

from contextlib import suppress

import numpy as np

from ncslab.analysis.patterns import lossless, most_losses
from ncslab.analysis.sampled_growth import growth_under
from ncslab.analysis.worst_case import tighten
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult
from ncslab.model.service import Service
from ncslab.proof.check import check_plant
from ncslab.proof.loop import exact_steps
from ncslab.proof.patterns import attains
from ncslab.runtime import largest
from ncslab.runtime.budget import Budget, OutOfWork


def stability_verdict(
    plant: Plant, service: Service, losses: LossLimits, seconds: float, budget: Budget
) -> str:
    """Decide for one model with no limits, within so many `seconds` of work."""
    if _plainly_broken(plant, service, losses):
        return "unstable"
    with suppress(OutOfWork):
        budget.require()
        part = budget.part(seconds)
        claims = tighten(PlantResult(plant), service, losses, 1e-3, part, enough=1.0, peaks=False)
        if claims.verdict != "uncertified" and not check_plant(claims, service, losses):
            return claims.verdict
    return "uncertified"


def _plainly_broken(plant: Plant, service: Service, losses: LossLimits) -> bool:
    """Try the most losses and none. Floats choose the pattern, and exact arithmetic decides."""
    if not service.runs or service.held > largest.GRAPH_EDGES:
        return False
    steps = np.array(plant.step_matrices())
    return any(
        growth_under(steps, pattern) >= 1 and attains(exact_steps(plant), pattern, 1.0)
        for pattern in (most_losses(service, losses), lossless(service))
    )
