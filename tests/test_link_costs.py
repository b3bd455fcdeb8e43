"""Costs and mean squares of loops with several links, against every fate of a period's packets."""

from functools import reduce
from itertools import product

import numpy as np
import pytest
from node_by_node import KINDS, packets_of, plant_of, run

import ncslab
from ncslab import Plant, Schedule, System
from ncslab.analysis.mean_square import RandomLosses, SecondMoment
from ncslab.performance.cost import ExpectedCost, Signals
from ncslab.performance.criterion import chances, criterion

OWN = [{"loss_probability": 0.3}]  # of link a; the others have the network's 0.1


def channels_of(plant):
    """Links a and b take turns on one channel. Link c, and now and then a, are on another."""
    rows = [["a", "b", "b", None], ["c", "c", "a", "c"]]
    names = {link.name for link in plant.links}
    return [[("p", name, 1) if name in names else (None, 1) for name in row] for row in rows]


def system_of(plant):
    return System([plant], 2, 1, loss_probability=0.1)


@pytest.mark.parametrize("kind", [("sensors", "hold", "gain"), ("three", "zero", "controller")])
def test_cost_is_the_mean_of_a_long_run(kind):
    plant, rng = plant_of(*kind, own=OWN), np.random.default_rng(0)
    channels, steps = channels_of(plant), 12_000
    arrived = [set() for _ in range(steps)]
    for time, _, link in packets_of(plant, channels, steps):
        if rng.random() > (0.3 if link == "a" else 0.1):
            arrived[time].add(link)
    x, u = run(plant, np.zeros(3), arrived, load=rng.normal(size=(steps, 3)))
    found = ncslab.cost(system_of(plant), channels)
    assert found.state_rms[0].values == pytest.approx(x.std(axis=0), rel=0.06)
    assert found.input_rms[0].values == pytest.approx(u.std(axis=0), rel=0.06)


@pytest.mark.parametrize("kind", KINDS[::3], ids=" ".join)
@pytest.mark.parametrize("slots", [1, 2])
def test_cost_against_the_plain_recursion(kind, slots):
    plant = plant_of(*kind, slots=slots, own=OWN)
    channels, names = channels_of(plant), [link.name for link in plant.links]
    matrices, packets = plant.step_matrices(), packets_of(plant, channels, 4)
    odds = np.zeros((4 // slots, len(matrices)))
    for lost in product((False, True), repeat=len(packets)):
        chance, outcomes = 1.0, [0] * len(odds)
        for (time, _, link), gone in zip(packets, lost, strict=True):
            probability = 0.3 if link == "a" else 0.1
            chance *= probability if gone else 1 - probability
            outcomes[time // slots] |= 0 if gone else 1 << names.index(link)
        odds[range(len(odds)), outcomes] += chance
    W = np.diag(np.arange(plant.size) < 3).astype(float)
    S, X, squares = W, np.array(matrices), []
    for row in np.tile(odds, (400, 1)):
        S = np.tensordot(row, X @ S @ X.mT, 1) + W
        squares.append(S.diagonal()[:3])
    found = ncslab.cost(system_of(plant), channels)
    expected = np.mean(squares[-len(odds) :], axis=0)
    assert found.state_rms[0].values ** 2 == pytest.approx(expected, rel=1e-6)
    assert 0 < found.floor.item() < found.expected.item()


def test_a_probability_that_is_asked_for_replaces_those_of_the_links():
    own, plain = plant_of("sensors", own=OWN), plant_of("sensors")
    costs = [ncslab.cost(system_of(p), channels_of(p), probability=0.2) for p in (own, plain)]
    assert costs[0].identical(costs[1])


@pytest.mark.parametrize("wiring", ["sensors", "actuators", "three"])
def test_gradient_against_differences(wiring):
    plant = plant_of(wiring, noise={"process": 1, "sensor": 0.5})
    chance = chances(Schedule(channels_of(plant)).service_of(plant), 0.2)
    cost, change = (
        ExpectedCost(Signals(plant), criterion(plant), chance),
        np.array([[1, -2], [3, 1]]),
    )
    slope = (cost(plant.K + 1e-6 * change) - cost(plant.K - 1e-6 * change)) / 2e-6
    assert np.vdot(cost.with_gradient(plant.K)[1], change) == pytest.approx(slope, rel=1e-5)
    assert all(np.linalg.eigvalsh(F)[0] > 0 for F in cost.curvature(plant.K))


def test_floor_is_met_where_the_lossy_link_does_not_matter():
    """The first state is wired and has a deadbeat gain. No noise reaches the second."""
    links = [{"name": "a", "outputs": [2]}]
    weights = {"cost": {"Q": 1, "R": 1e-9}, "noise": {"process": np.diag([1.0, 0.0])}}
    A = np.diag([2.0, 0.5])
    plant = Plant("p", A, np.eye(2), -A, time="discrete", links=links, **weights)
    found = ncslab.cost(System([plant], 1, 1), [[("p", "a", 1), (None, 5)]], probability=0.9)
    assert (found.floor.item(), found.expected.item()) == pytest.approx((1, 1), rel=1e-6)


@pytest.mark.parametrize("carried", ["outputs", "inputs"])
def test_floor_of_one_link_by_hand(carried):
    """With free inputs, the error S = 1 + p·a²·S is all that is left."""
    links = [{"name": "a", carried: "all"}]
    plant = Plant("p", 1.5, 1, -1.5, time="discrete", links=links, cost={"R": 1e-9})
    found = ncslab.cost(System([plant], 1, 1), [[("p", "a", 1)]], probability=0.2)
    assert (found.floor.item(), found.expected.item()) == pytest.approx([1 / 0.55] * 2, rel=1e-6)


@pytest.mark.parametrize("wiring", ["sensors", "two hops"])
@pytest.mark.parametrize("slots", [1, 2])
@pytest.mark.parametrize("own", [(), [{"max_losses": 1}]], ids=["channel's", "own"])
def test_bursts_against_every_course_of_the_chains(wiring, slots, own):
    """A chain is bad, and loses all, for 2.5 ticks on average and a fifth of the time."""
    plant, moves = (
        plant_of(wiring, "zero", slots=slots, own=own),
        np.array([[0.9, 0.1], [0.4, 0.6]]),
    )
    channels, X = channels_of(plant), plant.step_matrices()
    # The ticks of two chains, each with the packet that it decides, if any.
    first = [None if own else (0, 1), (1, 2), (2, 2), None]
    second = [(0, 1), (2, 1)] if own else [None, None, (2, 1), None]
    blocks = np.zeros((2, 2, plant.size**2, 2, 2, plant.size**2))
    for one, other in product(*(product((0, 1), repeat=len(c) + 1) for c in (first, second))):
        chance, outcomes = 1.0, [0] * (4 // slots)
        for states, ticks in ((one, first), (other, second)):
            chance *= moves[states[:-1], states[1:]].prod()
            for bad, packet in zip(states, ticks, strict=False):
                if packet and not bad:
                    outcomes[packet[0] // slots] |= packet[1]
        lap = reduce(np.matmul, [X[outcome] for outcome in outcomes[::-1]])
        blocks[one[-1], other[-1], :, one[0], other[0]] += chance * np.kron(lap, lap)
    radius = max(abs(np.linalg.eigvals(blocks.reshape(4 * plant.size**2, -1))))
    moment = SecondMoment(plant, Schedule(channels).service_of(plant))
    assert moment.growth(RandomLosses(0.2, 2.5)) == pytest.approx(radius ** (slots / 8), rel=1e-7)
