"""Admissible loss patterns, made to order."""

import math
from array import array
from collections.abc import Sequence

import numpy as np

from ncslab.model.losses import LossLimits, Window
from ncslab.model.result import Pattern
from ncslab.model.service import Service
from ncslab.numerics import work
from ncslab.proof.forms import fewest_deliveries
from ncslab.proof.patterns import by_tick, keeps, lost_steps
from ncslab.runtime import largest


def periodic(steps: int, times: Sequence[int], service: Service) -> Pattern:
    """Return the deliveries `times`, repeated every `steps`, over whole periods of the service."""
    pattern = _repeated(Pattern(steps, tuple(sorted([t % steps for t in times]))), service.period)
    return pattern if pattern.steps <= largest.PATTERN else _cut_short(pattern, service)


def _cut_short(pattern: Pattern, service: Service) -> Pattern:
    """Keep as much as a result can hold. Its last packet arrives, so that it can start afresh."""
    steps = largest.PATTERN // service.period * service.period
    last = steps - service.period + max(service.packet_counts())
    return Pattern(steps, (*(time for time in pattern.delivered if time < last), last))


def most_losses(service: Service, losses: LossLimits) -> Pattern:
    """Return a pattern that loses each packet unless a limit forbids it."""
    period, times, count = fewest_deliveries(service, losses.in_a_row)
    return thinned(periodic(period, times[len(times) - count :], service), service, losses)


def thinned(pattern: Pattern, service: Service, losses: LossLimits) -> Pattern:
    """Deliver those lost steps of a pattern whose packets would break a window."""
    windows, ticks = losses.windows, service.by_tick
    if not windows:
        return pattern
    longest, span = max(window.steps for window in windows), service.clock.tick(pattern.steps)
    if (span + longest) // ticks.period * ticks.held > largest.SERVED_STEPS // 10:
        return most_losses(service, LossLimits(0))
    lost = lost_steps(by_tick(pattern, service), ticks)
    if all(keeps(window, times, span) for times in lost for window in windows):
        return pattern
    laps = -(-longest // span)
    if laps * pattern.steps > largest.PATTERN:
        return most_losses(service, LossLimits(0))
    pattern = _repeated(pattern, laps * pattern.steps)
    delivered = set(pattern.delivered)
    for times in lost_steps(by_tick(pattern, service), ticks):
        delivered.update(map(service.clock.step, _forbidden(times.tolist(), laps * span, windows)))
    return Pattern(pattern.steps, tuple(sorted(delivered)))


def _forbidden(times: list[int], period: int, windows: Sequence[Window]) -> list[int]:
    """Keep each loss that fits among those kept, round a period no shorter than a window."""
    kept = array("q")  # NumPy takes long slices of this far more quickly than those of a list
    refused: list[int] = []

    def fits(time: int, m: int, k: int) -> bool:
        if len(kept) >= m and time - kept[-m] < k:
            return False
        if not kept or kept[0] + period - time >= k:
            return True
        near = np.concatenate([kept[-m:], [time], np.add(kept[:m], period)])
        return bool((near[m:] - near[: max(len(near) - m, 0)] >= k).all())

    for time in times:
        if all(fits(time, window.losses, window.steps) for window in windows):
            kept.append(time)
        else:
            refused.append(time)
    work.python_steps(2 * len(times) * len(windows))
    return refused


def _repeated(pattern: Pattern, period: int) -> Pattern:
    total = math.lcm(pattern.steps, period)
    laps = range(0, total, pattern.steps)
    return Pattern(total, tuple([lap + time for lap in laps for time in pattern.delivered]))
