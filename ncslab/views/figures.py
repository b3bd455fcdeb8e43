"""Whole figures for notebooks, reports and displays, made of the plots of `ncslab.plot`."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ncslab.analysis.capacity import Capacity
from ncslab.model.result import Result
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.model.trace import Trace
from ncslab.views import (
    axes,
    dynamics,
    links,
    network,
    performance,
    responses,
    steps,
    sweep_map,
    timeline,
    traces,
)
from ncslab.views.runs import on_one_clock
from ncslab.views.style import BLUE, COLUMN, GREEN, GREY, ORANGE, PURPLE, Picture, picture
from ncslab.views.text import add_fonts, escaped, label

if TYPE_CHECKING:
    import xarray as xr

_MOST_MAPS = 6  # of a sweep; more would not fit on a page
_MOST_ROWS = 32  # of plants in one figure; more would make it taller than a page's half


def panels(figure: Picture, count: int, columns: int = 2, **options: Any) -> list[Axes]:
    """Return `count` axes in rows of at most `columns`."""
    columns = min(count, columns)
    grid = figure.subplots(math.ceil(count / columns), columns, squeeze=False, **options).ravel()
    for spare in range(count, len(grid)):
        grid[spare].remove()
        grid[spare - columns].xaxis.set_tick_params(labelbottom=True)
    return list(grid[:count])


def legend_entries(figure: Figure) -> dict[str, Any]:
    """Return the labelled artists of all panels, each label once."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    return entries


def shared_legend(figure: Picture, place: Any = "outside upper center") -> None:
    if entries := legend_entries(figure):
        room = 72 * (figure.get_figwidth() - 0.2) / axes.font_size("legend.fontsize")
        columns = axes.legend_columns(list(entries), room)
        legend = figure.legend(entries.values(), entries, loc=place, ncols=columns, **axes.COMPACT)
        add_fonts(*legend.get_texts())


def rows_height(count: int) -> float:
    """Return the inches that a plot with a row for each of `count` plants needs."""
    return 1.15 + 0.12 * min(count, _MOST_ROWS)


def sentence(words: str) -> Picture:
    """Say why there is nothing to draw, for a notebook that must save a figure all the same."""
    with picture(0.3) as figure:
        figure.text(0.5, 0.5, words, ha="center", va="center")
    return figure


def poles(system: System) -> Picture:
    with picture(2.5) as figure:
        dynamics.poles(system, figure.subplots())
    return figure


def schedule(
    plan: Result | Schedule,
    names: Sequence[str] | None = None,
    title: str = "Time slots",
    step: float | None = None,
) -> Picture:
    """The timeline of a result or a schedule. `names` orders the rows, and `step` is in seconds."""
    served = timeline.plants_of(plan)[1]
    if timeline.is_idle(plan):
        return sentence(timeline.IDLE)
    rows, count = None, _timeline_rows(plan)
    if names is not None and count <= _MOST_ROWS:
        rows = [name for name in names if name in served] or None
    with picture(rows_height(count)) as figure:
        ax = timeline.schedule(plan, figure.subplots(), plants=rows, step=step)
        axes.set_title(ax, escaped(title))
    return figure


def _timeline_rows(plan: Result | Schedule) -> int:
    return sum(map(len, timeline.senders_of(plan).values()))


def demands(capacity: Capacity) -> Picture:
    if not np.isfinite(capacity.demands).any():
        return sentence("No plant has a demand by quadratic forms.")
    with picture(rows_height(len(capacity.names))) as figure:
        network.demands(capacity, figure.subplots())
    return figure


def growth(result: Result, title: str = "Worst-case growth") -> Picture:
    with picture(rows_height(len(result.plants))) as figure:
        axes.set_title(dynamics.growth(result, figure.subplots()), escaped(title))
    return figure


def methods(comparison: "xr.Dataset", result: Result) -> Picture:
    """The map of `compare_methods`, with what `result` adds to it."""
    most = dict(zip(comparison.design_method.values, comparison.most_losses.values, strict=True))
    least = min(own.plant.losses_under(result.losses).in_a_row for own in result.plants)
    if result.method == "tight" and result.verdict == "certified":
        enough = comparison.channels.values >= result.channels
        most["tight"] = np.maximum(np.where(enough, least, -1), most.get("tight", -1))
    with picture(2.9) as figure:
        ax = figure.subplots()
        network.method_map(
            ax,
            comparison.channels.values.tolist(),
            most,
            comparison.forecast.values,
            int(comparison.max_losses[-1]),
            (result.channels, least),
        )
        if "status" in comparison:
            _mark(ax, comparison.designed, "o", "a checked design")
            _mark(ax, comparison.status == "tried and not proved", "x", "tried, not proved")
        windows = ", within the system's loss windows" if result.loss_windows else ""
        axes.set_title(ax, "Where each method has proved stability" + windows)
        shared_legend(figure, "outside lower center")
    return figure


def _mark(ax: Axes, where: "xr.DataArray", marker: str, name: str) -> None:
    columns, rows = np.nonzero(where.transpose("channels", "max_losses").values)
    if len(rows):
        M, ell = where.channels.values[columns], where.max_losses.values[rows]
        ax.plot(M, ell, marker, color=axes.ink(), mfc="white", ms=3.5, mew=0.8, label=name)


def simulation(data: "xr.Dataset", result: Result, title: str) -> Picture:
    """The losses of the first run, above the trajectories of all."""
    runs = "One run" if data.sizes["run"] == 1 else f"{data.sizes['run']} runs"
    kind = {"none": "no", "maximal": "the most"}.get(data.attrs["losses"], data.attrs["losses"])
    about = f"{runs} with {kind} packet losses"
    if data.attrs.get("broken_limits"):
        about += ", which break the limits: no bound applies"
    if timeline.is_idle(result):
        with picture(2.3) as figure:
            ax = responses.response(data, ax=figure.subplots(), signal="norm", result=result)
            axes.set_title(ax, f"{timeline.IDLE} {runs} without feedback:")
        return figure
    upper = rows_height(min(_timeline_rows(result), 10))
    with picture(upper + 2.3) as figure:
        top, bottom = figure.subplots(2, height_ratios=[upper - 0.6, 1.7])
        timeline.schedule(result, top, losses=data)
        axes.set_title(top, escaped(f"{title}: first run" if data.sizes["run"] > 1 else title))
        responses.response(data, ax=bottom, signal="norm", result=result, legend=False)
        axes.set_title(bottom, about)
        figure.draw_without_rendering()  # the legend must fit the width that the rows' names leave
        axes.legend_on_top(bottom)
    return figure


def worst_case(data: "xr.Dataset", result: Result) -> Picture:
    """For each plant of `data`: random runs, the worst pattern found, and the proved envelope."""
    names = axes.names_in(data)
    with picture(0.7 + 1.3 * math.ceil(len(names) / 2)) as figure:
        grid = panels(figure, len(names), sharex=on_one_clock(data))
        for name, ax in zip(names, grid, strict=True):
            responses.response(data, name, ax, result=result, legend=False)
            add_fonts(ax.set_title(f"{label(name, 15)}\n{result.plant(name).verdict}"))
        _shared_labels(figure, responses.RELATIVE_NORM)
    return figure


def signals(data: "xr.Dataset", plant: str) -> Picture:
    """One plant's measurements and inputs in the first run, and the steps with a delivery."""
    run = data.isel(run=0)
    with picture(3.4) as figure:
        top, bottom = figure.subplots(2, sharex=True)
        responses.response(run, plant, top, signal="y").set_xlabel("")
        responses.response(run, plant, bottom, signal="u", legend=False)
        own = run.sel(plant=plant)
        arrivals = np.flatnonzero(own.delivered.values)
        times = arrivals * data.attrs.get("step_seconds", 1)
        marks = bottom.plot(times, own.u.values[arrivals], ".", color=axes.ink(), ms=2.5)
        marks[0].set_label("a packet arrives")
        axes.legend_on_top(bottom)
    return figure


def inputs(data: "xr.Dataset", result: Result) -> Picture:
    """For each plant of `data`: the input that comes nearest to its limit, or is largest."""
    names = axes.names_in(data)
    with picture(0.7 + 1.2 * math.ceil(len(names) / 2)) as figure:
        grid = panels(figure, len(names), sharex=on_one_clock(data))
        for name, ax in zip(names, grid, strict=True):
            responses.inputs(data, name, ax, result=result, legend=False)
            add_fonts(ax.set_title(ax.get_ylabel().replace(": input ", ": ")))
        _shared_labels(figure, "input")
    return figure


def step_responses(each: Sequence["xr.Dataset"]) -> Picture:
    """A panel for each Dataset of `ncslab.step_response`."""
    with picture(0.7 + 1.25 * math.ceil(len(each) / 2)) as figure:
        for data, ax in zip(each, panels(figure, len(each)), strict=True):
            steps.step_response(data, ax, legend=False)
            name = ax.get_ylabel().replace(": output ", ": ")
            add_fonts(ax.set_title(f"{name}\n{steps.step_words(data)}"))
            ax.set_xlabel(ax.get_xlabel().partition(",")[0])
        _shared_labels(figure, "simulated output")
    return figure


def _shared_labels(figure: Picture, vertical: str) -> None:
    """Give panels of the same kind one label for each axis, and one legend."""
    figure.supxlabel(figure.axes[0].get_xlabel())
    figure.supylabel(vertical)
    for ax in figure.axes:
        ax.set(xlabel="", ylabel="")
    shared_legend(figure)


def trade_off(data: "xr.Dataset") -> Picture:
    """The total cost of `ncslab.notebook.trade_off` against M and against ℓ, with its floor."""
    with picture(4.6) as figure:
        top, bottom = figure.subplots(2)
        performance.cost_curves(top, data, "channels", "max_losses", "ℓ")
        performance.cost_curves(bottom, data, "max_losses", "channels", "M")
        top.set(title="What another channel buys", xlabel="channels M")
        bottom.set(title="What a better link buys", xlabel="packet losses in a row ℓ")
        chance = data.attrs["probability"]
        figure.supylabel(f"total expected cost at a loss probability of {chance:g}, not proved")
    return figure


def trace(log: Trace) -> Picture:
    """A link's losses over time, or its worst senders', above their runs and tightest windows."""
    senders = [own.sender for own in log.worst_first[: links.SENDERS_DRAWN]]
    title = traces.headline(log)
    if len(senders) < len(log.senders):
        title += f" (the worst {len(senders)} are drawn)"
    summaries: list[Any] = [links.bursts, links.loss_windows] if log.lost else []
    with picture(0.5 + 1.35 * (len(senders) + len(summaries))) as figure:
        column = panels(figure, len(senders) + len(summaries), columns=1)
        for sender, ax in zip(senders, column, strict=False):
            links.losses(log, ax, sender=sender, legend=ax is column[0])
        for draw, ax in zip(summaries, column[len(senders) :], strict=True):
            draw(log, ax)
        axes.set_title(column[0], title)
    return figure


def reach(data: "xr.Dataset") -> Picture:
    """The figures of `ncslab.studies.reach.furthest`, beside the system's own ℓ."""
    names = ["the example", *(f"method {name}" for name in data.design_method.values)]
    losses = [data.attrs["max_losses"], *np.maximum(data.most_losses.values, 0)]
    with picture(1.4) as figure:
        ax = figure.subplots()
        ax.bar_label(ax.barh(names, losses, color=[GREY, ORANGE, BLUE, GREEN]), padding=3)
        ax.invert_yaxis()
        ax.set_xlabel(f"losses in a row ℓ, on {data.attrs['channels']} channels")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def sweep(data: "xr.Dataset") -> Picture:
    """A sweep over random fleets, or over the settings of one system."""
    return _fleet_sweep(data) if "fleet" in data.dims else _system_sweep(data)


def _system_sweep(data: "xr.Dataset") -> Picture:
    """A map of the two settings with the most values, for each combination of the others."""
    sizes = data.certified.sizes
    others = [dim for dim in sorted(sizes, key=lambda dim: -sizes[dim])[2:] if sizes[dim] > 1]
    choices = list(np.ndindex(*(sizes[dim] for dim in others)))
    drawn = choices[:_MOST_MAPS]
    with picture(0.4 + (1.5 if others else 2.1) * len(drawn)) as figure:
        for choice, ax in zip(drawn, panels(figure, len(drawn), columns=1), strict=True):
            own = data.isel(dict(zip(others, choice, strict=True)))
            sweep_map.sweep(own, ax, legend=False)
            axes.set_title(ax, escaped(", ".join(f"{dim} {own[dim].item()}" for dim in others)))
        if len(drawn) < len(choices):
            figure.supxlabel(f"The first {len(drawn)} of {len(choices):,} maps")
        shared_legend(figure)
    return figure


def _fleet_sweep(data: "xr.Dataset") -> Picture:
    """The share of fleets that each method certifies, over ℓ, for up to four M and four N."""
    share = data.certified.mean("fleet").sortby(["plants", "channels", "max_losses"])
    Ns, Ms = (
        share[axis].values[np.unique(np.linspace(0, share.sizes[axis] - 1, 4).round().astype(int))]
        for axis in ("plants", "channels")
    )
    looks = {
        "paper": (ORANGE, "s--"),
        "optimal": (BLUE, "o-"),
        "tight": (GREEN, "^-."),
        "auto": (PURPLE, "v:"),
    }
    with picture(0.8 + 1.1 * len(Ms), max(COLUMN, 0.4 + len(Ns))) as figure:
        grid = figure.subplots(len(Ms), len(Ns), sharex=True, sharey=True, squeeze=False)
        for (row, column), ax in np.ndenumerate(grid):
            for method in map(str, share.design_method.values):
                line = share.sel(plants=Ns[column], channels=Ms[row], design_method=method)
                shade, style = looks[method]
                ax.plot(line.max_losses, line, style, color=shade, mfc="none", label=method)
            ax.set(title=f"N = {Ns[column]}, M = {Ms[row]}", ylim=(-0.08, 1.08))
            ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        figure.supxlabel("packet losses in a row ℓ")
        figure.supylabel(f"share of {data.sizes['fleet']} fleets certified")
        shared_legend(figure)
    return figure
