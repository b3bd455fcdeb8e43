"""The cost that a design minimises. It is the plant's own, but for a law with integral action.

That also pays for ξ, with the weight from `ncslab.laws.integral`. And ξ gets noise of its own,
which acts like small steps of the load, so that every offset counts whatever the user's noise is.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ncslab.laws.integral import augmented, integral_weight
from ncslab.model.dynamics import model_from
from ncslab.model.plant import Plant, altered
from ncslab.model.requirements import Noise, Weights
from ncslab.model.service import Service
from ncslab.numerics.arrays import Array
from ncslab.numerics.equations import riccati
from ncslab.performance.cost import ExpectedCost, Signals, affordable
from ncslab.performance.criterion import Criterion, chances, criterion

_LOAD_SHARE = 0.5  # of the cost of the user's noise: how much offsets count, against that noise


class Objective(NamedTuple):
    """A loop's signals as functions of one gain, and the criterion on them."""

    signals: Signals
    criterion: Criterion

    def under(self, chance: Array) -> ExpectedCost:
        """Return the cost as a function of the gain, for these chances of the outcomes."""
        return ExpectedCost(self.signals, self.criterion, chance)


def objective(closed: Plant, cut: str = "", haste: float = 1.0) -> Objective:
    """Return what is minimised over the gain `cut` of a plant that has its law.

    Where limits call for a loop that is `haste` times as fast, the integrators must keep up. Their
    gain then grows as the square of that factor, and LQR's gain as the root of their weight.
    """
    signals, own = Signals(closed, cut), criterion(closed)
    if not closed.has_integral_law:
        return Objective(signals, own)
    weight, noise = _integral_terms(closed, own)
    xi = signals.read[0, closed.outputs :]  # the gain reads (e, ξ)
    signals.show(xi)
    xi = xi[:, : closed.size]
    W = _beside(own.W, np.zeros((closed.size - closed.order,) * 2)) + xi.T @ noise @ xi
    return Objective(signals, own._replace(H=_beside(own.H, haste**4 * weight), W=W))


@np.errstate(all="ignore")  # a diverging loop may overflow
def design_cost(closed: Plant, service: Service, probability: float) -> float:
    """Return the objective's value, where the network loses packets with this `probability`."""
    if not affordable(closed, service):
        return math.nan
    own, chance = objective(closed), chances(service, closed.loss_probabilities(probability))
    return own.under(chance)(own.signals.gain)


def with_integrators(plant: Plant) -> Plant:
    """Return a plant with the state (x, ξ), whose static gains and cost are like the design's.

    It serves for first guesses and forecasts. Its integrators meet no delay and no loss, and it has
    no dead time and no alternatives. A plant that tracks nothing is returned as it is.
    """
    if not plant.track:
        return plant
    (A, B, C), own, n = augmented(plant), criterion(plant), plant.order
    weight, noise = _integral_terms(plant, own)
    model = model_from(A, B, "discrete", plant.sample_time)
    return altered(
        plant,
        A=A,
        B=B,
        C=None if plant.C is None else C,
        model=model,
        dead=model.dead,
        dead_time=0.0,
        cost=Weights(_beside(own.prompt_H[:n, :n], weight), own.prompt_H[n:, n:]),
        noise=Noise(_beside(own.W, noise), _beside(own.V, np.zeros_like(noise))),
        track=(),
        controller=None,
        alternatives=(),
        limits=None,
        disturbance=None,
    )


def _integral_terms(plant: Plant, own: Criterion) -> tuple[Array, Array]:
    """Return the weight on ξ and its noise. Under LQR, each direction of that noise costs alike."""
    n, (A, B, _) = plant.order, augmented(plant)
    Q, R = own.prompt_H[:n, :n], own.prompt_H[n:, n:]
    weight = integral_weight(plant, Q, R)
    with suppress(ValueError), np.errstate(all="ignore"):  # which covers NumPy's LinAlgError
        root = np.linalg.cholesky(weight, upper=True)  # root·ξ has the weight I
        A[n:, :n] = root @ A[n:, :n]
        P = riccati(A, B, _beside(Q, np.eye(len(root))), R)[1]
        share = _LOAD_SHARE * (np.vdot(P[:n, :n], own.W) or 1.0) / len(root)
        spread = np.linalg.inv(np.linalg.cholesky(P[n:, n:], upper=True) @ root)
        if np.isfinite(noise := share * spread @ spread.T).all():
            return weight, noise
    return weight, np.zeros_like(weight)


def _beside(first: Array, second: Array) -> Array:
    """Return the block diagonal matrix."""
    zeros = np.zeros((len(first), len(second)))
    return np.block([[first, zeros], [zeros.T, second]])
