"""How a period is cut into turns, within the network's frame if it has one."""

import heapq
import math
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from typing import Any, TypeVar

from ncslab.errors import InputError, shown, whole_number
from ncslab.model.service import UNSERVED, Service, divisors
from ncslab.model.serving import services
from ncslab.runtime import largest

Holder = TypeVar("Holder")
_Stretch = tuple[int, int]  # a first step, and a number of steps
_FEWEST = 0.8  # of the turns that fit a period; with fewer, each would be needlessly long
_CHOICES = 4  # numbers of turns for one period, besides those that share it equally
_SHORT = 400  # turns; a longer period is used only where no short one will do


def frame_from(frame: Any, reserved: Any) -> tuple[int | None, tuple[int, ...]]:
    """Check the user's frame and its reserved steps."""
    frame = None if frame is None else whole_number(frame, "frame", 1, largest.PERIOD)
    if not isinstance(reserved, Iterable) or isinstance(reserved, str | bytes | dict):
        raise InputError(f"reserved: must list steps, such as [0, 16], not {shown(reserved)}")
    steps = list(reserved)
    if frame is None:
        if steps:
            raise InputError("reserved: counts steps of the frame; give its length as frame")
        return None, ()
    unique = sorted({whole_number(step, "reserved: a step", 0, frame - 1) for step in steps})
    if len(unique) == frame:
        raise InputError("reserved: takes every step of the frame; leave some for the plants")
    return frame, tuple(unique)


class Calendar:
    """The periods that can be cut into turns of at least `turn` steps.

    A period is known by its number of turns. Without a `frame` any number will do. With one, the
    period divides the frame, and the turns share out the steps between the `reserved` ones.
    `pitch` is about the number of steps from one turn to the next.
    """

    def __init__(
        self,
        turn: int,
        frame: int | None = None,
        reserved: Sequence[int] = (),
        max_period: int | None = None,
    ) -> None:
        self.turn, self.frame, self.reserved = turn, frame, reserved
        self.max_period = max_period or largest.PERIOD
        self._periods: dict[int, int] = {}
        self._most: dict[int, int] = {}
        self._layouts: dict[int, list[tuple[int, int]]] = {}
        for period in [k for k in divisors(frame or 0) if k <= self.max_period]:
            # A channel that never changes hands needs no whole turn.
            most = max(sum(steps // turn for _, steps in self._free(period)), not reserved)
            self._most[period] = most
            for count in range(max(math.ceil(_FEWEST * most), 1), most + 1):
                self._periods.setdefault(count, period)
        shared = {p: most for p, most in self._most.items() if most > 1 or (most and reserved)}
        self.pitch = min((period / most for period, most in shared.items()), default=turn)

    @property
    def longest(self) -> int:
        """The most turns that a period can have."""
        return max(self._periods, default=0) if self.frame else max(1, self.max_period // self.turn)

    def counts(self, wanted: Sequence[int], sharing: int = 1) -> list[int]:
        """Return the numbers of turns that can be had in place of the `wanted` ones, which rise.

        Multiples of `sharing` are preferred.
        """
        if not self.frame or not wanted:
            return [count for count in wanted if count <= self.longest]
        found: list[int] = []
        enough = (count for count in sorted(self._periods) if count >= wanted[0])
        for period, group in groupby(enough, self._periods.get):
            own = list(group)
            if found and own[0] > wanted[-1] and (period != self.frame or own[0] > _SHORT):
                continue
            even = [count for count in own if count % sharing == 0][-1:]
            found += sorted({*even, *own[-(1 if own[0] > _SHORT else _CHOICES) :]})
        return found

    def stretch(self, count: int) -> float:
        """Return how much longer a period of `count` turns is than those turns need to be."""
        return max(self.period(count) / (count * self.turn), 1.0)

    def period(self, count: int) -> int:
        """Return the steps in a period of `count` turns."""
        return self._periods[count] if self.frame else min(count * self.turn, self.max_period)

    def slots(self, holders: Sequence[Holder | None]) -> list[tuple[Holder | None, int]]:
        """Return one channel's slots, with each turn given to its holder."""
        each = [(holders[k] if k >= 0 else None, steps) for k, steps in self._layout(len(holders))]
        return [(holder, sum(n for _, n in run)) for holder, run in groupby(each, lambda s: s[0])]

    def starts(self, count: int) -> list[int]:
        """Return the step at which each of a period's `count` turns begins."""
        starts, now = [0] * count, 0
        for number, steps in self._layout(count):
            if number >= 0:
                starts[number] = now
            now += steps
        return starts

    def service(self, turns: Iterable[int], count: int) -> Service:
        """Return the service of a plant that holds these of a period's turns, on one channel."""
        held = set(turns)
        slots = self.slots(["own" if turn in held else None for turn in range(count)])
        return services([slots]).get("own", UNSERVED)

    def _free(self, period: int) -> list[_Stretch]:
        """Return the stretches between reserved steps. The last may reach round the period."""
        taken = sorted({step % period for step in self.reserved})
        if not taken:
            return [(0, period)]
        return [(a + 1, b - a - 1) for a, b in pairwise([*taken, taken[0] + period])]

    def _layout(self, count: int) -> list[tuple[int, int]]:
        """Return, from step 0 on, the number of each turn, or −1 between turns, and its steps."""
        if count not in self._layouts:
            self._layouts[count] = self._laid_out(count)
        return self._layouts[count]

    def _laid_out(self, count: int) -> list[tuple[int, int]]:
        period = self.period(count)
        free = self._free(period)
        turns = [1] if count == 1 and not self.reserved else [n // self.turn for _, n in free]
        # Give up a turn wherever that lengthens the others least.
        queue = [(free[i][1] / (k - 1 + 1e-9), i) for i, k in enumerate(turns) if k]
        heapq.heapify(queue)
        for _ in range(sum(turns) - count):
            _, i = heapq.heappop(queue)
            turns[i] -= 1
            if turns[i]:
                heapq.heappush(queue, (free[i][1] / (turns[i] - 1 + 1e-9), i))
        cuts = [
            (first + j * steps // k, first + (j + 1) * steps // k)
            for (first, steps), k in zip(free, turns, strict=True)
            for j in range(k)
        ]
        cuts = sorted((start % period, start % period + end - start) for start, end in cuts)
        now = max(cuts[-1][1] - period, 0)
        layout = [(count - 1, now)]
        for number, (start, end) in enumerate(cuts):
            layout += [(-1, start - now), (number, (now := min(end, period)) - start)]
        return [piece for piece in [*layout, (-1, period - now)] if piece[1]]
