"""A plant's A and B in discrete time, together with what they were sampled from."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ncslab.errors import InputError, number_between, one_of
from ncslab.model.dead_time import NO_DEAD_TIME, DeadTime, dead_time_of
from ncslab.model.matrices import model_matrices
from ncslab.model.sampling import TIMES, exponential, same_step, sample
from ncslab.numerics.arrays import Array

# How much recovering the continuous B may magnify rounding. More would trust fewer of its digits.
_MAGNIFICATION = 1e6
# An entry of that B is 0 if its terms cancel to this share. More would erase small true entries.
_CANCELLED = 1e-11


class Model(NamedTuple):
    """The A and B of a plant."""

    A: Array
    B: Array


class Sampled(Model):
    """A and B in discrete time, at the sample time `step` if that is known.

    `continuous` is the model, in seconds, that they were sampled from. With `guessed_B`, its B is
    only one of many that give the sampled one. `dead` is the dead time at its input.
    """

    step: float | None = None
    continuous: Model | None = None
    guessed_B: bool = False
    dead: DeadTime = NO_DEAD_TIME

    def with_dead_time(self, dead: DeadTime | float) -> "Sampled":
        """Return the model with this dead time, which may be given in seconds."""
        if not isinstance(dead, DeadTime):
            if dead == self.dead.seconds:
                return self
            dead = dead_time_of(dead, self.step, None if self.guessed_B else self.continuous)
        made = discrete(self, self.step, self.continuous)
        made.guessed_B, made.dead = self.guessed_B, dead
        return made

    def at(self, step: float | None, field: str = "step") -> "Sampled":
        """Return the model at this step: sampled again, or refused if it cannot be.

        At a new step, it has no dead time yet. `field` is the key that asked for that step.
        """
        if step == self.step:
            return self
        if step is None:
            raise InputError(
                f"{field}: the model is for a sample time of {self.step:.9g} s, which cannot be "
                f"taken away; give another {field}, or leave {field} out"
            )
        if self.continuous and not self.guessed_B:
            return sampled(self.continuous, step)
        if self.step is None or same_step(self.step, step):
            return discrete(self, step)
        known = "its continuous B is not known" if self.continuous else "it is known only so"
        raise InputError(
            f"{field}: the model's sample time is {self.step:.9g} s, and {known}, so it cannot be "
            f"sampled again at {step:.9g} s; give the continuous model, or A and B for that {field}"
        )

    @cached_property
    def hides_B(self) -> bool:
        """Whether the sampled B says too little of the continuous one to recover it.

        That is so if a mode turns whole circles in a step, or grows enough to drown the others.
        """
        if self.continuous is None or self.step is None:
            return False
        exponents = np.linalg.eigvals(self.continuous.A) * self.step
        with np.errstate(all="ignore"):
            factors = np.exp(exponents)
        least = np.abs(factors - 1)[np.abs(exponents) > 1].min(initial=1.0)
        return not np.abs(factors).max(initial=1.0) < _MAGNIFICATION * least

    @cached_property
    def key(self) -> tuple[object, ...]:
        """What decides the course between samples, beyond the sampled A and B."""
        if self.continuous is None:
            return ()
        A, B = self.continuous
        return self.step, (A + 0.0).tobytes(), B.tobytes() if self.hides_B else None


def discrete(model: Model, step: float | None, continuous: Model | None = None) -> Sampled:
    """Return these very matrices, for this step. They may be known to come from `continuous`."""
    made = Sampled(model.A, model.B)
    if step is not None:
        made.step, made.continuous = step, continuous
    return made


def sampled(continuous: Model, step: float) -> Sampled:
    """Sample a model with a zero-order hold."""
    A, B = sample(continuous.A, continuous.B, step)
    return discrete(Model(*model_matrices(A, B)), step, continuous)


def with_continuous_A(model: Model, step: float, A: Array) -> Sampled:
    """Return a sampled model with its continuous form, whose B solves ∫₀ᵀ e^(At) dt·B = B_T."""
    held = exponential(A, np.eye(len(A)), step)[1]
    with np.errstate(all="ignore"):
        try:
            B = np.linalg.solve(held, model.B)
            terms = np.abs(np.linalg.inv(held)) @ np.abs(model.B)
            B[np.abs(B) <= _CANCELLED * terms] = 0.0
        except np.linalg.LinAlgError:  # a mode turns whole circles in a step
            B = np.linalg.lstsq(held, model.B)[0]
    B.flags.writeable = False
    made = discrete(model, step, Model(A, B))
    made.guessed_B = made.hides_B
    return made


def model_from(A: object, B: object, time: object, step: object) -> Sampled:
    """Check a user's matrices, and sample them if `time` says that they are continuous."""
    seconds = None if step is None else number_between(step, "step", 0, math.inf)
    model = Model(*model_matrices(A, B))
    if time is not None and one_of(time, "time", TIMES) == "continuous":
        return sampled(model, number_between(step, "step", 0, math.inf))
    return discrete(model, seconds)


def changed_model(
    old: Sampled, changes: Mapping[str, Any], step: float | None, assumed: bool, field: str
) -> Sampled:
    """Return the model at this `step`, after the `changes` to its A, B and time.

    `assumed` says that nobody stated the old time base, so that `time` may still correct it.
    `field` is the key that gave the step.
    """
    time = changes.get("time")
    if "A" in changes and "B" in changes:
        return model_from(changes["A"], changes["B"], time, step)
    if time is not None and one_of(time, "time", TIMES) == "continuous":
        if old.continuous is None and not assumed:
            raise InputError("time: the model is discrete; give the continuous A and B with it")
        if old.continuous is None or changes.keys() & {"A", "B"}:
            if old.guessed_B and "B" not in changes:
                raise InputError("B: the continuous one is not known; give it too")
            A, B = old.continuous or old
            return model_from(changes.get("A", A), changes.get("B", B), time, step)
    model = old.at(step, field)
    if time != "discrete" and not changes.keys() & {"A", "B"}:
        return model
    new = model_from(changes.get("A", model.A), changes.get("B", model.B), None, model.step)
    if time is None and "A" not in changes and model.continuous and model.step:
        return with_continuous_A(new, model.step, model.continuous.A)
    return new
