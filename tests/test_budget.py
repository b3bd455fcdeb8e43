"""Budgets are counted in work: the clock, earlier work and other threads change no result."""

import ast
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import flint
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import ncslab
from ncslab import Plant, Schedule, System
from ncslab.io.documents.results import result_lines
from ncslab.io.documents.sweeps import Sweep
from ncslab.runtime.budget import Budget, OutOfWork, spend
from ncslab.runtime.threads import one_thread
from ncslab.studies.sweeps import gather, run_chunk

from samples import PAPER, PAPER_FILE, ROOT, ROUND_ROBIN, THIRTEEN, case

RODS = System(
    [Plant.continuous(f"rod{k}", [[0, 1], [20 + k, 0]], [0, 1], step=0.01) for k in range(3)], 1, 2
)
HARD_FAMILY = np.random.default_rng(8).normal(size=(3, 8, 8))
SWEEP = Sweep([5], [1], [3, 5], ["tight"], fleets=1, chunks=1, time_limit=0.3)


def text(result):
    return "".join(result_lines(result))


def cut_off_answers():
    """Each of these is ended by its limit, where a clock would matter most."""
    results = [
        ncslab.design(PAPER, time_limit=0.2),
        ncslab.design(RODS, time_limit=0.4),
        ncslab.verify(PAPER.replace(max_losses=13), THIRTEEN, time_limit=0.3),
    ]
    bounds = ncslab.growth_bounds(HARD_FAMILY, tolerance=1e-9, time_limit=0.3)
    sweep = gather(SWEEP, [run_chunk(SWEEP, 0)])
    assert all(answer.budget_exhausted for answer in (*results, bounds))
    assert sweep.budget_exhausted.any()
    return [*map(text, results), bounds, sweep.growth.values.tobytes()]


@pytest.fixture(scope="module")
def on_time():
    return cut_off_answers()


@pytest.mark.parametrize("speed", [100, 0.01])
def test_the_speed_of_the_clock_changes_nothing(on_time, speed, monkeypatch):
    for name in ("monotonic", "perf_counter", "time", "process_time", "thread_time"):
        for clock in (name, f"{name}_ns"):
            true = getattr(time, clock)
            start = true()
            monkeypatch.setattr(time, clock, lambda t=true, s=start: type(s)(s + speed * (t() - s)))
    assert cut_off_answers() == on_time


def test_only_progress_reads_the_clock_and_no_solver_gets_a_time_limit():
    for path in (ROOT / "ncslab").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        modules = {a.name for n in nodes if isinstance(n, ast.Import) for a in n.names}
        modules |= {n.module for n in nodes if isinstance(n, ast.ImportFrom)}
        assert path.name == "progress.py" or not modules & {"time", "datetime"}, path
        if modules & {"scipy.optimize", "cvxpy"}:
            assert '"time_limit"' not in path.read_text(), path


@pytest.mark.parametrize(
    "run",
    [
        lambda limit: ncslab.design(case("integrators"), time_limit=limit),
        lambda limit: ncslab.design(RODS, time_limit=limit),
        lambda limit: ncslab.verify(PAPER.replace(max_losses=13), THIRTEEN, time_limit=limit),
        lambda limit: ncslab.verify(RODS, Schedule.round_robin(RODS), time_limit=limit),
    ],
    ids=["given gains", "designed gains", "verify", "verify and design"],
)
@pytest.mark.slow
def test_a_longer_limit_never_loses_a_certificate(run):
    results = [run(limit) for limit in (0.01, 0.1, 0.31, 0.45, 0.7, 1.1, 2.5)]
    certified = [result.verdict == "certified" for result in results]
    assert certified == sorted(certified) and certified[-1] and not certified[0]


def test_a_longer_limit_never_widens_a_bracket():
    found = [ncslab.growth_bounds(HARD_FAMILY, time_limit=0.01 * 2**k) for k in range(7)]
    assert np.all(np.diff([bounds.upper for bounds in found]) <= 1e-6)
    assert np.all(np.diff([bounds.lower for bounds in found]) >= -1e-6)
    assert found[-1].upper < found[0].upper


@pytest.mark.slow
def test_a_result_that_was_not_cut_off_is_that_of_any_longer_limit():
    short, long = (ncslab.design(RODS, time_limit=limit) for limit in (5, 5000))
    assert not short.budget_exhausted and "budget" not in short.reason
    assert text(short) == text(long)


def test_a_stored_result_says_that_its_budget_ran_out(tmp_path):
    ncslab.save(ncslab.design(PAPER, time_limit=0.1), tmp_path / "result.json")
    stored = ncslab.load_result(tmp_path / "result.json")
    assert stored.budget_exhausted and "longer time limit" in stored.reason and ncslab.check(stored)


def test_another_process_writes_the_same_bytes(tmp_path):
    script = f"import ncslab; ncslab.save(ncslab.design({str(PAPER_FILE)!r}), 'result.json')"
    settings = {"PYTHONHASHSEED": "7", "OPENBLAS_NUM_THREADS": "2"}
    subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | settings, check=True
    )
    result = ncslab.design(PAPER)
    assert (tmp_path / "result.json").read_text() == text(result)
    assert max(plant.growth.upper for plant in result.plants) == pytest.approx(0.8491, rel=1e-3)


def test_threads_agree_with_each_other():
    def work(task):
        if task % 8:
            return ncslab.check(result)
        return text(ncslab.verify(PAPER, ROUND_ROBIN, time_limit=0.1))

    result = ncslab.verify(PAPER, ROUND_ROBIN)
    alone, interval, precision = (work(0), work(1)), sys.getswitchinterval(), flint.ctx.prec
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            answers = list(pool.map(work, range(32)))
    finally:
        sys.setswitchinterval(interval)
    assert answers == [alone[bool(task % 8)] for task in range(32)]
    assert alone[1] and flint.ctx.prec == precision


def test_the_callers_precision_changes_nothing(on_time):
    with flint.ctx.workprec(4):
        assert cut_off_answers() == on_time


def test_every_blas_is_held_to_one_thread_until_the_last_block_ends():
    import scipy.linalg  # noqa: F401

    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, first, second = counts(), one_thread(), one_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)  # as two threads would overlap
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == before


def test_parts_ignore_the_limit_and_hard_tasks_come_again():
    budget, turns = Budget(7), []
    with pytest.raises(OutOfWork):
        for task, part in budget.rounds({"easy": 1, "hard": 1}):
            turns.append((task, part.left))
            while task == "hard" and part.lasts():
                spend(500_000)
    assert turns == [("easy", 1), ("hard", 1), ("hard", 4), ("hard", 16)]
    assert budget.exhausted and budget.spent == 7
