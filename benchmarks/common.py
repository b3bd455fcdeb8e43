"""Timing and tables for the benchmarks. Each runs on one core and prints Markdown."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).parents[1]


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    answer = work(*arguments, **options)
    return time.perf_counter() - start, answer


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def grid_seconds_a_plant(plants: Any) -> float:
    """Time the paper's grid: 100 points, each LMI compiled once and solved once a point."""
    from ncslab.paper.example import SYSTEM
    from ncslab.paper.grid import solve_grid

    solve_grid(SYSTEM.plants[:1], points=4)  # so that no import is timed
    return timed(solve_grid, plants)[0] / len(plants)
