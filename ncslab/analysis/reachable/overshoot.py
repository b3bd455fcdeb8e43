"""A tight bound on ‖x(t)‖ / ‖x(0)‖, from a tube that starts at the ball ‖x(0)‖ ≤ 1.

Such a tube needs no centres, so it is an automaton of ellipsoids. Its tail is made to decay as fast
as the growth requires. It can then take the place of the proof of stability, and it bounds the
growth, the overshoot and the envelope at once.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ncslab.analysis.claims import with_bounds
from ncslab.analysis.growth.bracket import proof_seconds, search_seconds
from ncslab.analysis.growth.certify import proved_automaton
from ncslab.analysis.growth.covers import Cover, FloatGraph
from ncslab.analysis.reachable.attained import WorstCases
from ncslab.analysis.reachable.cells import Cells
from ncslab.analysis.reachable.question import Paths, Question
from ncslab.analysis.reachable.search import Aim, narrowest
from ncslab.model.certificate import Automaton
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult
from ncslab.model.service import Service
from ncslab.proof.arithmetic import balls
from ncslab.proof.graph import assumed, loss_graph, loss_moves
from ncslab.proof.loop import exact_steps
from ncslab.runtime.budget import Budget

# These trade a tighter overshoot against time, and against the size of a result.
_TIGHT, _CLOSE = 1.01, 1.3  # of what is attained: bounds that need no cells, and that need no fit
_MOST_CELLS = 150  # besides two for each node
_LEAST_SECONDS = 0.3  # for a bound that the first cells leave loose, however many plants there are
_PROOFS = 4  # the room that the new automaton needs: for its proof, its bounds and the exact check


@np.errstate(all="ignore")  # a tube that overflows is not proved
def with_overshoot(
    claims: PlantResult,
    service: Service,
    losses: LossLimits,
    slowest: float,
    seconds: float,
    budget: Budget,
) -> PlantResult:
    """Narrow the overshoot of a certified plant, as befits a search of so many `seconds`.

    The bound on its log growth may rise as far as `slowest`.
    """
    plant, certificate = claims.plant, claims.certificate
    known = certificate.automaton if certificate else None
    if certificate is None or known is None or not known.log_rate < -1e-8:
        return claims
    with suppress(np.linalg.LinAlgError):
        question, own = Question.overshoot(plant), assumed(known, losses)
        attained = WorstCases(question, service, own, claims.worst_pattern).sizes
        if not (attained[0] < 1e100 and (claims.overshoot or math.inf) > _TIGHT * attained[0]):
            return claims
        seconds = min(seconds, search_seconds(plant.size))
        most = _affordable_cells(plant, service, own, seconds / 2, budget)
        aim = Aim(_CLOSE, most, max(seconds, _LEAST_SECONDS), max(slowest, known.log_rate))
        cells = narrowest(Paths(question.in_units(attained), service, own), known, aim, budget)
        if cells.bound[0] * attained[0] < (claims.overshoot or math.inf):
            certificate = replace(certificate, automaton=_proved(cells, plant, service, budget))
        if certificate.automaton not in (None, known):
            found = with_bounds(replace(claims, certificate=certificate), service, losses)
            if (found.overshoot or math.inf) < (claims.overshoot or math.inf):
                return found
    return claims


def _affordable_cells(
    plant: Plant, service: Service, losses: LossLimits, seconds: float, budget: Budget
) -> int:
    """Each cell has its transitions proved, and is followed through the steps of its longest."""
    leaving = loss_moves(service, losses)[1]
    steps = [move.steps for options in leaving for _, move in options]
    checks = len(steps) / len(leaving) + min(float(np.mean(steps)), 30) / 2
    each = 1e-3 + checks * proof_seconds(plant.size)
    most = int(np.clip(seconds / each, 1, _MOST_CELLS + 2 * len(leaving)))
    budget.require(_PROOFS * most * each)
    return most


def _proved(cells: Cells, plant: Plant, service: Service, budget: Budget) -> Automaton | None:
    """Prove the kept cells and the tail as one automaton."""
    tail, kept, losses = cells.tail, cells.kept, cells.paths.losses
    with balls():
        graph = loss_graph(exact_steps(plant), service, losses)[0]
        floats = FloatGraph(graph)
        cover = Cover(
            floats,
            np.concatenate([cells.factors[:kept], tail.factors]) / floats.units,
            np.r_[cells.nodes[:kept], tail.node],
            np.r_[np.arange(kept), kept + tail.shape],
            cells.successors(),
            thin=True,
        ).reachable()
        budget.require(_PROOFS * cover.distinct[0].shape[1] * proof_seconds(plant.size))
        automaton = proved_automaton([graph], cover)
    return automaton and replace(automaton, losses=losses)
