"""`design`: run a method, or the cheap ones first, and explain the outcome."""

import time
from collections.abc import Sequence
from dataclasses import replace

from ncslab import limits
from ncslab.analysis.loops import with_gains
from ncslab.analysis.obstacles import too_small, unstabilisable
from ncslab.analysis.rates import best_forms
from ncslab.analysis.threads import one_thread
from ncslab.analysis.wording import GRAPH_TOO_LARGE, listed, rounded
from ncslab.errors import InputError, one_of
from ncslab.model.certificate import Form
from ncslab.model.result import Result
from ncslab.model.system import System
from ncslab.synthesis import tight
from ncslab.synthesis.optimal import propose_optimal
from ncslab.synthesis.proposal import FINISH_SECONDS, Proposal, conclude, prove
from ncslab.synthesis.wishes import Wishes

METHODS = ("auto", "paper", "optimal", "tight")
_SECONDS_A_PLANT = 0.1  # the least that `tight` takes


@one_thread()
def design_system(system: System, method: str, wishes: Wishes, redesign: bool) -> Result:
    """See `ncslab.design`."""
    method, started = one_of(method, "method", METHODS), time.monotonic()
    if method == "paper" and (wishes.decay or wishes.max_period):
        raise InputError("method: paper takes no decay or max_period; use optimal or auto")
    if redesign and method in ("paper", "optimal"):
        raise InputError(f"method: {method} does not design gains; use tight or auto to redesign")
    if redesign:
        system = _without_gains(system)
    plants, lacking = with_gains(system.plants)
    closed, finish = system.replace(plants=plants), min(FINISH_SECONDS, wishes.time_limit / 3)

    def refusal(method: str, note: str) -> Result:
        forms: Sequence[Sequence[Form]] = [()] * len(plants)
        if method != "tight":  # the other plants still have their rates
            found = _paper(closed).forms if method == "paper" else None
            forms = found or [[form] for form in best_forms(plants, seconds=finish)]
        return prove(closed, Proposal(method, None, forms, note), 0)

    unreachable = [p.name for p in plants if p.name in lacking and unstabilisable(p)]
    if unreachable:
        return refusal(
            "optimal" if method == "auto" else method,
            f"No design can exist: {listed(unreachable)} is not stabilisable, as B does not reach "
            "a mode of A on or outside the unit circle. Add or move an actuator.",
        )
    if lacking and method in ("paper", "optimal"):
        return refusal(method, f"LQR found no gain for {listed(lacking)}. Try the method tight.")
    if method == "paper":
        return prove(closed, _paper(closed), finish)

    first = refusal("tight", "") if method == "tight" or redesign or lacking else None
    if first is None:
        forms = best_forms(plants, seconds=wishes.time_limit / (1 if method == "optimal" else 3))
        first = prove(closed, propose_optimal(closed, forms, wishes), finish)
        if method == "optimal" and first.verdict != "certified":
            return replace(first, reason=f"{first.reason} The method tight may do better.")
        if method == "optimal" or _satisfies(first, system, wishes):
            return first
    return _tight(system, wishes, first, started + wishes.time_limit, finish)


def _without_gains(system: System) -> System:
    return system.replace(plants=[plant.with_gain(None) for plant in system.plants])


def _paper(system: System) -> Proposal:
    from ncslab.paper.grid import solve_grid  # cvxpy and xarray take seconds to import
    from ncslab.synthesis.partitioned import plan_channels, propose_paper

    grid = solve_grid(system.plants)
    return propose_paper(system, grid, plan_channels(system, grid))


def _satisfies(result: Result, system: System, wishes: Wishes) -> bool:
    """A gain that ncslab chose must have the margin, wherever there was time to measure it."""
    return result.verdict == "certified" and all(
        plant.K is not None or claims.gain_margin is None or claims.gain_margin >= wishes.margin
        for plant, claims in zip(system.plants, result.plants, strict=True)
    )


def _tight(system: System, wishes: Wishes, first: Result, deadline: float, finish: float) -> Result:
    """Run `tight`. If it finds nothing, add what it learnt to the reason of `first`."""
    given = [plant for plant in system.plants if plant.K is not None]
    bound = too_small(given, system.channels, system.max_losses)
    affordable = len(system.plants) * _SECONDS_A_PLANT < wishes.time_limit
    suspects = [plant.name for plant in given]
    if bound:
        note = f"No schedule can exist with these gains: by their determinants, {bound}."
    elif not affordable:
        seconds = 5 * len(system.plants) * _SECONDS_A_PLANT
        note = f"To try the method tight on so many plants, allow a time limit of {seconds:.0f} s."
    else:
        left = deadline - time.monotonic()  # some is kept for trying new gains, and for finishing
        outcome = tight.search(system, wishes, 0.9 * left, spare=0.3 * left if given else 0)
        if outcome.schedule is not None:
            chosen = [plant.name for plant in system.plants if plant.K is None]
            note = f"Gains were designed for {listed(chosen)}." if chosen else ""
            left = max(min(finish, deadline - time.monotonic()), 0.1)
            return conclude(
                system, "tight", outcome.schedule, outcome.claims, note, left, wishes.decay
            )
        note = _none_found(outcome, system, wishes)
        suspects = [name for name in outcome.failing if name in suspects]
    if first.verdict == "certified":
        return replace(first, reason=f"{first.reason} {note}")
    if suspects and affordable and time.monotonic() < deadline:
        note += " " + _redesign(system, wishes, suspects, 0.9 * (deadline - time.monotonic()))
    cruder = first.reason and f" By the cruder method optimal: t{first.reason[1:]}"
    return replace(first, method="tight" if affordable else first.method, reason=note + cruder)


def _none_found(outcome: tight.Outcome, system: System, wishes: Wishes) -> str:
    wanted = "" if wishes.decay is None else f" with a decay of {wishes.decay:g} a step"
    wanted += "" if wishes.max_period is None else f" in a period of {wishes.max_period} steps"
    note = f"The search against the true worst case found no schedule{wanted}"
    if outcome.failing:
        note += f": those it tried failed for {listed(outcome.failing)}"
    if (system.max_losses + 1) ** 2 > limits.GRAPH_EDGES:
        return f"{note}. {GRAPH_TOO_LARGE}"
    if outcome.out_of_time and not outcome.failing:
        return f"{note} before its time ran out. Allow a longer time limit."
    remedies = ["a longer time limit"] * outcome.out_of_time
    remedies += ["a longer period"] * bool(wishes.max_period) + ["more channels", "fewer losses"]
    if any(plant.K is None and plant.name in outcome.failing for plant in system.plants):
        remedies += ["a shorter step", f"a gain margin below {wishes.margin:g}"]
    return f"{note}. That does not prove that none exists. Try {listed(remedies, 9, 'or')}."


def _redesign(system: System, wishes: Wishes, suspects: list[str], seconds: float) -> str:
    """Say what new gains would achieve."""
    free = _without_gains(system)
    outcome = tight.search(free, wishes, seconds)
    if outcome.schedule is not None:
        result = conclude(free, "tight", outcome.schedule, outcome.claims, "", 0, None)
        if result.verdict == "certified":
            upper = max(claims.growth.upper for claims in result.plants if claims.growth)
            return (
                f"The gain of {listed(suspects)} is the obstacle: redesigning the gains "
                f"(--redesign) gives growth at most {rounded(upper, up=True)} a step, even with "
                f"{100 * wishes.margin:.3g}% error in the input gain."
            )
    late = " in the time left" if outcome.out_of_time else ""
    return f"Redesigning the gains gave none either{late}."
