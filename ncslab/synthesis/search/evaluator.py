"""The evaluations of a system's plants under a schedule, none of which is made twice."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial

from ncslab.model.certificate import Form
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult
from ncslab.model.schedule import Schedule
from ncslab.model.service import Service
from ncslab.runtime.budget import Budget, OutOfWork
from ncslab.runtime.progress import progress
from ncslab.runtime.workers import spread
from ncslab.synthesis.gains.evaluation import Evaluation, WarmStart, renamed, transferred
from ncslab.synthesis.gains.refinement import refine
from ncslab.synthesis.gains.stability import stabilise
from ncslab.synthesis.options import Specification

_Case = tuple[tuple[object, ...], Service]


class Evaluator:
    """`forms` holds, by name, the quadratic forms that are known for plants with given laws.

    `latest` has the claims with which each plant last passed, from which its next design starts.
    Several evaluators may share it. A `quick` one keeps such a gain if it is easily proved, and
    refines only the plants that have limits.

    The rates that it gives are for each step of the network, so that all plants' can be compared.

    `effort` multiplies each plant's first allowance. `failed` names the plants that have failed,
    and `cut_short` says that one of them might pass with more effort.
    """

    def __init__(
        self,
        specification: Specification,
        forms: Mapping[str, Form] | None = None,
        latest: dict[object, PlantResult] | None = None,
        quick: bool = False,
    ) -> None:
        self.specification, self.quick = specification, quick
        self._forms = forms or {}
        self._latest = {} if latest is None else latest
        self._known: dict[_Case, tuple[Service, Evaluation]] = {}
        self._refined: set[_Case] = set()
        self.begin(effort=1)

    def begin(self, effort: float) -> None:
        """Begin a new search, which keeps the evaluations of the earlier ones."""
        self.effort, self.cut_short = effort, False
        self.failed: dict[str, None] = {}

    def evaluate(
        self, plants: Sequence[Plant], schedule: Schedule, budget: Budget
    ) -> dict[str, Evaluation]:
        """Prove the plants stable, up to the first that fails. If none does, refine them all.

        Loops on their own clocks or links mostly see the same service in the next schedule. So
        they are all evaluated, and the search learns of every failure at once.
        """
        found, goes_on = {}, not all(plant.follows_network for plant in plants)
        answers = self.stability(plants, schedule, budget)
        for plant, evaluation in zip(
            progress(plants, "Plants tested for stability"), answers, strict=True
        ):
            found[plant.name] = evaluation
            if not evaluation.passed:
                budget.require()  # past the time limit, the plant is not to blame
                self.failed[plant.name] = None
                self.cut_short |= evaluation.cut_short
                if not goes_on:
                    break
        if not all(evaluation.passed for evaluation in found.values()):
            return found
        wanted = [plant for plant in plants if plant.limits or not self.quick]
        return found | self.refined(wanted, found, schedule, budget)

    def stability(
        self, plants: Sequence[Plant], schedule: Schedule, budget: Budget
    ) -> Iterator[Evaluation]:
        """Yield the evaluation of each plant's stability, in turn."""
        served, tasks = [(plant, schedule.service_of(plant)) for plant in plants], {}
        for plant, service in served:
            case = _case(plant, service)
            if case not in tasks and not self._is_settled(case):
                start = WarmStart(
                    self._forms.get(plant.name), self._latest.get(plant.key), self.quick
                )
                own = self.specification.for_plant(plant)
                tasks[case] = partial(stabilise, plant, service, own, start, self.effort)
        with closing(spread(list(tasks.values()), budget)) as answers:
            for plant, service in served:
                if tasks.pop(case := _case(plant, service), None):
                    self._keep(case, service, next(answers))
                yield self._recalled(plant, service)

    def refined(
        self,
        plants: Sequence[Plant],
        passed: Mapping[str, Evaluation],
        schedule: Schedule,
        budget: Budget,
    ) -> dict[str, Evaluation]:
        """Refine the evaluations of plants that have `passed`, as far as the time limit allows."""
        # Limits bear on the verdict, so they come first. So do long tasks, lest a core idle.
        order = sorted(plants, key=lambda p: (p.limits is None, passed[p.name].is_cheapest))
        served = [(plant, schedule.service_of(plant)) for plant in order]
        found, tasks = {plant.name: passed[plant.name] for plant in plants}, {}
        for plant, service in served:
            if (case := _case(plant, service)) not in self._refined and case not in tasks:
                own, known = self.specification.for_plant(plant), found[plant.name]
                known = known._replace(rate=known.rate * plant.slots)
                tasks[case] = partial(refine, plant, service, own, known)
        with suppress(OutOfWork), closing(spread(list(tasks.values()), budget)) as answers:
            for plant, service in progress(served, "Plants tuned for a lower cost"):
                if tasks.pop(case := _case(plant, service), None):
                    self._keep(case, service, next(answers))
                    self._refined.add(case)
                if (evaluation := self._recalled(plant, service)).passed:
                    found[plant.name] = evaluation
        return found

    def _is_settled(self, case: _Case) -> bool:
        if case not in self._known:
            return False
        evaluation = self._known[case][1]
        return evaluation.passed or not evaluation.cut_short

    def _keep(self, case: _Case, service: Service, evaluation: Evaluation) -> None:
        self._known[case] = service, evaluation
        if evaluation.claims:
            self._latest[case[0]] = evaluation.claims

    def _recalled(self, plant: Plant, service: Service) -> Evaluation:
        evaluated_under, evaluation = self._known[_case(plant, service)]
        if evaluated_under != service:
            own = self.specification.for_plant(plant)
            evaluation = transferred(evaluation, plant, service, own)
        return renamed(evaluation, plant)._replace(rate=evaluation.rate / plant.slots)


def _case(plant: Plant, service: Service) -> _Case:
    """Equal plants in turn on a channel can share a gain, unless it matters who comes first."""
    if plant.has_law or plant.limits:
        return plant.key, service
    return plant.key, service.from_zero()
