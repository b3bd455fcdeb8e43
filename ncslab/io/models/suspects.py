"""Variables beside a model that may be a dead time or a sample time, to judge by their names.

Such a name is too uncertain to act on, as `theta` may as well be an angle. So each earns a warning.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ncslab.errors import InputError, shown
from ncslab.io.models.metadata import DELAY, SAMPLE_TIME, plain_name, scalar_in
from ncslab.io.models.timing import seconds_in
from ncslab.io.models.variables import Place, Scope
from ncslab.model.sampling import same_step

# These match a name in lower case and without its underscores.
_UNIT = r"(?P<unit>us|ms|s|sec|seconds|min|minutes|hr|hours)"
_DEAD_TIME = re.compile(r"theta[dp]?|θ|td|tdead|taud|l|(time|transport)lag|totzeit")
_DEAD_TIME_IN_UNIT = re.compile(rf"(?:.*(?:delay|deadtime|latency)(?:time)?|theta|tdead){_UNIT}")
_PERIOD = re.compile(
    rf"(?:{SAMPLE_TIME.pattern}|tsampling|(?:scan|cycle)time)"
    rf"{_UNIT}?(?:plant|loop|ctrl|control|controller)?"
)
_LEAST = ("dtmin", "thetamin")  # a solver's shortest step and a least angle, and no minutes
_RATE = re.compile(r"(fs|fsample|sampl(e|ing)(rate|freq|frequency))(hz)?")
_SHORT_PERIOD = re.compile("h|t|period")  # only beside matrices that must have some sample time
# From this many steps on, such a name is taken for the length of a simulation. More would warn of
# more final times, and less would miss more sample times.
_LONGEST_PERIOD = 1000
_GRAVITY = 9.81


def possible_dead_times(place: Place, A: Any, B: Any, unit: float) -> list[str]:
    """Name each number round the model (A, B) that may be its dead time."""
    doubts, unit = [], _unit_round(place, unit)
    for scope, field, value in _numbers_round(place, (_DEAD_TIME, _DEAD_TIME_IN_UNIT, DELAY)):
        if not _has_other_meaning(scope, field, value, A, B):
            named = _DEAD_TIME_IN_UNIT.fullmatch(plain_name(field))
            seconds = value * (seconds_in(named["unit"]) if named else unit)
            doubts.append(
                f"variable {shown(scope.path(field))} = {value:.9g} may be a dead time, and was "
                f"not used; say dead_time: {seconds:.9g} if it is one, or dead_time: 0 if not"
            )
    return doubts


def possible_sample_times(
    place: Place, sample_time: float, unit: float, untimed: bool
) -> list[str]:
    """Name each number round a model that may say that its loop is slower than `sample_time`.

    `untimed` says that the model is discrete, and stores no sample time.
    """
    found, unit = [], _unit_round(place, unit)
    for scope, field, value in _numbers_round(place, (_PERIOD, _RATE)):
        period = _PERIOD.fullmatch(plain_name(field))
        if period is None:
            seconds = 1 / value
        elif period["unit"]:
            seconds = value * seconds_in(period["unit"])
        else:
            seconds = value * unit
        found.append((scope.path(field), value, seconds))
    if untimed:
        for scope, field, value in _numbers_round(place, (_SHORT_PERIOD,)):
            if field not in ("H", "t") and value * unit < _LONGEST_PERIOD * sample_time:
                found.append((scope.path(field), value, value * unit))
    return [
        f"variable {shown(name)} = {value:.9g} may give a sample time of {seconds:.9g} s, but the "
        f"loop is sampled every {sample_time:.9g} s; say which is meant with sample_time"
        for name, value, seconds in found
        if seconds > sample_time and not same_step(seconds, sample_time)
    ]


def _unit_round(place: Place, unit: float) -> float:
    """An object's unit of time does not hold for the variables round it."""
    return 1.0 if place.scope.type else unit


def _numbers_round(
    place: Place, patterns: tuple[re.Pattern[str], ...]
) -> Iterator[tuple[Scope, str, float]]:
    """Yield the positive numbers with such names. An object's own fields have been read already."""
    for scope in place.scope.outwards:
        for field in [] if scope.type else scope.names:
            name = plain_name(field)
            if name not in _LEAST and any(pattern.fullmatch(name) for pattern in patterns):
                value = _number(place, scope, field)
                if value is not None and 0 < value < math.inf:
                    yield scope, field, value


def _number(place: Place, scope: Scope, field: str) -> float | None:
    with suppress(InputError):  # what cannot be read is no number
        variable = place.beside(scope, field, scalar=True)
        return None if variable.stored.kind == "logical" else scalar_in(variable)
    return None


def _has_other_meaning(scope: Scope, field: str, value: float, A: Any, B: Any) -> bool:
    """Whether it is plainly a derivative time, a length, an angle or an inductance."""
    name = plain_name(field)
    if name == "td":
        return any(plain_name(other) in ("ti", "kd") for other in scope.names)
    if name not in ("l", "theta"):
        return False
    if field == "l":  # a dead time is written L
        return True
    with suppress(InputError):
        if "g" in scope.names and math.isclose(scalar_in(scope["g"]) or 0, _GRAVITY, rel_tol=0.02):
            return True
    in_model = np.isclose(np.abs(np.hstack([A, B])) * value, 1).any()
    return name == "l" and len(A) > 1 and bool(in_model)
