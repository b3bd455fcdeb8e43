"""What the methods certify for one set of plants, over M and ℓ."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from ncslab.io.documents.sweeps import METHOD
from ncslab.model.result import Result
from ncslab.model.system import System, sender_count
from ncslab.model.variants import without_limits
from ncslab.runtime import largest
from ncslab.runtime.budget import Budget
from ncslab.runtime.progress import progress, stage
from ncslab.runtime.threads import one_thread
from ncslab.studies.frontier import MOST_SEARCHED, Frontier, Point
from ncslab.studies.workbench import Workbench
from ncslab.synthesis.conclusion import FEW_PLANTS

# Seconds of work on one point. More proves harder points, and leaves room for fewer of them.
_POINT_SECONDS, _POINT_A_PLANT = 1.6, 0.12
_UNSHARED_WORK = 0.1  # of a point at which each plant has its own channel, against any other's
# A forecast is tried at once where this share of it is already proved, and gets this many times a
# point's work. That reaches the limit on the system's own channels, or wastes half of the search.
_CREDIBLE, _BOLD_WORK = 0.7, 2


def channel_choices(senders: int, channels: int, most: int = 12) -> list[int]:
    """Return up to about `most` values of M, from 1 to a few times the system's own."""
    top = max(min(senders, max(most, 3 * channels)), channels)
    return sorted({*np.linspace(1, top, most).round().astype(int).tolist(), channels})


@one_thread()
def compare_methods(
    system: System, grid: xr.Dataset, result: Result | None = None, time_limit: float = 8.0
) -> xr.Dataset:
    """Map the networks on which the system is proved stable. The plants' `limits` are left out.

    Every proof is a design that has passed the checker. It also holds on more channels and for
    fewer losses. `paper` and `optimal` design the largest ℓ that passes their test at each M.
    `tight` starts from those of `optimal` and from the `result` of `design`, and searches at the
    most promising points until it has done `time_limit` seconds of work.

    The Dataset has `certified` by method, M and ℓ, and the `most_losses` by method and M, or −1.
    By M and ℓ, `status` is "proved", "tried and not proved" or "not tried", and `designed` marks
    the designs that the proofs rest on. `forecast` is a guess at the limit, and proves nothing.
    """
    system, bench = system.replace(plants=map(without_limits, system.plants)), Workbench()
    bench.adopt(grid)
    channels = channel_choices(
        sender_count(system), system.channels, 12 if len(system.plants) < 999 else 4
    )
    highest = min(3 * system.losses.in_a_row + 24, largest.LOSSES)

    most: dict[str, list[int]] = {}
    for method in ["optimal"] if grid.attrs["skipped"] else ["paper", "optimal"]:
        frontier = Frontier(system, bench)
        for M in progress(channels, f"Numbers of channels tried with the method {method}"):
            frontier.most_losses_by_forms(M, highest, method)
        most[method] = [frontier.most_losses(M) for M in channels]

    if result is not None:
        frontier.adopt(result)
    if len(system.plants) <= FEW_PLANTS:
        _search(frontier, channels, min(highest, MOST_SEARCHED), time_limit)
    most["tight"] = [frontier.most_losses(M) for M in channels]
    return _dataset(frontier, channels, most, highest)


def _search(frontier: Frontier, channels: Sequence[int], highest: int, seconds: float) -> None:
    """Search at the most promising point, again and again, until the work is done.

    The system's own channels matter most, so a credible forecast for them is tried first.
    """
    budget, each = Budget(), _POINT_SECONDS + _POINT_A_PLANT * len(frontier.system.plants)
    with stage("Searching on other networks"):
        M = frontier.own.channels
        bold, proved = Point(M, min(frontier.forecast(M), highest)), frontier.most_losses(M)
        credible = proved + 1 >= _CREDIBLE * (bold.max_losses + 1)
        if credible and proved < bold.max_losses and _BOLD_WORK * each < seconds:
            frontier.by_search(bold, Budget(_BOLD_WORK * each))
        while budget.spent < seconds:
            promises = _promises(frontier, channels, highest)
            if not promises:
                return
            frontier.by_search(max(promises, key=promises.__getitem__), Budget(each))


def _promises(frontier: Frontier, channels: Sequence[int], highest: int) -> dict[Point, float]:
    """Weigh each open point: its chance of a proof, times the part of the map that it would add.

    Heights are measured in ln(ℓ + 2), and the true limit is taken to lie anywhere between what is
    proved and what is hoped for, evenly in that measure. Fewer channels count for more, and so does
    a sure point, as a failure takes longer than a proof.
    """

    def height(max_losses: int) -> float:
        return math.log(max_losses + 2)

    proved, promises = {M: frontier.most_losses(M) for M in channels}, {}
    for M in channels:
        low, hope = proved[M], min(_hope(frontier, M), highest)
        for ell in range(low + 1, hope + 1):
            point = Point(M, ell)
            chance = (height(hope + 1) - height(ell)) / (height(hope + 1) - height(low))
            added = sum(
                max(height(ell) - height(proved[other]), 0) / other
                for other in channels
                if other >= M
            )
            work = _UNSHARED_WORK if frontier.needs_no_schedule(point) else 1.0
            promises[point] = chance**3 * added / work
    return promises


def _hope(frontier: Frontier, channels: int) -> int:
    """Return the largest ℓ that is worth a search on so many channels.

    A failure on fewer channels bounds it, as ℓ + 1 grows at most in proportion to M. One on as
    many or more bounds it outright, and also shows by how much the forecast is too high.
    """
    low, forecast = frontier.most_losses(channels), frontier.forecast(channels)
    hope = max(forecast, low + 1)
    for M, ell in frontier.failed:
        if frontier.is_proved(Point(M, ell)):
            continue
        if channels > M:
            hope = min(hope, (ell + 1) * channels // M - 1)
        else:
            corrected = (forecast + 1) * ell // max(frontier.forecast(M) + 1, 1) - 1
            hope = min(hope, max(corrected, low + 1), ell - 1)
    return hope


def _dataset(
    frontier: Frontier, channels: list[int], most: dict[str, list[int]], highest: int
) -> xr.Dataset:
    tried = [frontier.own, *frontier.proved, *frontier.failed]
    top = min(max(point.max_losses for point in tried) + 2, highest)
    losses, table = np.arange(top + 1), np.array(list(most.values()))

    def marked(points: Iterable[Point]) -> np.ndarray:
        marks = np.zeros((len(channels), len(losses)), bool)
        for M, ell in points:
            marks[channels.index(M), ell] = True
        return marks

    certified = losses <= table[..., None]
    unproved = np.where(marked(frontier.failed), "tried and not proved", "not tried")
    plane = ("channels", "max_losses")
    return xr.Dataset(
        {
            "certified": ((METHOD, *plane), certified),
            "most_losses": ((METHOD, "channels"), table),
            "status": (plane, np.where(certified.any(axis=0), "proved", unproved)),
            "designed": (plane, marked(frontier.proved)),
            "forecast": ("channels", [frontier.forecast(M) for M in channels]),
        },
        coords={METHOD: list(most), "channels": channels, "max_losses": losses},
    )
