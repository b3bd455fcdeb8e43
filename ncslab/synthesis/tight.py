"""The method `tight`: schedules, and gains where there are none, against the true worst case.

This sets up the search of `ncslab.synthesis.search`, and repeats it where that may help: with
longer turns, with a large plant's whole model in place of its reduced one, and with more effort.
"""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from ncslab.model.result import PlantResult
from ncslab.model.schedule import Schedule
from ncslab.model.system import System, longest_block
from ncslab.model.turns import Calendar
from ncslab.runtime.budget import GROWTH, Budget, OutOfWork
from ncslab.runtime.progress import progress
from ncslab.runtime.workers import spread
from ncslab.synthesis.gains.evaluation import Evaluation
from ncslab.synthesis.gains.reduction import Reduction, is_large, reduction_of
from ncslab.synthesis.gains.stability import for_whole_plant
from ncslab.synthesis.options import Options, Specification
from ncslab.synthesis.search.clock_planner import ClockPlanner, periods_for
from ncslab.synthesis.search.clock_surrogate import ClockSurrogate
from ncslab.synthesis.search.evaluator import Evaluator
from ncslab.synthesis.search.loop import search
from ncslab.synthesis.search.objective import Design, Objective
from ncslab.synthesis.search.planner import Planner, round_robin, turn_counts
from ncslab.synthesis.search.proposer import Proposer
from ncslab.synthesis.search.surrogate import PlantSurrogate, surrogate_of

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """A schedule with every plant's claims; or None, and the plants that stood in the way."""

    schedule: Schedule | None
    claims: Sequence[PlantResult] = ()
    failing: Sequence[str] = ()


def attempts(
    system: System,
    options: Options,
    budget: Budget,
    evaluator: Evaluator | None = None,
    first_only: bool = False,
) -> Iterator[Outcome]:
    """Search, and yield the outcome. While more effort might mend a failure, search again.

    With `first_only`, the first design that passes is taken, whatever it costs.
    """
    evaluator = evaluator or Evaluator(Specification.of(system, options), quick=first_only)
    found = {
        plant.name: reduction_of(plant, evaluator.specification.for_plant(plant).decay)
        for plant in system.plants
        if is_large(plant)
    }
    reductions = {name: reduction for name, reduction in found.items() if reduction}
    effort = 1
    while True:
        evaluator.begin(effort)
        plants = [reductions[p.name].reduced if p.name in reductions else p for p in system.plants]
        reduced = system.replace(plants=plants) if reductions else system
        weighted = any(plant.has_cost for plant in system.plants)
        design = _best_design(reduced, options, weighted, evaluator, budget, first_only)
        if design is None:
            yield Outcome(None, failing=list(evaluator.failed))
            if not evaluator.cut_short:
                return
        else:
            whole = _for_whole_plants(system, reductions, design, evaluator.specification)
            claims = [whole[name].claims for name in system.names]
            if all(claims):
                yield Outcome(design.schedule, list(filter(None, claims)))
                return
            unproved = [name for name in reductions if not whole[name].passed]
            yield Outcome(None, failing=unproved)
            reductions = {name: own for name, own in reductions.items() if name not in unproved}
        if budget.exhausted:
            return
        effort *= GROWTH
        log.info("Searching again, with %d times the work for each plant.", effort)


def _best_design(
    system: System,
    options: Options,
    weighted: bool,
    evaluator: Evaluator,
    budget: Budget,
    first_only: bool,
) -> Design | None:
    """Return the best design of the first planner that gives any."""
    objective = partial(
        Objective.of,
        evaluator.specification.aim,
        weighted=weighted,
        capped=options.max_period is not None,
        linked=any(len(plant.links) > 1 for plant in system.plants),
    )
    with suppress(OutOfWork):
        for proposer in _proposers(system, options, evaluator.specification, objective, budget):
            surrogate = proposer.surrogate
            if found := search(
                proposer, evaluator, surrogate, proposer.objective, budget, first_only
            ):
                return found
    return None


def _proposers(
    system: System,
    options: Options,
    specification: Specification,
    objective_for: Callable[[int], Objective],
    budget: Budget,
) -> Iterator[Proposer]:
    """Yield the ways to plan that suit the system, each with its own forecasts.

    Loops with their own clocks or links get slots one by one. Loops that all step in every slot
    and have one link each can get turns of one length, the shortest first.
    """
    plants = system.plants
    if not all(plant.follows_network for plant in plants):
        log.info("Searching for the slots of each sample.")
        periods = periods_for(system, options.max_period)
        on_clock = partial(
            ClockSurrogate,
            specification=specification,
            period=periods[-1],
            channels=system.channels,
        )
        by_sample = surrogate_of(plants, on_clock, budget)
        objective = objective_for(max(periods[0], 2 * len(plants) // system.channels))
        planner = ClockPlanner(system, periods, by_sample, objective, options.max_period)
        yield Proposer(system, planner, by_sample, objective)
    if any(plant.slots > 1 or len(plant.links) > 1 for plant in plants):
        return
    plain = round_robin(system)
    objective = objective_for(max(plain.periods) if plain else 1)
    for turn in turn_lengths(system):
        calendar = Calendar(turn, system.frame, system.reserved, options.max_period)
        if counts := turn_counts(calendar, len(plants), system.channels):
            log.info("Searching with turns of %d step(s).", turn)
            period = max(map(calendar.period, counts))
            in_turns = partial(
                PlantSurrogate, specification=specification, calendar=calendar, period=period
            )
            by_turn = surrogate_of(plants, in_turns, budget)
            yield Proposer(
                system, Planner(system, calendar, counts, by_turn, objective), by_turn, objective
            )


def turn_lengths(system: System) -> list[int]:
    """Return the lengths of turn to try. Shorter ones cost less, if the windows allow them."""
    block, shared = longest_block(system), not any(any(p.own_losses) for p in system.plants)
    shorter = {1, 2, math.ceil(block / 2)} if shared and system.losses.windows else set()
    return [*sorted(turn for turn in shorter if turn < block), block]


def _for_whole_plants(
    system: System,
    reductions: Mapping[str, Reduction],
    design: Design,
    specification: Specification,
) -> dict[str, Evaluation]:
    """Replace the evaluations of reduced models. Like the exact check, this ignores the limit."""
    tasks = {}
    for plant in system.plants:
        if reduction := reductions.get(plant.name):
            gain, service = design.evaluations[plant.name].gain, design.schedule.service_of(plant)
            tasks[plant.name] = partial(
                for_whole_plant, plant, reduction, gain, service, specification.for_plant(plant)
            )
    answers = spread(list(tasks.values()), Budget())
    return design.evaluations | dict(
        zip(progress(tasks, "Large plants tested on their full model"), answers, strict=True)
    )
