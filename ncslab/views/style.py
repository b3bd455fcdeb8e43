"""One colour-blind-safe style for every figure, in which users' names stay plain text."""

import io
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ncslab.io.files import atomic

# The palette of Okabe and Ito, with grey in place of black.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#8C8C8C")
BLUE, ORANGE, GREEN, PURPLE, SKY, RED, YELLOW, GREY = COLOURS
PALE = "#D5D5D5"
_FONT = "DejaVu Sans"
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
    "svg.hashsalt": "ncslab",
    "text.usetex": False,
}
_FORMATS: dict[str, dict[str, Any]] = {
    "png": {"dpi": 140},
    "pdf": {"dpi": 300, "metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}
logging.getLogger("fontTools").setLevel(logging.ERROR)


class Picture(Figure):
    """A figure that needs no pyplot, and shows itself in a notebook."""

    def png(self, dpi: int = 110) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
        return stream.getvalue()

    def savefig(self, *args: Any, **options: Any) -> None:
        with mpl.rc_context(_STYLE):
            super().savefig(*args, **options)
        self.set_layout_engine("none")  # the layout is settled, and costs more than the drawing

    def store(self, path: Path) -> None:
        """Write a PNG, PDF or SVG file atomically, and with no date in it."""
        ending = path.suffix.lower()[1:]
        with atomic(path) as draft:
            self.savefig(draft, format=ending, **_FORMATS[ending])

    def _repr_png_(self) -> bytes:
        return self.png()


@contextmanager
def picture(
    width: float, height: float, names: Iterable[str] = (), layout: Any = "constrained"
) -> Iterator[Picture]:
    """Yield a figure to draw in, with fonts for the letters of `names`."""
    fonts = {_font_for(char) for char in set("".join(names))} - {None, _FONT}
    with mpl.rc_context(_STYLE | {"font.family": [_FONT, *sorted(map(str, fonts))]}):
        yield Picture(figsize=(width, height), layout=layout)


@cache
def _font_for(char: str) -> str | None:
    if char.isascii():
        return _FONT
    upright = [
        f for f in font_manager.fontManager.ttflist if f.style == "normal" and f.weight == 400
    ]
    for font in sorted(upright, key=lambda f: (f.name != _FONT, "Sans" not in f.name, f.name)):
        try:
            usable = "Last Resort" not in font.name and "Emoji" not in font.name
            if usable and font_manager.get_font(font.fname).get_char_index(ord(char)):
                return font.name
        except (OSError, RuntimeError):  # a font that has gone, or is damaged
            continue
    return None


def label(name: str, longest: int = 18) -> str:
    """Fit a name into the width of about `longest` letters, and keep it from being read as TeX.

    A letter that no installed font has is spelled as its code point.
    """
    letters = [char if _font_for(char) else f"[{ord(char):X}]" for char in name]
    widths, room = [sum(map(_ems, letter)) for letter in letters], 0.59 * longest
    if sum(widths) > room:  # similar names tend to differ at their ends
        tail = max(1, sum(width < 0.35 * room for width in accumulate(reversed(widths))))
        head = sum(width < room - 1 - sum(widths[-tail:]) for width in accumulate(widths))
        letters[head : len(letters) - tail] = "…"
    return "".join(letters).replace("$", r"\$")


@cache
def _ems(char: str) -> float:
    font = font_manager.get_font(font_manager.findfont(_FONT))
    font.set_size(100, 72)
    known = font.get_char_index(ord(char))
    return font.load_char(ord(char)).linearHoriAdvance / 6553600 if known else 1.0


def time_axis(ax: Axes, steps: int, step: float | None, ticks: int = 8) -> str:
    """Show `steps` steps along x, in seconds where the step is known. Return the axis's label."""
    ax.set_xlim(0, steps)
    if not step:
        ax.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
        return "time, steps"
    seconds = np.array(MaxNLocator(ticks, steps=[1, 2, 5, 10]).tick_values(0, steps * step))
    ax.set_xticks(seconds[seconds <= steps * step * (1 + 1e-9)] / step)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x * step:.6g}"))
    return "time, s"


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]
