"""Proved peaks of x and u from a box of starts, and how they stand to the limits."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ncslab.analysis.claims import joined
from ncslab.analysis.deliveries import loss_automaton
from ncslab.analysis.growth.bracket import proof_seconds, search_seconds
from ncslab.analysis.worst_case import tighten
from ncslab.model.certificate import Automaton, Certificate
from ncslab.model.losses import LossLimits
from ncslab.model.result import Peaks, PlantResult
from ncslab.model.service import Service
from ncslab.numerics.arrays import Array
from ncslab.performance.cost import Signals, affordable
from ncslab.performance.scenarios import Scenarios
from ncslab.performance.tubes import Builder, Paths
from ncslab.proof.arithmetic import Unproved, balls
from ncslab.proof.tubes import tube_peaks
from ncslab.runtime.budget import Budget

_WIDTHS = (1, 3, 9, 27)  # cells for each node and time, tried in turn
_CLOSE = 1.1  # a peak within this factor of one that is attained needs no wider tube
_MOST_CELLS, _PROOF_SECONDS = 3000, 3.0  # a larger tube has tighter peaks, and a longer check


def with_peaks(
    claims: PlantResult, service: Service, losses: LossLimits, budget: Budget
) -> PlantResult:
    """Add the peaks of a stable plant that has a box, if they can be proved for each model."""
    limits = claims.plant.limits
    if limits is None or claims.peaks or claims.verdict != "certified":
        return claims
    each = [
        _with_tube(own, limits.ceilings, service, losses, budget)
        for own in claims.models or [claims]
    ]
    return joined(claims.plant, each)


def excesses(claims: PlantResult) -> Array:
    """Return each proved peak of (x, u) over its limit. It is infinite if none is proved."""
    limits, peaks = claims.plant.limits, claims.peaks
    if limits is None:
        return np.zeros(1)
    if peaks is None:
        return np.where(np.isfinite(limits.ceilings), math.inf, 0.0)
    sizes = np.r_[peaks.state, peaks.input]
    with np.errstate(all="ignore"):
        return np.where(sizes > 0, sizes / limits.ceilings, 0.0)


@np.errstate(all="ignore")  # a tube that overflows is not proved
def _with_tube(
    claims: PlantResult, ceilings: Array, service: Service, losses: LossLimits, budget: Budget
) -> PlantResult:
    plant = claims.plant
    assert plant.limits is not None
    if not affordable(plant, service):
        return claims
    tail = _decaying((claims.certificate or Certificate()).automaton)
    if tail is None:
        part = budget.part(2 * search_seconds(plant.size))
        claims = tighten(claims, service, losses, 1e-3, part, enough=1.0)
        tail = _decaying((claims.certificate or Certificate()).automaton)
    tail = tail or _decaying(loss_automaton(claims, service, losses))
    if tail is None or claims.certificate is None:
        return claims
    with suppress(np.linalg.LinAlgError, Unproved), balls():
        signals, start = Signals(plant, delayed=False), plant.limits.start
        scenarios = Scenarios(signals, start, service, losses)
        attained = np.maximum(scenarios.attained, 1e-6 * scenarios.attained.max())
        if not attained.max() < 1e100:
            return claims
        paths = Paths(signals, service, losses, tail, attained)
        builder = _narrowest(paths, scenarios.box, ceilings / attained, budget)
        if builder is not None:
            tube = builder.tube()
            budget.require(len(tube.weights) * proof_seconds(plant.size))
            proved = tube_peaks(plant, start, tube, service, losses)
            if max(proved) < math.inf:
                # Six digits, rounded up, leave room for another machine's last bits.
                sizes = [x and float(f"{x * (1 + 1e-5):.6g}") for x in proved]
                peaks = Peaks(tuple(sizes[plant.order :]), tuple(sizes[: plant.order]))
                return replace(
                    claims, peaks=peaks, certificate=replace(claims.certificate, tube=tube)
                )
    return claims


def _decaying(automaton: Automaton | None) -> Automaton | None:
    return automaton if automaton and automaton.log_rate < 0 else None


def _narrowest(paths: Paths, box: Array, ceilings: Array, budget: Budget) -> Builder | None:
    """Widen the tube while that brings it nearer to what is attained, or within a limit."""
    edges = sum(map(len, paths.leaving)) / len(paths.leaving)
    most = int(np.clip(_PROOF_SECONDS / (edges * proof_seconds(len(box))), 50, _MOST_CELLS))
    best, least = None, math.inf
    for width in _WIDTHS:
        builder = Builder(paths, box, width, most)
        worst = builder.run(budget)
        if best is not None and not worst < least:
            break
        if worst < math.inf:
            best, least = builder, worst
            within_reach = (ceilings > 1) & (builder.bound > ceilings)
            if worst <= _CLOSE and not within_reach.any():
                break
    return best
