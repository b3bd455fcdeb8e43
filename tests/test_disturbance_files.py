"""A disturbance in system files, model files and results."""

import json
import math

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import ncslab
from ncslab import InputError, Plant, System
from ncslab.errors import InputWarning
from ncslab.io.documents.results import result_lines
from ncslab.io.documents.systems import read_system

import writers as w

pytestmark = pytest.mark.filterwarnings("error::ncslab.errors.InputWarning")

# Two lags, for which a held E samples to (1 − e^(−aT))/a·E at T = 0.01.
A, B, E = np.diag([-1.0, -2.0]), np.array([[1.0], [1.0]]), np.array([[3.0], [5.0]])
HELD = np.array([[-math.expm1(-0.01)], [-math.expm1(-0.02) / 2]])
LAGS = "time: continuous, A: [-1 0; 0 -2], B: [1; 1]"
MODEL = {"A": A, "B": B, "Ts": 0}
LOAD = "disturbance: {bound: 0.2}"


@pytest.fixture
def from_model(tmp_path, plant_from):
    def read(variables, more=LOAD):
        scipy.io.savemat(tmp_path / "m.mat", variables)
        return plant_from(f"file: m.mat, {more}")

    return read


@pytest.mark.parametrize("text", ["[3, 5]", "[3; 5]", "[[3], ['5e0']]", "e.csv", "e.npy", "e.mat"])
def test_E_is_read_as_any_matrix_and_sampled(plant_from, write, tmp_path, text):
    write("e.csv", "load\n3\n5\n")
    np.save(tmp_path / "e.npy", E)
    scipy.io.savemat(tmp_path / "e.mat", {"E": E, "other": 1})
    plant = plant_from(f"{LAGS}, Disturbance: {{e: {text}, Bound: '2e-1'}}")
    assert_allclose(plant.disturbance.E, HELD * E)
    assert plant.disturbance.bound.tolist() == [0.2] and not plant.limits.start.any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("disturbance: ", "disturbance: has no value"),
        ("disturbance: 0.2", "disturbance: must hold keys"),
        ("disturbance: {E: [3, 5]}", "bound: is missing"),
        ("disturbance: {E: , bound: 1}", "E: has no value"),
        ("disturbance: {bound: }", "bound: has no value"),
        ("disturbance: {bound: -1}", "bound: bounds a magnitude"),
        ("disturbance: {E: [1 0; 0 1], bound: [1, null]}", "finite number for each load"),
        ("disturbance: {E: [1, 2, 3], bound: 1}", "disturbance: E: "),
        ("disturbance: {bound: 1}, limits: {output: }", "output: has no value"),
        ("E: [3, 5]", "belongs under disturbance"),
    ],
)
def test_mistakes_are_refused_by_name(plant_from, text, message):
    with pytest.raises(InputError, match=f"s.yaml: plant 'p1': .*{message}"):
        plant_from(f"{LAGS}, {text}")


@pytest.mark.parametrize(
    "more", [f"{LOAD}, variables: {{E: B1}}", "disturbance: {E: [180; 300], bound: 1}"]
)
def test_E_is_in_the_models_unit_of_time(from_model, more):
    model = {"A": 60 * A, "B": 60 * B, "B1": 60 * E, "Ts": 0, "TimeUnit": "minutes"}
    assert_allclose(from_model({"m": model}, more).disturbance.E, HELD * E)


def test_a_discrete_E_is_taken_as_it_is(from_model):
    model = {"A": -A / 4, "B": B, "G": E, "Ts": 10, "TimeUnit": "ms"}
    plant = from_model(model, f"{LOAD}, variables: {{E: G}}")
    assert (plant.disturbance.E == E).all() and "G in m.mat" in plant.origin.source


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"Ts": 0.01}, "another time base"),
        ({"TimeUnit": "minutes"}, "is in minutes and A in seconds"),
    ],
)
def test_an_E_for_another_time_is_refused(from_model, own, message):
    with pytest.raises(InputError, match=f"disturbance: E: .*{message}"):
        from_model({"m": MODEL, "d": {"E": E} | own}, f"{LOAD}, variables: {{A: m, E: d.E}}")


@pytest.mark.parametrize("name", ["E", "B1", "Bw", "B_d", "G", "Edist", "load_matrix"])
def test_a_stored_matrix_that_may_be_E_is_asked_about(from_model, name):
    for variables in MODEL | {name: E}, {"m": MODEL | {name: E}}, {"m": MODEL, name: E}:
        with pytest.raises(InputError, match=rf"{name}' could be the disturbance's.*E: B"):
            from_model(variables)
    assert_allclose(
        from_model(variables, f"{LOAD}, variables: {{E: {name}}}").disturbance.E, HELD * E
    )
    assert from_model(variables, "disturbance: {E: B, bound: 1}").disturbance.at_input
    assert from_model(variables, "").disturbance is None


def test_the_file_of_E_is_among_the_systems_sources(write):
    load = "disturbance: {E: e.csv, bound: 1}"
    system = write("s.yaml", f"channels: 1\nmax_losses: 0\nstep: 1\nplants: [{{{LAGS}, {load}}}]")
    own = write("e.csv", "3\n5\n")
    assert read_system(system)[1] == [system, own]


def test_what_cannot_be_E_is_passed_over(from_model):
    others = {"Ad": -A / 4, "Bd": E, "G": np.ones((3, 3)), "Bw": B, "E": 0 * E, "g": [1, 2]}
    assert from_model(MODEL | others, f"{LOAD}, variables: {{A: A}}").disturbance.at_input


def test_a_file_beside_those_of_A_and_B_is_asked_about(plant_from, write):
    write("lag_B.csv", "1\n1\n")
    write("lag_E.csv", "3\n5\n")
    with pytest.raises(InputError, match=r"add E: 'lag_E\.csv'"):
        plant_from(f"time: continuous, A: [-1 0; 0 -2], B: lag_B.csv, {LOAD}")


def test_a_square_E_is_a_descriptor_unless_it_is_named(from_model, tmp_path, plant_from):
    square = np.diag([3.0, 5.0])
    with pytest.raises(InputError, match=r"descriptor.*variables: \{E: 'E'\}"):
        from_model(MODEL | {"E": square})
    named = f"{LOAD}, variables: {{E: E}}"
    assert_allclose(from_model(MODEL | {"E": square}, named).disturbance.E, HELD * square)
    w.save_objects(tmp_path / "o.mat", {"sys": w.matlab_ss(A, B, e=square)}, "v7")
    with pytest.raises(InputError, match="descriptor"):
        plant_from(f"file: o.mat, {named}")


def test_the_B_of_a_disturbance_model_serves_only_for_the_same_states(tmp_path, plant_from):
    models = {"P": w.matlab_ss(A, B), "same": w.matlab_ss(A, E), "other": w.matlab_ss(2 * A, E)}
    w.save_objects(tmp_path / "o.mat", models, "v7")
    entry = f"file: o.mat, {LOAD}, variables: {{A: P, E: %s}}"
    assert_allclose(plant_from(entry % "same.B").disturbance.E, HELD * E)
    with pytest.raises(InputError, match="has another A than the plant"):
        plant_from(entry % "other.B")


def test_a_named_E_needs_a_bound_and_holds_for_every_model(from_model):
    file = {"m": MODEL | {"G": E}, "like": MODEL | {"G": E}, "unlike": MODEL | {"G": 2 * E}}
    with pytest.raises(InputError, match="variables: E: needs the load's size"):
        from_model(file, "variables: {A: m, E: G}")
    entry = f"{LOAD}, variables: {{A: m, E: G}}, alternatives: [{{variables: %s}}]"
    assert from_model(file, entry % "like").alternatives
    with pytest.raises(InputError, match=r"model 1: E: 'unlike\.G' is not the plant's"):
        from_model(file, entry % "unlike")


def loaded_lag(time="continuous", **more):
    a, other = (-1, -1.5) if time == "continuous" else (0.9, 0.8)
    loop = {"disturbance": {"E": 3, "bound": 0.2}, "alternatives": [{"A": other, "B": 1}]} | more
    return System([Plant("lag", a, 1, -0.5, time=time, step=0.1, **loop)], 1, 0)


def document_of(system):
    schedule = ncslab.Schedule.round_robin(system)
    return json.loads("".join(result_lines(ncslab.verify(system, schedule, tolerance=0.1))))


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"time": "discrete"},
        {"disturbance": {"bound": 0.2}},
        {"sample_time": 0.2, "dead_time": 0.25, "alternatives": None},
        {"disturbance": None, "limits": {"start": 1, "output": 9}},
    ],
    ids=str,
)
def test_files_come_back_as_they_were_saved(write, tmp_path, more):
    system = loaded_lag(**more)
    document = document_of(system)
    result = ncslab.load_result(write("r.json", json.dumps(document)))
    assert document["format"] == 3 and json.loads("".join(result_lines(result))) == document
    assert not ncslab.check(result).failures
    ncslab.save(system, tmp_path / "s.yaml")
    for again in result.system, ncslab.load(tmp_path / "s.yaml"):
        assert again == system
        if "time" not in more:
            assert again.plants[0].replace(step=0.05) == system.plants[0].replace(step=0.05)


def test_a_result_holds_E_in_discrete_time_also_where_it_is_B():
    [own] = document_of(loaded_lag())["plants"]
    assert_allclose(own["disturbance"]["E"], [[3 * -math.expm1(-0.1)]])
    assert_allclose(own["disturbance"]["alternatives"], [[[2 * -math.expm1(-0.15)]]])
    assert own["continuous"]["E"] == [[3]]
    [default] = document_of(loaded_lag(disturbance={"bound": 0.2}))["plants"]
    assert default["disturbance"] == {"E": default["B"], "bound": [0.2], "at_input": True}


def test_the_stored_E_is_the_one_that_is_proved(write):
    document = document_of(loaded_lag())
    stored = document["plants"][0]["disturbance"]
    for matrix in stored["E"], stored["alternatives"][0]:
        matrix[0][0] *= 1 - 1e-13  # as another machine may round it
    plant = ncslab.load_result(write("r.json", json.dumps(document))).system.plants[0]
    plant = plant.replace(name="renamed")
    assert plant.disturbance.E.tolist() == stored["E"]
    assert plant.disturbance.on(plant.alternatives[0]).E.tolist() == stored["alternatives"][0]


@pytest.mark.parametrize(
    ("more", "part", "change"),
    [
        ({}, "disturbance", {"E": [[0.1]]}),
        ({}, "disturbance", {"alternatives": [[[0.1]]]}),
        ({}, "disturbance", {"alternatives": []}),
        ({}, "disturbance", {"at_input": True}),
        ({}, "continuous", {"E": [[30.0]]}),
        ({}, "continuous", {"E": [[3.0, 3.0]]}),
        ({"disturbance": {"bound": 0.2}}, "disturbance", {"E": [[0.01]]}),
    ],
    ids=str,
)
def test_an_E_that_contradicts_its_origin_fails_the_check(write, cli, more, part, change):
    document = document_of(loaded_lag(**more))
    document["plants"][0][part] |= change
    status, out, _ = cli("check", write("r.json", json.dumps(document)))
    assert status == 1 and "E" in out.partition("lag")[2]


@pytest.mark.parametrize("change", [{"bound": [2.0]}, {"E": [[30.0]]}], ids=str)
def test_check_refuses_a_raised_load(write, change):
    document = document_of(loaded_lag("discrete", limits={"output": 5}, alternatives=None))
    assert ncslab.check(write("r.json", json.dumps(document)))
    document["plants"][0]["disturbance"] |= change
    assert ncslab.check(write("r.json", json.dumps(document))).failures


def test_a_disturbance_of_any_other_shape_is_refused(write, cli):
    text = json.dumps(document_of(loaded_lag()))
    for key in ("E", "bound", "at_input", "alternatives", "other"):
        for value in (1, "x", {"a": 1}, [[]], [[[[1]]]], [None], [-1.0], [[1e300]], [[1.0] * 5000]):
            document = json.loads(text)
            document["plants"][0]["disturbance"][key] = value
            status, _, err = cli("check", write("r.json", json.dumps(document)))
            assert status in (1, 2) and "Traceback" not in err, (key, value)


@pytest.mark.parametrize("text", ["a,b\n3.0,\n5.0,\n", "3;\n5;\n", "a;b\n;3\n;5\n"])
def test_an_empty_column_of_E_is_named(plant_from, write, text):
    write("e.csv", text)
    with pytest.warns(InputWarning, match=r"column \d of 'e.csv' is empty.* as 1 load;"):
        plant_from(f"{LAGS}, disturbance: {{E: e.csv, bound: 1}}")
    counted = plant_from(f"{LAGS}, disturbance: {{E: e.csv, bound: [1]}}")
    assert_allclose(counted.disturbance.E, HELD * E)


@pytest.mark.parametrize(
    ("parts", "premise"),
    [
        ({"K": -0.5, "limits": {"output": 9}}, "bound. That is proved from rest."),
        ({"track": [1], "limits": {"output": 9}}, "proved from rest, and with a setpoint of 0."),
        ({"K": -0.5, "limits": {"output": 9, "start": 1}}, None),
    ],
)
def test_the_reason_says_what_kept_limits_assume(parts, premise):
    tank = Plant("tank", 0.9, 1, actuator="hold", disturbance={"bound": 0.1}, **parts)
    reason = ncslab.verify(System([tank], 1, 0), [[("tank", 1)]], tolerance=0.1).reason
    assert premise in reason if premise else "That is proved" not in reason
