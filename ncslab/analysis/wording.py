"""The sentences that explain a verdict."""

import math
from collections.abc import Sequence

import numpy as np

from ncslab.analysis.capacity import Capacity
from ncslab.model.result import PlantResult


def listed(names: Sequence[str], most: int = 4, word: str = "and") -> str:
    """Join names as prose does, cutting a long list short."""
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1:,} more"
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def rounded(x: float, up: bool, digits: int = 5) -> str:
    """Print a bound so that it stays a bound, and one below 1 still reads as below 1."""
    if x < 1e-9:
        return "1e-09" if up and x > 0 else "0"
    if 0 < abs(x - 1) < 0.01:
        digits = min(max(digits, 2 - math.floor(math.log10(abs(x - 1)))), 15)
    unit = 10.0 ** (math.floor(math.log10(x)) - digits + 1)
    return f"{(math.ceil if up else math.floor)(x / unit) * unit:.{digits}g}"


def certified_reason(claims: Sequence[PlantResult], max_losses: int) -> str:
    """State the guarantee, and name the plant that limits it."""
    upper, name = max((plant.growth.upper, plant.name) for plant in claims if plant.growth)
    losses = f"every pattern of at most {max_losses} losses in a row"
    reason = (
        f"Every plant is proved stable under {losses if max_losses else 'lossless channels'}. "
        f"The slowest is {name}, with growth at most {rounded(upper, up=True)} a step."
    )
    vast = [plant.name for plant in claims if plant.overshoot is None]
    if vast:
        reason += f" The overshoot bound of {listed(vast)} is beyond 1e308: serve sooner."
    return reason


def capacity_advice(capacity: Capacity) -> str:
    """Say who uses the capacity, and which M or ℓ would pass the test of the demands."""
    M, ell, demands = capacity.channels, capacity.max_losses, capacity.demands
    lacking = [capacity.names[i] for i in np.flatnonzero(np.isinf(demands)).tolist()]
    if lacking:
        return (
            f"No quadratic certificate was found for {listed(lacking)}, so no number of channels "
            "or losses passes this test."
        )
    users = listed([f"{name} ({demand:.3g})" for name, demand in capacity.heaviest()])
    fewest, most = capacity.fewest_channels, capacity.most_losses
    channels = f"the fewest channels that pass at ℓ = {ell} are M = {fewest}"
    if fewest is None:
        channels = "no number of channels passes, as a plant needs more than a whole one"
    losses = f"the most losses that pass on M = {M} are ℓ = {most}"
    if most is None:
        losses = f"not even ℓ = 0 passes on M = {M}"
    return (
        f"The demands sum to {demands.sum():.4g} against M = {M}, and the largest come from "
        f"{users}: {channels}, and {losses}."
    )
