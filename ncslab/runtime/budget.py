"""Budgets that are counted in work, so that no decision depends on the clock.

Numerical routines count their work by the rules of `ncslab.numerics.work`, as the time that it
takes an ordinary core. A search only asks its `Budget` whether to go on.

A search is one fixed sequence of steps, and the user's time limit only says where that sequence is
cut off. The parts into which a search divides its work never depend on the limit. A longer limit
therefore repeats all that a shorter one did, and then goes on.
"""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

from ncslab.runtime.progress import pulse

Task = TypeVar("Task")
# Of a task's allowance, from one round to the next. Less repeats more work, and more lets one hard
# task keep the others waiting.
GROWTH = 4


class Cancelled(BaseException):
    """Nobody wants the answer any more. It is no `Exception`, so that no search catches it."""


class _Meter(threading.local):
    microseconds = 0  # whole ones, so that earlier work cannot change how later work is rounded
    stop: threading.Event | None = None


_meter = _Meter()


def spend(microseconds: float) -> None:
    """Count work that this thread has done, notice a cancellation, and show progress if due."""
    _meter.microseconds += int(microseconds)
    if _meter.stop is not None and _meter.stop.is_set():
        raise Cancelled
    pulse()


@contextmanager
def cancelled_by(stop: threading.Event) -> Iterator[None]:
    """Raise `Cancelled` in this thread's work, soon after another thread sets `stop`."""
    outer, _meter.stop = _meter.stop, stop
    try:
        yield
    finally:
        _meter.stop = outer


def cancellation() -> threading.Event:
    """Return the event that cancels this thread's work, or one that nobody sets."""
    return _meter.stop or threading.Event()


class OutOfWork(Exception):
    """The time limit has cut a search off. Whoever holds its best answer so far catches this."""


class Budget:
    """`seconds` of work from now on, or a `part` of such a budget.

    `exhausted` says that the limit has cut a search off. `cut_short` says that this part, or one
    within it, ended a stage that had more to do, so that a larger part might do better.
    """

    def __init__(self, seconds: float = math.inf) -> None:
        self._start, self._allowance = _meter.microseconds, math.inf
        self._end = self._start + round(seconds * 1e6) if seconds < 1e12 else math.inf
        self._furthest = -math.inf  # of all the work for which room was required
        self._outer: list[Budget] = []
        self.exhausted = self.cut_short = False

    @property
    def spent(self) -> float:
        """The seconds of work since this budget or part began."""
        return (_meter.microseconds - self._start) / 1e6

    @property
    def left(self) -> float:
        """What remains of a part. It is infinite for the whole, whose limit nothing may plan on."""
        return max(self._allowance - self.spent, 0.0)

    def part(self, seconds: float = math.inf) -> "Budget":
        """Return an allowance of `seconds`, or of what is left if that is less."""
        part = Budget()
        part._allowance, part._outer = min(seconds, self.left), [self, *self._outer]
        return part

    def share(self, fraction: float) -> "Budget":
        """Return an allowance of this fraction of what is left."""
        return self.part(fraction * self.left)

    def require(self, seconds: float = 0.0) -> None:
        """Raise `OutOfWork` unless the limit has room for `seconds`, and has never lacked it."""
        whole = self._whole
        whole._furthest = max(whole._furthest, _meter.microseconds + int(seconds * 1e6))
        if whole.exhausted or whole._furthest >= whole._end:
            whole.exhausted = True
            raise OutOfWork

    @property
    def _whole(self) -> "Budget":
        return self._outer[-1] if self._outer else self

    @property
    def room(self) -> float:
        """The microseconds to the limit, for work that is done apart. Nothing may plan on it."""
        whole = self._whole
        return 0 if whole.exhausted else max(whole._end - _meter.microseconds, 0)

    def charge(self, work: "Work") -> Any:
        """Count work that was done apart as if it were done now, and return its answer."""
        spend(work.microseconds)
        self._whole.exhausted |= work.exhausted
        if isinstance(work.answer, OutOfWork):
            raise OutOfWork
        return work.answer

    def lasts(self) -> bool:
        """Say whether a stage may go on within this part. Past the limit, raise `OutOfWork`."""
        self.require()
        if self.left == 0:
            self.fall_short()
        return self.left > 0

    def fall_short(self) -> None:
        """Note that a larger part would have allowed more."""
        for budget in (self, *self._outer):
            budget.cut_short = True

    def rounds(
        self, allowances: Mapping[Task, float], done: Callable[[Task], bool] = lambda _: False
    ) -> Iterator[tuple[Task, "Budget"]]:
        """Yield each task with its part. Those cut short and not `done` come again, with more."""
        while allowances:
            again = {}
            for task, seconds in allowances.items():
                if not self.lasts():
                    return
                yield task, (part := self.part(seconds))
                if part.cut_short and not done(task):
                    again[task] = GROWTH * seconds
            allowances = again


class Work(NamedTuple):
    """What a task gave within so much `room`, and the most room that it `needed`."""

    answer: Any
    microseconds: int
    exhausted: bool
    room: float
    needed: float

    def holds_in(self, room: float) -> bool:
        """Whether the task would have gone just the same way within this room."""
        return room == self.room or (not self.exhausted and self.needed < room)


def apart(task: Callable[[Budget], Any], room: float) -> Work:
    """Do a task under a limit of its own, and count its work against no other budget."""
    budget, answer = Budget(), OutOfWork()
    budget._end = budget._start + room
    try:
        with suppress(OutOfWork):
            answer = task(budget)
        used = _meter.microseconds - budget._start
    finally:
        _meter.microseconds = budget._start
    return Work(answer, used, budget.exhausted, room, budget._furthest - budget._start)
