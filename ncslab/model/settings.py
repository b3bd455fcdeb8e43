"""A system at another setting: other channels, losses, step, delay or actuator."""

from collections.abc import Iterable

from ncslab.errors import InputError, one_of, whole_number
from ncslab.model.law import LAWS
from ncslab.model.loop import ACTUATORS
from ncslab.model.plant import Plant
from ncslab.model.sampling import same_step, whole_steps
from ncslab.model.system import NETWORK, System
from ncslab.runtime import largest


def at_setting(
    system: System,
    *,
    channels: int | None = None,
    max_losses: int | None = None,
    step: float | None = None,
    delay: int | None = None,
    actuator: str | None = None,
) -> System:
    """Return the system with these values, and its own wherever one is None.

    Loss windows, a frame and reserved steps count steps, and keep their numbers at a new `step`.
    """
    if step is not None:
        require_steps(system, [step])
    if step is not None or delay is not None or actuator is not None:
        plants = [plant_at(p, step=step, delay=delay, actuator=actuator) for p in system.plants]
        network = {key: getattr(system, key) for key in NETWORK}
        network["step"] = system.step if step is None else step
        system = System(plants, **network)
    return system.replace(channels=channels, max_losses=max_losses)


def plant_at(
    plant: Plant,
    *,
    step: float | None = None,
    delay: int | None = None,
    actuator: str | None = None,
) -> Plant:
    """Return one loop with these values. Its gains are kept, unless they lose their meaning."""
    changes: dict[str, object] = {}
    if step is not None and step != plant.step:
        changes["step"] = step
    if delay is not None:
        _require_room_for_own_delay(plant, delay, step or plant.step)
        changes["delay"] = delay
    if actuator is not None and actuator != plant.actuator:
        changes["actuator"] = actuator
        changes |= dict.fromkeys(gains_lost(plant, actuator))
    return plant.replace(**changes) if changes else plant


def gains_lost(plant: Plant, actuator: str) -> list[str]:
    """Name the given gains that mean nothing under this actuator.

    Only a predictor has an L. Its K acts on the predicted state, and any other K on y = Cx.
    """
    if LAWS[one_of(actuator, "actuator", ACTUATORS)].has_observer == plant.law.has_observer:
        return []
    names = ["L"] if plant.C is None else ["K", "L"]
    return [name for name in names if getattr(plant, name) is not None]


def require_steps(system: System, steps: Iterable[float]) -> None:
    """Refuse any step but the system's own, if a part of a loop is known only in discrete time.

    A loop with its own sample time keeps that, and is not sampled again.
    """
    others = [step for step in steps if not (system.step and same_step(system.step, step))]
    if not others:
        return
    problems = [
        f"plant {plant.name!r}: step: {part} is known only in discrete time, so it cannot be "
        f"sampled again at {others[0]:.9g} s; give it in continuous time, or keep the step"
        for plant in system.plants
        if not plant.rules.own_clock and (part := _discrete_part(plant))
    ]
    if problems:
        raise InputError(*problems)


def _discrete_part(plant: Plant) -> str | None:
    if plant.model.continuous is None or plant.model.guessed_B:
        return "its model"
    if any(other.continuous is None or other.guessed_B for other in plant.alternatives):
        return "one of its alternatives"
    if plant.controller and plant.controller.is_only_discrete:
        return "its controller"
    return None


def _require_room_for_own_delay(plant: Plant, delay: int, step: float | None) -> None:
    """The `delay` is the loop's whole delay, so it must cover the one that the model stores."""
    rules = plant.rules
    own: float = rules.model_steps
    stored = [f"{rules.model_steps} steps"] if rules.model_steps else []
    if rules.delay_seconds and step:
        own += whole_steps(rules.delay_seconds, step) or rules.delay_seconds / step
        stored.append(f"{rules.delay_seconds:.9g} s")
    if whole_number(delay, "delay", 0, largest.LOOP) < own:
        in_steps = f", which is {own:.4g} steps" if rules.delay_seconds else ""
        raise InputError(
            f"plant {plant.name!r}: delay: its model has a delay of {' and '.join(stored)} itself"
            f"{in_steps}, so the whole delay cannot be {delay}"
        )
