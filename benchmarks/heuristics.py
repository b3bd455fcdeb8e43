"""Each heuristic of the search taken out in turn, on a system that misses it.

`heuristics.py PATTERN` runs only those whose names match.

Work is counted, not timed, so the figures are the same on every run.
"""

import math
import re
import sys
from functools import cache
from unittest.mock import patch

from common import header, row

from systems import SYSTEMS, paper

import ncslab
from ncslab.runtime.budget import Budget

EDGE, DELAYED = "4 random plants at their edge", "published fleet, holding, delay 1"
LIMITED = "four plants, one with a limit"
SHUFFLED = "the paper's in another order, ℓ = 14"
SYSTEMS[SHUFFLED] = lambda: paper(
    max_losses=14, plants=[paper().plants[k] for k in (2, 0, 4, 1, 3)]
)
# Each heuristic, the system that misses it, and a name in `ncslab.synthesis` that switches it off.
HEURISTICS = {
    "annealing": (DELAYED, "search.planner._ANNEALED_CELLS", -1),
    "polishing": ("3 random plants at their edge", "search.planner._POLISHING_MOVES", 0),
    "turns side by side": (EDGE, "search.planner.Planner._side_by_side", lambda *_: ()),
    "every length of period": (SHUFFLED, "search.planner._EVERY_PERIOD_PLANTS", 0),
    "decay kept in hand": ("the paper's, ℓ = 13", "search.planner.KEPT_DECAY", 0),
    "rotations": (LIMITED, "search.planner._ROTATIONS", 0),
    "schedules forecast to fail": ("three plants that just fit", "search.proposer._UNLIKELY", 0),
    "improvements": (DELAYED, "search.proposer._IMPROVEMENTS", 0),
    "caution with delay": (DELAYED, "search.surrogate._WITH_DELAY", 100),
    "shorter gaps for a poor gain": ("the same, varied", "search.surrogate._SHORTER", 100),
    "a weight on broken limits": (LIMITED, "search.surrogate.LIMIT_WEIGHT", 1),
    "short turns": (
        "15 of the paper's, M = 1, 2 lost in 100",
        "tight.turn_lengths",
        lambda system: [system.losses.block],
    ),
    "a gentle start": ("two beams at a step of 0.1 ms", "gains.starts._SHORT_GAP", 0),
    "the cheapest gain first": (
        "published fleet, holding",
        "gains.stability._cheapest",
        lambda *_: (None, None),
    ),
    "ordered gaps in the barrier": ("published fleet, zeroing", "gains.cheapest._ORDERED_NODES", 0),
    "fewer losses for a diverging cost": (
        "a rod with a limit, 95% lost",
        "gains.cheapest._FEWER_LOSSES",
        (1,),
    ),
    "forecasts in `optimal`": ("the paper's, ℓ = 2", "optimal._FORECAST_TURNS", 0),
}


def designed(system: str) -> tuple[str, float, float]:
    """Return the verdict, the total cost and the seconds of work."""
    problem, meter = SYSTEMS[system](), Budget()
    result = ncslab.design(problem)
    work = meter.spent
    cost = ncslab.cost(result).expected.sum().item() if result.verdict == "certified" else math.nan
    return result.verdict, cost, work


def main(pattern: str = "") -> None:
    header("without", "system", "verdict", "cost / with it", "work / with it")
    usual = cache(designed)
    for heuristic, (system, name, value) in HEURISTICS.items():
        if re.search(pattern, heuristic):
            certified, cost, work = usual(system)
            assert certified == "certified", system
            with patch(f"ncslab.synthesis.{name}", value):
                verdict, dearer, longer = designed(system)
            ratio = "" if math.isnan(dearer / cost) else f"{dearer / cost:.3g}"
            row(heuristic, system, verdict, ratio, f"{longer / work:.2g}")


if __name__ == "__main__":
    main(*sys.argv[1:])
