"""What a tube of cells proves about the peaks of x, u and y, from a box of starts and under a load.

A cell is the set of Z ξ + R⁻¹ η with |ξᵢ| ≤ 1 and ‖η‖ ≤ 1. A move takes z to X z + Σ gⱼ wⱼ, with
one segment gⱼ and one number |wⱼ| ≤ 1 for each load in each of its steps. It takes the cell into
the cell (Z', R') if, for the same ξ, the rest X R⁻¹ η + D ξ + Σ gⱼ wⱼ, with D = X Z − Z', lies in
the ellipsoid of R'. All of this rests on one fact. For positive weights aₖ that sum to at most 1,

    Σ Mₖ vₖ with each ‖vₖ‖ ≤ 1    lies in the ellipsoid of shape    Σ Mₖ Mₖᵀ / aₖ,

because the vector of all √aₖ·vₖ is no longer than 1. (The set M·ball has the shape M Mᵀ.) This is
used once for the segments of each move, and once for each inclusion, whose Mₖ are X R⁻¹, the
columns of D, and the ellipsoid round the segments. Their shape Q fits if R' Q R'ᵀ ≺ I.

On a cell, a signal c·z is at most ‖c Z‖₁ + ‖c R⁻¹‖₂. Within a move, each gⱼ so far adds |c gⱼ|.
"""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat

from ncslab.model.certificate import Tube
from ncslab.model.links import NONE
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.service import Service
from ncslab.numerics import work
from ncslab.proof.arithmetic import (
    Unproved,
    exact,
    factor_and_inverse,
    identity,
    positive_definite,
    power,
    rational,
    require_factor,
    times,
    up,
)
from ncslab.proof.graph import Graph, Move, assumed, loss_graph
from ncslab.proof.loop import exact_signals, stacked

_Cell = tuple[arb_mat, arb_mat, arb_mat]  # Z, R and R⁻¹


def tube_peaks(plant: Plant, tube: Tube, service: Service, losses: LossLimits) -> list[float]:
    """Return bounds on the magnitudes of (x, u, y), if the tube holds. The plant has `limits`."""
    steps, inputs = zip(*exact_signals(plant), strict=True)
    graph, _, moves = loss_graph(steps, service, assumed(tube, losses))
    _require_layout(graph, tube, plant)
    cells = [
        (arb_mat(Z.tolist()), *factor_and_inverse(R))
        for Z, R in zip(tube.centres, tube.factors, strict=True)
    ]
    x = fmpq_mat(np.eye(plant.order, plant.size, dtype=int).tolist())
    y = exact(plant.output_matrix) * x
    motion = _Motion(steps, [stacked([x, u, y]) for u in inputs], _segments(plant))
    loads = []
    if plant.disturbance is not None:
        counts = [move.steps * len(motion.segments) for move in moves]
        if [*map(len, tube.load_weights)] != counts:
            raise Unproved("the tube does not cover the disturbance")
        loads = [*map(motion.load_shape, moves, tube.load_weights)]
    _require_inclusions(graph, tube, cells, loads)

    peaks = [0.0] * motion.seen[NONE].nrows()
    for node, (Z, _, inverse) in zip(tube.node, cells, strict=True):
        for outcome, wait in _instants([moves[edge.matrix] for edge in graph.edges[node]]):
            view, pushed = motion.view(outcome, wait)
            work.exact_entries(view.nrows() * plant.size)
            boxes, balls = (view * Z).tolist(), (view * inverse).tolist()
            for k, (box, ball) in enumerate(zip(boxes, balls, strict=True)):
                length = sum((entry * entry for entry in ball), arb(0)).upper().sqrt()
                size = sum(map(abs, box), length + pushed[k])
                peaks[k] = max(peaks[k], 0.0 if size == 0 else up(size))
    return peaks


def _segments(plant: Plant) -> list[arb_mat]:
    """Return what each load, at its bound, adds to z in one step."""
    if plant.disturbance is None:
        return []
    stored = [0.0] * (plant.size - plant.order)
    return [
        arb_mat(plant.size, 1, column + stored) * arb(bound)
        for column, bound in zip(
            plant.load_matrix.T.tolist(), plant.disturbance.bound.tolist(), strict=True
        )
    ]


def _instants(moves: list[Move]) -> list[tuple[int, int]]:
    """Return each step of these moves, as its outcome and the number of lost steps before it."""
    lost = [(NONE, wait) for wait in range(max(move.lost for move in moves))]
    return lost + [(move.outcome, move.lost) for move in moves if move.outcome is not None]


class _Motion:
    """A loop within its moves. `steps` and the signals `seen` are by outcome."""

    def __init__(
        self, steps: Sequence[fmpq_mat], seen: Sequence[fmpq_mat], segments: list[arb_mat]
    ) -> None:
        self.steps, self.seen = [*map(arb_mat, steps)], [*map(arb_mat, seen)]
        self.segments = segments
        self.coasted = cache(lambda wait: power(self.steps[NONE], wait))
        self.view = cache(self._view)
        self._pushed = [[[arb(0)] * own.nrows()] for own in self.seen]  # by outcome and wait

    def _aged(self, ages: Iterable[int]) -> list[arb_mat]:
        """Return the segments of the loads that were followed by so many lost steps."""
        return [self.coasted(age) * segment for age in ages for segment in self.segments]

    def _view(self, outcome: int, wait: int) -> tuple[arb_mat, list[arb]]:
        """Return the map from z to the signals after lost steps, and what the loads add to each."""
        seen, pushed = self.seen[outcome], self._pushed[outcome]
        for age in range(len(pushed) - 1, wait):
            total = pushed[-1]
            for segment in self._aged([age]):
                work.exact_entries(len(total))
                total = [a + abs(b) for a, b in zip(total, (seen * segment).entries(), strict=True)]
            pushed.append(total)
        return times(seen, self.coasted(wait)), pushed[wait]

    def load_shape(self, move: Move, weights: Sequence[float]) -> arb_mat:
        """Return the shape of an ellipsoid that holds all that the loads add during the move."""
        segments = self._aged(range(move.lost))
        if move.outcome is not None:
            segments = [self.steps[move.outcome] * segment for segment in segments] + self.segments
        return _summed([segment * segment.transpose() for segment in segments], weights)


def _summed(shapes: Sequence[arb_mat], weights: Sequence[float]) -> arb_mat:
    """Return the shape of an ellipsoid that holds the sum of these."""
    if len(weights) != len(shapes) or not all(0 < weight <= 1 for weight in weights):
        raise Unproved("each part of a step needs a weight between 0 and 1")
    if sum(map(rational, weights), fmpq(0)) > 1:
        raise Unproved("the weights of a step must sum to at most 1")
    work.exact_entries(len(shapes) * (4 + shapes[0].nrows() ** 2 // 8))
    first, *others = (shape / arb(weight) for shape, weight in zip(shapes, weights, strict=True))
    return sum(others, first)


def _require_layout(graph: Graph, tube: Tube, plant: Plant) -> None:
    count, inclusions = len(tube.node), sum(map(len, tube.successors))
    if (
        count == 0
        or tube.centres.shape != (count, plant.size, plant.order)
        or len(tube.weights) != inclusions
        or not len(tube.factors) == len(tube.successors) == count
        or not np.isfinite(tube.centres).all()
    ):
        raise Unproved("the tables of the tube do not fit each other")
    for factor in tube.factors:
        require_factor(factor, plant.size)
    if not graph.is_covered_by(tube.node, tube.successors):
        raise Unproved("the tube does not cover the loss patterns of this schedule and network")
    assert plant.limits is not None
    first = tube.centres[0]
    is_diagonal = np.count_nonzero(first) == np.count_nonzero(first.diagonal())
    if not (is_diagonal and all(first.diagonal() >= plant.limits.start)):
        raise Unproved("its first cell does not hold the box of initial states")


def _require_inclusions(graph: Graph, tube: Tube, cells: list[_Cell], loads: list[arb_mat]) -> None:
    """`loads` has the shape of what the loads add in each move, or is empty."""
    rows, size = iter(tube.weights.tolist()), tube.centres.shape[1]
    for (Z, _, inverse), node, successors in zip(cells, tube.node, tube.successors, strict=True):
        for edge, following in zip(graph.edges[node], successors, strict=True):
            X, (centre, R, _) = graph.matrices[edge.matrix], cells[following]
            columns = [arb_mat(size, 1, own) for own in (X * Z - centre).transpose().tolist()]
            shapes = [M * M.transpose() for M in (X * inverse, *columns)]
            if loads:
                shapes.append(loads[edge.matrix])
            Q = _summed(shapes, next(rows))
            work.exact_products(size, 5)
            if not positive_definite(identity(size) - R * Q * R.transpose()):
                raise Unproved("a step of the plant leaves the cell that should hold it")
