"""One entry of a system file's `plants`."""

import warnings
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ncslab.errors import InputError, InputWarning, collected, located, one_of, whole_number
from ncslab.io.documents import continuous as stored_continuous
from ncslab.io.documents.controllers import read_controller
from ncslab.io.documents.requirements import read_limits, read_weights
from ncslab.io.fields import fields
from ncslab.io.models.delays import StoredDelay, whole_delay
from ncslab.io.models.matrices import MatrixReader, Readings, fitting, source_line
from ncslab.io.models.readings import Reading
from ncslab.io.models.timing import Timing, joined, seconds_in, time_base
from ncslab.io.numbers import setting, written_matrix
from ncslab.laws.lqr import lqr
from ncslab.model.controller import Controller, leaves_time_out
from ncslab.model.dynamics import Model, Sampled, discrete, sampled
from ncslab.model.law import LAWS
from ncslab.model.loop import ACTUATORS, SITES
from ncslab.model.matrices import loop_matrices, model_matrices
from ncslab.model.origin import (
    CONTROLLER_TIME,
    LOOKS_SAMPLED,
    Origin,
    looks_continuous,
    looks_sampled,
)
from ncslab.model.parts import (
    NO_RULES,
    REQUIREMENTS,
    Rules,
    check_name,
    require_one_law,
)
from ncslab.model.plant import EITHER_SIGN, Plant, built, either_sign
from ncslab.model.realisation import refuse_chosen_state
from ncslab.model.requirements import Noise, Weights
from ncslab.model.sampling import TIMES, per_second, whole_steps
from ncslab.runtime import largest

_MATRICES = ("A", "B", "K", "C", "L")
_CHOICES = {
    "time": TIMES,
    "feedback": ("positive", "negative"),
    "actuator": ACTUATORS,
    "site": SITES,
}
_MODEL = ("A", "B", "file", "variables")
_EXTRAS = ("delay", "controller", "lqr", "file", "variables", *REQUIREMENTS)
_KEYS = ("name", *_MATRICES, *_CHOICES, *_EXTRAS, *stored_continuous.KEYS)


class _Entry(NamedTuple):
    """A plant as it was read: its model, how that was understood, and the `parts` round it."""

    model: Sampled
    origin: Origin
    rules: Rules
    parts: dict[str, Any]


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
            given = fields(entry, _KEYS, problems)
            name = given.get("name", f"p{number}")
            check_name(name)
        with located(f"plant {name!r}"):
            read = self._entry(name, given, problems, doubts)
            parts = read.parts | self._requirements(name, given, read, doubts)
        plant = built(name, read.model, read.origin, read.rules, parts)
        if not given.keys().isdisjoint(stored_continuous.KEYS):
            with located(f"plant {name!r}"):
                plant = stored_continuous.with_continuous(plant, given, written_matrix)
        if "controller" in parts and parts["feedback"] is None and either_sign(plant):
            doubts.append(EITHER_SIGN)
        for doubt in dict.fromkeys(doubts):
            warnings.warn(f"{self.path}: plant {name!r}: {doubt}", InputWarning, stacklevel=2)
        return plant

    def _entry(
        self, name: str, given: dict[str, Any], problems: list[str], doubts: list[str]
    ) -> _Entry:
        """Read the model and its loop."""
        declined = "K" in given and given["K"] is None  # so a file's K is not taken either
        given = _settings(given, problems)
        readings = self._readings(given, declined, problems, doubts)
        first = {key: options[0] for key, options in readings.items()}
        has_observer = LAWS[given.get("actuator", "zero")].has_observer
        if "A" in first and "B" in first:
            with collected(problems):
                _require_one_state(first, has_observer, "controller" in given)
                A, B, K, C, L = fitting(
                    readings,
                    lambda found: loop_matrices(**found, has_observer=has_observer),
                    doubts,
                )
            with collected(problems):
                timing = joined(first["A"].timing, first["B"].timing, given.get("time"))
                continuous, step, basis = time_base(timing, given.get("time"), self.step)
                stored = timing.delays + (first["C"].timing.delays if "C" in first else ())
                step = step or self.step
                delay, delay_source = 0, ""
                if stored or "delay" in given:
                    delay, delay_source = whole_delay(
                        stored, given.get("delay"), continuous, step, timing.unit, doubts
                    )
        if problems:
            found = "K" not in given and "K" in first and first["K"].source
            hint = f"; K is {found}, and `K: null` leaves it out" if found else ""
            raise InputError(*(t + hint if t.startswith("K:") else t for t in problems))

        source, state, rules = source_line(first), first["A"].state, NO_RULES
        if delay_source:
            source += f"; the delay from {delay_source}"
        if continuous and step:
            if (len(A) > 1 or timing.sample_time) and looks_sampled(A):
                doubts.append(f"{LOOKS_SAMPLED}; if so, say `time: discrete`")
            model = sampled(Model(*model_matrices(*per_second(A, B, timing.unit))), step)
            origin = Origin(source, basis, None, state)
            rules = Rules(_delay_seconds(stored, timing.unit, step, delay))
        else:
            model = discrete(Model(A, B), step)
            origin = self._discrete_origin(source, basis, None, state)
            if "time" not in given and not timing.binding:
                origin = self._examined(name, given, A, timing, origin)

        parts: dict[str, Any] = {"K": K, "C": C, "L": L, "delay": delay}
        parts |= {key: given[key] for key in ("actuator", "site") if key in given}
        parts["feedback"] = given.get("feedback")
        if "lqr" in given:
            if C is not None and not has_observer:
                raise InputError("lqr: needs the whole state; remove C, or use actuator: predict")
            with located("lqr"):
                weights = read_weights(self, given["lqr"], Weights._fields, doubts)
            parts |= {"K": lqr(model.A, model.B, **weights), "feedback": None}
            rules = rules._replace(lqr=partial(lqr, **weights))
        if "controller" in given:
            outputs = len(A if C is None else C)
            parts["controller"] = self._controller(given, model, outputs, first["A"], doubts)
            if C is None and "file" in given and not has_observer:
                doubts.append(
                    "controller: is given the whole state, and not the outputs of the model file; "
                    "for those, add variables: {C: C}"
                )
        return _Entry(model, origin, rules, parts)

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

    def _controller(
        self, given: dict[str, Any], model: Sampled, outputs: int, A: Reading, doubts: list[str]
    ) -> Controller:
        entry, own = given["controller"], list[str]()
        with located("controller"):
            made = read_controller(self, entry, model.B.shape[1], outputs, model.step, A, own)
        doubts += [f"controller: {doubt}" for doubt in own]
        if model.continuous and leaves_time_out(entry, made) and made.step is None:
            doubts.append(CONTROLLER_TIME)
        # Without a step, a PID's gains count time in steps, so it has no form in seconds.
        return made if model.step else replace(made, continuous=None)

    def _readings(
        self, given: dict[str, Any], declined: bool, problems: list[str], doubts: list[str]
    ) -> Readings:
        """Read the matrices. Without A and B, there are `problems`."""
        readings: Readings = {}
        for key in _MATRICES:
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
                    given | {"K": 0} if own_law else given, "ABK", "CL", problems, doubts
                )
        sound = all(key in readings for key in _MATRICES if key in given)
        return {
            key: readings[key] for key in _MATRICES if key in readings and (sound or key in "AB")
        }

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
        shared = {key: given[key] for key in (*_MODEL, "C", "delay") if given.get(key) is not None}
        shared |= {"K": None, "time": "continuous" if nominal.model.continuous else "discrete"}
        for number, entry in enumerate(entries, 1):
            with located(f"model {number}"):
                problems: list[str] = []
                own = fields(entry, _MODEL, problems)
                if problems or not own or None in own.values():
                    raise InputError(*problems or ["must give A, B or a file, each with a value"])
                replaced = {"A", "B"} if own.keys() & {"file", "variables"} else own.keys()
                merged = {key: X for key, X in shared.items() if key not in replaced} | own
                if "variables" not in own and isinstance(merged.get("variables"), dict):
                    unused = {key.lower() for key in (*own, "K", "L")}
                    names = merged["variables"].items()
                    merged["variables"] = {k: v for k, v in names if k.lower() not in unused}
                other = self._entry(name, merged, problems, doubts)
                if other.origin.state != nominal.origin.state:
                    raise InputError("has other states than the plant; give both in one form")
                for key in ("C", "delay"):
                    if not np.array_equal(other.parts[key], nominal.parts[key]):
                        raise InputError(f"{key}: is not the plant's; only A and B may differ")
                found.append(other.model)
        return found


def _delay_seconds(stored: tuple[StoredDelay, ...], unit: float, step: float, whole: int) -> float:
    """Return how much of a continuous plant's `whole` delay its file stored as a time."""
    times = {}
    for delay in stored:
        if delay.unit in ("steps", "samples"):
            continue
        seconds = delay.amount * (seconds_in(delay.unit) if delay.unit else unit)
        steps = whole_steps(seconds, step)
        # A variable that is only called `delay` counts steps, unless it was taken as a time.
        may_count_steps = not (delay.unit or delay.role) and float(delay.amount).is_integer()
        if steps is not None and (steps == whole or not may_count_steps):
            times[delay.role] = seconds
    return sum(times.values(), 0.0)


def _settings(given: dict[str, Any], problems: list[str]) -> dict[str, Any]:
    """Drop the keys that are null, and check those that hold a word or a count."""
    if "delay" in given and given["delay"] is None:  # a forgotten value would pass for no delay
        problems.append("delay: has no value; give the number of steps, or remove the key")
    given = {key: value for key, value in given.items() if value is not None}
    for key in [key for key in _CHOICES if key in given]:
        if given[key] in _CHOICES[key]:
            continue
        word = given.pop(key)
        with collected(problems):
            given[key] = one_of(
                word.strip().lower() if isinstance(word, str) else word, key, _CHOICES[key]
            )
    if "delay" in given:
        try:
            given["delay"] = whole_number(setting(given.pop("delay")), "delay", 0, largest.LOOP)
        except InputError as error:
            problems.append(f"{error}; it counts steps, not seconds")
    if "K" in given and "lqr" in given:
        problems.append("K and lqr are both given; keep one")
    if "controller" in given or "L" in given:
        with collected(problems):
            law = given.get("K", given.get("lqr")), given.get("L"), given.get("controller")
            require_one_law(given.get("actuator", "zero"), *law)
    return given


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
