"""Whether one plant meets the wishes under one service, with a gain designed if it has none."""

import math
import time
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
from ncslab.model.service import Service
from ncslab.model.system import System
from ncslab.proof.arithmetic import Unproved
from ncslab.proof.graph import delivery_gaps
from ncslab.synthesis.gains import Gain, design_gain
from ncslab.synthesis.wishes import Wishes


class Ruling(NamedTuple):
    """The claims, if they meet the wishes, and the log growth per step that was found."""

    claims: PlantResult | None
    rate: float


class Judge:
    """The exact analysis of a system's plants, remembering what it has done."""

    def __init__(self, system: System, wishes: Wishes, deadline: float) -> None:
        self.ell, self.step = system.max_losses, system.step
        self.wishes, self.deadline = wishes, deadline
        self.decay = wishes.decay or 1.0
        self.aim = math.log(self.decay)
        self.rulings: dict[tuple[str, Service], Ruling] = {}
        self.gains: dict[tuple[object, ...], Gain] = {}
        given = [plant for plant in system.plants if plant.K is not None]
        forms = best_forms(given, seconds=(deadline - time.monotonic()) / 5)
        self.forms = dict(zip((plant.name for plant in given), forms, strict=True))

    def __call__(self, plant: Plant, service: Service, to_go: int) -> Ruling:
        """Rule on one plant, leaving time for the others of the `to_go` that remain."""
        left = self.deadline - time.monotonic()
        if (plant.name, service) not in self.rulings:
            if left <= 0:
                return Ruling(None, math.inf)
            if plant.K is None:
                claims, rate = self._designed(plant, service, left / math.sqrt(to_go), left / to_go)
            else:
                claims, rate = self._given(plant, service, left / math.sqrt(to_go))
            upper = claims.growth.upper if claims.growth else math.inf
            good = upper < 1 and upper <= self.decay
            self.rulings[plant.name, service] = Ruling(claims if good else None, rate)
        return self.rulings[plant.name, service]

    def _given(self, plant: Plant, service: Service, seconds: float) -> tuple[PlantResult, float]:
        form = self.forms.get(plant.name) or best_forms([plant], seconds=seconds / 2)[0]
        claims = form_claims(plant, [form], service, self.ell)
        assert claims.growth is not None
        if claims.growth.lower < self.decay <= claims.growth.upper:
            seconds = min(seconds, 2 + 0.1 * plant.size**2)
            claims = tighten(claims, service, self.ell, 1e-3, seconds, enough=self.decay)
        assert claims.growth is not None
        lower, upper = claims.growth.lower, claims.growth.upper
        return claims, math.log(max(lower if lower >= self.decay else upper, 1e-300))

    def _designed(
        self, plant: Plant, service: Service, seconds: float, fair_share: float
    ) -> tuple[PlantResult, float]:
        try:
            graph = GapGraph.between_deliveries(delivery_gaps(service, self.ell))
        except Unproved:
            return self._given(plant.with_gain(np.zeros(plant.B.T.shape)), service, seconds)
        # Equal plants in turn on a channel have the same graph, and can share a gain.
        key = plant.A.tobytes(), plant.B.tobytes(), plant.actuator, np.array(graph).tobytes()
        if key not in self.gains:
            times = 0.8 * seconds, 0.6 * fair_share
            timed = Plant(plant.name, plant.A, plant.B, None, plant.actuator, step=self.step)
            self.gains[key] = design_gain(timed, graph, self.wishes.margin, self.aim, *times)
        loop, rate = self.gains[key]
        if not (rate < self.aim and np.abs(loop.K).max() <= limits.ENTRY):
            return PlantResult(plant), rate
        closed = PlantResult(plant.with_gain(loop.K))
        return with_margin(closed, service, self.ell, loop.R, self.wishes.margin), rate
