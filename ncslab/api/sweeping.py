"""One system at other settings: a single one, or every combination of some."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from ncslab.api.arguments import as_system
from ncslab.io.documents.system_sweeps import AXES, system_sweep, unwrapped
from ncslab.io.files import PathLike
from ncslab.model.settings import at_setting
from ncslab.model.system import System

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    system: System | PathLike,
    *,
    channels: Iterable[int] | int | None = None,
    max_losses: Iterable[int] | int | None = None,
    step: Iterable[float] | float | None = None,
    delay: Iterable[int] | int | None = None,
    actuator: Iterable[str] | str | None = None,
    method: Iterable[str] | str = "auto",
    max_period: int | None = None,
    decay: float | None = None,
    redesign: bool = False,
    margin: float = 0.01,
    time_limit: float | None = None,
    jobs: int | None = None,
) -> "xr.Dataset":
    """Design the system at every combination of the given values.

    Each point is `design(vary(system, ...), ...)`, so that call gives a point's whole result.
    A point that cannot be built, or at which a given gain is unstable, is not certified, and its
    `reason` says why. A step that cannot apply to a discrete model is refused before any work.

    Parameters
    ----------
    system : System or path
        The system. It keeps its own value of whatever is not swept.
    channels, max_losses, step, delay, actuator : list, range, array or one value, optional
        The values to try; see `vary`. Each that is given becomes a dimension of that name.
    method : str or list of str
        As for `design`. A list becomes the dimension `design_method`.
    max_period, decay, redesign, margin, time_limit : optional
        As for `design`, and the same at each point. A point that fails may use its whole
        `time_limit`.
    jobs : int, optional
        The number of processes, by default one a core. No result depends on it.

    Returns
    -------
    xarray.Dataset
        For each point: `certified`, the `verdict`, its `reason`, and `budget_exhausted`. Where it
        is certified, also the largest proved `growth` per step, the `period` in steps, the total
        expected `cost` and the least `gain_margin`; elsewhere these are NaN. A point that is not
        certified may still have a design that was not found.

    Examples
    --------
    >>> import ncslab
    >>> tanks = [ncslab.Plant(name, A=1.2, B=1, K=-0.7) for name in ("left", "right")]
    >>> system = ncslab.System(tanks, channels=1, max_losses=0)
    >>> data = ncslab.sweep(system, channels=[1, 2], max_losses=[1, 3])
    >>> data.certified.values.tolist()
    [[True, False], [True, True]]
    >>> ncslab.design(ncslab.vary(system, channels=2, max_losses=3)).verdict
    'certified'
    """
    from ncslab.studies.sweeps import run_sweep  # xarray is slow to import

    planned = system_sweep(
        as_system(system),
        axes={
            "channels": channels,
            "max_losses": max_losses,
            "step": step,
            "delay": delay,
            "actuator": actuator,
        },
        method=method,
        redesign=bool(redesign),
        max_period=max_period,
        decay=decay,
        margin=margin,
        time_limit=time_limit,
    )
    return run_sweep(planned, jobs)


def vary(
    system: System | PathLike,
    *,
    channels: int | None = None,
    max_losses: int | None = None,
    step: float | None = None,
    delay: int | None = None,
    actuator: str | None = None,
) -> System:
    """Return the system at another setting, such as one point of a `sweep`.

    Parameters
    ----------
    system : System or path
        The system. It keeps its own value of whatever is left out.
    channels : int, optional
        The number of channels, M.
    max_losses : int, optional
        The most losses in a row, ℓ. The system's loss windows still hold beside it.
    step : float, optional
        The length of a step in seconds. Continuous models and controllers are sampled again, and
        discrete ones are refused. Given gains are kept. So is all that counts steps: delays, loss
        windows and the frame.
    delay : int, optional
        The whole delay of every loop, in steps.
    actuator : {"zero", "hold", "predict"}, optional
        The actuator of every loop. A loop with a `controller` cannot predict. On a change to or
        from a predictor, a loop loses its L, and also its K if it has a C; `design` finds new ones.

    Returns
    -------
    System

    Examples
    --------
    >>> import ncslab
    >>> rod = ncslab.Plant.continuous("rod", [[0, 1], [9, 0]], [0, 1], step=0.02)
    >>> slower = ncslab.vary(ncslab.System([rod], 1, 0), step=0.1, delay=2)
    >>> slower.step, slower.plants[0].delay
    (0.1, 2)
    """
    given = {
        "channels": channels,
        "max_losses": max_losses,
        "step": step,
        "delay": delay,
        "actuator": actuator,
    }
    setting = {
        key: AXES[key](unwrapped(value), key) for key, value in given.items() if value is not None
    }
    return at_setting(as_system(system), **setting)
