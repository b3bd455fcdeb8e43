"""The true worst case of a schedule, plant by plant."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ncslab.analysis.claims import attained_growth, with_bounds
from ncslab.analysis.deliveries import delivery_cover, tuned_norm
from ncslab.analysis.growth.bracket import Goal, proof_seconds, search, search_seconds
from ncslab.analysis.growth.certify import best_proved
from ncslab.analysis.growth.covers import Cover, FloatGraph
from ncslab.analysis.patterns import periodic, thinned
from ncslab.analysis.reachable.overshoot import with_overshoot
from ncslab.analysis.relaxations import SMALL, Relaxation, tightest
from ncslab.model.certificate import Certificate
from ncslab.model.losses import LossLimits
from ncslab.model.result import PlantResult
from ncslab.model.schedule import Schedule
from ncslab.model.service import Service
from ncslab.numerics import work
from ncslab.proof.arithmetic import balls
from ncslab.proof.graph import loss_graph
from ncslab.proof.loop import exact_steps
from ncslab.runtime import largest
from ncslab.runtime.budget import GROWTH, Budget, OutOfWork
from ncslab.runtime.progress import progress
from ncslab.runtime.workers import spread

# Edges of the graphs that are searched in turn. The last is only for a plant without a verdict.
_SIZES = (SMALL, 4_000, 30_000, largest.GRAPH_EDGES)
_PROOFS = 4  # the room that a mere figure needs: for its proof, its bounds and the exact check
_FEWEST_PROOFS = 10  # of one transition, in any search; more would skip searches that fit the limit


def tighten_all(
    plants: Sequence[PlantResult],
    schedule: Schedule,
    losses: LossLimits,
    tolerance: float,
    budget: Budget,
    between: Callable[[list[PlantResult]], list[PlantResult]] = list,
) -> list[PlantResult]:
    """Tighten every plant, those without a verdict first, and then the smallest.

    Each plant gets a little work, and the hard ones more and more. Overshoots wait until no verdict
    is still sought. What is more urgent than narrower figures is done `between` the rounds.
    """
    tightened, effort, searched = list(plants), 0.5, set[int]()
    waiting = sorted(
        range(len(plants)), key=lambda i: (plants[i].verdict != "uncertified", plants[i].plant.size)
    )

    def turns(job: Callable[..., PlantResult], indices: list[int], title: str) -> list[int]:
        """Do the job for these plants, and return those that could use more work."""
        tasks, short = [], []
        for own in map(tightened.__getitem__, indices):
            service, limits = schedule.service_of(own.plant), own.plant.losses_under(losses)
            tasks.append(partial(_turn, job, own, service, limits, tolerance, effort))
        for index, answer in zip(progress(indices, title), spread(tasks, budget), strict=True):
            tightened[index], cut_short = answer
            if cut_short and not _settled(tightened[index], tolerance, None):
                short.append(index)
        return short

    with suppress(OutOfWork):
        while waiting:
            searched.update(waiting)
            waiting = turns(tighten, waiting, "Plants searched for their worst losses")
            tightened = between(tightened)
            if all(tightened[index].verdict != "uncertified" for index in waiting):
                turns(narrow_overshoot, sorted(searched), "Overshoots narrowed")
                searched.clear()
            effort *= GROWTH
    return tightened


def _turn(
    job: Callable[..., PlantResult],
    claims: PlantResult,
    service: Service,
    losses: LossLimits,
    tolerance: float,
    effort: float,
    budget: Budget,
) -> tuple[PlantResult, bool]:
    budget.require()
    part = budget.part(effort * search_seconds(claims.plant.size))
    return job(claims, service, losses, tolerance, part), part.cut_short


def _settled(claims: PlantResult, tolerance: float, enough: float | None) -> bool:
    growth = claims.growth
    if growth is None or enough is not None:
        return bool(growth and enough and not growth.lower < enough <= growth.upper)
    narrow = growth.upper <= max(growth.lower * (1 + tolerance), tolerance / 9)
    return narrow and claims.verdict != "uncertified"


def tighten(
    claims: PlantResult,
    service: Service,
    losses: LossLimits,
    tolerance: float,
    budget: Budget,
    enough: float | None = None,
    peaks: bool = True,
) -> PlantResult:
    """Narrow the claims by a search of the loss graph.

    With `enough`, the search ends as soon as the growth is known to be well below that, or above.
    Without `peaks`, the search bounds neither overshoot nor envelope.
    Windows are approached through looser ones, whose graphs are smaller.
    """
    tried = None
    for size in _SIZES:
        if tried and (tried.losses == losses or _settled(claims, tolerance, enough)):
            break
        if size == _SIZES[-1] and claims.verdict != "uncertified":
            break
        if tried and size > 5_000 + 5_000 * budget.left:
            budget.fall_short()
            break
        graph = tightest(service, losses, size)
        if losses.windows:  # counted here, since a cache may hold the graph
            work.python_steps(30 * graph.edges)
        if graph != tried:
            goal, part = _goal(tolerance, enough), budget
            if graph.losses != losses:
                goal, part = _unless_useless(goal, claims), budget.share(0.6)
            claims = _searched(claims, service, losses, graph, goal, part, peaks)
            tried = graph
    return claims


def narrow_overshoot(
    claims: PlantResult,
    service: Service,
    losses: LossLimits,
    tolerance: float,
    budget: Budget,
    decay: float = 1.0,
) -> PlantResult:
    """For a narrower overshoot, the bracket may use all of its `tolerance`, up to `decay`."""
    if claims.growth and claims.verdict == "certified":
        slowest = _goal(tolerance, None)(math.log(claims.growth.lower + 1e-300))
        slowest = min(slowest, 1.001 * math.log(decay), math.log((1 + claims.growth.upper) / 2))
        with suppress(OutOfWork):
            claims = with_overshoot(claims, service, losses, slowest, budget.left, budget)
    return claims


def _searched(
    claims: PlantResult,
    service: Service,
    losses: LossLimits,
    relaxation: Relaxation,
    goal: Goal,
    budget: Budget,
    peaks: bool,
) -> PlantResult:
    """Search one graph."""
    plant, edges = claims.plant, relaxation.edges
    if edges > largest.GRAPH_EDGES:
        return claims
    if edges > 5_000 + 20_000 * budget.left:
        budget.fall_short()
        return claims

    def first_cover(enough: float, part: Budget) -> Cover | None:
        R = tuned_norm(claims, service, relaxation.losses, enough, part)
        return None if R is None else delivery_cover(floats, plant, service, relaxation.losses, R)

    # Room to build the graph, and to prove and check anything on it.
    budget.require(edges * 5e-5 + _FEWEST_PROOFS * proof_seconds(plant.size))
    with balls(), np.errstate(all="ignore"):
        graph, phases, moves = loss_graph(exact_steps(plant), service, relaxation.losses)
        work.python_steps(4 * edges)
        floats = FloatGraph(graph)
        proofs = _PROOFS if claims.verdict == "certified" else 1
        cycle, covers = search(floats, goal, budget, first_cover, proofs)
        automaton = best_proved(graph, covers)
    if automaton:
        reach = automaton.reach if peaks else None
        automaton = replace(automaton, reach=reach, losses=relaxation.losses)
    known = claims.certificate.automaton if claims.certificate else None
    if automaton is None or (known and known.log_rate < automaton.log_rate - 1e-9):
        automaton = known
    if automaton is None:
        return claims

    start = now = phases[floats.source[cycle.edges[0]]]
    outcomes = {}
    for edge in cycle.edges:
        now += int(floats.steps[edge])
        if outcome := moves[floats.matrix[edge]].outcome:
            outcomes[now - 1] = outcome
    pattern = thinned(periodic(now - start, outcomes, service), service, losses)
    lower = attained_growth(plant, pattern)
    if claims.growth and claims.worst_pattern and claims.growth.lower >= lower - 1e-12:
        pattern, lower = claims.worst_pattern, claims.growth.lower
    certificate = replace(claims.certificate or Certificate(), automaton=automaton)
    return with_bounds(replace(claims, certificate=certificate), service, losses, pattern, lower)


def _goal(tolerance: float, enough: float | None) -> Goal:
    def goal(lower: float) -> float:
        if enough is not None:
            aim = math.log(enough)
            return math.inf if lower > aim + 1e-6 else max((max(lower, -1 + aim) + aim) / 2, lower)
        width = math.log1p(0.9 * tolerance)
        if lower < -1e-6:  # just below 1, only a narrower bracket gives a verdict
            width = min(width, -lower / 4)
        return max(lower + width, math.log(tolerance / 10) if tolerance < 1 else -math.inf)

    return goal


def _unless_useless(goal: Goal, claims: PlantResult) -> Goal:
    """Give up on looser limits once a cycle shows that they prove nothing new."""
    useful = min(math.log(claims.growth.upper + 1e-300), 0.0) if claims.growth else 0.0
    return lambda lower: goal(lower) if lower < useful else math.inf
