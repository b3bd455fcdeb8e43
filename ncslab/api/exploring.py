"""Open the explorer in a notebook."""

from typing import TYPE_CHECKING

from ncslab.api.arguments import as_system
from ncslab.io.files import PathLike
from ncslab.model.system import System

if TYPE_CHECKING:
    import ipywidgets


def explore(system: System | PathLike | None = None) -> "ipywidgets.Widget":
    """Return the explorer: sliders for N, M and ℓ, with a search that follows them.

    The search runs in the background and ends by itself. The Stop button ends it sooner, and so
    does interrupting the kernel or running the cell again. See `docs/explorer.md`.

    Parameters
    ----------
    system : System or path, optional
        The default is the paper's example.

    Returns
    -------
    ipywidgets.Widget
        Its `result` waits for the verdict on the present values. `stop()` ends its work, and
        `close()` also removes it.

    Examples
    --------
    >>> import ncslab
    >>> explorer = ncslab.explore(ncslab.random_fleet(2, channels=1, max_losses=1))
    >>> explorer.result.verdict
    'certified'
    >>> explorer.close()
    """
    from ncslab.paper.example import SYSTEM
    from ncslab.views.explorer import Explorer

    return Explorer(SYSTEM if system is None else as_system(system))
