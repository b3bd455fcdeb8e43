"""Build a tube that holds every response to a box of starts. `ncslab.proof.tubes` checks it.

The box is carried forward exactly along a few paths, as the centres of cells. Where paths merge,
their differences go into the cells' ellipsoids. Once an image is so small that the plant's proof of
stability bounds all its future below the peaks so far, that proof's ellipsoids take it over.
"""

import heapq
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ncslab.model.certificate import Automaton, Tube
from ncslab.model.losses import LossLimits
from ncslab.model.service import Service
from ncslab.numerics import norms, work
from ncslab.numerics.arrays import Array
from ncslab.numerics.paths import longest_paths
from ncslab.numerics.periodic import Cycle
from ncslab.performance.cost import Signals
from ncslab.performance.criterion import chances
from ncslab.proof.graph import Move, assumed, loss_moves
from ncslab.runtime.budget import Budget

# Each of these three loosens the peaks as it grows, and lets rounding spoil a proof as it shrinks.
_PADDING = 1e-9  # of each squared axis, relative to the cell
_ROOM = 1 + 1e-4  # for the rounding of one inclusion
_LEAST_WEIGHT = 1e-12


class _Image(NamedTuple):
    """The set `centre`·box + `axes`·ball that a transition reaches, and the peaks of its future."""

    transition: int
    centre: Array
    axes: Array
    future: Array


class Paths:
    """A loop on its loss graph in floating point, with the ellipsoids of its proof of stability.

    `scale` is the size that each signal of (x, u) is expected to reach.
    """

    def __init__(
        self, signals: Signals, service: Service, losses: LossLimits, tail: Automaton, scale: Array
    ) -> None:
        size, self.tail = signals.size, tail
        maps = signals.at(signals.gain)[..., :size]
        opened, seen = maps[0, :size], maps[:, size:] / scale[:, None]
        phases, self.leaving = loss_moves(service, assumed(tail, losses))
        moves = {move for options in self.leaving for _, move in options}
        powers = [np.eye(size)]
        for _ in range(max(move.lost for move in moves)):
            powers.append(opened @ powers[-1])
        self.matrix = {
            m: (maps[m.outcome, :size] if m.outcome else powers[0]) @ powers[m.lost] for m in moves
        }
        views = seen[:, None] @ np.array(powers)
        self.views = [_along([move for _, move in options], views) for options in self.leaving]

        # Errors are weighed by their effect on all later signals, when nothing is lost.
        chance, weight = chances(service, 0), (seen.mT @ seen).sum(axis=0)
        steps = maps[1:, :size].mT
        each = np.broadcast_to(weight, steps.shape)
        effects = Cycle(opened.T, chance[::-1]).orbit(steps, weight, each)
        if effects is None:
            raise np.linalg.LinAlgError
        self.metric = [_root(effects[-phase % len(chance)]) for phase in phases]
        self._measure_tail()

    def _measure_tail(self) -> None:
        """Find the peaks that can follow each ellipsoid, and the best one to enter on each node."""
        tail, inverses = self.tail, norms.inverse(self.tail.factors)
        self.source = np.repeat(np.arange(len(tail.node)), [*map(len, tail.successors)])
        self.target = np.concatenate(tail.successors)
        shape = np.array(tail.shape)
        X = np.array([self.matrix[move] for node in tail.node for _, move in self.leaving[node]])
        moved = tail.factors[shape[self.target]] @ X @ inverses[shape[self.source]]
        steps = np.array([move.steps for node in tail.node for _, move in self.leaving[node]])
        # The levels are proved, so they mend what floats misjudge. Half the decay is left as room.
        level = np.array(tail.level)
        allowed = level[self.target] - level[self.source] + steps * tail.log_rate
        self.gains = np.minimum(np.log(norms.norm(moved) + norms.TINY) + 1e-4, allowed)
        self.gains += min(-tail.log_rate / 2, 1e-6)
        own = np.array(
            [
                self.reach(v, inverses[s, :, :0], inverses[s])
                for v, s in zip(tail.node, shape, strict=True)
            ]
        )
        backwards = self.target[::-1], self.source[::-1], self.gains[::-1]
        self.future = np.exp([longest_paths(*backwards, norms.log_abs(row)) for row in own.T]).T
        balls = norms.inverse(np.array(self.metric))[list(tail.node)]
        cost = np.linalg.norm(tail.factors[shape] @ balls, axis=(1, 2)) * self.future.max(axis=1)
        self.entry = {tail.node[state]: int(state) for state in np.argsort(-cost, kind="stable")}

    def reach(self, node: int, centre: Array, axes: Array) -> Array:
        """Return the largest of each signal over a cell, on the edges that leave its node."""
        views = self.views[node]
        work.array_operations(8, views.size)
        sizes = np.abs(views @ centre).sum(axis=2) + np.linalg.norm(views @ axes, axis=2)
        return sizes.max(axis=0)

    def handover(self, node: int, centre: Array, axes: Array) -> tuple[Array, float]:
        """Return the weights and the radius with which the node's entry holds a set."""
        R = self.tail.factors[self.tail.shape[self.entry[node]]]
        weights, whole = _merged(R @ axes, R @ centre)
        return weights, _ROOM * float(norms.norm(whole.T)) + 1e-150


def _along(moves: list[Move], views: Array) -> Array:
    """Pick the views, by kind of step and number of losses before it, that these moves pass."""
    delivering = [views[outcome, lost][None] for lost, outcome in moves if outcome]
    return np.concatenate([views[0, : max(move.lost for move in moves)], *delivering])


def _root(P: Array) -> Array:
    size = np.sqrt(np.abs(P.diagonal()))
    size = np.maximum(size, 1e-12 * size.max() + 1e-100)
    work.factorisations(P)
    return np.linalg.cholesky(P / np.outer(size, size) + 1e-6 * np.eye(len(P)), upper=True) * size


def _merged(axes: Array, segments: Array) -> tuple[Array, Array]:
    """Return weights, and the ellipsoid of least trace round an ellipsoid plus segments."""
    sizes = np.r_[np.linalg.norm(axes), np.linalg.norm(segments, axis=0)]
    weights = sizes / (sizes.sum() + norms.TINY) + _LEAST_WEIGHT
    weights /= weights.sum() * (1 + 1e-14)
    work.array_operations(18)
    return weights, np.concatenate([axes / np.sqrt(weights[0]), segments / np.sqrt(weights[1:])], 1)


class Builder:
    """One tube, with at most `width` cells for each node and time, and about `most` in all."""

    def __init__(self, paths: Paths, box: Array, width: int, most: int) -> None:
        self.paths, self.width, self.most = paths, width, most
        self.centres: list[Array] = []
        self.factors: list[Array] = []
        self.nodes: list[int] = []
        # By transition: its image, and the cell that holds it, with the weights for that.
        self.images: list[_Image] = []
        self.held: dict[int, tuple[int, Array]] = {}
        self.waiting: defaultdict[tuple[int, int], list[_Image]] = defaultdict(list)
        self.queue: list[tuple[int, int]] = []
        self.peaks = np.ones(paths.future.shape[1])  # so much is attained in any case
        speck = paths.metric[0] / (np.sqrt(_PADDING) * np.linalg.norm(paths.metric[0] @ box))
        self._add(0, 0, box, speck)

    def run(self, budget: Budget) -> float:
        """Grow the tube, and choose where to cut it. Return its worst peak, over the expected."""
        best, self.kept = np.inf, 1
        while True:
            futures = [image.future for group in self.waiting.values() for image in group]
            bound = np.max([self.peaks, *futures], axis=0)
            work.array_operations(6)
            work.python_steps(len(futures) / 2)
            if np.log(bound).sum() < best - 1e-3:
                best, self.kept, self.bound = np.log(bound).sum(), len(self.nodes), bound
            futile = not np.log(self.peaks).sum() < min(best, 200)
            if not self.queue or len(self.nodes) >= self.most or futile:
                return float(self.bound.max()) if best < np.inf else np.inf
            budget.require()
            time, node = heapq.heappop(self.queue)
            images = [i for i in self.waiting.pop((time, node)) if (i.future > self.peaks).any()]
            for group in self._clusters(images, self.paths.metric[node]):
                self._enclose(time, node, group)

    def _add(self, time: int, node: int, centre: Array, factor: Array) -> None:
        paths, axes = self.paths, np.linalg.inv(factor)
        self.centres.append(centre)
        self.factors.append(factor)
        self.nodes.append(node)
        self.peaks = np.maximum(self.peaks, paths.reach(node, centre, axes))
        for target, move in paths.leaving[node]:
            moved = paths.matrix[move] @ centre, paths.matrix[move] @ axes
            future = paths.handover(target, *moved)[1] * paths.future[paths.entry[target]]
            self.images.append(image := _Image(len(self.images), *moved, future))
            if (future > self.peaks).any():
                if (arrival := (time + move.steps, target)) not in self.waiting:
                    heapq.heappush(self.queue, arrival)
                self.waiting[arrival].append(image)

    def _clusters(self, images: list[_Image], metric: Array) -> list[list[_Image]]:
        """Group the images round those that lie furthest apart."""
        if not images:
            return []
        if len(images) == 1 or self.width == 1:
            return [images]
        points = (metric @ np.array([image.centre for image in images])).reshape(len(images), -1)
        lengths = np.linalg.norm(points, axis=1)
        distances = [np.linalg.norm(points - points[lengths.argmax()], axis=1)]
        while len(distances) < self.width:
            nearest = np.min(distances, axis=0)
            if not nearest.max() > 1e-4 * lengths.max():
                break
            distances.append(np.linalg.norm(points - points[nearest.argmax()], axis=1))
        work.array_operations(12 + 8 * len(distances))
        chosen = np.argmin(distances, axis=0)
        return [[images[i] for i in np.flatnonzero(chosen == k)] for k in np.unique(chosen)]

    def _enclose(self, time: int, node: int, images: list[_Image]) -> None:
        metric, centres = self.paths.metric[node], np.array([image.centre for image in images])
        points = (metric @ centres).reshape(len(images), -1)
        apart = np.linalg.norm(points[:, None] - points, axis=2)
        centre = centres[list(np.unravel_index(apart.argmax(), apart.shape))].mean(axis=0)
        shapes = []
        for image in images:
            weights, whole = _merged(metric @ image.axes, metric @ (image.centre - centre))
            self.held[image.transition] = len(self.nodes), weights
            shapes.append(whole @ whole.T)
        squares, directions = norms.enclosing(sorted(shapes, key=np.trace, reverse=True))
        floor = _PADDING * (squares[-1] + np.sum((metric @ centre) ** 2)) + 1e-200
        lengths = _ROOM * np.sqrt(np.maximum(squares, 0) + floor)
        work.array_operations(50)
        self._add(time, node, centre, norms.triangular((directions / lengths).T @ metric))

    def tube(self) -> Tube:
        """Return the cells that `run` chose to keep, followed by the ellipsoids handed over to."""
        paths, tail, kept = self.paths, self.paths.tail, self.kept
        entered, following, weights = np.full(len(tail.node), -np.inf), [], []
        targets = [target for node in self.nodes[:kept] for target, _ in paths.leaving[node]]
        for image, target in zip(self.images, targets, strict=False):
            cell, own = self.held.get(image.transition, (kept, None))
            if cell >= kept or own is None:
                own, radius = paths.handover(target, image.centre, image.axes)
                state = paths.entry[target]
                entered[state], cell = max(entered[state], np.log(radius)), kept + state
            following.append(cell)
            weights.append(own)
        radii = longest_paths(paths.source, paths.target, paths.gains, entered)
        used = np.flatnonzero(np.isfinite(radii))
        number = np.r_[np.arange(kept), kept - 1 + np.cumsum(np.isfinite(radii))]
        onward = paths.target[np.isfinite(radii[paths.source])] + kept
        nodes = [*self.nodes[:kept], *(tail.node[state] for state in used)]
        ends = np.cumsum([len(paths.leaving[node]) for node in nodes])[:-1]
        ball_only = _merged(np.ones((1, 1)), np.zeros((1, self.centres[0].shape[1])))[0]
        factors = tail.factors[np.array(tail.shape)[used]] * np.exp(-radii[used])[:, None, None]
        return Tube(
            np.array(self.centres[:kept] + [0 * self.centres[0]] * len(used)),
            np.concatenate([self.factors[:kept], factors]),
            tuple(nodes),
            tuple(tuple(row.tolist()) for row in np.split(number[np.r_[following, onward]], ends)),
            np.array(weights + [ball_only] * len(onward)),
            tail.losses,
        )
