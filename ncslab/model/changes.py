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
    restated = model.continuous and not plant.model.continuous
    if restated and plant.alternatives and changes.keys().isdisjoint({"A", "alternatives"}):
        raise InputError("alternatives: were taken as discrete too; give them again")
    if (
        restated
        and plant.disturbance
        and not (plant.disturbance.at_input or "disturbance" in changes)
    ):
        raise InputError("disturbance: its E was taken as discrete too; give it again")
    if parts["disturbance"] is None and "limits" not in changes and _starts_at_rest(plant):
        parts["limits"] = None  # with no load, nothing moves it

    rules = plant.rules._replace(own_clock=own is not None)
    # A new A or B is a model on which to try the present gain.
    if changes.keys() & {"K", "A", "B"} or plant.model.continuous is None:
        rules = rules._replace(lqr=None)
    elif rules.lqr and model.step != plant.sample_time:
        parts["K"] = rules.lqr(model.A, model.B)

    if changes.get("delay") is None:
        on_top = None if "delay" in changes else _stated_network_delay(plant)
        rules, parts = _with_delay_on_top(on_top, rules, parts, model.step, slower)
    else:
        rules, parts = _with_whole_delay(rules, parts, model.step, slower)
    return Changed(model, _origin(plant.origin, changes), rules, parts)


def _starts_at_rest(plant: PlantFields) -> bool:
    return plant.limits is not None and not plant.limits.start.any()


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


def _stated_network_delay(plant: PlantFields) -> int | None:
    """Return the steps that were stated on top of the model's own delay. None is the least."""
    if not plant.rules.stated_delay:
        return None
    stored = plant.rules.stored_delay(plant.sample_time)
    return None if stored and plant.delay == stored else plant.delay - stored


def _with_delay_on_top(
    on_top: int | None, rules: Rules, parts: dict[str, Any], sample_time: float | None, slower: bool
) -> tuple[Rules, dict[str, Any]]:
    """Add the network's delay to the one that the model stored.

    A stored time stays in `delay` for as long as it is whole steps of the network.
    """
    if slower or whole_steps(rules.delay_seconds, sample_time) is None:
        rules, parts = _as_dead_time(rules, parts)
    stored = rules.stored_delay(sample_time)
    if on_top is not None:
        return rules._replace(stated_delay=True), parts | {"delay": stored + on_top}
    # The least is left open where it can be, as a new controller may slow the clock.
    least = stored + (1 if slower else 0) if stored and not parts["links"] else None
    return rules._replace(stated_delay=False), parts | {"delay": least}


def _with_whole_delay(
    rules: Rules, parts: dict[str, Any], sample_time: float | None, slower: bool
) -> tuple[Rules, dict[str, Any]]:
    """Take a new `delay`. On the network's clock, it replaces what it has no room for."""
    whole = whole_number(parts["delay"], "delay", 0, largest.LOOP)
    rules = rules._replace(stated_delay=True)
    if slower:
        if rules.model_steps and whole <= rules.model_steps:
            raise InputError(
                f"delay: the model has {rules.model_steps} steps of delay itself, and its slower "
                f"clock adds one; give at least {rules.model_steps + 1}, or leave delay out"
            )
        return _as_dead_time(rules, parts)
    is_whole = whole_steps(rules.delay_seconds, sample_time) is not None
    if not is_whole or whole < rules.stored_delay(sample_time):
        rules = rules._replace(delay_seconds=0.0)
    return rules._replace(model_steps=min(rules.model_steps, whole)), parts


def _as_dead_time(rules: Rules, parts: dict[str, Any]) -> tuple[Rules, dict[str, Any]]:
    """Move the time that the model stored from the delay to the dead time."""
    if not rules.delay_seconds:
        return rules, parts
    dead_time = dead_seconds(parts["dead_time"]) + rules.delay_seconds
    return rules._replace(delay_seconds=0.0), parts | {"dead_time": dead_time}


def _origin(origin: Origin, changes: Mapping[str, Any]) -> Origin:
    if "A" in changes:
        origin = replace(STATED, gain=origin.gain)
    elif has_new_model(changes):
        origin = replace(origin, basis=STATED.basis, assumed=False)
    if origin.gain and changes.keys() & {"K", "controller"}:
        origin = replace(origin, gain="")
    return origin
