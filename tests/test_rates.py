"""Least critical rates, against known values and an LMI search that shares no code with them."""

import math

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import ncslab
from ncslab import Plant, System
from ncslab.analysis import rates_lmi
from ncslab.analysis.rates import exact_form

from samples import PAPER, in_units, radius, random_plant

LEAST = [0.042252, 0.051355, 0.045253, 0.023359, 0.017624]


def rates(*plants):
    return ncslab.capacity(System(plants, 1, 0)).rates


def lmi_search(A, S):
    """Bisect on λ_closed for each λ_open, and search over λ_open. Return the best P's true rate."""
    P, margin, opened, closed = (
        cp.Variable(A.shape, PSD=True),
        cp.Variable(),
        *(cp.Parameter() for _ in "oc"),
    )
    room = margin * np.eye(len(A))
    lmis = [opened * P - A.T @ P @ A >> room, closed * P - S.T @ P @ S >> room]
    problem, best = cp.Problem(cp.Maximize(margin), [*lmis, cp.trace(P) == 1]), [1.0]

    def rate(log_excess):
        opened.value, low, high = radius(A) ** 2 * math.exp(math.exp(log_excess)), 0, 1
        for _ in range(11):
            closed.value = (low + high) / 2
            problem.solve(cp.CLARABEL)
            if margin.value > 0:
                high, R = closed.value, np.linalg.cholesky(P.value, upper=True)
                a, c = (math.log(np.linalg.norm(R @ X @ np.linalg.inv(R), 2)) for X in (A, S))
                best.append(a / (a - c))
            else:
                low = closed.value
        return (
            math.log(opened.value) / math.log(opened.value / high) - (high == 1) * log_excess / 99
        )

    minimize_scalar(rate, bounds=(-7, 1), method="bounded", options={"xatol": 0.02})
    return min(best)


def test_the_papers_plants():
    assert_allclose(rates(*PAPER.plants), LEAST, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(10))
def test_agrees_with_an_lmi_search(seed):
    plant = random_plant(np.random.default_rng(seed), "p", 2 + seed % 5, 1.15, 0.3)
    assert rates(plant)[0] == pytest.approx(lmi_search(*plant.step_matrices()), rel=0.01)


def test_scalar_plant_by_hand():
    assert rates(Plant("p", 2, 1, -1.8))[0] == pytest.approx(math.log(2) / math.log(10))


def test_units_and_neighbours_change_nothing():
    rng = np.random.default_rng(0)
    plants = [random_plant(rng, f"p{k}", 1 + k % 5) for k in range(10)]
    scaled = [in_units(plant, 10 ** rng.uniform(-4, 4, plant.order)) for plant in plants]
    assert_allclose(rates(*scaled), [rates(plant)[0] for plant in plants], rtol=2e-3)


def test_an_infimum_that_is_not_attained():
    jordan = np.array([[1.1, 1], [0, 1.1]])
    found = rates(Plant("p", jordan, np.eye(2), 0.5 * np.eye(2) - jordan))[0]
    assert found == pytest.approx(math.log(1.1) / math.log(2.2), rel=0.01)


def test_the_lmi_fallback_nears_the_least_rate():
    plant = PAPER.plants[0]
    factor = rates_lmi.improve(*plant.step_matrices(), np.eye(2))
    assert exact_form(plant, factor).critical_rate == pytest.approx(LEAST[0], rel=0.05)
