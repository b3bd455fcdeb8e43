"""Controllers, outputs and delays mean what python-control or MATLAB means by them."""

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

from ncslab import InputError, Plant
from ncslab.errors import InputWarning

import writers as w

pytestmark = pytest.mark.filterwarnings("error::ncslab.errors.InputWarning", "ignore:.*will pulse")
A, B, C = np.array([[0.0, 1], [10, 0]]), np.array([[0.0], [1]]), np.array([[1.0, 0]])
ROD = "time: continuous, A: [[0, 1], [10, 0]], B: [0, 1], C: [1, 0], feedback: negative"
s = control.tf("s")
PID = 60 + 20 / s + 15 * s / (0.02 * s + 1)
LEAD = control.tf([800, 3000], [1, 50])


def assert_is(plant, expected):
    """The plant's controller has minus the frequency response of `expected`."""
    points = np.exp([0.1j, 1j, 2.5j])
    assert_allclose(control.ss(*plant.controller.matrices, 0.01)(points), -expected(points))


def listed(model):
    return ", ".join(f"{key}: {getattr(model, key).tolist()}" for key in "ABCD")


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("kp: 60, ki: 20, kd: 15, filter: 0.02", PID.sample(0.01, "tustin")),
        ("kp: 60, ki: 20, kd: 15, filter: 0.02, discretisation: zoh", PID.sample(0.01)),
        ("kp: 60, kd: 15", control.tf([1560, -1500], [1, 0], 0.01)),
        ("num: [15, 60], den: 1, time: continuous", control.tf([1560, -1500], [1, 0], 0.01)),
        ("num: [800, 3000], den: [1, 50], time: continuous", LEAD.sample(0.01, "tustin")),
        (
            "num: [650, -625], den: [1, -0.6], time: discrete",
            control.tf([650, -625], [1, -0.6], 0.01),
        ),
        (listed(control.ss(PID).sample(0.01)) + ", time: discrete", PID.sample(0.01)),
        (
            listed(control.ss(LEAD)) + ", time: continuous, discretisation: backward",
            LEAD.sample(0.01, "backward_diff"),
        ),
    ],
)
def test_each_form_of_controller(plant_from, entry, expected):
    assert_is(plant_from(f"{ROD}, controller: {{{entry}}}"), expected)


def test_a_controller_in_a_model_file(plant_from, tmp_path):
    lead = control.ss(LEAD)
    objects = {"G": w.matlab_tf([800, 3000], [1, 50]), "late": w.matlab_tf(1, [1, 2], delay=0.01)}
    objects["sys"] = w.matlab_ss(lead.A / 1e3, lead.B / 1e3, 0, "milliseconds", c=lead.C, d=lead.D)
    w.save_objects(tmp_path / "k.mat", objects, "v7")
    entry = ROD + ", controller: {file: k.mat, variables: {A: %s}}"
    for name in ("G", "sys"):
        assert_is(plant_from(entry % name), LEAD.sample(0.01, "tustin"))
    with pytest.raises(InputError, match="controller: has the time delay"):
        plant_from(entry % "late")
    np.savez(tmp_path / "k.npz", A=0.6, B=1, C=-235, D=650, dt=0.025)
    with pytest.raises(InputError, match=r"controller's sample time is 0\.025"):
        plant_from(ROD + ", controller: {file: k.npz, time: discrete}")


@pytest.mark.parametrize(
    "controller",
    [
        LEAD,
        control.ss(LEAD),
        LEAD.sample(0.01, "tustin"),
        scipy.signal.lti([-3.75], [-50], 800),
    ],
)
def test_the_loop_is_the_one_that_python_control_closes(controller):
    model = control.tf(1, [1, 0, -10])
    plant = Plant.from_statespace(
        model, step=0.01, controller=controller, feedback="negative", delay=2
    )
    law = LEAD.sample(0.01, "tustin") * control.tf(1, [1, 0, 0], 0.01)
    poles = control.feedback(model.sample(0.01), law).poles()
    assert_allclose(np.poly(plant.step_matrices()[1]), np.poly(poles), atol=1e-9)


def test_a_sign_that_no_test_can_tell_must_be_stated(plant_from):
    with pytest.warns(InputWarning, match="either sign"):
        plant_from("A: 0.9, B: 0.1, time: discrete, controller: {num: 0.01, den: [1, -0.5]}")
    with pytest.raises(InputError, match="feedback: say"):
        Plant.from_statespace(control.tf(1, [1, 1]), step=0.01, controller=LEAD)


def test_a_files_outputs_are_taken_only_when_asked_for(plant_from, tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", {"A": A, "B": B, "C": C, "D": 0, "Ts": 0})
    assert plant_from("file: m.mat").C is None
    assert_array_equal(plant_from("file: m.mat, variables: {C: C}").C, C)
    scipy.io.savemat(tmp_path / "m.mat", {"A": A, "B": B, "C": C, "D": 2, "Ts": 0})
    with pytest.raises(InputError, match="'D'"):
        plant_from("file: m.mat, variables: {C: C}")


@pytest.mark.parametrize(
    ("stored", "more", "outcome"),
    [
        ({"Ts": 0, "InputDelay": 0.03}, "", 3),
        ({"Ts": 0, "InputDelay": 0.01, "OutputDelay": 0.02}, "", 3),
        ({"Ts": 0, "InputDelay": 20, "TimeUnit": "milliseconds"}, "", 2),
        ({"Ts": 0.01, "InputDelay": 2}, "", 2),
        ({"Ts": 0.01, "InputDelay": 2}, "delay: 2", 2),
        ({"Ts": 0, "delay_ms": 40}, "", 4),
        ({"Ts": 0, "delay": 1}, "delay: 1", 1),
        ({"Ts": 0}, "delay: ", "delay: has no value"),
        ({"Ts": 0, "delay": 1}, "", "may be in steps or a time"),
        ({"Ts": 0.01, "InputDelay": 1.5}, "", "no whole number of steps"),
        ({"Ts": 0, "InputDelay": 9}, "", "passes the limit"),
        ({"Ts": 0, "OutputDelay": [0.01, 0.02]}, "", "one positive number"),
        ({"Ts": 0, "InternalDelay": 0.01}, "", "cannot place"),
        ({"Ts": 0.01, "InputDelay": 2}, "delay: 1", "write delay: 3"),
    ],
)
def test_a_stored_delay_is_honoured_or_refused(plant_from, tmp_path, stored, more, outcome):
    model = {"A": np.eye(2) + A / 100 if stored["Ts"] else A, "B": B}
    scipy.io.savemat(tmp_path / "m.mat", {"m": model | stored})
    if isinstance(outcome, int):
        assert plant_from(f"file: m.mat, {more}").delay == outcome
    else:
        with pytest.raises(InputError, match=outcome):
            plant_from(f"file: m.mat, {more}")
