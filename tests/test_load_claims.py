"""A claim about peaks is about the load, the outputs and the instants that the user meant."""

import json

import numpy as np
import pytest
from scipy import io, signal

import ncslab
from ncslab import InputError, Plant, System

LOAD = {"bound": 1}
ALWAYS = [[("p", 1)]]


def test_the_reason_claims_no_limit_between_samples():
    """The spring swings once in each sample, and is furthest out half way between two."""
    spring = {"A": [[0, 1], [-39.5, -0.5]], "B": [0, 1], "step": 0.25}
    more = {"sample_time": 1, "disturbance": LOAD, "limits": {"state": [0.03, None]}}
    plant = Plant.continuous("p", K=[0, 0], **spring, **more)
    half_way = Plant.continuous("p", **spring | {"step": 0.5}).B[0, 0]
    result = ncslab.verify(System([plant], 1, 1), ALWAYS, tolerance=0.1)
    assert result.verdict == "certified" and half_way > 0.04
    assert "At every sample" in result.reason and "between samples" in result.reason


def test_the_reason_says_that_a_load_has_no_proved_peaks():
    system = System([Plant("p", 0.5, 1, -0.1, disturbance=LOAD)], 1, 0)
    result = ncslab.verify(system, [[("p", 6000), (None, 1)]], tolerance=0.1, time_limit=0.2)
    assert result.verdict == "certified" and result.plants[0].peaks is None
    assert "For p, no bound on the peaks was found." in result.reason


@pytest.mark.parametrize("model", [{}, {"A": -2}, {"B": 2}, {"A": -2, "B": 2}], ids=str)
def test_a_discrete_E_does_not_outlive_the_discrete_model(model):
    load, changes = {"E": 3, "bound": 1}, model | {"time": "continuous", "step": 0.1}
    plant = Plant("p", -1, 2, disturbance=load)
    with pytest.raises(InputError, match="its E was taken as discrete too"):
        plant.replace(**changes)
    again, pole = plant.replace(**changes, disturbance=load), model.get("A", -1)
    assert again.load_matrix[0, 0] == pytest.approx(3 * np.expm1(0.1 * pole) / pole)


@pytest.mark.parametrize("source", ["python", "file"])
@pytest.mark.parametrize(
    "part", [{"limits": {"start": 1, "output": 2}}, {"track": [1]}], ids=["limits", "track"]
)
def test_replace_asks_whether_an_output_is_the_models(plant_from, tmp_path, source, part):
    """The model's y is 5x, so a limit on x would let y reach five times as far."""
    if source == "python":
        plant = Plant.from_statespace(signal.StateSpace(-1, 1, 5, 0), step=0.1, actuator="hold")
    else:
        io.savemat(tmp_path / "m.mat", {"A": 0.9, "B": 1.0, "C": 5.0})
        plant = plant_from("file: m.mat, time: discrete, actuator: hold")
    with pytest.raises(InputError, match="refers to the states"):
        plant.replace(delay=1).replace(**part)
    assert plant.replace(C=5, **part).output_matrix == 5
    assert plant.replace(C=np.eye(1)).replace(**part).output_matrix == 1


def test_replace_gives_no_E_to_a_transfer_function():
    plant = Plant.from_statespace(signal.TransferFunction(2, [1, 3, 2]), step=0.1)
    with pytest.raises(InputError, match="no state of its own"):
        plant.replace(disturbance={"E": [1, 0], "bound": 1})
    assert plant.replace(disturbance=LOAD, limits={"output": [1, None]}).limits.output[0] == 1


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    system = System([Plant("p", 0.5, 1, -0.1, disturbance=LOAD, limits={"output": 5})], 1, 0)
    result = ncslab.verify(system, [[("p", 1), (None, 3)]], tolerance=0.1)
    ncslab.save(result, path := tmp_path_factory.mktemp("peaks") / "r.json")
    return path


@pytest.mark.parametrize(("kind", "sizes"), [("input", []), ("state", [9, 9]), ("output", [3, 3])])
def test_misshapen_peaks_are_refused_before_they_are_shown(saved, write, kind, sizes):
    document = json.loads(saved.read_text())
    document["plants"][0]["peaks"][kind] = sizes
    path = write("r.json", json.dumps(document))
    assert "one for each state" in ncslab.check(path).failures[0]
    with pytest.raises(InputError, match="peaks: there must be one for each"):
        ncslab.load_result(path)


def test_a_longer_gap_is_refused_before_its_loads_are_followed(saved, write):
    document = json.loads(saved.read_text())
    claims = document["plants"][0]
    claims["certificate"] |= {"automaton": None, "robust": None}
    claims |= dict.fromkeys(["gain_margin", "overshoot", "envelope", "worst_pattern"])
    claims["growth"], document["schedule"][0][1]["steps"] = {"lower": 0, "upper": 0.99}, 999_990
    (failure,) = ncslab.check(write("r.json", json.dumps(document))).failures
    assert "does not cover the disturbance" in failure
