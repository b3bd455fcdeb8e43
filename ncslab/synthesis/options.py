"""What the user asks of a design, beyond stability."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ncslab.errors import number_between, whole_number
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.system import System
from ncslab.runtime import largest

_LEAST_DECAY = 1e-300  # so that its logarithm is finite; no proof reaches so far
_MOST_SECONDS = 3600  # of a default time limit: the reach of a large fleet against the user's wait


@dataclass(frozen=True)
class Options:
    """See `ncslab.design`."""

    max_period: int | None = None
    decay: float | None = None
    margin: float = 0.01
    time_limit: float = 60.0

    def __post_init__(self) -> None:
        checked: dict[str, float] = {
            "margin": number_between(self.margin, "margin", 1e-6, 0.9),
            "time_limit": number_between(self.time_limit, "time_limit", 0, math.inf),
        }
        if self.max_period is not None:
            checked["max_period"] = whole_number(self.max_period, "max_period", 1, largest.PERIOD)
        if self.decay is not None:
            checked["decay"] = number_between(self.decay, "decay", 1e-6, 1)
        for name, value in checked.items():
            object.__setattr__(self, name, value)


class Specification(NamedTuple):
    """What every plant of a design is held to. `decay` is 1 where none is asked for."""

    losses: LossLimits
    step: float | None
    loss_probability: float
    margin: float
    decay: float

    @classmethod
    def of(cls, system: System, options: Options) -> "Specification":
        return cls(
            losses=system.losses,
            step=system.step,
            loss_probability=system.loss_probability,
            margin=options.margin,
            decay=options.decay or 1.0,
        )

    def for_plant(self, plant: Plant) -> "Specification":
        """Return the specification on the plant's own link, and for each of its own steps."""
        if plant.follows_network:
            return self
        return self._replace(
            losses=plant.losses_under(self.losses),
            decay=max(self.decay**plant.slots, _LEAST_DECAY),
        )

    @property
    def aim(self) -> float:
        """The rate, or log growth per step, that each plant must stay below."""
        return math.log(self.decay)


def seconds_for(system: System, time_limit: float | None) -> float:
    """Return the user's limit, or else one that grows with the number and the size of the loops."""
    if time_limit is not None:
        return time_limit
    each = ((1 + p.size**2 / 50) * (1 + len(p.alternatives)) for p in system.plants[:_MOST_SECONDS])
    return min(max(sum(each), Options.time_limit), _MOST_SECONDS)
