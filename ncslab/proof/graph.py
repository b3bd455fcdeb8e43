"""The admissible loss patterns of one plant, as the paths of a graph."""

from dataclasses import dataclass
from typing import NamedTuple

from flint import arb_mat

from ncslab.model.service import Service


class Edge(NamedTuple):
    """`matrix` takes the state to the node `target` in `steps` steps."""

    target: int
    matrix: int
    steps: int


@dataclass(frozen=True)
class Graph:
    """`edges[v]` leave node v, and carry indices into `matrices`. Paths start at node 0."""

    matrices: list[arb_mat]
    edges: list[list[Edge]]


class Move(NamedTuple):
    """`lost` open-loop steps, and then one delivery if `delivered`."""

    lost: int
    delivered: bool


def edge_count(service: Service, max_losses: int) -> int:
    """Bound the size of `loss_graph` without building it."""
    if service.permanent:
        return max_losses + 1
    return 1 + sum(1 + length * (min(length, max_losses) + 1) for _, length in service.runs)


def loss_graph(
    opened: arb_mat, closed: arb_mat, service: Service, max_losses: int
) -> tuple[Graph, list[int], list[Move]]:
    """Return the graph, each node's step within the period, and each matrix's move.

    A node is a step of the period with no losses counted against the plant yet: any step in a
    run, the first step after a run, and step 0. From a step in a run, up to `max_losses` packets
    are lost and the next is delivered, or, if no more than that remain, the rest are all lost.
    The count starts afresh in each run, since the channel may have delivered to its last holder.
    """
    period = 1 if service.permanent else service.period
    left: dict[int, int] = {}  # the steps that remain of the run, or 0 outside the runs
    if service.permanent:
        left[0] = max_losses + 1
    else:
        left = dict.fromkeys([0, *(sum(run) % period for run in service.runs)], 0)
        for start, length in service.runs:
            left.update(((start + i) % period, length - i) for i in range(length))
    phases = sorted(left)
    node = {phase: index for index, phase in enumerate(phases)}

    moves: dict[Move, int] = {}
    edges = []
    for phase, following in zip(phases, [*phases[1:], period], strict=True):
        options = [Move(lost, True) for lost in range(min(max_losses + 1, left[phase]))]
        if left[phase] <= max_losses:
            options.append(Move(left[phase] or following - phase, False))
        edges.append(
            [
                Edge(node[(phase + sum(move)) % period], moves.setdefault(move, len(moves)), sum(move))
                for move in options
            ]
        )
    matrices = [closed * opened**lost if delivered else opened**lost for lost, delivered in moves]
    return Graph(matrices, edges), phases, list(moves)
