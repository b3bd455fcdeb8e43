"""Designs for random plants of every kind end in a verdict, with no traceback and no warning.

`python tests/test_random_designs.py FIRST LAST` tries further seeds.
"""

import sys
import warnings

import numpy as np
import pytest

import ncslab
from ncslab import Plant, System

from oracle import assert_true
from samples import LOOPS


def singular(rng, size):
    """A weight or a noise of any rank below full, with 0 included."""
    factor = rng.normal(size=(size, rng.integers(size)))
    return factor @ factor.T


def random_plant(rng, name, law, site, actuator):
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
    delay = int(rng.integers(3))
    return Plant.continuous(name, A, B, None, actuator, step=0.02, site=site, delay=delay, **parts)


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
        print(seed, design_at_random(seed, time_limit=4).verdict, flush=True)
