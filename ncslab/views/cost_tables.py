"""Costs and peaks as rows of text."""

import math
from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter

import numpy as np

from ncslab.model.plant import Plant
from ncslab.model.result import Result
from ncslab.performance.attained import attained_peaks
from ncslab.performance.cost import cost_of
from ncslab.reasons.limits import signal_names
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
    pairs = zip(plants, costs, strict=True)
    if any(claims.verdict == "certified" and math.isinf(own.expected) for claims, own in pairs):
        note += " Random losses keep no limit, so the cost of a certified plant can diverge."
    if has_links:
        note += " For a plant with links it is only a lower bound on that cost."
    if any(claims.plant.track for claims in plants):
        note += " The floor needs no integral action, so a law for track can cost far more."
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
    """A row for each input and each limit of a plant with peaks. Without limits, all signals."""
    shown = [
        (claims, k)
        for claims in (result.plants if result.schedule else ())
        for k in _signals_shown(claims.plant)
    ]
    if not shown:
        return None
    rows = []
    for claims, signals in groupby(shown[:most], itemgetter(0)):
        plant, attained = claims.plant, attained_peaks(claims, result.schedule, result.losses)
        assert plant.limits is not None
        for _, k in signals:
            peak = claims.peaks.sizes(plant)[k] if claims.peaks else math.inf
            limit = plant.limits.ceilings[k]
            found = rounded(attained.sizes(plant)[k], False, 4) if attained else "–"
            proved = f"≤ {rounded(peak, True, 4)}" if peak < math.inf else "none"
            kept = [f"{limit:g}", "yes" if peak <= limit else "no"]
            kept = kept if limit < math.inf else ["–", "–"]
            rows.append([claims.name, signal_names(plant)[k], found, proved, *kept])
    header = ("plant", "signal", "attained", "proved peak", "limit", "within it")
    return Table(header, rows, first_of(most, len(shown), "signals"))


def _signals_shown(plant: Plant) -> list[int]:
    """Return indices into (x, u, y), the inputs first. Outputs that are states are not repeated."""
    if plant.limits is None:
        return []
    (n, m), limited = plant.B.shape, np.isfinite(plant.limits.ceilings)
    others = (
        np.flatnonzero(limited)
        if limited.any()
        else range(n + m + plant.outputs * (plant.C is not None))
    )
    return [*range(n, n + m), *(int(k) for k in others if not n <= k < n + m)]
