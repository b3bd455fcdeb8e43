"""The exact test, the packing, and the schedules that come of them."""

import csv
import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import ncslab
from ncslab.analysis.capacity import Capacity
from ncslab.paper.grid import solve_grid
from ncslab.studies.comparison import compare_methods
from ncslab.synthesis.packing import pack, wrap_around
from ncslab.synthesis.shares import Shares, short_periods

from oracle import assert_true
from samples import PAPER


@pytest.mark.parametrize(("M", "most"), [(2, 10), (1, 4)])
@pytest.mark.slow
def test_most_losses_of_the_papers_plants(M, most):
    result = ncslab.design(PAPER.replace(channels=M, max_losses=most), "optimal", time_limit=3)
    assert result.verdict == "certified"
    assert_true(result)
    beyond = ncslab.design(PAPER.replace(channels=M, max_losses=most + 1), "optimal")
    assert (beyond.verdict, beyond.schedule) == ("uncertified", None)
    assert f"are M = {M + 1}" in beyond.reason and f"are ℓ = {most}" in beyond.reason
    assert "from p2" in beyond.reason
    assert all(claims.critical_rate for claims in beyond.plants)


def test_the_schedule_is_short_and_fast():
    result = ncslab.design(PAPER)
    assert result.method == "optimal"
    assert result.schedule.period <= 36
    assert max(claims.growth.upper for claims in result.plants) <= 0.87


def test_a_cap_on_the_period():
    assert ncslab.design(PAPER, "optimal", max_period=10).schedule.period <= 10
    assert "allow 9" in ncslab.design(PAPER, "optimal", max_period=8).reason


def test_a_wish_for_decay():
    result = ncslab.design(PAPER, "optimal", decay=0.9)
    assert max(claims.growth.upper for claims in result.plants) <= 0.9
    assert "nearer to 1" in ncslab.design(PAPER, "optimal", decay=0.5).reason


def test_a_thousand_plants():
    result = ncslab.design(ncslab.random_fleet(1000, 200, 2), "optimal")
    assert ncslab.check(result).verdict == "certified"
    assert result.schedule.period <= 60


def test_packing_gives_every_plant_its_blocks_without_a_clash():
    rng = np.random.default_rng(0)
    for _ in range(400):
        N, M, frame = rng.integers(1, [12, 6, 15])
        blocks = rng.integers(0, frame + 1, N)
        while blocks.sum() > M * frame:
            blocks[rng.choice(np.flatnonzero(blocks))] -= 1
        shares = Shares(frame, blocks)
        for table in (pack(shares, M, rng.random(N)), wrap_around(shares, M)):
            assert table.shape == (M, frame)
            assert (np.bincount(table[table >= 0], minlength=N) == blocks).all()
            for column in table.T:
                assert len(set(column[column >= 0])) == np.count_nonzero(column >= 0)


def test_packing_spreads_blocks():
    row = pack(Shares(12, np.array([6, 3, 3])), 1, np.zeros(3))[0]
    assert np.diff(np.flatnonzero(row == 0)).max() <= 3


@pytest.mark.slow
def test_existence_agrees_with_an_integer_program_over_all_vertices():
    rng, answers = np.random.default_rng(1), []
    for _ in range(150):
        N, ell = rng.integers([2, 0], [7, 3])
        M = rng.integers(1, N)
        rise, fall = rng.uniform(0.01, 1, N), rng.uniform(0.1, 8, N)
        on = np.array([np.isin(range(N), v) for v in itertools.combinations(range(N), M)]).T
        Z = np.where(on, (ell * rise - fall)[:, None], (ell + 1) * rise[:, None])
        ones = np.ones(on.shape[1])
        found = milp(
            0 * ones, integrality=ones, bounds=Bounds(0), constraints=LinearConstraint(Z, ub=-1)
        )
        capacity = Capacity(list("abcdef")[:N], rise / (rise + fall), M, ell)
        assert capacity.fits == found.success == bool(short_periods(capacity.demands, M, 10**5))
        answers.append(capacity.fits)
    assert 40 < sum(answers) < 110


def test_slot_table(tmp_path):
    ncslab.save(ncslab.Schedule([[("a", 3), (None, 1)], [("b", 2)]]), tmp_path / "slots.csv")
    assert list(csv.reader((tmp_path / "slots.csv").read_text().splitlines())) == [
        ["channel", "start", "steps", "period", "plant"],
        ["1", "0", "3", "4", "a"],
        ["1", "3", "1", "4", ""],
        ["2", "0", "2", "2", "b"],
    ]


def test_methods_compared():
    most = compare_methods(PAPER, solve_grid(PAPER.plants), time_limit=0).most_losses
    most = most.sel(channels=2)
    assert (most.sel(design_method="paper"), most.sel(design_method="optimal")) == (6, 10)
