"""One plant under one service: whether it meets the wishes, and with which gain at what cost."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ncslab import limits
from ncslab.analysis.claims import form_claims, joined
from ncslab.analysis.deliveries import delivery_norm
from ncslab.analysis.descent import Tuning
from ncslab.analysis.gaps import GapGraph, live_states
from ncslab.analysis.growth.bracket import search_seconds
from ncslab.analysis.margins import with_margin
from ncslab.analysis.obstacles import slow_mode
from ncslab.analysis.rates import best_forms
from ncslab.analysis.relaxations import tightest
from ncslab.analysis.worst_case import tighten
from ncslab.budget import Budget, OutOfWork
from ncslab.laws.lqr import zeroed
from ncslab.model.certificate import Form
from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult
from ncslab.model.service import Service
from ncslab.model.variants import models
from ncslab.numerics.arrays import Array
from ncslab.numerics.equations import spectral_radius
from ncslab.performance.cost import Signals, affordable, expected_cost
from ncslab.performance.peaks import excesses, with_peaks
from ncslab.performance.scenarios import Scenarios
from ncslab.proof.arithmetic import Unproved
from ncslab.proof.graph import delivery_gaps
from ncslab.synthesis.cheapest import Task, constrained, unconstrained, with_norm
from ncslab.synthesis.gains import SPARE, Gain, gain_seconds, stabilising_gain
from ncslab.synthesis.modes import MARGINS, Modes, is_large, lifted, needy_modes

_NEAR_LEAST = 1.25  # is near enough, for weights that nobody chose
_HASTY_SECONDS = 0.1
_LIMIT_ROUNDS = 8
_LARGEST_CUT = 0.6  # a round asks for no less than this share of a peak
_UNDER_LIMIT, _OUT_OF_REACH, _WORTH_OF_COST = 0.99, 1.15, 0.1


class Terms(NamedTuple):
    """What every plant of a design is held to. `decay` is 1 where none is asked for.

    In a `hasty` design, a gain from a nearby schedule is kept if it is easily proved.
    """

    losses: LossLimits
    step: float | None
    probability: float
    margin: float
    decay: float
    hasty: bool = False


class Ruling(NamedTuple):
    """The claims, if they meet the wishes, and the log growth per step that was found.

    If the analysis was `cut_short`, a larger allowance might change the ruling. A designed `gain`
    is `cheapest` if the proof did not hold it back. `cost` is NaN until the ruling is refined.
    """

    claims: PlantResult | None
    rate: float
    cut_short: bool = False
    gain: Gain | None = None
    cheapest: bool = False
    cost: float = math.nan
    least: float = 0.0  # the cost of the gain that ignores the worst case, where that is known

    @property
    def excess(self) -> float:
        """The factor by which the proved peaks pass the limits, or 1 if they do not."""
        return max(float(excesses(self.claims).max()), 1.0) if self.claims else math.inf


def ruling_seconds(plant: Plant) -> float:
    """A first allowance for a ruling on this plant."""
    each = search_seconds(plant.size) if plant.has_law else gain_seconds(live_states(plant))
    return each * (1 + len(plant.alternatives))


def refinement_seconds(plant: Plant) -> float:
    """The most that refining a ruling on this plant is worth."""
    each = (2 + plant.size**2 / 100) * (1 + len(plant.alternatives))
    return each * (1 if plant.limits is None else _LIMIT_ROUNDS / 2)


def rule(
    plant: Plant,
    service: Service,
    terms: Terms,
    form: Form | None,
    nearby: PlantResult | None,
    effort: float,
    budget: Budget,
) -> Ruling:
    """Rule on stability. `form` is the best known for a given law.

    `nearby` has the gains and norms that the plant had under another service.
    """
    budget.require()
    terms_of_search = plant, service, terms, nearby, effort, budget
    if plant.has_law:
        part = budget.part(effort * ruling_seconds(plant))
        return _given(plant, service, terms, form, part)._replace(cut_short=part.cut_short)
    failures = []
    for search in (_by_modes, _by_descent)[:: 1 if is_large(plant) else -1]:
        if (found := search(*terms_of_search)).claims:
            return found
        failures.append(found)
    cut_short = any(ruling.cut_short for ruling in failures)
    return min(failures, key=lambda ruling: ruling.rate)._replace(cut_short=cut_short)


def _by_descent(
    plant: Plant,
    service: Service,
    terms: Terms,
    nearby: PlantResult | None,
    effort: float,
    whole: Budget,
) -> Ruling:
    """Try the gain of least cost, and then any that stabilises."""
    task, budget = _task(plant, service, terms), whole.part(effort * ruling_seconds(plant))
    if task is None:
        found = _given(zeroed(plant), service, terms, None, budget)
    else:
        gain, wanted, part, near = None, None, budget.share(0.25), _tuning_of(nearby)
        if terms.hasty and nearby:
            gain = with_norm(task, nearby.plant, part.part(_HASTY_SECONDS), near, task.aim)
        if (
            not gain
            and affordable(plant, service)
            and (wanted := unconstrained(task, nearby.plant if nearby else None, part))
        ):
            gain = with_norm(task, wanted, part, near)
        found = _proved(task, gain, terms)._replace(cheapest=True) if gain else Ruling(None, 0)
        if found.claims is None:
            budget.cut_short = False
            gain = stabilising_gain(task.plant, task.graph, task.margin, task.aim, budget, near)
            least = expected_cost(wanted, service, terms.probability) if wanted else 0.0
            found = _proved(task, gain, terms)._replace(least=least if least < math.inf else 0.0)
    return found._replace(cut_short=budget.cut_short)


def _tuning_of(claims: PlantResult | None) -> Tuning | None:
    if claims is None or claims.plant.cut_gain is None:
        return None
    factors = [R for own in claims.models or [claims] if (R := delivery_norm(own)) is not None]
    complete = len(factors) == 1 + len(claims.plant.alternatives)
    return Tuning(claims.plant.cut_gain, np.array(factors)) if complete else None


def _by_modes(
    plant: Plant,
    service: Service,
    terms: Terms,
    _: PlantResult | None,
    effort: float,
    budget: Budget,
) -> Ruling:
    """Leave the stable modes alone. A small plant gains by that only if one is out of reach."""
    found, tried = Ruling(None, math.inf), -1
    stable = spectral_radius(plant.A) < terms.decay
    if not (is_large(plant) or stable or slow_mode(plant, terms.decay, 1e-3, 1e-8)):
        return found
    for margin in MARGINS:
        modes = needy_modes(plant, terms.decay, margin)
        if modes is not None and len(modes.view) != tried and found.claims is None:
            tried, small = len(modes.view), Ruling(None, 0)
            if tried:
                small = _by_descent(modes.stand_in, service, terms, None, effort, budget)
            if small.claims:
                small = refine(modes.stand_in, service, terms, small, budget)
            found = (
                small
                if tried and not small.claims
                else for_whole(plant, modes, small.gain, service, terms, budget)
            )
    return found


def for_whole(
    plant: Plant, modes: Modes, small: Gain | None, service: Service, terms: Terms, budget: Budget
) -> Ruling:
    """Prove the gain of a plant's stand-in for the plant itself. With none, it gets no feedback."""
    budget.require()
    found, task = Ruling(None, math.inf), _task(plant, service, terms)
    if task is not None and (small or not len(modes.view)):
        gain = lifted(task.plant, modes, small, task.graph, SPARE * task.margin, task.aim)
        found = _proved(task, gain, terms)
    if found.claims is None and not len(modes.view):
        found = _given(zeroed(plant), service, terms, None, budget.part(ruling_seconds(plant)))
    return found._replace(gain=None)  # nothing is to be refined at this size


def refine(plant: Plant, service: Service, terms: Terms, ruling: Ruling, budget: Budget) -> Ruling:
    """Add the cost and peaks to a ruling that passed, and design its gain for them."""
    budget.require()
    best, budget = ruling, budget.part(refinement_seconds(plant))
    with suppress(OutOfWork), np.errstate(all="ignore"):  # trial steps may overflow
        task = _task(plant, service, terms) if ruling.gain and affordable(plant, service) else None
        best = _appraised(ruling, service, terms, budget)
        if task is not None and not ruling.cheapest:
            best = min(best, _cheaper(task, best, terms, budget), key=_merit)
        if task is not None and best.excess > 1:
            for found in _within_limits(task, best, terms, budget):
                best = min(best, found, key=_merit)
    return best._replace(cheapest=True)


def _within_limits(task: Task, latest: Ruling, terms: Terms, budget: Budget) -> Iterator[Ruling]:
    """Lower the targets for the peaks round by round, until the limits are just kept."""
    for _ in range(_LIMIT_ROUNDS):
        assert latest.claims is not None
        task, before = task._replace(targets=_targets(latest.claims, task)), latest
        yield (latest := _cheaper(task, latest, terms, budget))
        if latest is before or latest.claims is None or not budget.lasts():
            return
        if latest.excess == 1 and (excesses(latest.claims).max() > 0.95 or before.excess == 1):
            return
        if latest.excess > max(0.99 * before.excess, 1.05) and before.excess > 1:
            return


def _merit(ruling: Ruling) -> tuple[bool, float]:
    """Limits that stay broken are not worth coming a little nearer to at any cost."""
    cost = min(ruling.cost, 1e300) if ruling.cost >= 0 else 1e300
    return ruling.excess > 1, ruling.excess * cost**_WORTH_OF_COST


def _task(plant: Plant, service: Service, terms: Terms) -> Task | None:
    try:
        graph = GapGraph.between_deliveries(
            delivery_gaps(service, tightest(service, terms.losses).losses)
        )
    except Unproved:
        return None
    timed = plant if plant.step else plant.replace(step=terms.step)
    aim = math.log(terms.decay)
    return Task(timed, service, terms.losses, graph, terms.probability, terms.margin, aim)


def _meets_wishes(claims: PlantResult, terms: Terms) -> bool:
    return bool(claims.growth and claims.growth.upper < 1 and claims.growth.upper <= terms.decay)


def _given(
    plant: Plant, service: Service, terms: Terms, form: Form | None, budget: Budget
) -> Ruling:
    each, rate = [], -math.inf
    for loop in models(plant):
        form = form or best_forms([loop], budget=budget.share(0.5))[0]
        claims, form = form_claims(loop, [form], service, terms.losses), None
        assert claims.growth is not None
        if claims.growth.lower < terms.decay <= claims.growth.upper:
            claims = tighten(claims, service, terms.losses, 1e-3, budget, enough=terms.decay)
        assert claims.growth is not None
        lower, upper = claims.growth.lower, claims.growth.upper
        rate = max(rate, math.log(max(lower if lower >= terms.decay else upper, 1e-300)))
        if not _meets_wishes(claims, terms):
            return Ruling(None, rate)
        each.append(claims)
    return Ruling(joined(plant, each), rate)


def _proved(task: Task, gain: Gain, terms: Terms) -> Ruling:
    """Give the plant the gains that were found, and prove the margin for each of its models."""
    if not (gain.rate < task.aim and np.abs(gain.tuning.gain).max() <= limits.ENTRY):
        return Ruling(None, gain.rate)
    closed = gain.maps.closed(gain.tuning.gain)
    each = [
        with_margin(PlantResult(loop), task.service, task.losses, R, task.margin)
        for loop, R in zip(models(closed), gain.tuning.R, strict=True)
    ]
    claims = joined(closed, each)
    return Ruling(claims if _meets_wishes(claims, terms) else None, gain.rate, gain=gain)


def _appraised(ruling: Ruling, service: Service, terms: Terms, budget: Budget) -> Ruling:
    if ruling.claims is None:
        return ruling
    cost = expected_cost(ruling.claims.plant, service, terms.probability)
    claims = with_peaks(ruling.claims, service, terms.losses, budget)
    return ruling._replace(claims=claims, cost=cost)


def _cheaper(task: Task, known: Ruling, terms: Terms, budget: Budget) -> Ruling:
    """Return the cheapest gain for the task that is proved, or else the `known` one."""
    assert known.claims is not None and known.gain is not None
    wanted = None
    if task.plant.has_requirements or task.plant.predicts:  # or else `rule` has tried it
        wanted = unconstrained(task, known.claims.plant, budget.share(0.3))
    if wanted and wanted.limits and task.targets is not None:
        out_of_reach = _OUT_OF_REACH * np.maximum(task.targets, wanted.limits.ceilings)
        if (_attained(wanted, task) > out_of_reach).any():  # even with no need of a proof
            return known
    gain = wanted and with_norm(task, wanted, budget.share(0.15))
    steps = [gain] if gain else []
    enough = 0.0 if task.plant.has_requirements else _NEAR_LEAST * known.least
    with suppress(OutOfWork):
        steps.extend(
            () if gain else constrained(task, known.gain, wanted, enough, budget.share(0.7))
        )
    proved = (_proved(task, step, terms) for step in steps[::-1][:3])
    found = next((ruling for ruling in proved if ruling.claims), None)
    return _appraised(found, task.service, terms, budget) if found else known


def _targets(claims: PlantResult, task: Task) -> Array:
    """Ask of the sampled patterns what would bring the proved peaks just within the limits."""
    plant, peaks = claims.plant, claims.peaks
    assert plant.limits is not None
    start, attained = plant.limits.start, _attained(plant, task)
    proved = np.r_[peaks.state, peaks.input] if peaks else 1.3 * attained
    slack = np.clip(np.nan_to_num(attained / proved, nan=1.0), 0.3, 1.0)
    targets = np.maximum(_UNDER_LIMIT * slack * plant.limits.ceilings, _LARGEST_CUT * attained)
    return np.maximum(targets, np.r_[start, np.zeros(plant.B.shape[1])])


def _attained(plant: Plant, task: Task) -> Array:
    assert plant.limits is not None
    served = plant.limits.start, task.service, task.losses
    return np.max([Scenarios(Signals(loop), *served).attained for loop in models(plant)], axis=0)


def transferred(ruling: Ruling, plant: Plant, service: Service, terms: Terms) -> Ruling:
    """Prove a designed gain again for an equal plant, under the same service begun elsewhere."""
    if ruling.claims and ruling.gain is None:
        closed = plant.replace(K=ruling.claims.K, L=ruling.claims.L)
        R = delivery_norm(ruling.claims)
        if R is None or plant.alternatives:
            return _given(closed, service, terms, None, Budget().part(ruling_seconds(plant)))
        claims = with_margin(PlantResult(closed), service, terms.losses, R, terms.margin)
        return ruling._replace(claims=claims if _meets_wishes(claims, terms) else None)
    task = _task(plant, service, terms) if ruling.claims else None
    if task is None or ruling.gain is None:
        return ruling._replace(claims=None)
    return ruling._replace(claims=_proved(task, ruling.gain, terms).claims)


def renamed(ruling: Ruling, plant: Plant) -> Ruling:
    """Return the ruling on an equal plant as one on this plant."""
    claims = ruling.claims
    if claims is None or claims.name == plant.name:
        return ruling
    own = plant if plant.has_law else plant.replace(K=claims.K, L=claims.L)
    each = zip(claims.models or [claims], models(own), strict=True)
    return ruling._replace(claims=joined(own, [replace(c, plant=loop) for c, loop in each]))
