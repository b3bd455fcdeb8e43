"""The method `tight`: schedules, and gains where there are none, against the true worst case.

Forecasts choose a schedule, and the exact analysis judges it. Where a plant fails, its forecast is
corrected by what the analysis found, so that the next schedule gives it more. Once a schedule
has passed, forecasts of the cost propose cheaper ones in the same way.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ncslab.budget import GROWTH, Budget, OutOfWork
from ncslab.model.certificate import Form
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.model.turns import Calendar
from ncslab.numerics.arrays import Indices
from ncslab.progress import progress
from ncslab.synthesis.economy import blocks_of, cheapest_tables
from ncslab.synthesis.forecast import Forecast, forecast_of
from ncslab.synthesis.frames import Candidate, candidates, forecast_table, gentlest, polished
from ncslab.synthesis.judge import Judge
from ncslab.synthesis.modes import Modes, is_large, needy_modes
from ncslab.synthesis.packing import schedule_from
from ncslab.synthesis.prices import Price
from ncslab.synthesis.rulings import Ruling, for_whole
from ncslab.synthesis.wishes import Wishes
from ncslab.workers import spread

_ATTEMPTS, _FIRST_ATTEMPTS = 40, 4
_PROPOSAL_SECONDS = 7.0
_LONG_SHOTS = 3  # schedules that are judged although their forecast is that they fail
_FRAMES = 28  # lengths of frame that are priced
_CHEAPER_ATTEMPTS, _CHEAPER_SECONDS, _CHEAPER_A_PLANT = 5, 2.0, 0.3
_WORTH_A_DESIGN = 0.03  # the saving for which all gains are designed again
_NEAR_ENOUGH = 1.5
# The saving for which a period without a cap is doubled: by default, and with the user's weights.
_PER_DOUBLING = (0.1, 0.004)


class Outcome(NamedTuple):
    """A schedule with every plant's claims; or None, and the plants that stood in the way."""

    schedule: Schedule | None
    claims: Sequence[PlantResult]
    failing: Sequence[str]


class _Design(NamedTuple):
    """A table under which every plant has passed, with the refined rulings."""

    table: Indices
    schedule: Schedule
    rulings: Sequence[Ruling]

    @property
    def merit(self) -> tuple[float, int, float]:
        """Less is better: how far the limits are passed, the diverging costs, the other costs."""
        finite = [ruling.cost for ruling in self.rulings if ruling.cost < math.inf]
        excess = sum(min(math.log(ruling.excess), 100) for ruling in self.rulings)
        return excess, len(self.rulings) - len(finite), sum(finite)


def searches(
    system: System,
    wishes: Wishes,
    forms: Mapping[str, Form],
    budget: Budget,
    thrifty: bool = False,
    memory: Judge | None = None,
) -> Iterator[Outcome]:
    """Search, and yield the outcome. While larger allowances might mend a failure, search again.

    `forms` is as `Judge` takes it. A `thrifty` search minimises the total cost. Any other ends
    with the first schedule that passes, unless that breaks a limit. The search sees a large plant
    as the few modes that need a gain.

    With a hasty judge as the `memory` of earlier searches, the first design that passes is taken.
    """
    thrifty = thrifty or any(plant.limits for plant in system.plants)
    weighed, decay = any(plant.is_priced for plant in system.plants), wishes.decay or 1
    judge, large = memory or Judge(system, wishes, forms), filter(is_large, system.plants)
    split = {plant.name: modes for plant in large if (modes := needy_modes(plant, decay))}
    effort = 1
    while True:
        failing, cut_short = dict[str, None](), False
        plants = [split[p.name].stand_in if p.name in split else p for p in system.plants]
        small = system.replace(plants=plants) if split else system
        for turn in _turns(system):
            search = _Search(small, wishes, turn, judge, budget, effort, weighed)
            if design := search.run(thrifty):
                rulings = _for_whole_plants(system, split, design, judge)
                unproved = [p.name for p, r in zip(plants, rulings, strict=True) if not r.claims]
                if not unproved:
                    yield Outcome(design.schedule, [r.claims for r in rulings if r.claims], [])
                    return
                split = {name: modes for name, modes in split.items() if name not in unproved}
                failing, cut_short = failing | dict.fromkeys(unproved), True
                break
            failing, cut_short = failing | search.failing, cut_short or search.cut_short
        yield Outcome(None, [], list(failing))
        if not cut_short or budget.exhausted:
            return
        effort *= GROWTH


def _for_whole_plants(
    system: System, split: Mapping[str, Modes], design: _Design, judge: Judge
) -> list[Ruling]:
    """Replace the rulings on stand-ins. Like the exact check, this is done whatever the limit."""
    rulings, tasks = list(design.rulings), {}
    for index, plant in enumerate(system.plants):
        if modes := split.get(plant.name):
            served = design.schedule.service(plant.name), judge.terms
            tasks[index] = partial(for_whole, plant, modes, rulings[index].gain, *served)
    answers = spread(list(tasks.values()), Budget())
    for index, ruling in zip(progress(tasks, "Large plants"), answers, strict=True):
        rulings[index] = ruling
    return rulings


def _turns(system: System) -> list[int]:
    """Return the lengths of turn to try. Shorter ones cost less, if the windows allow them."""
    block = system.losses.block
    shorter = {1, 2, math.ceil(block / 2)} if system.losses.windows else set()
    return [*sorted(turn for turn in shorter if turn < block), block]


class _Search:
    """One search with blocks of `turn` steps. Each stage has `effort` times its first allowance."""

    def __init__(
        self,
        system: System,
        wishes: Wishes,
        turn: int,
        judge: Judge,
        budget: Budget,
        effort: float,
        weighed: bool,
    ) -> None:
        self.system, self.wishes, self.judge = system, wishes, judge
        self.budget, self.effort, self.cut_short = budget, effort, False
        self.forecasts: list[Forecast] = []
        self.prices: list[Price] = []
        self.failing: dict[str, None] = {}
        self.weighed = weighed
        self.wanting: list[int] = []  # plants whose designed gain failed, or only just passed
        self.priced: set[bytes] = set()
        self.calendar = Calendar(turn, system.frame, system.reserved, wishes.max_period)
        self.channels = min(system.channels, len(system.plants))
        longest = max(64 if turn < 50 else 16, 4 * math.ceil(len(system.plants) / self.channels))
        self.longest = min(longest, self.calendar.longest)

    def run(self, thrifty: bool) -> _Design | None:
        """Return the best schedule that is found before the time limit."""
        best = None
        with suppress(OutOfWork):
            for best in self.designs(thrifty):  # each is better than the last
                if self.judge.terms.hasty and not any(plant.limits for plant in self.system.plants):
                    return best
        return best

    def designs(self, thrifty: bool) -> Iterator[_Design]:
        """Yield the first design that passes, and then each that is better."""
        system, best = self.system, None
        reach = max(self.calendar.counts([1, self.longest]), default=0)
        for plant in system.plants if reach else ():
            self.budget.require()
            terms = system.losses, self.calendar, reach, self.wishes.margin
            self.forecasts.append(forecast_of(plant, *terms))
        if not reach or (self.calendar.turn < system.losses.block and self.overloaded(reach)):
            return
        if thrifty:
            aims = system.loss_probability, self.judge.aim, reach
            pairs = zip(system.plants, self.forecasts, strict=True)
            tasks = [partial(_priced, plant, forecast, *aims) for plant, forecast in pairs]
            self.prices = list(progress(spread(tasks, self.budget), "Prices", len(tasks)))
            best = self.first_cheap()
        for candidate in progress(() if best else self.proposals(), "Schedules tried"):
            if best := self.judged(candidate.table, self.forecasts):
                break
        if best is None:
            return
        yield best
        if thrifty:
            yield (best := self.refined(best))
            yield from self.cheaper(best)

    def first_cheap(self) -> _Design | None:
        """Try the cheapest table. A plant for which no good gain is found gets more in the next."""
        best, learnt = None, self.judge.patience
        for price in self.prices:
            price.patience = learnt.get((price.plant.key, self.calendar.turn), math.inf)
            price.update()
        with suppress(OutOfWork):
            for _ in range(_FIRST_ATTEMPTS):
                if (table := self.cheapest(None)) is None:
                    break
                self.wanting.clear()
                design = self.judged(table, [price.forecast for price in self.prices])
                best, held = design or best, blocks_of(table, len(self.prices))
                for index in self.wanting:
                    price = self.prices[index]
                    price.serve_more(len(held[index]), table.shape[1])
                    learnt[price.plant.key, self.calendar.turn] = price.patience
                if not self.wanting:
                    break
        return best

    def overloaded(self, reach: int) -> bool:
        """Forecast whether the plants need more channels than there are."""
        gaps, total = np.arange(1.0, reach + 1), 0.0
        for forecast in self.forecasts:
            stable = gaps[forecast.by_gap(gaps) < self.judge.aim]
            if not forecast.alone < self.judge.aim:
                total += 1 / (stable[-1] + 0.5) if stable.size else math.inf
        return total > self.channels

    def cheaper(self, best: _Design) -> Iterator[_Design]:
        """Correct the prices by each design, and try the table that they then like best."""
        latest: _Design | None = best
        allowance = self.budget.spent + _CHEAPER_SECONDS + _CHEAPER_A_PLANT * len(self.prices)
        for _ in progress(range(_CHEAPER_ATTEMPTS), "Cheaper schedules"):
            if latest is not None:
                held, frame = blocks_of(latest.table, len(self.prices)), latest.table.shape[1]
                for price, blocks, ruling in zip(self.prices, held, latest.rulings, strict=True):
                    price.learn(blocks, frame, ruling.cost, ruling.excess)
            within_limits = best.merit[0] == 0
            if within_limits and (self.budget.spent > allowance or self.foreseen(best)):
                return
            table = self.cheapest(best)
            if table is None:
                return
            latest = self.judged(table, [price.forecast for price in self.prices])
            latest = latest and self.refined(latest)
            if latest and latest.merit < best.merit:
                yield (best := latest)
            elif latest and not within_limits:
                return

    def foreseen(self, design: _Design) -> bool:
        """Whether the prices were near enough to the costs found, for weights that nobody chose."""
        floors = sum(
            r.cost / price.factor for r, price in zip(design.rulings, self.prices, strict=True)
        )
        ratio = design.merit[2] / (floors + 1e-300) if floors < math.inf else math.inf
        return not self.weighed and ratio < _NEAR_ENOUGH

    def cheapest(self, best: _Design | None) -> Indices | None:
        """Return the untried table of least forecast cost, if it promises to beat the `best`."""
        prices, capped = self.prices, self.wishes.max_period is not None
        shortest = max(1, sum(math.isinf(f.alone) for f in self.forecasts) // self.channels)
        spread = np.geomspace(shortest, max(shortest, self.longest), _FRAMES).round()
        frames = self.calendar.counts(np.unique(spread).astype(int).tolist(), shortest)
        frames = [frame for frame in frames if frame <= prices[0].longest]
        part = self.budget.part(_PROPOSAL_SECONDS + 0.03 * len(prices))
        known, per_doubling = best and best.table, 1e-9 if capped else _PER_DOUBLING[self.weighed]
        tables = cheapest_tables(prices, self.channels, frames, per_doubling, known, part)
        table = next((t for t in tables[:2] if t.tobytes() not in self.priced), None)
        if table is None:
            return None
        if best is not None and best.merit[:2] == (0, 0):
            exact = all(price.plant.has_law for price in prices)
            held = blocks_of(table, len(prices))
            cost = sum(
                p.careful(own, table.shape[1]) / p.pressure
                for p, own in zip(prices, held, strict=True)
            )
            if not cost < best.merit[2] * (1 - (per_doubling if exact else _WORTH_A_DESIGN)):
                return None
        self.priced.add(table.tobytes())
        return table

    def refined(self, design: _Design) -> _Design:
        passed = dict(zip(self.system.plants, design.rulings, strict=True))
        rulings = self.judge.refined(passed, design.schedule, self.budget)
        return design._replace(rulings=rulings)

    def proposals(self) -> Iterator[Candidate]:
        """Yield the table that the present forecasts like best, and never the same one twice."""
        forecasts, aim = self.forecasts, self.judge.aim
        tried, long_shots = set(), 0
        for attempt in range(_ATTEMPTS):
            part = self.budget.part(self.effort * (_PROPOSAL_SECONDS + 0.03 * len(forecasts)))
            found = candidates(forecasts, self.channels, self.longest, part)
            found = [candidate for candidate in found if _key(candidate) not in tried]
            if found:
                choice = gentlest(found, aim)
                tried.add(_key(choice))
                if attempt or not choice.rates.max() < aim:
                    choice = polished(choice, forecasts, 600, attempt, part)
                long_shots += not choice.rates.max() < aim
                if long_shots > 1 and self.calendar.turn < self.system.losses.block:
                    return
                yield choice
            self.cut_short |= part.cut_short
            if not found or long_shots >= _LONG_SHOTS:
                return

    def judged(self, table: Indices, forecasts: Sequence[Forecast]) -> _Design | None:
        """Return the design; or None, after correcting the forecast of the first plant to fail."""
        system, candidate = self.system, forecast_table(table, forecasts)
        schedule = schedule_from(table, system, self.calendar)
        rulings: dict[int, Ruling] = {}
        order = self.riskiest_first(candidate, schedule)
        plants = [system.plants[index] for index in order]
        found = self.judge.rulings(plants, schedule, self.effort, self.budget)
        for index, plant, ruling in zip(
            progress(order, "Plants judged"), plants, found, strict=True
        ):
            rulings[index], forecast = ruling, candidate.rates[index]
            gain = None if ruling.cheapest else ruling.gain
            if not plant.has_law and (
                not ruling.claims or (gain and gain.is_marginal(self.judge.aim))
            ):
                self.wanting.append(index)
            if ruling.claims is None:
                self.budget.require()  # past the limit, the plant is not to blame
                self.failing[plant.name] = None
                self.cut_short |= ruling.cut_short
                if math.isfinite(forecast):
                    miss = min(ruling.rate, max(forecast, 0) + 0.1) - forecast
                    forecasts[index].offset += max(miss, 0.1 * abs(forecast - self.judge.aim))
                for price in self.prices[index : index + 1]:
                    price.update()
                return None
        return _Design(table, schedule, [rulings[index] for index in range(len(rulings))])

    def riskiest_first(self, candidate: Candidate, schedule: Schedule) -> list[int]:
        """Order by forecast. Where a gain is yet to be found, growth between turns says more."""

        def risk(index: int) -> tuple[bool, float]:
            plant, rate = self.system.plants[index], candidate.rates[index]
            if plant.has_law or rate >= self.judge.aim:
                return True, rate
            return False, self.forecasts[index].peak(schedule.service(plant.name))

        return sorted(range(len(candidate.rates)), key=risk, reverse=True)


def _priced(
    plant: Plant, forecast: Forecast, probability: float, aim: float, longest: int, budget: Budget
) -> Price:
    budget.require()
    return Price(plant, forecast, probability, aim, longest)


def _key(candidate: Candidate) -> bytes:
    return candidate.table.tobytes()
