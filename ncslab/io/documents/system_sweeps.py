"""A sweep over the settings of one system, as a file or a call of `ncslab.sweep` declares it."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from ncslab.errors import InputError, collected, number_between, one_of, shown, whole_number
from ncslab.model.loop import ACTUATORS
from ncslab.model.settings import require_steps
from ncslab.model.system import System
from ncslab.runtime import largest
from ncslab.synthesis.options import Options

# Not "method": xarray's `sel(method=...)` takes that word for an option of its own.
METHOD = "design_method"
METHODS = ("paper", "optimal", "tight", "auto")
Check = Callable[[object, str], Any]
AXES: dict[str, Check] = {
    "channels": lambda value, key: whole_number(value, key, 1, largest.CHANNELS),
    "max_losses": lambda value, key: whole_number(value, key, 0, largest.LOSSES),
    "step": lambda value, key: number_between(value, key, 0, math.inf),
    "delay": lambda value, key: whole_number(value, key, 0, largest.LOOP),
    "actuator": lambda value, key: one_of(value, key, ACTUATORS),
}


@dataclass(frozen=True, repr=False)
class SystemSweep:
    """The `system` is designed at every combination of the values in `axes`.

    `method` is None where the methods are an axis. Without a `time_limit` in `options`, each point
    has the default of `design`. `files` are those that the system was read from.
    """

    system: System
    axes: dict[str, list[Any]]
    method: str | None
    redesign: bool
    options: dict[str, Any]
    chunks: int = 1
    files: tuple[Path, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def __repr__(self) -> str:
        axes = ", ".join(f"{name} {shown(values)}" for name, values in self.axes.items())
        return f"<Sweep of {math.prod(self.shape):,} designs: {axes}>"


def system_sweep(
    system: System,
    axes: Mapping[str, object],
    method: object = "auto",
    redesign: bool = False,
    **options: Any,
) -> SystemSweep:
    """Check all that can be checked before any design. What is None is left out."""
    problems: list[str] = []
    checked: dict[str, list[Any]] = {}
    options = {key: value for key, value in options.items() if value is not None}
    for key, check in AXES.items():
        if axes.get(key) is not None:
            with collected(problems):
                checked[key] = axis_values(axes[key], key, check)
    with collected(problems):
        methods = axis_values(method, "method", lambda value, key: one_of(value, key, METHODS))
        _require_options(methods, redesign, Options(**options))
        if not isinstance(method, str):
            checked[METHOD] = methods
    with collected(problems):
        require_steps(system, checked.get("step", ()))
    if problems:
        raise InputError(*problems)
    if not checked:
        raise InputError(
            f"sweep: has nothing to vary; give a list of values for one of {', '.join(AXES)}"
        )
    points = math.prod(map(len, checked.values()))
    if points > largest.SWEEP_DESIGNS:
        raise InputError(
            f"sweep: {points:,} points pass the limit of {largest.SWEEP_DESIGNS:,}; split it"
        )
    return SystemSweep(
        system, checked, None if METHOD in checked else methods[0], redesign, options
    )


def axis_values(given: Any, key: str, check: Check) -> list[Any]:
    """Return the distinct values of a list, range or array, in order. One value is a list too."""
    given = unwrapped(given)
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        given = [given]
    values = list(islice(given, largest.SWEEP_DESIGNS + 1))
    if not values:
        raise InputError(f"{key}: is empty; give the values to sweep, or leave it out")
    if len(values) > largest.SWEEP_DESIGNS:
        raise InputError(f"{key}: passes the limit of {largest.SWEEP_DESIGNS:,} values")
    distinct = list(dict.fromkeys(check(unwrapped(value), key) for value in values))
    return sorted(distinct) if isinstance(given, set | frozenset) else distinct


def unwrapped(given: Any) -> Any:
    """Return what an array or a scalar of NumPy, pandas or xarray holds, as plain Python."""
    if hasattr(given, "to_numpy"):
        given = given.to_numpy()
    return given.tolist() if hasattr(given, "tolist") else given


def _require_options(methods: list[str], redesign: bool, options: Options) -> None:
    if "paper" in methods and (options.decay or options.max_period):
        raise InputError("method: paper takes no decay or max_period; use optimal or auto")
    if redesign and not set(methods) <= {"tight", "auto"}:
        raise InputError("method: only tight and auto design gains; use one of them to redesign")
