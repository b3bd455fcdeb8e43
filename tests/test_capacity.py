"""`capacity` and the report's map, against scalar plants that can be solved by hand.

A tank grows by 1.2 in a step without a packet, and halves in a step with one. As 0.5·1.2³ < 1 <
0.5·1.2⁴, it needs more than 0.208 of the steps to deliver: ℓ + 1 < 4.8·min(M / N, 1).
"""

from dataclasses import replace

import numpy as np
import pytest

import ncslab
from ncslab import InputError, Plant, System
from ncslab.notebook import compare_methods, solve_grid
from ncslab.studies.comparison import _search
from ncslab.studies.frontier import Frontier, Point, prove_hardest

from samples import ROOT

TANKS = [Plant(name, 1.2, 1, -0.7) for name in "abc"]
# Held for g steps, the input takes x to (7 − 6·1.1^g)·x, which is stable up to g = 3.
HELD = Plant("held", 1.1, 1, -0.7, "hold")


@pytest.mark.parametrize(("M", "ell", "fewest", "most"), [(2, 1, 2, 2), (1, 3, 3, 0), (5, 0, 1, 3)])
def test_tanks(M, ell, fewest, most):
    found = ncslab.capacity(System(TANKS, M, ell))
    assert (found.fewest_channels, found.most_losses, found.fits) == (fewest, most, most >= ell)
    assert (M, most + 1) in found.not_found and not found.budget_exhausted
    for point, result in found.designs.items():
        assert (result.channels, result.max_losses) == point and ncslab.check(result)
    assert f"ℓ = {most} is proved; no design was found for ℓ = {most + 1}" in str(found)
    assert found.heaviest(1)[0][1] == pytest.approx((ell + 1) * np.log(1.2) / np.log(2.4))


def test_a_holding_actuator_gets_more_than_the_forms_allow():
    found = ncslab.capacity(System([HELD], 1, 0))
    assert found.most_losses == 2 > found.by_forms.most_losses


def test_a_hopeless_system_is_put_in_words():
    found = ncslab.capacity(System([Plant("deaf", 2, 0)], 1, 1))
    assert (found.fewest_channels, found.most_losses, found.fits) == (None, None, False)
    for text in (repr(found), found._repr_html_(), repr(found.by_forms)):
        assert not any(word in text for word in ("None", "inf", "∞", "nan"))
    assert "no design was found for a channel for each plant" in str(found)


def test_windows_do_not_pass_for_longer_bursts():
    found = ncslab.capacity(System(TANKS[:1], 1, loss_windows=[(1, 10)]))
    assert found.most_losses == 3 and "past 1" in str(found)


@pytest.mark.slow
def test_plants_with_limits_of_their_own():
    plants = [TANKS[0].replace(max_losses=0), TANKS[1].replace(max_losses=5)]
    found = ncslab.capacity(System(plants, 2), time_limit=1)
    assert (found.fits, found.fewest_channels, found.most_losses) == (False, None, 3)
    assert "ℓ from 0 to 5, by plant" in str(found)


def test_a_large_fleet_is_left_to_the_forms():
    plants = [TANKS[0].replace(name=f"p{k}") for k in range(100)]
    found = ncslab.capacity(System(plants, 50, 0))
    assert (found.fewest_channels, found.most_losses) == (21, 1)
    assert "M = 20 was not searched" in str(found)


def test_rates_need_no_search(monkeypatch):
    monkeypatch.delattr(Frontier, "by_search")
    found = ncslab.capacity(System(TANKS, 1, 0))
    assert found.fits and found.rates == pytest.approx(np.log(1.2) / np.log(2.4))


def test_a_bad_time_limit_is_refused():
    with pytest.raises(InputError, match="time_limit"):
        ncslab.capacity(System(TANKS, 1, 0), time_limit="long")


def test_only_a_true_design_of_the_same_system_is_adopted():
    system = System([HELD.replace(K=None)], 1, 1)
    result = ncslab.design(system, time_limit=1)
    assert Frontier(system).adopt(result)
    other = system.replace(plants=[HELD.replace(K=None, A=3.0)])
    assert not Frontier(other).adopt(result)
    assert not Frontier(system.replace(max_losses=90)).adopt(result)
    assert not Frontier(system.replace(max_losses=90)).adopt(replace(result, max_losses=90))


@pytest.mark.parametrize("last", range(-1, 7))
def test_bisection_finds_the_hardest_point_that_passes(last):
    tried = []
    prove_hardest([Point(1, k) for k in range(7)], lambda p: tried.append(p[1]) or p[1] <= last)
    assert max([-1] + [k for k in tried if k <= last]) == last and len(tried) <= 4


def test_the_map_tells_proved_from_tried_and_untried():
    system = System([HELD], 1, 1)
    data = compare_methods(system, solve_grid(system.plants), ncslab.design(system))
    assert data.status.sel(channels=1).values.tolist()[:5] == [
        *["proved"] * 3,
        "tried and not proved",
        "not tried",
    ]
    assert data.most_losses.sel(design_method="tight") == 2
    assert data.designed.sel(channels=1, max_losses=2)


@pytest.mark.slow
def test_the_map_of_the_paper_reaches_the_fourteen_losses_of_the_readme():
    frontier = Frontier(ncslab.load(ROOT / "params/paper.yaml"))
    frontier.most_losses_by_forms(2, at_most=14)
    _search(frontier, channels=[2], highest=14, seconds=8)
    assert list(frontier.proved) == [(2, 10), (2, 14)]


@pytest.mark.slow
def test_the_starter_is_certified_on_one_channel():
    found = ncslab.capacity(ROOT / "ncslab/workflow/my_system.yaml", time_limit=3)
    assert found.fewest_channels == 1 and found.most_losses > 2
