"""A plant's `disturbance`, as system and result files hold it."""

import re
from typing import Any, NamedTuple

import numpy as np

from ncslab.errors import InputError, collected, located, shown
from ncslab.io.documents.continuous import with_stored_loads
from ncslab.io.documents.requirements import read_magnitudes
from ncslab.io.documents.strict import array, items, keyed, part, reals
from ncslab.io.fields import blanks, fields
from ncslab.io.models.loads import PlantReadings, refuse_unused_load, require_load_of
from ncslab.io.models.matrices import MatrixReader, Readings, fitting, source_line
from ncslab.io.models.readings import Reading
from ncslab.model.disturbance import load_matrix
from ncslab.model.dynamics import Model, Sampled
from ncslab.model.numbering import HIDDEN_LOAD
from ncslab.model.plant import Plant, altered

KEYS = ("E", "bound")
_NEVER_BLANK = {"E": "a matrix with a row for each state", "bound": "the largest |w|"}
_VARIABLE = re.compile(r"[A-Za-z]\w*(\.\w+)*")


class ReadModel(NamedTuple):
    """A plant's `readings`, the A and B that they gave, and those in discrete time."""

    readings: Readings
    given: Model
    sampled: Sampled

    @property
    def first(self) -> PlantReadings:
        """The likeliest reading of each matrix."""
        return {key: options[0] for key, options in self.readings.items()}


def read_disturbance(
    reader: MatrixReader, entry: dict[str, Any], model: ReadModel, doubts: list[str]
) -> tuple[dict[str, Any], str]:
    """Read the disturbance of a plant's `entry`, with E in seconds. Also say where E stands."""
    problems: list[str] = []
    given = fields(entry["disturbance"], KEYS, problems)
    problems += blanks(given, _NEVER_BLANK)
    load: dict[str, Any] = {}
    if given.get("bound") is not None:
        with collected(problems, "bound"):
            load["bound"] = read_magnitudes(given["bound"])
    if problems:
        raise InputError(*problems)

    plant, options = model.first, model.readings.get("E")
    if "E" in given:
        if options:
            raise InputError("E: is also named under the plant's variables; keep one")
        with located("E"):
            options = _written(reader, given["E"], plant, doubts)
    elif not options:
        refuse_unused_load(reader, entry, plant, model.given.B)
    if not options:
        return load, ""
    n = len(model.given.A)
    with located("E"):
        if plant["A"].state:
            raise InputError(HIDDEN_LOAD)
        require_load_of(options[0], plant, model.sampled, "time" in entry)
    E = fitting({"E": options}, lambda found: load_matrix(found["E"], n), doubts)
    _question_empty_column(options[0], E.shape[1], load.get("bound"), doubts)
    load["E"] = E / plant["A"].timing.unit if model.sampled.continuous else E
    return load, options[0].source and source_line({"E": options[0]})


def _question_empty_column(E: Reading, loads: int, bound: Any, doubts: list[str]) -> None:
    """No other matrix fixes the number of loads, so a forgotten column would go unnoticed."""
    is_counted = isinstance(bound, list)  # and then refused, unless it has one for each load
    if E.empty_column and not is_counted:
        doubts.append(
            f"disturbance: E: column {E.empty_column} of {shown(E.source)} is empty, so it was "
            f"read as {loads} load{'s' * (loads > 1)}; fill that column in, or give bound as a "
            "list with one number for each load"
        )


def _written(
    reader: MatrixReader, value: object, plant: PlantReadings, doubts: list[str]
) -> list[Reading]:
    """Read a matrix or the file that holds it. The word B stands for none of its own."""
    word, B = value.strip() if isinstance(value, str) else "", plant["B"].place
    if word == "B":
        if B and B.field != "B" and "B" in B.scope.names:
            doubts.append(
                f"disturbance: E: B was taken for the plant's B, {shown(B.variable.name)}; "
                "for the file's own B, add variables: {E: B} to the plant instead"
            )
        return []
    if _VARIABLE.fullmatch(word) and not reader.is_file(word) and plant["A"].place:
        raise InputError(
            f"{shown(word)} is no matrix or file; for a variable of the model's file, add "
            f"variables: {{E: {shown(word)}}} to the plant instead"
        )
    return reader.matrix(value, "E", doubts)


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
