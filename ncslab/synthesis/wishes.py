"""What the user asks of a design, beyond stability."""

import math
from dataclasses import dataclass

from ncslab import limits
from ncslab.errors import number_between, whole_number


@dataclass(frozen=True)
class Wishes:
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
            checked["max_period"] = whole_number(self.max_period, "max_period", 1, limits.PERIOD)
        if self.decay is not None:
            checked["decay"] = number_between(self.decay, "decay", 1e-6, 1)
        vars(self).update(checked)
