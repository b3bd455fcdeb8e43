"""The schedule that the surrogate likes best, where loops have their own clocks or links.

For each length of period, choose every plant's turns and their layout for the least total cost.
Place the best few of these choices, and take the one whose careful prediction is best. A loop with
its own sample time has every sample sent, for as long as the network has room for that.
"""

import math
from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.schedule import Schedule
from ncslab.model.service import divisors
from ncslab.model.system import System, sender_count
from ncslab.numerics.arrays import Array, Indices
from ncslab.runtime import largest
from ncslab.runtime.budget import Budget
from ncslab.synthesis.placement import Demand, placed
from ncslab.synthesis.search.allocation import cheapest_choices, lowest_level
from ncslab.synthesis.search.clock_surrogate import ClockSurrogate
from ncslab.synthesis.search.objective import Objective, Score
from ncslab.synthesis.search.planner import KEPT_DECAY, round_robin
from ncslab.synthesis.search.surrogate import Forecast, Surrogate

# Each of these trades a better schedule against the time to plan it, or to prove it.
_PERIODS, _PLACED = 16, 3  # lengths of period that are tried, and placed
_SECONDS, _SECONDS_A_PLANT = 1.0, 0.2  # of work, after which the first stable schedule ends a plan
_TURNS = 64  # of the longest, that the longest period has room for
_FILLS = (1.0, 0.9, 0.75, 0.55)  # of the free slots: with fewer in use, more turns are on time
_MOST_STEPS = 20_000  # of the fastest loop, in a period that holds whole samples of every loop
_DRIFTING_PERIOD = 300  # slots; if some loop's samples drift, its graph has a node for each


def periods_for(system: System, max_period: int | None) -> list[int]:
    """Return the periods to try, which rise. If possible, they hold whole samples of each loop."""
    clocks = sorted({plant.slots for plant in system.plants})
    allowed = min(max_period or largest.PERIOD, system.frame or largest.PERIOD)
    common = math.lcm(*clocks)
    if system.frame:
        common = math.gcd(common, system.frame)
    if common > min(allowed, _MOST_STEPS * clocks[0]):
        common = _of_fastest(clocks, min(allowed, max(_DRIFTING_PERIOD, clocks[-1])), system.frame)
    if system.frame:
        fitting = [k for k in divisors(system.frame) if k % common == 0 and k <= allowed]
        return fitting[-_PERIODS:]
    bursts = [_blocks(plant, system.losses) for plant in system.plants]
    turns = [sum(own) for own in bursts]
    wanted = max(_TURNS * max(turns), 4 * sum(turns) / system.channels, clocks[-1])
    most = max(min(math.ceil(wanted / common), allowed // common), 1)
    multiples = {*range(1, min(most, 8) + 1), *np.geomspace(1, most, _PERIODS).round().tolist()}
    if any(plant.links for plant in system.plants):
        multiples |= {k for k in _rounds(bursts, system.channels, common) if k <= most}
    return [int(multiple) * common for multiple in sorted(multiples)]


def _blocks(plant: Plant, channels: LossLimits) -> list[int]:
    return [(own or channels).block for own in plant.own_losses]


def _rounds(bursts: Sequence[Sequence[int]], channels: int, unit: int) -> Iterator[int]:
    """Yield the periods, in `unit` slots, that the plants fill by taking their turns in a round.

    Each link has its block of slots in a turn, or else one slot.
    """
    for turns in ([sum(own) for own in bursts], [len(own) for own in bursts]):
        dealt = max(
            sum(sorted(turns)[channel::channels]) for channel in range(channels)[: len(turns)]
        )
        for slots in (max(turns), dealt, math.ceil(sum(turns) / channels)):
            yield from (math.ceil(laps * slots / unit) for laps in (1, 2, 3))


def _of_fastest(clocks: Sequence[int], longest: int, frame: int | None) -> int:
    """Return a period of up to `longest` slots that holds whole samples of the fastest loops."""
    common = 1
    for slots in clocks:
        multiple = math.gcd(math.lcm(common, slots), frame or 0)
        if multiple <= longest:
            common = multiple
    return common


class _Plan(NamedTuple):
    """What each plant asks of a period, and the score that this has if it can be placed."""

    score: Score
    period: int
    demands: list[Demand]


class ClockPlanner:
    """Plans schedules with one of the `periods`.

    Round robin is the last resort where some loop has several links, as no other planner follows.
    """

    is_last = True

    def __init__(
        self,
        system: System,
        periods: Sequence[int],
        surrogate: Surrogate[ClockSurrogate],
        objective: Objective,
        max_period: int | None,
    ) -> None:
        self.system, self.periods = system, periods
        self.surrogate, self.objective = surrogate, objective
        self._channels = min(system.channels, sender_count(system))
        self.round_robin = None
        if sender_count(system) > len(system.plants):
            self.round_robin = round_robin(system, max_period or largest.PERIOD)

    def cheapest(self, tried: Container[Schedule], budget: Budget) -> Schedule | None:
        """Return the cheapest untried schedule that is forecast to decay, or else the nearest."""
        found: list[tuple[Score, Schedule]] = []
        part = budget.part(_SECONDS + _SECONDS_A_PLANT * len(self.system.plants))
        for may_skip in (False, True):
            for schedule in self._schedules(may_skip, budget):
                budget.require()
                score = self.objective.score(
                    self.surrogate.predict(schedule), max(schedule.periods)
                )
                found.append((score, schedule))
                if not (score.instability or schedule in tried or part.left):
                    break
            if any(not score.instability for score, _ in found):
                break
        untried = [pair for pair in found if pair[1] not in tried]
        return min(untried, key=lambda pair: pair[0])[1] if untried else None

    def _schedules(self, may_skip: bool, budget: Budget) -> Iterator[Schedule]:
        """Place the best plans. Where turns come late, also try to leave more slots free."""
        plans = (self._plan(period, may_skip, 1.0, budget) for period in self.periods)
        for best in sorted(filter(None, plans), key=lambda plan: plan.score)[:_PLACED]:
            period, before = best.period, None
            for fill in _FILLS:
                plan = best if fill == 1 else self._plan(period, may_skip, fill, budget)
                if plan is None or plan.score.instability > best.score.instability:
                    break
                if plan.demands == before:
                    continue
                before = plan.demands
                schedule, on_time = placed(before, self._channels, period, self._reserved(period))
                idle = [[(None, period)]] * (self.system.channels - self._channels)
                yield Schedule([*schedule.channels, *idle]) if idle else schedule
                if on_time:
                    break

    def _reserved(self, period: int) -> set[int]:
        return {step % period for step in self.system.reserved}

    def _plan(self, period: int, may_skip: bool, fill: float, budget: Budget) -> _Plan | None:
        """Choose each plant's turns within the share `fill` of the free slots, if any fit."""
        budget.require()
        free = period - len(self._reserved(period))
        capacity, plants = int(fill * self._channels * free), self.surrogate.plants
        each = [own.choices(period, free, may_skip) for own in plants]
        sizes = _padded([own.sizes for own in each], self._channels * free).astype(int)
        rates = _padded([own.rates for own in each], math.inf)
        costs = _padded([own.costs for own in each], math.inf)

        # Loops differ widely in speed, so each rate is measured against the plant's own best.
        aim = self.objective.aim
        room = np.array([abs(own.best_rate - aim) + 1e-300 for own in plants])
        relative = (rates - aim) / room[:, None]
        best = lowest_level(relative, -math.inf, capacity, sizes)
        if best is None:
            return None
        # A plant with no stable choice must not let the others be unstable too.
        levels = np.maximum(np.nextafter(relative.min(axis=1), math.inf), KEPT_DECAY * min(best, 0))
        allowed = relative < levels[:, None]
        if _least_sizes(allowed, sizes).sum() > capacity:
            allowed = relative < best
        chosen = cheapest_choices(np.where(allowed, costs, math.inf), capacity, sizes).tolist()

        demands, forecasts = [], []
        for plant, own, k in zip(plants, each, chosen, strict=True):
            demands += plant.layouts[own.layouts[k]].demands(int(own.turns[k]))
            forecasts.append(Forecast(float(own.rates[k]), float(own.costs[k])))
        return _Plan(self.objective.score(forecasts, period), period, demands)


def _least_sizes(allowed: Array, sizes: Indices) -> Indices:
    return sizes[np.arange(len(sizes)), allowed.argmax(axis=1)]


def _padded(rows: Sequence[Array | Indices], filling: float) -> Array:
    table = np.full((len(rows), max(map(len, rows))), filling, dtype=float)
    for line, row in zip(table, rows, strict=True):
        line[: len(row)] = row
    return table
