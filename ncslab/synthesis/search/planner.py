"""The schedule that the surrogate likes best.

For each length of period, share out the turns and pack them into a table. Anneal the best few
tables under the surrogate's estimates, take the first that its careful predictions accept, and
polish that one under those.
"""

import math
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import chain, starmap

import numpy as np

from ncslab.model.schedule import Schedule
from ncslab.model.system import System, longest_block
from ncslab.model.turns import Calendar
from ncslab.numerics.arrays import Array, Indices
from ncslab.runtime import largest
from ncslab.runtime.budget import Budget
from ncslab.synthesis.packing import pack, pack_apart, schedule_from, turns_of, wrap_around
from ncslab.synthesis.search.allocation import allocate, lowest_level
from ncslab.synthesis.search.annealing import Measure, annealed
from ncslab.synthesis.search.objective import Objective, Score
from ncslab.synthesis.search.surrogate import Forecast, PlantSurrogate, Surrogate
from ncslab.synthesis.shares import Shares

# The share of the fastest possible decay that a cheap schedule must keep. It trades the cost
# against a design at the very edge of stability, whose proof is slow and whose margins are thin.
KEPT_DECAY = 0.15
# Each of these trades a better schedule against the time to plan it.
_SECONDS, _SECONDS_A_PLANT = 7.0, 0.03  # of work on one plan
_PERIODS, _EVERY_PERIOD_PLANTS = 28, 12  # lengths that are tried; for so few plants, all are
_ANNEALED_CELLS = 60  # of all tables together
_MOVES_A_CELL, _MOST_MOVES, _HEAT = 120, 4000, 0.03  # of annealing
_POLISHING_MOVES = 150
_FINEST = 4  # of the longest periods, in which the fastest decay is sought
_ROTATIONS = 32
_POLISHED_PLANTS = 50  # more get no polish, and no table with turns side by side


def turn_counts(calendar: Calendar, plants: int, channels: int) -> list[int]:
    """Return the numbers of turns that a period may have, which rise."""
    sharing = math.ceil(plants / channels)
    # A longer period shares the channels out more finely, but its proof takes longer.
    most = min(max(64 if calendar.turn < 50 else 16, 4 * sharing), calendar.longest)
    if not most:
        return []
    counts = set(range(1, most + 1))
    if plants > _EVERY_PERIOD_PLANTS:
        spaced = np.geomspace(1, most, _PERIODS).round().astype(int).tolist()
        counts = {*spaced, *range(sharing, min(4 * sharing, most) + 1, sharing)}
    return calendar.counts(sorted(counts), sharing)


def round_robin(system: System, max_period: int = largest.PERIOD) -> Schedule | None:
    """Return plain round robin, unless its period is too long."""
    turn = max(len(plant.senders) for plant in system.plants) * longest_block(system)
    if math.ceil(len(system.plants) / system.channels) * turn > largest.PERIOD:
        return None
    schedule = Schedule.round_robin(system)
    return schedule if max(schedule.periods) <= max_period else None


class Planner:
    """Plans schedules whose periods have one of the `counts` of the `calendar`'s turns."""

    def __init__(
        self,
        system: System,
        calendar: Calendar,
        counts: Sequence[int],
        surrogate: Surrogate[PlantSurrogate],
        objective: Objective,
    ) -> None:
        self.system, self.calendar, self.counts = system, calendar, counts
        self.surrogate, self.objective = surrogate, objective
        self._plants = len(system.plants)
        self._channels = min(system.channels, self._plants)
        self._has_windows = any(
            plant.losses_under(system.losses).windows for plant in system.plants
        )
        self.is_last = calendar.turn == longest_block(system)
        self.round_robin = round_robin(system, calendar.max_period)

    def cheapest(self, tried: Container[Schedule], budget: Budget) -> Schedule | None:
        """Return the cheapest untried schedule that is forecast to decay, or else the nearest."""
        objective = self._cautious_objective()
        budget = budget.part(_SECONDS + _SECONDS_A_PLANT * self._plants)
        packed = sorted(self._packed(objective, budget), key=lambda pair: pair[0])
        as_packed = self._ranked([table for _, table in packed], objective)
        # Annealing can mend a table whose shares are good, and whose packing is not.
        by_turns = chain.from_iterable(zip(as_packed, (table for _, table in packed), strict=True))
        improved = self._ranked(self._annealed(by_turns, objective, budget), objective)
        tables = chain(improved, as_packed, self._side_by_side(budget))
        table = self._first_accepted(tables, objective, tried, budget)
        if table is not None and self._plants <= _POLISHED_PLANTS:
            polished = self._polished(table, objective, budget)
            table = self._first_accepted([polished, table], objective, tried, budget)
        return None if table is None else schedule_from(table, self.system, self.calendar)

    def _cautious_objective(self) -> Objective:
        """Return the objective with an aim that keeps some of the fastest decay in hand."""
        levels = (
            lowest_level(self._by_share(count)[0], -math.inf, self._channels * count)
            for count in self.counts[-_FINEST:]
        )
        fastest = min((level for level in levels if level is not None), default=math.inf)
        room = min(max(self.objective.aim - fastest, 0.0), 1.0)
        return self.objective._replace(aim=self.objective.aim - KEPT_DECAY * room)

    def _predicted(self, schedule: Schedule, objective: Objective) -> Score:
        return objective.score(self.surrogate.predict(schedule), max(schedule.periods))

    def _by_share(self, count: int) -> Array:
        period = self.calendar.period(count)
        return np.stack([own.by_share(count, period) for own in self.surrogate.plants], axis=1)

    def _packed(self, objective: Objective, budget: Budget) -> Iterator[tuple[Score, Indices]]:
        """Yield a table for each period, with the score that its shares have if evenly spread."""
        urgency = np.array([own.weight for own in self.surrogate.plants])
        spread = pack_apart if self._has_windows else pack
        for count in self.counts:
            budget.require()
            figures, cells = self._by_share(count), self._channels * count
            rates, costs = figures
            if (turns := allocate(rates, costs, objective.aim, cells)) is None:
                continue
            forecasts = starmap(Forecast, figures[:, range(self._plants), turns].T.tolist())
            score = objective.score(forecasts, self.calendar.period(count))
            yield score, spread(Shares(count, turns), self._channels, urgency)

    def _side_by_side(self, budget: Budget) -> Iterator[Indices]:
        """Yield tables in which each plant has one long run, with the fairest shares for that.

        A long run can make up for a long gap, as losses cannot shift its deliveries so far. Its
        rate is nearly linear in its length, so two forecasts give it for every share.
        """
        if self._has_windows or self._plants > _POLISHED_PLANTS:
            return
        for count in [count for count in self.counts if count > 2]:
            budget.require()
            (rates, costs), cells = self._by_share(count), self._channels * count
            if (turns := allocate(rates, costs, -math.inf, cells)) is None:
                continue
            for own, row, near in zip(
                self.surrogate.plants, rates, turns.clip(1, count - 2), strict=True
            ):
                rate, following = (
                    own.rate(self.calendar.service(range(b), count)) for b in (near, near + 1)
                )
                row[1:] = rate + (following - rate) * (np.arange(1, count + 1) - near)
            if (turns := allocate(rates, costs, -math.inf, cells)) is not None:
                yield wrap_around(Shares(count, turns), self._channels)

    def _ranked(self, tables: Iterable[Indices], objective: Objective) -> list[Indices]:
        """Sort the tables by the surrogate's estimates."""

        def estimated(table: Indices) -> Score:
            estimate, held = self._estimate(table), turns_of(table, self._plants)
            forecasts = (estimate(plant, turns) for plant, turns in enumerate(held))
            return objective.score(forecasts, self.calendar.period(table.shape[1]))

        return sorted(tables, key=estimated)

    def _annealed(
        self, tables: Iterable[Indices], objective: Objective, budget: Budget
    ) -> list[Indices]:
        cells = _ANNEALED_CELLS
        found: dict[bytes, Indices] = {}
        for table in tables:
            if cells < 0 or not budget.lasts():
                break
            if (key := table.tobytes()) not in found:
                moves, heat = min(_MOVES_A_CELL * table.size, _MOST_MOVES), _HEAT / self._plants
                found[key] = self._improved(
                    table, self._estimate(table), objective, budget, moves, heat
                )
                cells -= table.size
        return [self._ranked(self._rotations(table), objective)[0] for table in found.values()]

    def _rotations(self, table: Indices) -> list[Indices]:
        """Also begin the period with each turn of a plant whose peaks depend on its first wait."""
        limited = [
            plant for plant, own in enumerate(self.surrogate.plants) if own.has_broken_limits
        ]
        firsts = np.flatnonzero(np.isin(table, limited).any(axis=0))[:_ROTATIONS].tolist()
        return [table, *(np.roll(table, -first, axis=1) for first in firsts)]

    def _first_accepted(
        self,
        tables: Iterable[Indices],
        objective: Objective,
        tried: Container[Schedule],
        budget: Budget,
    ) -> Indices | None:
        """Return the first untried table that is predicted to meet the aim, or else the nearest."""
        found: list[tuple[Score, Indices]] = []
        for table in tables:
            schedule = schedule_from(table, self.system, self.calendar)
            if schedule not in tried:
                found.append((score := self._predicted(schedule, objective), table))
                if not score.instability or not budget.lasts():
                    break
        return min(found, key=lambda pair: pair[0])[1] if found else None

    def _polished(self, table: Indices, objective: Objective, budget: Budget) -> Indices:
        count, plants = table.shape[1], self.surrogate.plants

        def predict(plant: int, turns: Sequence[int]) -> Forecast:
            return plants[plant].predict(self.calendar.service(turns, count))

        return self._improved(table, predict, objective, budget, _POLISHING_MOVES, heat=0.0)

    def _estimate(self, table: Indices) -> Measure:
        count, plants = table.shape[1], self.surrogate.plants
        starts, period = self.calendar.starts(count), self.calendar.period(count)
        return lambda plant, turns: plants[plant].estimate([starts[k] for k in turns], period)

    def _improved(
        self,
        table: Indices,
        measure: Measure,
        objective: Objective,
        budget: Budget,
        moves: int,
        heat: float,
    ) -> Indices:
        # On two channels, a plant could suffer the losses that the windows of both allow.
        return annealed(
            table,
            self._plants,
            measure,
            objective,
            budget,
            moves=moves,
            heat=heat,
            keep_channels=self._has_windows,
        )
