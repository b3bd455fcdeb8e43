"""What follows from a change to a plant: its clock, its model, its delay and its gain."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ncslab.errors import InputError, whole_number
from ncslab.model.clock import is_slower, seconds, slots_per_sample
from ncslab.model.controller import stored_sample_time
from ncslab.model.dead_time import dead_seconds
from ncslab.model.dynamics import Sampled, changed_model
from ncslab.model.origin import STATED, Origin
from ncslab.model.parts import PARTS, Rules
from ncslab.model.plant_fields import PlantFields
from ncslab.model.sampling import whole_steps
from ncslab.runtime import largest


class Changed(NamedTuple):
    """All that is needed to build the changed plant."""

    model: Sampled
    origin: Origin
    rules: Rules
    parts: dict[str, Any]


def changed(plant: PlantFields, changes: Mapping[str, Any]) -> Changed:
    """Work out what `Plant.replace` documents."""
    parts = {key: changes.get(key, getattr(plant, key, None)) for key in PARTS}
    step = parts["step"] = seconds(changes.get("step", plant.step), "step")
    own = _own_sample_time(plant, changes, step)
    slower = slots_per_sample(own, step) > 1
    field = "sample_time" if "sample_time" in changes else "step"
    model = changed_model(plant.model, changes, own or step, plant.origin.assumed, field)
    restated = model.continuous and not plant.model.continuous and "A" not in changes
    if restated and plant.alternatives and "alternatives" not in changes:
        raise InputError("alternatives: were taken as discrete too; give them again")

    rules = plant.rules._replace(own_clock=own is not None)
    # A new A or B is a model on which to try the present gain.
    if changes.keys() & {"K", "A", "B"} or plant.model.continuous is None:
        rules = rules._replace(lqr=None)
    elif rules.lqr and model.step != plant.sample_time:
        parts["K"] = rules.lqr(model.A, model.B)

    if "delay" not in changes and not rules.stated_delay:
        parts["delay"] = None
    if rules.delay_seconds and plant.sample_time:
        rules, derived = _with_stored_time(plant, changes, rules, model.step, slower)
        parts |= derived
    elif rules.model_steps:
        rules, parts["delay"] = _with_stored_steps(plant, changes, rules, slower)
    rules = rules._replace(stated_delay=parts["delay"] is not None)
    return Changed(model, _origin(plant.origin, changes), rules, parts)


def has_new_model(changes: Mapping[str, Any]) -> bool:
    return "A" in changes or changes.get("time") is not None


def _own_sample_time(
    plant: PlantFields, changes: Mapping[str, Any], step: float | None
) -> float | None:
    """Return the sample time that the plant has after the `changes`, if that is not the `step`."""
    if changes.get("sample_time") is not None:
        return seconds(changes["sample_time"], "sample_time")
    if "sample_time" not in changes and plant.rules.own_clock:
        return plant.sample_time
    keeps_model = not changes.keys() & {"A", "B", "time"}
    if keeps_model and plant.model.continuous is None:
        keeps_clock = "sample_time" not in changes and is_slower(plant.sample_time, step)
        return plant.sample_time if keeps_clock else None
    controllers = stored_sample_time(changes.get("controller", plant.controller))
    continuous = keeps_model or changes.get("time") == "continuous"
    return controllers if continuous and is_slower(controllers, step) else None


def _with_stored_time(
    plant: PlantFields,
    changes: Mapping[str, Any],
    rules: Rules,
    sample_time: float | None,
    slower: bool,
) -> tuple[Rules, dict[str, Any]]:
    """Keep the part of the delay that a continuous model stored as a time.

    It stays in `delay` for as long as it is whole steps of the network, and otherwise becomes dead
    time. On the network's clock, a new `delay` is the whole one, and takes its place.
    """
    stored = rules.delay_seconds
    steps = whole_steps(stored, sample_time)
    without = rules._replace(delay_seconds=0.0)
    if changes.get("delay") is not None and not slower:
        whole = whole_number(changes["delay"], "delay", 0, largest.LOOP)
        return (rules if steps is not None and whole >= steps else without), {}

    rest = changes.get("delay")
    if "delay" not in changes:
        rest = (plant.delay - (whole_steps(stored, plant.sample_time) or 0)) or None
    if steps is not None and not slower:
        return rules, {"delay": steps + (rest or 0)}
    dead_time = dead_seconds(changes.get("dead_time", plant.dead_time)) + stored
    return without, {"delay": rest, "dead_time": dead_time}


def _with_stored_steps(
    plant: PlantFields, changes: Mapping[str, Any], rules: Rules, slower: bool
) -> tuple[Rules, int]:
    """Keep the steps of delay that a discrete model stored. A slower clock adds its own to them."""
    stored = rules.model_steps
    least = stored + 1 if slower else stored
    if "delay" not in changes:
        only_the_least = plant.slots > 1 and plant.delay == stored + 1
        return rules, least if only_the_least else max(plant.delay, least)
    if changes["delay"] is None:
        return rules, least
    whole = whole_number(changes["delay"], "delay", 0, largest.LOOP)
    if whole >= least:
        return rules, whole
    if slower:
        raise InputError(
            f"delay: the model has {stored} steps of delay itself, and its slower clock adds one; "
            f"give at least {least}, or leave delay out"
        )
    return rules._replace(model_steps=0), whole


def _origin(origin: Origin, changes: Mapping[str, Any]) -> Origin:
    if "A" in changes:
        origin = replace(STATED, gain=origin.gain)
    elif has_new_model(changes):
        origin = replace(origin, basis=STATED.basis, assumed=False)
    if origin.gain and changes.keys() & {"K", "controller"}:
        origin = replace(origin, gain="")
    return origin
