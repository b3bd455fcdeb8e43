"""The methods of `design`. Each says when it applies, and `auto` is an ordered list of them."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

from ncslab.analysis.obstacles import slow_mode, too_small, undetectable, unstabilisable
from ncslab.analysis.rates import best_forms, forms_seconds
from ncslab.laws.fixed_modes import fixed_mode
from ncslab.laws.lossless import refuse_mistakes
from ncslab.laws.lqr import with_gains
from ncslab.model.certificate import Form
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult, Result
from ncslab.model.system import System
from ncslab.reasons.findings import Finding, LongerLimit, Remark
from ncslab.runtime.budget import Budget
from ncslab.runtime.workers import BATCH, start_early
from ncslab.synthesis import tight
from ncslab.synthesis.conclusion import FEW_PLANTS, conclude, noting
from ncslab.synthesis.optimal import plainly_overloaded, propose_optimal
from ncslab.synthesis.options import Options, Specification
from ncslab.synthesis.proposal import Proposal, prove
from ncslab.synthesis.remedies import none_found, remedy, to_blame, unstable_alone
from ncslab.synthesis.search.evaluator import Evaluator

_SECONDS_A_PLANT = 0.1  # the least that `tight` takes; with less it could only waste the time limit
_NEARLY_STILL = 1e-6  # a mode this near the decay is blamed once a search has failed


class Problem:
    """One call of `design`, with the work that its methods share.

    `closed` is the system with a textbook gain for each plant that has none. `lacking` names the
    plants that no such gain stabilises. `only_for_tight` names those with links, or with their own
    sample time or limits on losses. With `advise`, a failed search looks for a remedy.
    """

    def __init__(
        self, system: System, options: Options, budget: Budget, method: str, advise: bool
    ) -> None:
        self.system, self.options, self.budget = system, options, budget
        self.method, self.advise = method, advise
        self.given = [plant for plant in system.plants if plant.has_law]
        if method in ("auto", "tight"):
            start_early(tight.attempts, min(len(system.plants) - len(self.given), FEW_PLANTS))
        start_early(prove, len(system.plants) // BATCH)
        plants, self.lacking = with_gains(system.plants)
        self.closed = system.replace(plants=plants)
        remarks = (
            Remark("links", [p.name for p in plants if p.links]),
            Remark("own clocks", [p.name for p in plants if not (p.links or p.follows_network)]),
        )
        self.only_for_tight = [remark for remark in remarks if remark.names]
        self._forms: dict[str, Form] = {}

    def forms(self, plants: Sequence[Plant]) -> list[Form]:
        """Return the best quadratic form of each of these plants, which must have their laws."""
        new = [plant for plant in plants if plant.name not in self._forms]
        found = best_forms(new, budget=self._part_for_forms(new))
        self._forms.update(zip([plant.name for plant in new], found, strict=True))
        return [self._forms[plant.name] for plant in plants]

    def _part_for_forms(self, plants: Sequence[Plant]) -> Budget:
        return self.budget.part(math.inf if self.method == "optimal" else forms_seconds(plants))

    @cached_property
    def by_forms(self) -> Result:
        """The result of the method `optimal`."""
        forms, part = self.forms(self.closed.plants), self._part_for_forms(self.closed.plants)
        return prove(
            self.closed, propose_optimal(self.closed, forms, self.options, part), self.budget
        )

    @property
    def suits_forms(self) -> bool:
        """Whether the method `optimal` can be tried."""
        return not (self.lacking or self.only_for_tight)

    @property
    def suits_search(self) -> bool:
        """Whether the time limit has room to search for so many plants."""
        return len(self.system.plants) * _SECONDS_A_PLANT < self.options.time_limit

    def refusal(self, method: str, *findings: Finding) -> Result:
        """Return a result with no schedule. Each plant keeps the critical rate of that method."""
        forms: Sequence[Sequence[Form]] = [()] * len(self.closed.plants)
        if method == "paper" and not self.only_for_tight:
            forms = _paper_proposal(self.closed).forms
        elif method == "optimal":
            forms = [[form] for form in self.forms(self.closed.plants)]
        return prove(self.closed, Proposal(method, None, forms, findings))


class Method(NamedTuple):
    """A way to a result, when it `applies`, and whether its result `suffices` to end the design."""

    name: str
    run: Callable[[Problem], Result]
    applies: Callable[[Problem], bool] = lambda problem: True
    suffices: Callable[[Problem, Result], bool] = lambda problem, own: own.verdict == "certified"


def obstructed(problem: Problem) -> Result | None:
    """Name any mode that no schedule and no gain can move, before a method is tried."""
    names = set(problem.lacking)
    lacking = [plant for plant in problem.closed.plants if plant.name in names]
    remarks = (
        Remark("unstabilisable", [plant.name for plant in lacking if unstabilisable(plant)]),
        Remark("undetectable", [plant.name for plant in lacking if undetectable(plant)]),
    )
    findings: list[Finding] = [remark for remark in remarks if remark.names]
    if fixed := fixed_mode(problem.given, problem.options.decay or 1):
        findings.append(fixed)
    if not findings:
        return None
    return problem.refusal("optimal" if problem.method == "auto" else problem.method, *findings)


def _paper_proposal(system: System) -> Proposal:
    from ncslab.paper.grid import solve_grid  # xarray is slow to import
    from ncslab.synthesis.partitioned import plan_channels, propose_paper

    grid = solve_grid(system.plants)
    return propose_paper(system, grid, plan_channels(system, grid))


def _by_paper(problem: Problem) -> Result:
    if problem.only_for_tight:
        return problem.refusal("paper", *problem.only_for_tight)
    if problem.lacking:
        return problem.refusal("paper", Remark("no default gain", problem.lacking))
    return prove(problem.closed, _paper_proposal(problem.closed), problem.budget)


def _by_optimal(problem: Problem) -> Result:
    if problem.only_for_tight:
        return problem.refusal("optimal", *problem.only_for_tight)
    if problem.lacking:
        return problem.refusal("optimal", Remark("no default gain", problem.lacking))
    if problem.method == "optimal" and problem.by_forms.verdict != "certified":
        return noting(problem.by_forms, Remark("try tight"))
    return problem.by_forms


def _by_tight(problem: Problem) -> Result:
    """Search. If that finds nothing, say why, and what would help."""
    system, options, budget, given = problem.system, problem.options, problem.budget, problem.given
    if overload := too_small(given, system.channels, system.losses):
        advice = _remedy(problem, [plant.name for plant in given]) if problem.suits_search else None
        return problem.refusal("tight", overload, *filter(None, [advice]))
    if not problem.suits_search:
        seconds = math.ceil(5 * len(system.plants) * _SECONDS_A_PLANT)
        return problem.refusal("tight", LongerLimit(seconds))

    forms = dict(zip([plant.name for plant in given], problem.forms(given), strict=True))
    evaluator = Evaluator(Specification.of(system, options), forms)
    failing, advice = dict[str, None](), None
    for outcome in tight.attempts(system, options, budget, evaluator):
        if outcome.schedule is not None:
            findings = _gain_remarks(system, outcome.claims)
            claims, decay = outcome.claims, options.decay
            return conclude(system, "tight", outcome.schedule, claims, findings, budget, decay)
        failing |= dict.fromkeys(to_blame(system, options, outcome.failing))
        refuse_mistakes([plant for plant in given if plant.name in failing])
        if obstacle := _slow_mode(problem, failing):
            return problem.refusal("tight", obstacle)
        advice = advice or _remedy(problem, list(failing))
    obstacle = none_found(system, options, list(failing), advice, budget.exhausted)
    cause = unstable_alone(system, list(failing))
    return problem.refusal("tight", obstacle, *filter(None, [cause, advice]))


def _slow_mode(problem: Problem, failing: dict[str, None]) -> Finding | None:
    decay, plants = problem.options.decay or 1, problem.system.plants
    suspects = [plant for plant in plants if plant.name in failing] or plants[:FEW_PLANTS]
    unreached = next(filter(None, (slow_mode(p, decay**p.slots) for p in suspects)), None)
    return unreached or fixed_mode([p for p in suspects if p.has_law], decay, _NEARLY_STILL)


def _remedy(problem: Problem, failing: Sequence[str]) -> Finding | None:
    """Look for advice before the time is spent on more effort, unless `optimal` will do."""
    if not problem.advise:
        return None
    if problem.method == "auto" and problem.suits_forms and problem.by_forms.verdict == "certified":
        return None
    return remedy(problem.system, problem.options, failing, problem.budget)


def _gain_remarks(system: System, claims: Sequence[PlantResult]) -> list[Finding]:
    designed = [plant.name for plant in system.plants if not plant.has_law]
    idle = {own.name for own in claims if own.K is not None and not own.K.any()}
    remarks = (
        Remark("designed", [name for name in designed if name not in idle]),
        Remark("left alone", [name for name in designed if name in idle]),
    )
    return [remark for remark in remarks if remark.names]


def _asks_for_stability_alone(problem: Problem) -> bool:
    """Whether nobody has said what a loop must achieve, and no gain is worth designing.

    In a large fleet, textbook gains are good enough if they can fit on the channels.
    """
    plants = problem.system.plants
    if not problem.suits_forms or any(plant.has_requirements for plant in plants):
        return False
    if len(problem.given) == len(plants):
        return True
    return len(plants) > FEW_PLANTS and not plainly_overloaded(problem.closed)


def _has_margins(problem: Problem, result: Result) -> bool:
    """A gain that ncslab chose must have the margin, wherever that was measured.

    An observer must have it in any case, since with an exact model it bears any gap.
    """

    def has_margin(plant: Plant, claims: PlantResult) -> bool:
        if not plant.law.has_observer and (plant.has_law or claims.gain_margin is None):
            return True
        return (claims.gain_margin or 0) >= problem.options.margin

    plants = problem.system.plants
    return result.verdict == "certified" and all(map(has_margin, plants, result.plants))


PAPER = Method("paper", _by_paper)
OPTIMAL = Method("optimal", _by_optimal)
TIGHT = Method("tight", _by_tight)
AUTO = [
    OPTIMAL._replace(applies=_asks_for_stability_alone, suffices=_has_margins),
    TIGHT,
    OPTIMAL._replace(applies=lambda problem: problem.suits_forms),
]
