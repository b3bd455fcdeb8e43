"""The loss graph on a loop's own clock and its own link, against every fate of every packet."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import ncslab
from ncslab import Plant, Schedule, System
from ncslab.analysis.patterns import most_losses
from ncslab.model.certificate import Form
from ncslab.model.losses import LossLimits, Window
from ncslab.model.plant import altered
from ncslab.model.result import Pattern
from ncslab.proof.arithmetic import Unproved, balls
from ncslab.proof.forms import fewest_deliveries, form_bounds
from ncslab.proof.gaps import delivery_gaps
from ncslab.proof.graph import loss_moves
from ncslab.proof.loop import exact_steps
from ncslab.proof.patterns import require_admissible
from ncslab.runtime import largest


def random_case(seed):
    """A plant with some of the slots of two channels, on a random clock, with random limits."""
    rng = np.random.default_rng(seed)
    slots, own = int(rng.integers(1, 5)), bool(seed % 2)
    period = int(rng.integers(1, 9))
    table = rng.choice([-1, 0, 1], period, p=rng.dirichlet([1, 2, 1]))
    table[rng.integers(period)] = 0
    schedule = Schedule([[("p" if c == k else None, 1) for c in table] for k in (0, 1)])
    windows = [
        Window(m, m + int(rng.integers(2, 6))) for m in rng.integers(1, 4, seed % 3).tolist()
    ]
    ell = int(rng.integers(0, 5))
    link = {"max_losses": ell, "loss_windows": windows} if own else {}
    plant = Plant("p", 1.1, 1, -0.5, time="discrete", step=1, sample_time=slots, **link)
    return plant, schedule, table, [Window(ell, ell + 1), *windows], LossLimits.of(ell, windows)


def packets_of(table, slots, steps):
    """The slot and the channel of each packet that can reach the loop in so many of its steps."""
    end = steps * slots - waiting_time(slots)
    return [(t, table[t % len(table)]) for t in range(end) if table[t % len(table)] >= 0]


def waiting_time(slots):
    """On a slower clock, the receiver acts when the slots of the sample have passed."""
    return slots if slots > 1 else 0


def step_of(slot, slots):
    return (slot + waiting_time(slots)) // slots


def acting(patterns, slots):
    """Leave step 0 out on a slower clock, where nothing has been sent yet."""
    return {tuple(t for t in pattern if t > 0 or slots == 1) for pattern in patterns}


def keeps_limits(packets, fates, windows, own):
    """Count the losses in every window: of the plant's packets, or of each channel's slots."""
    lost = [(k, *packet) for k, packet in enumerate(packets) if fates[k]]
    groups = (
        [[k for k, _, _ in lost]] if own else [[t for _, t, c in lost if c == j] for j in (0, 1)]
    )
    return all(
        later - first >= k
        for times in groups
        for m, k in windows
        for first, later in zip(times, times[m:], strict=False)
    )


def enumerated(plant, table, windows, steps):
    packets, patterns = packets_of(table, plant.slots, steps), set()
    for fates in product((False, True), repeat=len(packets)):
        if keeps_limits(packets, fates, windows, plant.losses is not None):
            arrived = (t for (t, _), lost in zip(packets, fates, strict=True) if not lost)
            patterns.add(tuple(sorted({step_of(t, plant.slots) for t in arrived})))
    return patterns


def paths(service, losses, steps):
    leaving, found, waiting = loss_moves(service, losses)[1], set(), [(0, 0, ())]
    while waiting:
        node, time, delivered = waiting.pop()
        if time >= steps:
            found.add(tuple(t for t in delivered if t < steps))
            continue
        for target, move in leaving[node]:
            new = (*delivered, time + move.lost) if move.outcome else delivered
            waiting.append((target, time + move.steps, new))
    return found


def horizon(plant, table, packets=11):
    return max(
        k for k in range(1, 40) if k == 1 or len(packets_of(table, plant.slots, k)) <= packets
    )


@pytest.mark.parametrize("first", range(0, 240, 60))
def test_the_graph_has_exactly_the_patterns_of_all_fates(first):
    for seed in range(first, first + 60):
        plant, schedule, table, windows, losses = random_case(seed)
        service, steps = schedule.service_of(plant), horizon(plant, table)
        patterns = paths(service, losses, steps)
        assert acting(patterns, plant.slots) == enumerated(plant, table, windows, steps), seed

        # The bounds of a quadratic form hold for each of them, at each step.
        with balls():
            proved = form_bounds(Form(np.eye(1), 1.21, 0.01), 1, service, losses)
        for bounds, pattern in product(proved, patterns):
            for t in range(steps + 1):
                count = sum(time < t for time in pattern)
                logarithm = (t - count) * math.log(1.1) + count * math.log(0.1)
                assert logarithm <= min(bounds.overshoot, bounds.envelope + t * bounds.rate) + 1e-9


def test_the_latest_deliveries_are_the_fewest_at_every_step():
    for seed in range(0, 240, 3):  # these have no windows
        plant, schedule, table, _, losses = random_case(seed)
        steps = horizon(plant, table, 9)
        service = schedule.service_of(plant)
        period, times, count = fewest_deliveries(service, losses.in_a_row)
        times += tuple(t + k * period for k in range(1, 40) for t in times[len(times) - count :])
        patterns = paths(service, losses, steps)
        for t in range(steps + 1):
            fewest = min(sum(time < t for time in pattern) for pattern in patterns)
            assert sum(time < t for time in times) == fewest, seed


def test_a_periodic_pattern_is_accepted_just_if_its_packets_keep_the_limits():
    accepted = refused = 0
    for seed in range(200):
        plant, schedule, table, windows, losses = random_case(seed)
        service, rng = schedule.service_of(plant), np.random.default_rng(seed)
        steps = service.period * int(rng.integers(1, 4))
        packets = packets_of(table, plant.slots, 60 * steps)
        held = sorted({step_of(t, plant.slots) % steps for t, _ in packets})
        drawn = [
            Pattern(steps, tuple(t for t in held if rng.random() < p)) for p in (0.3, 0.6, 0.8)
        ]
        for pattern in [most_losses(service, losses), *drawn]:
            used = (step_of(t, plant.slots) % pattern.steps for t, _ in packets)
            fates = [step not in pattern.delivered for step in used]
            if keeps_limits(packets, fates, windows, plant.losses is not None):
                require_admissible(pattern, service, losses)
                accepted += 1
            else:
                assert any(pattern is other for other in drawn), seed
                with pytest.raises(Unproved, match="loses more"):
                    require_admissible(pattern, service, losses)
                refused += 1
    assert accepted > 300 and refused > 100


def test_one_slot_a_sample_is_enough_only_under_a_plants_own_limits():
    schedule = Schedule([[("p", 1), (None, 24)]])
    plant = Plant.continuous("p", -1, 1, step=0.01, sample_time=0.25, max_losses=2)
    gaps = delivery_gaps(schedule.service_of(plant), plant.losses)
    assert sorted(steps for _, steps in gaps.rows[1]) == [1, 2, 3]
    with pytest.raises(Unproved, match="every delivery can be lost"):
        delivery_gaps(schedule.service_of(plant.replace(max_losses=None)), LossLimits(2))


@pytest.mark.parametrize(("slot", "peak"), [(0, 1.2), (1, 1.2), (2, 1.44), (3, 1.44)])
def test_overshoot_and_peaks_wait_for_the_first_packet_to_be_used(slot, peak):
    # Every other sample is sent. The first input acts from step 1, or else from step 2.
    box = {"start": [1]}
    plant = Plant("p", 1.2, 1, -0.6, time="discrete", step=1, sample_time=2, limits=box)
    schedule = [[("p" if t == slot else None, 1) for t in range(4)]]
    result = ncslab.verify(System([plant], 1, 0), schedule, jobs=1)
    claims = result.plants[0]
    assert peak <= claims.overshoot < 1.01 * peak and peak <= claims.peaks.state[0] < 1.01 * peak
    for losses in ("none", "worst"):
        data = ncslab.simulate(result, steps=20, losses=losses, x0={"p": [1]})
        assert data.norm.max() == pytest.approx(peak)


def test_the_checker_refuses_a_model_whose_dead_time_spans_other_samples():
    plant = Plant.continuous("p", 0.5, 1, -1.5, step=0.1, dead_time=0.2)
    with pytest.raises(Unproved, match="dead time does not span the same samples"):
        exact_steps(altered(plant, actual=plant.model.with_dead_time(0.25)))


def test_check_judges_a_result_that_was_altered_in_python():
    plant = Plant.continuous("p", 0.5, 1, -2, "hold", step=0.01, sample_time=0.1, max_losses=1)
    result = ncslab.verify(System([plant], 1), [[("p", 1), (None, 9)]], jobs=1, tolerance=0.1)
    assert ncslab.check(replace(result, max_losses=50, loss_windows=[(1, 5)]), jobs=1)

    def with_plant(**changes):
        claims = replace(result.plants[0], plant=plant.replace(**changes))
        return replace(result, plants=(claims,), max_losses=1)

    for other in (
        replace(result, step=0.02),
        replace(result, step=0.03),
        replace(result, plants=(), schedule=None),
        with_plant(sample_time=0.2),
        with_plant(max_losses=9),
        with_plant(max_losses=None),
        with_plant(dead_time=0.05),
    ):
        assert ncslab.check(other, jobs=1).failures


@pytest.mark.parametrize(
    ("held", "idle", "in_a_row", "windows"),
    [(1, 19_999, 10_000, []), (3, 29_998, 9_999, []), (1, 19_999, 3, [Window(4, 20_000)])],
)
def test_the_most_losses_of_a_seldom_served_link_fit_into_a_result(held, idle, in_a_row, windows):
    plant = Plant("p", 0.9, 1, -0.5, time="discrete", max_losses=in_a_row, loss_windows=windows)
    service = Schedule([[("p", held), (None, idle)]]).service_of(plant)
    pattern = most_losses(service, plant.losses)
    assert pattern.steps <= largest.PATTERN
    require_admissible(pattern, service, plant.losses)


@pytest.mark.parametrize(
    ("slots", "channel", "limits"),
    [
        (1, [("p", 1), (None, 19_999)], LossLimits(100)),  # moves of two million steps
        (200, [("p", 199_999), (None, 1)], LossLimits(9_000)),  # 9,000 packets from each node
        (5_000, [("p", 4_000), (None, 1_000)], LossLimits(9_000, (Window(9_000, 20_000),))),
    ],
)
def test_a_graph_that_would_take_too_long_is_refused(slots, channel, limits):
    plant = Plant("p", 0.9, 1, -0.5, time="discrete", step=1, sample_time=slots, max_losses=0)
    with pytest.raises(Unproved, match="passes the limit"):
        loss_moves(Schedule([channel]).service_of(plant), limits)


@pytest.mark.parametrize("dead_time", [0.03, 0.2, 0.27])
def test_a_delivery_and_its_gap_stay_affine_in_a_gain_error_with_dead_time(dead_time):
    controller = {"controller": {"kp": 2, "ki": 1}, "feedback": "negative"}
    laws = [{"actuator": "predict", "K": -2, "L": 0.5}]
    for actuator, site in product(("zero", "hold"), ("sensor", "remote", "actuator")):
        laws += [law | {"actuator": actuator, "site": site} for law in (controller, {"K": -2})]
    for law, delay in product(laws, (0, 1)):
        plant = Plant.continuous("p", -1, 1, step=0.1, dead_time=dead_time, delay=delay, **law)
        steps = [exact_steps(plant, error) for error in (-0.5, 0, 0.5)]
        low, middle, high = (opened**9 * closed for opened, closed in steps)
        assert low + high == 2 * middle and low != high
