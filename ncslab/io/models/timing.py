"""What a file says about time, and the one rule that decides a plant's time base from it."""

import math
from typing import NamedTuple

from ncslab.errors import InputError, shown
from ncslab.io.models.delays import StoredDelay

OPEN = -1.0  # the sample time of a model that is discrete, and does not say how fast
_SECONDS = {
    ("ns", "nanosecond"): 1e-9,
    ("us", "µs", "μs", "microsecond"): 1e-6,
    ("ms", "msec", "millisecond"): 1e-3,
    ("s", "sec", "second"): 1.0,
    ("min", "minute"): 60.0,
    ("h", "hr", "hour"): 3600.0,
    ("d", "day"): 86_400.0,
    ("week",): 604_800.0,
}


class Timing(NamedTuple):
    """`sample_time` is in seconds: 0 for continuous time, `OPEN`, or None if nothing is said.

    It is `binding` when it belongs to the model, and does not merely lie near it. `basis` quotes
    where it stands. `unit` is the model's unit of time in seconds, and `unit_name` its name.
    An `unclear` statement has to be settled by the plant's `time`. `delays` are those stored.
    A `loose` sample time lies among other variables, and nothing shows that it is this model's.
    """

    sample_time: float | None = None
    binding: bool = False
    basis: str = ""
    unit: float = 1.0
    unit_name: str = "seconds"
    unclear: bool = False
    delays: tuple[StoredDelay, ...] = ()
    loose: bool = False


SILENT = Timing()  # of a matrix that says nothing about time


class TimeBase(NamedTuple):
    """Whether the matrices are continuous, the sample time that they store, and why."""

    continuous: bool
    step: float | None
    basis: str


def seconds_in(unit: str) -> float:
    word = unit.strip().lower()
    for spellings, seconds in _SECONDS.items():
        if word in spellings or (len(word) > 2 and word.removesuffix("s") in spellings):
            return seconds
    raise InputError(
        f"the time unit {shown(unit)} has no fixed length; convert the model to seconds"
    )


def joined(A: Timing, B: Timing, time: str | None) -> Timing:
    """Return what holds for both matrices, refusing two that cannot belong together."""
    if A == B == SILENT:
        return A
    if A.unit != B.unit:
        raise InputError(
            f"A is in {A.unit_name} and B in {B.unit_name}; take both from the same model"
        )
    first, second = sorted(
        (A, B), key=lambda t: (t.binding, t.sample_time is not None), reverse=True
    )
    a, b = first.sample_time, second.sample_time
    if a is not None and b is not None and (second.binding or (time is None and not first.binding)):
        if (a == 0) != (b == 0) or (min(a, b) > 0 and not math.isclose(a, b, rel_tol=1e-6)):
            raise InputError(
                f"A and B have different time bases ({A.basis}, and {B.basis}); take both from "
                "the same model"
            )
        first = second if a < 0 else first
    return first._replace(
        unclear=A.unclear or B.unclear,
        basis=first.basis or second.basis,
        delays=A.delays + B.delays,
    )


def time_base(timing: Timing, time: str | None, step: float | None) -> TimeBase:
    """Decide from the file's statement, the plant's `time` and the network's `step`."""
    own = timing.sample_time
    stored = None if own is None else "continuous" if own == 0 else "discrete"
    if timing.unclear and time is None:
        raise InputError(f"time: is left unclear by {timing.basis}; say continuous or discrete")
    if timing.binding and time not in (None, stored):
        raise InputError(
            f"time: says {time}, but the model is {stored} by {timing.basis}; remove time"
        )
    agreed = stored is not None and time in (None, stored)
    basis = f"by {timing.basis}" if agreed else "as `time` says" if time else "by default"
    if timing.unit != 1:
        basis += f"; converted from {timing.unit_name}"
    if (time or stored) == "continuous":
        if step is None:
            raise InputError(
                "time: a continuous plant needs the network's step; put step: 0.01 (in seconds) "
                "at the top of the file"
            )
        return TimeBase(True, None, basis)
    if own is None or own <= 0:
        return TimeBase(False, None, basis)
    return TimeBase(False, own, basis)
