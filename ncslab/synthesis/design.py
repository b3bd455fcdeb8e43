"""`design`: run a method, or the cheap ones first, and explain the outcome."""

import time
from dataclasses import replace

from ncslab.analysis.loops import with_gains
from ncslab.analysis.obstacles import too_small, unstabilisable
from ncslab.analysis.rates import best_forms
from ncslab.analysis.wording import listed, rounded
from ncslab.errors import InputError, one_of
from ncslab.model.result import Result
from ncslab.model.system import System
from ncslab.synthesis import tight
from ncslab.synthesis.optimal import propose_optimal
from ncslab.synthesis.proposal import Proposal, conclude, prove
from ncslab.synthesis.wishes import Wishes

METHODS = ("auto", "paper", "optimal", "tight")
_FINISH = 10.0  # seconds for tighter figures, once there is a schedule
_SECONDS_A_PLANT = 0.1  # the least that `tight` takes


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
    closed, finish = system.replace(plants=plants), min(_FINISH, wishes.time_limit / 3)

    def refusal(method: str, note: str) -> Result:
        return prove(closed, Proposal(method, None, [()] * len(plants), note), 0)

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
        proposal = propose_optimal(closed, best_forms(plants), wishes)
        first = prove(closed, proposal, finish)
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
        seconds = 10 * len(system.plants) * _SECONDS_A_PLANT
        note = f"To try the method tight on so many plants, allow a time limit of {seconds:.0f} s."
    else:
        share = 0.6 if given else 0.85
        outcome = tight.search(system, wishes, share * (deadline - time.monotonic()))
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
    if suspects and affordable:
        note += " " + _redesign(system, wishes, suspects, 0.9 * (deadline - time.monotonic()))
    return replace(first, method="tight", reason=f"{note} {first.reason}".strip())


def _none_found(outcome: tight.Outcome, system: System, wishes: Wishes) -> str:
    wanted = "" if wishes.decay is None else f" with a decay of {wishes.decay:g} a step"
    wanted += "" if wishes.max_period is None else f" in a period of {wishes.max_period} steps"
    note = f"The search against the true worst case found no schedule{wanted}"
    if outcome.failing:
        note += f": those it tried failed for {listed(outcome.failing)}"
    remedies = ["more channels", "fewer losses"]
    if outcome.out_of_time:
        remedies.append("a longer time limit")
    if any(plant.K is None and plant.name in outcome.failing for plant in system.plants):
        remedies += ["a shorter step", f"a gain margin below {wishes.margin:g}"]
    return f"{note}. That does not prove that none exists. Try {listed(remedies, 9, 'or')}."


def _redesign(system: System, wishes: Wishes, suspects: list[str], seconds: float) -> str:
    """Say what new gains would achieve."""
    outcome = tight.search(_without_gains(system), wishes, seconds)
    if outcome.schedule is None:
        late = " in the time left" if outcome.out_of_time else ""
        return f"Redesigning the gains gave none either{late}."
    upper = max(claims.growth.upper for claims in outcome.claims if claims.growth)
    return (
        f"The gain of {listed(suspects)} is the obstacle: redesigning the gains (--redesign) gives "
        f"growth at most {rounded(upper, up=True)} a step, even with "
        f"{100 * wishes.margin:.3g}% error in the input gain."
    )
