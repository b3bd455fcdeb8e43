"""Plots of expected costs."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ncslab.model.result import Cost, PlantResult, Result, slowest_first
from ncslab.model.schedule import Schedule
from ncslab.performance.cost import cost_of
from ncslab.views import axes
from ncslab.views.timeline import scheduled

if TYPE_CHECKING:
    import xarray as xr

_LINEAR_RATIO = 20  # costs further apart need a log scale, or the small ones would vanish


def costs(
    source: "Result | xr.Dataset",
    ax: Axes | None = None,
    *,
    plants: Iterable[str] | str | None = None,
    legend: bool = True,
) -> Axes:
    """Draw each plant's expected cost, and the floor that no law with this schedule can beat.

    Parameters
    ----------
    source : Result or xarray.Dataset
        A result with a schedule, or the Dataset of `ncslab.cost`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new pyplot figure.
    plants : list of str, optional
        The rows. The default is all plants, or as many as the Axes have room for: the slowest of
        a Result, or the costliest of a Dataset.
    legend : bool
        Whether to add a legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ncslab
    >>> system = ncslab.System([ncslab.Plant("tank", 1.05, 1, -0.9)], 1, max_losses=1)
    >>> data = ncslab.cost(system, [[("tank", 2), (None, 2)]], probability=0.1)
    >>> ncslab.plot.costs(data).get_legend_handles_labels()[1]
    ['expected', 'floor']
    """
    if isinstance(source, Result):
        plan, names = scheduled(source, "costs"), [claims.name for claims in source.plants]
        ax, rows, size = axes.plant_rows(
            ax, names, plants, slowest_first(source), "slowest", legend
        )
        found = [_cost(source.plants[index], plan, source.loss_probability) for index in rows]
        expected, floor = np.array([(cost.expected, cost.floor) for cost in found]).T
    elif axes.has_variables(source, "expected", "floor") and source.expected.ndim <= 1:
        expected, floor = np.atleast_1d(source.expected.values, source["floor"].values)
        names, ranking = axes.names_in(source), np.argsort(-expected, kind="stable").tolist()
        ax, rows, size = axes.plant_rows(ax, names, plants, ranking, "costliest", legend)
        expected, floor = expected[rows], floor[rows]
    else:
        raise axes.refusal("costs", "a Result, or the Dataset of ncslab.cost", source)

    places, marker = np.arange(len(rows)), min(rcParams["lines.markersize"], 0.8 * size)
    ax.hlines(places, floor, expected, color=axes.colour(0), linewidth=axes.line_width(0.7))
    ax.plot(expected, places, "o", color=axes.colour(0), ms=marker, label="expected")
    ax.plot(floor, places, "|", color=axes.ink(), ms=1.6 * marker, mew=1.2, label="floor")
    for row in np.flatnonzero(~np.isfinite(expected)).tolist():
        axes.remark(ax, row, "diverges" if expected[row] > 0 else "too large to compute", size)
    known = np.r_[expected, floor]
    known = known[np.isfinite(known)]
    if _spread_widely(known):
        ax.set_xscale("log")
        _plain_ticks(ax.xaxis, known)
    else:
        ax.set_xlim(0, 1.08 * known.max(initial=0) or 1)
    ax.set_xlabel("expected cost, not proved")
    if legend:
        axes.legend_on_top(ax)
    return ax


def _cost(claims: PlantResult, plan: Schedule, probability: float) -> Cost:
    return claims.cost or cost_of(claims.plant, plan.service_of(claims.plant), probability)


def cost_curves(ax: Axes, data: "xr.Dataset", along: str, by: str, symbol: str) -> None:
    """Draw the total cost and its floor along one axis of a trade-off, for each value of `by`."""
    total = data[["expected", "floor"]].sum("plant", skipna=False).sortby(along)
    for index, value in enumerate(total[by].values.tolist()):
        own, shade = total.sel({by: value}), axes.colour(index)
        missing = "" if np.isfinite(own.expected).any() else ": none found"
        marker, name = axes.MARKERS[index % len(axes.MARKERS)], f"{symbol} = {value}{missing}"
        ax.plot(own[along], own.expected, color=shade, marker=marker, mfc="none", label=name)
        ax.plot(own[along], own.floor, "--", color=shade, marker=marker, ms=2)
    ax.plot([], [], "--", color=axes.ink(), label="floor")
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    if _spread_widely(total.expected.values[np.isfinite(total.expected.values)]):
        ax.set_yscale("log")
    axes.legend_on_top(ax)


def _plain_ticks(axis: Axis, values: np.ndarray) -> None:
    """Label a short log axis at 1 and 3 times a power of ten. Matplotlib's own labels overlap."""
    axis.set_minor_formatter(NullFormatter())
    if values.max() < 100 * values.min():
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_major_formatter("{x:g}")


def _spread_widely(values: np.ndarray) -> bool:
    return bool(values.size and values.max() > _LINEAR_RATIO * values.min() > 0)
