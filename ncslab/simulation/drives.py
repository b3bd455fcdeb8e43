"""What drives a loop from outside: setpoints, loads and noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ncslab.errors import InputError, located, shown
from ncslab.model.matrices import real_array
from ncslab.model.plant import Plant
from ncslab.model.requirements import Noise, keyed_parts
from ncslab.model.system import System, plant_index
from ncslab.numerics.arrays import Array
from ncslab.performance.criterion import criterion

_NOISE_STREAM = 2  # of the seed; the initial states and the losses take the first two


def setpoints(plant: Plant, given: object, steps: int | None = None) -> Array:
    """Return r by step and output. A number is for the tracked outputs, or else for all."""
    numbers = np.arange(1, plant.outputs + 1)
    chosen = np.isin(numbers, plant.track or numbers)
    return _signal(given, f"reference: plant {plant.name!r}", "output", chosen * 1.0, steps)


def loads(plant: Plant, given: object, steps: int | None = None) -> Array:
    """Return w by step and column of E. A number is for all of them."""
    every = np.ones(plant.load_matrix.shape[1])
    return _signal(given, f"disturbance: plant {plant.name!r}", "load", every, steps)


def _signal(given: object, field: str, kind: str, chosen: Array, steps: int | None) -> Array:
    """Read a constant, which gives one row, or values over time if the `steps` are known."""
    values, count = real_array(given, field), len(chosen)
    if values.ndim == 0:
        return values * chosen[None]
    if values.shape in ((count,), (count, 1), (1, count)):
        return values.reshape(1, count)
    if steps is not None and len(values) in (steps, steps + 1):
        if values.ndim == 1:
            return values[:steps, None] * chosen
        if values.shape[1] == count:
            return values[:steps]
    forms = f"one number, or a list of {count} (one for each {kind})"
    if steps is not None:
        forms += f", or either of these for each of the {steps:,} steps"
    raise InputError(f"{field}: must be {forms}, not {shown(given)}")


def drive_of(plant: Plant, r: Array, w: Array) -> Array:
    """Return the drive of `ncslab.simulation.loops` for these setpoints and loads, by step."""
    p, rows = plant.outputs, np.broadcast_shapes(r.shape[:-1], w.shape[:-1])
    drive = np.zeros((*rows, 2 * p + plant.order))
    drive[..., p : 2 * p], drive[..., 2 * p :] = r, w @ plant.load_matrix.T
    return drive


class Drives:
    """The `reference`, `disturbance` and `noise` of `ncslab.simulate`, by the plants' indices."""

    def __init__(
        self, system: System, steps: int, reference: Any, disturbance: Any, noise: Any
    ) -> None:
        self.plants, self.steps = system.plants, steps
        self.setpoints = {
            index: setpoints(self.plants[index], given, steps)
            for index, given in _by_plant(reference, "reference", system).items()
        }
        self.loads = {
            index: loads(self.plants[index], given, steps)
            for index, given in _by_plant(disturbance, "disturbance", system).items()
        }
        self.noises = {
            index: _covariances(self.plants[index], given)
            for index, given in _by_plant(noise, "noise", system).items()
        }

    @property
    def kinds(self) -> list[str]:
        """The names of the arguments that move any plant."""
        noises = [covariance for own in self.noises.values() for covariance in own]
        given = {
            "reference": list(self.setpoints.values()),
            "disturbance": list(self.loads.values()),
            "noise": noises,
        }
        return [kind for kind, signals in given.items() if any(map(np.any, signals))]

    def held_setpoints(self, outputs: int) -> Array:
        """Return r by plant, slot and output, as each loop reads it. It is NaN if none is given."""
        held = np.full((len(self.plants), self.steps + 1, outputs), np.nan)
        for index, r in self.setpoints.items():
            slots = self.plants[index].slots
            sampled_at = np.arange(self.steps + 1) // slots * slots
            held[index, :, : r.shape[1]] = r.take(sampled_at, 0, mode="clip")
        return held

    def acts_on(self, index: int) -> bool:
        return index in self.setpoints or index in self.loads or index in self.noises

    def of(self, index: int, runs: int, seed: int) -> Array:
        """Return a plant's drive by run, at each of its samples up to and including the end."""
        plant = self.plants[index]
        times = np.arange(0, self.steps + plant.slots, plant.slots)
        r = self.setpoints.get(index, setpoints(plant, 0))
        w = self.loads.get(index, loads(plant, 0))
        drive = drive_of(plant, r.take(times, 0, mode="clip"), w.take(times, 0, mode="clip"))
        drive = np.repeat(drive[None], runs, axis=0)
        if index in self.noises:
            stream = np.random.SeedSequence(seed, spawn_key=(_NOISE_STREAM, index))
            rng, (process, sensor) = np.random.default_rng(stream), self.noises[index]
            drive[..., -plant.order :] += _white(process, drive.shape[:2], rng)
            drive[..., : plant.outputs] += _white(sensor, drive.shape[:2], rng)
        return drive


def _by_plant(given: Any, field: str, system: System) -> dict[int, Any]:
    """Return what is given for each plant. Anything but a mapping is for all of them."""
    names = system.names
    by_name = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    places = {name: index for index, name in enumerate(names)}
    with located(field):
        return {
            places[name] if name in places else plant_index(name, names): own
            for name, own in by_name.items()
            if own is not None and own is not False
        }


def _covariances(plant: Plant, given: Any) -> Noise:
    """Return the covariances of the noise that x gains in one sample, and of that on y."""
    if given is not True:
        if not isinstance(given, Mapping | Noise):
            raise InputError(
                "noise: must be True for the plants' own, or give each by name, as in "
                f"{{{plant.name!r}: {{'process': 0.1, 'sensor': 0.01}}}}, not {shown(given)}"
            )
        with located(f"noise: plant {plant.name!r}"):
            parts = keyed_parts(given, Noise._fields)
        plant = plant.replace(noise={"process": 0.0} | parts)
    sampled = criterion(plant)
    return Noise(sampled.W, sampled.V)


def _white(covariance: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    mean = np.zeros(len(covariance))
    return rng.multivariate_normal(mean, covariance, shape, check_valid="ignore", method="eigh")
