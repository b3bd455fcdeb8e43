"""`simulate` with links, setpoints, loads and noise, against a loop that is built node by node."""

import node_by_node
import numpy as np
import pytest
from node_by_node import KINDS, is_admissible, packets_of, plant_of
from numpy.testing import assert_allclose

import ncslab
from ncslab import InputError, Plant, System
from ncslab.model.trace import SendersTrace
from ncslab.simulation.own_steps import drawn_outcomes
from ncslab.studies import stress
from ncslab.studies.exploration import Exploration, Setting
from ncslab.views.controls import Controls
from ncslab.views.dashboard import LOSSES, dashboard_figure


def channels_for(plant):
    """The links share the first channel, and one also sends on the second while another does."""
    first = [(plant.name, link.name, 2) for link in plant.links]
    second = [(None, 2), (plant.name, "a", 1), *[(None, 2)] * (len(first) - 1)]
    return [[*first, (None, 1)], second]


@pytest.mark.parametrize("slots", [1, 3])
@pytest.mark.parametrize(("wiring", "actuator", "law"), KINDS)
def test_simulate_agrees_with_a_loop_built_node_by_node(wiring, actuator, law, slots):
    seed, steps = KINDS.index((wiring, actuator, law)), 20
    own = [{"max_losses": 2}] if seed % 3 == 0 else []
    plant, rng = plant_of(wiring, actuator, law, slots, own), np.random.default_rng(seed)
    system, channels = System([plant], 2, 1), channels_for(plant)
    r, w = rng.normal(size=2), rng.normal(size=(steps * slots, 2))
    period, drives = ncslab.Schedule(channels).period, {"reference": r, "disturbance": {"p": w}}
    data = ncslab.simulate(system, channels, steps=steps * slots, seed=seed, **drives)
    data = data.isel(run=0, plant=0)

    packets = packets_of(plant, channels, steps * slots)
    lost = [data.lost.values[channel, time] for time, channel, _ in packets]
    assert any(lost) and is_admissible(system, plant, packets, lost)
    arrived, through = [set() for _ in range(steps + 1)], set()
    for (time, _, link), gone in zip(packets, lost, strict=True):
        if not gone:
            arrived[time // slots + (slots > 1)].add(link)
            through.add((f"p/{link}", time))
    if slots > 1:
        before = packets_of(plant, channels, period * slots)
        arrived[0] = {link for time, _, link in before if time >= (period - 1) * slots}
    x, u = node_by_node.run(plant, data.x[0], arrived[:steps], r, w[::slots] @ plant.B.T)
    assert_allclose(data.x[::slots], x, atol=1e-9)
    assert_allclose(data.u[::slots], u, atol=1e-9)
    link, time = np.nonzero(data.link_delivered.values)
    assert set(zip(data.link.values[link], time, strict=True)) == through
    assert set(np.flatnonzero(data.delivered)) == set(time) and data.holder.max() == 0


@pytest.mark.parametrize("slots", [1, 2])
@pytest.mark.parametrize("own", [[], [{"max_losses": 1}]])
def test_one_loop_draws_the_admissible_courses_and_no_others(slots, own):
    plant = plant_of("sensors", slots=slots, own=own)
    channels, steps = [[("p", "a", 1), ("p", "b", 2)], [(None, 1), ("p", "a", 1), (None, 1)]], 3
    system, rng = System([plant], 2, 1), np.random.default_rng(0)
    service, limits = ncslab.Schedule(channels).service_of(plant), plant.losses_under(system.losses)
    drawn = drawn_outcomes("random", service, limits, (4000, steps), [0.6, 0.6], rng)
    admissible = {
        tuple(("a" in links) + 2 * ("b" in links) for links in course)
        for course in node_by_node.arrivals(system, plant, channels, steps)
    }
    assert set(map(tuple, drawn.tolist())) == admissible


@pytest.fixture(scope="module", params=[1, 2])
def two_hops(request):
    links = [{"name": "up", "outputs": "all"}, {"name": "down", "inputs": "all"}]
    clock = {"step": 0.04 / request.param, "sample_time": 0.04}
    plant = Plant.continuous("p", 1, 1, -4, "hold", links=links, max_losses=1, **clock)
    turns = [[("p", "up", 1), ("p", "down", 1)]]
    return ncslab.verify(System([plant], 1), turns, tolerance=0.02, time_limit=0.5)


def test_the_worst_pattern_is_replayed_link_by_link(two_hops):
    claims = two_hops.plants[0]
    data = ncslab.simulate(two_hops, steps=2000 * claims.plant.slots, losses="worst")
    norm, worst = data.norm.values[0, 0], stress.worst_and_random(two_hops, 2, 0).worst.values[0]
    assert (norm[-1] / norm[0]) ** (1 / 2000) == pytest.approx(claims.growth.lower, 3e-3)
    assert (worst[-1] / worst[0]) ** (1 / len(worst)) == pytest.approx(claims.growth.lower, 0.03)
    assert data.lost.any()


def test_a_step_response_agrees_with_a_loop_built_node_by_node(two_hops):
    data, plant = ncslab.step_response(two_hops, "p", 2, 1, 30, runs=8), two_hops.plants[0].plant
    for run in range(8):
        arrived = [set(data.link.values[step]) for step in data.link_delivered.values[run].T]
        x, u = node_by_node.run(plant, [0], arrived, 2, np.tile(plant.B[0], (31, 1)))
        assert_allclose(data.y[run], x[:-1], atol=1e-12)
        assert_allclose(data.u[run], u, atol=1e-12)


def test_logs_are_replayed_on_their_links(two_hops):
    up, down = ncslab.trace([1, 1, 0, 1]), ncslab.trace([0, 1, 0, 0])
    for logs in (
        {("p", "up"): up, "p/down": down},
        {"down": down, "p": up},
        SendersTrace({"up": up, "down": down}),
    ):
        data = ncslab.simulate(two_hops, steps=8, losses=logs)
        assert data.lost.values[0, 0].tolist() == [1, 0, 1, 1, 0, 0, 1, 0]
        assert data.broken_limits.startswith("link 'up' of plant 'p' loses more than 1 packets")
    with pytest.raises(InputError, match="'p/upp' names no plant and no single link"):
        ncslab.simulate(two_hops, steps=8, losses={"p/upp": up})


def test_a_links_own_probability_is_the_default():
    plant = plant_of("sensors", own=[{"loss_probability": 0.1}], loss_probability=0.7)
    turns = ncslab.Schedule([[("p", "a", 1)], [("p", "b", 1)]])
    data = ncslab.simulate(System([plant], 2, 50), turns, steps=50, runs=200)
    assert_allclose(data.link_delivered.mean(["run", "step"]), [0.9, 0.3], atol=0.02)
    assert data.link_loss_probability.values.tolist() == [0.1, 0.7]


TANKS = System(
    [
        Plant.continuous("a", -1, 1, -2, "hold", step=0.1, noise={"process": 2, "sensor": 0.1}),
        Plant.continuous("b", -1, 1, -2, "hold", step=0.1),
    ],
    channels=1,
    max_losses=50,
)
TURNS = [[("a", 1), ("b", 1)]]


def test_noise_has_the_variance_that_the_plant_states():
    data = ncslab.simulate(TANKS, TURNS, steps=30, runs=2000, noise={"a": True}).sel(plant="a")
    x, u, plant = data.x.values[..., 0], data.u.values[..., 0], TANKS.plants[0]
    gained = x[:, 1:] - plant.A * x[:, :-1] - plant.B * u
    assert gained.var() == pytest.approx(1 - np.exp(-0.2), 0.02)  # ∫ 2·e^(−2t) dt over a sample
    assert (data.y.values[..., 0] - x).var() == pytest.approx(0.1 / 0.1, 0.02)
    arrived = data.delivered.values
    assert_allclose(u[arrived], -2 * data.y.values[:, :-1, 0][arrived])


def test_a_drive_leaves_the_losses_and_the_other_plants_as_they_were():
    plain = ncslab.simulate(TANKS, TURNS, steps=9, seed=3)
    drives = {"noise": {"a": {"sensor": 1}}, "reference": {"a": np.arange(9)}}
    driven = ncslab.simulate(TANKS, TURNS, steps=9, seed=3, **drives)
    assert driven.identical(ncslab.simulate(TANKS, TURNS, steps=9, seed=3, **drives))
    assert driven.lost.equals(plain.lost) and driven.driven_by == "reference, noise"
    assert_allclose(driven.x[:, 1], plain.x[:, 1])
    own, arrived = driven.isel(run=0, plant=0), driven.delivered.values[0, 0]
    assert_allclose(own.u[arrived, 0], -2 * (own.y[:-1, 0] - np.arange(9))[arrived])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"reference": {"c": 1}}, "reference: plant: there is no plant 'c'"),
        ({"disturbance": {"a": [1, 2]}}, "for each of the 9 steps"),
        ({"noise": 0.1}, "noise: must be True"),
        ({"noise": {"a": {"sensr": 1}}}, "did you mean 'sensor'"),
        ({"noise": {"a": {"sensor": -1}}}, "plant 'a': noise: sensor"),
    ],
)
def test_bad_drives_are_refused_by_name(arguments, words):
    with pytest.raises(InputError, match=words):
        ncslab.simulate(TANKS, TURNS, steps=9, **arguments)


def test_the_explorers_controls_reach_every_link():
    plant = plant_of("two hops", slots=2, own=[{"max_losses": 3}, {"max_losses": 1}])
    system = System([plant], 2)
    controls, exploration = Controls(system, 50), Exploration(system)
    assert controls.setting.given_losses and controls.delay.options[1] == ("2", 2)
    assert exploration.system(controls.setting).plants[0] == plant
    controls.max_losses.value, controls.actuator.value, controls.plants.value = 2, "predict", 2
    for moved in exploration.system(controls.setting).plants:
        assert [own.in_a_row for own in moved.own_losses] == [2, 2] and moved.actuator == "hold"
    with pytest.raises(InputError, match=r"One step lies between .* at least 2"):
        exploration.system(controls.setting._replace(delay=1))


@pytest.mark.slow
def test_the_explorer_designs_and_draws_a_loop_with_links():
    plant = plant_of("two hops", own=[{"max_losses": 1}] * 2)
    scenes = Exploration(System([plant], 1)).scenes(Setting(1, 1, 1, "auto", given_losses=True))
    scene = next(scene for scene in scenes if scene.settled)
    assert scene.result.verdict == "certified" and scene.reach.channels == [1, 2]
    for losses in LOSSES:
        titles = [ax.get_title() for ax in dashboard_figure(scene, "p", losses, 0).axes]
        assert "Simulated step: setpoint 1" in titles
