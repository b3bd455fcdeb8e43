"""What all plots share: the caller's Axes and rcParams, rows of plants, time, and the legend."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import MaxNLocator, NullLocator

from ncslab.errors import InputError, shown
from ncslab.model.system import plant_index
from ncslab.views.text import add_fonts, escaped, label, width

DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
MARKERS = ("o", "s", "^", "D", "v")
COMPACT: dict[str, Any] = {
    "handlelength": 1.6,
    "handletextpad": 0.4,
    "columnspacing": 0.9,
    "labelspacing": 0.25,
    "borderpad": 0.2,
    "borderaxespad": 0.2,
    "frameon": False,
}
_SMALLEST_FONT = 6.0  # points; a smaller one would fit more rows, which nobody could read in print
_SMALLEST_SHARE = (
    0.6  # of the usual size; the same for a figure that is drawn large and scaled down
)
_ROW = 1.15  # the least height of a row, in font sizes; names in closer rows would touch


def axes_for(ax: Axes | None) -> Axes:
    """Return the caller's Axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot  # chooses a backend, which a caller with Axes does not need

        return pyplot.figure(layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax: must be one Matplotlib Axes, or None, not {kind_of(ax)}")
    return ax


def kind_of(value: object) -> str:
    """Name a wrong argument in a message."""
    if value is None or isinstance(value, str | int | float):
        return shown(value)
    if has_variables(value):
        return f"a Dataset of {shown(list(value.data_vars))}"  # type: ignore[attr-defined]
    name = type(value).__name__
    return f"an {name}" if name[0] in "AEIOU" or name == "ndarray" else f"a {name}"


def refusal(function: str, wanted: str, given: object) -> InputError:
    return InputError(f"plot.{function}: takes {wanted}, not {kind_of(given)}")


def has_variables(data: object, *names: str) -> bool:
    """Whether `data` is a Dataset with these variables. Asking does not import xarray."""
    return hasattr(data, "data_vars") and all(name in data.data_vars for name in names)


def names_in(data: Any) -> list[str]:
    """Return the plants of a Dataset, also after one of them has been selected."""
    if "plant" not in data.coords:
        return []
    return [str(name) for name in np.atleast_1d(data["plant"].values)]


def colour(index: int) -> Any:
    """Return a colour of the present cycle. "C0" would be looked up only when it is drawn."""
    colours = rcParams["axes.prop_cycle"].by_key().get("color") or [ink()]
    return colours[index % len(colours)]


def ink() -> Any:
    """Return the colour of text, which shows on the background whether that is light or dark."""
    return rcParams["text.color"]


def tint(ax: Axes, shade: Any, strength: float) -> tuple[float, ...]:
    """Mix a colour with the background. Transparency would do the same, but EPS has none."""
    mixed = strength * np.array(to_rgb(shade)) + (1 - strength) * np.array(background(ax))
    return tuple(mixed.clip(0, 1))


def background(ax: Axes) -> tuple[float, float, float]:
    face = ax.get_facecolor()
    return to_rgb("white" if face == (0, 0, 0, 0) else face)


def line_width(factor: float) -> float:
    return factor * rcParams["lines.linewidth"]


def font_size(setting: Any) -> float:
    """Return the points of a font size in rcParams, which may be a word such as "small"."""
    return FontProperties(size=rcParams[setting]).get_size_in_points()


def size_of(ax: Axes) -> tuple[float, float]:
    """Return the width and height of the Axes in points, before any automatic layout."""
    box, points = ax.bbox, 72 / ax.figure.dpi
    return box.width * points, box.height * points


def indices_of(plants: Any, names: Sequence[str]) -> list[int]:
    """Return the places of the plants that the caller chose, by one name or a list of them."""
    many = isinstance(plants, Iterable) and not isinstance(plants, str)
    indices = [plant_index(name, names) for name in (plants if many else [plants])]
    if not indices:
        raise InputError("plants: name at least one plant, or leave it out")
    return list(dict.fromkeys(indices))


def rows_that_fit(ax: Axes, legend: bool) -> int:
    """Return how many named rows the Axes have room for."""
    height = size_of(ax)[1] - (2 * font_size("legend.fontsize") if legend else 0)
    return max(int(height / (_ROW * _smallest_font())), 5)


def _smallest_font() -> float:
    usual = font_size("ytick.labelsize")
    return min(usual, max(_SMALLEST_FONT, _SMALLEST_SHARE * usual))


def first_rows(ranking: Sequence[int], room: int, which: str) -> tuple[list[int], str]:
    """Return the plants to draw, in their own order, and a note if some are left out."""
    if len(ranking) <= room:
        return sorted(ranking), ""
    room = max(room * 3 // 4, min(room, 5))  # a selection need not be set in the smallest type
    return sorted(ranking[:room]), f"{room} {which} of {len(ranking):,}"


def name_rows(ax: Axes, names: Sequence[str], note: str, legend: bool) -> float:
    """Name the rows 0, 1, ... from the top. Return the size of font that a row has room for."""
    across, height = size_of(ax)
    height -= 2 * font_size("legend.fontsize") if legend else 0
    usual = font_size("ytick.labelsize")
    size = min(usual, max(height / len(names) / _ROW, _smallest_font()))
    letters = float(np.clip(0.63 * across / size, 10, 30))
    every = math.ceil(len(names) / (1.5 * rows_that_fit(ax, legend)))
    labels = [label(name, letters) for name in names[::every]]
    ax.set_yticks(range(0, len(names), every), labels)
    ax.yaxis.set_minor_locator(NullLocator())
    if size < usual:
        ax.tick_params(axis="y", labelsize=size)
    add_fonts(*ax.get_yticklabels())
    ax.set(ylim=(len(names) - 0.4, -0.6), ylabel=note)
    return size


def plant_rows(
    ax: Axes | None,
    names: Sequence[str],
    plants: Any,
    ranking: Sequence[int],
    which: str,
    legend: bool,
) -> tuple[Axes, list[int], float]:
    """Name a row for each of the caller's `plants`, or else for the first of the `ranking`.

    Return the Axes, the rows' indices in `names`, and the size of font that a row has room for.
    """
    rows, note = (None if plants is None else indices_of(plants, names)), ""
    ax = axes_for(ax)
    if rows is None:
        rows, note = first_rows(ranking, rows_that_fit(ax, legend), which)
    return ax, rows, name_rows(ax, [names[index] for index in rows], note, legend)


def remark(ax: Axes, row: int, words: str, size: float) -> None:
    """Write in the middle of a row why it has nothing else to show."""
    place, text = ax.get_yaxis_transform(), escaped(words)
    ax.text(0.5, row, text, transform=place, ha="center", va="center_baseline", size=0.9 * size)


def limit_line(ax: Axes, x: float) -> None:
    """Draw a dashed line through all rows, which stops short of the legend above them."""
    ax.plot([x, x], ax.get_ylim(), "--", color=ink(), linewidth=line_width(0.6), marker="")


def time_axis(ax: Axes, start: float, end: float, step: float | None, note: str = "") -> None:
    """Label x as time: in seconds where the `step` is known, and otherwise in steps."""
    ax.set_xlim(start, end)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=not step, steps=[1, 2, 5, 10]))
    add_fonts(ax.set_xlabel(wrapped(ax, ("time (s)" if step else "time (steps)") + note)))


def wrapped(ax: Axes, text: str) -> str:
    """Break an axis label into lines that are no wider than the Axes."""
    letters = size_of(ax)[0] / font_size("axes.labelsize") * len(text) / max(width(text), 1)
    return textwrap.fill(text, max(int(letters), 20), break_long_words=False)


def set_title(ax: Axes, text: str) -> None:
    """Set a title that wraps at the figure's edge, wherever the layout puts the Axes."""
    add_fonts(ax.set_title(text, wrap=True))


def legend_on_top(ax: Axes) -> None:
    """Add a legend of the labelled artists, in a band that is cleared above the data.

    Inside the Axes it can neither be cut off nor meet a title, whatever the caller's layout.
    """
    handles, labels = ax.get_legend_handles_labels()
    if not handles:
        return
    size, (across, height) = font_size("legend.fontsize"), size_of(ax)
    if ax.yaxis_inverted():  # rows, whose long names an automatic layout takes out of the Axes
        names = max((width(text.get_text()) for text in ax.get_yticklabels()), default=0)
        across -= max(names - 5, 0) * font_size("ytick.labelsize")
    columns = legend_columns(labels, across / size)
    legend = ax.legend(handles, labels, loc="upper left", ncols=columns, **COMPACT)
    add_fonts(*legend.get_texts())
    band = min((1.35 * math.ceil(len(labels) / columns) + 0.8) * size / height, 0.5)
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform(np.array(ax.get_ylim()))
    raised = bottom + (top - bottom) / (1 - band)
    ax.set_ylim(*scale.inverted().transform(np.array([bottom, raised])))


def legend_columns(labels: Sequence[str], room: float) -> int:
    """Return the most columns of a `COMPACT` legend that fit into `room` font sizes."""
    entries = np.array([width(re.sub(r"[$_{}]|\\[a-z]+", "", text)) + 2.9 for text in labels])
    for columns in range(len(labels), 1, -1):
        if sum(column.max() for column in np.array_split(entries, columns)) <= room + 0.5:
            return columns
    return 1
