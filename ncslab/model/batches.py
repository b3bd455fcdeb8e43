"""Plants of one size, stacked so that NumPy treats them together."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ncslab.model.links import EVERY, NONE
from ncslab.model.loop import step_of
from ncslab.model.plant import Plant
from ncslab.numerics.arrays import Array


class Batch(NamedTuple):
    """The steps of `plants[i]` for i in `indices`, with no delivery and with every one.

    `magnitude` bounds the terms that were summed into `closed`, and so its rounding error.
    """

    indices: list[int]
    opened: Array
    closed: Array
    magnitude: Array


def alike(plants: Sequence[Plant]) -> Iterator[list[int]]:
    """Group the plants' indices by wiring, few enough at a time to stay in the cache."""
    groups: defaultdict[object, list[int]] = defaultdict(list)
    for index, plant in enumerate(plants):
        groups[plant.wiring].append(index)
    for group in groups.values():
        most = int(np.clip(4e6 // plants[group[0]].size ** 4, 1, 4096))
        for first in range(0, len(group), most):
            yield group[first : first + most]


def batches(plants: Sequence[Plant]) -> Iterator[Batch]:
    for indices in alike(plants):
        opened, closed = (step_of([plants[i] for i in indices], given) for given in (NONE, EVERY))
        yield Batch(indices, opened.state, closed.state, closed.magnitude)
