"""The runs that a plot over time shows, and what is proved about them."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from ncslab.errors import InputError
from ncslab.model.result import PlantResult, Result, slowest_first
from ncslab.model.system import plant_index
from ncslab.numerics.arrays import Array
from ncslab.simulation.losses import replayed_losses, replayed_start
from ncslab.views import axes
from ncslab.views.timeline import scheduled

if TYPE_CHECKING:
    import xarray as xr

LARGEST = 1e100  # values are cut off here, as Matplotlib's ticks overflow near the largest float
_CORNER_RUNS = 12  # enough to show the spread of the inputs, and quick to simulate


def simulated(result: Result, plant: str | None, most: int) -> tuple["xr.Dataset", str]:
    """Simulate one plant, or the `most` slowest. Return words on the losses too.

    Random losses seldom make an unstable loop diverge, so its own pattern is replayed.
    """
    from ncslab.simulation.trajectories import trajectories  # xarray is slow to import
    from ncslab.studies.stress import horizon, reduced

    scheduled(result, "response")
    ranking = slowest_first(result) if plant is None else [_index(plant, result.system.names)]
    worst = result.plants[ranking[0]]
    few = reduced(result, ranking[: most if worst.witness is None else 1])
    plan, steps = scheduled(few, "response"), horizon(few)
    if worst.witness is None:
        return trajectories(few.system, plan, steps, 1, "random", 0.5, 0, None), ", random losses"
    lost = replayed_losses(plan, worst.plant, worst.witness, steps)
    x0 = replayed_start(worst.plant, worst.witness)
    data = trajectories(few.system, plan, steps, 1, lost, 0.5, 0, x0)
    return data, ", worst losses"


def _index(plant: object, names: list[str]) -> int:
    if isinstance(plant, Axes):
        raise InputError("plant: must be a plant's name; pass the Axes as ax=...")
    return plant_index(plant, names)


def from_box(result: Result, plant: str | None) -> "xr.Dataset":
    from ncslab.studies.stress import from_corners, reduced  # xarray is slow to import

    scheduled(result, "inputs")
    if plant is not None:
        result = reduced(result, [_index(plant, result.system.names)])
    return from_corners(result, _CORNER_RUNS, seed=0, most=1)


def selected(data: "xr.Dataset", plant: object) -> tuple["xr.Dataset", list[str]]:
    """Return the data of the plant, or of all. Data of one plant loses its dimension `plant`."""
    names = axes.names_in(data)
    if names and (plant is not None or len(names) == 1):
        index = 0 if plant is None else _index(plant, names)
        return data.isel(plant=index, missing_dims="ignore"), [names[index]]
    return data, names


def claims_of(result: Result | None, names: list[str]) -> list[PlantResult]:
    if result is None:
        return []
    if not isinstance(result, Result):
        raise InputError(f"result: must be a Result, not {axes.kind_of(result)}")
    by_name = {claims.name: claims for claims in result.plants}
    return [by_name.get(name) or result.plant(name) for name in names]


def on_one_clock(data: "xr.Dataset") -> bool:
    """Whether the data's `time` means the same for all its plants."""
    if "seconds" not in data.coords or "plant" not in data["seconds"].dims:
        return True
    return len(set(data["sample_time"].values.tolist())) == 1


def times_of(data: "xr.Dataset", signal: str, result: Result | None) -> tuple[Array, float | None]:
    """Return the signal's times, and the step if they are seconds. Inputs get their end too."""
    along = "time" if "time" in data[signal].dims else "step"
    if not data[signal].sizes.get(along):
        raise InputError(f"data: its {signal} has no time left to draw; select a range of times")
    if not on_one_clock(data):
        raise InputError("plant: these runs count each plant's own samples; name one plant")
    steps = data[along].values
    step = data.attrs.get("step_seconds") or (result.step if result else None)
    if "seconds" in data.coords and np.max(data["time"].values) > 0:
        step = float(data["seconds"].max() / data["time"].max())
    if signal == "u":
        steps = np.r_[steps, steps[-1] + 1]
    return steps * (step or 1), step


def by_run(signal: "xr.DataArray") -> Array:
    """Return a plant's signal by run, time and component, without the padding of larger plants."""
    if "run" not in signal.dims:
        signal = signal.expand_dims("run")
    values = signal.transpose("run", "time" if "time" in signal.dims else "step", ...).values
    values = values.reshape(*values.shape[:2], -1)
    return values[..., ~np.isnan(values).all(axis=(0, 1))].clip(-LARGEST, LARGEST)


def proved_bound(claims: PlantResult, times: Array) -> Array | None:
    """Return min(overshoot, envelope · growthᵏ) at these times, if it is proved.

    k counts the plant's own steps, and its state is held from one of them to the next.
    """
    if claims.growth is None or claims.overshoot is None:
        return None
    bound = np.full(len(times), claims.overshoot)
    if claims.envelope is not None:
        own_steps = np.floor(times / (claims.plant.sample_time or 1) + 1e-6)
        with np.errstate(all="ignore"):
            bound = np.minimum(bound, claims.envelope * claims.growth.upper**own_steps)
    return bound.clip(1 / LARGEST, LARGEST)


def within_proof(data: "xr.Dataset") -> bool:
    """Whether the runs keep the limits on losses, and have no setpoint, load or noise added."""
    return not (data.attrs.get("broken_limits") or data.attrs.get("driven_by") or "ideal" in data)


def peak_applies(data: "xr.Dataset", claims: PlantResult) -> bool:
    """Whether the runs are among those that the peak is proved for."""
    limits = claims.plant.limits
    if limits is None or not within_proof(data):
        return False
    if "x" not in data:  # `from_corners` keeps only the inputs, and starts in the box
        return True
    return bool((np.abs(by_run(data.x)[:, 0]) <= limits.start).all())
