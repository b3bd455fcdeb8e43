"""What matters about a plant besides stability: its cost, its noise and its limits."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ncslab.errors import InputError, located, shown, suggestion
from ncslab.model.matrices import real_array, weight
from ncslab.numerics.arrays import Array
from ncslab.runtime import largest

LOSS_PROBABILITY = 0.1  # at which costs are reckoned, unless the system names another


class Weights(NamedTuple):
    """The cost is the mean of xᵀQx + uᵀRu."""

    Q: Array
    R: Array


class Noise(NamedTuple):
    """White noise on x and on y: covariances for a discrete plant, and otherwise intensities."""

    process: Array
    sensor: Array


class Limits(NamedTuple):
    """From every x(0) with |x(0)| ≤ `start`, |u| ≤ `input`, |x| ≤ `state` and |Cx| ≤ `output`.

    Each holds entry by entry. An entry that has no limit is infinite.
    """

    start: Array
    input: Array
    state: Array
    output: Array

    @property
    def ceilings(self) -> Array:
        """The limits on (x, u, y)."""
        return np.r_[self.state, self.input, self.output]

    def lifted(self) -> "Limits":
        """The same box of initial states, with no limit on what follows."""
        return Limits(self.start, *(limit + math.inf for limit in self[1:]))


def weights_from(given: object, n: int, m: int) -> Weights:
    with located("cost"):
        parts = {"Q": 1.0, "R": 1.0} | keyed_parts(given, Weights._fields)
        return Weights(weight(parts["Q"], "Q", n), weight(parts["R"], "R", m))


def noise_from(given: object, n: int, p: int) -> Noise:
    with located("noise"):
        parts = {"process": 1.0, "sensor": 0.0} | keyed_parts(given, Noise._fields)
        sensor: Any = parts["sensor"]
        if isinstance(given, Noise) and np.array_equal(sensor, sensor[0, 0] * np.eye(len(sensor))):
            sensor = sensor[0, 0]  # so that it still fits after a change of C
        return Noise(weight(parts["process"], "process", n), weight(sensor, "sensor", p))


def limits_from(given: object, n: int, m: int, p: int, loaded: bool) -> Limits:
    """Check the user's limits. A plant that is `loaded` by a disturbance may start at rest."""
    with located("limits"):
        parts = keyed_parts(given, Limits._fields)
        if "start" not in parts and not loaded:
            raise InputError(
                "start: is missing; a limit can hold only from a bounded box of initial states, "
                "so give the largest |x(0)|, such as start: 0.1, or give the plant a disturbance"
            )
        start = magnitudes(parts.get("start", 0.0), "start", n, "state")
        if not (np.isfinite(start).all() and (start.any() or loaded)):
            raise InputError("start: needs a finite number for each state, and not all of them 0")
        if isinstance(given, Limits) and np.isinf(given.output).all():
            del parts["output"]  # so that it still fits after a change of C
        return Limits(
            start,
            magnitudes(parts.get("input"), "input", m, "input"),
            magnitudes(parts.get("state"), "state", n, "state"),
            magnitudes(parts.get("output"), "output", p, "output"),
        )


def keyed_parts(given: Any, keys: Sequence[str]) -> dict[str, Any]:
    """Return the values that are given, and refuse any key but these."""
    parts = given._asdict() if isinstance(given, Weights | Noise | Limits) else given
    if not isinstance(parts, Mapping):
        raise InputError(f"must hold keys and values ({', '.join(keys)}), not {shown(given)}")
    for key in parts:
        if key not in keys:
            hint = suggestion(key, keys) or f"; the keys here are {', '.join(keys)}"
            raise InputError(f"unknown key {shown(key)}{hint}")
    return {key: value for key, value in parts.items() if value is not None}


def magnitudes(given: object, field: str, count: int, what: str) -> Array:
    """Read one number for all entries, or one for each. None and infinity mean no limit."""
    try:
        entries = np.array(given, dtype=object)
    except ValueError:
        entries = np.empty(0)
    if entries.shape not in ((), (count,), (count, 1), (1, count)):
        raise InputError(
            f"{field}: must be one number, or a list of {count} (one for each {what}), "
            f"not {shown(given)}"
        )
    flat = np.broadcast_to(entries.ravel(), count).tolist()
    absent = [entry is None or (isinstance(entry, float) and entry == math.inf) for entry in flat]
    numbers = [0.0 if missing else entry for entry, missing in zip(flat, absent, strict=True)]
    sizes = np.where(absent, math.inf, real_array(numbers, field))
    if sizes.shape != (count,) or not ((sizes == 0) | (sizes >= 1 / largest.ENTRY)).all():
        raise InputError(
            f"{field}: bounds a magnitude, so each entry must be 0, or positive and at least "
            f"{1 / largest.ENTRY:.0e}; for a range from −a to b, give the "
            f"{'larger' if field in ('start', 'bound') else 'smaller'} of a and b"
        )
    sizes.flags.writeable = False
    return sizes
