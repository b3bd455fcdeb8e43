"""A dead time θ = qT + φ at a plant's input, for the sample time T and 0 ≤ φ < T.

With Γ(s) = ∫₀ˢ e^(At) dt·B, the exact sampled form is

    x⁺ = e^(AT)·x + Γ(T − φ)·u(k − q) + e^(A(T − φ))·Γ(φ)·u(k − q − 1).

The two input matrices sum to Γ(T), which is the B of the plant without dead time. So the plant
keeps that B, and the second matrix besides.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ncslab.errors import InputError, number_between, shown
from ncslab.model.sampling import exponential, whole_steps
from ncslab.numerics.arrays import Array
from ncslab.runtime import largest

# A dead time this near to whole samples is taken as whole, which saves a stored input. More would
# change the model by more than rounding does.
_WHOLE = 1e-12


class PartSample(NamedTuple):
    """What the part φ of a sample adds.

    `late` is the part of B through which u(k − q − 1) acts. `A` = e^(Aφ) and `B` = Γ(φ) move x
    through the time φ, as a predictor must.
    """

    late: Array
    A: Array
    B: Array


class DeadTime(NamedTuple):
    """A dead time of so many `seconds`: q whole `samples`, and any `part` of another."""

    seconds: float = 0.0
    samples: int = 0
    part: PartSample | None = None

    @property
    def stages(self) -> int:
        """The number of past inputs that still have to act."""
        return self.samples if self.part is None else self.samples + 1

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for equal dead times."""
        return self.samples, *(X.tobytes() for X in self.part or ())


NO_DEAD_TIME = DeadTime()


def dead_seconds(given: object) -> float:
    """Check a user's dead time. None is 0."""
    if given is None:
        return 0.0
    try:
        return max(number_between(given, "dead_time", -1e-300, math.inf), 0.0)
    except InputError:
        raise InputError(
            f"dead_time: must be a number of seconds, 0 or more, not {shown(given)}"
        ) from None


def dead_time_of(
    seconds: float, step: float | None, continuous: tuple[Array, Array] | None
) -> DeadTime:
    """Sample a dead time. A part of a sample needs the `continuous` A and B."""
    if not seconds:
        return NO_DEAD_TIME
    if step is None:
        raise InputError("dead_time: is in seconds, so the plant needs a step or a sample_time")
    samples = seconds / step
    if samples > largest.LOOP:
        raise InputError(
            f"dead_time: {seconds:.9g} s are {samples:,.6g} samples of {step:.9g} s, and a loop "
            f"can store {largest.LOOP} values in all; give it a longer sample_time"
        )
    if continuous is None:
        if whole := whole_steps(seconds, step):
            return DeadTime(seconds, whole)
        raise InputError(
            f"dead_time: {seconds:.9g} s is no whole number of samples of {step:.9g} s, and the "
            "model is known only in discrete time; give the continuous model, with time: continuous"
        )
    if math.isclose(samples, round(samples), rel_tol=_WHOLE):
        return DeadTime(seconds, round(samples))
    whole = math.floor(samples)
    first_A, first_B = exponential(*continuous, seconds - whole * step)
    rest_A = exponential(*continuous, (whole + 1) * step - seconds)[0]
    part = PartSample(rest_A @ first_B, first_A, first_B)
    for matrix in part:
        matrix.flags.writeable = False
    return DeadTime(seconds, whole, part)


def part_samples(alike: Sequence[DeadTime]) -> tuple[Any, Any, Any]:
    """Stack each matrix of the `part` of these dead times. All three are None if they have none."""
    parts = [dead.part for dead in alike if dead.part]
    if not parts:
        return None, None, None
    late, A, B = map(np.array, zip(*parts, strict=True))
    return late, A, B


def input_effect(B: Any, late: Any, inputs: Sequence[Any], samples: int) -> Any:
    """Return (B − late)·u(k − q) + late·u(k − q − 1), where `inputs[j]` is u(k − j)."""
    effect = B @ inputs[samples]
    if late is None:
        return effect
    return effect + late @ (inputs[samples + 1] - inputs[samples])
