"""What a design does in time and on average. None of this is a guarantee."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ncslab.api.arguments import system_and_schedule
from ncslab.api.designing import verify, with_missing_gains
from ncslab.api.measuring import trace
from ncslab.errors import InputError, shown, suggestion, whole_number
from ncslab.io.files import PathLike
from ncslab.model.result import Result
from ncslab.model.system import System
from ncslab.model.trace import Trace

if TYPE_CHECKING:
    import xarray as xr


def simulate(
    source: Result | System | PathLike,
    schedule: Any = None,
    *,
    steps: int = 100,
    runs: int = 1,
    losses: Any = "random",
    probability: float = 0.5,
    seed: int = 0,
    x0: Mapping[str, ArrayLike] | None = None,
    plant: str | None = None,
) -> "xr.Dataset":
    """Simulate a result, or a system under a schedule, for `runs` initial states at once.

    `losses` is `"none"`, `"random"`, `"bursts"`, `"maximal"`, or 0s and 1s (1: lost) by channel and
    step; all keep the system's limits on losses. `"worst"` replays a result's worst pattern for
    `plant`, by default the slowest. Initial states are uniform in [−10, 10], or given by name in
    `x0`.

    `losses` may also be a packet log, as its path or from `trace`, or a list with one for each
    channel. It is replayed even where it breaks the limits: the attribute `admissible` is then 0,
    and `broken_limits` says where.

    The Dataset holds the states `x` and their `norm`, the inputs `u` that the plants received, the
    measurements `y` = C x(t − delay), `delivered`, `lost` and `holder`, with the parameters.
    """
    from ncslab.simulation.losses import replayed_losses, replayed_start
    from ncslab.simulation.trajectories import trajectories

    system, schedule = system_and_schedule(source, schedule)
    system = with_missing_gains(source, system, schedule)
    if not (isinstance(losses, str) and losses == "worst"):
        if plant is not None:
            raise InputError("plant: applies only to losses='worst'")
        logs = losses if isinstance(losses, list | tuple) else [losses]
        if logs and all(map(_is_log, logs)):
            losses = [log if isinstance(log, Trace) else trace(log) for log in logs]
        return trajectories(system, schedule, steps, runs, losses, probability, seed, x0)

    result = source
    if not isinstance(result, Result) or result.schedule != schedule:
        result = verify(system, schedule)
    known = {c.name: (c.growth.lower, c.worst_pattern) for c in result.plants if c.growth}
    plant = max(known, key=lambda name: known[name][0], default="") if plant is None else plant
    pattern = known[plant][1] if isinstance(plant, str) and plant in known else None
    if pattern is None:
        raise InputError(f"plant: no worst pattern of {shown(plant)}{suggestion(plant, known)}")
    steps = whole_number(steps, "steps", 1, 10**8 // len(schedule.channels))
    lost = replayed_losses(schedule, plant, pattern, steps)
    x0 = replayed_start(system.plants[system.names.index(plant)], pattern) if x0 is None else x0
    data = trajectories(system, schedule, steps, runs, lost, probability, seed, x0)
    return data.assign_attrs(losses="worst", worst_for=plant)


def mean_square(
    source: Result | System | PathLike,
    schedule: Any = None,
    *,
    probability: float,
    burst: float | None = None,
    when_good: float = 0.0,
    when_bad: float = 1.0,
) -> "xr.Dataset":
    """Return each plant's mean-square `growth`, and the `tolerable` probability of a loss.

    Each channel loses a share `probability` of its packets, with no limit on losses in a row.
    They are independent, or with a `burst`, Gilbert–Elliott: bad spells last `burst` steps on
    average, and lose packets with the probability `when_bad`, good ones with `when_good`.
    `growth` is the factor per step on √E‖x‖². This is no worst-case guarantee.
    """
    import xarray as xr

    from ncslab.analysis.mean_square import RandomLosses, second_moments
    from ncslab.runtime.progress import progress

    losses = RandomLosses(probability, burst, when_good, when_bad)
    system, schedule = system_and_schedule(source, schedule)
    moments = second_moments(with_missing_gains(source, system, schedule).plants, schedule)
    rows = [
        (m.growth(losses), m.tolerable(losses))
        for m in progress(moments, "Plants analysed under random losses")
    ]
    growth, tolerable = map(list, zip(*rows, strict=True))
    return xr.Dataset(
        {"growth": ("plant", growth), "tolerable": ("plant", tolerable)},
        coords={"plant": system.names},
        attrs={key: value for key, value in vars(losses).items() if value is not None},
    )


def cost(
    source: Result | System | PathLike, schedule: Any = None, *, probability: float | None = None
) -> "xr.Dataset":
    """Return each plant's `expected` cost, its `floor`, and the `state_rms` and `input_rms`.

    The cost is the mean of xᵀQx + uᵀRu under the plant's `noise`, when packets are lost
    independently with this `probability`, by default the system's. Without a `cost`, Q = R = I.
    No law with the same schedule and actuator has a lower cost than the floor. All is in floating
    point, and no guarantee.
    """
    from ncslab.studies.costs import cost_dataset

    system, schedule = system_and_schedule(source, schedule)
    system = system.replace(loss_probability=probability)
    return cost_dataset(with_missing_gains(source, system, schedule), schedule)


def _is_log(losses: object) -> bool:
    return isinstance(losses, Trace | os.PathLike) or (isinstance(losses, str) and "." in losses)
