"""Costs and peaks, as panels."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ncslab.model.result import Cost, PlantResult
from ncslab.numerics.arrays import Array
from ncslab.views.dynamics import lines, powers_of_ten
from ncslab.views.style import RED, SKY, colour, label

if TYPE_CHECKING:
    import xarray as xr


def cost_curves(ax: Axes, data: "xr.Dataset", along: str, by: str, symbol: str) -> None:
    """Draw the total cost and its floor along one axis of a trade-off, for each value of `by`."""
    total = data[["expected", "floor"]].sum("plant", skipna=False).sortby(along)
    handles: list[Any] = []
    for index, value in enumerate(total[by].values.tolist()):
        own, shade = total.sel({by: value}), colour(index)
        missing = "" if np.isfinite(own.expected).any() else ": none found"
        name = f"{symbol} = {value}{missing}"
        handles += ax.plot(own[along], own.expected, "o-", color=shade, ms=4, label=name)
        ax.plot(own[along], own.floor, "--", color=shade, lw=1)
    handles.append(Line2D([], [], color="black", ls="--", lw=1, label="floor"))
    ax.legend(handles=handles)
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    costs = total.expected.values[np.isfinite(total.expected.values)]
    if costs.size and costs.max() > 20 * costs.min() > 0:
        ax.set_yscale("log")


def cost_bars(
    ax: Axes, names: Sequence[str], costs: Sequence[Cost], colours: Sequence[str]
) -> dict[str, Any]:
    """Draw each plant's expected cost and its floor on a log scale. Return the legend."""
    with np.errstate(all="ignore"):
        logs = np.log10([(cost.expected, cost.floor) for cost in costs])
    known = logs[np.isfinite(logs)] if np.isfinite(logs).any() else np.zeros(1)
    low, high, rows = math.floor(known.min() - 0.2), math.ceil(known.max() + 0.1), range(len(costs))
    ax.barh(rows, np.nan_to_num(logs[:, 0].clip(low, high), nan=low) - low, left=low, color=colours)
    marks = ax.plot(logs[:, 1], rows, "|", color="black", ms=7)
    for row in np.flatnonzero(np.isposinf(logs[:, 0])).tolist():
        ax.text(high, row, "diverges ", ha="right", va="center", fontsize=8)
    ax.set_yticks(rows, [label(name, 15) for name in names])
    ax.set(xlim=(low, high), ylim=(len(costs) - 0.4, -0.6), xlabel="expected cost, not proved")
    powers_of_ten(ax.xaxis)
    return {"floor": marks[0]}


def most_pressed(u: Array, claims: PlantResult) -> int:
    """Return the input that comes nearest to its limit in these runs, or else the largest."""
    limits = claims.plant.limits
    ceilings = np.clip(limits.input, 1e-100, 1e100) if limits else 1
    return int((np.abs(u).max(axis=(0, 1)) / ceilings).argmax())


def inputs(ax: Axes, u: Array, claims: PlantResult, index: int) -> dict[str, Any]:
    """Draw runs of one input, between its limit and its proved peak. Return the legend."""
    runs = np.nan_to_num(np.clip(u, -1e100, 1e100))
    legend: dict[str, Any] = {"input": lines(ax, runs, color=SKY, lw=0.6, alpha=0.7)}
    limits, peaks, top = claims.plant.limits, claims.peaks, np.abs(runs).max()
    for name, level, shade, style in (
        ("limit", limits.input[index] if limits else math.inf, RED, "-"),
        ("proved peak", peaks.input[index] if peaks else math.inf, "black", "--"),
    ):
        if level < math.inf:
            top = max(top, level)
            for sign in (-1, 1):
                legend[name] = ax.axhline(sign * level, color=shade, ls=style, lw=1)
    ax.set_ylim(-1.12 * top - 1e-12, 1.12 * top + 1e-12)
    return legend
