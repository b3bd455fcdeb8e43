"""A plant keeps what it was given, on every route, and is sampled again from it."""

import dataclasses
import json
import pickle
import warnings

import control
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import ncslab
from ncslab import InputError, Plant, System
from ncslab.errors import InputWarning
from ncslab.model import dynamics
from ncslab.model.result import PlantResult, Result

pytestmark = pytest.mark.filterwarnings("error")

A, B, HEAVY = [[0, 1], [9, 0]], [[0], [1]], [[0, 1], [12, 0]]
PID = {"kp": 60, "ki": 20, "kd": 15, "filter": 0.02}
ROD = "time: continuous, A: [[0, 1], [9, 0]], B: [0, 1]"


def held(A, B, step):
    model = control.ss(A, B, np.eye(len(A)), 0).sample(step)
    return np.c_[model.A, model.B]


def rod(step=0.02, **loop):
    return Plant.continuous("rod", A, B, step=step, **loop)


def whole_loop(step=0.02):
    loop = {"C": [1, 0], "controller": PID, "feedback": "negative", "alternatives": [{"A": HEAVY}]}
    return rod(step, actuator="hold", **loop)


def stored(plant, path):
    """Return the JSON of a result that holds the plant, and claims nothing."""
    claims = (PlantResult(plant),)
    ncslab.save(Result("uncertified", "", "", 1, 0, None, claims, step=plant.step), path)
    return json.loads(path.read_text())


def loaded(data, path):
    path.write_text(json.dumps(data))
    return ncslab.load_result(path).plants[0].plant


@pytest.fixture(params=["python", "pickle", "s.yaml", "s.json", "result"])
def route(request, tmp_path):
    def travel(plant):
        path = tmp_path / request.param
        if request.param == "pickle":
            return pickle.loads(pickle.dumps(plant))
        if request.param == "result":
            path = path.with_suffix(".json")
            return loaded(stored(plant, path), path)
        if request.param == "python":
            return plant
        ncslab.save(System([plant], 1, 0), path)
        return ncslab.load(path).plants[0]

    return travel


def test_every_part_is_sampled_again(route):
    plant = route(whole_loop())
    assert plant == whole_loop()
    new = plant.replace(step=0.005)
    assert_allclose(np.c_[new.A, new.B], held(A, B, 0.005), rtol=1e-10)
    assert_allclose(np.hstack(new.alternatives[0]), held(HEAVY, B, 0.005), rtol=1e-10)
    s = control.tf("s")
    expected = -(60 + 20 / s + 15 * s / (0.02 * s + 1)).sample(0.005, "tustin")
    assert_allclose(control.ss(*new.controller.matrices, 0.005)(0.3j), expected(0.3j))


def test_an_unfiltered_derivative_and_its_sign_follow_the_step(route):
    plant = route(rod(C=[1, 0], controller={"kp": 60, "kd": 15}, feedback="negative"))
    made = plant.negated().replace(step=0.01).controller
    assert_allclose([made.D.item(), made.C.item()], [60 + 1500, -1500])


def test_a_model_of_python_control_is_sampled_again():
    plant = Plant.from_statespace(control.tf(1, [1, 0, -9]), step=0.02).replace(step=0.5)
    assert_allclose(np.c_[plant.A, plant.B], held(A, B, 0.5))
    assert plant.origin.source == "TransferFunction of control"


def test_a_files_unit_and_delay_stay_in_seconds(tmp_path, plant_from, route):
    model = {"A": -60.0, "B": 120.0, "Ts": 0, "TimeUnit": "minutes", "InputDelay": 0.001}
    scipy.io.savemat(tmp_path / "m.mat", {"sys": model})
    plant = route(plant_from("file: m.mat, K: -0.1"))
    new = plant.replace(step=0.02)
    assert (plant.delay, new.delay, plant.replace(delay=7).replace(step=0.03).delay) == (6, 3, 3)
    assert_allclose(np.c_[new.A, new.B], held([[-1]], [[2]], 0.02))
    uneven = plant.replace(step=0.04)
    assert (uneven.delay, uneven.dead_time) == (0, pytest.approx(0.06))
    assert plant.replace(step=0.04, delay=2).delay == 2


def test_a_delay_in_steps_stays_in_steps(tmp_path, plant_from):
    scipy.io.savemat(tmp_path / "m.mat", {"A": -1.0, "B": 1.0, "delay_steps": 2})
    assert plant_from("file: m.mat, time: continuous").replace(step=0.02).delay == 2


def test_a_gain_from_lqr_is_made_again_until_another_is_given(plant_from, tmp_path):
    ncslab.save(System([plant_from(f"{ROD}, lqr: {{Q: 3, R: 2}}")], 1, 0), tmp_path / "t.yaml")
    plant = ncslab.load(tmp_path / "t.yaml").plants[0]
    new = plant.replace(step=0.5)
    assert_allclose(new.K, -control.dlqr(new.A, new.B, 3 * np.eye(2), 2)[0])
    assert plant.with_gain([-20, -5]).replace(step=0.5).K.tolist() == [[-20, -5]]


@pytest.mark.parametrize(
    "make",
    [
        lambda: Plant("p", 1.1, 1, -1, step=0.02),
        lambda: System([Plant("p", 1.1, 1, -1)], 1, 0, step=0.02).plants[0],
        lambda: rod(K=[-20, -5], alternatives=[control.ss(HEAVY, B, [1, 0], 0).sample(0.02)]),
        lambda: rod(
            C=[1, 0],
            controller={"num": [650, -625], "den": [1, -0.2], "time": "discrete"},
            feedback="negative",
        ),
        lambda: rod(K=[-20, -5]).replace(A=np.eye(2) + 0.02 * np.array(A)),
        lambda: rod(K=[-20, -5]).replace(time="discrete"),
    ],
)
def test_what_is_only_discrete_is_never_relabelled(make, route):
    plant = route(make())
    with pytest.raises(InputError, match=r"sample time is 0\.02 s.*give the continuous"):
        plant.replace(step=0.5)
    with pytest.raises(InputError, match="cannot be taken away"):
        plant.replace(step=None)
    with pytest.raises(InputError, match=r"sample time is 0\.02 s"):
        System([plant], 1, 0, step=0.5)


def test_parts_lent_to_another_plant_bring_their_continuous_form():
    old = whole_loop()
    lent = {"controller": old.controller, "alternatives": old.alternatives}
    new = rod(0.01, actuator="hold", C=[1, 0], **lent)
    assert new == whole_loop(0.01)


def test_new_matrices_leave_no_stale_model():
    weak = rod().replace(B=rod().B / 2).replace(step=0.5)
    assert_allclose(np.c_[weak.A, weak.B], held(A, [[0], [0.5]], 0.5))
    heavy = rod().replace(A=HEAVY, time="continuous")
    assert heavy == Plant.continuous("rod", HEAVY, B, step=0.02)
    assert rod().replace(time="continuous") == rod()
    assert rod().replace(A=rod().A).origin.continuous is None
    with pytest.raises(InputError, match="give the continuous A and B"):
        Plant("p", 1.1, 1, time="discrete").replace(time="continuous", step=0.1)
    corrected = Plant("p", 1.1, 1).replace(time="continuous", step=0.1)
    assert_allclose(corrected.A, np.exp(0.11))


def test_nothing_is_sampled_when_the_step_stays(monkeypatch):
    plant, plain = whole_loop(), rod()
    monkeypatch.delattr(dynamics, "sample")
    assert plant.replace(delay=1, step=0.02).controller.continuous is plant.controller.continuous
    assert plain.with_gain([-20, -5]).A is plain.A


def test_equal_samples_with_another_course_between_them_differ():
    plain = Plant("rod", rod().A, rod().B, step=0.02, time="discrete")
    assert len({rod(), plain, rod()}) == 2


def test_the_cost_survives_a_result_file(tmp_path):
    result = ncslab.design(System([rod(K=[-20, -5])], 1, 0), "optimal", time_limit=0.5)
    ncslab.save(result, tmp_path / "r.json")
    again = ncslab.load_result(tmp_path / "r.json")
    assert ncslab.check(again)
    for name, values in ncslab.cost(result).items():
        assert_allclose(ncslab.cost(again)[name], values, rtol=1e-10)


TURNING = Plant.continuous("p", [[0, np.pi], [-np.pi, 0]], B, [0, 0], step=2)


@pytest.mark.parametrize(
    ("plant", "version", "further"),
    [
        (Plant("p", 1.1, 1, -1, step=0.02), 1, set()),
        (
            Plant("p", 1.1, 1, None, "hold", step=0.02, controller=PID, feedback="negative"),
            2,
            set(),
        ),
        (rod(K=[-20, -5]), 2, set()),
        (whole_loop(), 3, {"alternatives", "controller"}),
        (TURNING, 3, {"B"}),
    ],
)
def test_a_result_has_the_lowest_format_that_holds_it(plant, version, further, tmp_path):
    data = stored(plant, tmp_path / "r.json")
    assert (data["format"], set(data["plants"][0].get("continuous", ()))) == (version, further)
    assert loaded(data, tmp_path / "r.json") == plant


@pytest.mark.parametrize(
    ("plant", "dropped", "version"),
    [
        (rod(K=[-20, -5]), "sampled_from", 2),
        (whole_loop(), "continuous", 2),
        (TURNING, "continuous", 2),
    ],
)
def test_an_older_result_opens_but_keeps_its_step(plant, dropped, version, tmp_path):
    data = stored(plant, tmp_path / "r.json") | {"format": version}
    del data["plants"][0][dropped]
    old = loaded(data, tmp_path / "r.json")
    assert old.A.tobytes() == plant.A.tobytes()
    with pytest.raises(InputError, match="give the continuous"):
        old.replace(step=0.5)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["sampled_from"], [[0, 1], [9.0001, 0]]),
        (["continuous", "B"], [[0], [1.000001]]),
        (["continuous", "alternatives"], [{"A": A, "B": B}]),
        (["continuous", "alternatives"], []),
        (["continuous", "controller", "discretisation"], "zoh"),
        (["continuous", "controller", "D"], [[1]]),
        (["continuous", "delay_seconds"], 0.04),
    ],
)
def test_a_continuous_form_of_another_loop_is_refused(path, value, tmp_path):
    data = stored(whole_loop(), tmp_path / "r.json")
    place = data["plants"][0]
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    with pytest.raises(InputError, match=r"plant 'rod': .*write the file again"):
        loaded(data, tmp_path / "r.json")


def test_leaving_time_out_among_continuous_plants_warns_once(write):
    with pytest.warns(InputWarning, match="A of tank is taken as discrete, although") as caught:
        System([Plant("tank", 0.5, 1), rod()], 1, 0).replace(channels=2)
    assert len(caught) == 1
    text = "{channels: 1, max_losses: 0, step: 0.02, plants: [{%s}, {name: tank, A: 0.5, B: 1%s}]}"
    with pytest.warns(InputWarning, match=r"s\.yaml: the A of tank .* other plants") as caught:
        ncslab.load(write("s.yaml", text % (ROD, ""))).replace(channels=2)
    assert len(caught) == 1
    assert ncslab.load(write("s.yaml", text % (ROD, ", time: discrete"))).names == ["p1", "tank"]


@pytest.mark.parametrize(
    ("controller", "warns"),
    [
        ({"num": [5, 2], "den": [1, 0]}, True),
        ({"A": 0.5, "B": 1, "C": 1}, True),
        ({"num": [5, 2], "den": [1, 0], "time": "discrete"}, False),
        ({"num": [5, 2], "den": [1, 0], "time": "continuous"}, False),
        ({"num": 5, "den": 1}, False),
        ({"kp": 5, "ki": 2}, False),
    ],
)
def test_a_controller_that_leaves_time_out_warns(controller, warns, plant_from):
    entry = f"A: -1, B: 1, actuator: hold, feedback: negative, controller: {json.dumps(controller)}"
    with warnings.catch_warnings(record=True, action="always") as caught:
        plant_from(f"time: continuous, {entry}")
        loop = {"step": 0.01, "controller": controller, "feedback": "negative", "actuator": "hold"}
        Plant.continuous("p", -1, 1, **loop)
        Plant("p", 0.9, 1, **loop)
    messages = [str(warning.message) for warning in caught]
    assert len(messages) == (2 if warns else 0)
    assert all("controller: is taken as discrete" in message for message in messages)


def test_dataclasses_replace_is_the_plants_own(plant_from):
    assert dataclasses.replace(whole_loop(), step=0.05) == whole_loop(0.05)
    assert dataclasses.replace(rod(), delay=2).replace(step=0.5) == rod(0.5, delay=2)
    regulated = ROD + ", lqr: {Q: 2}"
    assert dataclasses.replace(plant_from(regulated), step=0.1) == plant_from(regulated, 0.1)
    with pytest.raises(InputError, match="cannot be sampled again"):
        dataclasses.replace(Plant("p", 0.5, 1, step=0.1), step=0.2)
