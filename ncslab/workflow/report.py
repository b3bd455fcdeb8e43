"""One self-contained page for each system, and an index of them all."""

import json
import platform
import warnings
from importlib.metadata import version
from pathlib import Path

from ncslab import api
from ncslab.analysis.claims import checked
from ncslab.errors import InputWarning
from ncslab.io.files import write_text
from ncslab.io.systems import read_system
from ncslab.views import tables
from ncslab.views.pages import data_uri, render
from ncslab.workflow.plan import digest, library_files

_PACKAGES = ("ncslab", "numpy", "scipy", "python-flint", "cvxpy", "clarabel", "xarray", "snakemake")


def write_report(system_file: Path, target: Path) -> None:
    """The claims on the page are those that the checker confirms now."""
    from ncslab.io.datasets import read_dataset

    folder = target.parent
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        sources = read_system(system_file)[1]
    result, paper = (
        checked(api.load_result(folder / f"{name}.json")) for name in ("result", "paper_result")
    )
    moments = read_dataset(folder / "random_losses.nc")
    seed = read_dataset(folder / "worst_case.nc").attrs["seed"]
    provenance = [
        *([path.name, "SHA-256 " + digest([path])] for path in sources),
        ["seed", str(seed)],
        ["Python", platform.python_version()],
        *([package, version(package)] for package in _PACKAGES),
        ["ncslab's sources", "SHA-256 " + digest(library_files("all"))],
    ]
    summary = {
        "verdict": result.verdict,
        "network": tables.network_line(result),
        "reason": result.reason,
    }
    page = render(
        "report.html",
        title=folder.name,
        method=result.method,
        warnings=[str(warning.message) for warning in caught or ()],
        schedule=result.schedule and tables.schedule_table(result.schedule),
        plants=tables.result_table(result, 2000),
        random=tables.random_table(moments),
        probability=moments.attrs["probability"],
        paper=paper,
        gridded=any(claims.certificate for claims in paper.plants),
        provenance=tables.Table(("input or package", "version"), provenance),
        figures={path.stem: data_uri(path.read_bytes()) for path in folder.glob("*.png")},
        **summary,
    )
    write_text(folder / "summary.json", json.dumps(summary))
    write_text(target, page)


def write_index(target: Path) -> None:
    """List every report in the folder, those of earlier runs too."""
    home = target.parent
    systems = {
        path.parent.name: json.loads(path.read_text("utf-8"))
        for path in sorted(home.glob("*/summary.json"))
        if path.with_name("report.html").exists()
    }
    made = sorted([*home.glob("lessons/*.*"), *home.glob("sweeps/*/sweep.*")])
    extras = [path.relative_to(home).as_posix() for path in made if not path.name.startswith(".")]
    write_text(target, render("index.html", title="Results", systems=systems, extras=extras))
