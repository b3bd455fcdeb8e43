"""`verify`: a proof for a given schedule, or a loss pattern that breaks it."""

import math
import time
from dataclasses import replace

from ncslab.analysis.claims import form_claims
from ncslab.analysis.loops import with_gains
from ncslab.analysis.rates import best_forms
from ncslab.analysis.threads import one_thread
from ncslab.analysis.wording import listed
from ncslab.analysis.worst_case import tighten_all
from ncslab.errors import number_between
from ncslab.model.result import PlantResult, Result
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.progress import progress
from ncslab.synthesis.judge import Judge
from ncslab.synthesis.proposal import conclude
from ncslab.synthesis.wishes import Wishes


@one_thread()
def verify_schedule(
    system: System, schedule: Schedule, tolerance: float, time_limit: float, lqr_only: bool = False
) -> Result:
    """See `ncslab.verify`. With `lqr_only`, no gain is designed."""
    tolerance = number_between(tolerance, "tolerance", 0, 1)
    time_limit = number_between(time_limit, "time_limit", 0, math.inf)
    deadline, ell = time.monotonic() + time_limit, system.max_losses
    schedule.require_fit(system)
    plants, _ = with_gains(system.plants)
    # One form a plant is quick, and leaves a valid bracket wherever the time runs out.
    pairs = list(zip(plants, best_forms(plants, seconds=time_limit / 4), strict=True))
    claims = [
        replace(form_claims(plant, [form], schedule.service(plant.name), ell), critical_rate=None)
        for plant, form in progress(pairs, "Bounds")
    ]
    designed = {} if lqr_only else _designed(system, schedule, claims, deadline - time_limit / 4)
    claims = [designed.get(plant.name, plant) for plant in claims]
    left = max(deadline - time.monotonic(), time_limit / 4)
    claims = tighten_all(claims, schedule, ell, tolerance, left)

    notes = [f"Gains were designed for {listed(list(designed))}."] if designed else []
    if default := [p.name for p in system.plants if p.K is None and p.name not in designed]:
        notes.append(f"For want of a gain, LQR (Q = 5I, R = 1) was used for {listed(default)}.")
    return conclude(system, "verify", schedule, claims, " ".join(notes), 0, None)


def _designed(
    system: System, schedule: Schedule, claims: list[PlantResult], deadline: float
) -> dict[str, PlantResult]:
    """Design a gain for each plant that has none, unless LQR is already proved to do."""
    pairs = zip(system.plants, claims, strict=True)
    needy = [plant for plant, known in pairs if plant.K is None and known.verdict != "certified"]
    if not needy:
        return {}
    judge, found = Judge(system.replace(plants=needy), Wishes(), deadline), {}
    for done, plant in enumerate(progress(needy, "Gains")):
        if passed := judge(plant, schedule.service(plant.name), len(needy) - done).claims:
            found[plant.name] = passed
    return found
