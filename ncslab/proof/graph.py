"""The admissible loss patterns of one plant, as the paths of a graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flint import arb_mat

from ncslab import limits
from ncslab.model.service import Service
from ncslab.proof.arithmetic import Unproved

Gaps = list[list[tuple[int, int]]]
_TOO_LARGE = f"the graph of its loss patterns passes the limit of {limits.GRAPH_EDGES:,} edges"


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

    def is_covered_by(self, node: Sequence[int], successors: Sequence[Sequence[int]]) -> bool:
        """Whether states on the nodes `node` can follow every path, beginning with state 0.

        The k-th edge out of the node of state s leads to the state `successors[s][k]`.
        """
        return node[0] == 0 and all(
            0 <= here < len(self.edges)
            and all(0 <= state < len(node) for state in row)
            and [node[state] for state in row] == [edge.target for edge in self.edges[here]]
            for here, row in zip(node, successors, strict=True)
        )


class Move(NamedTuple):
    """`lost` open-loop steps, and then one delivery if `delivered`."""

    lost: int
    delivered: bool


def edge_count(service: Service, max_losses: int) -> int:
    """Bound the size of `loss_graph` without building it."""
    if service.permanent:
        return max_losses + 1
    return 1 + sum(1 + length * (min(length, max_losses) + 1) for _, length in service.runs)


def loss_moves(service: Service, max_losses: int) -> tuple[list[int], list[list[tuple[int, Move]]]]:
    """Return each node's step within the period, and the (target, move) pairs that leave it.

    A node is a step of the period with no losses counted against the plant yet: any step in a
    run, the first step after a run, and step 0. From a step in a run, up to `max_losses` packets
    are lost and the next is delivered, or, if no more than that remain, the rest are all lost.
    The count starts afresh in each run, since the channel may have delivered to its last holder.
    """
    if edge_count(service, max_losses) > limits.GRAPH_EDGES:
        raise Unproved(_TOO_LARGE)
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

    leaving = []
    for phase, following in zip(phases, [*phases[1:], period], strict=True):
        options = [Move(lost, True) for lost in range(min(max_losses + 1, left[phase]))]
        if left[phase] <= max_losses:
            options.append(Move(left[phase] or following - phase, False))
        leaving.append([(node[(phase + sum(move)) % period], move) for move in options])
    return phases, leaving


def loss_graph(
    opened: arb_mat, closed: arb_mat, service: Service, max_losses: int
) -> tuple[Graph, list[int], list[Move]]:
    """Return the graph of `loss_moves`, each node's step in the period, and each matrix's move."""
    phases, leaving = loss_moves(service, max_losses)
    moves: dict[Move, int] = {}
    edges = [
        [Edge(target, moves.setdefault(move, len(moves)), sum(move)) for target, move in options]
        for options in leaving
    ]
    matrices = [closed * opened**lost if delivered else opened**lost for lost, delivered in moves]
    return Graph(matrices, edges), phases, list(moves)


def delivery_gaps(service: Service, max_losses: int) -> Gaps:
    """Return, for each node, the (target, steps) of every delivery that can come next.

    Node 0 is t = 0. Every other node is the instant before a delivery, at one step of the period.
    """
    if not service.permanent and all(length <= max_losses for _, length in service.runs):
        raise Unproved("every delivery can be lost")
    _, leaving = loss_moves(service, max_losses)
    # A delivery is known by the node of `loss_moves` that it leads to.
    after = sorted({target for options in leaving for target, move in options if move.delivered})
    number = {node: index for index, node in enumerate(after, 1)}
    gaps: Gaps = []
    total = 0
    for node, elapsed in [(0, 0), *((node, 1) for node in after)]:
        row = []
        while True:
            row += [(number[t], elapsed + move.lost) for t, move in leaving[node] if move.delivered]
            node, last = leaving[node][-1]
            if last.delivered:
                break
            elapsed += last.lost
        gaps.append(row)
        total += len(row)
        if total > limits.GRAPH_EDGES:
            raise Unproved(_TOO_LARGE)
    return gaps


def delivery_graph(opened: arb_mat, closed: arb_mat, gaps: Gaps) -> Graph:
    """Put matrices on the gaps: A^g from node 0, and A^(g−1)·S from a delivery."""
    kinds: dict[tuple[bool, int], int] = {}
    edges = [
        [Edge(target, kinds.setdefault((node > 0, g), len(kinds)), g) for target, g in row]
        for node, row in enumerate(gaps)
    ]
    return Graph([opened ** (g - 1) * closed if given else opened**g for given, g in kinds], edges)
