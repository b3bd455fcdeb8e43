"""Costs and peaks as rows of text."""

import math
from collections.abc import Sequence

from ncslab.model.result import Result
from ncslab.performance.cost import cost_of
from ncslab.reasons.phrases import rounded
from ncslab.runtime.threads import one_thread
from ncslab.views.tables import Table, first_of

_SIGNALS = 6  # the most RMS values in a cell


@one_thread()
def cost_table(result: Result, most: int = 40) -> Table | None:
    """Each plant's expected cost, floor and RMS values; with Q = R = I where none are given."""
    schedule, chance, plants = result.schedule, result.loss_probability, result.plants[:most]
    if schedule is None:
        return None
    costs = [c.cost or cost_of(c.plant, schedule.service_of(c.plant), chance) for c in plants]
    rows = [
        [claims.name, *map(_figure, (c.expected, c.floor)), *map(_some, (c.state_rms, c.input_rms))]
        for claims, c in zip(plants, costs, strict=True)
    ]
    if 1 < len(plants) == len(result.plants):
        totals = sum(cost.expected for cost in costs), sum(cost.floor for cost in costs)
        rows.append(["(total)", *map(_figure, totals), "", ""])
    chances = sorted({own for c in plants for own in c.plant.loss_probabilities(chance)})
    has_links = any(claims.plant.links for claims in plants)
    probability = f"a probability of {chances[0]:g}"
    if len(chances) > 1:
        whose = "link's" if has_links else "plant's"
        probability = f"each {whose} probability, from {chances[0]:g} to {chances[-1]:g}"
    note = (
        f"Each cost is a mean under noise, with packets lost at {probability}. "
        "Costs are estimates, and no part of the verdict. The floor is the least cost that any "
        "law could have with this schedule and this kind of actuator."
    )
    if has_links:
        note += " For a plant with links it is only a lower bound on that cost."
    if any(claims.plant.disturbance for claims in plants):
        note += " These costs leave out the bounded load."
    if not all(claims.plant.has_cost for claims in plants):
        units = {"step" if c.plant.origin.continuous is None else "second" for c in plants}
        unit = units.pop() if len(units) == 1 else "step, or each second if the plant is continuous"
        note += (
            " A plant without weights has Q = R = I, and each of its states gains noise of "
            f"variance 1 in each {unit}."
        )
    note = f"{note} {first_of(most, len(result.plants), 'plants')}".strip()
    return Table(("plant", "expected cost", "floor", "RMS of x", "RMS of u"), rows, note)


def _figure(x: float, digits: int = 5) -> str:
    return f"{x:.{digits}g}" if math.isfinite(x) else "diverges" if x > 0 else "–"


def _some(values: Sequence[float]) -> str:
    if not all(map(math.isfinite, values)):
        return "–"
    text = ", ".join(_figure(x, 3) for x in values[:_SIGNALS])
    return f"{text} …" if len(values) > _SIGNALS else text


def peak_table(result: Result, most: int = 40) -> Table | None:
    """A row for each input of a plant with a box, and for each state that has a limit."""
    rows = []
    for claims in result.plants if result.schedule else ():
        if (limits := claims.plant.limits) is None:
            continue
        for kind in ("input", "state"):
            for k, limit in enumerate(getattr(limits, kind).tolist()):
                peak = getattr(claims.peaks, kind)[k] if claims.peaks else math.inf
                if kind == "input" or limit < math.inf or math.isinf(limits.ceilings.min()):
                    proved = f"≤ {rounded(peak, True, 4)}" if claims.peaks else "none"
                    kept = [f"{limit:g}", "yes" if peak <= limit else "no"]
                    kept = kept if limit < math.inf else ["–", "–"]
                    rows.append([claims.name, f"{kind} {k + 1}", proved, *kept])
    header = ("plant", "signal", "proved peak", "limit", "within it")
    return Table(header, rows[:most], first_of(most, len(rows), "signals")) if rows else None
