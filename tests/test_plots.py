"""The public plots: what they draw, on whose Axes, in whose style, and what they refuse."""

import doctest
import io
import subprocess
import sys
import warnings
from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import ncslab
from ncslab import InputError, Plant, Schedule, System, plot
from ncslab.notebook import figures
from ncslab.views import network
from ncslab.views.text import label

from samples import AWKWARD_NAMES

TANK = Plant("tank", 1.05, 1, -0.9, limits={"start": 1, "input": 2})
SYSTEM = System([TANK, Plant("oven", 1.1, 1, -0.9)], channels=1, max_losses=1, step=0.1)
RESULT = ncslab.verify(SYSTEM, [[("tank", 2), ("oven", 4)]])
RUN = ncslab.simulate(RESULT, steps=24, runs=3)
NO_SCHEDULE = ncslab.design(SYSTEM.replace(max_losses=90), "optimal")
LOG = ncslab.trace(np.random.default_rng(0).random(500) < 0.2)
CERTIFIED = np.array([[True, False, False], [True, True, False]])
SWEEP = xr.Dataset(
    {
        "certified": (("channels", "max_losses"), CERTIFIED),
        "cost": (("channels", "max_losses"), np.where(CERTIFIED, [[5], [3]], np.nan)),
    },
    coords={"channels": [1, 2], "max_losses": [0, 4, 9]},
)
CALLS = {
    "schedule": RESULT,
    "growth": RESULT,
    "response": RUN,
    "step_response": ncslab.step_response(RESULT, "oven", runs=4),
    "inputs": RESULT,
    "poles": SYSTEM,
    "costs": RESULT,
    "demands": SYSTEM,
    "mean_square": ncslab.mean_square(RESULT, probability=0.1),
    "sweep": SWEEP,
    "losses": LOG,
    "bursts": LOG,
    "loss_windows": LOG,
}


@pytest.fixture(autouse=True)
def no_figure_is_left_open():
    plt.close("all")
    yield
    plt.close("all")


def column(height=2.4):
    return Figure(figsize=(3.4, height), layout="constrained").add_subplot()


def bars(ax):
    """Return (row's name, start, end, legend's entry) of each bar."""
    names, found = [text.get_text() for text in ax.get_yticklabels()], []
    for own in ax.collections:
        for x, y in (path.vertices[:4].T for path in own.get_paths()):
            found.append((names[round(y.mean())], x.min(), x.max(), own.get_label()))
    return found


def line(ax, name):
    return next(own for own in ax.lines if own.get_label() == name)


def test_every_plot_is_tested():
    assert {*CALLS, "overview"} == set(plot.__all__)


@pytest.mark.parametrize("name", CALLS)
def test_a_plot_draws_on_the_callers_axes_in_the_callers_style(name):
    style = {"font.size": 7, "axes.prop_cycle": mpl.cycler(color=["#ff0000"])}
    with mpl.rc_context(style):
        before, ax = dict(mpl.rcParams), column()
        assert getattr(plot, name)(CALLS[name], ax=ax) is ax
        assert dict(mpl.rcParams) == before and not plt.get_fignums() and ax.figure.axes == [ax]
        ax.figure.savefig(picture := io.BytesIO(), format="rgba", dpi=50)
    assert ax.xaxis.label.get_size() == 7
    red, green, blue, _ = np.frombuffer(picture.getvalue(), np.uint8).reshape(-1, 4).T.astype(int)
    assert (red > green + 50).any() and (green == blue).all()


@pytest.mark.parametrize("name", plot.__all__)
def test_the_wrong_thing_is_refused_before_a_figure_is_made(name):
    for wrong in (None, "result.json", RESULT.to_dataframe(), RUN.norm, xr.Dataset({"a": 1})):
        with pytest.raises(InputError, match=f"plot.{name}: takes"):
            getattr(plot, name)(wrong)
    if name in ("schedule", "growth", "response", "inputs", "costs"):
        with pytest.raises(InputError, match="has no schedule"):
            getattr(plot, name)(NO_SCHEDULE)
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: plot.schedule(RESULT, plants=["tnak"]), "did you mean 'tank'"),
        (lambda: plot.schedule(RESULT, span=(2, 1)), "span: must be"),
        (lambda: plot.schedule(Schedule([[]])), "serves no plant"),
        (lambda: plot.growth(RESULT, ax=Figure()), "ax: must be one"),
        (lambda: plot.response(RUN, column()), "pass the Axes as ax="),
        (lambda: plot.response(RUN, signal="u"), "drawn for one plant"),
        (lambda: plot.response(RUN.isel(time=0)), "no time left"),
        (lambda: plot.sweep(SWEEP.expand_dims(delay=[0, 1])), r"data\.sel\("),
        (lambda: plot.sweep(SWEEP, value="cots"), "did you mean 'cost'"),
    ],
)
def test_bad_choices_are_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
    assert not plt.get_fignums()


@pytest.mark.parametrize("seed", range(5))
def test_the_bars_are_the_schedule_step_by_step(seed):
    rng = np.random.default_rng(seed)
    plan = Schedule(
        [(name, int(rng.integers(1, 4))) for name in [own[0], *rng.choice([*own, None], 4)]]
        for own in (["a", "b"], ["c", "d"])
    )
    ax = plot.schedule(plan, Figure(figsize=(9, 3)).add_subplot(), step=0.5, span=(3.5, 20))
    drawn = {
        (int(entry[-1]) - 1, time, name)
        for name, start, end, entry in bars(ax)
        for time in range(round(2 * start), round(2 * end))
    }
    holders = plan.holders("abcd", 40)
    held = zip(*np.nonzero(holders >= 0), strict=True)
    assert drawn == {(c, t, "abcd"[holders[c, t]]) for c, t in held if t >= 7}


def test_lost_packets_and_reserved_steps_are_where_they_happen():
    ax = plot.schedule(RESULT, column(), losses=RUN, span=2.4)
    steps = np.flatnonzero(RUN.lost[0, 0])
    assert line(ax, "lost").get_xdata() == pytest.approx(0.1 * steps + 0.05)
    assert line(ax, "lost").get_ydata().tolist() == RUN.holder[0, steps].values.tolist()
    turns = Schedule([[("tank", 2), ("oven", 2), (None, 2)]])
    ax = plot.schedule(replace(RESULT, schedule=turns, frame=6, reserved=(4, 5)), column())
    reserved = [bar[1:3] for bar in bars(ax) if bar[0] == "(reserved)"]
    assert np.allclose(reserved, [(0.4, 0.6), (1.0, 1.2)])


@pytest.mark.parametrize("gap", [25, 200, 1000])
def test_a_single_slot_stays_visible_beside_a_busy_plant(gap):
    slots = [("busy", 1), (None, 1)] * (gap // 2) + [("rare", 1)]
    ax = plot.schedule(Schedule([slots]), column(), step=0.01)
    ax.figure.savefig(picture := io.BytesIO(), format="png")
    grey = plt.imread(io.BytesIO(picture.getvalue()))[::-1, :, :3].mean(axis=2)
    turns = [bar for bar in bars(ax) if bar[0] == "rare"]
    assert turns and len(bars(ax)) < 70
    for _, start, end, _ in turns:
        x, y = ax.transData.transform(((start + end) / 2, 1)).astype(int)
        assert grey[y, x - 1 : x + 2].min() < 0.7
    assert (gap > 25) == any("of the time" in text.get_text() for text in ax.texts)


def test_a_long_period_and_a_large_fleet_say_what_is_left_out():
    ax = plot.schedule(Schedule([[("a", 1), ("b", 1)] * 500 + [(None, 1)]]), column())
    assert "part of the period of 1,001" in ax.get_xlabel().replace("\n", " ")
    assert len(bars(ax)) < 60
    names = [f"p{k}" for k in range(1000)]
    ax = plot.schedule(Schedule([[(name, 1) for name in names]]), column())
    assert ax.get_ylabel() == f"{len(ax.get_yticks())} plants of 1,000"
    ax = plot.schedule(Schedule([[(name, 1)] for name in names]), column(), plants=names[-6:])
    assert [text.get_text() for text in ax.texts] == [str(k) for k in range(995, 1001)]


def test_growth_and_costs_are_those_of_the_result():
    table, ax = RESULT.to_dataframe(), plot.growth(RESULT, column())
    assert line(ax, "proved bound").get_xdata().tolist() == table.growth_upper.tolist()
    assert line(ax, "attained").get_xdata().tolist() == table.growth_lower.tolist()
    data = ncslab.cost(RESULT)
    for source in (RESULT, data):
        drawn = line(plot.costs(source, column()), "expected").get_xdata()
        assert drawn == pytest.approx(data.expected.values)


def test_a_response_is_in_seconds_and_under_its_bound():
    ax = plot.response(RUN, "oven", column())
    assert np.allclose(ax.lines[0].get_xydata().T, [RUN.seconds, RUN.y[0, 1, :, 0]])
    ax = plot.response(RUN, ax=column(), result=RESULT)
    relative = (RUN.norm / RUN.norm[..., 0]).max("run").values
    assert line(ax, "tank").get_ydata() == pytest.approx(relative[0])
    assert line(ax, "tank").get_linestyle() != line(ax, "oven").get_linestyle()
    assert (line(ax, "proved bound").get_ydata() >= relative).all()


def test_nothing_proved_is_drawn_over_runs_that_it_is_not_proved_for():
    broken = ncslab.simulate(RESULT, losses=ncslab.trace([1] * 99 + [0]), steps=20)
    assert "proved bound" not in plot.response(broken, result=RESULT).get_legend_handles_labels()[1]
    for start, entries in ((1, ["limit", "proved peak", "largest found"]), (5, ["limit"])):
        data = ncslab.simulate(RESULT, x0={"tank": [start]}, steps=9)
        ax = plot.inputs(data, "tank", column(), result=RESULT)
        assert ax.get_legend_handles_labels()[1] == entries
    for drive in ({"reference": 1}, {"disturbance": 1}, {"noise": True}):
        data = ncslab.simulate(RESULT, x0={"tank": [1]}, steps=9, **drive)
        assert plot.inputs(data, "tank", result=RESULT).get_legend_handles_labels()[1] == ["limit"]
        assert (
            "proved bound" not in plot.response(data, result=RESULT).get_legend_handles_labels()[1]
        )


def test_an_unstable_result_is_shown_diverging():
    wild = System([Plant("wild", 1e4, 1, -1e4 + 0.5)], 1, max_losses=1)
    unstable = ncslab.verify(wild, [[("wild", 2)]])
    with warnings.catch_warnings(action="error"):
        figure = unstable.plot()
        figure.savefig(io.BytesIO(), dpi=30)
    assert figure.get_suptitle().startswith("unstable")
    assert np.nanmax(line(figure.axes[2], "wild").get_ydata()) > 1e50


def test_a_sweep_marks_each_point():
    ax = plot.sweep(SWEEP, column())
    assert line(ax, "certified").get_xydata().tolist() == [[0, 0], [0, 1], [1, 1]]
    assert line(ax, "not certified").get_xydata().tolist() == [[1, 0], [2, 0], [2, 1]]
    assert [text.get_text() for text in ax.get_xticklabels()] == ["0", "4", "9"]
    assert [t.get_text() for t in plot.sweep(SWEEP, column(), value="cost").texts] == list("533")
    ax = plot.sweep(SWEEP.sel(channels=[2]), column())
    assert line(ax, "certified").get_xydata()[:2].tolist() == [[0, 3], [4, 3]]
    assert line(ax, "not certified").get_xdata().tolist() == [9]
    assert len(figures.sweep(SWEEP.expand_dims(actuator=["zero", "hold"])).axes) == 2


def test_a_slow_loop_is_drawn_on_its_own_clock():
    level = Plant.continuous("level", 0.1, 1, K=-0.5, step=0.1, sample_time=0.4, cost={"R": 1})
    result = ncslab.verify(System([level], 1, 0, step=0.1), [[("level", 1), (None, 3)]])
    (claims,) = result.plants
    bare = replace(result, plants=(replace(claims, cost=None),))
    drawn = line(plot.costs(bare, column()), "expected").get_xdata()
    assert drawn == pytest.approx([claims.cost.expected])
    assert plot.growth(result, column()).get_xlabel().endswith("own sample")
    table = result.to_dataframe().loc["level"]
    assert table.settling_seconds == pytest.approx(0.4 * table.settling_steps)
    ax = plot.response(ncslab.simulate(result, steps=80), ax=column(), signal="norm", result=result)
    bound = line(ax, "proved bound").get_ydata()
    assert (bound >= line(ax, "level").get_ydata()).all()
    assert bound[-1] == pytest.approx(claims.envelope * claims.growth.upper**20)
    with pytest.raises(InputError, match="own sample time"):
        plot.demands(result)


def test_names_stay_text():
    plants = [Plant(name, 1.01, 1, -0.9) for name in AWKWARD_NAMES]
    result = ncslab.verify(System(plants, 1, 0), [[(name, 1) for name in AWKWARD_NAMES]])
    with warnings.catch_warnings(action="error"):  # a missing glyph only warns
        figure = result.plot()
        figure.savefig(io.BytesIO(), dpi=30)
    assert len(figure.axes[2].get_legend().get_texts()) == len(plants) + 1
    with mpl.rc_context({"text.usetex": True}):
        assert label("a_1 <$> 5%冷") == r"a\_1 \textless{}\$\textgreater{} 5\%[51B7]"


def test_new_figures_follow_rcparams_and_the_workflow_takes_a_result():
    with mpl.rc_context({"figure.figsize": (3.4, 3), "lines.linewidth": 3}):
        ax, figure = plot.response(RUN), RESULT.plot()
    assert ax.figure.get_size_inches().tolist() == figure.get_size_inches().tolist() == [3.4, 3]
    assert ax.lines[0].get_linewidth() == 3 and to_hex(ax.lines[0].get_color()) == to_hex("C0")
    assert plt.gcf() is figure and NO_SCHEDULE.plot().axes[0].lines
    assert bars(figures.schedule(RESULT).axes[0]) == bars(plot.schedule(RESULT))


@pytest.mark.parametrize("function", [*plot.__all__, "to_dataframe"])
def test_the_examples_in_the_docstrings_run(function):
    own = getattr(plot, function, ncslab.Result.to_dataframe)
    assert "Returns\n" in own.__doc__
    test = doctest.DocTestParser().get_doctest(own.__doc__, {}, function, None, 0)
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted and not outcome.failed


def test_importing_ncslab_does_not_load_matplotlib():
    code = "import sys, ncslab; ncslab.Result; assert 'matplotlib' not in sys.modules; "
    code += "ncslab.plot.schedule; assert 'matplotlib.pyplot' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_a_notebook_shows_each_figure_once(tmp_path):
    import nbformat

    from ncslab.workflow.execute import execute

    ncslab.save(RESULT, tmp_path / "result.json")
    start = "folder = None\nimport ncslab\nresult = ncslab.load_result('result.json')"
    shows = [
        "result.plot()",
        "result.plot()",
        "figure = result.plot()",
        "ncslab.plot.growth(result)",
    ]
    shows += ["import matplotlib.pyplot as plt\nresult.plot()\nplt.savefig('x.pdf')\nplt.show()"]
    cells = [nbformat.v4.new_code_cell(code) for code in (start, *shows, "figure")]
    cells[0].metadata["tags"] = ["parameters"]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), source := tmp_path / "in.ipynb")
    execute(source, tmp_path / "out.ipynb", tmp_path, tmp_path / "log", {})
    ran = nbformat.read(tmp_path / "out.ipynb", 4).cells[2:]
    counts = [sum("image/png" in out.get("data", {}) for out in cell.outputs) for cell in ran]
    assert counts == [1] * 6


def test_a_schedule_that_serves_no_plant_is_a_sentence():
    result = ncslab.verify(System([Plant("calm", 0.5, 1, 0)], 1, 1), [[(None, 2)]])
    sentence = "No plant has a time slot."
    for markup in (result._repr_html_(), result.schedule._repr_html_()):
        assert sentence in markup and "<img" not in markup
    assert [text.get_text() for text in figures.schedule(result).texts] == [sentence]
    (states,) = figures.simulation(ncslab.simulate(result, steps=9), result, "Calm").axes
    assert states.lines and sentence in states.get_title("left")
    overview = result.plot()
    assert "no plant has a time slot" in overview.get_suptitle() and len(overview.axes) == 1


@pytest.mark.parametrize("largest", [21, 35, 99, 1e6])
def test_the_labels_of_a_cost_axis_do_not_overlap(largest):
    cost = ("plant", [2.5, 2.5 * largest])
    ax = plot.costs(xr.Dataset({"expected": cost, "floor": cost}, {"plant": ["a", "b"]}), column())
    ax.figure.draw_without_rendering()
    low, high = ax.get_xlim()
    labels = [own for own in ax.get_xticklabels(which="both") if own.get_text()]
    boxes = [own.get_window_extent() for own in labels if low <= own.get_position()[0] <= high]
    assert len(boxes) >= 2 and all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize("count", [2, 5])
def test_long_names_and_titles_stay_within_a_figure_at_any_resolution(count):
    plants = [Plant(f"pendulum_rig_{k}", 1.01, 1, -0.9) for k in range(count)]
    result = ncslab.verify(System(plants, 1, 1), [[(plant.name, 2) for plant in plants]])
    title = "Round robin with LQR gains, as the method tight found no schedule"
    figure = figures.simulation(ncslab.simulate(result, steps=20, runs=2), result, title)
    figure.png(200)  # settles the layout
    image = plt.imread(io.BytesIO(figure.png(150)))
    assert (image[[0, -1]] == 1).all() and (image[:, [0, -1]] == 1).all()
    assert [name.get_text() for name in figure.axes[0].get_yticklabels()] == [*result.system.names]


def test_the_map_names_its_estimate_only_where_that_shows():
    def legend(forecast):
        ax = column()
        network.method_map(ax, [1, 2], {"tight": [1, 2]}, forecast, top=4, here=(1, 1))
        return ax.get_legend_handles_labels()[1]

    assert "estimate, not proved" in legend([3, 9])
    assert "estimate, not proved" not in legend([8, 9])
