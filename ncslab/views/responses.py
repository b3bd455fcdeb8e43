"""Plots of simulated signals over time."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogLocator, NullLocator

from ncslab.errors import InputError, one_of, whole_number
from ncslab.model.result import PlantResult, Result
from ncslab.numerics.arrays import Array
from ncslab.performance.attained import attained_peaks
from ncslab.views import axes
from ncslab.views.runs import (
    LARGEST,
    by_run,
    claims_of,
    from_box,
    peak_applies,
    proved_bound,
    selected,
    simulated,
    times_of,
    within_proof,
)
from ncslab.views.text import add_fonts, label

if TYPE_CHECKING:
    import xarray as xr

SIGNALS = {"norm": "", "y": "output", "x": "state", "u": "input"}
RELATIVE_NORM = r"$\Vert x(t)\Vert\,/\,\Vert x(0)\Vert$"
_MOST_RUNS = 40  # drawn behind the first; more would merge into one area
_MOST_CURVES = len(axes.DASHES)  # that can be told apart in grey
_DEPTH = 1e-8  # how far below the slowest curve's end a log axis goes; deeper would flatten it
_DEEPEST = 1e-30  # and how far in any case, as a deadbeat loop reaches 0


def response(
    data: "xr.Dataset | Result",
    plant: str | None = None,
    ax: Axes | None = None,
    *,
    signal: str | None = None,
    result: Result | None = None,
    legend: bool = True,
) -> Axes:
    """Draw a simulation over time: the size of every plant's state, or one plant's signals.

    For one plant, the first run is bold and the others are faint. For several plants, each
    curve is the largest of all runs.

    Parameters
    ----------
    data : xarray.Dataset or Result
        From `ncslab.simulate`. A Result is simulated once: with random losses, or if it is
        unstable, with the pattern that shows it.
    plant : str, optional
        The name of one plant. The default is all of them.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new pyplot figure.
    signal : {"norm", "y", "x", "u"}, optional
        ‖x(t)‖ / ‖x(0)‖ on a log scale, or one plant's outputs, states or inputs. The default is
        "y" for one plant, and "norm" for several.
    result : Result, optional
        The result that was simulated. It adds the proved bound to the norm, unless the losses
        broke the limits or there was a setpoint, a load or noise.
    legend : bool
        Whether to add a legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ncslab
    >>> system = ncslab.System([ncslab.Plant("tank", 1.05, 1, -0.9)], 1, max_losses=1, step=0.1)
    >>> data = ncslab.simulate(system, [[("tank", 2), (None, 2)]], steps=20)
    >>> ax = ncslab.plot.response(data, "tank")
    >>> ax.get_xlabel(), float(ax.get_xlim()[1])
    ('time (s)', 2.0)
    """
    left_out, note = 0, ""
    if isinstance(data, Result):
        result, (data, note) = data, simulated(data, plant, _MOST_CURVES)
        left_out = 0 if plant else len(result.plants) - data.sizes["plant"]
    if not (axes.has_variables(data) and {*SIGNALS, "random"} & set(data.data_vars)):
        raise axes.refusal("response", "the Dataset of ncslab.simulate, or a Result", data)
    data, names = selected(data, plant)
    if "random" in data:  # from `worst_and_random`
        data = data.rename(random="norm")
    present = [name for name in SIGNALS if name in data]
    if signal is None:
        signal = "y" if len(names) <= 1 and "y" in present else present[0]
    if one_of(signal, "signal", present) != "norm" and len(names) > 1:
        raise InputError(f"plant: {signal} is drawn for one plant; name it, as in {names[0]!r}")
    claims = claims_of(result, names)
    times, step = times_of(data, signal, result)

    ax = axes.axes_for(ax)
    if signal == "norm":
        _norms(ax, data, times, names, claims, left_out)
    else:
        _components(ax, data, signal, times, names)
    axes.time_axis(ax, times[0], max(times[-1], times[0] + (step or 1)), step, note)
    if legend:
        axes.legend_on_top(ax)
    return ax


def inputs(
    data: "xr.Dataset | Result",
    plant: str | None = None,
    ax: Axes | None = None,
    *,
    input: int | None = None,
    result: Result | None = None,
    legend: bool = True,
) -> Axes:
    """Draw one input of one plant in many runs, between its limit and its proved peak.

    Parameters
    ----------
    data : Result or xarray.Dataset
        A Result is simulated from corners of the plant's box of starts, or of |x| ≤ 1 if it has
        no `limits`. A Dataset comes from `ncslab.simulate`.
    plant : str, optional
        The default is the plant that comes nearest to a limit, or else the slowest. A Dataset of
        several plants needs the name.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new pyplot figure.
    input : int, optional
        Which input, from 1. The default is the one nearest to its limit, or else the largest.
    result : Result, optional
        The result that a Dataset was simulated from. It adds the limit, and also the proved peak
        if the runs start within the box and keep the limits on losses.
    legend : bool
        Whether to add a legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ncslab
    >>> tank = ncslab.Plant("tank", 1.05, 1, -0.9, limits={"start": 1, "input": 2})
    >>> result = ncslab.verify(ncslab.System([tank], 1, 1), [[("tank", 2), (None, 2)]])
    >>> ncslab.plot.inputs(result).get_legend_handles_labels()[1]
    ['limit', 'proved peak', 'largest found']
    """
    if isinstance(data, Result):
        result, data = data, from_box(data, plant)
    if not axes.has_variables(data, "u"):
        raise axes.refusal("inputs", "a Result, or the Dataset of ncslab.simulate", data)
    data, names = selected(data, plant)
    if len(names) > 1:
        raise InputError(f"plant: inputs are drawn for one plant; name it, as in {names[0]!r}")
    claims = next(iter(claims_of(result, names)), None)
    u, (times, step) = by_run(data.u), times_of(data, "u", result)
    limits = claims.plant.limits if claims else None
    if input is None:
        ceilings = np.clip(limits.input, 1 / LARGEST, LARGEST) if limits else 1
        index = int((np.abs(u).max(axis=(0, 1)) / ceilings).argmax())
    else:
        index = whole_number(input, "input", 1, u.shape[2]) - 1

    ax = axes.axes_for(ax)
    runs = staircase(u[:_MOST_RUNS, :, index])
    faint_runs(ax, np.repeat(times, 2)[1:-1], runs, axes.colour(0), 0.6 if len(runs) > 1 else 1)
    top = np.abs(np.nan_to_num(ended(runs))).max()
    if limits and limits.input[index] < math.inf:
        top = max(top, _level(ax, limits.input[index], "limit", "-", axes.colour(1)))
    if claims and claims.peaks and peak_applies(data, claims):
        top = max(top, _level(ax, claims.peaks.input[index], "proved peak", "--", axes.ink()))
        if result and (found := attained_peaks(claims, result.schedule, result.losses)):
            _level(ax, found.input[index], "largest found", ":", axes.ink())
    ax.set_ylim(-1.1 * top or -1, 1.1 * top or 1)
    name_signal(ax, f"input $u_{{{index + 1}}}$" if u.shape[2] > 1 else "input $u$", names)
    axes.time_axis(ax, times[0], times[-1], step)
    if legend:
        axes.legend_on_top(ax)
    return ax


def staircase(values: Array) -> Array:
    """Repeat each value, so that a line through them is a staircase."""
    return np.repeat(values, 2, axis=-1)


def ended(values: Array) -> Array:
    """Leave out what was cut off, or a run that diverges would seem to level out."""
    return np.where(np.abs(values) < LARGEST, values, np.nan)


def faint_runs(
    ax: Axes, times: Array, runs: Array, shade: Any, strength: float, name: str = ""
) -> None:
    curves = np.stack([np.broadcast_to(times, runs.shape), ended(runs)], axis=-1)
    style = {"color": axes.tint(ax, shade, strength), "linewidth": axes.line_width(0.5)}
    ax.add_collection(LineCollection(list(curves), zorder=1.5, label=name, **style))


def _curve(ax: Axes, times: Array, values: Array, index: int, name: str, **style: Any) -> None:
    """Draw the curve of this index, in a colour and a dash of its own."""
    name = " " + name if name.startswith("_") else name  # or a legend would leave it out
    dash = axes.DASHES[index]
    ax.plot(times, ended(values), color=axes.colour(index), linestyle=dash, label=name, **style)


def name_signal(ax: Axes, words: str, names: list[str]) -> None:
    add_fonts(ax.set_ylabel(f"{label(names[0], 15)}: {words}" if names else words))


def _components(ax: Axes, data: "xr.Dataset", signal: str, times: Array, names: list[str]) -> None:
    """Draw one plant's outputs, states or inputs; of many, the largest few."""
    values = by_run(data[signal])
    count, sizes = values.shape[2], np.abs(values).max(axis=(0, 1))
    drawn = sorted(np.argsort(-sizes, kind="stable")[:_MOST_CURVES].tolist())
    for place, index in enumerate(drawn):
        runs, name = values[: _MOST_RUNS + 1, :, index], f"${signal}_{{{index + 1}}}$"
        along = times
        if signal == "u":
            along, runs = np.repeat(times, 2)[1:-1], staircase(runs)
        if len(runs) > 1:
            faint_runs(ax, along, runs[1:], axes.colour(place), 0.3)
        _curve(ax, along, runs[0], place, name if count > 1 else "")
    if signal == "y" and "ideal" in data:
        lines = ax.plot(times, by_run(data.ideal)[0][:, drawn], ":", color=axes.ink())
        lines[0].set_label("no network")
    elif signal == "y" and "reference" in data and data.reference.notnull().any():
        setpoints = by_run(data.reference)[0][:, drawn]
        lines = ax.plot(times, setpoints, ":", color=axes.ink(), drawstyle="steps-post")
        lines[0].set_label("setpoint")
    some = f", {len(drawn)} largest of {count}" if len(drawn) < count else ""
    name_signal(ax, f"{SIGNALS[signal]} ${signal}${some}", names)


def _norms(
    ax: Axes,
    data: "xr.Dataset",
    times: Array,
    names: list[str],
    claims: list[PlantResult],
    left_out: int,
) -> None:
    """Draw ‖x‖ on a log scale, under the highest of the plants' proved bounds."""
    norm = data["norm"].expand_dims([dim for dim in ("run", "plant") if dim not in data.norm.dims])
    values = norm.transpose("run", "plant", "time").values
    relative = data["time"].values[0] == 0 and (values[..., 0] > 0).all()
    values = _relative(values) if relative else values.clip(1 / LARGEST, LARGEST)
    largest, words = values.max(axis=0), RELATIVE_NORM if relative else r"$\Vert x(t)\Vert$"
    if "worst" in data and len(names) == 1:
        faint_runs(ax, times, values[:_MOST_RUNS, 0], axes.colour(0), 0.4, "random losses")
        largest = _relative(data["worst"].values[None])
        ax.plot(times, ended(largest[0]), "-", color=axes.colour(1), label="worst pattern")
    elif len(names) <= 1:
        if len(values) > 1:
            faint_runs(ax, times, values[1 : _MOST_RUNS + 1, 0], axes.colour(0), 0.3)
        _curve(ax, times, values[0, 0], 0, label(names[0], 15) if names else "")
    elif len(names) <= _MOST_CURVES:
        for index, name in enumerate(names):
            _curve(ax, times, largest[index], index, label(name, 15))
    else:
        slowest, grey = int(largest[:, -1].argmax()), axes.tint(ax, axes.ink(), 0.18)
        low, high = largest.min(axis=0), largest.max(axis=0)
        ax.fill_between(times, low, high, color=grey, label=f"all {len(names):,} plants")
        _curve(ax, times, largest[slowest], 0, label(names[slowest], 15))
    if left_out:
        count = len(names) if len(names) > 1 else "the"
        words += f"\n{count} slowest of {len(names) + left_out:,}"
    elif len(values) > 1 and len(names) > 1:
        words += f"\nlargest of {len(values):,} runs"

    top = max(values.max(), largest.max())
    bounds = [proved_bound(own, times) for own in claims]
    applies = relative and within_proof(data)
    if applies and bounds and all(bound is not None for bound in bounds):
        highest = np.max(np.array(bounds), axis=0)
        style: dict[str, Any] = {"color": axes.ink(), "linewidth": axes.line_width(0.7)}
        ax.plot(times, highest, linestyle=(0, (7, 2)), label="proved bound", **style)
        top = max(top, highest.max())
    lowest = largest.min() if len(names) > 1 else values.min()
    bottom = max(lowest, min(largest[:, -1].max(), 1) * _DEPTH, min(top, 1) * _DEEPEST)
    _log_axis(ax, min(bottom, top / 10), top)
    ax.set_ylabel(words)


def _relative(norm: Array) -> Array:
    with np.errstate(all="ignore"):
        return (norm / norm[..., :1]).clip(1 / LARGEST, LARGEST)


def _log_axis(ax: Axes, bottom: float, top: float) -> None:
    margin = (top / bottom) ** 0.04
    ax.set(yscale="log", ylim=(bottom / margin, top * margin))
    ticks = axes.size_of(ax)[1] / (2.5 * axes.font_size("ytick.labelsize"))
    ax.yaxis.set_major_locator(LogLocator(numticks=int(np.clip(ticks, 3, 7))))
    ax.yaxis.set_minor_locator(NullLocator())
    if top < 30 * bottom:  # too few powers of ten to read the scale by
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")


def _level(ax: Axes, level: float, name: str, dash: str, shade: Any) -> float:
    """Draw ±`level`, and return it."""
    level = min(level, LARGEST)
    ax.axhline(level, color=shade, linestyle=dash, linewidth=axes.line_width(0.7), label=name)
    ax.axhline(-level, color=shade, linestyle=dash, linewidth=axes.line_width(0.7))
    return level
