"""Plots of how much of the network the plants need, and of what fits."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ncslab.analysis.capacity import Capacity
from ncslab.analysis.rates import best_forms
from ncslab.errors import InputError
from ncslab.laws.lqr import with_gains
from ncslab.model.result import Result
from ncslab.model.system import System
from ncslab.numerics.arrays import Array
from ncslab.synthesis.optimal import capacity_of
from ncslab.views import axes
from ncslab.views.style import BLUE, GREEN, ORANGE

_LONGEST_BAR = 3  # channels; one huge demand would otherwise hide the rest
# Each method's colour and hatch, from the one that reaches furthest.
_METHODS = (("tight", GREEN, ""), ("optimal", BLUE, "////"), ("paper", ORANGE, "xxxx"))


def demands(
    source: Capacity | System | Result,
    ax: Axes | None = None,
    *,
    plants: Iterable[str] | str | None = None,
) -> Axes:
    """Draw the share of a channel that each plant needs, against the dashed line of a whole one.

    These demands are those of the best quadratic Lyapunov functions, on which the method `optimal`
    rests. The method `tight` often needs less.

    Parameters
    ----------
    source : Capacity, System or Result
        A Capacity comes from `ncslab.capacity`. A plant without a gain is given its LQR gain.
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
    >>> ncslab.plot.demands(system).get_xlabel().splitlines()
    ['demand by quadratic forms,', 'in channels (sum 0.667, M = 1)']
    """
    if isinstance(source, Result):
        source = source.system
    if isinstance(source, System):
        if not all(plant.follows_network for plant in source.plants):
            raise InputError(
                "plot.demands: a loop with its own sample time, limits on losses or links has no "
                "demand by quadratic forms; draw the shares of a design with plot.schedule"
            )
        source = capacity_of(source, best_forms(with_gains(source.plants)[0]))
    if not isinstance(source, Capacity):
        raise axes.refusal("demands", "a System, a Result, or what ncslab.capacity returns", source)
    if not np.isfinite(source.demands).any():
        raise InputError(
            "plot.demands: no plant has a quadratic Lyapunov function of the kind that gives a "
            "demand; draw the shares of a design with plot.schedule"
        )
    ax = demand_bars(ax, source, plants)
    ax.set_xlabel(f"demand by quadratic forms,\nin {in_channels(source)}")
    return ax


def in_channels(capacity: Capacity) -> str:
    """Name the unit of the demands, with their sum against M where it is known."""
    total = capacity.demands.sum()
    if not np.isfinite(total):
        return "channels"
    return f"channels (sum {total:.3g}, M = {capacity.channels:,})"


def demand_bars(ax: Axes | None, capacity: Capacity, plants: Any = None) -> Axes:
    """Draw each plant's demand against one whole channel."""
    demands = capacity.demands
    ranking = np.argsort(-demands, kind="stable").tolist()
    ax, rows, size = axes.plant_rows(ax, list(capacity.names), plants, ranking, "largest", False)
    drawn, known = demands[rows], np.isfinite(demands[rows])
    longest = min(drawn[known].max(initial=0), _LONGEST_BAR)
    end = 1.3 * (longest if 0 < longest < 0.1 else max(longest, 1))
    lengths, fill = np.minimum(drawn, longest), axes.tint(ax, axes.colour(0), 0.6)
    ax.barh(np.flatnonzero(known), lengths[known], height=0.72, color=fill)
    for row, demand in enumerate(drawn):
        if known[row]:
            box = {"color": axes.background(ax), "pad": 0.3, "linewidth": 0}
            place, text = lengths[row] + 0.015 * end, f"{demand:.{2 if demand < 0.9 else 3}g}"
            ax.text(place, row, text, va="center_baseline", size=0.9 * size, bbox=box)
        else:
            axes.remark(ax, row, "not known", size)
    axes.limit_line(ax, 1)
    ax.set_xlim(0, end)
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    return ax


def method_map(
    ax: Axes,
    channels: Sequence[int],
    most_losses: Mapping[str, Sequence[int] | Array],
    forecast: Sequence[int] | Array,
    top: int,
    here: tuple[int, int],
    expected: Mapping[str, Sequence[int]] | None = None,
) -> None:
    """Shade, for each M, the ℓ up to which each method certifies, and mark the point `here`.

    The `forecast` is a dotted line. With `expected`, the methods' tests of the demands are only
    outlined, and one shade is proved.
    """
    M = np.array(channels, dtype=float)
    edges = np.r_[M[0] - 0.5, (M[1:] + M[:-1]) / 2, M[-1] + 0.5]
    for method, shade, hatch in _METHODS:
        if method in most_losses:
            heights = np.minimum(most_losses[method], top) + 0.5
            name = method if expected is None else "proved"
            ax.stairs(
                heights,
                edges,
                baseline=-0.5,
                fill=True,
                facecolor=axes.tint(ax, shade, 0.3),
                edgecolor=shade,
                linewidth=0.8,
                hatch=hatch,
                label=f"{name}: nowhere" if heights.max() < 0 else name,
            )
        elif expected and max(expected.get(method, [-1])) >= 0:
            heights = np.minimum(expected[method], top + 1) + 0.5
            dash, name = "--" if method == "paper" else "-", f"limit of {method}"
            ax.stairs(heights, edges, baseline=None, color=shade, lw=1.3, ls=dash, label=name)
    known = [forecast, *most_losses.values(), *(expected or {}).values()]
    heights, name = np.minimum(np.array(known).max(0), top + 1) + 0.5, "estimate, not proved"
    if heights.min() <= top + 0.5:  # or the legend would name a line that lies above the map
        ax.stairs(heights, edges, baseline=None, color=axes.ink(), ls=":", lw=1.3, label=name)
    mark: dict[str, Any] = {"color": axes.ink(), "mec": "white", "ms": 11, "mew": 0.6, "zorder": 5}
    ax.plot(here[0], here[1], "*", clip_on=False, label="this network", **mark)
    ax.set(xlim=edges[[0, -1]], ylim=(-0.5, top + 0.5))
    ax.set(xlabel="channels M", ylabel="losses in a row ℓ")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
