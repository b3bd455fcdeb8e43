"""The networks on which a system is proved, and those on which it was tried in vain.

A design for M channels and ℓ losses in a row also holds on more channels, which stay idle, and for
fewer losses, whose patterns are among those proved. So a few designs settle a whole region.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ncslab.analysis.capacity import Capacity
from ncslab.analysis.obstacles import too_small
from ncslab.laws.lossless import unstable_laws
from ncslab.model.links import Link
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult, Result, network_of
from ncslab.model.schedule import Schedule
from ncslab.model.settings import at_setting
from ncslab.model.system import System
from ncslab.model.variants import without_limits
from ncslab.proof.check import check_result
from ncslab.runtime.budget import Budget, OutOfWork
from ncslab.studies.workbench import Workbench
from ncslab.synthesis.conclusion import conclude
from ncslab.synthesis.options import Options, Specification
from ncslab.synthesis.search.evaluator import Evaluator
from ncslab.synthesis.tight import Outcome, attempts

# The largest ℓ that is searched for. Past it, one proof on the graph of losses takes minutes.
MOST_SEARCHED = 200
_FORECAST_ERROR = 1.25  # allowed for in a demand: missing a design against a long search in vain


class Point(NamedTuple):
    """A network of M channels that lose at most ℓ packets in a row."""

    channels: int
    max_losses: int


class Frontier:
    """`proved` holds the checked design of each point that has one, and `failed` the others tried.

    A failure proves nothing. Those in `cut_short` might pass with more work.

    `own` is the system's network. Where the limits of its plants or links differ, its ℓ is the
    least of theirs and stands for the limits as they are given; `longest` is the largest.
    """

    def __init__(self, system: System, bench: Workbench | None = None) -> None:
        self.system, self.bench = system, bench or Workbench()
        in_a_row = [(own or system.losses).in_a_row for p in system.plants for own in p.own_losses]
        self.own, self.longest = Point(system.channels, min(in_a_row)), max(in_a_row)
        self.suits_forms = all(plant.follows_network for plant in system.plants)
        self.proved: dict[Point, Result] = {}
        self.failed: set[Point] = set()
        self.cut_short: set[Point] = set()
        self._gains: dict[object, PlantResult] = {}  # from which each next search starts

    def system_at(self, point: Point) -> System:
        """Return the system on that network. Windows that would cap its ℓ are left out."""
        system = self.system
        if point.max_losses == self.own.max_losses:
            return at_setting(system, channels=point.channels)
        system = at_setting(system, channels=point.channels, max_losses=point.max_losses)
        if system.losses.in_a_row < point.max_losses:
            system = system.replace(loss_windows=())
        return system.replace(plants=[_uncapped(p, point.max_losses) for p in system.plants])

    def covers(self, harder: Point, easier: Point) -> bool:
        """Whether a design for the one network also holds on the other."""
        needed = self.longest if easier.max_losses == self.own.max_losses else easier.max_losses
        losses = harder.max_losses == easier.max_losses or harder.max_losses >= needed
        return losses and harder.channels <= easier.channels

    def is_proved(self, point: Point) -> bool:
        return any(self.covers(known, point) for known in self.proved)

    def most_losses(self, channels: int) -> int:
        """Return the largest ℓ that is proved on so many channels, or −1."""
        return max((p.max_losses for p in self.proved if p.channels <= channels), default=-1)

    def fewest_channels(self) -> int | None:
        """Return the least M that is proved for the system's own losses, if any is."""
        counts = sorted(point.channels for point in self.proved)
        return next((M for M in counts if self.is_proved(Point(M, self.own.max_losses))), None)

    def is_discouraged(self, point: Point) -> bool:
        """Whether a search has failed on this network or on a better one, and no proof has come."""
        return any(self.covers(point, own) and not self.is_proved(own) for own in self.failed)

    def demands(self, point: Point) -> Capacity:
        """Return the test of the best quadratic forms."""
        rates = self.bench.rates(self.system, "optimal")
        return Capacity(self.system.names, rates, point.channels, point.max_losses)

    def is_impossible(self, point: Point) -> bool:
        """Whether determinants show that no schedule can serve the given laws."""
        system = self.system_at(point)
        given = [plant for plant in system.plants if plant.has_law]
        return too_small(given, system.channels, system.losses) is not None

    def is_far_overloaded(self) -> bool:
        """Estimate whether even the hopeful forecast leaves the system's own network no chance."""
        if self.system.losses.windows or not self.suits_forms:
            return False
        demands = self.system.losses.block * self.bench.rates(self.system, "tight")
        return bool(np.minimum(demands, 1).sum() > _FORECAST_ERROR * self.system.channels)

    def forecast(self, channels: int) -> int:
        """Return the most losses that a search is expected to reach, which is often too many."""
        return self.bench.most_losses(self.system, "tight", [channels])[0]

    def adopt(self, result: Result) -> bool:
        """Start from a design of this system on its own network, if the checker confirms it."""
        if result.verdict != "certified" or not _is_about(result, self.system):
            return False
        if not self.is_proved(self.own) and not check_result(result):
            return False
        return self.note(self.own, result)

    def note(self, point: Point, result: Result | None) -> bool:
        """Record the checked outcome of a search, and say whether it is a proof."""
        self.cut_short.discard(point)
        if result is None or result.verdict != "certified":
            self.failed.add(point)
            return False
        self.proved[point] = result
        self.failed.discard(point)
        pairs = zip(self.system.plants, result.plants, strict=True)
        self._gains.update((plant.key, claims) for plant, claims in pairs if not plant.has_law)
        return True

    def by_forms(self, point: Point, method: str = "optimal") -> bool:
        """Design with no search, by `optimal` or `paper`, and say whether the point is proved."""
        if self.suits_forms and not self.is_proved(point):
            result = self.bench.design(self.system_at(point), method)
            if result.verdict == "certified":
                self.proved[point] = result
        return self.is_proved(point)

    def most_losses_by_forms(self, channels: int, at_most: int, method: str = "optimal") -> None:
        """Prove the largest ℓ that passes the method's test, or else the largest that it can."""
        passing = min(self.bench.most_losses(self.system, method, [channels])[0], at_most)
        points = [
            Point(channels, ell) for ell in range(self.most_losses(channels) + 1, passing + 1)
        ]
        prove_hardest(points, lambda point: self.by_forms(point, method))

    def by_search(self, point: Point, budget: Budget, thorough: bool = False) -> bool:
        """Take the first design that `tight` finds, and say whether the point is proved.

        A `thorough` search goes on with more effort for each plant, while the budget lasts.
        """
        if self.is_impossible(point):
            return self.note(point, None)
        system = self.system_at(point)
        given = [plant for plant in system.plants if plant.has_law]
        evaluator = Evaluator(
            Specification.of(system, Options()), self.bench.forms(given), self._gains, quick=True
        )
        outcome = Outcome(None)
        if self.needs_no_schedule(point) and not thorough:
            outcome = _on_own_channels(system, evaluator, budget)
        else:
            for outcome in attempts(system, Options(), budget, evaluator, first_only=True):
                if outcome.schedule is not None or not thorough:
                    break
        result = None
        if outcome.schedule is not None:
            result = conclude(system, "tight", outcome.schedule, outcome.claims)
        if self.note(point, result):
            return True
        if budget.exhausted or evaluator.cut_short:
            self.cut_short.add(point)
        return False

    def needs_no_schedule(self, point: Point) -> bool:
        """Whether each plant can have a channel of its own, and nothing better is to be had."""
        enough = point.channels >= len(self.system.plants)
        return enough and self.suits_forms and not self._needs_gaps

    @cached_property
    def _needs_gaps(self) -> bool:
        return bool(unstable_laws(self.system.plants))


def prove_hardest(points: Sequence[Point], prove: Callable[[Point], bool]) -> None:
    """Try the last of these ever harder points. If that fails, bisect the others."""
    low, high = -1, len(points)
    index = high - 1
    while high - low > 1:
        if prove(points[index]):
            low = index
        else:
            high = index
        index = (low + high) // 2


def _uncapped(plant: Plant, max_losses: int) -> Plant:
    def is_capped(source: Plant | Link) -> bool:
        return source.losses is not None and source.losses.in_a_row < max_losses

    if any(map(is_capped, plant.links)):
        links = [own._replace(loss_windows=()) if is_capped(own) else own for own in plant.links]
        plant = plant.replace(links=links)
    return plant.replace(loss_windows=()) if is_capped(plant) else plant


def _on_own_channels(system: System, evaluator: Evaluator, budget: Budget) -> Outcome:
    schedule = Schedule.round_robin(system)
    with suppress(OutOfWork):
        found = evaluator.evaluate(system.plants, schedule, budget)
        claims = [own.claims for own in found.values() if own.claims]
        if len(claims) == len(system.plants):
            return Outcome(schedule, claims)
    return Outcome(None)


def _is_about(result: Result, system: System) -> bool:
    """Whether it has the system's network and loops. It may add gains, and limits that it keeps."""
    if network_of(result) != network_of(system) or len(result.plants) != len(system.plants):
        return False
    return all(map(_is_same_loop, system.plants, result.system.plants))


def _is_same_loop(plant: Plant, designed: Plant) -> bool:
    if plant.limits is None:
        designed = without_limits(designed)
    if plant.missing_gains:
        designed = designed.replace(**dict.fromkeys(plant.missing_gains))
    return plant == designed and (plant.losses, plant.slots) == (designed.losses, designed.slots)
