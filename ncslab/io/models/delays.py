"""The delay that a model file stores, as steps of the loop's delay or as a dead time.

MATLAB's convention holds for its own names: a delay counts steps in a discrete model, and the unit
of time in a continuous one. Input, output and transport delays add up. Each must be the same on all
channels, as only then can it be moved round the loop.

On the network's clock, a whole number of steps is part of the loop's `delay`. Any other time in a
continuous model is its `dead_time`. The steps of delay that a slower clock and links both ways
need come on top.
"""

import math
import re
from itertools import product
from typing import NamedTuple

import numpy as np

from ncslab.errors import InputError, shown
from ncslab.model.sampling import STEP_TOLERANCE
from ncslab.runtime import largest

_NAME = re.compile(
    r"(?P<role>input|output|io|transport|)(time)?(?P<kind>delay|deadtime)(time|matrix)?"
    r"(?P<unit>ms|sec|seconds|steps|samples|)"
)
_SECONDS = {"ms": 1e-3, "sec": 1.0, "seconds": 1.0}
_ABSORB = "absorb it into the states first (in MATLAB, c2d and then absorbDelay)"


class StoredDelay(NamedTuple):
    """`role` is input, output or io, or empty for the whole delay. `unit` may be empty too."""

    name: str
    amount: float
    role: str
    unit: str
    called_dead_time: bool = False


class Clock(NamedTuple):
    """The loop's `sample_time`, what its network is like, and the model's time base.

    `unit` is the model's unit of time in seconds.
    """

    sample_time: float | None
    slower: bool
    two_hops: bool
    continuous: bool
    unit: float

    @property
    def least(self) -> int:
        """The least delay that the network allows."""
        return int(self.slower) + int(self.two_hops)


class Delays(NamedTuple):
    """A loop's `delay` in steps, or None for the least, and its `dead_time` in seconds.

    Of the delay, `stored_seconds` are a time in a continuous model. The model's other
    `stored_steps` keep their number at any sample time.
    """

    delay: int | None
    dead_time: float | None
    stored_seconds: float = 0.0
    stored_steps: int = 0


def stored_delay(name: str, word: str, values: object, way_out: str) -> StoredDelay:
    """Understand the variable `name`, whose last part in plain lower case is `word`."""
    match = _NAME.fullmatch(word)
    if match is None or not isinstance(values, np.ndarray) or np.iscomplexobj(values):
        raise InputError(
            f"variable {shown(name)}: the model has a time delay of a kind that ncslab cannot "
            f"place; store it as InputDelay, or {_ABSORB}{way_out}"
        )
    amount = float(values.flat[0])
    if not ((values == amount).all() and 0 < amount < math.inf):
        raise InputError(
            f"variable {shown(name)}: a time delay must be one positive number for all inputs and "
            f"outputs; otherwise {_ABSORB}{way_out}"
        )
    role = match["role"].replace("transport", "io")
    return StoredDelay(name, amount, role, match["unit"], match["kind"] == "deadtime")


def names_of(stored: tuple[StoredDelay, ...]) -> str:
    return " and ".join(dict.fromkeys(delay.name for delay in stored))


def loop_delays(
    stored: tuple[StoredDelay, ...], stated: Delays, clock: Clock, doubts: list[str]
) -> Delays:
    """Join what the model stores to what its entry states. Nothing is counted twice or dropped."""
    if not stored:
        return stated
    parts = _one_for_each_role(stored, clock)
    if stated.dead_time is not None:
        _require_stated_dead_time(parts, stated.dead_time, clock)
        return stated

    times = [delay for delay in parts if _is_a_time(delay, stated.delay, clock)]
    all_whole = all(_as_steps(delay, clock) for delay in times)
    as_dead_time = clock.continuous and (clock.slower or not all_whole)
    steps, dead_time, stored_seconds, stored_steps = 0, 0.0, 0.0, 0
    for delay in parts:
        if delay in times and as_dead_time:
            dead_time += _as_seconds(delay, clock)
            taken = f"a dead time; say dead_time: {_as_seconds(delay, clock):.12g}"
        else:
            own = _whole_steps(delay, delay in times, clock)
            steps += own
            if delay in times and clock.continuous:
                stored_seconds += _as_seconds(delay, clock)
            else:
                stored_steps += own
            if stated.delay == own + clock.least:
                continue
            taken = f"{own} steps; say delay: {own + clock.least}"
        if not (delay.unit or delay.role or (delay.called_dead_time and dead_time)):
            doubts.append(f"{_about(delay)} was taken as {taken} to silence this")

    names = names_of(stored)
    if steps:
        whole = _whole_delay(steps, stated.delay, clock, names, doubts)
        return Delays(whole, dead_time, stored_seconds, stored_steps)
    if stated.delay is not None and stated.delay > clock.least:
        doubts.append(
            f"delay: {stated.delay} comes on top of the dead time in {names}; say dead_time: "
            f"{dead_time:.12g} to silence this"
        )
    return Delays(stated.delay, dead_time)


def _one_for_each_role(stored: tuple[StoredDelay, ...], clock: Clock) -> list[StoredDelay]:
    """Two variables may state one delay, if they agree."""
    parts: dict[str, StoredDelay] = {}
    for delay in stored:
        first = parts.setdefault(delay.role, delay)
        agree = (first.amount, first.unit) == (delay.amount, delay.unit) or any(
            math.isclose(a, b) for a in _lengths(first, clock) for b in _lengths(delay, clock)
        )
        if not agree or ("" in parts and len(parts) > 1):
            raise InputError(
                f"variable {shown(delay.name)}: may or may not be part of the time delay "
                f"{shown(stored[0].name)}; keep one of them"
            )
        if delay.unit and not first.unit:
            parts[delay.role] = delay
    return list(parts.values())


def _lengths(delay: StoredDelay, clock: Clock) -> list[float]:
    """Return each number of seconds for which the variable may stand."""
    as_time = [_as_seconds(delay, clock)]
    as_steps = [delay.amount * clock.sample_time] if clock.sample_time else []
    if delay.unit or delay.role:
        return as_time if _is_a_time(delay, None, clock) else as_steps
    return as_time + as_steps if _whole(delay.amount) else as_time


def _require_stated_dead_time(parts: list[StoredDelay], dead_time: float, clock: Clock) -> None:
    """Any other dead time than the stored one could replace it, or come on top of it."""
    totals = [sum(lengths) for lengths in product(*(_lengths(delay, clock) for delay in parts))]
    if not any(math.isclose(total, dead_time, rel_tol=STEP_TOLERANCE) for total in totals):
        stored = " and ".join(f"{delay.name} = {delay.amount:.9g}" for delay in parts)
        raise InputError(
            f"dead_time: is {dead_time:.9g} s, but the model stores the time delay {stored}, "
            "which may or may not be part of it; remove dead_time, or take that delay out of the "
            "model and give the whole dead time here"
        )


def _is_a_time(delay: StoredDelay, stated: int | None, clock: Clock) -> bool:
    """Whether it is a time, and no count of steps. The `stated` delay may settle that."""
    if delay.unit:
        return delay.unit in _SECONDS
    if delay.role:
        return clock.continuous
    count, as_time = _whole(delay.amount), _as_steps(delay, clock)
    if count is None:
        return True
    if count == as_time:
        return clock.continuous
    if delay.called_dead_time and clock.continuous:
        return True
    if delay.called_dead_time and as_time and stated != as_time + clock.least:
        choices = " or ".join(f"dead_time: {length:.12g}" for length in _lengths(delay, clock))
        raise InputError(f"{_about(delay)} may be a time or in steps; say {choices}")
    if stated == count + clock.least:
        return False
    stays_in_steps = as_time is not None and not (clock.continuous and clock.slower)
    if as_time and stays_in_steps and stated == as_time + clock.least:
        return True
    if not clock.continuous:
        return False
    other = f"dead_time: {_as_seconds(delay, clock):g}"
    if as_time and stays_in_steps:
        other = f"delay: {as_time + clock.least}"
    raise InputError(
        f"{_about(delay)} may be in steps or a time; say delay: {count + clock.least} or {other}"
    )


def _whole_steps(delay: StoredDelay, is_a_time: bool, clock: Clock) -> int:
    steps = _as_steps(delay, clock) if is_a_time else _whole(delay.amount)
    if steps is None:
        period = ", or there is no step to measure it by"
        if clock.sample_time:
            period = f" of {clock.sample_time:g} s"
        raise InputError(
            f"{_about(delay)} is no whole number of steps{period}; give the continuous model with "
            f"its delay in seconds, or {_ABSORB}"
        )
    if steps > largest.LOOP:
        raise InputError(
            f"{_about(delay)} passes the limit of {largest.LOOP} steps; use a longer step or "
            "sample_time"
        )
    return steps


def _whole_delay(
    steps: int, stated: int | None, clock: Clock, names: str, doubts: list[str]
) -> int:
    """A `stated` delay is the whole one, so it includes the stored `steps`."""
    least = clock.least
    total = steps + least
    if stated is None:
        return total
    if stated < total:
        causes = ["its slower clock"] * clock.slower + ["its second hop"] * clock.two_hops
        added = " and ".join(f"{cause} adds one" for cause in causes)
        raise InputError(
            f"delay: is the loop's whole delay, and the model's own {names} is {steps} steps "
            f"already{added and ', to which '}{added}; write delay: {steps + max(stated, least)} "
            f"if {max(stated, least)} come on top, or remove it"
        )
    if stated > total:
        doubts.append(
            f"delay: {stated} is taken as the whole delay, with the {steps} of {names} in it"
        )
    return stated


def _about(delay: StoredDelay) -> str:
    return f"variable {shown(delay.name)}: the time delay of {delay.amount:.9g}"


def _as_seconds(delay: StoredDelay, clock: Clock) -> float:
    return delay.amount * _SECONDS.get(delay.unit, clock.unit)


def _as_steps(delay: StoredDelay, clock: Clock) -> int | None:
    """Return the steps that it lasts if it is a time, or None if that is no whole number."""
    return _whole(_as_seconds(delay, clock) / clock.sample_time) if clock.sample_time else None


def _whole(steps: float) -> int | None:
    whole = 0.5 < steps < 1e15 and math.isclose(steps, round(steps), rel_tol=1e-7)
    return round(steps) if whole else None
