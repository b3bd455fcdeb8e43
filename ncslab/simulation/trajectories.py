"""Trajectories of all plants, for many runs at once, on the network's slots.

A loop with r slots to a sample takes its step k at the slot k·r, and is held until its next. For
r > 1, that step uses what arrived in the r slots before it.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ncslab import __version__
from ncslab.errors import InputError, one_of, shown, whole_number
from ncslab.model.batches import alike
from ncslab.model.links import NONE
from ncslab.model.matrices import real_array
from ncslab.model.plant import Plant
from ncslab.model.schedule import Schedule
from ncslab.model.service import Sender
from ncslab.model.system import System
from ncslab.model.trace import Trace
from ncslab.numerics.arrays import Array, Indices
from ncslab.runtime import largest
from ncslab.runtime.threads import one_thread
from ncslab.simulation.drives import Drives
from ncslab.simulation.logged import are_logs, assigned, logged_losses
from ncslab.simulation.loops import run_loops
from ncslab.simulation.losses import (
    KINDS,
    PROBABILITY,
    Signals,
    Traffic,
    breaches,
    draw_losses,
    given_losses,
    loss_chances,
    sender_label,
)

_STEPS = 100  # by default; enough to see a trend, and few enough to tell the steps apart
_SLOW_SAMPLES = 40  # of the slowest loop, by default; more would show more, in a larger Dataset
_DEFAULT_VALUES = 5_000_000  # of x in one run, past which the default shows fewer samples


def default_steps(system: System) -> int:
    """Return a number of slots that shows the loop with the longest sample time."""
    slots = max(plant.slots for plant in system.plants)
    width = len(system.plants) * max(plant.order for plant in system.plants)
    return max(_STEPS, min(_SLOW_SAMPLES * slots, _DEFAULT_VALUES // width))


@one_thread()
def trajectories(
    system: System,
    schedule: Schedule,
    steps: int,
    runs: int,
    losses: str | ArrayLike | Sequence[Trace] | Mapping[Any, Trace],
    probability: float | None,
    seed: int,
    x0: Mapping[str, ArrayLike] | None,
    reference: Any = None,
    disturbance: Any = None,
    noise: Any = None,
) -> xr.Dataset:
    """See `ncslab.simulate`."""
    schedule.require_fit(system)
    steps = whole_number(steps, "steps", 1, 10**8)
    runs = whole_number(runs, "runs", 1, 10**8)
    seed = whole_number(seed, "seed", 0, 2**63 - 1)
    plants, order = system.plants, max(plant.order for plant in system.plants)
    chances = loss_chances(plants, probability)
    probability = PROBABILITY if probability is None else float(probability)
    shape = (runs, len(schedule.channels), steps)
    if runs * (steps + 1) * max(len(plants) * order, shape[1]) > largest.SIMULATED_VALUES:
        raise InputError(
            f"simulate: would hold more than the limit of {largest.SIMULATED_VALUES:,} values; "
            "ask for fewer runs or steps"
        )
    drives = Drives(system, steps, reference, disturbance, noise)
    # Separate streams: a change of losses leaves the initial states as they were.
    state_rng, loss_rng = np.random.default_rng(seed).spawn(2)
    traffic = Traffic(system, schedule, steps)
    kind, lost = _signals(losses, traffic, runs, np.array([*chances, probability]), loss_rng)
    by_slot = traffic.outcomes(lost, range(len(plants)))
    starts = initial_states(plants, runs, x0, state_rng)
    x, u, y, norm = _courses(system, schedule, starts, by_slot, drives, seed)

    attrs = {"seed": seed, "losses": kind, "probability": probability, "ncslab": __version__}
    ell = system.losses.in_a_row if system.max_losses is None else system.max_losses
    attrs |= {"channels": system.channels, "max_losses": ell}
    if system.loss_windows:
        attrs["loss_windows"] = ", ".join(map(str, system.loss_windows))
    if kind == "logged":
        broken = breaches(lost, traffic)
        attrs |= {"admissible": int(not broken), "broken_limits": "; ".join(broken)}
    if drives.kinds:
        attrs["driven_by"] = ", ".join(drives.kinds)
    if system.step is not None:
        attrs["step_seconds"] = system.step
    data = xr.Dataset(
        {
            "x": (("run", "plant", "time", "state"), x),
            "u": (("run", "plant", "step", "input"), u[:, :, :-1]),
            "y": (("run", "plant", "time", "output"), y),
            "norm": (("run", "plant", "time"), norm),
            "delivered": (("run", "plant", "step"), by_slot > 0),
            "lost": (("run", "channel", "step"), np.array(lost)),
            "holder": (("channel", "step"), traffic.holding_plant),
        },
        coords={
            "plant": system.names,
            "slots_per_sample": ("plant", [plant.slots for plant in plants]),
            "time": np.arange(steps + 1),
            "step": np.arange(steps),
            "channel": np.arange(1, shape[1] + 1),
        },
        attrs=attrs,
    )
    if drives.setpoints:
        data["reference"] = ("plant", "time", "output"), drives.held_setpoints(y.shape[-1])
    if any(plant.links for plant in plants):
        data = _with_links(data, plants, by_slot)
    if kind in ("random", "bursts") and set(chances) != {probability}:
        data = _with_chances(data, plants, dict(zip(traffic.senders, chances, strict=True)))
    if system.step is None:
        return data
    sample_times = [plant.sample_time for plant in plants]
    return data.assign_coords(seconds=data.time * system.step, sample_time=("plant", sample_times))


def _signals(
    losses: Any, traffic: Traffic, runs: int, chances: Array, rng: np.random.Generator
) -> tuple[str, Signals]:
    """Return the kind of the losses, and their signals."""
    if isinstance(losses, str):
        kind = one_of(losses, "losses", (*KINDS, "worst"))  # "worst" arrives here as its signals
        return kind, draw_losses(kind, traffic, runs, chances, rng)
    if are_logs(losses):
        logs = assigned(losses, traffic.system, len(traffic.holder))
        return "logged", logged_losses(logs, traffic, runs)
    return "given", given_losses(losses, traffic, runs)


def _with_links(data: xr.Dataset, plants: Sequence[Plant], by_slot: Indices) -> xr.Dataset:
    """Add the deliveries of each link, along a dimension whose labels are "plant/link"."""
    places = [(index, bit) for index, own in enumerate(plants) for bit in range(len(own.links))]
    delivered = np.stack([by_slot[:, index] & 1 << bit > 0 for index, bit in places], axis=1)
    labels = [sender_label(plants[index].senders[bit]) for index, bit in places]
    data = data.assign(link_delivered=(("run", "link", "step"), delivered))
    return data.assign_coords(link=labels)


def _with_chances(
    data: xr.Dataset, plants: Sequence[Plant], chances: Mapping[Sender, float]
) -> xr.Dataset:
    """Add the chances of a loss. A plant with links has NaN, and they have their own."""
    by_plant = [chances.get(plant.name, np.nan) for plant in plants]
    data = data.assign_coords(loss_probability=("plant", by_plant))
    by_link = [chance for sender, chance in chances.items() if isinstance(sender, tuple)]
    return data.assign_coords(link_loss_probability=("link", by_link)) if by_link else data


def _courses(
    system: System,
    schedule: Schedule,
    starts: Sequence[Array],
    by_slot: Indices,
    drives: Drives,
    seed: int,
) -> tuple[Array, Array, Array, Array]:
    """Return x, u, the measurement y and ‖x‖ of all plants, by run, plant and slot."""
    plants, (runs, _, steps) = system.plants, by_slot.shape
    widths = np.max([(*plant.B.shape, plant.outputs) for plant in plants], axis=0)
    x, u, y = (np.full((runs, len(plants), steps + 1, width), np.nan) for width in widths)
    norm = np.empty(x.shape[:3])
    for slots, indices in _on_one_clock(plants):
        group, outcomes = [plants[i] for i in indices], _by_sample(by_slot[:, indices], slots)
        for row, index in enumerate(indices):
            if slots > 1 and index in drives.setpoints:  # the packets from before t = 0 carry it
                outcomes[:, row, 0] = schedule.service_of(plants[index]).sent().get(0, NONE)
        start = np.stack([starts[i] for i in indices], axis=1)
        if any(map(drives.acts_on, indices)):
            drive = np.stack([drives.of(i, runs, seed) for i in indices], axis=1)
            course = run_loops(group, start, outcomes, drive[:, :, :-1])
            sensed: Array = course.y + drive[..., : group[0].outputs]
        else:
            course = run_loops(group, start, outcomes)
            sensed = course.y
        held = slice(None) if slots == 1 else np.arange(steps + 1) // slots
        for whole, signal in ((x, course.x), (u, course.u), (y, _delayed(sensed, group[0].delay))):
            whole[:, indices, :, : signal.shape[-1]] = signal[:, :, held]
        norm[:, indices] = course.norm[:, :, held]
    return x, u, y, norm


def _delayed(signal: Array, delay: int) -> Array:
    later = np.zeros_like(signal)
    later[:, :, delay:] = signal[:, :, : max(signal.shape[2] - delay, 0)]
    return later


def _on_one_clock(plants: Sequence[Plant]) -> Iterator[tuple[int, list[int]]]:
    """Yield the slots to a sample, with the indices of plants that have them and are alike."""
    for indices in alike(plants):
        for slots in sorted({plants[i].slots for i in indices}):
            yield slots, [i for i in indices if plants[i].slots == slots]


def _by_sample(by_slot: Indices, slots: int) -> Indices:
    """Return the outcome of each step of the loop that begins within these slots."""
    if slots == 1:
        return by_slot
    in_sample = np.bitwise_or.reduceat(by_slot, np.arange(0, by_slot.shape[2], slots), axis=2)
    outcomes = np.zeros_like(in_sample)
    outcomes[:, :, 1:] = in_sample[:, :, :-1]
    return outcomes


def initial_states(
    plants: tuple[Plant, ...],
    runs: int,
    x0: Mapping[str, ArrayLike] | None,
    rng: np.random.Generator,
) -> list[Array]:
    """Return each plant's z(0) by run. Its x is from `x0`, or else uniform in [−10, 10]."""
    if x0 is not None and not (isinstance(x0, Mapping) and set(x0) <= {p.name for p in plants}):
        raise InputError(f"x0: must map plants' names to initial states, not {shown(x0)}")
    starts: list[Array] = []
    for plant in plants:
        start = np.zeros((runs, plant.size))
        start[:, : plant.order] = rng.uniform(-10, 10, (runs, plant.order))
        if x0 is not None and plant.name in x0:
            given = np.atleast_2d(real_array(x0[plant.name], f"x0: plant {plant.name!r}"))
            if given.shape[1] == 1 and plant.order > 1:
                given = given.T
            if given.shape[1] not in (plant.order, plant.size) or len(given) not in (1, runs):
                raise InputError(
                    f"x0: plant {plant.name!r} needs {plant.order} numbers, or a row of them a run"
                )
            start[:, : given.shape[1]] = given
        starts.append(start)
    return starts
