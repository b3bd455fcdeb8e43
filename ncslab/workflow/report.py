"""The report on one system, and the pages of the notebooks behind it."""

import json
import platform
import warnings
from collections.abc import Sequence
from pathlib import Path

from ncslab import __version__, api
from ncslab.analysis.claims import checked
from ncslab.errors import InputWarning
from ncslab.io.datasets import read_dataset
from ncslab.io.files import write_text
from ncslab.studies.steps import usual_responses, worth_a_step
from ncslab.studies.stress import from_corners, serves_anyone
from ncslab.views import figures, report_text, tables
from ncslab.views.cost_tables import cost_table, peak_table
from ncslab.views.laws import law_table
from ncslab.views.link_tables import link_table
from ncslab.views.notebook_page import notebook_page, title_of
from ncslab.views.pages import Link, data_uri, render
from ncslab.views.steps import step_table
from ncslab.workflow.manifests import digest, library_files, package_versions
from ncslab.workflow.plan import STAGES
from ncslab.workflow.study import Study

_HOME = Link("Front page", "../index.html")
_MOST_PLANTS, _MOST_COSTS = 2000, 200  # rows: a whole table against the page's size and its time
_PAPER_ONLY = ("2_partition", "3_schedule")


def write_report(name: str, system_file: Path, folder: Path, draft: Path) -> None:
    """Write into `draft` the pages for `folder`. They claim only what the checker confirms now."""
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        study = Study(system_file, folder)
    result, paper = (
        checked(api.load_result(folder / f"{stem}.json")) for stem in ("result", "paper_result")
    )
    moments = read_dataset(folder / "random_losses.nc")
    seed = int(read_dataset(folder / "worst_case.nc").attrs["seed"])
    provenance = [
        *([path.name, "SHA-256 " + digest([path])] for path in study.sources),
        ["seed", str(seed)],
        ["Python", platform.python_version()],
        ["ncslab", __version__],
        ["ncslab's sources", "SHA-256 " + digest(library_files("all"))],
        *map(list, package_versions("numerics").items()),
    ]
    stages = _write_stage_pages(name, folder, draft, () if study.paper_applies else _PAPER_ONLY)
    summary = {
        "verdict": result.verdict,
        "network": tables.network_line(result),
        "reason": result.reason,
        "scheduled": result.schedule is not None,
        "warnings": [str(warning.message) for warning in caught or ()],
        "stages": stages,
    }
    pictures = {path.stem: data_uri(path.read_bytes()) for path in folder.glob("*.png")}
    if serves_anyone(result):  # drawn here, as users' copies of the notebooks may not
        figure = figures.inputs(from_corners(result, 24, seed), result)
        pictures["inputs"] = data_uri(figure.png(200))
    if stepped := usual_responses(result, seed):
        pictures["steps"] = data_uri(figures.step_responses(stepped).png(200))
    page = render(
        "report.html",
        title=name,
        trail=[_HOME],
        before=_HOME,
        after=stages[0],
        result=result,
        origins=tables.origin_table(study.system, _MOST_PLANTS),
        schedule=result.schedule and tables.schedule_table(result.schedule, step=result.step),
        plants=tables.result_table(result, _MOST_PLANTS),
        links=link_table(result, _MOST_PLANTS),
        laws=law_table(result, _MOST_PLANTS),
        costs=cost_table(result, _MOST_COSTS),
        peaks=peak_table(result, _MOST_PLANTS),
        steps=stepped and step_table(stepped, len(worth_a_step(result))),
        assumptions=report_text.assumptions(result),
        free_slots=result.schedule and report_text.free_slots(result),
        spare_capacity=report_text.spare_capacity(result, read_dataset(folder / "methods.nc")),
        demands=study.demands(result),
        random=tables.random_table(moments),
        probability=moments.attrs["probability"],
        paper=paper,
        paper_obstacle=study.paper_obstacle,
        provenance=tables.Table(("input or package", "version"), provenance),
        figures=pictures,
        **summary,
    )
    write_text(draft / "summary.json", json.dumps(summary))
    write_text(draft / "report.html", page)


def _write_stage_pages(name: str, folder: Path, draft: Path, skipped: Sequence[str]) -> list[Link]:
    """Write a page for each stage. The links from page to page pass over those `skipped`."""
    notebooks = {stage: json.loads((folder / f"{stage}.ipynb").read_bytes()) for stage in STAGES}
    links = {}
    for stage, notebook in notebooks.items():
        title = title_of(notebook, stage)
        links[stage] = Link(f"{title} (skipped)" if stage in skipped else title, f"{stage}.html")
    report, order = Link(f"Report: {name}", "report.html"), list(STAGES)
    for place, stage in enumerate(order):
        earlier = [report, *(links[other] for other in order[:place] if other not in skipped)]
        later = [*(links[other] for other in order[place + 1 :] if other not in skipped), _HOME]
        trail = [_HOME, report, Link("This page as a notebook", f"{stage}.ipynb")]
        page = notebook_page(notebooks[stage], links[stage].title, trail, earlier[-1], later[0])
        write_text(draft / links[stage].path, page)
    return list(links.values())
