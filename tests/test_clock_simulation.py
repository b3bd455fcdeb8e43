"""`simulate` on a loop's own clock and its own link, against a loop that is built slot by slot."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncslab
from ncslab import InputError, Plant, Schedule, System
from ncslab.model.trace import SendersTrace
from ncslab.studies import stress

from oracle import holders_at
from slot_by_slot import KINDS, LAWS, PARTS, SLOT, Rig

# Two channels, with samples that get no slot, one or several, whatever the clock.
SCHEDULE = Schedule([[("p", 2), (None, 5), ("p", 1), (None, 3)], [(None, 3), ("p", 1), (None, 7)]])


@pytest.mark.parametrize(("law", "actuator", "site"), KINDS)
def test_simulate_agrees_with_a_loop_built_slot_by_slot(law, actuator, site):
    rng, steps = np.random.default_rng(0), 50  # which ends within a sample
    for seed, (slots, samples) in enumerate(product((1, 3, 4), (0, 0.25, 1, 2.75))):
        delay = int(rng.integers(0 if slots == 1 else 1, 3))
        own = {"max_losses": 2} if rng.random() < 0.5 else {}
        rig = Rig(law, actuator, site, slots, delay, int(samples * slots * PARTS), own)
        data = ncslab.simulate(System([rig.plant()], 2, 1), SCHEDULE, steps=steps, seed=seed)
        data = data.isel(run=0, plant=0)
        sent = np.array([holders_at(SCHEDULE, slot) for slot in range(steps)]).T == "p"
        through = (sent & ~data.lost.values).any(axis=0)
        assert 0 < through.sum() < sent.sum() and np.array_equal(data.delivered, through)

        x, u, y = rig.run(data.x.values[0], [*through, False])
        sample = np.arange(steps + 1) // slots
        assert_allclose(data.x, x[sample * slots * PARTS], atol=1e-7)
        assert_allclose(data.norm, np.linalg.norm(data.x, axis=1))
        assert_allclose(data.u, u[::PARTS][:steps], atol=1e-7)
        assert_allclose(data.y, y[sample], atol=1e-7)
        assert np.abs(u).max() > 0.1
        assert (data.slots_per_sample, data.sample_time) == (slots, slots * SLOT)


@pytest.mark.parametrize(("slots", "dead"), [(1, 3), (1, 8), (3, 5), (3, 31)])
def test_a_predictor_knows_the_state_on_which_its_input_will_act(slots, dead):
    # This L makes the error vanish after two deliveries, and an exact model then keeps it at 0.
    rig = Rig("observer", "predict", "actuator", slots, 1, dead)
    model = rig.plant()
    L = model.A @ np.linalg.solve(np.vstack([model.C, model.C @ model.A]), [[0], [1]])
    lost = np.arange(90) >= 4 * slots
    data = ncslab.simulate(
        System([model.replace(L=L)], 1, 90), [[("p", 1)]], steps=90, losses=[lost], x0={"p": [1, 2]}
    )
    u = data.u.values[0, 0]

    rig.act = lambda y, arrived: u[len(rig.applied) // PARTS]
    x = rig.run([1, 2], ~lost)[0]
    firsts = np.arange(4 * slots, 80, slots)
    assert_allclose(u[firsts], x[firsts * PARTS + dead] @ np.transpose(LAWS["observer"]["K"]), 1e-6)


def tank(name, slots=1, **link):
    return Plant.continuous(name, 0.2, 1, -0.5, "hold", step=0.1, sample_time=slots / 10, **link)


MIXED = System([tank("own", 4, max_losses=3, loss_windows=[(4, 9)]), tank("shared", 2)], 2, 1)
TURNS = [[("own", 1), ("shared", 3), (None, 2)], [(None, 2), ("own", 2), (None, 2)]]


def fates(data, name):
    """Whether each of a plant's packets was lost, by run, in the order sent."""
    sent = data.plant.values.tolist().index(name) == data.holder.values.T
    return data.lost.values.transpose(0, 2, 1)[:, sent]


def most_within(lost, length):
    return np.lib.stride_tricks.sliding_window_view(lost, length, axis=-1).sum(axis=-1).max()


@pytest.mark.parametrize("kind", ["random", "bursts", "maximal"])
def test_each_packet_goes_by_its_own_limits(kind):
    data = ncslab.simulate(MIXED, TURNS, steps=300, runs=4, losses=kind)
    own, lost, holder = fates(data, "own"), data.lost.values, data.holder.values
    assert (most_within(own, 4), most_within(own, 9)) == (3, 4)
    assert most_within(lost & (holder == 1), 2) == 1 and not (lost & (holder < 0)).any()
    assert most_within(lost, 2) == 2  # a slot of `own` does not count against the channel
    again = ncslab.simulate(MIXED, TURNS, steps=300, runs=4, losses=lost)
    assert again.x.equals(data.x)


def test_given_losses_are_refused_by_plant():
    lost = np.zeros((2, 12), dtype=int)
    lost[0, [0, 6]] = lost[1, [2, 3]] = 1
    with pytest.raises(
        InputError, match="plant 'own' loses more than 3 packets in a row at step 6"
    ):
        ncslab.simulate(MIXED, TURNS, steps=12, losses=lost)
    with pytest.raises(InputError, match="channel 1 loses more than 1 packets in a row at step 2"):
        ncslab.simulate(MIXED, TURNS, steps=3, losses=[[0, 1, 1], [0, 0, 0]])


def test_a_plants_own_probability_is_the_default():
    plants = [tank("a", max_losses=50, loss_probability=0.1), tank("b", 2, loss_probability=0.8)]
    system = System([*plants, tank("c")], 1, 50)
    for probability, rates in ((None, [0.1, 0.8, 0.5]), (0.3, [0.3] * 3)):
        data = ncslab.simulate(
            system, [[(name, 1) for name in "abc"]], steps=90, runs=200, probability=probability
        )
        assert_allclose([fates(data, name).mean() for name in "abc"], rates, atol=0.02)


def test_logs_are_replayed_on_their_senders_packets():
    first, second = ncslab.trace([1, 1, 1, 1, 0, 0, 1]), ncslab.trace([0, 1, 0, 0, 1, 0])
    logs = {"own": first, "shared": second}
    for given in (logs, SendersTrace(logs)):
        data = ncslab.simulate(MIXED, TURNS, steps=12, runs=2, losses=given)
        assert np.array_equal(fates(data, "own"), [first.signal[:6], first.signal[1:]])
        assert np.array_equal(fates(data, "shared")[0], second.signal)
        assert data.broken_limits == "plant 'own' loses more than 3 packets in a row at step 6"
    with pytest.raises(InputError, match="'shared' has 6 packets, which last for 13 steps"):
        ncslab.simulate(MIXED, TURNS, steps=14, losses=logs)
    with pytest.raises(InputError, match="no plant 'onw'"):
        ncslab.simulate(MIXED, TURNS, steps=12, losses={"onw": first})

    alone = System([tank("own", 4, max_losses=4)], 1)
    data = ncslab.simulate(alone, [[(None, 3), ("own", 1)]], steps=28, losses=first)
    assert np.array_equal(fates(data, "own")[0], first.signal) and data.admissible


@pytest.fixture(scope="module")
def two_rates():
    plants = [tank("quick", 2, max_losses=2), tank("slow", 5, max_losses=2)]
    return ncslab.verify(System(plants, 1), [[("quick", 1), ("slow", 1), ("quick", 3)]])


@pytest.mark.parametrize("link", [{"max_losses": 2}, {}])
def test_the_worst_pattern_counts_the_plants_own_steps(link):
    result = ncslab.verify(
        System([tank("p", 6, **link)], 1, 1), [[(None, 5), ("p", 3), (None, 10)]]
    )
    norm = ncslab.simulate(result, steps=6 * 600, losses="worst").norm.values[0, 0, ::6]
    assert (norm[-1] / norm[0]) ** (1 / 600) == pytest.approx(result.plants[0].growth.lower, 5e-3)
    assert ncslab.simulate(result).sizes["step"] == 6 * 40


def test_stress_follows_each_loop_on_its_own_clock(two_rates):
    data = stress.worst_and_random(two_rates, runs=5, seed=0)
    corners = stress.from_corners(two_rates, runs=6, seed=0)
    for claims in two_rates.plants:
        own, samples = data.sel(plant=claims.name), data.sizes["time"] - 1
        assert own.seconds[-1] == pytest.approx(samples * claims.plant.sample_time)
        rate = (own.worst[-1] / own.worst[0]).item() ** (1 / samples)
        assert rate == pytest.approx(claims.growth.lower, 0.05)
        assert (own.random / own.random[:, 0] <= (claims.overshoot or np.inf)).all()
        assert np.abs(corners.u.sel(plant=claims.name, step=1)).max() == 0.5
