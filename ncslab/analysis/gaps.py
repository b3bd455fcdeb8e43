"""A loop seen from one delivery to the next.

With S a step with a delivery and O the step without, a gap of g steps multiplies the state by
O^(g−1)·S. The loop is open between deliveries, so this map is affine in the error of the input
gain, and in the gain G at which the loop is cut:

    O^(g−1)·S = M + Σ N·G·c.

A loop that wires close is never open, so each of its steps is a gap of its own.

For state feedback the sum has one term, with M = A^g, c = I, and N = A^(g−1)·B for a zeroing
actuator or (I + A + … + A^(g−1))·B for a holding one. Each step of delay adds a term.
"""

import math
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ncslab.model.links import EVERY, NONE
from ncslab.model.loop import cut_step, step_of
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.service import Service
from ncslab.model.variants import models, under_gain
from ncslab.numerics import norms, work
from ncslab.numerics.arrays import Array, Indices
from ncslab.numerics.equations import spectral_radius
from ncslab.numerics.norms import powers_after
from ncslab.proof.gaps import Gaps, delivery_gaps

_MOST_ENTRIES = 1000  # of all the norms of one model: a tighter bound against the time to tune them


class GapGraph(NamedTuple):
    """Edge e leads from `source[e]` to `target[e]` over a gap of `steps[e]`.

    Node v is the instant before a step with `outcomes[v]`. There the norm `shapes[v]` is used.
    """

    source: Indices
    target: Indices
    steps: Indices
    outcomes: Indices
    shapes: Indices

    @classmethod
    def between_deliveries(cls, gaps: Gaps, most_shapes: int = 1) -> "GapGraph":
        """The delivery graph without its starting node.

        Each node has a norm of its own if so many are allowed. Otherwise each outcome has one.
        """
        table = [(v, target - 1, g) for v, row in enumerate(gaps.rows[1:]) for target, g in row]
        outcomes = np.array(gaps.outcomes[1:])
        shapes = np.unique(outcomes, return_inverse=True)[1]
        if shapes.any() and len(outcomes) <= most_shapes:
            shapes = np.arange(len(outcomes))
        source, target, steps = np.array(table).T
        return cls(source, target, steps, outcomes, shapes)

    @property
    def edges(self) -> tuple[Indices, Indices, Indices]:
        return self.source, self.target, self.steps

    @property
    def is_ordered(self) -> bool:
        """Whether it allows fewer orders of the gaps than `any_order` does."""
        return len(self.shapes) > 1 and not self.shapes.any()

    @property
    def longest_gap(self) -> int:
        """The most steps for which any one link that can deliver may fail to."""
        if len(set(self.outcomes.tolist())) == 1:
            return int(self.steps.max())
        longest, every = 1, int(np.bitwise_or.reduce(self.outcomes))
        for bit in (1 << k for k in range(every.bit_length()) if every >> k & 1):
            waits = np.zeros(len(self.outcomes), dtype=int)
            for _ in self.outcomes:
                onward = np.where(self.outcomes & bit, 0, waits)[self.target] + self.steps
                before, waits = waits, waits.copy()
                np.maximum.at(waits, self.source, onward)
                work.array_operations(6, len(onward))
                if (waits == before).all():
                    break
            longest = max(longest, int(waits.max()))
        return longest

    @classmethod
    def of_gaps(cls, steps: Indices, outcome: int = EVERY) -> "GapGraph":
        """These gaps of one link, in any order."""
        zeros = np.zeros_like(steps)
        return cls(zeros, zeros, steps, np.array([outcome]), zeros[:1])

    def any_order(self) -> "GapGraph":
        """The same gaps, free to follow each other in any order that keeps to their norms.

        Several links deliver in an order that matters, so their graph stays as it is.
        """
        if self.shapes.any():
            return self
        return GapGraph.of_gaps(np.unique(self.steps), int(self.outcomes[0]))


def gap_graph(plant: Plant, service: Service, losses: LossLimits) -> GapGraph:
    """Return the graph of the plant's deliveries. It raises `Unproved` if there is none."""
    gaps = delivery_gaps(service, losses, plant.is_closed_by_wires)
    return GapGraph.between_deliveries(gaps, _MOST_ENTRIES // plant.size**2)


def live_states(plant: Plant) -> int:
    """Count the states that matter at a delivery. It overwrites the rest, which come last in z."""
    if plant.links:
        return plant.size
    cut = cut_step([plant], EVERY)
    used = np.abs(np.r_[cut.state[0, :, : plant.size], cut.read[0]]).sum(axis=0)
    return max(plant.order, len(np.trim_zeros(used, "b")))


def closed_maps(plant: Plant, gaps: Indices, error: float = 0.0) -> Array:
    """Return O^(g−1)·S on the live states for the rising `gaps`. In S, every link delivers."""
    opened, closed = (step_of([plant], outcome, error).state[0] for outcome in (NONE, EVERY))
    live = live_states(plant)
    return powers_after(np.eye(live, plant.size), opened, gaps - 1) @ closed[:, :live]


def _coasted(left: Array, opened: Array, steps: Indices) -> Array:
    """Return `left`·O^k for each k of the `steps`, which may come in any order."""
    distinct, which = np.unique(steps, return_inverse=True)
    return powers_after(left, opened, distinct)[..., which, :, :]


class Terms(NamedTuple):
    """M by model, case and gap; N and c also by term. An axis of c may have length 1."""

    M: Array
    N: Array
    c: Array

    def at(self, gain: Array) -> Array:
        work.array_operations(1, self.M.size * self.N.shape[-3])
        return self.M + (self.N @ (gain @ self.c)).sum(axis=-3)


class GapMaps:
    """The maps of each of a plant's models over the gaps of one graph, for any cut gain.

    Edges that have the same gap, first outcome and norms share a map. Edge e has the map
    `which[e]`. Map k spans `gaps[k]` steps, which rise, from the norm `before[k]` to `after[k]`.
    `read` is the signal that the gain multiplies at a delivery.
    """

    def __init__(self, plant: Plant, graph: GapGraph) -> None:
        self.plant, self.graph, self.live = plant, graph, live_states(plant)
        source, target, steps = graph.edges
        table = np.c_[steps, graph.outcomes[source], graph.shapes[source], graph.shapes[target]]
        kinds, self.which = np.unique(table, axis=0, return_inverse=True)
        self.gaps, outcomes, self.before, self.after = kinds.T
        self.shapes = int(graph.shapes.max()) + 1
        each = [_terms(loop, self.gaps, outcomes, self.live) for loop in models(plant)]
        self._terms = Terms(*map(np.array, zip(*each, strict=True)))
        self.read = cut_step([plant], EVERY).read[0, :, : self.live]

    def in_norms(self, R: Array) -> tuple[Array, Array]:
        """Return the factor after each map and the inverse before it, for the norms of a tuning."""
        return self.by_map(R, norms.inverse(R))

    def by_map(self, after: Array, before: Array) -> tuple[Array, Array]:
        """Turn matrices by model and norm into those by model, case and map."""
        if self.shapes == 1:
            return after[:, None], before[:, None]
        return after[:, None, self.after], before[:, None, self.before]

    @cached_property
    def longest_gap(self) -> int:
        return self.graph.longest_gap

    @property
    def in_range(self) -> bool:
        """Whether floats can hold the maps."""
        return all((np.abs(X) < 1e80).all() for X in self._terms)

    @property
    def exact_input(self) -> Terms:
        """The one case in which the input gain has no error."""
        return Terms(*(X[:, :1] for X in self._terms))

    def ends(self, error: float) -> Terms:
        """Return the two cases in which the input gain is off by −`error` and by `error`."""

        def both(X: Array) -> Array:
            change = error * (X[:, 1:] - X[:, :1])
            return np.concatenate([X[:, :1] - change, X[:, :1] + change], axis=1)

        return Terms(*(X if X.shape[1] == 1 else both(X) for X in self._terms))

    def extreme_rate(self, gain: Array, error: float) -> float:
        """Return the rate of always taking the longest gap, or always the shortest, if greater."""
        X, (source, target, steps) = self.ends(error).at(gain), self.graph.edges
        rates = []
        for sign in (1, -1):
            order = np.argsort(sign * steps, kind="stable")
            choice = dict(zip(source[order].tolist(), order.tolist(), strict=True))
            node, walk = int(source[-1]), dict[int, int]()
            while node not in walk:
                walk[node], node = choice[node], int(target[choice[node]])
            cycle = list(walk.values())[list(walk).index(node) :]
            product = reduce(
                lambda P, edge: X[:, :, self.which[edge]] @ P, cycle, np.eye(self.live)
            )
            work.products(product, count=len(cycle))
            if not np.abs(product).max() < 1e100:
                return math.inf
            rates.append(math.log(spectral_radius(product).max() + 1e-300) / steps[cycle].sum())
        return float(max(rates))

    def closed(self, gain: Array) -> Plant:
        """Return the plant with this value of its cut gain."""
        return under_gain(self.plant, gain)

    @property
    def own_gain(self) -> Array:
        """The plant's cut gain; 0 if it has none yet, and empty for a user's controller."""
        gain = self.plant.cut_gain
        return np.zeros((self._terms.N.shape[-1], len(self.read))) if gain is None else gain


def _terms(plant: Plant, gaps: Indices, outcomes: Indices, live: int) -> Terms:
    """Expand (O + b·G·r)^(g−1)·(S + b'·G·r') for the errors 0 and 1. No term has G twice."""
    size, keep = plant.size, np.eye(live, plant.size)
    kinds, kind = np.unique(outcomes, return_inverse=True)
    if len(kinds) == 1:
        kind = kind[:1]  # an axis of length 1 serves all gaps
    opened = [cut_step([plant], NONE, error) for error in (0.0, 1.0)]
    first = [[cut_step([plant], o, error) for o in kinds.tolist()] for error in (0.0, 1.0)]
    Op, b = np.split(np.concatenate([cut.state for cut in opened]), [size], axis=2)
    S = np.array([[cut.state[0] for cut in cuts] for cuts in first])[:, kind]
    after = _coasted(keep, Op, gaps - 1) @ S
    reads = np.array([cut.read[0] for cut in first[0]])[kind]
    M, N, c = after[..., :live], [after[..., size:]], [reads[None, ..., :live]]

    # The gain also acts in the later steps of the gap, for as long as that leaves a trace.
    read = opened[0].read[0]
    while read.any() and b.any():
        wait = gaps - 1 - len(N)
        seen = _coasted(read, Op, np.maximum(wait, 0)) @ S[..., :live]
        N.append(np.broadcast_to(b[:, None, :live], N[0].shape))
        c.append(seen * (wait >= 0)[:, None, None])
        if len(N) >= gaps[-1]:
            break
        b = Op @ b
    return Terms(M, np.stack(N, axis=2), np.stack(np.broadcast_arrays(*c), axis=2))
