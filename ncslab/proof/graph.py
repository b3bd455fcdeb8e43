"""The admissible loss patterns of one plant, as the paths of a graph."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby, pairwise
from typing import NamedTuple

from flint import arb_mat, fmpq_mat

from ncslab.model.certificate import Automaton, Tube
from ncslab.model.links import NONE
from ncslab.model.losses import LossLimits
from ncslab.model.service import Service
from ncslab.proof.arithmetic import Unproved, power, times
from ncslab.runtime import largest

# So many lost packets, debts, or steps of the longest move count as one edge of a graph's size.
# Larger numbers would admit more graphs, and refuse the others more slowly.
_PACKETS_AN_EDGE = 8
_DEBTS_AN_EDGE = 32
_STEPS_AN_EDGE = 5
_DEBTS_A_PACKET = 4  # which count as much as the packet itself, in the work on several links
TOO_LARGE = f"the graph of its loss patterns passes the limit of {largest.GRAPH_EDGES:,} edges"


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
    """`lost` steps with no delivery, and then one with the `outcome`, unless that is None."""

    lost: int
    outcome: int | None

    @property
    def steps(self) -> int:
        return self.lost if self.outcome is None else self.lost + 1


Moves = tuple[list[int], list[list[tuple[int, Move]]]]
_Debts = tuple[tuple[int, ...], ...]  # of one channel, by window


class _Node(NamedTuple):
    """A `step` of the period; and by channel, the packets just lost `in_a_row`, and the `debts`."""

    step: int
    in_a_row: tuple[int, ...]
    debts: tuple[_Debts, ...]


class _Burst(NamedTuple):
    """Packets of one step, with none between them on their channel. `link` is their link's bit."""

    channel: int
    link: int
    ticks: list[int]


def edge_count(service: Service, losses: LossLimits) -> int:
    """Estimate the size of a graph without its windows, and without building it."""
    if service.links:
        return _edges_of_links(service, losses)
    in_a_row = losses.in_a_row
    if ticks := service.ticks:
        lost = in_a_row if ticks.permanent else min(in_a_row, max(n for _, n in ticks.runs))
        packets_an_edge = min(_PACKETS_AN_EDGE, *service.packet_counts().values())
        # A plant's own losses in a row may span many periods, and a tube follows every step.
        longest = service.clock.step(lost) - service.clock.step(0)
        return 1 + service.held * (lost // packets_an_edge + 3) + longest // _STEPS_AN_EDGE
    if service.permanent:
        return in_a_row + 1
    return 1 + sum(1 + length * (min(length, in_a_row) + 1) for _, length in service.runs)


def _edges_of_links(service: Service, losses: LossLimits) -> int:
    """Only a channel that the plant never leaves, or a link's own limits, remember losses long."""
    counts: dict[int, int] = {}
    for index, (_, own, channels) in enumerate(service.links):
        if own.by_tick.permanent:
            packets = min(own.packet_counts().values())
            counts[channels[0]] = losses.of_link(index).in_a_row // packets + 1
    outcomes = sum(2 ** sent.bit_count() for sent in service.sent().values())
    edges = outcomes * math.prod(counts.values()) * min(2, 1 + losses.in_a_row) // 2
    return 1 + edges + service.period * (1 + losses.in_a_row) // _STEPS_AN_EDGE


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
    if edge_count(service, losses) > most:
        raise Unproved(TOO_LARGE)
    network = _Network(service, losses)
    leaving: dict[_Node, list[tuple[_Node, Move]]] = {}
    waiting, size = [network.start], 0
    while waiting:
        if (node := waiting.pop()) not in leaving:
            leaving[node] = options = list(network.moves(node))
            waiting += [target for target, _ in options]
            size += len(options) * network.weight(node)
            if size > most:
                raise Unproved(TOO_LARGE)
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

    Links that share a channel share its count and its debts. A link with its own limits has a
    channel to itself, whose ticks are its packets.
    """

    def __init__(self, service: Service, losses: LossLimits) -> None:
        self.period, self.sent = service.cycle, service.sent()
        ends = [sum(run) % self.period for run in service.runs]
        self.next_node = dict(pairwise([*sorted({0, *ends, *self.sent}), self.period]))
        steps = list(self.sent)
        self.next_sent = dict(pairwise([*steps, *(step + self.period for step in steps[:1])]))

        count = len({channel for link in service.by_link for channel in link.channels})
        self.limits, self.tick_period = [losses] * count, [1] * count
        packets: dict[int, list[tuple[int, int, int]]] = {step: [] for step in steps}
        for index, (_, own, channels) in enumerate(service.by_link):
            for channel in channels:
                self.limits[channel] = losses.of_link(index)
                self.tick_period[channel] = own.clock.tick(self.period)
            for step, sent in own.packets().items():
                for lap in range(0, self.period, own.cycle):
                    later = own.clock.tick(lap)
                    packets[lap + step] += [(channels[c], later + t, 1 << index) for t, c in sent]
        self.bursts = {step: _bursts(sent) for step, sent in packets.items()}
        self.held: list[list[int]] = [[] for _ in range(count)]
        for bursts in self.bursts.values():
            for burst in bursts:
                self.held[burst.channel] += burst.ticks
        self.last_in_a_row = [
            set(held) - {(tick - 1) % period for tick in held}
            for held, period in zip(self.held, self.tick_period, strict=True)
        ]
        self.packets_left = _PACKETS_AN_EDGE * largest.GRAPH_EDGES if service.links else math.inf
        self.most_packets = max(map(len, packets.values()), default=1)
        self.has_windows = bool(losses.windows)
        self.start = _Node(0, (0,) * count, tuple(((),) * len(own.windows) for own in self.limits))

    def weight(self, node: _Node) -> int:
        """Return for how many edges a move counts. Each of its packets goes through the debts."""
        if not self.has_windows:
            return 1 + len(node.debts) // _DEBTS_AN_EDGE
        owed = sum(len(own) for debts in node.debts for own in debts)
        return 1 + (owed + len(node.debts)) * self.most_packets // _DEBTS_AN_EDGE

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
        for channel, link, ticks in self.bursts[phase]:
            if link & outcome:
                self._count_packet(debts[channel])
                in_a_row[channel] = 0
                debts[channel] = _paid(debts[channel], len(ticks))
                continue
            for tick in ticks:
                self._count_packet(debts[channel])
                in_a_row[channel] += 1
                own = self._with_loss(debts[channel], channel, tick) if self.has_windows else ()
                if own is None or in_a_row[channel] > self.limits[channel].in_a_row:
                    return None
                debts[channel] = own
                if tick in self.last_in_a_row[channel]:
                    in_a_row[channel] = 0
        return _Node((phase + 1) % self.period, tuple(in_a_row), tuple(debts))

    def _count_packet(self, debts: _Debts) -> None:
        """Several links go through a step's packets once for each outcome, even a forbidden one."""
        self.packets_left -= 1
        for own in debts:
            self.packets_left -= 1 + len(own) // _DEBTS_A_PACKET
        if self.packets_left < 0:
            raise Unproved(TOO_LARGE)

    def _with_loss(self, debts: _Debts, channel: int, tick: int) -> _Debts | None:
        """Return the channel's debts after one more loss, or None if a window forbids it."""
        new = []
        for (m, k), own in zip(self.limits[channel].windows, debts, strict=True):
            if len(own) >= m:
                return None
            debt = self._held_within(channel, tick + 1, tick + k) - m + 1
            debt = max([debt, *own[-1:]])  # what is due before an earlier loss is due before this
            new.append((*own, debt) if debt > 0 else own)
        return tuple(new)

    def _held_within(self, channel: int, start: int, end: int) -> int:
        """Count the ticks in [start, end) in which the plant holds the channel."""
        held, period = self.held[channel], self.tick_period[channel]
        laps = end // period - start // period
        return (
            laps * len(held) + bisect_left(held, end % period) - bisect_left(held, start % period)
        )


def _bursts(packets: list[tuple[int, int, int]]) -> list[_Burst]:
    """Group the (channel, tick, link) of one step's packets."""
    groups = groupby(sorted(packets), key=lambda packet: (packet[0], packet[2]))
    return [_Burst(channel, link, [tick for _, tick, _ in own]) for (channel, link), own in groups]


def _paid(debts: _Debts, deliveries: int) -> _Debts:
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
