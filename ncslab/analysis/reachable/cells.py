"""The first steps of a tube, followed closely. `ncslab.proof.tubes` says what a cell is.

A box of starts is carried forward exactly along a few paths, as the centres of cells. A ball of
starts, the load, and the differences of paths that merge go into the cells' ellipsoids. Once the
tail bounds all the future of an image below the peaks so far, the tail takes it over.
"""

import heapq
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ncslab.analysis.reachable.tails import ROOM, Entry, Tail, shares
from ncslab.model.certificate import Tube
from ncslab.numerics import norms, work
from ncslab.numerics.arrays import Array, Indices
from ncslab.numerics.paths import longest_paths
from ncslab.runtime.budget import Budget

_PADDING = 1e-9  # of each squared axis; more loosens the peaks, and less lets rounding spoil them
_WORTH_CELLS = 3e-3  # the least mean gain in the peaks' logarithms for which more cells are kept


class Set(NamedTuple):
    """The set `centre`·box + `axes`·ball + `load`·ball on a `node`."""

    node: int
    centre: Array
    axes: Array
    load: Array

    def enclosed(self, norm: Array, centre: Array | float = 0.0) -> tuple[Array, Array]:
        """Return the weights and axes of an ellipsoid round the set less `centre`·box.

        It has the least trace in the coordinates `norm`·z, in which it is given. `norm` may be a
        stack.
        """
        ball, box, load = norm @ self.axes, norm @ (self.centre - centre), norm @ self.load
        squares = [(ball**2).sum(-1, keepdims=True), box**2]
        squares += [(load**2).sum(-1, keepdims=True)] if self.load.size else []
        weights = shares(np.sqrt(np.concatenate(squares, axis=-1).sum(axis=-2)))
        root = np.sqrt(weights)[..., None, :]
        parts = ball / root[..., :1], box / root[..., 1 : 1 + box.shape[-1]], load / root[..., -1:]
        work.array_operations(24, ball.size)
        return weights, np.concatenate(parts, axis=-1)


class _Image(NamedTuple):
    """The set that a `transition` reaches, and how the tail would take it over.

    With these `weights`, the tail's ellipsoid `state` holds it if enlarged to the `radius`. The
    signals then stay below `future`.
    """

    transition: int
    set: Set
    state: int
    weights: Array
    radius: float
    future: Array


class Cells:
    """The cells before a tail: at most `width` for each node and time, and about `most` in all.

    The first `kept` of them are worth keeping. With the tail, they give each signal its `bound`.
    Signals are in units of what is known to be attained.
    """

    def __init__(self, tail: Tail, width: int, most: int, budget: Budget) -> None:
        self.tail, self.paths, self.width = tail, tail.paths, width
        self.centres: list[Array] = []
        self.factors: list[Array] = []
        self.nodes: list[int] = []
        # By transition: its image, and the cell that holds it, with the weights for that.
        self.images: list[_Image] = []
        self.held: dict[int, tuple[int, Array]] = {}
        self.waiting: defaultdict[tuple[int, int], list[_Image]] = defaultdict(list)
        self.queue: list[tuple[int, int]] = []
        # No number of cells gets below what is attained, or what the load gives the tail.
        self.peaks = np.maximum(1.0, tail.future[0] if self.paths.loaded else 0 * tail.future[0])
        self.kept, self.bound = 1, self.peaks + np.inf
        question = self.paths.question
        self._enclose(0, [Set(0, question.box, question.ball, 0 * question.load)])
        self._grow(most, budget)

    @property
    def looseness(self) -> float:
        """The mean logarithm of the bounds."""
        return float(np.log(self.bound).mean())

    def _grow(self, most: int, budget: Budget) -> None:
        while True:
            futures = [image.future for group in self.waiting.values() for image in group]
            bound = np.max([self.peaks, *futures], axis=0)
            work.array_operations(10)
            work.python_steps(len(futures) / 2)
            if np.log(bound).mean() < self.looseness - _WORTH_CELLS:
                self.kept, self.bound = len(self.nodes), bound
            futile = not np.log(self.peaks).mean() < min(self.looseness, 200)
            if not self.queue or len(self.nodes) >= most or futile:
                return
            budget.require()
            time, node = heapq.heappop(self.queue)
            images = [i for i in self.waiting.pop((time, node)) if (i.future > self.peaks).any()]
            for group in self._clusters(images, self.tail.metric[node]):
                cell, weights = len(self.nodes), self._enclose(time, [image.set for image in group])
                for image, own in zip(group, weights, strict=True):
                    self.held[image.transition] = cell, own

    def _clusters(self, images: list[_Image], metric: Array) -> list[list[_Image]]:
        """Group the images round those that lie furthest apart."""
        if len(images) <= 1 or self.width == 1:
            return [images] if images else []
        points = metric @ np.array([image.set.centre for image in images])
        if not points.size:  # a ball has no centre, so its shapes are compared
            axes = metric @ np.array([image.set.axes for image in images])
            points = axes @ axes.mT
        points = points.reshape(len(images), -1)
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

    def _enclose(self, time: int, sets: list[Set]) -> list[Array]:
        """Add a cell that holds these sets on one node, and return the weights for each."""
        node, centres = sets[0].node, np.array([own.centre for own in sets])
        metric = self.tail.metric[node]
        points = (metric @ centres).reshape(len(sets), -1)
        apart = np.linalg.norm(points[:, None] - points, axis=2)
        centre = centres[list(np.unravel_index(apart.argmax(), apart.shape))].mean(axis=0)
        weights, wholes = zip(*(own.enclosed(metric, centre) for own in sets), strict=True)
        shapes = sorted((whole @ whole.T for whole in wholes), key=np.trace, reverse=True)
        squares, directions = norms.enclosing(shapes)
        floor = _PADDING * (squares[-1] + np.sum((metric @ centre) ** 2)) + 1e-40
        lengths = ROOM * np.sqrt(np.maximum(squares, 0) + floor)
        work.array_operations(50)
        self._add(time, node, centre, norms.triangular((directions / lengths).T @ metric))
        return list(weights)

    def _add(self, time: int, node: int, centre: Array, factor: Array) -> None:
        paths, axes = self.paths, np.linalg.inv(factor)
        self.centres.append(centre)
        self.factors.append(factor)
        self.nodes.append(node)
        self.peaks = np.maximum(self.peaks, paths.sizes(node, centre, axes).max(axis=0))
        for target, move in paths.leaving[node]:
            X, load = paths.matrix[move], self.tail.load_axes[move]
            self.images.append(image := self._handed_over(Set(target, X @ centre, X @ axes, load)))
            if (image.future > self.peaks).any():
                if (arrival := (time + move.steps, target)) not in self.waiting:
                    heapq.heappush(self.queue, arrival)
                self.waiting[arrival].append(image)

    def _handed_over(self, own: Set) -> _Image:
        """Choose the ellipsoid of the tail that gives the set the least future."""
        tail = self.tail
        states = tail.choices[own.node]
        weights, wholes = own.enclosed(tail.factors[tail.shape[states]])
        radii = ROOM * norms.norm(wholes.mT) + 1e-150
        futures = radii[:, None] * tail.future[states]
        k = int(futures.max(axis=1).argmin())
        return _Image(len(self.images), own, int(states[k]), weights[k], radii[k], futures[k])

    def _leaving(self, count: int) -> list[tuple[_Image, tuple[int, Array] | None]]:
        """Return the images of the first cells, each with the one among them that holds it."""
        images = self.images[: sum(len(self.paths.leaving[node]) for node in self.nodes[:count])]
        holders = (self.held.get(image.transition) for image in images)
        return [
            (i, h if h and h[0] < count else None) for i, h in zip(images, holders, strict=True)
        ]

    def entries(self, count: int, tail: Tail) -> list[Entry]:
        """Return what a tail must hold after the first cells. It is made from this one."""
        shapes = defaultdict(list)
        for image, holder in self._leaving(count):
            if holder is None:
                node = image.set.node
                whole = image.set.enclosed(self.tail.metric[node])[1]
                shapes[node if len(tail.node) < len(self.tail.node) else image.state].append(
                    whole @ whole.T
                )
        entries = []
        for state, own in shapes.items():
            squares, directions = norms.enclosing(sorted(own, key=np.trace, reverse=True))
            whole = directions * np.sqrt(np.maximum(squares, 0))
            entries.append(Entry(state, np.linalg.solve(self.tail.metric[tail.node[state]], whole)))
        return entries

    def successors(self) -> Indices:
        """Return where each transition leads, with the tail's ellipsoids after the kept cells."""
        first = [h[0] if h else self.kept + image.state for image, h in self._leaving(self.kept)]
        return np.r_[first, self.kept + self.tail.target]

    def tube(self) -> Tube:
        """Return the kept cells, followed by the ellipsoids of the tail that they lead to."""
        paths, tail, kept = self.paths, self.tail, self.kept
        entered, weights = np.full(len(tail.node), -np.inf), []
        for image, holder in self._leaving(kept):
            weights.append(holder[1] if holder else image.weights)
            if holder is None:
                entered[image.state] = max(entered[image.state], np.log(image.radius))
        if paths.loaded:
            entered[np.isfinite(entered)] = max(entered.max(), 0.0)
        radii = longest_paths(tail.source, tail.target, tail.gains, entered)
        used = np.isfinite(radii)
        own = np.zeros((len(tail.target), len(weights[0])))
        own[:, 0] = tail.alpha
        own[:, -1] += 1 - tail.alpha
        number = np.cumsum(np.r_[np.ones(kept, dtype=int), used]) - 1
        following = self.successors()[np.r_[np.ones(len(weights), dtype=bool), used[tail.source]]]
        nodes = [*self.nodes[:kept], *tail.node[used].tolist()]
        ends = np.cumsum([len(paths.leaving[node]) for node in nodes])[:-1]
        factors = tail.factors[tail.shape[used]] * np.exp(-radii[used])[:, None, None]
        return Tube(
            np.array(self.centres[:kept] + [0 * self.centres[0]] * len(factors)),
            np.concatenate([self.factors[:kept], factors]),
            tuple(nodes),
            tuple(tuple(row.tolist()) for row in np.split(number[following], ends)),
            np.r_[weights, shares(own[used[tail.source]])],
            paths.losses,
            tuple(tuple(beta.tolist()) for beta in tail.beta.values()) if paths.loaded else (),
        )
