"""The method `tight`: schedules, and gains where there are none, against the true worst case.

Forecasts choose a schedule, and the exact analysis judges it. Where a plant fails, its forecast is
corrected by what the analysis found, so that the next schedule gives it more.
"""

import math
import time
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from ncslab import limits
from ncslab.model.result import PlantResult
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.progress import progress
from ncslab.synthesis.forecast import Forecast
from ncslab.synthesis.frames import Candidate, candidates, gentlest, polished
from ncslab.synthesis.judge import Judge
from ncslab.synthesis.packing import schedule_from
from ncslab.synthesis.wishes import Wishes

_ATTEMPTS = 40
_LONG_SHOTS = 3  # schedules that are judged although their forecast is that they fail


class Outcome(NamedTuple):
    """A schedule with every plant's claims; or None, and the plants that stood in the way."""

    schedule: Schedule | None
    claims: Sequence[PlantResult]
    failing: Sequence[str]
    out_of_time: bool


def search(system: System, wishes: Wishes, seconds: float, spare: float = 0.0) -> Outcome:
    """Return the first schedule under which every plant meets the wishes.

    The last `spare` seconds serve only to finish judging a schedule, not to try another.
    """
    deadline, block = time.monotonic() + seconds, system.max_losses + 1
    channels = min(system.channels, len(system.plants))
    longest = max(64 if block < 50 else 16, 4 * math.ceil(len(system.plants) / channels))
    longest = max(1, min(longest, (wishes.max_period or limits.PERIOD) // block))
    forecasts = [
        Forecast(plant, system.max_losses, (longest + 1) * block, wishes.margin)
        for plant in system.plants
    ]
    judge, tried, long_shots = Judge(system, wishes, deadline), set(), 0
    failing: dict[str, None] = {}
    for attempt in progress(count(), "Schedules tried"):
        if attempt >= _ATTEMPTS or long_shots >= _LONG_SHOTS or time.monotonic() > deadline - spare:
            break
        soon = time.monotonic() + 0.2 * (deadline - time.monotonic())
        found = candidates(forecasts, channels, longest, soon)
        found = [candidate for candidate in found if _key(candidate) not in tried]
        if not found:
            break
        choice = gentlest(found, judge.aim)
        tried.add(_key(choice))
        if attempt or not choice.rates.max() < judge.aim:
            choice = polished(choice, forecasts, 600, attempt, soon)
        long_shots += not choice.rates.max() < judge.aim
        idle = np.full((system.channels - channels, choice.table.shape[1]), -1)
        steps = min(block, wishes.max_period or block)
        schedule = schedule_from(np.r_[choice.table, idle], system.names, steps)
        claims: dict[int, PlantResult] = {}
        for index in map(int, progress(np.argsort(-choice.rates), "Plants judged")):
            plant = system.plants[index]
            passed, rate = judge(plant, schedule.service(plant.name), len(forecasts) - len(claims))
            if passed is None and time.monotonic() > deadline:
                break
            if passed is None:
                failing[plant.name] = None
                forecast = choice.rates[index]
                if math.isfinite(forecast):
                    miss = min(rate, max(forecast, 0) + 0.1) - forecast
                    forecasts[index].offset += max(miss, 0.1 * abs(forecast - judge.aim))
                break
            claims[index] = passed
        else:
            return Outcome(schedule, [claims[i] for i in range(len(claims))], [], False)
    return Outcome(None, [], list(failing), time.monotonic() > deadline - spare)


def _key(candidate: Candidate) -> bytes:
    return candidate.table.tobytes()
