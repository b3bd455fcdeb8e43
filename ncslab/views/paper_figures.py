"""Figures of the paper's method and of its example."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from ncslab.analysis.capacity import Capacity
from ncslab.model.schedule import Schedule
from ncslab.paper.graph import Vertex, vertex_label
from ncslab.views import axes, network
from ncslab.views.figures import panels, rows_height, sentence
from ncslab.views.style import BLUE, GREY, Picture, picture
from ncslab.views.text import add_fonts, label, width

_MOST_CHANNELS = 24  # rows of a partition; more would be too thin for the plants' names


def lmi_grid(grid: xr.Dataset, most: int = 6) -> Picture:
    """The critical rate of every pair (λₛ, λᵤ), for the first plants that have a certificate."""
    names, solved = axes.names_in(grid), np.flatnonzero(np.isfinite(grid.critical_rate.values))
    drawn = solved[:most].tolist()
    if not drawn:
        skipped = grid.attrs["skipped"]
        return sentence("The grid was skipped." if skipped else "No plant has a certificate here.")
    with picture(0.9 + 1.15 * math.ceil(len(drawn) / 2)) as figure:
        grid_axes = panels(figure, len(drawn), sharex=True, sharey=True)
        for index, ax in zip(drawn, grid_axes, strict=True):
            own = grid.isel(plant=index)
            mesh = ax.pcolormesh(
                grid.grid_s,
                grid.grid_u**-0.5,
                own.rate.T,
                cmap="cividis",
                vmin=0,
                vmax=1,
                rasterized=True,
            )
            ax.set(xlim=(0, 1), ylim=(0, 1.03), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
            ax.plot(own.lambda_s, own.lambda_u**-0.5, "o", color="white", mec="k", clip_on=False)
            add_fonts(ax.set_title(f"{label(names[index], 9)}: r = {own.critical_rate:.3g}"))
        figure.supxlabel("λₛ")
        figure.supylabel("1 / √λᵤ")
        words = "critical rate r, least at the dot"
        if len(drawn) < len(names):
            words += f"\n{len(drawn)} of {len(names):,} plants; {len(solved):,} with a certificate"
        figure.colorbar(mesh, ax=grid_axes, label=words, aspect=30, location="top")
    return figure


def partition(plan: xr.Dataset) -> Picture:
    """The demands stacked on their channels; without a partition, the demands alone."""
    names, channel = axes.names_in(plan), plan["channel"].values
    demand = np.nan_to_num(plan["demand"].values, nan=np.inf)
    if not np.isfinite(demand).any():
        return sentence("No plant has a certificate, so there is no partition.")
    if channel.max() < 0:
        ell = plan.attrs["max_losses"]
        capacity = Capacity(names, demand / (ell + 1), plan.attrs["channels"], ell)
        with picture(rows_height(len(names))) as figure:
            network.demand_bars(figure.subplots(), capacity).set_title("No partition fits")
        return figure
    count = min(channel.max() + 1, _MOST_CHANNELS)
    with picture(1 + 0.2 * count) as figure:
        ax, load = figure.subplots(), np.zeros(count)
        ems = axes.size_of(ax)[0] / axes.font_size("legend.fontsize")
        served = np.flatnonzero((channel >= 0) & (channel < count))
        left = np.zeros(len(names))
        for index in served:
            left[index] = load[channel[index]]
            load[channel[index]] += demand[index]
            name = label(names[index], 12)
            if width(name) < demand[index] * ems:
                middle, row = left[index] + demand[index] / 2, channel[index] + 1
                add_fonts(ax.text(middle, row, name, ha="center", va="center", size=7))
        fill = axes.tint(ax, BLUE, 0.3)
        edge = BLUE if len(served) < 30 * count else fill  # many edges would make a barcode
        ax.barh(channel[served] + 1, demand[served], left=left[served], color=fill, ec=edge, lw=0.6)
        some = f" ({count} of {channel.max() + 1:,})" if count <= channel.max() else ""
        ax.set(xlim=(0, 1.05), ylim=(count + 0.6, 0.4), ylabel="channel" + some)
        ax.set(xlabel="sum of the demands (dashed: a whole channel)", title="The partition")
        axes.limit_line(ax, 1)
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def squared_norms(data: xr.Dataset) -> Picture:
    """The paper's first figure: ‖x(t)‖² of every run, a panel for each plant."""
    names = axes.names_in(data)
    with picture(0.3 + 1.15 * math.ceil(len(names) / 2)) as figure:
        for index, ax in enumerate(panels(figure, len(names), sharex=True)):
            squares = data.norm.values[:, index] ** 2
            ax.plot(squares.T, color=BLUE, lw=0.4, alpha=0.5)
            add_fonts(ax.set_title(label(names[index])))
            ax.set(
                xlim=(0, squares.shape[1] - 1), ylim=(-0.02 * squares.max(), 1.05 * squares.max())
            )
        figure.supxlabel("t")
        figure.supylabel("‖x(t)‖²")
    return figure


def scheduling_logic(
    schedule: Schedule, names: Sequence[str], vertices: Sequence[Vertex], steps: int
) -> Picture:
    """The paper's second figure: the vertex γ(t), in the numbering of `vertices`."""
    holders = np.sort(schedule.holders(names, steps + 1), axis=0).T.tolist()
    gamma = [vertices.index(tuple(vertex)) + 1 for vertex in holders]
    with picture(2.1) as figure:
        ax = figure.subplots()
        ax.step(range(steps + 1), gamma, where="post", color=BLUE)
        labels = [f"v{k} = {vertex_label(v, len(names))}" for k, v in enumerate(vertices, 1)]
        ax.set_yticks(range(1, len(vertices) + 1), labels, size=7)
        ax.grid(axis="y", color=axes.tint(ax, GREY, 0.2))
        ax.set(xlim=(0, steps), xlabel="t", ylabel="γ(t)")
    return figure
