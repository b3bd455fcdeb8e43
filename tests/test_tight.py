"""Physical plants: the method `tight`, and gains designed for the network."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncslab
from ncslab import InputError, Plant, System

from oracle import assert_true
from samples import PAPER, ROOT, case, in_units

FLEET = ncslab.load(ROOT / "params" / "published_fleet.yaml")


def pendulum(name, pole, actuator="zero"):
    return Plant.continuous(name, [[0, 1], [pole**2, 0]], [0, 1], None, actuator, step=0.01)


def assert_robust(result):
    assert ncslab.check(result).verdict == "certified"
    assert min(claims.gain_margin for claims in result.plants) >= 0.01
    for scale in (0.99, 1.01):
        plants = [Plant(p.name, p.A, scale * p.B, p.K, p.actuator) for p in result.plants]
        changed = ncslab.verify(
            result.system.replace(plants=plants), result.schedule, tolerance=0.1
        )
        assert changed.verdict == "certified"


@pytest.mark.parametrize("ell", [13, 14])
@pytest.mark.slow
def test_the_papers_plants_keep_their_gains(ell):
    result = ncslab.design(PAPER.replace(max_losses=ell))
    assert (result.method, ncslab.check(result).verdict) == ("tight", "certified")
    assert result.system.plants == PAPER.plants


def test_integrators_keep_their_lqr_gains():
    system = case("integrators")
    result = ncslab.design(system)
    assert result.verdict == "certified" and result.system == system
    assert_true(result, 14)


@pytest.mark.slow
def test_published_fleet_with_zeroing_actuators_and_no_delay():
    plants = [plant.replace(actuator="zero", delay=0) for plant in FLEET.plants]
    assert_robust(ncslab.design(FLEET.replace(plants=plants)))


@pytest.mark.slow
def test_quadrotors():
    result = ncslab.design(case("quadrotors"))
    assert ncslab.check(result).verdict == "certified"
    assert min(claims.gain_margin for claims in result.plants) >= 0.01


@pytest.mark.slow
def test_a_fast_plant_gets_a_larger_share():
    slow = [pendulum(f"slow{k}", 4.6 + 0.2 * k) for k in range(5)]
    result = ncslab.design(System([pendulum("fast", 30), *slow], 1, 2))
    assert_robust(result)
    steps = np.bincount(result.schedule.holders(result.system.names, result.schedule.period)[0])
    assert steps[0] > steps[1:].max()


@pytest.mark.parametrize("units", [(1e-4, 1e4), (1e4, 1e-4)])
@pytest.mark.parametrize(
    ("system", "verdict"),
    [
        (PAPER.replace(max_losses=10), "certified"),
        (case("integrators"), "certified"),
        (System([pendulum("a", 5), pendulum("b", 9, "hold")], 1, 2), "certified"),
        (System([Plant("p", np.diag([3, 2]), [1, 1], [-9, 4])], 1, 1), "uncertified"),
    ],
)
@pytest.mark.slow
def test_units_change_no_verdict(system, verdict, units):
    scaled = system.replace(plants=[in_units(plant, np.array(units)) for plant in system.plants])
    assert ncslab.design(scaled, time_limit=20).verdict == verdict


@pytest.mark.parametrize(
    ("A", "B"),
    [([[2, 1], [0, -1e6]], [0, 1e6]), (np.eye(5, k=1), np.eye(5)[-1])],
    ids=["stiff", "chain"],
)
@pytest.mark.slow
def test_stiff_plants_and_integrator_chains(A, B):
    plants = [Plant.continuous(name, A, B, step=0.01) for name in "ab"]
    result = ncslab.design(System(plants, 1, 2))
    assert result.verdict == "certified"
    assert_true(result, 14)


def test_an_obstructing_gain_is_named_and_kept():
    result = ncslab.design(case("counterexample"))
    assert "No schedule can exist" in result.reason and "--redesign" in result.reason
    assert result.plants[0].K == -1.8
    redesigned = ncslab.design(case("counterexample"), redesign=True)
    assert_robust(redesigned)


def test_a_plant_that_cannot_be_stabilised():
    stuck = Plant("stuck", np.diag([1.5, 0.5]), [0, 1])
    result = ncslab.design(System([stuck, Plant("fine", 2, 1, -1.5)], 1, 0))
    assert [claims.critical_rate for claims in result.plants] == [None, pytest.approx(0.5)]
    assert result.verdict == "uncertified"
    assert "No design can exist: stuck is not stabilisable" in result.reason


@pytest.mark.slow
def test_none_found_is_not_called_impossible():
    result = ncslab.design(System([pendulum(name, 150) for name in "abc"], 1, 3), time_limit=5)
    assert result.verdict == "uncertified" and "does not prove that none exists" in result.reason


def test_statespace_objects():
    model = control.ss([[0, 1], [9, 0]], [[0], [1]], np.eye(2), 0, name="rod")
    sampled = model.sample(0.05)
    K = control.dlqr(sampled, np.eye(2), 1)[0]
    plant = Plant.from_statespace(model, K, feedback="negative", step=0.05)
    assert_allclose(plant.step_matrices()[1], sampled.A - sampled.B @ K)
    assert_allclose(System([model], 1, 0, step=0.05).plants[0].B, sampled.B)
    assert System([sampled], 1, 0).step == 0.05
    slow = System([sampled], 1, 0, step=0.01).plants[0]
    assert (slow.sample_time, slow.slots, slow.delay) == (0.05, 5, 1)
    for build, field in (
        (lambda: Plant.from_statespace(sampled, K), "feedback"),
        (lambda: System([model], 1, 0), "needs the network's step"),
        (lambda: System([sampled], 1, 0, step=0.02), "sample time is 0.05"),
    ):
        with pytest.raises(InputError, match=field):
            build()


@pytest.mark.parametrize("step", [1e-2, 1e-3, 1e-5])
@pytest.mark.slow
def test_a_faster_network_does_not_inflate_the_gains(step):
    beam = np.diag([1, -7, 1], k=1), [0, 0, 0, 1]
    result = ncslab.design(System([Plant.continuous(n, *beam, step=step) for n in "ab"], 1, 2))
    assert result.verdict == "certified"
    assert np.abs(result.plants[0].K).max() < 50
    opened, closed = result.plants[0].plant.step_matrices()
    period = np.linalg.matrix_power(opened, 5) @ closed  # the worst losses leave one delivery in 6
    times = np.linspace(0, 10 / (6 * step), 200).astype(int)
    attained = max(np.linalg.norm(np.linalg.matrix_power(period, k), 2) for k in times)
    assert attained < 10 and attained < result.plants[0].overshoot < 40


def test_verify_designs_the_gains_that_are_missing():
    system = System([pendulum(name, 9) for name in "abcd"], 1, 2)
    result = ncslab.verify(system, ncslab.Schedule.round_robin(system), tolerance=0.1)
    assert_robust(result)
    assert "Gains were designed" in result.reason
    unserved = ncslab.verify(system, [[("a", 3)]], tolerance=0.1)
    assert unserved.verdict == "unstable" and "was used for b, c and d" in unserved.reason


def test_running_out_of_time_blames_no_plant(monkeypatch):
    monkeypatch.setattr("ncslab.synthesis.methods._SECONDS_A_PLANT", 0)
    reason = ncslab.design(case("integrators"), time_limit=1e-6).reason
    assert "time ran out" in reason and "failed for" not in reason
