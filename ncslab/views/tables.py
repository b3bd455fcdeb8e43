"""Results as rows of text, for the terminal and for pages."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ncslab.io.documents.sweeps import METHOD
from ncslab.model.controller import Controller
from ncslab.model.discretisation import METHODS
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult, Result, slowest_first
from ncslab.model.schedule import Schedule, share_of
from ncslab.model.service import Sender, Service
from ncslab.model.summary import settling_steps
from ncslab.model.system import System, network_summary
from ncslab.numerics.equations import spectral_radius
from ncslab.performance.attained import attained_error, attained_overshoot
from ncslab.reasons.phrases import listed, rounded

if TYPE_CHECKING:
    import xarray as xr

_MOST_WINDOWS = 2  # spelled out in a cell; more would push the other columns off the screen
_PER_SAMPLE = "Slots and growth are counted for each sample of the plant's own loop."


class Table(NamedTuple):
    """`note` says what the rows leave out. The last `verbatim` columns keep their lines.

    If the rows are rounded, a page offers the `exact` table behind a click.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    verbatim: int = 0
    exact: "Table | None" = None

    def _repr_html_(self) -> str:
        from ncslab.views.pages import render

        return render("table.html", table=self)


class Note(NamedTuple):
    """A few sentences as the output of a cell, after a bold `title` and a `verdict`, if any."""

    text: str
    title: str = ""
    verdict: str = ""

    def __repr__(self) -> str:
        return ". ".join(part for part in (self.verdict, self.title, self.text) if part)

    def _repr_html_(self) -> str:
        from ncslab.views.pages import render

        return render("verdict.html", verdict=self.verdict, title=self.title, reason=self.text)


def figures_table(
    columns: Sequence[object], rows: Mapping[str, Iterable[float]], digits: int = 4
) -> Table:
    """Labelled rows of numbers, for notebooks. Columns past the twelfth are left out."""
    cells = [
        [title, *(f"{x:.{digits}g}" if math.isfinite(x) else "–" for x in islice(row, 12))]
        for title, row in rows.items()
    ]
    return Table(["", *map(str, columns[:12])], cells, first_of(12, len(columns), "plants"))


def result_table(result: Result, most: int = 40) -> Table:
    """One row a plant, bounds rounded outwards. Past `most` plants, only the worst are shown."""
    plants, note = list(result.plants), ""
    if len(plants) > most:
        note = f"These are the {most} worst of {len(plants):,} plants. The result file has all."
        plants = [plants[index] for index in slowest_first(result)[:most]]
    rows = [_row(claims, result) for claims in plants]
    left_out = [] if demands_decide(result) else ["rate", "demand"]
    if all(claims.plant.slots == 1 for claims in plants):
        left_out += ["sample", "slots"]
    elif result.schedule is not None:
        note = f"{_PER_SAMPLE} {note}".strip()
    header = [key for key in rows[0] if key not in left_out and any(row[key] for row in rows)]
    return Table(header, [[row[key] or "–" for key in header] for row in rows], note)


def demands_decide(result: Result) -> bool:
    """Whether the critical rates say anything about this verdict, or only `tight` could."""
    if not all(claims.plant.follows_network for claims in result.plants):
        return False
    rates = [claims.critical_rate for claims in result.plants]
    return result.method != "tight" or (
        result.verdict != "certified"
        and all(rate is not None and result.losses.block * rate < 1 for rate in rates)
    )


def duration(steps: int, step: float | None) -> str:
    """Give a number of steps in seconds, where the step is known."""
    if step:
        return f"{steps * step:,.10g} s"
    return "1 step" if steps == 1 else f"{steps:,} steps"


def own_steps(steps: int, plant: Plant) -> str:
    """Give a number of a loop's steps, which are called samples if it has a clock of its own."""
    if plant.slots == 1:
        return duration(steps, None)
    return "1 sample" if steps == 1 else f"{steps:,} samples"


def sender_name(sender: Sender | None) -> str:
    """Name what a slot is given to: a plant, one of its links, or nothing."""
    if isinstance(sender, tuple):
        return f"{sender[0]} ({sender[1]})"
    return sender or "(idle)"


def slots_of_sample(link: Service) -> str:
    """Give the fewest and the most slots that a sample is sent in."""
    if not link.runs:
        return "0"
    counts = link.packet_counts().values()
    fewest = min(counts) if len(counts) == link.cycle else 0
    return f"{fewest:,}" if fewest == max(counts) else f"{fewest:,} to {max(counts):,}"


def limits_cell(limits: LossLimits | None) -> str:
    """Give ℓ, and then the windows."""
    if limits is None:
        return ""
    windows = [f"{lost:,} in {packets:,}" for lost, packets in limits.windows]
    if len(windows) > _MOST_WINDOWS:
        windows = [f"{len(windows):,} windows"]
    return "; ".join([f"{limits.in_a_row:,}", *windows])


def _of_all_links(cells: Iterable[str]) -> str:
    """Give what a plant's links have in common. `link_table` tells them apart."""
    first, *others = set(cells)
    return "by link" if others else first


def _own_losses(plant: Plant) -> str:
    return _of_all_links(map(limits_cell, plant.own_losses))


def _settling(claims: PlantResult, step: float | None) -> str:
    """Bound the time from which envelope · growthᵗ is below 5%."""
    steps = settling_steps(claims)
    if steps is None:
        return ""
    unit = 10 ** max(len(str(steps)) - 3, 0)  # three digits, rounded up
    return "≤ " + duration(-(-steps // unit) * unit, claims.plant.sample_time or step)


def _overshoot(claims: PlantResult, result: Result) -> str:
    """Give what is attained, if a quick search can tell, and then what is proved."""
    if claims.overshoot is None:
        return ""
    found = attained_overshoot(claims, result.schedule, result.losses)
    proved = rounded(claims.overshoot, True, 3)
    return f"{rounded(found, False, 3)} … {proved}" if found else f"≤ {proved}"


def _gain_margin(claims: PlantResult, result: Result) -> str:
    """Give what is proved, and then any error that is found to break the loop."""
    if not claims.gain_margin:
        return ""
    proved = f"±{100 * claims.gain_margin:.6g}%"
    breaking = attained_error(claims, result.schedule, result.losses)
    return f"{proved} … {rounded(100 * breaking, True, 3)}%" if breaking else proved


def _row(claims: PlantResult, result: Result) -> dict[str, str]:
    plant, rate, growth = claims.plant, claims.critical_rate, claims.growth
    schedule = result.schedule
    links = schedule.service_of(plant).by_link if schedule else ()
    bracket = f"{rounded(growth.lower, False)} … {rounded(growth.upper, True)}" if growth else ""
    return {
        "plant": claims.name,
        "verdict": claims.verdict,
        "sample": duration(1, plant.sample_time),
        "own ℓ": _own_losses(plant),
        "slots": _of_all_links(slots_of_sample(link.service) for link in links) if links else "",
        "rate": "" if rate is None else f"{rate:.4g}",
        "demand": "" if rate is None else f"{result.losses.block * rate:.3g}",
        "share": f"{share_of(schedule, plant):.3g}" if schedule else "",
        "growth": bracket,
        "settling": _settling(claims, result.step),
        "overshoot": _overshoot(claims, result),
        "gain margin": _gain_margin(claims, result),
        "max |K|": "" if claims.K is None else f"{abs(claims.K).max():.3g}",
    }


def reach_table(reach: "xr.Dataset") -> Table:
    """The figures of `ncslab.studies.reach.furthest`."""
    columns = (reach[key].values.tolist() for key in (METHOD, "most_losses", "growth", "period"))
    rows = [
        [method, str(most), "≤ " + rounded(growth, True), duration(period, None)]
        if most >= 0
        else [method, "none", "–", "–"]
        for method, most, growth, period in zip(*columns, strict=True)
    ]
    return Table(("method", "packet losses in a row", "growth factor", "longest period"), rows)


def system_table(system: System, most: int = 20) -> Table:
    plants = system.plants[:most]
    columns: dict[str, Callable[[Plant], object]] = {
        "plant": lambda p: p.name,
        "states": lambda p: p.order,
        "inputs": lambda p: p.B.shape[1],
    }
    if not all(plant.is_basic for plant in plants):
        columns["outputs"] = lambda p: p.outputs
        columns["delay"] = lambda p: duration(p.delay, p.sample_time or system.step)
    if any(plant.slots > 1 for plant in plants):
        columns["sample time"] = lambda p: duration(1, p.sample_time)
    if any(plant.dead_time for plant in plants):
        columns["dead time"] = lambda p: f"{p.dead_time:g} s" if p.dead_time else "–"
    if any(any(plant.own_losses) for plant in plants):
        columns["own ℓ"] = lambda p: _own_losses(p) or "–"
    if any(plant.links for plant in plants):
        columns["links"] = lambda p: len(p.links) or "–"
    if any(plant.controller and not plant.links for plant in plants):
        columns["controller's site"] = lambda p: p.site if p.controller and not p.links else "–"
    if any(plant.track for plant in plants):
        columns["tracked outputs"] = lambda p: ", ".join(map(str, p.track)) or "–"
    if any(plant.disturbance for plant in plants):
        columns["largest load"] = lambda p: (
            listed([f"{bound:g}" for bound in p.disturbance.bound]) if p.disturbance else "–"
        )
    columns["actuator"] = lambda p: p.actuator
    columns["ρ open"] = lambda p: f"{spectral_radius(p.A):.5g}"
    columns["ρ closed"] = lambda p: (
        f"{spectral_radius(p.step_matrices()[-1]):.5g}" if p.has_law else "no gain yet"
    )
    rows = [[str(cell(plant)) for cell in columns.values()] for plant in plants]
    note = "ρ is the spectral radius of the open loop, or of the loop closed in every step. "
    if "sample time" in columns:
        note = "ρ is the spectral radius over one sample, in open loop or with no packet lost. "
    return Table(list(columns), rows, (note + first_of(most, len(system.plants), "plants")).strip())


def origin_table(system: System, most: int = 20) -> Table:
    """What was understood: the source, time base and poles of each plant and controller."""
    plants, rows = system.plants[:most], []
    for plant in plants:
        origin, step = plant.origin, plant.sample_time or system.step
        if origin.continuous is None:
            time, poles = f"discrete, {origin.basis}", _poles(np.linalg.eigvals(plant.A), abs, "z")
        else:
            time = f"continuous, {origin.basis}; sampled every {step:g} s"
            poles = _poles(np.linalg.eigvals(origin.continuous), np.real, "s") + " (1/s)"
        if plant.delay:
            time += f"; a delay of {own_steps(plant.delay, plant)}"
        if plant.dead_time:
            time += f"; a dead time of {plant.dead_time:g} s"
        rows.append([plant.name, origin.source, time, poles])
        if plant.controller:
            rows.append([f"{plant.name}'s controller", *_controller_cells(plant.controller)])
        elif origin.gain:
            rows.append([f"{plant.name}'s controller", origin.gain, "static", "none"])
    realised = [plant for plant in plants if plant.origin.state]
    notes = [first_of(most, len(system.plants), "plants")]
    if realised:
        names = listed([plant.name for plant in realised])
        notes.append(f"The state of {names} is that of the {realised[0].origin.state}.")
    return Table(
        ("plant", "read from", "time base", "open-loop poles"), rows, " ".join(notes).strip()
    )


def _controller_cells(controller: Controller) -> list[str]:
    """Its source, its time base, and the poles of the discrete controller that is proved."""
    time = "continuous" if controller.continuous else "discrete"
    if controller.basis:
        time += f", {controller.basis}"
    if controller.continuous:
        method = METHODS[controller.continuous.method]
        time += f"; discretised by {method.title} at {controller.continuous.step:g} s"
    poles = _poles(np.linalg.eigvals(controller.A), abs, "z")
    return [controller.source or "its matrices", time, poles]


def _poles(poles: Any, danger: Callable[[complex], Any], plane: str, most: int = 6) -> str:
    """List the least stable first, and a complex pair once."""
    upper = sorted(poles[poles.imag >= 0].tolist(), key=danger, reverse=True)
    digits = 6 if plane == "z" else 4  # sampled poles crowd round 1
    noise = 1e-14 * max(map(abs, upper))
    words = [
        f"{p.real if abs(p.real) > noise else 0:.{digits}g}"
        + (f" ± {p.imag:.4g}j" if p.imag else "")
        for p in upper[:most]
    ]
    if len(upper) > most:
        words.append("…")
    return f"{plane} = " + ", ".join(words).replace("-", "−").replace("e−", "e-")


def schedule_table(
    schedule: Schedule, most: int = 8, slots: int = 14, step: float | None = None
) -> Table:
    rows = []
    for number, channel in enumerate(schedule.channels[:most], 1):
        shown = [
            f"{sender_name(slot.sender)} "
            + (duration(slot.steps, step) if step else f"×{slot.steps}")
            for slot in channel[:slots]
        ]
        more = [f"… {len(channel) - slots:,} more"] if len(channel) > slots else []
        period = sum(slot.steps for slot in channel)
        lasts = f"{duration(period, step)} ({duration(period, None)})" if step else f"{period:,}"
        rows.append([str(number), lasts, ", ".join(shown + more)])
    note = first_of(most, len(schedule.channels), "channels")
    return Table(
        ("channel", "period", "time slots" if step else "time slots (plant ×steps)"), rows, note
    )


def random_table(moments: "xr.Dataset") -> Table:
    """The figures of `ncslab.mean_square`."""
    columns = (moments[key].values.tolist() for key in ("plant", "growth", "tolerable"))
    rows = [
        [name, f"{growth:.5g}", "none" if math.isnan(most) else f"{math.floor(most * 1e4) / 1e4:g}"]
        for name, growth, most in zip(*columns, strict=True)
    ]
    return Table(("plant", "mean-square growth", "largest loss probability"), rows)


def first_of(most: int, count: int, things: str) -> str:
    return f"Only the first {most} of {count:,} {things} are shown." if count > most else ""


def network_line(system: System | Result) -> str:
    step = f", step {system.step:g} s" if system.step else ""
    return network_summary(system) + step
