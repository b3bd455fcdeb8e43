"""Step responses, as a plot and as a table."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from ncslab.errors import InputError, one_of, whole_number
from ncslab.numerics.arrays import Array
from ncslab.views import axes
from ncslab.views.responses import ended, faint_runs, name_signal, staircase
from ncslab.views.runs import by_run, times_of
from ncslab.views.tables import Table

if TYPE_CHECKING:
    import xarray as xr

_MOST_RUNS = 48  # that are drawn; more would merge into one area
_MOST_ROWS = 3  # outputs of one response in a table; more would bury the other plants
_DIVERGING = 10  # times the ideal peak ends a diverging run's curve; more would flatten the rest
_SIGNALS = {"y": "output", "u": "input"}


def step_response(
    data: "xr.Dataset",
    ax: Axes | None = None,
    *,
    signal: str = "y",
    number: int | None = None,
    legend: bool = True,
) -> Axes:
    """Draw one output in all runs of a step response, with its setpoint and the ideal response.

    The run that settles last is bold. Among equals, it is the one farthest from the ideal. If any
    run diverges, each ends where its output reaches ten times the ideal response's peak, and the
    time axis is at most twice as long as the longest that is left.

    Parameters
    ----------
    data : xarray.Dataset
        From `ncslab.step_response`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new pyplot figure.
    signal : {"y", "u"}
        Whether to draw an output or an input.
    number : int, optional
        Which of them, from 1. The default is the largest. Outputs with a setpoint come first, and
        then those that are tracked.
    legend : bool
        Whether to add a legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ncslab
    >>> oven = ncslab.Plant("oven", A=0.95, B=0.1, K=-2, actuator="hold", time="discrete")
    >>> result = ncslab.verify(ncslab.System([oven], 1, max_losses=2), [[("oven", 3), (None, 3)]])
    >>> ax = ncslab.plot.step_response(ncslab.step_response(result, "oven"))
    >>> ax.get_legend_handles_labels()[1]
    ['runs', 'last to settle', 'no network', 'setpoint']
    """
    if not axes.has_variables(data, "y", "u", "ideal", "reference", "settling_time"):
        raise axes.refusal("step_response", "the Dataset of ncslab.step_response", data)
    if not {"output", "input", "time"} <= set(data.dims):
        raise InputError("data: needs all its outputs and inputs; choose one with number=")
    kind = _SIGNALS[one_of(signal, "signal", list(_SIGNALS))]
    times, step = times_of(data, signal, None)
    values, output = by_run(data[signal]), _chief_outputs(data)[0]
    index = output if signal == "y" else int(np.abs(values).max(axis=(0, 1)).argmax())
    if number is not None:
        index = whole_number(number, "number", 1, values.shape[2]) - 1
    own = data.isel(output=index if signal == "y" else output)
    runs, ideal = values[..., index], by_run(own.ideal)[0, :, 0]
    distance = np.abs(by_run(own.y)[..., 0] - ideal).max(axis=1)
    worst = np.lexsort((distance, np.atleast_1d(own.settling_time.values)))[-1]

    count, top = int(data.diverges.sum()), _DIVERGING * np.abs(ideal).max()
    if count and 0 < top < math.inf:
        runs = _until_leaving(runs, by_run(own.y)[..., 0], top)
        runs = runs.clip(-top, top) if signal == "y" else runs
        shown = min(2 * np.isfinite(runs).sum(axis=1).max(), len(ideal))
        runs, ideal = runs[:, :shown], ideal[:shown]
        times = times[: shown + 1 if signal == "u" else shown]  # an input has its end too

    ax, along = axes.axes_for(ax), times
    if signal == "u":
        along, runs = np.repeat(times, 2)[1:-1], staircase(runs)
    if len(runs) > 1:
        faint_runs(ax, along, runs[:_MOST_RUNS], axes.colour(0), 0.3, "runs")
    name = "worst run" if np.isinf(own.settling_time).any() else "last to settle"
    name = name if len(runs) > 1 else "run"
    ax.plot(along, ended(runs[worst]), "-", color=axes.colour(0), label=name)
    if signal == "y":
        ax.plot(times, ended(ideal), "--", color=axes.colour(1), label="no network")
        setpoint, width = own.reference.item(), axes.line_width(0.7)
        ax.axhline(setpoint, color=axes.ink(), linestyle=":", linewidth=width, label="setpoint")
    symbol = f"{signal}_{{{index + 1}}}" if values.shape[2] > 1 else signal
    name_signal(ax, f"{kind} ${symbol}$", axes.names_in(data))
    note = f", simulated; {count} of {len(runs)} runs diverge" if count else ", simulated"
    axes.time_axis(ax, times[0], max(times[-1], times[0] + (step or 1)), step, note)
    if legend:
        axes.legend_on_top(ax)
    return ax


def _until_leaving(runs: Array, y: Array, top: float) -> Array:
    """Return the runs with NaN after the first time at which their |y| passes `top`."""
    has_left = np.logical_or.accumulate(np.abs(y[:, :-1]) > top, axis=1)
    return np.where(np.insert(has_left, 0, False, axis=1), np.nan, runs)


def _chief_outputs(data: "xr.Dataset") -> list[int]:
    """Return the outputs that have a setpoint, or else are tracked, the largest first."""
    sizes, has_setpoint = np.abs(by_run(data.y)).max(axis=(0, 1)), data.reference.values != 0
    chief = np.flatnonzero(has_setpoint if has_setpoint.any() else data.takes_setpoint.values)
    return sorted(chief.tolist(), key=lambda index: -sizes[index])


def step_words(data: "xr.Dataset") -> str:
    """Say what steps, and by how much."""
    parts = []
    for name, signal in (("setpoint", data.reference), ("load", data.disturbance)):
        if sizes := set(signal.values[signal.values != 0].tolist()):
            parts.append(f"{name} {sizes.pop():.3g}" if len(sizes) == 1 else f"{name}s")
    return " and ".join(parts) or "no step"


def step_table(each: Sequence["xr.Dataset"], plants: int = 0) -> Table:
    """The worst measures of each Dataset of `ncslab.step_response`, out of so many `plants`."""
    header = ["plant", "step", "output", "rise time", "overshoot", "settling time"]
    header += ["offset", "peak", "ripple"]
    rows = []
    for data in each:
        length = times_of(data, "y", None)[0][-1]
        for index in sorted(_chief_outputs(data)[:_MOST_ROWS]):
            worst = (data["worst_" + title.replace(" ", "_")][index] for title in header[3:])
            cells = (_cell(measure, length) for measure in worst)
            rows.append([data.plant.item(), step_words(data), str(index + 1), *cells])
    note = "Each figure is the worst of all runs. It is simulated, and not proved."
    if (shown := len({row[0] for row in rows})) < plants:
        note += f" These are the {shown} slowest of {plants:,} plants with a setpoint or a load."
    return Table(header, rows, note)


def _cell(measure: Any, length: float) -> str:
    """Give a measure with its unit. A time that was not reached is longer than the runs."""
    value, unit = measure.item(), measure.attrs.get("units", "")
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return f"over {_figure(length, unit)}" if unit in ("s", "steps") else "diverges"
    return _figure(value, unit)


def _figure(value: float, unit: str) -> str:
    digits = f"{value:,.0f}" if 100 <= value < 1e6 else f"{value:.3g}"
    return digits + unit if unit == "%" else f"{digits} {unit}".strip()
