"""What the checker assumes of loops with links, against a model of slots and signals alone."""

import dataclasses
import random

import numpy as np
import pytest
from tick_by_tick import Rules, drawn, states

import ncslab
from ncslab import Plant, Schedule, System
from ncslab.model.losses import LossLimits
from ncslab.model.pattern import Pattern
from ncslab.proof.arithmetic import Unproved
from ncslab.proof.gaps import delivery_gaps
from ncslab.proof.graph import loss_moves
from ncslab.proof.loop import exact_steps
from ncslab.proof.patterns import require_admissible

HOPS = [{"name": "up", "outputs": "all"}, {"name": "down", "inputs": "all"}]
SEEDS = range(120)


def case(seed):
    system, channels = drawn(seed)
    plant = system.plants[0]
    service = Schedule(channels).service_of(plant)
    return plant, service, plant.losses_under(system.losses), Rules(system, channels)


def tank(A=0.9, **changes):
    return Plant("tank", A, 1, -0.2, "hold", time="discrete", links=HOPS, **changes)


def test_the_graph_allows_the_outcomes_that_the_slots_do():
    for seed in SEEDS:
        plant, service, losses, rules = case(seed)
        leaving = loss_moves(service, losses)[1]
        pairs = [(rules.start, (0, 0))]  # with a node, and the steps lost since it was left
        for state, (node, lost) in pairs:
            onward = {
                (move.outcome or 0) if move.steps == lost + 1 else 0: (
                    (target, 0) if move.steps == lost + 1 else (node, lost + 1)
                )
                for target, move in leaving[node]
                if move.steps > lost
            }
            allowed = {o: after for o in plant.outcomes if (after := rules.after(state, o))}
            assert onward.keys() == allowed.keys(), seed
            if len(pairs) < 200:
                pairs += [pair for o in allowed if (pair := (allowed[o], onward[o])) not in pairs]


def test_a_pattern_is_admissible_just_if_the_slots_allow_it_for_ever():
    answers = []
    for seed in SEEDS:
        plant, service, losses, rules = case(seed)
        rng = random.Random(seed)
        for laps in (1, 1, 2, 3):
            outcomes = rules.walk(laps * service.period, rng)
            if laps == 2:
                outcomes[rng.randrange(len(outcomes))] = rng.choice(plant.outcomes)
            names = [link.name for link in service.links]
            pattern = Pattern.of(len(outcomes), dict(enumerate(outcomes)), names)
            answers.append(rules.allow_for_ever(outcomes))
            if answers[-1]:
                require_admissible(pattern, service, losses)
            else:
                with pytest.raises(Unproved):
                    require_admissible(pattern, service, losses)
    assert 0.2 < np.mean(answers) < 0.8


def test_the_gaps_follow_the_signals_and_are_affine_in_the_error():
    followed = set()
    for seed in SEEDS:
        plant, service, losses, rules = case(seed)
        try:
            gaps = delivery_gaps(service, losses, plant.is_closed_by_wires)
        except Unproved:  # every delivery can be lost
            continue
        outcomes = rules.walk(12, random.Random(seed))
        expected = states(plant, outcomes, 0.25)
        by_error = [exact_steps(plant, error) for error in (-0.25, 0, 0.25)]
        z, node, last = np.eye(plant.size)[:, :2], 0, 0
        for time, outcome in enumerate(outcomes):
            if outcome or plant.is_closed_by_wires:
                gap, opening = time - last, gaps.outcomes[node]
                low, middle, high = (
                    X[0] ** (gap - 1) * X[opening] if gap else X[0] ** 0 for X in by_error
                )
                assert low + high == 2 * middle, seed
                z = np.array(high.tolist(), dtype=float) @ z
                assert np.allclose(z[:2], expected[time]), seed
                (node,) = (v for v, g in gaps.rows[node] if (g, gaps.outcomes[v]) == (gap, outcome))
                last = time
                followed.add(tuple((link.outputs, link.inputs) for link in plant.links))
    assert len(followed) == 12


def test_a_link_that_keeps_its_channel_may_have_a_slot_of_any_length():
    system = System([tank()], 2, 1, loss_windows=[(1, 4)])
    short, long = (
        ncslab.verify(system, [[("tank", "up", steps)], [("tank", "down", 1)]], tolerance=0.05)
        for steps in (1, 7)
    )
    assert long.verdict == "certified"
    assert long.plants[0].growth == short.plants[0].growth


def test_evidence_for_another_number_of_links_is_refused():
    result = ncslab.verify(System([tank()], 2, 0), [[("tank", hop["name"], 1)] for hop in HOPS])
    claims = result.plants[0]
    three = LossLimits.by_link([LossLimits(0), LossLimits(0), LossLimits(1)])
    automaton = dataclasses.replace(claims.certificate.automaton, losses=three)
    certificate = dataclasses.replace(claims.certificate, automaton=automaton)
    claims = dataclasses.replace(claims, certificate=certificate)
    (failure,) = ncslab.check(dataclasses.replace(result, plants=(claims,))).failures
    assert "another number of links" in failure


@pytest.mark.parametrize("links", [(), HOPS[:1]])
def test_a_delay_that_is_stated_with_fewer_links_is_kept(links):
    assert dataclasses.replace(tank(), links=links, delay=1).delay == 1


def test_a_graph_whose_steps_have_many_packets_is_refused():
    links = [{"name": f"y{k}", "outputs": [k], "max_losses": 10_000} for k in range(1, 7)]
    model = np.eye(6), np.eye(6), -np.eye(6) / 5
    plant = Plant("p", *model, time="discrete", step=1, sample_time=30_000, links=links)
    service = Schedule([[(sender, 5000) for sender in plant.senders]]).service_of(plant)
    with pytest.raises(Unproved, match="passes the limit"):
        loss_moves(service, LossLimits(10_000))


def test_the_reason_says_that_a_silent_link_keeps_its_value():
    result = ncslab.verify(System([tank(0.5)], 1, 0), [[("tank", "up", 1)]])
    assert (result.verdict, result.plants[0].growth.lower) == ("unstable", 1)
    assert "held for that link at the start stays for ever" in result.reason


@pytest.mark.parametrize(
    ("delivered", "links"),
    [
        ((0,), {"up": (0,), "down": (1,)}),
        ((0, 1), {"up": (0,), "down": ()}),
        ((0, 1), {"down": (1,), "up": (0,)}),
        ((0, 1), {"up": (0, 0), "down": (1,)}),
        ((0, 1), {}),
    ],
)
def test_a_pattern_must_agree_with_its_links(delivered, links):
    service = Schedule([[("tank", "up", 1), ("tank", "down", 1)]]).service_of(tank())
    require_admissible(Pattern(2, (0, 1), {"up": (0,), "down": (1,)}), service, LossLimits(1))
    with pytest.raises(Unproved):
        require_admissible(Pattern(2, delivered, links), service, LossLimits(1))
