"""The pages on one system tell one story: no empty figure, and no failure without its owner.

The notebooks run in this process, so that the figures themselves can be looked into.
"""

import ast
import json
import re
from functools import partial

import nbformat.v4 as nb
import numpy as np
import pytest

import ncslab
from ncslab import Plant, System
from ncslab.io.datasets import read_dataset
from ncslab.notebook import Study, compare_methods, plan_channels, propose_paper, prove, solve_grid
from ncslab.views.report_text import assumptions
from ncslab.views.style import Picture, picture
from ncslab.workflow.drafts import Draft
from ncslab.workflow.manifests import up_to_date
from ncslab.workflow.plan import STAGES
from ncslab.workflow.report import write_report

from samples import PAPER, ROOT

P1, P2 = PAPER.plants[:2]
LATE = Plant("late", 1.01, 0.02, -2, time="discrete", delay=1, actuator="hold")
SLOW = Plant.continuous("slow", 0.2, 1, -1, "hold", step=0.01, sample_time=0.1, max_losses=2)
STUCK = Plant("stuck", [[1.01, 0], [0, 0.5]], [0, 1])
CALM = Plant("calm", [[0.999, 0.1], [0, 0.999]], [0, 1], [0, 0], time="discrete")
# The system, the design's verdict, whether the paper's method applies, and what is simulated.
CASES = {
    "some plants only": (System([P1, LATE], 2, 1), "certified", False, "design"),
    "applies but fails": (System([P1, P2], 1, 8), "certified", True, "design"),
    "own clock": (System([LATE, SLOW], 1, 1, step=0.01), "certified", False, "design"),
    "no schedule": (System([P1, STUCK], 1, 1), "uncertified", False, "round robin"),
    "nobody to serve": (System([CALM], 1, 1), "certified", True, "paper"),
}


def faults_of(figure):
    """Name the panels that show no data, and the texts that show a missing number."""
    faults = []
    for ax in figure.axes:
        lines = [
            line
            for line in ax.lines
            if line.get_transform() == ax.transData and np.isfinite(line.get_xydata()).any()
        ]
        areas = [c for c in ax.collections if len(c.get_paths()) and len(c.get_offsets())]
        idle = any(text.get_text() == "never served" for text in ax.texts)
        if ax.axison and not (lines or areas or ax.patches or ax.images or idle):
            faults.append(f"empty: {ax.get_title('left')}")
    texts = [text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text"))]
    return faults + [text for text in texts if re.search(r"∞|\b(inf|nan|None)\b", text)]


def output_of(value):
    data = {"text/plain": repr(value)}
    if hasattr(value, "_repr_html_") and (html := value._repr_html_()):
        data["text/html"] = html
    return nb.new_output("display_data", data)


def run_notebook(stage, folder, **parameters):
    notebook, outputs = json.loads((ROOT / f"notebooks/{stage}.ipynb").read_text()), []
    names = {
        "display": lambda value: outputs.append(output_of(value)),
        "print": lambda text: outputs.append(nb.new_output("stream", text=str(text))),
    }
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            code = ast.parse("".join(cell["source"]))
            last = code.body.pop().value if isinstance(code.body[-1], ast.Expr) else None
            exec(compile(code, stage, "exec"), names)
            if last and (value := eval(ast.unparse(last), names)) is not None:
                names["display"](value)
            if "parameters" in cell["metadata"].get("tags", ()):
                names |= {"folder": folder, **parameters}
            cell["outputs"] = outputs.copy()
            outputs.clear()
    (folder / f"{stage}.ipynb").write_text(json.dumps(notebook))


def require_one_story(folder):
    """Under a certified verdict, only a part that names the paper's method may show a failure."""
    report = (folder / "report.html").read_text()
    own, _, papers = report.partition("<h2>The paper's method</h2>")
    pages = {stage: (folder / f"{stage}.html").read_text() for stage in STAGES}
    for page in (report, *pages.values()):
        prose = re.sub(r'(?s)<div class="code">.*?</div>|<[^>]*>', "", page.split("<body>")[1])
        assert not re.search(r"`|∞|\bNone\b|\bnan\b|&lt;code", prose)
    if ncslab.load_result(folder / "result.json").verdict == "certified":
        failure = re.compile(">(uncertified|unstable)<|Round robin")
        assert not failure.search(own)
        assert not failure.search(papers) or "By the paper's method" in papers
        assert not any(failure.search(pages[stage]) for stage in STAGES if stage != "3_schedule")
        assert not failure.search(pages["3_schedule"]) or "method alone" in pages["3_schedule"]
        norm = read_dataset(folder / "simulation.nc").norm
        assert (norm.isel(time=-1) < norm.max("time")).mean() > 0.5
    return pages


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_system_has_one_story(case, tmp_path, monkeypatch):
    system, verdict, applies, simulated = CASES[case]
    faults, drawn = [], []

    def inspect(figure, target, **_):
        drawn.append(figure)
        faults.extend(faults_of(figure))
        if not hasattr(target, "write"):
            target.write_bytes(b"")

    monkeypatch.setattr("ncslab.notebook.compare_methods", partial(compare_methods, time_limit=0))
    monkeypatch.setattr(Picture, "savefig", inspect)
    ncslab.save(system, system_file := tmp_path / "system.yaml")
    for stage in sorted(STAGES, key=lambda stage: stage != "5_design"):
        run_notebook(stage, tmp_path, system_file=system_file, time_limit=2)
    write_report("system", system_file, tmp_path, tmp_path)

    assert drawn and not faults
    pages = require_one_story(tmp_path)
    result = ncslab.load_result(tmp_path / "result.json")
    assert result.verdict == verdict
    for stage in ("1_lmi_grid", "2_partition", "3_schedule"):
        assert ("does not apply to this system" in pages[stage]) != applies
    assert applies or "<h2>" not in pages["2_partition"] + pages["3_schedule"]
    assert ("The map" in pages["6_methods"]) == (verdict == "certified")
    titles = {
        "paper": "Designed by the method paper",
        "design": f"Designed by the method {result.method}",
        "round robin": "Round robin",
    }
    assert titles[simulated] in pages["4_simulation"]


@pytest.mark.parametrize("name", ["paper", "published_fleet"])
def test_the_pages_that_make_has_left(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    if not up_to_date(name, "report"):
        pytest.skip("run make first")
    pages = require_one_story(ROOT / "results" / name)
    assert ("Skipped" in pages["2_partition"]) == (name == "published_fleet")


def test_an_empty_figure_is_noticed():
    with picture(2) as figure:
        empty, full = figure.subplots(2)
        empty.axvline(1)
        empty.set_title("Demand: ∞ channels")
        full.plot([1, 2])
    assert faults_of(figure) == ["empty: Demand: ∞ channels", "Demand: ∞ channels"]


@pytest.mark.parametrize(
    ("system", "why"),
    [
        (System([P1, CALM], 1, 1), ""),
        (System([P1, LATE], 2, 1), "does so for late."),
        (System([P1, STUCK], 1, 1), "LQR gives none that stabilises stuck"),
        (System([P1], 1, 1, frame=10), "fits no frame"),
    ],
)
def test_why_the_papers_method_does_not_apply(system, why, tmp_path):
    ncslab.save(system, tmp_path / "system.yaml")
    study = Study(tmp_path / "system.yaml", tmp_path)
    assert study.paper_applies == (not why) and why in study.paper_obstacle
    assert study.grid().attrs["skipped"] == bool(system.frame)


def test_a_loop_on_its_own_clock_is_beyond_the_papers_method():
    system = System([LATE, SLOW], 1, 1, step=0.01)
    grid = solve_grid(system.plants, time_limit=0)
    result = prove(system, propose_paper(system, grid, plan_channels(system, grid)))
    assert result.schedule is None and "That is not so for slow" in result.reason
    shared, own, _, delays, clocks, _ = assumptions(result)
    assert shared.endswith("1 packet loss in a row for late.")
    assert "slow can have at most 2 packet losses" in own
    assert "0.01 s for late; 0.1 s for slow" in delays
    assert "clocks keep in step" in clocks


def test_a_figure_that_is_not_drawn_again_does_not_stay(write, tmp_path):
    old, other = write("results/s/partition.png", "old"), write("results/s/grid.nc", "kept")
    draft = Draft(old.parent, with_copies=True)
    (draft.path / old.name).unlink()
    draft.publish()
    assert not old.exists() and other.read_text() == "kept"
