"""The expected cost of a loop under white noise and independent losses, in floating point.

With γ the step's outcome and v the sensor's noise, z(t+1) = X_γ z + E_γ v + w. So S = E[z zᵀ]
settles on a periodic orbit, which gives the mean of any quadratic cost exactly.
"""

import math

import numpy as np

from ncslab.model.dead_time import NO_DEAD_TIME
from ncslab.model.loop import cut_step
from ncslab.model.plant import Plant
from ncslab.model.result import Cost
from ncslab.model.service import Service
from ncslab.numerics import work
from ncslab.numerics.arrays import Array
from ncslab.numerics.periodic import Cycle
from ncslab.performance.criterion import Criterion, chances, criterion
from ncslab.performance.floor import floor
from ncslab.runtime import largest


class Signals:
    """The maps from z and v to the next z, and to (x, u), as functions of the gain named `cut`.

    They are `base + through·G·read`. The first axis of each is the outcome γ. If `delayed`, as
    for a cost, u is the inputs that act on x within the step, after the dead time. Otherwise, as
    for a limit, it is what the actuator applies.
    """

    def __init__(self, plant: Plant, cut: str = "", delayed: bool = True) -> None:
        self.size, cut = plant.size, cut or plant.cut
        cuts = [cut_step([plant], outcome, cut=cut, noisy=True) for outcome in plant.outcomes]
        (n, m), dead = plant.B.shape, plant.dead if delayed else NO_DEAD_TIME
        x, past = np.split(np.eye(n + m * dead.stages, cuts[0].state.shape[2]), [n])
        inputs = [np.concatenate([step.input[0], past])[m * dead.samples :] for step in cuts]
        maps = np.array(
            [np.concatenate([step.state[0], x, u]) for step, u in zip(cuts, inputs, strict=True)]
        )
        self.read = np.array([step.read[0] for step in cuts])
        self.base, self.through = np.split(maps, [self.read.shape[2]], axis=2)
        gain = plant.cut_gain if cut == plant.cut else plant.K
        self.gain = np.zeros((self.through.shape[2], self.read.shape[1])) if gain is None else gain

    def show(self, rows: Array) -> None:
        """Append the signals `rows`·(z, v) to (x, u)."""
        each = np.broadcast_to(rows, (len(self.base), *rows.shape))
        self.base = np.concatenate([self.base, each], axis=1)
        self.through = np.pad(self.through, ((0, 0), (0, len(rows)), (0, 0)))

    def at(self, gain: Array) -> Array:
        return self.base + self.through @ gain @ self.read

    def by_gain(self, by_maps: Array) -> Array:
        """Turn a derivative by the maps into one by the gain."""
        return (self.through.mT @ by_maps @ self.read.mT).sum(axis=0)


class ExpectedCost:
    """One plant's cost under one service, as a function of one of its gains.

    `chance` has the probability of each outcome in each step, and `odds` the share of all time that
    each outcome has in each step.
    """

    def __init__(self, signals: Signals, own: Criterion, chance: Array) -> None:
        self.signals, self.criterion, self.chance = signals, own, chance
        self.odds = chance.T / len(chance)
        self.W = np.zeros((signals.size, signals.size))
        self.W[: len(own.W), : len(own.W)] = own.W

    def moments(self, maps: Array) -> Array | None:
        """Return E[(z, v)(z, v)ᵀ] at each step of the period, or None if it diverges."""
        size, V = self.signals.size, self.criterion.V
        X, E = maps[:, :size, :size], maps[:, :size, size:]
        noise = self.W + E @ V @ E.mT
        S = Cycle(X[0], self.chance).orbit(X[1:], noise[0], noise[1:])
        if S is None:
            return None
        whole = np.zeros((len(S), maps.shape[2], maps.shape[2]))
        whole[:, :size, :size], whole[:, size:, size:] = S, V
        return whole

    def mean_square(self, maps: Array, moments: Array) -> Array:
        """Return the mean of (x, u)(x, u)ᵀ over the period."""
        seen = maps[:, self.signals.size :]
        return (seen @ np.tensordot(self.odds, moments, 1) @ seen.mT).sum(axis=0)

    def value(self, mean_square: Array) -> float:
        return max(float(np.vdot(self.criterion.H, mean_square)) + self.criterion.constant, 0.0)

    def __call__(self, gain: Array) -> float:
        maps = self.signals.at(gain)
        moments = self.moments(maps)
        return math.inf if moments is None else self.value(self.mean_square(maps, moments))

    def to_come(self, maps: Array) -> Array | None:
        """Return P(t + 1) for each step t of the period, where zᵀPz is the cost still to come."""
        size, H = self.signals.size, self.criterion.H
        X, seen = maps[:, :size, :size], maps[:, size:, :size]
        weight = seen.mT @ H @ seen
        P = Cycle(X[0].T, self.chance[::-1]).orbit(X[1:].mT, weight[0], weight[1:])
        return None if P is None else P[::-1]

    def with_gradient(self, gain: Array) -> tuple[float, Array]:
        """The derivative by the map X_γ is the mean of 2·P(t + 1)·X_γ·S(t)."""
        size, maps = self.signals.size, self.signals.at(gain)
        if (S := self.moments(maps)) is None or (P := self.to_come(maps)) is None:
            return math.inf, np.zeros_like(gain)
        by_state = np.zeros_like(maps[:, :size])
        for outcome, odds in enumerate(self.odds):
            (t,) = odds.nonzero()
            by_state[outcome] = (odds[t, None, None] * P[t] @ maps[outcome, :size] @ S[t]).sum(0)
        by_seen = self.criterion.H @ maps[:, size:] @ np.tensordot(self.odds, S, 1)
        gradient = 2 * self.signals.by_gain(np.concatenate([by_state, by_seen], axis=1))
        work.array_operations(40 + 8 * len(maps))
        work.products(S, count=2 * max(round(np.count_nonzero(self.odds) / len(S)), 2))
        return self.value(self.mean_square(maps, S)), gradient

    def curvature(self, gain: Array) -> tuple[Array, Array] | None:
        """Return F and G such that a change Δ of the gain costs about tr(Δᵀ F Δ G) more."""
        size, maps, read = self.signals.size, self.signals.at(gain), self.signals.read[1:]
        if (S := self.moments(maps)) is None or (P := self.to_come(maps)) is None:
            return None
        moved, seen = np.split(self.signals.through, [size], axis=1)
        later = moved.mT @ np.tensordot(self.odds, P, 1) @ moved
        now = self.odds.sum(axis=1)[:, None, None] * (seen.mT @ self.criterion.H @ seen)
        # G is the mean square of what the gain reads, over the steps with a delivery.
        served = self.odds[1:] if self.odds[1:].any() else np.ones_like(self.odds[1:])
        square = read @ np.tensordot(served / served.sum(), S, 1) @ read.mT
        return (later + now).sum(axis=0), square.sum(axis=0)


def affordable(plant: Plant, service: Service) -> bool:
    """Whether the moments of a whole period are within the limit."""
    served = 1 if service.permanent else service.held
    if service.links:  # a step counts once for each set of links that can deliver in it
        served = sum(2 ** sent.bit_count() - 1 for sent in service.sent().values())
    return (
        service.cycle * (plant.size + plant.outputs) ** 2 <= largest.MOMENTS
        and served <= largest.COSTED_STEPS
    )


@np.errstate(all="ignore")
def cost_of(plant: Plant, service: Service, probability: float) -> Cost:
    """Return the plant's cost under its own law, with the floor and the RMS of each signal."""
    (n, m), own = plant.B.shape, criterion(plant)
    expected = least = math.nan
    rms: Array = np.full(n + m, math.nan)
    if affordable(plant, service):
        chance = chances(service, plant.loss_probabilities(probability))
        cost = ExpectedCost(Signals(plant), own, chance)
        maps = cost.signals.at(cost.signals.gain)
        moments = cost.moments(maps)
        expected, least, rms[:] = math.inf, floor(plant, own, chance), math.inf
        if moments is not None:
            square = cost.mean_square(maps, moments)
            expected = cost.value(square)
            rms = np.sqrt(np.maximum(own.mean_square(square).diagonal()[: n + m], 0))
        if least > expected:  # by rounding, or as the noise misses a mode that nothing stabilises
            least = expected if math.isclose(least, expected, rel_tol=1e-7) else math.nan
    return Cost(*own.weights, expected, least, tuple(rms[:n].tolist()), tuple(rms[n:].tolist()))
