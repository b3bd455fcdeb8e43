"""Find a schedule, judge a given one, and prove a result again."""

import warnings
from typing import Any

from ncslab.api.arguments import as_system, system_and_schedule
from ncslab.errors import InputWarning
from ncslab.io.documents.results import read_result
from ncslab.io.files import PathLike, as_path
from ncslab.laws.lqr import with_gains
from ncslab.model.result import Result
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.proof.check import Check, check_result
from ncslab.reasons.sentences import sentences
from ncslab.runtime.workers import workers
from ncslab.synthesis.design import design_system
from ncslab.synthesis.options import Options, seconds_for
from ncslab.synthesis.remedies import seldom_stepped
from ncslab.synthesis.verify import verify_schedule


def design(
    system: System | PathLike,
    method: str = "auto",
    *,
    max_period: int | None = None,
    decay: float | None = None,
    redesign: bool = False,
    margin: float = 0.01,
    time_limit: float | None = None,
    jobs: int | None = None,
) -> Result:
    """Find a periodic schedule under which every plant is stable for every loss pattern.

    Given gains are kept. A plant without one gets LQR (Q = 5I, R = 1) from `paper` and `optimal`.
    `tight`, and so `auto`, chooses gains and schedule for the least total `cost` that is proved
    stable, and within the plants' `limits`.

    Parameters
    ----------
    system : System or path
        The plants and their network.
    method : {"auto", "optimal", "tight", "paper"}
        `paper` is the source paper's method, repaired. `optimal` uses the best quadratic form of
        each plant. `tight` searches against the true worst case. `auto` tries these last two.
    max_period : int, optional
        The longest period allowed, in steps.
    decay : float, optional
        A factor below 1. Every plant's growth per step must be proved to be at most this.
    redesign : bool
        Design new gains in place of the given ones. A `controller` is always kept.
    margin : float
        The relative error in B that a designed gain must tolerate.
    time_limit : float, optional
        The work that may be done, as the seconds that an ordinary core needs for it. The clock is
        never read, so a busy machine takes longer and gives the same result. If the limit cuts the
        search off, the result's `budget_exhausted` is true. The default is 60, and more for a
        large fleet.
    jobs : int, optional
        The number of processes, by default one for each core. No result depends on it.

    Returns
    -------
    Result
        A `certified` one has passed `check`. Otherwise its `reason` says what would help.

    Examples
    --------
    >>> import ncslab
    >>> result = ncslab.design(ncslab.random_fleet(3, channels=1, max_losses=1))
    >>> result.verdict, result.system.names
    ('certified', ['p1', 'p2', 'p3'])
    """
    system = as_system(system)
    options = Options(max_period, decay, margin, seconds_for(system, time_limit))
    with workers(jobs):
        return _warned(design_system(system, method, options, bool(redesign)), system)


def verify(
    system: System | PathLike,
    schedule: Any,
    *,
    tolerance: float = 1e-3,
    time_limit: float | None = None,
    jobs: int | None = None,
) -> Result:
    """Bracket each plant's worst growth under a schedule: a proof, or a pattern that breaks it.

    A plant without a gain takes the one in a `Result`; or else LQR, if that is quickly proved to
    do; or else one that is designed for this schedule.

    Parameters
    ----------
    system : System or path
        The plants and their network.
    schedule : Schedule, Result, path or list
        A schedule, a result, the path of either, or one list of slots for each channel.
    tolerance : float
        The relative width to which the brackets are narrowed.
    time_limit : float, optional
        As for `design`. The brackets are valid wherever it ends the search.
    jobs : int, optional
        The number of processes, by default one for each core. No result depends on it.

    Returns
    -------
    Result
        If it is `unstable`, some plant has a `witness`: losses under which it does not decay.

    Examples
    --------
    A turn of one step can be lost every time, and one of two steps cannot.

    >>> import ncslab
    >>> tank = ncslab.Plant("tank", A=1.1, B=1, K=-1, time="discrete")
    >>> system = ncslab.System([tank], channels=1, max_losses=1)
    >>> ncslab.verify(system, [[("tank", 1), (None, 3)]]).verdict
    'unstable'
    >>> ncslab.verify(system, [[("tank", 2), (None, 2)]]).verdict
    'certified'
    """
    system, schedule = system_and_schedule(system, schedule)
    with workers(jobs):
        result = verify_schedule(system, schedule, tolerance, seconds_for(system, time_limit))
    return _warned(result, system)


def check(result: Result | PathLike, *, jobs: int | None = None) -> Check:
    """Prove a result's verdicts and bounds again, in exact arithmetic and with no solver.

    Costs are estimates, and are not checked. Nor is the `reason`.

    Parameters
    ----------
    result : Result or path
        A result, or the path of its file.
    jobs : int, optional
        The number of processes, by default one for each core. No result depends on it.

    Returns
    -------
    Check
        It has the `verdict` that is proved, and the `failures`. It is true only if certified.

    Examples
    --------
    >>> import ncslab
    >>> ncslab.check(ncslab.design(ncslab.random_fleet(2, 1, 1)))
    Check(verdict='certified', failures=())
    """
    with workers(jobs):
        if not isinstance(result, Result):
            result = read_result(as_path(result), to_check=True)
        return check_result(result)


def with_missing_gains(source: object, system: System, schedule: Schedule) -> System:
    """Supply missing gains as `verify` does. A result's stand, even if they do not stabilise."""
    if isinstance(source, Result):
        return system
    if not all(plant.has_law for plant in system.plants):
        return verify(system, schedule, tolerance=0.5).system
    return system.replace(plants=with_gains(system.plants, schedule)[0])


def _warned(result: Result, system: System) -> Result:
    """Warn where the verdict may be about another loop than the user meant."""
    if findings := seldom_stepped(system, result.schedule):
        warnings.warn(sentences(findings), InputWarning, stacklevel=3)
    return result
