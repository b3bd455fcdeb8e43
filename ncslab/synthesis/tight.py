"""The method `tight`: schedules, and gains where there are none, against the true worst case.

This sets up the search of `ncslab.synthesis.search`, and repeats it where that may help: with
longer turns, with a large plant's whole model in place of its reduced one, and with more effort.
"""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from ncslab.model.result import PlantResult
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.model.turns import Calendar
from ncslab.runtime.budget import GROWTH, Budget, OutOfWork
from ncslab.runtime.progress import progress
from ncslab.runtime.workers import spread
from ncslab.synthesis.gains.evaluation import Evaluation
from ncslab.synthesis.gains.reduction import Reduction, is_large, reduction_of
from ncslab.synthesis.gains.stability import for_whole_plant
from ncslab.synthesis.options import Options, Specification
from ncslab.synthesis.search.evaluator import Evaluator
from ncslab.synthesis.search.loop import search
from ncslab.synthesis.search.objective import Design, Objective
from ncslab.synthesis.search.planner import Planner, turn_counts
from ncslab.synthesis.search.proposer import Proposer, round_robin
from ncslab.synthesis.search.surrogate import Surrogate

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
    decay = evaluator.specification.decay
    found = {plant.name: reduction_of(plant, decay) for plant in system.plants if is_large(plant)}
    reductions = {name: reduction for name, reduction in found.items() if reduction}
    effort = 1
    while True:
        evaluator.begin(effort)
        plants = [reductions[p.name].reduced if p.name in reductions else p for p in system.plants]
        reduced = system.replace(plants=plants) if reductions else system
        weighted = any(plant.has_cost for plant in system.plants)
        design = _search_each_turn(reduced, options, weighted, evaluator, budget, first_only)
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


def _search_each_turn(
    system: System,
    options: Options,
    weighted: bool,
    evaluator: Evaluator,
    budget: Budget,
    first_only: bool,
) -> Design | None:
    """Return the best design with the shortest length of turn that gives any."""
    specification, plain = evaluator.specification, round_robin(system)
    objective = Objective.of(
        specification.aim,
        free_period=max(plain.periods) if plain else 1,
        weighted=weighted,
        capped=options.max_period is not None,
    )
    for turn in turn_lengths(system):
        calendar = Calendar(turn, system.frame, system.reserved, options.max_period)
        counts = turn_counts(calendar, len(system.plants), system.channels)
        if not counts:
            continue
        log.info("Searching with turns of %d step(s).", turn)
        period = max(map(calendar.period, counts))
        try:
            surrogate = Surrogate.of(system.plants, specification, calendar, period, budget)
        except OutOfWork:
            return None
        planner = Planner(system, calendar, counts, surrogate, objective)
        proposer = Proposer(system, planner, surrogate, objective)
        if design := search(proposer, evaluator, surrogate, objective, budget, first_only):
            return design
    return None


def turn_lengths(system: System) -> list[int]:
    """Return the lengths of turn to try. Shorter ones cost less, if the windows allow them."""
    block = system.losses.block
    shorter = {1, 2, math.ceil(block / 2)} if system.losses.windows else set()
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
            gain, service = design.evaluations[plant.name].gain, design.schedule.service(plant.name)
            tasks[plant.name] = partial(
                for_whole_plant, plant, reduction, gain, service, specification
            )
    answers = spread(list(tasks.values()), Budget())
    return design.evaluations | dict(
        zip(progress(tasks, "Large plants tested on their full model"), answers, strict=True)
    )
