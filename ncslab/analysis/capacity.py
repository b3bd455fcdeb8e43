"""What the critical rates say about a network, with no further search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ncslab.numerics.arrays import Array
from ncslab.runtime import largest


@dataclass(frozen=True, eq=False)
class Capacity:
    """The test for a contractive cycle: every demand below 1, and their sum below M.

    `rates` holds each plant's critical rate, or inf where it has none. The test is exact for
    certificates with one quadratic form a plant; a system that fails it may still be stabilisable.
    """

    names: Sequence[str]
    rates: Array
    channels: int
    max_losses: int

    @property
    def demands(self) -> Array:
        """The share of one channel that each plant must exceed: (ℓ + 1) times its rate."""
        return (self.max_losses + 1) * self.rates

    @property
    def fits(self) -> bool:
        """Whether a contractive cycle exists."""
        return self._fits(self.max_losses)

    @property
    def fewest_channels(self) -> int | None:
        """The least M that passes at this ℓ; None if a plant needs more than a whole channel."""
        return math.floor(self.demands.sum()) + 1 if self.demands.max() < 1 else None

    @property
    def most_losses(self) -> int | None:
        """The largest ℓ that passes at this M, up to the limit on ℓ; None if not even 0 does."""
        load = max(self.rates.max(), self.rates.sum() / self.channels, 1 / (largest.LOSSES + 2))
        guess = min(math.floor(1 / load), largest.LOSSES)
        return next((ell for ell in range(guess, -1, -1) if self._fits(ell)), None)

    def heaviest(self, count: int = 3) -> list[tuple[str, float]]:
        """The plants that use most of the capacity, with their demands."""
        demands = self.demands
        order = np.argsort(-demands, kind="stable")[:count]
        return [(self.names[i], float(demands[i])) for i in order]

    def _fits(self, max_losses: int) -> bool:
        demands = (max_losses + 1) * self.rates
        return bool(demands.max() < 1 and demands.sum() < self.channels)

    def __repr__(self) -> str:
        if not np.isfinite(self.rates).all():
            return "<Capacity by quadratic forms: some plant has no such form>"
        fewest, most = self.fewest_channels, self.most_losses
        channels = "no M passes" if fewest is None else f"fewest channels {fewest}"
        losses = "no ℓ passes" if most is None else f"most losses {most}"
        return (
            f"<Capacity by quadratic forms: demand {self.demands.sum():.4g} of M = {self.channels} "
            f"at ℓ = {self.max_losses}; {channels}, {losses}>"
        )
