"""Loss windows and frames, against the signals of whole channels."""

import csv
import json

import numpy as np
import pytest

import ncslab
from ncslab import InputError, Plant, Schedule, System
from ncslab.io.documents.results import result_lines
from ncslab.model.losses import LossLimits, Window
from ncslab.proof.graph import loss_moves

from oracle import assert_true, holders_at, limits_of, own_channels, patterns
from samples import CASES, LOOPS, PAPER, ROUND_ROBIN, altered, random_loop, random_schedule, to

PUBLISHED = json.loads((CASES / "published_loops.json").read_text())["weakly_hard"]
SCALAR = Plant("p", 1.3, 1, -1.1, time="discrete")


def paths(service, losses, steps):
    """The deliveries along every path of the plant's graph, cut to so many steps."""
    leaving, found, waiting = loss_moves(service, losses)[1], set(), {(0, ())}
    while waiting:
        node, past = waiting.pop()
        if len(past) >= steps:
            found.add(past[:steps])
            continue
        for target, (lost, delivered) in leaving[node]:
            waiting.add((target, past + (False,) * lost + (True,) * (delivered or 0)))
    return found


def random_windows(rng):
    steps = rng.integers(2, 8, rng.integers(1, 3)).tolist()
    return [(int(rng.integers(1, min(k, 4))), k) for k in steps]


@pytest.mark.slow
def test_the_graph_has_exactly_the_patterns_of_whole_channels():
    on_two = 0
    for seed in range(70):
        rng = np.random.default_rng(seed)
        cells = rng.integers(3, size=rng.integers(2, 8)).tolist()  # the channel of p, or 2 for none
        schedule = Schedule([[("p" if c == k else None, 1) for c in cells] for k in (0, 1)])
        schedule = own_channels(schedule if seed % 3 else random_schedule(rng, ["p", "q"], 2), "p")
        network = System(
            [SCALAR], 2, [None, 1, None, 2][seed % 4], loss_windows=random_windows(rng)
        )
        on_two += len(schedule.channels) == 2
        expected = patterns(schedule, "p", network, 12)
        assert paths(schedule.service("p"), network.losses, 12) == expected, seed
    assert on_two >= 25


def test_one_window_implies_another_only_if_enumeration_agrees():
    windows = [Window(m, k) for k in range(1, 7) for m in range(k)]
    always = Schedule([[("p", 1)]])
    allowed = {w: patterns(always, "p", System([SCALAR], 1, loss_windows=[w]), 8) for w in windows}
    for first in windows:
        for second in windows:
            assert first.implies(second) == (allowed[first] <= allowed[second])
            both = paths(always.service("p"), LossLimits.of(None, [first, second]), 8)
            assert both == allowed[first] & allowed[second]


@pytest.mark.parametrize(
    "row", PUBLISHED["rows"], ids=lambda row: "{actuator}{losses}in{steps}".format(**row)
)
def test_published_growth(row):
    loop = PUBLISHED["plant"] | {"time": "discrete", "feedback": "positive"}
    plant, window = Plant(**loop, actuator=row["actuator"]), (row["losses"], row["steps"])
    claims = ncslab.verify(System([plant], 1, loss_windows=[window]), [[("process", 1)]]).plants[0]
    assert claims.verdict == "certified" and claims.growth.upper <= 1.001 * claims.growth.lower
    assert row["attained"] / 1.001 <= claims.growth.lower
    assert row["attained"] - 1e-6 <= claims.growth.upper


@pytest.mark.parametrize(("law", "site", "actuator"), LOOPS)
def test_every_loop_on_two_channels(law, site, actuator):
    plant = random_loop(law, site, actuator, 1)
    system = System([plant], 2, loss_windows=[(1, 4), (2, 9)])
    schedule = [[("p", 1), (None, 2)], [(None, 1), ("p", 1), (None, 1)]]
    result = ncslab.verify(system, schedule, tolerance=0.05, time_limit=2)
    assert result.verdict == "certified" and ncslab.check(result)
    assert_true(result, 9)


@pytest.mark.parametrize(("steps", "verdict"), [(4, "unstable"), (5, "certified")])
def test_a_scalar_plant_by_hand(steps, verdict):
    """One step in 2 is the plant's. Under (1, 3) or (1, 4) it loses every other packet."""
    plant = Plant("p", 1.3, 1, -0.8, time="discrete")
    result = ncslab.verify(System([plant], 1, loss_windows=[(1, steps)]), [[("p", 1), (None, 1)]])
    turns = (steps + 1) // 2
    growth = (0.5 ** (turns - 1) * 1.3 ** (turns + 1)) ** (0.5 / turns)
    assert result.verdict == verdict
    assert result.plants[0].growth.lower == pytest.approx(growth)
    assert_true(result)


@pytest.mark.slow
def test_fifteen_plants_on_one_channel():
    plants = [plant.replace(name=f"{plant.name}{copy}") for copy in "abc" for plant in PAPER.plants]
    result = ncslab.design(System(plants, 1, loss_windows=[(2, 100)]))
    assert ncslab.check(result)
    assert min(slot.steps for slot in result.schedule.channels[0]) < 3


def test_a_graph_that_is_too_large_is_loosened_and_that_is_said():
    result = ncslab.verify(PAPER.replace(loss_windows=[(600, 2000)]), ROUND_ROBIN, time_limit=2)
    assert ncslab.check(result) and "looser limits" in result.reason


@pytest.mark.parametrize("window", [(13, 15), (200, 900)])
@pytest.mark.slow
def test_a_window_never_loses_a_certificate(window):
    system = PAPER.replace(max_losses=12)
    assert ncslab.design(system, time_limit=1.5).verdict == "certified"
    assert ncslab.check(ncslab.design(system.replace(loss_windows=[window]), time_limit=1.5))


@pytest.fixture(scope="module")
def stored():
    plant = Plant("p", 1.3, 1, -0.8, time="discrete", limits={"start": 1, "input": 9})
    system = System([plant], 1, loss_windows=[(1, 7)], frame=4, reserved=[1])
    result = ncslab.verify(system, [[("p", 1), (None, 1)]])
    assert ncslab.check(result)
    assert_true(result, 16)
    return json.loads("".join(result_lines(result)))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("loss_windows.0.steps", 6),
        ("loss_windows.0.steps", 3),
        ("loss_windows.0.losses", 2),
        ("loss_windows.0.steps", 9),
        ("loss_windows", []),
        ("frame", 5),
        ("reserved", [2]),
        ("format", 1),
    ],
)
def test_check_refuses_another_network(stored, path, value, write, cli):
    assert stored["format"] == 2 and cli("check", write("r.json", json.dumps(stored)))[0] == 0
    assert cli("check", write("r.json", json.dumps(altered(stored, path, to(value)))))[0] in (1, 2)


@pytest.mark.parametrize("kind", ["random", "bursts", "maximal", "worst"])
def test_simulated_losses_keep_every_window(kind):
    system = PAPER.replace(loss_windows=[(3, 10), (5, 40)])
    result = ncslab.verify(system, ROUND_ROBIN, time_limit=0.5)
    lost = ncslab.simulate(result, steps=200, runs=3, losses=kind).lost.values
    for most, steps in limits_of(system):
        counts = np.lib.stride_tricks.sliding_window_view(lost, steps, axis=2).sum(axis=3)
        assert 0 < counts.max() <= most and (kind != "maximal" or counts.max() == most)


def test_given_losses_that_break_a_window_are_refused():
    system = System([SCALAR], 1, loss_windows=[(1, 4)])
    with pytest.raises(InputError, match="more than 1 in any 4 steps at step 3"):
        ncslab.simulate(system, [[("p", 1)]], steps=5, losses=[[1, 0, 0, 1, 0]])


@pytest.mark.parametrize(
    ("method", "frame", "reserved"),
    [("auto", 31, [0, 16]), ("tight", 24, [5, 17]), ("optimal", 101, [0])],
)
def test_designs_fit_the_frame(method, frame, reserved):
    result = ncslab.design(PAPER.replace(frame=frame, reserved=reserved), method, time_limit=1)
    assert ncslab.check(result) and all(frame % period == 0 for period in result.schedule.periods)
    assert all(holders_at(result.schedule, step) == [None, None] for step in reserved)
    assert_true(result)


@pytest.mark.parametrize(
    ("network", "words"),
    [({"frame": 31}, "does not divide"), ({"frame": 18, "reserved": [10]}, "'p1' in step 10")],
)
def test_verify_refuses_a_schedule_outside_the_frame(network, words):
    with pytest.raises(InputError, match=words):
        ncslab.verify(PAPER.replace(**network), ROUND_ROBIN)


def test_a_frame_that_is_too_short_is_named():
    result = ncslab.design(PAPER.replace(frame=5, reserved=[0]), time_limit=2)
    assert result.verdict == "uncertified" and "frame of 5" in result.reason


def test_cells_cover_the_frame(tmp_path):
    system = System([SCALAR], 1, 0, frame=6, reserved=[2])
    result = ncslab.verify(system, [[("p", 2), (None, 1)]])
    ncslab.save(result, tmp_path / "cells.csv", cells=True)
    rows = list(csv.DictReader((tmp_path / "cells.csv").read_text().splitlines()))
    assert [row["plant"] for row in rows] == ["p", "p", "", "p", "p", ""]
    assert [row["slot_offset"] for row in rows] == list("012345")


def test_a_system_file_keeps_its_network(tmp_path):
    system = System([SCALAR], 1, loss_windows=[(1, 4), (2, 20)], frame=6, reserved=[2])
    ncslab.save(system, tmp_path / "s.yaml")
    assert ncslab.load(tmp_path / "s.yaml") == system


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("loss_windows: [{losses: 3, steps: 3}]", "every packet"),
        ("loss_windows: [{losses: 1, steps: 1e9}]", "steps"),
        ("loss_windows: [{losses: 1}]", "window 1"),
        ("loss_windows: []", "max_losses"),
        ("max_losses: 1\nreserved: [0]", "frame"),
        ("max_losses: 1\nframe: 4\nreserved: [4]", "reserved"),
        ("max_losses: 1\nframe: 1\nreserved: [0]", "every step"),
    ],
)
def test_bad_networks(lines, words, write):
    with pytest.raises(InputError, match=f"s.yaml.*{words}"):
        ncslab.load(write("s.yaml", f"channels: 1\n{lines}\nplants: [{{A: 2, B: 1}}]"))
