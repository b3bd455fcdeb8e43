"""Results as rows of text, for the terminal and for pages."""

import math
import shutil
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from ncslab.analysis.batches import spectral_radius
from ncslab.analysis.wording import rounded
from ncslab.model.result import PlantResult, Result, slowest_first
from ncslab.model.schedule import Schedule
from ncslab.model.system import System

if TYPE_CHECKING:
    import xarray as xr


class Table(NamedTuple):
    """`note` says what the rows leave out."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""

    def _repr_html_(self) -> str:
        from ncslab.views.pages import render

        return render("table.html", table=self)


def figures_table(
    columns: Sequence[object], rows: Mapping[str, Iterable[float]], digits: int = 4
) -> Table:
    """Labelled rows of numbers, for notebooks. Columns past the twelfth are left out."""
    cells = [
        [title, *(f"{x:.{digits}g}" if math.isfinite(x) else "–" for x in islice(row, 12))]
        for title, row in rows.items()
    ]
    return Table(["", *map(str, columns[:12])], cells, _first(12, len(columns), "plants"))


def result_table(result: Result, most: int = 40) -> Table:
    """One row a plant, bounds rounded outwards. Past `most` plants, only the worst are shown."""
    plants, note = list(result.plants), ""
    if len(plants) > most:
        note = f"The {most} worst of {len(plants):,} plants; the result file has all."
        plants = [plants[index] for index in slowest_first(result)[:most]]
    header = ["plant", "verdict", "rate", "demand", "share", "growth", "overshoot"]
    header += ["gain margin", "max |K|"]
    rows = [_row(claims, result) for claims in plants]
    used = [k for k in range(len(header)) if any(row[k] for row in rows)]
    return Table([header[k] for k in used], [[row[k] or "–" for k in used] for row in rows], note)


def _row(claims: PlantResult, result: Result) -> list[str]:
    rate, growth = claims.critical_rate, claims.growth
    service = result.schedule and result.schedule.service(claims.name)
    return [
        claims.name,
        claims.verdict,
        "" if rate is None else f"{rate:.4g}",
        "" if rate is None else f"{(result.max_losses + 1) * rate:.3g}",
        f"{sum(length for _, length in service.runs) / service.period:.3g}" if service else "",
        f"{rounded(growth.lower, False)} … {rounded(growth.upper, True)}" if growth else "",
        "" if claims.overshoot is None else "≤ " + rounded(claims.overshoot, True, 3),
        f"±{100 * claims.gain_margin:.6g}%" if claims.gain_margin else "",
        f"{abs(claims.K).max():.3g}",
    ]


def system_table(system: System, most: int = 20) -> Table:
    header = ("plant", "states", "inputs", "actuator", "ρ(A)", "ρ(A + BK)")
    rows = [
        [
            plant.name,
            *map(str, plant.B.shape),
            plant.actuator,
            f"{spectral_radius(plant.A):.5g}",
            "no gain yet"
            if plant.K is None
            else f"{spectral_radius(plant.A + plant.B @ plant.K):.5g}",
        ]
        for plant in system.plants[:most]
    ]
    return Table(header, rows, _first(most, len(system.plants), "plants"))


def schedule_table(schedule: Schedule, most: int = 8, slots: int = 14) -> Table:
    rows = []
    for number, channel in enumerate(schedule.channels[:most], 1):
        shown = [
            f"{'(idle)' if name is None else name} ×{steps}" for name, steps in channel[:slots]
        ]
        more = [f"… {len(channel) - slots:,} more"] if len(channel) > slots else []
        rows.append([str(number), f"{sum(s.steps for s in channel):,}", ", ".join(shown + more)])
    note = _first(most, len(schedule.channels), "channels")
    return Table(("channel", "period", "slots (plant ×steps)"), rows, note)


def random_table(moments: "xr.Dataset") -> Table:
    """The figures of `ncslab.mean_square`."""
    columns = (moments[key].values.tolist() for key in ("plant", "growth", "tolerable"))
    rows = [
        [name, f"{growth:.5g}", "none" if math.isnan(most) else f"{math.floor(most * 1e4) / 1e4:g}"]
        for name, growth, most in zip(*columns, strict=True)
    ]
    return Table(("plant", "mean-square growth", "largest loss probability"), rows)


def _first(most: int, count: int, things: str) -> str:
    return f"The first {most} of {count:,} {things}." if count > most else ""


def network_line(system: System | Result) -> str:
    step = f", step {system.step:g} s" if system.step else ""
    return f"N = {len(system.plants):,}, M = {system.channels:,}, ℓ = {system.max_losses:,}{step}"


def table_text(table: Table) -> str:
    rows = [table.header, *table.rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(c + " " * (w - _width(c)) for c, w in zip(row, widths, strict=True)).rstrip()
        for row in rows
    ]
    return "\n".join([*lines, table.note]).rstrip("\n")


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def result_text(result: Result) -> str:
    """The verdict, its reason, the plants and the schedule, for a terminal."""
    columns = min(shutil.get_terminal_size((100, 24)).columns, 100)
    parts = [
        f"{result.verdict} ({result.method}): {network_line(result)}",
        textwrap.fill(result.reason, max(columns, 40), break_on_hyphens=False),
        table_text(result_table(result)),
    ]
    if result.schedule is not None:
        parts.append(table_text(schedule_table(result.schedule)))
    return "\n\n".join(parts)
