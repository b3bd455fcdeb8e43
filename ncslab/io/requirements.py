"""A plant's cost, noise, limits and alternatives, as system and result files hold them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ncslab import limits
from ncslab.errors import InputError, collected, located
from ncslab.io.documents import fields
from ncslab.io.matrices import MatrixReader
from ncslab.io.numbers import entry, written_matrix
from ncslab.model.matrices import fitted, real_array
from ncslab.model.origin import Origin
from ncslab.model.plant import Plant, traced
from ncslab.model.requirements import Limits
from ncslab.model.sampling import sample
from ncslab.numerics.arrays import Array


def read_weights(
    reader: MatrixReader, value: object, keys: Sequence[str], doubts: list[str]
) -> dict[str, Any]:
    """Read matrices that may each be a number, a diagonal or a square."""
    problems: list[str] = []
    weights = fields(value, keys, problems)
    for key in weights:
        with collected(problems, key):
            matrices = [reading.matrix for reading in reader.matrix(weights[key], key, doubts)]
            square = [X for X in matrices if len(set(real_array(X, key).shape)) <= 1]
            weights[key] = (square or matrices)[0]
    if problems:
        raise InputError(*problems)
    return weights


def read_limits(value: object) -> dict[str, Any]:
    """A blank key is refused, as a forgotten limit would otherwise pass for none."""
    problems: list[str] = []
    parts = fields(value, Limits._fields, problems)
    for key, sizes in parts.items():
        with collected(problems, key):
            if sizes is None:
                raise InputError("has no value; give the largest magnitude, or remove the key")
            if isinstance(sizes, list) and None in sizes and len(sizes) <= limits.ORDER:
                parts[key] = [None if size is None else entry(size) for size in sizes]
            else:
                parts[key] = written_matrix(sizes)
    if problems:
        raise InputError(*problems)
    return parts


def requirement_data(plant: Plant) -> dict[str, Any]:
    """Return what was given, in discrete time.

    The cost of a continuous plant also counts the state between samples, and so needs the
    continuous A, as `sampled_from`.
    """
    data: dict[str, Any] = {}
    for key in ("cost", "noise", "limits"):
        if (part := getattr(plant, key)) is not None:
            data[key] = {name: listed(X) for name, X in part._asdict().items()}
    if plant.alternatives:
        data["alternatives"] = [{"A": A.tolist(), "B": B.tolist()} for A, B in plant.alternatives]
    if plant.is_priced and plant.origin.continuous is not None:
        data["sampled_from"] = plant.origin.continuous.tolist()
    return data


def listed(values: Array | Sequence[float]) -> list[Any]:
    """Return plain lists, with None for what strict JSON cannot hold."""
    if np.ndim(values) > 1:
        return np.asarray(values).tolist()
    return [float(x) if math.isfinite(x) else None for x in values]


def sampled_from(plant: Plant, value: object, step: float | None) -> Plant:
    """Record the continuous A of a plant that was stored in discrete time."""
    with located(f"plant {plant.name!r}"):
        A = fitted(value, "sampled_from", plant.order, plant.order, "the continuous A")
        sampled = sample(A, plant.B, step)[0] if step else math.inf
        if not np.allclose(sampled, plant.A, rtol=1e-6, atol=1e-9 * np.abs(plant.A).max()):
            raise InputError(
                "sampled_from: is not the continuous form of A at this step; remove it, or give "
                "the plant with time: continuous"
            )
    origin = Origin(plant.origin.source, "as `sampled_from` says", A, plant.origin.state)
    return traced(plant.replace(step=step), origin)
