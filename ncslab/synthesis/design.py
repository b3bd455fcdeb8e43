"""`design`: try the methods in order, and explain the outcome."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from ncslab.analysis.extra_delay import one_more_step
from ncslab.errors import InputError, one_of
from ncslab.model.result import PlantResult, Result
from ncslab.model.system import System
from ncslab.runtime.budget import Budget
from ncslab.runtime.progress import stage
from ncslab.runtime.threads import one_thread
from ncslab.synthesis.conclusion import noting, noting_exhaustion, or_without_windows
from ncslab.synthesis.methods import AUTO, OPTIMAL, PAPER, TIGHT, Method, Problem, obstructed
from ncslab.synthesis.options import Options
from ncslab.synthesis.remedies import cautions, to_redesign

log = logging.getLogger(__name__)
METHODS = {"auto": AUTO, "paper": [PAPER], "optimal": [OPTIMAL], "tight": [TIGHT]}


@one_thread()
def design_system(system: System, method: str, options: Options, redesign: bool) -> Result:
    """See `ncslab.design`."""
    method, budget = one_of(method, "method", tuple(METHODS)), Budget(options.time_limit)
    if method == "paper" and (options.decay or options.max_period):
        raise InputError("method: paper takes no decay or max_period; use optimal or auto")
    if redesign and method in ("paper", "optimal"):
        raise InputError(f"method: {method} does not design gains; use tight or auto to redesign")
    if redesign:
        system, method = to_redesign(system), "tight"

    def attempt(system: System, budget: Budget, advise: bool = False) -> Result:
        problem = Problem(system, options, budget, method, advise)
        with stage("Searching for a schedule"):
            result = obstructed(problem) or first_success(problem, METHODS[method])
        return _without_schedule(result) if result.verdict == "unstable" else result

    result = attempt(system, budget, advise=True)
    result = or_without_windows(result, system, attempt, options.time_limit)
    physical = system.step is not None or not all(plant.is_basic for plant in system.plants)
    if physical and result.verdict == "certified":
        result = noting(result, one_more_step(result, budget))
    return noting_exhaustion(noting(result, *cautions(system, result.schedule)), budget)


def first_success(problem: Problem, methods: Sequence[Method]) -> Result:
    """Run the methods that apply, in order, until one's result is good enough."""
    failures: dict[str, Result] = {}
    for method in methods:
        if not method.applies(problem):
            continue
        log.info("Trying the method %s.", method.name)
        result = method.run(problem)
        log.info("The method %s ends %s.", method.name, result.verdict)
        if method.suffices(problem, result):
            if "tight" in failures and failures["tight"].schedule is None:
                return replace(result, reason=f"{result.reason} {failures['tight'].reason}")
            return result
        failures[method.name] = result
    if len(failures) == 1:
        return result
    return _explained(failures["tight"], failures["optimal"], problem)


def _explained(tight: Result, optimal: Result, problem: Problem) -> Result:
    """Join two failures: why the search gave up, and what the quadratic forms say."""
    if tight.schedule is not None:  # it is stable, but is not proved to keep its limits
        return tight
    if not problem.suits_search:
        return replace(optimal, reason=f"{tight.reason} {optimal.reason}")
    # A test that some plant fails even on a channel of its own says nothing about this network.
    rates, block = [plant.critical_rate for plant in optimal.plants], problem.system.losses.block
    informative = all(rate is not None and block * rate < 1 for rate in rates)
    reason = f"{tight.reason} {optimal.reason}" if informative else tight.reason
    return replace(optimal, method="tight", reason=reason)


def _without_schedule(result: Result) -> Result:
    """A schedule for the nominal models may break another, which is no verdict on the system."""
    plants = tuple(PlantResult(claims.plant) for claims in result.plants)
    return replace(result, verdict="uncertified", schedule=None, plants=plants)
