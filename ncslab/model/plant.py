"""One control loop."""

import math
import re
import warnings
from copy import copy
from dataclasses import dataclass, replace
from dataclasses import field as dataclass_field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ncslab import limits as largest
from ncslab.errors import (
    InputError,
    InputWarning,
    located,
    number_between,
    one_of,
    shown,
    whole_number,
)
from ncslab.model.alternatives import Model, alternatives_from
from ncslab.model.controller import Controller, controller_from
from ncslab.model.loop import ACTUATORS, SITES, Loop, step_of
from ncslab.model.matrices import loop_matrices, real_array
from ncslab.model.origin import (
    LOOKS_CONTINUOUS,
    LOOKS_SAMPLED,
    Origin,
    looks_continuous,
    looks_sampled,
)
from ncslab.model.realisation import FEEDTHROUGH, STATE, matrices_of, refuse_chosen_state
from ncslab.model.requirements import (
    Limits,
    Noise,
    Weights,
    limits_from,
    noise_from,
    weights_from,
)
from ncslab.model.sampling import TIMES, is_model, require_step, sample, timebase
from ncslab.numerics.arrays import Array
from ncslab.numerics.equations import spectral_radius

EITHER_SIGN = (
    "controller: was taken for positive feedback, u = +K(z)·y, and the loop is stable with either "
    "sign; say which is meant with feedback: negative or feedback: positive"
)
_PARTS = ("name", "A", "B", "K", "actuator", "step", "C", "delay", "site", "controller", "L")
REQUIREMENTS = ("cost", "noise", "limits", "alternatives")
_IN_PYTHON = "matrices given in Python"
_ASSUMED = Origin(_IN_PYTHON, "by default", assumed=True)
_STATED = Origin(_IN_PYTHON, "as `time` says")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant(Loop):
    """The discrete-time plant x(t+1) = A x(t) + B u(t), under the feedback u = K y.

    The controller sees y(t) = C x(t − `delay`); without C, that is the whole state. A is n×n, B is
    n×m, C is p×n and K is m×p. A number or a flat list is taken where only one shape fits.
    `K=None` leaves the gain to `design`. With `feedback="negative"`, the law is u = −K y.

    In place of K, `controller` takes a model of python-control or SciPy, or a mapping with the
    keys of a system file, such as `{"kp": 2, "ki": 1}`. Its `site` is `"sensor"`, `"remote"` or
    `"actuator"`. When no packet arrives, a `"zero"` actuator takes 0 for it, and a `"hold"` one
    the last packet. A `"predict"` actuator runs the model, with the m×n gain K on its prediction
    and the n×p observer gain L. `docs/loops.md` has the equations.

    `cost` (`Q`, `R`), `noise` (`process`, `sensor`) and `limits` (`start`, `input`, `state`) are
    mappings, as in a system file. `alternatives` lists other models that the same law must serve,
    each as `{"A": A, "B": B}` in the plant's time, or as a model. See `docs/performance.md`.

    `step` is the sample time in seconds, where it is known; a `System` refuses one that is not its
    own. Matrices that look continuous earn a warning, unless `time` is `"discrete"`. With
    `time="continuous"` they are sampled, as by `Plant.continuous`. `origin` tells how the plant
    was understood. The attributes are in discrete time, and for positive feedback.
    """

    name: str
    step: float | None
    origin: Origin = dataclass_field(init=False)
    cost: Weights | None = None
    noise: Noise | None = None
    limits: Limits | None = None
    alternatives: tuple[Model, ...] = ()

    def __init__(
        self,
        name: str,
        A: ArrayLike,
        B: ArrayLike,
        K: ArrayLike | None = None,
        actuator: str = "zero",
        *,
        step: float | None = None,
        time: str | None = None,
        C: ArrayLike | None = None,
        delay: int = 0,
        site: str = "sensor",
        controller: Any = None,
        L: ArrayLike | None = None,
        feedback: str | None = None,
        cost: Any = None,
        noise: Any = None,
        limits: Any = None,
        alternatives: Any = None,
    ) -> None:
        check_name(name)
        parts = vars(self)
        try:
            parts["name"], parts["actuator"] = str(name), one_of(actuator, "actuator", ACTUATORS)
            parts["site"] = one_of(site, "site", SITES)
            parts["delay"] = whole_number(delay, "delay", 0, largest.LOOP)
            parts["step"] = None if step is None else number_between(step, "step", 0, math.inf)
            require_one_law(actuator, K, L, controller)
            A, B, K, C, L = loop_matrices(A, B, K, C, L, self.predicts)
            origin = _ASSUMED if time is None else _STATED
            continuous = time is not None and one_of(time, "time", TIMES) == "continuous"
            if continuous:
                origin = replace(_STATED, continuous=A)
                number_between(step, "step", 0, math.inf)
            if alternatives is not None:
                others = alternatives_from(alternatives, Model(A, B), continuous, self.step)
                parts["alternatives"] = others
            if continuous and self.step:
                A, B = loop_matrices(*sample(A, B, self.step), None)[:2]
            parts.update(A=A, B=B, K=K, C=C, L=L, controller=None, origin=origin)
            if cost is not None or noise is not None:
                parts["cost"] = weights_from({} if cost is None else cost, *B.shape)
                parts["noise"] = noise_from({} if noise is None else noise, len(A), self.outputs)
            if limits is not None:
                parts["limits"] = limits_from(limits, *B.shape)
            if controller is not None:
                self._take_controller(controller)
            if feedback is not None and gain_sign(feedback) < 0:
                parts.update(vars(self.negated()))
            if not self.is_basic and self.size > largest.LOOP:
                raise InputError(
                    f"delay: with all that it stores, the loop has {self.size:,} states, "
                    f"past the limit of {largest.LOOP}; use a longer step or a smaller model"
                )
        except InputError as error:
            raise InputError(*(f"plant {name!r}: {text}" for text in error.problems)) from None
        if origin.continuous is not None and len(A) > 1 and looks_sampled(origin.continuous):
            message = f"plant {name!r}: {LOOKS_SAMPLED}; if so, give it as a discrete plant"
            warnings.warn(message, InputWarning, stacklevel=2)
        if feedback is None and not isinstance(controller, Controller | None) and either_sign(self):
            warnings.warn(f"plant {name!r}: {EITHER_SIGN}", InputWarning, stacklevel=2)
        parts["origin"] = examined(self, self.step).origin

    def _take_controller(self, given: Any) -> None:
        """A controller without a state is a gain."""
        with located("controller"):
            made = controller_from(given, self.B.shape[1], self.outputs, self.step)
            if made.step:
                require_step(made.step, self.step or made.step)
        vars(self).update({"controller": made} if made.A.size else {"K": made.D})
        vars(self)["step"] = self.step or made.step

    @classmethod
    def continuous(
        cls,
        name: str,
        A: ArrayLike,
        B: ArrayLike,
        K: ArrayLike | None = None,
        actuator: str = "zero",
        *,
        step: float,
        **loop: Any,
    ) -> "Plant":
        """Sample dx/dt = A x + B u every `step` seconds with a zero-order hold.

        K is kept. The other keywords, such as `C`, `delay` and `cost`, are as for `Plant`.
        """
        plant = cls(name, A, B, K, actuator, step=step, time="continuous", **loop)
        return traced(plant, replace(plant.origin, basis="as Plant.continuous says"))

    @classmethod
    def from_statespace(
        cls,
        model: Any,
        K: ArrayLike | None = None,
        *,
        feedback: str | None = None,
        step: float | None = None,
        name: str | None = None,
        actuator: str = "zero",
        C: ArrayLike | None = None,
        controller: Any = None,
        **loop: Any,
    ) -> "Plant":
        """Take A, B and `dt` from a `StateSpace` of python-control or SciPy.

        The whole state is measured, unless there is a `C`. With `C="model"`, or with a
        `controller` and no `C`, the model's own outputs are. The other keywords, such as `delay`,
        are as for `Plant`.

        A transfer function or zero-pole-gain model with one input and one output is realised in
        the observability canonical form, whose first state is the output. It takes no matrix that
        refers to that state.

        A continuous model is sampled at `step`. With a gain or a controller, `feedback` must say
        whether it is for u = Ky (`"positive"`) or for u = −Ky (`"negative"`, as `control.dlqr` and
        `control.feedback` have it).
        """
        if not is_model(model):
            raise InputError("model: must be a model such as control.ss or control.tf returns")
        name = getattr(model, "name", "plant") if name is None else name
        state = "" if hasattr(model, "A") else STATE
        own_outputs = C == "model" if isinstance(C, str) else C is None and controller is not None
        with located(f"plant {shown(name)}"):
            if state:
                on_state = actuator == "predict" or not own_outputs
                refuse_chosen_state(
                    K=K if on_state else None, C=None if own_outputs else C, L=loop.get("L")
                )
            if K is not None or controller is not None:
                gain_sign(feedback)
            continuous, step = timebase(model, step)
            with located("model"):
                A, B, outputs, D = matrices_of(model, continuous)
                if own_outputs and np.any(D):
                    raise InputError(f"D: {FEEDTHROUGH}")
        loop |= {"C": outputs if own_outputs else C, "controller": controller, "feedback": feedback}
        plant = cls(name, A, B, K, actuator, step=step, time=TIMES[continuous], **loop)
        library = type(model).__module__.partition(".")[0]
        source, basis = f"{type(model).__name__} of {library}", f"by dt = {model.dt}"
        return traced(plant, replace(plant.origin, source=source, basis=basis, state=state))

    @property
    def gain(self) -> Array:
        """K, for callers that cannot do without one."""
        if self.K is None:
            why = (
                "it has a controller"
                if self.controller
                else "there is no gain yet; run design first"
            )
            raise InputError(f"plant {self.name!r}: K: {why}")
        return self.K

    @property
    def is_priced(self) -> bool:
        """Whether the user has said what the loop costs, or what disturbs it."""
        return self.cost is not None

    @property
    def has_requirements(self) -> bool:
        """Whether it has a cost, noise, limits or alternatives."""
        return self.is_priced or self.limits is not None or bool(self.alternatives)

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for plants that differ in their names alone."""
        if not self.has_requirements:
            return super().key
        parts = self.cost, self.noise, self.limits, *self.alternatives
        return *super().key, *(part and tuple(X.tobytes() for X in part) for part in parts)

    def step_matrices(self) -> tuple[Array, Array]:
        """Return the step without a delivery and the step with one, on x and all that is stored.

        For state feedback these are A and A + BK, or, on the state (x, u) of a holding actuator,
        [A B; 0 I] and [A+BK 0; K 0].
        """
        if not self.has_law:
            raise InputError(f"plant {self.name!r}: K: there is no gain yet; run design first")
        return step_of([self], False).state[0], step_of([self], True).state[0]

    def replace(self, **changes: Any) -> "Plant":
        """Return this plant with other values for some of its attributes, such as `delay=2`.

        A new A or B is in discrete time. New `alternatives` are in the time that the plant was
        given in.
        """
        parts = {key: getattr(self, key) for key in (*_PARTS, *REQUIREMENTS)}
        parts |= {"time": "discrete", "alternatives": self.alternatives or None}
        others = None if "A" in changes else changes.get("alternatives")
        if others is not None and (given := continuous_model(self)):
            with located(f"plant {self.name!r}"):
                changes["alternatives"] = alternatives_from(others, given, True, self.step)
        plant = Plant(**(parts | changes))
        if self.actual is not None:
            vars(plant)["actual"] = self.actual
        return plant if "A" in changes else traced(plant, self.origin)

    def with_gain(self, K: ArrayLike | None) -> "Plant":
        """Return this plant under another gain."""
        return self.replace(K=K)

    def negated(self) -> "Plant":
        """Return this plant with the other sign of feedback."""
        plant = copy(self)
        if self.K is not None:
            vars(plant)["K"] = real_array(-self.K, "K")
        vars(plant)["controller"] = self.controller and self.controller.negated()
        return plant

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plant) and (self.name, self.key) == (other.name, other.key)

    def __hash__(self) -> int:
        return hash((self.name, self.key))

    def __repr__(self) -> str:
        n, m = self.B.shape
        parts = [f"n = {n}, m = {m}", *[f"p = {self.outputs}"] * (self.C is not None)]
        parts += [f"delay {self.delay}"] * bool(self.delay)
        parts += [f"controller at site {self.site}"] * bool(self.controller)
        return f"<Plant {self.name!r}: {', '.join(parts)}, actuator {self.actuator}>"


def require_one_law(actuator: str, K: object, L: object, controller: object) -> None:
    """Refuse parts of a law that cannot go together."""
    if controller is not None and K is not None:
        raise InputError("controller: takes the place of K and lqr; keep one of them")
    if controller is not None and actuator == "predict":
        raise InputError(
            "controller: a predicting actuator is a controller itself, with the gains K and L; "
            "remove controller, or use actuator: hold"
        )
    if L is not None and actuator != "predict":
        raise InputError("L: is the observer gain of a predicting actuator; add actuator: predict")


def either_sign(plant: Plant) -> bool:
    """Whether the lossless loop is stable with both signs, so that no test can find a wrong one."""
    return bool((spectral_radius(step_of([plant, plant.negated()], True).state) < 1).all())


def continuous_model(plant: Plant) -> Model | None:
    """Return the continuous model of which the plant is the sampled form, if there is one."""
    A = plant.origin.continuous
    if A is None or plant.step is None:
        return None
    held = sample(A, np.eye(len(A)), plant.step)[1]
    try:
        return Model(A, np.linalg.solve(held, plant.B))
    except np.linalg.LinAlgError:  # a mode turns whole circles in a step
        return Model(A, np.linalg.lstsq(held, plant.B)[0])


def traced(plant: Plant, origin: Origin) -> Plant:
    """Record the origin of a plant that has just been built."""
    vars(plant)["origin"] = origin
    return plant


def examined(plant: Plant, step: float | None) -> Plant:
    """Warn, once, if a plant that was assumed to be discrete looks continuous."""
    if not (plant.origin.assumed and looks_continuous(plant.A, physical=step is not None)):
        return plant
    warnings.warn(
        f"the A of {plant.name} {LOOKS_CONTINUOUS}; use Plant.continuous, or pass "
        "time='discrete' to silence this",
        InputWarning,
        stacklevel=3,
    )
    return traced(copy(plant), Origin(_IN_PYTHON, "by default, although it looks continuous"))


def gain_sign(feedback: object) -> float:
    """Return the factor that turns a gain with this `feedback` into one for u = Kx."""
    if feedback is None:
        raise InputError(
            "feedback: say 'negative' if the law is u = −Kx, as python-control and MATLAB give it, "
            "or 'positive' if it is u = Kx"
        )
    return 1.0 if one_of(feedback, "feedback", ("positive", "negative")) == "positive" else -1.0


def check_name(name: object) -> None:
    """Refuse what cannot serve as a plant's name in files, tables and figures."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"name: a plant's name must be text, such as 'p1', not {shown(name)}")
    if len(name) > largest.NAME or _UNPRINTABLE.search(name):
        raise InputError(
            f"name: {shown(name)} must be one line of at most {largest.NAME} printable characters"
        )
