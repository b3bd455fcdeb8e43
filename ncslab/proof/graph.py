"""The admissible loss patterns of one plant, as the paths of a graph."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from flint import arb_mat

from ncslab.model.certificate import Automaton, Tube
from ncslab.model.losses import LossLimits
from ncslab.model.service import Packet, Service
from ncslab.proof.arithmetic import Unproved, power, times
from ncslab.runtime import largest

Gaps = list[list[tuple[int, int]]]
# So many lost packets, debts, or steps of the longest move count as one edge of a graph's size.
# Larger numbers would admit more graphs, and refuse the others more slowly.
_PACKETS_AN_EDGE = 8
_DEBTS_AN_EDGE = 32
_STEPS_AN_EDGE = 5
_TOO_LARGE = f"the graph of its loss patterns passes the limit of {largest.GRAPH_EDGES:,} edges"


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


Moves = tuple[list[int], list[list[tuple[int, Move]]]]
_Debts = tuple[tuple[int, ...], ...]  # of one channel, by window


class _Node(NamedTuple):
    """A `step` of the period, the packets just lost `in_a_row`, and the `debts` by channel."""

    step: int
    in_a_row: int
    debts: tuple[_Debts, ...]


def edge_count(service: Service, in_a_row: int) -> int:
    """Estimate the size of a graph without windows, and without building it."""
    if ticks := service.ticks:
        lost = in_a_row if ticks.permanent else min(in_a_row, max(n for _, n in ticks.runs))
        packets_an_edge = min(_PACKETS_AN_EDGE, *service.packet_counts().values())
        # A plant's own losses in a row may span many periods, and a tube follows every step.
        longest = service.clock.step(lost) - service.clock.step(0)
        return 1 + service.held * (lost // packets_an_edge + 3) + longest // _STEPS_AN_EDGE
    if service.permanent:
        return in_a_row + 1
    return 1 + sum(1 + length * (min(length, in_a_row) + 1) for _, length in service.runs)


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
    may as well deliver all other traffic, and every packet of a step that is delivered. Only the
    packets of the plant's lost steps then count.

    A node is a step of the period, with what those losses have used up (see `_Network`). The steps
    are those in a run, the first after a run, and step 0. From a step in a run, some steps are lost
    and the next is delivered, or else all are lost until their packets are no longer in a row.
    """
    if edge_count(service, losses.in_a_row) > most:
        raise Unproved(_TOO_LARGE)
    network = _Network(service, losses)
    leaving: dict[_Node, list[tuple[_Node, Move]]] = {}
    waiting, size = [network.start], 0
    while waiting:
        if (node := waiting.pop()) not in leaving:
            leaving[node] = options = list(network.moves(node))
            waiting += [target for target, _ in options]
            size += len(options) * network.weight(node)
            if size > most:
                raise Unproved(_TOO_LARGE)
    number = {node: index for index, node in enumerate(sorted(leaving))}
    options_by_node = [[(number[t], move) for t, move in leaving[node]] for node in number]
    return [node.step for node in number], options_by_node


class _Network:
    """The channels of one plant, as its own losses use up their windows.

    Under a window of m losses in k ticks, a loss is followed by at most m − 1 more in the next
    k − 1 ticks. If the plant holds that channel in w of those, then w − m + 1 of its packets there
    must be delivered before its m-th next loss. That is the loss's *debt*. Each delivery on the
    channel pays 1 off every debt, and a packet can be lost while fewer than m debts are open.

    For ℓ in a row, it is enough to count the losses since the last delivery or break. That count
    is 0 at a node, unless a move ends with a step whose packets are not all in a row.
    """

    def __init__(self, service: Service, losses: LossLimits) -> None:
        self.losses, self.period = losses, service.cycle
        self.sent = service.packets()
        ends = [sum(run) % self.period for run in service.runs]
        self.next_node = dict(pairwise([*sorted({0, *ends, *self.sent}), self.period]))
        steps = list(self.sent)
        self.next_sent = dict(pairwise([*steps, *(step + self.period for step in steps[:1])]))
        ticks = service.by_tick
        self.held = [[0]] if ticks.permanent else ticks.phases()
        self.tick_period = ticks.cycle
        self.most_packets = max(map(len, self.sent.values()), default=1)
        no_debts: _Debts = ((),) * len(losses.windows)
        self.start = _Node(0, 0, (no_debts,) * len(self.held))

    def weight(self, node: _Node) -> int:
        """Return for how many edges a move counts. Each of its packets goes through the debts."""
        if not self.losses.windows:
            return 1 + len(node.debts) // _DEBTS_AN_EDGE
        owed = sum(len(own) for debts in node.debts for own in debts)
        return 1 + (owed + len(node.debts)) * self.most_packets // _DEBTS_AN_EDGE

    def moves(self, node: _Node) -> Iterator[tuple[_Node, Move]]:
        """Yield the moves out of a node, those with fewer losses first."""
        first, in_a_row, debts = node
        if first not in self.sent:
            following = self.next_node[first]
            yield _Node(following % self.period, 0, debts), Move(following - first, False)
            return
        step, lost = first, 0
        while True:
            phase, after = step % self.period, (step + 1) % self.period
            yield _Node(after, 0, self._paid(debts, self.sent[phase])), Move(step - first, True)
            for packet in self.sent[phase]:
                lost += 1
                in_a_row = in_a_row + 1 if packet.follows else 1
                own = self._with_loss(debts[packet.channel], packet.channel, packet.tick)
                if own is None or in_a_row > self.losses.in_a_row:
                    return
                debts = (*debts[: packet.channel], own, *debts[packet.channel + 1 :])
            following = self.next_sent[phase]
            if not self.sent[following % self.period][0].follows:
                in_a_row = 0
            if in_a_row < lost:  # the packets of this move are no longer all in a row
                yield _Node(after, in_a_row, debts), Move(step + 1 - first, False)
                return
            step += following - phase

    def _paid(self, debts: tuple[_Debts, ...], packets: list[Packet]) -> tuple[_Debts, ...]:
        """Return the debts on each channel after these packets have been delivered."""
        if not self.losses.windows:
            return debts
        every, channels = list(debts), [packet.channel for packet in packets]
        for channel in set(channels):
            count = channels.count(channel)
            every[channel] = tuple(
                tuple([debt - count for debt in own if debt > count]) for own in debts[channel]
            )
        return tuple(every)

    def _with_loss(self, debts: _Debts, channel: int, time: int) -> _Debts | None:
        """Return the channel's debts after one more loss, or None if a window forbids it."""
        new, held, period = [], self.held[channel], self.tick_period

        def held_before(tick: int) -> int:
            return tick // period * len(held) + bisect_left(held, tick % period)

        for (m, k), own in zip(self.losses.windows, debts, strict=True):
            if len(own) >= m:
                return None
            debt = held_before(time + k) - held_before(time + 1) - m + 1
            debt = max([debt, *own[-1:]])  # what is due before an earlier loss is due before this
            new.append((*own, debt) if debt > 0 else own)
        return tuple(new)


def loss_graph(
    opened: arb_mat, closed: arb_mat, service: Service, losses: LossLimits
) -> tuple[Graph, list[int], list[Move]]:
    """Return the graph of `loss_moves`, each node's step in the period, and each matrix's move."""
    phases, leaving = loss_moves(service, losses)
    moves: dict[Move, int] = {}
    edges = [
        [Edge(target, moves.setdefault(move, len(moves)), sum(move)) for target, move in options]
        for options in leaving
    ]
    matrices = []
    for lost, delivered in moves:
        coasted = power(opened, lost)
        matrices.append(times(closed, coasted) if delivered else coasted)
    return Graph(matrices, edges), phases, list(moves)


def delivery_gaps(service: Service, losses: LossLimits) -> Gaps:
    """Return, for each node, the (target, steps) of every delivery that can come next.

    Node 0 is t = 0. Every other node is the instant before a delivery, at one step of the period.
    """
    _, leaving = loss_moves(service, losses)
    # A delivery is known by the node of `loss_moves` that it leads to.
    after = sorted({target for options in leaving for target, move in options if move.delivered})
    number = {node: index for index, node in enumerate(after, 1)}
    gaps: Gaps = []
    total = 0
    for node, elapsed in [(0, 0), *((node, 1) for node in after)]:
        row = []
        for _ in leaving:
            row += [(number[t], elapsed + move.lost) for t, move in leaving[node] if move.delivered]
            node, last = leaving[node][-1]
            if last.delivered:
                break
            elapsed += last.lost
        else:  # the losses have gone round a cycle
            raise Unproved("every delivery can be lost")
        gaps.append(row)
        total += len(row)
        if total > largest.GRAPH_EDGES:
            raise Unproved(_TOO_LARGE)
    return gaps


def delivery_graph(opened: arb_mat, closed: arb_mat, gaps: Gaps) -> Graph:
    """Put matrices on the gaps: A^g from node 0, and A^(g−1)·S from a delivery."""
    kinds: dict[tuple[bool, int], int] = {}
    edges = [
        [Edge(target, kinds.setdefault((node > 0, g), len(kinds)), g) for target, g in row]
        for node, row in enumerate(gaps)
    ]
    matrices = [
        times(power(opened, g - 1), closed) if given else power(opened, g) for given, g in kinds
    ]
    return Graph(matrices, edges)
