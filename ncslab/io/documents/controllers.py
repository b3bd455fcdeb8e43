"""The `controller` of a plant in a system file.

It is read in stages: find its parts, ask about whatever else could be one, decide its time base,
and hand it to `controller_from` in seconds, in one of the forms that can be written out.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ncslab.errors import InputError, collected, one_of, shown
from ncslab.io.fields import fields
from ncslab.io.models.candidates import Candidate, Dynamics, choose, same_model
from ncslab.io.models.controller_variables import PARTS, candidates_in, controller_places
from ncslab.io.models.forms import discrete_pid, in_seconds, pid_polynomials
from ncslab.io.models.lti import MODELS, PIDS
from ncslab.io.models.matrices import MatrixReader, Readings, fitting, in_file, source_line
from ncslab.io.models.metadata import refuse_descriptor, timing_of
from ncslab.io.models.omissions import refuse_unused_direct_term, refuse_unused_pid_terms
from ncslab.io.models.plant_variables import matrix_at
from ncslab.io.models.readings import Reading
from ncslab.io.models.timing import TimeBase, Timing, joined, time_base
from ncslab.io.models.variables import Place, Scope
from ncslab.model.clock import is_slower
from ncslab.model.controller import FORMS, KEYS, Controller, controller_from
from ncslab.model.matrices import real_array
from ncslab.model.sampling import TIMES

_WORDS = ("time", "discretisation")
_NEEDED = (("A", "B", "C"), ("num", "den"))
_MISPLACED = dict.fromkeys(
    ("sample_time", "ts", "dt", "step"), "put sample_time under the plant, beside controller"
)


class StoredController(NamedTuple):
    """A controller's parts and `words` as they were read, before the loop's clock is known."""

    readings: Readings
    words: dict[str, str]
    timing: Timing
    base: TimeBase

    @property
    def place(self) -> Place | None:
        """Where one of its parts stands in a model file."""
        return next((parts[0].place for parts in self.readings.values() if parts[0].place), None)

    def at(
        self, sample_time: float | None, inputs: int, outputs: int, doubts: list[str]
    ) -> Controller:
        """Return it in discrete time, for a plant with so many `inputs` and `outputs`."""
        first = {key: options[0] for key, options in self.readings.items()}
        continuous = self.base.continuous

        def build(parts: dict[str, Any]) -> Controller:
            parts = _inline_form(parts, _pid_object(first), self.timing, continuous)
            settings = self.words | {"time": "continuous" if continuous else "discrete"}
            return controller_from(parts | settings, inputs, outputs, sample_time or 1.0)

        controller = fitting(self.readings, build, doubts)
        own_step = self.base.step or (controller.step if sample_time else None)
        if continuous:
            own_step = sample_time
        doubts += controller.doubts()
        basis = "" if _are_loose_gains(first) else self.base.basis
        source = _source(controller, first, self.base)
        return replace(controller, source=source, basis=basis, step=own_step)


def read_controller(
    reader: MatrixReader,
    entry: object,
    direct_terms: int,
    step: float | None,
    plant_matrix: Reading,
    doubts: list[str],
) -> StoredController:
    """Read the controller of the plant with that A. Its D has so many `direct_terms`."""
    problems: list[str] = []
    entry = {"file": entry} if isinstance(entry, str) else entry
    given = fields(entry, (*KEYS, "file", "variables"), problems, _MISPLACED)
    given = {key: value for key, value in given.items() if value is not None}
    words = {key: str(given[key]).strip().lower() for key in _WORDS if key in given}
    time = one_of(words["time"], "time", TIMES) if "time" in words else None
    readings, stated = _readings(reader, given, plant_matrix, problems, doubts)
    first = {key: options[0] for key, options in readings.items()}

    with collected(problems):
        if "A" in first and "D" not in first:
            refuse_unused_direct_term(reader, given, first, direct_terms)
        elif first.keys() <= set(FORMS["PID"]):
            refuse_unused_pid_terms(first, stated, doubts)
    with collected(problems):
        timing = _timing(first, time, doubts)
        base = _time_base(first, timing, given, time, step, doubts)
    if problems:
        raise InputError(*problems)
    return StoredController(readings, words, timing, base)


def _readings(
    reader: MatrixReader,
    given: dict[str, Any],
    plant: Reading,
    problems: list[str],
    doubts: list[str],
) -> tuple[Readings, set[str]]:
    """Read the parts, or raise. Also return the keys of those that the user wrote or named."""
    readings: Readings = {}
    written = [key for key in PARTS if key in given]
    for key in written:
        with collected(problems, key):
            readings[key] = reader.matrix(given[key], key, doubts)
    names: Mapping[str, str] | str = {}
    if "file" in given or "variables" in given:
        with reader.model_file(given, PARTS, problems) as (file, names):
            if not problems:
                name = given["file"].strip()
                places = controller_places(
                    file,
                    names,
                    written,
                    lambda model: plant.source in (f"{name}: {model}", f"{name}: {model}.A"),
                    lambda found: choose(found, "controller", "NAME", _dynamics, same_model),
                    doubts,
                )
                _require_whole([*places, *written], places)
                readings |= {key: in_file(name, found) for key, found in _read(places).items()}
    if problems:
        raise InputError(*problems)
    sources = [readings[key][0].source for key in ("A", "num") if key in readings]
    if plant.source and plant.source in sources:
        raise InputError("A: is the plant's own; name the controller with variables: NAME")
    return readings, {*written, *([] if isinstance(names, str) else names)}


def _require_whole(keys: list[str], places: dict[str, Place]) -> None:
    for needed in _NEEDED:
        missing = [key for key in needed if key not in keys]
        found = [places[key].variable.name for key in needed if key in places]
        if missing and found:
            raise InputError(
                f"nothing is named as the {' and '.join(missing)} that would go with "
                f"{shown(found[0])}; name each part, as in variables: "
                f"{{{', '.join(f'{key}: NAME' for key in needed)}}}"
            )


def _read(places: dict[str, Place]) -> Readings:
    """MATLAB stores a static gain with empty A, B and C, and some write an empty D for none."""
    empty = {key for key, place in places.items() if not place.variable.single().stored.size}
    left_out = {"A", "B", "C"} if empty >= {"A", "B", "C"} else empty & {"D"}
    readings = {key: matrix_at(key, place) for key, place in places.items() if key not in left_out}
    if "A" in readings:
        refuse_descriptor(places["A"], np.array(readings["A"][0].matrix))
    return readings


def _dynamics(candidate: Candidate) -> Dynamics:
    """Return a candidate in a form in which it can be compared with the others."""
    first = {key: options[0] for key, options in _read(candidate.places()).items()}
    timing, pid = _timing(first, None, []), _pid_object(first)
    parts = {key: real_array(reading.matrix, key) for key, reading in first.items()}
    _require_whole(list(parts), candidate.places())
    parts = _inline_form(parts, pid, timing, timing.sample_time == 0)
    if parts.keys() == {"D"}:
        return Dynamics({"num": parts["D"], "den": [1.0]}, Timing())
    if parts.keys() <= set(FORMS["PID"]):
        return Dynamics(pid_polynomials(parts), timing._replace(sample_time=0.0, loose=False))
    return Dynamics({"D": 0.0} | parts, timing)


def _pid_object(readings: Mapping[str, Reading]) -> Scope | None:
    scopes = [reading.place.scope for reading in readings.values() if reading.place]
    return next((scope for scope in scopes if scope.type in PIDS), None)


def _inline_form(
    parts: dict[str, Any], pid: Scope | None, timing: Timing, continuous: bool
) -> dict[str, Any]:
    """Convert to seconds. A discrete pid object brings its own formulas, so it becomes matrices."""
    gains = parts.keys() <= set(FORMS["PID"])
    if continuous or gains:
        parts = in_seconds(parts, timing.unit)
    if pid and gains and timing.sample_time:
        return discrete_pid(parts, pid, timing.sample_time)
    return parts


def _timing(readings: Mapping[str, Reading], time: str | None, doubts: list[str]) -> Timing:
    """Return what the files say about time, refusing a delay."""
    timings = {key: _own_timing(key, reading, doubts) for key, reading in readings.items()}
    delays = [delay for timing in timings.values() for delay in timing.delays]
    if delays:
        raise InputError(
            f"has the time delay {delays[0].name}; remove it, and add it to delay or dead_time"
        )
    # C, D and kp are the same in any unit of time, so they are heard only if they say something.
    heard = [t for key, t in timings.items() if key not in ("C", "D", "kp") or t.binding]
    if not heard:
        return next(iter(timings.values()), Timing())
    return reduce(lambda a, b: joined(a, b, time), heard)


def _own_timing(key: str, reading: Reading, doubts: list[str]) -> Timing:
    """A sample time is the controller's own only in an object or a struct that holds just it."""
    place = reading.place
    if place is None:
        return reading.timing
    stored = timing_of(place, doubts)
    if stored.sample_time is not None and place.scope.type not in (*MODELS, *PIDS):
        around = place.scope.outwards[-1] if stored.loose else place.scope
        alone = sum(candidate.certain for candidate in candidates_in(around)) <= 1
        plainly_named = place.field.lower() == key.lower() or key in FORMS["PID"]
        if stored.sample_time <= 0:  # no setting of a simulation, so it describes some model
            stored = stored._replace(loose=not alone, binding=stored.binding and alone)
        elif not (alone and plainly_named):
            stored = stored._replace(loose=True, binding=False)
    titles = matrix_at(key, place)[0].timing
    return joined(stored, titles._replace(unit=stored.unit), None)


def _time_base(
    readings: Mapping[str, Reading],
    timing: Timing,
    given: Mapping[str, Any],
    time: str | None,
    step: float | None,
    doubts: list[str],
) -> TimeBase:
    """Decide between s and z. A static gain and loose PID gains mean the same in both."""
    if "file" in given and _is_static(readings):
        if timing.binding and is_slower(timing.sample_time, step):
            return TimeBase(False, timing.sample_time, f"by {timing.basis}")
        return TimeBase(False, None, "")
    gains = _are_loose_gains(readings)
    if gains and time is None and timing.sample_time and "discretisation" not in given:
        doubts.append(
            f"its gains are taken to be per second, and {timing.basis} does not say by which "
            "formulas they are sampled; give its `discretisation`"
        )
    elif not gains and time is None and timing.loose:
        raise InputError(
            f"time: is not settled by {timing.basis}, which only lies beside the controller; say "
            "time: continuous if it is in s, or time: discrete if it is in z"
        )
    elif not gains and time is None and timing.sample_time is None and "file" in given:
        doubts.append("is taken as discrete, as its file stores no sample time; give it a `time`")
    base = time_base(timing, time, step)
    if gains and step is None and readings.keys() & {"ki", "kd"}:
        doubts.append("as there is no step, ki, kd and filter are taken to count time in steps")
    return base


def _are_loose_gains(readings: Mapping[str, Reading]) -> bool:
    return readings.keys() <= set(FORMS["PID"]) and not _pid_object(readings)


def _is_static(readings: Mapping[str, Reading]) -> bool:
    if readings.keys() == {"num", "den"} and all(r.place for r in readings.values()):
        return not any(np.ravel(reading.matrix)[:-1].any() for reading in readings.values())
    return readings.keys() <= {"D", "kp"}


def _source(controller: Controller, readings: Mapping[str, Reading], base: TimeBase) -> str:
    """Say what it is, and where it stands."""
    kind = "PID" if _pid_object(readings) and not base.continuous else controller.source
    if any(reading.source for reading in readings.values()):
        return f"{kind} from {source_line(readings)}"
    return kind
