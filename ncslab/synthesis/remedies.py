"""Advice: what would help a system that gets no schedule, and what to beware of in any case."""

import logging
import math
from collections.abc import Iterator, Sequence

from ncslab.analysis.claims import attained_growth
from ncslab.analysis.patterns import most_losses
from ncslab.laws.lossless import unstable_laws
from ncslab.model.doubts import pulses, zeroes_measurements
from ncslab.model.plant import Plant
from ncslab.model.result import worst_growth
from ncslab.model.schedule import Schedule
from ncslab.model.system import System, longest_block, sender_count
from ncslab.model.variants import has_gains, without_gains
from ncslab.reasons.findings import (
    Change,
    Finding,
    LargeLoop,
    NoneFound,
    NoRemedy,
    Remark,
    Remedy,
    SeldomStepped,
)
from ncslab.runtime import largest
from ncslab.runtime.budget import Budget
from ncslab.synthesis import tight
from ncslab.synthesis.conclusion import conclude
from ncslab.synthesis.options import Options

log = logging.getLogger(__name__)
_LARGE_LOOP = 100  # stored states, from which a search takes minutes
_SELDOM = 2  # steps for each one that is served: a missed warning against a needless one
_NAMED = 4  # plants that a caution is given for: completeness against a reason that can be read


def cautions(system: System, schedule: Schedule | None) -> list[Finding]:
    """Point out the laws that may not be what the user meant, and the loop that slows a search."""
    findings: list[Finding] = [*unstable_laws(system.plants)[:_NAMED]]
    findings += seldom_stepped(system, schedule)
    pulsing = [plant for plant in system.plants if pulses(plant)]
    remarks = (
        Remark("pulsing", [plant.name for plant in pulsing if not zeroes_measurements(plant)]),
        Remark("wrong setpoint", [plant.name for plant in pulsing if zeroes_measurements(plant)]),
    )
    findings += [remark for remark in remarks if remark.names]
    largest = max(system.plants, key=lambda plant: plant.size)
    if largest.size >= _LARGE_LOOP:
        findings.append(
            LargeLoop(
                largest.name,
                largest.size,
                largest.order,
                sum(largest.delay_line) + largest.dead.stages * largest.B.shape[1],
            )
        )
    return findings


def seldom_stepped(system: System, schedule: Schedule | None) -> list[SeldomStepped]:
    """Point out continuous controllers that step far less often than they were discretised for."""
    found: list[tuple[str, float, float]] = []
    for plant in system.plants:
        remote = plant.site == "remote" and plant.controller and plant.controller.continuous
        if remote and schedule and plant.sample_time:
            service = schedule.service_of(plant)
            if service.runs and (steps := service.period / service.held) >= _SELDOM:
                found.append((plant.name, plant.sample_time, steps))
    if not found:
        return []
    _, sample_time, steps = found[0]
    return [SeldomStepped([name for name, _, _ in found], sample_time, steps)]


def none_found(
    system: System,
    options: Options,
    failing: Sequence[str],
    advice: Finding | None,
    out_of_time: bool,
) -> NoneFound:
    """Describe a failed search, with only those changes that could help.

    Changes to the loops are left to the `advice`, where that has tried some.
    """
    names = set(failing)
    plants = [plant for plant in system.plants if plant.name in names]
    shared = sender_count(system) > system.channels
    changes = []
    if all(_may_be_stable_alone(plant, system, options) for plant in plants[:_NAMED]):
        if shared and options.max_period:
            changes.append("a longer period")
        if shared:
            changes.append("more channels")
        if system.reserved:
            changes.append("fewer reserved steps")
        if shared and system.frame:
            changes.append("a longer frame")
    in_a_row = max(plant.losses_under(system.losses).in_a_row for plant in plants or system.plants)
    if in_a_row:
        changes.append("fewer losses")
    if any(plant.slots > 1 for plant in plants):
        changes.append("a shorter sample time")
    if any(plant.dead.samples > plant.delay for plant in plants):
        changes.insert(0, "less dead time")
    if any(plant.missing_gains and plant.track and plant.outputs < plant.order for plant in plants):
        changes += ["more sensors", "a controller of your own"]  # PI action alone may not do
    if options.decay:
        changes.append("a decay nearer to 1")
    if advice is None and any(plant.has_law for plant in plants):
        changes.append("another gain or controller")
    if not isinstance(advice, Remedy) and not all(plant.has_law for plant in plants):
        changes += ["a shorter step", f"a gain margin below {options.margin:g}"]
    return NoneFound(
        failing=failing,
        changes=changes,
        max_losses=in_a_row,
        max_period=options.max_period,
        decay=options.decay,
        frame=system.frame,
        out_of_time=out_of_time,
    )


def to_blame(system: System, options: Options, failing: Sequence[str]) -> list[str]:
    """Return the plants that no schedule could help, if there are any, and otherwise all.

    The others may have failed only for the slots that those took from them.
    """
    plants = map(system.plant, failing[:_NAMED])
    hopeless = [plant.name for plant in plants if not _may_be_stable_alone(plant, system, options)]
    return [*hopeless, *failing[_NAMED:]] if hopeless else list(failing)


def unstable_alone(system: System, failing: Sequence[str]) -> Remark | None:
    """Name the loops with links that are shown to be unstable even where no link has to wait."""
    plants = [plant for plant in map(system.plant, failing[:_NAMED]) if plant.links]
    names = [plant.name for plant in plants if _growth_alone(plant, system) > 1]
    return Remark("unstable alone", names) if names else None


def _may_be_stable_alone(plant: Plant, system: System, options: Options) -> bool:
    """Whether a channel of its own for each link might do. If not, more slots cannot help."""
    return _growth_alone(plant, system) < (options.decay or 1) ** plant.slots - 1e-9


def _growth_alone(plant: Plant, system: System) -> float:
    """Return a growth that a given law attains if each link has a channel; −∞ if none is known."""
    if not plant.has_law or plant.size >= _LARGE_LOOP:
        return -math.inf
    every_slot = Schedule([(sender, 1)] for sender in plant.senders).service_of(plant)
    return attained_growth(plant, most_losses(every_slot, plant.losses_under(system.losses)))


def to_redesign(system: System) -> System:
    """Drop every gain that a design could replace."""
    return system.replace(plants=[without_gains(plant) for plant in system.plants])


def remedy(
    system: System, options: Options, failing: Sequence[str], budget: Budget
) -> Remedy | NoRemedy | None:
    """Return the first change under which a design is certified, or those that were tried."""
    tried: list[Change] = []
    for change, names, changed in _changes(system, set(failing)):
        log.info("Looking for advice, by a search with the change %r.", change)
        outcome = next(tight.attempts(changed, options, budget, first_only=True))
        if outcome.schedule is not None:
            result = conclude(changed, "tight", outcome.schedule, outcome.claims)
            if result.verdict == "certified":
                robust = all(claims.gain_margin for claims in result.plants)
                return Remedy(
                    change, names, worst_growth(result), options.margin if robust else None
                )
        if budget.exhausted:
            break
        tried.append(change)
    return NoRemedy(tried) if tried else None


def _changes(system: System, failing: set[str]) -> Iterator[tuple[Change, list[str], System]]:
    """Yield the smallest change first.

    The search names only the first plants that fail, so a new actuator also goes to their like.
    """
    plants = system.plants
    never_waits = sender_count(system) <= system.channels and not (
        longest_block(system) > 1 or system.reserved
    )
    given = [p.name for p in plants if p.name in failing and has_gains(p)]
    if given:
        yield "redesign", given, to_redesign(system)

    def with_plants(new: dict[str, Plant]) -> System:
        return system.replace(plants=[new.get(p.name, p) for p in plants])

    holding = {p.name: p.replace(actuator="hold") for p in plants if p.actuator == "zero"}
    if failing & holding.keys() and not never_waits:
        yield "hold", list(holding), with_plants(holding)
    predicting = {
        p.name: p.replace(actuator="predict", K=None, controller=None)
        for p in plants
        if not p.law.has_observer and (p.name in failing or not p.has_law) and _can_predict(p)
    }
    if failing & predicting.keys():
        yield "predict", list(predicting), with_plants(predicting)


def _can_predict(plant: Plant) -> bool:
    inputs = (plant.delay + 2 * plant.dead.stages) * plant.B.shape[1]
    size = 2 * plant.order + plant.delay * plant.outputs + inputs
    return size <= largest.LOOP and not (plant.links or plant.track)
