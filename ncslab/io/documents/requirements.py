"""A plant's cost, noise, limits and alternatives, as system and result files hold them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ncslab.errors import InputError, collected
from ncslab.io.fields import fields
from ncslab.io.models.matrices import MatrixReader
from ncslab.io.numbers import entry, written_matrix
from ncslab.model.matrices import real_array
from ncslab.model.plant import Plant
from ncslab.model.requirements import Limits
from ncslab.numerics.arrays import Array
from ncslab.runtime import largest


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
            parts[key] = read_magnitudes(sizes)
    if problems:
        raise InputError(*problems)
    return parts


def read_magnitudes(sizes: object) -> object:
    """Read one number or a list, in which null stands for no limit."""
    if isinstance(sizes, list) and None in sizes and len(sizes) <= largest.ORDER:
        return [None if size is None else entry(size) for size in sizes]
    return written_matrix(sizes)


def requirement_data(plant: Plant) -> dict[str, Any]:
    """Return what was given, with the alternatives in discrete time."""
    data: dict[str, Any] = {}
    for key in ("cost", "noise", "limits"):
        if (part := getattr(plant, key)) is not None:
            data[key] = {name: listed(X) for name, X in part._asdict().items()}
    if plant.limits and np.isinf(plant.limits.output).all():
        del data["limits"]["output"]  # format 2 has no such key
    if plant.alternatives:
        data["alternatives"] = [{"A": A.tolist(), "B": B.tolist()} for A, B in plant.alternatives]
    return data


def listed(values: Array | Sequence[float]) -> list[Any]:
    """Return plain lists, with None for what strict JSON cannot hold."""
    if np.ndim(values) > 1:
        return np.asarray(values).tolist()
    return [float(x) if math.isfinite(x) else None for x in values]
