"""A plant as a result file stores it, apart from what is claimed of it."""

import math
from typing import Any

from ncslab.errors import InputError, located
from ncslab.io.documents.continuous import (
    continuous_data,
    part_sample_data,
    with_continuous,
    with_stored_dead_time,
)
from ncslab.io.documents.disturbances import (
    disturbance_data,
    stored_disturbance,
    with_stored_origin,
)
from ncslab.io.documents.links import links_data, losses_data, stored_links
from ncslab.io.documents.strict import array, integers, items, keyed, part, real, reals
from ncslab.io.documents.times import with_delay_in_model
from ncslab.model.clock import seconds
from ncslab.model.controller import Controller
from ncslab.model.dead_time import dead_seconds
from ncslab.model.dynamics import model_from
from ncslab.model.names import check_name
from ncslab.model.origin import Origin
from ncslab.model.parts import OWN_LOSSES, REQUIREMENTS, Rules
from ncslab.model.plant import Plant, altered, built
from ncslab.model.plant_fields import require_size
from ncslab.model.requirements import Limits, Noise, Weights
from ncslab.model.system import require_no_contradiction
from ncslab.numerics.arrays import Array

COST_FIGURES = ("expected", "floor", "diverges", "state_rms", "input_rms")
_STORED = Origin("a result file", "as every result is")
_ADDED = ("C", "delay", "site", "controller", "L", *REQUIREMENTS, "sampled_from", "peaks", "models")
_TIMES = ("sample_time", "dead_time", "delay_in_model", "part_samples")
_OWN = (*_TIMES, *OWN_LOSSES, "links", "track", "disturbance")
FURTHER_KEYS = {1: (), 2: _ADDED, 3: (*_ADDED, *_OWN, "continuous")}  # by format


def loop_data(plant: Plant, extended: bool) -> dict[str, Any]:
    """Return the parts of the loop as system and result files hold them."""
    data: dict[str, Any] = {key: rows(getattr(plant, key)) for key in "ABK"}
    data["actuator"] = plant.actuator
    if extended:
        controller = plant.controller and dict(
            zip("ABCD", map(rows, plant.controller.matrices), strict=True)
        )
        data |= {"C": rows(plant.C), "delay": plant.delay, "site": plant.site}
        data |= {"controller": controller, "L": rows(plant.L)}
    if plant.links:
        del data["site"]
    return data


def own_data(plant: Plant) -> dict[str, Any]:
    """Return the loop's own times, limits on losses, links and `track`, as far as it has them."""
    times = {
        "sample_time": plant.sample_time if plant.rules.own_clock else None,
        "dead_time": plant.dead_time,
        "delay_in_model": plant.rules.model_steps,
    }
    data = {key: value for key, value in times.items() if value} | losses_data(plant)
    if plant.links:
        data["links"] = links_data(plant.links)
    if plant.track:
        data["track"] = list(plant.track)
    return data


def further_data(plant: Plant) -> dict[str, Any]:
    """Return the plant's `own_data`, its disturbance, and what it was sampled from."""
    require_no_contradiction(plant)
    own = own_data(plant) | disturbance_data(plant)
    return own | part_sample_data(plant) | continuous_data(plant, exact=bool(own))


def rows(matrix: Array | None) -> Any:
    return None if matrix is None else matrix.tolist()


def stored_plant(
    data: dict[str, Any], number: int, version: int, step: float | None, to_check: bool
) -> Plant:
    """Read the plant of an entry whose keys are those of this `version` of the format."""
    extended = version > 1
    name = data["name"]
    with located(f"plant {number}"):
        check_name(name)
    with located(f"plant {name!r}"):
        loop: dict[str, Any] = {key: part(data, key, lambda X: array(X, 2)) for key in "ABKCL"}
        loop["controller"] = part(data, "controller", _controller)
        loop |= {
            key: data[key] for key in ("actuator", "delay", "site", *OWN_LOSSES) if key in data
        }
        own = seconds(part(data, "sample_time", real), "sample_time")
        if loop["A"] is None or loop["B"] is None or (loop["K"] is None and not extended):
            raise InputError("A, B and K must all be matrices")
        if extended:
            loop |= _requirements(data)
        loop["links"] = part(data, "links", stored_links)
        loop["track"] = part(data, "track", integers)
        loop["disturbance"] = part(data, "disturbance", stored_disturbance)
        model = model_from(loop.pop("A"), loop.pop("B"), "discrete", own or step)
    # A delay of 0 is the least, which a slower clock may raise.
    rules = Rules(own_clock=own is not None, stated_delay=loop.get("delay") not in (None, 0))
    plant = built(name, model, _STORED, rules, loop | {"step": step})
    if not plant.has_law or not (extended or plant.is_basic):
        raise InputError(
            f"plant {plant.name!r}: needs K, or in format 2 a controller or a predictor's K and L; "
            "write the result again"
        )
    with located(f"plant {plant.name!r}"):
        plant = _as_sampled(plant, data)
        if plant.rules.contradiction and not to_check and data.keys().isdisjoint(_OWN):
            raise InputError(plant.rules.contradiction)
    return plant


def _as_sampled(plant: Plant, data: dict[str, Any]) -> Plant:
    """Give the plant its continuous model and its dead time, if they give the stored matrices."""
    dead_time = dead_seconds(part(data, "dead_time", real))
    try:
        made = with_continuous(plant, data, _numbers)
        if made.disturbance:
            made = with_stored_origin(made, data["disturbance"])
        if dead_time or "part_samples" in data:
            made = with_stored_dead_time(made, dead_time, data.get("part_samples"), _numbers)
        if "delay_in_model" in data:
            made = with_delay_in_model(made, data["delay_in_model"])
    except InputError as error:
        return altered(plant, rules=plant.rules._replace(contradiction=str(error)))
    require_size(made)
    return made


def _numbers(value: object) -> Array | float:
    return array(value, 2) if isinstance(value, list) else real(value)


def _requirements(data: dict[str, Any]) -> dict[str, Any]:
    def matrices(value: object, keys: tuple[str, ...], *others: str) -> dict[str, Array]:
        return {key: array(X, 2) for key, X in keyed(value, keys, others).items() if key in keys}

    def magnitudes(value: object) -> dict[str, tuple[float, ...]]:
        return {
            key: reals(X, math.inf)
            for key, X in keyed(value, Limits._fields[:3], ("output",)).items()
        }

    return {
        "cost": part(data, "cost", lambda X: matrices(X, Weights._fields, *COST_FIGURES)),
        "noise": part(data, "noise", lambda X: matrices(X, Noise._fields)),
        "limits": part(data, "limits", magnitudes),
        "alternatives": part(
            data, "alternatives", lambda X: [matrices(model, ("A", "B")) for model in items(X)]
        ),
    }


def _controller(value: object) -> Controller:
    data = keyed(value, ("A", "B", "C", "D"))
    A, B, C, D = (array(data[key], 2) for key in "ABCD")
    return Controller(A, B, C, D)
