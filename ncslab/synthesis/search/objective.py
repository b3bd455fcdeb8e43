"""What makes one schedule better than another. Forecasts and proved designs are ranked alike."""

import math
from collections.abc import Iterable
from typing import NamedTuple, Protocol

from ncslab.model.schedule import Schedule
from ncslab.synthesis.gains.evaluation import Evaluation

# The share of the cost that a period twice as long must save: the cost against the length of the
# slot table. A user who has chosen weights cares more for the cost.
_PER_DOUBLING, _PER_DOUBLING_WITH_WEIGHTS = 0.07, 0.004
_TIE = 1e-9  # where length is free, it still breaks ties


class Figures(Protocol):
    """A plant's rate (its log growth per step), its cost, and its peaks over its limits."""

    @property
    def rate(self) -> float: ...
    @property
    def cost(self) -> float: ...
    @property
    def excess(self) -> float: ...


class Score(NamedTuple):
    """Less is better, and each field counts only where those before it are equal.

    `instability` is how far the worst rate passes the aim. `excess` sums how far the logarithms of
    the peaks pass those of the limits. `diverging` counts the infinite costs, and `cost` sums the
    rest.
    """

    instability: float
    excess: float
    diverging: int
    cost: float


class Design(NamedTuple):
    """A schedule under which every plant is proved stable, with each one's evaluation by name."""

    schedule: Schedule
    evaluations: dict[str, Evaluation]
    score: Score


class Objective(NamedTuple):
    """The total cost, among the designs whose rates are below `aim` and that keep their limits.

    Past `free_period` steps, each doubling of the period adds the share `per_doubling`.
    """

    aim: float
    free_period: int
    per_doubling: float

    @classmethod
    def of(
        cls, aim: float, free_period: int, *, weighted: bool, capped: bool, linked: bool = False
    ) -> "Objective":
        """If `linked`, some loop has several links, whose proof a long period would slow."""
        if linked:
            return cls(aim, free_period, _PER_DOUBLING)
        if capped:
            return cls(aim, 1, 0.0)
        return cls(aim, free_period, _PER_DOUBLING_WITH_WEIGHTS if weighted else _PER_DOUBLING)

    def score(self, plants: Iterable[Figures], period: int = 1) -> Score:
        instability, excess, diverging, cost = 0.0, 0.0, 0, 0.0
        for plant in plants:
            if not plant.rate < self.aim:
                instability = max(instability, plant.rate - self.aim + _TIE)
            if plant.excess > 1:
                excess += min(math.log(plant.excess), 100)
            if plant.cost < math.inf:
                cost += plant.cost
            else:
                diverging += 1
        if period > self.free_period:
            cost *= (1 + self.per_doubling) ** math.log2(period / self.free_period)
        return Score(instability, excess, diverging, cost * (1 + _TIE * math.log2(period)))
