"""One entry of a system file's `plants`."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ncslab.errors import InputError, InputWarning, collected, located
from ncslab.io.documents import continuous as stored_continuous
from ncslab.io.documents.controllers import StoredController, read_controller
from ncslab.io.documents.disturbances import ReadModel, read_disturbance
from ncslab.io.documents.losses import read_losses
from ncslab.io.documents.plant_keys import KEYS, MATRICES, MISPLACED, MODEL, settings
from ncslab.io.documents.requirements import read_limits, read_weights
from ncslab.io.documents.times import (
    TIME_KEYS,
    StoredModel,
    loop_times,
    require_same_dead_time,
    with_delay_in_model,
)
from ncslab.io.fields import fields
from ncslab.io.models.loads import require_same_load, stored_outputs
from ncslab.io.models.matrices import MatrixReader, Readings, fitting, source_line
from ncslab.io.models.readings import Reading
from ncslab.io.models.timing import Timing, joined, time_base
from ncslab.io.numbers import setting, written_matrix
from ncslab.laws.lqr import lqr
from ncslab.model.controller import Controller, leaves_time_out
from ncslab.model.doubts import EITHER_SIGN, either_sign, pulsing_doubts
from ncslab.model.dynamics import Model, Sampled, discrete, sampled
from ncslab.model.law import LAWS
from ncslab.model.matrices import loop_matrices, model_matrices
from ncslab.model.names import check_name
from ncslab.model.numbering import require_meant_numbers
from ncslab.model.origin import (
    CONTROLLER_TIME,
    LOOKS_SAMPLED,
    Origin,
    looks_continuous,
    looks_sampled,
)
from ncslab.model.parts import (
    REQUIREMENTS,
    Rules,
)
from ncslab.model.plant import Plant, built
from ncslab.model.realisation import refuse_chosen_state
from ncslab.model.requirements import Noise, Weights
from ncslab.model.sampling import per_second
from ncslab.runtime import largest


class _Entry(NamedTuple):
    """A plant as it was read: its model, how that was understood, and the `parts` round it."""

    model: Sampled
    origin: Origin
    rules: Rules
    parts: dict[str, Any]
    stored: ReadModel


class PlantReader(MatrixReader):
    """Reads the plants of a system file whose network has this `step`."""

    def __init__(self, path: Path, step: float | None) -> None:
        super().__init__(path)
        self.step = step
        # Plants taken as discrete: those that look continuous, and others that no file vouches for.
        self.doubtful: list[str] = []
        self.unstated: list[str] = []
        self._discrete_origin = cache(Origin)

    def read(self, entry: object, number: int) -> Plant:
        """Return the plant, or raise with everything that is wrong with it."""
        problems: list[str] = []
        doubts: list[str] = []
        with located(f"plant {number}"):
            given = fields(entry, KEYS, problems, MISPLACED)
            name = given.get("name", f"p{number}")
            check_name(name)
        with located(f"plant {name!r}"):
            read = self._entry(name, given, problems, doubts)
            if "disturbance" in given or "E" in read.stored.readings:
                read = self._with_disturbance(given, read, doubts)
            parts = read.parts | self._requirements(name, given, read, doubts)
        if given.keys().isdisjoint(stored_continuous.KEYS):
            plant = built(name, read.model, read.origin, read.rules, parts)
        else:  # a part of a sample of dead time needs the continuous model first
            plant = built(name, read.model, read.origin, read.rules, parts | {"dead_time": None})
            with located(f"plant {name!r}"):
                plant = stored_continuous.with_continuous(plant, given, written_matrix)
            if parts["dead_time"]:
                plant = plant.replace(dead_time=parts["dead_time"])
        if "delay_in_model" in given:
            with located(f"plant {name!r}"):
                plant = with_delay_in_model(plant, setting(given["delay_in_model"]))
        if plant.origin.outputs:
            with located(f"plant {name!r}"):
                require_meant_numbers(plant, "variables: {C: C}", "variables: {C: null}")
        if "controller" in parts and parts["feedback"] is None and either_sign(plant):
            doubts.append(EITHER_SIGN)
        doubts += pulsing_doubts(plant)
        for doubt in dict.fromkeys(doubts):
            warnings.warn(f"{self.path}: plant {name!r}: {doubt}", InputWarning, stacklevel=2)
        return plant

    def _entry(
        self, name: str, given: dict[str, Any], problems: list[str], doubts: list[str]
    ) -> _Entry:
        """Read the model and its loop."""
        declined = "K" in given and given["K"] is None  # so a file's K is not taken either
        given = settings(given, problems)
        own_losses = read_losses(given, problems)
        readings = self._readings(given, declined, problems, doubts)
        loop = {key: options for key, options in readings.items() if key != "E"}
        first = {key: options[0] for key, options in loop.items()}
        has_observer = LAWS[given.get("actuator", "zero")].has_observer
        if "A" in first and "B" in first:
            with collected(problems):
                _require_one_state(first, has_observer, "controller" in given)
                A, B, K, C, L = fitting(
                    loop, lambda found: loop_matrices(**found, has_observer=has_observer), doubts
                )
            try:  # and not `collected`, which would slow the reading of a large fleet
                timing = joined(first["A"].timing, first["B"].timing, given.get("time"))
                base = time_base(timing, given.get("time"), self.step)
            except InputError as error:
                problems += error.problems
        if problems:
            found = "K" not in given and "K" in first and first["K"].source
            hint = f"; K is {found}, and `K: null` leaves it out" if found else ""
            raise InputError(*(t + hint if t.startswith("K:") else t for t in problems))

        outputs, controller = len(A if C is None else C), None
        if "controller" in given:
            with _about_controller(doubts) as own:
                terms, step = B.shape[1] * outputs, self.step or base.step
                controller = read_controller(
                    self, given["controller"], terms, step, first["A"], own
                )
        if "C" in first:
            timing = timing._replace(delays=timing.delays + first["C"].timing.delays)
        stored = StoredModel(Model(A, B), timing, base, first["A"].place)
        sample_time, delay, dead_time, rules, delays = loop_times(
            given, self.step, stored, controller, doubts
        )

        source, state = "; ".join(filter(None, [source_line(first), delays])), first["A"].state
        if base.continuous and sample_time:
            if (len(A) > 1 or timing.sample_time) and looks_sampled(A):
                doubts.append(f"{LOOKS_SAMPLED}; if so, say `time: discrete`")
            model = sampled(Model(*model_matrices(*per_second(A, B, timing.unit))), sample_time)
            origin = Origin(source, base.basis, None, state)
        else:
            model = discrete(Model(A, B), sample_time)
            origin = self._discrete_origin(source, base.basis, None, state)
            if "time" not in given and not timing.binding:
                origin = self._examined(name, given, A, timing, origin)
        if models_own := stored_outputs(first["A"]):
            origin = replace(origin, outputs=models_own)

        parts: dict[str, Any] = {"K": K, "C": C, "L": L, "step": self.step}
        parts |= {"delay": delay, "dead_time": dead_time} | own_losses
        parts |= {key: given[key] for key in ("actuator", "site", "links", "track") if key in given}
        parts["feedback"] = given.get("feedback")
        if "lqr" in given:
            if C is not None and not has_observer:
                raise InputError("lqr: needs the whole state; remove C, or use actuator: predict")
            with located("lqr"):
                weights = read_weights(self, given["lqr"], Weights._fields, doubts)
            parts |= {"K": lqr(model.A, model.B, **weights), "feedback": None}
            rules = rules._replace(lqr=partial(lqr, **weights))
        if controller:
            parts["controller"] = _controller(controller, given, model, outputs, doubts)
            if C is None and "file" in given and not has_observer:
                doubts.append(
                    "controller: is given the whole state, and not the outputs of the model file; "
                    "for those, add variables: {C: C}"
                )
        return _Entry(model, origin, rules, parts, ReadModel(readings, stored.matrices, model))

    def _examined(
        self, name: str, given: dict[str, Any], A: Any, timing: Timing, origin: Origin
    ) -> Origin:
        """Note a plant that was taken as discrete without being called so, if it may not be."""
        basis, assumed, warned = origin.basis, timing.sample_time is None, False
        if looks_continuous(A, physical=bool(self.step) or "file" in given):
            self.doubtful.append(name)
            basis, warned = f"{basis}, although it looks continuous", True
        elif "file" in given and "A" not in given and assumed:
            self.unstated.append(name)
            warned = True
        return self._discrete_origin(origin.source, basis, None, origin.state, assumed, warned)

    def _readings(
        self, given: dict[str, Any], declined: bool, problems: list[str], doubts: list[str]
    ) -> Readings:
        """Read the matrices. Without A and B, there are `problems`."""
        readings: Readings = {}
        for key in MATRICES:
            if key in given:
                try:  # and not `collected`, which would slow the reading of a large fleet
                    readings[key] = self.matrix(given[key], key, doubts)
                except InputError as error:
                    problems += [f"{key}: {text}" for text in error.problems]
            elif key in "AB" and "file" not in given:
                problems.append(f"{key}: is missing; give the matrix, or a file that holds it")
        if "file" in given or "variables" in given:
            own_law = declined or "lqr" in given or "controller" in given
            with collected(problems):
                readings |= self.model(
                    given | {"K": 0} if own_law else given, "ABK", "CLE", problems, doubts
                )
        sound = all(key in readings for key in MATRICES if key in given)
        wanted = (*MATRICES, "E") if sound else ("A", "B")
        return {key: readings[key] for key in wanted if key in readings}

    def _with_disturbance(self, given: dict[str, Any], read: _Entry, doubts: list[str]) -> _Entry:
        if "disturbance" not in given:
            raise InputError("variables: E: needs the load's size; add disturbance: {bound: ...}")
        with located("disturbance"):
            load, source = read_disturbance(self, given, read.stored, doubts)
        origin = replace(read.origin, source="; ".join(filter(None, [read.origin.source, source])))
        return read._replace(origin=origin, parts=read.parts | {"disturbance": load})

    def _requirements(
        self, name: str, given: dict[str, Any], read: _Entry, doubts: list[str]
    ) -> dict[str, Any]:
        """Read the cost, noise, limits and alternatives of the plant that has been `read`."""
        found: dict[str, Any] = {}
        problems: list[str] = []
        for key in [key for key in REQUIREMENTS if key in given]:
            with collected(problems, key):
                value = given[key]
                if value is None and key in ("limits", "alternatives"):
                    raise InputError("has no value; indent its contents below it, or remove it")
                if key == "limits":
                    found[key] = read_limits(value)
                elif key == "alternatives":
                    found[key] = self._alternatives(name, given, read, doubts)
                elif value is not None:
                    keys = Weights._fields if key == "cost" else Noise._fields
                    found[key] = read_weights(self, value, keys, doubts)
        if problems:
            raise InputError(*problems)
        return found

    def _alternatives(
        self, name: str, given: dict[str, Any], nominal: _Entry, doubts: list[str]
    ) -> list[Sampled]:
        """Read each as the plant itself would be read, with its matrices or its file replaced."""
        entries, found = given["alternatives"], []
        if not isinstance(entries, list) or len(entries) > largest.ALTERNATIVES:
            raise InputError(
                f"must list at most {largest.ALTERNATIVES} models, such as [{{A: ..., B: ...}}]"
            )
        inherited = (*MODEL, "C", "links", *TIME_KEYS)
        shared = {key: given[key] for key in inherited if given.get(key) is not None}
        shared |= {"K": None, "time": "continuous" if nominal.model.continuous else "discrete"}
        if nominal.rules.own_clock:
            shared["sample_time"] = nominal.model.step
        for number, entry in enumerate(entries, 1):
            with located(f"model {number}"):
                problems: list[str] = []
                own = fields(entry, MODEL, problems)
                if problems or not own or None in own.values():
                    raise InputError(*problems or ["must give A, B or a file, each with a value"])
                replaced = {"A", "B"} if own.keys() & {"file", "variables"} else own.keys()
                merged = {key: X for key, X in shared.items() if key not in replaced} | own
                if "variables" not in own and isinstance(merged.get("variables"), dict):
                    unused = {key.lower() for key in (*own, "K", "L")}
                    if replaced >= {"A", "B"}:
                        unused.add("e")
                    names = merged["variables"].items()
                    merged["variables"] = {k: v for k, v in names if k.lower() not in unused}
                other = self._entry(name, merged, problems, doubts)
                if other.origin.state != nominal.origin.state:
                    raise InputError("has other states than the plant; give both in one form")
                for key in ("C", "delay"):
                    if not np.array_equal(other.parts[key], nominal.parts[key]):
                        raise InputError(f"{key}: is not the plant's; only A and B may differ")
                require_same_dead_time(
                    other.parts["dead_time"], nominal.parts["dead_time"], "file" in own, doubts
                )
                require_same_load(nominal.stored.first.get("E"), other.stored.first)
                found.append(other.model)
        return found


@contextmanager
def _about_controller(doubts: list[str]) -> Iterator[list[str]]:
    """Place the block's errors, and the doubts that it lists, under `controller`."""
    own: list[str] = []
    with located("controller"):
        yield own
    doubts += [f"controller: {doubt}" for doubt in own]


def _controller(
    stored: StoredController, given: dict[str, Any], model: Sampled, outputs: int, doubts: list[str]
) -> Controller:
    with _about_controller(doubts) as own:
        made = stored.at(model.step, model.B.shape[1], outputs, own)
    if model.continuous and leaves_time_out(given["controller"], made) and made.step is None:
        doubts.append(CONTROLLER_TIME)
    # Without a step, a PID's gains count time in steps, so it has no form in seconds.
    return made if model.step else replace(made, continuous=None)


def _require_one_state(readings: dict[str, Reading], has_observer: bool, controlled: bool) -> None:
    """A state that ncslab chose for a transfer function fits no matrix from elsewhere."""
    A, B, C = readings["A"], readings["B"], readings.get("C")
    if any(other.state and other.source != A.source for other in readings.values()) or (
        A.state and B.source != A.source
    ):
        raise InputError("A and B: a transfer function gives both; take neither from elsewhere")
    if A.state:
        measured = C is not None and C.source == A.source
        refuse_chosen_state(
            C=None if measured else C or controlled or None,
            K=None if measured and not has_observer else readings.get("K"),
            L=readings.get("L"),
        )
