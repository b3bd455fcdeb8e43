"""The rulings on a system's plants, none of which is made twice."""

import math
from collections.abc import Mapping
from contextlib import suppress

from ncslab.budget import Budget, OutOfWork
from ncslab.model.certificate import Form
from ncslab.model.plant import Plant
from ncslab.model.schedule import Schedule
from ncslab.model.service import Service
from ncslab.model.system import System
from ncslab.progress import progress
from ncslab.synthesis.rulings import (
    Ruling,
    Terms,
    refine,
    refinement_seconds,
    renamed,
    rule,
    transferred,
)
from ncslab.synthesis.wishes import Wishes

_Case = tuple[tuple[object, ...], Service]


class Judge:
    """`forms` holds, by name, the quadratic forms that are known for plants with given gains."""

    def __init__(self, system: System, wishes: Wishes, forms: Mapping[str, Form]) -> None:
        network = system.losses, system.step, system.loss_probability
        self.terms = Terms(*network, wishes.margin, wishes.decay or 1.0)
        self.aim, self.forms = math.log(self.terms.decay), forms
        self._rulings: dict[_Case, tuple[Service, Ruling]] = {}
        self._refined: set[_Case] = set()

    def __call__(self, plant: Plant, service: Service, budget: Budget) -> Ruling:
        """Rule on one plant, within a part of its own."""
        known = self._rulings.get(case := _case(plant, service))
        if known is None or (known[1].claims is None and known[1].cut_short):
            budget.require()
            ruling = rule(plant, service, self.terms, self.forms.get(plant.name), budget)
            self._rulings[case] = service, ruling
        return self._recalled(plant, service)

    def refined(
        self, passed: Mapping[Plant, Ruling], schedule: Schedule, budget: Budget
    ) -> list[Ruling]:
        """Refine the rulings on plants that have passed, as far as the time limit allows."""
        found = dict(passed)
        with suppress(OutOfWork):
            # Limits bear on the verdict, so they come first.
            for plant in progress(
                sorted(passed, key=lambda p: p.limits is None), "Costs and limits"
            ):
                service = schedule.service(plant.name)
                if (case := _case(plant, service)) not in self._refined:
                    budget.require()
                    part = budget.part(refinement_seconds(plant))
                    self._rulings[case] = (
                        service,
                        refine(plant, service, self.terms, passed[plant], part),
                    )
                    self._refined.add(case)
                ruling = self._recalled(plant, service)
                found[plant] = ruling if ruling.claims else passed[plant]
        return list(found.values())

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
