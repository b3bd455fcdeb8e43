"""Costs, peaks and mean squares with dead time, on a loop's own clock and on its own link."""

from itertools import product

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncslab
from ncslab import Plant, Schedule, System
from ncslab.model.loop import step_of
from ncslab.model.plant import altered
from ncslab.model.variants import models
from ncslab.performance.cost import ExpectedCost, Signals
from ncslab.performance.criterion import chances, criterion
from ncslab.proof.loop import exact_signals
from ncslab.synthesis.gains.reduction import reduction_of

from oracle import holders_at
from slot_by_slot import KINDS, Rig

A, B, K = np.array([[-1.0, 4], [-4, -1]]), np.array([[0.0], [1]]), np.array([[0.3, -0.5]])
REQUIRED = {"cost": {"Q": [1, 3], "R": 2}, "noise": {"process": [0.2, 1]}}
TURNS = [[("p", 3), (None, 3)]]  # samples of two slots get two of them, one, and none


def finely_integrated(dead, missing, fine=40, sample=0.4):
    """Return the means of x₁², x₂² and u² for a holding actuator with one sample of delay.

    The covariance is that of x, of K·x at the last sample, and of the input at each of the last
    `dead` + 1 short steps. `missing` has the chance that each sample of a period is not delivered.
    """
    h, size = sample / fine, 4 + dead
    short, half = (control.ss(A, B, np.eye(2), 0).sample(t) for t in (h, h / 2))
    flow, kick = np.eye(size, k=-1), np.zeros((size, size))
    flow[:4] = np.eye(4, size)
    flow[:2, :2], flow[:2, -1:] = short.A, short.B
    kick[:2, :2] = half.A @ np.diag([0.2, 1]) @ half.A.T * h
    lost = np.eye(size)
    lost[2] = np.r_[K[0], np.zeros(size - 2)]
    delivered = lost.copy()
    delivered[3] = np.eye(size)[2]
    S, squares = np.zeros((size, size)), []
    for p in missing * 14:
        S = p * lost @ S @ lost.T + (1 - p) * delivered @ S @ delivered.T
        for _ in range(fine):
            before, S = S, flow @ S @ flow.T + kick
            squares.append((before + S).diagonal()[[0, 1, 3]] / 2)
    return np.mean(squares[-fine * len(missing) :], axis=0)


@pytest.mark.parametrize("dead", [0, 12, 40, 67])
def test_the_cost_between_samples_against_a_fine_integration(dead):
    loop = {"sample_time": 0.4, "dead_time": dead / 100, "loss_probability": 0.3}
    plant = Plant.continuous("p", A, B, K, "hold", step=0.2, **loop, **REQUIRED)
    data, means = ncslab.cost(System([plant], 1, 1), TURNS), finely_integrated(dead, [0.09, 0.3, 1])
    assert data.expected.item() == pytest.approx(means @ [1, 3, 2], rel=2e-4)
    assert_allclose(np.r_[data.state_rms[0], data.input_rms[0]] ** 2, means, rtol=2e-4)
    assert 0 < data.floor < data.expected and data.loss_probability.item() == 0.3


def test_a_discrete_dead_time_costs_as_much_as_a_model_that_stores_its_inputs():
    loop = {"actuator": "hold", "time": "discrete", "step": 1}
    plant = Plant("p", 0.9, 1, -0.2, dead_time=2, cost={"Q": 1, "R": 3}, **loop)
    stored = {"cost": {"Q": [1, 0, 0], "R": 3}, "noise": {"process": [1, 0, 0]}}
    whole = Plant(
        "p", [[0.9, 0, 1], [0, 0, 0], [0, 1, 0]], [0, 1, 0], [-0.2, 0, 0], **stored, **loop
    )
    mine, same = (ncslab.cost(System([p], 1, 1), TURNS) for p in (plant, whole))
    assert mine.expected.item() == pytest.approx(same.expected.item())
    assert mine.input_rms.item() == pytest.approx(same.input_rms.item())
    assert mine.floor.item() == pytest.approx(same.floor.item())


@pytest.mark.parametrize(("dead_time", "delay"), [(0.13, 0), (0.8, 1), (1.5, 2)])
def test_the_best_predictor_attains_the_floor(dead_time, delay):
    loop = {"dead_time": dead_time, "delay": delay, "L": np.eye(2), "site": "actuator"}
    plant = Plant.continuous(
        "p", A + 1.2 * np.eye(2), B, K, "predict", step=0.4, **loop, **REQUIRED
    )
    H = criterion(plant.replace(dead_time=0)).H
    best = -control.dlqr(plant.A, plant.B, H[:2, :2], H[2:, 2:], H[:2, 2:])[0]
    data = ncslab.cost(System([plant.with_gain(best)], 1, 0), [[("p", 1)]], probability=0)
    assert data.floor.item() == pytest.approx(data.expected.item(), rel=1e-9)


def test_no_floor_exceeds_an_attained_cost():
    for kind, dead in product(KINDS, (3, 21)):
        plant = Rig(*kind, slots=2, dead=dead, more={"noise": {"sensor": 0.01}}).plant()
        data = ncslab.cost(System([plant], 1, 1), TURNS)
        assert 0 < data.floor <= data.expected < np.inf, kind


@pytest.mark.parametrize(
    ("law", "actuator", "cut"), [("gain", "hold", "K"), ("observer", "predict", "K")]
)
def test_the_gradient_with_a_dead_time(law, actuator, cut):
    plant = Rig(law, actuator, "actuator", slots=2, dead=21).plant()
    chance = chances(Schedule(TURNS).service_of(plant), 0.2)
    cost = ExpectedCost(Signals(plant, cut), criterion(plant), chance)
    gain, change = cost.signals.gain, np.array([[1e-6, -2e-6]])
    slope = np.vdot(cost.with_gradient(gain)[1], change)
    assert (cost(gain + change) - cost(gain - change)) / 2 == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("kind", KINDS, ids="-".join)
def test_the_exact_steps_are_those_in_floating_point(kind):
    other = {"alternatives": [{"A": [[0.5, 1], [-1, 0]], "B": [0.1, 2]}]}
    for dead, lag, error in product((3, 8, 21), (0, 1), (0, 0.25)):
        for model in models(Rig(*kind, slots=2, dead=dead, more=other).plant()):
            loop = altered(model, lag=lag)
            for delivered, exact in enumerate(exact_signals(loop, error)):
                for mine, theirs in zip(step_of([loop], delivered, error), exact, strict=False):
                    entries = [float(entry) for entry in theirs.entries()]
                    assert_allclose(mine.ravel(), entries, atol=1e-13)


def every_signal(schedule, steps, in_a_row, own):
    """All fates of the packets of one channel's plant, as signals by run, channel and step."""
    sent = np.flatnonzero([holders_at(schedule, time) == ["p"] for time in range(steps)])
    lost = np.zeros((2 ** len(sent), 1, steps), dtype=bool)
    lost[:, 0, sent] = list(product((False, True), repeat=len(sent)))
    counted = lost[:, 0, sent] if own else lost[:, 0]
    windows = np.lib.stride_tricks.sliding_window_view(counted, in_a_row + 1, axis=1)
    return lost[~windows.all(axis=2).any(axis=1)]


def assert_peaks_hold(plant, slots, steps):
    schedule, ell = Schedule([slots]), plant.losses.in_a_row if plant.losses else 2
    result = ncslab.verify(System([plant], 1, 2), schedule)
    claims, lost = result.plants[0], every_signal(schedule, steps, ell, plant.losses is not None)
    data = ncslab.simulate(result, steps=steps, runs=len(lost), losses=lost, x0={"p": 1})
    attained = np.array([np.abs(data.x).max(), np.abs(data.u).max()])
    proved = np.r_[claims.peaks.state, claims.peaks.input]
    assert (attained <= proved).all() and (proved < 1.3 * attained).all()
    assert attained[0] <= claims.overshoot and ncslab.check(result).verdict == "certified"


@pytest.mark.parametrize(
    ("actuator", "link", "slots", "steps"),
    [
        ("hold", {"max_losses": 2}, [(None, 2), ("p", 1)], 33),
        ("zero", {"max_losses": 2}, [("p", 2), (None, 1)], 15),
        ("hold", {}, [("p", 1)], 13),
        ("hold", {"max_losses": 0}, [(None, 4), ("p", 1), (None, 1)], 60),
        ("hold", {"max_losses": 1}, [(None, 3), ("p", 2), (None, 1)], 30),
        ("hold", {}, [(None, 3), ("p", 3)], 18),
    ],
)
def test_peaks_hold_for_every_fate_of_every_packet(actuator, link, slots, steps):
    loop = {"sample_time": 0.3, "dead_time": 0.4, "limits": {"start": 1}}
    plant = Plant.continuous("p", 0.3, 1, -0.6, actuator, step=0.1, **loop, **link)
    assert_peaks_hold(plant, slots, steps)


@pytest.mark.parametrize("own", [False, True])
def test_bursts_count_slots_or_a_plants_own_packets(own):
    # The map of the second moment is summed over every history of the chain in one period.
    link = {"max_losses": 1} if own else {}
    plant = Plant("p", 1.3, 1, -0.5, time="discrete", step=1, sample_time=3, **link)
    slots, sent = [("p", 1), (None, 1), ("p", 1), (None, 1), ("p", 1), (None, 1)], [[0, 2], [4]]
    ticks, sent = (3, [[0, 1], [2]]) if own else (6, sent)
    chain, steps = np.array([[0.9, 0.1], [0.4, 0.6]]), plant.step_matrices()
    period = np.zeros((2, 4, 2, 4))
    for bad in product((0, 1), repeat=ticks + 1):
        first, second = (steps[not all(bad[tick] for tick in sample)] for sample in sent)
        chance = np.prod(chain[bad[:-1], bad[1:]])
        period[bad[-1], :, bad[0]] += chance * np.kron(second @ first, second @ first)
    growth = np.abs(np.linalg.eigvals(period.reshape(8, 8))).max() ** (1 / 4)
    found = ncslab.mean_square(System([plant], 1, 1), [slots], probability=0.2, burst=2.5)
    assert found.growth.item() == pytest.approx(growth)


def test_a_large_plant_with_a_part_of_a_sample_as_dead_time_is_reduced():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(20, 20)))[0]
    A = basis @ np.diag([0.5, 0.2, *-rng.uniform(1, 8, 18)]) @ basis.T
    loop = {"step": 0.01, "sample_time": 0.05, "dead_time": 0.07}
    plant = Plant.continuous("p", A, rng.normal(size=(20, 2)), **loop)
    reduced, view, _ = reduction_of(plant, 1.0)
    assert (reduced.order, reduced.slots, reduced.dead.samples) == (2, 5, 1)
    assert_allclose(reduced.A @ view, view @ plant.A, atol=1e-12)
    assert_allclose(reduced.dead.part.late, view @ plant.dead.part.late, atol=1e-12)


def test_a_designed_predictor_comes_close_to_the_floor():
    loop = {"step": 0.01, "sample_time": 0.05, "dead_time": 0.13, "max_losses": 1}
    plant = Plant.continuous("p", 1, 1, actuator="predict", cost={"Q": 1, "R": 1}, **loop)
    result = ncslab.design(System([plant], 1), jobs=1)
    cost = result.plants[0].cost
    assert result.verdict == "certified" and cost.floor <= cost.expected < 1.01 * cost.floor
