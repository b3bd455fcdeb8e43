"""How much error in the input gain a loop is proved to tolerate under its schedule."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ncslab.analysis.claims import with_bounds
from ncslab.analysis.deliveries import known_tuning
from ncslab.analysis.descent import Tuning, fastest, first_norm, rate_of
from ncslab.analysis.gaps import GapMaps, gap_graph
from ncslab.analysis.growth.certify import proved_automaton
from ncslab.analysis.growth.covers import Cover, FloatGraph
from ncslab.analysis.relaxations import tightest
from ncslab.analysis.sampled_growth import breaking_error
from ncslab.model.certificate import Automaton, Certificate
from ncslab.model.links import EVERY
from ncslab.model.loop import step_of
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult
from ncslab.model.service import Service
from ncslab.numerics import norms
from ncslab.numerics.arrays import Array
from ncslab.proof.arithmetic import Unproved, balls
from ncslab.proof.gaps import delivery_gaps, delivery_graph
from ncslab.proof.loop import exact_steps
from ncslab.runtime.budget import Budget, OutOfWork

_LARGEST = 0.9  # a wider margin would take more tuning, and tell the user little more
# These trade a wider margin against the time to find it.
_AIMS = 5
_NEARLY = 0.93  # of an error that is too wide: what is aimed at first, and what is near enough
_DECAYING = -2e-7  # a rate that leaves room for the proof's rounding
_MARGINS = [0.0, *(float(f"{k}e-{e}") for e in range(7, 1, -1) for k in range(10, 100))]


def margin_seconds(plant: Plant) -> float:
    """An allowance within which most searches for a margin end."""
    return 0.1 + plant.size**2 / 400


def widened(
    claims: PlantResult, service: Service, losses: LossLimits, decay: float, budget: Budget
) -> PlantResult:
    """Find the widest margin of a certified plant that the budget allows.

    A wider margin's proof replaces a narrower one's, which may have given the bound on growth. It
    is taken if that bound stays within `decay`, and within 0.1% of the truth or no worse.
    """
    with suppress(OutOfWork, np.linalg.LinAlgError):
        if claims.verdict == "certified" and budget.lasts():
            wider = _widened(claims, service, losses, budget)
            assert wider.growth and claims.growth
            close = min(decay, 1.001 * claims.growth.lower, (1 + claims.growth.lower) / 2)
            if wider.growth.upper <= max(claims.growth.upper, close):
                return wider
    return claims


def _widened(
    claims: PlantResult, service: Service, losses: LossLimits, budget: Budget
) -> PlantResult:
    """Claim the widest margin that one norm at the deliveries proves."""
    plant = claims.plant
    try:
        graph = gap_graph(plant, service, tightest(service, losses).losses)
    except Unproved:
        return claims
    if len(graph.steps) > 10_000 + 20_000 * budget.left:
        return claims
    with np.errstate(all="ignore"):  # trial steps may overflow; they are then rejected
        maps = GapMaps(plant, graph)
        if not maps.in_range:
            return claims
        known = known_tuning(claims, maps)
        assert claims.growth is not None
        exact_rate = math.log(max(claims.growth.upper, 1e-300))
        breaking = breaking_error(claims, service, losses)
        start = known or first_norm(maps, maps.own_gain)
        tuning, margin = _widest(maps, start, exact_rate, breaking, budget)
    if margin <= (claims.gain_margin or 0):
        return claims
    return with_margin(claims, service, losses, tuning.R[0], margin)


def with_margin(
    claims: PlantResult, service: Service, losses: LossLimits, R: Array, margin: float
) -> PlantResult:
    """Claim the margin if the norms ‖R z‖ at the deliveries prove it. R may also be by node."""
    own = tightest(service, losses).losses
    with np.errstate(all="ignore"):
        robust = _proved(claims.plant, R, margin, service, own)
    if robust is None or robust.log_rate >= 0:
        return claims
    certificate = replace(claims.certificate or Certificate(), robust=replace(robust, losses=own))
    claims = replace(claims, certificate=certificate, gain_margin=margin)
    return with_bounds(claims, service, losses)


def _widest(
    maps: GapMaps, tuning: Tuning, exact_rate: float, breaking: float, budget: Budget
) -> tuple[Tuning, float]:
    """Tune the norm for nearly the `breaking` error, and after each failure for a smaller one.

    That one is where the line from the rate with an exact B to the failure's rate passes 0.
    """
    best = tuning, _tolerated(maps, tuning)
    aim = too_wide = min(_NEARLY * breaking, _LARGEST)
    for _ in range(_AIMS):
        if best[1] >= _NEARLY * too_wide or (best[1] and not budget.lasts()):
            break
        tuning, rate = fastest(maps, tuning, aim, False, budget.share(0.7), _DECAYING)
        best = max(best, (tuning, _tolerated(maps, tuning)), key=lambda pair: pair[1])
        by_line = 0.0
        if rate >= _DECAYING:
            too_wide, by_line = aim, _NEARLY * aim * exact_rate / (exact_rate - max(rate, 0))
        aim = by_line if _NEARLY * by_line > best[1] else (best[1] + too_wide) / 2
    return best


def _tolerated(maps: GapMaps, tuning: Tuning) -> float:
    """Return the widest margin of two digits at which the tuning's own norm still decays, or 0."""

    def decays(index: int) -> bool:
        return rate_of(maps, tuning, _MARGINS[index]) < _DECAYING

    low, high = 0, _MARGINS.index(_LARGEST) + 1
    if not decays(1):
        return 0.0
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if decays(middle) else (low, middle)
    return _MARGINS[low]


def _proved(
    plant: Plant, R: Array, margin: float, service: Service, losses: LossLimits
) -> Automaton | None:
    """Prove the automaton with the Euclidean norm of x at t = 0, and ‖R z‖ at every delivery."""
    n, live, closed = plant.order, R.shape[-1], step_of([plant], EVERY).state[0]
    gaps = delivery_gaps(service, losses, plant.is_closed_by_wires)
    shapes = gap_graph(plant, service, losses).shapes if plant.links else np.zeros(1, dtype=int)
    if len(R) > shapes.max() + 1:
        shapes = np.arange(len(R))
    shapes = np.r_[0, 1 + np.broadcast_to(shapes, len(gaps.rows) - 1)]
    factors = np.array([np.eye(plant.size)] * (1 + len(R)))
    factors[1:, :live, :live] = R
    # What a delivery overwrites needs next to no weight there.
    dead, stored = np.arange(live, plant.size), np.arange(n, plant.size)
    reach = np.linalg.norm(closed[live:, :live] @ norms.inverse(R), axis=2).max(axis=0)
    factors[1:, dead, dead] = 1e-6 / np.where(reach > 0, reach, 1.0)
    # At t = 0 all but x is 0, so there it may have a great weight.
    weights = np.linalg.norm(factors[1:], axis=1).max(axis=0)
    heavy = (1 + np.abs(plant.B).max()) * np.maximum(1, weights[n:] / weights[:n].max())
    factors[0, stored, stored] = 1e6 * heavy + weights[n:]
    with balls():
        ends = [delivery_graph(exact_steps(plant, error), gaps) for error in (-margin, margin)]
        covers = [
            Cover(own, factors / own.units, np.arange(own.nodes), shapes, own.target).reachable()
            for own in map(FloatGraph, ends)
        ]
        return proved_automaton(ends, covers[0], np.maximum(*(cover.gains for cover in covers)))
