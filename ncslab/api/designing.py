"""Find a schedule, judge a given one, and prove a result again."""

from typing import Any

from ncslab.api.arguments import as_system, system_and_schedule
from ncslab.api.files import load_result
from ncslab.io.files import PathLike
from ncslab.laws.lqr import with_gains
from ncslab.model.result import Result
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.proof.check import Check, check_result
from ncslab.runtime.workers import workers
from ncslab.synthesis.design import design_system
from ncslab.synthesis.options import Options, seconds_for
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

    `paper` is the source paper's method, repaired. `optimal` uses the best quadratic form of each
    plant. `tight` searches against the true worst case. `auto` tries both of these.
    A `certified` result has passed `check`.

    `time_limit` buys the work that an ordinary core does in about that many seconds. The clock is
    never read, so a busy machine takes longer and gives the same result. If the limit cuts the
    search off, the result's `budget_exhausted` is true. The default is 60, and more for a large
    fleet. `jobs` is the number of processes, by default one a core; no result depends on it.

    `max_period` caps the period, in steps. `decay`, below 1, asks for that growth per step or less.
    Given gains are kept, unless `redesign` is true. A plant without one gets LQR (Q = 5I, R = 1)
    from `paper` and `optimal`. `tight`, and so `auto`, chooses gains and schedule for the least
    total `cost` that is proved with the relative error `margin` in B, and within the `limits`.
    """
    system = as_system(system)
    options = Options(max_period, decay, margin, seconds_for(system, time_limit))
    with workers(jobs):
        return design_system(system, method, options, bool(redesign))


def verify(
    system: System | PathLike,
    schedule: Any,
    *,
    tolerance: float = 1e-3,
    time_limit: float | None = None,
    jobs: int | None = None,
) -> Result:
    """Bracket each plant's worst growth under `schedule`: a proof, or a pattern that breaks it.

    `schedule` is a `Schedule`, a `Result`, the path of either, or the lists of a schedule file.
    Brackets are narrowed to the relative `tolerance` within `time_limit` (see `design`), and are
    valid wherever that ends. A plant without a gain takes the one in a `Result`; or else LQR, if
    that is quickly proved to do; or else one that is designed for this schedule.
    """
    system, schedule = system_and_schedule(system, schedule)
    with workers(jobs):
        return verify_schedule(system, schedule, tolerance, seconds_for(system, time_limit))


def check(result: Result | PathLike, *, jobs: int | None = None) -> Check:
    """Prove a result's verdicts and bounds again, in exact arithmetic and with no solver.

    The answer has the `verdict` that is proved, and the `failures`. It is true if certified.
    Costs are estimates, and are not checked. Nor is the `reason`.
    """
    with workers(jobs):
        return check_result(result if isinstance(result, Result) else load_result(result))


def with_missing_gains(source: object, system: System, schedule: Schedule) -> System:
    """Supply missing gains as `verify` does. A result's stand, even if they do not stabilise."""
    if isinstance(source, Result):
        return system
    if not all(plant.has_law for plant in system.plants):
        return verify(system, schedule, tolerance=0.5).system
    return system.replace(plants=with_gains(system.plants, schedule)[0])
