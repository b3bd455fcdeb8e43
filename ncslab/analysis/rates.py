"""The least critical rate of each plant, over all quadratic forms.

With a = ln ‖A‖ and c = ln ‖S‖ in the norm ‖R x‖, the rate is r = a / (a − c). Both logarithms are
geodesically convex in P = RᵀR, so where c < 0 the sets {r ≤ const} are convex and a local
minimum is the minimum.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from flint import arb_mat, fmpq_mat

from ncslab.model.batches import Batch, batches
from ncslab.model.certificate import Form
from ncslab.model.plant import Plant
from ncslab.numerics import bfgs, norms, work
from ncslab.numerics.arrays import Array, Indices, Mask
from ncslab.numerics.equations import lyapunov_factor, spectral_radius
from ncslab.proof.arithmetic import balls, close_log_norm, exp_up, factor_and_inverse
from ncslab.proof.loop import exact_steps
from ncslab.runtime.budget import Budget, OutOfWork
from ncslab.runtime.progress import progress
from ncslab.runtime.threads import one_thread

# Of the smoothed norms, stage by stage. A sharper one is nearer the true rate, and slower to solve.
_SHARPNESS = np.array([8.0, 150.0, 5000.0])
_RESTARTS = 24  # more settle more of the badly conditioned plants, and delay the fallback
_LMI_PLANTS, _LMI_SIZE = 10, 12  # the most for the fallback, which takes up to seconds a plant


@one_thread()
def best_forms(
    plants: Sequence[Plant], decay: float = 1.0, budget: Budget | None = None
) -> list[Form]:
    """Return, for each plant, the form that needs the fewest deliveries to decay by `decay` a step.

    A form's `critical_rate` is None where not even a delivery at every step is proved to do.
    Once the budget is spent, large or hard plants keep the form that they have reached.
    """
    budget = budget or Budget()
    forms: dict[int, Form] = {}
    hard: list[int] = []
    for batch in progress(
        list(batches(plants)), "Groups of plants with their critical rates found"
    ):
        with np.errstate(all="ignore"):  # a trial step may overflow; it is then rejected
            large = batch.opened.shape[-1] > _LMI_SIZE
            R, settled = _best_factors(batch, decay, budget if large else Budget())
            bounds = squared_norms(batch, R)
        for index, factor, (opened, closed), done in zip(
            batch.indices, R, bounds.tolist(), settled.tolist(), strict=True
        ):
            form = Form(factor, opened, closed)
            # The estimate of rounding covers A + BK alone, and fails where S may be exactly 0.
            if closed < 1e-16 or not plants[index].is_basic:
                form = exact_form(plants[index], factor)
            forms[index] = form
            if not done and 1 < len(factor) <= _LMI_SIZE:
                hard.append(index)

    with suppress(OutOfWork):
        for index in progress(hard[:_LMI_PLANTS], "Critical rates refined by the LMI solver"):
            if not budget.lasts():
                break
            from ncslab.analysis.rates_lmi import improve

            A, *_, S = plants[index].step_matrices()
            with np.errstate(all="ignore"):
                factor = improve(A / decay, S / decay, forms[index].factor, budget=budget)
            rivals = forms[index], exact_form(plants[index], factor)
            forms[index] = min(rivals, key=lambda form: needed_share(form, decay))
    return [forms[index] for index in range(len(plants))]


def forms_seconds(plants: Sequence[Plant]) -> float:
    """A first allowance for `best_forms`, where other searches wait for their turn."""
    small = sum(plant.size <= _LMI_SIZE for plant in plants)
    return 0.4 * min(small, _LMI_PLANTS) + sum(p.size**2 * (p.size + 32) / 64_000 for p in plants)


def needed_share(form: Form, decay: float = 1.0) -> float:
    """Return the share of deliveries above which the form decays by `decay` a step, or inf."""
    if decay != 1:
        form = Form(form.factor, form.lambda_open / decay**2, form.lambda_closed / decay**2)
    rate = form.critical_rate
    return np.inf if rate is None else rate


def exact_form(plant: Plant, factor: Array, gain_error: float = 0.0) -> Form:
    """Return the form with this factor and λ's that are proved, with that relative error in B."""
    with balls():
        R, L = factor_and_inverse(factor)

        def squared_norm(X: fmpq_mat) -> float:
            if not any(X.entries()):
                return 0.0
            return exp_up(2 * close_log_norm(R * arb_mat(X) * L, accuracy=1e-11))

        *others, closed = map(squared_norm, exact_steps(plant, gain_error))
    return Form(factor, max(others), closed)


def squared_norms(batch: Batch, R: Array) -> Array:
    """Return (λ_open, λ_closed) for each factor, raised by an estimate of the rounding error."""
    L = norms.inverse(R)
    slack = 8 * R.shape[-1] * np.finfo(float).eps
    spread = np.abs(R) @ np.abs(L)
    columns = []
    for X, size in ((batch.opened, np.abs(batch.opened)), (batch.closed, batch.magnitude)):
        Y = np.nan_to_num(R @ X @ L, nan=1e150, posinf=1e150, neginf=1e150)
        error = np.linalg.norm(np.abs(R) @ size @ np.abs(L) + np.abs(Y) @ spread, axis=(1, 2))
        columns.append((norms.norm(Y) + slack * error) ** 2)
    return np.stack(columns, axis=1)


def _best_factors(batch: Batch, decay: float, budget: Budget) -> tuple[Array, Mask]:
    """Return the factors, and whether the search settled on each."""
    scale = np.exp(norms.balance(norms.log_abs(np.abs(batch.opened) + np.abs(batch.closed))))
    ratio = scale[:, :, None] / scale[:, None, :] / decay
    batch = Batch(batch.indices, *(X * ratio for X in batch[1:]))
    open_radius, closed_radius = spectral_radius(batch.opened), spectral_radius(batch.closed)

    # A stable plant needs no deliveries. Asking it to decay faster than it does by itself gives a
    # form that also shows what deliveries would add; failing that, any Lyapunov form of A serves.
    stable = open_radius < 1
    helped = stable & (closed_radius < 0.999 * open_radius)
    target = np.where(helped, (open_radius + closed_radius) / 2, 1.0)
    aimed = Batch(batch.indices, *(X / target[:, None, None] for X in batch[1:]))
    R = lyapunov_factor(aimed.closed, closed_radius / target)
    live = np.flatnonzero((helped | ~stable) & (closed_radius < 1))
    settled = np.ones(len(R), dtype=bool)
    with suppress(OutOfWork):
        _descend(aimed, R, live, settled, budget)
    if stable.any():
        own = lyapunov_factor(batch.opened, open_radius)
        lacking = ~helped | (squared_norms(batch, R)[:, 0] >= np.sqrt(open_radius))
        swap = stable & lacking & (squared_norms(batch, own)[:, 0] < 1)
        R[swap] = own[swap]
    return R * scale[:, None, :], settled | stable


def _logs(batch: Batch, R: Array, which: Indices) -> tuple[Array, Array, Array]:
    """Return a, c and the cost ln(a / −c), which rises with r, for the plants `which`."""
    a, c = np.log(squared_norms(Batch([], *(X[which] for X in batch[1:])), R)).T / 2
    a = np.maximum(a, 0) + 1e-7 * np.abs(c)  # a rate below 1e-7 is as good as 0
    return a, c, np.where(c < 0, np.log(a / -c), np.inf)


def _descend(batch: Batch, R: Array, live: Indices, settled: Mask, budget: Budget) -> None:
    """Improve R[live] in place, and mark as `settled` the plants that need no further search.

    Each restart works in the coordinates of the best form so far. The norms are smoothed, and a
    plant moves to a sharper stage when the present one stops paying.
    """
    if R.shape[-1] == 1:
        return
    a, c, cost = _logs(batch, R[live], live)
    settled[live] = False
    stage = np.zeros(len(live), dtype=int)
    for _ in range(_RESTARTS):
        going = np.isfinite(cost) & ~settled[live]
        live, stage = live[going], stage[going]
        a, c, cost = a[going], c[going], cost[going]
        if not live.size or not budget.lasts():
            break
        L = norms.inverse(R[live])
        A, S = (R[live] @ X[live] @ L for X in (batch.opened, batch.closed))
        trial = np.triu(_smoothed_minimum(A, S, a, c, _SHARPNESS[stage], budget) @ R[live])
        new = _logs(batch, trial, live)
        gain = cost - new[2]
        better = gain > 0
        R[live[better]] = trial[better]
        a, c, cost = (np.where(better, x, y) for x, y in zip(new, (a, c, cost), strict=True))
        last = stage == len(_SHARPNESS) - 1
        slowed = ~(gain > np.where(last, 2e-3, 5 / _SHARPNESS[stage]))
        settled[live] = slowed & last
        stage += slowed & ~last


def _smoothed_minimum(
    A: Array, S: Array, a: Array, c: Array, sharpness: Array, budget: Budget
) -> Array:
    """Return the change of coordinates that minimises the smoothed cost."""
    n = A.shape[-1]
    size = n * (n + 1) // 2
    open_power, closed_power = np.maximum(sharpness / (2 * a), 1), np.maximum(-sharpness / c / 2, 1)
    floor = -1e-7 * c

    def objective(x: Array, which: Indices) -> tuple[Array, Array]:
        inside = np.abs(x).max(axis=1) < 6  # further moves wait for the next restart
        T = norms.factor_from(np.where(inside[:, None], x, 0.0), n)
        L = norms.inverse(T)
        rise, left, right = norms.soft_log_norm(T @ A[which] @ L, open_power[which])
        rise = np.maximum(rise, 0) + floor[which]
        moment = (left - right) / rise[:, None, None]
        fall, left, right = norms.soft_log_norm(T @ S[which] @ L, closed_power[which])
        moment -= (left - right) / fall[:, None, None]
        value = np.where(inside & (fall < 0), np.log(rise / -fall), np.inf)
        work.products(T, count=9)
        return value, norms.factor_gradient(moment, T, L)

    tolerance = 2e-3 / sharpness if n > 2 else 2e-2 / sharpness
    x = bfgs.minimise(objective, len(A), size, tolerance, min(40 + 12 * size, 400), budget)
    return norms.factor_from(x, n)
