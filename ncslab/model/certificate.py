"""The evidence in a result. Nothing here is believed until `ncslab.proof` has checked it."""

import math
from dataclasses import dataclass

from ncslab.model.losses import LossLimits
from ncslab.numerics.arrays import Array


@dataclass(frozen=True, eq=False, slots=True)
class Form:
    """The quadratic form V(x) = ‖R x‖², with R = `factor` upper triangular.

    It claims that a step without a delivery multiplies V by at most `lambda_open`, and a step
    with one by at most `lambda_closed`. Storing R and not P = RᵀR squares the range of
    conditioning that floats can hold.
    """

    factor: Array
    lambda_open: float
    lambda_closed: float

    @property
    def critical_rate(self) -> float | None:
        """The share of steps with a delivery that V needs to decay; None if no share will do."""
        if self.lambda_open < 1 or self.lambda_closed == 0:
            return 0.0
        if self.lambda_closed >= 1:
            return None
        rise, fall = math.log(self.lambda_open), -math.log(self.lambda_closed)
        rate = rise / (rise + fall) * (1 + 1e-12)  # rounded up, past the error of the logarithms
        return rate if rate < 1 else None


@dataclass(frozen=True, eq=False)
class Automaton:
    """Ellipsoids that hold the state under every path of a graph.

    State s sits on the graph's node `node[s]` and has the norm ‖R x‖ with
    R = `factors[shape[s]]`. The k-th edge out of that node leads to state `successors[s][k]`.
    It claims that whenever a path from state 0 is in state s after t steps, the logarithm of that
    norm has risen by at most `level[s] - level[0] + t * log_rate`, and, if `reach` is given, also
    by at most `reach[s] - reach[0]`.
    """

    log_rate: float
    factors: Array
    node: tuple[int, ...]
    shape: tuple[int, ...]
    successors: tuple[tuple[int, ...], ...]
    level: tuple[float, ...]
    reach: tuple[float, ...] | None
    losses: LossLimits | None = None


@dataclass(frozen=True, eq=False)
class Tube:
    """Cells that hold every state reached from a box and under a load, on every path of a graph.

    Cell s sits on the graph's node `node[s]`. It is the set of Z ξ + R⁻¹ η with |ξᵢ| ≤ 1 and
    ‖η‖ ≤ 1, where Z = `centres[s]` and R = `factors[s]`. It claims that cell 0 holds the box, and
    that the k-th edge out of a cell's node takes it into the cell `successors[s][k]`. `weights`
    has a row for each of these inclusions, in that order. Under a load, `load_weights` has a row
    for each of the graph's moves. `ncslab.proof.tubes` says how they count.
    """

    centres: Array
    factors: Array
    node: tuple[int, ...]
    successors: tuple[tuple[int, ...], ...]
    weights: Array
    losses: LossLimits | None = None
    load_weights: tuple[tuple[float, ...], ...] = ()


@dataclass(frozen=True, eq=False, slots=True)
class Certificate:
    """All the evidence for one plant. Each claim needs the support of one part.

    `automaton` is for the loss graph. `robust` is for the delivery graph, and holds at both ends
    of the plant's `gain_margin`; without it, the last form must. `tube` is for the loss graph, and
    proves the peaks. The graph of each is that of its own `losses`, which may be looser than the
    network's, or else that of the network's.
    """

    forms: tuple[Form, ...] = ()
    automaton: Automaton | None = None
    robust: Automaton | None = None
    tube: Tube | None = None

    @property
    def assumptions(self) -> set[LossLimits]:
        """The limits that the parts name."""
        return {p.losses for p in (self.automaton, self.robust, self.tube) if p and p.losses}
