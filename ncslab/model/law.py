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
from ncslab.model.links import NONE, WIRED, Link, carriers, has_two_hops
from ncslab.model.tracking import selection
from ncslab.numerics.arrays import Array


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Blocks:
    """The blocks of a loop's diagram: the model, its dead time, the sensor, links and law."""

    A: Array
    B: Array
    K: Array | None
    actuator: str
    C: Array | None
    delay: int
    site: str
    controller: Controller | None
    L: Array | None
    links: tuple[Link, ...] = field(default=(), kw_only=True)
    track: tuple[int, ...] = field(default=(), kw_only=True)
    sample_time: float | None = field(default=None, kw_only=True)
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

    @property
    def has_integral_law(self) -> bool:
        """Whether its law, given or still to be designed, is a gain on (e, ξ) for `track`."""
        return bool(self.track) and (self.controller is None or self.controller.is_integral_law)

    @property
    def controller_order(self) -> int:
        """The length of ξ, in a controller that is given or still to be designed."""
        return len(self.controller.A if self.controller else self.track)

    @property
    def integrand(self) -> Array:
        """The G in the controller's ξ⁺ = Fξ + Ge. `ncslab.model.tracking` has a designed one's."""
        if self.controller:
            return self.controller.B
        return (self.sample_time or 1.0) * selection(self.track, self.outputs)

    @property
    def outcomes(self) -> range:
        """The outcomes of a step. Bit k of each says whether link k delivers."""
        return range(2 ** max(len(self.links), 1))

    @property
    def between_hops(self) -> int:
        """The steps of the `delay` that lie between the controller and the links from it."""
        return 1 if self.links and has_two_hops(self.links) else 0

    @property
    def carriers(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The bit of the link that carries each entry to the controller, and each from it.

        A `site` stands for one link, which carries all of one or all of the other.
        """
        m = self.B.shape[1]
        arriving = self.outputs if LAWS[self.actuator].delays_measurement(self) else m
        if self.links:
            return carriers(self.links, "outputs", arriving), carriers(self.links, "inputs", m)
        if self.site == "actuator" or LAWS[self.actuator].has_observer:
            return (1,) * arriving, (WIRED,) * m
        return (WIRED,) * arriving, (1,) * m

    @property
    def is_closed_by_wires(self) -> bool:
        """Whether x leads back to the input even while no link delivers."""
        return bool(self.links) and all(WIRED in bits for bits in self.carriers)


class LawInputs(NamedTuple):
    """What a law works on in one step. Each signal is a matrix that acts on the loop's state.

    `y` leaves the delay line, and `stored` are the law's own states. The loop is cut open at the
    gain named `cut`, whose output is `w`. The plant receives 1 + `error` times the intended input.
    `r` is the setpoint, if there is one.
    """

    y: Array
    stored: Sequence[Array]
    w: Array
    cut: str
    outcome: int
    error: float
    r: Array | None = None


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
    """A gain or a controller, between the links that carry y and those that carry v:

        e = y where it is delivered or wired,
        ξ⁺ = Fξ + G(e − r) and v = Hξ + J(e − r),  or  v = K(e − r),
        u = v where it is delivered or wired.

    With links both ways, u takes the v of the step before. A subclass says what takes the place of
    a missing entry.
    """

    keeps_last = False
    missing_text: str

    def delays_measurement(self, loop: Blocks) -> bool:
        return loop.controller_order > 0 or any(link.outputs for link in loop.links)

    def acts_between_deliveries(self, loop: Blocks) -> bool:
        if loop.links or (self.keeps_last and not self.holds):
            return True
        return loop.controller_order > 0 and loop.site == "actuator"

    def widths(self, loop: Blocks) -> tuple[int, ...]:
        widths = [loop.controller_order] if loop.controller_order else []
        widths += [loop.B.shape[1]] * loop.between_hops
        if self.keeps_last:
            widths += [len(bits) - bits.count(WIRED) for bits in loop.carriers if any(bits)]
        return tuple(widths)

    def step(self, loops: Sequence[Blocks], given: LawInputs) -> LawStep:
        first, stored, kept = loops[0], list(given.stored), list[Array]()
        xi = stored.pop(0) if first.controller_order else None
        earlier = stored.pop(0) if first.between_hops else None

        def received(signal: Array, bits: tuple[int, ...]) -> Array:
            linked = np.flatnonzero(bits)
            if not linked.size:
                return signal
            missing = np.array([[bit != WIRED and not bit & given.outcome] for bit in bits])
            last = np.eye(len(bits))[:, linked] @ stored.pop(0) if self.keeps_last else None
            arrived = np.where(missing, self.missing(last), signal)
            if self.keeps_last:
                kept.append(arrived[..., linked, :])
            return arrived

        to_controller, from_controller = first.carriers
        v, inner, read = self._controlled(loops, given, received(given.y, to_controller), xi)
        if earlier is not None:
            inner, v = [*inner, v], earlier
        u = received((1 + given.error) * v, from_controller)
        return LawStep(u, inner + kept, read)

    def _controlled(
        self, loops: Sequence[Blocks], given: LawInputs, e: Array, xi: Array | None
    ) -> LawStep:
        """Return v, the controller's next state if it has one, and what a gain multiplies."""
        if not self.delays_measurement(loops[0]):  # e is K·y already
            if given.r is not None:
                e = e - np.array([loop.K for loop in loops]) @ given.r
            return LawStep(e, [])
        if given.r is not None:
            e = e - given.r
        if xi is None:
            return LawStep(given.w, [], read=e)
        G = np.array([loop.integrand for loop in loops])
        if loops[0].has_integral_law:  # it is cut at the gain [J H]
            both = [np.broadcast_to(X, (len(loops), *X.shape[-2:])) for X in (e, xi)]
            v, stepped, read = given.w, xi + G @ e, np.concatenate(both, axis=1)
        else:
            controllers = [loop.controller.matrices for loop in loops if loop.controller]
            F, _, H, J = map(np.array, zip(*controllers, strict=True))
            v, stepped, read = H @ xi + J @ e, F @ xi + G @ e, None
        waits = loops[0].site == "remote" and given.outcome == NONE
        return LawStep(v, [xi if waits else stepped], read)

    @abstractmethod
    def missing(self, last: Array | None) -> Array | float:
        """Return the substitute for missing entries. A law that `keeps_last` is given those."""

    def equations(self, loop: Blocks) -> list[str]:
        if loop.links:
            return self._equations_by_link(loop)
        lost = "no packet: " + self.missing_text.format("u")
        if not loop.controller_order:
            return ["packet: u = K y", lost]
        if loop.site == "actuator":
            received = ["packet: e = y", "no packet: " + self.missing_text.format("e")]
            return [*received, "always: " + _controller_text(loop, "e"), "always: u = v"]
        if loop.site == "remote":
            return [
                "packet: " + _controller_text(loop, "y"),
                "packet: u = v",
                lost + ", and keep ξ",
            ]
        return ["always: " + _controller_text(loop, "y"), "packet: u = v", lost]

    def _equations_by_link(self, loop: Blocks) -> list[str]:
        def hop(target: str, source: str, bits: tuple[int, ...]) -> list[str]:
            if not any(bits):
                return [f"always: {target} = {source}"]
            lines = [
                f"packet on a link: its entries of {target} are those of {source}",
                f"no packet on a link: {self.missing_text.format(target)} there",
            ]
            if WIRED in bits:
                lines.append(f"always: the wired entries of {target} are those of {source}")
            return lines

        to_controller, from_controller = loop.carriers
        law = _controller_text(loop, "e") if loop.controller_order else "v = K e"
        sent = "the v of the step before" if loop.between_hops else "v"
        return [*hop("e", "y", to_controller), f"always: {law}", *hop("u", sent, from_controller)]


def _controller_text(loop: Blocks, measurement: str) -> str:
    error = f"({measurement} − r)" if loop.track else measurement
    return f"v = Cc ξ + Dc {error},  then ξ ← Ac ξ + Bc {error}"


class Zeroing(Feedback):
    """A missing packet counts as 0."""

    missing_text = "{0} = 0"

    def missing(self, last: Array | None) -> Array | float:
        return 0.0


class Holding(Feedback):
    """A missing packet counts as the last one."""

    holds = keeps_last = True
    missing_text = "keep the last {0}"

    def missing(self, last: Array | None) -> Array | float:
        assert last is not None
        return last


class Predicting(Law):
    """The actuator estimates x(t − d), runs that forward through its last inputs, and applies K.

    A delivery corrects the estimate to x̂ + L(y − r − Cx̂). With a dead time θ, it predicts
    x(t + θ), which is the state on which the new input will act.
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
        if given.r is not None:
            innovation = innovation - given.r
        if given.outcome == NONE:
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
