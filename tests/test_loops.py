"""Delay, measured outputs, controllers and predictors, against blocks that are run one by one."""

import itertools
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncslab
from ncslab import InputError, Plant, Schedule, System
from ncslab.analysis.gaps import GapGraph, GapMaps, closed_maps
from ncslab.io.documents.results import result_lines
from ncslab.model.result import Pattern
from ncslab.proof.loop import exact_steps

from oracle import assert_true, at_rest, growth_under, step
from samples import CASES, LOOPS, altered, random_loop, times, to

PUBLISHED = json.loads((CASES / "published_loops.json").read_text())
EVERY_LOOP = pytest.mark.parametrize(("law", "site", "actuator"), LOOPS)
TURNS = Schedule([[("p", 3), (None, 2)]])


@EVERY_LOOP
@pytest.mark.parametrize("delay", [0, 1, 2])
def test_simulation_and_every_bound_agree_with_the_blocks(law, site, actuator, delay):
    plant = random_loop(law, site, actuator, delay)
    system = System([plant], 1, 1)
    data = ncslab.simulate(system, TURNS, steps=30, seed=delay).isel(run=0, plant=0)
    state = at_rest(plant, data.x.values[0, :, None])
    for time in range(30):
        seen = state["x", delay] if delay else state["x"]
        assert_allclose(data.y[time], plant.C @ seen[:, 0], atol=1e-10)
        state = step(plant, state, bool(data.delivered[time]))
        assert_allclose(data.u[time], state["u"][:, 0], atol=1e-10)
        assert_allclose(data.x[time + 1], state["x"][:, 0], atol=1e-10)
    assert 0 < data.delivered.sum() < 18

    result = ncslab.verify(system, TURNS, tolerance=0.05, time_limit=2)
    assert result.verdict == "certified" and ncslab.check(result)
    assert_true(result, 17)


@EVERY_LOOP
def test_the_checker_and_the_search_see_the_same_maps(law, site, actuator):
    """The map over a gap is also affine in the error of B, on which the proof of a margin rests."""
    plant, gaps = random_loop(law, site, actuator, 2), np.array([1, 2, 3, 6])
    for exact, rounded in zip(exact_steps(plant), plant.step_matrices(), strict=True):
        assert_allclose(np.array(exact.tolist(), float), rounded, atol=1e-14)
    ends = [exact_steps(plant, error) for error in (-0.5, 0, 0.5)]
    for gap in gaps.tolist():
        low, middle, high = (opened ** (gap - 1) * closed for opened, closed in ends)
        assert low + high == 2 * middle and low != high
        error = growth_under(plant, Pattern(gap, (0,)), 1.5) ** gap
        assert np.abs(np.linalg.eigvals(np.array(high.tolist(), float))).max() == pytest.approx(
            error
        )
    maps = GapMaps(plant, GapGraph.of_gaps(gaps))
    assert_allclose(
        maps.ends(0.5).at(maps.own_gain)[0, 1], closed_maps(plant, gaps, 0.5), atol=1e-12
    )


@pytest.mark.parametrize(
    "curve", PUBLISHED["mean_square"]["curves"], ids=lambda row: "{site}-{actuator}".format(**row)
)
def test_published_mean_square_curves(curve):
    loop = PUBLISHED["mean_square"]["plant"] | {"time": "discrete", "feedback": "positive"}
    system = System([Plant(**loop, site=curve["site"], actuator=curve["actuator"])], 1, 0)
    for probability, published in zip(curve["probability"], curve["published"], strict=True):
        found = ncslab.mean_square(system, [[(loop["name"], 1)]], probability=probability)
        assert found.growth.item() ** 2 == pytest.approx(published, abs=1e-3)


@pytest.fixture(scope="module")
def stored():
    integrating = {"A": 1, "B": 1, "C": -0.02, "D": -0.4}
    loop = {"C": 1, "delay": 1, "time": "discrete", "feedback": "positive"}
    plants = [
        Plant("own", 1.1, 1, None, "hold", site="remote", controller=integrating, **loop),
        Plant("predictor", 1.1, 1, -0.5, "predict", L=0.8, **loop),
    ]
    result = ncslab.verify(System(plants, 2, 1), [[("own", 1)], [("predictor", 1)]])
    assert ncslab.check(result)
    return json.loads("".join(result_lines(result)))


@pytest.mark.parametrize(
    ("path", "change"),
    [
        *(("plants.0.delay", to(delay)) for delay in (0, 2, -1, 1.5, 10**9, None)),
        *(("plants.0.site", to(site)) for site in ("sensor", "actuator", "cloud")),
        *((f"plants.0.controller.{key}", times(3)) for key in "ABCD"),
        ("plants.0.controller", to(None)),
        ("plants.0.controller", to({"kp": -0.4})),
        ("plants.0.actuator", to("zero")),
        ("plants.0.C", times(3)),
        ("plants.0.K", to([[-0.4]])),
        ("plants.1.delay", to(4)),
        ("plants.1.C", times(-1)),
        ("plants.1.L", times(0.1)),
        ("plants.1.L", to(None)),
        ("plants.1.K", times(0.1)),
        ("plants.1.gain_margin", to(0.95)),
        ("format", to(1)),
    ],
)
def test_a_changed_loop_is_rejected(stored, write, cli, path, change):
    status, out, err = cli("check", write("r.json", json.dumps(altered(stored, path, change))))
    assert status in (1, 2) and ("do not follow" in out or "error:" in err), out


def test_a_predictors_margin_is_an_error_in_the_plant_and_not_in_its_model():
    """After a gap of g steps, 1.2^g times the error in B is left of x."""
    plant, margins = Plant("p", 1.2, 1, -1.2, "predict", L=1), []
    for idle in (3, 15):
        result = ncslab.verify(System([plant], 1, 0), [[("p", 1), (None, idle)]])
        margins.append(margin := result.plants[0].gain_margin)
        true = 1.2 ** -(idle + 1)
        assert result.verdict == "certified" and 0.85 * true < margin < true
        assert growth_under(plant, Pattern(idle + 1, (0,)), 1 + 1.01 * true) > 1
    frail = ncslab.verify(System([plant], 1, 0), [[("p", 1), (None, 40)]])
    assert "Do not deploy p" in frail.reason and "Do not deploy" not in result.reason


def test_only_a_result_with_an_addition_has_format_2(tmp_path):
    for loop, version in zip(({}, {"delay": 1}), (1, 2), strict=True):
        result = ncslab.verify(System([Plant("p", 1.05, 1, -0.3, **loop)], 1, 0), [[("p", 1)]])
        ncslab.save(result, tmp_path / "r.json")
        assert json.loads((tmp_path / "r.json").read_text())["format"] == version
        assert ncslab.load_result(tmp_path / "r.json").system == result.system


@pytest.mark.parametrize("ending", ["yaml", "json"])
@pytest.mark.filterwarnings("error::ncslab.errors.InputWarning")
def test_every_loop_survives_save_and_load(tmp_path, ending):
    kinds = itertools.product(LOOPS, (0, 2))
    plants = [random_loop(*kind, d).replace(name=f"p{k}") for k, (kind, d) in enumerate(kinds)]
    ncslab.save(System(plants, 1, 1), tmp_path / f"s.{ending}")
    assert list(ncslab.load(tmp_path / f"s.{ending}").plants) == plants


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"delay": -1}, "delay"),
        ({"delay": 0.5}, "delay"),
        ({"delay": 200}, "past the limit of 200"),
        ({"C": [1, 0, 0]}, "C:"),
        ({"C": [1, 0], "K": [[1, 1]]}, "K:"),
        ({"L": np.eye(2)}, "add actuator: predict"),
        ({"K": [1, 1], "controller": {"kp": 1}}, "takes the place of K"),
        ({"controller": {"kp": 1}}, "one input and one output"),
        ({"C": [1, 0], "controller": {"kp": 1, "ki": 1}}, "needs the network's step"),
        ({"C": [1, 0], "controller": {"num": [1, 2, 3], "den": [1, 2]}}, "controller: "),
        ({"actuator": "predict", "controller": {"D": [1, 1]}}, "is a controller itself"),
    ],
)
def test_parts_that_do_not_fit(parts, message):
    with pytest.raises(InputError, match=f"plant 'p': .*{message}"):
        Plant("p", [[1, 0.1], [0.2, 1]], [0, 1], **parts)
