"""What else a model file says about its matrices: sample time, time unit, delays, a descriptor.

Each is honoured or refused by name. An object speaks for itself alone. For a struct or for loose
variables, the scopes round them are heard as well.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ncslab.errors import InputError, shown
from ncslab.io.models.delays import StoredDelay, stored_delay
from ncslab.io.models.lti import MODELS, PIDS, STATE_SPACE, opened
from ncslab.io.models.readings import Reading
from ncslab.io.models.tables import csv_readings
from ncslab.io.models.timing import OPEN, Timing, seconds_in
from ncslab.io.models.variables import Place, Scope, Variable
from ncslab.model.realisation import FEEDTHROUGH
from ncslab.model.sampling import exponential
from ncslab.runtime import largest

# These match a name in lower case and without its underscores.
SAMPLE_TIME = re.compile(r"ts|dt|tsam(p|ple)?|sampl(e|ing)(time|period|interval)|timestep")
_TIME_UNIT = re.compile(r"time?units?")
DELAY = re.compile(r".*(delays?|deadtime|latency)(time|m?s|sec|seconds|steps|samples|matrix)?")
_SAMPLED_TWINS = ("Ad", "A_d", "Adisc", "A_disc", "Phi", "phi")
_DESCRIPTOR = re.compile("e")


def timing_of(place: Place, doubts: list[str]) -> Timing:
    """Return the time base of the matrix at `place`, with its delays."""
    delays = delays_of(place)
    unit, unit_name = _time_unit(place)
    stated = _sample_time(place, unit, doubts)
    return stated._replace(unit=unit, unit_name=unit_name, delays=delays)


def evidence_on(place: Place, A: Any, stated: Timing, doubts: list[str]) -> Timing:
    """Let a workspace show what its A is: by an object made of it, or by its sampled form."""
    scope = place.scope
    if scope.type in MODELS or np.ndim(A) != 2 or np.iscomplexobj(A):
        return stated
    for twin in _objects_with(scope, A):
        timing = timing_of(twin, doubts)
        return timing._replace(
            binding=False,
            basis=f"{timing.basis}, which has this A",
            delays=stated.delays + timing.delays,
        )
    for name in [name for name in _SAMPLED_TWINS if name in scope.names and name != place.field]:
        with suppress(InputError):
            other = place.beside(scope, name)
            if (stated.sample_time or 0) > 0 and other.stored.shape == A.shape == A.T.shape:
                sampled = exponential(A / stated.unit, A[:, :1], stated.sample_time or 0)[0]
                if np.allclose(other.numbers(), sampled, rtol=1e-5, atol=1e-9):
                    basis = f"{other.name}, which is A sampled at {stated.basis}"
                    return stated._replace(sample_time=0.0, binding=False, loose=False, basis=basis)
    return stated


def _objects_with(scope: Scope, A: Any) -> Iterator[Place]:
    for name in scope.names[:1000]:
        twin = None
        with suppress(InputError):  # what cannot be read has no bearing on the plant
            if scope[name].stored.type in STATE_SPACE:
                inner = opened(scope, scope[name])
                if inner["A"].stored.shape == A.shape and np.array_equal(inner["A"].numbers(), A):
                    twin = Place(inner, "A", inner["A"])
        if twin:
            yield twin


def is_about_time(field: str) -> bool:
    """Whether the name is that of a sample time, a unit of time or a delay."""
    return any(pattern.fullmatch(plain_name(field)) for pattern in (SAMPLE_TIME, _TIME_UNIT, DELAY))


def _named(place: Place, pattern: re.Pattern[str]) -> Iterator[tuple[Scope, str]]:
    for scope in [place.scope] if place.scope.type in (*MODELS, *PIDS) else place.scope.outwards:
        for field in scope.names:
            if pattern.fullmatch(plain_name(field)):
                yield scope, field


def _way_out(scope: Scope, field: str) -> str:
    if scope.type:
        return ""
    return f". If it is no part of the model, leave it out with variables: {{{shown(field)}: null}}"


def scalar_in(variable: Variable) -> float | None:
    """Return the one real number that a variable or a sheet holds, if it does."""
    value = None
    if variable.stored.kind == "table":
        with suppress(InputError):
            value = np.array(sheet_readings(variable)[0].matrix)
    elif variable.is_numeric and variable.stored.size == 1:
        value = variable.numbers()
    return None if value is None or value.size != 1 or np.iscomplexobj(value) else value.item()


def sheet_readings(variable: Variable) -> list[Reading]:
    text = variable.content()
    with variable.reading():
        return csv_readings(text, "\t")


def _sample_time(place: Place, unit: float, doubts: list[str]) -> Timing:
    found: list[tuple[Scope, str, Timing]] = []
    for scope, field in _named(place, SAMPLE_TIME):
        if found and scope is not found[0][0]:
            break
        variable, own = (
            place.beside(scope, field, scalar=True),
            bool(scope.name) and scope is place.scope,
        )
        value, truth = scalar_in(variable), variable.stored.kind == "logical"
        if value is not None and (value == OPEN or 0 <= value < math.inf):
            basis = f"{variable.name} = {bool(value) if truth else format(value, '.9g')}"
            value = OPEN if value < 0 or (truth and value) else value * unit
            found.append((scope, field, Timing(value, own or value == OPEN, basis, loose=not own)))
        elif variable.stored.size and not _is_signal(place, variable) and (own or field != "ts"):
            raise InputError(
                f"variable {shown(variable.name)}: must be a sample time: a plain number, which is "
                f"0 for continuous time or −1 to leave it open{_way_out(scope, field)}"
            )
    if not found:
        return Timing()
    (scope, field, first), *others = sorted(found, key=lambda item: item[1] != "Ts")
    for _, rival, timing in others:
        if not math.isclose(timing.sample_time or 0, first.sample_time or 0, rel_tol=1e-6):
            conflict = f"{first.basis} and {timing.basis} disagree about the sample time"
            if first.binding or timing.binding:
                raise InputError(conflict + _way_out(scope, rival))
            doubts.append(f"{conflict}, and the first was taken")
    return first


def _is_signal(place: Place, variable: Variable) -> bool:
    """A row or column of many numbers, or a time series, is a record of a run and no setting."""
    if place.scope.type in MODELS:
        return False
    return variable.stored.type == "timeseries" or (
        variable.is_numeric and variable.stored.size > 1
    )


def _time_unit(place: Place) -> tuple[float, str]:
    for scope, field in _named(place, _TIME_UNIT):
        variable = place.beside(scope, field)
        if variable.stored.kind in ("text", "table") and variable.stored.size:
            word = variable.content().strip()
            with variable.reading():
                return (seconds_in(word), word) if word else (1.0, "seconds")
        if variable.stored.size:
            raise InputError(
                f"variable {shown(variable.name)}: must be the name of a unit of time in single "
                f"quotes, such as 'minutes'{_way_out(scope, field)}"
            )
    return 1.0, "seconds"


def delays_of(place: Place) -> tuple[StoredDelay, ...]:
    """Return the model's own delays. One further out may be another's, and is refused."""
    found: list[StoredDelay] = []
    for scope, field in _named(place, DELAY):
        variable = place.beside(scope, field, scalar=scope.type not in MODELS)
        if not (_is_signal(place, variable) and variable.stored.size > largest.ORDER):
            word = plain_name(field) if scope is place.scope else ""
            for name, part, values in _nonzero(scope, variable, word):
                found.append(stored_delay(name, part, values, _way_out(scope, field)))
    return tuple(found)


def _nonzero(
    scope: Scope, variable: Variable, word: str, depth: int = 3
) -> Iterator[tuple[str, str, Any]]:
    """Yield whatever is neither empty nor all zeros. MATLAB's `Delay.Input` is an `inputdelay`."""
    if variable.stored.kind == "struct" and variable.several == 1 and depth:
        inner = scope.within(variable)
        for field in inner.fields:
            part = plain_name(field) + word if word == "delay" else ""
            yield from _nonzero(inner, inner[field].single(), part, depth - 1)
    elif variable.stored.size:
        values = variable.numbers() if variable.is_numeric else scalar_in(variable)
        if values is None or np.any(values):
            numeric = values is not None and variable.stored.kind != "logical"
            yield variable.name, word, np.asarray(values) if numeric else None


def plain_name(field: str) -> str:
    return re.sub("[_ ]", "", field.lower())


def refuse_feedthrough(place: Place, outputs: int) -> None:
    """Refuse the D at `place` if it is not 0, and can belong to a C with so many rows."""
    variable = place.variable.single()
    if variable.stored.kind == "table":
        D = np.array(sheet_readings(variable)[0].matrix)
    elif variable.is_numeric:
        D = variable.numbers()
    else:
        return
    if D.any() and (D.ndim != 2 or len(D) == outputs or D.size == 1 or place.scope.type in MODELS):
        way_out = _way_out(place.scope, place.field)
        raise InputError(f"variable {shown(variable.name)}: {FEEDTHROUGH}{way_out}")


def refuse_descriptor(place: Place, A: Any, load: Place | None = None) -> None:
    """Refuse E·dx/dt = A x + B u, but no signal `e`, E of [V, E] = eig(A) or named `load`."""
    for scope, field in _named(place, _DESCRIPTOR):
        if scope is not place.scope or np.ndim(A) != 2 or (np.size(A) == 1 and not scope.name):
            continue
        if load and load.scope.path(load.field) == scope.path(field) and scope.type not in MODELS:
            continue
        variable = place.beside(scope, field)
        if variable.stored.kind == "table":
            E = np.array(sheet_readings(variable)[0].matrix)
        elif variable.is_numeric and variable.stored.shape == np.shape(A):
            E = variable.numbers()
        else:
            continue
        if E.shape != np.shape(A) or np.array_equal(E, np.eye(len(E))):
            continue
        if scope.type in MODELS or not _holds_eigenvalues(E, np.array(A)):
            as_load = f". If it is the disturbance's matrix, say variables: {{E: {shown(field)}}}"
            raise InputError(
                f"variable {shown(variable.name)}: is a descriptor matrix; save E⁻¹A and E⁻¹B as "
                f"A and B, without it{'' if scope.type else as_load}{_way_out(scope, field)}"
            )


def _holds_eigenvalues(E: Any, A: Any) -> bool:
    if not (A.shape == A.T.shape and np.isfinite(A).all() and np.isfinite(E).all()):
        return False
    if np.count_nonzero(E) > np.count_nonzero(E.diagonal()):
        return False
    distances = np.abs(E.diagonal()[:, None] - np.linalg.eigvals(A))
    nearest = max(distances.min(axis=0).max(), distances.min(axis=1).max())
    return bool(np.iscomplexobj(E) or nearest <= 1e-4 * np.abs(E).max() + 1e-8 * np.abs(A).max())
