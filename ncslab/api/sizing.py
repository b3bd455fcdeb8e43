"""How many channels a system needs, and how many losses it can take."""

from ncslab.analysis.capacity import Capacity
from ncslab.analysis.rates import best_forms
from ncslab.api.arguments import as_system
from ncslab.io.files import PathLike
from ncslab.laws.lqr import with_gains
from ncslab.model.system import System
from ncslab.synthesis.optimal import capacity_of


def capacity(system: System | PathLike) -> Capacity:
    """Return the plants' critical rates and demands, the fewest channels and the most losses."""
    system = as_system(system)
    return capacity_of(system, best_forms(with_gains(system.plants)[0]))
