"""The fewest channels and the most losses for a system's loops, by designs that are checked."""

import math
from dataclasses import dataclass
from functools import cached_property
from html import escape

from ncslab.analysis.capacity import Capacity
from ncslab.errors import InputError
from ncslab.model.result import Result
from ncslab.model.system import System, own_windows, sender_count
from ncslab.runtime import largest
from ncslab.runtime.budget import GROWTH, Budget
from ncslab.runtime.progress import stage
from ncslab.runtime.threads import one_thread
from ncslab.runtime.workers import job_count, workers
from ncslab.studies.frontier import MOST_SEARCHED, Frontier, Point, prove_hardest
from ncslab.studies.workbench import Workbench
from ncslab.synthesis.conclusion import FEW_PLANTS
from ncslab.synthesis.design import design_system
from ncslab.synthesis.options import Options, seconds_for

# Seconds of work on a first search. More settles harder points, and delays the next point.
_FIRST_SECONDS, _FIRST_A_PLANT = 3.0, 0.25
_OF_DEFAULT = 1 / 3  # of the default time limit of `design`: a sharper answer against the wait


@dataclass(frozen=True)
class _Search:
    """The designs that `capacity` needs, which are made when an answer first asks for them.

    `options` are for the system's own network, and `seconds` for all the others together.
    """

    system: System
    bench: Workbench
    known: Result | None
    options: Options
    seconds: float
    jobs: int

    @cached_property
    def fits_by_forms(self) -> bool:
        frontier = Frontier(self.system, self.bench)
        with one_thread(), workers(self.jobs):
            return frontier.demands(frontier.own).fits and frontier.by_forms(frontier.own)

    @cached_property
    def outcome(self) -> tuple[Frontier, bool]:
        """Return all that was tried, and whether the search ended within its limit."""
        frontier = Frontier(self.system, self.bench)
        with one_thread(), workers(self.jobs):
            with stage("Designing with quadratic forms"):
                _by_forms(frontier)
            forms_decide = frontier.fewest_channels() is not None
            if self.known is not None:
                frontier.adopt(self.known)
            if not frontier.is_proved(frontier.own):
                _on_own_network(frontier, self.options)
            if forms_decide and len(self.system.plants) > FEW_PLANTS:
                return frontier, True
            return frontier, _by_search(frontier, Budget(self.seconds))


@dataclass(frozen=True, eq=False, repr=False)
class ProvedCapacity(Capacity):
    """The networks on which a system has a checked design. See `ncslab.capacity`.

    `designs` holds those results by (M, ℓ), and `not_found` the points at which a search failed.
    `rates`, `demands` and `heaviest` are those of the best quadratic forms, which often ask for
    more than the designs need. Where the limits of plants or links differ, `max_losses` is the
    least of them, and stands for the limits as they are given.
    """

    _search: _Search

    @property
    def _frontier(self) -> Frontier:
        return self._search.outcome[0]

    @property
    def budget_exhausted(self) -> bool:
        """Whether the time limit cut the search off, so that a longer one may prove more."""
        return not self._search.outcome[1]

    @property
    def fits(self) -> bool:
        """Whether the system is proved on its own network."""
        return self._search.fits_by_forms or self._frontier.is_proved(self._frontier.own)

    @property
    def fewest_channels(self) -> int | None:
        """The least M that is proved at the system's ℓ; None if no design was found."""
        return self._frontier.fewest_channels()

    @property
    def most_losses(self) -> int | None:
        """The largest ℓ that is proved on the system's M; None if no design was found."""
        most = self._frontier.most_losses(self.channels)
        return None if most < 0 else most

    @property
    def designs(self) -> dict[Point, Result]:
        return dict(sorted(self._frontier.proved.items()))

    @property
    def not_found(self) -> list[Point]:
        return sorted(
            point for point in self._frontier.failed if not self._frontier.is_proved(point)
        )

    @property
    def by_forms(self) -> Capacity:
        """What the test of the quadratic forms alone says."""
        return Capacity(self.names, self.rates, self.channels, self.max_losses)

    def sentences(self) -> list[str]:
        """Say what is proved, what was only not found, and what was not searched."""
        losses = f"ℓ = {self.max_losses:,}"
        if self._frontier.longest > self.max_losses:
            losses = f"ℓ from {self.max_losses:,} to {self._frontier.longest:,}, by {self._sender}"
        own = f"M = {self.channels:,} with {losses}"
        if self.fits:
            first = f"The system is certified on {own}."
        elif self._frontier.is_discouraged(self._frontier.own):
            first = f"No design was found on {own}."
        else:
            first = f"The plants need far more than {own}, so that was not searched."
        found = [
            first,
            f"Fewest channels with {losses}: {self._on_channels()}.",
            f"Most losses in a row on M = {self.channels:,}: {self._on_losses()}.",
        ]
        if (cap := self._window_cap()) is not None:
            found.append(f"A loss window was left out where it would cap ℓ, that is, past {cap:,}.")
        if self.not_found:
            found.append("A design that was not found may still exist.")
        if self.budget_exhausted:
            found.append("The search was cut off, so a longer time_limit may prove more.")
        return found

    @property
    def _sender(self) -> str:
        return "link" if any(plant.links for plant in self._frontier.system.plants) else "plant"

    def _on_channels(self) -> str:
        fewest = self.fewest_channels
        if fewest is None:
            point = Point(sender_count(self._frontier.system), self.max_losses)
            return (
                f"nothing is proved; {self._outcome(point, f'a channel for each {self._sender}')}"
            )
        if fewest == 1:
            return "M = 1 is proved"
        beyond = self._outcome(Point(fewest - 1, self.max_losses), f"M = {fewest - 1:,}")
        return f"M = {fewest:,} is proved; {beyond}"

    def _on_losses(self) -> str:
        most = self.most_losses
        if most is None:
            return f"nothing is proved; {self._outcome(Point(self.channels, 0), 'ℓ = 0')}"
        if most == largest.LOSSES:
            return f"ℓ = {most:,} is proved, which is the most that ncslab takes"
        beyond = self._outcome(Point(self.channels, most + 1), f"ℓ = {most + 1:,}")
        return f"ℓ = {most:,} is proved; {beyond}"

    def _outcome(self, point: Point, name: str) -> str:
        if self._frontier.is_discouraged(point):
            return f"no design was found for {name}"
        return f"{name} was not searched"

    def _window_cap(self) -> int | None:
        """Return the most losses in a row that the windows allow, if the search went past that."""
        system = self._frontier.system
        windows = [*system.loss_windows, *own_windows(system)]
        furthest = max((ell for _, ell in [*self.designs, *self.not_found]), default=0)
        return min((own.losses for own in windows if own.losses < furthest), default=None)

    def __repr__(self) -> str:
        return "\n".join(self.sentences())

    def _repr_html_(self) -> str:
        verdict, *rest = map(escape, self.sentences())
        items = "".join(f"<li>{sentence}</li>" for sentence in rest)
        return f"<p><b>{verdict}</b></p><ul>{items}</ul>"


def capacity_of_loops(
    system: System, time_limit: float | None, jobs: int | None, known: Result | None
) -> ProvedCapacity:
    """See `ncslab.capacity`. `known` is a design of this system to start from."""
    options, bench = Options(time_limit=seconds_for(system, time_limit)), Workbench()
    seconds = _OF_DEFAULT * options.time_limit if time_limit is None else options.time_limit
    search = _Search(system, bench, known, options, seconds, job_count(jobs))
    own = Frontier(system, bench).own
    rates = bench.rates(system, "optimal")
    return ProvedCapacity(system.names, rates, own.channels, own.max_losses, search)


def _by_forms(frontier: Frontier) -> None:
    """Design at the two ends that the test of the forms allows."""
    (channels, max_losses), forms = frontier.own, frontier.demands(frontier.own)
    frontier.most_losses_by_forms(channels, largest.LOSSES)
    if forms.fits:
        frontier.by_forms(frontier.own)
    if forms.fewest_channels is not None:
        known = frontier.fewest_channels()
        most = len(frontier.system.plants) if known is None else known - 1
        counts = range(most, forms.fewest_channels - 1, -1)
        prove_hardest([Point(M, max_losses) for M in counts], frontier.by_forms)


def _first_seconds(system: System) -> float:
    return _FIRST_SECONDS + _FIRST_A_PLANT * len(system.plants)


def _on_own_network(frontier: Frontier, options: Options) -> None:
    """Try a quick search, and then `design` itself, as the answer must be no worse than that."""
    system, own = frontier.system, frontier.own
    if frontier.is_impossible(own):
        frontier.note(own, None)
        return
    seconds = min(_first_seconds(system), options.time_limit)
    if len(system.plants) <= FEW_PLANTS:
        if frontier.by_search(own, Budget(seconds)):
            return
    elif frontier.is_far_overloaded():
        return
    try:
        frontier.note(own, design_system(system, "auto", options, redesign=False))
    except InputError:  # it blames a given law for its failure
        frontier.note(own, None)


def _by_search(frontier: Frontier, budget: Budget) -> bool:
    """Bisect M and ℓ in turn, and say whether that ended within the budget.

    Then the failures next to the answers that might pass with more work are tried again.
    """
    seconds = _first_seconds(frontier.system)

    def search(point: Point, thorough: bool = False) -> bool:
        with stage(f"Searching at M = {point.channels:,} and ℓ = {point.max_losses:,}"):
            return frontier.by_search(point, Budget(min(seconds, budget.room / 1e6)), thorough)

    while True:
        for next_point in (_next_channels, _next_losses):
            if (point := next_point(frontier)) and budget.room:
                search(point)
        if not (_next_channels(frontier) or _next_losses(frontier)):
            again = [point for point in _neighbours(frontier) if point in frontier.cut_short]
            if not again:
                return True
            seconds *= GROWTH
            for point in again:
                if budget.room:
                    search(point, thorough=True)
        if not budget.room:
            return False


def _neighbours(frontier: Frontier) -> list[Point]:
    """Return the points with one channel fewer, and one loss more, than is proved."""
    channels, max_losses = frontier.own
    fewest = frontier.fewest_channels() or sender_count(frontier.system) + 1
    return [Point(fewest - 1, max_losses), Point(channels, frontier.most_losses(channels) + 1)]


def _next_channels(frontier: Frontier) -> Point | None:
    """Return the middle of the M that are still open. With no proof yet, try the largest."""
    max_losses, senders = frontier.own.max_losses, sender_count(frontier.system)
    fewest = frontier.fewest_channels()
    most = senders if fewest is None else min(fewest - 1, senders)
    points = [Point(M, max_losses) for M in range(1, most + 1)]
    points = [point for point in points if not frontier.is_discouraged(point)]
    if not points:
        return None
    return points[-1] if fewest is None else points[len(points) // 2]


def _next_losses(frontier: Frontier) -> Point | None:
    """Return the geometric middle of the ℓ that are still open, up to the forecast.

    Past the forecast, the strides double.
    """
    channels = frontier.own.channels
    low, forecast = frontier.most_losses(channels), frontier.forecast(channels)
    hope = forecast if low < forecast else low + 1 + 2 * (low - forecast)
    points = [Point(channels, ell) for ell in range(low + 1, min(hope, MOST_SEARCHED) + 1)]
    points = [point for point in points if not frontier.is_discouraged(point)]
    if not points:
        return None
    middle = math.floor(math.sqrt((low + 2) * (points[-1].max_losses + 3))) - 2
    return min(points, key=lambda point: abs(point.max_losses - middle))
