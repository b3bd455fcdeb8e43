"""Integral action: what `track` designs, what it refuses, and the warning on zeroing actuators."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncslab
from ncslab import Plant, System
from ncslab.errors import InputError, InputWarning
from ncslab.laws.integral import integral_weight
from ncslab.model.loop import step_of
from ncslab.model.losses import LossLimits
from ncslab.model.service import ALWAYS
from ncslab.model.variants import under_gain
from ncslab.performance.criterion import chances
from ncslab.performance.design_cost import objective
from ncslab.performance.scenarios import Scenarios
from ncslab.proof.loop import exact_steps

pytestmark = pytest.mark.filterwarnings("error::ncslab.errors.InputWarning")

THREE_IN_TWELVE = [[("p", 3), (None, 9)]]
TWO_HOPS = [{"name": "up", "outputs": "all"}, {"name": "down", "inputs": "all"}]
ROD = {"A": [[0, 1], [10, 0]], "B": [0, 1], "step": 0.005}
TANKS = {"A": [[-0.02, 0], [0.02, -0.01]], "B": [0.01, 0], "C": [0, 1], "step": 0.5}
COUPLED = {"A": [[-1, 0.5], [0.2, -2]], "B": [[1, 0.3], [-0.2, 1]], "step": 0.02}
PI = {"controller": {"kp": 800, "ki": 40}, "feedback": "negative"}


def plant(**parts):
    car = {"A": -0.05, "B": 0.001, "step": 0.05, "actuator": "hold", "track": [1]}
    return Plant("p", **{"time": "continuous"} | car | parts)


def verified(loop, schedule=THREE_IN_TWELVE):
    return ncslab.verify(System([loop], channels=1, max_losses=2), schedule, tolerance=0.1)


def outputs(result, seconds, load=0.0, setpoint=0.0):
    """Run the loop from rest with no losses, under a load at each input."""
    loop = result.plants[0].plant
    outcomes = chances(result.schedule.service_of(loop), 0).argmax(axis=1)
    steps = [step_of([loop], outcome, driven=True).state[0] for outcome in loop.outcomes]
    driving = np.r_[np.zeros(loop.outputs), np.broadcast_to(setpoint, loop.outputs)]
    z, seen = np.zeros(loop.size), []
    for k in range(round(seconds / loop.sample_time)):
        z = steps[outcomes[k % len(outcomes)]] @ np.r_[z, driving]
        z[: loop.order] += load * loop.B.sum(axis=1)
        seen.append(loop.output_matrix @ z[: loop.order])
    return np.array(seen)


@pytest.fixture(scope="module")
def car():
    return verified(plant(delay=1))


def test_the_car_is_certified_and_has_no_offset(car):
    framed = System([plant(delay=1)], 1, 2, frame=12, reserved=range(3, 12))
    for result in (car, ncslab.design(framed)):
        assert result.verdict == ncslab.check(result).verdict == "certified"
        claims = result.plants[0]
        assert (claims.K, claims.controller.A, claims.controller.B) == (None, 1, 0.05)
        speed = np.abs(outputs(result, 130, load=500))
        assert speed[-200:].max() < 1e-3 * speed.max()


@pytest.mark.parametrize(
    "parts",
    [
        {"delay": 2},
        {"site": "remote", "delay": 1},
        {"site": "actuator", "dead_time": 0.03},
        {"sample_time": 0.06},
        {"links": TWO_HOPS},
        {"links": [{"name": "y2", "outputs": [2]}, {"name": "u1", "inputs": [1]}]},
    ],
)
def test_the_cut_loop_is_the_ordinary_controllers(parts):
    gain = np.random.default_rng(0).normal(size=(2, 3))
    loop = plant(**COUPLED, track=[2], **parts)
    law = {"A": 1, "B": [0, loop.sample_time], "C": gain[:, 2:], "D": gain[:, :2]}
    law["time"] = "discrete"
    ordinary = loop.replace(track=None, controller=law, feedback="positive")
    for outcome, exact in enumerate(exact_steps(ordinary)):
        cut = step_of([under_gain(loop, gain)], outcome, driven=True).state[0]
        assert_allclose(cut[:, : loop.size], np.array(exact.tolist(), dtype=float), atol=1e-13)
        assert_allclose(cut, step_of([ordinary], outcome, driven=True).state[0], atol=1e-13)


@pytest.mark.parametrize(
    ("parts", "seconds"),
    [
        (ROD | {"sample_time": 0.03}, 6),
        pytest.param(TANKS | {"dead_time": 2.2}, 1500, marks=pytest.mark.slow),
        pytest.param({"A": 0, "B": 2, "step": 0.01, "site": "remote"}, 15, marks=pytest.mark.slow),
        pytest.param(ROD | {"site": "actuator", "delay": 2}, 6, marks=pytest.mark.slow),
        pytest.param(COUPLED | {"track": [1, 2]}, 10, marks=pytest.mark.slow),
        pytest.param(ROD | {"links": TWO_HOPS}, 6, marks=pytest.mark.slow),
    ],
)
def test_each_kind_of_loop_reaches_its_setpoint_under_a_load(parts, seconds):
    loop = plant(**parts)
    turns = [{"plant": "p", "link": link.name, "steps": 3} for link in loop.links]
    result = verified(loop, [[*turns, (None, 6)]] if turns else THREE_IN_TWELVE)
    assert result.verdict == "certified" and result.plants[0].gain_margin >= 0.01
    setpoint = np.arange(1.0, loop.outputs + 1)
    tracked = np.array(loop.track) - 1
    last = outputs(result, seconds, load=0.5, setpoint=setpoint)[-10:, tracked]
    assert np.abs(last - setpoint[tracked]).max() < 1e-3


def test_the_weight_on_the_integral_by_hand():
    """With no weight on x, LQR leaves x⁺ = 0.9x + 0.5u alone, and x = 1 needs u = 0.2."""
    loop = plant(A=0.9, B=0.5, time="discrete", step=0.1)
    rate = 3 * (1 - 0.9**2) / 2 / 0.1
    assert_allclose(integral_weight(loop, np.zeros((1, 1)), 7 * np.eye(1)), rate**2 * 7 * 0.2**2)


def test_the_objectives_gradient_is_its_slope(car):
    own = objective(car.plants[0].plant)
    cost = own.under(chances(car.schedule.service("p"), 0.1))
    gain = 0.8 * own.signals.gain
    slopes = [(cost(gain + 1e-4 * e) - cost(gain - 1e-4 * e)) / 2e-4 for e in np.eye(2)]
    assert_allclose(cost.with_gradient(gain)[1][0], slopes, rtol=1e-5)


def test_the_reported_cost_is_that_of_x_and_u_alone():
    result = verified(plant(cost={"Q": 1e4, "R": 1}))
    ordinary = result.system.plant("p").replace(track=None)
    assert_allclose(result.plants[0].cost.expected, verified(ordinary).plants[0].cost.expected)


@pytest.mark.parametrize("noise", [0, [1, 0]])
def test_an_offset_goes_whatever_the_noise(noise):
    twins = {"A": -np.eye(2), "B": np.eye(2), "step": 0.02, "track": "all"}
    result = verified(plant(**twins, noise={"process": noise}), [[("p", 3)]])
    assert np.abs(outputs(result, 10, load=1)[-1]).max() < 1e-4


def test_a_designed_law_survives_files_and_changes(car, tmp_path):
    designed = car.plants[0].plant
    ncslab.save(car, tmp_path / "r.json")
    again = ncslab.load_result(tmp_path / "r.json")
    assert again.plants[0].plant == designed and again.plants[0].plant.has_integral_law
    assert ncslab.verify(System([plant(delay=1)], 1, 2), again).plants[0].plant == designed
    assert designed.replace(name="q", delay=2).controller.D == designed.controller.D
    for other in (designed.replace(step=0.2), designed.replace(sample_time=0.2)):
        assert other.sample_time == 0.2 and other.controller.B == 0.2
        assert (other.cut_gain == designed.cut_gain).all()
    assert designed.replace(step=0.01).sample_time == 0.01


@pytest.mark.slow
def test_redesign_replaces_a_designed_law_and_keeps_a_users_own(car):
    weak = under_gain(car.plants[0].plant, np.array([[0.0, -1e-3]]))
    own = plant(**PI).replace(name="own")
    result = ncslab.design(System([weak, own], 2, 0), redesign=True)
    assert result.plant("p").controller.C < -1 and result.plant("own").plant == own


@pytest.mark.parametrize("parts", [{}, TANKS])
def test_the_textbook_law_has_integral_action(parts):
    result = ncslab.design(System([plant(**parts)], 1, 0), method="optimal")
    assert result.verdict == "certified"
    assert abs(outputs(result, 5000 * result.system.step, setpoint=1)[-1, 0] - 1) < 1e-2


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"actuator": "predict"}, "a predicting actuator has no integral action"),
        ({"K": -100}, "a static gain such as K or lqr"),
        ({"controller": {"kp": -100}}, "a static gain"),
        ({"track": [2]}, "no output 2"),
        (ROD | {"track": [1, 2]}, "2 outputs, but the plant has only 1 input,"),
        (ROD | {"track": [2]}, "a zero at z = 1"),
        ({"A": [[-1, 0], [0, -3]], "B": [1e-9, 3e7], "C": [1e9, -1e-7]}, "a zero at z = 1"),
        (COUPLED | {"C": [[1, 2], [0.1, 0.2]], "track": [1, 2]}, "a zero at z = 1"),
        ({"A": np.diag([0.9, 0.7]), "B": [1, 3], "C": [1, -1], "time": "discrete"}, "a zero at"),
        ({"controller": {"kp": 8, "kd": 1, "filter": 1}}, "does not integrate output 1"),
        ({"controller": {"A": 0.999999, "B": 1, "C": 1}}, "does not integrate output 1"),
        (ROD | {"controller": {"A": 1, "B": [0, 1], "C": 1}}, "does not integrate output 1"),
        (ROD | {"controller": {"A": 1, "B": [1, 1e-3], "C": 1}}, "does not integrate output 1"),
    ],
)
def test_what_cannot_track_is_refused(parts, message):
    with pytest.raises(InputError, match=f"plant 'p': track: .*{message}"):
        plant(**parts)


def test_a_gain_cannot_be_added_later():
    with pytest.raises(InputError, match="a static gain"):
        plant().with_gain(-100)


def test_what_can_track_is_accepted():
    assert plant(A=[[0, 1e8], [1e-7, 0]], B=[0, 1e-12], C=[1e-9, 0]).track == (1,)
    assert plant(A=np.diag([-1, -3]), B=[1, 3], C=[1, -1.000001]).track == (1,)
    lagging = control.tf([3, 2, 1], [1e-3, 0.11, 1, 0])
    for law in (lagging, lagging.sample(0.05), {"kp": 1, "ki": 1e-9, "kd": 1, "filter": 0.1}):
        assert not plant(controller=law, feedback="negative").has_integral_law


@pytest.mark.parametrize(
    ("parts", "wrong_value"),
    [
        (PI | {"track": None}, False),
        pytest.param({"site": "actuator"}, True, marks=pytest.mark.slow),
    ],
)
def test_integral_action_on_a_zeroing_actuator_earns_a_warning(parts, wrong_value):
    with pytest.warns(InputWarning, match="input will pulse.*use actuator: hold") as caught:
        loop = plant(actuator="zero", **parts)
    assert len(caught) == 1 and ("wrong value" in str(caught[0].message)) == wrong_value
    result = verified(loop)
    assert "input will pulse" in result.reason and ("wrong value" in result.reason) == wrong_value
    settled = outputs(result, 600, setpoint=1)[-12:].mean()
    assert_allclose(settled, 4 if wrong_value else 1, rtol=1e-2)  # 3 measurements in 12 arrive


def test_a_file_earns_the_warning_too_and_other_loops_do_not(plant_from, car):
    with pytest.warns(InputWarning, match=r"s\.yaml: plant 'p1': .*input will pulse"):
        plant_from("time: continuous, A: -1, B: 1, track: [1]")
    lead = {"kp": 800, "kd": 1, "filter": 1}
    assert not plant(actuator="zero", track=None, controller=lead, feedback="negative").track
    assert "pulse" not in car.reason


def test_a_slower_integrator_does_not_hide_its_peak(car):
    """From rest, the worst load gives Σ|g| for the impulse response g, however long that lasts."""
    loop = car.plants[0].plant.replace(disturbance={"bound": 500})
    scenarios = Scenarios(loop, ALWAYS, LossLimits(0))
    gain, ceilings = np.array([[-200, -0.1]]), np.array([np.inf, np.inf, 1])
    step = under_gain(loop, gain).step_matrices()[1]
    load, speed = 500 * loop.B * np.eye(loop.size, 1), np.eye(1, loop.size)
    pulse = control.impulse_response(control.ss(step, load, speed, 0, True), np.arange(2000))
    # The response changes its sign once, and sums to 0.
    peak = 2 * pulse.outputs.cumsum().max()
    overstep, gradient = scenarios.overstep(gain, ceilings)
    assert_allclose(overstep, np.log(peak) ** 2, rtol=1e-6)
    for slope, step in zip(gradient[0], 1e-4 * np.eye(2), strict=True):
        above, below = (scenarios.overstep(gain + h, ceilings)[0] for h in (step, -step))
        assert_allclose(slope, (above - below) / 2e-4, rtol=1e-3)


@pytest.mark.slow
def test_limits_under_a_load_speed_up_the_integrator_too():
    result = verified(plant(delay=1, disturbance={"bound": 500}, limits={"output": 2.5}))
    assert result.verdict == "certified" and result.plants[0].peaks.output[0] <= 2.5
    speed = np.abs(outputs(result, 60, load=500))
    assert speed[-100:].max() < 1e-3 * speed.max()
