"""A quick forecast of a plant's expected cost under a schedule.

A plant that gets one block in every g costs c(g). With the gaps g₁, g₂, … between its blocks, it is
taken to cost Σ gₖ·c(gₖ) / Σ gₖ, as if each block made it forget the past. c is the exact cost for a
given law, and otherwise the floor.
"""

import math
from collections.abc import Sequence
from copy import copy
from itertools import pairwise

import numpy as np

from ncslab.budget import spend
from ncslab.model.plant import Plant
from ncslab.model.service import UNSERVED, Service, services
from ncslab.numerics.arrays import Array
from ncslab.performance.cost import ExpectedCost, Signals, affordable
from ncslab.performance.criterion import chances, criterion
from ncslab.performance.floor import floor_from
from ncslab.synthesis.forecast import Forecast

_HOPELESS = 1e9  # times a plant's least cost: no gap is priced higher
_ROUGH = 0.05  # a last Newton step of this size leaves an error of about 0.1%
_PRESSURE, _EARLY, _CLOSER, _TOO_LATE = 4.0, 0.3, 0.75, 100.0


class Price:
    """Costs of one plant for gaps of up to `longest` blocks. They are infinite where it would fail.

    `factor` corrects the forecast by what was last found. A plant whose peaks pass its limits has
    a `pressure` above 1, which makes its cost count for more, and a late first block with it.
    Gaps of more than `patience` blocks are priced far higher, as no good gain was found for such.
    """

    def __init__(
        self, plant: Plant, forecast: Forecast, probability: float, aim: float, longest: int
    ) -> None:
        self.plant, self.forecast, self.longest = plant, copy(forecast), longest
        self.probability, self.aim, self.factor, self.pressure = probability, aim, 1.0, 1.0
        self._criterion, self._signals = criterion(plant), plant.has_law and Signals(plant)
        self._known: dict[Service, float] = {}
        self.patience = math.inf
        self._near: Array | None = None
        self._rates = np.r_[forecast.alone, forecast.by_gap(np.arange(1.0, longest + 1))]
        usable = max(np.flatnonzero(self._rates < aim).max(initial=1), 1)
        spaced = np.geomspace(
            1, usable, 7 if plant.has_law else 1 + math.ceil(math.log(usable, 2.5))
        )
        sampled = np.r_[1 : min(usable, 12 * plant.has_law) + 1, spaced.round()]
        gaps, costs = np.unique(sampled).astype(int).tolist(), list[float]()
        # The law for a longer gap mostly stabilises a shorter one too, and so is a good start.
        for gap in reversed(gaps):
            costs.insert(0, self._cost(forecast.evenly(gap)))
        finite = [cost for cost in costs if cost < math.inf]
        # A mean square that diverges forbids nothing, but is dearer than any other.
        self.ceiling = _HOPELESS * min(finite, default=1.0) + 1e-100
        logs = np.log(np.clip(costs, 1e-100, self.ceiling * np.array(gaps)))
        self._by_gap = np.exp(np.interp(np.arange(longest + 1), gaps, logs))
        self._alone = self._cost(UNSERVED) if forecast.alone < aim else math.inf
        self.update()

    def update(self) -> None:
        """Take in a change of the factor, the pressure or the forecast's offset."""
        costs = np.r_[
            min(self._alone, self.ceiling), self._by_gap[1:] * np.arange(1, len(self._by_gap))
        ]
        late = np.arange(len(costs)) / self.patience
        costs = costs * np.where(late > 1, _TOO_LATE * late, 1.0)
        stable = self._rates + self.forecast.offset < self.aim
        self._totals = np.where(stable, costs * self.factor * self.pressure, math.inf)
        self._listed: list[float] = self._totals.tolist()

    def serve_more(self, blocks: int, frame: int) -> None:
        """Make this share of the frame dear, and any that is only a little larger."""
        self.patience = min(self.patience, max(_CLOSER * frame / max(blocks, 1), 1.0))
        self.update()

    def service(self, blocks: Sequence[int], frame: int) -> Service:
        """Return the service of these blocks. Outside a frame, it is shifted to begin at 0."""
        calendar = self.forecast.calendar
        held = {block - (0 if calendar.frame else blocks[0]) for block in blocks}
        slots = calendar.slots(["own" if k in held else None for k in range(frame)])
        spend(20 + frame)
        return services([slots]).get("own", UNSERVED)

    def _cost(self, service: Service) -> float:
        if service not in self._known:
            cost, chance = math.inf, chances(service, self.probability)
            with np.errstate(all="ignore"):
                if self._signals and affordable(self.plant, service):
                    cost = ExpectedCost(self._signals, self._criterion, chance)(self._signals.gain)
                elif affordable(self.plant, service):
                    near = self._near if service.runs else None
                    cost, self._near = floor_from(self.plant, self._criterion, chance, near, _ROUGH)
            self._known[service] = cost if cost < math.inf else math.inf
        return self._known[service]

    def by_share(self, frame: int) -> Array:
        """Forecast the cost with 0, 1, ..., `frame` blocks, each share spread evenly."""
        blocks = np.arange(1, frame + 1)
        gap, longer = np.divmod(frame, blocks)
        extra = np.where(longer > 0, self._totals[np.minimum(gap + 1, frame)], 0.0)
        spend(25)
        return np.r_[
            self._totals[0], ((blocks - longer) * self._totals[gap] + longer * extra) / frame
        ]

    def quick(self, blocks: Sequence[int], frame: int) -> float:
        """Forecast the cost of holding these blocks, in rising order."""
        if not blocks:
            return self._listed[0]
        total = sum(self._listed[b - a] for a, b in pairwise([*blocks, blocks[0] + frame]))
        return total / frame * self._lateness(blocks, frame)

    def careful(self, blocks: Sequence[int], frame: int) -> float:
        """The same, but exact for a given law, and with the worst case of the whole period."""
        if not (self.plant.has_law and blocks):
            return self.quick(blocks, frame)
        service = self.service(blocks, frame)
        if not self.forecast(service) < self.aim:
            return math.inf
        cost = min(self._cost(service), self.ceiling * frame / len(blocks))
        return cost * self.pressure * self._lateness(blocks, frame)

    def _lateness(self, blocks: Sequence[int], frame: int) -> float:
        return 1 + _EARLY * blocks[0] / frame if self.pressure > 1 else 1.0

    def learn(self, blocks: Sequence[int], frame: int, cost: float, excess: float) -> None:
        """Correct the forecast by the cost and the peaks that these blocks were found to give."""
        forecast = self.quick(blocks, frame) / self.pressure / self._lateness(blocks or [0], frame)
        if not self.plant.has_law and 0 < forecast < math.inf and cost > 0:
            self.factor *= min(cost / forecast, 100)
        self.pressure *= _PRESSURE if excess > 1 else 1
        self.update()
