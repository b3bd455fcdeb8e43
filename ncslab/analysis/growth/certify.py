"""From the search's floating-point outcome to bounds that the checker accepts."""

import math
from collections.abc import Sequence

import numpy as np

from ncslab.analysis.growth.covers import Cover
from ncslab.model.certificate import Automaton
from ncslab.numerics.arrays import Array
from ncslab.numerics.paths import heaviest_cycle, longest_paths, margin, only
from ncslab.proof.arithmetic import Unproved, balls, log_norm
from ncslab.proof.automata import transition_gains
from ncslab.proof.graph import Graph
from ncslab.proof.radius import Radius

# Log gain that each transition is allowed beyond its estimate. More loosens the bound on growth,
# and less takes more products to prove.
_LEAST_SLACK, _THIN_SLACK = 1e-12, 2e-4


def proved_automaton(
    graphs: Sequence[Graph], cover: Cover, gains: Array | None = None
) -> Automaton | None:
    """Give the cover its levels, and prove it for each of `graphs`, or return None.

    The `gains` of its transitions are by default the cover's own. Where floats understated one,
    the proved gain takes its place and the levels are redone.
    """
    gains = cover.gains if gains is None else gains
    try:
        for _ in range(3):
            automaton = _with_levels(cover, gains)
            found = np.array([list(transition_gains(graph, automaton)) for graph in graphs])
            proved, allowed = found.max(axis=0).T
            if (proved <= allowed).all():
                return automaton
            if not np.isfinite(proved).all():
                break
            gains = np.maximum(gains, proved)
    except Unproved:  # a factor has left the range of floats
        pass
    return None


def best_proved(graph: Graph, covers: Sequence[Cover]) -> Automaton | None:
    """Prove the first of the covers, and the later ones only if rounding has spoilt its lead."""
    best = None
    for cover in covers:
        if best and best.log_rate < cover.rate + 1e-6:
            break
        automaton = proved_automaton([graph], cover)
        if automaton and not (best and best.log_rate <= automaton.log_rate):
            best = automaton
    return best


def _with_levels(cover: Cover, gains: Array) -> Automaton:
    state, following, steps = cover.state, cover.following, cover.graph.steps[cover.edge]
    slack = margin(gains)
    if cover.thin:  # its ellipsoids fit their images all round, which takes long to prove closely
        slack = max(slack, _THIN_SLACK * min(abs(cover.rate), 0.1))
    rate = heaviest_cycle(state, following, gains + slack, steps)[0] + slack
    if -slack < rate < 2 * slack:  # the slack itself must not decide the verdict
        bare = heaviest_cycle(state, following, gains, steps)[0]
        if bare < -_LEAST_SLACK * 4:
            slack = min(slack, -bare / 4)
            rate = bare + 2 * slack
    start = only(0, len(cover.node))
    level = longest_paths(state, following, gains + slack - rate * steps, start)
    reach = longest_paths(state, following, gains + slack, start) if rate < 0 else None
    rows = np.split(following, np.flatnonzero(np.diff(state)) + 1)
    return Automaton(
        rate,
        cover.factors * cover.graph.units,
        tuple(cover.node.tolist()),
        tuple(cover.shape.tolist()),
        tuple(tuple(row.tolist()) for row in rows),
        tuple(level.tolist()),
        None if reach is None else tuple(reach.tolist()),
    )


def proved_growth(radius: Radius, steps: int, guess: float) -> float:
    """Return a growth per step that a product is proved to attain, close to the true one.

    `guess` estimates its logarithm. It may be far off, as eigenvalues of Jordan blocks are.
    """

    def reaches(log_growth: float) -> bool:
        return radius.reaches(math.exp(log_growth), steps, quick=True) is True

    low, high = guess - 1e-10, guess + 1e-6
    if not (-700 < guess < 700 and reaches(low) and not reaches(high)):
        with balls():
            low, high = -700.0, min(log_norm(radius.matrix(), accuracy=0.1) / steps, 709)
        if not reaches(low):
            return 0.0
        while high - low > 1e-10:
            middle = (low + high) / 2
            low, high = (middle, high) if reaches(middle) else (low, middle)
    return 1.0 if -1e-6 < low < 0 and radius.reaches(1.0, steps) else math.exp(low)
