"""A plant's cost and noise, restated for one step of its sampled loop."""

from typing import NamedTuple

import numpy as np

from ncslab.model.plant import Plant, continuous_model
from ncslab.model.requirements import Weights, noise_from, weights_from
from ncslab.model.service import Service
from ncslab.numerics.arrays import Array
from ncslab.numerics.periodic import integrals


class Criterion(NamedTuple):
    """A step costs (x, u)ᵀ `H` (x, u) + `constant`. x gains noise of covariance `W`, and y of `V`.

    For a continuous plant, d(x, u)/dt = `generator`·(x, u) within a step, and the noise that
    enters meanwhile has the mean covariance `between`.
    """

    weights: Weights
    H: Array
    constant: float
    W: Array
    V: Array
    generator: Array | None
    between: Array


def criterion(plant: Plant) -> Criterion:
    """Without a `cost`, Q = R = I. Without `noise`, there is unit noise on x and none on y."""
    n, m = plant.B.shape
    weights = plant.cost or weights_from({}, n, m)
    noise = plant.noise or noise_from({}, n, plant.outputs)
    H = np.block([[weights.Q, np.zeros((n, m))], [np.zeros((m, n)), weights.R]])
    model, step = continuous_model(plant), plant.sample_time
    if model is None or step is None:
        return Criterion(weights, H, 0.0, *noise, None, np.zeros((n, n)))
    generator = np.block([[model.A, model.B], [np.zeros((m, n + m))]])
    W, between = integrals(model.A, noise.process, step)
    H, constant = integrals(generator.T, H, step)[0] / step, float(np.vdot(weights.Q, between))
    return Criterion(weights, H, constant, W, noise.sensor / step, generator, between)


def chances(service: Service, loss_probability: float) -> Array:
    """Return the probability of a delivery at each step of the service's cycle.

    A step is lost only if all its packets are.
    """
    chance = np.zeros(service.cycle)
    if service.ticks:
        for step, packets in service.packets().items():
            chance[step] = 1 - loss_probability ** len(packets)
        return chance
    for start, length in service.runs:
        chance[np.arange(start, start + length) % service.cycle] = 1 - loss_probability
    return chance
