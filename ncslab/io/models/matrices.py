"""The matrices of a system file: written out, in files of their own, or in a model file."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ncslab.errors import InputError, collected, located, shown
from ncslab.io.fields import fields
from ncslab.io.files import as_path, read_text
from ncslab.io.models.plant_variables import pick_model
from ncslab.io.models.readings import Reading
from ncslab.io.models.stored.opening import variables_of
from ncslab.io.models.tables import csv_readings, typed_readings
from ncslab.io.models.variables import Scope
from ncslab.model.matrices import real_array
from ncslab.runtime import largest

Built = TypeVar("Built")
Readings = dict[str, list[Reading]]
ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".npy", ".npz", ".mat", ".xlsx", ".xls", ".ods")
_SCRIPTS = {
    ".m": "run it in MATLAB or Octave, and then save('model.mat', '-v7')",
    ".py": "run it, and save the matrices with numpy.savez('model.npz', A=A, B=B)",
}


class MatrixReader:
    """Reads for the system file `path`, and keeps the `sources` that it names."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.sources: set[Path] = set()
        self._variables = lru_cache(4)(variables_of)

    def path_of(self, name: object) -> Path:
        if not isinstance(name, str):
            raise InputError(f"must be the name of a file, not {shown(name)}")
        return self.path.parent / as_path(name.strip().replace("\\", "/"))

    def is_file(self, value: object) -> bool:
        """Whether the value of a matrix is the name of a file, and not the matrix written out."""
        if not isinstance(value, str):
            return False
        if value.strip().lower().endswith(ENDINGS):
            return True
        try:
            typed_readings(value)
        except InputError:
            return "\0" not in value and os.path.isfile(self.path_of(value))
        return False

    def matrix(self, value: object, key: str, doubts: list[str]) -> list[Reading]:
        """Read a matrix that is written out, or that is all or part of the file named."""
        if not (isinstance(value, str) and value.strip().lower().endswith(ENDINGS)):
            try:
                return typed_readings(value)
            except InputError:
                if not self.is_file(value):
                    raise
        path = self.path_of(value)
        self.sources.add(path)
        with located(path):
            variables = self._variables(path)
            if variables is None:
                try:
                    readings = csv_readings(read_text(path, largest.TABLE_BYTES))
                except InputError:
                    _refuse_script(path)
                    raise
            else:
                names = {} if key in ("A", "B") else {key: key}
                if len(variables) == 1:
                    names = {key: next(iter(variables))}
                readings = pick_model(Scope("", variables, frozenset()), [key], names, doubts)[key]
        return in_file(str(value).strip(), readings)

    def model(
        self,
        given: Mapping[str, Any],
        usual: Sequence[str],
        on_request: Sequence[str],
        problems: list[str],
        doubts: list[str],
    ) -> Readings:
        """Read the `usual` matrices from the `file`, and those that `variables` asks for.

        A matrix that `given` holds itself is not looked for.
        """
        wanted = [key for key in usual if key not in given]
        with self.model_file(given, (*usual, *on_request), problems) as (file, names):
            if isinstance(names, str):
                names = dict.fromkeys(wanted[:1], names)
            wanted += [key for key in on_request if key in names]
            found = pick_model(file, wanted, names, doubts, "C" in given or "C" in names)
        return {key: in_file(given["file"].strip(), readings) for key, readings in found.items()}

    @contextmanager
    def model_file(
        self, given: Mapping[str, Any], keys: Sequence[str], problems: list[str]
    ) -> Iterator[tuple[Scope, Mapping[str, str] | str]]:
        """Open the `file`, and give its `variables`: names for some `keys`, or one for the model.

        An error within the block is placed in that file.
        """
        if "file" not in given:
            raise InputError("variables: needs a file to take them from; add file:")
        with located("variables"):
            names, left_out = _names(given, keys, problems)
        with located("file"):
            path = self.path_of(given["file"])
            self.sources.add(path)
            with located(path):
                variables = self._variables(path)
                if variables is None or "" in variables:
                    _refuse_script(path)
                    raise InputError(
                        "has no named variables, or is damaged; give a CSV, text or .npy file "
                        "as A, B or K, and write a MAT file with save -v7"
                    )
                yield Scope("", variables, left_out), names


def _names(
    given: Mapping[str, Any], keys: Sequence[str], problems: list[str]
) -> tuple[Mapping[str, str] | str, frozenset[str]]:
    """Return what `variables` names, and what it leaves out."""
    chosen = given.get("variables", {})
    if isinstance(chosen, str):
        return chosen.strip(), frozenset()
    left_out: frozenset[str] = frozenset()
    if isinstance(chosen, dict):
        left_out = frozenset(key for key, name in chosen.items() if name is None)
        chosen = {key: name for key, name in chosen.items() if name is not None}
    names = fields(chosen, keys, problems)
    for key, name in names.items():
        if not isinstance(name, str):
            raise InputError(f"{key}: must be a variable's name, not {shown(name)}")
        if key in given:
            raise InputError(f"{key}: is also given in the plant itself; keep one")
    return names, left_out


def _refuse_script(path: Path) -> None:
    if remedy := _SCRIPTS.get(path.suffix.lower()):
        raise InputError(f"is a script, and ncslab runs no code; {remedy}, and give that as file:")


def fitting(
    readings: Readings, build: Callable[[dict[str, Any]], Built], doubts: list[str]
) -> Built:
    """Return what `build` makes of the one choice of readings that it does not refuse."""
    fits, errors = [], []
    for choice in product(*readings.values()):
        try:
            fits.append(
                (choice, build({k: r.matrix for k, r in zip(readings, choice, strict=True)}))
            )
        except InputError as error:
            errors.append(error)
    if not fits:
        problems = list(errors[0].problems)
        for key, options in readings.items():
            with collected(problems):
                real_array(options[0].matrix, key)
        sources = {key: f" (in {o[0].source})" for key, o in readings.items() if o[0].source}
        raise InputError(
            *(t + sources.get(t.partition(":")[0], "") for t in dict.fromkeys(problems))
        )
    for index, (key, first) in enumerate(zip(readings, fits[0][0], strict=True)):
        rivals = [choice[index] for choice, _ in fits if choice[index] is not first]
        for rival in rivals:
            if rival.likely:
                raise InputError(f"{key}: the CSV file is ambiguous, as {rival.doubt}")
        for remark in filter(None, [first.guess, *(rival.doubt for rival in rivals)]):
            doubts.append(f"{key}: read as {'×'.join(map(str, np.shape(first.matrix)))}; {remark}")
    return fits[0][1]


def source_line(readings: Mapping[str, Reading]) -> str:
    """Say where the matrices stand, as in `sys.A, sys.B in rod.mat; K in the system file`."""
    return _source_line(tuple([(key, reading.source) for key, reading in readings.items()]))


@lru_cache  # most plants of a fleet have the same line
def _source_line(sources: tuple[tuple[str, str], ...]) -> str:
    files: dict[str, list[str]] = {}
    for key, source in sorted(sources):
        file, _, variable = source.partition(": ")
        files.setdefault(file, []).append(variable or key)
    return "; ".join(
        f"{', '.join(dict.fromkeys(names))} in {file or 'the system file'}"
        for file, names in files.items()
    )


def in_file(name: str, readings: list[Reading]) -> list[Reading]:
    return [r._replace(source=f"{name}: {r.source}" if r.source else name) for r in readings]
