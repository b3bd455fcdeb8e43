"""A loop's own sample time, dead time and limits on losses, in system files and in results."""

import copy
import dataclasses
import json
from itertools import pairwise

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import ncslab
from ncslab import InputError
from ncslab.model.losses import Window

pytestmark = pytest.mark.filterwarnings("error::ncslab.errors.InputWarning", "ignore:.*will pulse")

LAG = "time: continuous, A: -0.5, B: 1"
MOTOR = (
    "name: motor, time: continuous, A: [[-10, 1], [-0.02, -2]], B: [0, 2], C: [1, 0], "
    "controller: {kp: 100, ki: 200}, feedback: negative, actuator: hold"
)
PLANTS = """
step: 0.01
channels: 1
plants:
  - name: level
    time: continuous
    A: 0.5
    B: 1
    K: -2
    actuator: hold
    sample_time: 0.04
    dead_time: 0.05
    max_losses: 1
    loss_probability: 0.2
    alternatives: [{B: 1.1}]
  - name: tank
    time: discrete
    A: 1.1
    B: 1
    K: -0.3
    actuator: hold
    sample_time: 0.04
    max_losses: 2
    loss_windows: [{losses: 2, steps: 6}]
"""
SCHEDULE = [[("level", 1), ("tank", 1), (None, 2)]]


def held(A, B, step):
    model = control.ss(A, B, np.eye(len(A)), 0).sample(step)
    return np.c_[model.A, model.B]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A certified result, as it is loaded and as its JSON."""
    folder = tmp_path_factory.mktemp("clocks")
    (folder / "s.yaml").write_text(PLANTS)
    ncslab.save(ncslab.verify(folder / "s.yaml", SCHEDULE), folder / "r.json")
    return ncslab.load_result(folder / "r.json"), json.loads((folder / "r.json").read_text())


def test_the_keys_are_read(write):
    system = ncslab.load(write("s.yaml", PLANTS))
    level, tank = system.plants
    assert system.max_losses is None
    assert (level.slots, level.delay, level.dead_time, level.loss_probability) == (4, 1, 0.05, 0.2)
    assert (tank.A.item(), tank.slots, tank.losses) == (1.1, 4, (2, (Window(2, 6),)))
    assert_allclose(np.c_[level.A, level.B], held([[0.5]], [[1]], 0.04))
    other = level.alternatives[0]
    assert_allclose(np.hstack(other), held([[0.5]], [[1.1]], 0.04))
    assert_allclose(other.dead.part.late, 1.1 * level.dead.part.late)


def test_gains_and_controllers_are_made_at_the_loops_sample_time(plant_from):
    plant = plant_from(f"{LAG}, sample_time: 0.5, dead_time: 0.2, lqr: {{Q: 3, R: 2}}")
    for loop, seconds in ((plant, 0.5), (plant.replace(sample_time=0.1), 0.1)):
        A, B = held([[-0.5]], [[1]], seconds).T
        assert_allclose(loop.K, -control.dlqr(A, B, 3, 2)[0])
    expected = -control.tf([0.4, 0.2], [1, 0]).sample(0.5, "tustin")
    for law in ("{kp: 0.4, ki: 0.2}", "{num: [0.4, 0.2], den: [1, 0], time: continuous}"):
        made = plant_from(f"{LAG}, sample_time: 0.5, feedback: negative, controller: {law}")
        assert_allclose(control.ss(*made.controller.matrices, 0.5)(0.3j), expected(0.3j))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("sample_time: 0.025", r"sample_time: .*no whole multiple.* every 0\.02 or 0\.03 s"),
        ("sample_time: 0.004", r"sample_time: .* every 0\.01 s"),
        ("sample_time: 1e9", "sample_time: .*passes the limit"),
        ("sample_time: 0", "sample_time: must be"),
        ("sample_time: 50 ms", "sample_time: must be"),
        ("sample_time: 0.05, delay: 0", "delay: .*give delay: 1"),
        ("dead_time: 30", "dead_time: .*3,000 samples.*longer sample_time"),
        ("dead_time: 1.995", "dead_time: .*past the limit"),
        ("dead_time: -1", "dead_time: must be"),
        ("dead_time: [1, 2]", "dead_time: must be"),
        ("step: 0.05", "unknown key 'step'; a loop's own period is its sample_time"),
        ("InputDelay: 1", "unknown key 'InputDelay'; a delay in seconds is the plant's dead_time"),
        ("controller: {kp: 1, Ts: 1}", "controller: unknown key 'Ts'; put sample_time under"),
        ("delay: 1, delay_in_model: 2", "delay: .*write delay: 2 or more"),
        ("max_losses: 1.5", "max_losses: must be"),
        ("loss_windows: [{losses: 3, steps: 3}]", "loss_windows: .*every packet"),
        *(
            (f"{key}: ", f"{key}: has no value")
            for key in (
                "sample_time",
                "dead_time",
                "max_losses",
                "loss_windows",
                "loss_probability",
            )
        ),
    ],
)
def test_a_bad_value_is_refused_with_its_place(plant_from, keys, message):
    with pytest.raises(InputError, match=rf"s\.yaml: plant 'p1': {message}"):
        plant_from(f"{LAG}, {keys}")


def test_a_sample_time_needs_a_step_and_a_plant_needs_limits(write):
    with pytest.raises(InputError, match="plant 'tank': sample_time: needs the length"):
        ncslab.load(write("s.yaml", PLANTS.replace("step: 0.01", "")))
    with pytest.raises(InputError, match=r"max_losses: is missing.*'level'"):
        ncslab.load(write("s.yaml", PLANTS.replace("max_losses: 1", "")))


@pytest.mark.parametrize("name", ["t.yaml", "t.json"])
def test_a_saved_system_comes_back_exactly_and_takes_another_clock(write, tmp_path, name):
    system = ncslab.load(write("s.yaml", PLANTS))
    ncslab.save(system, tmp_path / name)
    text, again = (tmp_path / name).read_text(), ncslab.load(tmp_path / name)
    ncslab.save(again, tmp_path / name)
    assert again == system and (tmp_path / name).read_text() == text
    for seconds in (0.1, None):
        level = again.plant("level").replace(sample_time=seconds)
        assert level == system.plant("level").replace(sample_time=seconds)
        assert (level.delay, level.dead_time) == (1 if seconds else 0, 0.05)


def test_a_stored_loop_without_delay_takes_a_slower_clock(plant_from, tmp_path):
    system = ncslab.System([plant_from(f"{LAG}, C: 2, K: -1, delay: 0")], 1, 0)
    ncslab.save(system, tmp_path / "t.yaml")
    ncslab.save(ncslab.verify(system, [[("p1", 1)]]), tmp_path / "r.json")
    for again in (ncslab.load(tmp_path / "t.yaml"), ncslab.load_result(tmp_path / "r.json").system):
        assert again.plants[0].replace(sample_time=0.05).delay == 1


def test_max_losses_on_the_command_line_sets_every_plants_own(write, cli, tmp_path):
    schedule = [[{"plant": name, "steps": steps} for name, steps in SCHEDULE[0]]]
    files = write("s.yaml", PLANTS), write("t.json", json.dumps({"schedule": schedule}))
    cli("verify", *files, "--max-losses", 0, "--output", tmp_path / "r.json")
    plants = json.loads((tmp_path / "r.json").read_text())["plants"]
    assert [plant["max_losses"] for plant in plants] == [0, 0]


def test_a_result_holds_the_keys_and_the_numbers_that_are_proved(stored, write):
    result, data = stored
    assert data["format"] == 3 and ncslab.check(result)
    assert result.system == ncslab.load(write("s.yaml", PLANTS))
    level, tank = data["plants"]
    assert (level["sample_time"], level["dead_time"], level["max_losses"]) == (0.04, 0.05, 1)
    assert tank["loss_windows"] == [{"losses": 2, "steps": 6}]
    data = copy.deepcopy(data)
    nudged = np.nextafter(level["part_samples"][1]["late"], 1).tolist()
    data["plants"][0]["part_samples"][1]["late"] = nudged
    plant = ncslab.load_result(write("r.json", json.dumps(data))).plants[0].plant
    assert plant.alternatives[0].dead.part.late.tolist() == nudged


DELETED = object()


def tampered(data, place, key, value):
    data = copy.deepcopy(data)
    entry = data if place is None else data["plants"][place]
    if value is DELETED:
        del entry[key]
    else:
        entry[key] = value
    return json.dumps(data)


@pytest.mark.parametrize(
    ("place", "key", "value"),
    [
        (0, "sample_time", 0.08),
        (0, "sample_time", 0.02),
        (0, "sample_time", DELETED),
        (0, "dead_time", 0.050001),
        (0, "dead_time", 0.08),
        (0, "dead_time", 0.09),
        (0, "dead_time", DELETED),
        (0, "part_samples", DELETED),
        (0, "part_samples", [{"late": [[0]], "A": [[1]], "B": [[0]]}] * 2),
        (0, "sampled_from", DELETED),
        (0, "delay", 2),
        (0, "delay_in_model", 1),
        (0, "max_losses", 9),
        (1, "sample_time", 0.02),
        (1, "sample_time", DELETED),
        (1, "dead_time", 0.04),
        (1, "loss_windows", DELETED),
        (1, "loss_windows", [{"losses": 4, "steps": 6}]),
        (None, "step", 0.02),
    ],
)
def test_a_tampered_result_fails_the_check(stored, write, place, key, value):
    path = write("r.json", tampered(stored[1], place, key, value))
    for source in (path, ncslab.load_result(path)):
        found = ncslab.check(source)
        assert found.verdict == "uncertified" and found.failures


@pytest.mark.parametrize(
    ("place", "key", "value", "message"),
    [
        (0, "delay", 0, "at least 1"),
        (0, "max_losses", DELETED, "max_losses: is missing"),
        (0, "sample_time", 0.045, "no whole multiple"),
        (0, "dead_time", "0.05", "must be a finite"),
        (None, "step", DELETED, "step: is missing"),
        (None, "format", 2, "unknown key 'sample_time'"),
    ],
)
def test_a_result_that_describes_no_loop_is_refused(stored, write, place, key, value, message):
    with pytest.raises(InputError, match=message):
        ncslab.load_result(write("r.json", tampered(stored[1], place, key, value)))


def test_a_result_that_lost_its_only_own_key_fails_the_check(plant_from, write, tmp_path):
    system = ncslab.System([plant_from(f"{LAG}, K: -1, sample_time: 0.02")], 1, 0)
    ncslab.save(ncslab.verify(system, [[("p1", 1)]]), tmp_path / "r.json")
    data = json.loads((tmp_path / "r.json").read_text())
    found = ncslab.check(write("t.json", tampered(data, 0, "sample_time", DELETED)))
    assert not found and "does not give the stored A" in found.failures[0]


def test_a_contradictory_result_is_of_no_further_use(stored, write, tmp_path):
    result = ncslab.load_result(write("r.json", tampered(stored[1], 0, "dead_time", 0.06)))
    with pytest.raises(InputError, match="'level': part_samples"):
        ncslab.save(result, tmp_path / "t.json")
    with pytest.raises(InputError, match="'level': part_samples"):
        ncslab.System([result.plants[0].plant.replace(delay=2)], 1, 0)


@pytest.mark.parametrize(
    ("place", "changes"),
    [
        (0, {"sample_time": 0.4}),
        (0, {"sample_time": None}),
        (0, {"dead_time": 0.5}),
        (0, {"max_losses": 9}),
        (1, {"loss_windows": ()}),
        (1, {"delay": 3}),
        (1, {"step": 0.02}),
        (None, {"step": 0.02}),
        (None, {"step": 0.03}),
    ],
)
def test_a_result_that_was_changed_in_python_fails_the_check(stored, place, changes):
    result, plants = stored[0], list(stored[0].plants)
    if place is not None:
        plant = dataclasses.replace(plants[place].plant, **changes)
        plants[place] = dataclasses.replace(plants[place], plant=plant)
        changes = {"plants": tuple(plants)}
    assert ncslab.check(dataclasses.replace(result, **changes)).failures


@pytest.mark.parametrize(
    ("per_sample", "slots", "losses", "growth"),
    [
        (2, 1, 0, 0.96238),
        (2, 1, 1, 0.97944),
        (2, 1, 2, 0.99331),
        (2, 2, 1, 0.96238),
        (2, 2, 2, 0.97920),
        (3, 1, 0, 0.98047),
        (3, 1, 1, 1.00867),
        (3, 1, 2, 1.03270),
        (3, 2, 1, 0.98047),
        (3, 2, 2, 1.00867),
    ],
)
def test_a_motor_under_its_own_limits(write, per_sample, slots, losses, growth):
    """A separate model gave these growths: exactly if no sample is lost, and else from below."""
    entry = f"{MOTOR}, sample_time: 0.0{per_sample}, max_losses: {losses}"
    system = write("s.yaml", f"step: 0.01\nchannels: 1\nplants:\n- {{{entry}}}")
    idle = [(None, per_sample - slots)] if slots < per_sample else []
    claims = ncslab.verify(system, [[("motor", slots), *idle]]).plants[0]
    assert growth - 1e-5 <= claims.growth.upper <= 1.001 * claims.growth.lower
    assert claims.growth.lower <= growth + (1e-5 if losses < slots else 2e-3)
    assert claims.verdict == ("certified" if growth < 1 else "unstable")


@pytest.mark.parametrize("dead_time", [0.03, 0.1, 0.27])
def test_the_sampled_loop_follows_an_integration_with_dead_time(plant_from, dead_time):
    A, B, K, T = np.array([[0, 1], [-2, -1]]), np.array([0, 1]), np.array([-0.5, -0.3]), 0.1
    entry = f"time: continuous, A: {A.tolist()}, B: {B.tolist()}, K: {K.tolist()}"
    delivered = plant_from(f"{entry}, sample_time: {T}, dead_time: {dead_time}").step_matrices()[1]
    samples, z = [np.array([1.0, -1.0])], np.r_[1, -1, np.zeros(len(delivered) - 2)]

    def slope(_, x, u):
        return A @ x + B * u

    for k in range(12):
        x, edges = samples[-1], k * T + np.array([0, dead_time % T, T])
        for start, end in pairwise(edges):
            if end - start > 1e-12:
                sample = int(((start + end) / 2 - dead_time) // T) - 1  # one step of delay
                u = K @ samples[sample] if sample >= 0 else 0
                x = solve_ivp(slope, (start, end), x, args=(u,), rtol=1e-11, atol=1e-13).y[:, -1]
        samples.append(x)
        z = delivered @ z
        assert_allclose(z[:2], x, atol=1e-9)
