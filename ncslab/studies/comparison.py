"""What the methods certify for one set of plants, over M and ℓ."""

import numpy as np
import xarray as xr

from ncslab.io.documents.sweeps import METHOD
from ncslab.model.system import System
from ncslab.model.variants import without_limits
from ncslab.runtime import largest
from ncslab.runtime.progress import progress
from ncslab.studies.workbench import Workbench


def channel_choices(plants: int, channels: int, most: int = 12) -> list[int]:
    """Return up to about `most` values of M, from 1 to a few times the system's own."""
    top = max(min(plants, max(most, 3 * channels)), channels)
    return sorted({*np.linspace(1, top, most).round().astype(int).tolist(), channels})


def compare_methods(system: System, grid: xr.Dataset) -> xr.Dataset:
    """Return `certified` by method, M and ℓ, and the `most_losses` by method and M.

    At each M the largest ℓ is designed and checked; its schedule serves every smaller ℓ too.
    `forecast` is the most losses that `tight` is expected to reach, and is not proved.
    """
    system, bench = system.replace(plants=map(without_limits, system.plants)), Workbench()
    bench.adopt(grid)
    methods = ["optimal"] if grid.attrs["skipped"] else ["paper", "optimal"]
    channels = channel_choices(
        len(system.plants), system.channels, 12 if len(system.plants) < 999 else 4
    )
    forecast = bench.most_losses(system, "tight", channels)
    passing = np.array([bench.most_losses(system, method, channels) for method in methods])
    top = min(max(passing.max(), *forecast) + 2, 3 * system.losses.in_a_row + 24)
    top = max(top, system.losses.in_a_row + 2)
    most = np.minimum(passing, min(top, largest.LOSSES))
    for row, column in progress(
        list(np.ndindex(most.shape)), "Pairs of a method and a number of channels tried"
    ):
        while most[row, column] >= 0:
            network = system.replace(channels=channels[column], max_losses=int(most[row, column]))
            if bench.design(network, methods[row]).verdict == "certified":
                break
            most[row, column] -= 1 + most[row, column] // 20
    losses = np.arange(top + 1)
    return xr.Dataset(
        {
            "certified": ((METHOD, "channels", "max_losses"), losses <= most[..., None]),
            "most_losses": ((METHOD, "channels"), most),
            "forecast": ("channels", forecast),
        },
        coords={METHOD: methods, "channels": channels, "max_losses": losses},
    )
