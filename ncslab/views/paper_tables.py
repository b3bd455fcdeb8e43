"""The numbers of the paper's example beside ours."""

from typing import NamedTuple

import xarray as xr

from ncslab import paper
from ncslab.analysis.rates import best_forms, needed_share
from ncslab.laws.lqr import lqr
from ncslab.model.result import Result
from ncslab.paper.example import CYCLE, SCALARS, SYSTEM
from ncslab.synthesis.verify import verify_schedule
from ncslab.views.tables import Table, figures_table

_SYMBOLS = {"lambda_s": "λₛ", "lambda_u": "λᵤ", "mu_su": "μₛᵤ", "mu_us": "μᵤₛ"}


class Example(NamedTuple):
    """The printed figures beside ours, the two sums Z, and the verdict on the printed schedule."""

    beside: Table
    sums: Table
    verified: Result


def example(grid: xr.Dataset | None) -> Example:
    """`grid` is the solved grid of the paper's plants, if there is one."""
    plants, ell = SYSTEM.plants, SYSTEM.losses.in_a_row
    gains, rows = [lqr(plant.A, plant.B) for plant in plants], {}
    for k, entry in enumerate(("K₁", "K₂")):
        rows[f"gain {entry}, printed"] = [plant.gain[0, k] for plant in plants]
        rows[f"gain {entry}, ours"] = [K[0, k] for K in gains]
    for name, symbol in _SYMBOLS.items():
        rows[f"{symbol}, printed"] = getattr(SCALARS, name)
        if grid is not None:
            rows[f"{symbol}, our grid"] = grid[name].values.tolist()
    rows["critical rate, from the printed scalars"] = SCALARS.critical_rates.tolist()
    if grid is not None:
        rows["critical rate, our grid"] = grid.critical_rate.values.tolist()
    rows["critical rate, least possible"] = [needed_share(form) for form in best_forms(plants)]

    verified = verify_schedule(SYSTEM, paper.algorithm_1(CYCLE, SYSTEM.names, ell), 1e-3, 60)
    sums = {
        "Z as published": paper.z_as_published(CYCLE, SCALARS, ell),
        "Z with the missing term": paper.z_repaired(CYCLE, SCALARS, ell),
    }
    return Example(figures_table(SYSTEM.names, rows), figures_table(SYSTEM.names, sums), verified)
