"""`growth_bounds`, against published joint spectral radii and products enumerated here."""

import itertools
import json
from functools import reduce

import numpy as np
import pytest

from ncslab import InputError, growth_bounds

from samples import CASES, radius

GOLDEN = np.array([[[1, 1], [0, 1]], [[1, 0], [1, 1]]], dtype=float)
PHI = (1 + 5**0.5) / 2


@pytest.mark.parametrize(
    "case", json.loads((CASES / "growth.json").read_text()), ids=lambda case: case["name"]
)
def test_published_cases(case):
    found = growth_bounds(case["matrices"], case.get("edges"), time_limit=30)
    assert found.lower <= case["jsr_toolbox"]["upper"] * (1 + 1e-12)
    assert case["attained"] * (1 - 1e-12) <= found.upper <= found.lower * 1.001


@pytest.mark.parametrize("seed", range(8))
def test_brute_force_products_agree(seed):
    matrices = np.random.default_rng(seed).normal(size=(2, 3, 3))
    found = growth_bounds(matrices, time_limit=1)
    for length in range(1, 9):
        products = [reduce(np.matmul, word) for word in itertools.product(matrices, repeat=length)]
        assert max(map(radius, products)) ** (1 / length) <= found.upper
        assert max(np.linalg.norm(X, 2) for X in products) ** (1 / length) >= found.lower


@pytest.mark.parametrize(
    ("matrices", "edges", "true"),
    [
        (GOLDEN * 1e200, None, PHI * 1e200),
        (GOLDEN * 1e-200, None, PHI * 1e-200),
        (GOLDEN * [[1, 1e12], [1e-12, 1]], None, PHI),
        ([[[0.5, 1e6], [0, 0.9]], [[0.8, -1e6], [0, 0.1]]], None, 0.9),
        ([1e-300 * np.array([[0, -1, 0], [4, 0, 0], [0, 1, 0]])], None, 2e-300),
        ([np.eye(3) + np.eye(3, k=1)], None, 1),
        ([np.eye(3, k=1), np.eye(3, k=2)], None, 0),
        ([[[2]], [[0.125]]], [(0, 1, 0), (1, 0, 1)], 0.5),
        ([[[2]]], [(0, 1, 0)], 0),
        ([[[9]], [[3]], [[2]]], [(0, 0, 2), (0, 7, 0), (7, 7, 1)], 3),
        ([10 * np.eye(2)], [(k, (k + 1) % 2000, 0) for k in range(2000)], 10),
    ],
    ids=[
        "huge",
        "tiny",
        "scaled",
        "reducible",
        "hollow",
        "jordan",
        "nilpotent",
        "alternating",
        "acyclic",
        "two-parts",
        "long",
    ],
)
def test_awkward_families(matrices, edges, true):
    found = growth_bounds(matrices, edges)
    assert found.lower <= true * (1 + 1e-14) and true <= found.upper <= found.lower * 1.001


def test_a_spent_budget_leaves_a_valid_bracket():
    found = growth_bounds(GOLDEN, tolerance=1e-14, time_limit=1e-6)
    assert found.lower <= PHI <= found.upper


@pytest.mark.parametrize(
    "arguments",
    [
        ([],),
        ([[[1, 2]]],),
        ([[[np.nan]]],),
        (GOLDEN, [(0, 0, 2)]),
        (GOLDEN, [(0, 0)]),
        (GOLDEN, None, 0),
    ],
)
def test_bad_arguments(arguments):
    with pytest.raises(InputError):
        growth_bounds(*arguments)
