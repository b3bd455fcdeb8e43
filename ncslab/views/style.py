"""The colour-blind-safe style of the workflow's figures, which are one column of a paper wide."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ncslab.io.files import atomic
from ncslab.views.text import FONT

# The palette of Okabe and Ito, with grey in place of black, and its darker colours first.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8C8C8C")
BLUE, RED, GREEN, PURPLE, ORANGE, SKY, GREY = COLOURS
COLUMN = 3.4  # inches
_STYLE: dict[Any, Any] = {
    "font.family": [FONT],
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "figure.facecolor": "white",
    "figure.labelsize": 8,
    "figure.titlesize": 8,
    "axes.facecolor": "white",
    "hatch.linewidth": 0.5,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,
    "svg.hashsalt": "ncslab",
    "text.hinting": "no_hinting",  # so that a settled layout also fits at another dpi
    "text.usetex": False,
}
_FORMATS: dict[str, dict[str, Any]] = {
    "png": {"dpi": 200},
    "pdf": {"dpi": 300, "metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}
logging.getLogger("fontTools").setLevel(logging.ERROR)


class Picture(Figure):
    """A figure that needs no pyplot, and shows itself in a notebook."""

    def png(self, dpi: int = 150) -> bytes:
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
def picture(height: float, width: float = COLUMN, layout: Any = "constrained") -> Iterator[Picture]:
    """Yield a figure to draw in, in this style."""
    with mpl.rc_context(_STYLE):
        yield Picture(figsize=(width, height), dpi=150, layout=layout)
