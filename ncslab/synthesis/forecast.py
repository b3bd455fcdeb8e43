"""A quick forecast of a plant's worst growth under a schedule. It proves nothing.

Each gap between deliveries gets a weight, its expected log gain, and the forecast is the heaviest
admissible cycle of gaps, found in max-plus algebra.
"""

import math

import numpy as np

from ncslab.analysis.gaps import closed_maps
from ncslab.budget import spend
from ncslab.model.loop import step_of
from ncslab.model.plant import Plant, models
from ncslab.model.service import Service
from ncslab.numerics.arrays import Array
from ncslab.numerics.equations import spectral_radius

_OFFSETS = 16  # the most delivery times tried in a block


class Forecast:
    """Forecasts for one plant, up to gaps of `longest` steps. `offset` corrects them all."""

    def __init__(self, plant: Plant, max_losses: int, longest: int, margin: float = 0.01) -> None:
        self.block, self.offset = max_losses + 1, 0.0
        loops = models(plant)
        rise = math.log(max(float(spectral_radius(step_of(loops, False).state).max()), 1e-9))
        self.rise = max(rise, 0.0)
        self.alone = rise if rise < -1e-9 else math.inf
        self.gaps = np.unique(
            np.r_[1 : min(longest, 400) + 1, np.geomspace(1, longest, 100).astype(int)]
        )
        if not plant.has_law:
            # An error in the gain leaves that much of an unstable mode, which then grows again.
            unseen = self.gaps + plant.delay
            self.weights = np.maximum(unseen * rise + math.log(1.5 * margin), -1.0)
            self.weights = np.minimum(self.weights, self.gaps * self.alone - 1)
        else:
            # With an exact model, a predictor would not mind any gap.
            errors = (-margin, margin) if plant.predicts else (0.0,)
            with np.errstate(all="ignore"):
                X = np.array([closed_maps(loop, self.gaps, e) for loop in loops for e in errors])
            sound = (np.abs(X) < 1e200).all(axis=(0, 2, 3))
            self.weights = self.gaps * self.rise
            self.weights[sound] = np.log(spectral_radius(X[:, sound]).max(axis=0) + 1e-200)
        self._late = np.unique(np.linspace(0, max_losses, _OFFSETS).round().astype(int))
        self._known: dict[tuple[int, tuple[tuple[int, int], ...]], float] = {}

    def _weight(self, gaps: Array) -> Array:
        spend(8 + 0.02 * np.size(gaps))
        return np.interp(gaps, self.gaps, self.weights)

    def by_share(self, frame: int) -> Array:
        """Forecast the rate with 0, 1, ..., `frame` blocks, each share spread evenly."""
        return np.r_[self.alone, self.by_gap(frame / np.arange(1, frame + 1))] + self.offset

    def by_gap(self, blocks: Array) -> Array:
        """Forecast the rate, less the offset, with one block in every so many."""
        mean = self.block * blocks[:, None]
        jitter = np.minimum(self._late, mean - 1)
        pairs = (self._weight(mean - jitter) + self._weight(mean + jitter)) / 2
        extra = self._weight(np.maximum(jitter, 1)) + self._weight(np.maximum(mean - jitter, 1))
        spend(50)
        return np.maximum(pairs, np.where(jitter > 0, extra, -np.inf)).max(axis=1) / mean[:, 0]

    def __call__(self, service: Service) -> float:
        """Forecast the rate under a service that is made of whole blocks."""
        if not service.runs:
            return self.alone + self.offset
        if service.permanent:
            return float(np.max(self._weight(self._late + 1.0) / (self._late + 1))) + self.offset
        first = service.runs[0][0]
        key = service.period, tuple((start - first, length) for start, length in service.runs)
        if key not in self._known:
            self._known[key] = self._cycle_mean(*key)
        return self._known[key] + self.offset

    def needed_rate(self) -> float:
        """Forecast the share of steps with a delivery that the plant needs."""
        if self.alone < 0:
            return 0.0
        longest = self.gaps[np.logical_and.accumulate(self.weights < 0)]
        return 1 / float(longest[-1] + 0.01) if longest.size else math.inf

    def peak(self, service: Service) -> float:
        """Forecast the log overshoot, from the longest wait for a channel."""
        starts = [start for start, _ in service.runs] or [0]
        ends = [sum(run) for run in service.runs] or [0]
        waits = np.subtract([*starts[1:], starts[0] + service.period], ends)
        return self.rise * float(waits.max())

    def _cycle_mean(self, period: int, runs: tuple[tuple[int, int], ...]) -> float:
        """The state is the offset of the last delivery in a block; a block may hold two."""
        late = self._late
        shift = late - late[:, None]
        within = np.where(shift > 0, self._weight(shift), np.where(shift == 0, 0.0, -np.inf))
        onward = _times(np.where(shift <= 0, self._weight(self.block + shift), -np.inf), within)
        lap = np.where(shift == 0, 0.0, -np.inf)
        ends = [start + length for start, length in runs]
        for (start, length), end in zip(runs, [ends[-1] - period, *ends[:-1]], strict=True):
            lap = _times(_times(lap, self._weight(start - end + self.block + shift)), within)
            for _ in range(length // self.block - 1):
                lap = _times(lap, onward)
        twice = _times(lap, lap)
        return max(lap.diagonal().max(), twice.diagonal().max() / 2) / period


def _times(first: Array, second: Array) -> Array:
    spend(6 + 0.003 * len(first) ** 3)
    return (first[:, :, None] + second).max(axis=1)
