"""Quick forecasts of each plant's rate and cost under a schedule, corrected by each evaluation.

A plant that gets one turn in every g steps has the rate r(g) and the cost c(g). With the gaps
g₁, g₂, … between its turns, it is taken to cost Σ gₖ·c(gₖ) / Σ gₖ, as if each turn made it forget
the past, and likewise for the rate. c is the exact cost for a given law, and otherwise the floor.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ncslab.model.plant import Plant
from ncslab.model.schedule import Schedule
from ncslab.model.service import UNSERVED, Service
from ncslab.model.turns import Calendar
from ncslab.numerics.arrays import Array
from ncslab.numerics.work import array_operations
from ncslab.performance.cost import affordable
from ncslab.performance.criterion import chances, criterion
from ncslab.performance.design_cost import objective, with_integrators
from ncslab.performance.floor import floor_from
from ncslab.runtime.budget import Budget
from ncslab.runtime.progress import progress
from ncslab.runtime.workers import spread
from ncslab.synthesis.gains.evaluation import Evaluation
from ncslab.synthesis.growth_forecast import GrowthForecast, growth_forecast
from ncslab.synthesis.options import Specification

# These trade the forecasts' accuracy against their time.
_RATE_SAMPLES = 24  # gaps past the first few
_COST_SPACING, _FLOOR_SPACING = 1.4, 2.5  # the ratio of one gap that is costed to the next
_FLOOR_TOLERANCE = 0.05  # a last Newton step of this size leaves an error of about 0.1%
# These trade one plant's claim to turns against the others' costs.
_DIVERGING = 1e24  # times a plant's least cost, for a gap at which its mean square diverges
_LONG_GAP_PENALTY = 100.0  # on the cost of a gap that is longer than the plant is thought to bear
LIMIT_WEIGHT = 4.0  # on a plant's cost, each time that it breaks its limits
_LATE_START = 0.3  # on the cost of such a plant, if its first turn comes at the period's end
# These trade the number of schedules tried against the turns that a plant gets needlessly.
_SHORTER = 0.8  # of its longest gap, after no good gain was found with that
_WITH_DELAY = 0.6  # of the log growth in a gap that the margin allows, for a static, delayed gain
_POOR = 10.0  # times the forecast cost, from which a gain counts as no good
_LEAST_CORRECTION, _MOST_CORRECTION = 0.1, 0.1  # of a rate: a share of its room, and a rate


class Forecast(NamedTuple):
    """What is expected of one plant. Its peaks are not forecast."""

    rate: float
    cost: float
    excess: float = 1.0


class CostForecast:
    """The cost of a plant's given law under a service, or else its floor."""

    def __init__(self, plant: Plant, loss_probability: float) -> None:
        self._plant, self._probabilities = plant, plant.loss_probabilities(loss_probability)
        self._objective = objective(plant) if plant.has_law else None
        self._whole = plant if plant.has_law else with_integrators(plant)
        self._criterion = self._objective.criterion if self._objective else criterion(self._whole)
        self._costs: dict[Service, float] = {}
        self._cost_to_go: Array | None = None

    def __call__(self, service: Service) -> float:
        """A cost that cannot be worked out is infinite."""
        if (key := service.from_zero()) not in self._costs:
            cost, chance = math.inf, chances(key, self._probabilities)
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                if self._objective and affordable(self._plant, key):
                    cost = self._objective.under(chance)(self._objective.signals.gain)
                elif affordable(self._plant, key):
                    near = self._cost_to_go if key.runs else None
                    cost, self._cost_to_go = floor_from(
                        self._whole, self._criterion, chance, near, _FLOOR_TOLERANCE
                    )
            self._costs[key] = math.inf if math.isnan(cost) else cost
        return self._costs[key]


class PlantForecasts(Protocol):
    """What the search asks of the forecasts for one plant. Rates are for a step of the network."""

    plant: Plant
    specification: Specification

    @property
    def growth(self) -> GrowthForecast: ...
    def service_in(self, schedule: Schedule) -> Service: ...
    def rate(self, service: Service) -> float: ...
    def predict(self, service: Service) -> Forecast: ...
    def least_cost(self, service: Service) -> float: ...
    def learn(self, service: Service, found: Evaluation) -> None: ...


Own = TypeVar("Own", bound=PlantForecasts, covariant=True)


class PlantSurrogate:
    """The forecasts for one plant, in periods of up to `period` steps, and their corrections.

    `rate_offset` is added to each rate, and c(g) is multiplied by exp(`cost_slope`·g), since
    a real gain falls further behind the floor as the gap grows. Gaps past `longest_gap` cost far
    more. The whole cost is multiplied by `weight`, which rises when the plant breaks its limits.
    """

    def __init__(
        self, plant: Plant, specification: Specification, calendar: Calendar, period: int
    ) -> None:
        specification = specification.for_plant(plant)
        self.plant, self.specification, self.turn = plant, specification, calendar.turn
        self.growth = growth_forecast(
            plant, specification.losses, calendar, period, specification.margin
        )
        self.rate_offset, self.cost_slope, self.weight = 0.0, 0.0, 1.0
        self._was_poor = False
        self._cost = CostForecast(plant, specification.loss_probability)
        self._by_gap: dict[int, tuple[float, float]] = {}

        turns = np.r_[1:9, np.geomspace(1, max(period / calendar.pitch, 1), _RATE_SAMPLES).round()]
        self._gaps = np.unique(np.r_[self.turn, turns * calendar.pitch].round().clip(1, period))
        self._rates = self.growth.by_spacing(self._gaps)
        stable = np.flatnonzero(self._rates < specification.aim)
        self.longest_gap = float(self._gaps[stable[-1] if stable.size else 0])
        if plant.has_law:  # its true cost is known, and short gaps may make up for a longer one
            self.longest_gap = min(2 * self.longest_gap, period)
        elif (
            (lateness := plant.delay + plant.dead.stages)
            and not plant.law.has_observer
            and self.growth.open_rate > 0
        ):
            bearable = _WITH_DELAY * -math.log(specification.margin) / self.growth.open_rate
            self.longest_gap = min(self.longest_gap, max(bearable - lateness, self._gaps[0]))
        self._sample_costs()

    @property
    def has_broken_limits(self) -> bool:
        return self.weight > 1

    def _sample_costs(self) -> None:
        first, spacing = self._gaps[0], _COST_SPACING if self.plant.has_law else _FLOOR_SPACING
        count = 1 + math.ceil(math.log(self.longest_gap / first, spacing))
        turns = np.geomspace(1, self.longest_gap / first, count).round()
        self._costed_gaps = np.unique(turns * first)
        # The law for a longer gap mostly stabilises a shorter one too, and so is a good start.
        services = [Service.evenly(self.turn, int(gap)) for gap in self._costed_gaps]
        costs = np.flip([self._cost(service) for service in reversed(services)])
        finite = costs[np.isfinite(costs)]
        self._diverging = _DIVERGING * (finite.min() if finite.size else 1.0) + 1e-100
        self._log_costs = np.log(costs.clip(1e-100, self._diverging * self._costed_gaps / first))
        stable_alone = self.growth.unserved < self.specification.aim
        self._unserved_cost = min(
            self._cost(UNSERVED) if stable_alone else math.inf, self._diverging
        )

    def service_in(self, schedule: Schedule) -> Service:
        """Return the plant's slots. Limits of its own are forecast as if they were a channel's."""
        return schedule.service(self.plant.name, *(link.name for link in self.plant.links))

    def _at(self, gaps: Array) -> tuple[Array, Array]:
        """Return r and c for these gaps, without the offset and the weight."""
        array_operations(16, len(gaps))
        correction = np.minimum(self.cost_slope * gaps, 20)
        cost = np.exp(np.interp(gaps, self._costed_gaps, self._log_costs) + correction)
        too_long = gaps / (self.longest_gap + 0.5)
        penalty = np.where(too_long > 1, _LONG_GAP_PENALTY * too_long, 1)
        return np.interp(gaps, self._gaps, self._rates), cost * penalty

    def _corrected(self, rate: float, cost: float, first_turn: float) -> Forecast:
        """`first_turn` is the share of the period that passes before the plant is first served."""
        if self.has_broken_limits:
            cost *= self.weight * (1 + _LATE_START * first_turn)
        return Forecast(rate + self.rate_offset, cost)

    def by_share(self, count: int, period: int) -> tuple[Array, Array]:
        """Forecast the rates and costs with 0, 1, ..., `count` of the period's `count` turns.

        Each share is spread as evenly as whole turns allow.
        """
        turns, shares = np.arange(1.0, count + 2), np.arange(1, count + 1)
        gap, longer = np.divmod(count, shares)  # so many of the gaps are one turn longer
        rates, costs = (
            ((shares - longer) * (turns * own)[gap - 1] + longer * (turns * own)[gap]) / count
            for own in self._at(turns * period / count)
        )
        rates, costs = np.r_[self.growth.unserved, rates], np.r_[self._unserved_cost, costs]
        return rates + self.rate_offset, costs * self.weight

    def estimate(self, starts: Sequence[int], period: int) -> Forecast:
        """Forecast from the gaps alone, for turns that begin at these rising steps."""
        if not starts:
            return self._corrected(self.growth.unserved, self._unserved_cost, 1.0)
        rate, cost = self._mean_over_gaps(starts, period)
        return self._corrected(rate, cost, starts[0] / period)

    def _mean_over_gaps(self, starts: Sequence[int], period: int) -> tuple[float, float]:
        rate = cost = 0.0
        for start, following in pairwise([*starts, starts[0] + period]):
            if (gap := following - start) not in self._by_gap:
                rates, costs = self._at(np.array([gap]))
                self._by_gap[gap] = gap * rates.item(), gap * costs.item()
            rate, cost = rate + self._by_gap[gap][0], cost + self._by_gap[gap][1]
        return rate / period, cost / period

    def rate(self, service: Service) -> float:
        """Forecast the rate from the worst cycle of the whole period."""
        return self.growth(service) + self.rate_offset

    def predict(self, service: Service) -> Forecast:
        """Forecast with care: the worst cycle of the whole period, and a given law's exact cost."""
        if not service.runs:
            return self.estimate([], 1)
        rate, starts = self.growth(service), self._turn_starts(service)
        if self.plant.has_law and rate + self.rate_offset < self.specification.aim:
            cost = self._cost(service)
            if math.isinf(cost):
                cost = self._diverging * service.period / service.held
        else:
            cost = self._mean_over_gaps(starts, service.period)[1]
        return self._corrected(rate, cost, starts[0] / service.period)

    def least_cost(self, service: Service) -> float:
        """Return a given law's exact cost, and otherwise the cost that a gain is hoped to have."""
        if self.plant.has_law:
            return self._cost(service)
        return self.predict(service).cost / self.weight

    def _turn_starts(self, service: Service) -> list[int]:
        each = (range(s, s + max(n - self.turn, 0) + 1, self.turn) for s, n in service.runs)
        return sorted(start % service.period for starts in each for start in starts)

    def learn(self, service: Service, found: Evaluation) -> None:
        """Correct the forecasts by what was found under this service."""
        aim, expected = self.specification.aim, self.predict(service)
        if not found.passed and math.isfinite(expected.rate):
            miss = min(found.rate, max(expected.rate, 0) + _MOST_CORRECTION) - expected.rate
            self.rate_offset += max(miss, _LEAST_CORRECTION * abs(expected.rate - aim))
        if found.passed and found.excess > 1:
            self.weight *= LIMIT_WEIGHT
        if not self.plant.has_law and service.runs:
            self._learn_of_gain(service, found)

    def _learn_of_gain(self, service: Service, found: Evaluation) -> None:
        """A gain that fails, or costs far more than forecast, is blamed on the longest gap.

        If shorter gaps do not mend the cost, it is believed.
        """
        starts, surprise = self._turn_starts(service), 1.0
        gaps = np.diff([*starts, starts[0] + service.period])
        if found.passed and found.cost > 0:
            surprise = found.cost / self._mean_over_gaps(starts, service.period)[1]
        if surprise <= _POOR or self._was_poor:
            typical_gap = float(gaps @ gaps / gaps.sum())
            correction = math.log(min(surprise, _LONG_GAP_PENALTY)) / typical_gap
            self.cost_slope = max(self.cost_slope + correction, 0.0)
        self._was_poor = surprise > _POOR
        if self._was_poor or not found.passed:
            self.longest_gap = min(self.longest_gap, max(_SHORTER * gaps.max(), self._gaps[0]))
        self._by_gap.clear()


class Surrogate(Generic[Own]):
    """The forecasts for all of a system's plants, in their order."""

    def __init__(self, plants: Sequence[Own]) -> None:
        self.plants = plants

    def predict(self, schedule: Schedule) -> list[Forecast]:
        return [own.predict(own.service_in(schedule)) for own in self.plants]

    def learn(self, schedule: Schedule, evaluations: Mapping[str, Evaluation]) -> None:
        for own in self.plants:
            if found := evaluations.get(own.plant.name):
                own.learn(own.service_in(schedule), found)

    def riskiest_first(self, schedule: Schedule) -> list[Plant]:
        """Order the plants so that a schedule that fails does so early."""

        def risk(own: PlantForecasts) -> tuple[bool, float]:
            service = own.service_in(schedule)
            rate = own.rate(service)
            if own.plant.has_law or not rate < own.specification.aim:
                return True, rate
            # A gain is hardest to find where the state grows most between two turns.
            return False, own.growth.open_rate * service.longest_wait

        return [own.plant for own in sorted(self.plants, key=risk, reverse=True)]


def surrogate_of(
    plants: Sequence[Plant], forecasts: Callable[[Plant], Own], budget: Budget
) -> Surrogate[Own]:
    """Make the `forecasts` for each plant, on all cores."""
    tasks = [partial(_built, forecasts, plant) for plant in plants]
    return Surrogate(
        list(progress(spread(tasks, budget), "Plants prepared for the search", len(tasks)))
    )


def _built(forecasts: Callable[[Plant], Own], plant: Plant, budget: Budget) -> Own:
    budget.require()
    return forecasts(plant)
