"""Plots of how fast the plants decay or grow: worst case, mean square and poles."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ncslab.analysis.gaps import closed_maps
from ncslab.errors import one_of
from ncslab.model.plant import Plant
from ncslab.model.result import Result, slowest_first
from ncslab.model.system import System
from ncslab.numerics.arrays import Array
from ncslab.views import axes
from ncslab.views.timeline import scheduled

if TYPE_CHECKING:
    import xarray as xr

_MOST_POLES = 500  # plants; more would take long to draw, and only blacken the same places
_LINEAR_UP_TO = 5  # a larger growth needs a log scale, or it would squeeze the rest against 0


def growth(
    result: "Result | xr.Dataset",
    ax: Axes | None = None,
    *,
    plants: Iterable[str] | str | None = None,
    legend: bool = True,
) -> Axes:
    """Draw each plant's worst growth per step: what a loss pattern attains, and what is proved.

    A plant is stable if its proved bound lies to the left of the dashed line at 1.

    Parameters
    ----------
    result : Result
        One with a schedule. The Dataset of `ncslab.mean_square` is drawn as by `mean_square`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new pyplot figure.
    plants : list of str, optional
        The rows. The default is all plants, or as many of the slowest as the Axes have room for.
    legend : bool
        Whether to add a legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ncslab
    >>> system = ncslab.System([ncslab.Plant("tank", 1.05, 1, -0.9)], 1, max_losses=1)
    >>> ncslab.plot.growth(ncslab.verify(system, [[("tank", 2), (None, 2)]])).get_xlabel()
    'worst-case growth per step'
    """
    if not isinstance(result, Result):
        if axes.has_variables(result, "growth", "tolerable"):
            return mean_square(result, ax, plants=plants)
        raise axes.refusal("growth", "a Result, as from ncslab.design or ncslab.verify", result)
    scheduled(result, "growth")
    names = [claims.name for claims in result.plants]
    ax, rows, size = axes.plant_rows(ax, names, plants, slowest_first(result), "slowest", legend)
    drawn = [result.plants[index] for index in rows]
    brackets = [(c.growth.lower, c.growth.upper) if c.growth else (np.nan, np.nan) for c in drawn]
    lower, upper = np.array(brackets).T
    places, marker = np.arange(len(rows)), min(rcParams["lines.markersize"], 0.8 * size)
    ax.hlines(places, lower, upper, color=axes.colour(0), linewidth=axes.line_width(0.7))
    ax.plot(lower, places, "o", color=axes.colour(0), mfc="none", ms=marker, label="attained")
    ax.plot(upper, places, "|", color=axes.ink(), ms=1.6 * marker, mew=1.2, label="proved bound")
    for row in np.flatnonzero(~np.isfinite(upper)).tolist():
        axes.remark(ax, row, "no bound", size)
    own_steps = any(claims.plant.slots > 1 for claims in drawn)
    per = "own sample" if own_steps else "step"
    _growth_axis(ax, np.r_[lower, upper], f"worst-case growth per {per}")
    if legend:
        axes.legend_on_top(ax)
    return ax


def mean_square(
    data: "xr.Dataset",
    ax: Axes | None = None,
    *,
    value: str = "growth",
    plants: Iterable[str] | str | None = None,
) -> Axes:
    """Draw each plant's mean-square growth under random losses, or the loss rate that it tolerates.

    Parameters
    ----------
    data : xarray.Dataset
        From `ncslab.mean_square`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new pyplot figure.
    value : {"growth", "tolerable"}
        What to draw. The dashed line is at a growth of 1, or at the loss probability of `data`.
    plants : list of str, optional
        The rows. The default is all plants, or as many of the worst as the Axes have room for.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ncslab
    >>> system = ncslab.System([ncslab.Plant("tank", 1.05, 1, -0.9)], 1, max_losses=1)
    >>> data = ncslab.mean_square(system, [[("tank", 2), (None, 2)]], probability=0.2)
    >>> ncslab.plot.mean_square(data, value="tolerable").get_xlabel()
    'largest tolerable loss probability'
    """
    if not axes.has_variables(data, "growth", "tolerable"):
        raise axes.refusal("mean_square", "the Dataset of ncslab.mean_square", data)
    is_growth = one_of(value, "value", ("growth", "tolerable")) == "growth"
    names, values = axes.names_in(data), np.atleast_1d(data[value].values)
    ranking = np.argsort(np.nan_to_num(-values if is_growth else values, nan=-1), kind="stable")
    ax, rows, size = axes.plant_rows(ax, names, plants, ranking.tolist(), "worst", legend=False)
    values, marker = values[rows], min(rcParams["lines.markersize"], 0.8 * size)
    ax.plot(values, range(len(rows)), "o", color=axes.colour(0), ms=marker, clip_on=False)
    for row in np.flatnonzero(~np.isfinite(values)).tolist():
        axes.remark(ax, row, "not known" if is_growth else "none", size)
    if is_growth:
        _growth_axis(ax, values, "mean-square growth per step of the loop")
    else:
        if "probability" in data.attrs:
            axes.limit_line(ax, data.attrs["probability"])
        ax.set(xlim=(0, 1), xlabel="largest tolerable loss probability")
    return ax


def _growth_axis(ax: Axes, values: Array, words: str) -> None:
    axes.limit_line(ax, 1)
    known = np.r_[values[np.isfinite(values)], 1]
    if known.max() > _LINEAR_UP_TO:
        ax.set_xscale("log")
    else:
        margin = 0.07 * np.ptp(known) or 0.01
        ax.set_xlim(known.min() - margin, known.max() + margin)
        digits = max(-np.log10(margin), 1)  # of a tick, roughly
        ticks = axes.size_of(ax)[0] / (axes.font_size("xtick.labelsize") * (2 + 0.7 * digits))
        ax.xaxis.set_major_locator(MaxNLocator(int(np.clip(ticks, 2, 7)), steps=[1, 2, 5, 10]))
        ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_xlabel(axes.wrapped(ax, words))


def poles(
    source: Result | System | Plant,
    ax: Axes | None = None,
    *,
    plants: Iterable[str] | str | None = None,
    legend: bool = True,
) -> Axes:
    """Draw the discrete-time poles of the plants, and those of their loops without a network.

    Parameters
    ----------
    source : Result, System or Plant
        A plant without a gain or controller has open-loop poles only.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new pyplot figure.
    plants : list of str, optional
        The default is the first 500.
    legend : bool
        Whether to add a legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ncslab
    >>> ax = ncslab.plot.poles(ncslab.Plant("tank", 1.05, 1, -0.9))
    >>> ax.get_legend_handles_labels()[1]
    ['open loop', 'closed loop']
    """
    if isinstance(source, Plant):
        every = [source]
    elif isinstance(source, Result):
        every = [claims.plant for claims in source.plants]
    elif isinstance(source, System):
        every = list(source.plants)
    else:
        raise axes.refusal("poles", "a Result, a System or a Plant", source)
    drawn, note = every[:_MOST_POLES], ""
    if plants is not None:
        drawn = [every[index] for index in axes.indices_of(plants, [p.name for p in every])]
    elif len(drawn) < len(every):
        note = f" (first {len(drawn)} of {len(every):,} plants)"
    opened = [plant.A for plant in drawn]
    closed = [closed_maps(plant, np.array([1]))[0] for plant in drawn if plant.has_law]

    ax = axes.axes_for(ax)
    circle, grey = np.exp(1j * np.linspace(0, 2 * np.pi, 200)), axes.tint(ax, axes.ink(), 0.45)
    ax.plot(circle.real, circle.imag, "-", color=grey, linewidth=axes.line_width(0.6))
    _mark_poles(ax, opened, marker="x", color=axes.colour(1), label="open loop")
    if closed:
        _mark_poles(ax, closed, marker="o", color=axes.colour(0), label="closed loop")
    ax.set(xlabel="real part" + note, ylabel="imaginary part")
    if legend:
        ax.update_datalim([(0, ax.dataLim.y1 + 0.16 * ax.dataLim.height)])
        ax.legend(loc="upper left", ncols=2, **axes.COMPACT)
    ax.set_aspect("equal", adjustable="datalim")
    return ax


def _mark_poles(ax: Axes, matrices: list[Array], **style: Any) -> None:
    z = np.concatenate([np.linalg.eigvals(X) for X in matrices])
    ax.plot(z.real, z.imag, linestyle="", markerfacecolor="none", **style)
