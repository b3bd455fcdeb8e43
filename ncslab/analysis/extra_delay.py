"""Whether a certified loop would survive one more step of delay, with its law left as it is."""

from functools import partial
from typing import NamedTuple

from ncslab.analysis.stability import stability_verdict
from ncslab.model.result import Result, slowest_first
from ncslab.model.variants import lagging, models, without_limits
from ncslab.runtime.budget import Budget
from ncslab.runtime.progress import progress
from ncslab.runtime.workers import spread

# The first is shared among all plants. More leaves fewer undecided, and delays every design.
_SECONDS, _SECONDS_A_PLANT = 1.5, 0.2
_MOST_PLANTS, _LARGEST_LOOP = 50, 48  # past these, even the exact tests would take too long
_OF_A_FLEET = 12  # plants that are examined where there are more, each at some tenths of a second


class ExtraDelay(NamedTuple):
    """The plants that one more step is proved to make unstable, proved not to, and the rest.

    The step is `in_samples` if some loop's is longer than the network's.
    """

    broken: list[str]
    surviving: list[str]
    undecided: list[str]
    in_samples: bool


def one_more_step(result: Result, budget: Budget) -> ExtraDelay:
    """Examine the slowest plants: first the two extreme loss patterns, and then all of them."""
    schedule, losses = result.schedule, result.losses
    assert schedule is not None
    most = _MOST_PLANTS if len(result.plants) <= _MOST_PLANTS else _OF_A_FLEET
    slowest = [result.plants[i].plant for i in slowest_first(result)[:most]]
    loops = {p.name: [lagging(loop) for loop in models(without_limits(p))] for p in slowest}
    late = [loop for each in loops.values() for loop in each if loop.size <= _LARGEST_LOOP]
    seconds = _SECONDS / max(len(late), 1) + _SECONDS_A_PLANT
    tasks = [
        partial(stability_verdict, p, schedule.service_of(p), p.losses_under(losses), seconds)
        for p in late
    ]
    answers = progress(
        spread(tasks, budget), "Loops tested with one more step of delay", len(tasks)
    )
    verdicts = dict(zip(late, answers, strict=True))
    found = ExtraDelay([], [], [], any(claims.plant.slots > 1 for claims in result.plants))
    for name in result.system.names:
        own = {verdicts.get(loop) for loop in loops.get(name, ())}
        if "unstable" in own:
            found.broken.append(name)
        elif own == {"certified"}:
            found.surviving.append(name)
        else:
            found.undecided.append(name)
    return found
