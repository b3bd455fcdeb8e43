"""Figures of the paper's method and of its example."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ncslab.analysis.capacity import Capacity
from ncslab.model.schedule import Schedule
from ncslab.paper.graph import Vertex, vertex_label
from ncslab.views import dynamics, network
from ncslab.views.figures import panels
from ncslab.views.style import BLUE, COLOURS, GREY, RED, Picture, colour, label, picture


def lmi_grid(grid: xr.Dataset, most: int = 9) -> Picture:
    """The critical rate of every pair (λₛ, λᵤ), for the first plants."""
    names = [str(name) for name in grid.plant.values[:most]]
    with picture(9, 0.7 + 2.1 * math.ceil(len(names) / 3), names) as figure:
        axes = list(panels(figure, len(names), sharex=True, sharey=True))
        for index, (name, ax) in enumerate(zip(names, axes, strict=True)):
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
            ax.set(title=label(name), xlim=(0, 1), ylim=(0, 1.03))
            if np.isfinite(own.critical_rate):
                ax.plot(
                    own.lambda_s, own.lambda_u**-0.5, "o", color=RED, mec="white", clip_on=False
                )
                ax.set_title(f"least r = {float(own.critical_rate):.3g}", loc="right", fontsize=8)
            else:
                why = "grid skipped" if grid.attrs["skipped"] else "no certificate\non the grid"
                ax.text(0.5, 0.5, why, ha="center", va="center", color=GREY)
        figure.supxlabel("λₛ", fontsize=10)
        figure.supylabel("1 / √λᵤ", fontsize=10)
        figure.colorbar(mesh, ax=axes, label="critical rate r", aspect=30)
    return figure


def partition(plan: xr.Dataset) -> Picture:
    """The demands stacked on their channels; without a partition, the demands alone."""
    names, channel = [str(name) for name in plan.plant.values], plan["channel"].values
    demand = np.nan_to_num(plan["demand"].values, nan=np.inf)
    with picture(7, 2.8, names) as figure:
        ax = figure.subplots()
        if channel.max() < 0:
            ell = plan.attrs["max_losses"]
            network.demand_bars(
                ax,
                Capacity(names, demand / (ell + 1), plan.attrs["channels"], ell),
                "No partition. Demand",
            )
            return figure
        load, served = np.zeros(channel.max() + 1), np.flatnonzero(channel >= 0).tolist()
        left = np.zeros(len(names))
        for index in served:
            left[index] = load[channel[index]]
            load[channel[index]] += demand[index]
        colours = [colour(index) for index in served]
        ax.barh(channel[served] + 1, demand[served], left=left[served], color=colours)
        handles, labels = [ax.axvline(1, color="black", ls="--", lw=1)], ["a whole channel"]
        named = served if len(names) <= len(COLOURS) else []
        patches = [Patch(color=colour(index)) for index in named]
        network.side_legend(ax, [*patches, *handles], [label(names[i]) for i in named] + labels)
        ax.set(xlim=(0, 1.05), xlabel="sum of the demands", ylabel="channel", title="The partition")
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.invert_yaxis()
    return figure


def squared_norms(data: xr.Dataset) -> Picture:
    """The paper's first figure: ‖x(t)‖² of every run, a panel for each plant."""
    names = [str(name) for name in data.plant.values]
    with picture(7.2, 0.4 + 2 * math.ceil(len(names) / 3), names) as figure:
        for index, ax in enumerate(panels(figure, len(names), sharex=True)):
            squares = data.norm.values[:, index] ** 2
            dynamics.lines(ax, squares, color=colour(index), lw=0.5, alpha=0.5)
            ax.set(title=label(names[index]), xlim=(0, squares.shape[1] - 1))
            ax.set_ylim(-0.02 * squares.max(), 1.05 * squares.max())
        figure.supxlabel("t", fontsize=10)
        figure.supylabel("‖x(t)‖²", fontsize=10)
    return figure


def scheduling_logic(
    schedule: Schedule, names: Sequence[str], vertices: Sequence[Vertex], steps: int
) -> Picture:
    """The paper's second figure: the vertex γ(t), in the numbering of `vertices`."""
    holders = np.sort(schedule.holders(names, steps + 1), axis=0).T.tolist()
    gamma = [vertices.index(tuple(vertex)) + 1 for vertex in holders]
    with picture(7.2, 3) as figure:
        ax = figure.subplots()
        ax.step(range(steps + 1), gamma, where="post", color=BLUE)
        labels = [f"v{k} = {vertex_label(v, len(names))}" for k, v in enumerate(vertices, 1)]
        ax.set_yticks(range(1, len(vertices) + 1), labels)
        ax.grid(axis="y", color="#EEEEEE")
        ax.set(xlim=(0, steps), xlabel="t", ylabel="γ(t)")
    return figure
