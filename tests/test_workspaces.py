"""Whatever in a file could be the plant, the controller or a part of it is used, or asked about."""

import control
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import ncslab
from ncslab import InputError
from ncslab.errors import InputWarning
from ncslab.model.roots import poles_of
from ncslab.views.tables import origin_table
from ncslab.views.terminal import result_text

import writers as w

pytestmark = pytest.mark.filterwarnings("error::ncslab.errors.InputWarning", "ignore:.*will pulse")
TANK = "time: continuous, A: -1, B: 1, C: 1, feedback: negative"
s, z = control.tf("s"), control.tf([1, 0], 1, 0.01)
LAG = 5 + 2 / (s + 0.5)
ABC = {"Ak": -0.5, "Bk": 1.0, "Ck": 2.0}
NAMED = "time: continuous, variables: {A: Ak, B: Bk, C: Ck}"
A, B = np.array([[0.0, 1], [10, 0]]), np.array([[0.0], [1]])


def assert_is(plant, expected):
    """The controller is minus `expected`, which Tustin's method samples if it is continuous."""
    if expected.isctime(strict=True):
        expected = expected.sample(0.01, "tustin")
    F, G, H, J = plant.controller.matrices
    assert len(F) == len(expected.poles())
    for point in np.exp([0.01j, 0.3j, 2.5j]):
        ours = H @ np.linalg.solve(point * np.eye(len(F)) - F, G) + J
        assert_allclose(ours.item(), -expected(point), rtol=1e-7)


@pytest.fixture
def save(tmp_path):
    def write(variables):
        if any(hasattr(value, "classname") for value in variables.values()):
            arrays = {k: np.array([[v]]) if np.isscalar(v) else v for k, v in variables.items()}
            w.save_objects(tmp_path / "k.mat", arrays, "v7")
        else:
            scipy.io.savemat(tmp_path / "k.mat", variables)

    return write


@pytest.fixture
def read(save, plant_from):
    def controller(variables, more=""):
        save(variables)
        return plant_from(f"{TANK}, controller: {{file: k.mat, {more}}}")

    return controller


@pytest.mark.parametrize("name", ["Dk", "DK", "dk", "D_k", "Dc", "Kd", "D", "d", "J", "through"])
def test_a_direct_term_is_never_dropped(read, name):
    with pytest.raises(InputError, match=f"'{name}' could be the controller's direct term"):
        read(ABC | {name: 5.0}, NAMED)
    assert_is(read(ABC | {name: 5.0}, NAMED.replace("}", f", D: {name}}}")), LAG)
    assert_is(read(ABC | {name: 5.0}, NAMED + ", D: 0"), LAG - 5)
    assert_is(read(ABC | {name: 0.0}, NAMED), LAG - 5)


def test_a_direct_term_elsewhere(read, plant_from, write, tmp_path):
    with pytest.raises(InputError, match=r"'ctrl\.D' could be"):
        read(ABC | {"ctrl": {"D": 5.0}}, NAMED)
    with pytest.raises(InputError, match="'D' could be"):
        read({"ctrl": {"A": -0.5, "B": 1, "C": 2}, "D": 5}, "time: continuous, variables: ctrl")
    w.workbook(tmp_path / "k.xlsx", **{k: [[v]] for k, v in ABC.items()}, Sheet4=[[5]])
    with pytest.raises(InputError, match="'Sheet4' could be"):
        plant_from(f"{TANK}, controller: {{file: k.xlsx, {NAMED}}}")
    for name, value in ABC.items():
        write(f"{name}.csv", str(value))
    write("data.csv", "1,2\n3,4\n")
    entry = TANK + ", controller: {time: continuous, A: Ak.csv, B: Bk.csv, C: Ck.csv%s}"
    assert_is(plant_from(entry % ""), LAG - 5)
    write("Dk.csv", "5")
    with pytest.raises(InputError, match=r"as in D: 'Dk\.csv'"):
        plant_from(entry % "")
    assert_is(plant_from(entry % ", D: Dk.csv"), LAG)
    np.savez(tmp_path / "k.npz", A=-0.5, B=1, C=2, D=5)
    with pytest.raises(InputError, match="but 'D' "):
        plant_from(TANK + ", controller: {time: continuous, A: k.npz, B: k.npz, C: k.npz}")


def test_a_plants_matrices_are_not_the_controllers(read, save, plant_from):
    plant = {"A": -1.0, "B": 1.0, "C": 1.0, "D": 3.0}
    only_A = "time: continuous, variables: {A: Ak}"
    assert_is(read(plant | ABC | {"Dk": 5.0}, only_A), LAG)
    with pytest.raises(InputError, match="'D' could be"):
        read(plant | ABC, only_A)
    with pytest.raises(InputError, match="B and C that would go with 'Ak'"):
        read(plant | {"Ak": -0.5}, only_A)
    with pytest.raises(InputError, match="another A"):
        read(plant, "time: continuous, A: -0.5")
    with pytest.raises(InputError, match="may be a static gain, or the D"):
        read(plant | {"J": 5.0}, "variables: {D: J}")
    both = "file: k.mat, variables: {C: C}, feedback: negative, controller: k.mat"
    save({"G": w.matlab_tf(1, [1, 1]), "C": w.matlab_pid(5, 2)})
    assert_is(plant_from(both), 5 + 2 / s)
    save({"G": w.matlab_tf(1, [1, 1])})
    with pytest.raises(InputError, match="plant's own"):
        plant_from(both)


def test_between_two_controllers_the_user_chooses(read):
    pid = w.matlab_pid(5, 2)
    for rival in (
        {"G": w.matlab_tf(1, [1, 1])},
        {"H": w.matlab_object("genss", Ts=0)},
        {"C2": w.matlab_pid(5, 2.000001)},
        {"Cd": w.matlab_pid(5, 2, Ts=0.01)},
        {"K": 120.0},
        {"Kp": 120.0, "Ki": 2.0},
        {"tuned": w.cell(w.cell(w.matlab_pid(120)))},
        ABC,
    ):
        with pytest.raises(InputError, match=r"controller could be .*'C' \(pid\).*variables: "):
            read({"C": pid} | rival)
        assert_is(read({"C": pid} | rival, "variables: C"), 5 + 2 / s)
    same = {"Kp": 5.0, "Ki": 2.0, "F": w.matlab_tf([10, 4], [2, 0]), "S": w.matlab_pidstd(5, 2.5)}
    assert_is(read({"C": pid} | same), 5 + 2 / s)
    with pytest.raises(InputError, match=r"it has .*K \(a scalar\).*for a static gain"):
        read({"Z": -1.0, "P": -2.0, "K": 5.0})


def test_what_is_no_known_model_is_named(read):
    G = w.matlab_tf([5, 2], [1, 0])
    for name, value in (("F", 120.0), ("mine", w.matlab_object("Regulator", order=2))):
        with pytest.warns(InputWarning, match=f"'G' was taken, and no use was made of '{name}'"):
            read({"G": G, name: value})
    with pytest.warns(InputWarning, match=r"no use was made of 'c\.sign'"):
        read({"c": {"num": [5, 2], "den": [1, 0], "Ts": 0, "sign": -1}})
    with pytest.raises(InputError, match="'Kc' alone does not say"):
        read({"Kc": 5, "Ti": 2}, "variables: Kc")


def test_between_two_plants_the_user_chooses(save, plant_from):
    rod, truth = w.matlab_ss(A, B, c=np.eye(1, 2)), control.ss(A, B, np.eye(1, 2), 0).sample(0.01)
    for rival in (
        {"G": w.matlab_tf(1, [1, 0, -11])},
        {"A": 2 * A, "B": B},
        {"u": w.matlab_object("uss", Ts=0)},
        {"late": w.matlab_ss(A, B, delay=0.01, c=np.eye(1, 2))},
        {"par": {"real": {"A": 2 * A, "B": B}}},
    ):
        save({"rod": rod} | rival)
        with pytest.raises(InputError, match=r"plant could be .*'rod' \(ss\)"):
            plant_from("file: k.mat")
        assert_allclose(plant_from("file: k.mat, variables: rod").A, truth.A)
    sampled = w.matlab_ss(truth.A, truth.B, 0.01, c=truth.C)
    save({"G": w.matlab_tf(1, [1, 0, -10]), "d": sampled, "rod": rod, "A": A, "B": B})
    assert_allclose(plant_from("file: k.mat").A, truth.A)
    save({"A": A, "B": B, "Ap": 2 * A, "Bp": B})
    with pytest.warns(InputWarning, match="and not 'Ap'"):
        plant_from("file: k.mat, time: continuous")


@pytest.mark.parametrize("formulas", ["FF", "FB", "BT", "TF"])
def test_matlabs_discrete_pids(read, formulas):
    integral = {"F": 0.01 / (z - 1), "B": 0.01 * z / (z - 1), "T": 0.005 * (z + 1) / (z - 1)}
    IF, DF = (integral[letter] for letter in formulas)
    expected = 5 + 2 * IF + (0.1 / (0.02 + DF)).minreal()
    for pid in (
        w.matlab_pid(5, 2, 0.1, 0.02, 0.01, "", formulas),
        w.matlab_pidstd(5, 2500, 20, 1, 10, "milliseconds", formulas),
    ):
        assert_is(read({"C": pid}), expected)


def test_what_is_accepted_inline_is_accepted_from_a_file(read):
    unfiltered = 5 + 2 * 0.01 * z / (z - 1) + 10 * (z - 1) / z
    empty = np.zeros((0, 0))
    for variables, expected in (
        ({"C": w.matlab_pid(5, 2, 0.1)}, unfiltered),
        ({"C": w.matlab_pidstd(5, 2.5, 0.02)}, unfiltered),
        ({"C": w.matlab_pid(5, 2, 0.1, 0, 0.01, "", "BB")}, unfiltered),
        ({"C": w.matlab_tf([0.1, 5, 2], [0, 1, 0])}, unfiltered),
        ({"C": w.matlab_zpk(np.roots([0.1, 5, 2]), [0], 0.1)}, unfiltered),
        ({"Kp": 5, "Ki": 2, "Kd": 0.1, "Ti": 2.5}, unfiltered),
    ):
        assert_is(read(variables), expected)
    for variables in (
        {"C": w.matlab_pidstd(5)},
        {"C": w.matlab_tf(10, 2)},
        {"C": w.matlab_zpk([], [], 5)},
        {"C": w.matlab_ss(empty, np.zeros((0, 1)), d=5)},
        {"K": 5, "Ts": 0.01},
    ):
        assert read(variables).K == -5


def test_what_cannot_be_read_as_a_pid_is_named(read):
    gains = {"Kp": 5.0, "Ki": 2.0, "Kd": 0.1}
    for variables, message in (
        ({"C": w.matlab_object("pid2", Ts=0)}, "pid2 object.*make1DOF"),
        ({"C": w.matlab_object("pidstd2", Ts=0)}, "pidstd2 object.*make1DOF"),
        ({"C": w.matlab_pid(5, 2, 0.1, 0, 0.01)}, "needs the next measurement"),
        ({"C": w.matlab_pid(5, 2, Ts=0.025)}, r"sample time is 0\.025"),
        ({"C": w.matlab_pid(5, 2, Ts=0.01, formulas="XF")}, "IFormula"),
        (gains | {"N": 100}, "'N': may change filter"),
        (gains | {"Tf": 10}, "may be a final time"),
        (gains | {"IFormula": "B"}, "'IFormula': may say how"),
        ({"pid": gains, "N": 100}, "'N': may change filter"),
        ({"Kp": 5, "Ti": 2}, "'Ti': may change ki"),
        ({"c": {"Kp": 5, "Ki": 2, "T_d": 1}}, r"'c\.T_d': may change kd"),
        ({"Kp": 5, "Ki_pos": 2}, "could be 'Kp' .* or 'Ki_pos'"),
    ):
        with pytest.raises(InputError, match=message):
            read(variables)
    assert_is(read(gains | {"N": 50}, "filter: 0.02"), 5 + 2 / s + 0.1 * s / (0.02 * s + 1))
    with pytest.warns(InputWarning, match="no kd, and makes no use of 'lead'"):
        read({"Kp": 5, "Ki": 2, "lead": 1})


def test_a_loose_sample_time_vouches_for_nothing(read):
    lag = ABC | {"Dk": 5.0}
    for variables, name in (
        (lag | {"Ts": 0.01}, "Ak"),
        ({"par": lag | {"Ts": 0.01}}, "par"),
        ({"num": [5, 4.5], "den": [1, 0.5], "Ts": 0.01}, "num"),
        ({"k": lag, "A": -1, "B": 1, "Ts": 0}, "k"),
    ):
        with pytest.raises(InputError, match="time: is not settled by"):
            read(variables, f"variables: {name}")
        assert_is(read(variables, f"variables: {name}, time: continuous"), LAG)


def forms_of(kp, ki, kd, lag):
    """Yield one PID in each form, as its variables, the name that chooses it and its `time`."""
    C = kp + ki / s + kd * s / (lag * s + 1)
    for model, Ts, time in ((C, 0.0, "continuous"), (C.sample(0.01, "tustin"), 0.01, "discrete")):
        num, den, ss = model.num[0][0], model.den[0][0], control.ss(model)
        yield {"C": w.matlab_tf(num, den, Ts)}, "C", None
        yield {"C": w.matlab_zpk(np.roots(num), np.roots(den), num[0] / den[0], Ts)}, "C", None
        yield {"C": w.matlab_ss(ss.A, ss.B, Ts, c=ss.C, d=ss.D)}, "C", None
        yield {"c": {"num": num, "den": den, "Ts": Ts}}, "c", None
        yield {"c": {key: getattr(ss, key) for key in "ABCD"} | {"Ts": Ts}}, "c", None
        yield {"numC": num, "denC": den}, "numC", time
        for pattern in ("{}K", "{}_c", "K{}"):
            parts = {pattern.format(key): getattr(ss, key) for key in "ABCD"}
            yield parts, pattern.format("A"), time
    slow = kp + 60 * ki / s + kd / 60 * s / (lag / 60 * s + 1)
    yield {"C": w.matlab_tf(slow.num[0][0], slow.den[0][0], 0, "minutes")}, "C", None
    yield {"C": w.matlab_pid(kp, 60 * ki, kd / 60, lag / 60, 0, "minutes")}, "C", None
    yield {"C": w.matlab_pid(kp, ki, kd, lag, 0.01, "", "TT")}, "C", None
    yield {"C": w.matlab_pidstd(kp, kp / ki, kd / kp, kd / kp / lag)}, "C", None
    yield {"Kp": kp, "Ki": ki, "Kd": kd, "Tf": lag}, "Kp", None
    yield {"c": {"kp": kp, "ki": ki, "kd": kd, "filter": lag}}, "c", None


@pytest.mark.parametrize("seed", range(2))
def test_every_form_gives_the_same_loop_or_an_error(read, seed):
    rng = np.random.default_rng(seed)
    kp, ki, kd, lag = rng.uniform([2, 1, 0.2, 0.01], [6, 4, 0.4, 0.03]).tolist()
    law = (kp + ki / s + kd * s / (lag * s + 1)).sample(0.01, "tustin")
    loop = np.poly(control.feedback((1 / (s + 1)).sample(0.01), law).poles())
    decoys = [
        {"G": w.matlab_tf(1, [1, 1])},
        {"old": w.matlab_pid(1, 1)},
        {"A": -1.0, "B": 1.0, "D": 0.5},
        {"plant": {"A": -1.0, "B": 1.0, "C": 1.0, "D": 0.0}},
        {"num": np.ones(1), "den": np.ones(2)},
        {"Kp2": 1.0, "Ki2": 3.0},
        {"Ts": 0.01},
        {"Ts": 0.0},
        {"k": 7.0, "m": 2.0, "d": 0.3},
        {"t": np.arange(500.0)},
    ]

    def assert_loop(variables, more):
        closed = read(variables, ", ".join(more)).step_matrices()[1]
        assert_allclose(np.poly(closed), loop, atol=1e-9, err_msg=str(variables))

    for variables, name, time in forms_of(kp, ki, kd, lag):
        said = [f"time: {time}"] if time else []
        assert_loop(variables, said)
        for index in rng.choice(len(decoys), 3, replace=False):
            variables = decoys[index] | variables
        if name == "Kp" or (name == "c" and "kp" in variables["c"]):
            said = ["discretisation: tustin"]
        for more in (said, [*said, f"variables: {name}"]):
            try:
                assert_loop(variables, more)
            except InputError as error:
                unnamed = more is said and "controller could be" in str(error)
                assert unnamed or (name == "Kp" and "may change" in str(error)), error


def test_users_see_how_the_controller_was_understood(read, plant_from):
    plant = read({"C": w.matlab_tf([5, 2], [1, 0])})
    system = ncslab.System([plant], 1, 0, step=0.01)
    time = "continuous, by C.Ts = 0; discretised by Tustin's method at 0.01 s"
    row = ["p1's controller", "transfer function from C in k.mat", time, "z = 1"]
    assert origin_table(system).rows[1] == row
    result = ncslab.verify(system, [[("p1", 1)]])
    for text in (result_text(result), result._repr_html_(), system._repr_html_()):
        assert row[1] in text and "continuous, by C.Ts = 0" in text
    plant = plant_from(TANK + ", controller: {num: [5, -4.9], den: [1, -1], time: discrete}")
    assert origin_table(ncslab.System([plant], 1, 0)).rows[1][2] == "discrete, as `time` says"


def test_a_static_controller_shows_its_source_while_it_is_the_gain(read):
    def rows(plant):
        return origin_table(ncslab.System([plant], 1, 0)).rows[1:]

    plant = read({"K": 3.0})
    assert rows(plant) == [["p1's controller", "static gain from K in k.mat", "static", "none"]]
    assert rows(plant.replace(step=0.02)) == rows(plant.replace(K=plant.K)) == rows(plant)
    assert rows(plant.replace(K=-1)) == rows(plant.replace(K=-1, delay=1)) == []


@pytest.mark.parametrize(
    "variables", [{"gains": 2.0}, {"z": -0.4, "p": -1.0, "k": 5.0}, {"Kc": 5.0, "tauI": 2.5}]
)
def test_a_number_that_may_be_part_of_a_controller_is_no_static_gain_unasked(read, variables):
    with pytest.raises(InputError, match=r"for a static gain, \{D: NAME\}"):
        read(variables)
    name = next(name for name in variables if name in ("gains", "k", "Kc"))
    assert read(variables, f"variables: {{D: {name}}}").K.item() == -variables[name]
    if len(variables) > 1:
        with pytest.raises(InputError, match="alone does not say what the controller is"):
            read(variables, f"variables: {name}")


def test_a_controller_in_minutes_keeps_its_integrator(read):
    rng = np.random.default_rng(1)
    for _ in range(10):
        flows = rng.integers(1, 50, (3, 3)) * (1.0 - np.eye(3))
        model = {"A": flows - np.diag(flows.sum(axis=0)), "B": np.eye(3, 1), "C": np.eye(1, 3)}
        plant = read({"c": model | {"D": 0.0, "Ts": 0.0, "TimeUnit": "minutes"}})
        assert poles_of(plant.controller.A, continuous=False).unstable.any()


def test_a_plant_beside_its_closed_loop(save, plant_from):
    K = np.array([[30.0, 8]])
    entry, sampled = "file: k.mat, time: continuous, K: null", control.ss(A, B, B.T, 0).sample(0.01)
    save({"A": A, "B": B, "K": K, "sys": w.matlab_ss(A, B), "cl": w.matlab_ss(A - B @ K, B)})
    with pytest.warns(InputWarning, match="'cl' for its loop closed by K"):
        assert_allclose(plant_from(entry).A, sampled.A)
    save({"A": A, "B": B, "K": K, "other": w.matlab_ss(2 * A, B)})
    with pytest.raises(InputError, match="the plant could be"):
        plant_from(entry)
    for names in ("{A: A}", "{B: B}"):
        assert_allclose(plant_from(f"{entry}, variables: {names}").A, sampled.A)


def test_a_formula_that_was_never_computed(tmp_path, plant_from):
    def read(value, calculated):
        w.workbook(tmp_path / "A.xlsx", A=[["=EXP(0.5)"]])
        w.store_formula_values(tmp_path / "A.xlsx", value, calculated)
        return plant_from("A: A.xlsx, B: 1, time: discrete")

    assert read(1.6487, calculated=True).A == 1.6487
    for value, calculated in ((0, False), (0.5, False), (0, True)):
        with pytest.raises(InputError, match="row 1: a formula's stored value may never"):
            read(value, calculated)


def test_a_script_is_called_a_script(write, plant_from):
    write("rod.m", "% rod\nA = [0 1;\n 10 0];\nB = [0; 1];\nA = 2 * A;\n")
    for entry in ("file: rod.m", "A: rod.m, B: [0, 1]"):
        with pytest.raises(InputError, match=r"is a script.*save\("):
            plant_from(entry)
