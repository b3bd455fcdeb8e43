"""A gain and a norm in which the loop contracts, with a margin, over all the gaps of a schedule.

The gain is K, or an observer's L. An observer's K is a gentle LQR gain, fixed at the start.
"""

import math
from typing import NamedTuple

import numpy as np

from ncslab.analysis.descent import Tuning, fastest, first_norm, rate_of
from ncslab.analysis.gaps import GapMaps
from ncslab.model.plant import Plant
from ncslab.model.variants import models
from ncslab.numerics.arrays import Array
from ncslab.numerics.equations import spectral_radius
from ncslab.runtime.budget import Budget
from ncslab.synthesis.gains.starts import natural_decay, starts
from ncslab.synthesis.gains.task import Task

_COMFORT = (
    0.02  # of the natural decay, by which to pass the aim: room to lower the cost, against time
)


class Gain(NamedTuple):
    """A tuning, the estimate of its rate, and the maps that the estimate is for."""

    tuning: Tuning
    rate: float
    maps: GapMaps


def gain_seconds(states: int) -> float:
    """An allowance within which most searches for a stabilising gain end."""
    return 5 + states**2 / 50


def stabilising_gain(task: Task, budget: Budget) -> Gain:
    """Look for a gain whose rate is below the aim, with B off by the margin either way.

    The search tries its starts in turn, and ends at the first gain that will do. It does not
    depend on the units of the states.
    """
    plant, aim, error = task.plant, task.aim, task.error
    maps, free = GapMaps(plant, task.graph.any_order()), plant.cut_gain is None
    tuning = Tuning(
        maps.own_gain, np.array([[np.eye(maps.live)] * maps.shapes] * len(models(plant)))
    )
    rate = math.inf
    if not maps.in_range:
        return Gain(tuning, rate, maps)
    enough = aim - _COMFORT * natural_decay(maps)
    for start in starts(maps, aim):
        maps, part = start.maps, budget.share(0.3 if start.gentle else 0.8)
        tuning, rate = fastest(maps, start.tuning, error, free, part, enough)
        if rate < aim:
            break
    if not rate < aim and task.graph.is_ordered:  # let short gaps make up for long ones
        maps = GapMaps(maps.plant, task.graph)
        tuning, rate = fastest(maps, tuning, error, free, budget.share(0.8), enough)
    return Gain(tuning, rate, maps)


def _attained_rates(maps: GapMaps, gain: Array, error: float) -> Array:
    """Return the rates of some cycles: of each gap repeated, or else of the extreme ones."""
    if maps.shapes > 1:
        return np.array([maps.extreme_rate(gain, error)])
    radii = spectral_radius(maps.ends(error).at(gain)).max(axis=(0, 1))
    return np.asarray(np.log(radii + 1e-100) / maps.gaps)


def with_norm(
    task: Task, closed: Plant, budget: Budget, near: Tuning | None = None, enough: float = -math.inf
) -> Gain | None:
    """Look for a norm that proves these very gains, for any order of the gaps if that will do."""
    error, maps, gain = task.error, GapMaps(closed, task.graph.any_order()), closed.cut_gain
    if not maps.in_range or gain is None:
        return None
    attained = _attained_rates(maps, gain, error)
    if not attained.min() < task.aim:
        return None
    tuning, rate = first_norm(maps, gain), math.inf
    if near is not None and near.R.shape == tuning.R.shape:
        tuning = min(tuning, Tuning(gain, near.R), key=lambda own: rate_of(maps, own, error))
    if attained.max() < task.aim:
        enough = max(enough, (3 * task.aim + attained.max()) / 4)
        tuning, rate = fastest(maps, tuning, error, False, budget.share(0.5), enough)
    if not rate < task.aim and task.graph.is_ordered:
        maps = GapMaps(closed, task.graph)
        if maps.extreme_rate(gain, error) < task.aim:
            tuning, rate = fastest(maps, tuning, error, False, budget, task.aim)
    return Gain(tuning, rate, maps) if rate < task.aim else None
