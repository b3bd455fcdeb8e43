"""The growth under a few loss patterns, in floating point. It proves nothing."""

import math

import numpy as np

from ncslab.analysis.patterns import lossless, most_losses
from ncslab.model.links import NONE
from ncslab.model.loop import step_of
from ncslab.model.losses import LossLimits
from ncslab.model.pattern import Pattern
from ncslab.model.result import PlantResult
from ncslab.model.service import Service
from ncslab.numerics import work
from ncslab.numerics.arrays import Array
from ncslab.numerics.equations import spectral_radius

_MOST_DELIVERIES = 300  # of a pattern that is tried: a nearer error against the time to find it
_ERRORS = np.r_[0.0, np.geomspace(1e-4, 1, 9)]  # tried first; more would find narrower islands
_HALVINGS = 9  # of the range in which the loop turns unstable: digits against time


@np.errstate(all="ignore")
def growth_under(steps: Array, pattern: Pattern) -> Array:
    """Return the growth per step. The `steps` are by outcome, and may be stacks of matrices."""
    outcomes = pattern.outcomes or {0: NONE}
    times = list(outcomes)
    gaps = np.diff([*times, times[0] + pattern.steps]).tolist()
    factors = list(zip(outcomes.values(), gaps, strict=True))
    each = {(o, g): np.linalg.matrix_power(steps[NONE], g - 1) @ steps[o] for o, g in set(factors)}
    product, log_size = np.eye(steps.shape[-1]), np.zeros(steps.shape[1:-2])
    for factor in factors:
        product = each[factor] @ product
        size = np.abs(product).max(axis=(-2, -1)) + 1e-300
        product, log_size = product / size[..., None, None], log_size + np.log(size)
    work.products(product, count=len(factors) + 4 * len(each))
    work.array_operations(8 * len(factors))
    radius = spectral_radius(np.nan_to_num(product))
    growth = np.exp((np.log(radius + 1e-300) + log_size) / pattern.steps)
    return np.where(np.isfinite(log_size), growth, math.inf)


def breaking_error(claims: PlantResult, service: Service, losses: LossLimits) -> float:
    """Return the least relative error in B at which an admissible pattern is found to diverge.

    The patterns are the worst that is known, the one with most losses, and the one with none. The
    answer is infinite if they all bear any error up to 100%.
    """
    if claims.models:
        return min(breaking_error(own, service, losses) for own in claims.models)
    plant = claims.plant
    exact, doubled = (
        np.array([step_of([plant], outcome, error).state for outcome in plant.outcomes])
        for error in (0.0, 1.0)
    )
    patterns = {claims.worst_pattern, most_losses(service, losses), lossless(service)}
    short = [own for own in patterns if own and len(own.delivered) <= _MOST_DELIVERIES]

    def breaks(errors: Array) -> Array:
        steps = exact + np.r_[-errors, errors][:, None, None] * (doubled - exact)
        growth = np.max([growth_under(steps, own) for own in short], axis=0)
        return np.asarray((growth >= 1 + 1e-12).reshape(2, -1).any(axis=0))

    if not short or not (broken := breaks(_ERRORS[1:])).any():
        return math.inf
    low, high = _ERRORS[broken.argmax() :][:2].tolist()
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if breaks(np.array([middle]))[0] else (middle, high)
    return float(high)
