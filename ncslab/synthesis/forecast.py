"""A quick forecast of a plant's worst growth under a schedule. It proves nothing.

Each gap between deliveries gets a weight, its expected log gain, and the forecast is the heaviest
admissible cycle of gaps, found in max-plus algebra.
"""

import math

import numpy as np

from ncslab import limits
from ncslab.analysis.gaps import closed_maps
from ncslab.budget import spend
from ncslab.model.loop import step_of
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.service import Service
from ncslab.model.turns import Calendar
from ncslab.model.variants import models
from ncslab.numerics.arrays import Array, Indices
from ncslab.numerics.equations import spectral_radius

_OFFSETS = 16  # the most delivery times tried in a block


class Forecast:
    """Forecasts for one plant, up to gaps of `longest` steps. `offset` corrects them all."""

    def __init__(
        self, plant: Plant, losses: LossLimits, calendar: Calendar, longest: int, margin: float
    ) -> None:
        self.losses, self.calendar, self.block, self.offset = losses, calendar, calendar.turn, 0.0
        loops = models(plant)
        rise = math.log(max(float(spectral_radius(step_of(loops, False).state).max()), 1e-9))
        self.rise = max(rise, 0.0)
        self.alone = rise if rise < -1e-14 else math.inf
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
        self._late = np.unique(np.linspace(0, losses.in_a_row, _OFFSETS).round().astype(int))
        self._known: dict[Service, float] = {}

    def _weight(self, gaps: Array | Indices) -> Array:
        spend(8 + 0.02 * np.size(gaps))
        return np.interp(gaps, self.gaps, self.weights)

    def by_share(self, frame: int) -> Array:
        """Forecast the rate with 0, 1, ..., `frame` blocks, each share spread evenly."""
        return np.r_[self.alone, self.by_gap(frame / np.arange(1, frame + 1))] + self.offset

    def by_gap(self, blocks: Array) -> Array:
        """Forecast the rate, less the offset, with one block in every so many."""
        mean = self.calendar.pitch * blocks[:, None]
        jitter = np.minimum(self._late, mean - 1)
        pairs = (self._weight(mean - jitter) + self._weight(mean + jitter)) / 2
        extra = self._weight(np.maximum(jitter, 1)) + self._weight(np.maximum(mean - jitter, 1))
        spend(50)
        return np.maximum(pairs, np.where(jitter > 0, extra, -np.inf)).max(axis=1) / mean[:, 0]

    def __call__(self, service: Service) -> float:
        """Forecast the rate under a service that is made of whole blocks."""
        if not service.runs:
            return self.alone + self.offset
        first = service.runs[0][0]
        key = service._replace(runs=tuple((start - first, n) for start, n in service.runs))
        if key not in self._known:
            self._known[key] = self._cycle_mean(key)
        return self._known[key] + self.offset

    def evenly(self, blocks: float) -> Service:
        """Return the service of one block in every so many."""
        period = max(round(self.calendar.pitch * blocks), self.block)
        return Service(period, ((0, self.block),), period == self.block, (0,))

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

    def _cycle_mean(self, service: Service) -> float:
        """The state is the offset of the last delivery in a block; a block may hold two."""
        late, period, runs = self._late, service.period, service.runs
        if service.permanent:
            return float(np.max(self._weight(late + 1.0) / (late + 1)))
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


class _WindowForecast(Forecast):
    """Under windows losses are few, so the forecast adds the worst bursts to a lossless period.

    A burst of j of the plant's own packets joins j + 1 gaps. A window of m losses in k steps has
    room for ⌊m / j⌋ such bursts on each channel.
    """

    _samples: tuple[Array, Array] | None = None

    def by_gap(self, blocks: Array) -> Array:
        if self._samples is None:
            longest = max(self.gaps[-1] / self.calendar.pitch, 1)
            some = np.unique(np.r_[1:9, np.geomspace(1, longest, 24).round()])
            self._samples = some, np.array([self._cycle_mean(self.evenly(k)) for k in some])
        spend(10)
        return np.interp(blocks, *self._samples)

    def _cycle_mean(self, service: Service) -> float:
        own = np.sort(np.concatenate(service.phases()))
        first, count, channels = np.arange(len(own)), len(own), len(set(service.channels))

        def time(index: Indices) -> Indices:
            return own[index % count] + index // count * service.period

        windows = [self.losses.every[0], *((m * channels, k) for m, k in self.losses.windows)]
        longest = np.full(count, np.inf)  # of a burst that begins with each packet
        for m, k in windows:
            crowded = np.flatnonzero(time(first + m) - own < k)
            if crowded.size:
                ahead = np.r_[crowded, crowded[0] + count][np.searchsorted(crowded, first)]
                longest = np.minimum(longest, ahead + m - first)
        spend(150 + 40 * len(windows) + count)
        if np.isinf(longest).any():
            return min(self.alone, self.rise + 1e-6)
        sums = np.r_[0, np.cumsum(self._weight(own - time(first - 1)))]
        lossless, extra = sums[-1], 0.0
        for size in np.unique(np.linspace(1, max(longest.max(), 1), 4).astype(int)).tolist():
            last = first + np.minimum(longest, size).astype(int)
            joined = sums[last % count + 1] + last // count * lossless - sums[first]
            gains = np.sort(self._weight(time(last) - time(first - 1)) - joined)[::-1]
            room = min(max(m // size, 1) * service.period / k for m, k in windows)
            bursts = np.clip(min(room, count / (size + 1)) - first, 0, 1)
            extra = max(extra, float(gains.clip(0) @ bursts))
        return float(lossless + extra) / service.period


def forecast_of(
    plant: Plant, losses: LossLimits, calendar: Calendar, turns: int, margin: float = 0.01
) -> Forecast:
    """Return the forecasts for periods of up to so many `turns`."""
    lost_whole = max(w.losses for w in losses.every) if calendar.turn < losses.block else 0
    longest = math.ceil((turns + 1) * (lost_whole + 1) * calendar.pitch)
    kind = _WindowForecast if losses.windows else Forecast
    return kind(plant, losses, calendar, min(longest, limits.PERIOD * 2), margin)


def _times(first: Array, second: Array) -> Array:
    spend(6 + 0.003 * len(first) ** 3)
    return (first[:, :, None] + second).max(axis=1)
