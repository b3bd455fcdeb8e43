"""Panels about the plants: their poles, their growth and their trajectories."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ncslab.analysis.gaps import closed_maps
from ncslab.model.result import PlantResult, Result
from ncslab.model.system import System
from ncslab.numerics.arrays import Array
from ncslab.views.network import side_legend
from ncslab.views.style import BLUE, COLOURS, GREY, PALE, RED, colour, label, time_axis

_POWERS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_DECADES = 300


def decades(norm: Any) -> Array:
    """Return log₁₀(‖x(t)‖ / ‖x(0)‖) along the last axis, kept finite."""
    with np.errstate(all="ignore"):
        logs = np.log10(np.asarray(norm) / np.asarray(norm)[..., :1])
    return np.clip(np.nan_to_num(logs), -_DECADES, _DECADES)


def log_axis(ax: Axes, low: float, high: float) -> None:
    """Label an axis of exponents as powers of ten. Matplotlib's own overflows on divergent runs."""
    pad = 0.04 * (high - low) + 0.05
    ax.set_ylim(min(low - pad, -1.05) if high < 1 else low - pad, high + pad)
    powers_of_ten(ax.yaxis)


def powers_of_ten(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(6, integer=True))
    axis.set_major_formatter(FuncFormatter(lambda y, _: "10" + f"{y:g}".translate(_POWERS)))


def envelope(claims: PlantResult, steps: int) -> Array | None:
    """Return the proved bound in decades at t = 0, ..., `steps`, if there is one."""
    if claims.growth is None or claims.overshoot is None:
        return None
    bound = np.full(steps + 1, np.log10(claims.overshoot))
    if claims.envelope is not None:
        decay = np.arange(steps + 1) * np.log10(claims.growth.upper)
        bound = np.minimum(bound, np.log10(claims.envelope) + decay)
    return bound


def lines(ax: Axes, curves: Array, **options: Any) -> LineCollection:
    time = np.broadcast_to(np.arange(curves.shape[-1]), curves.shape)
    collection = LineCollection(list(np.stack([time, curves], axis=-1)), **options)
    ax.add_collection(collection)
    return collection


def trajectories(
    ax: Axes,
    norm: Array,
    names: Sequence[str],
    claims: Sequence[PlantResult],
    step: float | None,
    first_colour: int = 0,
) -> None:
    """Draw `norm`, by run, plant and time, under the highest of the plants' envelopes."""
    curves, steps = decades(norm), norm.shape[-1] - 1
    handles: list[Any] = []
    if len(names) <= len(COLOURS):
        alpha = 1.0 if len(curves) == 1 else 0.45
        for index in range(len(names)):
            shade = colour(first_colour + index)
            lines(ax, curves[:, index], color=shade, lw=1.1, alpha=alpha)
            handles.append(Line2D([], [], color=shade))
        labels = [label(name, 15) for name in names]
    else:
        worst = int(curves[:, :, -1].max(axis=0).argmax())
        every = curves.reshape(-1, steps + 1)
        handles.append(lines(ax, every[:: 1 + len(every) // 400], color=PALE, lw=0.6))
        handles.append(lines(ax, curves[:, worst], color=BLUE, lw=1.1))
        labels = [f"{len(names):,} plants", "slowest here:\n" + label(names[worst], 15)]
    bounds = [bound for plant in claims if (bound := envelope(plant, steps)) is not None]
    high = curves.max()
    if len(bounds) == len(names):
        highest = np.max(bounds, axis=0)
        handles += ax.plot(highest, color="black", ls="--")
        labels.append("proved bound")
        high = highest.max()
    side_legend(ax, handles, labels)
    log_axis(ax, max(curves.min(), min(curves[..., -1].max(), 0) - 8, -30), high)
    ax.set(xlabel=time_axis(ax, steps, step), ylabel="‖x(t)‖ / ‖x(0)‖")


def growth_brackets(ax: Axes, result: Result) -> None:
    """Draw each plant's bracket on its worst-case growth, against the limit of 1."""
    plants = [claims for claims in result.plants if claims.growth]
    brackets = np.array([(c.growth.lower, c.growth.upper) for c in plants if c.growth]).reshape(
        -1, 2
    )
    if len(plants) <= 16:
        ax.set_yticks(range(1, len(plants) + 1), [label(claims.name, 15) for claims in plants])
    else:
        brackets = brackets[np.argsort(-brackets[:, 1])]
        ax.set_ylabel("plants, slowest first")
    rows, size = np.arange(1, len(plants) + 1), 6 if len(plants) <= 16 else 2
    ax.hlines(rows, brackets[:, 0], brackets[:, 1], color=PALE)
    handles = ax.plot(brackets[:, 0], rows, "o", color=BLUE, ms=size)
    handles += ax.plot(brackets[:, 1], rows, "|", color=RED, ms=2 * size, mew=1.5)
    handles.append(ax.axvline(1, color="black", ls="--", lw=1))
    side_legend(ax, handles, ["attained by a\nloss pattern", "proved bound", "limit of\nstability"])
    ax.set(ylim=(len(plants) + 0.7, 0.3), xlabel="worst-case growth factor per step")
    ax.xaxis.set_major_locator(MaxNLocator(5))


def poles(ax: Axes, system: System) -> None:
    """Draw the open-loop and closed-loop eigenvalues of up to 500 plants."""
    plants = system.plants[:500]
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    handles, labels = ax.plot(circle.real, circle.imag, color=GREY, lw=1), ["unit circle"]
    for matrices, name, marker, shade in (
        ([p.A for p in plants], "open loop", "x", RED),
        (
            [closed_maps(p, np.array([1]))[0] for p in plants if p.has_law],
            "closed loop,\nno losses",
            "o",
            BLUE,
        ),
    ):
        if matrices:
            z = np.concatenate([np.linalg.eigvals(X) for X in matrices])
            handles += ax.plot(z.real, z.imag, marker, color=shade, mfc="none", ms=5)
            labels.append(name)
    side_legend(ax, handles, labels)
    ax.set(xlabel="real part", ylabel="imaginary part", title="Poles")
    ax.set_aspect("equal", adjustable="datalim")
