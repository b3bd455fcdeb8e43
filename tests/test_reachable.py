"""Peaks under a load, tight overshoots, and the figures that are attained beside them."""

import json
from dataclasses import replace
from itertools import product

import node_by_node
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncslab
from ncslab import Plant, System
from ncslab.model.losses import LossLimits
from ncslab.numerics.ellipsoids import Band, Inclusions, least_ellipsoids
from ncslab.performance.scenarios import Scenarios
from ncslab.runtime.budget import Budget

from oracle import assert_true, at_rest, patterns, step, worst_norms
from samples import LOOPS, altered, random_loop, times, to

LOAD = {"bound": 1}
ROD = Plant.continuous("p", [[0, 1], [10, 0]], [0, 1], [-30, -9], "hold", step=0.01, delay=1)
ROD_SLOTS = [[("p", 3), (None, 9)]]


def figures(result):
    """The attained and the proved peaks of (x, u, y)."""
    claims = result.plants[0]
    found = ncslab.attained(result, claims.name).peaks
    return found.sizes(claims.plant), claims.peaks.sizes(claims.plant)


def enumerated(plant, result, steps, E):
    """The largest (x, u, y) over all losses and models. Each start and each load is a column."""
    (n, q), peaks = E.shape, 0.0
    for model, pattern in product(
        (None, *plant.alternatives), patterns(result.schedule, "p", result, steps)
    ):
        now = at_rest(plant, np.eye(n, n + q * steps) * plant.limits.start[:, None])
        for time, delivered in enumerate(pattern):
            x, now = now["x"], step(plant, now, delivered, model=model)
            now["x"][:, n + q * time : n + q * time + q] += E
            peaks = np.maximum(peaks, np.abs(np.r_[x, now["u"], plant.output_matrix @ x]).sum(1))
    return peaks


def test_a_load_by_hand():
    """Two losses in a row leave 1 + 1.1 + 1.1² of the load."""
    plant = Plant("p", 1.1, 1, -1.1, disturbance=LOAD, limits={"output": 3.35})
    result = ncslab.verify(System([plant], 1, 2), [[("p", 1)]])
    found, proved = figures(result)
    assert_allclose(found, [3.31, 3.641, 3.31])
    assert ncslab.check(result) and (found <= proved).all() and (proved < 1.012 * found).all()
    assert "under every disturbance within its bound" in result.reason


def test_a_rod_under_a_load():
    result = ncslab.verify(System([ROD.replace(disturbance=LOAD)], 1, 2), ROD_SLOTS, tolerance=0.1)
    found, proved = figures(result)
    assert found[0] == pytest.approx(0.05, rel=2e-3) and 0.05 < proved[0] < 1.5 * 0.05


def test_a_pi_loop_with_dead_time_on_its_own_clock():
    """Each of the loop's samples has one packet, of which two in a row may be lost."""
    loop = {"dead_time": 0.38, "sample_time": 0.25, "max_losses": 2, "feedback": "negative"}
    loop |= {"C": 1, "controller": {"kp": 1.37, "ki": 0.793}, "disturbance": LOAD}
    plant = Plant.continuous("p", -0.5775, 0.363, actuator="hold", step=0.01, **loop)
    result = ncslab.verify(System([plant], 1), [[("p", 1), (None, 24)]], tolerance=0.1)
    found, proved = figures(result)
    assert 0.6991 <= found[0] <= proved[0] <= 1.5 * 0.6991


@pytest.mark.parametrize(
    "loop",
    [pytest.param(loop, marks=[pytest.mark.slow] * (k % 6 > 0)) for k, loop in enumerate(LOOPS)],
    ids="-".join,
)
def test_enumeration_finds_no_higher_peak_under_a_load(loop):
    plant, E = random_loop(*loop, 1), np.array([[1, 0], [0, 0.5], [-1, 2]])
    more = {"disturbance": {"E": E, "bound": [0.2, 0.1]}, "limits": {"start": [1, 0, 0.2]}}
    plant = plant.replace(alternatives=[{"A": plant.A + 0.002, "B": 0.9 * plant.B}], **more)
    result = ncslab.verify(System([plant], 1, 1), [[("p", 3), (None, 1)]], tolerance=0.05)
    found, proved = figures(result)
    assert ncslab.check(result) and (found <= proved).all() and (proved < 3.5 * found).all()
    assert (enumerated(plant, result, 9, E * [0.2, 0.1]) <= 1.02 * found).all()


@pytest.mark.parametrize("windows", [(), [(2, 5)], [(3, 7)]], ids=str)
def test_what_is_attained_is_what_enumeration_finds(windows):
    """Each delivery makes this loop forget its past, so a few steps show all that it can do."""
    more = {"disturbance": {"E": 0.5, "bound": 1}, "limits": {"start": 0.3}}
    plant = Plant("p", 1.3, 1, -1.3, **more)
    system = System([plant], 1, 2, loss_windows=windows)
    result = ncslab.verify(system, [[("p", 3), (None, 1)]], tolerance=0.1)
    found, proved = figures(result)
    assert_allclose(found, enumerated(plant, result, 12, np.array([[0.5]])))
    assert (found <= proved).all()
    worst = worst_norms(plant, result.schedule, result, 12).max()
    assert ncslab.attained(result, "p").overshoot == pytest.approx(worst)


def test_what_is_attained_keeps_a_window_whose_graph_is_too_large():
    """At most 4 losses in 200 steps let x grow by 1.2⁴ × 0.9³, and looser windows by more."""
    plant = Plant("p", 1.2, 1, -0.3)
    result = ncslab.verify(
        System([plant], 1, 1, loss_windows=[(4, 200)]), [[("p", 1)]], tolerance=0.1, time_limit=1
    )
    assert ncslab.attained(result, "p").overshoot == pytest.approx(1.2**4 * 0.9**3)


def test_a_load_on_a_loop_with_links():
    plant = node_by_node.plant_of("sensors", disturbance={"bound": [1, 0.5]})
    system, steps = System([plant], 1, 1), 8
    slots = [[{"plant": "p", "link": name, "steps": 2} for name in "ab"]]
    result = ncslab.verify(system, slots, tolerance=0.1)
    found, proved = figures(result)
    assert ncslab.check(result) and (found <= proved).all() and (proved < 3 * found).all()
    pulses = [
        np.outer(np.arange(steps) == k, e) for k in range(steps) for e in (plant.B * [1, 0.5]).T
    ]
    for arrived in node_by_node.arrivals(system, plant, slots, steps):
        x, u = zip(
            *(node_by_node.run(plant, np.zeros(3), arrived, load=w) for w in pulses), strict=True
        )
        assert (np.r_[np.abs(x).sum(0).max(0), np.abs(u).sum(0).max(0)] <= found[:5]).all()


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    more = {"disturbance": {"E": [0, 1], "bound": 1}, "limits": {"start": 0.01, "output": 0.6}}
    result = ncslab.verify(System([ROD.replace(**more)], 1, 2), ROD_SLOTS, tolerance=0.1)
    ncslab.save(result, path := tmp_path_factory.mktemp("load") / "r.json")
    assert ncslab.check(path) and ncslab.load_result(path).plants[0].peaks == result.plants[0].peaks
    return json.loads(path.read_text())


@pytest.mark.parametrize(
    ("path", "change"),
    [
        ("disturbance.bound", times(1.05)),
        ("overshoot", times(0.98)),
        *[(f"peaks.{kind}", times(0.999)) for kind in ("input", "state", "output")],
        ("peaks.output", to(None)),
        ("peaks.output", lambda sizes: sizes[:1]),
        ("limits.output", to([0.01, None])),
        ("limits.start", times(1.01)),
        ("certificate.tube.load_weights", to(None)),
        ("certificate.tube.load_weights.0", times(2)),
        ("certificate.tube.load_weights.0", times(-1)),
        ("certificate.tube.load_weights.1", lambda row: row[:-1]),
        ("certificate.tube.weights", lambda rows: [row[:-1] for row in rows]),
        ("certificate.tube.factors", times(1.1)),
    ],
)
def test_check_refuses_a_raised_load_or_a_lowered_figure(stored, write, path, change):
    document = altered(stored, f"plants.0.{path}", change)
    outcome = ncslab.check(write("r.json", json.dumps(document)))
    assert outcome.verdict == "uncertified" and outcome.failures


def test_a_tube_without_a_load_proves_nothing_under_one():
    plant = Plant("p", 1.2, 1, -1, limits={"start": 0.5})
    result = ncslab.verify(System([plant], 1, 2), [[("p", 1)]])
    claims = replace(result.plants[0], plant=plant.replace(disturbance={"bound": 1e-9}))
    assert (
        "does not cover the disturbance"
        in ncslab.check(replace(result, plants=(claims,))).failures[0]
    )


@pytest.mark.parametrize("start", [0, 0.5])
def test_a_broken_limit_comes_with_a_load_that_keeps_it(start):
    def verified(start, bound):
        more = {"limits": {"start": start, "output": 2}, "disturbance": {"bound": bound}}
        return ncslab.verify(System([Plant("p", 1.1, 1, -0.8, **more)], 1, 2), [[("p", 1)]])

    reason = verified(start, 1).reason
    assert "output 1 is proved to stay within" in reason and "does reach" in reason
    smaller = json.loads(reason.split("start: ")[1].split("]")[0] + "]") if start else 0
    bound = json.loads(reason.split("bound: ")[1].split("]")[0] + "]")
    assert ("start" in reason) == bool(start) and verified(smaller, bound).verdict == "certified"


def test_a_load_of_nothing_moves_nothing():
    plant = Plant("p", 1.1, 1, -0.8, disturbance={"bound": 0}, limits={"output": 1e-6})
    assert ncslab.verify(System([plant], 1, 2), [[("p", 1)]]).verdict == "certified"


def test_the_gradient_of_a_peak_under_a_load():
    plant = ROD.replace(disturbance=LOAD, limits={"start": 0.02}, C=np.eye(2))
    service = ncslab.Schedule(ROD_SLOTS).service("p")
    scenarios = Scenarios(plant, service, LossLimits(2))
    ceilings, change = scenarios.attained / 2, np.array([[1e-6, -2e-6]])
    value, slope = scenarios.overstep(plant.K, ceilings)
    assert value == pytest.approx(5 * np.log(2) ** 2)
    moved = scenarios.overstep(plant.K + change, ceilings)[0]
    assert moved - value == pytest.approx(np.vdot(slope, change), rel=1e-3)


@pytest.mark.slow
def test_a_limit_under_a_load_binds_the_gain():
    """The cheapest gain is weak, and lets the load push the level too far."""
    loop = {"actuator": "hold", "step": 0.1, "cost": {"R": 10}, "disturbance": LOAD}
    free = Plant.continuous("p", -0.2, 1, **loop)
    results = [
        ncslab.design(System([plant], 1, 1, frame=4, reserved=[2, 3]))
        for plant in (free, free.replace(limits={"output": 1.2}))
    ]
    loose, kept = (result.plants[0].peaks.output[0] for result in results)
    assert ncslab.check(results[1]) and loose > 2 and 1 < kept <= 1.2


def test_the_overshoot_of_a_slow_loop_is_tight():
    """The proof of stability is shaped for the slow mode, and alone bounds nothing of use."""
    A = [[0, 1, 0], [0, -0.02, 1], [0, 0, -40]]
    plant = Plant.continuous("p", A, [0, 0, 40], [-0.02, -0.3, 0], "hold", step=0.01, delay=1)
    result = ncslab.verify(System([plant], 1, 1), [[("p", 2), (None, 6)]])
    found, claims = ncslab.attained(result, "p").overshoot, result.plants[0]
    lossless = np.linalg.matrix_power(plant.step_matrices()[1], 600)
    assert np.linalg.norm(lossless[:3, :3], 2) < 1.1 * found <= 1.1 * claims.overshoot < 2 * found
    assert ncslab.check(result) and claims.growth.upper <= 1.001 * claims.growth.lower
    assert_true(result, 17)


def test_least_ellipsoids_against_a_lyapunov_equation():
    """With one inclusion, the least Q ⪰ Y·Q·Yᵀ + I has equality."""
    from scipy.linalg import solve_discrete_lyapunov

    Y, only, eye = np.array([[0.9, 30], [0, 0.999]]), np.array([0]), np.eye(2)[None]
    inclusions = Inclusions(only, only, Y[None], eye)
    axes = least_ellipsoids(inclusions, eye, eye, Band(only, only, 2), Budget())[0]
    Q, least = axes @ axes.T, solve_discrete_lyapunov(Y, np.eye(2))
    assert np.linalg.eigvalsh(Q - Y @ Q @ Y.T).min() > 1 and Q.trace() < 1.04 * least.trace()
    assert (
        least_ellipsoids(
            inclusions._replace(maps=1.1 * eye), eye, eye, Band(only, only, 2), Budget()
        )
        is None
    )


def test_a_load_is_bounded_closely_where_no_tail_can_be_fitted(monkeypatch):
    """A long delay makes a fit too slow. Here it is forbidden, for a short one."""
    monkeypatch.setattr("ncslab.analysis.reachable.search._FIRST_FIT_SECONDS", 0)
    loop = {"C": 1, "delay": 5, "actuator": "hold", "site": "actuator", "feedback": "negative"}
    loop |= {"controller": {"kp": 1, "ki": 0.1}, "disturbance": {"bound": 1}}
    plant = ncslab.Plant.continuous("p", -0.1, 0.1, step=0.5, **loop)
    result = ncslab.verify(ncslab.System([plant], 1, 2), [[("p", 3), (None, 3)]], jobs=1)
    found = ncslab.attained(result, "p").peaks.output[0]
    assert found <= result.plants[0].peaks.output[0] < 2.5 * found
    assert ncslab.check(result)
