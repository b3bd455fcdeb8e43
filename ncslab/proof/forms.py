"""What one quadratic form proves: the repaired theorem of `docs/method.md`, for any schedule."""

import math

from flint import arb, arb_mat, fmpq_mat

from ncslab.model.certificate import Form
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


def require_form(form: Form, opened: fmpq_mat, closed: fmpq_mat) -> None:
    """Require XᵀPX ⪯ λP for both steps X, in rational arithmetic."""
    require_factor(form.factor, opened.nrows())
    R = exact(form.factor)
    P = R.transpose() * R
    for X, bound, name in (
        (opened, form.lambda_open, "lambda_open"),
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


def worst_deliveries(form: Form, service: Service, max_losses: int) -> tuple[int, list[int], int]:
    """Return deliveries from t = 0 that make the form's bound as large as it can be at every t.

    They are the latest and fewest admissible, or all possible where a delivery is the worse step.
    The answer is (period, times, count): the last `count` times repeat with that period.
    """
    every = max_losses + 1 if form.lambda_closed <= form.lambda_open else 1
    if service.permanent:
        return every, [every - 1], 1
    # A run that reaches round the end of the period is entered part-way at t = 0.
    entered = sum(service.runs[-1]) - service.period if service.runs else 0
    repeated = [
        time
        for start, length in service.runs
        for time in range(start + every - 1, start + length, every)
    ]
    return service.period, [*range(every - 1, entered, every), *repeated], len(repeated)


def form_bounds(form: Form, order: int, service: Service, max_losses: int) -> Bounds:
    """Return the bounds on the first `order` states that a valid form gives under `service`.

    After t steps with k deliveries, ln V has risen by at most (t − k) ln λ_open + k ln λ_closed.
    That is linear between deliveries and repeats with the period, so its peaks lie just before
    or just after one of the deliveries listed by `worst_deliveries`.
    """
    opened = math.ceil(log_up(form.lambda_open) * _UNIT)
    closed = math.ceil(log_up(form.lambda_closed) * _UNIT)
    if (closed <= opened) != (form.lambda_closed <= form.lambda_open):
        opened = closed = max(opened, closed)  # so near each other that rounding decides
    period, times, count = worst_deliveries(form, service, max_losses)
    rate = -(-((period - count) * opened + count * closed) // period)
    if rate >= 0:
        return Bounds(up(arb(rate) / (2 * _UNIT)))

    peak = excess = 0
    for k, time in enumerate(times):
        before = (time - k) * opened + k * closed
        peak = max(peak, before, before + closed)
        excess = max(excess, before - time * rate, before + closed - (time + 1) * rate)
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
