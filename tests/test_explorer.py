"""The explorer's widgets and the notebook displays, without a browser."""

import csv
import html
import itertools
import re
import threading
import time
import warnings

import ipywidgets as widgets
import matplotlib as mpl
import numpy as np
import pytest

import ncslab
from ncslab import Plant, System
from ncslab.runtime.budget import spend
from ncslab.studies import exploration as exploring
from ncslab.studies.exploration import BrokenGains, Exploration, Setting
from ncslab.views import figures
from ncslab.views.dashboard import BLANK, LOSSES, dashboard, dashboard_figure
from ncslab.views.text import label

from samples import AWKWARD_NAMES, PAPER, ROUND_ROBIN, awkward, case


def everything(widget):
    yield widget
    for child in getattr(widget, "children", ()):
        yield from everything(child)


class Panel:
    def __init__(self, system):
        self.box = ncslab.explore(system)
        parts = list(everything(self.box))
        self.controls = {
            w.description.split()[0]: w for w in parts if getattr(w, "description", "")
        }
        self.verdict, self.note = (w for w in parts if isinstance(w, widgets.HTML))
        self.image = next(w for w in parts if isinstance(w, widgets.Image))
        OPEN.append(self.box)

    def set(self, **values):
        for name, value in values.items():
            self.controls[name.replace("ell", "ℓ")].value = value
        return self.box.result

    def offers(self):
        buttons = self.controls["Resume"], self.controls["Design"]
        return [button.description for button in buttons if button.layout.display != "none"]

    def picture(self):
        self.set()
        for _ in range(1200):
            if bytes(self.image.value) != BLANK:
                return bytes(self.image.value)
            time.sleep(0.05)
        pytest.fail(f"no figures: {self.note.value}")


OPEN = []


@pytest.fixture(autouse=True)
def closing():
    yield
    while OPEN:
        OPEN.pop().close()


def text_of(markup):
    return html.unescape(re.sub("<[^>]*>", "", markup))


@pytest.mark.slow
def test_sliders_move_the_verdict_and_the_figures():
    panel = Panel(PAPER)
    panel.set(method="optimal", ell=10)
    assert ">certified<" in panel.verdict.value
    before = panel.picture()
    panel.set(ell=11)
    assert ">uncertified<" in panel.verdict.value and "are M = 3" in panel.verdict.value
    assert panel.picture() != before
    result = panel.set(method="paper", ell=6)
    assert (result.method, result.verdict) == ("paper", "certified")
    result = panel.set(method="auto", ell=12)
    assert (result.method, result.verdict, result.max_losses) == ("tight", "certified", 12)


def test_raising_n_keeps_the_plants_and_says_so():
    panel = Panel(PAPER)
    eight = panel.set(method="optimal", N=8).system.plants
    assert panel.set(N=30).system.plants[:8] == eight and eight[:5] == PAPER.plants
    assert "seeded variations" in panel.note.value


@pytest.mark.slow
def test_the_search_needs_no_click_and_is_never_stale(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel, said = Panel(case("integrators")), []
    assert (panel.box.result.method, panel.box.result.verdict) == ("tight", "certified")
    panel.controls["Save"].click()
    assert ncslab.check("design_N2_M1_l2.result.json").verdict == "certified"
    assert ncslab.load("design_N2_M1_l2.yaml") == case("integrators")
    panel.set(ell=1)
    panel.controls["Save"].click()
    assert ncslab.check("design_N2_M1_l1.result.json").verdict == "certified"
    for ell in range(9, 0, -1):
        panel.controls["ℓ"].value = ell
        assert f"ℓ = {ell}" in panel.verdict.value
        time.sleep(0.01 * ell)
    panel.verdict.observe(lambda change: said.append(change.new), "value")
    assert panel.picture() and panel.box.result.max_losses == 1
    assert all("ℓ = 1" in text for text in said)


def test_a_proof_is_reused_the_map_fills_and_the_last_answer_is_that_of_design():
    system = PAPER.replace(plants=PAPER.plants[:2], max_losses=3, channels=1, frame=120)
    exploration, setting = Exploration(system), Setting(2, 1, 3, "tight")
    scenes = list(itertools.islice(exploration.scenes(setting), 6))
    assert [scene.settled for scene in scenes[:2]] == [False, True]
    assert scenes[-1].result.reason == ncslab.design(system, "tight").reason
    assert sum(scenes[-1].reach.proved) > sum(scenes[1].reach.proved) == 6
    for M, ell in zip(scenes[-1].reach.channels, scenes[-1].reach.proved, strict=True):
        first = next(exploration.scenes(Setting(1, M, ell, "tight")))
        assert first.settled and ncslab.check(first.result) and first.result.frame == 120
        assert (first.result.channels, first.result.max_losses) == (M, ell)


@pytest.mark.slow
def test_delay_actuator_and_the_plant_that_is_picked():
    pid = {"controller": {"kp": 4, "ki": 3}, "feedback": "negative", "site": "remote"}
    plants = [
        Plant.continuous("pid", 0.8, 1, step=0.01, delay=1, actuator="hold", **pid),
        Plant.continuous("ahead", 0.5, 2, step=0.01, delay=2, actuator="predict"),
    ]
    panel = Panel(System(plants, 1, 1))
    assert panel.box.result.system.plants[0] == plants[0] and ncslab.check(panel.box.result)
    kinds = {(p.delay, p.actuator, p.site) for p in panel.set(method="optimal", N=6).system.plants}
    assert kinds == {(1, "hold", "remote"), (2, "predict", "sensor")}
    result = panel.set(N=2, method="auto", delay=3, actuator="hold", plant="ahead")
    assert {(p.delay, p.actuator) for p in result.system.plants} == {(3, "hold")}
    assert ncslab.check(result) and "ahead: certified, growth" in panel.note.value
    assert panel.picture()


def test_gains_that_the_delay_breaks_are_named_once_and_new_ones_are_offered():
    panel = Panel(System([Plant(name, 1.1, 1, -1.09, time="discrete") for name in "pq"], 2, 0))
    assert panel.box.result and not panel.offers()
    assert panel.set(actuator="hold", delay=2) is None
    assert text_of(panel.verdict.value).strip() == (
        "no verdict N = 2, M = 2, ℓ = 0. With a delay of 2 steps and the actuator “hold”, the "
        "given gains do not stabilise p and q, even when no packet is lost."
    )
    assert bytes(panel.image.value) == BLANK and panel.controls["Save"].disabled
    assert panel.offers() == ["Design new gains"]
    panel.controls["Design"].click()
    result = panel.box.result
    assert ncslab.check(result) and not panel.offers()
    assert all(plant.delay == 2 and plant.K != -1.09 for plant in result.system.plants)


@pytest.mark.slow
def test_own_limits_hold_until_the_slider_sets_them_all():
    def own_limits(result):
        assert ncslab.check(result)
        return [plant.max_losses for plant in result.system.plants], result.max_losses

    plants = [Plant(f"p{ell}", 1.01, 1, -1, time="discrete", max_losses=ell) for ell in (1, 3)]
    panel = Panel(System(plants, 1, 2))
    assert own_limits(panel.box.result) == ([1, 3], 2)
    assert own_limits(panel.set(ell=5)) == ([5, 5], 5) and not panel.controls["Keep"].value
    assert own_limits(panel.set(ell=2)) == ([2, 2], 2)
    assert own_limits(panel.set(ell=4, Keep=True)) == ([1, 3], 2)
    assert panel.controls["ℓ"].value == 2 and panel.picture()


def test_a_gain_for_another_step_is_not_blamed_on_the_controls():
    slow = Plant.continuous("p", 1, 1, -30, "hold", step=0.01).replace(step=0.5)
    with pytest.raises(BrokenGains, match=r"^At a step of 0\.5 s, the given gain does not"):
        list(Exploration(System([slow], 1, 0)).scenes(Setting(1, 1, 0, "auto", delay=0)))


def test_new_gains_replace_a_controller_only_where_it_is_broken():
    loop = {"feedback": "negative", "time": "discrete"}
    gains = {"fierce": 1.05, "gentle": 0.2}
    plants = [
        Plant(name, 1.05, 1, controller={"num": [k, 0], "den": [1, 0.1]}, **loop)
        for name, k in gains.items()
    ]
    exploration = Exploration(System(plants, 2, 0))
    system = exploration.system(Setting(2, 2, 0, "tight, new gains", delay=2))
    assert exploration.replaced_controllers(system) == ["fierce"]
    assert [plant.has_law for plant in system.plants] == [False, True]


@pytest.fixture
def endless(monkeypatch):
    """Make every search go on until it is cancelled. The event is set while one runs."""
    running = threading.Event()

    def search(*_, **__):
        running.set()
        try:
            while True:
                spend(0)
                time.sleep(0.01)
        finally:
            running.clear()

    monkeypatch.setattr(exploring, "attempts", search)
    monkeypatch.setattr(exploring, "design_system", search)
    return running


def ends(running):
    deadline = time.monotonic() + 2
    while running.is_set() and time.monotonic() < deadline:
        time.sleep(0.01)
    return not running.is_set()


def test_stop_keeps_only_a_verdict_on_the_present_values(endless):
    panel = Panel(PAPER)
    assert endless.wait(30)
    panel.controls["Stop"].click()
    assert ends(endless) and panel.box.result.verdict == "certified"
    assert "Stopped" in panel.note.value and panel.offers() == ["Resume"]

    panel.controls["ℓ"].value = 20
    assert endless.wait(30) and not panel.offers()
    threading.Timer(0.05, panel.box.stop).start()
    assert panel.box.result is None and ends(endless)
    assert ">stopped<" in panel.verdict.value and bytes(panel.image.value) == BLANK
    assert panel.controls["Save"].disabled and panel.controls["Stop"].disabled

    panel.controls["Resume"].click()
    assert endless.wait(30) and ">searching<" in panel.verdict.value


def test_the_work_ends_with_the_last_view_and_for_good_with_the_widget(endless):
    panel = Panel(PAPER.replace(max_losses=20))
    panel.box._view_count = 2
    panel.box._view_count = 1
    assert endless.wait(30) and not panel.offers()
    panel.box._view_count = 0
    assert ends(endless)
    panel.box._view_count = 1
    assert endless.wait(30)
    panel.box.close()
    assert ends(endless) and panel.set(ell=21) is None and not endless.is_set()


def test_a_fault_in_the_search_leaves_no_reader_waiting(monkeypatch):
    def panic(*_):
        raise SystemExit("from a solver")

    monkeypatch.setattr(Exploration, "scenes", panic)
    panel = Panel(PAPER)
    assert panel.box.result is None and "says nothing about your system" in panel.verdict.value


@pytest.mark.parametrize("limit, value, points", [("MAP_POINTS", 2, 2), ("MAP_SECONDS", 0, 0)])
def test_the_map_ends_at_its_bounds(monkeypatch, limit, value, points):
    monkeypatch.setattr(exploring, limit, value)
    monkeypatch.setattr(exploring, "_UNASKED", 0)
    scenes = list(Exploration(PAPER).scenes(Setting(5, 2, 2, "optimal")))
    assert len(scenes[-1].reach.points) == 1 + points


@pytest.mark.parametrize(
    "system",
    [
        case("deadbeat"),
        System([Plant("calm", 0.5, 1, 0), Plant("held", 1.1, 1, -0.6, "hold")], 1, 0),
        System([Plant("stuck", np.diag([3, 0.5]), [0, 1]), Plant("wild", 1e6, 1)], 1, 2),
    ],
    ids=["deadbeat", "stable and held", "hopeless"],
)
def test_no_setting_raises(system):
    exploration, rng = Exploration(system), np.random.default_rng(0)
    for method in ("optimal", "paper", "auto", "auto"):
        N, M, ell = (int(rng.choice(values)) for values in ([1, 3, 50], [1, 3, 20], [0, 3, 24]))
        scene = next(exploration.scenes(Setting(N, M, ell, method)))
        assert (
            dashboard(scene, rng.choice([None, system.names[0]]), rng.choice(LOSSES), 0)[1:4]
            == b"PNG"
        )


@pytest.mark.parametrize("size", [10, 20])
def test_the_picture_fits_in_any_font_size_and_sets_no_rcparams(size, monkeypatch):
    scene = next(Exploration(PAPER).scenes(Setting(5, 2, 2, "optimal")))
    with mpl.rc_context({"font.size": size}), monkeypatch.context() as patch:
        patch.setattr(mpl.RcParams, "__setitem__", lambda _, key, value: pytest.fail(key))
        assert dashboard(scene, None, "random", 0)[1:4] == b"PNG"
        figure = dashboard_figure(scene, None, "random", 0)
        figure.draw_without_rendering()
    demand, _, slots, *_ = figure.axes
    assert "M = 2" in demand.get_xlabel()
    assert demand.xaxis.label.get_window_extent().y0 > slots.title.get_window_extent().y1


def test_names_stay_text_in_widgets_and_displays():
    system = awkward()
    result = ncslab.design(system, time_limit=1e-9)
    for item in (system, result, result.schedule):
        markup = item._repr_html_()
        assert "<script" not in markup and "<table" in markup and "<img" in markup
        assert all(name in text_of(markup) for name in AWKWARD_NAMES)
    panel = Panel(system.replace(max_losses=20, plants=system.plants[:2], channels=1))
    panel.set(method="optimal")
    assert "<script" not in panel.verdict.value
    assert AWKWARD_NAMES[0] in text_of(panel.verdict.value)


def test_names_stay_text_in_figures_and_csv(tmp_path):
    schedule = ncslab.Schedule.round_robin(awkward())
    with warnings.catch_warnings(action="error"):  # a missing glyph only warns
        figure = figures.schedule(schedule, AWKWARD_NAMES)
        figure.png()
    shown = [text.get_text() for text in figure.axes[0].get_yticklabels()]
    assert shown[1:3] == [r"\$x_1", "=1+1"] and len(shown) == 5
    ncslab.save(schedule, tmp_path / "slots.csv")
    rows = csv.DictReader((tmp_path / "slots.csv").read_text("utf-8-sig").splitlines())
    assert {row["plant"] for row in rows} == {name.replace("=1", "'=1") for name in AWKWARD_NAMES}


def test_long_names_keep_their_ends():
    assert label("pump station north, number 17").endswith("r 17")
    assert len(label("W" * 99)) < len(label("i" * 99)) < 50
    assert "p4 ×3" in ROUND_ROBIN._repr_html_()
