"""Ellipsoids that hold each other's images for ever, in which a tube ends.

Those of the proof of stability will do, but they are shaped for the growth, and may reach far
beyond any response. `fitted` finds others that are shaped for the signals. With a load, a move
takes the ellipsoid Q to a sum of two, and so into Q' wherever, for some weight 0 < α < 1,

    Q' ⪰ X·Q·Xᵀ / α + G·Gᵀ / (1 − α).

G·ball holds the segments gⱼ that the loads of the move add: G = [gⱼ / √βⱼ], with Σ βⱼ ≤ 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ncslab.analysis.reachable.question import Paths
from ncslab.model.certificate import Automaton
from ncslab.numerics import norms, work
from ncslab.numerics.arrays import Array, Indices
from ncslab.numerics.ellipsoids import Band, Inclusions, least_ellipsoids
from ncslab.numerics.paths import longest_paths
from ncslab.proof.graph import Move
from ncslab.runtime.budget import Budget

# Each of these two loosens the peaks as it grows, and lets rounding spoil a proof as it shrinks.
ROOM = 1 + 1e-4  # for the rounding of one inclusion
_LEAST_WEIGHT = 1e-12
_CHOICES = 12  # ellipsoids that a set may be handed to; more tighten the peaks, at a norm each
_FASTEST = -0.7  # a log growth; planning on a faster decay would make the first weights too uneven
_THICKNESS = 0.03  # of each state's extent, added to a guess; more forgets its shape
_ENLARGED = 1.2  # the tail for which weights are chosen; more takes longer steps, and misses more
_STRIDES = np.c_[[*0.7 ** np.arange(12), 0]]  # shares of a step to a better α, tried in turn


def shares(sizes: Array) -> Array:
    """Return weights in proportion to the sizes. They give a sum's ellipsoid the least trace."""
    weights = sizes / (sizes.sum(axis=-1, keepdims=True) + norms.TINY) + _LEAST_WEIGHT
    return weights / (weights.sum(axis=-1, keepdims=True) * (1 + 1e-14))


class Entry(NamedTuple):
    """A set `axes`·ball that the tail's ellipsoid `state` is to hold."""

    state: int
    axes: Array


@dataclass(frozen=True, eq=False)
class Tail:
    """Ellipsoid s sits on `node[s]`, and is the unit ball of the norm ‖`factors[shape[s]]`·z‖.

    Its transitions are listed by ellipsoid and then by move, and lead to `target`. Without a load,
    each multiplies the norm by at most exp(`gains`), and no cycle has a gain above `rate` a step.
    With one, each holds with the weight `alpha`, and so it does if all the ellipsoids are enlarged
    alike. `beta` has the weights of each move's segments.
    """

    paths: Paths
    node: Indices
    target: Indices
    factors: Array
    shape: Indices
    rate: float
    gains: Array
    alpha: Array
    beta: dict[Move, Array]

    @classmethod
    def of(cls, paths: Paths, automaton: Automaton) -> "Tail":
        """Take over the ellipsoids of a proof of stability, enlarged until they bear the load."""
        target, rate = np.concatenate(automaton.successors), automaton.log_rate
        after = {move: node for options in paths.leaving for node, move in options}
        beta = {
            move: shares(np.linalg.norm(paths.metric[node] @ paths.loads[move], axis=0))
            for move, node in (after.items() if paths.loaded else ())
        }
        node, shape, ones = (
            np.array(automaton.node),
            np.array(automaton.shape),
            np.ones(len(target)),
        )
        tail = cls(paths, node, target, automaton.factors, shape, rate, ones, ones, beta)
        # The levels are proved, so they mend what floats misjudge. Half the decay is left as room.
        level = np.array(automaton.level)
        allowed = level[target] - level[tail.source] + tail.steps * rate
        tail = replace(
            tail, gains=np.minimum(tail.measured_gains(), allowed) + min(-rate / 2, 1e-6)
        )
        return tail._bearing_load() if paths.loaded else tail

    def _bearing_load(self) -> "Tail":
        """If each gain is at most α, then a radius of ‖R'·G‖ / (1 − α) is enough."""
        rate = max(self.rate + min(-self.rate / 2, 1e-6), _FASTEST)
        alpha = np.exp(rate * self.steps).clip(1e-6)
        excess = self.gains - np.log(alpha)
        level = longest_paths(self.source, self.target, excess, np.zeros(len(self.node)))
        factors = self.factors[self.shape] * np.exp(-level)[:, None, None]
        radii = norms.norm(factors[self.target] @ self.pushes) / (1 - alpha)
        factors /= 2 * radii.max() + 1e-100
        states = np.arange(len(self.node))
        return replace(self, factors=factors, shape=states, gains=0 * alpha, alpha=alpha)

    def on_nodes(self) -> "Tail":
        """Return a guess with one ellipsoid for each node. It need not hold its images."""
        leaving = self.paths.leaving
        nodes, target = np.arange(len(leaving)), np.array([t for own in leaving for t, _ in own])
        factors = np.array([factor_of(self.outline(node)) for node in nodes.tolist()])
        tail = replace(self, node=nodes, target=target, factors=factors, shape=nodes)
        alpha = tail.weights_for(self.rate if self.paths.loaded else 0.0)
        return replace(tail, gains=0 * alpha, alpha=alpha)

    def weights_for(self, rate: float) -> Array:
        """Return the α of each transition that suit a loop with this log growth per step."""
        return np.exp(max(rate, _FASTEST) * self.steps).clip(1e-6)

    def outline(self, node: int) -> Array:
        """Return the axes of a thick ellipsoid that holds the first few on this node."""
        return _thickened(np.hstack([*self.axes[self.shape[self.choices[node]]]]))

    @cached_property
    def metric(self) -> Array:
        """By node, the norm in which a cell should be small.

        It is the sum of two. An error should do little to the later signals, and it should not
        stick out of the tail.
        """
        effects = self.paths.metric
        outlines = np.array([self.outline(node) for node in range(len(effects))])
        scale = np.linalg.norm(effects @ outlines, axis=(1, 2), keepdims=True) / len(effects[0])
        work.factorisations(outlines)
        return norms.triangular(np.hstack([effects, scale * np.linalg.inv(outlines)]))

    @cached_property
    def moves(self) -> list[Move]:
        """The move of each transition."""
        work.python_steps(len(self.target))
        return [move for node in self.node.tolist() for _, move in self.paths.leaving[node]]

    @cached_property
    def source(self) -> Indices:
        counts = np.array([len(options) for options in self.paths.leaving])
        return np.repeat(np.arange(len(self.node)), counts[self.node])

    @cached_property
    def steps(self) -> Indices:
        return np.array([move.steps for move in self.moves])

    @cached_property
    def matrices(self) -> Array:
        return np.array([self.paths.matrix[move] for move in self.moves])

    @cached_property
    def load_axes(self) -> dict[Move, Array]:
        """For each move, axes of the ellipsoid G·ball that holds what its loads add."""
        loads = self.paths.loads
        if not self.paths.loaded:
            return loads
        return {move: _square(loads[move] / np.sqrt(beta)) for move, beta in self.beta.items()}

    @cached_property
    def pushes(self) -> Array:
        """The `load_axes` of each transition."""
        return np.array([self.load_axes[move] for move in self.moves])

    @cached_property
    def axes(self) -> Array:
        """The inverses of the `factors`."""
        return norms.inverse(self.factors)

    @cached_property
    def choices(self) -> dict[int, Indices]:
        """The first few ellipsoids on each node."""
        order = np.argsort(self.node, kind="stable")
        nodes, first = np.unique(self.node[order], return_index=True)
        groups = np.split(order, first[1:])
        return {node: own[:_CHOICES] for node, own in zip(nodes.tolist(), groups, strict=True)}

    def measured_gains(self) -> Array:
        after, before = self.factors[self.shape[self.target]], self.axes[self.shape[self.source]]
        return np.log(ROOM * norms.norm(after @ self.matrices @ before) + norms.TINY)

    @cached_property
    def sizes(self) -> list[Array]:
        """For each ellipsoid, its largest signals by view and signal."""
        views, known = self.paths.views, {}
        pairs = list(zip(self.node.tolist(), self.shape.tolist(), strict=True))
        for node, shape in pairs:
            if (key := (id(views[node]), shape)) not in known:
                known[key] = self.paths.sizes(node, self.axes[shape, :, :0], self.axes[shape])
        return [known[id(views[node]), shape] for node, shape in pairs]

    @cached_property
    def future(self) -> Array:
        """For each ellipsoid, the largest signals that can follow it."""
        own = np.array([sizes.max(axis=0) for sizes in self.sizes])
        if self.paths.loaded:
            return np.broadcast_to(own.max(axis=0), own.shape)
        backwards = self.target[::-1], self.source[::-1], self.gains[::-1]
        return np.exp([longest_paths(*backwards, norms.log_abs(row)) for row in own.T]).T

    @cached_property
    def band(self) -> Band:
        return Band(self.source, self.target, self.paths.size)


def fitted(
    tail: Tail, entries: list[Entry], rate: float, emphasis: list[Array], budget: Budget
) -> Tail | None:
    """Reshape the ellipsoids to hold the entries, with the least sum of squares of their signals.

    `emphasis` multiplies the signals, as `Tail.sizes` lists them. Without a load, every transition
    must also have a log gain of at most `rate` a step. There is None if the fit fails.
    """
    paths, count, n = tail.paths, len(tail.node), tail.paths.size
    unreached = set(range(count)) - {*tail.target.tolist(), *(entry.state for entry in entries)}
    entries = entries + [Entry(state, np.zeros((n, 1))) for state in sorted(unreached)]  # Q ⪰ 0
    decay = np.sqrt(tail.alpha) if paths.loaded else np.exp(rate * tail.steps).clip(1e-100)
    spare = 1 + min(1e-6, -tail.rate / 10)
    added = np.zeros((len(tail.target) + len(entries), n, n))
    if paths.loaded:
        added[: len(tail.target)] = ROOM * tail.pushes / np.sqrt(1 - tail.alpha)[:, None, None]
    added[len(tail.target) :] = [_square(entry.axes) for entry in entries]
    states = np.array([entry.state for entry in entries])
    inclusions = Inclusions(
        np.r_[tail.source, states],
        np.r_[tail.target, states],
        np.r_[spare * tail.matrices / decay[:, None, None], np.zeros((len(entries), n, n))],
        added,
    )
    guess = _guess(tail, inclusions)
    views = np.array(
        [
            _square((paths.views[node] * weight[..., None, None]).reshape(-1, n).T).T
            for node, weight in zip(tail.node.tolist(), emphasis, strict=True)
        ]
    )
    # A direction that no signal ever sees must not grow without bound.
    extent = np.linalg.norm(guess, axis=2).max(axis=0)
    slight = 1e-3 * np.linalg.norm(views @ guess) / np.sqrt(count * n) * np.diag(1 / extent)
    views = np.concatenate([views, np.broadcast_to(slight, views.shape)], axis=1)
    work.array_operations(40 + 10 * count)
    axes = least_ellipsoids(inclusions, views, guess, tail.band, budget)
    if axes is None:
        return None
    found = replace(tail, factors=np.array([*map(factor_of, axes)]), shape=np.arange(count))
    gains = 0 * decay if paths.loaded else np.minimum(found.measured_gains(), np.log(decay))
    return replace(found, gains=gains)


def _guess(tail: Tail, inclusions: Inclusions) -> Array:
    """Return the tail's own axes, thickened, and enlarged until they hold what is added."""
    axes = tail.axes[tail.shape]
    if not tail.paths.loaded:
        level = longest_paths(tail.source, tail.target, tail.gains, np.zeros(len(axes)))
        axes = axes * np.exp(level)[:, None, None]
    axes = _thickened(axes)
    needed = norms.norm(np.linalg.solve(axes[inclusions.target], inclusions.added)).max()
    return axes * (2 * needed + 1e-100)


def reweighted(tail: Tail, stride: float) -> Tail:
    """Return a fitted tail with better weights for its load, as the guess for another fit.

    The inverse Λ of an inclusion's slack says what each direction costs the fit. The sum is least
    in that metric with weights in proportion to the sizes of its parts. An α goes the share
    `stride` of that way, but only as far as a slightly enlarged tail would still hold.
    """
    R, eye = tail.factors[tail.target], np.eye(tail.paths.size)
    image = R @ tail.matrices @ tail.axes[tail.source]

    def slack(alpha: Array, load: Array) -> Array:
        alpha = alpha[..., None, None]
        return eye - image @ image.mT / alpha - load @ load.mT / (1 - alpha)

    room, directions = norms.eigh(slack(tail.alpha, R @ tail.pushes))
    prices = (directions / np.sqrt(room.clip(1e-16))[:, None]).mT
    squares = {move: np.zeros(len(beta)) for move, beta in tail.beta.items()}
    for move, price, alpha in zip(tail.moves, prices @ R, tail.alpha, strict=True):
        squares[move] += ((price @ tail.paths.loads[move]) ** 2).sum(axis=0) / (1 - alpha)
    beta = {move: shares(np.sqrt(own)) for move, own in squares.items()}

    sizes = np.linalg.norm(prices @ np.array([image, R @ tail.pushes]), axis=(2, 3)) + norms.TINY
    way = stride * _STRIDES
    odds = (sizes[0] / sizes[1]) ** way * (tail.alpha / (1 - tail.alpha)) ** (1 - way)
    tried = (1 / (1 + 1 / odds)).clip(1e-6, 1 - 1e-9)
    holds = norms.eigh(slack(tried, R @ tail.pushes / _ENLARGED))[0][..., 0] > 0
    work.array_operations(40 + 5 * len(R))
    return replace(tail, alpha=tried[holds.argmax(axis=0), np.arange(len(R))], beta=beta)


def _thickened(axes: Array) -> Array:
    extent = np.linalg.norm(axes, axis=-1, keepdims=True)
    return _square(np.concatenate([axes, _THICKNESS * extent * np.eye(axes.shape[-2])], axis=-1))


def _square(axes: Array) -> Array:
    """Return square axes of the same ellipsoid."""
    padding = np.zeros((*axes.shape[:-1], axes.shape[-2]))
    return norms.triangular(np.concatenate([axes, padding], axis=-1).mT).mT


def factor_of(axes: Array) -> Array:
    """Return the triangular factor of the ellipsoid with these axes."""
    return norms.inverse(norms.triangular(axes[::-1].T).T[::-1, ::-1])
