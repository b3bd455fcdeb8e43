"""The figures of a result as plain numbers, a row for each plant."""

import math
from typing import TYPE_CHECKING, Any

from ncslab.model.display import attained
from ncslab.model.schedule import share_of

if TYPE_CHECKING:
    import pandas as pd

SETTLED = 0.05  # the usual band of a settling time, as a share of ‖x(0)‖
_SEARCHED = 50  # plants; a table of more would take too long if it sought what each attains


def settling_steps(claims: Any) -> int | None:
    """Return the plant's own step from which envelope · growthᵗ is below 5%, if there is one."""
    if not (claims.growth and claims.envelope and 0 < claims.growth.upper < 1):
        return None
    steps = (math.log(claims.envelope) - math.log(SETTLED)) / -math.log(claims.growth.upper)
    return max(math.ceil(steps * (1 + 1e-9)), 1)


def dataframe(result: Any) -> "pd.DataFrame":
    """Table the plants of a `Result`, whose `to_dataframe` describes the columns."""
    import pandas as pd  # slow to import

    names = pd.Index([claims.name for claims in result.plants], name="plant")
    table = pd.DataFrame([_numbers(claims, result) for claims in result.plants], names, dtype=float)
    table.insert(0, "verdict", [claims.verdict for claims in result.plants])
    return table


def _numbers(claims: Any, result: Any) -> dict[str, float | None]:
    schedule, is_few = result.schedule, len(result.plants) <= _SEARCHED
    overshoot, peaks, breaking = attained(result, claims.name) if is_few else (None, None, None)
    growth, cost, seconds = claims.growth, claims.cost, claims.plant.sample_time
    settling = settling_steps(claims)
    return {
        "growth_lower": growth.lower if growth else None,
        "growth_upper": growth.upper if growth else None,
        "overshoot": claims.overshoot,
        "overshoot_attained": overshoot,
        "settling_steps": settling,
        "settling_seconds": settling * seconds if settling and seconds else None,
        "gain_margin": claims.gain_margin,
        "breaking_error": breaking,
        "peak_input": max(claims.peaks.input) if claims.peaks else None,
        "peak_input_attained": max(peaks.input) if peaks else None,
        "peak_output": max(claims.peaks.output, default=None) if claims.peaks else None,
        "peak_output_attained": max(peaks.output) if peaks else None,
        "cost": cost.expected if cost else None,
        "cost_floor": cost.floor if cost else None,
        "share": share_of(schedule, claims.plant) if schedule else None,
        "critical_rate": claims.critical_rate,
        "sample_time": seconds,
    }
