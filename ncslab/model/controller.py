"""A user's own dynamic controller, brought from any of its forms into discrete state space."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ncslab.errors import InputError, one_of, shown, suggestion
from ncslab.model.discretisation import Discretisation, Law, discretisation_of
from ncslab.model.matrices import fitted, real_array, square
from ncslab.model.realisation import coefficients, realised
from ncslab.model.sampling import TIMES, is_model, same_step, timebase
from ncslab.numerics.arrays import Array
from ncslab.runtime import largest

FORMS = {
    "state space": ("A", "B", "C", "D"),
    "transfer function": ("num", "den"),
    "PID": ("kp", "ki", "kd", "filter"),
}
KEYS = (*(key for keys in FORMS.values() for key in keys), "time", "discretisation")


@dataclass(frozen=True, eq=False)
class Controller:
    """ξ(t+1) = A ξ + B e and v = C ξ + D e, with no minus sign: the plant's input is v.

    `source` says what it was made from. `step` is the sample time that it is for, if known.
    `continuous` holds the continuous controller that it was discretised from, if any. `basis`
    gives the grounds on which a file's controller was taken as continuous or discrete.

    One that `is_integral_law` is a gain on e and on the integrals of the plant's tracked outputs.
    Like any gain, it is kept at another sample time, to which its B is proportional.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    source: str = ""
    step: float | None = None
    continuous: Discretisation | None = None
    basis: str = ""
    is_integral_law: bool = False

    @property
    def matrices(self) -> tuple[Array, Array, Array, Array]:
        return self.A, self.B, self.C, self.D

    @property
    def is_only_discrete(self) -> bool:
        """Whether nothing says what it would be at another sample time."""
        return not (self.continuous or self.is_integral_law)

    def doubts(self) -> list[str]:
        """Name each pole that its discretisation takes across the stability boundary."""
        return self.continuous.changes_of_side() if self.continuous else []

    def negated(self) -> "Controller":
        """Return the controller whose output is −v."""
        C, D = 0.0 - self.C, 0.0 - self.D
        C.flags.writeable = D.flags.writeable = False
        return replace(self, C=C, D=D, continuous=self.continuous and self.continuous.negated())

    def at(self, step: float | None, field: str = "step") -> "Controller":
        """Return it for this sample time: discretised again, or refused under the name `field`."""
        if step is None:
            return self
        if self.continuous and self.continuous.step != step:
            continuous = self.continuous._replace(step=step)
            A, B, C, D = _fitting(continuous.discrete(), *self.D.shape)
            return replace(self, A=A, B=B, C=C, D=D, step=step, continuous=continuous)
        if self.step and not same_step(self.step, step):
            if self.is_integral_law:
                return replace(self, B=real_array(self.B / self.step * step, "B"), step=step)
            raise InputError(
                f"{field}: its sample time is {self.step:.9g} s, and it is known only in discrete "
                f"time, so it cannot run every {step:.9g} s; give the continuous controller, or "
                "give it and the plant one sample_time, a whole multiple of the network's step"
            )
        return self if self.step == step else replace(self, step=step)


def controller_from(given: Any, inputs: int, outputs: int, step: float | None) -> Controller:
    """Take a mapping with the keys of a system file, or a model of python-control or SciPy.

    `inputs` and `outputs` are those of the plant. A controller without a state has an empty A.
    """
    if isinstance(given, Controller):
        A, B, C, D = _fitting(Law(*given.matrices), inputs, outputs)
        return replace(given, A=A, B=B, C=C, D=D)
    own_step, source, made = None, "", None
    if is_model(given):
        source = f"{type(given).__name__} of {type(given).__module__.partition('.')[0]}"
        given, own_step = _model_as_mapping(given, step)
    form = _form(given)
    continuous = one_of(given.get("time", "discrete"), "time", TIMES) == "continuous"
    if form == "PID":  # its gains are per second, whether it is called discrete or continuous
        system, source = _pid(given)
    elif form == "transfer function":
        system = _transfer_function(given, continuous)
    else:
        system = _state_space(given, inputs, outputs)
    if form != "state space" and (inputs, outputs) != (1, 1):
        raise InputError(
            f"a {form} has one input and one output, but the plant has {inputs} input(s) and "
            f"{outputs} measurement(s); give the plant a C of one row, or use A, B, C and D"
        )
    if not source:
        source = form if np.size(system.A) or system.derivative else "static gain"
    if (continuous or form == "PID") and (np.size(system.A) or system.derivative):
        made = discretisation_of(system, given.get("discretisation"), step)
        system, own_step = made.discrete(), step
    elif "discretisation" in given and np.size(system.A):
        raise InputError(
            "discretisation: applies to a continuous controller, and this one is discrete; remove "
            "it, or add time: continuous if the controller is in s"
        )
    A, B, C, D = _fitting(system, inputs, outputs)
    return Controller(A, B, C, D, source, own_step, made)


def stored_sample_time(given: Any) -> float | None:
    """Return the sample time of a controller that is known only in discrete time, if it has one."""
    if isinstance(given, Controller):
        return given.step if given.is_only_discrete else None
    dt = given.dt if is_model(given) else None
    if isinstance(dt, bool) or not isinstance(dt, Real) or not 0 < float(dt) < math.inf:
        return None
    return float(dt)


def leaves_time_out(given: object, made: Controller) -> bool:
    """Whether a controller with a state was taken as discrete only because it has no `time`."""
    if not isinstance(given, Mapping) or made.continuous or not made.A.size:
        return False
    keys = {key.strip().lower() for key, value in given.items() if value is not None}
    return not keys & {"time", "file"}


def _form(given: object) -> str:
    example = "{A, B, C, D}, {num, den} or {kp, ki, kd, filter}"
    if not isinstance(given, Mapping):
        raise InputError(f"must be {example}, or a model of python-control, not {shown(given)}")
    for key in given:
        if key not in KEYS:
            raise InputError(f"unknown key {shown(key)}{suggestion(key, KEYS)}; use {example}")
    forms = [form for form, keys in FORMS.items() if any(key in given for key in keys)]
    if len(forms) != 1:
        raise InputError(f"give just one of {example}")
    return forms[0]


def _model_as_mapping(model: Any, step: float | None) -> tuple[dict[str, Any], float | None]:
    static = not np.size(model.A) if hasattr(model, "A") else model.dt is None and not _poles(model)
    continuous, step = (False, _gain_step(model, step)) if static else timebase(model, step)
    given: dict[str, Any] = {"time": "continuous" if continuous else "discrete"}
    if hasattr(model, "A"):
        return given | {key: getattr(model, key) for key in ("D" if static else "ABCD")}, step
    return given | dict(zip(("num", "den"), coefficients(model, continuous), strict=True)), step


def _gain_step(model: Any, step: float | None) -> float | None:
    """A static gain may run on a slower clock than its own, but never on a faster one."""
    own = stored_sample_time(model)
    return None if own and step and own < step else own


def _poles(model: Any) -> int:
    return int(np.size(model.poles() if callable(model.poles) else model.poles))


def _static(D: Any, derivative: float = 0.0) -> Law:
    rows, columns = np.shape(D)
    return Law(np.zeros((0, 0)), np.zeros((0, columns)), np.zeros((rows, 0)), D, derivative)


def _state_space(given: Mapping[str, Any], inputs: int, outputs: int) -> Law:
    missing = [key for key in "ABC" if key not in given]
    D = given.get("D", 0)
    if real_array(D, "D").size == 1 and not real_array(D, "D").any():
        D = np.zeros((inputs, outputs))
    if len(missing) == 3:
        return _static(fitted(D, "D", inputs, outputs, "plant's inputs × measurements"))
    if missing:
        raise InputError(*(f"{key}: is missing; give A, B, C and any D" for key in missing))
    return Law(*_fitting(Law(given["A"], given["B"], given["C"], D), inputs, outputs))


def _fitting(system: Law, inputs: int, outputs: int) -> tuple[Array, Array, Array, Array]:
    A, B, C = system[:3]
    if not (isinstance(A, np.ndarray) and A.shape == (0, 0)):
        A = square(A, "A")
        if len(A) > largest.ORDER:
            raise InputError(
                f"A: passes the limit of {largest.ORDER} states; reduce the controller"
            )
        B = fitted(B, "B", len(A), outputs, "its states × the rows of the plant's C")
        C = fitted(C, "C", inputs, len(A), "the plant's inputs × its states")
    return A, B, C, fitted(system.D, "D", inputs, outputs, "the plant's inputs × the rows of its C")


def _transfer_function(given: Mapping[str, Any], continuous: bool) -> Law:
    polynomials = []
    for key in ("num", "den"):
        if key not in given:
            raise InputError(f"{key}: is missing; list the coefficients, in falling powers")
        values = real_array(given[key], key)
        if min(np.atleast_2d(values).shape) > 1 or not values.any():
            raise InputError(f"{key}: must be one list of coefficients, not all of them 0")
        polynomials.append(np.trim_zeros(values.ravel(), "f"))
    num, den = polynomials
    derivative = 0.0
    with np.errstate(all="ignore"):
        if continuous and len(num) == len(den) + 1:  # an unfiltered derivative
            derivative = num[0] / den[0]
            num = num[1:] - derivative * np.r_[den[1:], 0]
        if len(num) == len(den) == 1:
            return _static([[num[0] / den[0]]], derivative)
    return Law(*realised(num, den, continuous), derivative)


def _pid(given: Mapping[str, Any]) -> tuple[Law, str]:
    """kp + ki/s + kd·s/(filter·s + 1), with a state only for the terms that are there."""
    kp, ki, kd, lag = (
        fitted(given.get(key, 0), key, 1, 1, "a number").item() for key in FORMS["PID"]
    )
    if lag < 0:
        raise InputError("filter: must be the time constant of the derivative's filter, 0 or more")
    states = [(0.0, 1.0, ki)] if ki else []
    direct = kd / lag if lag else 0.0
    if kd and lag:
        states.append((-1 / lag, 1 / lag, -direct))
    poles, B, C = np.reshape(states, (-1, 3)).T
    terms = ", ".join(f"{key} = {x:g}" for key, x in (("kp", kp), ("ki", ki), ("kd", kd)) if x)
    source = f"PID with {terms or 'no gain'}"
    if kd and lag:
        source += f" and a filter of {lag:g} s"
    return Law(np.diag(poles), B[:, None], C[None], [[kp + direct]], 0.0 if lag else kd), source
