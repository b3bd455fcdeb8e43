"""The runs of `ncslab.studies.stress` for loops whose clocks may be far apart.

No one span of time suits a loop of 0.05 s and one of 10 s. So all take the same number of their
own samples, and the coordinate `seconds` is by plant.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ncslab import __version__
from ncslab.model.result import PlantResult, Result
from ncslab.numerics.arrays import Array, Mask
from ncslab.simulation.losses import replayed_start
from ncslab.simulation.own_steps import drawn_deliveries, replayed_deliveries
from ncslab.simulation.trajectories import PROBABILITY, Course, initial_states, run_loops

_FEWEST_STEPS, _MOST_STEPS = 60, 1500  # a longer run shows more, and takes longer
_MOST_PACKETS = 30_000  # of one loop in a run; each takes some 10 µs to draw
_CORNER_STEPS = 200  # a peak comes early, and a longer run would squeeze it to the left
_WORST_STARTS = 20  # more would come nearer to the start that suits the worst pattern best


def has_any(result: Result) -> bool:
    """Whether any loop has more than one slot to a sample."""
    return any(claims.plant.slots > 1 for claims in result.plants)


def steps_to_show(growth: float, period: float) -> int:
    """Return the steps that show three periods, and a change by e⁵ at this `growth` a step."""
    trend = 5 / max(abs(np.log(max(growth, 1e-9))), 1e-9)
    return int(min(max(_FEWEST_STEPS, 3 * period, trend), _MOST_STEPS))


def highest(norms: Array) -> Array:
    """Return the run that stays highest, relative to its start."""
    with np.errstate(all="ignore"):
        return norms[np.log(norms / norms[:, :1] + 1e-300).sum(axis=1).argmax()]


def worst_and_random(result: Result, runs: int, seed: int) -> xr.Dataset:
    """Return ‖x‖ of every plant in `random` runs, and under its `worst` pattern."""
    steps, rng = _samples(result), np.random.default_rng(seed)
    random, worst = [], []
    for claims in result.plants:
        delivered = _drawn("random", result, claims, (runs, steps), rng)
        random.append(_course(claims, delivered, None, rng).norm[:, 0])
        pattern, shape = claims.worst_pattern, (_WORST_STARTS, steps)
        if pattern is None:
            delivered = _drawn("maximal", result, claims, shape, rng)
        else:
            delivered = replayed_deliveries(pattern, shape)
        x0 = replayed_start(claims.plant, pattern)
        worst.append(highest(_course(claims, delivered, x0, rng).norm[:, 0]))
    data = {
        "random": (("run", "plant", "time"), np.stack(random, axis=1)),
        "worst": (("plant", "time"), worst),
    }
    attrs = {"seed": seed, "losses": "random", "probability": PROBABILITY, "ncslab": __version__}
    return _on_own_clocks(xr.Dataset(data, attrs=attrs), result, steps)


def from_corners(result: Result, x0: Mapping[str, Array], runs: int, seed: int) -> xr.Dataset:
    """Return the inputs `u` from `x0`, under the most losses, random ones and none by turns."""
    steps, rng = min(_samples(result), _CORNER_STEPS), np.random.default_rng(seed)
    width = max(claims.B.shape[1] for claims in result.plants)
    u = np.full((runs, len(result.plants), steps, width), np.nan)
    for index, claims in enumerate(result.plants):
        delivered = np.empty((runs, steps), dtype=bool)
        for first, kind in enumerate(("maximal", "random", "none")):
            share = delivered[first::3]
            share[:] = _drawn(kind, result, claims, (len(share), steps), rng)
        own = _course(claims, delivered, {claims.name: x0[claims.name]}, rng).u[:, 0, :-1]
        u[:, index, :, : own.shape[-1]] = own
    data = xr.Dataset({"u": (("run", "plant", "step", "input"), u)}, {"step": np.arange(steps)})
    return _on_own_clocks(data, result, steps)


def _samples(result: Result) -> int:
    """Return a number of samples that shows each loop's trend, if its packets are not too many."""
    assert result.schedule is not None
    wanted, affordable = [], []
    for claims in result.plants:
        service = result.schedule.service_of(claims.plant)
        wanted.append(steps_to_show(claims.growth.lower if claims.growth else 1, service.cycle))
        packets = service.packet_counts().total()
        affordable.append(_MOST_PACKETS * service.cycle // max(packets, 1))
    return max(min(max(wanted), *affordable), 1)


def _drawn(
    kind: str, result: Result, claims: PlantResult, shape: tuple[int, int], rng: np.random.Generator
) -> Mask:
    assert result.schedule is not None
    service, losses = (
        result.schedule.service_of(claims.plant),
        claims.plant.losses_under(result.losses),
    )
    return drawn_deliveries(kind, service, losses, shape, PROBABILITY, rng)


def _course(
    claims: PlantResult, delivered: Mask, x0: Mapping | None, rng: np.random.Generator
) -> Course:
    (start,) = initial_states((claims.plant,), len(delivered), x0, rng)
    return run_loops([claims.plant], start[:, None], delivered[:, None])


def _on_own_clocks(data: xr.Dataset, result: Result, steps: int) -> xr.Dataset:
    plants = [claims.plant for claims in result.plants]
    data = data.assign_coords(
        plant=[plant.name for plant in plants],
        time=np.arange(steps + 1),
        slots_per_sample=("plant", [plant.slots for plant in plants]),
        sample_time=("plant", [plant.sample_time for plant in plants]),
    )
    return data.assign_coords(seconds=data.sample_time * data.time)
