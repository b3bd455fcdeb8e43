"""The paper's search for Lyapunov-like functions: LMIs on a grid of λₛ and λᵤ."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ncslab.analysis.rates import exact_form
from ncslab.errors import whole_number
from ncslab.model.certificate import Form
from ncslab.model.plant import Plant
from ncslab.numerics import norms
from ncslab.numerics.arrays import Array
from ncslab.numerics.equations import spectral_radius
from ncslab.numerics.sdp import best_conditioned
from ncslab.paper.graph import Scalars
from ncslab.runtime.progress import progress
from ncslab.runtime.threads import one_thread

SCALARS = ("lambda_s", "lambda_u", "mu_su", "mu_us")


def grid_values(points: int) -> tuple[Array, Array]:
    """Return the midpoints η of `points` equal parts of (0, 1) as λₛ, and 1/η² as λᵤ."""
    eta = (np.arange(whole_number(points, "points", 2, 1000)) + 0.5) / points
    return eta, 1 / eta[::-1] ** 2


def grid_seconds(plants: Sequence[Plant], points: int = 100) -> float:
    """Estimate how long `solve_grid` takes, erring on the long side by a factor of a few."""
    return sum(points * (4e-3 + 1e-5 * p.size**3 + 1e-8 * p.size**6) for p in plants)


def solve_lmis(X: Array, values: Array) -> Array:
    """For each λ, return the factor of the best-conditioned P with XᵀPX ⪯ λP; NaN if none is found.

    Each answer is put back into its inequality.
    """
    factors = np.full((len(values), *X.shape), np.nan)
    plain = values >= norms.norm(X) ** 2  # there P = I does, and no P is better conditioned
    factors[plain] = np.eye(len(X))
    feasible = np.flatnonzero((values > spectral_radius(X) ** 2) & ~plain)
    asked = values[feasible] * (1 - 1e-6)  # room for the solver's tolerance
    for k, R in zip(feasible, best_conditioned(X, asked), strict=True):
        if R is not None and norms.norm(R @ X @ norms.inverse(R)) ** 2 <= values[k]:
            factors[k] = R
    return factors


@one_thread()
def solve_grid(
    plants: Sequence[Plant], points: int = 100, time_limit: float = math.inf
) -> xr.Dataset:
    """Solve both LMIs of every plant once per grid value, and pick each plant's best pair.

    `rate` is the critical rate of every pair, NaN where an LMI has no solution or λ_c ≥ 1. The
    variables `lambda_s`, `lambda_u`, `mu_su`, `mu_us`, `critical_rate` and `factor` (of Pᵤ)
    describe the pair of least rate, and are NaN for a plant that has none. If the grid is
    estimated to take longer than `time_limit` seconds, nothing is solved and `skipped` is 1.
    """
    skipped = grid_seconds(plants, points) > time_limit
    points = 2 if skipped else points
    stable, unstable = grid_values(points)
    size = max(plant.size for plant in plants)
    rate = np.full((len(plants), points, points), np.nan, dtype=np.float32)
    best = np.full((5, len(plants)), np.nan)
    factor = np.full((len(plants), size, size), np.nan)
    for i, plant in enumerate(
        progress([] if skipped else plants, "Plants solved on the paper's LMI grid")
    ):
        opened, closed = plant.step_matrices()
        Rs, Ru = solve_lmis(closed, stable), solve_lmis(opened, unstable)
        mu_su, mu_us = _comparisons(Rs, Ru), _comparisons(Ru, Rs).T
        fall, rise = -np.log(stable[:, None] * mu_su * mu_us), np.log(unstable)
        rate[i] = rates = rise / (rise + np.where(fall > 0, fall, np.nan))
        if not np.isnan(rates).all():
            s, u = np.unravel_index(np.nanargmin(rates), rates.shape)
            best[:, i] = stable[s], unstable[u], mu_su[s, u], mu_us[s, u], rates[s, u]
            factor[i, : plant.size, : plant.size] = Ru[u]
    return xr.Dataset(
        {
            "rate": (("plant", "grid_s", "grid_u"), rate),
            "factor": (("plant", "row", "column"), factor),
            **{k: ("plant", x) for k, x in zip((*SCALARS, "critical_rate"), best, strict=True)},
        },
        coords={"plant": [plant.name for plant in plants], "grid_s": stable, "grid_u": unstable},
        attrs={"skipped": int(skipped)},
    )


def _comparisons(first: Array, second: Array) -> Array:
    """Return λmax(Q P⁻¹) for every P in `first` and Q in `second`, both given as factors."""
    mu = np.full((len(first), len(second)), np.nan)
    solved = np.isfinite(second[:, 0, 0])
    for k in np.flatnonzero(np.isfinite(first[:, 0, 0])):
        mu[k, solved] = norms.norm(second[solved] @ norms.inverse(first[k])) ** 2
    return mu


def scalars_of(grid: xr.Dataset) -> Scalars:
    """Return the chosen scalars. Every plant in `grid` must have some."""
    return Scalars(*(grid[name].values for name in SCALARS))


def forms_of(grid: xr.Dataset, plants: Sequence[Plant]) -> list[Form | None]:
    """Return each plant's certificate as the one form Pᵤ, with the factors λᵤ and λ_c."""
    forms: list[Form | None] = []
    columns = [grid[name].values for name in ("factor", *SCALARS)]
    for plant, R, lambda_s, lambda_u, mu_su, mu_us in zip(plants, *columns, strict=True):
        if np.isnan(lambda_s):
            forms.append(None)
            continue
        least = exact_form(plant, R[: plant.size, : plant.size])
        opened, closed = float(lambda_u), float(lambda_s * mu_su * mu_us)
        forms.append(
            Form(least.factor, max(opened, least.lambda_open), max(closed, least.lambda_closed))
        )
    return forms
