"""The admissible loss patterns of one plant, as the paths of a graph."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from flint import arb_mat, fmpq_mat

from ncslab.model.certificate import Automaton, Tube
from ncslab.model.links import NONE
from ncslab.model.losses import LossLimits
from ncslab.model.service import Service
from ncslab.proof.arithmetic import Unproved, power, times
from ncslab.proof.packets import Channel, packets_of
from ncslab.proof.sizes import Debts, Size
from ncslab.runtime import largest


class Edge(NamedTuple):
    """`matrix` takes the state to the node `target` in `steps` steps."""

    target: int
    matrix: int
    steps: int


@dataclass(frozen=True)
class Graph:
    """`edges[v]` leave node v, and carry indices into `matrices`. Paths start at node 0.

    An edge out of node v begins with the outcome `opening[v]`, unless it has only one step. Any
    step between its first and its last has no delivery.
    """

    matrices: list[arb_mat]
    edges: list[list[Edge]]
    opening: list[int]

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
    """`lost` steps with no delivery, and then a last step with the `outcome`.

    A move that ends with its lost steps has the outcome None. That is not `NONE`, which would be
    one more step in which no link delivers.
    """

    lost: int
    outcome: int | None

    @property
    def steps(self) -> int:
        return self.lost if self.outcome is None else self.lost + 1


Moves = tuple[list[int], list[list[tuple[int, Move]]]]


class _Node(NamedTuple):
    """A `step` of the period; and by channel, the packets just lost `in_a_row`, and the `debts`."""

    step: int
    in_a_row: tuple[int, ...]
    debts: tuple[Debts, ...]


def assumed(evidence: Automaton | Tube, losses: LossLimits) -> LossLimits:
    """Return the limits that the evidence is about. They must admit all that `losses` do."""
    own = evidence.losses or losses
    if not losses.implies(own):
        raise Unproved(f"the evidence is for {own}, but the network may lose more")
    return own


@lru_cache(maxsize=64)
def loss_moves(service: Service, losses: LossLimits, most: int = largest.GRAPH_EDGES) -> Moves:
    """Return each node's step within the period, and the (target, move) pairs that leave it.

    Turning a loss into a delivery keeps a signal admissible, so against one plant the channels
    may as well deliver all other traffic, and every packet of a link in a step in which that
    link delivers. Only the packets of the links' lost steps then count.

    A node is a step of the period, with what those losses have used up (see `_Network`). The steps
    are those in a run, the first after a run, and step 0. From a step in a run, some steps are lost
    and in the next some links deliver. Or else all is lost until the packets are no longer in a
    row, and that move comes last.
    """
    if len(losses.links) not in (0, len(service.links)):
        raise Unproved("the evidence has limits for another number of links than the plant has")
    size = Size(service, losses, most)
    network = _Network(service, losses, size)
    leaving: dict[_Node, list[tuple[_Node, Move]]] = {}
    waiting = [network.start]
    while waiting:
        if (node := waiting.pop()) not in leaving:
            leaving[node] = options = list(network.moves(node))
            waiting += [target for target, _ in options]
            size.count_moves(len(options), node.debts)
    number = {node: index for index, node in enumerate(sorted(leaving))}
    options_by_node = [[(number[t], move) for t, move in leaving[node]] for node in number]
    return [node.step for node in number], options_by_node


class _Network:
    """The channels of one plant, as its own losses use up their windows.

    Under a window of m losses in k ticks, a loss is followed by at most m − 1 more in the next
    k − 1 ticks. If the plant holds that channel in w of those, then w − m + 1 of its packets there
    must be delivered before its m-th next loss. That is the loss's *debt*. Each delivery on the
    channel pays 1 off every debt, and a packet can be lost while fewer than m debts are open.

    For ℓ in a row, it is enough to count each channel's losses since its last delivery or break.
    Links that share a channel share its count and its debts.
    """

    def __init__(self, service: Service, losses: LossLimits, size: Size) -> None:
        self.bursts, self.channels = packets_of(service, losses)
        self.size = size
        self.period, self.sent = service.cycle, service.sent()
        ends = [sum(run) % self.period for run in service.runs]
        self.next_node = dict(pairwise([*sorted({0, *ends, *self.sent}), self.period]))
        steps = list(self.sent)
        self.next_sent = dict(pairwise([*steps, *(step + self.period for step in steps[:1])]))
        no_debts = tuple(((),) * len(channel.limits.windows) for channel in self.channels)
        self.start = _Node(0, (0,) * len(self.channels), no_debts)

    def moves(self, node: _Node) -> Iterator[tuple[_Node, Move]]:
        """Yield the moves out of a node, those with fewer losses first."""
        first = node.step
        if first not in self.sent:
            following = self.next_node[first]
            yield node._replace(step=following % self.period), Move(following - first, None)
            return
        step, lost = first, 0
        while True:
            phase = step % self.period
            outcome = sent = self.sent[phase]
            while outcome != NONE:  # through all sets of the links that are sent
                if target := self._after(node, phase, outcome):
                    yield target, Move(step - first, outcome)
                outcome = (outcome - 1) & sent
            if not (target := self._after(node, phase, NONE)):
                return
            node, lost = target, lost + sum(len(burst.ticks) for burst in self.bursts[phase])
            if max(node.in_a_row) < lost:  # the packets of this move are no longer all in a row
                yield node, Move(step + 1 - first, None)
                return
            step += self.next_sent[phase] - phase

    def _after(self, node: _Node, phase: int, outcome: int) -> _Node | None:
        """Return the node after a step with this outcome, or None if a limit forbids it."""
        in_a_row, debts = list(node.in_a_row), list(node.debts)
        for number, link, ticks in self.bursts[phase]:
            channel = self.channels[number]
            if link & outcome:
                self.size.count_packet(debts[number])
                in_a_row[number], debts[number] = 0, _paid(debts[number], len(ticks))
                continue
            for tick in ticks:
                self.size.count_packet(debts[number])
                owed = _with_loss(debts[number], channel, tick) if debts[number] else ()
                if owed is None or in_a_row[number] == channel.limits.in_a_row:
                    return None
                debts[number] = owed
                in_a_row[number] = 0 if tick in channel.last_in_a_row else in_a_row[number] + 1
        return _Node((phase + 1) % self.period, tuple(in_a_row), tuple(debts))


def _with_loss(debts: Debts, channel: Channel, tick: int) -> Debts | None:
    """Return the channel's debts after one more loss, or None if a window forbids it."""
    new = []
    for (m, k), own in zip(channel.limits.windows, debts, strict=True):
        if len(own) >= m:
            return None
        debt = channel.held_before(tick + k) - channel.held_before(tick + 1) - m + 1
        debt = max([debt, *own[-1:]])  # what is due before an earlier loss is due before this
        new.append((*own, debt) if debt > 0 else own)
    return tuple(new)


def _paid(debts: Debts, deliveries: int) -> Debts:
    return tuple([tuple([debt - deliveries for debt in own if debt > deliveries]) for own in debts])


def loss_graph(
    steps: Sequence[fmpq_mat], service: Service, losses: LossLimits
) -> tuple[Graph, list[int], list[Move]]:
    """Return the graph of `loss_moves`, each node's step in the period, and each matrix's move."""
    phases, leaving = loss_moves(service, losses)
    moves: dict[Move, int] = {}
    edges = [
        [Edge(target, moves.setdefault(move, len(moves)), move.steps) for target, move in options]
        for options in leaving
    ]
    X, matrices = [*map(arb_mat, steps)], []
    for lost, outcome in moves:
        coasted = power(X[NONE], lost)
        matrices.append(coasted if outcome is None else times(X[outcome], coasted))
    return Graph(matrices, edges, [NONE] * len(edges)), phases, list(moves)
