"""The problem of finding one plant's gain."""

from typing import NamedTuple

from ncslab.analysis.gaps import GapGraph, gap_graph
from ncslab.analysis.relaxations import tightest
from ncslab.model.plant import Plant
from ncslab.model.service import Service
from ncslab.numerics.arrays import Array
from ncslab.proof.arithmetic import Unproved
from ncslab.synthesis.options import Specification

_SPARE = 1.02  # a search aims this far past the margin: room for its proof, against a dearer gain


class Task(NamedTuple):
    """A plant that lacks a gain, how it is served, and what is asked of it.

    `graph` has the gaps between its deliveries. `targets` are for the peaks of (x, u) that sampled
    loss patterns attain. They call for a loop that is `haste` times as fast as the cheapest.
    """

    plant: Plant
    service: Service
    specification: Specification
    graph: GapGraph
    targets: Array | None = None
    haste: float = 1.0

    @property
    def aim(self) -> float:
        return self.specification.aim

    @property
    def error(self) -> float:
        """The relative error in B that the search designs for."""
        return _SPARE * self.specification.margin


def task_for(plant: Plant, service: Service, specification: Specification) -> Task | None:
    """Return the task, or None if the service promises no delivery."""
    try:
        graph = gap_graph(plant, service, tightest(service, specification.losses).losses)
    except Unproved:
        return None
    timed = plant if plant.sample_time else plant.replace(step=specification.step)
    return Task(timed, service, specification, graph)
