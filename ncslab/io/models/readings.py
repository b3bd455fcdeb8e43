"""A matrix as a reader understood it."""

from typing import Any, NamedTuple

from ncslab.io.models.timing import Timing
from ncslab.io.models.variables import Place


class Reading(NamedTuple):
    """A matrix. If it is a rival to the first reading, `doubt` says how to tell the two apart.

    A `likely` rival that fits the plant makes the file ambiguous; another only earns a warning.
    So does a reading with a `guess`, if it is the one that fits. `timing` is what its file says
    about time, `source` where it stands, and `state` describes a state that ncslab chose.
    `place` is its variable, if it comes from a model file. `empty_column` is the number of a
    table's column that was passed over, if that has a name or lies past the first with numbers.
    """

    matrix: Any
    doubt: str = ""
    likely: bool = False
    guess: str = ""
    timing: Timing = Timing()
    source: str = ""
    state: str = ""
    place: Place | None = None
    empty_column: int | None = None
