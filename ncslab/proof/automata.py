"""What an automaton of ellipsoids proves about every path of a graph."""

import math
from collections.abc import Iterator, Sequence
from functools import cache

from flint import arb, arb_mat, fmpq_mat

from ncslab.model.certificate import Automaton
from ncslab.model.links import NONE
from ncslab.proof.arithmetic import (
    Bounds,
    Unproved,
    close_log_norm,
    factor_and_inverse,
    log_norm,
    power,
    require_factor,
    times,
    up,
)
from ncslab.proof.forms import ends
from ncslab.proof.graph import Graph

_STEPWISE = 1000  # the longest edge that is followed step by step, which is tighter but slower


def transition_gains(graph: Graph, automaton: Automaton) -> Iterator[tuple[float, float]]:
    """Yield, for each transition, a proved bound on its log gain, and the gain it is allowed.

    The gain of the matrix X from the norm ‖R x‖ to the norm ‖R' x‖ is ‖R' X R⁻¹‖₂.
    """
    _require_cover(graph, automaton)
    norms = [factor_and_inverse(factor) for factor in automaton.factors]
    shape, rate = automaton.shape, arb(automaton.log_rate)
    level = [arb(x) for x in automaton.level]
    reach = automaton.reach and [arb(x) for x in automaton.reach]
    known: dict[tuple[int, int, int], float] = {}
    for state, node in enumerate(automaton.node):
        for edge, following in zip(graph.edges[node], automaton.successors[state], strict=True):
            allowed = -up(level[state] - level[following] - edge.steps * rate)
            if reach:
                allowed = min(allowed, -up(reach[state] - reach[following]))
            key = (shape[following], edge.matrix, shape[state])
            if key not in known or known[key] > allowed:
                G = norms[key[0]][0] * graph.matrices[edge.matrix] * norms[key[2]][1]
                known[key] = close_log_norm(G, enough=allowed, accuracy=1e-13)
            yield known[key], allowed


def require_automaton(graph: Graph, automaton: Automaton) -> None:
    """Require every claim of the automaton, so that no path outgrows its `log_rate`."""
    if not all(gain <= allowed for gain, allowed in transition_gains(graph, automaton)):
        raise Unproved("a step of the plant leaves the ellipsoid that should hold it")


def automaton_bounds(
    graph: Graph, automaton: Automaton, by_outcome: Sequence[fmpq_mat], order: int
) -> Bounds:
    """Return the bounds on the first `order` states that a valid automaton gives."""
    if automaton.reach is None or automaton.log_rate >= 0:
        return Bounds(automaton.log_rate)
    norms = [factor_and_inverse(factor) for factor in automaton.factors]
    rate, X = arb(automaton.log_rate), [*map(arb_mat, by_outcome)]
    opened = X[NONE]

    @cache
    def view(j: int, opening: int) -> arb_mat:
        """The map from z to x, j steps later. Only the first of them may have a delivery."""
        if j and opening:
            return times(view(j - 1, NONE), X[opening])
        if j % 16:
            return times(view(j - 1, NONE), opened)
        return ends(opened, power(opened, j), order)[1]  # afresh, before the balls grow wide

    @cache
    def coasting(shape: int, steps: int, opening: int) -> tuple[float, float]:
        """The largest log ‖x‖ within `steps` from the unit ball: as it is, and less the decay."""
        R, inverse = norms[shape]

        def after(j: int) -> arb_mat:
            return (opened ** (j - 1) * X[opening] if j and opening else opened**j) * inverse

        if steps > _STEPWISE:  # go in strides, each of which starts within a multiple of the ball
            stride = math.isqrt(steps)
            peak, excess = coasting(shape, stride, opening)
            within = coasting(shape, stride, NONE)
            for j in [*range(stride, steps - stride, stride), steps - stride]:
                multiple = arb(log_norm(R * after(j), accuracy=1e-2))
                peak = max(peak, up(multiple + within[0]))
                excess = max(excess, up(multiple - j * rate + within[1]))
            return peak, excess
        peak = excess = -math.inf
        last = max(steps, 1) - 1
        # The largest is mostly at an end, and a norm that cannot beat it needs no refinement.
        for j in dict.fromkeys([last, *range(last)]):
            harmless = min(peak, excess + j * automaton.log_rate) - 1e-9
            size = log_norm(view(j, opening) * inverse, harmless, 1e-2)
            peak, excess = max(peak, size), max(excess, up(size - j * rate))
        return peak, excess

    overshoot = envelope = -math.inf
    start = arb(log_norm(ends(*norms[automaton.shape[0]], order)[0], accuracy=1e-4))
    for state, node in enumerate(automaton.node):
        longest = max(edge.steps for edge in graph.edges[node])
        peak, excess = coasting(automaton.shape[state], longest, graph.opening[node])
        overshoot = max(overshoot, up(start + automaton.reach[state] - automaton.reach[0] + peak))
        envelope = max(envelope, up(start + automaton.level[state] - automaton.level[0] + excess))
    return Bounds(automaton.log_rate, overshoot, envelope)


def _require_cover(graph: Graph, automaton: Automaton) -> None:
    """Require that the automaton can follow every path of the graph from node 0."""
    node, count = automaton.node, len(automaton.node)
    columns = [automaton.shape, automaton.successors, automaton.level]
    if automaton.reach is not None:
        columns.append(automaton.reach)
    numbers = (automaton.log_rate, *automaton.level, *(automaton.reach or ()))
    if (
        count == 0
        or any(len(column) != count for column in columns)
        or not all(map(math.isfinite, numbers))
        or not all(0 <= shape < len(automaton.factors) for shape in automaton.shape)
    ):
        raise Unproved("the tables of the automaton do not fit each other")
    for factor in automaton.factors:
        require_factor(factor, graph.matrices[0].nrows())
    if not graph.is_covered_by(node, automaton.successors):
        raise Unproved(
            "the automaton does not cover the loss patterns of this schedule and network"
        )
