"""A gain that is stable, with a margin, over all the gaps that a schedule allows.

The gain is K, or a predictor's L. A predictor's K is a gentle LQR gain, fixed at the start.
"""

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from ncslab.analysis.descent import Tuning, fastest, rate_of
from ncslab.analysis.gaps import GapGraph, GapMaps
from ncslab.budget import Budget
from ncslab.model.plant import Plant
from ncslab.model.variants import models
from ncslab.synthesis.starts import Start, natural_decay, starts

SPARE = 1.02  # a search aims this far past a margin, which leaves room for its proof
_NEARLY = 0.02  # log growth a step
_COMFORT = 0.02  # of the natural decay, by which it tries to pass the aim


class Gain(NamedTuple):
    """A tuning, the estimate of its log growth per step, and the maps that the estimate is for."""

    tuning: Tuning
    rate: float
    maps: GapMaps

    def is_marginal(self, aim: float) -> bool:
        """Whether it only just meets the aim, which leaves no room to lower its cost."""
        return self.rate > aim - _COMFORT / 2 * natural_decay(self.maps)


def gain_seconds(states: int) -> float:
    """An allowance within which most searches for a stabilising gain end."""
    return 5 + states**2 / 50


@np.errstate(all="ignore")  # trial steps may overflow; they are then rejected
def stabilising_gain(
    plant: Plant,
    graph: GapGraph,
    margin: float,
    aim: float,
    budget: Budget,
    near: Tuning | None = None,
) -> Gain:
    """Look for a gain whose rate is below `aim` ≤ 0 with the input gain off by ± `margin`.

    The search tries its starts in turn, and ends at the first gain that will do. It does not
    depend on the units of the states.
    """
    error, free = SPARE * margin, plant.cut_gain is None
    # A gain should also stabilise its plant when nothing is lost.
    maps = GapMaps(plant, graph.or_lossless().any_order())
    tuning, rate = (
        Tuning(maps.own_gain, np.array([np.eye(maps.live)] * len(models(plant)))),
        math.inf,
    )
    if not maps.in_range:
        return Gain(tuning, rate, maps)
    enough = aim - _COMFORT * natural_decay(maps)
    # What served under a nearby schedule comes first, if it is nearly good enough as it is.
    usable = near is not None and not plant.predicts and near.R.shape == tuning.R.shape
    warm = (
        [Start(maps, near, True)]
        if near and usable and rate_of(maps, near, error) < aim + _NEARLY
        else []
    )
    for start in chain(warm, starts(maps, aim)):
        maps, part = start.maps, budget.share(0.3 if start.gentle else 0.8)
        tuning, rate = fastest(maps, start.tuning, error, free, part, enough)
        if rate < aim:
            break
    if not rate < aim and graph.source[-1] > 0:  # let short gaps make up for long ones
        maps = GapMaps(maps.plant, graph.or_lossless())
        tuning, rate = fastest(maps, tuning, error, free, budget.share(0.8), enough)
    return Gain(tuning, rate, maps)
