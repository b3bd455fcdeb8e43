"""The search for loops with their own clocks and links."""

import numpy as np
import pytest

import ncslab
from ncslab import Plant, System
from ncslab.errors import InputWarning
from ncslab.synthesis.placement import Demand, placed
from ncslab.synthesis.search.allocation import cheapest_choices
from ncslab.synthesis.search.clock_planner import periods_for


def motor(sample_time, **link):
    """By the table of its growths, at 0.03 s it bears no missing sample, and at 0.02 s two."""
    law = {"controller": {"kp": 100, "ki": 200}, "feedback": "negative", "C": [1, 0]}
    A, B = [[-10, 1], [-0.02, -2]], [0, 2]
    return Plant.continuous(
        "motor", A, B, None, "hold", step=0.01, sample_time=sample_time, **law, **link
    )


def lag(name, slots, **link):
    """A slow and very stable loop, whose time constant is eight samples."""
    rate = 12.5 / slots
    law = {"controller": {"kp": 0.5, "ki": 0.5 * rate}, "feedback": "negative", "C": 1}
    return Plant.continuous(
        name, -rate, rate, None, "hold", step=0.01, sample_time=slots / 100, **law, **link
    )


def slots_by_sample(result, name):
    """Count the plant's slots in each of its samples, straight from the table of holders."""
    slots = result.plant(name).plant.slots
    holders = result.schedule.holders([name], result.schedule.period * slots)
    return (holders == 0).sum(axis=0).reshape(-1, slots).sum(axis=1)


def test_a_sample_gets_the_slots_that_it_needs_and_no_more():
    result = ncslab.design(System([motor(0.03, max_losses=1), lag("slow", 30)], 1, 1))
    assert result.verdict == "certified"
    assert set(slots_by_sample(result, "motor")) == {2}
    assert result.plant("motor").growth.lower == pytest.approx(0.98047, abs=1e-5)
    assert set(slots_by_sample(result, "slow")) == {2}  # side by side, for the channel's ℓ = 1
    assert result.plant("slow").worst_pattern.delivered


def test_a_slot_that_buys_nothing_stays_free():
    result = ncslab.design(System([lag("slow", 100, max_losses=2)], 1, loss_probability=0))
    assert result.verdict == "certified" and set(slots_by_sample(result, "slow")) == {1}


def test_samples_are_skipped_only_where_they_do_not_all_fit():
    plants = [lag(f"p{k}", 3, max_losses=1) for k in range(4)]
    roomy, crowded = (ncslab.design(System(some, 1)) for some in (plants[:3], plants))
    assert roomy.verdict == crowded.verdict == "certified"
    assert all(slots_by_sample(roomy, name).min() == 1 for name in roomy.system.names)
    assert any(slots_by_sample(crowded, name).min() == 0 for name in crowded.system.names)


def test_samples_that_drift_against_the_frame_are_all_sent():
    system = System([lag("a", 5, max_losses=1), lag("b", 25, max_losses=1)], 1, frame=31)
    result = ncslab.design(system)
    assert result.verdict == "certified" and result.schedule.periods == [31]
    assert min(slots_by_sample(result, name).min() for name in "ab") >= 1


def test_decay_is_for_a_step_of_the_network():
    system = System([motor(0.03, max_losses=1)], 1)
    best = 0.98047 ** (1 / 3)
    assert ncslab.design(system, decay=best + 1e-3).plants[0].growth.upper <= (best + 1e-3) ** 3
    assert ncslab.design(system, decay=best - 1e-3, time_limit=2).verdict == "uncertified"


def test_only_the_hopeless_loop_is_blamed():
    result = ncslab.design(System([motor(0.03, max_losses=5), lag("fine", 25, max_losses=2)], 1))
    assert result.verdict == "uncertified"
    assert "failed for motor." in result.reason and "a shorter sample time" in result.reason


@pytest.mark.parametrize("method", ["paper", "optimal"])
def test_the_other_methods_say_why_they_do_not_apply(method):
    result = ncslab.design(System([motor(0.02), lag("fast", 1)], 1, 1), method)
    assert (result.verdict, result.schedule) == ("uncertified", None)
    assert "That is not so for motor. The method tight serves" in result.reason


def test_a_remote_controller_that_seldom_steps_earns_a_warning():
    system = System([motor(None, site="remote")], 1, 0)
    with pytest.warns(InputWarning, match=r"motor .* once in 0.12 s.* sample_time"):
        result = ncslab.verify(system, [[("motor", 1), (None, 11)]], tolerance=0.1)
    assert "sample_time" in result.reason
    assert "sample_time" not in ncslab.verify(system, [[("motor", 1)]], tolerance=0.1).reason


@pytest.mark.parametrize("seed", range(20))
def test_one_slot_a_sample_is_placed_whenever_the_load_is_at_most_one(seed):
    """Earliest deadline first is optimal on one channel (Liu and Layland, 1973)."""
    rng, period, demands = np.random.default_rng(seed), 120, []
    for slots in rng.choice([2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 24, 30, 40, 60, 120], 60).tolist():
        if sum(demand.turns for demand in demands) + period // slots <= period:
            demands.append(Demand(f"p{len(demands)}", period // slots, 1, slots, adjacent=False))
    schedule, on_time = placed(demands, 1, period, set())
    holders = schedule.holders([demand.name for demand in demands], period)[0]
    assert on_time
    for k, demand in enumerate(demands):
        assert ((holders == k).reshape(-1, demand.per_step).sum(axis=1) == 1).all()


def test_a_block_keeps_together_and_clear_of_reserved_slots():
    demands = [Demand(name, 2, 3, 10, adjacent=True) for name in "abcd"]
    schedule, on_time = placed(demands, 2, 20, {1, 12})
    assert on_time and (schedule.holders("abcd", 20)[:, [1, 12]] == -1).all()
    assert all([n for _, n in schedule.service(name).runs] == [3, 3] for name in "abcd")


def test_choices_of_unequal_sizes_are_the_cheapest_that_fit():
    costs, sizes = np.array([[9.0, 5, 4], [8, 7.5, 1]]), np.array([[1, 3, 6], [2, 4, 5]])
    assert cheapest_choices(costs, 8, sizes).tolist() == [1, 2]
    assert cheapest_choices(costs, 5, sizes).tolist() == [1, 0]


def test_periods_hold_whole_samples_where_they_can():
    def periods(clocks, max_period=None, **network):
        plants = [lag(f"p{slots}", slots) for slots in clocks]
        return periods_for(System(plants, 1, 0, **network), max_period)

    assert periods([4, 6])[:3] == [12, 24, 36]
    assert periods([4, 6], frame=120) == [12, 24, 60, 120]
    assert periods([4, 6], max_period=10) == [4, 8]
    assert periods([7, 11, 13, 17, 19, 23])[0] == 77


def test_a_sweep_of_the_step_keeps_a_discrete_loops_own_sample_time():
    slow = Plant("slow", 1.02, 0.1, -1, "hold", time="discrete", step=0.01, sample_time=0.1)
    data = ncslab.sweep(System([slow], 1, 1), step=[0.02, 0.03, 0.05], jobs=1)
    assert data.certified.values.tolist() == [True, False, True]
    assert "no whole multiple" in data.reason.sel(step=0.03).item()


def test_models_that_round_a_dead_time_differently_are_refused():
    discrete = Plant("other", 0.9, 0.1, time="discrete", step=0.1)
    with pytest.raises(ncslab.InputError, match="only nearly a whole number of samples"):
        Plant.continuous("p", -1, 1, step=0.1, dead_time=0.2000001, alternatives=[discrete])
