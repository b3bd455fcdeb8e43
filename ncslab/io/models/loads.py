"""What a model's files store beside A and B for its disturbance and its outputs."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ncslab.errors import InputError, shown
from ncslab.io.models.families import families, with_letter
from ncslab.io.models.lookup import contents, data_in, unpacked
from ncslab.io.models.lti import MODELS
from ncslab.io.models.matrices import MatrixReader
from ncslab.io.models.metadata import is_about_time, plain_name
from ncslab.io.models.plant_variables import matrix_at
from ncslab.io.models.readings import Reading
from ncslab.io.models.variables import Place, Scope
from ncslab.model.dynamics import Sampled
from ncslab.model.sampling import same_step
from ncslab.numerics.arrays import Array

# The usual names of a disturbance's matrix, in lower case and without underscores.
_LOAD = re.compile(r"[efg][cdvw]?\d?|b([dvwf]\d?|\d|ext)|gamma[dvw]|.*(dist|load).*")
_MOST_NAMED = 6  # in one message, which more would make hard to read

PlantReadings = Mapping[str, Reading]


def refuse_unused_load(
    reader: MatrixReader, given: Mapping[str, Any], plant: PlantReadings, B: Array
) -> None:
    """Ask before a load with no E is taken to enter at the input, through this `B`."""
    if names := list(dict.fromkeys(_load_variables(plant, B))):
        remedy = f"variables: {{E: {shown(names[0])}}} to the plant"
        if "file" not in given:
            remedy += ", with its file as file:"
    elif names := list(dict.fromkeys(_load_files(reader, given))):
        remedy = f"E: {shown(names[0])}"
    else:
        return
    raise InputError(
        f"E: is not given, but {' or '.join(map(shown, names[:_MOST_NAMED]))} could be the "
        f"disturbance's matrix; add {remedy}, or say E: B if the load enters at the input"
    )


def _load_variables(plant: PlantReadings, B: Array) -> Iterator[str]:
    """Yield what is unused, is named like an E and fits, round the model and in plain structs."""
    places = [reading.place for reading in plant.values() if reading.place]
    used = {place.scope.path(place.field) for place in places}
    for place in filter(None, [plant["A"].place, plant["B"].place]):
        for scope in _scopes_round(place):
            data = data_in(scope)
            own = {field for field in data if scope.path(field) in used}
            # The Bd beside an Ad belongs to that model. Beside the plant's own A, a B does not.
            others = [f for f in families(data) if "A" in f and f["A"] not in own]
            taken = own | {field for family in others for field in family.values()}
            for field in [field for field in data if field not in taken]:
                if _is_named_like_a_load(field, place) and _fits(place, scope, field, B):
                    yield scope.path(field)


def _scopes_round(place: Place) -> list[Scope]:
    """Return the scopes that hold the matrix, and those that hold no model of their own."""
    around = place.scope.outwards
    apart = [s for s in contents(around[-1]).scopes if not {"A", "a"} & set(s.names)]
    return [scope for scope in (*around, *apart) if scope.type not in MODELS]


def _is_named_like_a_load(field: str, place: Place) -> bool:
    """Beside a capital A, a small e, f or g is an error, a frequency or gravity."""
    if field in ("e", "f", "g", "b") and not place.field.islower():
        return False
    return field.lower() == "b" or bool(_LOAD.fullmatch(plain_name(field)))


def _fits(place: Place, scope: Scope, field: str, B: Array) -> bool:
    """Whether it has a row for each state, and is neither 0 nor the plant's own `B`."""
    with suppress(InputError, ValueError):  # what cannot be read is no matrix
        variable = place.beside(scope, field)
        if variable.several > 1:
            variable = variable.item(0)
        X = np.atleast_1d(matrix_at("E", Place(scope, field, variable))[0].matrix)
        is_B = X.size == B.size and np.array_equal(X.ravel(), B.ravel())
        return len(B) in (len(X), X.size) and bool(X.any()) and not is_B
    return False


def _load_files(reader: MatrixReader, given: Mapping[str, Any]) -> Iterator[str]:
    """Yield the files such as rod_E.csv beside rod_B.csv."""
    for key in [key for key in "AB" if reader.is_file(given.get(key))]:
        written = Path(given[key].strip().replace("\\", "/"))
        for letters in ("E", "G", "B1", "Bw"):
            for stem in with_letter(written.stem, key, letters):
                other = written.with_stem(stem.replace("BW", "Bw")).as_posix()
                with suppress(OSError):
                    path = reader.path_of(other)
                    if path.is_file() and path not in reader.sources:
                        yield other


def require_load_of(E: Reading, plant: PlantReadings, model: Sampled, stated_time: bool) -> None:
    """Refuse an E whose own file says that it is for other states or another time than the plant.

    A `stated_time` overrules a sample time that merely lies near E, as it does for A.
    """
    A, own = plant["A"], E.timing
    if E.place and E.place.scope.type in MODELS:
        if E.place.field != "B":
            raise InputError(
                f"{shown(E.place.variable.name)} is no disturbance's matrix, as an object's E is a "
                "descriptor; name a plain matrix, or the B of the disturbance's model"
            )
        if E.state or not np.array_equal(E.place.scope["A"].numbers(), np.atleast_2d(A.matrix)):
            raise InputError(
                f"{shown(E.place.scope.name)} has another A than the plant, so its B is for other "
                "states; give one state-space model that has both inputs"
            )
    if own in (A.timing, plant["B"].timing):
        return
    speaks_of_time = E.place and any(map(is_about_time, E.place.scope.names))
    if own.unit != A.timing.unit and (own.unit != 1 or speaks_of_time):
        raise InputError(
            f"is in {own.unit_name} and A in {A.timing.unit_name}; take both from the same model"
        )
    if own.unclear and not stated_time:
        raise InputError(f"its time is left unclear by {own.basis}; say time in the plant")
    if own.sample_time is None:
        return
    if (own.sample_time == 0) != (model.continuous is not None):
        differs = own.binding or not stated_time
    else:
        step = model.step or own.sample_time
        differs = own.sample_time > 0 and not same_step(own.sample_time, step)
    if differs:
        raise InputError(
            f"has another time base than the plant, by {own.basis}; give E in the same time as A "
            "and B, and at the same sample time"
        )


def require_same_load(E: Reading | None, alternative: PlantReadings) -> None:
    """Refuse an alternative that stores another matrix under the name of the plant's `E`."""
    own, place = alternative.get("E"), alternative["A"].place
    if E is None:
        if own:
            raise InputError("variables: E: is the plant's to name; only A and B may differ")
        return
    field = E.place.field if E.place else ""
    if not own and place and place.scope.type not in MODELS and field in place.scope.names:
        own = matrix_at("E", Place(place.scope, field, place.beside(place.scope, field)))[0]
        own = own._replace(timing=alternative["A"].timing)
    if own:
        ours, theirs = (np.ravel(X.matrix) / X.timing.unit for X in (E, own))
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-12, atol=0):
            raise InputError(
                f"E: {shown(own.source)} is not the plant's; only A and B may differ, so write out "
                "one E under disturbance, with a bound that covers every model"
            )


def stored_outputs(A: Reading) -> tuple[Array, Array] | None:
    """Return the C and D that stand beside A, if there is a C that fits and is not left out."""
    place = A.place
    if place is None or (place.scope.left_out & {"C", "c"} and not A.state):
        return None
    C, D = (_beside(place, key) for key in "CD")
    if C is None or C.shape[1] != len(np.atleast_2d(A.matrix)):
        return None
    return C, np.zeros((len(C), 1)) if D is None or len(D) != len(C) else D


def _beside(place: Place, key: str) -> Array | None:
    """Read the matrix `key` of the model whose A is at `place`, as Cp is to Ap."""
    scope = place.scope
    with suppress(InputError, ValueError):  # what cannot be read is no matrix
        fields = [f for f in (*with_letter(place.field, "A", key), key) if f in scope.names]
        found = unpacked(scope, key)
        if fields:
            found = Place(scope, fields[0], place.beside(scope, fields[0]))
        if found:
            return np.atleast_2d(matrix_at(key, found)[0].matrix)
    return None
