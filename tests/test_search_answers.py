"""Easy answers that the search must not miss, and what it says where there is none."""

import numpy as np
import pytest

import ncslab
from ncslab import InputError, Plant, Schedule, System
from ncslab.api import designing
from ncslab.model.law import LAWS, Zeroing

from oracle import assert_true
from samples import PAPER_FILE, case, random_plant


def total_cost(*source):
    return ncslab.cost(*source).expected.sum().item()


@pytest.mark.slow
def test_four_pids_cost_no_more_than_round_robin():
    system = case("four_pids")
    result = ncslab.design(system)
    assert ncslab.check(result)
    assert total_cost(result) <= total_cost(system, Schedule.round_robin(system))


@pytest.mark.parametrize("seed", range(4))
def test_round_robin_never_beats_tight(seed):
    rng = np.random.default_rng(seed)
    plants = [random_plant(rng, f"p{k}", 2, rng.uniform(0.98, 1.02), 0.1) for k in range(3 + seed)]
    system = System(plants, 1 + seed % 2, 1, **[{}, {"frame": 25, "reserved": [0]}][seed // 2])
    plain = Schedule.round_robin(system)
    assert ncslab.verify(system, plain, tolerance=0.5).verdict == "certified"
    assert total_cost(ncslab.design(system, "tight", time_limit=1.5)) <= total_cost(
        system, plain
    ) * (1 + 1e-6)


@pytest.mark.slow
def test_two_slowly_sampled_masses_get_a_gain():
    result = ncslab.design(case("two_masses"))
    assert ncslab.check(result) and result.plants[0].gain_margin >= 0.01
    assert_true(result, 24)


def test_a_gain_is_judged_under_its_schedule(tmp_path):
    """The step with a delivery multiplies x by −1.6, and ten steps with one by −0.62."""
    ncslab.save(System([Plant("p", 0.9, 1, -2.5, time="discrete")], 1, 0), tmp_path / "s.yaml")
    sparse = ncslab.verify(tmp_path / "s.yaml", [[("p", 1), (None, 9)]])
    assert sparse.verdict == "certified" and "served in every step" in sparse.reason
    assert sparse.plants[0].growth.lower == pytest.approx((1.6 * 0.9**9) ** 0.1)
    assert ncslab.verify(tmp_path / "s.yaml", [[("p", 1)]]).verdict == "unstable"


def test_a_wrong_sign_is_pointed_out_even_where_gaps_make_it_stable():
    turn = 1.01 * np.array([[0, 1], [-1, 0]])
    plant = Plant("p", turn, np.eye(2), 0.5 * turn, time="discrete")
    with pytest.raises(InputError, match="the other sign is stable"):
        ncslab.design(System([plant], 1, 0))
    spring = Plant.continuous("p", [[0, 1], [-1, 0]], [0, 1], [0, 0.3], "hold", step=0.5)
    result = ncslab.verify(System([spring], 1, 0), [[("p", 1), (None, 8)]], tolerance=0.1)
    assert result.verdict == "certified" and "check the sign" in result.reason


@pytest.mark.parametrize("K", [-0.9, None])
def test_a_long_window_is_proved_by_counting(K):
    plants = [Plant("a", 1.05, 1, K), Plant("b", 1.1, 1, K)]
    result = ncslab.design(System(plants, 1, loss_windows=[(50, 1000)]), time_limit=5)
    assert ncslab.check(result) and result.schedule.period < 50 and not result.budget_exhausted
    assert K or all(claims.gain_margin >= 0.01 for claims in result.plants)


@pytest.mark.parametrize("site", ["sensor", "remote", "actuator"])
def test_a_cancelled_pole_is_named_at_once(site):
    system = case("cancelled_pole")
    system = system.replace(plants=[system.plants[0].replace(site=site)])
    result = ncslab.design(system, time_limit=1)
    assert result.verdict == "uncertified" and "z = 1 (s = 0), which no network" in result.reason
    assert not result.budget_exhausted and "channels" not in result.reason


@pytest.mark.parametrize("feedback", ["negative", "positive"])
@pytest.mark.parametrize(
    ("A", "B", "C", "controller", "pole"),
    [
        ([[0, 1], [-2, -3]], [0, 1], [0, 1], {"kp": 2, "ki": 1}, "z = 1 (s = 0)"),
        (1.2, 1, 1, {"num": [0.5, -0.6], "den": [1, -0.5], "time": "discrete"}, "z = 1.2,"),
    ],
)
def test_a_cancellation_is_named_and_no_sign_is_blamed(A, B, C, controller, pole, feedback):
    time = "continuous" if "kp" in controller else "discrete"
    loop = {"C": C, "controller": controller, "feedback": feedback, "time": time, "step": 0.01}
    system = System([Plant("p", A, B, None, "hold", **loop)], 1, 0)
    for result in (ncslab.design(system), ncslab.verify(system, [[("p", 1)]], time_limit=0.3)):
        assert result.verdict != "certified" and pole in result.reason
        assert "sign" not in result.reason


@pytest.mark.slow
def test_advice_is_given_only_where_it_could_help():
    """Two losses in a row multiply x by 0.5·1.5² even on a channel of its own."""
    plants = [Plant(name, 1.5, 1, -1, delay=0, C=[1]) for name in "ab"]
    alone = ncslab.design(System([plants[0].replace(actuator="hold", K=-2.2)], 1, 2), time_limit=2)
    assert "fewer losses" in alone.reason and "more channels" not in alone.reason
    fast = [Plant.continuous(n, [[0, 1], [1e5, 0]], [0, 1], step=0.01) for n in "abc"]
    crowded = ncslab.design(System(fast, 1, 0), time_limit=1)
    assert "more channels" in crowded.reason and "fewer losses" not in crowded.reason


def test_a_large_loop_is_told_what_would_shrink_it():
    plant = Plant("p", 1.001, 1, -0.004, delay=110, time="discrete")
    reason = ncslab.design(System([plant], 1, 0), time_limit=0.01).reason
    assert "110 are in its delay line, which a longer step would shorten" in reason


@pytest.mark.slow
def test_the_triple_pendulum_gets_a_design():
    assert ncslab.check(ncslab.design(case("triple_pendulum")))


def test_the_checker_refuses_a_kind_of_law_that_it_does_not_know(monkeypatch):
    result = ncslab.design(System([Plant("p", 1.1, 1, -1)], 1, 0))
    monkeypatch.setitem(LAWS, "novel", Zeroing())
    object.__setattr__(result.plants[0].plant, "actuator", "novel")
    assert "knows no actuator 'novel'" in ncslab.check(result).failures[0]


def test_verbose_shows_each_schedule_and_keeps_the_output_clean(cli):
    status, printed, log = cli("design", PAPER_FILE, "--method=tight", "--verbose", "--json")
    assert status == 0 and printed.startswith("{") and "Schedule 1, of" in log
    assert "Schedule" not in cli("design", PAPER_FILE, "--time-limit=0.01")[2]


def test_an_internal_error_has_a_status_of_its_own(cli, monkeypatch):
    monkeypatch.setattr(designing, "design_system", lambda *_: np.linalg.inv(np.zeros((2, 2))))
    status, _, message = cli("design", PAPER_FILE)
    assert status == 70 and "fault in ncslab" in message and "Traceback" not in message


def test_check_does_not_vouch_for_costs(cli, tmp_path):
    system = System([Plant("p", 1.1, 1, -1, cost={"Q": 2})], 1, 0)
    ncslab.save(ncslab.design(system), tmp_path / "r.json")
    printed = cli("check", tmp_path / "r.json")[1]
    assert "were not checked" in printed and "figure" not in printed
