"""Plots of results, schedules, simulations, sweeps and packet logs.

Each function draws on the Matplotlib Axes that it is given, or on a new pyplot figure, and returns
those Axes. Fonts, colours, line widths and the size of a new figure come from `rcParams`, which
are never changed. Time is in seconds where the step is known.
"""

from collections.abc import Iterable

from matplotlib.axes import Axes

from ncslab import api
from ncslab.analysis.capacity import Capacity
from ncslab.model.result import Result
from ncslab.model.system import System
from ncslab.views.axes import refusal
from ncslab.views.dynamics import growth, mean_square, poles
from ncslab.views.links import bursts, loss_windows, losses
from ncslab.views.network import demand_bars
from ncslab.views.overview import overview
from ncslab.views.performance import costs
from ncslab.views.responses import inputs, response
from ncslab.views.sweep_map import sweep
from ncslab.views.timeline import schedule

__all__ = [
    "bursts",
    "costs",
    "demands",
    "growth",
    "inputs",
    "loss_windows",
    "losses",
    "mean_square",
    "overview",
    "poles",
    "response",
    "schedule",
    "sweep",
]


def demands(
    source: Capacity | System | Result,
    ax: Axes | None = None,
    *,
    plants: Iterable[str] | str | None = None,
) -> Axes:
    """Draw the share of a channel that each plant needs, against the dashed line of a whole one.

    Parameters
    ----------
    source : Capacity, System or Result
        The answer of `ncslab.capacity`, which is called for a System or a Result.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new pyplot figure.
    plants : list of str, optional
        The rows. The default is all plants, or as many of the largest as the Axes have room for.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ncslab
    >>> system = ncslab.System([ncslab.Plant("tank", 2, 1, -1.75)], 1, max_losses=1)
    >>> ncslab.plot.demands(system).get_xlabel()
    'share of a channel: 0.667 in all, of 1'
    """
    if isinstance(source, Result):
        source = source.system
    if isinstance(source, System):
        source = api.capacity(source)
    if not isinstance(source, Capacity):
        raise refusal("demands", "a System, a Result, or the answer of ncslab.capacity", source)
    return demand_bars(ax, source, plants)


def __dir__() -> list[str]:
    return __all__
