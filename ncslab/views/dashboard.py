"""The explorer's panels, as one picture."""

import io
from contextlib import nullcontext
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.text import Text

from ncslab.model.result import Result, slowest_first
from ncslab.performance.attained import attained_error, attained_overshoot
from ncslab.performance.peaks import excesses
from ncslab.reasons.phrases import rounded
from ncslab.runtime.threads import one_thread
from ncslab.simulation.losses import replayed_losses
from ncslab.simulation.step_responses import step_responses
from ncslab.simulation.trajectories import trajectories
from ncslab.studies.exploration import Reach, Scene
from ncslab.studies.steps import usual_steps, worth_a_step
from ncslab.studies.stress import affordable_plants, from_corners, horizon, reduced
from ncslab.views import axes, network, performance, responses, steps, timeline
from ncslab.views.figures import legend_entries
from ncslab.views.style import GREEN, GREY
from ncslab.views.text import add_fonts, label

LOSSES = ("random", "none", "worst found")
_WIDTH, _HEIGHT = 1140, 430  # in pixels, which fit a laptop's screen under the sliders
_FONT_PIXELS = 12.2  # larger labels would not fit between the panels
# The left edge and the width of each panel, as shares of the picture's width.
_UPPER = {"demand": (0.108, 0.2), "reach": (0.385, 0.26), "cost": (0.77, 0.215)}
_LOWER = {"slots": (0.108, 0.215), "states": (0.385, 0.26), "inputs": (0.72, 0.265)}
_LOWER_WITH_STEP = {
    "slots": (0.108, 0.165),
    "states": (0.335, 0.175),
    "inputs": (0.575, 0.17),
    "step": (0.812, 0.173),
}
_STEP_RUNS, _STEP_LENGTH = 12, 1000  # more of either would show more, and make a slider lag
_COSTED = 8  # plants; each further cost would make a slider lag
_SIMULATED = 200_000  # steps of all plants together; more would make a slider lag


def _blank() -> bytes:
    stream = io.BytesIO()
    imsave(stream, np.ones((_HEIGHT // 10, _WIDTH // 10, 3)), format="png")
    return stream.getvalue()


BLANK = _blank()


def dashboard(scene: Scene, picked: str | None, losses: str, seed: int) -> bytes:
    """Return a PNG. The plant that is `picked` is shown alone in the lower row.

    This runs beside the user's own cells, so it follows their `rcParams` and sets none. Only LaTeX
    is turned off meanwhile, as it would take seconds for each picture.
    """
    without_latex = rc_context({"text.usetex": False}) if rcParams["text.usetex"] else nullcontext()
    stream = io.BytesIO()
    with one_thread(), without_latex:
        canvas = FigureCanvasAgg(dashboard_figure(scene, picked, losses, seed))
        canvas.print_png(stream, pil_kwargs={"compress_level": 3})
    return stream.getvalue()


def dashboard_figure(scene: Scene, picked: str | None, losses: str, seed: int) -> Figure:
    """Draw the panels, at the resolution that gives the labels their size in pixels."""
    system, result = scene.system, scene.result
    picked = picked if picked in system.names else None
    points = max(map(axes.font_size, ("axes.labelsize", "xtick.labelsize", "ytick.labelsize")))
    dpi = 72 * _FONT_PIXELS / points
    figure = Figure(figsize=(_WIDTH / dpi, _HEIGHT / dpi), dpi=dpi)
    figure.set_layout_engine("none")  # a fixed layout draws several times faster
    demand = network.demand_bars(_panel(figure, "demand"), scene.demands)
    title = "Forecast of the demand" if scene.demands_are_forecast else "Demand by quadratic forms"
    demand.set(title=title, xlabel=network.in_channels(scene.demands))  # one line has room
    _map(_panel(figure, "reach"), scene.reach, (system.channels, _least_losses(scene)))
    if scene.settled and result and result.schedule:
        stepped = [name for name in worth_a_step(result) if picked in (None, name)]
        places = _LOWER_WITH_STEP if stepped else _LOWER
        lower = {name: _panel(figure, name, places) for name in places}
        _runs(lower["slots"], lower["states"], result, picked, losses, seed)
        _inputs(lower["inputs"], result, picked, seed)
        if stepped:
            _step(lower["step"], result, stepped[0], losses, seed)
        _costs(_panel(figure, "cost"), result, picked)
    else:
        words = "No schedule was found, so nothing is simulated."
        if not scene.settled:
            words = "Searching …"
        figure.text(0.5, 0.3, words, ha="center", color=GREY, fontsize=1.5 * points)
    _one_legend(figure, 0.88 * points)
    for ax in figure.axes:
        texts = [child for child in ax.get_children() if isinstance(child, Text)]
        for text in texts:  # a title may be no larger than a label
            text.set_fontsize(min(float(text.get_fontsize()), points))
        add_fonts(*texts, ax.xaxis.label, ax.yaxis.label)
    return figure


def plant_line(result: Result, name: str) -> str:
    """Give one plant's figures in a sentence."""
    claims = result.plant(name)
    parts = [claims.verdict]
    if claims.growth:
        plant = claims.plant
        step = "a step" if plant.slots == 1 else f"per sample of {plant.sample_time:g} s"
        parts.append(f"growth at most {rounded(claims.growth.upper, up=True)} {step}")
    if claims.overshoot:
        found = attained_overshoot(claims, result.schedule, result.losses)
        least = f"at least {rounded(found, False, 3)} and " if found else ""
        parts.append(f"overshoot {least}at most {rounded(claims.overshoot, True, 3)}")
    if claims.gain_margin:
        breaking = attained_error(claims, result.schedule, result.losses)
        most = f" and at most {rounded(100 * breaking, True, 3)}%" if breaking else ""
        parts.append(f"gain margin at least {100 * claims.gain_margin:.2g}%{most}")
    return f"{name}: {', '.join(parts)}."


def _panel(figure: Figure, name: str, places: dict[str, tuple[float, float]] = _UPPER) -> Axes:
    left, width = places[name]
    ax = figure.add_axes((left, 0.635 if name in _UPPER else 0.165, width, 0.305))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _least_losses(scene: Scene) -> int:
    """Return the slider's ℓ, or the least that any plant has while they keep their own."""
    slider = scene.demands.max_losses
    limits = (own for plant in scene.system.plants for own in plant.own_losses)
    return min(own.in_a_row if own else slider for own in limits)


def _map(ax: Axes, reach: Reach, here: tuple[int, int]) -> None:
    """Shade what is proved, and outline what each quick method should reach."""
    proved = {"tight": reach.proved}
    network.method_map(ax, reach.channels, proved, reach.forecast, reach.top, here, reach.expected)
    if reach.points:
        ax.plot(*zip(*reach.points, strict=True), "o", color=GREEN, mec="white", ms=5)
    ax.set_title("What is proved so far")


def _to_simulate(result: Result, picked: str | None) -> tuple[Result, int]:
    """Return the plants to simulate, and the slots. Slow loops need many, so fewer are run."""
    if all(claims.plant.slots == 1 for claims in result.plants):
        return result, max(60, min(horizon(result), 600, _SIMULATED // len(result.plants)))
    if picked:
        few = reduced(result, [result.system.names.index(picked)])
    else:
        few = affordable_plants(result)
    return few, horizon(few)


def _runs(
    slots: Axes, states: Axes, whole: Result, picked: str | None, losses: str, seed: int
) -> None:
    """Simulate once, and draw the slots with their lost packets, and the states."""
    result, length = _to_simulate(whole, picked)
    system, schedule = result.system, timeline.scheduled(result, "response")
    signal: Any = {"worst found": "maximal"}.get(losses, losses)
    about = {"none": "no losses", "random": "random losses"}.get(losses, "the most losses")
    target = result.plant(picked) if picked else result.plants[slowest_first(result)[0]]
    if losses == "worst found" and target.worst_pattern:
        pattern = target.worst_pattern
        signal = replayed_losses(schedule, target.plant, pattern, length)
        about = f"the worst for {label(target.name, 12)}"
    data = trajectories(system, schedule, length, 1, signal, 0.5, seed, None)
    timeline.schedule(result, slots, plants=picked, losses=data, legend=False)
    shows_all = picked or len(result.plants) == len(whole.plants)
    slots.set_title(
        "Time slots" if shows_all else f"Time slots of the {len(result.plants)} slowest"
    )
    responses.response(data, picked, states, signal="norm", result=result, legend=False)
    states.set_title(f"States under {about}")


def _inputs(ax: Axes, result: Result, picked: str | None, seed: int) -> None:
    """Unless one is picked, show the plant that comes nearest to a limit, or else the slowest."""
    if picked is None:
        index = max(slowest_first(result), key=lambda i: excesses(result.plants[i]).max())
    else:
        index = result.system.names.index(picked)
    data = from_corners(reduced(result, [index]), 6, seed)
    responses.inputs(data, ax=ax, result=result, legend=False)
    start = "its box" if result.plants[index].plant.limits else "±1"
    ax.set_title(f"Input, from starts in {start}")


def _step(ax: Axes, result: Result, name: str, losses: str, seed: int) -> None:
    """Draw the response to a setpoint, or to the load of a plant that follows none."""
    kind, step = losses.removesuffix(" found"), usual_steps(result.plant(name).plant)[0]
    data = step_responses(
        result, name, *step, losses=kind, runs=_STEP_RUNS, seed=seed, most_steps=_STEP_LENGTH
    )
    _, ideal, _ = steps.step_response(data, ax, legend=False).lines
    ideal.set(color=axes.ink(), linestyle="-.")  # the shared legend gives the colours to plants
    for artist in (*ax.lines, *ax.collections):
        if artist is not ideal:
            artist.set_label("")
    ax.set(
        title=f"Simulated step: {steps.step_words(data)}", xlabel=ax.get_xlabel().partition(",")[0]
    )


def _costs(ax: Axes, result: Result, picked: str | None) -> None:
    """Draw the slowest few, as each cost takes time, and the plant that is picked."""
    names = [result.plants[index].name for index in slowest_first(result)]
    wanted = list(dict.fromkeys([picked, *names] if picked else names))[:_COSTED]
    some = [name for name in result.system.names if name in wanted]
    performance.costs(result, ax, plants=some, legend=False)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=3)  # long numbers would run into each other
    total = np.sum(ax.lines[0].get_xdata())
    title = f"Cost: {total:.5g} in all" if total < np.inf else "Cost"
    ax.set_title(title if len(some) == len(names) else "Cost of the slowest plants")


def _one_legend(figure: Figure, size: float) -> None:
    """Gather the panels' legends in one line."""
    entries = legend_entries(figure)
    entries.pop("expected", None)  # the axis says so
    columns = axes.legend_columns(list(entries), 72 * (figure.get_figwidth() - 0.3) / size)
    legend = figure.legend(
        entries.values(), entries, loc="lower center", ncols=columns, fontsize=size, **axes.COMPACT
    )
    add_fonts(*legend.get_texts())
