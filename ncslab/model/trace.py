"""What a packet log says of its channel."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ncslab.model.display import Displayed
from ncslab.model.losses import LossLimits, Window
from ncslab.numerics.arrays import Mask
from ncslab.numerics.chains import fitted_chain

USUAL_WINDOWS = (10, 20, 50, 100)


@dataclass(frozen=True, eq=False, repr=False)
class Trace(Displayed):
    """The `signal` of a log, which is true for each packet that was lost, in the order sent.

    `window_steps` are the lengths of the windows that were asked for. `notes` say how the log was
    understood. A measured limit is no promise: see `held`.
    """

    signal: Mask
    window_steps: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def packets(self) -> int:
        """The number of packets sent."""
        return len(self.signal)

    @property
    def lost(self) -> int:
        """The number of packets lost."""
        return len(self._times)

    @property
    def loss_rate(self) -> float:
        return self.lost / self.packets

    @cached_property
    def _times(self) -> np.ndarray:
        return np.flatnonzero(self.signal)

    @cached_property
    def runs(self) -> np.ndarray:
        """The length of each run of losses."""
        ends = np.flatnonzero(np.diff(self._times, append=-1) != 1)
        return np.diff(ends, prepend=-1)

    @property
    def max_losses(self) -> int:
        """The longest run of losses."""
        return int(self.runs.max(initial=0))

    def most_lost(self, steps: int) -> int:
        """Return the most losses among any `steps` packets in a row."""
        ends = np.searchsorted(self._times, self._times + steps)
        return int((ends - np.arange(self.lost)).max(initial=0))

    @cached_property
    def loss_windows(self) -> tuple[Window, ...]:
        """The tightest window of each length asked for; by default, those of a few that bind."""
        steps = self.window_steps or USUAL_WINDOWS
        windows = tuple(Window(self.most_lost(k), k) for k in steps)
        return windows if self.window_steps else self._binding(windows)

    def _binding(self, windows: Iterable[Window]) -> tuple[Window, ...]:
        return tuple(w for w in windows if w.losses < w.steps <= self.packets)

    @property
    def limits(self) -> LossLimits:
        """The measured limits that a system can take, less those that others imply."""
        return LossLimits.of(self.max_losses, self._binding(self.loss_windows))

    @cached_property
    def halves(self) -> tuple["Trace", "Trace"]:
        """The first half of the log and the second, with the same lengths of window."""
        steps, middle = tuple(w.steps for w in self.loss_windows), (self.packets + 1) // 2
        return Trace(self.signal[:middle], steps), Trace(self.signal[middle:], steps)

    @property
    def held(self) -> bool:
        """Whether the limits measured on the first half of the log held to its end."""
        first = self.halves[0]
        same = all(first.most_lost(steps) == most for most, steps in self.loss_windows)
        return same and first.max_losses == self.max_losses

    @cached_property
    def gilbert_elliott(self) -> dict[str, float]:
        """A two-state model of the losses, as the keywords of `mean_square`.

        Bad spells last `burst` packets on average. Packets are lost with the probability
        `when_bad` in them, `when_good` outside, and `probability` in all.
        """
        return fitted_chain(self.signal)

    def __repr__(self) -> str:
        return f"<Trace: {self.lost:,} of {self.packets:,} lost, {self.max_losses:,} in a row>"
