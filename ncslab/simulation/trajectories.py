"""Trajectories of all plants, for many runs at once, on the network's slots.

A loop with r slots to a sample takes its step k at the slot k·r, and is held until its next. For
r > 1, that step uses what arrived in the r slots before it.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ncslab import __version__
from ncslab.errors import InputError, number_between, one_of, shown, whole_number
from ncslab.model.batches import alike
from ncslab.model.loop import step_of
from ncslab.model.matrices import real_array
from ncslab.model.plant import Plant
from ncslab.model.schedule import Schedule
from ncslab.model.system import System, loss_probability_of
from ncslab.model.trace import Trace
from ncslab.numerics.arrays import Array, Mask
from ncslab.runtime import largest
from ncslab.runtime.threads import one_thread
from ncslab.simulation.losses import (
    KINDS,
    Signals,
    Traffic,
    breaches,
    draw_losses,
    given_losses,
    logged_losses,
    senders_losses,
)

PROBABILITY = 0.5  # of a loss, by default: far above a real link's, so that short runs show some
_STEPS = 100  # by default; enough to see a trend, and few enough to tell the steps apart
_SLOW_SAMPLES = 40  # of the slowest loop, by default; more would show more, in a larger Dataset
_DEFAULT_VALUES = 5_000_000  # of x in one run, past which the default shows fewer samples


class Course(NamedTuple):
    """The signals of some loops, by run, plant, own step and component. The last u is 0."""

    x: Array
    u: Array
    y: Array
    norm: Array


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
    losses: str | ArrayLike | Sequence[Trace] | Mapping[str, Trace],
    probability: float | None,
    seed: int,
    x0: Mapping[str, ArrayLike] | None,
) -> xr.Dataset:
    """See `ncslab.simulate`."""
    schedule.require_fit(system)
    steps = whole_number(steps, "steps", 1, 10**8)
    runs = whole_number(runs, "runs", 1, 10**8)
    seed = whole_number(seed, "seed", 0, 2**63 - 1)
    plants, order = system.plants, max(plant.order for plant in system.plants)
    if probability is None:
        probability = PROBABILITY
        chances = [loss_probability_of(plant, probability) for plant in plants]
    else:
        probability = number_between(probability, "probability", -1e-300, 1 + 1e-15)
        chances = [probability] * len(plants)
    shape = (runs, len(schedule.channels), steps)
    if runs * (steps + 1) * max(len(plants) * order, shape[1]) > largest.SIMULATED_VALUES:
        raise InputError(
            f"simulate: would hold more than the limit of {largest.SIMULATED_VALUES:,} values; "
            "ask for fewer runs or steps"
        )
    # Separate streams: a change of losses leaves the initial states as they were.
    state_rng, loss_rng = np.random.default_rng(seed).spawn(2)
    traffic = Traffic(system, schedule, steps)
    kind, lost = _signals(losses, traffic, runs, np.array([*chances, probability]), loss_rng)

    holder = traffic.holder
    delivered = np.zeros((runs, len(plants), steps), dtype=bool)
    channel, time = np.nonzero(holder >= 0)
    delivered[:, holder[channel, time], time] = ~lost[:, channel, time]
    starts = initial_states(plants, runs, x0, state_rng)

    widths = order, max(p.B.shape[1] for p in plants), max(p.outputs for p in plants)
    x, u, y = (np.full((runs, len(plants), steps + 1, width), np.nan) for width in widths)
    norm = np.empty(x.shape[:3])
    for slots, indices in _on_one_clock(plants):
        start = np.stack([starts[i] for i in indices], axis=1)
        arrived = _arrivals(delivered[:, indices], slots)
        course = run_loops([plants[i] for i in indices], start, arrived)
        held = slice(None) if slots == 1 else np.arange(steps + 1) // slots
        for whole, signal in ((x, course.x), (u, course.u), (y, course.y)):
            whole[:, indices, :, : signal.shape[-1]] = signal[:, :, held]
        norm[:, indices] = course.norm[:, :, held]

    attrs = {"seed": seed, "losses": kind, "probability": probability, "ncslab": __version__}
    ell = system.losses.in_a_row if system.max_losses is None else system.max_losses
    attrs |= {"channels": system.channels, "max_losses": ell}
    if system.loss_windows:
        attrs["loss_windows"] = ", ".join(map(str, system.loss_windows))
    if kind == "logged":
        broken = breaches(lost, traffic)
        attrs |= {"admissible": int(not broken), "broken_limits": "; ".join(broken)}
    if system.step is not None:
        attrs["step_seconds"] = system.step
    data = xr.Dataset(
        {
            "x": (("run", "plant", "time", "state"), x),
            "u": (("run", "plant", "step", "input"), u[:, :, :-1]),
            "y": (("run", "plant", "time", "output"), y),
            "norm": (("run", "plant", "time"), norm),
            "delivered": (("run", "plant", "step"), delivered),
            "lost": (("run", "channel", "step"), np.array(lost)),
            "holder": (("channel", "step"), holder),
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
    if kind in ("random", "bursts") and set(chances) != {probability}:
        data = data.assign_coords(loss_probability=("plant", chances))
    if system.step is None:
        return data
    sample_times = [plant.sample_time for plant in plants]
    return data.assign_coords(seconds=data.time * system.step, sample_time=("plant", sample_times))


def _signals(
    losses: Any, traffic: Traffic, runs: int, chances: Array, rng: np.random.Generator
) -> tuple[str, Signals]:
    """Return the kind of the losses, and their signals."""
    if isinstance(losses, str):
        kind = one_of(losses, "losses", KINDS)
        return kind, draw_losses(kind, traffic, runs, chances, rng)
    if isinstance(losses, Mapping):
        return "logged", senders_losses(losses, traffic, runs)
    if isinstance(losses, list) and losses and all(isinstance(log, Trace) for log in losses):
        return "logged", logged_losses(losses, traffic, runs)
    return "given", given_losses(losses, traffic, runs)


def _on_one_clock(plants: Sequence[Plant]) -> Iterator[tuple[int, list[int]]]:
    """Yield the slots to a sample, with the indices of plants that have them and are alike."""
    for indices in alike(plants):
        for slots in sorted({plants[i].slots for i in indices}):
            yield slots, [i for i in indices if plants[i].slots == slots]


def _arrivals(delivered: Mask, slots: int) -> Mask:
    """Return whether a packet is there for each step of the loop that begins within these slots."""
    if slots == 1:
        return delivered
    firsts = np.arange(0, delivered.shape[2], slots)
    in_sample = np.logical_or.reduceat(delivered, firsts, axis=2)
    arrived = np.zeros_like(in_sample)
    arrived[:, :, 1:] = in_sample[:, :, :-1]
    return arrived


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


def run_loops(plants: list[Plant], z: Array, delivered: Mask) -> Course:
    """Take the steps of plants that are alike, from z by run and plant.

    Powers of two are carried apart, so divergence ends in inf, not NaN.
    """
    (runs, count, steps), (n, m) = delivered.shape, plants[0].B.shape
    opened, closed = (np.concatenate(step_of(plants, given)[:2], axis=1) for given in (False, True))
    x, u = np.empty((runs, count, steps + 1, n)), np.zeros((runs, count, steps + 1, m))
    exponent = np.zeros((runs, count, steps + 1), dtype=np.int64)
    x[:, :, 0] = z[..., :n]
    for time in range(steps):
        steps_taken: tuple[Array, Array] = np.matvec(closed, z), np.matvec(opened, z)
        taken = np.where(delivered[:, :, time, None], *steps_taken)
        z, u[:, :, time] = taken[..., :-m], taken[..., -m:]
        shift = np.frexp(np.abs(z).max(axis=2))[1]
        z = np.ldexp(z, -shift[..., None])
        x[:, :, time + 1], exponent[:, :, time + 1] = z[..., :n], exponent[:, :, time] + shift
    measured = x @ np.array([plant.output_matrix for plant in plants]).mT
    with np.errstate(over="ignore", under="ignore"):
        norm = np.ldexp(np.linalg.norm(x, axis=3), exponent)
        x, u, measured = (np.ldexp(signal, exponent[..., None]) for signal in (x, u, measured))
    y, delay = np.zeros_like(measured), plants[0].delay
    y[:, :, delay:] = measured[:, :, : max(steps + 1 - delay, 0)]
    return Course(x, u, y, norm)
