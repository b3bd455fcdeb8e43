"""Warnings that a plant which was given in Python may not be what its author meant."""

import warnings
from dataclasses import replace
from typing import Any

from ncslab.errors import InputWarning
from ncslab.model.controller import Controller, leaves_time_out
from ncslab.model.links import EVERY
from ncslab.model.loop import step_of
from ncslab.model.origin import (
    CONTROLLER_TIME,
    LOOKS_CONTINUOUS,
    LOOKS_SAMPLED,
    looks_continuous,
    looks_sampled,
)
from ncslab.model.parts import negated_law
from ncslab.model.plant_fields import AnyPlant, PlantFields, altered
from ncslab.model.tracking import integrated
from ncslab.numerics.equations import spectral_radius

EITHER_SIGN = (
    "controller: was taken for positive feedback, u = +K(z)·y, and the loop is stable with either "
    "sign; say which is meant with feedback: negative or feedback: positive"
)


def questioned(plant: AnyPlant, given: dict[str, Any], new_model: bool) -> AnyPlant:
    """Warn of whatever was just `given` in Python that may not mean what its author meant."""
    doubts, continuous = [], plant.model.continuous
    if new_model and continuous and plant.order > 1 and looks_sampled(continuous.A):
        doubts.append(f"{LOOKS_SAMPLED}; if so, give it as a discrete plant")
    controller = given.get("controller")
    if not isinstance(controller, Controller | None):
        if continuous and plant.controller and leaves_time_out(controller, plant.controller):
            doubts.append(CONTROLLER_TIME)
        if given.get("feedback") is None and either_sign(plant):
            doubts.append(EITHER_SIGN)
    if plant.controller and (controller is not None or given.keys() & {"step", "sample_time"}):
        doubts += [f"controller: {doubt}" for doubt in plant.controller.doubts()]
    if given.keys() & {"actuator", "track"} or not isinstance(controller, Controller | None):
        doubts += pulsing_doubts(plant)
    for doubt in doubts:
        warnings.warn(f"plant {plant.name!r}: {doubt}", InputWarning, stacklevel=3)
    return examined(plant) if new_model or "step" in given else plant


def pulses(plant: PlantFields) -> bool:
    """Whether an integrating controller, given or yet to be designed, meets a zeroing actuator."""
    if plant.law.holds or not plant.controller_order:
        return False
    return plant.controller is None or bool(integrated(plant.controller).any())


def zeroes_measurements(plant: PlantFields) -> bool:
    """Whether a missing measurement reaches the controller as 0."""
    return not plant.law.holds and any(plant.carriers[0])


def pulsing_doubts(plant: PlantFields) -> list[str]:
    """Say what integral action does with a zeroing actuator, if the plant has both."""
    if not pulses(plant):
        return []
    wrong = ", and the output will settle at the wrong value" if zeroes_measurements(plant) else ""
    return [
        "actuator: zero takes 0 for each missing packet, and the controller has integral action, "
        f"so under a setpoint or a load the input will pulse{wrong}; use actuator: hold"
    ]


def either_sign(plant: PlantFields) -> bool:
    """Whether the lossless loop is stable with both signs, so that no test can find a wrong one."""
    negated = altered(plant, **negated_law(plant.K, plant.controller, plant.rules))
    return bool((spectral_radius(step_of([plant, negated], EVERY).state) < 1).all())


def examined(plant: AnyPlant) -> AnyPlant:
    """Warn, once, if a plant that was assumed to be discrete looks continuous."""
    origin = plant.origin
    if (
        origin.warned
        or not origin.assumed
        or not looks_continuous(plant.A, bool(plant.sample_time))
    ):
        return plant
    warnings.warn(
        f"the A of {plant.name} {LOOKS_CONTINUOUS}; use Plant.continuous, or pass "
        "time='discrete' to silence this",
        InputWarning,
        stacklevel=4,
    )
    basis = f"{origin.basis}, although it looks continuous"
    return altered(plant, origin=replace(origin, basis=basis, warned=True))
