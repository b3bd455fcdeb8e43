"""Plots of results, schedules, simulations, sweeps and packet logs.

Each function draws on the Matplotlib Axes that it is given, or on a new pyplot figure, and returns
those Axes. Fonts, colours, line widths and the size of a new figure come from `rcParams`, which
are never changed. Time is in seconds where the step is known.
"""

from ncslab.views.dynamics import growth, mean_square, poles
from ncslab.views.links import bursts, loss_windows, losses
from ncslab.views.network import demands
from ncslab.views.overview import overview
from ncslab.views.performance import costs
from ncslab.views.responses import inputs, response
from ncslab.views.steps import step_response
from ncslab.views.sweep_map import sweep
from ncslab.views.timeline import schedule

__all__ = [
    "bursts",
    "costs",
    "demands",
    "growth",
    "inputs",
    "loss_windows",
    "losses",
    "mean_square",
    "overview",
    "poles",
    "response",
    "schedule",
    "step_response",
    "sweep",
]


def __dir__() -> list[str]:
    return __all__
