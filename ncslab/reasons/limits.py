"""The sentences about the limits on a plant's signals."""

import math
from collections.abc import Sequence

import numpy as np

from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult, within_limits
from ncslab.model.schedule import Schedule
from ncslab.numerics.arrays import Array
from ncslab.performance.attained import attained_peaks
from ncslab.performance.peaks import excesses
from ncslab.reasons.phrases import listed, rounded

_NAMED = 4  # plants: completeness against a reason that can be read
_SMALLER = 0.95  # so that a new search, which rounds otherwise, still proves the smaller sizes
_NO_PEAKS = "no bound on the peaks was found"


def signal_names(plant: Plant) -> list[str]:
    """Name the entries of (x, u, y)."""
    counts = {"state": plant.order, "input": plant.B.shape[1], "output": plant.outputs}
    return [f"{kind} {k + 1}" for kind, count in counts.items() for k in range(count)]


def on_limits(claims: Sequence[PlantResult], schedule: Schedule, losses: LossLimits) -> str:
    """Say that stable plants keep their limits, or which do not and what would let them."""
    limited = [p for p in claims if p.plant.limits and np.isfinite(p.plant.limits.ceilings).any()]
    broken = [plant for plant in limited if not within_limits(plant)]
    if not broken:
        unbounded = [p.name for p in claims if p.plant.disturbance is not None and not p.peaks]
        missing = f" For {listed(unbounded)}, {_NO_PEAKS}." if unbounded else ""
        return f"{_kept(limited) if limited else ''}{missing}".strip()
    worst = sorted(broken, key=lambda plant: -excesses(plant).max())[:_NAMED]
    others = len(broken) - len(worst)
    more = f" The limits of {others:,} more plants are not proved either." if others else ""
    each = " ".join(_broken(own, schedule, losses) for own in worst)
    return f"But the limits are not proved. {each}{more}"


def _kept(limited: Sequence[PlantResult]) -> str:
    """Peaks hold at a loop's own sampling instants, which may lie many of the steps apart."""
    plants = [claims.plant for claims in limited]
    verb, names = "stays" if len(plants) == 1 else "stay", listed([plant.name for plant in plants])
    loaded = any(plant.disturbance is not None for plant in plants)
    load = ", under every disturbance within its bound" if loaded else ""
    if any(plant.slots > 1 or plant.model.continuous for plant in plants):
        return (
            f"At every sample, {names} {verb} within the limits{load}.{_premises(plants)} "
            "The proof does not cover the time between samples."
        )
    return f"At every step, {names} {verb} within the limits{load}.{_premises(plants)}"


def _premises(plants: Sequence[Plant]) -> str:
    """Name what the limits assume and the user did not state."""
    at_rest = [plant.name for plant in plants if plant.limits and not plant.limits.start.any()]
    premises = []
    if at_rest:
        whose = "" if len(at_rest) == len(plants) else f"for {listed(at_rest)} "
        premises.append(f"{whose}from rest")
    if any(plant.track for plant in plants):
        premises.append("with a setpoint of 0")
    return f" That is proved {', and '.join(premises)}." if premises else ""


def _broken(claims: PlantResult, schedule: Schedule, losses: LossLimits) -> str:
    plant, peaks, excess = claims.plant, claims.peaks, excesses(claims)
    if plant.limits is None or peaks is None:
        return f"For {claims.name}, {_NO_PEAKS}."
    k = int(excess.argmax())
    limit, peak = plant.limits.ceilings[k], rounded(peaks.sizes(plant)[k], up=True, digits=4)
    text = (
        f"For {claims.name}, {signal_names(plant)[k]} is proved to stay within {peak}, "
        f"and its limit is {limit:g}{_remedy(plant, float(excess[k]))}."
    )
    if (attained := attained_peaks(claims, schedule, losses)) is None:
        return text
    size = attained.sizes(plant)[k]
    shown = rounded(size, up=False, digits=4)
    if size > limit:
        return f"{text} As it stands, that signal does reach {shown}."
    return f"{text} The most that was found is {shown}, so that limit may hold without a proof."


def _remedy(plant: Plant, excess: float) -> str:
    """The peaks are in proportion to the start and the load together, so both are scaled down."""
    assert plant.limits is not None
    if math.isinf(excess):
        return ""
    start, load = plant.limits.start, plant.disturbance
    parts = [f"from start: {_scaled(start, excess)}"] if start.any() else []
    if load is not None and load.bound.any():
        parts.append(f"under a disturbance with bound: {_scaled(load.bound, excess)}")
    return f"; the limits hold {', '.join(parts)}" if parts else ""


def _scaled(sizes: Array, excess: float) -> str:
    smaller = [_rounded_down(_SMALLER * x / excess) if x else 0 for x in sizes.tolist()]
    return f"[{', '.join(f'{x:.3g}' for x in smaller)}]"


def _rounded_down(x: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(x)) - 2)
    return math.floor(x / unit) * unit
