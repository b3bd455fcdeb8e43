"""A loop is two matrices: its step without a delivery, and its step with one.

This is the one place that builds them in floating point; `ncslab.proof.loop` does so exactly.
`docs/loops.md` has the equations. The state z is, in this order:

1. the plant's state x;
2. the delay line, newest first. It carries y, or K·y where the law is a gain;
3. the controller's state ξ; or the predictor's estimate x̂ and its last inputs, newest first;
4. what a holding actuator keeps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ncslab.model.controller import Controller
from ncslab.numerics.arrays import Array

ACTUATORS = ("zero", "hold", "predict")
SITES = ("sensor", "remote", "actuator")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Loop:
    """The parts of a `Plant` that decide its two matrices.

    `lag` is further delay of which the law knows nothing. It serves only to ask what one more step
    would do. `actual` is the (A, B) that moves x, where that is not the model which a predictor
    runs. Neither is stored.
    """

    A: Array
    B: Array
    K: Array | None
    actuator: str
    C: Array | None
    delay: int
    site: str
    controller: Controller | None
    L: Array | None
    lag: int = field(default=0, init=False)
    actual: tuple[Array, Array] | None = field(default=None, init=False)

    @property
    def dynamics(self) -> tuple[Array, Array]:
        """The A and B that move x."""
        return self.actual or (self.A, self.B)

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
    def predicts(self) -> bool:
        """Whether the actuator runs a model of the plant."""
        return self.actuator == "predict"

    @property
    def is_basic(self) -> bool:
        """Whether it is state feedback at the sensor, with no delay and no predictor."""
        plain = self.C is None and self.controller is None and self.site == "sensor"
        return plain and not (self.delay or self.lag or self.predicts)

    @property
    def has_law(self) -> bool:
        """Whether no gain is left to be designed."""
        gains = self.K is not None and (self.L is not None or not self.predicts)
        return gains or self.controller is not None

    @property
    def cut(self) -> str:
        """The name of the gain through which a delivery acts: a predictor's L, or else K."""
        return "L" if self.predicts else "K"

    @property
    def cut_gain(self) -> Array | None:
        return self.L if self.predicts else self.K

    @property
    def widths(self) -> tuple[int, ...]:
        """The lengths of the parts of z."""
        n, m = self.B.shape
        sent = self.outputs if self.controller or self.predicts else m
        inner: tuple[int, ...] = (len(self.controller.A),) if self.controller else ()
        if self.predicts:
            inner = (n, *[m] * self.delay)
        held = (sent if self.site == "actuator" else m,) if self.actuator == "hold" else ()
        return (n, *[sent] * (self.delay + self.lag), *inner, *held)

    @property
    def size(self) -> int:
        """The size of the step matrices: x, and all that the loop stores."""
        return sum(self.widths)

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for equal loops."""
        law = self.controller.matrices if self.controller else (self.K, self.L)
        matrices = self.A, self.B, self.C, *law, *(self.actual or ())
        return self.wiring, *(X if X is None else X.tobytes() for X in matrices)

    @property
    def wiring(self) -> tuple[object, ...]:
        """Loops that agree in this differ only in their numbers, and can be stacked."""
        kind = self.actuator, self.site, self.delay, self.controller is None, self.C is None
        return self.B.shape, self.outputs, self.widths, kind


class Cut(NamedTuple):
    """One step of a stack of loops that are cut open at their gain G.

    With w = G·`read`·z, the next state is `state`·(z, w), and the input is `input`·(z, w).
    A loop with a controller has no such gain, and no w.
    """

    state: Array
    input: Array
    read: Array


class Step(NamedTuple):
    """z(t+1) = `state`·z and u = `input`·z. `magnitude` bounds the terms summed into `state`."""

    state: Array
    input: Array
    magnitude: Array


def cut_step(
    loops: Sequence[Loop], delivered: bool, error: float = 0.0, cut: str = "", noisy: bool = False
) -> Cut:
    """Write down every signal of one step as a matrix that acts on (z, w).

    The plant receives 1 + `error` times the input that its law intends. A predictor may be `cut`
    at K instead of L. If `noisy`, z is followed by the sensor's noise, wherever it is read.
    """
    first, count = loops[0], len(loops)
    (n, m), stages = first.B.shape, first.delay + first.lag
    at_observer, noises = (cut or first.cut) == "L", first.outputs * noisy
    free, known = 0 if first.controller else n if at_observer else m, first.size + noises
    x, *stored, noise, w = np.split(np.eye(known + free), np.cumsum([*first.widths, noises]))
    A, B = (np.array([loop.dynamics[k] for loop in loops]) for k in (0, 1))
    C = first.output_matrix if first.C is None else np.array([loop.C for loop in loops])

    u: Array
    read = C @ x + noise if noisy else C @ x
    *line, y = [read if first.controller or first.predicts else w, *stored[:stages]]
    if first.predicts:
        F, G = np.array([loop.A for loop in loops]), np.array([loop.B for loop in loops])
        estimate, *inputs = stored[stages:]
        read = (y - C @ estimate) * delivered
        correction = w if at_observer else np.array([loop.L for loop in loops]) @ read
        ahead = corrected = estimate + correction
        for past in reversed(inputs):
            ahead = F @ ahead + G @ past
        K = np.array([np.zeros((m, n)) if loop.K is None else loop.K for loop in loops])
        v, read = (K @ ahead, read) if at_observer else (w, ahead)
        *inputs, oldest = [v, *inputs]
        u, kept = (1 + error) * v, [F @ corrected + G @ oldest, *inputs]
    else:
        u, kept = _feedback(loops, y, stored[stages:], delivered, error)

    def stacked(signal: Array) -> Array:
        return np.broadcast_to(signal, (count, *signal.shape[-2:]))

    state = np.concatenate([*map(stacked, (A @ x + B @ u, *line, *kept))], axis=1)
    return Cut(state, stacked(u), stacked(read)[:, : read.shape[-2] * bool(free), :known])


def _feedback(
    loops: Sequence[Loop], y: Array, stored: Sequence[Array], delivered: bool, error: float
) -> tuple[Array, list[Array]]:
    """Return the input, and the next values of ξ and of what is held."""
    site, holds = loops[0].site, loops[0].actuator == "hold"

    def received(signal: Array) -> Array:
        return signal if delivered else stored[-1] if holds else np.zeros_like(signal)

    v = e = received(y) if site == "actuator" else y
    kept = []
    if controllers := [loop.controller.matrices for loop in loops if loop.controller]:
        (F, G, H, J), xi = map(np.array, zip(*controllers, strict=True)), stored[0]
        v, kept = H @ xi + J @ e, [F @ xi + G @ e if delivered or site != "remote" else xi]
    u = (1 + error) * v if site == "actuator" else received((1 + error) * v)
    return u, kept + [e if site == "actuator" else u] * holds


def step_of(loops: Sequence[Loop], delivered: bool, error: float = 0.0) -> Step:
    """Close the loops through their gains. One that is still to be designed counts as 0."""
    cut = cut_step(loops, delivered, error)
    outputs, size = cut.read.shape[1:]
    nothing = np.zeros((cut.state.shape[2] - size, outputs))
    gains = np.array([nothing if loop.cut_gain is None else loop.cut_gain for loop in loops])
    w = gains @ cut.read
    state, u = (X[..., :size] + X[..., size:] @ w for X in cut[:2])
    terms = np.abs(cut.state)
    return Step(state, u, terms[..., :size] + terms[..., size:] @ np.abs(w))
