"""Which step responses are worth showing unasked, in the report and the explorer."""

import xarray as xr
from numpy.typing import ArrayLike

from ncslab.model.plant import Plant
from ncslab.model.result import Result, slowest_first
from ncslab.simulation.step_responses import is_stable, step_responses

# More of either would follow a slower loop to its end, or find a worse run, and take longer.
_MOST_STEPS, _RUNS = 10_000, 24


def follows_setpoints(plant: Plant) -> bool:
    """Whether the law is meant to bring its outputs to a setpoint, and not its state to 0."""
    if plant.track:
        return True
    steers_outputs = plant.controller is not None or (plant.C is not None and not plant.predicts)
    return steers_outputs and plant.outputs <= plant.B.shape[1]


def worth_a_step(result: Result) -> list[str]:
    """Name the stable plants that follow setpoints or have a load, the slowest first."""
    if result.schedule is None:
        return []
    stable = (result.plants[i].plant for i in slowest_first(result) if is_stable(result.plants[i]))
    return [plant.name for plant in stable if follows_setpoints(plant) or plant.disturbance]


def usual_steps(plant: Plant) -> list[tuple[float, ArrayLike]]:
    """Return pairs of a setpoint and a load.

    They are a setpoint of 1, if the plant follows any; and its largest load, or else a load of 1.
    """
    load = plant.disturbance.bound if plant.disturbance and plant.disturbance.bound.any() else 1
    return [(1, 0), (0, load)] if follows_setpoints(plant) else [(0, load)]


def usual_responses(result: Result, seed: int = 0, most: int = 4) -> list[xr.Dataset]:
    """Return the responses to the usual steps, for the `most` plants that matter most."""
    chosen = worth_a_step(result)[:most]
    return [
        step_responses(result, name, *step, runs=_RUNS, seed=seed, most_steps=_MOST_STEPS)
        for name in sorted(chosen, key=result.system.names.index)
        for step in usual_steps(result.plant(name).plant)
    ]
