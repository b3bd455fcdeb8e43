"""How large a network a system needs."""

from typing import TYPE_CHECKING

from ncslab.api.arguments import as_system
from ncslab.io.files import PathLike
from ncslab.model.result import Result
from ncslab.model.system import System

if TYPE_CHECKING:
    from ncslab.studies.capacity import ProvedCapacity


def capacity(
    system: System | Result | PathLike, *, time_limit: float | None = None, jobs: int | None = None
) -> "ProvedCapacity":
    """Find the fewest channels and the most losses in a row for the loops as they are.

    Both answers rest on designs that have passed `check`, and neither is worse than what `design`
    proves for the system as it is given. Given gains are kept, and missing ones are designed for
    each network. Past 50 plants, the quadratic forms alone decide wherever they can.

    The designs are made when an answer first needs them, which may take half a minute. `rates` and
    `demands` need none.

    Parameters
    ----------
    system : System, Result or path
        The system. A result stands for its system under the gains that it holds.
    time_limit : float, optional
        The seconds of work for the system's own network, as in `design`, and as many again for the
        other networks. By default, those get a third of the default of `design`.
    jobs : int, optional
        The number of processes, by default one a core. No result depends on it.

    Returns
    -------
    ProvedCapacity
        It prints as sentences. `fewest_channels` is for the system's ℓ, and `most_losses` for its
        M; each is None if no design was found. `fits` says that its own network is proved.
        `designs` holds the results by (M, ℓ), and `not_found` the points that were tried in vain.
        `rates`, `demands` and `heaviest()` are those of the best quadratic forms.

    Examples
    --------
    >>> import ncslab
    >>> tanks = [ncslab.Plant(name, A=1.2, B=1, K=-0.7) for name in ("left", "right")]
    >>> found = ncslab.capacity(ncslab.System(tanks, channels=2, max_losses=1))
    >>> found.fewest_channels, found.most_losses
    (1, 3)
    >>> found.designs[2, 3].verdict
    'certified'
    """
    from ncslab.studies.capacity import capacity_of_loops  # xarray is slow to import

    known = system if isinstance(system, Result) else None
    return capacity_of_loops(as_system(system), time_limit, jobs, known)
