"""A result put under random losses and under its worst ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ncslab.model.plant import Plant
from ncslab.model.result import Pattern, Result, slowest_first
from ncslab.model.schedule import Schedule, restricted
from ncslab.model.system import System
from ncslab.numerics.arrays import Array
from ncslab.performance.peaks import excesses
from ncslab.simulation.losses import replayed_losses, replayed_start
from ncslab.simulation.trajectories import trajectories
from ncslab.studies import slow_loops

# More of either would show more of a slow loop, in a larger Dataset.
_MOST_SLOTS, _MOST_VALUES = 100_000, 1_000_000


def serves_anyone(result: Result) -> bool:
    """Whether any plant has a time slot. Plants that are stable without feedback may have none."""
    schedule = result.schedule
    return schedule is not None and any(schedule.service(c.name).runs for c in result.plants)


def slowest(result: Result, most: int) -> Result:
    """Return the result, reduced to the `most` plants that matter most."""
    return reduced(result, slowest_first(result)[:most])


def reduced(result: Result, indices: Sequence[int]) -> Result:
    """Return the result on these plants alone, and on the channels that they use."""
    assert result.schedule is not None
    plants = tuple(result.plants[index] for index in sorted(indices))
    own = restricted(result.schedule, {plant.name for plant in plants})
    channels = [slots for slots in own.channels if any(slot.plant for slot in slots)]
    return replace(result, plants=plants, schedule=Schedule(channels or [[]]))


def horizon(result: Result) -> int:
    """Return a number of slots that shows a few periods and the slowest plant's trend."""
    steps, slots = _steps_of_slowest(result)
    width = len(result.plants) * max(claims.plant.order for claims in result.plants)
    return max(steps, min(slots * steps, _MOST_SLOTS, _MOST_VALUES // width))


def affordable_plants(result: Result) -> Result:
    """Return the result, or only its slowest plants if all would leave too short a `horizon`.

    That happens only where a slow loop's samples span many slots.
    """
    steps, slots = _steps_of_slowest(result)
    if slots == 1:
        return result
    orders = [result.plants[index].plant.order for index in slowest_first(result)]
    widths = np.arange(1, len(orders) + 1) * np.maximum.accumulate(orders)
    count = int((widths * min(slots * steps, _MOST_SLOTS) <= _MOST_VALUES).sum())
    return result if count == len(orders) else slowest(result, max(count, 1))


def _steps_of_slowest(result: Result) -> tuple[int, int]:
    """Return how many of its own steps show the slowest plant's trend, and the slots of each."""
    assert result.schedule is not None
    known = [(c.growth.lower, c.plant.slots) for c in result.plants if c.growth]
    unknown = 1.0, max(claims.plant.slots for claims in result.plants)
    growth, slots = max(known, key=lambda own: own[0] ** (1 / own[1]), default=unknown)
    period = max(result.schedule.periods) / slots
    return slow_loops.steps_to_show(growth, period), slots


def affordable_runs(system: System, steps: int, wanted: int) -> int:
    """Cut the number of runs so that a simulation stays near a million values."""
    size = steps * len(system.plants) * max(plant.order for plant in system.plants)
    return max(1, min(wanted, _MOST_VALUES // size))


def worst_and_random(result: Result, runs: int, seed: int, most: int = 6) -> xr.Dataset:
    """Return ‖x‖ of the slowest plants in `random` runs, and under each one's `worst` pattern.

    If any of them has a slower clock than the network, `time` counts each plant's own samples.
    """
    few = slowest(result, most)
    if slow_loops.has_any(few):
        return slow_loops.worst_and_random(few, runs, seed)
    system, schedule = few.system, few.schedule
    assert schedule is not None
    steps, patterns = _network_horizon(result), {c.name: c.worst_pattern for c in result.plants}
    random = trajectories(system, schedule, steps, runs, "random", 0.5, seed, None)
    worst = [
        _worst_run(system, schedule, plant, patterns[plant.name], steps, seed)
        for plant in system.plants
    ]
    data = {"random": random.norm, "worst": (("plant", "time"), worst)}
    return xr.Dataset(data, attrs=random.attrs)


def from_corners(result: Result, runs: int, seed: int, most: int = 6) -> xr.Dataset:
    """Return the inputs `u` from corners of each plant's box, or of |x| ≤ 1 where it has none.

    A third of the runs each have the most losses, random ones and none. The plants are those
    whose peaks come nearest to their limits, and then the slowest. If any of them has a slower
    clock than the network, `step` counts each plant's own samples.
    """
    nearest = sorted(slowest_first(result), key=lambda i: -excesses(result.plants[i]).max())
    few = reduced(result, nearest[:most])
    system, schedule, rng = few.system, few.schedule, np.random.default_rng(seed)
    assert schedule is not None
    x0 = {
        p.name: rng.choice([-1.0, 1.0], (runs, p.order)) * (p.limits.start if p.limits else 1)
        for p in system.plants
    }
    if slow_loops.has_any(few):
        return slow_loops.from_corners(few, x0, runs, seed)
    steps = min(_network_horizon(result), max(4 * max(schedule.periods), 200))
    data = [
        trajectories(system, schedule, steps, runs, kind, 0.5, seed, x0).u[k::3]
        for k, kind in enumerate(("maximal", "random", "none"))
    ]
    return xr.concat(data, "run").to_dataset()


def _network_horizon(result: Result) -> int:
    """Return the horizon of the plants that step in every slot."""
    return horizon(replace(result, plants=tuple(c for c in result.plants if c.plant.slots == 1)))


def _worst_run(
    system: System, schedule: Schedule, plant: Plant, pattern: Pattern | None, steps: int, seed: int
) -> Array:
    """Replay the pattern from twenty initial states, and keep the run that stays highest."""
    system, schedule = system.replace(plants=[plant]), restricted(schedule, {plant.name})
    lost = "maximal" if pattern is None else replayed_losses(schedule, plant.name, pattern, steps)
    norm = trajectories(
        system, schedule, steps, 20, lost, 0.5, seed, replayed_start(plant, pattern)
    ).norm
    return slow_loops.highest(norm.sel(plant=plant.name).values)
