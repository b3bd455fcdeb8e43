"""What a tube of cells proves about the peaks of x and u.

A cell is the set of Z ξ + R⁻¹ η with |ξᵢ| ≤ 1 and ‖η‖ ≤ 1. The matrix X takes it into the cell
(Z', R') if, for the same ξ, the rest D ξ + X R⁻¹ η with D = X Z − Z' lies in the ellipsoid of R'.
For positive weights (α, β) that sum to at most 1, the vector (√α·η, √β·ξ) is no longer than 1.
So it is enough that

    ‖R' [X R⁻¹ / √α,  D diag(1 / √β)]‖₂ ≤ 1.

On a cell, a signal c·z is at most ‖c Z‖₁ + ‖c R⁻¹‖₂.
"""

from functools import cache

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat

from ncslab.model.certificate import Tube
from ncslab.model.loop import Loop
from ncslab.model.losses import LossLimits
from ncslab.model.service import Service
from ncslab.numerics import work
from ncslab.numerics.arrays import Array
from ncslab.proof.arithmetic import (
    Unproved,
    close_log_norm,
    factor_and_inverse,
    rational,
    require_factor,
    up,
)
from ncslab.proof.graph import Graph, Move, assumed, loss_graph
from ncslab.proof.loop import exact_signals, stacked

_Cell = tuple[arb_mat, arb_mat, arb_mat]  # Z, R and R⁻¹


def tube_peaks(
    loop: Loop, start: Array, tube: Tube, service: Service, losses: LossLimits
) -> list[float]:
    """Return bounds on the magnitudes of (x, u) from the box `start`, if the tube holds."""
    steps, inputs = zip(*exact_signals(loop), strict=True)
    graph, _, moves = loss_graph(steps, service, assumed(tube, losses))
    _require_layout(graph, tube, loop.size, loop.order)
    cells = [
        (arb_mat(Z.tolist()), *factor_and_inverse(R))
        for Z, R in zip(tube.centres, tube.factors, strict=True)
    ]
    first = tube.centres[0]
    if np.count_nonzero(first) != np.count_nonzero(first.diagonal()) or not all(
        first.diagonal() >= start
    ):
        raise Unproved("its first cell does not hold the box of initial states")
    _require_inclusions(graph, tube, cells)

    states = fmpq_mat(np.eye(loop.order, loop.size, dtype=int).tolist())
    seen = [arb_mat(stacked([states, u])) for u in inputs]

    @cache
    def views(node: int) -> list[arb_mat]:
        """The maps from z to (x, u), at each step of each edge that leaves the node."""
        return _views([moves[edge.matrix] for edge in graph.edges[node]], seen, steps[0])

    peaks = [0.0] * seen[0].nrows()
    for node, (Z, _, inverse) in zip(tube.node, cells, strict=True):
        for view in views(node):
            work.exact_entries(view.nrows() * loop.size)
            for k, (box, ball) in enumerate(
                zip((view * Z).tolist(), (view * inverse).tolist(), strict=True)
            ):
                length = sum((x * x for x in ball), arb(0)).upper().sqrt()
                size = sum(map(abs, box), length)
                peaks[k] = max(peaks[k], 0.0 if size == 0 else up(size))
    return peaks


def _views(moves: list[Move], seen: list[arb_mat], opened: fmpq_mat) -> list[arb_mat]:
    step, longest = arb_mat(opened), max(move.lost for move in moves)
    powers = [step**wait for wait in range(longest + 1)]
    last = [seen[outcome] * powers[wait] for wait, outcome in moves if outcome is not None]
    return [seen[0] * power for power in powers[:longest]] + last


def _require_layout(graph: Graph, tube: Tube, size: int, order: int) -> None:
    count, inclusions = len(tube.node), sum(map(len, tube.successors))
    if (
        count == 0
        or tube.centres.shape != (count, size, order)
        or tube.weights.shape != (inclusions, 1 + order)
        or not len(tube.factors) == len(tube.successors) == count
        or not (np.isfinite(tube.centres).all() and np.isfinite(tube.weights).all())
    ):
        raise Unproved("the tables of the tube do not fit each other")
    for factor in tube.factors:
        require_factor(factor, size)
    if not graph.is_covered_by(tube.node, tube.successors):
        raise Unproved("the tube does not cover the loss patterns of this schedule and network")


def _require_inclusions(graph: Graph, tube: Tube, cells: list[_Cell]) -> None:
    rows = iter(tube.weights.tolist())
    for (Z, _, inverse), node, successors in zip(cells, tube.node, tube.successors, strict=True):
        for edge, following in zip(graph.edges[node], successors, strict=True):
            weights, X, (centre, R, _) = next(rows), graph.matrices[edge.matrix], cells[following]
            if min(weights) <= 0 or sum(map(rational, weights), fmpq(0)) > 1:
                raise Unproved("the weights of a step must be positive, and sum to at most 1")
            alpha, *beta = (arb(weight).rsqrt() for weight in weights)
            ball, box = (R * (X * inverse) * alpha).tolist(), (R * (X * Z - centre)).tolist()
            G = arb_mat(
                [
                    [*left, *(x * scale for x, scale in zip(right, beta, strict=True))]
                    for left, right in zip(ball, box, strict=True)
                ]
            )
            work.exact_entries(G.nrows() * G.ncols())
            if not close_log_norm(G.transpose(), enough=0.0) <= 0:
                raise Unproved("a step of the plant leaves the cell that should hold it")
