"""Trajectories of all plants, for many runs at once."""

from collections.abc import Mapping, Sequence
from typing import Any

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
from ncslab.model.system import System
from ncslab.model.trace import Trace
from ncslab.numerics.arrays import Array
from ncslab.runtime import largest
from ncslab.runtime.threads import one_thread
from ncslab.simulation.losses import (
    KINDS,
    Signals,
    breaches,
    draw_losses,
    given_losses,
    logged_losses,
)


@one_thread()
def trajectories(
    system: System,
    schedule: Schedule,
    steps: int,
    runs: int,
    losses: str | ArrayLike | Sequence[Trace],
    probability: float,
    seed: int,
    x0: Mapping[str, ArrayLike] | None,
) -> xr.Dataset:
    """See `ncslab.simulate`."""
    schedule.require_fit(system)
    steps = whole_number(steps, "steps", 1, 10**8)
    runs = whole_number(runs, "runs", 1, 10**8)
    seed = whole_number(seed, "seed", 0, 2**63 - 1)
    probability = number_between(probability, "probability", -1e-300, 1 + 1e-15)
    plants, order = system.plants, max(plant.order for plant in system.plants)
    shape = (runs, len(schedule.channels), steps)
    if runs * (steps + 1) * max(len(plants) * order, shape[1]) > largest.SIMULATED_VALUES:
        raise InputError(
            f"simulate: would hold more than the limit of {largest.SIMULATED_VALUES:,} values; "
            "ask for fewer runs or steps"
        )
    # Separate streams: a change of losses leaves the initial states as they were.
    state_rng, loss_rng = np.random.default_rng(seed).spawn(2)
    given: Any = losses
    if isinstance(losses, str):
        kind = one_of(losses, "losses", KINDS)
        lost = draw_losses(kind, shape, system.losses, probability, loss_rng)
    elif isinstance(losses, list) and losses and all(isinstance(log, Trace) for log in losses):
        kind, lost = "logged", logged_losses(given, shape)
    else:
        kind, lost = "given", given_losses(given, shape, system.losses)

    holder = schedule.holders(system.names, steps)
    delivered = np.zeros((runs, len(plants), steps), dtype=bool)
    channel, time = np.nonzero(holder >= 0)
    delivered[:, holder[channel, time], time] = ~lost[:, channel, time]
    starts = _initial_states(plants, runs, x0, state_rng)

    widths = order, max(p.B.shape[1] for p in plants), max(p.outputs for p in plants)
    x, u, y = (np.full((runs, len(plants), steps + 1, width), np.nan) for width in widths)
    norm = np.empty(x.shape[:3])
    for indices in alike(plants):
        start = np.stack([starts[i] for i in indices], axis=1)
        *signals, norm[:, indices] = _run(
            [plants[i] for i in indices], start, delivered[:, indices]
        )
        for whole, signal in zip((x, u, y), signals, strict=True):
            whole[:, indices, :, : signal.shape[-1]] = signal

    attrs = {"seed": seed, "losses": kind, "probability": probability, "ncslab": __version__}
    ell = system.losses.in_a_row if system.max_losses is None else system.max_losses
    attrs |= {"channels": system.channels, "max_losses": ell}
    if system.loss_windows:
        attrs["loss_windows"] = ", ".join(map(str, system.loss_windows))
    if kind == "logged":
        broken = breaches(lost, system.losses)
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
            "time": np.arange(steps + 1),
            "step": np.arange(steps),
            "channel": np.arange(1, shape[1] + 1),
        },
        attrs=attrs,
    )
    return data if system.step is None else data.assign_coords(seconds=data.time * system.step)


def _initial_states(
    plants: tuple[Plant, ...],
    runs: int,
    x0: Mapping[str, ArrayLike] | None,
    rng: np.random.Generator,
) -> list[Array]:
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


def _run(plants: list[Plant], z: Array, delivered: Signals) -> tuple[Array, Array, Array, Array]:
    """Return x, u, y and ‖x‖ for plants that are alike.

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
    return x, u, y, norm
