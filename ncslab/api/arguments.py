"""Turn the forms in which a system or a schedule may be given into the objects themselves."""

import os
from typing import Any

from ncslab.api.files import load
from ncslab.errors import InputError, located, shown
from ncslab.io.documents.results import read_result
from ncslab.io.documents.schedules import NO_SCHEDULE, read_schedule, unwrapped
from ncslab.io.files import as_path
from ncslab.model.plant import Plant
from ncslab.model.result import Result
from ncslab.model.schedule import Schedule
from ncslab.model.system import System


def as_system(source: object) -> System:
    """Return the system itself, that of a result, or the one in a file."""
    if isinstance(source, Result):
        return source.system
    if isinstance(source, str | os.PathLike):
        return load(source)
    if not isinstance(source, System):
        raise InputError(f"system: must be a System or the path of its file, not {shown(source)}")
    return source


def system_and_schedule(source: object, schedule: Any) -> tuple[System, Schedule]:
    """Return the system and a schedule that fits it, from any of the forms that they come in."""
    system, path = as_system(source), None
    if schedule is None and isinstance(source, Result):
        schedule = source
    if isinstance(schedule, str | os.PathLike):
        path = as_path(schedule)
        schedule, in_result = read_schedule(path)
        if in_result and not all(plant.has_law for plant in system.plants):
            schedule = read_result(path)
    if isinstance(schedule, Result):
        designed = {claims.name: claims.plant for claims in schedule.plants}
        system = system.replace(plants=[_closed(p, designed.get(p.name)) for p in system.plants])
        schedule = schedule.schedule
        if schedule is None:
            raise InputError(f"{path}: {NO_SCHEDULE}" if path else NO_SCHEDULE)
    if not isinstance(schedule, Schedule):
        schedule = Schedule(unwrapped(schedule))
    if path is None:
        schedule.require_fit(system)
    else:
        with located(path):
            schedule.require_fit(system)
    return system, schedule


def _closed(plant: Plant, designed: Plant | None) -> Plant:
    """Lend a result's gains to a plant that lacks them, where they mean the same in both."""
    if plant.has_law or designed is None or designed.law.gains != plant.law.gains:
        return plant
    if plant.track and plant.track != designed.track:
        return plant
    if designed.B.shape != plant.B.shape or designed.outputs != plant.outputs:
        return plant
    law = {key: getattr(designed, key) for key in ("K", "L", "controller")}
    return plant.replace(**{key: X for key, X in law.items() if getattr(plant, key) is None})
