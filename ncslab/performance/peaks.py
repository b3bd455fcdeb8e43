"""Proved peaks of x, u and y, from a box of starts and under a load, beside the limits."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ncslab.analysis.claims import joined
from ncslab.analysis.deliveries import loss_automaton
from ncslab.analysis.growth.bracket import proof_seconds, search_seconds
from ncslab.analysis.reachable.attained import WorstCases
from ncslab.analysis.reachable.question import Paths, Question
from ncslab.analysis.reachable.search import Aim, narrowest
from ncslab.analysis.worst_case import tighten
from ncslab.model.certificate import Automaton, Certificate
from ncslab.model.losses import LossLimits
from ncslab.model.result import Peaks, PlantResult
from ncslab.model.service import Service
from ncslab.numerics.arrays import Array
from ncslab.performance.cost import affordable
from ncslab.proof.arithmetic import Unproved, balls
from ncslab.proof.graph import assumed
from ncslab.proof.tubes import tube_peaks
from ncslab.runtime.budget import Budget

# These trade tighter peaks against the time of the search and of the check.
_CLOSE = 1.1  # a peak within this factor of one that is attained needs no narrower tube
_MOST_CELLS, _PROOF_SECONDS = 1000, 2.0
_SECONDS = 2.5
_SHORT_PROOF = 0.1  # seconds past the time limit, rather than lose a tube that has been found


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
    """Return each proved peak of (x, u, y) over its limit. It is infinite if none is proved."""
    limits, peaks = claims.plant.limits, claims.peaks
    if limits is None:
        return np.zeros(1)
    if peaks is None:
        return np.where(np.isfinite(limits.ceilings), math.inf, 0.0)
    sizes = peaks.sizes(claims.plant)
    with np.errstate(all="ignore"):
        return np.where((sizes > 0) & (limits.ceilings < math.inf), sizes / limits.ceilings, 0.0)


@np.errstate(all="ignore")  # a tube that overflows is not proved
def _with_tube(
    claims: PlantResult, ceilings: Array, service: Service, losses: LossLimits, budget: Budget
) -> PlantResult:
    plant = claims.plant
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
        question, own = Question.peaks(plant), assumed(tail, losses)
        attained = WorstCases(question, service, own, claims.worst_pattern).sizes
        if not attained.max() < 1e100:
            return claims
        attained = np.maximum(attained, 1e-6 * attained.max() or 1e-100)
        paths = Paths(question.in_units(attained), service, own)
        edges = sum(map(len, paths.leaving)) / len(paths.leaving)
        most = int(np.clip(_PROOF_SECONDS / (edges * proof_seconds(plant.size)), 50, _MOST_CELLS))
        rate = math.log(max(claims.growth.lower, 1e-300)) if claims.growth else 0.0
        aim = Aim(_CLOSE, most, _SECONDS, ceilings=ceilings / attained, attained_rate=rate)
        tube = narrowest(paths, tail, aim, budget).tube()
        if (seconds := len(tube.weights) * proof_seconds(plant.size)) > _SHORT_PROOF:
            budget.require(seconds)
        proved = tube_peaks(plant, tube, service, losses)
        if max(proved) < math.inf:
            # Six digits, rounded up, leave room for another machine's last bits.
            peaks = Peaks.of([x and float(f"{x * (1 + 1e-5):.6g}") for x in proved], plant)
            return replace(claims, peaks=peaks, certificate=replace(claims.certificate, tube=tube))
    return claims


def _decaying(automaton: Automaton | None) -> Automaton | None:
    return automaton if automaton and automaton.log_rate < 0 else None
