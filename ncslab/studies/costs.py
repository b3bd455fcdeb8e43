"""Expected costs as Datasets: of one design, and over M and ℓ."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ncslab.laws.lqr import with_gains
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.performance.cost import cost_of
from ncslab.runtime.budget import Budget
from ncslab.runtime.progress import progress
from ncslab.runtime.threads import one_thread
from ncslab.synthesis.conclusion import conclude
from ncslab.synthesis.options import Options
from ncslab.synthesis.tight import attempts


@one_thread()
def cost_dataset(system: System, schedule: Schedule) -> xr.Dataset:
    """See `ncslab.cost`."""
    chance = system.loss_probability
    costs = [
        cost_of(p, schedule.service_of(p), chance)
        for p in progress(system.plants, "Plants with their cost computed")
    ]

    def padded(rows: list[tuple[float, ...]]) -> list[tuple[float, ...]]:
        width = max(map(len, rows))
        return [row + (math.nan,) * (width - len(row)) for row in rows]

    data = xr.Dataset(
        {
            "expected": ("plant", [cost.expected for cost in costs]),
            "floor": ("plant", [cost.floor for cost in costs]),
            "state_rms": (("plant", "state"), padded([cost.state_rms for cost in costs])),
            "input_rms": (("plant", "input"), padded([cost.input_rms for cost in costs])),
        },
        coords={"plant": system.names},
        attrs={"probability": chance},
    )
    own = [set(plant.loss_probabilities(chance)) for plant in system.plants]
    if all(each == {chance} for each in own):
        return data
    # A plant whose links differ has no single probability.
    single = [each.pop() if len(each) == 1 else math.nan for each in own]
    return data.assign_coords(loss_probability=("plant", single))


@one_thread()
def trade_off(
    system: System, channels: Sequence[int], max_losses: Sequence[int], time_limit: float = 60.0
) -> xr.Dataset:
    """Design for each M and ℓ, and return each plant's `expected` cost and its `floor`.

    Both are NaN where no design is `certified`. The `time_limit` is for each design.
    """
    with_gains(system.plants)  # refuses a law that does not stabilise
    options, shape = Options(time_limit=time_limit), (len(channels), len(max_losses))
    costs, certified = np.full((2, *shape, len(system.plants)), np.nan), np.zeros(shape, bool)
    for row, column in progress(list(np.ndindex(shape)), "Networks designed for"):
        network = system.replace(channels=channels[row], max_losses=max_losses[column])
        budget = Budget(options.time_limit)
        *_, (schedule, claims, _) = attempts(network, options, budget)
        if schedule is not None:
            result = conclude(network, "tight", schedule, claims, budget=budget, finish=False)
            if result.verdict == "certified":
                data = cost_dataset(result.system, schedule)
                costs[:, row, column], certified[row, column] = (data.expected, data.floor), True
    axes = ("channels", "max_losses", "plant")
    return xr.Dataset(
        {
            "expected": (axes, costs[0]),
            "floor": (axes, costs[1]),
            "certified": (axes[:2], certified),
        },
        coords=dict(zip(axes, (list(channels), list(max_losses), system.names), strict=True)),
        attrs={"probability": system.loss_probability},
    )
