"""What a design does on average. None of this is a guarantee."""

from typing import TYPE_CHECKING, Any

from ncslab.api.arguments import system_and_schedule
from ncslab.api.designing import with_missing_gains
from ncslab.io.files import PathLike
from ncslab.model.result import Result
from ncslab.model.system import System

if TYPE_CHECKING:
    import xarray as xr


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
