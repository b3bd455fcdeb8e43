"""The worst overshoot, peaks and error in B that a search finds, to set beside the proved ones."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ncslab.analysis.reachable.attained import WorstCases
from ncslab.analysis.reachable.question import Question
from ncslab.analysis.relaxations import tightest
from ncslab.analysis.sampled_growth import breaking_error
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.result import Peaks, PlantResult
from ncslab.model.schedule import Schedule
from ncslab.model.variants import models
from ncslab.numerics.arrays import Array
from ncslab.proof.arithmetic import Unproved
from ncslab.proof.patterns import require_admissible
from ncslab.runtime.threads import one_thread

# A figure is found when it is shown, so these trade its size, and having one at all, against delay.
_EXACT_EDGES = 1000  # past these, patterns are found under looser windows, and then thinned
_MOST_EDGES, _MOST_STEPS = 20_000, 20_000  # of a graph and of its period


class Attained(NamedTuple):
    """The largest `overshoot` and `peaks` that were found under admissible losses.

    The truth lies between these and the proved ones. Each is None where there is no proved one.
    Likewise the true gain margin is at most `breaking_error`, a relative error in B under which
    the loop is found to diverge. That is None if no error of up to 100% is found to break it.
    """

    overshoot: float | None
    peaks: Peaks | None
    breaking_error: float | None


def attained_overshoot(
    claims: PlantResult, schedule: Schedule | None, losses: LossLimits
) -> float | None:
    """Return the largest ‖x(t)‖ / ‖x(0)‖ that is found. `losses` are the network's."""
    if claims.overshoot is None:
        return None
    sizes = _largest(Question.overshoot, claims, schedule, losses)
    return None if sizes is None else float(sizes[0])


def attained_peaks(
    claims: PlantResult, schedule: Schedule | None, losses: LossLimits
) -> Peaks | None:
    """Return the largest peaks that are found. `losses` are the network's."""
    if claims.peaks is None or claims.plant.limits is None:
        return None
    sizes = _largest(Question.peaks, claims, schedule, losses)
    return None if sizes is None else Peaks.of(sizes.tolist(), claims.plant)


@one_thread()
def attained_error(
    claims: PlantResult, schedule: Schedule | None, losses: LossLimits
) -> float | None:
    """Return the least error in B that is found to break the loop. `losses` are the network's."""
    if claims.gain_margin is None or schedule is None:
        return None
    service, losses = schedule.service_of(claims.plant), claims.plant.losses_under(losses)
    if service.cycle + losses.in_a_row > _MOST_STEPS:
        return None
    error = breaking_error(claims, service, losses)
    return error if claims.gain_margin < error < math.inf else None  # floats may overflow in a gap


@one_thread()
@np.errstate(all="ignore")  # a stored result may claim anything, and then overflow
def _largest(
    ask: Callable[[Plant], Question],
    claims: PlantResult,
    schedule: Schedule | None,
    losses: LossLimits,
) -> Array | None:
    if schedule is None:
        return None
    service, losses = schedule.service_of(claims.plant), claims.plant.losses_under(losses)
    if service.cycle + losses.in_a_row > _MOST_STEPS:
        return None
    graph = tightest(service, losses, _EXACT_EDGES)
    if graph.edges > _MOST_EDGES:
        return None
    with suppress(np.linalg.LinAlgError, Unproved):
        if claims.worst_pattern:  # a stored result may not have been checked
            require_admissible(claims.worst_pattern, service, losses)
        each = [
            WorstCases(ask(loop), service, graph.losses, claims.worst_pattern).sizes_within(losses)
            for loop in models(claims.plant)
        ]
        if np.max(each) < math.inf:
            return np.max(each, axis=0)
    return None
