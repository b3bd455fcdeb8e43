"""A plant's cost and noise, restated for one step of its sampled loop."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ncslab.model.links import EVERY
from ncslab.model.plant import Plant
from ncslab.model.requirements import Weights, noise_from, weights_from
from ncslab.model.sampling import exponential
from ncslab.model.service import Service
from ncslab.numerics.arrays import Array
from ncslab.numerics.periodic import integrals


class Stretch(NamedTuple):
    """So many `seconds` of a sample, in which ds/dt = `generator`·s."""

    seconds: float
    generator: Array

    @property
    def flow(self) -> Array:
        """The matrix that takes s from the start of the stretch to its end."""
        return exponential(self.generator, self.generator[:, :0], self.seconds)[0]


class Criterion(NamedTuple):
    """A step costs sᵀ `H` s + `constant`. x gains noise of covariance `W`, and y of `V`.

    s is x, followed by the inputs that act on it within the step: u(k − q), and u(k − q − 1) too
    where the dead time ends in a part of a sample. In the mean, an input costs the same whenever
    it is counted. A continuous plant's sample consists of the `stretches`, and the noise that
    enters meanwhile has the mean covariance `between`.

    The floor looks a dead time θ ahead. There the state is `ahead`·x = e^(Aθ)·x, plus the effect of
    known inputs, plus noise that no law can answer. Its known part moves like a plant with no dead
    time, whose step costs (x, u)ᵀ `prompt_H` (x, u) + `unavoidable`.
    """

    weights: Weights
    H: Array
    constant: float
    W: Array
    V: Array
    stretches: tuple[Stretch, ...]
    between: Array
    prompt_H: Array
    ahead: Array
    unavoidable: float

    def mean_square(self, sampled: Array) -> Array:
        """Return the mean of s·sᵀ over all time, from its mean at the samples."""
        if not self.stretches:
            return sampled
        n, square = len(self.W), _mean_over(self.stretches, sampled)
        square[:n, :n] += self.between
        return square


def criterion(plant: Plant) -> Criterion:
    """Without a `cost`, Q = R = I. Without `noise`, there is unit noise on x and none on y."""
    (n, m), dead = plant.B.shape, plant.dead
    weights = plant.cost or weights_from({}, n, m)
    noise = plant.noise or noise_from({}, n, plant.outputs)
    H = np.block([[weights.Q, np.zeros((n, m))], [np.zeros((m, n)), weights.R]])
    model, step = plant.model.continuous, plant.sample_time
    ahead: Array = np.linalg.matrix_power(plant.A, dead.samples)
    unseen: Array = np.zeros((n, n))  # the covariance that noise gathers within the dead time
    if model is None or step is None:
        for _ in range(dead.samples):
            unseen = plant.A @ unseen @ plant.A.T + noise.process
        unavoidable = float(np.vdot(weights.Q, unseen))
        return Criterion(weights, H, 0.0, *noise, (), np.zeros((n, n)), H, ahead, unavoidable)

    W, between = integrals(model.A, noise.process, step)
    stretches: tuple[Stretch, ...] = (Stretch(step, _generator([model.A, model.B])),)
    delayed_H = prompt_H = _mean_weight(stretches, H)
    if dead.part:
        part, idle = dead.seconds - dead.samples * step, np.zeros((n, m))
        stretches = (
            Stretch(part, _generator([model.A, idle, model.B])),
            Stretch(step - part, _generator([model.A, model.B, idle])),
        )
        delayed_H, ahead = _mean_weight(stretches, np.pad(H, (0, m))), dead.part.A @ ahead
    unavoidable = constant = float(np.vdot(weights.Q, between))
    if dead.seconds:
        unseen = integrals(model.A, noise.process, dead.seconds)[0]
        unavoidable = float(np.vdot(weights.Q, unseen + ahead @ between @ ahead.T))
    V = noise.sensor / step
    return Criterion(
        weights, delayed_H, constant, W, V, stretches, between, prompt_H, ahead, unavoidable
    )


def _generator(blocks: list[Array]) -> Array:
    """Return the matrix under which x moves by these blocks, and the inputs stay."""
    moving = np.hstack(blocks)
    n, size = moving.shape
    return np.vstack([moving, np.zeros((size - n, size))])


def _mean_over(stretches: Sequence[Stretch], square: Array) -> Array:
    """Return the mean of s·sᵀ over the stretches, if it is this `square` at their start."""
    total = integrals(stretches[0].generator, square, stretches[0].seconds)[0]
    for before, stretch in pairwise(stretches):
        flow = before.flow
        square = flow @ square @ flow.T
        total += integrals(stretch.generator, square, stretch.seconds)[0]
    return total / sum(stretch.seconds for stretch in stretches)


def _mean_weight(stretches: Sequence[Stretch], H: Array) -> Array:
    """Return the weight on s at the start that gives the mean of sᵀHs over the stretches."""
    total = integrals(stretches[-1].generator.T, H, stretches[-1].seconds)[0]
    for stretch in reversed(stretches[:-1]):
        flow = stretch.flow
        total = integrals(stretch.generator.T, H, stretch.seconds)[0] + flow.T @ total @ flow
    return total / sum(stretch.seconds for stretch in stretches)


def chances(service: Service, loss_probabilities: ArrayLike) -> Array:
    """Return the probability of each outcome, in a row for each step of the service's cycle.

    There is a probability of a loss for each link, or one for all. Packets are lost independently,
    and a link fails in a step only if all its packets do.
    """
    packets = np.array([_packets(own, service.cycle) for _, own, _ in service.by_link])
    chance = np.ones((1, service.cycle))
    for fails in np.reshape(loss_probabilities, (-1, 1)) ** packets:
        chance = np.concatenate([chance * fails, chance * (1 - fails)])
    return chance.T


def _packets(link: Service, steps: int) -> Array:
    """Return the number of the link's packets in each of so many steps, which are whole cycles."""
    counts = np.zeros((steps // link.cycle, link.cycle))
    if link.ticks:
        for step, count in link.packet_counts().items():
            counts[:, step] = count
    else:
        for start, length in link.runs:
            counts[:, np.arange(start, start + length) % link.cycle] = 1
    return counts.ravel()


def delivery(chance: Array, links: int = EVERY) -> Array:
    """Return each step's probability that one of the `links`, given by their bits, delivers."""
    return np.minimum(chance[:, np.arange(chance.shape[1]) & links != 0].sum(axis=1), 1)
