"""System files."""

import json
import math
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ncslab.errors import (
    InputError,
    InputWarning,
    collected,
    located,
    number_between,
    whole_number,
)
from ncslab.io.documents.continuous import continuous_data
from ncslab.io.documents.disturbances import disturbance_entry
from ncslab.io.documents.losses import read_losses
from ncslab.io.documents.parsing import parse_document
from ncslab.io.documents.plants import PlantReader
from ncslab.io.documents.requirements import requirement_data
from ncslab.io.documents.results import network_data
from ncslab.io.documents.stored_plants import loop_data, own_data
from ncslab.io.documents.times import TIME_KEYS
from ncslab.io.fields import fields
from ncslab.io.files import read_text
from ncslab.io.numbers import setting
from ncslab.laws.lossless import law_problems
from ncslab.model.origin import LOOKS_CONTINUOUS
from ncslab.model.plant import Plant
from ncslab.model.system import NETWORK, System, warned_of_mixed_times
from ncslab.model.turns import frame_from
from ncslab.reasons.phrases import listed
from ncslab.runtime import largest
from ncslab.runtime.progress import progress

_KEYS = (*NETWORK, "plants")
_MISPLACED = dict.fromkeys(
    (*TIME_KEYS, "links", "track", "disturbance", "limits"),
    "it belongs under each plant that it is for",
)
_MOST_PROBLEMS = 200
SCHEMA = Path(__file__).with_name("system.schema.json")  # for editors; the reader does not use it


def read_system(path: Path) -> tuple[System, list[Path]]:
    """Return the system, and the files that it was read from. All faults are raised together."""
    problems: list[str] = []
    with located(path):
        document = parse_document(read_text(path, largest.SYSTEM_BYTES), problems)
        if document is None:
            raise InputError("is empty; `ncslab init` writes an example to start from")
        if isinstance(document, dict) and "schedule" in document:
            raise InputError("is a schedule or a result; give the system file here")
        if isinstance(document, dict) and "$schema" in document:
            if "properties" in document:
                raise InputError("is a JSON Schema, and no system; keep it outside params/")
            del document["$schema"]
        given = fields(document, _KEYS, problems, _MISPLACED)
        network = _network(given, problems)
        entries = given.get("plants")
        if not isinstance(entries, list) or not 1 <= len(entries) <= largest.PLANTS:
            remedy = f"must list 1 to {largest.PLANTS:,} plants, each beginning with `- name:`"
            raise InputError(*problems, f"plants: {remedy}")

        reader, plants = PlantReader(path, network["step"]), []
        for number, entry in enumerate(progress(entries, "Plants read"), 1):
            with collected(problems):
                plants.append(reader.read(entry, number))
            if len(problems) > _MOST_PROBLEMS:
                break
        problems += _repeated_names(entries)
        hint = ". Its A looks continuous: if it is, add `time: continuous`"
        for name, problem in law_problems(plants).items():
            problems.append(problem + hint if name in reader.doubtful else problem)
        if problems:
            raise InputError(*problems)
        system = System(warned_of_mixed_times(plants, f"{path}: "), **network)
    for names, doubt in (
        (reader.doubtful, LOOKS_CONTINUOUS),
        (reader.unstated, "is taken as discrete, as its file stores no sample time"),
    ):
        if names:
            remedy = "say `time: continuous`, or `time: discrete` to silence this"
            message = f"{path}: the A of {listed(names)} {doubt}; {remedy}"
            warnings.warn(message, InputWarning, stacklevel=3)
    return system, [path, *sorted(reader.sources)]


def _network(given: dict[str, Any], problems: list[str]) -> dict[str, Any]:
    network: dict[str, Any] = {"step": None}
    with collected(problems):
        if given.get("channels") is None:
            raise InputError("channels: is missing; give the number of channels, M")
        channels = setting(given["channels"])
        network["channels"] = whole_number(channels, "channels", 1, largest.CHANNELS)
    has_limits = given.get("max_losses") is not None or given.get("loss_windows")
    if not has_limits and not _any_has_limits(given.get("plants")):
        problems.append(
            "max_losses: is missing; give the most packets that a channel loses in a row, ℓ"
        )
    network |= read_losses(given, problems)
    if given.get("step") is not None:
        network["step"] = 1e-3  # a placeholder, so that a faulty step is not also called missing
        with collected(problems):
            network["step"] = number_between(setting(given["step"]), "step", 0, math.inf)
    # A limit that was left blank, and so silently dropped, would change what is proved.
    for key in ("loss_windows", "frame", "reserved"):
        if key in given and given[key] is None:
            problems.append(f"{key}: has no value; give one, or remove the line")
    with collected(problems):
        reserved = [] if given.get("reserved") is None else given["reserved"]
        steps = [*map(setting, reserved)] if isinstance(reserved, list) else setting(reserved)
        steps = [steps] if isinstance(steps, int) and not isinstance(steps, bool) else steps
        network["frame"], network["reserved"] = frame_from(setting(given.get("frame")), steps)
    return network


def _any_has_limits(entries: object, nested: bool = True) -> bool:
    """Whether some plant or link has its own limits. `System` then names any that lacks them."""
    for entry in entries if isinstance(entries, list) else [entries]:
        for key, value in entry.items() if isinstance(entry, dict) else ():
            word = key.strip().lower()
            if word in ("max_losses", "loss_windows"):
                return True
            if nested and word == "links" and _any_has_limits(value, nested=False):
                return True
    return False


def _repeated_names(entries: list[Any]) -> list[str]:
    names = Counter(entry.get("name") for entry in entries if _has_name(entry))
    return [
        f"name: two plants are called {name[: largest.NAME]!r}; rename one"
        for name, count in names.items()
        if count > 1
    ]


def _has_name(entry: object) -> bool:
    return isinstance(entry, dict) and isinstance(entry.get("name"), str)


def system_text(system: System, as_json: bool = False) -> str:
    """Write the sampled system and what it was sampled from, to be read back exactly."""
    network = {key: X for key, X in network_data(system).items() if X is not None}
    plants = [_entry(plant) for plant in system.plants]
    if as_json:
        return json.dumps(network | {"plants": plants}, ensure_ascii=False) + "\n"
    import yaml

    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    options: dict[str, Any] = {"sort_keys": False, "width": 100}
    # Escapes keep a non-breaking space apart from those that the reader takes for indentation.
    names = [*system.names, *(link.name for plant in system.plants for link in plant.links)]
    options["allow_unicode"] = not any("\xa0" in name for name in names)
    return yaml.dump(network | {"plants": plants}, None, dumper, default_flow_style=None, **options)


def _entry(plant: Plant) -> dict[str, Any]:
    entry = {"name": plant.name, "time": "discrete"} | loop_data(plant, not plant.is_basic)
    is_least = not (plant.rules.stated_delay or plant.rules.stored_delay(plant.sample_time))
    if is_least and (plant.slots > 1 or plant.links):
        del entry["delay"]
    entry |= own_data(plant)
    if plant.controller:
        entry["feedback"] = "positive"
    if plant.rules.lqr and plant.model.continuous:
        weights = plant.rules.lqr.keywords
        entry |= {"K": None, "lqr": {key: np.asarray(X).tolist() for key, X in weights.items()}}
    entry = {key: value for key, value in entry.items() if value is not None}
    entry |= requirement_data(plant) | disturbance_entry(plant)
    return entry | continuous_data(plant, exact=True)
