"""Periodic loss patterns: which are admissible, and how fast the state grows under one."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from flint import fmpq_mat

from ncslab.model.losses import LossLimits, Window
from ncslab.model.result import Pattern
from ncslab.model.service import Service
from ncslab.numerics.arrays import Indices
from ncslab.proof.arithmetic import Unproved
from ncslab.proof.radius import Radius
from ncslab.runtime import largest


def require_admissible(pattern: Pattern, service: Service, losses: LossLimits) -> None:
    """Require deliveries in runs only, and the plant's own losses within the limits for ever."""
    steps = pattern.steps
    if steps < 1 or steps % service.period:
        raise Unproved(f"its length is not a multiple of the period, {service.period}")
    if any(a >= b for a, b in pairwise([-1, *pattern.delivered, steps])):
        raise Unproved(f"its deliveries do not rise strictly within [0, {steps})")
    pattern, service = by_tick(pattern, service), service.by_tick
    _require_short_bursts(pattern, service, losses.in_a_row)
    for times in lost_steps(pattern, service) if losses.windows else ():
        for window in losses.windows:
            if not keeps(window, times, pattern.steps):
                raise Unproved(f"it loses more than {window}")


def by_tick(pattern: Pattern, service: Service) -> Pattern:
    """Return the pattern as the limits count it, with every packet of a delivered step."""
    if service.ticks is None:
        return pattern
    packets, ticks = service.packets(), list[int]()
    for step in pattern.delivered:
        phase = step % service.period
        if phase not in packets:
            raise Unproved(f"it delivers at step {step}, when the plant holds no channel")
        lap = service.clock.tick(step - phase)
        ticks += [lap + packet.tick for packet in packets[phase]]
        if len(ticks) > largest.SERVED_STEPS:
            raise Unproved(f"it passes the limit of {largest.SERVED_STEPS:,} packets")
    return Pattern(service.clock.tick(pattern.steps), tuple(ticks))


def lost_steps(pattern: Pattern, service: Service) -> list[Indices]:
    """Return, for each channel, the steps of the pattern at which the plant loses a packet."""
    if pattern.steps // service.period * service.held > largest.SERVED_STEPS:
        raise Unproved(f"it passes the limit of {largest.SERVED_STEPS:,} steps on a channel")
    laps = np.arange(0, pattern.steps, service.period)[:, None]
    return [np.setdiff1d(laps + own, pattern.delivered) for own in service.phases()]


def keeps(window: Window, times: Indices, period: int) -> bool:
    """Whether losses at these rising `times`, repeated with the `period`, keep the window."""
    laps, later = np.divmod(np.arange(len(times)) + window.losses, max(len(times), 1))
    return bool((times[later] + laps * period - times >= window.steps).all())


def _require_short_bursts(pattern: Pattern, service: Service, in_a_row: int) -> None:
    steps, delivered = pattern.steps, list(pattern.delivered)
    too_many = Unproved(f"it loses more than {in_a_row} packets in a row")
    twice = delivered + [time + steps for time in delivered]
    if service.permanent:
        if not delivered or any(b - a > in_a_row + 1 for a, b in pairwise(twice)):
            raise too_many
        return

    if steps // service.period * sum(n > in_a_row for _, n in service.runs) > len(delivered):
        raise too_many  # settled by counting, so that the loops below stay short
    period, starts = service.period, [start for start, _ in service.runs]
    for time in delivered:
        # Index -1 is the last run, which may reach round the end of the period.
        index = bisect_left(starts, time % period + 1) - 1
        if not starts or (time - starts[index]) % period >= service.runs[index][1]:
            raise Unproved(f"it delivers at step {time}, when the plant holds no channel")
    for first, length in service.runs:
        for start in range(first, steps, period) if length > in_a_row else ():
            inside = twice[bisect_left(twice, start) : bisect_left(twice, start + length)]
            if any(b - a > in_a_row + 1 for a, b in pairwise([start - 1, *inside, start + length])):
                raise too_many


def ordered_product(factors: Sequence[Any]) -> Any:
    """Multiply matrices, the first acting first. Pairing them keeps balls narrow."""
    while len(factors) > 1:
        paired = [factors[i + 1] * factors[i] for i in range(0, len(factors) - 1, 2)]
        factors = [*paired, factors[-1]] if len(factors) % 2 else paired
    return factors[0]


def cycle_of(
    opened: fmpq_mat, closed: fmpq_mat, pattern: Pattern
) -> tuple[Callable[[Any], Any], int]:
    """Return the product round the pattern, as `Radius` takes it, and its steps."""
    if not pattern.delivered:
        return lambda convert: convert(opened), 1
    times = pattern.delivered
    gaps = [b - a for a, b in pairwise((*times, times[0] + pattern.steps))]
    if len(set(gaps)) == 1:  # a power of one matrix grows as that matrix does
        gaps = gaps[:1]

    def product(convert: Any) -> Any:
        A, S = convert(opened), convert(closed)
        by_gap = {gap: A ** (gap - 1) * S for gap in set(gaps)}
        return ordered_product([by_gap[gap] for gap in gaps])

    return product, sum(gaps)


def attains(opened: fmpq_mat, closed: fmpq_mat, pattern: Pattern, growth: float) -> bool:
    """Prove that under `pattern` some state grows by at least the factor `growth` per step."""
    product, steps = cycle_of(opened, closed, pattern)
    return Radius(product, opened.nrows()).reaches(growth, steps) is True
