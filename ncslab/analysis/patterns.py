"""Admissible loss patterns, made to order."""

import math
from array import array
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from ncslab.model.losses import LossLimits, Window
from ncslab.model.pattern import Pattern
from ncslab.model.service import Service
from ncslab.numerics import work
from ncslab.proof.arithmetic import Unproved
from ncslab.proof.forms import fewest_deliveries
from ncslab.proof.patterns import by_tick, keeps, lost_steps, shared_losses
from ncslab.runtime import largest

_MOST = 2 * largest.PACKETS  # deliveries in a joined pattern; more would take long to check


def periodic(steps: int, outcomes: Mapping[int, int], service: Service) -> Pattern:
    """Return these outcomes by step, repeated every `steps`, over whole periods of the service."""
    each = []
    for bit, link in enumerate(service.by_link):
        times = sorted([time % steps for time, outcome in outcomes.items() if outcome >> bit & 1])
        own = _repeated(Pattern(steps, tuple(times)), service.period)
        each.append(own if own.steps <= largest.PATTERN else _cut_short(own, link.service))
    return _joined(each, service)


def _joined(each: Sequence[Pattern], service: Service) -> Pattern:
    """Return the plant's pattern from that of each link. Unequal ones are repeated alike."""
    if not service.links:
        return each[0]
    steps = math.lcm(service.period, *(own.steps for own in each))
    if steps > largest.PATTERN or sum(steps // p.steps * len(p.delivered) for p in each) > _MOST:
        return lossless(service)
    pairs = zip(service.links, each, strict=True)
    return Pattern.joined({link.name: _repeated(own, steps) for link, own in pairs})


def lossless(service: Service) -> Pattern:
    """Return the pattern in which every packet arrives."""
    if not service.links:
        return most_losses(service, LossLimits(0))
    return Pattern.of(service.period, service.sent(), [link.name for link in service.links])


def _cut_short(pattern: Pattern, service: Service) -> Pattern:
    """Keep as much as a result can hold. Its last packet arrives, so that it can start afresh."""
    steps = largest.PATTERN // service.period * service.period
    last = steps - service.period + max(service.packet_counts())
    return Pattern(steps, (*(time for time in pattern.delivered if time < last), last))


def most_losses(service: Service, losses: LossLimits) -> Pattern:
    """Return a pattern that loses each packet unless a limit forbids it."""
    each = []
    for index, (_, own, _) in enumerate(service.by_link):
        period, times, count = fewest_deliveries(own, losses.of_link(index).in_a_row)
        each.append(periodic(period, dict.fromkeys(times[len(times) - count :], 1), own))
    return thinned(_joined(each, service), service, losses)


def thinned(pattern: Pattern, service: Service, losses: LossLimits) -> Pattern:
    """Deliver lost steps of a pattern until it keeps every limit.

    Each link must keep ℓ already. Where links break a limit together, the last ones lose nothing.
    """
    pairs = enumerate(zip(pattern.by_link, service.by_link, strict=True))
    each = [_within_windows(own, link.service, losses.of_link(k)) for k, (own, link) in pairs]
    pattern = _joined(each, service)
    for index in reversed(range(len(service.links))):
        with suppress(Unproved):
            if all(
                keeps(window, times, ticks)
                for link, times, ticks in shared_losses(pattern, service)
                for window in losses.of_link(link).every
            ):
                break
        each[index] = lossless(service.links[index].service)
        pattern = _joined(each, service)
    return pattern


def _within_windows(pattern: Pattern, service: Service, losses: LossLimits) -> Pattern:
    """Deliver those lost steps of one link whose packets would break a window."""
    windows, ticks = losses.windows, service.by_tick
    if not (windows and service.runs):
        return pattern
    longest, span = max(window.steps for window in windows), service.clock.tick(pattern.steps)
    if (span + longest) // ticks.period * ticks.held > largest.SERVED_STEPS // 10:
        return lossless(service)
    lost = lost_steps(by_tick(pattern, service), ticks)
    if all(keeps(window, times, span) for times in lost for window in windows):
        return pattern
    laps = -(-longest // span)
    if laps * pattern.steps > largest.PATTERN:
        return lossless(service)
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
