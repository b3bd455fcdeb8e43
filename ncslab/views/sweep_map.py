"""The plot of a sweep over one or two settings."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection
from matplotlib.ticker import NullLocator

from ncslab.errors import InputError, one_of
from ncslab.views import axes
from ncslab.views.text import label, width

if TYPE_CHECKING:
    import xarray as xr

_WORDS = {
    "channels": "channels $M$",
    "max_losses": r"losses in a row $\ell$",
    "step": "step (s)",
    "delay": "delay (steps)",
    "design_method": "method",
    "cost": "total expected cost",
    "growth": "proved growth per network step",
    "period": "period (steps)",
    "gain_margin": "least gain margin",
}
_LINEAR_RATIO = 20  # values further apart need a log scale, or the small ones would vanish


def sweep(
    data: "xr.Dataset", ax: Axes | None = None, *, value: str | None = None, legend: bool = True
) -> Axes:
    """Draw where a sweep found a certified design, over the one or two settings that vary.

    Two settings give a map with a cell for each design, and one gives a curve. A cross means that
    no design was certified, which does not prove that there is none.

    Parameters
    ----------
    data : xarray.Dataset
        From `ncslab.sweep`. If more than two settings vary, fix the others with `data.sel`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new pyplot figure.
    value : str, optional
        A variable such as "cost", "growth" or "period", to write in the cells or to draw as the
        curve. By default the cells hold only a mark, and the curve is the cost.
    legend : bool
        Whether to add a legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ncslab
    >>> plants = [ncslab.Plant(name, 1.3, 1, -1.1) for name in ("left", "right")]
    >>> system = ncslab.System(plants, 1, max_losses=0)
    >>> data = ncslab.sweep(system, channels=[1, 2], max_losses=[0, 4], method="optimal")
    >>> ncslab.plot.sweep(data).get_legend_handles_labels()[1]
    ['certified', 'not certified']
    """
    if not axes.has_variables(data, "certified") or data.certified.dtype != bool:
        raise axes.refusal("sweep", "the Dataset of ncslab.sweep", data)
    if "fleet" in data.dims:
        raise InputError("plot.sweep: draws one system; choose one with data.isel(fleet=0)")
    if not data.certified.size:
        raise InputError("plot.sweep: this selection of the sweep has no points")
    sizes = data.certified.sizes
    varying = [str(dim) for dim in sizes if sizes[dim] > 1]
    if len(varying) > 2:
        example = f"data.sel({varying[-1]}={data[varying[-1]].values[0].item()!r})"
        raise InputError(
            f"plot.sweep: draws one or two settings, but {', '.join(varying)} all vary; "
            f"fix the others, as in {example}"
        )
    numeric = [
        str(name)
        for name, own in data.data_vars.items()
        if own.dtype.kind in "fi" and set(own.dims) == set(sizes)
    ]
    if value is not None:
        one_of(value, "value", numeric)
    dims = varying or [str(dim) for dim in sizes][:1]
    if not dims:
        raise InputError("plot.sweep: this is one point of a sweep; leave a setting to vary")
    data = data.squeeze([dim for dim in sizes if dim not in dims])
    data = data.sortby([dim for dim in dims if data[dim].dtype.kind in "fiu"])

    ax = axes.axes_for(ax)
    candidates = [name for name in ("cost", "growth") if name in numeric]
    curves = [name for name in ([value] if value else candidates) if _known(data, name).any()]
    if len(dims) == 1 and curves:
        _curve(ax, data, dims[0], curves[0])
    else:
        _cells(ax, data, sorted(dims, key=lambda dim: -sizes[dim]), value)
    if legend:
        axes.legend_on_top(ax)
    return ax


def _known(data: "xr.Dataset", value: str) -> np.ndarray:
    return (data.certified & np.isfinite(data[value])).values


def _curve(ax: Axes, data: "xr.Dataset", dim: str, value: str) -> None:
    """Draw the value at the certified points, and a cross at the foot of each other one."""
    settings, certified = data[dim].values, data.certified.values
    values = np.where(_known(data, value), data[value].values, np.nan)
    if settings.dtype.kind in "fiu":
        places, dash = settings, "-"
        if settings.dtype.kind == "f" and settings.max() >= _LINEAR_RATIO * settings.min() > 0:
            ax.set_xscale("log")
    else:
        places, dash = np.arange(len(settings)), ""
        ax.set_xlim(-0.5, len(settings) - 0.5)
    ax.plot(places, values, marker="o", linestyle=dash, color=axes.colour(0), label="certified")
    if np.nanmax(values) > _LINEAR_RATIO * np.nanmin(values) > 0:
        ax.set_yscale("log")
    ax.margins(y=0.16)
    missing = {"not certified": ("x", ~certified)}
    missing[f"certified, no finite {_words(value)}"] = ("^", certified & np.isnan(values))
    for name, (marker, where) in missing.items():
        if where.any():
            foot, place = np.full(where.sum(), 0.045), ax.get_xaxis_transform()
            ax.plot(places[where], foot, marker, color=axes.ink(), transform=place, label=name)
    if settings.dtype.kind != "f" or ax.get_xscale() == "log":
        _ticks(ax.xaxis, places, settings, axes.size_of(ax)[0])
    ax.set(xlabel=_words(dim), ylabel=_words(value))


def _cells(ax: Axes, data: "xr.Dataset", dims: list[str], value: str | None) -> None:
    """Draw a cell for each point, with the first of `dims` along x."""

    def grid(name: str) -> np.ndarray:
        return data[name].transpose(*dims).values.reshape(data.sizes[dims[0]], -1)

    certified = grid("certified")
    (across, height), (columns, rows) = axes.size_of(ax), certified.shape
    square = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
    shade, gap = axes.tint(ax, axes.colour(0), 0.35), axes.background(ax)
    cell = min(across / columns, 0.8 * height / rows)
    corners = [square + point for point in np.argwhere(certified)]
    edge = min(1, cell / 12)
    ax.add_collection(PolyCollection(corners, facecolors=[shade], edgecolors=[gap], lw=edge))
    style: dict[str, Any] = {"ls": "", "ms": min(rcParams["lines.markersize"], 0.55 * cell)}
    if value is None and certified.any():
        x, y = np.nonzero(certified)
        ax.plot(x, y, marker="o", color=axes.colour(0), label="certified", **style)
    elif certified.any():
        assert value is not None
        texts = [_number(number, value) for number in grid(value)[certified]]
        size = min(rcParams["font.size"], 0.85 * across / columns / max(map(width, texts)), cell)
        for (column, row), text in zip(np.argwhere(certified), texts, strict=True):
            ax.text(column, row, text, ha="center", va="center_baseline", size=size)
        ax.fill_between([], [], color=shade, label=_words(value))
    if not certified.all():
        x, y = np.nonzero(~certified)
        ax.plot(x, y, marker="x", color=axes.ink(), label="not certified", **style)
    _ticks(ax.xaxis, np.arange(columns), data[dims[0]].values, across)
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(-0.5, rows - 0.5), xlabel=_words(dims[0]))
    if len(dims) == 1:
        ax.set_yticks([])
    else:
        _ticks(ax.yaxis, np.arange(rows), data[dims[1]].values, height)
        ax.set_ylabel(_words(dims[1]))


def _number(number: float, value: str) -> str:
    """Give three digits; for a growth, enough to show how far it is below 1."""
    if not np.isfinite(number):
        return "?" if np.isnan(number) else r"$\infty$"
    if value == "growth" and 0 < number < 1:
        digits = max(2, int(-np.log10(1 - number)) + 2)
        return f"{np.ceil(number * 10**digits) / 10**digits:.{digits}f}"
    return f"{number:.0f}" if 100 <= number < 1e5 else f"{number:.3g}"


def _ticks(axis: Axis, places: np.ndarray, settings: np.ndarray, length: float) -> None:
    """Put a tick at each setting, except where its label would touch the one before."""
    numbers = settings.dtype.kind in "fiu"
    texts = [f"{own:.4g}" if numbers else label(str(own), 12) for own in settings]
    room = max(map(width, texts)) + 0.6 if axis is axis.axes.xaxis else 1.5
    scaled = axis.get_transform().transform(places.astype(float))
    points = (scaled - scaled[0]) * 0.85 * length / (np.ptp(scaled) or 1)
    kept = [0]
    for index, point in enumerate(points):
        if point - points[kept[-1]] >= room * axes.font_size("xtick.labelsize"):
            kept.append(index)
    if not numbers:  # a word cannot be guessed from its neighbours
        kept = list(range(len(places)))
    axis.set_ticks(places[kept], [texts[index] for index in kept])
    axis.set_minor_locator(NullLocator())


def _words(name: str) -> str:
    return _WORDS.get(name) or label(name, 30)
