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
    steps: int | None = None,
    runs: int = 1,
    losses: Any = "random",
    probability: float | None = None,
    seed: int = 0,
    x0: Mapping[str, ArrayLike] | None = None,
    plant: str | None = None,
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
        that it may; or 0s and 1s (1: lost) by channel and step. All of these keep a plant's
        own limits on its own packets, and the channels' limits on all others. `"worst"` replays
        the worst pattern that was found for `plant`.

        A packet log may be given too, as its path or from `trace`, or a list with one for each
        channel. A mapping from plants' names to logs replays each on that plant's own packets, and
        spares the other plants. A single log is replayed on the plants' packets too, if all have
        their own limits. A log is replayed even where it breaks the limits: the attribute
        `admissible` is then 0, and `broken_limits` says where.
    probability : float, optional
        The chance of a `"random"` loss, or of the start of one of the `"bursts"`. The default is a
        plant's own `loss_probability`, and otherwise 0.5.
    seed : int
        It fixes the losses and the initial states.
    x0 : mapping, optional
        Initial states, by the plant's name. By default each entry is uniform in [−10, 10].
    plant : str, optional
        For `losses="worst"` only. The default is the plant that decays most slowly.

    Returns
    -------
    xarray.Dataset
        The states `x` and their `norm`, the inputs `u` that the plants received, the measurements
        `y` = C x(t − delay), `delivered`, `lost` and `holder`, with the parameters as attributes.
        Where plants differ in size, the smaller are padded with NaN.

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
    if not (isinstance(losses, str) and losses == "worst"):
        if plant is not None:
            raise InputError("plant: applies only to losses='worst'")
        return trajectories(system, schedule, steps, runs, _read(losses), probability, seed, x0)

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
    lost = replayed_losses(schedule, plant, pattern, steps, system.plant(plant).slots)
    x0 = replayed_start(system.plant(plant), pattern) if x0 is None else x0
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
    """Find how each plant's mean square grows when packets are lost at random.

    There is no limit on the losses in a row, and the answer is no worst-case guarantee.

    Parameters
    ----------
    source : Result, System or path
        A result, or a system or the path of its file.
    schedule : optional
        In any form that `verify` takes. A result needs none.
    probability : float
        The share of its packets that each channel loses.
    burst : float, optional
        The mean length in steps of a bad spell, in the Gilbert–Elliott model. Without it, the
        losses are independent. A spell counts a channel's slots, or the packets of a plant that has
        its own limits on losses.
    when_good, when_bad : float
        With a `burst`, the probability of a loss in a good spell, and in a bad one.

    Returns
    -------
    xarray.Dataset
        For each plant, its `growth`, which is the factor on √E‖x‖² for each of its own steps, and
        the largest probability of a loss that is `tolerable`.

    Examples
    --------
    Half of the steps multiply x by 1.1, and half by 0.1, so the growth is √0.61.

    >>> import ncslab
    >>> tank = ncslab.Plant("tank", A=1.1, B=1, K=-1, time="discrete")
    >>> system = ncslab.System([tank], channels=1, max_losses=1)
    >>> averages = ncslab.mean_square(system, [[("tank", 1)]], probability=0.5)
    >>> round(averages.growth.item(), 3)
    0.781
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
    """Find each plant's mean of xᵀQx + uᵀRu under its noise and under independent losses.

    For a plant without a `cost`, Q = R = I. All is in floating point, and no guarantee.

    Parameters
    ----------
    source : Result, System or path
        A result, or a system or the path of its file.
    schedule : optional
        In any form that `verify` takes. A result needs none.
    probability : float, optional
        The probability that a packet is lost. The default is each plant's own `loss_probability`,
        or else the system's.

    Returns
    -------
    xarray.Dataset
        For each plant, the `expected` cost, `state_rms` and `input_rms`; and the `floor`, below
        which no law with the same schedule and actuator can bring the cost.

    Examples
    --------
    With no losses, x has the variance 1 / (1 − 0.1²), and so has u = −x.

    >>> import ncslab
    >>> tank = ncslab.Plant("tank", A=1.1, B=1, K=-1, time="discrete")
    >>> system = ncslab.System([tank], channels=1, max_losses=1)
    >>> round(ncslab.cost(system, [[("tank", 1)]], probability=0).expected.item(), 3)
    2.02
    """
    from ncslab.studies.costs import cost_dataset

    system, schedule = system_and_schedule(source, schedule)
    system = system.replace(loss_probability=probability)
    return cost_dataset(with_missing_gains(source, system, schedule), schedule)


def _read(losses: Any) -> Any:
    """Return the `losses` with each log as a Trace, and a single log in a list."""

    def log_of(given: Any) -> Trace:
        return given if isinstance(given, Trace) else trace(given)

    if isinstance(losses, Mapping):
        return {name: log_of(log) for name, log in losses.items()}
    logs = losses if isinstance(losses, list | tuple) else [losses]
    return [log_of(log) for log in logs] if logs and all(map(_is_log, logs)) else losses


def _is_log(losses: object) -> bool:
    return isinstance(losses, Trace | os.PathLike) or (isinstance(losses, str) and "." in losses)
