"""Forecasts for a loop on its own clock or its own links, corrected by each evaluation.

Such a loop gets one turn in every n of its own steps. Its rate and its cost are worked out for each
layout of a turn and some n, and interpolated between those. Rates are for a step of the network.
"""

import math
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ncslab.model.plant import Plant
from ncslab.model.schedule import Schedule
from ncslab.model.service import Service
from ncslab.numerics.arrays import Array, Indices
from ncslab.numerics.work import array_operations
from ncslab.runtime.budget import Budget
from ncslab.synthesis.gains.evaluation import Evaluation
from ncslab.synthesis.growth_forecast import GraphForecast, GrowthForecast
from ncslab.synthesis.layouts import Layout, Layouts, layouts
from ncslab.synthesis.link_forecast import LinkForecast
from ncslab.synthesis.options import Specification
from ncslab.synthesis.search.surrogate import LIMIT_WEIGHT, CostForecast, Forecast

# These trade the forecasts' accuracy against their time.
_SPACING = 1.4  # the ratio of one n that is worked out to the next
_TURN_COUNTS = 32  # numbers of turns in a period, besides those for the smallest n
_EVERY_SPACING_TO = 8
_FURTHER_SECONDS = 1.5  # of work on one plant, after which no unusual layout is forecast
_HOPELESS = 3  # unstable values of n in a row, after which no larger one is worked out
# The share of a plant's cost that twice the slots must save: its cost against slots left free.
# A user who has chosen weights or limits cares more for the cost.
_PER_DOUBLING, _PER_DOUBLING_WITH_WEIGHTS = 0.02, 0.002
_PER_LANE = 0.001  # on a cost, so that a turn keeps to one channel unless more do better
_DIVERGING = 1e12  # times the least cost, where the mean square diverges
_STEP_UP = 0.2  # after a failure, of the way to the best rate: schedules tried against slots wasted
_IDLE = Schedule([[]])


class Choices(NamedTuple):
    """The ways to serve a plant in one period: so many `turns`, each with one of its `layouts`.

    They come in the order of their `sizes`, which count slots.
    """

    turns: Indices
    layouts: Indices
    sizes: Indices
    rates: Array
    costs: Array


class ClockSurrogate:
    """The forecasts for one plant, in periods of up to `period` slots, and their corrections.

    `rate_offset` is added to each rate. A cost is multiplied by exp(`cost_slope`·n), since a real
    gain falls further behind the floor as n grows, and by a `weight` that broken limits raise.
    """

    def __init__(
        self, plant: Plant, specification: Specification, period: int, channels: int
    ) -> None:
        self.plant, self.specification = plant, specification
        own = specification.for_plant(plant)
        self._most_steps = math.ceil(period / plant.slots)
        longest_gap = (self._most_steps + 1) * (own.losses.block + 1)
        self.growth: GrowthForecast
        if len(plant.links) > 1 or plant.is_closed_by_wires:
            self.growth = LinkForecast(plant, own, 2 * longest_gap)
        else:
            self.growth = GraphForecast(plant, own.losses, 1, longest_gap, own.margin)
        self._cost = CostForecast(plant, own.loss_probability)
        self.rate_offset, self.cost_slope, self.weight = 0.0, 0.0, 1.0
        self._tables: dict[tuple[Layout, bool], Array] = {}
        self.layouts = self._worthwhile(layouts(plant, own.losses, channels))
        _, rates, costs = np.concatenate([*map(self._first_table, self.layouts)], axis=1)
        self.best_rate = float(rates.min())
        finite = costs[np.isfinite(costs)]
        self._diverging = _DIVERGING * (finite.min() if finite.size else 1.0) + 1e-100

    def _worthwhile(self, offered: Layouts) -> list[Layout]:
        """Take the usual layouts, and others while the allowance lasts.

        Drawn-out ones are for a law that is otherwise unstable on one channel.
        """
        chosen, work = [], Budget()

        def take(candidates: list[Layout], seconds: float) -> None:
            for layout in takewhile(lambda _: work.spent < seconds, candidates):
                chosen.append(layout)
                self._first_table(layout)

        take(offered.usual, math.inf)
        take(offered.further, _FURTHER_SECONDS)
        rates = (self._first_table(own)[1].min() for own in chosen if len(own.by_lane) == 1)
        if not min(rates) < self.specification.aim:
            take(offered.drawn_out, work.spent + _FURTHER_SECONDS)
        return chosen

    def _first_table(self, layout: Layout) -> Array:
        return self._table(layout, skipping=self.plant.slots == 1)

    def service_in(self, schedule: Schedule) -> Service:
        return schedule.service_of(self.plant)

    def _table(self, layout: Layout, skipping: bool) -> Array:
        """Return the rows n, rate and cost for turns of this layout, from the least n on."""
        if (layout, skipping) not in self._tables:
            steps, rows, unstable = layout.least_steps, [], 0
            while True:
                ideal = self.service_in(layout.alone(steps))
                rate = self._raw_rate(ideal)
                unstable = 0 if rate < self.specification.aim else unstable + 1
                rows.append((steps, rate, math.inf if unstable else self._cost(ideal)))
                if not skipping or steps >= self._most_steps or unstable == _HOPELESS:
                    break
                steps = min(max(steps + 1, round(_SPACING * steps)), self._most_steps)
            self._tables[layout, skipping] = np.array(rows).T
        return self._tables[layout, skipping]

    def choices(self, period: int, free: int, may_skip: bool) -> Choices:
        """Return the ways to serve the plant, where each channel has so many `free` slots.

        A plant that steps in every slot may always skip some.
        """
        skipping, rows = may_skip or self.plant.slots == 1, []
        for index, layout in enumerate(self.layouts):
            if max(lanes := layout.by_lane) <= period:
                turns, rates, costs = self._choices_of(layout, period, free, skipping)
                sizes = np.outer(turns, lanes).clip(0, free).sum(axis=1)
                rows.append(np.array([turns, np.full(len(turns), index), sizes, rates, costs]))
        if skipping or not rows:
            unserved = self.predict(self.service_in(_IDLE))
            rows.append(np.array([[0], [0], [0], [unserved.rate], [unserved.cost]]))
        table = np.concatenate(rows, axis=1)
        slots = np.array([layout.slots for layout in self.layouts])[table[1].astype(int)]
        table = table[:, np.lexsort([table[0] * slots, table[2]])]
        array_operations(40 * len(rows))
        turns, which, sizes = table[:3].astype(int)
        return Choices(turns, which, sizes, table[3], table[4])

    def _choices_of(self, layout: Layout, period: int, free: int, skipping: bool) -> Array:
        """Return the rows turns, rate and cost."""
        per_step, (known, rates, costs) = self.plant.slots, self._table(layout, skipping)
        slots, longest = layout.slots, max(layout.by_lane)
        most = max(min(math.ceil(period / (known[0] * per_step)), period // longest), 1)
        turns = np.array([most])
        if skipping:
            most = max(min(most, free // longest), 1)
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
        cost = cost * (1 + _PER_LANE) ** (len(layout.by_lane) - 1)
        return np.array([turns, rate, cost])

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
        steps = _spacing(service)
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
            self.cost_slope = math.log(found.cost / floor) / _spacing(service)


def _spacing(service: Service) -> float:
    """Return the mean number of steps for each one that is served, on the link with the fewest."""
    return max(own.period / max(own.held, 1) for _, own, _ in service.by_link)
