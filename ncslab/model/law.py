"""The kinds of control law: one object for each `actuator`.

A kind says what the law stores, how it steps, and which gains it has. The rest of the package asks
it these things, and never compares the name of an actuator. `docs/loops.md` has the equations, and
`ncslab.proof.loop` repeats them in exact arithmetic.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ncslab.model.controller import Controller
from ncslab.model.dead_time import NO_DEAD_TIME, DeadTime, input_effect, part_samples
from ncslab.numerics.arrays import Array

_CONTROLLER = "v = Cc ξ + Dc {0},  then ξ ← Ac ξ + Bc {0}"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Blocks:
    """The blocks of a loop's diagram: the model, its dead time, the sensor, delay and law."""

    A: Array
    B: Array
    K: Array | None
    actuator: str
    C: Array | None
    delay: int
    site: str
    controller: Controller | None
    L: Array | None
    dead: DeadTime = field(default=NO_DEAD_TIME, init=False)

    @property
    def order(self) -> int:
        """The number of the plant's own states, n."""
        return len(self.A)

    @property
    def outputs(self) -> int:
        """The number of measurements, p."""
        return len(self.A if self.C is None else self.C)

    @property
    def output_matrix(self) -> Array:
        """C, which is the identity where the whole state is measured."""
        return np.eye(self.order) if self.C is None else self.C


class LawInputs(NamedTuple):
    """What a law works on in one step. Each signal is a matrix that acts on the loop's state.

    `y` leaves the delay line, and `stored` are the law's own states. The loop is cut open at the
    gain named `cut`, whose output is `w`. The plant receives 1 + `error` times the intended input.
    """

    y: Array
    stored: Sequence[Array]
    w: Array
    cut: str
    delivered: bool
    error: float


class LawStep(NamedTuple):
    """The plant's input `u`, and the next values of the law's own states.

    `read` is the signal that the cut gain multiplies, or None if that is the measurement itself.
    """

    u: Array
    stored: list[Array]
    read: Array | None = None


class Law(ABC):
    """A kind of law.

    `gains` are those that can be designed; a delivery acts through the first. A law that `holds`
    repeats its last input while nothing arrives. One that `has_observer` applies K to an estimate
    of the state. With an exact model it bears any gap, so only its gain margin says how good it is.
    """

    gains: tuple[str, ...] = ("K",)
    holds = False
    has_observer = False

    @abstractmethod
    def delays_measurement(self, loop: Blocks) -> bool:
        """Whether the delay line carries y. Otherwise it carries K·y."""

    @abstractmethod
    def acts_between_deliveries(self, loop: Blocks) -> bool:
        """Whether the input can do more than vanish or stay, while nothing arrives."""

    @abstractmethod
    def widths(self, loop: Blocks) -> tuple[int, ...]:
        """Return the lengths of the law's own states. What a delivery overwrites comes last."""

    @abstractmethod
    def step(self, loops: Sequence[Blocks], given: LawInputs) -> LawStep:
        """Return one step of a stack of loops that differ only in their numbers."""

    @abstractmethod
    def equations(self, loop: Blocks) -> list[str]:
        """Return what is computed from y in one step, line by line, for a report."""


class Feedback(Law):
    """ξ⁺ = Fξ + Ge and v = Hξ + Je, or v = Ke. The network carries v, or e to the actuator's site.

    A subclass says what takes the place of a missing packet.
    """

    keeps_last = False
    missing_text: str

    @abstractmethod
    def missing(self, packet: Array, stored: Sequence[Array]) -> Array:
        """Return the substitute for a packet. If the law `keeps_last`, that one is `stored[-1]`."""

    def delays_measurement(self, loop: Blocks) -> bool:
        return loop.controller is not None

    def acts_between_deliveries(self, loop: Blocks) -> bool:
        if self.keeps_last and not self.holds:
            return True
        return loop.controller is not None and loop.site == "actuator"

    def widths(self, loop: Blocks) -> tuple[int, ...]:
        inner = (len(loop.controller.A),) if loop.controller else ()
        if not self.keeps_last:
            return inner
        sends_y = loop.controller is not None and loop.site == "actuator"
        return *inner, loop.outputs if sends_y else loop.B.shape[1]

    def step(self, loops: Sequence[Blocks], given: LawInputs) -> LawStep:
        site, scale = loops[0].site, 1 + given.error

        def received(packet: Array) -> Array:
            return packet if given.delivered else self.missing(packet, given.stored)

        e = received(given.y) if site == "actuator" else given.y
        v, stored = e, []
        if controllers := [loop.controller.matrices for loop in loops if loop.controller]:
            F, G, H, J = map(np.array, zip(*controllers, strict=True))
            xi = given.stored[0]
            waits = site == "remote" and not given.delivered
            v, stored = H @ xi + J @ e, [xi if waits else F @ xi + G @ e]
        u = scale * v if site == "actuator" else received(scale * v)
        if self.keeps_last:
            stored.append(e if site == "actuator" else u)
        return LawStep(u, stored)

    def equations(self, loop: Blocks) -> list[str]:
        lost = "no packet: " + self.missing_text.format("u")
        if loop.controller is None:
            return ["packet: u = K y", lost]
        if loop.site == "actuator":
            received = ["packet: e = y", "no packet: " + self.missing_text.format("e")]
            return [*received, "always: " + _CONTROLLER.format("e"), "always: u = v"]
        if loop.site == "remote":
            return ["packet: " + _CONTROLLER.format("y"), "packet: u = v", lost + ", and keep ξ"]
        return ["always: " + _CONTROLLER.format("y"), "packet: u = v", lost]


class Zeroing(Feedback):
    """A missing packet counts as 0."""

    missing_text = "{0} = 0"

    def missing(self, packet: Array, stored: Sequence[Array]) -> Array:
        return np.zeros_like(packet)


class Holding(Feedback):
    """A missing packet counts as the last one."""

    holds = keeps_last = True
    missing_text = "keep the last {0}"

    def missing(self, packet: Array, stored: Sequence[Array]) -> Array:
        return stored[-1]


class Predicting(Law):
    """The actuator estimates x(t − d), runs that forward through its last inputs, and applies K.

    A delivery corrects the estimate to x̂ + L(y − Cx̂). With a dead time θ, it predicts x(t + θ),
    which is the state on which the new input will act.
    """

    gains = ("L", "K")
    has_observer = True

    def delays_measurement(self, loop: Blocks) -> bool:
        return True

    def acts_between_deliveries(self, loop: Blocks) -> bool:
        return True

    def widths(self, loop: Blocks) -> tuple[int, ...]:
        n, m = loop.B.shape
        return n, *[m] * (loop.delay + loop.dead.stages)

    def step(self, loops: Sequence[Blocks], given: LawInputs) -> LawStep:
        A, B = np.array([loop.A for loop in loops]), np.array([loop.B for loop in loops])
        C = np.array([loop.output_matrix for loop in loops])
        estimate, *inputs = given.stored
        innovation = given.y - C @ estimate
        if not given.delivered:
            innovation = np.zeros_like(innovation)
        if given.cut == "L":
            corrected = estimate + given.w
        else:
            corrected = estimate + np.array([loop.L for loop in loops]) @ innovation
        delay, dead = loops[0].delay, loops[0].dead
        late, part_A, part_B = part_samples([loop.dead for loop in loops])
        ahead = corrected
        for age in reversed(range(delay + dead.samples)):
            ahead = A @ ahead + input_effect(B, late, inputs, age)
        if dead.part:
            ahead = part_A @ ahead + part_B @ inputs[0]
        if given.cut == "L":
            K = np.array([np.zeros(loop.B.T.shape) if loop.K is None else loop.K for loop in loops])
            v, read = K @ ahead, innovation
        else:
            v, read = given.w, ahead
        inputs = [v, *inputs]
        estimate = A @ corrected + input_effect(B, late, inputs, delay + dead.samples)
        return LawStep((1 + given.error) * v, [estimate, *inputs[:-1]], read)

    def equations(self, loop: Blocks) -> list[str]:
        d, seen = loop.delay + loop.dead.samples, "x̂" if loop.C is None else "C x̂"
        corrected = [f"packet: z = x̂ + L (y − {seen})", "no packet: z = x̂"]
        if loop.dead.part:
            return [
                *corrected,
                "always: u = K p, where p is z run forward by the model, through the past inputs, "
                "for the delay and the dead time",
                "always: x̂ ← z run forward in the same way for one sample",
            ]
        ahead, applied = "z", "u(t)"
        if d == 1:
            ahead, applied = "(A z + B u(t − 1))", "u(t − 1)"
        elif d > 1:
            ahead, applied = f"(A^{d} z + Σ A^(j−1) B u(t − j), j = 1…{d})", f"u(t − {d})"
        return [*corrected, f"always: u = K {ahead}", f"always: x̂ ← A z + B {applied}"]


LAWS: dict[str, Law] = {"zero": Zeroing(), "hold": Holding(), "predict": Predicting()}
