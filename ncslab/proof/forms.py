"""What one quadratic form proves: the repaired theorem of `docs/method.md`, for any schedule."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from operator import itemgetter

from flint import arb, arb_mat, fmpq_mat

from ncslab.model.certificate import Form
from ncslab.model.losses import LossLimits, Window
from ncslab.model.service import Service
from ncslab.proof.arithmetic import (
    Bounds,
    Unproved,
    exact,
    factor_and_inverse,
    log_norm,
    log_up,
    negative_semidefinite,
    rational,
    require_factor,
    up,
)

_UNIT = 2**80  # logarithms are rounded up to whole multiples of 1 / _UNIT, then summed exactly


def require_form(form: Form, steps: Sequence[fmpq_mat]) -> None:
    """Require XᵀPX ⪯ λP for each step X. Only the last, in which every link delivers, is closed."""
    *others, closed = steps
    require_factor(form.factor, closed.nrows())
    R = exact(form.factor)
    P = R.transpose() * R
    for X, bound, name in (
        *((opened, form.lambda_open, "lambda_open") for opened in others),
        (closed, form.lambda_closed, "lambda_closed"),
    ):
        if not 0 <= bound < math.inf:
            raise Unproved(f"{name} is not a finite number of at least 0")
        if not negative_semidefinite(X.transpose() * P * X - P * rational(bound)):
            raise Unproved(f"the quadratic form does not satisfy its inequality for {name}")


def proves_rate(form: Form, rate: float) -> bool:
    """Decide whether the form decays with no deliveries, or with every share above `rate`."""
    if not 0 <= rate < 1:
        return False
    if form.lambda_closed == 0 or (form.lambda_open < 1 and rate == 0):
        return True  # the second: a stable plant needs no deliveries
    rise, fall = arb(form.lambda_open).log(), -arb(form.lambda_closed).log()
    return fall > 0 and rate * fall >= (1 - arb(rate)) * rise


@lru_cache(maxsize=64)  # the plants of a large fleet have few services between them
def fewest_deliveries(service: Service, in_a_row: int) -> tuple[int, tuple[int, ...], int]:
    """Return the steps of the latest deliveries from t = 0 that the limit allows.

    Each comes in the step that holds the last of ℓ + 1 packets in a row, all sent since the one
    before. Those packets must hold a delivery, so no pattern has fewer deliveries up to any t.
    The answer is (period, times, count): the last `count` times repeat with that period.
    """
    ticks, clock = service.by_tick, service.clock
    long_runs = [(start, start + length) for start, length in ticks.runs if length > in_a_row]
    if not (long_runs or ticks.permanent):
        return service.period, (), 0
    # The period before this one may have a run that reaches into it.
    lap, cycle = ticks.period, service.cycle
    runs = [(start + shift, end + shift) for shift in (-lap, 0, lap) for start, end in long_runs]

    def sure_by(tick: int) -> int:
        """The last tick of the first ℓ + 1 packets in a row, from this tick on."""
        if ticks.permanent:
            return tick + in_a_row
        phase = tick % lap
        start, _ = runs[bisect_right(runs, phase + in_a_row, key=itemgetter(1))]
        return tick + max(start - phase, 0) + in_a_row

    times: list[int] = []
    seen: dict[int, int] = {}  # the index in `times`, by the step of the period
    time = clock.step(sure_by(0))
    while time % cycle not in seen:
        seen[time % cycle] = len(times)
        times.append(time)
        time = clock.step(sure_by(clock.tick(time + 1)))
    first = seen[time % cycle]
    return time - times[first], tuple(times), len(times) - first


def form_bounds(form: Form, order: int, service: Service, losses: LossLimits) -> list[Bounds]:
    """Return what a valid form proves by the losses in a row, and then by each window.

    With several links, it counts on no delivery at all.
    """
    if service.links:
        rate = max(_logarithms(form))
        return [Bounds(up(arb(rate) / (2 * _UNIT)))]
    by_windows = [counted_bounds(form, order, service, window) for window in losses.windows]
    return [_bounds_by_runs(form, order, service, losses.in_a_row), *by_windows]


def _logarithms(form: Form) -> tuple[int, int]:
    """Return ln λ_open and ln λ_closed in units of 1 / _UNIT, rounded up."""
    opened = math.ceil(log_up(form.lambda_open) * _UNIT)
    closed = math.ceil(log_up(form.lambda_closed) * _UNIT)
    return opened, closed


def _bounds_by_runs(form: Form, order: int, service: Service, max_losses: int) -> Bounds:
    """Return the bounds on the first `order` states that a valid form gives under `service`.

    After t steps with k deliveries, ln V has risen by at most (t − k) ln λ_open + k ln λ_closed.
    That is linear between deliveries and repeats with the period, so its peaks lie just before
    or just after a delivery. The worst are the fewest, or all possible where a delivery is the
    worse step.
    """
    opened, closed = _logarithms(form)
    if (closed <= opened) != (form.lambda_closed <= form.lambda_open):
        opened = closed = max(opened, closed)  # so near each other that rounding decides
    helps = form.lambda_closed <= form.lambda_open
    period, times, count = fewest_deliveries(service, max_losses if helps else 0)
    rate = -(-((period - count) * opened + count * closed) // period)
    if rate >= 0:
        return Bounds(up(arb(rate) / (2 * _UNIT)))

    peak = excess = 0
    for k, time in enumerate(times):
        before = (time - k) * opened + k * closed
        peak = max(peak, before, before + closed)
        excess = max(excess, before - time * rate, before + closed - (time + 1) * rate)
    return _on_the_state(form, order, rate, peak, excess)


def counted_bounds(form: Form, order: int, service: Service, window: Window) -> Bounds:
    """Return the bounds that follow from counting the deliveries which a window must leave.

    A plant that sends in H of every P steps does so in at least t·H/P − s of the first t, where
    s is its largest shortfall. Those t steps span at most τ·t + σ ticks. A window of m losses in k
    ticks lets each of its c channels lose at most m·(ticks/k + 1) packets, and a lost step takes
    at least q of them. So the deliveries number at least max(0, a·t − b), with

        a = H/P − c·m·τ/(k·q),        b = s + c·m·(σ/k + 1)/q.

    Each lowers the bound t·ln λ_open on ln V by d = ln λ_open − ln λ_closed. So ln V stays below
    t·(ln λ_open − a·d) + b·d, and peaks at t = 0 or t = b/a.
    """
    opened, closed = _logarithms(form)
    tau, sigma, q = _ticks_and_packets(service)
    most_lost = Fraction(len(set(service.by_tick.channels)) * window.losses, q)
    a = Fraction(service.held, service.period) - most_lost * tau / window.steps
    if a <= 0 or closed >= opened:  # the count says nothing, or a delivery does not help
        return Bounds(up(arb(max(opened, closed)) / (2 * _UNIT)))
    rate = math.ceil(opened - a * (opened - closed))
    if rate >= 0:
        return Bounds(up(arb(rate) / (2 * _UNIT)))
    b = _largest_shortfall(service) + most_lost * (sigma / window.steps + 1)
    peak, excess = math.ceil(max(opened, 0) * b / a), math.ceil(b * (opened - closed))
    return _on_the_state(form, order, rate, peak, excess)


def _ticks_and_packets(service: Service) -> tuple[Fraction, Fraction, int]:
    """Return τ, σ and q of `counted_bounds`. The ticks are furthest ahead just after a packet."""
    if service.ticks is None:
        return Fraction(1), Fraction(0), 1
    clock, counts = service.clock, service.packet_counts()
    period, ticks = service.period, clock.tick(service.period)
    lead = max(clock.tick(step + 1) * period - ticks * (step + 1) for step in counts)
    return Fraction(ticks, period), Fraction(max(lead, 0), period), min(counts.values())


def _largest_shortfall(service: Service) -> Fraction:
    """Return the most by which the steps held in [0, t) fall short of t·H/P. A run then begins."""
    held = max(sum(service.runs[-1]) - service.period, 0)  # of a run that reaches round the end
    shortfall, share = Fraction(0), Fraction(service.held, service.period)
    for start, length in service.runs:
        shortfall = max(shortfall, start * share - held)
        held += length
    return shortfall


def _on_the_state(form: Form, order: int, rate: int, peak: int, excess: int) -> Bounds:
    """Turn bounds on ln V, in units of 1 / _UNIT, into bounds on ln ‖x‖."""
    distortion = arb(0)
    for side in ends(*factor_and_inverse(form.factor), order):
        distortion += log_norm(side, accuracy=1e-2)
    return Bounds(
        up(arb(rate) / (2 * _UNIT)),
        up(arb(peak) / (2 * _UNIT) + distortion),
        up(arb(excess) / (2 * _UNIT) + distortion),
    )


def ends(R: arb_mat, inverse: arb_mat, order: int) -> tuple[arb_mat, arb_mat]:
    """Return the maps from x(0) into the norm ‖R z‖, and from that norm back to x.

    For a holding actuator z = (x, u), and u starts at 0.
    """
    if order == R.nrows():
        return R, inverse
    keep = arb_mat([[int(i == j) for j in range(R.nrows())] for i in range(order)])
    return R * keep.transpose(), keep * inverse
