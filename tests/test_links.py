"""Loops with several links: their matrices, their loss patterns and their proofs."""

import json
import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from matplotlib import pyplot
from node_by_node import KINDS, A, B, C, K, arrivals, is_admissible, packets_of, plant_of, run
from numpy.testing import assert_allclose

import ncslab
from ncslab import InputError, Plant, Schedule, System
from ncslab.analysis.patterns import most_losses
from ncslab.model.loop import step_of
from ncslab.model.pattern import Pattern
from ncslab.proof.arithmetic import Unproved
from ncslab.proof.gaps import delivery_gaps
from ncslab.proof.graph import loss_moves
from ncslab.proof.loop import exact_steps
from ncslab.proof.patterns import require_admissible

from samples import ROOT


def names_in(plant, outcome):
    return frozenset(link.name for k, link in enumerate(plant.links) if outcome >> k & 1)


@pytest.mark.parametrize(("wiring", "actuator", "law"), KINDS)
def test_the_matrices_follow_the_nodes(wiring, actuator, law):
    rng = np.random.default_rng(0)
    for delay in (1, 3):
        plant = plant_of(wiring, actuator, law, delay=delay)
        outcomes, r = rng.integers(len(plant.outcomes), size=25).tolist(), np.array([1.0, -0.5])
        x, u = run(plant, [1, -2, 0.5], [names_in(plant, o) for o in outcomes], r)
        z = np.r_[x[0], np.zeros(plant.size - 3)]
        for time, outcome in enumerate(outcomes):
            step, driven = step_of([plant], outcome, driven=True), np.r_[z, 0, 0, r]
            z = step.state[0] @ driven
            assert_allclose(np.r_[z[:3], step.input[0] @ driven], np.r_[x[time + 1], u[time]])
        for outcome, exact in enumerate(exact_steps(plant, 0.25)):
            rounded = step_of([plant], outcome, 0.25).state[0]
            assert_allclose(np.array(exact.tolist(), float), rounded, atol=1e-15)


@pytest.mark.parametrize(("site", "carried"), [("sensor", "inputs"), ("actuator", "outputs")])
def test_a_site_is_a_loop_with_one_link(site, carried):
    by_site = plant_of("sensors", law="controller", delay=1, links=None, site=site)
    by_link = by_site.replace(site="sensor", links=[{"name": "a", carried: "all"}])
    assert_allclose(by_link.step_matrices(), by_site.step_matrices())


def random_case(seed):
    """A plant, and a short schedule in which its links meet on one or two channels."""
    rng = np.random.default_rng(seed)
    choices = [{}, {}, {}, {"max_losses": 1}, {"max_losses": 2}, {"loss_windows": [(1, 3)]}]
    own = [choices[k] for k in rng.integers(len(choices), size=3)]
    plant = plant_of(rng.choice(["sensors", "three"]), slots=int(rng.choice([1, 1, 2])), own=own)
    holders = [None, *(link.name for link in plant.links)]
    while True:
        rows = [rng.choice(holders, rng.integers(1, 5)) for _ in range(rng.integers(1, 3))]
        channels = [[("p", link, 1) if link else (None, 1) for link in row] for row in rows]
        windows = [(), (), [(2, 5)], [(1, 4)]][rng.integers(4)]
        system = System([plant], len(rows), int(rng.integers(3)), loss_windows=windows)
        try:
            if Schedule(channels).service_of(plant).runs:
                return system, plant, channels
        except InputError:  # a link on two channels at once
            continue


@pytest.mark.parametrize("seed", range(60))
def test_the_graphs_have_just_the_admissible_patterns(seed):
    system, plant, channels = random_case(seed)
    service, losses = Schedule(channels).service_of(plant), plant.losses_under(system.losses)
    steps = max(k for k in range(1, 8) if len(packets_of(plant, channels, k * plant.slots)) <= 9)
    leaving, found, waiting = loss_moves(service, losses)[1], set(), {(0, ())}
    while waiting:
        node, past = waiting.pop()
        if len(past) >= steps:
            found.add(past[:steps])
            continue
        for target, (lost, outcome) in leaving[node]:
            waiting.add((target, past + (0,) * lost + (() if outcome is None else (outcome,))))
    named = {tuple(names_in(plant, outcome) for outcome in past) for past in found}
    assert named == arrivals(system, plant, channels, steps)

    gaps = delivery_gaps(service, losses, stepwise=True)
    paths = {(node, (gaps.outcomes[node],)) for node, _ in gaps.rows[0]}
    for _ in range(steps - 1):
        paths = {(t, (*past, gaps.outcomes[t])) for v, past in paths for t, _ in gaps.rows[v]}
    assert {past for _, past in paths} == found


@pytest.mark.parametrize("seed", range(40))
def test_a_periodic_pattern_is_admissible_just_if_its_packets_keep_the_limits(seed):
    system, plant, channels = random_case(seed)
    service, losses = Schedule(channels).service_of(plant), plant.losses_under(system.losses)
    rng, r, names = np.random.default_rng(seed), plant.slots, [own.name for own in plant.links]
    packets = packets_of(plant, channels, (2 * service.period + 12) * r * 2)
    patterns = [most_losses(service, losses)]
    for chance in (0.95, 0.9, 0.8, 0.6):
        kept = {
            time: sent & sum((rng.random() < chance) << k for k in range(len(names)))
            for step, sent in service.sent().items()
            for time in (step, step + service.period)
        }
        patterns.append(Pattern.of(2 * service.period, kept, names))
    for pattern in patterns:
        used = ((time // r + (r > 1)) % pattern.steps for time, _, _ in packets)
        lost = [step not in pattern.links[p[2]] for step, p in zip(used, packets, strict=True)]
        if is_admissible(system, plant, packets, lost):
            require_admissible(pattern, service, losses)
        else:
            assert pattern is not patterns[0]
            with pytest.raises(Unproved, match="lose"):
                require_admissible(pattern, service, losses)


IN_TURN = [[("p", "a", 1), ("p", "b", 1)]]
REACTOR = {
    "A": [
        [1.38, -0.2077, 6.715, -5.676],
        [-0.5814, -4.29, 0, 0.675],
        [1.067, 4.273, -6.654, 5.893],
        [0.048, 4.273, 1.343, -2.104],
    ],
    "B": [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]],
    "C": [[1, 0, 1, -1], [0, 1, 0, 0]],
    "controller": {
        "time": "continuous",
        "A": [[0, 0], [0, 0]],
        "B": [[0, 1], [1, 0]],
        "C": [[-2, 0], [0, 8]],
        "D": [[0, -2], [5, 0]],
    },
    "links": [{"name": "a", "outputs": [1]}, {"name": "b", "outputs": [2]}],
}


@pytest.mark.parametrize(
    ("step", "slots", "growth"),
    [(0.064, 1, 0.97227), (0.066, 1, 1.00246), (0.08, 1, 1.19767), (0.02, 2, 0.98359)],
)
def test_the_batch_reactor_has_its_known_growth(step, slots, growth):
    plant = Plant.continuous("p", actuator="hold", step=step, feedback="positive", **REACTOR)
    schedule = [[("p", "a", slots), ("p", "b", slots)]]
    result = ncslab.verify(System([plant], 1, slots - 1), schedule)
    found = result.plants[0].growth
    assert result.verdict == ("certified" if growth < 1 else "unstable")
    assert found.lower == pytest.approx(growth, abs=1e-5)
    assert found.upper <= 1.001 * found.lower


@pytest.mark.parametrize(("wiring", "windows"), [("sensors", ()), ("partly wired", [(1, 3)])])
def test_no_pattern_of_a_shared_channel_breaks_a_bound(wiring, windows):
    plant, channels = plant_of(wiring), [[("p", "a", 2), ("p", "b", 2)]]
    system = System([plant], 1, 1, loss_windows=windows)
    result = ncslab.verify(system, channels)
    claims, steps = result.plants[0], 10
    assert result.verdict == "certified"
    assert ncslab.check(result)
    for arrived in arrivals(system, plant, channels, steps):
        responses = np.array([run(plant, x, arrived)[0] for x in np.eye(3)])
        sizes = np.linalg.norm(responses, 2, axis=(0, 2))
        assert sizes.max() <= claims.overshoot
        assert (sizes <= claims.envelope * claims.growth.upper ** np.arange(steps + 1)).all()


def test_links_on_one_channel_cannot_both_be_lost_in_a_row():
    """Alone in its slot, each link can be lost for ever. But then the other always delivers."""
    plant = plant_of("sensors")
    service = Schedule(IN_TURN).service_of(plant)
    losses = System([plant], 1, 1).losses
    require_admissible(Pattern.of(2, {1: 0b10}, "ab"), service, losses)
    with pytest.raises(Unproved, match="its links together lose"):
        require_admissible(Pattern.of(2, {}, "ab"), service, losses)


def test_check_refuses_a_result_whose_links_were_changed():
    plant = plant_of("sensors", own=[{"max_losses": 1}, {"max_losses": 0}])
    result = ncslab.verify(System([plant], 1), IN_TURN)
    assert ncslab.check(result)
    a, b = plant.links
    swapped = [a._replace(outputs=(2,)), b._replace(outputs=(1,))]
    for links in ([a, b._replace(max_losses=1)], swapped, [a], [b, a]):
        claims = replace(result.plants[0], plant=plant.replace(links=links))
        assert not ncslab.check(replace(result, plants=(claims,)))


def test_past_the_limit_of_the_graph_a_looser_case_is_proved():
    links = [
        {"name": f"{kind} {k}", kind: [k]} for kind, k in product(("outputs", "inputs"), (1, 2))
    ]
    plant = Plant("p", A / 2, B, K / 4, time="discrete", C=C, links=links, max_losses=60)
    result = ncslab.verify(System([plant], 4), [[(sender, 1)] for sender in plant.senders])
    assert result.verdict == "certified"
    assert "any link may lose any packet" in result.reason


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"links": [{"name": "a", "outputs": [3]}]},
            "link 'a': outputs: the plant has no output 3",
        ),
        ({"links": [{"name": "a", "inputs": [0]}]}, "numbered from 1 to 2"),
        (
            {"links": [{"name": "a", "outputs": "all"}, {"name": "b", "outputs": [2]}]},
            "link 'b': outputs: link 'a' carries output 2 too",
        ),
        ({"links": [{"name": "a", "outputs": 1}, {"name": "a", "inputs": 1}]}, "two links have"),
        ({"links": [{"name": "a", "outputs": 1, "inputs": 1}]}, "a link goes one way"),
        ({"links": [{"name": "a"}]}, "carries nothing"),
        ({"links": [{"outputs": 1}]}, "link 1: name: is missing"),
        ({"links": [{"name": "a", "output": 1}]}, "did you mean 'outputs'"),
        ({"links": [{}] * 7}, "pass the limit of 6"),
        ({"site": "remote"}, "take the place of site"),
        ({"actuator": "predict", "K": None}, "a predicting actuator has one link"),
        ({"delay": 0}, "the whole delay is at least 1"),
        ({"delay": 1, "slots": 2}, "the whole delay is at least 2"),
    ],
)
def test_links_that_cannot_be_are_refused_by_name(changes, message):
    with pytest.raises(InputError, match=f"plant 'p': .*{re.escape(message)}"):
        plant_of("two hops", **changes)


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ([[("p", 1)]], "a slot of plant 'p' names no link"),
        ([[("p", "c", 1)]], "plant 'p' has no link 'c'; its links are 'a', 'b'"),
        ([[("p", "a", 1)], [("p", "a", 1)]], "link 'a' of plant 'p' is on channels 1 and 2"),
        ([[(None, "a", 1)]], "an idle slot has none"),
    ],
)
def test_a_slot_must_name_one_of_the_links(channels, message):
    with pytest.raises(InputError, match=message):
        ncslab.verify(System([plant_of("sensors")], 2, 1), channels)


def test_a_new_limit_on_losses_reaches_the_links():
    plant = plant_of("two hops", own=[{"max_losses": 1}])
    system = System([plant], 1, 0).replace(max_losses=3)
    assert system.plants[0].losses_under(system.losses) == system.losses
    with pytest.raises(InputError, match="max_losses: is missing"):
        System([plant], 1)


def test_a_link_for_all_outputs_follows_a_new_C():
    plant = plant_of("two hops").replace(C=None, K=K @ C)
    assert plant.carriers == ((1, 1, 1), (2, 2))


@pytest.mark.parametrize("wiring", ["sensors", "two hops", "one wired"])
def test_no_pattern_diverges_within_the_margin(wiring):
    plant = plant_of(wiring)
    channels = [[(sender, 2) for sender in plant.senders] + [(None, 1)]]
    system = System([plant], 1, 1)
    result = ncslab.verify(system, channels)
    margin, period = result.plants[0].gain_margin, Schedule(channels).period
    assert margin > 0.04
    for error, arrived in product(
        (-margin, margin / 3, margin), arrivals(system, plant, channels, period)
    ):
        x, _ = run(plant.replace(B=B * (1 + error)), [1, 1, 1], arrived * 150)
        assert np.abs(x[-50:]).max() < np.abs(x[200:300]).max()
    wider = replace(result.plants[0], gain_margin=1.5)
    assert "gain_margin" in ncslab.check(replace(result, plants=(wider,))).failures[0]


def test_a_gain_is_designed_for_two_hops():
    links = [{"name": "up", "outputs": "all"}, {"name": "down", "inputs": "all"}]
    rod = Plant.continuous("p", [[0, 1], [10, 0]], [0, 1], None, "hold", step=0.01, links=links)
    result = ncslab.verify(System([rod], 1, 1), [[("p", "up", 2), ("p", "down", 2), (None, 36)]])
    assert result.verdict == "certified"
    late = [{"up"} if time == 1 else {"down"} if time == 3 else set() for time in range(40)]
    assert np.abs(run(result.plants[0].plant, [1, 0], late * 100)[0][-1]).max() < 1e-3


@pytest.mark.slow
def test_the_lesson_says_what_its_figures_show():
    cells = json.loads((ROOT / "notebooks" / "batch_reactor.ipynb").read_text())["cells"]
    found = {}
    exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), found)
    pyplot.close("all")
    one, two, hops = np.array(list(found["longest"].values()))
    assert two[0] == 65  # 0.064 s is stable and 0.066 s is not, as the test of its growth has it
    assert_allclose([two[0] / one[0], one[1] / one[0], hops[0] / two[0]], 0.5, atol=0.03)
    assert hops[1] < one[0] / 10
    assert (found["assumed"].verdict, found["real"].verdict) == ("certified", "unstable")
    first = found["run"].y.values[0, 0, :, 0]
    assert abs(first[-5:]).max() > 5 * abs(first[:5]).max()
    assert found["designed"].verdict == "certified"
    assert [slot.steps for slot in found["designed"].schedule.channels[0]] == [2, 2]
