"""When a graph of loss patterns is too large. This only ever refuses, so no proof rests on it."""

import math
from collections.abc import Sequence

from ncslab.model.losses import LossLimits
from ncslab.model.service import Service
from ncslab.proof.arithmetic import Unproved
from ncslab.runtime import largest

# So many lost packets, debts, or steps of the longest move count as one edge of a graph's size.
# Larger numbers would admit more graphs, and refuse the others more slowly.
_PACKETS_AN_EDGE = 8
_DEBTS_AN_EDGE = 32
_STEPS_AN_EDGE = 5
_DEBTS_A_PACKET = 4  # which count as much as the packet itself, in the work on several links
TOO_LARGE = f"the graph of its loss patterns passes the limit of {largest.GRAPH_EDGES:,} edges"

Debts = tuple[tuple[int, ...], ...]  # of one channel, by window; `ncslab.proof.graph` explains them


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


class Size:
    """The size of a graph that is being built. It raises `Unproved` past the `most` edges."""

    def __init__(self, service: Service, losses: LossLimits, most: int) -> None:
        if edge_count(service, losses) > most:
            raise Unproved(TOO_LARGE)
        self._edges_left, self._has_windows = most, bool(losses.windows)
        self._packets_left = _PACKETS_AN_EDGE * largest.GRAPH_EDGES if service.links else math.inf
        self._most_packets = max(service.packet_counts().values(), default=1)

    def count_moves(self, moves: int, debts: Sequence[Debts]) -> None:
        """Count the moves out of a node. Each of their packets has gone through its debts."""
        entries = len(debts)
        if self._has_windows:
            entries += sum(len(own) for channel in debts for own in channel)
            entries *= self._most_packets
        self._edges_left -= moves * (1 + entries // _DEBTS_AN_EDGE)
        if self._edges_left < 0:
            raise Unproved(TOO_LARGE)

    def count_packet(self, debts: Debts) -> None:
        """Several links go through a step's packets once for each outcome, even a forbidden one."""
        self._packets_left -= 1
        for own in debts:
            self._packets_left -= 1 + len(own) // _DEBTS_A_PACKET
        if self._packets_left < 0:
            raise Unproved(TOO_LARGE)
