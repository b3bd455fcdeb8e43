"""The next schedule to evaluate, and when to stop.

Until a schedule has passed, the proposer offers the planner's choice. Then it offers any that is
forecast to be cheaper than the best. Last comes round robin, so that the search never ends with
what that plainly beats.
"""

import math
from collections.abc import Container
from typing import Protocol

from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.runtime.budget import Budget
from ncslab.synthesis.search.objective import Design, Objective, Score
from ncslab.synthesis.search.surrogate import Forecast, PlantForecasts, Surrogate

# Each of these trades the chance of a better schedule against the time of the search.
_MOST_SCHEDULES = 40  # that one search evaluates
_UNLIKELY = 3  # of those, that are forecast to fail
_IMPROVEMENTS = 5  # of those, after one has passed
_IMPROVING_SECONDS, _IMPROVING_A_PLANT = 2.0, 0.3  # of work on these
_WORTH_A_DESIGN = 0.03  # the saving for which all gains are designed again
_FORECAST_ERROR = 0.1  # by which gains for round robin may turn out cheaper than forecast


class Plans(Protocol):
    """A planner. If it `is_last`, none with longer turns comes after it."""

    @property
    def is_last(self) -> bool: ...
    @property
    def round_robin(self) -> Schedule | None: ...
    def cheapest(self, tried: Container[Schedule], budget: Budget) -> Schedule | None: ...


class Proposer:
    """Decides what to ask of the `planner`, and remembers what has been tried."""

    def __init__(
        self,
        system: System,
        planner: Plans,
        surrogate: Surrogate[PlantForecasts],
        objective: Objective,
    ) -> None:
        self.system, self.planner = system, planner
        self.surrogate, self.objective = surrogate, objective
        self._tried: set[Schedule] = set()
        # A shorter turn is worth fewer risks, as longer ones are tried next.
        self._unlikely = _UNLIKELY if planner.is_last else 1
        self._improvements = _IMPROVEMENTS
        self._improving_ends = math.inf
        self._excess_before, self._has_ended = math.inf, False

    def propose(self, best: Design | None, budget: Budget) -> Schedule | None:
        """Return an untried schedule that may beat the `best` design so far."""
        if self._has_ended:
            return None
        schedule = None
        if best is None:
            schedule = self._first(budget)
        elif self._may_improve(best.score, budget):
            schedule = self._better_than(best.schedule, best.score, budget)
        if schedule is None:
            self._has_ended = True
            return self._round_robin(best.score if best else None)
        self._tried.add(schedule)
        return schedule

    def _first(self, budget: Budget) -> Schedule | None:
        if len(self._tried) == _MOST_SCHEDULES:
            return None
        schedule = self.planner.cheapest(self._tried, budget)
        if schedule is not None and self._predicted(schedule).instability:
            self._unlikely -= 1
        return schedule if self._unlikely >= 0 else None

    def _may_improve(self, score: Score, budget: Budget) -> bool:
        """Limits that are broken earn more work, for as long as each schedule comes nearer them."""
        seconds = _IMPROVING_SECONDS + _IMPROVING_A_PLANT * len(self.system.plants)
        self._improving_ends = min(self._improving_ends, budget.spent + seconds)
        self._improvements -= 1
        nearer_limits = 0 < score.excess < self._excess_before
        self._excess_before = score.excess
        return self._improvements >= 0 and (budget.spent < self._improving_ends or nearer_limits)

    def _better_than(self, best: Schedule, score: Score, budget: Budget) -> Schedule | None:
        schedule = self.planner.cheapest(self._tried, budget)
        if schedule is None or (forecast := self._predicted(schedule)).instability:
            return None
        # Forecasts count broken limits and diverging costs as large costs, and so must the best.
        to_beat = self._predicted(best).cost if score.excess or score.diverging else score.cost
        exact = all(plant.has_law for plant in self.system.plants)
        saving = 1e-7 if exact else _WORTH_A_DESIGN
        return schedule if forecast.cost < (1 - saving) * to_beat else None

    def _round_robin(self, score: Score | None) -> Schedule | None:
        """Return round robin, if it is allowed and untried, and might beat this score."""
        schedule = self.planner.round_robin
        if schedule is None or schedule in self._tried:
            return None
        if score is None:
            return schedule if self.planner.is_last else None
        if any(plant.slots > 1 for plant in self.system.plants):
            return None  # it would fill slots that slower loops leave free
        optimistic = []
        for own in self.surrogate.plants:
            cost = own.least_cost(own.service_in(schedule))
            optimistic.append(
                Forecast(-math.inf, cost if own.plant.has_law else (1 - _FORECAST_ERROR) * cost)
            )
        return schedule if self.objective.score(optimistic, max(schedule.periods)) < score else None

    def _predicted(self, schedule: Schedule) -> Score:
        return self.objective.score(self.surrogate.predict(schedule), max(schedule.periods))
