"""The worst case of given schedules."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import ncslab
from ncslab import InputError, Plant, Schedule, System
from ncslab.model.result import Pattern

from oracle import assert_true, growth_under
from samples import (
    PAPER,
    PRINTED_SCHEDULE,
    ROUND_ROBIN,
    THIRTEEN,
    case,
    random_plant,
    random_schedule,
)


@pytest.mark.parametrize(
    ("schedule", "attained"),
    [
        (PRINTED_SCHEDULE, [0.880815, 0.730270, 0.734390, 0.858717, 0.856922]),
        (ROUND_ROBIN, [0.877011, 0.719294, 0.728487, 0.854598, 0.852996]),
    ],
)
def test_known_growth(schedule, attained):
    result = ncslab.verify(PAPER, schedule)
    for claims, known in zip(result.plants, attained, strict=True):
        assert claims.growth.lower == pytest.approx(known, abs=1e-5)
        assert known <= claims.growth.upper <= known + 1e-3
    assert_true(result)


@pytest.mark.parametrize(("ell", "verdict"), [(13, "certified"), (15, "unstable")])
def test_thirteen_losses(ell, verdict):
    result = ncslab.verify(PAPER.replace(max_losses=ell), THIRTEEN)
    assert result.verdict == ncslab.check(result).verdict == verdict
    for claims in filter(lambda claims: claims.witness, result.plants):
        assert growth_under(claims.plant, claims.witness) >= 1


def test_counterexample_diverges():
    result = ncslab.verify(case("counterexample"), [[("left", 2), ("right", 2)]])
    assert result.verdict == "unstable"
    assert result.plants[0].growth.lower == pytest.approx(1.6**0.25)
    norm = ncslab.simulate(result, losses="worst", plant="left", steps=40).norm[0, 0]
    assert float(norm[-1] / norm[0]) == pytest.approx(1.6**10)


@pytest.mark.slow
def test_random_schedules_against_brute_force():
    rng, verdicts = np.random.default_rng(0), Counter()
    for _ in range(60):
        plants = [
            random_plant(
                rng,
                name,
                rng.integers(1, 3),
                rng.uniform(0.6, 1.2),
                rng.uniform(0.05, 0.9),
                rng.choice(["zero", "zero", "hold"]),
            )
            for name in "ab"
        ]
        system = System(plants, rng.integers(1, 3), rng.integers(0, 3))
        result = ncslab.verify(system, random_schedule(rng, "ab", system.channels), time_limit=0.5)
        assert not ncslab.check(result).failures
        assert_true(result)
        verdicts.update(claims.verdict for claims in result.plants)
    assert min(verdicts["certified"], verdicts["unstable"]) > 30 and verdicts["uncertified"] < 4


@pytest.mark.parametrize(
    ("channels", "true"),
    [
        ([[("p", 1)]], (2 * 2 * 0.1) ** (1 / 3)),  # the count goes on round the period
        ([[("p", 2), (None, 2)], [(None, 2), ("p", 2)]], 2),  # and restarts on another channel
        ([[("p", 1), (None, 1), ("p", 2)]], (2**3 * 0.1) ** (1 / 4)),  # one run, round the end
        ([[(None, 1)]], 2),
    ],
)
def test_the_count_belongs_to_the_channel(channels, true):
    growth = ncslab.verify(System([Plant("p", 2, 1, -1.9)], 2, 2), channels).plants[0].growth
    assert (growth.lower, growth.upper) == pytest.approx((true, true), rel=1e-3)


def test_growth_of_exactly_one_is_unstable():
    result = ncslab.verify(System([Plant("p", 2, 1, -1.5)], 1, 1), [[("p", 2)]])
    assert result.plants[0].witness in (Pattern(2, (0,)), Pattern(2, (1,)))


def test_a_long_period_neither_overflows_nor_underflows():
    result = ncslab.verify(System([Plant("p", 2, 1, -1.99)], 1, 1), [[(None, 4000), ("p", 4000)]])
    growth = result.plants[0].growth
    assert (growth.lower, growth.upper) == pytest.approx([(2**3 * 0.01) ** 0.25] * 2, rel=1e-3)
    assert (result.verdict, result.plants[0].overshoot) == ("certified", None)


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ([[("p1", 2), (None, 1)], [(None, 4), ("p1", 1)]], "on channels 1 and 2 at step 4"),
        ([[("P1", 3)]], "did you mean 'p1'"),
        ([[("p1", 0)]], "channel 1, slot 1: steps"),
        ([[], [], []], "has 3 lists"),
        ([[("p1", 999_999), (None, 2)]], "limit"),
    ],
)
def test_bad_schedules(channels, message):
    with pytest.raises(InputError, match=message):
        ncslab.verify(PAPER, Schedule(channels))


def test_the_overshoot_of_a_long_wait():
    result = ncslab.verify(System([Plant("p", 1.001, 1, -1)], 1, 0), [[(None, 3333), ("p", 1)]])
    automaton_alone = replace(result.plants[0].certificate, forms=())
    claims = replace(result.plants[0], certificate=automaton_alone, envelope=None)
    claims = replace(claims, growth=replace(claims.growth, upper=0.9999))
    for overshoot, true in ((1.001**3333 * 1.02, True), (1.001**3333 * 0.9999, False)):
        changed = replace(result, plants=(replace(claims, overshoot=overshoot),))
        assert bool(ncslab.check(changed)) == true


def test_a_witness_without_deliveries_replays_from_a_held_input():
    result = ncslab.verify(
        System([Plant("p", 0.5, 1, -0.25, "hold")], 1, 1), [[("p", 1), (None, 1)]]
    )
    assert result.plants[0].witness.delivered == ()
    assert ncslab.simulate(result, losses="worst").norm[0, 0, -1] > 1
