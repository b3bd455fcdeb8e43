"""The points of a sweep over the settings of one system. Each is a call of `design`."""

import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import cache, partial
from typing import Any

import numpy as np

from ncslab.errors import InputError, InputWarning
from ncslab.io.documents.system_sweeps import METHOD, SystemSweep
from ncslab.model.result import Result, worst_growth
from ncslab.model.settings import at_setting, gains_lost
from ncslab.model.system import System, own_windows
from ncslab.performance.cost import cost_of
from ncslab.reasons.phrases import listed
from ncslab.runtime.budget import Budget
from ncslab.runtime.workers import spread
from ncslab.synthesis.conclusion import FEW_PLANTS
from ncslab.synthesis.design import design_system
from ncslab.synthesis.options import Options, seconds_for

Row = dict[str, Any]
COLUMNS: dict[str, type] = {
    "certified": bool,
    "verdict": str,
    "growth": float,
    "period": float,
    "cost": float,
    "gain_margin": float,
    "budget_exhausted": bool,
    "reason": str,
}


def rows(sweep: SystemSweep, points: Iterable[dict[str, Any]]) -> Iterator[Row]:
    """Design each point, on as many cores as there are workers."""

    @cache
    def loops(step: float | None, delay: int | None, actuator: str | None) -> System | InputError:
        try:
            return at_setting(sweep.system, step=step, delay=delay, actuator=actuator)
        except InputError as error:
            return error

    _warn_of_windows(sweep)
    tasks = [
        partial(
            _row,
            loops(point.get("step"), point.get("delay"), point.get("actuator")),
            channels=point.get("channels"),
            max_losses=point.get("max_losses"),
            method=sweep.method or point[METHOD],
            redesign=sweep.redesign,
            options=sweep.options,
            remark=_gains_remark(sweep, point.get("actuator")),
        )
        for point in points
    ]
    if len(tasks) == 1:  # the design itself then has all the cores
        yield tasks[0](Budget())
        return
    with closing(spread(tasks, Budget())) as answers:
        yield from answers


def _row(
    loops: System | InputError,
    _: Budget,
    *,
    channels: int | None,
    max_losses: int | None,
    method: str,
    redesign: bool,
    options: dict[str, Any],
    remark: str,
) -> Row:
    """Design one point. One that cannot be built or designed is uncertified, and says why."""
    if isinstance(loops, InputError):
        return _uncertified(f"The loops cannot be built at this point: {_one_line(loops)}.")
    try:
        system = at_setting(loops, channels=channels, max_losses=max_losses)
        options = options | {"time_limit": seconds_for(system, options.get("time_limit"))}
        result = design_system(system, method, Options(**options), redesign)
    except InputError as error:
        return _uncertified(f"The design was refused at this point: {_one_line(error)}.")
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        return _uncertified(f"The arithmetic broke down at this point: {error}.")
    row = _uncertified(f"{remark} {result.reason}".strip())
    row["budget_exhausted"] = result.budget_exhausted
    if result.verdict == "certified" and result.schedule is not None:
        margins = [claims.gain_margin for claims in result.plants]
        row |= {
            "certified": True,
            "verdict": result.verdict,
            "growth": worst_growth(result),
            "period": max(result.schedule.periods),
            "cost": _total_cost(result),
            "gain_margin": np.array(margins, dtype=float).min(),
        }
    return row


def _uncertified(reason: str) -> Row:
    row: Row = {name: math.nan for name, kind in COLUMNS.items() if kind is float}
    row |= {"certified": False, "verdict": "uncertified", "budget_exhausted": False}
    return row | {"reason": reason}


def _one_line(error: InputError) -> str:
    """Give the first problem, as the others are mostly the same for other plants."""
    first, *others = error.problems
    return f"{first} (the first of {1 + len(others):,} such problems)" if others else first


def _total_cost(result: Result) -> float:
    """Add up what `ncslab.cost` gives. A large fleet that states no costs is spared the work."""
    assert result.schedule is not None
    if len(result.plants) > FEW_PLANTS and not all(claims.cost for claims in result.plants):
        return math.nan
    total = 0.0
    for claims in result.plants:
        service = result.schedule.service_of(claims.plant)
        total += (claims.cost or cost_of(claims.plant, service, result.loss_probability)).expected
    return total


def _gains_remark(sweep: SystemSweep, actuator: str | None) -> str:
    if actuator is None or sweep.redesign:
        return ""
    names = [plant.name for plant in sweep.system.plants if gains_lost(plant, actuator)]
    if not names:
        return ""
    return f"The given gains of {listed(names)} do not fit this actuator, and were replaced."


def _warn_of_windows(sweep: SystemSweep) -> None:
    tightest = min([*sweep.system.loss_windows, *own_windows(sweep.system)], default=None)
    if tightest and max(sweep.axes.get("max_losses", [0])) > tightest.losses:
        warnings.warn(
            f"max_losses: the loss window of {tightest} holds at every point, and allows no more "
            f"than {tightest.losses:,} in a row; remove loss_windows to sweep past that",
            InputWarning,
            stacklevel=2,
        )


def attributes(sweep: SystemSweep) -> dict[str, Any]:
    """Return what is the same at every point, as far as netCDF can hold it."""
    system = sweep.system
    found = {
        "plants": len(system.plants),
        "channels": system.channels,
        "max_losses": system.max_losses,
        "step": system.step,
        "loss_windows": "; ".join(map(str, system.loss_windows)) or None,
        "frame": system.frame,
        "loss_probability": system.loss_probability,
        METHOD: sweep.method,
        "redesign": int(sweep.redesign),
        **sweep.options,
    }
    return {key: own for key, own in found.items() if own is not None and key not in sweep.axes}
