"""Result files: strict JSON.

Format 2 adds the rest of a loop, its requirements, a continuous plant's A and the rest of the
network to format 1. Format 3 adds a loop's own clock, dead time, links and limits on losses, its
tracked outputs, disturbance and limits on outputs, and whatever else a continuous plant needs to
be sampled again. A result is written in the lowest format that holds it, so an older checker
accepts all that it can understand, and refuses the rest.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, repeat
from pathlib import Path
from typing import Any

from ncslab.errors import InputError, located, number_between, one_of, shown, whole_number
from ncslab.io.documents.certificates import certificate_data, read_certificate, windows_data
from ncslab.io.documents.parsing import parse_json
from ncslab.io.documents.requirements import listed, requirement_data
from ncslab.io.documents.schedules import schedule_data
from ncslab.io.documents.stored_plants import (
    COST_FIGURES,
    FURTHER_KEYS,
    further_data,
    loop_data,
    rows,
    stored_plant,
)
from ncslab.io.documents.strict import integers, items, keyed, part, real, reals
from ncslab.io.files import read_text
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant, altered
from ncslab.model.requirements import Weights
from ncslab.model.result import (
    VERDICTS,
    Cost,
    Growth,
    Pattern,
    Peaks,
    PlantResult,
    Result,
    network_of,
)
from ncslab.model.schedule import Schedule
from ncslab.model.system import NETWORK, System
from ncslab.model.variants import models
from ncslab.runtime import largest

FORMATS = (1, 2, 3)
_HEAD = ("verdict", "reason", "method")
_FIGURES = ("critical_rate", "overshoot", "envelope", "gain_margin")
_PATTERNS = ("witness", "worst_pattern")
_CLAIMS = (*_FIGURES, *_PATTERNS, "growth", "certificate")
_FIRST_NETWORK = ("channels", "max_losses", "step")


def network_data(source: System | Result) -> dict[str, Any]:
    """Return the network's keys: those of format 1, and any other that is not at its default."""
    usual = network_of(Result("", "", "", 1, 0, None, ()))
    data = {k: X for k, X in network_of(source).items() if k in _FIRST_NETWORK or usual[k] != X}
    lists = {"loss_windows": windows_data(source.loss_windows), "reserved": list(source.reserved)}
    return {key: lists.get(key, value) for key, value in data.items()}


def result_lines(result: Result) -> Iterator[str]:
    """Yield the file's text: the verdict first, then a line for each channel and each plant."""
    encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode
    network = network_data(result)
    further = [further_data(claims.plant) for claims in result.plants]
    version = _lowest_format(result, network, further)
    head = {"format": version} | {key: getattr(result, key) for key in _HEAD} | network
    yield "{\n" + "".join(f' "{key}": {encode(value)},\n' for key, value in head.items())
    if result.schedule is None:
        yield ' "schedule": null,\n'
    else:
        channels = ",\n  ".join(map(encode, schedule_data(result.schedule)))
        yield f' "schedule": [\n  {channels}\n ],\n'
    for index, claims in enumerate(result.plants):
        plant = _plant_data(claims, extended=version > 1) | further[index]
        losses = claims.plant.losses_under(result.losses)
        data = {"name": claims.name} | _claims_data(claims, plant, losses, version)
        yield (",\n  " if index else ' "plants": [\n  ') + encode(data)
    yield "\n ]\n}\n"


def _lowest_format(result: Result, network: dict[str, Any], further: list[dict[str, Any]]) -> int:
    limits = [claims.plant.limits for claims in result.plants if claims.plant.limits]
    limits_outputs = any(math.isfinite(own.output.min()) for own in limits)
    if limits_outputs or any(data.keys() - {"sampled_from"} for data in further):
        return 3
    extended = any(
        claims.plant.has_requirements
        or not claims.plant.is_basic
        or (claims.certificate and claims.certificate.assumptions - {result.losses})
        for claims in result.plants
    )
    return 2 if extended or any(further) or len(network) > len(_FIRST_NETWORK) else 1


def _plant_data(claims: PlantResult, extended: bool) -> dict[str, Any]:
    data = loop_data(claims.plant, extended)
    if extended:
        data |= {"cost": None, "peaks": None} | requirement_data(claims.plant)
    if cost := claims.cost:
        expected, floor = listed([cost.expected, cost.floor])
        data["cost"] = {"Q": rows(cost.Q), "R": rows(cost.R), "expected": expected}
        data["cost"] |= {"floor": floor, "diverges": math.isinf(cost.expected)}
        data["cost"] |= {key: listed(getattr(cost, key)) for key in ("state_rms", "input_rms")}
    return data


def _claims_data(
    claims: PlantResult, plant: dict[str, Any], losses: LossLimits, version: int
) -> dict[str, Any]:
    """Put the figures before the `plant`, and the evidence after it."""
    growth = claims.growth and {"lower": claims.growth.lower, "upper": claims.growth.upper}
    data: dict[str, Any] = {"verdict": claims.verdict, "growth": growth}
    data |= {key: getattr(claims, key) for key in _FIGURES} | plant
    if claims.peaks:
        data["peaks"] = {"input": claims.peaks.input, "state": claims.peaks.state}
        if claims.peaks.output and version > 2:
            data["peaks"]["output"] = claims.peaks.output
    for key in _PATTERNS:
        pattern = getattr(claims, key)
        data[key] = pattern and _pattern_data(pattern, claims.plant)
    data["certificate"] = claims.certificate and certificate_data(claims.certificate, losses)
    if claims.models:
        data["models"] = [_claims_data(own, {}, losses, version) for own in claims.models]
    return data


def _pattern_data(pattern: Pattern, plant: Plant) -> dict[str, Any]:
    data = {"steps": pattern.steps, "delivered": pattern.delivered}
    links = pattern.links or _only_link(plant, pattern.delivered)
    return data | {"links": links} if links else data


def _only_link(plant: Plant, delivered: tuple[int, ...]) -> dict[str, tuple[int, ...]]:
    """A `Pattern` lists its links only if there are several. A file names a single one too."""
    return {plant.links[0].name: delivered} if len(plant.links) == 1 else {}


def read_result(path: Path, to_check: bool = False) -> Result:
    """Read a result. Only its form is checked here; whether it is true is for `check` to say.

    Matrices that are not those of the stated model and times are left to `check` too, if the plant
    has its own times or losses, or if the file is read only `to_check` it.
    """
    with located(path):
        text = read_text(path, largest.RESULT_BYTES)
        document = parse_json(text) if text.lstrip().startswith(("{", "[")) else None
        if not isinstance(document, dict) or "format" not in document:
            raise InputError("is not a result; `ncslab design SYSTEM --output FILE` writes one")
        if type(document["format"]) is not int or document["format"] not in FORMATS:
            raise InputError(
                f"format: is {shown(document['format'])}, but this ncslab reads 1, 2 and 3; "
                "upgrade it, or write the result again"
            )
        version = document["format"]
        required = ("format", *_HEAD, "channels", "max_losses", "schedule", "plants")
        data = keyed(document, required, NETWORK if version > 1 else ("step",))
        network = {key: data[key] for key in NETWORK if key in data}
        step = part(data, "step", real)
        if step is not None:
            number_between(step, "step", 0, math.inf)
        with located("plants"):
            entries = items(data["plants"])
            whole_number(len(entries), "their number", 1, largest.PLANTS)
        plants = tuple(
            _plant(entry, number, version, step, to_check)
            for number, entry in enumerate(entries, 1)
        )
        network = network_of(System([_as_stored(claims.plant) for claims in plants], **network))
        schedule = None if data["schedule"] is None else Schedule(data["schedule"])
        for key in ("reason", "method"):
            if not isinstance(data[key], str):
                raise InputError(f"{key}: must be text, not {shown(data[key])}")
        verdict = one_of(data["verdict"], "verdict", VERDICTS)
        reason, method = data["reason"], data["method"]
        return Result(verdict, reason, method, schedule=schedule, plants=plants, **network)


def _as_stored(plant: Plant) -> Plant:
    """Set a contradiction aside, as it is for `check` to report."""
    if not plant.rules.contradiction:
        return plant
    return altered(plant, rules=plant.rules._replace(contradiction=""))


def _plant(
    entry: object, number: int, version: int, step: float | None, to_check: bool
) -> PlantResult:
    with located(f"plant {number}"):
        required = ("name", "A", "B", "K", "actuator", "verdict")
        data = keyed(entry, required, (*_CLAIMS, *FURTHER_KEYS[version]))
    plant = stored_plant(data, number, version, step, to_check)
    with located(f"plant {plant.name!r}"):
        claims = _claims(data, plant)
        if claims.peaks and not (to_check or claims.peaks.fits(plant)):
            raise InputError(
                "peaks: there must be one for each state, input and output; write the result again"
            )
        if not plant.has_requirements and data.get("models") is None:
            return claims
        each = part(data, "models", lambda value: _models(value, plant)) or ()
        return replace(claims, models=each, cost=part(data, "cost", lambda X: _cost(X, plant)))


def _claims(data: dict[str, Any], plant: Plant) -> PlantResult:
    parts: dict[str, Any] = {key: part(data, key, real) for key in _FIGURES}
    parts |= {key: part(data, key, lambda X: _pattern(X, plant)) for key in _PATTERNS}
    return PlantResult(
        plant,
        one_of(data["verdict"], "verdict", VERDICTS),
        growth=part(data, "growth", _growth),
        certificate=part(data, "certificate", read_certificate),
        peaks=part(data, "peaks", _peaks),
        **parts,
    )


def _models(value: object, plant: Plant) -> tuple[PlantResult, ...]:
    """Whether there is one for each model is for the checker to say."""
    whole_number(len(items(value)), "their number", 0, 1 + largest.ALTERNATIVES)
    return tuple(
        _claims(keyed(entry, ("verdict",), (*_CLAIMS, "peaks")), loop)
        for entry, loop in zip(items(value), chain(models(plant), repeat(plant)), strict=False)
    )


def _peaks(value: object) -> Peaks:
    data = keyed(value, ("input", "state"), ("output",))
    return Peaks(reals(data["input"]), reals(data["state"]), part(data, "output", reals) or ())


def _cost(value: Any, plant: Plant) -> Cost | None:
    if "expected" not in value or plant.cost is None:
        return None
    data = keyed(value, (*Weights._fields, *COST_FIGURES))
    missing = math.inf if data["diverges"] else math.nan
    figures = reals([data["expected"], data["floor"]], missing)
    rms = reals(data["state_rms"], missing), reals(data["input_rms"], missing)
    return Cost(*plant.cost, figures[0], figures[1], *rms)


def _growth(value: object) -> Growth:
    data = keyed(value, ("lower", "upper"))
    return Growth(real(data["lower"]), real(data["upper"]))


def _pattern(value: object, plant: Plant) -> Pattern:
    data = keyed(value, ("steps", "delivered"), ("links",))
    steps = whole_number(data["steps"], "steps", 0, largest.PATTERN)
    delivered = integers(data["delivered"])
    links = part(data, "links", lambda X: _deliveries(X, plant)) or {}
    return Pattern(steps, delivered, {} if links == _only_link(plant, delivered) else links)


def _deliveries(value: object, plant: Plant) -> dict[str, tuple[int, ...]]:
    """Put them in the order of the plant's links. Whether the names fit is for `check` to say."""
    if not isinstance(value, dict) or len(value) > largest.LINKS:
        raise InputError(f"must hold the steps of at most {largest.LINKS} links, each by its name")
    known = [link.name for link in plant.links if link.name in value]
    return {name: integers(value[name]) for name in dict.fromkeys([*known, *value])}
