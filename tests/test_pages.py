"""Notebooks as pages, and what a report's tables say."""

import base64
import json
import re

import nbformat.v4 as nb
import numpy as np
import pytest

import ncslab
from ncslab import Plant, System
from ncslab.io.numbers import written_matrix
from ncslab.views import tables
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


def test_a_report_gives_whole_gains_and_times_in_seconds():
    rods = [Plant.continuous(name, [[0, 1], [9, 0]], np.eye(2), step=0.01) for name in "ab"]
    result = ncslab.design(System(rods, 1, 2), "tight", decay=0.99)
    gain = law_table(result).rows[0][2].removeprefix("K = ")
    assert written_matrix(gain) == result.plants[0].K.tolist()
    assert tables.schedule_table(result.schedule, step=0.01).rows[0][1] == "0.06 s (6 steps)"

    table = tables.result_table(result)
    settling = float(table.rows[0][table.header.index("settling")].strip("≤ s"))
    norm = ncslab.simulate(result, steps=2000, runs=20, losses="worst", plant="a").norm[:, 0].values
    assert (norm[:, round(settling / 0.01) :] <= 0.05 * norm[:, :1]).all() and settling < 10


def test_demands_are_left_out_where_only_tight_can_serve():
    assert "demand" in tables.result_table(ncslab.design(PAPER, time_limit=1e-6)).header
    assert "demand" not in tables.result_table(ncslab.design(PAPER, "tight")).header
