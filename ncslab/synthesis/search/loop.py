"""The search: propose a schedule, evaluate it, learn from that, and keep the best."""

import logging
import math
from contextlib import suppress
from itertools import count

from ncslab.model.schedule import Schedule
from ncslab.runtime.budget import Budget, OutOfWork
from ncslab.runtime.progress import progress
from ncslab.synthesis.gains.evaluation import Evaluation
from ncslab.synthesis.search.evaluator import Evaluator
from ncslab.synthesis.search.objective import Design, Objective
from ncslab.synthesis.search.proposer import Proposer
from ncslab.synthesis.search.surrogate import PlantForecasts, Surrogate

log = logging.getLogger(__name__)
_SLOTS_SHOWN = 6  # in the log: a schedule that can be told apart, against a line that can be read


def search(
    proposer: Proposer,
    evaluator: Evaluator,
    surrogate: Surrogate[PlantForecasts],
    objective: Objective,
    budget: Budget,
    first_only: bool = False,
) -> Design | None:
    """Return the best design that is found before the proposer or the time limit gives out.

    With `first_only`, the first one that keeps its limits is good enough.
    """
    best: Design | None = None
    with suppress(OutOfWork):
        for number in progress(count(1), "Schedules tried"):
            schedule = proposer.propose(best, budget)
            if schedule is None:
                break
            evaluations = evaluator.evaluate(surrogate.riskiest_first(schedule), schedule, budget)
            surrogate.learn(schedule, evaluations)

            score = objective.score(evaluations.values(), max(schedule.periods))
            if failed := [name for name, own in evaluations.items() if not own.passed]:
                outcome = f"rejected, as {failed[0]!r} is not proved stable"
            elif best is None or score < best.score:
                best, outcome = Design(schedule, evaluations, score), "kept, as the best so far"
            else:
                outcome = "passed over, as it is no better for its length"
            log.info("Schedule %d, of %s: %s.", number, _described(schedule, evaluations), outcome)
            if first_only and best and not best.score.excess:
                break
    return best


def _described(schedule: Schedule, evaluations: dict[str, Evaluation]) -> str:
    """Give the period, the first slots, and the cost and limits where these were examined."""
    slots = [
        " ".join(filter(None, (slot.plant or "idle", slot.link, str(slot.steps))))
        for slot in schedule.channels[0][:_SLOTS_SHOWN]
    ]
    if len(schedule.channels) > 1 or len(schedule.channels[0]) > _SLOTS_SHOWN:
        slots.append("…")
    text = f"{max(schedule.periods)} steps ({', '.join(slots)})"
    if not math.isnan(cost := sum(own.cost for own in evaluations.values())):
        text += f", with a cost of {cost:.5g}"
        if any(own.excess > 1 for own in evaluations.values()):
            text += " and limits not kept"
    return text
