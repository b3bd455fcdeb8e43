"""How a plant's matrices were understood, and the signs that they were misunderstood."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

LOOKS_SAMPLED = "A is taken as continuous, but its poles near 1 suggest that it is sampled already"
LOOKS_CONTINUOUS = "is taken as discrete, but looks continuous"
AMONG_CONTINUOUS = "is taken as discrete, although other plants are continuous"
CONTROLLER_TIME = (
    "controller: is taken as discrete, in z, although the plant is continuous; give the controller "
    "a time of its own: continuous, or discrete to silence this"
)


@dataclass(frozen=True, eq=False, slots=True)
class Origin:
    """Where the matrices came from, and the `basis` on which their time base was decided.

    `continuous` is the A that was sampled, in 1/s, or None for a discrete model. `state` describes
    the state where ncslab chose it. `assumed` says that nobody stated the time base, and `warned`
    that the user has been told so. `gain` is the source of K, if it was given as a controller.
    `outputs` are the C and D of the model that A came from, whether or not they are measured.
    """

    source: str
    basis: str
    continuous: NDArray[Any] | None = None
    state: str = ""
    assumed: bool = False
    warned: bool = False
    gain: str = ""
    outputs: tuple[NDArray[Any], NDArray[Any]] | None = None


ASSUMED = Origin("matrices given in Python", "by default", assumed=True)
STATED = Origin(ASSUMED.source, "as `time` says")


def looks_continuous(A: NDArray[Any], physical: bool) -> bool:
    """Sampling gives no mode that flips or explodes, nor a `physical` plant a small diagonal."""
    if len(A) > 1 and physical and (np.trace(A) <= 0.25 * len(A) or not A.diagonal().all()):
        return True
    if np.abs(A).sum(axis=1).max() <= 2:
        return False
    poles = np.linalg.eigvals(A)
    return bool(poles.real.min() < -2 or (len(A) > 1 and np.abs(poles).max() > 5))


def looks_sampled(A: NDArray[Any]) -> bool:
    return bool(np.abs(np.linalg.eigvals(A) - 1).max() < 0.2)
