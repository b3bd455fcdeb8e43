"""What tables, pages and the explorer say about loops on their own clocks and links."""

import json

import pytest
from matplotlib import pyplot

import ncslab
from ncslab import Plant, System
from ncslab.errors import InputWarning
from ncslab.studies.exploration import Exploration, Setting
from ncslab.studies.stress import affordable_plants, horizon
from ncslab.studies.variations import extended
from ncslab.views import report_text, tables
from ncslab.views.controls import Controls
from ncslab.views.cost_tables import cost_table
from ncslab.views.dashboard import BLANK, LOSSES, dashboard, plant_line
from ncslab.views.laws import law_table
from ncslab.views.terminal import result_text

from samples import ROOT

FAST = Plant.continuous("fast", 1, 1, -5, "hold", step=0.01)
SLOW = Plant.continuous(
    "slow", 0.1, 1, -0.8, "hold", step=0.01, sample_time=0.1, dead_time=0.15, loss_windows=[(2, 9)]
)
SYSTEM = System([FAST, SLOW], channels=1, max_losses=1)
AS_GIVEN = Setting(2, 1, 1, "auto", given_losses=True)


@pytest.fixture(scope="module")
def result():
    """The slow loop's samples are sent three times and once by turns."""
    return ncslab.verify(SYSTEM, [[("slow", 3), ("fast", 7), ("slow", 1), ("fast", 2), (None, 7)]])


def column(table, title):
    return [row[table.header.index(title)] for row in table.rows]


def test_a_result_gives_each_clock_link_and_the_slots_of_a_sample(result):
    table = tables.result_table(result)
    assert column(table, "sample") == ["0.01 s", "0.1 s"]
    assert column(table, "own ℓ") == ["–", "2; 2 in 9"]
    assert column(table, "slots") == ["0 to 1", "1 to 3"]
    assert "0.1 s" in plant_line(result, "slow") and "a step" in plant_line(result, "fast")


def test_the_free_share_is_in_the_terminal_and_the_notebook(result):
    for text in (result_text(result), result._repr_html_()):
        assert "The other 35% are free" in text


def test_a_loop_at_the_slot_rate_gains_no_column():
    plain = ncslab.verify(System([FAST], 1, 1), [[("fast", 2), (None, 1)]])
    assert not {"sample", "own ℓ", "slots"} & set(tables.result_table(plain).header)


def test_the_dead_time_is_in_the_system_the_law_and_the_assumptions(result):
    assert column(tables.system_table(SYSTEM), "dead time") == ["–", "0.15 s"]
    assert "delays u by 0.15 s" in law_table(result).rows[1][1]
    assumed = " ".join(report_text.assumptions(result))
    assert "dead time of slow" in assumed and "2 in any 9 packets" in assumed


def test_a_refusal_shows_no_demands_by_the_networks_limit():
    refused = ncslab.design(SYSTEM, method="optimal")
    assert "demand" not in tables.result_table(refused).header


def test_many_slow_loops_are_thinned_out_before_their_run_is_cut_short():
    ovens = [
        Plant.continuous(f"oven {k}", -0.01, 0.01, -1, "hold", step=0.01, sample_time=10)
        for k in range(20)
    ]
    turns = [[*((oven.name, 1) for oven in ovens), (None, 980)]]
    whole = ncslab.verify(System(ovens, 1, 0), turns)
    few = affordable_plants(whole)
    assert horizon(whole) < 60_000 == horizon(few) and len(few.plants) == 16


def test_a_variation_keeps_a_dead_time_that_is_a_fraction_of_a_sample():
    _, copy = extended((SLOW,), 2)
    assert (copy.dead_time, copy.sample_time, copy.losses) == (0.15, 0.1, SLOW.losses)
    assert copy.A != SLOW.A and pytest.approx(SLOW.A, rel=1e-3) == copy.A


def test_the_explorer_refuses_a_delay_of_0_in_its_own_words():
    with pytest.raises(ncslab.InputError, match="A delay of 0 is not possible for slow"):
        next(Exploration(SYSTEM).scenes(AS_GIVEN._replace(delay=0)))


def test_the_explorer_gives_no_demands_by_forms_and_counts_slots(result):
    scene = next(Exploration(SYSTEM).scenes(AS_GIVEN._replace(method="optimal")))
    assert "That is not so for slow" in scene.result.reason
    assert scene.demands_are_forecast and not scene.reach.expected
    # The same loop needs ten times the share of slots that are ten times as long.
    alone = System([SLOW.replace(step=0.1, delay=1)], 1)
    coarse = next(Exploration(alone).scenes(Setting(1, 1, 2, "optimal", given_losses=True)))
    assert scene.demands.demands[1] == pytest.approx(coarse.demands.demands[0] / 10)
    assert dashboard(scene._replace(result=result), "slow", LOSSES[-1], 0) != BLANK


def test_the_map_starts_from_the_proof_for_the_given_limits(result):
    exploration = Exploration(SYSTEM)
    assert exploration._next_point(AS_GIVEN).max_losses == 0
    exploration._noted(AS_GIVEN, result)
    assert next(exploration.scenes(AS_GIVEN)).reach.proved == [1, 1]


def test_a_menu_shows_its_first_entry_again():
    controls = Controls(SYSTEM, 50)
    controls.delay.value = 0
    assert controls.setting.delay == 0
    controls.delay.index = 0
    assert controls.setting.delay is None and controls.delay.label == "as given"
    assert controls.delay.value is not None  # or the browser would show a blank


def test_the_note_on_costs_gives_the_probability_that_was_used():
    alone = System([FAST.replace(loss_probability=0.02)], 1, 1)
    assert "a probability of 0.02." in cost_table(ncslab.verify(alone, [[("fast", 1)]])).note


@pytest.mark.slow
def test_the_lesson_says_what_its_figures_show(tmp_path):
    cells = json.loads((ROOT / "notebooks" / "process_plant.ipynb").read_text())["cells"]
    _, *code = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    found = {"folder": tmp_path}
    with pytest.warns(InputWarning, match="give it a sample_time"):
        exec("\n".join(code), found)
    pyplot.close(found["figure"])
    result, turns = found["result"], found["once_a_second"]
    table = result.to_dataframe()
    assert (found["link"].lost, found["link"].max_losses) == (21, 1)
    assert result.verdict == "certified" and 0.2 < table.share.sum() + 0.02 < 0.3
    assert column(tables.result_table(result), "slots")[0] == "3"
    assert table.settling_seconds["reactor"] < 12 and table.settling_seconds["temperature"] > 120
    assert abs(table.growth_upper["reactor"] - table.growth_upper["temperature"]) < 0.02
    assert (found["one_slot"].verdict, found["two_slots"].verdict) == ("unstable", "certified")
    level = found["kept"].to_dataframe().loc["level"]
    assert level.verdict == "certified" and found["passed"].verdict == "uncertified"
    assert round(level.peak_output_attained, 2) == 0.15 and level.peak_output < 0.2
    assert ncslab.attained(found["passed"], "level").peaks.output[0] > 0.25
    assert ncslab.verify(found["sampled"], turns).verdict == "unstable"
    with pytest.warns(InputWarning):
        assert ncslab.verify(found["remote"], turns).verdict == "certified"
