"""A schedule over time, as a row for each plant or link."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ncslab.errors import InputError, number_between, shown
from ncslab.model.result import Result, slowest_first
from ncslab.model.schedule import Schedule
from ncslab.model.service import Sender
from ncslab.views import axes
from ncslab.views.tables import sender_name

if TYPE_CHECKING:
    import xarray as xr

_TURN_POINTS = 7  # of width for each turn in a row; closer turns would look like a barcode
_CROWDING = 2.3  # how much closer turns may come, so that a rarely served plant shows beside them
_REPEATED_TURNS = 24  # in two periods; past this, a second period adds more clutter than insight
_HALF_HEIGHT = 0.36  # of a bar, in rows
# The strength of the fill and the hatch of the first channels, which differ in grey too.
_FILLS = ((1.0, ""), (0.25, ""), (0.25, "//////"), (0.6, "xxxx"))
IDLE = "No plant has a time slot."


class Turn(NamedTuple):
    """`steps` steps from `start`, again in every `period`. Reserved steps are on channel 0."""

    start: int
    steps: int
    period: int
    channel: int


def schedule(
    result: Result | Schedule,
    ax: Axes | None = None,
    *,
    plants: Iterable[str] | str | None = None,
    span: float | tuple[float, float] | None = None,
    step: float | None = None,
    losses: "xr.Dataset | None" = None,
    legend: bool = True,
) -> Axes:
    """Draw when each plant holds a channel, as a row for each plant.

    A plant with `links` has a row for each. A row whose turns are too close to tell apart is a band
    that gives their share of the time.

    Parameters
    ----------
    result : Result or Schedule
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new pyplot figure.
    plants : list of str, optional
        The rows. The default is all plants, or as many of the slowest as the Axes have room for.
    span : float or (float, float), optional
        The end of the time axis, or its start and end: in seconds where the step is known, and
        otherwise in steps. The default is two periods, or less if the turns would crowd.
    step : float, optional
        The length of a step in seconds, for a Schedule. A Result knows its own.
    losses : xarray.Dataset, optional
        A simulation, whose first run's lost packets are marked.
    legend : bool
        Whether to add a legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ncslab
    >>> turns = ncslab.Schedule([[("tank", 3), ("oven", 2)]])
    >>> ax = ncslab.plot.schedule(turns, step=0.1)
    >>> [name.get_text() for name in ax.get_yticklabels()], ax.get_xlabel()
    (['tank', 'oven'], 'time (s), period 0.5 s')
    """
    plan, names, ranking = plants_of(result)
    if step is not None:
        step = number_between(step, "step", 0, math.inf)
    elif isinstance(result, Result):
        step = result.step
    chosen = None if plants is None else axes.indices_of(plants, names)
    window = None if span is None else _window(span, step or 1)
    if losses is not None:
        _require_losses(losses, plan)
    ax = axes.axes_for(ax)

    note, by_plant = "", senders_of(result)
    if chosen is None:
        which = "slowest" if isinstance(result, Result) else "plants"
        heights = np.cumsum([len(by_plant[names[index]]) for index in ranking])
        room = int(np.count_nonzero(heights <= axes.rows_that_fit(ax, legend)))
        chosen, note = axes.first_rows(ranking, max(room, 1), which)
    senders = [sender for index in chosen for sender in by_plant[names[index]]]
    labels, rows = [*map(sender_name, senders)], _turns_of(plan, senders)
    periods = {turn.period for turns in rows for turn in turns} or set(plan.periods)
    if isinstance(result, Result) and result.frame and result.reserved:
        labels.append("(reserved)")
        rows.append(_reserved(result.reserved, result.frame))

    most_turns = max(axes.size_of(ax)[0] / _TURN_POINTS, 4)
    needed = most_turns if losses is None else most_turns / 2  # a turn must hold its crosses
    start, end = window or (0, _default_end(rows, max(periods), needed))
    if losses is not None and window is None:
        end = min(end, losses.sizes["step"])
    margin = 0 if window else 0.012 * end  # keeps the first turn off the axis line
    unit = step or 1
    about = _period_note(periods, end - start, step)
    axes.time_axis(ax, (start - margin) * unit, (end + margin) * unit, step, about)

    channels = sorted({turn.channel for turns in rows for turn in turns} - {0})
    numbered = len(channels) > len(_FILLS)
    if numbered:
        note = f"{note}\nnumbers: channel".strip()
    size = axes.name_rows(ax, labels, note, legend)
    bars: dict[int, list[tuple[float, float, int]]] = {}
    for row, turns in enumerate(rows):
        if _rate(turns) * (end - start) > _CROWDING * most_turns:
            _band(ax, row, turns, (start, end), unit, size)
            continue
        visible = [(a * unit, b * unit, channel) for a, b, channel in _within(turns, start, end)]
        for left, right, channel in visible:
            bars.setdefault(channel, []).append((left, right, row))
        if not visible:
            axes.remark(ax, row, "no turn in this span" if turns else "never served", size)
        elif numbered:
            _number_channels(ax, row, visible, size)
    for channel in sorted(bars):
        _draw_bars(ax, bars[channel], channel, channels, named=len(plan.channels) > 1)
    if losses is not None:
        drawn = {
            row: senders[row] for own in bars.values() for *_, row in own if row < len(senders)
        }
        _mark_losses(ax, losses, plan, drawn, (start, end), unit)
    if legend:
        axes.legend_on_top(ax)
    return ax


def scheduled(result: Result, function: str) -> Schedule:
    """Return the result's schedule, or say that there is nothing for `function` to draw."""
    if result.schedule is None:
        raise InputError(
            f"plot.{function}: this result is {result.verdict} and has no schedule, so there is "
            "nothing to draw; its `reason` says why"
        )
    return result.schedule


def is_idle(source: Result | Schedule) -> bool:
    """Whether there is a schedule that serves no plant, as when all are stable without feedback."""
    plan = source.schedule if isinstance(source, Result) else source
    return plan is not None and not any(slot.plant for slots in plan.channels for slot in slots)


def plants_of(source: object) -> tuple[Schedule, list[str], list[int]]:
    """Return the schedule, its plants' names, and their indices with the slowest first."""
    if isinstance(source, Result):
        names = [claims.name for claims in source.plants]
        return scheduled(source, "schedule"), names, slowest_first(source)
    if not isinstance(source, Schedule):
        raise axes.refusal("schedule", "a Result, as from ncslab.design, or a Schedule", source)
    served = (slot.plant for slots in source.channels for slot in slots)
    names = [name for name in dict.fromkeys(served) if name is not None]
    if not names:
        raise InputError(
            "plot.schedule: this schedule serves no plant, so there is nothing to draw"
        )
    return source, names, list(range(len(names)))


def senders_of(source: Result | Schedule) -> dict[str, list[Sender]]:
    """Return the rows of each plant: its links, or else the plant itself."""
    if isinstance(source, Result):
        return {claims.name: claims.plant.senders for claims in source.plants}
    found: dict[str, list[Sender]] = {}
    served = ((slot.plant, slot.sender) for slots in source.channels for slot in slots)
    for name, sender in dict.fromkeys(served):
        if name and sender:
            found.setdefault(name, []).append(sender)
    return found


def _window(span: Any, unit: float) -> tuple[float, float]:
    """Return the caller's span in steps."""
    try:
        start, end = span if isinstance(span, Iterable) else (0, span)
        start = number_between(start, "span", -1e-300, math.inf)
        return start / unit, number_between(end, "span", start, 1e15 * unit) / unit
    except ValueError:
        raise InputError(
            f"span: must be a time above 0, or a pair (start, end) from 0 on, not {shown(span)}"
        ) from None


def _require_losses(losses: Any, plan: Schedule) -> None:
    if not axes.has_variables(losses, "lost"):
        raise InputError(f"losses: must come from ncslab.simulate, not be {axes.kind_of(losses)}")
    if losses.sizes.get("channel") != len(plan.channels) or "step" not in losses.dims:
        raise InputError("losses: must be a simulation of this schedule, with all of its channels")


def _turns_of(plan: Schedule, senders: Sequence[Sender]) -> list[list[Turn]]:
    """Return the turns of each of these plants or links, with neighbouring slots joined."""
    found: dict[Sender | None, list[Turn]] = {sender: [] for sender in senders}
    for channel, (slots, period) in enumerate(zip(plan.channels, plan.periods, strict=True), 1):
        time = 0
        for slot in slots:
            if slot.sender in found:
                _add(found[slot.sender], Turn(time, slot.steps, period, channel))
            time += slot.steps
    return list(found.values())


def _reserved(steps: Iterable[int], frame: int) -> list[Turn]:
    turns: list[Turn] = []
    for time in sorted(steps):
        _add(turns, Turn(time, 1, frame, 0))
    return turns


def _add(turns: list[Turn], turn: Turn) -> None:
    last = turns[-1] if turns else None
    if last and last.channel == turn.channel and last.start + last.steps == turn.start:
        turns[-1] = last._replace(steps=last.steps + turn.steps)
    else:
        turns.append(turn)


def _rate(turns: Sequence[Turn]) -> float:
    """Return how many turns begin in a step, on average. A channel that is never left has none."""
    return sum(1 / turn.period for turn in turns if turn.steps < turn.period)


def _default_end(rows: Sequence[Sequence[Turn]], period: int, most_turns: float) -> int:
    """Return two periods, or one, or less: the longest that keeps the busiest row readable.

    It is never so short that a plant has no turn.
    """
    busiest = max(*map(_rate, rows), 1e-300)
    readable = most_turns / busiest
    if 2 * period * busiest <= min(most_turns, _REPEATED_TURNS):
        return max(2 * period, 4)
    firsts = [min(turn.start + turn.steps for turn in turns) for turns in rows if turns]
    if period <= readable or max(firsts, default=0) > readable:
        return period
    return int(readable)


def _period_note(periods: set[int], steps: float, step: float | None) -> str:
    longest = max(periods)
    length = f"{longest * step:.6g} s" if step else f"{longest:,}"
    name = "period" if len(periods) == 1 else "longest period"
    return f", {name} {length}" if steps >= longest else f", part of the {name} of {length}"


def _within(turns: Sequence[Turn], start: float, end: float) -> list[tuple[float, float, int]]:
    """Return the start, end and channel of each bar in the window, in order of time."""
    pieces: list[tuple[float, float, int]] = []
    for turn in turns:
        if turn.steps == turn.period:
            return [(start, end, turn.channel)]
        first = turn.start + (int(start) // turn.period) * turn.period
        for time in range(first, math.ceil(end - 1e-9), turn.period):
            if time + turn.steps > start + 1e-9:
                pieces.append((max(time, start), min(time + turn.steps, end), turn.channel))
    bars: list[tuple[float, float, int]] = []
    for left, right, channel in sorted(pieces):
        if bars and bars[-1][1:] == (left, channel):  # a turn that reaches into the next period
            bars[-1] = (bars[-1][0], right, channel)
        else:
            bars.append((left, right, channel))
    return bars


def _draw_bars(
    ax: Axes,
    bars: Sequence[tuple[float, float, int]],
    channel: int,
    channels: Sequence[int],
    named: bool,
) -> None:
    """Draw one channel's bars. Their outline keeps a turn visible however short it is."""
    if channel == 0:
        shade, strength, hatch, name = axes.tint(ax, axes.ink(), 0.55), 0.5, "", ""
    elif len(channels) > len(_FILLS):
        shade, strength, hatch, name = axes.colour(channels.index(channel)), 0.35, "", ""
    else:
        shade = axes.colour(channels.index(channel))
        strength, hatch = _FILLS[channels.index(channel)]
        name = f"channel {channel}" if named else ""
    corners = [_corners(left, right, row) for left, right, row in bars]
    collection = PolyCollection(
        corners,
        facecolors=[axes.tint(ax, shade, strength)],
        edgecolors=[shade],
        linewidths=axes.line_width(0.6),
        hatch=hatch,
        label=name,
    )
    ax.add_collection(collection, autolim=False)


def _corners(left: float, right: float, row: int) -> list[tuple[float, float]]:
    low, high = row - _HALF_HEIGHT, row + _HALF_HEIGHT
    return [(left, low), (right, low), (right, high), (left, high)]


def _number_channels(
    ax: Axes, row: int, bars: Sequence[tuple[float, float, int]], size: float
) -> None:
    """Write the channel at a row's first turn and wherever it changes: in the bar, or beside it."""
    start, end = ax.get_xlim()
    digit = 0.8 * size * (end - start) / axes.size_of(ax)[0]
    previous, free_from = 0, start
    for index, (left, right, channel) in enumerate(bars):
        needed = digit * (len(str(channel)) + 0.4)
        free_until = bars[index + 1][0] if index + 1 < len(bars) else end
        if right - left >= needed:
            place = (left + right) / 2
        elif free_until - right >= needed:
            place = right + needed / 2
        elif left - free_from >= needed:
            place = left - needed / 2
        else:
            place = None
        free_from = right if place is None else max(right, place + needed / 2)
        if place is not None and channel != previous:
            style: dict[str, Any] = {"ha": "center", "va": "center_baseline", "size": 0.9 * size}
            ax.text(place, row, str(channel), clip_on=True, **style)
            previous = channel


def _band(
    ax: Axes, row: int, turns: Sequence[Turn], window: tuple[float, float], unit: float, size: float
) -> None:
    """Sum up a row whose turns are too close to draw."""
    (start, end), shade = window, axes.tint(ax, axes.ink(), 0.14)
    band = PolyCollection([_corners(start * unit, end * unit, row)], facecolors=[shade], lw=0)
    ax.add_collection(band, autolim=False)
    share, count = sum(turn.steps / turn.period for turn in turns), _rate(turns) * (end - start)
    axes.remark(ax, row, f"{100 * share:.3g}% of the time, in {count:,.0f} turns", size)


def _mark_losses(
    ax: Axes,
    losses: "xr.Dataset",
    plan: Schedule,
    rows: dict[int, Sender],
    window: tuple[float, float],
    unit: float,
) -> None:
    """Cross out each packet that the first run lost, in these rows."""
    lost = losses.lost.isel(run=0, missing_dims="ignore").transpose("channel", "step")
    lost = lost.sel(step=slice(window[0] - 0.5, window[1] - 0.5))
    times = lost.step.values
    holders = plan.holders(list(rows.values()), times.max(initial=0) + 1)[:, times]
    channel, column = np.nonzero(lost.values & (holders >= 0))
    if not len(column):
        return
    step_points = axes.size_of(ax)[0] / (window[1] - window[0])
    ax.plot(
        (times[column] + 0.5) * unit,
        np.array(list(rows))[holders[channel, column]],
        linestyle="",
        marker="X",
        markersize=float(np.clip(1.3 * step_points, 4, 7)),
        markerfacecolor=axes.ink(),
        markeredgecolor=axes.background(ax),
        markeredgewidth=0.4,
        label="lost",
    )
