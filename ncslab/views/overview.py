"""A result at a glance, on a pyplot figure."""

from typing import Any

from matplotlib import get_backend, rcParams
from matplotlib.figure import Figure

from ncslab.model.result import Result
from ncslab.views import axes
from ncslab.views.dynamics import growth, poles
from ncslab.views.responses import response
from ncslab.views.tables import network_line
from ncslab.views.text import add_fonts, escaped
from ncslab.views.timeline import is_idle, schedule

_THREE_PANELS = 42  # the least width, in font sizes, at which two panels fit side by side


class _ShownOnce(Figure):
    """A notebook shows the value of a cell, and then every figure that is still open."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        from matplotlib import pyplot

        if "inline" in get_backend():
            pyplot.close(self)
        return {}


def overview(result: Result) -> Figure:
    """Draw a result's schedule, its growth bounds and a simulation, under its verdict.

    This is `result.plot()`. A narrow figure leaves out the simulation. A result without a schedule
    shows the plants' poles.

    Parameters
    ----------
    result : Result

    Returns
    -------
    matplotlib.figure.Figure
        A new pyplot figure, of the size in `rcParams`.

    Examples
    --------
    >>> import ncslab
    >>> system = ncslab.System([ncslab.Plant("tank", 1.05, 1, -0.9)], 1, max_losses=1)
    >>> ncslab.verify(system, [[("tank", 2), (None, 2)]]).plot().get_suptitle()
    'certified: N = 1, M = 1, ℓ = 1'
    """
    from matplotlib import pyplot  # chooses a backend, which the other plots may not need

    if not isinstance(result, Result):
        raise axes.refusal("overview", "a Result, as from ncslab.design", result)
    figure = pyplot.figure(FigureClass=_ShownOnce, layout="constrained")
    verdict, room = result.verdict, 72 * figure.get_figwidth() / rcParams["font.size"]
    if result.schedule is None:
        verdict += ", no schedule found"
        poles(result, figure.add_subplot())
    elif is_idle(result):
        verdict += ", no plant has a time slot"
        growth(result, figure.add_subplot())
    elif room < _THREE_PANELS:
        top, bottom = figure.subplots(2)
        schedule(result, top)
        growth(result, bottom)
    else:
        panels = figure.subplot_mosaic("ss;gr")
        schedule(result, panels["s"])
        growth(result, panels["g"])
        response(result, ax=panels["r"], signal="norm")
    title = escaped(f"{verdict}: {network_line(result)}")
    add_fonts(figure.suptitle(title, size="medium", wrap=True))
    return figure
