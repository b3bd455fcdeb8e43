"""Peaks that a sample of loss patterns attains. They steer searches, and prove nothing."""

import numpy as np

from ncslab.analysis.relaxations import tightest
from ncslab.model.losses import LossLimits
from ncslab.model.service import Service
from ncslab.numerics import work
from ncslab.numerics.arrays import Array, Indices
from ncslab.performance.cost import Signals
from ncslab.proof.graph import loss_moves

# More walks, and longer ones, come nearer to the true peaks. Every trial gain runs them all.
_WALKS = 48
_LONGEST = 4000  # steps


def loss_patterns(service: Service, losses: LossLimits, steps: int) -> Indices:
    """Return patterns by step and walk, as outcomes. Large windows are loosened.

    A walk loses as many packets as it may, or none, or a random number, and now and then changes
    its habit. The first two never change.
    """
    _, leaving = loss_moves(service, tightest(service, losses).losses)
    rng, patterns = np.random.default_rng(0), np.zeros((steps, _WALKS), dtype=np.int64)
    for walk in range(_WALKS):
        node, time, habit = 0, 0, walk % 3
        restless = 0 if walk < 2 else 2.0 ** -(1 + walk // 3 % 6)
        draws = rng.random((steps, 3)).tolist()
        while time < steps:
            options, (change, new, choice) = leaving[node], draws[time]
            habit = int(3 * new) if change < restless else habit
            node, move = options[(0, -1, int(choice * len(options)))[habit]]
            time += move.steps
            if move.outcome and time <= steps:
                patterns[time - 1, walk] = move.outcome
    work.python_steps(patterns.size / 2)
    return patterns


class Scenarios:
    """The responses of one loop to its box of starts, as functions of one gain.

    `steps` is long enough to pass every peak under the gain that the loop has.
    """

    def __init__(
        self, signals: Signals, start: Array, service: Service, losses: LossLimits
    ) -> None:
        self.signals, self.box = signals, np.eye(signals.size, len(start)) * start
        self.steps = min(4 * (service.period + losses.in_a_row) + 40, _LONGEST)
        while True:
            self.patterns = loss_patterns(service, losses, self.steps)
            sizes = self._run(signals.gain)[2].max(axis=1)
            recent = sizes[-self.steps // 3 :].max(axis=0) > 0.8 * sizes.max(axis=0)
            if not recent.any() or self.steps >= _LONGEST:
                break
            self.steps = min(2 * self.steps, _LONGEST)
        self.attained = sizes.max(axis=0)
        last = int(sizes.argmax(axis=0).max())
        self.patterns = self.patterns[: 2 * (last + service.period + losses.in_a_row) + 10]

    def _run(self, gain: Array) -> tuple[Array, Array, Array]:
        """Return the maps; then, by step and walk, the image of the box and each largest signal."""
        size = self.signals.size
        maps = self.signals.at(gain)[..., :size]
        images = np.empty((len(self.patterns) + 1, _WALKS, maps.shape[1], self.box.shape[1]))
        images[0, :, :size] = self.box
        for time, delivered in enumerate(self.patterns):
            np.matmul(maps[delivered], images[time, :, :size], out=images[time + 1])
        work.products(images[0].mT, count=2 * len(images))
        return maps, images, np.abs(images[1:, :, size:]).sum(axis=3)

    def overstep(self, gain: Array, ceilings: Array) -> tuple[float, Array]:
        """Return Σ ln²(peak / ceiling) over the signals that pass theirs, and its gradient."""
        size, (maps, images, sizes) = self.signals.size, self._run(gain)
        peaks, by_maps, total = sizes.max(axis=(0, 1)), np.zeros_like(self.signals.base), 0.0
        if not np.isfinite(peaks).all():
            return np.inf, np.zeros_like(gain)
        for row in np.flatnonzero((peaks > ceilings) & (ceilings > 0)):
            last, walk = np.unravel_index(sizes[..., row].argmax(), sizes.shape[:2])
            excess, pattern = np.log(peaks[row] / ceilings[row]), self.patterns[: last + 1, walk]
            # The peak is linear in z along this walk, from the corner of the box that attains it.
            z = images[: last + 1, walk, :size] @ np.sign(images[last + 1, walk, size + row])
            adjoint = np.zeros((last + 1, maps.shape[1]))
            adjoint[last, size + row] = 2 * excess / peaks[row]
            for time in range(last, 0, -1):
                adjoint[time - 1, :size] = adjoint[time] @ maps[pattern[time]]
            for kind in range(len(maps)):
                by_maps[kind, :, :size] += adjoint[pattern == kind].T @ z[pattern == kind]
            total += excess**2
            work.array_operations(28 + int(last))
        return total, self.signals.by_gain(by_maps)
