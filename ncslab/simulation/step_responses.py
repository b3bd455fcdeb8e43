"""One loop's response from rest to a step in its setpoint and its load, on its own clock."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ncslab import __version__
from ncslab.errors import InputError, whole_number
from ncslab.model.links import EVERY
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult, Result
from ncslab.numerics.arrays import Array, Indices
from ncslab.numerics.equations import spectral_radius
from ncslab.runtime import largest
from ncslab.runtime.threads import one_thread
from ncslab.simulation.drives import drive_of, loads, setpoints
from ncslab.simulation.loops import run_loop, step_matrix
from ncslab.simulation.losses import loss_chances
from ncslab.simulation.step_measures import Ending, Measures, measured, observed_ending
from ncslab.simulation.step_trials import Network, Trials

NOTE = "simulated, not proved: another admissible loss pattern may do worse"
_FEWEST_STEPS = 20  # by default, so that a deadbeat loop has a picture too
_FIRST_STEPS = 500  # of the first try; a longer one would need fewer tries, and waste more
_MOST_STEPS = 100_000  # by default, which takes seconds; more would follow slower loops to the end
_MOST_UNPROVED = 5_000  # the same for a loop that may never settle
_MOST_VALUES = 20_000_000  # of x in all runs, past which the default length is cut
_FADED = 1e-4  # of the slowest mode; less would give truer final values, from longer runs


class Responses(NamedTuple):
    """`y` and `u` are by run, time and component. The `ideal` y has no runs."""

    trials: Trials
    y: Array
    u: Array
    ideal: Array
    ending: Ending

    def until(self, steps: int) -> "Responses":
        shown = slice(steps + 1)
        trials = self.trials._replace(outcomes=self.trials.outcomes[:, shown])
        return Responses(trials, self.y[:, shown], self.u[:, shown], self.ideal[shown], self.ending)


@one_thread()
def step_responses(
    result: Result,
    name: str,
    reference: Any = 1,
    disturbance: Any = 0,
    steps: int | None = None,
    losses: Any = "mixed",
    runs: int | None = None,
    probability: float | None = None,
    seed: int = 0,
    most_steps: int = _MOST_STEPS,
) -> xr.Dataset:
    """See `ncslab.step_response`. A default length stays within `most_steps`."""
    claims = result.plant(name)
    plant, seed = claims.plant, whole_number(seed, "seed", 0, 2**63 - 1)
    r, w = setpoints(plant, reference)[0], loads(plant, disturbance)[0]
    runs = None if runs is None else whole_number(runs, "runs", 1, 10**6)
    network, chances = Network(result, claims, losses, runs), loss_chances([plant], probability)
    width = network.runs * (plant.order + plant.outputs + plant.B.shape[1])

    def simulated(length: int) -> Responses:
        if (
            length + network.service.cycle
        ) * network.runs + length * width > largest.SIMULATED_VALUES:
            raise InputError(
                f"step_response: would hold more than the limit of {largest.SIMULATED_VALUES:,} "
                "values; ask for fewer runs or steps"
            )
        trials = network.trials(length, chances, np.random.default_rng(seed))
        return _responses(claims, drive_of(plant, r, w), trials, network.service.cycle)

    if steps is not None:
        responses = simulated(whole_number(steps, "steps", 1, 10**8))
    elif network.kind == "given":
        responses = simulated(network.longest)
    else:
        fading = _steps_to_fade(claims, network.service.cycle)
        longest = max(min(fading, most_steps, network.affordable, _MOST_VALUES // width), 1)
        length = min(_FIRST_STEPS, longest)
        while True:
            responses = simulated(length)
            wanted = max(2 * measured(responses.y, r, responses.ending).settling_time.max(), 1)
            at_rest = not responses.ending.ripple.any()
            if length == longest or (at_rest and wanted <= length):
                break
            length = min(4 * length, longest)
        responses = responses.until(int(min(max(wanted, _FEWEST_STEPS), length)))
    data = _dataset(plant, responses, r, w)
    data.attrs |= {"losses": network.kind, "seed": seed, "ncslab": __version__}
    if network.kind == "logged":
        broken = responses.trials.broken
        data.attrs |= {"admissible": int(not broken), "broken_limits": "; ".join(broken)}
    return data


def is_stable(claims: PlantResult) -> bool:
    """Whether the loop is proved stable, even if it may pass its limits."""
    return claims.verdict == "certified" or bool(claims.growth and claims.growth.upper < 1)


def _steps_to_fade(claims: PlantResult, period: int) -> int:
    """Return the steps in which the slowest mode fades, or an unstable one shows."""
    plant = claims.plant
    growths = [spectral_radius(step_matrix([plant], EVERY, False)[0, : plant.size]).item()]
    growths += [claims.growth.lower] if claims.growth else []
    rate = min(abs(math.log(max(growth, _FADED))) for growth in growths)
    steps = -math.log(_FADED) / max(rate, 1e-12) + plant.size
    if not is_stable(claims):
        steps = min(steps, _MOST_UNPROVED)
    # The final value is read from the last fifth, which should hold a whole period.
    return int(max(1.25 * steps, 5 * period, 3 * _FEWEST_STEPS))


def _responses(claims: PlantResult, drive: Array, trials: Trials, period: int) -> Responses:
    """Take the steps of all runs, and of the ideal loop as one run more."""
    plant = claims.plant
    lossless = np.full_like(trials.outcomes[:1], plant.outcomes[-1])
    outcomes = np.concatenate([trials.outcomes, lossless])
    course = run_loop(plant, np.zeros((len(outcomes), plant.size)), outcomes, drive)
    y, u = course.y[:, :-1], course.u[:, :-1]
    stable = is_stable(claims) and not trials.broken
    ending = observed_ending(y[:-1], y[-1], period, may_diverge=not stable)
    if stable and (rest := _equilibrium(plant, drive, trials.outcomes)) is not None:
        final = np.broadcast_to(plant.output_matrix @ rest[: plant.order], ending.final.shape)
        ending = ending._replace(final=final, ripple=np.zeros_like(final))
    return Responses(trials, y[:-1], u[:-1], y[-1], ending)


def _equilibrium(plant: Plant, drive: Array, outcomes: Indices) -> Array | None:
    """Return the ideal loop's state of rest, if no outcome of these runs moves it.

    A stable loop then tends to it under all losses, as one with a holding actuator does.
    """
    size, heard = plant.size, np.bitwise_or.reduce(outcomes, axis=None)
    ideal = step_matrix([plant], EVERY, driven=True)[0, :size]
    if heard != plant.outcomes[-1] or spectral_radius(ideal[:, :size]).item() > 1 - 1e-9:
        return None
    rest = np.linalg.solve(np.eye(size) - ideal[:, :size], ideal[:, size:] @ drive)
    given = np.r_[rest, drive]
    for outcome in np.unique(outcomes).tolist():
        matrix = step_matrix([plant], outcome, driven=True)[0, :size]
        rounding = 1e-9 * np.abs(matrix) @ np.abs(given) + 1e-13 * np.abs(rest).max()
        if (np.abs(matrix @ given - rest) > rounding).any():
            return None
    return rest


def _dataset(plant: Plant, responses: Responses, r: Array, w: Array) -> xr.Dataset:
    trials, y, u, ideal, ending = responses
    time_unit = "s" if plant.sample_time else "steps"
    variables: dict[str, Any] = {
        "y": (("run", "time", "output"), y),
        "u": (("run", "time", "input"), u),
        "ideal": (("time", "output"), ideal),
        "delivered": (("run", "time"), trials.outcomes > 0),
        "reference": ("output", r),
        "disturbance": ("load", w),
        "diverges": ("run", ending.diverges),
    }
    for name, values in zip(Measures._fields, measured(y, r, ending), strict=True):
        attrs = {"note": NOTE} | ({"units": "%"} if name == "overshoot" else {})
        if name.endswith("_time"):
            values, attrs["units"] = values * (plant.sample_time or 1), time_unit
        variables[name] = ("run", "output"), values, attrs
        variables[f"worst_{name}"] = "output", np.fmax.reduce(np.abs(values)), attrs
    coords = {
        "plant": plant.name,
        "time": np.arange(y.shape[1]),
        "takes_setpoint": ("output", setpoints(plant, 1)[0] > 0),
        "moment": ("run", trials.moments),
        "loss_kind": ("run", trials.kinds),
    }
    data = xr.Dataset(variables, coords, {"note": NOTE})
    if plant.links:
        by_link = trials.outcomes[:, None] >> np.arange(len(plant.links))[:, None] & 1
        data["link_delivered"] = ("run", "link", "time"), by_link > 0
        data = data.assign_coords(link=[link.name for link in plant.links])
    return data.assign_coords(seconds=data.time * plant.sample_time) if plant.sample_time else data
