"""Designs for loops with delay, few sensors or a controller, and the advice on them."""

import itertools
import json
from contextlib import nullcontext

import numpy as np
import pytest

import ncslab
from ncslab import InputError, Plant, System
from ncslab.analysis.patterns import most_losses
from ncslab.errors import InputWarning
from ncslab.io.documents.sweeps import Sweep
from ncslab.model.losses import LossLimits
from ncslab.studies.sweeps import gather, run_chunk
from ncslab.views.laws import law_table

from oracle import assert_true, growth_under
from samples import CASES, ROOT

FLEET = ncslab.load(ROOT / "params" / "published_fleet.yaml")
ROD = [[0, 1], [10, 0]], [0, 1]
PD = {"kp": 30, "kd": 8, "filter": 0.01}


def rods(count=2, ell=1, **loop):
    return System(
        [Plant.continuous(f"r{k}", *ROD, step=0.01, **loop) for k in range(count)], 1, ell
    )


def assert_deployable(result, steps):
    assert ncslab.check(result) and not result.budget_exhausted
    assert_true(result, steps)
    for claims in result.plants:
        assert claims.gain_margin >= 0.01
        service = result.schedule.service(claims.name)
        patterns = [claims.worst_pattern, most_losses(service, LossLimits(0))]
        for pattern, sign in itertools.product(patterns, (-1, 1)):
            assert growth_under(claims.plant, pattern, 1 + sign * claims.gain_margin) < 1


@pytest.mark.slow
def test_the_published_fleet_with_holding_actuators_and_delay():
    result = ncslab.design(FLEET)
    assert {(p.delay, p.actuator) for p in result.system.plants} == {(1, "hold")}
    assert_deployable(result, 16)


@pytest.mark.slow
def test_published_plants_with_few_sensors():
    sensors = json.loads((CASES / "sensors.json").read_text())
    plants = [
        p.replace(C=sensors[p.name], actuator="predict") for p in FLEET.plants if p.name in sensors
    ]
    assert_deployable(ncslab.design(FLEET.replace(plants=plants)), 24)


def test_static_feedback_on_one_output():
    plant = Plant.continuous("p", [[0, 1], [2, -6]], [0, 1], None, "hold", step=0.01, C=[1, 0])
    result = ncslab.design(System([plant, plant.replace(name="q", delay=2)], 1, 1))
    assert result.plants[0].K.shape == (1, 1)
    assert_deployable(result, 12)


@pytest.mark.parametrize("site", ["sensor", "remote", "actuator"])
@pytest.mark.slow
def test_a_users_controller_is_kept(site):
    system = rods(C=[1, 0], actuator="hold", site=site, controller=PD, feedback="negative")
    with pytest.warns(InputWarning, match="sample_time") if site == "remote" else nullcontext():
        result = ncslab.design(system, redesign=True, time_limit=3)
    assert result.verdict == "certified" and result.system == system
    assert_true(result, 12)
    laws = law_table(result)
    assert ("keep ξ" in laws.rows[0][1]) == (site == "remote")
    assert repr(system.plants[0].controller.D.item()) in laws.exact.rows[0][1]


@pytest.mark.parametrize("given", [{"K": [-30.0, -9]}, {"L": [0.9, 9]}])
def test_a_predictor_keeps_the_gain_that_is_given(given):
    result = ncslab.design(rods(C=[1, 0], delay=1, actuator="predict", **given))
    assert_deployable(result, 12)
    for key, gain in given.items():
        assert getattr(result.plants[0].plant, key).ravel().tolist() == gain


@pytest.mark.parametrize(
    ("loop", "message"),
    [
        ({"controller": PD}, "the other sign is stable"),
        ({"controller": {"kp": 5, "kd": 1}, "feedback": "negative"}, "other sign would not either"),
        ({"controller": PD, "feedback": "negative", "delay": 20}, "The delay is the cause"),
        ({"actuator": "predict", "L": [-0.9, -9]}, "−L would"),
    ],
)
@pytest.mark.slow
def test_a_law_that_fails_without_losses(loop, message):
    with pytest.raises(InputError, match=message):
        ncslab.design(rods(C=[1, 0], **loop))


@pytest.mark.slow
def test_no_static_gain_on_the_angle_alone_but_a_predictor():
    result = ncslab.design(rods(C=[1, 0], actuator="hold"), time_limit=30)
    assert result.verdict == "uncertified" and "actuator: predict for r0 and r1" in result.reason


@pytest.mark.slow
def test_a_zeroing_actuator_is_named_as_the_obstacle():
    system = rods(C=[1, 0], controller={"kp": 16, "kd": 4, "filter": 0.02}, feedback="negative")
    result = ncslab.design(system)
    assert result.verdict == "uncertified" and "actuator: hold for r0 and r1" in result.reason


def test_an_unseen_mode_is_named():
    blind = Plant("blind", np.diag([1.5, 0.5]), [1, 1], None, "predict", C=[0, 1], time="discrete")
    assert "blind is not detectable" in ncslab.design(System([blind], 1, 0)).reason


def test_one_more_step_of_delay_by_hand():
    """With a delay of 1, z² − 1.1z − K is stable just for −1 < K < −0.1."""
    plants = [Plant(name, 1.1, 1, K, step=0.01) for name, K in (("deadbeat", -1.1), ("mild", -0.5))]
    reason = ncslab.design(System(plants, 2, 0)).reason
    assert "would make deadbeat unstable." in reason
    assert "Stability is also proved with that extra step for mild." in reason
    assert "would break no loop" in ncslab.design(System(plants[1:], 1, 0)).reason


def test_the_quadratic_methods_work_or_say_why_not():
    late = System([Plant(name, 1.01, 1, -0.25, delay=1) for name in "ab"], 2, 0)
    partly = [Plant(name, np.diag([1.05, 0.2]), [1, 0.1], -1, C=[1, 0]) for name in "ab"]
    for system, method in ((late, "optimal"), (System(partly, 1, 1), "paper")):
        result = ncslab.design(system, method)
        assert ncslab.check(result)
        assert_true(result)
        assert "This method needs a gain" in ncslab.design(rods(C=[1, 0]), method).reason
    assert "grid holds no pair" in ncslab.design(late, "paper").reason


@pytest.mark.slow
def test_a_sweep_over_loops_with_delay():
    sweep = Sweep([2], [1], [0, 60], ["tight"], 1, chunks=1, time_limit=4, delay=1, actuator="hold")
    data = gather(sweep, [run_chunk(sweep, 0)])
    assert data.certified.values.ravel().tolist() == [True, False]
    assert (data.attrs["delay"], data.attrs["actuator"]) == (1, "hold")
