"""Proved periodic schedules for unstable plants that share lossy network channels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from ncslab import plot as plot
    from ncslab.api import (
        InputError,
        Plant,
        Result,
        Schedule,
        System,
        attained,
        capacity,
        check,
        cost,
        design,
        explore,
        growth_bounds,
        load,
        load_result,
        mean_square,
        random_fleet,
        save,
        simulate,
        step_response,
        sweep,
        trace,
        vary,
        verify,
    )

__all__ = [
    "InputError",
    "Plant",
    "Result",
    "Schedule",
    "System",
    "attained",
    "capacity",
    "check",
    "cost",
    "design",
    "explore",
    "growth_bounds",
    "load",
    "load_result",
    "mean_square",
    "random_fleet",
    "save",
    "simulate",
    "step_response",
    "sweep",
    "trace",
    "vary",
    "verify",
]


def __getattr__(name: str) -> Any:
    # Importing on first use lets `ncslab --help` answer without loading the numerics.
    if name == "plot":
        return import_module("ncslab.plot")
    if name in __all__:
        return getattr(import_module("ncslab.api"), name)
    raise AttributeError(f"module 'ncslab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plot"]
