"""Panels about the network: who holds it, who needs it, and what fits."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ncslab.analysis.capacity import Capacity
from ncslab.model.schedule import Schedule
from ncslab.numerics.arrays import Array
from ncslab.views.style import BLUE, COLOURS, GREEN, ORANGE, RED, SKY, colour, label, time_axis

CHANNELS_SHOWN = 12
_NAMED_BARS = 10


def side_legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    ax.legend(
        handles,
        labels,
        loc="upper left",
        bbox_to_anchor=(1, 1.02),
        handlelength=1.3,
        labelspacing=0.35,
        handletextpad=0.5,
    )


def timeline_steps(schedule: Schedule) -> int:
    """Return a span that shows the schedule repeating, if that can be seen."""
    longest = max(schedule.periods)
    return int(min(max(2 * longest, 24), max(longest, 120), 1000))


def timeline(
    ax: Axes,
    schedule: Schedule,
    names: Sequence[str],
    steps: int,
    lost: Any = None,
    step: float | None = None,
) -> None:
    """Draw who holds each channel. `lost` marks losses, by channel and step."""
    shown = Schedule(schedule.channels[:CHANNELS_SHOWN])
    holders = shown.holders(names, steps)
    boxes, plants = [], []
    for row, line in enumerate(holders.tolist(), 1):
        start = 0
        for plant, run in groupby(line):
            end = start + len(list(run))
            if plant >= 0:
                boxes.append(
                    [(start, row - 0.4), (end, row - 0.4), (end, row + 0.4), (start, row + 0.4)]
                )
                plants.append(plant)
            start = end
    colours = [colour(plant) for plant in plants]
    edge = 0.6 if len(boxes) < 80 * len(holders) else 0
    ax.add_collection(
        PolyCollection(boxes, facecolors=colours, edgecolors="white", linewidths=edge)
    )

    handles: list[Any] = []
    labels = []
    if len(names) <= len(COLOURS):
        handles = [Patch(color=colour(index)) for index in range(len(names))]
        labels = [label(name, 15) for name in names]
    else:
        handles, labels = [Patch(color=BLUE)], ["a plant's slot\n(colours repeat)"]
    if lost is not None:
        channel, time = np.nonzero(np.asarray(lost)[: len(holders), :steps] & (holders >= 0))
        size = float(np.clip(400 / steps, 1.5, 5))
        ax.plot(time + 0.5, channel + 1, "x", color="black", ms=size, mew=size / 5)
        handles.append(Line2D([], [], marker="x", ls="", color="black", ms=5))
        labels.append("packet lost")
    side_legend(ax, handles, labels)
    total = len(schedule.channels)
    some = f" (first {len(holders)} of {total:,})" if total > len(holders) else ""
    ax.set(
        ylim=(len(holders) + 0.6, 0.4), xlabel=time_axis(ax, steps, step), ylabel="channel" + some
    )
    ax.set_yticks(range(1, len(holders) + 1))


def demand_bars(ax: Axes, capacity: Capacity, kind: str = "Demand") -> None:
    """Draw each plant's demand against one whole channel, and give their sum against M."""
    demands, count = capacity.demands, len(capacity.names)
    top = 1.3 * max(1.0, min(demands[np.isfinite(demands)].max(initial=0), 3))
    heights = np.minimum(demands, top)
    if count <= _NAMED_BARS:
        ax.barh(range(count), heights, color=[colour(index) for index in range(count)])
        ax.set_yticks(range(count), [label(name, 15) for name in capacity.names])
        for index, demand in enumerate(demands):
            text = f"{demand:.2g}" if np.isfinite(demand) else "no Lyapunov function"
            inside = heights[index] > 0.85 * top
            ax.text(
                heights[index] + top * (-0.02 if inside else 0.015),
                index,
                text,
                va="center",
                ha="right" if inside else "left",
                fontsize=8,
                bbox={"color": "white", "pad": 0.5},
            )
        ax.set_ylim(count - 0.4, -0.6)
    else:
        ax.stairs(
            np.sort(heights)[::-1],
            np.arange(count + 1) + 0.5,
            orientation="horizontal",
            fill=True,
            color=BLUE,
        )
        ax.set(ylim=(count + 0.5, 0.5), ylabel="plants, by demand")
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.axvline(1, color="black", ls="--", lw=1)
    ax.set(xlim=(0, top), xlabel="share of a channel (dashed: a whole one)")
    total = f"{demands.sum():.3g}" if np.isfinite(demands.sum()) else "∞"
    ax.set_title(f"{kind}: {total} channels; M = {capacity.channels:,}")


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

    With `expected`, the methods' tests of the demands are only outlined, and one shade is proved.
    """
    M = np.array(channels, dtype=float)
    edges = np.r_[M[0] - 0.5, (M[1:] + M[:-1]) / 2, M[-1] + 0.5]
    handles: list[Any] = []
    labels = []
    for method, shade in (("tight", GREEN), ("optimal", SKY), ("paper", ORANGE)):
        if method in most_losses:
            heights = np.minimum(most_losses[method], top) + 0.5
            alpha, name = (1, method) if expected is None else (0.45, "proved")
            area = ax.stairs(heights, edges, baseline=-0.5, fill=True, color=shade, alpha=alpha)
            handles.append(area)
            labels.append(f"{name}: nowhere" if heights.max() < 0 else name)
        elif expected and max(expected.get(method, [-1])) >= 0:
            heights = np.minimum(expected[method], top + 1) + 0.5
            line = BLUE if method == "optimal" else shade
            handles.append(ax.stairs(heights, edges, baseline=None, color=line, lw=1.3))
            labels.append(f"limit of {method}")
        elif method == "paper" and expected is None:
            handles.append(Patch(fill=False, color=shade))
            labels.append("paper: not run")
    known = [forecast, *most_losses.values(), *(expected or {}).values()]
    heights = np.minimum(np.array(known).max(0), top + 1) + 0.5
    handles.append(ax.stairs(heights, edges, baseline=None, color="black", ls=":", lw=1.3))
    handles += ax.plot(*here, "o", color=RED, mec="white", ms=9, clip_on=False, zorder=5)
    side_legend(ax, handles, [*labels, "estimated limit,\nnot proved", "this network"])
    ax.set(
        xlim=edges[[0, -1]],
        ylim=(-0.5, top + 0.5),
        xlabel="channels M",
        ylabel="packet losses in a row ℓ",
    )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    ax.set_title("Where each method has proved stability")
