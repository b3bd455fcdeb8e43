"""The matrices of a plant, picked from the variables of a model file."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ncslab.errors import InputError, shown
from ncslab.io.models.candidates import Candidate, Dynamics, choose, same_parts, same_plant
from ncslab.io.models.families import families, is_plausible, with_letter
from ncslab.io.models.forms import in_seconds
from ncslab.io.models.lookup import contents, data_in, follow, listing, resolve, unpacked
from ncslab.io.models.lti import PIDS, TRANSFER_FUNCTIONS, opened
from ncslab.io.models.metadata import (
    delays_of,
    evidence_on,
    refuse_descriptor,
    refuse_feedthrough,
    sheet_readings,
    timing_of,
)
from ncslab.io.models.readings import Reading
from ncslab.io.models.timing import Timing, joined
from ncslab.io.models.variables import Place, Scope, Variable
from ncslab.model.matrices import real_array
from ncslab.model.realisation import STATE
from ncslab.runtime import largest

_WIDEST = 2 * largest.ORDER + 50  # room for a packed [A B; C D]


def pick_model(
    file: Scope,
    wanted: Sequence[str],
    names: Mapping[str, str],
    doubts: list[str],
    measured: bool = False,
) -> dict[str, list[Reading]]:
    """Read the `wanted` matrices, under their own names or those in `names`. K may be absent.

    The struct or object that holds the first of them supplies the others, if it can. Whatever had
    to be guessed is added to `doubts`. A plant that is `measured` has a C, so its K may have fewer
    columns than it has states.
    """
    places: dict[str, Place] = {}
    readings: dict[str, list[Reading]] = {}
    for key in wanted:
        first = next(iter(places.values()), None)
        if key in names:
            place = find(file, key, names[key], first)
        elif first is None and key != "K":
            place = _only_plant(file, key, names.get("B"), doubts)
        else:
            place = _partner(file, key, first, doubts)
        if place and key == "K" and key not in names:
            if measured and place.field == "K" and place.variable.is_numeric:
                doubts.append(
                    f"{shown(place.variable.name)} was taken for the gain that goes with C; say "
                    "variables: {K: K} if it is, and K: null if not"
                )
            else:
                place = _if_a_gain(place, places, readings, doubts)
        if place:
            shared = key in "BE" and first and first.scope is place.scope
            timing = readings["A"][0].timing if shared and "A" in readings else None
            load = find(file, "E", names["E"], place) if key == "A" and "E" in names else None
            places[key], readings[key] = place, _read(key, place, timing, doubts, load)
        elif key in names or key != "K":
            raise InputError(_missing(file, key, names.get(key, key), first))
    _refuse_mixed_pairs(places, names)
    if "C" in places and measured and (D := _feedthrough(places["C"])):
        refuse_feedthrough(D, len(np.atleast_2d(readings["C"][0].matrix)))
    return readings


def matrix_at(key: str, place: Place) -> list[Reading]:
    """Read the numbers alone. Only a sheet, by its titles, says anything about time here."""
    variable = place.variable.single()
    if variable.stored.kind == "table":
        readings = sheet_readings(variable)
    else:
        if variable.several > 1 and variable.stored.kind != "struct":
            example = shown(variable.item(0).name)
            raise InputError(
                f"variable {shown(variable.name)}: holds {variable.several:,} matrices; choose "
                f"one, as in variables: {{{key}: {example}}}"
            )
        if variable.is_numeric and max(variable.stored.shape, default=1) > _WIDEST:
            with variable.reading():
                raise InputError(
                    f"is {variable.description}, past the limit of {largest.ORDER} states; "
                    "reduce the model"
                )
        readings = [Reading(variable.numbers())]
    whole = place.scope.type in (*TRANSFER_FUNCTIONS, *PIDS)  # its parts have no names of their own
    source = place.scope.name if whole else variable.name
    return [reading._replace(source=source, place=place) for reading in readings]


def _read(
    key: str, place: Place, stored: Timing | None, doubts: list[str], load: Place | None = None
) -> list[Reading]:
    """`stored` is what the scope says about time, if that is known already.

    `load` is what the user has named as the disturbance's matrix, and so is no descriptor.
    """
    readings = matrix_at(key, place)
    timing, matrix = readings[0].timing, np.array(readings[0].matrix)
    if key in "ABE":
        stored = stored or timing_of(place, doubts)
        if key == "A":
            refuse_descriptor(place, matrix, load)
            stored = evidence_on(place, matrix, stored, doubts)
        timing = joined(stored, timing._replace(unit=stored.unit), None)
    elif key == "C":
        timing = timing._replace(delays=delays_of(place))
    state = STATE if place.scope.type in TRANSFER_FUNCTIONS else ""
    return [reading._replace(timing=timing, state=state) for reading in readings]


def find(file: Scope, key: str, name: str, first: Place | None) -> Place | None:
    """Look for a name beside the first matrix, then among the file's own variables, then deeper.

    A name with a dot begins at the top of the file, as it would in MATLAB.
    """
    home = first.scope if first else file
    for scope in dict.fromkeys([file, home] if "." in name else [home, file]):
        if place := resolve(scope, key, name):
            return place
    inside = contents(file)
    scopes = inside.scopes[1:]
    for scope, variable in inside.objects:
        with suppress(InputError):
            scopes.append(opened(scope, variable))
    owners = [scope for scope in scopes if name.lower() in map(str.lower, scope.names)]
    if len(owners) > 1:
        choices = [shown(scope.path(scope.spelling(name) or key)) for scope in owners[:8]]
        raise InputError(
            f"{key} could be any of {', '.join(choices)}; "
            f"choose with variables: {{{key}: {choices[0]}}}"
        )
    return resolve(owners[0], key, name) if owners else None


def _only_plant(file: Scope, key: str, named_B: str | None, doubts: list[str]) -> Place | None:
    """Return this matrix of the file's one plant. Ask if there are several that differ."""
    if named_B in file.names and {named_B, key} <= data_in(file).keys():
        return Place(file, key, file[key])  # a loose B chooses the loose A beside it
    inside = contents(file)
    candidates: list[Candidate] = []
    halves: list[Candidate] = []
    for scope in inside.scopes:
        field = scope.spelling(key)
        if field not in data_in(scope):
            field = scope.spelling("ABCD")
        if field:
            places = partial(_matrices_in, scope, key)
            name = scope.name or key
            found = Candidate(name, "a struct" if scope.name else "loose matrices", places)
            whole = scope is file or {"b", "abcd"} & set(map(str.lower, scope.names))
            (candidates if whole else halves).append(found)  # an `a` with no `b` is seldom a model
    for scope, variable in inside.objects:
        if "pid" not in variable.stored.type.lower():  # a PID is a controller, and no plant
            places = partial(_matrices_of, scope, variable, key)
            candidates.append(Candidate(variable.name, variable.description, places))
    if not (candidates or halves):
        return None
    closed = [candidate for candidate in candidates[1:] if _is_closed_loop(candidate, file)]
    chosen = _choose([candidate for candidate in candidates or halves if candidate not in closed])
    if closed:
        doubts.append(
            f"{shown(chosen.name)} was taken for the plant, and {shown(closed[0].name)} for its "
            f"loop closed by K; say variables: {{A: {shown(chosen.name)}}} if that is right"
        )
    if key == "A":
        _warn_of_other_names(inside.scopes, chosen, doubts)
    return chosen.places()[key]


def _is_closed_loop(candidate: Candidate, file: Scope) -> bool:
    """Whether its A is A − B·K or A + B·K, for the file's loose A, B and K."""
    if not set("ABK") <= set(file.names):
        return False
    with suppress(ValueError, KeyError), np.errstate(all="ignore"):  # no such matrices, or no fit
        A, B, K = (real_array(file[key].numbers(), key) for key in "ABK")
        own, BK = _dynamics(candidate).parts["A"], B @ K
        if own.shape == A.shape == BK.shape and BK.any():
            return any(same_parts({"A": own}, {"A": closed}) for closed in (A - BK, A + BK))
    return False


def _choose(candidates: list[Candidate]) -> Candidate:
    return choose(candidates, "plant", "{A: NAME}", _dynamics, same_plant)


def _matrices_in(scope: Scope, key: str) -> dict[str, Place]:
    """Return the matrix `key` of a struct or a workspace, and those that stand beside it."""
    data, places = data_in(scope), {}
    for letter in dict.fromkeys([key, *"ABCD"]):
        field = scope.spelling(letter)
        if field in data:
            places[letter] = Place(scope, field, scope[field])
        elif place := unpacked(scope, letter):
            places[letter] = place
    return places


def _matrices_of(scope: Scope, variable: Variable, key: str) -> dict[str, Place]:
    inner = opened(scope, variable)
    places = {key: Place(inner, key, inner[key])}  # the caller needs this one
    for field in ("A", "B", "C", "D", "num", "den"):
        if field in inner.fields:
            with suppress(InputError):  # a part that is needed is reported when it is read
                places[field] = Place(inner, field, inner[field])
    return places


def _dynamics(candidate: Candidate) -> Dynamics:
    """Return a candidate in a form in which it can be compared with the others."""
    places = candidate.places()
    if not places.keys() >= {"A", "B"}:
        raise InputError("is no whole model")
    timing = _read("A", places["A"], None, [])[0].timing
    keys = ["num", "den"] if "num" in places else list(places)
    parts = {
        key: np.atleast_2d(real_array(matrix_at(key, places[key])[0].matrix, key)) for key in keys
    }
    return Dynamics(in_seconds(parts, timing.unit) if timing.sample_time == 0 else parts, timing)


def _warn_of_other_names(scopes: list[Scope], chosen: Candidate, doubts: list[str]) -> None:
    """Name the pairs such as `Ap` and `Bp`, unless they are the chosen plant in another form."""
    others = []
    for scope in scopes:
        data = data_in(scope)
        for family in families(data):
            if "A" in family and family["A"] != scope.spelling("A") and is_plausible(family, data):
                places = {key: Place(scope, field, data[field]) for key, field in family.items()}
                other = Candidate(scope.path(family["A"]), "", places.copy, certain=False)
                try:
                    _choose([chosen, other])
                except InputError:
                    others.append(shown(other.name))
                if len(others) == 8:
                    break
    if others:
        doubts.append(
            f"{shown(chosen.name)} was taken for the plant, and not {', '.join(others[:8])}; "
            f"say variables: {{A: {shown(chosen.name)}}} if that is right"
        )


def _partner(file: Scope, key: str, first: Place | None, doubts: list[str]) -> Place | None:
    """Find a matrix that goes with the first one: beside it, or for B and K, loose in the file."""
    home = first.scope if first else file
    for scope in dict.fromkeys([home, file if key in "BK" else home]):
        field = scope.spelling(
            key.lower() if first and first.field.islower() and key != "K" else key
        )
        if field:
            variable = first.beside(scope, field) if first else scope[field]
            return Place(scope, field, variable, first.choice if first else None)
        if part := unpacked(scope, key):
            return part
    if home is file and key in "BK":
        owners = [scope for scope in _structs_in(file) if key in scope.names]
        if len(owners) == 1:
            place = Place(owners[0], key, owners[0][key])
            if key != "K":
                doubts.append(f"{key} was taken from {shown(place.variable.name)}, away from A")
            return place
    return None


def _feedthrough(C: Place) -> Place | None:
    """Find the D that goes with this C, as `D2` does with `C2`."""
    field = _twin(C, "C", "D") or ("d" if C.field.islower() else "D")
    if field in C.scope.names:
        return Place(C.scope, field, C.beside(C.scope, field))
    return unpacked(C.scope, "D")


def _structs_in(file: Scope) -> Iterator[Scope]:
    for field in file.names:
        with suppress(InputError):
            if file[field].stored.kind == "struct" and not file[field].stored.type:
                yield file.within(file[field])


def _if_a_gain(
    place: Place, places: dict[str, Place], readings: dict[str, list[Reading]], doubts: list[str]
) -> Place | None:
    """Pass over a `k` or `K` that is plainly a stiffness or a counter, and name any other guess."""
    variable = place.variable.single()
    if variable.stored.kind == "table" or "B" not in readings:
        return place if place.field == "K" or variable.stored.size > 1 else None
    size, name = np.size(readings["B"][0].matrix), shown(variable.name)
    alike = place.field.islower() == places["B"].field.islower()
    beside = place.scope in places["B"].scope.outwards
    if variable.is_numeric and variable.stored.size == size:
        if size == 1 and not alike and place.field == "k":
            doubts.append(f"{name} was not taken for the gain; if it is, say variables: {{K: k}}")
            return None
        if not beside or (place.field == "k" and not alike):
            doubts.append(f"{name} was taken for the gain; if it is not, say K: null")
        return place
    if place.field == "k" or not beside:
        return None
    if variable.stored.size > 1 and variable.stored.kind != "text":
        return place  # meant as a gain, so its shape deserves an error
    doubts.append(f"{name} ({variable.description}) cannot be the gain, and was left out")
    return None


def _refuse_mixed_pairs(places: dict[str, Place], names: Mapping[str, str]) -> None:
    """With `Ad` chosen by name, a `Bd` beside it is likelier to be meant than `B`."""
    for key in [key for key in "AB" if key in names]:
        chosen = places[key]
        for other in [other for other in places if other not in names]:
            twin = _twin(chosen, key, other)
            if twin and twin != places[other].field:
                path = chosen.scope.path(twin)
                raise InputError(
                    f"{key} is {shown(chosen.variable.name)}, so {shown(path)} is probably meant "
                    f"for {other}, and not {shown(places[other].variable.name)}; say which with "
                    f"variables: {{{key}: {shown(names[key])}, {other}: {shown(path)}}}"
                )


def _twin(place: Place, key: str, other: str) -> str | None:
    """Return the field whose name is that of `place` with one matrix's letter for the other's."""
    twins = with_letter(place.field, key, other)
    if place.field == "Phi" and other == "B":
        twins.append("Gamma")
    return next((t for t in twins if len(t) > 1 and t in place.scope.names), None)


def _missing(file: Scope, key: str, name: str, first: Place | None) -> str:
    place = follow(file, name)
    if place and place.variable.single().stored.kind == "struct":
        return f"variable {shown(name)} ({place.variable.description}) has no {key}; name another"
    scope = first.scope if first else file
    near = [field for field in scope.names if field.lower().startswith(key.lower())]
    example = shown(scope.path(near[-1]))[1:-1] if near else "NAME"
    return (
        f"has no variable {shown(name)}; it has {listing(scope, near or scope.names)}. "
        f"Choose one with variables: {{{key}: {example}}}"
    )
