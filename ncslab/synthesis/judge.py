"""The rulings on a system's plants, none of which is made twice."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial

from ncslab.budget import Budget, OutOfWork
from ncslab.model.certificate import Form
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult
from ncslab.model.schedule import Schedule
from ncslab.model.service import Service
from ncslab.model.system import System
from ncslab.progress import progress
from ncslab.synthesis.rulings import (
    Ruling,
    Terms,
    refine,
    renamed,
    rule,
    transferred,
)
from ncslab.synthesis.wishes import Wishes
from ncslab.workers import spread

_Case = tuple[tuple[object, ...], Service]


class Judge:
    """`forms` holds, by name, the quadratic forms that are known for plants with given gains.

    `latest` has the claims with which each plant last passed, and may be shared with other
    judges. Such a judge is hasty.
    """

    def __init__(
        self,
        system: System,
        wishes: Wishes,
        forms: Mapping[str, Form],
        latest: dict[object, PlantResult] | None = None,
    ) -> None:
        network = system.losses, system.step, system.loss_probability
        self.terms = Terms(*network, wishes.margin, wishes.decay or 1.0, hasty=latest is not None)
        self.aim, self.forms = math.log(self.terms.decay), forms
        self._rulings: dict[_Case, tuple[Service, Ruling]] = {}
        self.patience: dict[object, float] = {}  # the longest good gaps that searches have found
        self._refined: set[_Case] = set()
        self._latest = {} if latest is None else latest

    def rulings(
        self, plants: Sequence[Plant], schedule: Schedule, effort: float, budget: Budget
    ) -> Iterator[Ruling]:
        """Rule on each plant in turn, with `effort` times the first allowance."""
        served, tasks = [(plant, schedule.service(plant.name)) for plant in plants], {}
        for plant, service in served:
            known = self._rulings.get(case := _case(plant, service))
            if case not in tasks and not (known and (known[1].claims or not known[1].cut_short)):
                hints = self.forms.get(plant.name), self._latest.get(plant.key)
                tasks[case] = partial(rule, plant, service, self.terms, *hints, effort)
        with closing(spread(list(tasks.values()), budget)) as answers:
            for plant, service in served:
                if tasks.pop(case := _case(plant, service), None):
                    self._keep(case, service, next(answers))
                yield self._recalled(plant, service)

    def refined(
        self, passed: Mapping[Plant, Ruling], schedule: Schedule, budget: Budget
    ) -> list[Ruling]:
        """Refine the rulings on plants that have passed, as far as the time limit allows."""
        # Limits bear on the verdict, so they come first. So do long tasks, lest a core idle.
        order = sorted(passed, key=lambda plant: (plant.limits is None, passed[plant].cheapest))
        found, served = dict(passed), [(plant, schedule.service(plant.name)) for plant in order]
        tasks = {}
        for plant, service in served:
            if (case := _case(plant, service)) not in self._refined and case not in tasks:
                tasks[case] = partial(refine, plant, service, self.terms, passed[plant])
        with suppress(OutOfWork), closing(spread(list(tasks.values()), budget)) as answers:
            for plant, service in progress(served, "Costs and limits"):
                if tasks.pop(case := _case(plant, service), None):
                    self._keep(case, service, next(answers))
                    self._refined.add(case)
                ruling = self._recalled(plant, service)
                found[plant] = ruling if ruling.claims else passed[plant]
        return list(found.values())

    def _keep(self, case: _Case, service: Service, ruling: Ruling) -> None:
        self._rulings[case] = service, ruling
        if ruling.claims:
            self._latest[case[0]] = ruling.claims

    def _recalled(self, plant: Plant, service: Service) -> Ruling:
        own, ruling = self._rulings[_case(plant, service)]
        if own != service:
            ruling = transferred(ruling, plant, service, self.terms)
        return renamed(ruling, plant)


def _case(plant: Plant, service: Service) -> _Case:
    """Equal plants in turn on a channel can share a gain, unless it matters who comes first."""
    if plant.has_law or plant.limits or not service.runs:
        return plant.key, service
    first = service.runs[0][0]
    return plant.key, service._replace(runs=tuple((start - first, n) for start, n in service.runs))
