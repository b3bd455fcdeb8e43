"""`design`: run a method, or the cheap ones first, and explain the outcome."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

from ncslab.analysis.extra_delay import one_more_step
from ncslab.analysis.obstacles import slow_mode, too_small, undetectable, unstabilisable
from ncslab.analysis.rates import best_forms, forms_seconds
from ncslab.budget import Budget
from ncslab.errors import InputError, one_of
from ncslab.findings import Finding, LongerLimit, NoneFound, Remark
from ncslab.laws.lqr import with_gains
from ncslab.model.certificate import Form
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult, Result
from ncslab.model.system import System
from ncslab.synthesis import tight
from ncslab.synthesis.optimal import plainly_overloaded, propose_optimal
from ncslab.synthesis.proposal import (
    TIGHT_PLANTS,
    Proposal,
    conclude,
    noting,
    noting_exhaustion,
    or_without_windows,
    prove,
)
from ncslab.synthesis.remedies import remedy, without_gains
from ncslab.synthesis.wishes import Wishes
from ncslab.threads import one_thread
from ncslab.wording import sentences
from ncslab.workers import BATCH, start_early

METHODS = ("auto", "paper", "optimal", "tight")
_SECONDS_A_PLANT = 0.1  # the least that `tight` takes


@one_thread()
def design_system(system: System, method: str, wishes: Wishes, redesign: bool) -> Result:
    """See `ncslab.design`."""
    method, budget = one_of(method, "method", METHODS), Budget(wishes.time_limit)
    if method == "paper" and (wishes.decay or wishes.max_period):
        raise InputError("method: paper takes no decay or max_period; use optimal or auto")
    if redesign and method in ("paper", "optimal"):
        raise InputError(f"method: {method} does not design gains; use tight or auto to redesign")
    if redesign:
        system, method = without_gains(system), "tight"

    def designed(system: System, budget: Budget, advise: bool = False) -> Result:
        result = _design(system, method, wishes, budget, advise)
        return _without_schedule(result) if result.verdict == "unstable" else result

    result = or_without_windows(designed(system, budget, True), system, designed, wishes.time_limit)
    physical = system.step is not None or not all(plant.is_basic for plant in system.plants)
    if physical and result.verdict == "certified":
        result = noting(result, one_more_step(result, budget))
    return noting_exhaustion(result, budget)


def _design(system: System, method: str, wishes: Wishes, budget: Budget, advise: bool) -> Result:
    if method in ("auto", "tight"):
        start_early(tight.searches, min(sum(not p.has_law for p in system.plants), TIGHT_PLANTS))
    start_early(prove, len(system.plants) // BATCH)
    plants, lacking = with_gains(system.plants)
    closed = system.replace(plants=plants)

    def forms_part(plants: Sequence[Plant]) -> Budget:
        return budget.part(math.inf if method == "optimal" else forms_seconds(plants))

    def refusal(method: str, *findings: Finding) -> Result:
        forms: Sequence[Sequence[Form]] = [()] * len(plants)
        if method == "paper":  # the other plants still have their rates
            forms = _paper(closed).forms
        elif method == "optimal":
            forms = [[form] for form in best_forms(plants, budget=forms_part(plants))]
        return prove(closed, Proposal(method, None, forms, findings))

    by_name = dict(zip(system.names, plants, strict=True))
    obstacles = (
        Remark("unstabilisable", [name for name in lacking if unstabilisable(by_name[name])]),
        Remark("undetectable", [name for name in lacking if undetectable(by_name[name])]),
    )
    if proved := [obstacle for obstacle in obstacles if obstacle.names]:
        return refusal("optimal" if method == "auto" else method, *proved)
    if lacking and method in ("paper", "optimal"):
        return refusal(method, Remark("no default gain", lacking))
    if method == "paper":
        return prove(closed, _paper(closed), budget)

    def by_optimal(forms: Sequence[Form] | None = None) -> Result:
        forms = forms or best_forms(plants, budget=forms_part(plants))
        return prove(closed, propose_optimal(closed, forms, wishes, forms_part(plants)), budget)

    only_tight, given = method == "tight" or bool(lacking), _with_given_laws(system)
    # Costs are minimised where the user has weighed them, and where a few gains are to be chosen.
    thrifty = any(plant.has_requirements for plant in plants) or len(given) < len(plants)
    wanting = thrifty and (len(plants) <= TIGHT_PLANTS or any(p.has_requirements for p in plants))
    # Textbook gains that are not wanted, or cannot fit, need forms only if `tight` fails.
    postponed = method == "auto" and (wanting or (thrifty and plainly_overloaded(closed)))
    wanted = given if only_tight or postponed else plants
    forms = best_forms(wanted, budget=forms_part(wanted))
    named = {plant.name: form for plant, form in zip(wanted, forms, strict=True)}
    if only_tight or postponed:
        fallback = partial(refusal, "tight") if only_tight else by_optimal
        return _tight(system, wishes, cache(fallback), named, thrifty, budget, advise)
    first = by_optimal(forms)
    if method == "optimal" and first.verdict != "certified":
        return noting(first, Remark("try tight"))
    if method == "optimal" or _satisfies(first, system, wishes):
        return first
    return _tight(system, wishes, lambda: first, named, thrifty, budget, advise)


def _without_schedule(result: Result) -> Result:
    """A schedule for the nominal models may break another, which is no verdict on the system."""
    plants = tuple(PlantResult(claims.plant) for claims in result.plants)
    return replace(result, verdict="uncertified", schedule=None, plants=plants)


def _with_given_laws(system: System) -> list[Plant]:
    return [plant for plant in system.plants if plant.has_law]


def _paper(system: System) -> Proposal:
    from ncslab.paper.grid import solve_grid  # xarray is slow to import
    from ncslab.synthesis.partitioned import plan_channels, propose_paper

    grid = solve_grid(system.plants)
    return propose_paper(system, grid, plan_channels(system, grid))


def _satisfies(result: Result, system: System, wishes: Wishes) -> bool:
    """A gain that ncslab chose must have the margin, wherever that was measured.

    A predictor must have it in any case, since with an exact model it bears any gap.
    """

    def has_margin(plant: Plant, claims: PlantResult) -> bool:
        if claims.gain_margin is None and not plant.predicts:
            return True
        return (claims.gain_margin or 0) >= wishes.margin or (plant.has_law and not plant.predicts)

    return result.verdict == "certified" and all(map(has_margin, system.plants, result.plants))


def _gain_remarks(designed: Sequence[str], claims: Sequence[PlantResult]) -> list[Finding]:
    idle = {c.name for c in claims if c.K is not None and not c.K.any()}
    remarks = (
        Remark("designed", [name for name in designed if name not in idle]),
        Remark("left alone", [name for name in designed if name in idle]),
    )
    return [remark for remark in remarks if remark.names]


def _tight(
    system: System,
    wishes: Wishes,
    fallback: Callable[[], Result],
    forms: dict[str, Form],
    thrifty: bool,
    budget: Budget,
    advise: bool,
) -> Result:
    """Run `tight`. If it finds nothing, say why, and keep the `fallback`'s verdict and figures."""
    given, losses = _with_given_laws(system), system.losses
    designed = [plant.name for plant in system.plants if not plant.has_law]
    affordable = len(system.plants) * _SECONDS_A_PLANT < wishes.time_limit
    obstacle: Finding
    advice: Finding | None = None
    if overload := too_small(given, system.channels, losses):
        obstacle = overload
        if affordable and advise:
            advice = remedy(system, wishes, [plant.name for plant in given], budget)
    elif not affordable:
        obstacle = LongerLimit(math.ceil(5 * len(system.plants) * _SECONDS_A_PLANT))
    else:
        forms, failing = {plant.name: forms[plant.name] for plant in given}, dict[str, None]()
        for outcome in tight.searches(system, wishes, forms, budget, thrifty):
            if outcome.schedule is not None:
                findings = _gain_remarks(designed, outcome.claims)
                found = outcome.schedule, outcome.claims, findings
                return conclude(system, "tight", *found, budget, wishes.decay)
            failing |= dict.fromkeys(outcome.failing)
            suspects = (p for p in system.plants if p.name in failing or len(system.plants) < 999)
            if slow := next(
                filter(None, (slow_mode(p, wishes.decay or 1) for p in suspects)), None
            ):
                advice = slow
                break
            if advise and not advice and fallback().verdict != "certified":
                advice = remedy(system, wishes, list(failing), budget)
        own = [name for name in failing if name not in forms]
        aims = wishes.max_period, wishes.decay, wishes.margin
        obstacle = NoneFound(
            list(failing), own, losses.in_a_row, *aims, budget.exhausted, system.frame
        )
    first = fallback()
    if first.verdict == "certified":
        return noting(first, obstacle)
    # A test that some plant fails even on a channel of its own says nothing about this network.
    rates = [plant.critical_rate for plant in first.plants]
    informative = all(rate is not None and losses.block * rate < 1 for rate in rates)
    reason = sentences([obstacle, advice] if advice else [obstacle])
    reason += f" {first.reason}" * (informative or not affordable)
    return replace(first, method="tight" if affordable else first.method, reason=reason.strip())
