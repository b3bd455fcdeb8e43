"""Periodic loss patterns: which are admissible, and how fast the state grows under one."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from flint import fmpq_mat

from ncslab.model.links import NONE
from ncslab.model.losses import LossLimits, Window
from ncslab.model.pattern import Pattern
from ncslab.model.service import Service
from ncslab.numerics.arrays import Indices
from ncslab.proof.arithmetic import Unproved
from ncslab.proof.radius import Radius
from ncslab.runtime import largest


def require_admissible(pattern: Pattern, service: Service, losses: LossLimits) -> None:
    """Require deliveries in runs only, and the plant's own losses within the limits for ever."""
    if pattern.steps < 1 or pattern.steps % service.period:
        raise Unproved(f"its length is not a multiple of the period, {service.period}")
    if list(pattern.links) != [link.name for link in service.links]:
        raise Unproved("it does not name the plant's links, in their order")
    if list(pattern.delivered) != sorted({t for own in pattern.by_link for t in own.delivered}):
        raise Unproved("its deliveries do not rise strictly, or are not those of its links")
    for index, (own, link) in enumerate(zip(pattern.by_link, service.by_link, strict=True)):
        _require_within(own, link.service, losses.of_link(index))
    for index, times, ticks in shared_losses(pattern, service):
        for window in losses.of_link(index).every:
            if not keeps(window, times, ticks):
                raise Unproved(f"its links together lose more than {window}")


def _require_within(pattern: Pattern, service: Service, losses: LossLimits) -> None:
    steps = pattern.steps
    if any(a >= b for a, b in pairwise([-1, *pattern.delivered, steps])):
        raise Unproved(f"its deliveries do not rise strictly within [0, {steps})")
    if pattern.delivered and not service.runs:
        raise Unproved("it delivers on a link that holds no channel")
    pattern, service = by_tick(pattern, service), service.by_tick
    _require_short_bursts(pattern, service, losses.in_a_row)
    for times in lost_steps(pattern, service) if losses.windows else ():
        for window in losses.windows:
            if not keeps(window, times, pattern.steps):
                raise Unproved(f"it loses more than {window}")


def shared_losses(pattern: Pattern, service: Service) -> Iterator[tuple[int, Indices, int]]:
    """Yield, for each channel that links share: one of them, the ticks lost, and their period."""
    users = Counter(channel for link in service.links for channel in link.channels)
    lost = defaultdict(list)
    for index, (_, own, channels) in enumerate(service.links):
        if any(users[channel] > 1 for channel in channels):
            ticks = by_tick(pattern.by_link[index], own)
            for channel, times in zip(channels, lost_steps(ticks, own.by_tick), strict=True):
                lost[channel].append(times)
                if len(lost[channel]) == users[channel] > 1:
                    yield index, np.sort(np.concatenate(lost[channel])), ticks.steps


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
    delivered = np.array(pattern.delivered, dtype=np.int64)
    held = [(laps + own).ravel() for own in service.phases()]
    return [times[~np.isin(times, delivered)] for times in held]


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


def cycle_of(steps: Sequence[fmpq_mat], pattern: Pattern) -> tuple[Callable[[Any], Any], int]:
    """Return the product round the pattern, as `Radius` takes it, and its length."""
    if not pattern.delivered:
        return lambda convert: convert(steps[NONE]), 1
    times = pattern.delivered
    gaps = [b - a for a, b in pairwise((*times, times[0] + pattern.steps))]
    factors = list(zip(pattern.outcomes.values(), gaps, strict=True))
    if len(set(factors)) == 1:  # a power of one matrix grows as that matrix does
        factors = factors[:1]

    def product(convert: Any) -> Any:
        opened = convert(steps[NONE])
        each = {(o, gap): opened ** (gap - 1) * convert(steps[o]) for o, gap in set(factors)}
        return ordered_product([each[factor] for factor in factors])

    return product, sum(gap for _, gap in factors)


def attains(steps: Sequence[fmpq_mat], pattern: Pattern, growth: float) -> bool:
    """Prove that under `pattern` some state grows by at least the factor `growth` per step."""
    product, length = cycle_of(steps, pattern)
    return Radius(product, steps[NONE].nrows()).reaches(growth, length) is True
