"""The parts of a plant round its model: checked, and derived for the model's step."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ncslab.errors import InputError, located, one_of
from ncslab.model.alternatives import alternatives_from
from ncslab.model.clock import delay_for, is_slower, slots_per_sample
from ncslab.model.controller import Controller, controller_from, stored_sample_time
from ncslab.model.dead_time import dead_seconds
from ncslab.model.disturbance import disturbance_from
from ncslab.model.dynamics import Sampled
from ncslab.model.law import LAWS
from ncslab.model.links import Link, has_two_hops, links_from
from ncslab.model.loop import ACTUATORS, SITES
from ncslab.model.losses import own_losses
from ncslab.model.matrices import law_matrices, real_array
from ncslab.model.origin import Origin
from ncslab.model.requirements import limits_from, noise_from, weights_from
from ncslab.model.sampling import whole_steps
from ncslab.model.tracking import (
    recognised,
    require_integral_action,
    require_no_zero_at_one,
    selection,
    tracked_outputs,
)
from ncslab.numerics.arrays import Array

REQUIREMENTS = ("cost", "noise", "limits", "alternatives")
OWN_LOSSES = ("max_losses", "loss_windows", "loss_probability")
_LOOP = ("K", "actuator", "C", "delay", "dead_time", "site", "controller", "L", "feedback")
PARTS = (*_LOOP, *REQUIREMENTS, *OWN_LOSSES, "disturbance", "links", "track")


class Rules(NamedTuple):
    """What was given in place of numbers that depend on the step.

    `delay_seconds` is the part of the delay that a continuous model stored as a time, and
    `model_steps` the part that a model stored as steps. `lqr` makes K from the sampled A and B, and
    has the weights as its keywords. A loop with its `own_clock` keeps its sample time on another
    network. Without a `stated_delay`, it has the least possible.

    A plant from a result file has a `contradiction` if its stored matrices are not those of its
    stated model and times. No system accepts such a plant, so that `check` fails.
    """

    delay_seconds: float = 0.0
    lqr: partial[Array] | None = None
    own_clock: bool = False
    stated_delay: bool = False
    model_steps: int = 0
    contradiction: str = ""

    def stored_delay(self, sample_time: float | None) -> int:
        """Return the steps of the loop's delay that are the model's own."""
        return self.model_steps + (whole_steps(self.delay_seconds, sample_time) or 0)


def checked_parts(
    model: Sampled,
    origin: Origin,
    rules: Rules,
    *,
    step: float | None = None,
    K: object = None,
    actuator: str = "zero",
    C: object = None,
    delay: object = None,
    dead_time: object = None,
    site: str = "sensor",
    controller: object = None,
    L: object = None,
    feedback: object = None,
    cost: object = None,
    noise: object = None,
    limits: object = None,
    alternatives: object = None,
    max_losses: object = None,
    loss_windows: object = None,
    loss_probability: object = None,
    disturbance: object = None,
    links: object = None,
    track: object = None,
) -> dict[str, Any]:
    """Return every attribute of a `Plant` but its name.

    `step` is the network's. Unless the loop has its own clock, it is by default the model's.
    """
    parts: dict[str, Any] = {
        "actuator": one_of(actuator, "actuator", ACTUATORS),
        "site": one_of(site, "site", SITES),
    }
    parts |= own_losses(max_losses, loss_windows, loss_probability)
    if step is None and not rules.own_clock:
        step = model.step
    require_one_law(actuator, K, L, controller)
    has_observer = LAWS[actuator].has_observer
    n, m = model.B.shape
    gain, parts["C"], parts["L"] = law_matrices(n, m, K, C, L, has_observer)
    outputs = n if C is None else len(parts["C"])

    tracked = parts["track"] = tracked_outputs(track, outputs)
    if tracked and has_observer:
        raise InputError(
            "track: a predicting actuator has no integral action; use actuator: hold, or remove "
            "track"
        )

    made = None
    if controller is not None:
        model = _on_clock_of(stored_sample_time(controller), model, rules)
        with located("controller"):
            made = controller_from(controller, m, outputs, model.step)
            model = model.at(model.step or made.step)
            made = made.at(model.step, "sample_time" if rules.own_clock else "step")
        if not made.A.size:  # a controller without a state is a gain
            origin = replace(origin, gain=made.source)
            gain, made = made.D, None
    made = made and recognised(made, tracked)
    if tracked:
        require_integral_action(tracked, m, gain, made)
    if tracked and made is None:
        measured = np.eye(n) if C is None else parts["C"]
        require_no_zero_at_one(model, selection(tracked, outputs) @ measured)
    if rules.lqr and C is not None and not has_observer:  # K no longer acts on the state
        rules = rules._replace(lqr=None)

    slots = slots_per_sample(model.step, step)
    own_links = () if links is None else links_from(links, m, outputs)
    _require_room_for(own_links, actuator, site)
    stored = rules.stored_delay(model.step) if own_links else 0
    parts["delay"] = delay_for(delay, slots, has_two_hops(own_links), stored)
    parts |= {"slots": slots, "links": own_links}
    # A float of its own, so that `dataclasses.replace` can tell it from an equal, stated one.
    parts["sample_time"] = None if model.step is None else model.step + 0.0
    parts["step"] = step if rules.own_clock or slots > 1 else model.step
    if slots > 1:
        rules = rules._replace(own_clock=True)
    seconds = dead_seconds(dead_time)
    model = model.with_dead_time(seconds)
    parts |= {"K": gain, "controller": made, "rules": rules, "dead_time": seconds}
    if feedback is not None and gain_sign(feedback) < 0:
        parts |= negated_law(gain, made, rules)

    if alternatives is not None:
        parts["alternatives"] = alternatives_from(alternatives, model, parts["delay"])
    if cost is not None or noise is not None:
        parts["cost"] = weights_from({} if cost is None else cost, n, m)
        parts["noise"] = noise_from({} if noise is None else noise, n, outputs)
    if loaded := disturbance is not None:
        parts["disturbance"] = disturbance_from(disturbance, model, parts.get("alternatives", ()))
    if limits is not None or loaded:
        parts["limits"] = limits_from({} if limits is None else limits, n, m, outputs, loaded)

    continuous_A = None if model.continuous is None else model.continuous.A
    if origin.continuous is not continuous_A:
        origin = replace(origin, continuous=continuous_A)
    parts.update(A=model.A, B=model.B, dead=model.dead, model=model, origin=origin)
    return parts


def _require_room_for(links: tuple[Link, ...], actuator: str, site: str) -> None:
    if links and site != "sensor":
        raise InputError("links: take the place of site; keep one of them")
    if links and LAWS[actuator].has_observer:
        raise InputError(
            "links: a predicting actuator has one link, which carries all the outputs; "
            "remove links, or use actuator: hold"
        )


def _on_clock_of(controllers: float | None, model: Sampled, rules: Rules) -> Sampled:
    """A discrete controller sets the sample time of a continuous plant that states none."""
    if controllers is None or model.step is None or rules.own_clock:
        return model
    if model.continuous is not None and is_slower(controllers, model.step):
        return model.at(controllers)
    return model


def negated_law(K: Array | None, controller: Controller | None, rules: Rules) -> dict[str, Any]:
    """Return the attributes that the other sign of feedback changes."""
    return {
        "K": None if K is None else real_array(-K, "K"),
        "controller": controller and controller.negated(),
        "rules": rules._replace(lqr=None),
    }


def require_one_law(actuator: str, K: object, L: object, controller: object) -> None:
    """Refuse parts of a law that cannot go together."""
    if controller is not None and K is not None:
        raise InputError("controller: takes the place of K and lqr; keep one of them")
    if controller is not None and LAWS[actuator].has_observer:
        raise InputError(
            "controller: a predicting actuator is a controller itself, with the gains K and L; "
            "remove controller, or use actuator: hold"
        )
    if L is not None and not LAWS[actuator].has_observer:
        raise InputError("L: is the observer gain of a predicting actuator; add actuator: predict")


def gain_sign(feedback: object) -> float:
    """Return the factor that turns a gain with this `feedback` into one for u = Kx."""
    if feedback is None:
        raise InputError(
            "feedback: say 'negative' if the law is u = −Kx, as python-control and MATLAB give it, "
            "or 'positive' if it is u = Kx"
        )
    return 1.0 if one_of(feedback, "feedback", ("positive", "negative")) == "positive" else -1.0
