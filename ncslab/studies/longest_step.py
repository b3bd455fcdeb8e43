"""How slow a network may be."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

from ncslab.analysis.growth.bracket import search_seconds
from ncslab.analysis.stability import stability_verdict
from ncslab.errors import InputError
from ncslab.model.schedule import Schedule
from ncslab.model.settings import at_setting
from ncslab.model.system import System
from ncslab.model.variants import models, without_limits
from ncslab.runtime.budget import Budget
from ncslab.runtime.threads import one_thread


@one_thread()
def longest_step(system: System, schedule: Any, steps: Sequence[float]) -> float:
    """Return one of the rising `steps` at which all plants are proved stable, and not at the next.

    The plants and their given laws are sampled again at each step that bisection tries. Shorter
    steps are not all tried, so they are not all proved. The answer is NaN if none was.
    """
    schedule = schedule if isinstance(schedule, Schedule) else Schedule(schedule)
    if lacking := [plant.name for plant in system.plants if not plant.has_law]:
        raise InputError(f"plant {lacking[0]!r}: K: there is no gain yet; run design first")

    def fails(step: float) -> bool:
        slower = at_setting(system, step=step)
        schedule.require_fit(slower)
        for loop in (loop for plant in slower.plants for loop in models(without_limits(plant))):
            service, losses = schedule.service_of(loop), loop.losses_under(slower.losses)
            seconds = search_seconds(loop.size)
            if stability_verdict(loop, service, losses, seconds, Budget()) != "certified":
                return True
        return False

    first_failure = bisect_left(steps, True, key=fails)
    return float(steps[first_failure - 1]) if first_failure else float("nan")
