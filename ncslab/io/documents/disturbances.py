"""A plant's `disturbance`, as system and result files hold it."""

from typing import Any

import numpy as np

from ncslab.errors import InputError, collected, located
from ncslab.io.documents.continuous import with_stored_loads
from ncslab.io.documents.requirements import read_magnitudes
from ncslab.io.documents.strict import array, items, keyed, part, reals
from ncslab.io.fields import blanks, fields
from ncslab.io.models.matrices import MatrixReader
from ncslab.model.plant import Plant, altered

KEYS = ("E", "bound")
_NEVER_BLANK = {"E": "a matrix with a row for each state", "bound": "the largest |w|"}


def read_disturbance(reader: MatrixReader, value: object, doubts: list[str]) -> dict[str, Any]:
    problems: list[str] = []
    given = fields(value, KEYS, problems)
    problems += blanks(given, _NEVER_BLANK)
    if given.get("bound") is not None:
        with collected(problems, "bound"):
            given["bound"] = read_magnitudes(given["bound"])
    if given.get("E") is not None:
        with collected(problems, "E"):
            given["E"] = reader.matrix(given["E"], "E", doubts)[0].matrix
    if problems:
        raise InputError(*problems)
    return given


def disturbance_entry(plant: Plant) -> dict[str, Any]:
    """Return the key for a system file. E is in discrete time, and is left out if it is B."""
    load = plant.disturbance
    if load is None:
        return {}
    matrix = {} if load.at_input else {"E": load.E.tolist()}
    return {"disturbance": matrix | {"bound": load.bound.tolist()}}


def disturbance_data(plant: Plant) -> dict[str, Any]:
    """Return the key for a result file, which holds every E that was sampled or that is B."""
    load = plant.disturbance
    if load is None:
        return {}
    data: dict[str, Any] = {"E": load.E.tolist(), "bound": load.bound.tolist()}
    if load.at_input:
        data["at_input"] = True
    if load.continuous is not None and plant.alternatives:
        data["alternatives"] = [load.on(other).E.tolist() for other in plant.alternatives]
    return {"disturbance": data}


def stored_disturbance(value: object) -> dict[str, Any]:
    """Check the form of a result's disturbance, and return its E and bound."""
    data = keyed(value, KEYS, ("at_input", "alternatives"))
    if not isinstance(data.get("at_input", False), bool):
        raise InputError("at_input: must be true or false; write the result again")
    part(data, "alternatives", lambda each: [array(E, 2) for E in items(each)])
    with located("E"):
        E = array(data["E"], 2)
    with located("bound"):
        return {"E": E, "bound": reals(data["bound"])}


def with_stored_origin(plant: Plant, data: dict[str, Any]) -> Plant:
    """Tie a result's E to the plant's models, if it is what its stored `data` says that it is."""
    load = plant.disturbance
    assert load is not None
    with located("disturbance"):
        if data.get("at_input"):
            if load.continuous is not None or not np.array_equal(load.E, plant.B):
                raise InputError("E: is not the plant's B, as at_input says; write it again")
            load = load._replace(at_input=True)
        others = [array(E, 2) for E in data.get("alternatives") or ()]
        if len(others) != (0 if load.continuous is None else len(plant.alternatives)):
            raise InputError(
                "alternatives: must hold an E for each alternative if E was sampled, and "
                "otherwise none; write the result again"
            )
        if others:
            with located("alternatives"):
                load = with_stored_loads(load, plant.alternatives, others)
    return altered(plant, disturbance=load)
