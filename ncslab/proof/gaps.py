"""The admissible loss patterns of one plant, seen from one delivery to the next.

Each edge of this graph is affine in an error in B, which is what a gain margin needs.
"""

from collections.abc import Sequence
from typing import NamedTuple

from flint import arb_mat, fmpq_mat

from ncslab.model.links import NONE
from ncslab.model.losses import LossLimits
from ncslab.model.service import Service
from ncslab.proof.arithmetic import Unproved, power, times
from ncslab.proof.graph import Edge, Graph, Move, loss_moves
from ncslab.proof.sizes import TOO_LARGE
from ncslab.runtime import largest

_Leaving = list[list[tuple[int, Move]]]


class Gaps(NamedTuple):
    """Node 0 is t = 0. Every other node v is the instant before a step with `outcomes[v]`.

    That step leads to the node `arrivals[v]` of the loss graph. `rows[v]` has the (target, steps)
    of every node that can come next.
    """

    arrivals: list[int]
    outcomes: list[int]
    rows: list[list[tuple[int, int]]]


def delivery_gaps(service: Service, losses: LossLimits, stepwise: bool = False) -> Gaps:
    """Return the gaps between deliveries. If `stepwise`, every step counts as a delivery."""
    _, leaving = loss_moves(service, losses)
    if stepwise:
        leaving = _single_steps(leaving)
    # A delivery is known by its outcome, and by the node of `loss_moves` that it leads to.
    deliveries = sorted({(t, o) for options in leaving for t, (_, o) in options if o is not None})
    number = {delivery: index for index, delivery in enumerate(deliveries, 1)}
    rows, total = [], 0
    for node, elapsed in [(0, 0), *((node, 1) for node, _ in deliveries)]:
        row = []
        for _ in leaving:
            row += [(number[t, o], elapsed + n) for t, (n, o) in leaving[node] if o is not None]
            node, last = leaving[node][-1]
            if last.outcome is not None:
                break
            elapsed += last.lost
        else:  # the losses have gone round a cycle
            raise Unproved("every delivery can be lost")
        rows.append(row)
        total += len(row)
        if total > largest.GRAPH_EDGES:
            raise Unproved(TOO_LARGE)
    arrivals, outcomes = map(list, zip((0, NONE), *deliveries, strict=True))
    return Gaps(arrivals, outcomes, rows)


def _single_steps(leaving: _Leaving) -> _Leaving:
    """Return the same patterns with moves of one step. The new nodes come after the old ones."""
    longest = [max(move.steps for _, move in options) for options in leaving]
    if sum(longest) > largest.GRAPH_EDGES:
        raise Unproved(TOO_LARGE)
    single: _Leaving = [[] for _ in leaving]
    for node, options in enumerate(leaving):
        after = [node]  # by the number of steps without a delivery
        while len(after) < longest[node]:
            single[after[-1]].append((len(single), Move(0, NONE)))
            after.append(len(single))
            single.append([])
        for target, move in options:
            single[after[move.steps - 1]].append((target, Move(0, move.outcome or NONE)))
    return single


def delivery_graph(steps: Sequence[fmpq_mat], gaps: Gaps) -> Graph:
    """Put matrices on the gaps: O^g from node 0, and O^(g−1)·S from a step S."""
    kinds: dict[tuple[int, int], int] = {}
    edges = [
        [Edge(target, kinds.setdefault((outcome, g), len(kinds)), g) for target, g in row]
        for outcome, row in zip(gaps.outcomes, gaps.rows, strict=True)
    ]
    X = [*map(arb_mat, steps)]
    matrices = [
        power(X[NONE], g) if outcome == NONE else times(power(X[NONE], g - 1), X[outcome])
        for outcome, g in kinds
    ]
    return Graph(matrices, edges, gaps.outcomes)
