"""The true worst case of a schedule, plant by plant."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from flint import arb_mat

from ncslab import limits
from ncslab.analysis.claims import attained_growth, periodic, with_bounds
from ncslab.analysis.growth.bracket import Goal, proof_seconds, search
from ncslab.analysis.growth.certify import proved_automaton
from ncslab.analysis.growth.covers import FloatGraph
from ncslab.analysis.growth.transient import with_transient
from ncslab.model.certificate import Certificate
from ncslab.model.result import PlantResult
from ncslab.model.schedule import Schedule
from ncslab.model.service import Service
from ncslab.progress import progress
from ncslab.proof.arithmetic import balls, exact_steps
from ncslab.proof.graph import edge_count, loss_graph


def tighten_all(
    plants: Sequence[PlantResult],
    schedule: Schedule,
    max_losses: int,
    tolerance: float,
    seconds: float,
) -> list[PlantResult]:
    """Tighten as many plants as `seconds` allow, those without a verdict first."""
    deadline, tightened = time.monotonic() + seconds, list(plants)
    order = sorted(range(len(plants)), key=lambda i: plants[i].verdict != "uncertified")
    for done, index in enumerate(progress(order, "Worst cases")):
        left = deadline - time.monotonic()
        if left <= 0:
            continue
        # Most plants finish early, so each may take more than an equal share.
        share = left / min(math.sqrt(len(order) - done), 8)
        service = schedule.service(plants[index].name)
        tightened[index] = tighten(plants[index], service, max_losses, tolerance, share)
    return tightened


def tighten(
    claims: PlantResult,
    service: Service,
    max_losses: int,
    tolerance: float,
    seconds: float,
    enough: float | None = None,
) -> PlantResult:
    """Narrow the claims by a search of the loss graph. The bracket gets no wider.

    With `enough`, the search ends as soon as the growth is known to be well below that, or above.
    """
    plant, edges = claims.plant, edge_count(service, max_losses)
    if edges > min(limits.GRAPH_EDGES, 5_000 + 20_000 * seconds):
        return claims
    with balls(), np.errstate(all="ignore"):
        opened, closed = map(arb_mat, exact_steps(plant))
        graph, phases, moves = loss_graph(opened, closed, service, max_losses)
        floats = FloatGraph(graph)
        cycle, cover = search(floats, _goal(tolerance, enough), seconds)
        automaton = None
        if cover.rate < -1e-6:
            affordable = 0.15 * seconds / proof_seconds(floats.n) * floats.nodes / edges
            most = int(np.clip(affordable, 1, 100 + 2 * floats.nodes))
            most = most if enough is None else 1
            prefixed = with_transient(cover, plant.step_matrices()[0], plant.order, most)
            automaton = proved_automaton([graph], prefixed)
        automaton = automaton or proved_automaton([graph], cover)
        known = claims.certificate and claims.certificate.automaton
        if automaton is None or (known and known.log_rate < automaton.log_rate - 1e-9):
            return claims

    start = now = phases[floats.source[cycle.edges[0]]]
    times = []
    for edge in cycle.edges:
        now += int(floats.steps[edge])
        if moves[floats.matrix[edge]].delivered:
            times.append(now - 1)
    pattern = periodic(now - start, times, service)
    lower = attained_growth(plant, pattern)
    if claims.growth and claims.worst_pattern and claims.growth.lower >= lower - 1e-12:
        pattern, lower = claims.worst_pattern, claims.growth.lower
    certificate = replace(claims.certificate or Certificate(), automaton=automaton)
    return with_bounds(
        replace(claims, certificate=certificate), service, max_losses, pattern, lower
    )


def _goal(tolerance: float, enough: float | None) -> Goal:
    def goal(lower: float) -> float:
        if enough is not None:
            aim = math.log(enough)
            return math.inf if lower > aim + 1e-6 else max((max(lower, -1 + aim) + aim) / 2, lower)
        width = math.log1p(tolerance / 2)
        if lower < -1e-6:  # just below 1, only a narrower bracket gives a verdict
            width = min(width, -lower / 4)
        return max(lower + width, math.log(tolerance / 10) if tolerance < 1 else -math.inf)

    return goal
