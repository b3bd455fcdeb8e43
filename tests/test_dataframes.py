"""Plants by name, results as tables, and time in seconds."""

import numpy as np
import pytest

import ncslab
from ncslab import InputError, Plant, System

PLANTS = [Plant("tank", 1.05, 1, -0.9), Plant("oven", 1.5, 1, -1.0)]
SYSTEM = System(PLANTS, channels=1, max_losses=0, step=0.5)
RESULT = ncslab.verify(SYSTEM, [[("tank", 1), ("oven", 1), (None, 2)]])


def test_a_plant_is_found_by_name():
    assert SYSTEM.plant("oven") is SYSTEM.plants[1] and RESULT.plant("oven") is RESULT.plants[1]
    for source in (SYSTEM, RESULT):
        with pytest.raises(InputError, match="did you mean 'tank'"):
            source.plant("tnak")
        with pytest.raises(InputError, match="the names are"):
            source.plant(0)


def test_the_table_has_the_figures_of_a_case_solved_by_hand():
    table = RESULT.to_dataframe()
    assert table.index.tolist() == ["tank", "oven"] and table.index.name == "plant"
    assert table.verdict.tolist() == ["certified", "unstable"]
    assert (table.dtypes.drop("verdict") == np.float64).all()
    exact = [(0.15 * 1.05**3) ** 0.25, (0.5 * 1.5**3) ** 0.25]
    assert table.growth_lower.tolist() == pytest.approx(exact, rel=1e-6)
    assert (table.growth_upper >= table.growth_lower).all() and (table.share == 0.25).all()
    tank, steps = RESULT.plant("tank"), table.settling_steps["tank"]
    bound = tank.envelope * tank.growth.upper ** np.array([steps - 1, steps])
    assert bound[0] > 0.05 >= bound[1] and table.settling_seconds["tank"] == 0.5 * steps
    assert np.isnan(table.settling_seconds["oven"])


def test_a_result_without_a_schedule_has_the_same_columns():
    table = ncslab.design(SYSTEM.replace(max_losses=50), "optimal").to_dataframe()
    assert table.columns.tolist() == RESULT.to_dataframe().columns.tolist()
    assert table.share.isna().all() and table.growth_upper.isna().all()


def test_a_simulation_has_seconds_where_the_step_is_known():
    assert ncslab.simulate(RESULT, steps=3).norm.seconds.values.tolist() == [0, 0.5, 1, 1.5]
    assert "seconds" not in ncslab.simulate(System(PLANTS, 1, 0), RESULT.schedule, steps=3).coords
