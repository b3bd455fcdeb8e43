"""What a design does in time. None of this is a guarantee."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ncslab.api.arguments import system_and_schedule
from ncslab.api.designing import verify, with_missing_gains
from ncslab.api.measuring import trace
from ncslab.errors import InputError, shown, suggestion, whole_number
from ncslab.io.documents.schedules import NO_SCHEDULE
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
    steps: int | None = None,
    runs: int = 1,
    losses: Any = "random",
    probability: float | None = None,
    seed: int = 0,
    x0: Mapping[str, ArrayLike] | None = None,
    plant: str | None = None,
    reference: Any = None,
    disturbance: Any = None,
    noise: Any = None,
) -> "xr.Dataset":
    """Simulate a result, or a system under a schedule, from several initial states at once.

    Parameters
    ----------
    source : Result, System or path
        A result, or a system or the path of its file.
    schedule : optional
        In any form that `verify` takes. A result needs none.
    steps : int, optional
        The length of each run, in the network's slots. The default is 100, or about 40 samples of
        the slowest loop if that is more.
    runs : int
        The number of runs.
    losses : str, array_like, Trace, path, list or mapping
        `"none"`; `"random"`; `"bursts"`, each as long as is allowed; `"maximal"`, which loses all
        that it may; or 0s and 1s (1: lost) by channel and step. All of these keep the own limits of
        a plant or a link on its own packets, and the channels' limits on all others. `"worst"`
        replays the worst pattern that was found for `plant`, link by link.

        A packet log may be given too, as its path or from `trace`, or a list with one for each
        channel. A mapping from plants' names, or from pairs (plant, link), to logs replays each on
        that sender's own packets, and spares the others. A single log is replayed on the senders'
        packets too, if all have their own limits. A log is replayed even where it breaks the
        limits: the attribute `admissible` is then 0, and `broken_limits` says where.
    probability : float, optional
        The chance of a `"random"` loss, or of the start of one of the `"bursts"`. The default is a
        link's or a plant's own `loss_probability`, and otherwise 0.5.
    seed : int
        It fixes the losses, the initial states and the noise.
    x0 : mapping, optional
        Initial states, by the plant's name. By default each entry is uniform in [−10, 10].
    plant : str, optional
        For `losses="worst"` only. The default is the plant that decays most slowly.
    reference, disturbance : mapping, optional
        Setpoints and loads, by the plant's name. Each is a number or a list as for
        `step_response`, or an array with one of those for each of the `steps`. Anything but a
        mapping is for all plants.
    noise : bool or mapping, optional
        True adds Gaussian noise, as each plant's `noise` describes it and `cost` assumes it. A
        mapping has, by the plant's name, True or `{"process": ..., "sensor": ...}`. There, a part
        that is left out is 0.

    Returns
    -------
    xarray.Dataset
        The states `x` and their `norm`, the inputs `u` that the plants received, the measurements
        `y` = C x(t − delay) with any noise, `delivered`, `lost` and `holder`, with the parameters
        as attributes. Where plants differ in size, the smaller are padded with NaN. With `links`,
        `link_delivered` tells them apart, by labels such as "robot/up". With setpoints,
        `reference` has them as each loop reads them.

        All are on the network's slots. A loop with r = `slots_per_sample` has its k-th sample at
        the slot k·r, and its signals are held until the next. Its `u` is what the actuator applies,
        before any dead time. For r > 1, a packet that is `delivered` acts from the next sample on.

    Examples
    --------
    >>> import ncslab
    >>> tank = ncslab.Plant("tank", A=1.1, B=1, K=-1, time="discrete")
    >>> system = ncslab.System([tank], channels=1, max_losses=1)
    >>> data = ncslab.simulate(system, [[("tank", 1)]], steps=2, losses="none", x0={"tank": [5]})
    >>> data.norm.sel(plant="tank", run=0).values.round(6)
    array([5.  , 0.5 , 0.05])
    """
    from ncslab.simulation.losses import replayed_losses, replayed_start
    from ncslab.simulation.trajectories import default_steps, trajectories

    system, schedule = system_and_schedule(source, schedule)
    system = with_missing_gains(source, system, schedule)
    steps = default_steps(system) if steps is None else steps
    drives = reference, disturbance, noise
    if not (isinstance(losses, str) and losses == "worst"):
        if plant is not None:
            raise InputError("plant: applies only to losses='worst'")
        losses = _read(losses)
        return trajectories(system, schedule, steps, runs, losses, probability, seed, x0, *drives)

    result = source
    if not isinstance(result, Result) or result.schedule != schedule:
        result = verify(system, schedule)
    known = {
        claims.name: (claims.growth.lower ** (1 / claims.plant.slots), claims.worst_pattern)
        for claims in result.plants
        if claims.growth
    }
    plant = max(known, key=lambda name: known[name][0], default="") if plant is None else plant
    pattern = known[plant][1] if isinstance(plant, str) and plant in known else None
    if pattern is None:
        raise InputError(f"plant: no worst pattern of {shown(plant)}{suggestion(plant, known)}")
    steps = whole_number(steps, "steps", 1, 10**8 // len(schedule.channels))
    lost = replayed_losses(schedule, system.plant(plant), pattern, steps)
    x0 = replayed_start(system.plant(plant), pattern) if x0 is None else x0
    data = trajectories(system, schedule, steps, runs, lost, probability, seed, x0, *drives)
    return data.assign_attrs(losses="worst", worst_for=plant)


def step_response(
    result: Result,
    name: str,
    reference: ArrayLike = 1,
    disturbance: ArrayLike = 0,
    steps: int | None = None,
    losses: Any = "mixed",
    runs: int | None = None,
    *,
    probability: float | None = None,
    seed: int = 0,
) -> "xr.Dataset":
    """Simulate one loop from rest, after a step in its setpoint and in its load.

    The runs differ in their losses, and in the moment of the schedule at which the step comes. In
    run 0 it comes at t = 0. All figures are simulated, not proved. See `docs/setpoints.md`.

    Parameters
    ----------
    result : Result
        From `design` or `verify`.
    name : str
        The plant's name.
    reference : float or list
        The setpoint r, so that the law acts on y − r. A number is for the outputs that the plant
        `track`s, or for all if it tracks none. A list has one for each output.
    disturbance : float or list
        The load w, for all columns of the plant's E or for each. E is B by default. For the
        response to a load alone, give `reference=0`.
    steps : int, optional
        The length of each run, in the loop's own steps. The default is about twice the longest
        settling time, and at most 100,000.
    losses : str, array_like, Trace, path, list or mapping
        As for `simulate`. `"mixed"` gives a quarter of the runs each to `"random"`, `"worst"`,
        `"maximal"` and `"bursts"`. 0s and 1s are by channel and slot of the network, and the step
        then comes at t = 0 in every run.
    runs : int, optional
        The number of runs. The default is 48, or as many as the 0s and 1s hold.
    probability, seed
        As for `simulate`.

    Returns
    -------
    xarray.Dataset
        `y` = Cx and `u` by `run` and `time`, which counts the loop's own steps from the step; and
        the `ideal` y, for which every packet arrives in every step, with the same delay.

        `rise_time`, `overshoot` (in percent), `settling_time`, `offset`, `peak` and `ripple` are
        by run and output. `worst_rise_time` and the like have the largest magnitude of all runs.
        Times are in seconds where the step is known. NaN means that a measure does not apply, and
        inf that the response does not get there.

    Examples
    --------
    The gain leaves an offset of a fifth, and the losses slow the response down.

    >>> import ncslab
    >>> oven = ncslab.Plant("oven", A=0.95, B=0.1, K=-2, actuator="hold", time="discrete")
    >>> result = ncslab.verify(ncslab.System([oven], 1, max_losses=2), [[("oven", 3), (None, 3)]])
    >>> data = ncslab.step_response(result, "oven")
    >>> data.ideal.values[:3, 0].round(3), round(data.worst_offset.item(), 3)
    (array([0.  , 0.2 , 0.35]), 0.2)
    """
    from ncslab.simulation.step_responses import step_responses

    if not isinstance(result, Result):
        raise InputError(
            f"result: must be a Result, as from ncslab.design or ncslab.verify, not {shown(result)}"
        )
    if result.schedule is None:
        raise InputError(NO_SCHEDULE)
    return step_responses(
        result, name, reference, disturbance, steps, _read(losses), runs, probability, seed
    )


def _read(losses: Any) -> Any:
    """Return the `losses` with each log as a Trace, and a single log in a list."""
    from ncslab.simulation.losses import KINDS

    def log_of(given: Any) -> Trace:
        return given if isinstance(given, Trace) else trace(given)

    if isinstance(losses, Mapping):
        for name, log in losses.items():
            if isinstance(log, str) and log in (*KINDS, "worst") and not os.path.exists(log):
                raise InputError(
                    f"losses: {shown(name)}: must be a packet log, or 0s and 1s; a kind of losses "
                    f"is for all plants at once, as in losses={log!r}"
                )
        return {name: log_of(log) for name, log in losses.items()}
    logs = losses if isinstance(losses, list | tuple) else [losses]
    return [log_of(log) for log in logs] if logs and all(map(_is_log, logs)) else losses


def _is_log(losses: object) -> bool:
    return isinstance(losses, Trace | os.PathLike) or (isinstance(losses, str) and "." in losses)
