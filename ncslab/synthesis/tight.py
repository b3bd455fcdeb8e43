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
from ncslab.analysis.claims import form_claims
from ncslab.analysis.gaps import GapGraph
from ncslab.analysis.margins import with_margin
from ncslab.analysis.rates import best_forms
from ncslab.analysis.worst_case import tighten
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult
from ncslab.model.schedule import Schedule
from ncslab.model.service import Service
from ncslab.model.system import System
from ncslab.progress import progress
from ncslab.proof.arithmetic import Unproved
from ncslab.proof.graph import delivery_gaps
from ncslab.synthesis.forecast import Forecast
from ncslab.synthesis.frames import Candidate, candidates, gentlest, polished
from ncslab.synthesis.gains import Gain, design_gain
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


def search(system: System, wishes: Wishes, seconds: float) -> Outcome:
    """Return the first schedule under which every plant meets the wishes."""
    deadline, block = time.monotonic() + seconds, system.max_losses + 1
    channels = min(system.channels, len(system.plants))
    longest = max(64 if block < 50 else 16, 4 * math.ceil(len(system.plants) / channels))
    longest = max(1, min(longest, (wishes.max_period or limits.PERIOD) // block))
    forecasts = [
        Forecast(plant, system.max_losses, (longest + 1) * block, wishes.margin)
        for plant in system.plants
    ]
    judge, tried, long_shots = _Judge(system, wishes, deadline), set(), 0
    failing: dict[str, None] = {}
    for attempt in progress(count(), "Schedules tried"):
        if attempt >= _ATTEMPTS or long_shots >= _LONG_SHOTS or time.monotonic() > deadline:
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
    return Outcome(None, [], list(failing), time.monotonic() > deadline)


def _key(candidate: Candidate) -> bytes:
    return candidate.table.tobytes()


class _Judge:
    """The exact analysis of one plant under one service, remembering what it has done."""

    def __init__(self, system: System, wishes: Wishes, deadline: float) -> None:
        self.ell, self.wishes, self.deadline = system.max_losses, wishes, deadline
        self.aim = math.log(wishes.decay or 1.0)
        self.verdicts: dict[tuple[str, Service], tuple[PlantResult | None, float]] = {}
        self.gains: dict[tuple[object, ...], Gain] = {}
        given = [plant for plant in system.plants if plant.K is not None]
        self.forms = dict(zip((plant.name for plant in given), best_forms(given), strict=True))

    def __call__(
        self, plant: Plant, service: Service, to_go: int
    ) -> tuple[PlantResult | None, float]:
        """Return the claims if they meet the wishes, and the log growth per step that was found."""
        left = self.deadline - time.monotonic()
        if (plant.name, service) not in self.verdicts:
            if left <= 0:
                return None, math.inf
            seconds = left / math.sqrt(to_go)
            judge = self._designed if plant.K is None else self._given
            claims, rate = judge(plant, service, seconds)
            upper = claims.growth.upper if claims.growth else math.inf
            good = upper < 1 and upper <= (self.wishes.decay or 1)
            self.verdicts[plant.name, service] = claims if good else None, rate
        return self.verdicts[plant.name, service]

    def _given(self, plant: Plant, service: Service, seconds: float) -> tuple[PlantResult, float]:
        form = self.forms.get(plant.name) or best_forms([plant])[0]
        claims = form_claims(plant, [form], service, self.ell)
        assert claims.growth is not None
        decay = self.wishes.decay or 1.0
        if claims.growth.lower < decay <= claims.growth.upper:
            claims = tighten(claims, service, self.ell, 1e-3, min(seconds, 1 + 0.1 * plant.size**2))
        assert claims.growth is not None
        lower, upper = claims.growth.lower, claims.growth.upper
        return claims, math.log(max(lower if lower >= decay else upper, 1e-300))

    def _designed(
        self, plant: Plant, service: Service, seconds: float
    ) -> tuple[PlantResult, float]:
        try:
            graph = GapGraph.between_deliveries(delivery_gaps(service, self.ell))
        except Unproved:
            return self._given(plant.with_gain(np.zeros(plant.B.T.shape)), service, seconds)
        # Equal plants in turn on a channel have the same graph, and can share a gain.
        key = plant.A.tobytes(), plant.B.tobytes(), plant.actuator, np.array(graph).tobytes()
        if key not in self.gains:
            self.gains[key] = design_gain(plant, graph, self.wishes.margin, self.aim, 0.8 * seconds)
        loop, rate = self.gains[key]
        if not (rate < self.aim and np.abs(loop.K).max() <= limits.ENTRY):
            return PlantResult(plant), rate
        closed = PlantResult(plant.with_gain(loop.K))
        return with_margin(closed, service, self.ell, loop.R, self.wishes.margin), rate
