"""Designs for random plants of every kind end in a verdict, with no traceback and no warning.

`python tests/test_random_designs.py FIRST LAST` tries further seeds, with and without links.
"""

import sys
import warnings

import numpy as np
import pytest
from node_by_node import WIRINGS, arrivals, packets_of, run

import ncslab
from ncslab import Plant, System

from oracle import assert_true
from samples import LOOPS


def singular(rng, size):
    """A weight or a noise of any rank below full, with 0 included."""
    factor = rng.normal(size=(size, rng.integers(size)))
    return factor @ factor.T


def random_plant(rng, name, law, site, actuator, **network):
    n, m, p = int(rng.integers(2, 5)), int(rng.integers(2, 4)), int(rng.integers(2, 4))
    A, B, C = rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.normal(size=(p, n))
    if rng.random() < 0.4:  # an input and a sensor that repeat others
        B[:, -1], C[-1] = B[:, 0], C[0]
    if rng.random() < 0.3:  # an integrator
        A[:, 0] = 0
    parts = {"C": C if rng.random() < 0.7 else None}
    if law == "controller":  # too weak to upset a stable plant
        A -= (np.linalg.eigvals(A).real.max() + 1) * np.eye(n)
        G, H = rng.normal(size=(2, p)) / 20, rng.normal(size=(m, 2)) / 20
        controller = {"A": -np.diag([2, 5]), "B": G, "C": H, "time": "continuous"}
        parts = {"C": C, "controller": controller, "feedback": "negative"}
    outputs = n if parts["C"] is None else p
    if rng.random() < 0.8:
        parts["cost"] = {"Q": singular(rng, n), "R": singular(rng, m)}
    if rng.random() < 0.8:
        parts["noise"] = {"process": singular(rng, n), "sensor": singular(rng, outputs)}
    if rng.random() < 0.15:
        parts["limits"] = {"start": 0.1, "input": 10}
    if rng.random() < 0.15:
        parts["alternatives"] = [{"B": 0.9 * B}]
    parts["delay"] = int(rng.integers(3)) + network.pop("least_delay", 0)
    return Plant.continuous(name, A, B, None, actuator, step=0.02, site=site, **parts, **network)


def random_linked_plant(rng, name, wiring):
    limits = [{}, {}, {}, {"max_losses": 0}, {"max_losses": 1}, {"loss_windows": [(1, 5)]}]
    links = [link | limits[rng.integers(len(limits))] for link in WIRINGS[wiring]]
    slots, law = int(rng.choice([1, 1, 1, 3])), rng.choice(["gain", "controller"])
    least_delay = (slots > 1) + any("inputs" in link for link in links)
    network = {"links": links, "sample_time": 0.02 * slots, "least_delay": least_delay}
    return random_plant(rng, name, law, "sensor", rng.choice(["hold", "hold", "zero"]), **network)


def design_at_random(seed, time_limit):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "The controller of .* at site: remote")  # rightly given
        kinds = [LOOPS[seed % len(LOOPS)], LOOPS[-1 - rng.integers(2) * rng.integers(len(LOOPS))]]
        plants = [random_plant(rng, f"p{k}", *kind) for k, kind in enumerate(kinds)]
        network = [{}, {}, {"loss_windows": [(2, 12)]}, {"frame": 12, "reserved": [0]}][seed % 4]
        system = System(plants, 1, int(rng.integers(3)), **network)
        system = system.replace(loss_probability=[0, 0.1, 0.1, 0.6][rng.integers(4)])
        result = ncslab.design(system, time_limit=time_limit)
        assert not ncslab.check(result).failures and "check refused" not in result.reason
        if result.schedule is not None:
            assert not (ncslab.cost(result).floor > ncslab.cost(result).expected).any()
            assert_true(result, 6)
    return result


def design_links_at_random(seed, time_limit):
    """A loop with links, beside another such loop, a plain one, or none."""
    rng, wirings = np.random.default_rng(seed), list(WIRINGS)
    with warnings.catch_warnings(action="error"):
        plants = [random_linked_plant(rng, "p", wirings[seed % len(wirings)])]
        plants += [
            [],
            [random_linked_plant(rng, "q", rng.choice(wirings))],
            [random_plant(rng, "q", "gain", "sensor", "hold")],
        ][rng.integers(3)]
        network = [{}, {}, {"loss_windows": [(2, 12)]}, {"frame": 24, "reserved": [0]}]
        channels, max_losses = int(rng.integers(1, 4)), int(rng.integers(3))
        system = System(plants, channels, max_losses, **network[rng.integers(4)])
        result = ncslab.design(system, time_limit=time_limit)
        assert not ncslab.check(result).failures and "check refused" not in result.reason
    if result.verdict == "certified":
        assert_bounded(system, result.plant("p"), result.schedule.channels)
    return result


def assert_bounded(system, claims, channels):
    """No admissible course of the first few packets passes the envelope."""
    plant = claims.plant
    few = (k for k in range(1, 20) if len(packets_of(plant, channels, k * plant.slots)) <= 6)
    steps = max(few, default=0)
    if claims.envelope is None or not packets_of(plant, channels, max(steps - 1, 0) * plant.slots):
        return
    for arrived in arrivals(system, plant, channels, steps):
        responses = np.array([run(plant, x, arrived)[0] for x in np.eye(plant.order)])
        sizes = np.linalg.norm(responses, 2, axis=(0, 2))
        assert (sizes <= claims.envelope * claims.growth.upper ** np.arange(steps + 1)).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 4, 7, 9, 12, 16])
def test_a_design_with_links_keeps_its_bounds(seed):
    assert design_links_at_random(seed, time_limit=4).verdict == "certified"


@pytest.mark.parametrize("seed", range(len(LOOPS)))
def test_a_design_ends_in_a_verdict_without_a_warning(seed):
    result = design_at_random(seed, time_limit=0.6)
    assert result.verdict in ("certified", "uncertified") and result.reason


@pytest.mark.slow
def test_most_such_designs_are_certified():
    verdicts = [design_at_random(seed, 4).verdict for seed in range(100, 100 + len(LOOPS))]
    assert verdicts.count("certified") > len(verdicts) / 2


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        results = design_at_random(seed, time_limit=4), design_links_at_random(seed, time_limit=4)
        print(seed, *(result.verdict for result in results), flush=True)
