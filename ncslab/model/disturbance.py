"""A bounded load: dx/dt = Ax + Bu + Ew, or x⁺ = Ax + Bu + Ew, with each |wᵢ| ≤ `bound`ᵢ.

The load is constant over each of the loop's steps, may change from one to the next, and meets no
dead time.
"""

from typing import NamedTuple

import numpy as np

from ncslab.errors import InputError, located
from ncslab.model.dynamics import Sampled
from ncslab.model.matrices import fitted
from ncslab.model.requirements import keyed_parts, magnitudes
from ncslab.model.sampling import exponential, same_step
from ncslab.numerics.arrays import Array
from ncslab.runtime import largest


class Disturbance(NamedTuple):
    """`E` is in discrete time, for the sample time `step`, as the plant's A and B are.

    It is the plant's B if the load is `at_input`. Otherwise `continuous` is any E that it was
    sampled from. `stored` has the E that a file holds for some models, by each model's `key`.
    These take the place of this machine's sampling, whose last digits may differ.
    """

    E: Array
    bound: Array
    at_input: bool = False
    continuous: Array | None = None
    step: float | None = None
    stored: tuple[tuple[object, Array], ...] = ()

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for equal loads on every model."""
        given = None if self.continuous is None else self.continuous.tobytes()
        return self.E.tobytes(), self.bound.tobytes(), self.at_input, given

    def on(self, model: Sampled) -> "Disturbance":
        """Return the same load on another model, or at another sample time."""
        if self.at_input:
            return self._replace(E=model.B, step=model.step)
        if self.continuous is None:
            if self.step and model.step and not same_step(self.step, model.step):
                raise InputError(
                    f"E: is known only for a sample time of {self.step:.9g} s; give it again"
                )
            return self._replace(step=model.step)
        if model.continuous is None or model.step is None:
            raise InputError(
                "E: is in continuous time, and one of the plant's models is known only in "
                "discrete time; give them all in the same time, or leave E out"
            )
        for key, E in self.stored:
            if key == model.key:
                return self._replace(E=E, step=model.step)
        E = exponential(model.continuous.A, self.continuous, model.step)[1].copy()
        E.flags.writeable = False
        return self._replace(E=E, step=model.step)


def disturbance_from(given: object, model: Sampled, others: tuple[Sampled, ...]) -> Disturbance:
    """Check the user's load, whose E is in the time of the `model`. It must suit the `others`."""
    with located("disturbance"):
        load = given if isinstance(given, Disturbance) else _from_mapping(given, model)
        if not load.at_input:
            load_matrix(load.E, len(model.A))
        load = load.on(model)
        load = load._replace(bound=_bound(load.bound, load.E.shape[1]))
        for other in others:
            load.on(other)
    return load


def _from_mapping(given: object, model: Sampled) -> Disturbance:
    parts = keyed_parts(given, ("E", "bound"))
    if "bound" not in parts:
        raise InputError("bound: is missing; give the largest |w|, such as bound: 0.2")
    if "E" not in parts:
        return Disturbance(model.B, parts["bound"], at_input=True)
    E = load_matrix(parts["E"], len(model.A))
    return Disturbance(E, parts["bound"], continuous=None if model.continuous is None else E)


def load_matrix(given: object, states: int) -> Array:
    E = fitted(given, "E", states, "q", "a row for each state")
    if E.shape[1] > largest.ORDER:
        raise InputError(f"E: {E.shape[1]} loads pass the limit of {largest.ORDER}; join some")
    return E


def _bound(given: object, count: int) -> Array:
    bound = magnitudes(given, "bound", count, "load")
    if not np.isfinite(bound).all():
        raise InputError("bound: needs a finite number for each load; 0 leaves one out")
    return bound
