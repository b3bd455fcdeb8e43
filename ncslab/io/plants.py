"""One entry of a system file's `plants`."""

import warnings
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ncslab import limits
from ncslab.analysis.loops import lqr
from ncslab.errors import InputError, InputWarning, collected, located, one_of, shown
from ncslab.io.arrays import read_npy, variables_of
from ncslab.io.documents import fields
from ncslab.io.files import as_path, read_text
from ncslab.io.models import Model, pick_model
from ncslab.io.numbers import written_matrix
from ncslab.io.tables import Reading, csv_readings
from ncslab.model.plant import (
    ACTUATORS,
    Array,
    Plant,
    check_name,
    gain_sign,
    loop_matrices,
    real_array,
)
from ncslab.model.sampling import require_step, sample

_KEYS = ("name", "A", "B", "K", "time", "feedback", "actuator", "lqr", "file", "variables")
_CHOICES = {
    "time": ("discrete", "continuous"),
    "feedback": ("positive", "negative"),
    "actuator": ACTUATORS,
}
_TABLES = (".csv", ".tsv", ".txt", ".dat")


class PlantReader:
    """Reads the plants of the system file `path`, and keeps the `sources` that they name."""

    def __init__(self, path: Path, step: float | None) -> None:
        self.path, self.step = path, step
        self.sources: set[Path] = set()
        self.doubtful: list[str] = []  # plants taken as discrete that look continuous
        self._variables = cache(variables_of)

    def read(self, entry: object, number: int) -> Plant:
        """Return the plant, or raise with everything that is wrong with it."""
        problems: list[str] = []
        with located(f"plant {number}"):
            given = fields(entry, _KEYS, problems)
            name = given.get("name", f"p{number}")
            check_name(name)
        with located(f"plant {name!r}"):
            return self._plant(name, given, problems)

    def _plant(self, name: str, given: dict[str, Any], problems: list[str]) -> Plant:
        declined = "K" in given and given["K"] is None  # so a file's K is not taken either
        given = {key: value for key, value in given.items() if value is not None}
        for key in [key for key in _CHOICES if key in given]:
            with collected(problems):
                word = given[key].strip().lower() if isinstance(given[key], str) else given[key]
                given[key] = one_of(word, key, _CHOICES[key])
        if "K" in given and "lqr" in given:
            problems.append("K and lqr are both given; keep one")
        readings: dict[str, list[Reading]] = {"K": [Reading(None)]}
        for key in "ABK":
            if key in given:
                with collected(problems, key):
                    readings[key] = self._matrix(given[key])
            elif key != "K" and "file" not in given:
                problems.append(f"{key}: is missing; give the matrix, or a file that holds it")
        model = Model({}, None, False)
        if "file" in given or "variables" in given:
            with collected(problems):
                model = self._model(given, declined or "lqr" in given, problems)
                readings |= {key: [Reading(value)] for key, value in model.matrices.items()}
        if len(readings) == 3:
            with collected(problems):
                A, B, K = self._fitting(name, readings)
            with collected(problems):
                continuous, step = self._timebase(given.get("time"), model)
        if problems:
            hint = "; K comes from the file, and `K: null` leaves it out" * ("K" in model.matrices)
            raise InputError(*(text + hint * text.startswith("K:") for text in problems))

        if K is not None and "feedback" in given:
            K = gain_sign(given["feedback"]) * K
        if continuous and step:
            if (len(A) > 1 or model.sample_time) and np.abs(np.linalg.eigvals(A) - 1).max() < 0.2:
                message = (
                    f"{self.path}: plant {name!r}: A is taken as continuous, but its poles near 1 "
                    "suggest that it is sampled already; if so, say `time: discrete`"
                )
                warnings.warn(message, InputWarning, stacklevel=2)
            A, B = sample(A, B, step)
        elif "time" not in given and not model.binding and self._looks_continuous(A, given):
            self.doubtful.append(name)
        if "lqr" in given:
            K = lqr(A, B, **self._weights(given["lqr"]))
        return Plant(name, A, B, K, given.get("actuator", "zero"), step=step)

    def _source(self, name: object) -> Path:
        if not isinstance(name, str):
            raise InputError(f"must be the name of a file, not {shown(name)}")
        path = self.path.parent / as_path(name.strip().replace("\\", "/"))
        self.sources.add(path)
        return path

    def _matrix(self, value: object) -> list[Reading]:
        ending = value.strip().lower() if isinstance(value, str) else ""
        if ending.endswith((".mat", ".npz")):
            raise InputError("a .mat or .npz file holds named variables; give it as file:")
        if not ending.endswith((*_TABLES, ".npy")):
            return [Reading(written_matrix(value))]
        path = self._source(value)
        with located(path):
            if ending.endswith(".npy"):
                return [Reading(read_npy(path))]
            return csv_readings(read_text(path, limits.TABLE_BYTES))

    def _model(self, given: dict[str, Any], without_gain: bool, problems: list[str]) -> Model:
        if "file" not in given:
            raise InputError("variables: needs a file to take them from; add file:")
        with located("variables"):
            names = fields(given.get("variables", {}), ("A", "B", "K"), problems)
            for key, name in names.items():
                if not isinstance(name, str):
                    raise InputError(f"{key}: must be a variable's name, not {shown(name)}")
                if key in given or (key == "K" and without_gain):
                    raise InputError(f"{key}: is also given in the plant itself; keep one")
        wanted = [key for key in ("AB" if without_gain else "ABK") if key not in given]
        with located("file"):
            path = self._source(given["file"])
            with located(path):
                return pick_model(self._variables(path), wanted, names)

    def _fitting(
        self, name: str, readings: dict[str, list[Reading]]
    ) -> tuple[Array, Array, Array | None]:
        """Return the one reading of A, B and K in which their shapes fit."""
        fitting, errors = [], []
        for choice in product(*(readings[key] for key in "ABK")):
            try:
                fitting.append((choice, loop_matrices(*(reading.matrix for reading in choice))))
            except InputError as error:
                errors.append(error)
        if not fitting:
            problems: list[str] = []
            for key in [key for key in "ABK" if readings[key][0].matrix is not None]:
                with collected(problems):
                    real_array(readings[key][0].matrix, key)
            raise InputError(*dict.fromkeys([*errors[0].problems, *problems]))
        for index, (key, first) in enumerate(zip("ABK", fitting[0][0], strict=True)):
            rivals = [choice[index] for choice, _ in fitting if choice[index] is not first]
            for rival in rivals:
                if rival.likely:
                    raise InputError(f"{key}: the CSV file is ambiguous, as {rival.doubt}")
            for remark in filter(None, {first.guess, *(rival.doubt for rival in rivals)}):
                shape = "×".join(map(str, np.shape(first.matrix)))
                message = f"{self.path}: plant {name!r}: {key}: read as {shape}; {remark}"
                warnings.warn(message, InputWarning, stacklevel=2)
        return fitting[0][1]

    def _timebase(self, time: str | None, model: Model) -> tuple[bool, float | None]:
        """Return whether the matrices are continuous, and the plant's own step if it has one."""
        own = model.sample_time
        if own is not None and model.binding and time not in (None, _CHOICES["time"][own == 0]):
            raise InputError(f"time: says {time}, but the model has Ts = {own:g}; remove time")
        if time == "continuous" or (own == 0 and time is None):
            if self.step is None:
                raise InputError(
                    "time: a continuous plant needs the network's step; put step: 0.01 (in "
                    "seconds) at the top of the file"
                )
            return True, self.step
        if own is None or own <= 0:
            return False, None
        require_step(own, self.step or own)
        return False, own

    def _looks_continuous(self, A: Array, given: dict[str, Any]) -> bool:
        """Sampling a physical plant gives no mode that flips or explodes, and no zero diagonal."""
        if len(A) > 1 and (self.step or "file" in given) and np.trace(A) <= 0.25 * len(A):
            return True
        if len(A) > 1 and self.step and not A.diagonal().all():
            return True
        if np.abs(A).sum(axis=1).max() <= 2:
            return False
        poles = np.linalg.eigvals(A)
        return bool(poles.real.min() < -2 or (len(A) > 1 and np.abs(poles).max() > 5))

    def _weights(self, value: object) -> dict[str, Any]:
        problems: list[str] = []
        with located("lqr"):
            weights = fields(value, ("Q", "R"), problems)
            for key in weights:
                with collected(problems, key):
                    matrices = [reading.matrix for reading in self._matrix(weights[key])]
                    square = [X for X in matrices if len(set(real_array(X, key).shape)) <= 1]
                    weights[key] = (square or matrices)[0]
            if problems:
                raise InputError(*problems)
        return weights
