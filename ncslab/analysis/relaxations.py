"""Looser limits, for windows whose exact graph is too large.

A bound that holds under looser limits holds under the true ones. Here a window keeps its losses
and is shortened, until it holds few enough of the plant's own steps.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ncslab.model.losses import LossLimits, Window
from ncslab.model.service import Service
from ncslab.proof.arithmetic import Unproved
from ncslab.proof.graph import loss_moves
from ncslab.proof.sizes import edge_count
from ncslab.runtime import largest

SMALL = 400  # edges; more follow a window more closely, and slow the tuning of each gain


class Relaxation(NamedTuple):
    """Limits, and about the number of edges of their graph."""

    losses: LossLimits
    edges: int


@lru_cache(maxsize=256)
def tightest(service: Service, losses: LossLimits, edges: int = SMALL) -> Relaxation:
    """Return the limits themselves if their graph has about so many edges, or else looser ones.

    A schedule with many runs, or a window of many losses, is allowed more.
    """
    best = Relaxation(losses.without_windows, edge_count(service, losses))
    if service.links and best.edges <= largest.GRAPH_EDGES:  # where the estimate is rough
        too_large = best._replace(edges=largest.GRAPH_EDGES + 1)
        best = _measured(service, best.losses, largest.GRAPH_EDGES) or too_large
    if not losses.windows or best.edges > largest.GRAPH_EDGES:
        return best
    most = min(edges + 6 * (best.edges + min(losses.windows).losses), largest.GRAPH_EDGES)
    if exact := _measured(service, losses, most):
        return exact
    for doublings in range(1, 40):
        links = enumerate(service.by_link)
        each = [_loosened(losses.of_link(k), link.service, 2**doublings) for k, link in links]
        looser = LossLimits.by_link(each)
        if looser != best.losses:
            if looser == losses or not (found := _measured(service, looser, most)):
                break
            best = found
    return best


def _measured(service: Service, losses: LossLimits, most: int) -> Relaxation | None:
    try:
        return Relaxation(losses, sum(map(len, loss_moves(service, losses, most)[1])))
    except Unproved:
        return None


def _loosened(losses: LossLimits, service: Service, states: int) -> LossLimits:
    shorter = (_shortened(window, service.by_tick, states) for window in losses.windows)
    return LossLimits.of(losses.in_a_row, filter(None, shorter))


def _shortened(window: Window, service: Service, states: int) -> Window | None:
    """A window of m losses that holds m + d of the plant's steps has C(m + d, m) sets of debts."""
    m, spare = window.losses, 0
    while m + spare < window.steps and math.comb(m + spare + 1, m) <= states:
        spare += 1
    steps = window.steps
    for own in map(np.array, service.phases()):
        laps, later = np.divmod(np.arange(len(own)) + m + spare, len(own))
        steps = min(steps, int((own[later] + laps * service.period - own).min()))
    return Window(m, steps) if spare else None
