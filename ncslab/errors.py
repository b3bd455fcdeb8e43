"""The one exception for bad input, and the checks on single values that raise it."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

_MOST_SHOWN = 20
_short = reprlib.Repr()
_short.maxstring = 60
_short.maxlevel = 2


class InputError(ValueError):
    """The user's input is wrong. It is a `ValueError`.

    Parameters
    ----------
    *problems : str
        Each says where the fault is, what it is, and how to mend it. They are kept as `problems`.

    Examples
    --------
    >>> import ncslab
    >>> try:
    ...     ncslab.random_fleet(3, channels=0, max_losses=1)
    ... except ncslab.InputError as error:
    ...     print(error.problems[0])
    channels: must be a whole number from 1 to 200,000, not 0
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        lines = list(self.problems[:_MOST_SHOWN])
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"and {len(self.problems) - _MOST_SHOWN:,} more problems")
        return "\n".join(lines)

    def _render_traceback_(self) -> list[str]:
        """Make IPython show the message alone."""
        return [f"InputError: {self}"]


class InputWarning(UserWarning):
    """The input was accepted, but may not mean what its author meant."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` before each problem raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{place}: {problem}" for problem in error.problems)) from None


@contextmanager
def collected(problems: list[str], place: str = "") -> Iterator[None]:
    """Add the block's problems to the list and go on, so that all can be reported at once."""
    try:
        yield
    except InputError as error:
        problems.extend(f"{place}: {text}" if place else text for text in error.problems)


def shown(value: object) -> str:
    """Quote a user's value in a message, briefly and without control characters."""
    try:
        return _short.repr(str(value) if isinstance(value, str) else value)
    except ValueError:  # an integer with more digits than Python will print
        return "a huge number"


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return ' (did you mean ...?)' if `word` is close to a known word, else ''."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word)[:200].lower(), by_lower, n=1)
    return f" (did you mean {by_lower[close[0]]!r}?)" if close else ""


def whole_number(value: object, field: str, least: int, most: int) -> int:
    """Return `value` as an int in [least, most]. 3.0 passes; True and 2.5 do not."""
    if type(value) is int and least <= value <= most:
        return value
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        in_range = not value < least and value <= most
        if in_range and math.floor(value) == value:
            return int(value)  # type: ignore[call-overload]
    raise InputError(
        f"{field}: must be a whole number from {least:,} to {most:,}, not {shown(value)}"
    )


def number_between(value: object, field: str, low: float, high: float) -> float:
    """Return `value` as a float strictly between `low` and `high`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        in_range = not value <= low and value < min(high, 1e308)
        if in_range:
            return float(value)
    below = f" and below {high:g}" if high < math.inf else ""
    raise InputError(f"{field}: must be a number above {low:g}{below}, not {shown(value)}")


def unit_interval(value: object, field: str) -> float:
    """Return `value` as a float from 0 to 1."""
    try:
        return min(max(number_between(value, field, -1e-300, 1 + 2.3e-16), 0.0), 1.0)
    except InputError:
        raise InputError(f"{field}: must be a number from 0 to 1, not {shown(value)}") from None


def one_of(value: object, field: str, choices: Sequence[str]) -> str:
    """Return `value` if it is among `choices`."""
    if isinstance(value, str) and value in choices:
        return str(value)
    raise InputError(
        f"{field}: must be one of {', '.join(choices)}, not {shown(value)}"
        + suggestion(value, choices)
    )
