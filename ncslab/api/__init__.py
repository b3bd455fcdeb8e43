"""The public functions. Each checks its arguments and calls the layer that does the work."""

from ncslab.analysis.joint_radius import growth_bounds
from ncslab.api.attaining import attained
from ncslab.api.designing import check, design, verify
from ncslab.api.evaluating import cost, mean_square
from ncslab.api.exploring import explore
from ncslab.api.files import load, load_result, save
from ncslab.api.measuring import trace
from ncslab.api.simulating import simulate, step_response
from ncslab.api.sizing import capacity
from ncslab.api.sweeping import sweep, vary
from ncslab.errors import InputError
from ncslab.model.display import Displayed
from ncslab.model.plant import Plant
from ncslab.model.result import Result
from ncslab.model.schedule import Schedule
from ncslab.model.system import System
from ncslab.model.trace import Trace
from ncslab.paper.fleets import random_fleet

__all__ = [
    "InputError",
    "Plant",
    "Result",
    "Schedule",
    "System",
    "attained",
    "capacity",
    "check",
    "cost",
    "design",
    "explore",
    "growth_bounds",
    "load",
    "load_result",
    "mean_square",
    "random_fleet",
    "save",
    "simulate",
    "step_response",
    "sweep",
    "trace",
    "vary",
    "verify",
]


def _html(item: System | Schedule | Result | Trace) -> str:
    from ncslab.views.displays import html_of  # Matplotlib is slow to import

    return html_of(item)


Displayed.renderers.append(_html)
