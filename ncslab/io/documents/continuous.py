"""What a plant was given in continuous time, as result files and saved systems hold it.

The sampled matrices are stored too, and they are the ones that are proved. `sampled_from` is the
continuous A, from which the continuous B usually follows. `continuous` holds whatever else is
needed to sample the plant again: `B`, `E`, `alternatives`, `controller` and `delay_seconds`.
A result also stores what a part of a sample of dead time adds, under `part_samples`.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ncslab.errors import InputError, located, number_between
from ncslab.io.documents.strict import items, keyed
from ncslab.model.controller import Controller
from ncslab.model.dead_time import PartSample
from ncslab.model.discretisation import Law, discretisation_of
from ncslab.model.disturbance import Disturbance
from ncslab.model.dynamics import Model, Sampled, discrete, with_continuous_A
from ncslab.model.matrices import fitted, square
from ncslab.model.plant import Plant, altered
from ncslab.model.poles import EPSILON
from ncslab.model.sampling import STEP_TOLERANCE, exponential, whole_steps
from ncslab.model.tracking import recognised
from ncslab.numerics.arrays import Array

KEYS = ("sampled_from", "continuous")
_FURTHER = ("B", "E", "alternatives", "controller", "delay_seconds")
# B follows from the sampled one if it comes back to this share. Less would put more results out of
# the reach of older checkers.
_RECOVERED = 1e-10
# How far sampling may differ between machines: a share of each entry, and of the largest entry.
# More would let a file name another plant than the one that is proved.
_OF_ENTRY, _OF_LARGEST = 1e-9, 1e-11
_REMEDY = "write the file again from the continuous model"

# Turns a file's number or list of rows into numbers.
Parse = Callable[[Any], Any]


def continuous_data(plant: Plant, exact: bool = False) -> dict[str, Any]:
    """Return the `KEYS` that the plant needs. Unless `exact`, a B that follows is left out."""
    model = plant.model
    if model.continuous is None or model.step is None:
        # Under `track`, a controller without its continuous form could pass for a designed law.
        controller = _controller_data(plant) if plant.track and model.step else {}
        return {"continuous": controller} if controller else {}
    A, B = model.continuous
    further: dict[str, Any] = {}
    if not model.guessed_B and (exact or not _follows(model, model.step, model.continuous)):
        further["B"] = B.tolist()
    if plant.disturbance and plant.disturbance.continuous is not None:
        further["E"] = plant.disturbance.continuous.tolist()
    if any(other.continuous for other in plant.alternatives):
        further["alternatives"] = [_alternative_data(other) for other in plant.alternatives]
    further |= _controller_data(plant)
    if plant.rules.delay_seconds:
        further["delay_seconds"] = plant.rules.delay_seconds
    data: dict[str, Any] = {"sampled_from": A.tolist()}
    if further:
        data["continuous"] = further
    return data


def _controller_data(plant: Plant) -> dict[str, Any]:
    if not (plant.controller and plant.controller.continuous):
        return {}
    law, method, _ = plant.controller.continuous
    matrices = {key: getattr(law, key).tolist() for key in ("ABCD" if law.A.size else "D")}
    return {"controller": matrices | {"derivative": law.derivative, "discretisation": method}}


def _follows(model: Sampled, step: float, given: Model) -> bool:
    recovered = with_continuous_A(model, step, given.A)
    if not recovered.continuous or recovered.guessed_B or not _samples_to(given.A, model, step, 0):
        return False
    # An entry that is 0 but for rounding is measured against the largest of its column.
    sizes = np.abs(given.B)
    largest = sizes.max(axis=0)
    sizes = np.where(sizes > EPSILON * largest, sizes, largest)
    return bool((np.abs(recovered.continuous.B - given.B) <= _RECOVERED * sizes).all())


def _alternative_data(model: Sampled) -> dict[str, Any] | None:
    if model.continuous is None or model.guessed_B:
        return None
    return {"A": model.continuous.A.tolist(), "B": model.continuous.B.tolist()}


def with_continuous(plant: Plant, data: dict[str, Any], parse: Parse) -> Plant:
    """Give a plant that was stored in discrete time what its entry `data` holds under `KEYS`."""
    if data.get("sampled_from") is None:
        return _with_controller_alone(plant, data.get("continuous"), parse)
    if plant.model.continuous is not None:
        raise InputError("sampled_from: belongs with sampled matrices, but these are continuous")
    if plant.sample_time is None:
        raise InputError("sampled_from: is not the continuous form of A without a step; give step")
    with located("continuous"):
        further = {} if data.get("continuous") is None else keyed(data["continuous"], (), _FURTHER)
    with located("sampled_from"):
        A = fitted(parse(data["sampled_from"]), "A", plant.order, plant.order, "the continuous one")
        # A file that holds nothing further may have been sampled at a step that was then rounded.
        step_error = 0.0 if further else STEP_TOLERANCE
        if "B" not in further and not _samples_to(A, plant.model, plant.sample_time, step_error):
            raise InputError(
                f"is not the continuous form of A at a step of {plant.sample_time:g} s; {_REMEDY}"
            )
    origin = replace(plant.origin, basis="as `sampled_from` says", continuous=A, assumed=False)
    found: dict[str, Any] = {"origin": origin}
    with located("continuous"):
        if "B" in further:
            given = {"A": data["sampled_from"], "B": further["B"]}
            found["model"] = _model(given, plant.model, plant.sample_time, parse)
        else:
            found["model"] = with_continuous_A(plant.model, plant.sample_time, A)
        if "alternatives" in further:
            with located("alternatives"):
                found["alternatives"] = _alternatives(further["alternatives"], plant, parse)
        if "E" in further:
            with located("E"):
                found["disturbance"] = _disturbance(parse(further["E"]), altered(plant, **found))
        if "controller" in further:
            with located("controller"):
                found["controller"] = _controller(further["controller"], plant, parse)
        if "delay_seconds" in further:
            seconds = _delay_seconds(parse(further["delay_seconds"]), plant)
            found["rules"] = plant.rules._replace(delay_seconds=seconds)
    return altered(plant, **found)


def _with_controller_alone(plant: Plant, further: object, parse: Parse) -> Plant:
    """A plant that is known only in discrete time may still have a continuous controller."""
    if further is None:
        return plant
    if not (isinstance(further, dict) and further.keys() == {"controller"} and plant.sample_time):
        raise InputError("continuous: belongs with sampled_from; did you mean time: continuous?")
    with located("continuous: controller"):
        return altered(plant, controller=_controller(further["controller"], plant, parse))


def part_sample_data(plant: Plant) -> dict[str, Any]:
    """Return the matrices of a part of a sample of dead time, for each model, the nominal first."""
    parts = [model.dead.part for model in (plant.model, *plant.alternatives) if model.dead.part]
    matrices = [{key: X.tolist() for key, X in part._asdict().items()} for part in parts]
    return {"part_samples": matrices} if parts else {}


def with_stored_dead_time(plant: Plant, seconds: float, stored: object, parse: Parse) -> Plant:
    """Give the plant its dead time, with the `stored` matrices in place of this machine's."""
    models = [model.with_dead_time(seconds) for model in (plant.model, *plant.alternatives)]
    needed = len(models) if models[0].dead.part else 0
    with located("part_samples"):
        entries = [] if stored is None else items(stored)
        if len(entries) != needed:
            raise InputError(f"do not fit this dead_time and sample_time; {_REMEDY}")
        for index, entry in enumerate(entries):
            models[index] = _with_part_sample(models[index], entry, parse)
    nominal, *alternatives = models
    found = {"model": nominal, "dead": nominal.dead, "alternatives": tuple(alternatives)}
    return altered(plant, dead_time=seconds, **found)


def _with_part_sample(model: Sampled, entry: object, parse: Parse) -> Sampled:
    data, stored = keyed(entry, PartSample._fields), []
    for key, made in zip(PartSample._fields, model.dead.part or (), strict=False):
        matrix = fitted(parse(data[key]), key, len(made), made.shape[1], "as the plant's")
        if not (np.abs(made - matrix) <= _rounding(made)).all():
            raise InputError(f"{key}: does not fit this dead_time and sample_time; {_REMEDY}")
        stored.append(matrix)
    if not stored:
        raise InputError(f"one model has no part of a sample, and another has; {_REMEDY}")
    return model.with_dead_time(model.dead._replace(part=PartSample._make(stored)))


def _samples_to(A: Array, stored: Model, step: float, step_error: float) -> bool:
    """An error δ in the step changes e^(AT) by about δ·T·A·e^(AT)."""
    made = exponential(A, np.zeros_like(stored.B), step)[0]
    drift = 1.01 * step_error * step * np.abs(A) @ np.abs(made)
    return bool((np.abs(made - stored.A) <= _rounding(made) + drift).all())


def _rounding(made: Array) -> Array:
    return _OF_ENTRY * np.abs(made) + _OF_LARGEST * np.abs(made).max(initial=0.0)


def _require_equal(made: Iterable[Array], stored: Iterable[Array], slack: float = 0.0) -> None:
    for key, X, Y in zip("ABCD", made, stored, strict=False):
        if X.shape != Y.shape or not (np.abs(X - Y) <= _rounding(X) + slack).all():
            raise InputError(f"does not give the stored {key} at this step; {_REMEDY}")


def _model(value: object, stored: Model, step: float, parse: Parse) -> Sampled:
    data, (n, m) = keyed(value, ("A", "B")), stored.B.shape
    A = fitted(parse(data["A"]), "A", n, n, "as the plant's")
    B = fitted(parse(data["B"]), "B", n, m, "as the plant's")
    made_A, made_B = exponential(A, B, step)
    _require_equal((made_A, made_B), stored, _cancelled(B, step))
    return discrete(stored, step, Model(A, B))


def _cancelled(B: Array, step: float) -> float:
    """Where a mode turns whole circles, the sampled B is only what rounding leaves of step·B."""
    return min(1e-14 * step * float(np.abs(B).max()), _OF_LARGEST)


def _alternatives(value: object, plant: Plant, parse: Parse) -> tuple[Sampled, ...]:
    if len(items(value)) != len(plant.alternatives):
        raise InputError(f"must list one model, or null, for each alternative; {_REMEDY}")
    found = []
    for number, (entry, stored) in enumerate(zip(items(value), plant.alternatives, strict=True), 1):
        with located(f"model {number}"):
            if entry is None or stored.step is None:
                found.append(stored)
            else:
                found.append(_model(entry, stored, stored.step, parse))
    return tuple(found)


def _disturbance(value: object, plant: Plant) -> Disturbance:
    load = plant.disturbance
    if load is None or load.at_input:
        raise InputError(f"the plant has no disturbance with an E of its own; {_REMEDY}")
    E = fitted(value, "E", plant.order, load.E.shape[1], "as the disturbance's")
    load = with_stored_loads(load._replace(continuous=E), [plant.model], [load.E])
    for other in plant.alternatives:
        load.on(other)
    return load


def with_stored_loads(
    load: Disturbance, models: Sequence[Sampled], stored: Sequence[Array]
) -> Disturbance:
    """Let the load keep the `stored` E of each model, if its continuous E samples to that."""
    assert load.continuous is not None
    known = dict(load.stored)
    for model, E in zip(models, stored, strict=True):
        made = load.on(model).E
        slack = _cancelled(load.continuous, model.step or 0.0)
        fits = made.shape == E.shape and (np.abs(made - E) <= _rounding(made) + slack).all()
        if not fits or not np.array_equal(known.setdefault(model.key, E), E):
            raise InputError(f"the continuous E does not give the stored E at this step; {_REMEDY}")
        E.flags.writeable = False
    return load._replace(stored=tuple(known.items()))


def _controller(value: object, plant: Plant, parse: Parse) -> Controller:
    if plant.controller is None:
        raise InputError(f"the plant has no controller; {_REMEDY}")
    required = ("D", "derivative", "discretisation")
    data, (m, p) = keyed(value, required, ("A", "B", "C")), plant.controller.D.shape
    A: Array = np.zeros((0, 0))
    B: Array = np.zeros((0, p))
    C: Array = np.zeros((m, 0))
    if len(data) > len(required):
        keyed(data, ("A", "B", "C", *required))
        A = square(parse(data["A"]), "A")
        if len(A) > len(plant.controller.A):
            raise InputError(f"A: has more states than the stored controller; {_REMEDY}")
        B = fitted(parse(data["B"]), "B", len(A), p, "its states × the measurements")
        C = fitted(parse(data["C"]), "C", m, len(A), "the plant's inputs × its states")
    D = fitted(parse(data["D"]), "D", m, p, "the plant's inputs × the measurements")
    derivative = fitted(parse(data["derivative"]), "derivative", 1, 1, "a number").item()
    if derivative and (m, p) != (1, 1):
        raise InputError(f"derivative: needs one input and one measurement; {_REMEDY}")
    continuous = discretisation_of(
        Law(A, B, C, D, derivative), data["discretisation"], plant.sample_time
    )
    _require_equal(continuous.discrete()[:4], plant.controller.matrices)
    return recognised(replace(plant.controller, continuous=continuous), plant.track)


def _delay_seconds(value: object, plant: Plant) -> float:
    seconds = number_between(value, "delay_seconds", 0, math.inf)
    steps = whole_steps(seconds, plant.sample_time)
    if steps is None or steps + plant.between_hops > plant.delay:
        raise InputError(f"delay_seconds: is not a whole number of the delay's steps; {_REMEDY}")
    return seconds
