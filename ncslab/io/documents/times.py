"""A plant's sample time, delay and dead time, from its entry and from the files that it names."""

import math
from typing import Any, NamedTuple

from ncslab.errors import InputError, collected, whole_number
from ncslab.io.documents.controllers import StoredController
from ncslab.io.documents.links import go_both_ways
from ncslab.io.models.clocks import loop_sample_time, unused_sample_times
from ncslab.io.models.delays import Clock, Delays, loop_delays, names_of
from ncslab.io.models.suspects import possible_dead_times
from ncslab.io.models.timing import SILENT, TimeBase, Timing
from ncslab.io.models.variables import Place
from ncslab.io.numbers import setting
from ncslab.model.clock import delay_for, is_slower, seconds
from ncslab.model.dead_time import dead_seconds
from ncslab.model.dynamics import Model
from ncslab.model.links import has_two_hops
from ncslab.model.parts import Rules
from ncslab.model.plant import Plant, altered
from ncslab.runtime import largest

TIME_KEYS = ("sample_time", "delay", "dead_time")
_NO_RULES = Rules()


class StoredModel(NamedTuple):
    """A plant's matrices as they were read, what its files say about time, and where A stands."""

    matrices: Model
    timing: Timing
    base: TimeBase
    place: Place | None


class Times(NamedTuple):
    """A loop's times. A `delay` of None is the least. `source` names any that a file stored."""

    sample_time: float | None
    delay: int | None
    dead_time: float | None
    rules: Rules
    source: str


def stated_times(given: dict[str, Any], problems: list[str]) -> dict[str, Any]:
    """Return those of the `TIME_KEYS` that the entry has, as numbers."""
    found: dict[str, Any] = {}
    if "sample_time" in given:
        with collected(problems):
            found["sample_time"] = seconds(setting(given["sample_time"]), "sample_time")
    if "delay" in given:
        try:
            found["delay"] = whole_number(setting(given["delay"]), "delay", 0, largest.LOOP)
        except InputError as error:
            problems.append(f"{error}; it counts steps, not seconds, which go under dead_time")
    if "dead_time" in given:
        with collected(problems):
            found["dead_time"] = dead_seconds(setting(given["dead_time"]))
    return found


def loop_times(
    given: dict[str, Any],
    step: float | None,
    model: StoredModel,
    controller: StoredController | None,
    doubts: list[str],
) -> Times:
    """Join what is `given` to what is stored, on a network with this `step`."""
    timing, base = model.timing, model.base
    if timing == SILENT and not (model.place or controller or given.keys() & TIME_KEYS):
        return Times(step, None, None, _NO_RULES, "")  # the usual case, in a fleet of any size
    stated = given.get("sample_time")
    sample_time = loop_sample_time(step, stated, base, controller.base if controller else None)
    if stated is None:
        doubts += unused_sample_times(timing, model.place, sample_time, not base.continuous)
    if stated is None and controller:
        unused = unused_sample_times(controller.timing, controller.place, sample_time, False)
        doubts += [f"controller: {doubt}" for doubt in unused if doubt not in doubts]

    slower = is_slower(sample_time, step)
    clock = Clock(
        sample_time, slower, go_both_ways(given.get("links")), base.continuous, timing.unit
    )
    stated_delays = Delays(given.get("delay"), given.get("dead_time"))
    delays = loop_delays(timing.delays, stated_delays, clock, doubts)
    source = ""
    if timing.delays:
        source = (
            f"the {'dead time' if delays.dead_time else 'delay'} from {names_of(timing.delays)}"
        )
    elif model.place and "dead_time" not in given:
        A, B = model.matrices
        doubts += possible_dead_times(model.place, A, B, timing.unit)

    # A 0 on the network's clock is the least delay, which a slower clock may raise later.
    delay = None if delays.delay == 0 and not clock.least else delays.delay
    rules = Rules(
        delay_seconds=delays.stored_seconds,
        own_clock=slower or stated is not None,
        stated_delay=bool(given.get("delay")),
        model_steps=delays.stored_steps,
    )
    return Times(sample_time, delay, delays.dead_time, rules, source)


def with_delay_in_model(plant: Plant, given: object) -> Plant:
    """Note how many steps of a stored plant's `delay` are its model's own."""
    steps = whole_number(given, "delay_in_model", 0, largest.LOOP)
    rules = plant.rules._replace(model_steps=max(steps, plant.rules.model_steps))
    stored = rules.stored_delay(plant.sample_time)
    least = delay_for(None, plant.slots, has_two_hops(plant.links), stored)
    if plant.delay < least:
        raise InputError(
            f"delay: is the loop's whole delay, and {plant.delay} leaves no room for the {steps} "
            f"of delay_in_model; write delay: {least} or more"
        )
    return altered(plant, rules=rules)


def require_same_dead_time(
    alternative: float | None, plants: float | None, has_own_file: bool, doubts: list[str]
) -> None:
    """Refuse an alternative with another dead time. One that stores none gets the plant's."""
    if alternative and not math.isclose(alternative, plants or 0.0):
        raise InputError(
            f"dead_time: is {alternative:.9g} s, and the plant's is {plants or 0:.9g} s; only A "
            "and B may differ"
        )
    if plants and not alternative and has_own_file:
        doubts.append(
            "alternatives: a model that stores no delay gets the plant's dead time; say "
            f"dead_time: {plants:.12g} to silence this"
        )
