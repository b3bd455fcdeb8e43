"""What tables, figures and reports say about loops with several links."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from node_by_node import plant_of

import ncslab
from ncslab import Plant, Schedule, System
from ncslab.model.pattern import Pattern
from ncslab.model.result import PlantResult, Result
from ncslab.studies.stress import serves_anyone
from ncslab.views import report_text, tables
from ncslab.views.cost_tables import cost_table
from ncslab.views.laws import equations
from ncslab.views.link_tables import link_table
from ncslab.views.terminal import result_text
from ncslab.workflow.study import Study

OWN = [{"max_losses": 2, "loss_windows": [(3, 9)], "loss_probability": 0.3}]
LINKED = plant_of("partly wired", own=OWN)  # a carries input 1, and b output 1
TANK = Plant("tank", 1.02, 1, -0.5, time="discrete", step=0.01)
TURNS = Schedule([[("p", "a", 3), ("p", "b", 2), (None, 1)], [("tank", 2)]])


def result_of(plants, schedule, pattern=None):
    """Views take a result as it is, so nothing need be proved."""
    claims = [PlantResult(p, worst_pattern=pattern if p.links else None) for p in plants]
    return Result("uncertified", "", "verify", 2, 1, schedule, tuple(claims), step=0.01)


RESULT = result_of([LINKED, TANK], TURNS, Pattern.of(6, {2: 1, 3: 2}, "ab"))


def rows_of(table):
    return [dict(zip(table.header, row, strict=True)) for row in table.rows]


def test_each_link_has_a_row():
    assert link_table(RESULT).rows == [
        ["p", "a", "input 1", "2; 3 in 9", "0.3", "0.5", "001---"],
        ["p", "b", "output 1", "the channel's", "0.1", "0.333", "---10-"],
        ["p", "(wired)", "output 2; input 2", "–", "–", "–", "–"],
    ]
    assert link_table(RESULT.system).header[-1] == "loss probability"
    assert link_table(System([TANK], 1, 1)) is None
    assert "001---" in result_text(RESULT) and "001---" in RESULT._repr_html_()


def test_a_plant_has_the_share_of_all_its_links():
    linked, tank = rows_of(tables.result_table(RESULT))
    assert (linked["share"], linked["own ℓ"], tank["share"]) == ("0.833", "by link", "1")
    assert "hold 91.67% of the time slots" in report_text.free_slots(RESULT)
    assert tables.schedule_table(TURNS).rows[0][-1] == "p (a) ×3, p (b) ×2, (idle) ×1"
    assert "each link's probability, from 0.1 to 0.3" in cost_table(RESULT).note


def test_a_system_shows_links_in_place_of_a_site():
    plant = plant_of("sensors", law="controller", disturbance={"bound": [0.1, 2]})
    (row,) = rows_of(tables.system_table(System([plant], 1, 1)))
    assert (row["links"], row["largest load"]) == ("2", "0.1 and 2")
    assert "controller's site" not in row


def test_a_step_of_the_delay_lies_between_two_hops():
    lines = equations(plant_of("two hops", delay=3))
    assert lines[0] == "y = C x(t − 2)" and "(link b carries all inputs)" in lines


def test_a_report_says_where_the_setpoint_enters_and_that_limits_leave_it_out():
    loop = {"track": [1], "disturbance": {"bound": 1}, "limits": {"output": 9}, "step": 0.1}
    pi = {"controller": {"kp": 1, "ki": 1}, "feedback": "negative"}
    plant = ncslab.Plant.continuous("p", -1, 1, actuator="hold", **loop, **pi)
    assert "always: v = Cc ξ + Dc (y − r),  then ξ ← Ac ξ + Bc (y − r)" in equations(plant)
    result = ncslab.verify(System([plant], 1, 0), [[("p", 1)]], time_limit=0.2)
    assert "limits of p, the setpoint is 0" in " ".join(report_text.assumptions(result))


def test_the_cost_table_says_why_a_certified_cost_diverges():
    plant = ncslab.Plant("p", 4, 1, -4, time="discrete")  # 0.1 · 4² > 1
    table = cost_table(ncslab.verify(System([plant], 1, 0), [[("p", 1)]], time_limit=0.2))
    assert table.rows[0][1] == "diverges" and "keep no limit" in table.note
    assert "keep no limit" not in cost_table(RESULT).note


def test_assumptions_name_the_limits_of_each_link():
    shared, own, wires, hops, *_ = report_text.assumptions(RESULT)
    assert shared.endswith("at most 1 packet loss in a row for p (b) and tank.")
    assert "p (a) can have at most 2 packet losses in a row and 3 in any 9 packets" in own
    assert "wired" in wires and "the step before" in hops


@pytest.mark.parametrize("source", [RESULT, TURNS], ids=["result", "schedule"])
def test_the_timeline_has_a_row_for_each_link(source):
    lost = np.zeros((1, 2, 6), bool)
    lost[0, 0, [1, 4, 5]] = True
    losses = xr.Dataset({"lost": (("run", "channel", "step"), lost)}, {"step": np.arange(6)})
    ax = ncslab.plot.schedule(source, Figure().subplots(), step=1, span=6, losses=losses)
    assert [name.get_text() for name in ax.get_yticklabels()] == ["p (a)", "p (b)", "tank"]
    bars = [path.get_extents() for path in ax.collections[0].get_paths()]
    assert [(bar.x0, bar.x1, round(bar.y0 + 0.36)) for bar in bars] == [(0, 3, 0), (3, 5, 1)]
    assert ax.lines[0].get_xydata().tolist() == [[1.5, 0], [4.5, 1]]


def test_a_report_draws_a_schedule_that_has_only_slots_of_links():
    assert serves_anyone(result_of([LINKED], Schedule(TURNS.channels[:1])))
    assert not serves_anyone(result_of([LINKED], Schedule([[(None, 1)]])))


def test_a_report_gives_a_plant_with_links_no_demand(tmp_path):
    ncslab.save(System([LINKED], 2, 1), tmp_path / "system.json")
    claims = PlantResult(LINKED, "certified", critical_rate=0.1)
    result = Result("certified", "", "tight", 2, 1, None, (claims,))
    assert Study(tmp_path / "system.json", tmp_path).demands(result) is None


def test_a_crowded_timeline_leaves_out_whole_plants():
    plants = [plant_of("three").replace(name=f"p{k}") for k in range(30)]
    turns = Schedule([[(*sender, 1) for plant in plants for sender in plant.senders]])
    ax = ncslab.plot.schedule(result_of(plants, turns), Figure(figsize=(4, 3)).subplots())
    shown = len(ax.get_yticklabels())
    assert ax.get_ylabel() == f"{shown // 3} slowest of 30" and shown % 3 == 0 and shown < 25
