"""One norm at the deliveries, restated as ellipsoids on the loss graph.

Between deliveries a loop is open, so no one ellipsoid suits every step. One norm that is looked at
only at the deliveries is quick to tune, and mostly comes within a percent of the true growth. It is
therefore where the search of the loss graph begins.
"""

from dataclasses import replace
from itertools import groupby

import numpy as np

from ncslab.analysis.descent import Tuning, fastest, first_norm, rate_of
from ncslab.analysis.gaps import GapMaps, gap_graph, live_states
from ncslab.analysis.growth.certify import proved_automaton
from ncslab.analysis.growth.covers import Cover, FloatGraph
from ncslab.model.certificate import Automaton
from ncslab.model.links import NONE
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult
from ncslab.model.service import Service
from ncslab.numerics import norms, work
from ncslab.numerics.arrays import Array
from ncslab.proof.arithmetic import Unproved, balls
from ncslab.proof.gaps import delivery_gaps
from ncslab.proof.graph import assumed, loss_graph, loss_moves
from ncslab.proof.loop import exact_steps
from ncslab.runtime.budget import Budget

_TUNED_EDGES = 1500  # on a larger graph, the norm is tuned for any order of the gaps
_MOST_GAPS = 300  # with more lengths of gap, tuning takes longer than the search that it shortens


def delivery_norm(claims: PlantResult) -> Array | None:
    """Return the factors of the norms that prove the plant's margin, on its live states."""
    if claims.certificate is None or claims.certificate.robust is None:
        return None
    live, factors = live_states(claims.plant), claims.certificate.robust.factors
    return (factors[1:] if claims.plant.links else factors[-1:])[:, :live, :live]


def known_tuning(claims: PlantResult, maps: GapMaps) -> Tuning | None:
    """Return the plant's gain with the norms of its margin, if they are for such maps."""
    known = delivery_norm(claims)
    return (
        None if known is None or len(known) != maps.shapes else Tuning(maps.own_gain, known[None])
    )


def tuned_norm(
    claims: PlantResult, service: Service, losses: LossLimits, enough: float, budget: Budget
) -> Array | None:
    """Tune norms until their log growth per step is `enough`. There are none without deliveries."""
    if claims.plant.is_closed_by_wires:  # its gaps are single steps, as those of the loss graph are
        return None
    try:
        graph = gap_graph(claims.plant, service, losses)
    except Unproved:
        return None
    work.python_steps(2 * len(graph.steps))
    if len(np.unique(graph.steps)) > _MOST_GAPS:
        return None
    if graph.shapes.any() and len(graph.steps) > _TUNED_EDGES:
        return None
    loose, exact = (GapMaps(claims.plant, own) for own in (graph.any_order(), graph))
    if not loose.in_range:
        return None
    known = known_tuning(claims, loose)
    tuning = known or first_norm(loose, loose.own_gain)
    if known is None and not rate_of(exact, tuning, 0) < enough:
        tuning = fastest(loose, tuning, 0, False, budget.share(0.4), max(enough, -1e-6))[0]
    if len(graph.steps) <= _TUNED_EDGES:
        tuning = fastest(exact, tuning, 0, False, budget, enough)[0]
    return tuning.R[0]


def delivery_cover(
    graph: FloatGraph, plant: Plant, service: Service, losses: LossLimits, R: Array
) -> Cover | None:
    """Cover the loss graph with images of the ball ‖R z‖ ≤ 1 of the last delivery.

    A state remembers that delivery's outcome and norm, and the steps since then, which together fix
    its ellipsoid. Before the first delivery, it remembers the steps since t = 0.
    """
    if plant.is_closed_by_wires:
        return None
    leaving, gaps = loss_moves(service, losses)[1], delivery_gaps(service, losses)
    deliveries = zip(gaps.arrivals[1:], gaps.outcomes[1:], strict=True)
    norm_of = dict(zip(deliveries, gap_graph(plant, service, losses).shapes.tolist(), strict=True))
    number, following = {(NONE, 0, 0, 0): 0}, []
    states = list(number)
    for outcome, norm, age, node in states:
        for target, move in leaving[node]:
            key = outcome, norm, age + move.lost, target
            if move.outcome is not None:
                key = move.outcome, norm_of[target, move.outcome], 0, target
            if key not in number:
                number[key] = len(states)
                states.append(key)
            following.append(number[key])
    work.python_steps(2 * len(following))
    table = np.array(states)
    distinct, shape = np.unique(table[:, :3], axis=0, return_inverse=True)
    steps, live = np.array(plant.step_matrices()) * graph.units[:, None] / graph.units, R.shape[-1]
    stack = []
    for (outcome, norm), rows in groupby(distinct.tolist(), key=lambda row: row[:2]):
        axes = np.diag(graph.units)
        if outcome != NONE:
            axes = steps[outcome, :, :live] @ norms.inverse(R[norm] / graph.units[:live])
        stack += _coasted(axes, steps[NONE], np.array([age for _, _, age in rows]))
    factors = np.array(stack)
    if not (np.abs(factors).max() < 1e150 and factors.diagonal(0, 1, 2).min() > 1e-150):
        return None
    return Cover(graph, factors, table[:, 3], shape, np.array(following), thin=True)


def _coasted(axes: Array, opened: Array, times: Array) -> list[Array]:
    """Return factors for the ellipsoid `axes` · ball, after each of so many open steps.

    Each is padded a little, so that it has a volume, and holds the image of the one before.
    """
    factors = []
    for steps in np.diff(times, prepend=0).tolist():
        axes = np.linalg.matrix_power(opened, steps) @ axes
        sizes = np.linalg.norm(axes, axis=1)
        padding = np.diag(1e-7 * (sizes + 1e-3 * sizes.max() + 1e-100))
        # With the states reversed, QR gives upper triangular axes, whose inverse is a factor.
        axes = norms.triangular(np.c_[axes, padding][::-1].T).T[::-1, ::-1]
        factors.append(norms.inverse(axes))
    return factors


def loss_automaton(claims: PlantResult, service: Service, losses: LossLimits) -> Automaton | None:
    """Prove the growth of the norm that proves the margin, on the loss graph."""
    R = delivery_norm(claims)
    if R is None or claims.certificate is None or claims.certificate.robust is None:
        return None
    losses = assumed(claims.certificate.robust, losses)
    with balls(), np.errstate(all="ignore"):
        graph = loss_graph(exact_steps(claims.plant), service, losses)[0]
        cover = delivery_cover(FloatGraph(graph), claims.plant, service, losses, R)
        automaton = proved_automaton([graph], cover) if cover else None
    return automaton and replace(automaton, losses=losses)
