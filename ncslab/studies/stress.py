"""A result put under random losses and under its worst ones.

No one span of time suits a loop of 0.05 s and one of 10 s. So each loop is run alone, and all take
the same number of their own steps. Where their clocks differ, the coordinate `seconds` is by plant.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ncslab import __version__
from ncslab.model.result import PlantResult, Result, slowest_first
from ncslab.model.schedule import Schedule, restricted
from ncslab.model.system import System
from ncslab.numerics.arrays import Array, Indices
from ncslab.performance.peaks import excesses
from ncslab.simulation.drives import drive_of
from ncslab.simulation.loops import run_loop
from ncslab.simulation.losses import PROBABILITY, replayed_start
from ncslab.simulation.own_steps import drawn_outcomes, replayed_outcomes
from ncslab.simulation.trajectories import initial_states

# More of either would show more of a slow loop, in a larger Dataset.
_MOST_SLOTS, _MOST_VALUES = 100_000, 1_000_000
_FEWEST_STEPS, _MOST_STEPS = 60, 1500  # a longer run shows more, and takes longer
_MOST_PACKETS = 30_000  # of one loop in a run; each takes some 10 µs to draw
_CORNER_STEPS = 200  # a peak comes early, and a longer run would squeeze it to the left
_WORST_STARTS = 20  # more would come nearer to the start that suits the worst pattern best


def serves_anyone(result: Result) -> bool:
    """Whether any plant has a time slot. Plants that are stable without feedback may have none."""
    schedule = result.schedule
    return schedule is not None and any(schedule.service_of(c.plant).runs for c in result.plants)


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
    return _steps_to_show(growth, period), slots


def _steps_to_show(growth: float, period: float) -> int:
    """Return the steps that show three periods, and a change by e⁵ at this `growth` a step."""
    trend = 5 / max(abs(np.log(max(growth, 1e-9))), 1e-9)
    return int(min(max(_FEWEST_STEPS, 3 * period, trend), _MOST_STEPS))


def affordable_runs(system: System, steps: int, wanted: int) -> int:
    """Cut the number of runs so that a simulation stays near a million values."""
    size = steps * len(system.plants) * max(plant.order for plant in system.plants)
    return max(1, min(wanted, _MOST_VALUES // size))


def worst_and_random(result: Result, runs: int, seed: int, most: int = 6) -> xr.Dataset:
    """Return ‖x‖ of the slowest plants in `random` runs, and under each one's `worst` pattern.

    `time` counts each plant's own steps.
    """
    few, rng = slowest(result, most), np.random.default_rng(seed)
    steps, random, worst = _own_steps(few), [], []
    for claims in few.plants:
        plant, pattern, shape = claims.plant, claims.worst_pattern, (_WORST_STARTS, steps)
        if pattern is None:
            hardest = _drawn("maximal", few, claims, shape, rng)
        else:
            hardest = np.broadcast_to(replayed_outcomes(pattern, np.arange(steps)), shape)
        outcomes = np.concatenate([_drawn("random", few, claims, (runs, steps), rng), hardest])
        starts = initial_states((plant,), runs, None, rng)
        starts += initial_states((plant,), _WORST_STARTS, replayed_start(plant, pattern), rng)
        norm = run_loop(plant, np.concatenate(starts), outcomes).norm
        random.append(norm[:runs])
        worst.append(_highest(norm[runs:]))
    data = {
        "random": (("run", "plant", "time"), np.stack(random, axis=1)),
        "worst": (("plant", "time"), worst),
    }
    attrs = {"seed": seed, "losses": "random", "probability": PROBABILITY, "ncslab": __version__}
    attrs["channels"] = result.channels
    attrs["max_losses"] = result.losses.in_a_row if result.max_losses is None else result.max_losses
    return _on_own_clocks(xr.Dataset(data, attrs=attrs), few, steps)


def from_corners(result: Result, runs: int, seed: int, most: int = 6) -> xr.Dataset:
    """Return the inputs `u` from corners of each plant's box, or of |x| ≤ 1 where it has none.

    A third of the runs each have the most losses, random ones and none. Any load is at its bound,
    and changes its sign halfway. The plants are those whose peaks come nearest to their limits, and
    then the slowest. `step` counts each plant's own steps.
    """
    nearest = sorted(slowest_first(result), key=lambda i: -excesses(result.plants[i]).max())
    few, rng = reduced(result, nearest[:most]), np.random.default_rng(seed)
    assert few.schedule is not None
    period = max(few.schedule.service_of(claims.plant).cycle for claims in few.plants)
    steps = min(_own_steps(few), max(4 * period, _CORNER_STEPS))
    width = max(claims.B.shape[1] for claims in few.plants)
    u = np.full((runs, len(few.plants), steps, width), np.nan)
    for index, claims in enumerate(few.plants):
        plant, outcomes = claims.plant, np.empty((runs, steps), dtype=np.int64)
        for first, kind in enumerate(("maximal", "random", "none")):
            share = outcomes[first::3]
            share[:] = _drawn(kind, few, claims, (len(share), steps), rng)
        start, drive = np.zeros((runs, plant.size)), None
        box = plant.limits.start if plant.limits else np.ones(plant.order)
        start[:, : plant.order] = _corners(box, runs, rng)
        if plant.disturbance:
            signs = np.where(np.arange(steps) < steps // 2, 1, -1)[:, None]
            load = _corners(plant.disturbance.bound, runs, rng)[:, None] * signs
            drive = drive_of(plant, np.zeros(plant.outputs), load)
        u[:, index, :, : plant.B.shape[1]] = run_loop(plant, start, outcomes, drive).u[:, :-1]
    data = xr.Dataset({"u": (("run", "plant", "step", "input"), u)}, {"step": np.arange(steps)})
    return _on_own_clocks(data, few, steps)


def _corners(box: Array, runs: int, rng: np.random.Generator) -> Array:
    return rng.choice([-1.0, 1.0], (runs, len(box))) * box


def _highest(norms: Array) -> Array:
    """Return the run that stays highest, relative to its start."""
    with np.errstate(all="ignore"):
        return norms[np.log(norms / norms[:, :1] + 1e-300).sum(axis=1).argmax()]


def _own_steps(result: Result) -> int:
    """Return a number of steps that shows each loop's trend, if its packets are not too many."""
    assert result.schedule is not None
    wanted, affordable = [], []
    for claims in result.plants:
        service = result.schedule.service_of(claims.plant)
        wanted.append(_steps_to_show(claims.growth.lower if claims.growth else 1, service.cycle))
        packets = service.packet_counts().total()
        affordable.append(_MOST_PACKETS * service.cycle // max(packets, 1))
    return max(min(max(wanted), *affordable), 1)


def _drawn(
    kind: str, result: Result, claims: PlantResult, shape: tuple[int, int], rng: np.random.Generator
) -> Indices:
    assert result.schedule is not None
    plant = claims.plant
    service, limits = result.schedule.service_of(plant), plant.losses_under(result.losses)
    return drawn_outcomes(kind, service, limits, shape, [PROBABILITY] * len(plant.senders), rng)


def _on_own_clocks(data: xr.Dataset, result: Result, steps: int) -> xr.Dataset:
    plants = [claims.plant for claims in result.plants]
    data = data.assign_coords(
        plant=[plant.name for plant in plants],
        time=np.arange(steps + 1),
        slots_per_sample=("plant", [plant.slots for plant in plants]),
    )
    if result.step is None:
        return data
    data = data.assign_coords(sample_time=("plant", [plant.sample_time for plant in plants]))
    if any(plant.slots > 1 for plant in plants):
        return data.assign_coords(seconds=data.sample_time * data.time)
    return data.assign_coords(seconds=data.time * result.step).assign_attrs(
        step_seconds=result.step
    )
