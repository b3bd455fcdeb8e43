"""A quick forecast of a plant's worst rate (its log growth per step). It proves nothing.

A gap of g steps between two deliveries gets the weight ln ρ(O^(g−1)·S), where S and O are the steps
with and without a delivery. The forecast is the admissible cycle of gaps with the largest weight
per step, which max-plus algebra finds.
"""

import math

import numpy as np

from ncslab.analysis.gaps import GapGraph, closed_maps
from ncslab.analysis.relaxations import tightest
from ncslab.model.loop import step_of
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.service import Service
from ncslab.model.turns import Calendar
from ncslab.model.variants import models
from ncslab.numerics.arrays import Array, Indices
from ncslab.numerics.equations import spectral_radius
from ncslab.numerics.paths import heaviest_cycle
from ncslab.numerics.work import array_operations, python_steps
from ncslab.proof.arithmetic import Unproved
from ncslab.proof.gaps import delivery_gaps
from ncslab.runtime import largest

# These trade the forecast's accuracy against its time.
_DELIVERY_TIMES = 16  # tried within one turn
_EVERY_GAP_TO, _LONGER_GAPS = 400, 100  # gaps weighed: all short ones, and so many others
_WEIGHED_ENTRIES = 100_000  # of all those gaps' matrices, which a large loop gets fewer of
_BURST_SIZES = 4  # tried under a window


class GrowthForecast:
    """Forecasts for one plant with turns of `turn` steps, and gaps of up to `longest` steps.

    `open_rate` is the rate with no deliveries at all. `unserved` is the same if that is negative,
    and otherwise infinite.
    """

    def __init__(
        self, plant: Plant, losses: LossLimits, turn: int, longest: int, margin: float
    ) -> None:
        self.losses, self.turn = losses, turn
        radius = float(spectral_radius(step_of(models(plant), False).state).max())
        self.open_rate = math.log(max(radius, 1e-9))
        self.unserved = self.open_rate if self.open_rate < -1e-14 else math.inf
        most = max(_WEIGHED_ENTRIES // plant.size**2, 12) if plant.has_law else _EVERY_GAP_TO
        spaced = np.geomspace(1, longest, min(most, _LONGER_GAPS)).round().astype(int)
        self.gaps = np.unique(np.r_[1 : min(longest, most, _EVERY_GAP_TO) + 1, spaced])
        weigh = self._weights_of_law if plant.has_law else self._weights_of_best_gain
        self.weights = weigh(plant, margin)
        self._late = np.unique(np.linspace(0, losses.in_a_row, _DELIVERY_TIMES).round().astype(int))
        self._known: dict[Service, float] = {}

    @property
    def without_deliveries(self) -> float:
        """The rate of a plant that is served, but whose packets can all be lost."""
        return min(self.unserved, max(self.open_rate, 0.0) + 1e-6)

    def _weights_of_law(self, plant: Plant, margin: float) -> Array:
        errors = (-margin, margin) if plant.law.has_observer else (0.0,)
        with np.errstate(all="ignore"):
            maps = np.array([closed_maps(m, self.gaps, e) for m in models(plant) for e in errors])
        finite = (np.abs(maps) < 1e200).all(axis=(0, 2, 3))
        weights = self.gaps * max(self.open_rate, 0.0)
        weights[finite] = np.log(spectral_radius(maps[:, finite]).max(axis=0) + 1e-200)
        return weights

    def _weights_of_best_gain(self, plant: Plant, margin: float) -> Array:
        """An error in B leaves that share of an unstable mode, which grows until it is seen."""
        regrown = (self.gaps + plant.delay + plant.dead.stages) * self.open_rate + math.log(
            1.5 * margin
        )
        return np.minimum(np.maximum(regrown, -1.0), self.gaps * self.unserved - 1)

    def _weight(self, gaps: Array | Indices) -> Array:
        array_operations(4, np.size(gaps))
        return np.interp(gaps, self.gaps, self.weights)

    def by_spacing(self, steps: Array) -> Array:
        """Forecast the rate with one turn in every so many steps.

        The worst case is taken to be deliveries that come early and late by turns, or twice a turn.
        """
        mean = steps[:, None]
        jitter = np.minimum(self._late, mean - 1)
        by_turns = (self._weight(mean - jitter) + self._weight(mean + jitter)) / 2
        twice = self._weight(np.maximum(jitter, 1)) + self._weight(np.maximum(mean - jitter, 1))
        return np.maximum(by_turns, np.where(jitter > 0, twice, -np.inf)).max(axis=1) / steps

    def __call__(self, service: Service) -> float:
        """Forecast the rate under a service that is made of whole turns."""
        if not service.runs:
            return self.unserved
        if (key := service.from_zero()) not in self._known:
            self._known[key] = self._worst_cycle(key)
        return self._known[key]

    def needed_share(self) -> float:
        """Forecast the share of steps with a delivery that the plant needs."""
        if self.unserved < 0:
            return 0.0
        bearable = self.gaps[np.logical_and.accumulate(self.weights < 0)]
        return 1 / float(bearable[-1] + 0.01) if bearable.size else math.inf

    def _worst_cycle(self, service: Service) -> float:
        """The state is how late in a turn its last delivery came. A turn may hold two."""
        late, period, runs = self._late, service.period, service.runs
        if service.permanent:
            return float(np.max(self._weight(late + 1.0) / (late + 1)))
        shift = late - late[:, None]
        within_turn = np.where(shift > 0, self._weight(shift), np.where(shift == 0, 0.0, -np.inf))
        to_next = np.where(shift <= 0, self._weight(self.turn + shift), -np.inf)
        next_turn = _max_plus(to_next, within_turn)
        lap, end = np.where(shift == 0, 0.0, -np.inf), sum(runs[-1]) - period
        for start, length in runs:
            lap = _max_plus(lap, self._weight(start - end + self.turn + shift))
            lap = _max_plus(lap, within_turn)
            for _ in range(length // self.turn - 1):
                lap = _max_plus(lap, next_turn)
            end = start + length
        two_laps = _max_plus(lap, lap)
        return max(lap.diagonal().max(), two_laps.diagonal().max() / 2) / period


class _WindowForecast(GrowthForecast):
    """Under windows losses are few, so the forecast adds the worst bursts to a lossless period.

    A burst of j of the plant's own packets joins j + 1 gaps. A window of m losses in k steps has
    room for ⌊m / j⌋ such bursts on each channel.
    """

    def by_spacing(self, steps: Array) -> Array:
        return np.array([self(Service.evenly(self.turn, round(own))) for own in steps.tolist()])

    def _worst_cycle(self, service: Service) -> float:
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
        array_operations(60 + 16 * len(windows), count)
        if np.isinf(longest).any():  # every packet can be lost
            return self.without_deliveries
        sums = np.r_[0, np.cumsum(self._weight(own - time(first - 1)))]
        lossless, extra = sums[-1], 0.0
        sizes = np.linspace(1, max(longest.max(), 1), _BURST_SIZES).astype(int)
        for size in np.unique(sizes).tolist():
            last = first + np.minimum(longest, size).astype(int)
            joined = sums[last % count + 1] + last // count * lossless - sums[first]
            harm = np.sort(self._weight(time(last) - time(first - 1)) - joined)[::-1]
            room = min(max(m // size, 1) * service.period / k for m, k in windows)
            bursts = np.clip(min(room, count / (size + 1)) - first, 0, 1)
            extra = max(extra, float(harm.clip(0) @ bursts))
        return float(lossless + extra) / service.period


class GraphForecast(GrowthForecast):
    """Forecasts from the graph of the deliveries itself, for a service of any shape."""

    def _worst_cycle(self, service: Service) -> float:
        try:
            gaps = delivery_gaps(service, tightest(service, self.losses).losses)
        except Unproved:  # every packet can be lost, or nothing could be proved anyway
            return self.without_deliveries
        source, target, steps = GapGraph.between_deliveries(gaps).edges
        python_steps(30 * len(steps))
        return heaviest_cycle(source, target, self._weight(steps), steps)[0]


def growth_forecast(
    plant: Plant, losses: LossLimits, calendar: Calendar, period: int, margin: float = 0.01
) -> GrowthForecast:
    """Return the forecasts for periods of up to `period` steps."""
    turns_lost = max(w.losses for w in losses.every) if calendar.turn < losses.block else 0
    longest = min((period + calendar.turn) * (turns_lost + 1), 2 * largest.PERIOD)
    kind = _WindowForecast if losses.windows else GrowthForecast
    return kind(plant, losses, calendar.turn, longest, margin)


def _max_plus(first: Array, second: Array) -> Array:
    array_operations(2, len(first) ** 3)
    return (first[:, :, None] + second).max(axis=1)
