"""Open the explorer in a notebook."""

from typing import TYPE_CHECKING

from ncslab.api.arguments import as_system
from ncslab.io.files import PathLike
from ncslab.model.system import System

if TYPE_CHECKING:
    import ipywidgets


def explore(system: System | PathLike | None = None) -> "ipywidgets.Widget":
    """Return the explorer: sliders for N, M and ℓ. The default is the paper's example.

    It searches in the background. Its `result` waits for the verdict on the present values.
    """
    from ncslab.paper.example import SYSTEM
    from ncslab.views.explorer import Explorer

    return Explorer(SYSTEM if system is None else as_system(system))
