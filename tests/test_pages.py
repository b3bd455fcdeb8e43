"""Notebooks as pages, and what a report's tables say."""

import base64
import json
import re
from dataclasses import replace

import nbformat.v4 as nb
import numpy as np
import pytest
import xarray as xr

import ncslab
from ncslab import Plant, Schedule, System
from ncslab.io.numbers import written_matrix
from ncslab.views import report_text, tables
from ncslab.views.laws import law_table
from ncslab.views.notebook_page import equation, notebook_page
from ncslab.views.pages import Link

from samples import PAPER, ROOT

HOME = Link("Front page", "../index.html")


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_every_equation_is_typeset(path):
    page = notebook_page(json.loads(path.read_text()), "title", [HOME], HOME, HOME)
    assert "$" not in page and "<code>\\" not in page and "<script" not in page
    for drawing in re.findall(r"svg\+xml;base64,([^\"]+)", page):
        assert 5 < float(re.search(rb'height="([\d.]+)', base64.b64decode(drawing))[1]) < 80


def test_awkward_equations():
    drawing = base64.b64decode(
        re.search(r",(\S+)\">", equation(r"\left(\frac1{\max_i r}\right)"))[1]
    )
    assert float(re.search(rb'height="([\d.]+)', drawing)[1]) < 80
    assert equation(r"\frac{<b>}{") == r"<code>\frac{&lt;b&gt;}{</code>"


def test_text_in_a_notebook_stays_text():
    printed = nb.new_output("stream", text="<i>printed</i>")
    cells = [nb.new_markdown_cell("<i>said</i>"), nb.new_code_cell("'<i>'", outputs=[printed])]
    page = notebook_page(nb.new_notebook(cells=cells), "<i>", [], HOME, HOME)
    assert "<i>" not in page and "&lt;i&gt;printed" in page


def test_a_warning_is_shown_without_the_kernels_temporary_file():
    text = "/tmp/ipykernel_7/35.py:6: InputWarning: Too slow.\n  verify(flow)\nnext\n"
    cell = nb.new_code_cell("pass", outputs=[nb.new_output("stream", text=text)])
    page = notebook_page(nb.new_notebook(cells=[cell]), "title", [], HOME, HOME)
    assert "<pre>InputWarning: Too slow.\nnext\n</pre>" in page


def test_a_report_gives_short_and_exact_gains_and_times_in_seconds():
    rods = [Plant.continuous(name, [[0, 1], [9, 0]], np.eye(2), step=0.01) for name in "ab"]
    result = ncslab.design(System(rods, 1, 2), "tight", decay=0.99)
    laws, K = law_table(result), result.plants[0].K
    short, exact = (table.rows[0][-1].removeprefix("K = ") for table in (laws, laws.exact))
    assert written_matrix(exact) == K.tolist() != written_matrix(short)
    assert np.allclose(written_matrix(short), K, rtol=5e-4, atol=0) and len(short) < 60
    html = result._repr_html_()
    assert html.index("the proof is for the exact ones") < html.index("<summary>The exact")
    assert html.index("<summary>The exact") < html.index(repr(K.item(0)))
    assert tables.schedule_table(result.schedule, step=0.01).rows[0][1] == "0.06 s (6 steps)"

    table = tables.result_table(result)
    settling = float(table.rows[0][table.header.index("settling")].strip("≤ s"))
    norm = ncslab.simulate(result, steps=2000, runs=20, losses="worst", plant="a").norm[:, 0].values
    assert (norm[:, round(settling / 0.01) :] <= 0.05 * norm[:, :1]).all() and settling < 10


def test_demands_are_left_out_where_only_tight_can_serve():
    assert "demand" in tables.result_table(ncslab.design(PAPER, time_limit=1e-6)).header
    assert "demand" not in tables.result_table(ncslab.design(PAPER, "tight")).header


def test_gains_with_few_digits_are_shown_once():
    laws = law_table(ncslab.design(PAPER, time_limit=1e-6))
    assert laws.rows[0][2] == "K = [0.1677 0.2231]" and laws.exact is None and not laws.note


def test_backticks_become_code_and_names_stay_text():
    html = tables.Table(("plant", "base"), [["`a`", "as `time` says, `<b>`"]])._repr_html_()
    assert ">`a`<" in html and "as <code>time</code> says, `&lt;b&gt;`" in html


def test_the_free_share_of_the_network():
    result = ncslab.design(PAPER, time_limit=1e-6)
    turns = Schedule([[(None, 2), ("p1", 3), ("p2", 5)], [(None, 5), ("p3", 5)]])
    text = report_text.free_slots(replace(result, schedule=turns, frame=10, reserved=(0,)))
    assert re.findall(r"(\d+)%", text) == ["65", "10", "25"]
    assert "none is free" in report_text.free_slots(result)


def test_the_spare_capacity_comes_from_proved_designs():
    def text(*most):
        table = (("design_method", "channels"), [[-1, 0, 0], list(most)])
        networks = xr.Dataset({"most_losses": table}, coords={"channels": [1, 2, 3]})
        return report_text.spare_capacity(result, networks)

    result = ncslab.design(PAPER, time_limit=1e-6)  # M = 2 and ℓ = 2
    assert re.findall(r"[Mℓ] = \d+", text(2, 5, 9)) == ["M = 1", "ℓ = 5"]
    assert text(1, 2, 9) == text(-1, -1, -1) == ""


def test_optional_cells_that_show_nothing_are_left_out():
    optional, printed = {"metadata": {"tags": ["optional"]}}, nb.new_output("stream", text="seen")
    cells = [nb.new_markdown_cell("first", **optional), nb.new_code_cell("silent", **optional)]
    cells += [nb.new_markdown_cell("second", **optional)]
    cells += [nb.new_code_cell("loud", outputs=[printed], **optional)]
    body = notebook_page(nb.new_notebook(cells=cells), "", [], HOME, HOME).split("<body>")[1]
    assert re.findall("first|silent|second|loud|seen", body) == ["second", "loud", "seen"]
