"""`step_response` against python-control, and against values that are worked out by hand."""

import json

import control
import node_by_node
import numpy as np
import pytest
from matplotlib.figure import Figure
from node_by_node import CONTROLLER, A, B, C, K
from numpy.testing import assert_allclose

import ncslab
from ncslab import InputError, Plant, System
from ncslab.studies.steps import usual_responses
from ncslab.views.steps import step_table, step_words

from samples import ROOT

E = np.array([[1.0], [0.0], [-0.5]])
OVEN = Plant("oven", 0.95, 0.1, -2, "hold", time="discrete")
TURNS = [[("oven", 3), (None, 3)]]


def verified(plant, schedule=None, max_losses=0, channels=1):
    schedule = schedule or [[(sender, 1)] for sender in plant.senders]
    system = System([plant], max(channels, len(schedule)), max_losses)
    return ncslab.verify(system, schedule, tolerance=0.2, time_limit=0.2)


@pytest.fixture(scope="module")
def oven():
    return verified(OVEN, TURNS, 2)


def lag(steps, size, dt):
    one = control.ss(np.zeros((size, size)), np.eye(size), np.eye(size), 0, dt)
    chain = control.ss([], [], [], np.eye(size), dt)
    for _ in range(steps):
        chain = one * chain
    return chain


@pytest.mark.parametrize(
    ("law", "more"),
    [
        ({"K": K}, {}),
        ({"K": K}, {"delay": 2, "actuator": "hold"}),
        ({"K": K}, {"sample_time": 0.3, "dead_time": 0.3}),
        *(({"controller": CONTROLLER}, {"site": s, "delay": 1}) for s in ("sensor", "remote")),
        ({"controller": CONTROLLER}, {"site": "actuator", "actuator": "hold"}),
        ({"controller": CONTROLLER}, {"links": node_by_node.WIRINGS["sensors"]}),
    ],
)
def test_a_lossless_loop_agrees_with_python_control(law, more):
    load = {"E": E, "bound": 1}
    plant = Plant("p", A, B, C=C, step=0.1, time="discrete", feedback="positive", **law, **more)
    dt, r, steps = plant.sample_time, np.array([1.0, -2.0]), 40
    gains = [CONTROLLER[key] for key in "ABCD"] if plant.controller else [[], [], [], K]
    ahead = lag(plant.dead.samples, 2, dt) * control.ss(*gains, dt)
    back = ahead * lag(plant.delay, 2, dt)
    to_state = control.ss(A, np.eye(3), C, 0, dt)  # from what is added to x
    closed = control.feedback(to_state, control.ss([], [], [], B, dt) * back, sign=1)
    times = dt * np.arange(steps + 1)
    pushed = B @ control.forced_response(ahead, times, np.outer(-r, times >= 0)).outputs
    for loop, w, added in (
        (plant, [0.5, 1], B @ [0.5, 1]),
        (plant.replace(disturbance=load), 3, 3 * E),
    ):
        expected = control.forced_response(closed, times, pushed + added.reshape(3, 1)).outputs.T
        data = ncslab.step_response(verified(loop), "p", r, w, steps, "none", 2)
        assert_allclose(data.y, [expected] * 2, atol=1e-8, rtol=0)
        assert_allclose(data.ideal, expected, atol=1e-8, rtol=0)
        assert_allclose(data.seconds, times)


def test_the_measures_agree_with_python_control():
    pi = {"kp": 1, "ki": 3}
    plant = Plant.continuous(
        "p", -1, 1, None, "hold", step=0.05, C=1, controller=pi, feedback="negative"
    )
    data = ncslab.step_response(verified(plant), "p", 2)
    info = control.step_info(data.ideal.values[:, 0], data.seconds.values, yfinal=2)
    assert info["Overshoot"] > 10 and data.worst_offset == 0 and "not proved" in data.note
    for ours in ("rise_time", "overshoot", "settling_time", "peak"):
        theirs = ours.title().replace("_", "")
        assert data[f"worst_{ours}"].item() == pytest.approx(info[theirs])
    assert data.seconds[-1] == pytest.approx(2 * info["SettlingTime"])

    loaded = ncslab.step_response(verified(plant), "p", 0, 5).isel(run=0, output=0)
    assert np.isnan([loaded.rise_time, loaded.overshoot]).all() and loaded.offset == 0
    last_outside = loaded.seconds[np.abs(loaded.y) > 0.02 * loaded.y.max()][-1]
    assert loaded.settling_time == pytest.approx(last_outside + 0.05)


def test_runs_vary_the_moment_and_the_losses(oven):
    data = ncslab.step_response(oven, "oven", losses="none", runs=6)
    assert data.moment.values.tolist() == [0, 1, 2, 3, 4, 5]
    assert (data.u.values[..., 0] != 0).argmax(axis=1).tolist() == [0, 0, 0, 3, 2, 1]
    mixed = ncslab.step_response(oven, "oven")
    assert mixed.moment[0] == 0 and len(set(mixed.loss_kind.values)) == 4
    assert (mixed.u.values[..., 0] != 0).argmax(axis=1).max() == 7  # lost, idle, lost: 2 + 3 + 2
    assert mixed.worst_overshoot > data.worst_overshoot and np.isfinite(mixed.settling_time).all()
    assert_allclose(mixed.offset, -0.2)
    assert mixed.identical(ncslab.step_response(oven, "oven"))
    assert ncslab.step_response(oven, "oven", steps=3).worst_settling_time == np.inf


def test_a_zeroing_actuator_ripples_about_its_mean():
    # y goes round a → a/2 + (1 − a)/2 = 1/2 → 1/4.
    plant = Plant("p", 0.5, 1, -0.5, time="discrete")
    data = ncslab.step_response(verified(plant, [[("p", 1), (None, 1)]]), "p")
    assert_allclose(data.offset, 3 / 8 - 1)
    assert_allclose(data.ripple, 1 / 8)
    assert data.worst_settling_time == np.inf and not data.diverges.any()


def test_an_unstable_loop_diverges_under_its_witness():
    result = verified(Plant("p", 2, 1, -1.5, time="discrete"), max_losses=2)
    data = ncslab.step_response(result, "p", losses="worst", steps=4000, runs=3)
    assert data.diverges.all() and not np.isnan(data.y).any()
    assert data.worst_overshoot == data.worst_offset == data.worst_settling_time == np.inf
    assert ncslab.step_response(result, "p", losses="worst").diverges.all()
    assert_allclose(ncslab.step_response(result, "p", losses="none").offset, 2)


def test_a_loop_that_drifts_away_diverges():
    unserved = verified(Plant("p", 1, 1, -0.1, time="discrete"), [[(None, 1)]])
    data = ncslab.step_response(unserved, "p", 0, 1, steps=500, runs=1)
    assert data.diverges.all() and data.worst_offset == np.inf and data.worst_peak == 500
    ax = ncslab.plot.step_response(data, Figure().subplots())
    assert np.nanmax(ax.lines[0].get_ydata()) <= 100 and "1 of 1 runs diverge" in ax.get_xlabel()


@pytest.mark.parametrize("signal", ["y", "u"])
def test_a_plot_of_diverging_runs_shows_how_they_leave(signal):
    result = verified(Plant("p", 3, 1, -2.9, time="discrete"), [[("p", 1), (None, 5)]], 3)
    data = ncslab.step_response(result, "p", steps=400)
    assert data.worst_peak > 1e20
    ax = ncslab.plot.step_response(data, Figure().subplots(), signal=signal)
    assert np.abs(ax.get_ylim()).max() < 1e3 and "worst run" in ax.get_legend_handles_labels()[1]
    early = ncslab.step_response(result, "p", disturbance=1, steps=400)
    assert ncslab.plot.step_response(early, Figure().subplots(), signal=signal).get_xlim()[1] < 20


@pytest.mark.parametrize("delay", [0, 2])
def test_a_predictor_follows_the_equations_of_the_manual(delay):
    A, B, C = np.array([[1.0, 0.1], [0.2, 0.9]]), np.array([0.0, 0.1]), np.array([1.0, 0.0])
    K, L, r, w, steps = np.array([-8.0, -4.0]), np.array([0.6, 1.0]), 2, 0.5, 30
    plant = Plant("p", A, B, K, "predict", C=C, L=L, delay=delay, time="discrete")
    lost = np.arange(steps) % 5 == 1
    x, u, estimate = [np.zeros(2)] * (delay + 1), [0.0] * delay, np.zeros(2)
    for t in range(steps):
        arrives = t % 3 < 2 and not lost[t]
        z = estimate + arrives * L * (C @ x[-1 - delay] - r - C @ estimate)
        ahead = z
        for earlier in u[len(u) - delay :]:
            ahead = A @ ahead + B * earlier
        u.append(K @ ahead)
        estimate = A @ z + B * u[-1 - delay]
        x.append(A @ x[-1] + B * (u[-1] + w))
    result = verified(plant, [[("p", 2), (None, 1)]], 1)
    data = ncslab.step_response(result, "p", r, w, losses=lost)
    assert_allclose(data.y[0, :, 0], np.array(x[delay:]) @ C, atol=1e-12)
    assert_allclose(data.u[0, :-1, 0], u[delay:], atol=1e-12)


def test_a_simulation_keeps_and_draws_its_setpoints():
    slow = Plant.continuous("slow", -1, 1, -1, "hold", step=0.1, sample_time=0.2)
    wide = Plant.continuous("wide", -np.eye(2), [1, 1], [-1, 0], "hold", step=0.1)
    run = ncslab.simulate(
        System([slow, wide], 2, 0),
        [[("slow", 1)], [("wide", 1)]],
        steps=5,
        reference={"slow": [1, 2, 3, 4, 5]},
    )
    ax = ncslab.plot.response(run, "slow", Figure().subplots())
    assert ax.lines[-1].get_label() == "setpoint"
    assert ax.lines[-1].get_ydata().tolist() == [1, 1, 3, 3, 5, 5]
    assert len(ncslab.plot.response(run, "wide", Figure().subplots()).lines) == 2


def test_mistaken_losses_get_their_remedy(oven):
    with pytest.raises(InputError, match="maximal, worst, not 'mixed'"):
        ncslab.simulate(oven, losses="mixed")
    with pytest.raises(InputError, match="as in losses='worst'"):
        ncslab.step_response(oven, "oven", losses={"oven": "worst"})
    slow = verified(Plant.continuous("p", -1, 1, -1, "hold", step=0.1, sample_time=0.4))
    with pytest.raises(InputError, match="160 slots, because each of the 40 steps"):
        ncslab.step_response(slow, "p", steps=40, losses=np.zeros(40))


def test_an_output_that_returns_to_0_has_no_overshoot():
    mass = Plant.continuous("p", [[0, 1], [0, 0]], [0, 1], [-1, -1], "hold", step=0.1)
    data = ncslab.step_response(verified(mass), "p", runs=1)
    assert np.isnan(data.worst_overshoot).values.tolist() == [False, True]
    assert np.isfinite(data.worst_settling_time).all()
    assert_allclose(data.offset, [[1, -1]])


@pytest.mark.parametrize("slots", [1, 3])
def test_given_and_logged_losses_act_as_in_simulate(slots):
    plant = Plant.continuous("p", -1, 1, -1, "hold", step=0.1, sample_time=0.1 * slots)
    result = verified(plant, [[(None, 1), ("p", 3)]], 2)
    drives = {"reference": 2, "disturbance": -1}
    log = ncslab.trace(np.random.default_rng(0).random(20 * slots) < 0.4)
    drawn = ncslab.simulate(result, steps=20 * slots).lost.values
    for losses in (drawn, log, {"p": log}):
        slot_by_slot = ncslab.simulate(
            result, steps=20 * slots, losses=losses, x0={"p": 0}, **drives
        )
        data = ncslab.step_response(result, "p", steps=20, losses=losses, **drives)
        assert_allclose(data.y[0], slot_by_slot.x[0, 0, ::slots])
    assert len(set(data.moment.values)) > 1
    assert ncslab.step_response(result, "p", losses=drawn).sizes["time"] == 21
    assert ncslab.step_response(result, "p", losses={"p": log}).sizes["time"] <= 28
    with pytest.raises(InputError, match="the log lasts for 20 steps"):
        ncslab.step_response(result, "p", steps=21, losses=log)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"name": "ovne"}, "did you mean 'oven'"),
        ({"reference": [1, 2]}, "reference: plant 'oven': must be one number, or a list of 1"),
        ({"disturbance": np.nan}, "disturbance: plant 'oven'"),
        ({"reference": None}, "reference: plant 'oven'"),
        ({"losses": "often"}, "losses: must be"),
        ({"losses": [[0, 1], [1]]}, "losses: must be 0s and 1s"),
        ({"losses": None}, "losses: must be 0s and 1s"),
        ({"losses": [[1, 1, 1]]}, "more than 2 packets in a row"),
        ({"steps": 10**8}, "fewer runs or steps"),
        ({"runs": 0}, "runs: must be"),
        ({"result": OVEN}, "must be a Result"),
    ],
)
def test_bad_input_is_refused_by_name(oven, arguments, words):
    with pytest.raises(InputError, match=words):
        ncslab.step_response(**{"result": oven, "name": "oven"} | arguments)


@pytest.mark.slow
def test_integral_action_leaves_the_car_no_offset():
    car = Plant.continuous("car", -0.05, 0.001, None, "hold", step=0.05, delay=1, track=[1])
    data = ncslab.step_response(verified(car, [[("car", 3), (None, 9)]], 2), "car", 0, 500)
    assert data.worst_offset == 0 and np.abs(data.y[:, -1]).max() < 0.005 * data.worst_peak
    assert_allclose(data.u[:, -1], -500, rtol=0.01)


def test_a_number_goes_to_the_tracked_outputs():
    integral = CONTROLLER | {"A": [[1]], "B": [[0, 0.1]], "C": [[-0.2], [-0.1]]}
    loop = {"C": C, "controller": integral, "feedback": "positive", "track": [2]}
    plant = Plant("p", A, B, None, "hold", time="discrete", **loop)
    data = ncslab.step_response(verified(plant), "p", 3, steps=5)
    assert data.reference.values.tolist() == [0, 3]


def test_the_plot_and_the_table_show_the_runs(oven):
    data = ncslab.step_response(oven, "oven")
    ax = ncslab.plot.step_response(data, Figure().subplots())
    bold, ideal, setpoint = (line.get_ydata() for line in ax.lines)
    slowest = data.y[(data.settling_time == data.worst_settling_time).values[:, 0], :, 0]
    assert (slowest == bold).all("time").any() and setpoint[0] == 1
    assert np.array_equal(ideal, data.ideal[:, 0]) and "simulated" in ax.get_xlabel()
    ax = ncslab.plot.step_response(data.isel(run=3), Figure().subplots(), signal="u")
    assert np.array_equal(ax.lines[0].get_ydata()[::2], data.u[3, :, 0])
    with pytest.raises(InputError, match=r"takes the Dataset of ncslab\.step_response"):
        ncslab.plot.step_response(oven)
    table = step_table([ncslab.step_response(oven, "oven", steps=3)], plants=2)
    row = dict(zip(table.header, table.rows[0], strict=True))
    assert (row["settling time"], row["offset"]) == ("over 3 steps", "0.2")
    assert "not proved" in table.note


def test_only_stable_loops_with_a_setpoint_or_a_load_are_shown_unasked():
    plants = [
        OVEN,
        OVEN.replace(name="measured", C=2, K=-1),
        OVEN.replace(name="loaded", disturbance={"bound": 3}),
        OVEN.replace(name="unstable", C=2, K=-9),
    ]
    turns = [[(plant.name, 1) for plant in plants]]
    result = ncslab.verify(System(plants, 1, 0), turns, tolerance=0.2, time_limit=0.5)
    assert [(data.plant.item(), step_words(data)) for data in usual_responses(result)] == [
        ("measured", "setpoint 1"),
        ("measured", "load 1"),
        ("loaded", "load 3"),
    ]


@pytest.mark.slow
def test_the_lesson_says_what_its_step_responses_show(tmp_path):
    cells = json.loads((ROOT / "notebooks" / "pid_on_a_network.ipynb").read_text())["cells"]
    _, *code, _ = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    found = {"folder": tmp_path}
    exec("\n".join(code), found)
    setpoint, load = found["steps"]
    assert setpoint.worst_offset == load.worst_offset == 0
    assert load.worst_peak < 1.5 * load.ideal.max()
    assert setpoint.worst_overshoot > 100 and setpoint.ideal.max() < 1.2
    kicks = setpoint.u.values[..., 0].max(axis=1)
    assert kicks[setpoint.overshoot.values.argmax()] == kicks.max() > 3 * kicks.min()
    assert setpoint.y[kicks.argmin(), 5] < setpoint.ideal[5]
