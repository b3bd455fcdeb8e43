"""Gain margins: the loop is stable when B is scaled by any constant 1 + e with |e| ≤ the margin.

A matrix that is affine in e has a norm that is convex in e. So evidence that holds at both ends of
a range of e holds between them.
"""

import math

from ncslab.model.certificate import Automaton, Certificate
from ncslab.model.loop import Loop
from ncslab.model.losses import LossLimits
from ncslab.model.service import Service
from ncslab.proof.arithmetic import Bounds, Unproved
from ncslab.proof.automata import automaton_bounds, require_automaton
from ncslab.proof.forms import form_bounds, require_form
from ncslab.proof.gaps import delivery_gaps, delivery_graph
from ncslab.proof.graph import Graph, assumed
from ncslab.proof.loop import exact_steps


def require_margin(
    loop: Loop, margin: float | None, certificate: Certificate, service: Service, losses: LossLimits
) -> list[Bounds]:
    """Require the margin, if any. Return what its evidence proves of the loop with no error."""
    try:
        if not 0 <= (margin or 0) < math.inf:
            raise Unproved("it is not a finite number of at least 0")
        if (robust := certificate.robust) is not None:
            error = margin or 0.0
            graph = _require_range(loop, -error, error, robust, service, losses)
            return [automaton_bounds(graph, robust, exact_steps(loop), loop.order)]
        if margin is not None:
            _require_by_form(loop, margin, certificate, service, losses)
    except Unproved as failure:
        raise Unproved(f"gain_margin: {failure}") from None
    return []


def _require_range(
    loop: Loop, low: float, high: float, automaton: Automaton, service: Service, losses: LossLimits
) -> Graph:
    if not automaton.log_rate < 0:
        raise Unproved("it needs an automaton that decays")
    gaps = delivery_gaps(service, assumed(automaton, losses), stepwise=loop.is_closed_by_wires)
    for error in (low, high):
        graph = delivery_graph(exact_steps(loop, error), gaps)
        require_automaton(graph, automaton)
    return graph


def _require_by_form(
    loop: Loop, margin: float, certificate: Certificate, service: Service, losses: LossLimits
) -> None:
    if not certificate.forms:
        raise Unproved("it needs an automaton or a form")
    form = certificate.forms[-1]
    if not any(bounds.rate < 0 for bounds in form_bounds(form, loop.order, service, losses)):
        raise Unproved("it needs an automaton that decays, or a last form that does")
    for error in (-margin, margin):
        require_form(form, exact_steps(loop, error))
