"""Whether the numbers of a plant's outputs and states mean what its user takes them for.

A model from elsewhere has outputs y = Cx + Du of its own. Unless the plant takes that C, its
outputs are the model's states. Those of a transfer function are not even the user's choice.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ncslab.errors import InputError
from ncslab.model.plant_fields import PlantFields
from ncslab.numerics.arrays import Array

NO_STATE = "a transfer function has no state of its own"
HIDDEN_LOAD = (
    f"{NO_STATE}, so E cannot refer to one; leave E out for a load at the input, or give a "
    "state-space model"
)


def refuse_hidden_load(disturbance: object) -> None:
    """Refuse an E that is given in Python for a transfer function."""
    if isinstance(disturbance, Mapping) and disturbance.get("E") is not None:
        raise InputError(f"disturbance: E: {HIDDEN_LOAD}")


def require_meant_changes(plant: PlantFields, changes: Mapping[str, Any]) -> None:
    """Ask of the parts that `replace` has given the `plant` what is asked of a new plant's."""
    if plant.origin.state:
        refuse_hidden_load(changes.get("disturbance"))
    if any(changes.get(key) is not None for key in ("links", "track", "limits", "disturbance")):
        measure = "C='model' in from_statespace (in a file, variables: {C: C})"
        require_meant_numbers(plant, measure, f"C=np.eye({plant.order})")


def require_meant_numbers(plant: PlantFields, measure: str, keep: str) -> None:
    """Refuse a part that names a state, where it may be meant for the model's own output.

    `measure` says how to take the model's outputs, and `keep` how to confirm the states.
    """
    if plant.origin.outputs is None or not (plant.links or plant.track or plant.limits):
        return
    C, D = plant.origin.outputs
    rows = range(min(len(C), plant.order))
    alike = {k + 1 for k in rows if np.array_equal(C[k], np.eye(plant.order)[k]) and not D[k].any()}
    hidden = bool(plant.origin.state)
    if hidden and plant.disturbance and plant.limits and _limited(plant.limits.state) - alike:
        raise InputError(
            f"limits: state: {NO_STATE}; limit its output, with limits: {{output: ...}} and "
            f"{measure}, or give a state-space model"
        )
    for field, numbers in _output_numbers(plant).items() if plant.C is None else ():
        if numbers - alike and hidden:
            raise InputError(
                f"{field}: refers to the states, as the whole state is measured, but {NO_STATE}; "
                f"measure its output with {measure}"
            )
        if numbers - alike:
            raise InputError(
                f"{field}: refers to the states, as the whole state is measured, but the model "
                f"has other outputs, by its C; say {measure} for those, or {keep} for the states"
            )


def _output_numbers(plant: PlantFields) -> dict[str, set[int]]:
    """Return the outputs that each part names. Numbered links also say which others are wired."""
    divided = any(link.outputs and link.outputs != "all" for link in plant.links)
    return {
        "links": set(range(1, plant.order + 1)) if divided else set(),
        "track": set(plant.track),
        "limits: output": _limited(plant.limits.output) if plant.limits else set(),
    }


def _limited(limits: Array) -> set[int]:
    return set((np.flatnonzero(np.isfinite(limits)) + 1).tolist())
