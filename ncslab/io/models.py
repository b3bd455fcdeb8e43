"""A plant's matrices and sample time, picked from the variables of a model file."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ncslab.errors import InputError, located, shown, whole_number
from ncslab.io.arrays import Variables
from ncslab.model.plant import real_array


class Model(NamedTuple):
    """`sample_time` is 0 for continuous time, negative for an open one, None if not stated.

    It is `binding` when it belongs to the model, and does not merely lie in the same workspace.
    """

    matrices: dict[str, Any]
    sample_time: float | None
    binding: bool


def pick_model(variables: Variables, wanted: list[str], names: Mapping[str, str]) -> Model:
    """Read the `wanted` matrices, under their own names or those in `names`. K may be absent."""
    owner = ""  # the struct or object that A comes from supplies the rest too
    matrices: dict[str, Any] = {}
    for field in wanted:
        found = _find(variables, names.get(field, field), field, owner)
        if found is not None:
            with located(f"variable {shown(found)}"):
                matrices[field] = variables[found]()
            owner = found[: found.rfind(".") + 1] if field == "A" else owner
        elif field not in names and field != "K" and _find(variables, "ABCD", field, owner):
            matrices[field] = _unpacked(variables, field)
        elif field in names or field != "K":
            raise InputError(_missing(variables, field, names.get(field, field)))

    def beside(*spellings: str) -> Any:
        name = next((owner + word for word in spellings if owner + word in variables), None)
        return None if name is None else variables[name]()

    if np.any(beside("delays")):
        raise InputError("the model has time delays; absorb them into its states first")
    E: Any = beside("E", "e") if "A" in matrices else None
    square = np.shape(E) == np.shape(matrices.get("A", 0)) and np.size(E) > (0 if owner else 1)
    if E is not None and square and not np.array_equal(E, np.eye(len(E))):
        raise InputError("holds a descriptor matrix E; save E⁻¹A and E⁻¹B as A and B, without it")
    time = np.asarray(beside("Ts", "ts", "TS", "dt", "DT"))
    stated = time.size == 1 and time.dtype.kind == "f" and np.isfinite(time).all()
    return Model(matrices, float(time.item()) if stated else None, bool(owner))


def _find(variables: Variables, name: str, field: str, owner: str) -> str | None:
    lower = name.lower()
    for matches in (
        [v for v in variables if v == owner + name],
        [v for v in variables if v.lower() == (owner + name).lower()],
        [v for v in variables if v == name],
        [v for v in variables if v.lower() == lower],
        [v for v in variables if v.lower().endswith(f".{lower}") and not owner],
    ):
        if len(matches) > 1:
            raise InputError(
                f"{field} could be any of {', '.join(map(shown, matches[:8]))}; "
                f"choose with variables: {{{field}: {shown(matches[0])}}}"
            )
        if matches:
            return matches[0]
    return None


def _missing(variables: Variables, field: str, name: str) -> str:
    near = [v for v in variables if v.rpartition(".")[2].lower().startswith(field.lower())]
    listed = []
    for variable in (near or list(variables))[:12]:
        try:
            shape = "×".join(map(str, np.shape(variables[variable]()))) or "a scalar"
        except InputError:
            shape = "unreadable"
        listed.append(f"{shown(variable)[1:-1]} ({shape})")
    example = shown(near[-1])[1:-1] if near else "NAME"
    return (
        f"has no variable {shown(name)}; it has {', '.join(listed) or 'none'}. "
        f"Choose one with variables: {{{field}: {example}}}"
    )


def _unpacked(variables: Variables, field: str) -> Any:
    """Split [A B; C D], as Modelica tools save it, by its `nx`."""
    packed, size = (_find(variables, name, name, "") for name in ("ABCD", "nx"))
    if packed is None or size is None:
        raise InputError("has ABCD but no nx; save the number of states as nx beside it")
    block = np.atleast_2d(real_array(variables[packed](), "ABCD"))
    count = real_array(variables[size](), "nx").ravel().tolist()
    n = whole_number(count[0] if len(count) == 1 else count, "nx", 1, min(block.shape))
    return block[:n, :n] if field == "A" else block[:n, n:]
