"""How large some signals of a loop can become, from a set of starts and under a load."""

from dataclasses import dataclass, replace

import numpy as np

from ncslab.model.links import NONE
from ncslab.model.loop import step_of
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.service import Service
from ncslab.numerics import norms, work
from ncslab.numerics.arrays import Array
from ncslab.proof.graph import Move, loss_moves

_VIEWS = 12  # steps of a long move that the search looks at; more steer it better, and slow it
_DOUBLINGS = 24  # of the moves over which an error's effect is summed; fewer misjudge slow loops


@dataclass(frozen=True, eq=False)
class Question:
    """Bound each signal ‖`seen`[o, k]·z‖ of z⁺ = `steps`[o]·z + `load`·w, for the outcomes o.

    The start is z = `box`·ξ + `ball`·η, with each |ξᵢ| ≤ 1 and ‖η‖ ≤ 1, and each |wᵢ| ≤ 1.
    Of these three matrices, any may have no columns.
    """

    steps: Array
    seen: Array
    box: Array
    ball: Array
    load: Array

    @classmethod
    def overshoot(cls, plant: Plant) -> "Question":
        """The one signal ‖x‖, from ‖x(0)‖ ≤ 1."""
        steps, x = np.array(plant.step_matrices()), np.eye(plant.order, plant.size)
        return cls(steps, np.tile(x, (len(steps), 1, 1, 1)), x.T[:, :0], x.T, x.T[:, :0])

    @classmethod
    def peaks(cls, plant: Plant) -> "Question":
        """Each entry of (x, u, y), from the plant's box of starts and under its load."""
        assert plant.limits is not None
        steps, x = np.array(plant.step_matrices()), np.eye(plant.order, plant.size)
        inputs = [step_of([plant], outcome).input[0] for outcome in range(len(steps))]
        seen = np.array([np.r_[x, u, plant.output_matrix @ x] for u in inputs])[:, :, None]
        load = x.T[:, :0]
        if plant.disturbance is not None:
            load = x.T @ plant.load_matrix * plant.disturbance.bound
        return cls(steps, seen, x.T * plant.limits.start, x.T[:, :0], load)

    def coasted(self, steps: int) -> Array:
        """Return the matrix of so many steps without a delivery."""
        work.products(self.steps[NONE], count=1 + 1.5 * steps.bit_length())
        return np.linalg.matrix_power(self.steps[NONE], steps)

    def in_units(self, sizes: Array) -> "Question":
        """Return the same question, with each signal divided by its size."""
        return replace(self, seen=self.seen / sizes[:, None, None])


class Paths:
    """A question on the loss graph, in floating point.

    A move takes z to `matrix`[move]·z + `loads`[move]·w, where w lists the loads of all its steps.
    On the moves out of node v, the signals are `views`[v]·z, plus at most `offsets`[v] from the
    load. An error e at that node changes all later signals by about ‖`metric`[v]·e‖.
    """

    def __init__(self, question: Question, service: Service, losses: LossLimits) -> None:
        self.question, self.losses, self.size = question, losses, question.steps.shape[1]
        self.leaving = loss_moves(service, losses)[1]
        moves = dict.fromkeys(move for options in self.leaving for _, move in options)
        # What the loads of each earlier step have become, if no packet has arrived since.
        pushes = [question.load]
        for _ in range(max(move.lost for move in moves) * self.loaded):
            pushes.append(question.steps[NONE] @ pushes[-1])
        work.array_operations(len(pushes) + 8 * len(moves))
        self._pushes, self.matrix, self.loads = np.array(pushes), {}, {}
        for move in moves:
            last = np.eye(self.size) if move.outcome is None else question.steps[move.outcome]
            latest = [] if move.outcome is None else [question.load]
            self.matrix[move] = last @ question.coasted(move.lost)
            self.loads[move] = np.hstack([*last @ self._pushes[: move.lost], *latest])
        kinds = [tuple(move for _, move in options) for options in self.leaving]
        along = {kind: self._along(kind) for kind in set(kinds)}
        self.views, self.offsets = zip(*map(along.__getitem__, kinds), strict=True)
        self.metric = self._metric()

    @property
    def loaded(self) -> bool:
        return self.question.load.size > 0

    def _along(self, moves: tuple[Move, ...]) -> tuple[Array, Array]:
        """Return the views and offsets at the steps of these moves."""
        longest = max(move.lost for move in moves)
        waits = np.linspace(0, longest - 1, min(longest, _VIEWS)).round().astype(int).tolist()
        steps = [(NONE, wait) for wait in waits]
        steps += [(move.outcome, move.lost) for move in moves if move.outcome is not None]
        seen = self.question.seen
        pushed = [np.abs(seen[o] @ self._pushes[:wait, None]).sum((0, 2, 3)) for o, wait in steps]
        work.array_operations(10 + 5 * len(steps))
        views = [seen[o] @ self.question.coasted(wait) for o, wait in steps]
        return np.array(views), np.array(pushed)

    def _metric(self) -> Array:
        """Sum the squares of the later signals: first without losses, and then over all moves."""
        rows = [views.reshape(-1, self.size) for views in self.views]
        own = np.array([views.T @ views for views in rows])
        after = np.array([options[0][0] for options in self.leaving])
        P, X = own, np.array([self.matrix[options[0][1]] for options in self.leaving])
        for _ in range(_DOUBLINGS):
            P, X, after = P + X.mT @ P[after] @ X, X[after] @ X, after[after]
        work.products(P, count=4 * _DOUBLINGS)
        counts = np.array([len(options) for options in self.leaving])
        after = np.array([target for options in self.leaving for target, _ in options])
        X = np.array([self.matrix[move] for options in self.leaving for _, move in options])
        for _ in range(2):
            later = np.add.reduceat(X.mT @ P[after] @ X, np.cumsum(counts) - counts)
            P = own + later / counts[:, None, None]
        work.products(X, count=8)
        size = np.sqrt(np.abs(P.diagonal(0, 1, 2)))
        size = np.maximum(size, 1e-12 * size.max(axis=1, keepdims=True) + 1e-100)[:, None]
        work.factorisations(P)
        return np.linalg.cholesky(P / size / size.mT + 1e-6 * np.eye(self.size), upper=True) * size

    def sizes(self, node: int, centre: Array, axes: Array) -> Array:
        """Return the largest signals over `centre`·box + `axes`·ball, by view and signal."""
        views = self.views[node]
        work.array_operations(8, views.size)
        ball = views @ axes
        lengths = (
            np.linalg.norm(ball[:, :, 0], axis=2) if ball.shape[2] == 1 else norms.norm(ball.mT)
        )
        return np.abs(views @ centre).sum(axis=(2, 3)) + lengths + self.offsets[node]
