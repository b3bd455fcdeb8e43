"""The front page of a study, and the pages of its lessons and sweeps."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ncslab.io.datasets import read_dataset
from ncslab.io.files import write_text
from ncslab.views import paper_tables, tables
from ncslab.views.notebook_page import equation, notebook_page, title_of
from ncslab.views.pages import Link, data_uri, render
from ncslab.workflow.readings import Reading


def write_front_page(readings: Sequence[Reading], results: Path, draft: Path) -> None:
    """Write `index.html` into `draft`. What is stale is named as such, and none of it is shown."""
    current = [reading for reading in readings if not reading.stale]
    contents = _write_notebook_pages(current, results, draft)
    lessons = {reading.name for reading in current if reading.kind == "lesson"}
    folder = results / "lessons"
    pictures = {path.stem: data_uri(path.read_bytes()) for path in folder.glob("*.png")}
    values: dict[str, Any] = {"example": None, "reach": None}
    if "reproduction" in lessons:
        grid = read_dataset(folder / "paper_grid.nc") if "reach" in lessons else None
        values["example"] = paper_tables.example(grid)
    if "reach" in lessons:
        values["reach"] = tables.reach_table(read_dataset(folder / "reach.nc"))
    page = render(
        "index.html",
        title="Proved schedules for control loops on a lossy network",
        trail=[],
        before=None,
        after=contents[0][0] if contents else None,
        contents=contents,
        pictures=pictures,
        equation=equation,
        systems=[_card(reading, results) for reading in current if reading.kind == "system"],
        sweeps=[_sweep(reading, results) for reading in current if reading.kind == "sweep"],
        stale=[f"the {r.kind} {r.name}" for r in readings if r.stale],
        **values,
    )
    write_text(draft / "index.html", page)


def _write_notebook_pages(
    readings: Sequence[Reading], results: Path, draft: Path
) -> list[tuple[Link, list[Link]]]:
    """Write the pages that no report has written. Return all pages, a report with its stages."""
    contents, notebooks = list[tuple[Link, list[Link]]](), {}
    for reading in readings:
        path = results / reading.page
        if reading.kind == "system":
            stages = json.loads(path.with_name("summary.json").read_bytes())["stages"]
            links = [Link(title, f"{reading.name}/{page}") for title, page in stages]
            contents.append((Link(f"Report: {reading.name}", reading.page), links))
        else:
            notebook = notebooks[reading.page] = json.loads(path.with_suffix(".ipynb").read_bytes())
            title = title_of(notebook, reading.name)
            if reading.kind == "sweep":
                title += f" ({reading.name})"
            contents.append((Link(title, reading.page), []))
    home = Link("Front page", "index.html")
    chain = [home, *(link for link, _ in contents), home]
    for before, own, after in zip(chain, chain[1:], chain[2:], strict=False):
        if own.path in notebooks:
            up = "../" * own.path.count("/")
            top, before, after = (Link(a.title, up + a.path) for a in (home, before, after))
            source = Link("This page as a notebook", Path(own.path).with_suffix(".ipynb").name)
            page = notebook_page(notebooks[own.path], own.title, [top, source], before, after)
            write_text(draft / own.path, page)
    return contents


def _card(reading: Reading, results: Path) -> dict[str, Any]:
    folder = results / reading.name
    summary = json.loads((folder / "summary.json").read_bytes())
    slots = folder / "schedule.png"
    picture = data_uri(slots.read_bytes()) if summary["scheduled"] and slots.exists() else None
    return summary | {"name": reading.name, "picture": picture}


def _sweep(reading: Reading, results: Path) -> dict[str, Any]:
    path = results / reading.page
    data = read_dataset(path.with_suffix(".nc"))
    caption = "The settings at which this system has a certified design."
    if "fleet" in data.dims:
        caption = "The share of random fleets that each method certifies, as the losses grow."
    return {
        "name": reading.name,
        "caption": caption,
        "picture": data_uri(path.with_suffix(".png").read_bytes()),
        "points": data.certified.size,
        "cut_off": int(data.budget_exhausted.sum()),
    }
