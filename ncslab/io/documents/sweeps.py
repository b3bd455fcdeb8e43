"""Sweep files: over random fleets, or over the settings of a system that the file names."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ncslab.errors import (
    InputError,
    collected,
    located,
    number_between,
    one_of,
    shown,
    whole_number,
)
from ncslab.io.documents.parsing import parse_document
from ncslab.io.documents.system_sweeps import (
    AXES,
    METHOD,
    METHODS,
    Check,
    SystemSweep,
    axis_values,
    system_sweep,
)
from ncslab.io.documents.systems import read_system
from ncslab.io.fields import fields
from ncslab.io.files import as_path, read_text
from ncslab.io.numbers import setting
from ncslab.model.plant import Plant
from ncslab.runtime import largest

__all__ = ["METHOD", "Sweep", "read_sweep"]

_AXES: dict[str, Check] = {
    "plants": lambda value, key: whole_number(value, key, 1, largest.PLANTS),
    "channels": AXES["channels"],
    "max_losses": AXES["max_losses"],
    "methods": lambda value, key: one_of(value, key, METHODS),
}
_SETTINGS: dict[str, Check] = {
    "fleets": lambda value, key: whole_number(value, key, 1, largest.SWEEP_POINTS),
    "order": lambda value, key: whole_number(value, key, 1, largest.ORDER),
    "radius": lambda value, key: number_between(value, key, 1, 4),
    "seed": lambda value, key: whole_number(value, key, 0, 2**53),
    "chunks": lambda value, key: whole_number(value, key, 1, largest.SWEEP_CHUNKS),
    "delay": AXES["delay"],
    "actuator": AXES["actuator"],
    "outputs": lambda value, key: whole_number(value, key, 1, largest.ORDER),
    "time_limit": lambda value, key: number_between(value, key, 0, math.inf),
}
_OPTIONS = ("max_period", "decay", "margin", "time_limit")
_SYSTEM_KEYS = ("system", *AXES, "method", "methods", "redesign", *_OPTIONS, "chunks")
_SWITCH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Sweep:
    """The fields of a sweep over random fleets."""

    plants: list[int]
    channels: list[int]
    max_losses: list[int]
    methods: list[str]
    fleets: int = 10
    order: int = 2
    radius: float = 1.15
    seed: int = 0
    chunks: int = 2
    time_limit: float = 60.0
    delay: int = 0
    actuator: str = "zero"
    outputs: int | None = None

    def loop(self, plant: Plant) -> Plant:
        """Put a plant into the sweep's kind of loop. In any but the paper's, it loses its gain."""
        C = None if self.outputs is None else np.eye(self.outputs, plant.order)
        looped = plant.replace(K=None, C=C, delay=self.delay, actuator=self.actuator)
        return plant if looped.is_basic and self.actuator == "zero" else looped

    @property
    def axes(self) -> dict[str, Any]:
        """The coordinates, with the fleet outermost so that a chunk reuses its plants."""
        names = ("fleet", "plants", "channels", "max_losses", METHOD)
        values = (range(self.fleets), self.plants, self.channels, self.max_losses, self.methods)
        return dict(zip(names, values, strict=True))

    @property
    def files(self) -> tuple[Path, ...]:
        """The other files that it was read from. Random fleets need none."""
        return ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))


def read_sweep(path: Path) -> Sweep | SystemSweep:
    """Read a sweep file, and the system if it names one."""
    problems: list[str] = []
    path = as_path(path)
    with located(path):
        document = parse_document(read_text(path, largest.TABLE_BYTES), problems)
        if document is None:
            raise InputError("is empty; name a file under system, and list the values to sweep")
        if isinstance(document, dict) and "system" in (key.strip().lower() for key in document):
            return _over_system(fields(document, _SYSTEM_KEYS, problems), path, problems)
        given = fields(document, (*_AXES, *_SETTINGS, "system"), problems)
        if "plants" not in given:
            raise InputError(
                *problems,
                "plants: is missing; give the sizes of random fleets, or name a file under system",
            )
        return _over_fleets(given, problems)


def _over_fleets(given: dict[str, Any], problems: list[str]) -> Sweep:
    for key, check in _AXES.items():
        with collected(problems):
            if given.get(key) in (None, []):
                raise InputError(f"{key}: is missing; give a list of the values to sweep")
            given[key] = axis_values(_numbers(given[key]), key, check)
    for key in [key for key in _SETTINGS if key in given]:
        with collected(problems):
            given[key] = _SETTINGS[key](setting(given[key]), key)
    if problems:
        raise InputError(*problems)
    sweep = Sweep(**given)
    if (sweep.outputs or 0) > sweep.order:
        raise InputError(f"outputs: must be at most the order, {sweep.order}")
    sweep.loop(Plant("any", np.eye(sweep.order), np.ones(sweep.order), time="discrete"))
    if math.prod(sweep.shape) > largest.SWEEP_POINTS:
        raise InputError(f"passes the limit of {largest.SWEEP_POINTS:,} points; split it")
    return sweep


def _over_system(given: dict[str, Any], path: Path, problems: list[str]) -> SystemSweep:
    if blank := [key for key, value in given.items() if value is None or value == ""]:
        remedy = "has no value; give one, or remove the line"
        raise InputError(*problems, *(f"{key}: {remedy}" for key in blank))
    if "method" in given and "methods" in given:
        problems.append("method: is given twice, as method and as methods; keep one")
    if not isinstance(given["system"], str):
        problems.append(f"system: must be the name of one file, not {shown(given['system'])}")
    with collected(problems):
        redesign = _switch(given.get("redesign", False), "redesign")
    with collected(problems):
        chunks = _SETTINGS["chunks"](setting(given.get("chunks", Sweep.chunks)), "chunks")
    if problems:
        raise InputError(*problems)
    with located("system"):
        system, files = read_system(path.parent / as_path(given["system"].replace("\\", "/")))
    sweep = system_sweep(
        system,
        axes={key: _numbers(given.get(key)) for key in AXES},
        method=given.get("method", given.get("methods", "auto")),
        redesign=redesign,
        **{key: setting(given.get(key)) for key in _OPTIONS},
    )
    return replace(sweep, chunks=min(chunks, math.prod(sweep.shape)), files=tuple(files))


def _numbers(values: object) -> object:
    return list(map(setting, values)) if isinstance(values, list) else setting(values)


def _switch(value: object, key: str) -> bool:
    if str(value).lower() not in _SWITCH:
        raise InputError(f"{key}: must be true or false, not {shown(value)}")
    return _SWITCH[str(value).lower()]
