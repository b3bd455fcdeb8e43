"""What a search attains, beside what a result proves."""

from ncslab.errors import InputError, shown
from ncslab.model.result import Result
from ncslab.performance.attained import Attained, attained_error, attained_overshoot, attained_peaks


def attained(result: Result, name: str) -> Attained:
    """Search for the largest overshoot and peaks that one plant reaches under admissible losses.

    The search also chooses the worst start, and the worst load in each step. It is in floating
    point, and no part of a verdict. The truth lies between what it finds and what is proved.

    Parameters
    ----------
    result : Result
    name : str
        The plant. An unknown name raises `InputError`.

    Returns
    -------
    Attained
        The `overshoot`, and the `peaks` with their `input`, `state` and `output`. Each is None if
        the result proves no such bound, or if the loss patterns are too many for a quick search.
        `breaking_error` is the counterpart of the gain margin: a relative error in B under which
        the loop diverges, if one of up to 100% is found.

    Examples
    --------
    Two losses in a row let the load build up to 1 + 1.1 + 1.1².

    >>> import ncslab
    >>> tank = ncslab.Plant("tank", 1.1, 1, -1.1, disturbance={"bound": 1})
    >>> result = ncslab.verify(ncslab.System([tank], 1, max_losses=2), [[("tank", 1)]])
    >>> found, proved = ncslab.attained(result, "tank").peaks, result.plant("tank").peaks
    >>> round(found.state[0], 2), proved.state[0] < 3.5
    (3.31, True)
    """
    if not isinstance(result, Result):
        raise InputError(
            f"result: must be what design, verify or load_result gave, not {shown(result)}"
        )
    claims = result.plant(name), result.schedule, result.losses
    return Attained(attained_overshoot(*claims), attained_peaks(*claims), attained_error(*claims))
