"""The points of a sweep over random fleets, N, M, ℓ and method."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ncslab.io.documents.sweeps import METHOD, Sweep
from ncslab.model.plant import Plant
from ncslab.model.result import worst_growth
from ncslab.model.system import System
from ncslab.paper.fleets import loops_with_poles
from ncslab.studies.workbench import Workbench

COLUMNS: dict[str, type] = {
    "certified": bool,
    "growth": float,
    "period": float,
    "budget_exhausted": bool,
}


def fleet_plant(sweep: Sweep, fleet: int, index: int) -> Plant:
    """Return one plant of one fleet. It depends on nothing but these, the seed and the recipe."""
    rng = np.random.default_rng([sweep.seed, fleet, index])
    pole = rng.uniform(1, sweep.radius, 1)
    matrices = next(loops_with_poles(pole, sweep.order, rng))
    return sweep.loop(Plant(f"p{index + 1}", *matrices, time="discrete"))


def rows(sweep: Sweep, points: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Design and check each point. Those of one fleet share the work on its plants."""
    bench, plants, fleet = Workbench(), list[Plant](), None
    for point in points:
        if point["fleet"] != fleet:
            bench, plants, fleet = Workbench(), [], point["fleet"]
        while len(plants) < point["plants"]:
            plants.append(fleet_plant(sweep, point["fleet"], len(plants)))
            bench.prepare((plants[-1],))  # singly, so that no batch can change a last digit
        system = System(plants[: point["plants"]], point["channels"], point["max_losses"])
        result = bench.design(system, point[METHOD], sweep.time_limit)
        row = {"certified": False, "growth": math.nan, "period": math.nan}
        if result.verdict == "certified" and result.schedule is not None:
            period = max(result.schedule.periods)
            row = {"certified": True, "growth": worst_growth(result), "period": period}
        yield row | {"budget_exhausted": result.budget_exhausted}


def attributes(sweep: Sweep) -> dict[str, Any]:
    """Return the recipe of the fleets."""
    names = ("seed", "order", "radius", "delay", "actuator")
    return {name: getattr(sweep, name) for name in names} | {
        "outputs": sweep.outputs or sweep.order
    }
