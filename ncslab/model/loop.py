"""A loop is one matrix for each outcome of a step: for each set of its links that deliver.

This is the one place that builds them in floating point, with the law's own step from
`ncslab.model.law`. `ncslab.proof.loop` does so exactly. The state z is, in this order:

1. the plant's state x;
2. the past inputs that its dead time holds back, newest first;
3. the delay line, newest first. It carries y, or K·y where the law is a gain;
4. the controller's state ξ; or the predictor's estimate x̂ and its last inputs, newest first;
5. with links both ways, the controller's output of the step before;
6. what is held while a link delivers nothing: the outputs, and then the inputs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ncslab.model.dead_time import DeadTime, input_effect, part_samples
from ncslab.model.dynamics import Sampled
from ncslab.model.law import LAWS, Blocks, Law, LawInputs
from ncslab.numerics.arrays import Array

ACTUATORS = tuple(LAWS)
SITES = ("sensor", "remote", "actuator")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Loop(Blocks):
    """The parts of a `Plant` that decide its matrices.

    `lag` is further delay of which the law knows nothing. It serves only to ask what one more step
    would do. `actual` is the (A, B) that moves x, where that is not the model which a predictor
    runs. Neither is stored.
    """

    lag: int = field(default=0, init=False)
    actual: Sampled | None = field(default=None, init=False)

    @property
    def dynamics(self) -> tuple[Array, Array]:
        """The A and B that move x."""
        return self.actual or (self.A, self.B)

    @property
    def actual_dead(self) -> DeadTime:
        """The dead time that goes with the `dynamics`."""
        return self.actual.dead if self.actual else self.dead

    @property
    def law(self) -> Law:
        """The kind of its control law."""
        return LAWS[self.actuator]

    @property
    def predicts(self) -> bool:
        """Whether the actuator runs a model of the plant."""
        return self.law.has_observer

    @property
    def is_basic(self) -> bool:
        """Whether it is state feedback at the sensor, with no delay, links or predictor."""
        plain = self.C is None and not self.controller_order and self.site == "sensor"
        late = self.delay or self.lag or self.dead.seconds
        return plain and not (late or self.links or self.law.has_observer)

    @property
    def missing_gains(self) -> list[str]:
        """The names of the gains that are left to be designed."""
        if self.controller is not None:
            return []
        if self.track:
            return ["controller"]
        return [name for name in self.law.gains if getattr(self, name) is None]

    @property
    def has_law(self) -> bool:
        """Whether no gain is left to be designed."""
        return not self.missing_gains

    @property
    def cut(self) -> str:
        """The name of the gain through which a delivery acts: a predictor's L, or else K.

        The gain [J H] of a law with integral action goes by the name "controller".
        """
        return "controller" if self.has_integral_law else self.law.gains[0]

    @property
    def cut_gain(self) -> Array | None:
        if self.controller and self.has_integral_law:
            return np.c_[self.controller.D, self.controller.C]
        return getattr(self, self.cut)

    @property
    def delay_line(self) -> tuple[int, ...]:
        """The lengths of the delay line's stages."""
        stages = self.delay + self.lag - self.between_hops
        if not stages:
            return ()
        return (self.outputs if self.law.delays_measurement(self) else self.B.shape[1],) * stages

    @property
    def widths(self) -> tuple[int, ...]:
        """The lengths of the parts of z."""
        n, m = self.B.shape
        return n, *(m,) * self.dead.stages, *self.delay_line, *self.law.widths(self)

    @property
    def size(self) -> int:
        """The size of the step matrices: x, and all that the loop stores."""
        return sum(self.widths)

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for equal loops."""
        law = self.controller.matrices if self.controller else (self.K, self.L)
        matrices = self.A, self.B, self.C, *law, *(self.actual or ())
        key = self.wiring, *(X if X is None else X.tobytes() for X in matrices)
        return (*key, self.dead.key, self.actual_dead.key) if self.dead.part else key

    @property
    def wiring(self) -> tuple[object, ...]:
        """Loops that agree in this differ only in their numbers, and can be stacked."""
        kind = self.actuator, self.site, self.delay, self.controller is None, self.C is None
        dead, integral = (self.dead.samples, self.dead.stages), (self.track, self.has_integral_law)
        return self.B.shape, self.outputs, self.widths, kind, dead, self.links, integral


class Cut(NamedTuple):
    """One step of a stack of loops that are cut open at their gain G.

    With w = G·`read`·z, the next state is `state`·(z, w), and the input is `input`·(z, w).
    A loop with a user's own controller has no such gain, and no w.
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
    loops: Sequence[Loop],
    outcome: int,
    error: float = 0.0,
    cut: str = "",
    noisy: bool = False,
    steered: bool = False,
) -> Cut:
    """Write down every signal of one step as a matrix that acts on (z, w).

    The plant receives 1 + `error` times the input that its law intends. A predictor may be `cut`
    at K instead of L. If `noisy`, z is followed by the sensor's noise, wherever it is read. If
    `steered`, the setpoint comes next.
    """
    first, count = loops[0], len(loops)
    cut, (n, m), stages = cut or first.cut, first.B.shape, len(first.delay_line)
    widths = [*first.widths, first.outputs if noisy else 0, first.outputs if steered else 0]
    known, free = sum(widths), {"K": 0 if first.controller else m, "L": n, "controller": m}[cut]
    x, *stored, noise, r, w = np.split(np.eye(known + free), np.cumsum(widths))
    past, stored = stored[: first.dead.stages], stored[first.dead.stages :]
    A, B = (np.array([loop.dynamics[k] for loop in loops]) for k in (0, 1))
    late = part_samples([loop.actual_dead for loop in loops])[0]
    C = first.output_matrix if first.C is None else np.array([loop.C for loop in loops])

    measured = C @ x + noise if noisy else C @ x
    *line, y = [measured if first.law.delays_measurement(first) else w, *stored[:stages]]
    given = LawInputs(y, stored[stages:], w, cut, outcome, error, r if steered else None)
    step = first.law.step(loops, given)

    def stacked(signal: Array) -> Array:
        return np.broadcast_to(signal, (count, *signal.shape[-2:]))

    inputs = [step.u, *past]
    moved = A @ x + input_effect(B, late, inputs, first.dead.samples)
    state = np.concatenate([*map(stacked, (moved, *inputs[:-1], *line, *step.stored))], axis=1)
    read = stacked(measured if step.read is None else step.read)[..., :known]
    return Cut(state, stacked(step.u), read if free else read[:, :0])


def step_of(loops: Sequence[Loop], outcome: int, error: float = 0.0, driven: bool = False) -> Step:
    """Close the loops through their gains. One that is still to be designed counts as 0.

    If `driven`, the matrices act on z, the sensor's noise and the setpoint.
    """
    cut = cut_step(loops, outcome, error, noisy=driven, steered=driven)
    outputs, size = cut.read.shape[1:]
    nothing = np.zeros((cut.state.shape[2] - size, outputs))
    gains = np.array([nothing if loop.cut_gain is None else loop.cut_gain for loop in loops])
    w = gains @ cut.read
    state, u = (X[..., :size] + X[..., size:] @ w for X in cut[:2])
    terms = np.abs(cut.state)
    return Step(state, u, terms[..., :size] + terms[..., size:] @ np.abs(w))
