"""A sample time or a delay that a model or a controller stores is used, asked about or named."""

import dataclasses
import pickle

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal
from numpy.testing import assert_allclose

import ncslab
from ncslab import InputError, Plant, System
from ncslab.errors import InputWarning

import writers as w

pytestmark = pytest.mark.filterwarnings("error::ncslab.errors.InputWarning", "ignore:.*will pulse")

LAG, SAMPLED = {"A": -0.5, "B": 1.0, "Ts": 0}, {"A": 0.9, "B": 0.1, "Ts": 0.05}
INLINE = "time: continuous, A: -0.5, B: 1, feedback: negative"
PI = control.tf([0.4, 0.2], [1, 0]).sample(0.05, "tustin")


def times(plant):
    return plant.sample_time, plant.slots, plant.delay, pytest.approx(plant.dead_time)


def lag(**loop):
    return Plant.continuous("lag", -0.5, 1, **{"step": 0.01} | loop)


@pytest.fixture
def read(tmp_path, plant_from):
    def from_struct(model, more="", step=0.01):
        scipy.io.savemat(tmp_path / "m.mat", {"m": model})
        return plant_from(f"file: m.mat, {more}", step)

    return from_struct


@pytest.mark.parametrize(
    ("model", "more", "expected"),
    [
        (SAMPLED, "", (0.05, 5, 1, 0)),
        (SAMPLED, "sample_time: 0.05, dead_time: 0.1", (0.05, 5, 1, 0.1)),
        (SAMPLED | {"InputDelay": 2}, "", (0.05, 5, 3, 0)),
        (SAMPLED | {"InputDelay": 2}, "delay: 3", (0.05, 5, 3, 0)),
        (SAMPLED | {"InputDelay": 2}, "dead_time: 0.1", (0.05, 5, 1, 0.1)),
        (SAMPLED | {"dead_time": 1}, "dead_time: 1", (0.05, 5, 1, 1)),
        (SAMPLED | {"dead_time": 1}, "dead_time: 0.05", (0.05, 5, 1, 0.05)),
        (SAMPLED | {"delay_ms": 100}, "", (0.05, 5, 3, 0)),
        (SAMPLED | {"Ts": -1}, "sample_time: 0.03", (0.03, 3, 1, 0)),
        (LAG | {"InputDelay": 0.02}, "", (0.01, 1, 2, 0)),
        (LAG | {"InputDelay": 0.015}, "", (0.01, 1, 0, 0.015)),
        (LAG | {"InputDelay": 0.015, "OutputDelay": 0.02}, "", (0.01, 1, 0, 0.035)),
        (LAG | {"InputDelay": 0.1}, "sample_time: 0.05", (0.05, 5, 1, 0.1)),
        (LAG | {"InputDelay": 0.1}, "sample_time: 0.05, delay: 1", (0.05, 5, 1, 0.1)),
        (LAG | {"InputDelay": 0.1}, "dead_time: 0.1, delay: 2", (0.01, 1, 2, 0.1)),
        (LAG | {"InputDelay": 0.5, "TimeUnit": "min"}, "sample_time: 10", (10, 1000, 1, 30)),
        (LAG | {"dead_time": 1}, "sample_time: 0.25", (0.25, 25, 1, 1)),
        (LAG | {"delay_steps": 2}, "sample_time: 0.05", (0.05, 5, 3, 0)),
        (LAG | {"delay": 2}, "sample_time: 0.05, dead_time: 2", (0.05, 5, 1, 2)),
        (LAG | {"InputDelay": 0.015}, "alternatives: [{A: -1, B: 2}]", (0.01, 1, 0, 0.015)),
    ],
)
def test_what_a_model_stores_is_used(read, model, more, expected):
    plant = read(model, more)
    assert times(plant) == expected
    assert all(other.dead.seconds == plant.dead_time for other in plant.alternatives)


@pytest.mark.parametrize(
    ("model", "more", "message"),
    [
        (
            SAMPLED,
            "sample_time: 0.1",
            r"sample_time: is 0\.1 s, but the model .* 0\.05 s \(by m\.Ts",
        ),
        (SAMPLED, "sample_time: 0.01", r"sample_time: is 0\.01 s, but the model"),
        (SAMPLED | {"Ts": 0.025}, "", r"network's step is 0\.01 s.*whole multiple"),
        (SAMPLED | {"InputDelay": 2}, "delay: 2", "adds one; write delay: 4"),
        (SAMPLED | {"InputDelay": 1.5}, "", "no whole number of steps"),
        (SAMPLED, "dead_time: 0.07", "give the continuous model"),
        (LAG | {"InputDelay": 0.1}, "dead_time: 0.3", "may or may not be part of it"),
        (LAG | {"InputDelay": 0.1}, "dead_time: 0", "may or may not be part of it"),
        (LAG | {"B": [[1, 1]], "InputDelay": [0.1, 0.15]}, "", "one positive number"),
        (LAG | {"dead_time": 1}, "delay: 1", "100 steps already"),
        (SAMPLED | {"dead_time": 1}, "", r"say dead_time: 1 or dead_time: 0\.05"),
        (SAMPLED | {"dead_time": 1}, "delay: 2", r"say dead_time: 1 or dead_time: 0\.05"),
        (LAG | {"delay": 2}, "sample_time: 0.05", "say delay: 3 or dead_time: 2"),
    ],
)
def test_what_contradicts_a_model_is_refused(read, model, more, message):
    with pytest.raises(InputError, match=message):
        read(model, more)


@pytest.mark.parametrize(
    ("beside", "named", "answer"),
    [
        ({"theta": 0.3}, "'theta' = 0.3 may be a dead time", "dead_time: 0.3"),
        ({"Td": 0.3}, "'Td' = 0.3 may be a dead time", "dead_time: 0"),
        ({"L": 0.3}, "'L' = 0.3 may be a dead time", "variables: {L: null}"),
        ({"dead_time_min": 0.01}, r"say dead_time: 0\.6 if", "dead_time: 0.6"),
        ({"delay_us": 500}, r"say dead_time: 0\.0005 if", "dead_time: 0"),
        ({"Ts_min": 0.5}, "sample time of 30 s", "sample_time: 30"),
        ({"Ts": 0.05}, "sample time of 0.05 s", "sample_time: 0.05"),
        ({"fs": 20}, "'fs' = 20 may give a sample time of 0.05 s", "sample_time: 0.01"),
        ({"Ts_ms": 50}, "sample time of 0.05 s", "sample_time: 0.05"),
    ],
)
def test_a_variable_that_may_be_a_time_is_named(plant_from, tmp_path, beside, named, answer):
    for model in ({"A": -0.5, "B": 1.0}, {"G": w.matlab_tf(1, [2, 1])}):
        w.save_objects(tmp_path / "m.mat", model | beside, "v7")
        with pytest.warns(InputWarning, match=named):
            assert times(plant_from("file: m.mat, time: continuous")) == (0.01, 1, 0, 0)
        plant_from(f"file: m.mat, time: continuous, {answer}")


def test_a_length_or_a_derivative_time_is_no_dead_time(read):
    for others in ({"L": 0.5, "theta": 0.1, "g": 9.81}, {"Td": 0.1, "Ti": 2}, {"theta_min": 1}):
        assert read(LAG | others).dead_time == 0


def test_a_stored_controller_sets_the_clock(plant_from, tmp_path):
    parts = control.ss(PI)
    np.savez(tmp_path / "k.npz", A=parts.A, B=parts.B, C=parts.C, D=parts.D, dt=0.05)
    w.save_objects(tmp_path / "pid.mat", {"C": w.matlab_pid(0.4, 0.2, Ts=0.05)}, "v7")
    w.save_objects(tmp_path / "gain.mat", {"C": w.matlab_pid(0.4, 0, Ts=0.05)}, "v7")
    scipy.io.savemat(tmp_path / "m.mat", {"m": LAG | {"InputDelay": 0.02}})
    for name in ("{file: k.npz, time: discrete}", "pid.mat", "gain.mat"):
        plant = plant_from(f"file: m.mat, C: 1, feedback: negative, controller: {name}")
        assert times(plant) == (0.05, 5, 1, 0.02)
        assert_allclose(plant.A, np.exp(-0.025))
        with pytest.raises(InputError, match=r"sample_time: is 0\.1 s, but the controller"):
            plant_from(f"{INLINE}, sample_time: 0.1, controller: {name}")
    with pytest.raises(InputError, match=r"say sample_time: 0\.05"):
        plant_from("time: discrete, A: 0.9, B: 0.1, feedback: negative, controller: pid.mat")


@pytest.mark.parametrize(
    "model", [control.ss(0.9, 0.1, 1, 0, 0.05), scipy.signal.dlti([0.1], [1, -0.9], dt=0.05)]
)
def test_a_discrete_model_of_a_library_keeps_its_sample_time(model):
    assert times(Plant.from_statespace(model, step=0.01)) == (0.05, 5, 1, 0)
    assert times(System([model], 1, 0, step=0.01).plants[0]) == (0.05, 5, 1, 0)
    with pytest.raises(InputError, match=r"sample_time: is 0\.02 s, but the model"):
        Plant.from_statespace(model, step=0.01, sample_time=0.02)


def test_a_discrete_controller_of_a_library_sets_the_clock():
    for law in (PI, control.ss([], [], [], 0.4, 0.05)):
        assert times(lag(controller=law, feedback="negative")) == (0.05, 5, 1, 0)
    with pytest.raises(InputError, match=r"controller: sample_time: .* 0\.05 s.* every 0\.02 s"):
        lag(controller=PI, feedback="negative", sample_time=0.02)


def test_a_stored_time_survives_every_change_of_clock(read):
    plant = pickle.loads(pickle.dumps(read(LAG | {"InputDelay": 0.2})))
    slow = (0.05, 5, 1, 0.2)
    assert times(plant.replace(sample_time=0.05)) == slow
    assert times(plant.replace(sample_time=0.05, delay=1)) == slow
    assert times(dataclasses.replace(plant, sample_time=0.05)) == slow
    assert times(plant.replace(controller=PI, feedback="negative")) == slow
    assert times(plant.replace(sample_time=0.05, dead_time=0.1)) == (0.05, 5, 1, 0.3)
    assert times(plant.replace(sample_time=0.05).replace(sample_time=None)) == (0.01, 1, 0, 0.2)
    assert times(System([plant], 1, 0, step=0.005).plants[0]) == (0.01, 2, 1, 0.2)


def test_a_discrete_models_delay_gains_a_step_on_a_faster_network(read):
    plant = read(SAMPLED | {"InputDelay": 2}, step=0.05)
    moved = System([plant], 1, 0, step=0.01).plants[0]
    assert (plant.delay, moved.delay, moved.replace(step=0.05).delay) == (2, 3, 2)
    assert moved.replace(delay=None).delay == 3
    with pytest.raises(InputError, match="give at least 3"):
        moved.replace(delay=2)


def reloaded(system, folder):
    ncslab.save(system, folder / "t.yaml")
    ncslab.save(ncslab.verify(system, [[("p1", 1)]], tolerance=0.5), folder / "r.json")
    return ncslab.load(folder / "t.yaml"), ncslab.load_result(folder / "r.json").system


@pytest.mark.parametrize(
    ("model", "delay", "slower"),
    [
        (SAMPLED | {"InputDelay": 2}, 2, (0.05, 5, 3, 0)),
        (LAG | {"delay_steps": 2}, 2, (0.05, 5, 3, 0)),
        (LAG | {"InputDelay": 0.05, "output_delay_steps": 2}, 3, (0.05, 5, 3, 0.05)),
    ],
)
def test_a_models_steps_of_delay_survive_saving_and_sweeping(read, tmp_path, model, delay, slower):
    system = System([read(model, "K: -0.1", step=0.05)], 1, 0)
    for again in (system, *reloaded(system, tmp_path)):
        moved = System(again.plants, 1, 0, step=0.01)
        assert times(moved.plants[0]) == slower
        assert ncslab.vary(again, delay=delay).plants[0].delay == delay
        with pytest.raises(InputError, match=f"whole delay cannot be {delay - 1}"):
            ncslab.vary(again, delay=delay - 1)
    ncslab.save(moved, tmp_path / "t.yaml")
    plant = ncslab.load(tmp_path / "t.yaml").plants[0]
    assert times(plant) == times(plant.replace(delay=None)) == slower


def test_a_stated_delay_does_not_shrink_on_a_slower_network(read):
    assert read(SAMPLED | {"InputDelay": 2}, "delay: 3").replace(step=0.05).delay == 3


def test_a_static_gain_never_runs_faster_than_its_sample_time():
    law = {"controller": control.ss([], [], [], 0.4, 0.05), "feedback": "negative"}
    for clock in ({"sample_time": 0.02}, {"step": 0.02}):
        with pytest.raises(InputError, match=r"0\.05 s.* every 0\.02 s"):
            lag(**clock, **law)
    with pytest.raises(InputError, match=r"0\.05 s.* every 0\.01 s"):
        Plant("p", 0.9, 0.1, step=0.01, time="discrete", **law)
    untimed = Plant("p", 0.9, 0.1, time="discrete", **law)
    assert times(System([untimed], 1, 0, step=0.01).plants[0]) == (0.05, 5, 1, 0)
    assert lag(sample_time=0.1, **law).K == -0.4


def test_dataclasses_replace_keeps_what_may_have_been_stated():
    step = 0.01
    assert dataclasses.replace(lag(step=step), step=0.005, sample_time=step).slots == 2
    assert dataclasses.replace(lag(sample_time=0.05), sample_time=None, delay=1).delay == 1


def test_a_plant_as_an_alternative_gets_the_clock_and_the_dead_time():
    plant = lag(sample_time=0.1, dead_time=0.25, alternatives=[lag()]).replace(sample_time=0.2)
    other = plant.alternatives[0]
    assert other.dead.key == plant.dead.key and other.A == plant.A
    with pytest.raises(InputError, match="dead_time: is not the plant's"):
        lag(dead_time=0.25, alternatives=[lag(dead_time=0.3)])
    with pytest.raises(InputError, match="delay: is longer than the plant's"):
        lag(alternatives=[lag(delay=2)])
