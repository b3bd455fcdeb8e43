"""Random losses: the growth of the second moment, which is one spectral radius.

This promise is about averages, and is computed in floating point. It is never part of a verdict.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import chain, groupby, product
from typing import NamedTuple

import numpy as np

from ncslab.errors import InputError, number_between, unit_interval
from ncslab.model.links import NONE
from ncslab.model.plant import Plant
from ncslab.model.schedule import Schedule
from ncslab.model.service import Service
from ncslab.numerics import norms
from ncslab.numerics.arrays import Array
from ncslab.numerics.equations import spectral_radius
from ncslab.runtime import largest
from ncslab.runtime.threads import one_thread

_DENSE = 200  # entries of a second moment, past which iterating is faster than writing out its map
# For each outcome of a step, its chance together with each change of state, from column to row.
Passage = dict[int, Array]


@dataclass(frozen=True)
class RandomLosses:
    """Each channel loses a share `probability` of its packets, independently of the others.

    Without a `burst`, packets are lost independently. With one, a channel is a Gilbert–Elliott
    chain that stays bad for `burst` steps on average, and loses a packet with the probability
    `when_bad` there and `when_good` otherwise.
    """

    probability: float
    burst: float | None = None
    when_good: float = 0.0
    when_bad: float = 1.0

    def __post_init__(self) -> None:
        for field in ("probability", "when_good", "when_bad"):
            vars(self)[field] = unit_interval(getattr(self, field), field)
        if self.burst is None:
            if (self.when_good, self.when_bad) != (0, 1):
                raise InputError("burst: when_good and when_bad need the mean length of a burst")
            return
        vars(self)["burst"] = number_between(self.burst, "burst", 1 - 1e-15, math.inf)
        if not self.when_good < self.when_bad:
            raise InputError("when_good: must be below when_bad")
        low, high = self.span
        if not low <= self.probability <= high:
            raise InputError(
                f"probability: with these bursts it must be from {low:g} to {high:.6g}; "
                "change it, or lengthen burst"
            )

    @property
    def span(self) -> tuple[float, float]:
        """The probabilities that such a channel can have. A good spell lasts at least a step."""
        bad = 1.0 if self.burst is None else self.burst / (self.burst + 1)
        return self.when_good, self.when_good + bad * (self.when_bad - self.when_good)

    def chain(self) -> tuple[Array, Array, Array]:
        """Return the transitions (from row to column), each state's loss rate and its share."""
        if self.burst is None:
            return np.ones((1, 1)), np.array([self.probability]), np.ones(1)
        bad = (self.probability - self.when_good) / (self.when_bad - self.when_good)
        recover = 1 / self.burst
        fail = min(recover * bad / (1 - bad), 1.0)
        moves = np.array([[1 - fail, fail], [recover, 1 - recover]])
        rates, shares = np.array([self.when_good, self.when_bad]), np.array([1 - bad, bad])
        return (moves, rates, shares) if bad else (np.ones((1, 1)), rates[:1], np.ones(1))


class _Use(NamedTuple):
    """A channel in one of a loop's steps: its `ticks`, and each packet's (tick, link's bit)."""

    ticks: int
    sent: tuple[tuple[int, int], ...]

    def passage(self, moves: Array, rates: Array) -> Passage:
        """Follow a channel whose state has these `moves` in each tick, and these loss `rates`."""
        found, time = {NONE: np.eye(len(moves))}, 0
        for tick, bit in self.sent:
            waited, before, found = np.linalg.matrix_power(moves.T, tick - time), found, {}
            for outcome, chances in before.items():
                for after, share in ((outcome, rates), (outcome | bit, 1 - rates)):
                    found[after] = found.get(after, 0) + share[:, None] * (waited @ chances)
            time = tick
        rest = np.linalg.matrix_power(moves.T, self.ticks - time)
        return {outcome: rest @ chances for outcome, chances in found.items()}


def _side_by_side(first: Passage, second: Passage) -> Passage:
    """Join the passages of independent channels."""
    found: Passage = {}
    for (one, X), (other, Y) in product(first.items(), second.items()):
        both = (X[:, None, :, None] * Y[:, None]).reshape(len(X) * len(Y), -1)  # X ⊗ Y
        found[one | other] = found.get(one | other, 0) + both
    return found


def _steps_of(service: Service) -> Iterator[tuple[_Use, ...]]:
    """Yield each step of the cycle, as the use of each of the plant's channels."""
    links = [(own, channels, own.packets()) for _, own, channels in service.by_link]
    for step in range(service.cycle):
        ticks: dict[int, int] = {}
        sent: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        for index, (own, channels, packets) in enumerate(links):
            phase = step % own.cycle
            first = own.clock.tick(phase)
            ticks |= dict.fromkeys(channels, own.clock.tick(phase + 1) - first)
            for tick, channel in packets.get(phase, ()):
                sent[channels[channel]].append((tick - first, 1 << index))
        yield tuple(_Use(count, tuple(sorted(sent[channel]))) for channel, count in ticks.items())


class SecondMoment:
    """The map of E[x xᵀ] over one period, for one plant, by the states of the channels it uses.

    A channel's state moves on in every slot, and the links on it share that state. A link with its
    own limits is a channel to itself, whose state moves on with each of its packets.
    """

    def __init__(self, plant: Plant, service: Service) -> None:
        self.name, self.period = plant.name, service.cycle
        self.stretches = [(step, len(list(run))) for step, run in groupby(_steps_of(service))]
        self.channels = len(self.stretches[0][0])
        steps = np.array(plant.step_matrices())
        scale = np.exp(norms.balance(norms.log_abs(np.abs(steps).sum(axis=0))[None])[0])
        self.matrices = list(steps * scale[:, None] / scale)

    @one_thread()
    def growth(self, losses: RandomLosses) -> float:
        """Return the factor, for each of the loop's own steps, on the root mean square of ‖x‖."""
        moves, rates, _ = losses.chain()
        n, states = len(self.matrices[0]), len(moves) ** self.channels
        if states > largest.CHANNEL_STATES:
            raise InputError(
                f"plant {self.name!r}: uses {self.channels} channels, whose joint states pass the "
                f"limit of {largest.CHANNEL_STATES}; keep it on fewer, or leave out burst"
            )
        steps = dict(self.stretches)
        alone = {use: use.passage(moves, rates) for use in set(chain.from_iterable(steps))}
        unserved: Passage = {NONE: np.ones((1, 1))}
        passages = {
            step: reduce(_side_by_side, [alone[use] for use in step] or [unserved])
            for step in steps
        }
        size = states * n * n

        def lap(X: Array) -> tuple[Array, float]:
            """Carry a stack of moments round the period. Return it, and the log of its scale."""
            X, logarithm = X.reshape(-1, states, n, n), 0.0
            for step, length in self.stretches:
                outcomes = [(self.matrices[k], chances) for k, chances in passages[step].items()]
                for _ in range(length):
                    Y = reduce(
                        np.add,
                        (c @ (M @ X @ M.T).reshape(-1, states, n * n) for M, c in outcomes),
                    )
                    largest = max(np.abs(Y).max(), norms.TINY)
                    X = Y.reshape(X.shape) / largest
                    logarithm += math.log(largest)
            return X.reshape(-1, size), logarithm

        if size <= _DENSE:
            matrix, logarithm = lap(np.eye(size))
            radius = spectral_radius(matrix).item()
        else:
            from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

            start = np.tile(np.eye(n), (states, 1, 1)).ravel()
            logarithm = lap(start)[1]

            def scaled(x: Array) -> Array:
                image, own = lap(x)
                return image[0] * math.exp(min(own - logarithm, 600))

            try:
                operator = LinearOperator((size, size), scaled, dtype=float)
                with one_thread():
                    found = eigs(operator, 1, v0=start, ncv=40, tol=1e-9, maxiter=30, rng=0)
                radius = abs(found[0][0])
            except ArpackError:  # clustered eigenvalues, as integrator chains have
                matrix, logarithm = lap(np.eye(size)) if size <= 3000 else (np.eye(1), math.nan)
                radius = spectral_radius(matrix).item()
        return math.exp((logarithm + math.log(radius)) / (2 * self.period)) if radius else 0.0

    def tolerable(self, losses: RandomLosses) -> float:
        """Return the probability up to which the growth stays below 1; NaN if it never is.

        The growth need not rise with the probability, so the first crossing is bracketed on a grid.
        """
        from scipy.optimize import brentq

        def excess(probability: float) -> float:
            same = RandomLosses(probability, losses.burst, losses.when_good, losses.when_bad)
            return self.growth(same) - 1

        grid = np.linspace(*losses.span, 21).tolist()
        first = next((k for k, p in enumerate(grid) if not excess(p) < 0), None)
        if first is None:
            return grid[-1]
        if first == 0 or math.isnan(excess(grid[first])):
            return math.nan
        return float(brentq(excess, grid[first - 1], grid[first], xtol=1e-7))


def second_moments(plants: Sequence[Plant], schedule: Schedule) -> list[SecondMoment]:
    return [SecondMoment(plant, schedule.service_of(plant)) for plant in plants]
