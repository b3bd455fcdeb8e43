"""Forecasts for a loop on its own clock or its own link, corrected by each evaluation.

Such a loop gets a turn of b slots in every n of its own steps. Its rate and its cost are worked out
for some b and n, and interpolated between them. Rates are for each step of the network.
"""

import math
from typing import NamedTuple

import numpy as np

from ncslab.model.plant import Plant
from ncslab.model.schedule import Schedule
from ncslab.model.service import UNSERVED, Service
from ncslab.model.serving import on_own_clock
from ncslab.numerics.arrays import Array, Indices
from ncslab.numerics.work import array_operations
from ncslab.synthesis.gains.evaluation import Evaluation
from ncslab.synthesis.growth_forecast import GraphForecast
from ncslab.synthesis.options import Specification
from ncslab.synthesis.search.surrogate import LIMIT_WEIGHT, CostForecast, Forecast

# These trade the forecasts' accuracy against their time.
_SPACING = 1.4  # the ratio of one n that is worked out to the next
_TURN_COUNTS = 32  # numbers of turns in a period, besides those for the smallest n
_EVERY_SPACING_TO = 8
_HOPELESS = 3  # unstable values of n in a row, after which no larger one is worked out
# The share of a plant's cost that twice the slots must save: its cost against slots left free.
# A user who has chosen weights or limits cares more for the cost.
_PER_DOUBLING, _PER_DOUBLING_WITH_WEIGHTS = 0.02, 0.002
_DIVERGING = 1e12  # times the least cost, where the mean square diverges
_STEP_UP = 0.2  # after a failure, of the way to the best rate: schedules tried against slots wasted


class Choices(NamedTuple):
    """The ways to serve a plant in one period: so many `turns` of so many `slots` each.

    They come in the order of their `sizes`.
    """

    turns: Indices
    slots: Indices
    rates: Array
    costs: Array

    @property
    def sizes(self) -> Indices:
        return self.turns * self.slots


class ClockSurrogate:
    """The forecasts for one plant, in periods of up to `period` slots, and their corrections.

    `rate_offset` is added to each rate. A cost is multiplied by exp(`cost_slope`·n), since a real
    gain falls further behind the floor as n grows, and by a `weight` that broken limits raise.
    """

    def __init__(self, plant: Plant, specification: Specification, period: int) -> None:
        self.plant, self.specification = plant, specification
        own = specification.for_plant(plant)
        self._most_steps = math.ceil(period / plant.slots)
        longest_gap = (self._most_steps + 1) * (own.losses.block + 1)
        self.growth = GraphForecast(plant, own.losses, 1, longest_gap, own.margin)
        self._cost = CostForecast(plant, own.loss_probability)
        self.rate_offset, self.cost_slope, self.weight = 0.0, 0.0, 1.0
        self._tables: dict[tuple[int, bool], Array] = {}
        self._turn_lengths = _turn_lengths(plant, own)
        tables = [self._table(slots, skipping=plant.slots == 1) for slots in self._turn_lengths]
        _, rates, costs = np.concatenate(tables, axis=1)
        self.best_rate = float(rates.min())
        finite = costs[np.isfinite(costs)]
        self._diverging = _DIVERGING * (finite.min() if finite.size else 1.0) + 1e-100

    def service_in(self, schedule: Schedule) -> Service:
        return schedule.service_of(self.plant)

    def _table(self, slots: int, skipping: bool) -> Array:
        """Return the rows n, rate and cost for turns of so many slots, from the least n on."""
        if (slots, skipping) not in self._tables:
            per_step, own_limits = self.plant.slots, self.plant.losses is not None
            steps, rows, unstable = math.ceil(slots / per_step), [], 0
            while True:
                ideal = on_own_clock(Service.evenly(slots, steps * per_step), per_step, own_limits)
                rate = self._raw_rate(ideal)
                unstable = 0 if rate < self.specification.aim else unstable + 1
                rows.append((steps, rate, math.inf if unstable else self._cost(ideal)))
                if not skipping or steps >= self._most_steps or unstable == _HOPELESS:
                    break
                steps = min(max(steps + 1, round(_SPACING * steps)), self._most_steps)
            self._tables[slots, skipping] = np.array(rows).T
        return self._tables[slots, skipping]

    def choices(self, period: int, may_skip: bool) -> Choices:
        """Return the ways to serve the plant. One that steps in every slot may always skip some."""
        skipping = may_skip or self.plant.slots == 1
        rows = [self._choices_of(n, period, skipping) for n in self._turn_lengths if n <= period]
        if skipping or not rows:
            unserved = self.predict(UNSERVED)
            rows.append(np.array([[0], [1], [unserved.rate], [unserved.cost]]))
        table = np.concatenate(rows, axis=1)
        turns, slots, rates, costs = table[:, np.argsort(table[0] * table[1], kind="stable")]
        array_operations(40 * len(rows))
        return Choices(turns.astype(int), slots.astype(int), rates, costs)

    def _choices_of(self, slots: int, period: int, skipping: bool) -> Array:
        """Return the rows turns, slots, rate and cost."""
        per_step, (known, rates, costs) = self.plant.slots, self._table(slots, skipping)
        most = max(min(math.ceil(period / (known[0] * per_step)), period // slots), 1)
        turns = np.array([most])
        if skipping:
            whole = np.ceil(period / per_step / np.arange(1, _EVERY_SPACING_TO + 1))
            spaced = np.geomspace(1, most, _TURN_COUNTS).round()
            turns = np.unique(np.r_[whole, spaced].clip(1, most))
        steps = np.maximum(period / per_step / turns, known[0])
        # A spacing between two that are known is a mixture of them.
        rate = np.interp(steps, known, rates * known) / steps
        rate = np.where(steps > known[-1], np.maximum(rate, rates[-1]), rate) + self.rate_offset
        ceilings = self._diverging * known * known[0] / slots
        cost = np.exp(np.interp(steps, known, np.log(costs.clip(1e-100, ceilings))))
        cost = cost * self._correction(steps, turns * slots * per_step / period)
        return np.array([turns, np.full(len(turns), slots), rate, cost])

    def _correction(self, steps: Array | float, packets_a_step: Array | float) -> Array:
        """Return the factor on a cost, which includes a small price for each slot."""
        weighted = self.plant.has_requirements
        per_doubling = _PER_DOUBLING_WITH_WEIGHTS if weighted else _PER_DOUBLING
        price = (1 + per_doubling) ** np.log2(np.maximum(packets_a_step, 1))
        return np.asarray(self.weight * price * np.exp(np.minimum(self.cost_slope * steps, 20)))

    def _raw_rate(self, service: Service) -> float:
        return self.growth(service) / self.plant.slots

    def rate(self, service: Service) -> float:
        """Forecast the rate from the worst cycle of the whole period."""
        return self._raw_rate(service) + self.rate_offset

    def predict(self, service: Service) -> Forecast:
        """Forecast with care: the worst cycle, and the exact cost of a given law."""
        rate = self.rate(service)
        cost = self._cost(service) if rate < self.specification.aim else math.inf
        steps = service.period / max(service.held, 1)
        cost = min(cost, self._diverging * steps)
        packets = service.packet_counts().total()
        return Forecast(rate, cost * float(self._correction(steps, packets / service.cycle)))

    def least_cost(self, service: Service) -> float:
        """Return a given law's exact cost, and otherwise the floor."""
        return self._cost(service)

    def learn(self, service: Service, found: Evaluation) -> None:
        """After a failure, expect all to fail that is not forecast to be clearly better."""
        aim, raw = self.specification.aim, self._raw_rate(service)
        if not found.passed:
            if math.isfinite(raw):
                step_up = _STEP_UP * min(max(raw - self.best_rate, 0.0), abs(raw - aim))
                self.rate_offset = max(self.rate_offset, aim - raw + step_up + 1e-12)
            return
        if found.excess > 1:
            self.weight *= LIMIT_WEIGHT
        floor = self._cost(service)
        if not self.plant.has_law and service.runs and 0 < floor < found.cost < math.inf:
            self.cost_slope = math.log(found.cost / floor) * service.held / service.period


def _turn_lengths(plant: Plant, own: Specification) -> list[int]:
    """Return the slots that a turn may have. More than ℓ + 1 would buy nothing.

    On a channel with no windows, fewer could all be lost. Where ℓ + 1 slots outlast a sample, the
    plant may also hold every slot.
    """
    block = own.losses.block
    lengths = {block, min(block, plant.slots)}
    if plant.losses or own.losses.windows:
        lengths |= {1, 2, 3, math.ceil(block / 2)}
    return sorted(length for length in lengths if length <= block)
