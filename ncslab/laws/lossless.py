"""What a given law does when no packet is lost.

A law that is unstable when it is served in every step may still be stable under a schedule, whose
gaps weaken it or shift its phase. So it is refused only if no simple schedule would help it either.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ncslab.errors import InputError
from ncslab.laws.fixed_modes import fixed_mode
from ncslab.model.batches import alike
from ncslab.model.links import EVERY, NONE
from ncslab.model.loop import step_of
from ncslab.model.plant import Plant
from ncslab.model.schedule import Schedule
from ncslab.model.service import Service
from ncslab.model.variants import without_delay
from ncslab.numerics.arrays import Array
from ncslab.numerics.equations import spectral_radius
from ncslab.proof.loop import exact_steps
from ncslab.proof.radius import Radius

_PLAIN = (
    1e-6  # a float's radius this far from 1 is believed: the exact test's time against an error
)
_SMALL_LOOP = 20  # a larger one is tried under fewer schedules, which saves seconds


class UnstableLaw(NamedTuple):
    """The `field` of a plant, whose `loop` has that spectral `radius` when served in every step."""

    field: str
    loop: Plant
    radius: float
    other_sign_is_stable: bool


def stabilises(plant: Plant) -> bool:
    """Whether the loop is stable when every step delivers. Near the edge, the test is exact."""
    radius = spectral_radius(step_of([plant], EVERY).state).item()
    if plant.size > _SMALL_LOOP and abs(radius - 1) > _PLAIN:
        return radius < 1
    closed = exact_steps(plant)[EVERY]
    return not Radius(lambda convert: convert(closed), plant.size).reaches(1.0, 1)


def _plainly_stable(plant: Plant) -> bool:
    """Whether it is stable by more than rounding, and so worth recommending."""
    return spectral_radius(step_of([plant], EVERY).state).item() < 1 - 1e-11


def unstable_laws(plants: Sequence[Plant]) -> list[UnstableLaw]:
    """Return the given laws that do not stabilise their plants when every step delivers.

    A controller with a fixed mode is left out, as neither its sign nor the gaps are to blame.
    """
    loops = [loop for plant in plants for loop in _separated(plant)]
    found = {}
    for indices in alike([loop for _, loop in loops]):
        radii = spectral_radius(step_of([loops[i][1] for i in indices], EVERY).state)
        for i in np.flatnonzero(radii > 0.99):
            field, loop = loops[indices[i]]
            if stabilises(loop) or (loop.controller and fixed_mode([loop], decay=1)):
                continue
            found[indices[i]] = UnstableLaw(field, loop, radii[i], _plainly_stable(loop.negated()))
    return [found[index] for index in sorted(found)]


def law_problems(plants: Sequence[Plant], schedule: Schedule | None = None) -> dict[str, str]:
    """Say, by name, what is wrong with each law that is unstable however it is served.

    The user's `schedule` is tried beside the simple ones.
    """
    by_name = {plant.name: plant for plant in plants}
    problems = {}
    for law in unstable_laws(plants):
        name = law.loop.name
        acts_always = law.field == "K" and by_name[name].law.has_observer
        own = None if schedule is None else schedule.service_of(by_name[name])
        if acts_always or not _is_helped_by_gaps(law, own):
            problems[name] = f"plant {name!r}: {_problem(law)}"
    return problems


def refuse_mistakes(plants: Sequence[Plant]) -> None:
    """Refuse laws for which no schedule was found, if their sign or their delay explains that."""
    mistaken = [
        law for law in unstable_laws(plants) if law.other_sign_is_stable or _blames_delay(law)
    ]
    if mistaken:
        raise InputError(*(f"plant {law.loop.name!r}: {_problem(law)}" for law in mistaken))


def _blames_delay(law: UnstableLaw) -> bool:
    return law.loop.delay > law.loop.between_hops and _plainly_stable(without_delay(law.loop))


def _separated(plant: Plant) -> list[tuple[str, Plant]]:
    """Return the loop of each given field. An observer's poles are those of A + BK and A − ALC."""
    if not plant.law.has_observer:
        return [("controller" if plant.controller else "K", plant)] if plant.has_law else []
    A, name, loops = plant.A, plant.name, []
    if plant.K is not None:
        loops.append(("K", Plant(name, A, plant.B, plant.K, time="discrete")))
    if plant.L is not None:
        error = Plant(name, A, -A, plant.L, time="discrete", C=plant.output_matrix)
        loops.append(("L", error))
    return loops


def _is_helped_by_gaps(law: UnstableLaw, own: Service | None) -> bool:
    """Whether the loop decays under some simple schedule, or under its `own`, with no losses.

    Where the other sign is stable, it must also decay faster than it does with no feedback.
    """
    steps = law.loop.step_matrices()
    to_beat = min(spectral_radius(steps[NONE]).item(), 1.0) if law.other_sign_is_stable else 1.0
    if own is not None and _growth(steps, own) < 1 - 1e-12:
        return True
    services = _simple_services(law.loop.size <= _SMALL_LOOP)
    return any(_growth(steps, service) < to_beat - 1e-12 for service in services)


def _simple_services(many: bool) -> list[Service]:
    """Return one run in a period; and if `many`, also longer runs, and two runs with short gaps."""
    spaced = np.unique(np.geomspace(1, 1000, 150 if many else 16).round().astype(int)).tolist()
    services = [Service.evenly(1, 1 + idle) for idle in spaced]
    if many:
        services += [Service.evenly(run, run + idle) for run, idle in product((2, 3, 5), spaced)]
        pairs = [(a, b) for a, b in product(range(2, 13), repeat=2) if a < b]
        services += [Service(a + b, ((0, 1), (a, 1)), channels=(0, 0)) for a, b in pairs]
    return services


def _growth(steps: Sequence[Array], service: Service) -> float:
    """Return the factor per step under a service in which every packet arrives."""
    stretches = [(start, length, EVERY) for start, length in service.runs]
    if service.links:
        stretches = [(step, 1, outcome) for step, outcome in service.sent().items()]
    power, whole = np.linalg.matrix_power, np.eye(len(steps[NONE]))
    end = sum(service.runs[-1]) - service.period if service.runs else 0
    with np.errstate(all="ignore"):
        for start, length, outcome in stretches or [(service.period, 0, NONE)]:
            whole = power(steps[outcome], length) @ power(steps[NONE], start - end) @ whole
            end = start + length
    if not np.isfinite(whole).all():
        return np.inf
    return float(spectral_radius(whole).item() ** (1 / service.period))


def _problem(law: UnstableLaw) -> str:
    field, loop, radius, other_sign = law
    if field == "L":
        remedy = "−L would, so change its sign" if other_sign else "nor does −L; correct it"
        return (
            f"L: does not make the estimate converge, as A − ALC has spectral radius {radius:.6g}; "
            f"{remedy}, or leave it out to have one designed"
        )
    closed = "A + BK" if loop.C is None else "A + BKC"
    if loop.delay or loop.dead_time or loop.controller:
        closed = "even with no packet lost, the loop"
    fault = f"{field}: does not stabilise the plant, as {closed} has spectral radius {radius:.6g}"
    if other_sign:
        python = "pass -K" if field == "K" else "feedback='negative'"
        return (
            f"{fault}; the other sign is stable, so it seems meant for negative feedback: add "
            f"`feedback: negative` to the plant (in Python, {python}), or remove it if it is there"
        )
    cause = ""
    if loop.controller and abs(radius - 1) < _PLAIN:
        cause = (
            " A pole stays on the unit circle, as it does when the controller cancels a pole or a "
            "zero of the plant there."
        )
    elif _blames_delay(law):
        cause = " The delay is the cause: without it, the loop is stable."
    elif loop.delay > loop.between_hops and _plainly_stable(without_delay(loop).negated()):
        cause = " With the other sign and no delay, the loop would be stable."
    return (
        f"{fault}, and the other sign would not either.{cause} Correct it, or leave it out to have "
        "a gain designed"
    )
