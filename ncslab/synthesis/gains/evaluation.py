"""What is found about one plant under one service, and the proofs that it rests on."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ncslab.analysis.claims import form_claims, joined
from ncslab.analysis.deliveries import delivery_norm
from ncslab.analysis.gaps import live_states
from ncslab.analysis.growth.bracket import search_seconds
from ncslab.analysis.margins import with_margin
from ncslab.analysis.rates import best_forms, exact_form
from ncslab.analysis.worst_case import tighten
from ncslab.model.certificate import Form
from ncslab.model.plant import Plant
from ncslab.model.result import PlantResult
from ncslab.model.service import Service
from ncslab.model.variants import models, under_law_of
from ncslab.performance.peaks import excesses
from ncslab.runtime import largest
from ncslab.runtime.budget import Budget
from ncslab.synthesis.gains.stabilising import Gain, gain_seconds
from ncslab.synthesis.gains.task import Task, task_for
from ncslab.synthesis.options import Specification

_UNDECIDABLE = 1e-11  # a growth this near the decay asked for is not worth more effort


class Evaluation(NamedTuple):
    """The `claims`, if they meet the specification, and the rate that was found.

    If the analysis was `cut_short`, more effort might let the plant pass. A designed `gain`
    `is_cheapest` if the proof did not hold it back.
    `cost` is NaN until the evaluation is refined. `unconstrained` is the plant under the gains of
    least cost, where those were found but not proved.
    """

    claims: PlantResult | None
    rate: float
    cut_short: bool = False
    gain: Gain | None = None
    is_cheapest: bool = False
    cost: float = math.nan
    unconstrained: Plant | None = None

    @property
    def passed(self) -> bool:
        return self.claims is not None

    @property
    def excess(self) -> float:
        """The factor by which the proved peaks pass the limits, or 1 if they do not."""
        return max(float(excesses(self.claims).max()), 1.0) if self.claims else math.inf


FAILED = Evaluation(None, math.inf)


class WarmStart(NamedTuple):
    """What is known of a plant: its law's best `form`, and its `claims` under another service.

    With `reuse`, the gain in those claims is kept if it is easily proved.
    """

    form: Form | None = None
    claims: PlantResult | None = None
    reuse: bool = False


def first_allowance(plant: Plant) -> float:
    """Return the seconds of work within which most evaluations of such a plant's stability end."""
    each = search_seconds(plant.size) if plant.has_law else gain_seconds(live_states(plant))
    return each * (1 + len(plant.alternatives))


def meets(claims: PlantResult, specification: Specification) -> bool:
    growth = claims.growth
    return growth is not None and growth.upper < 1 and growth.upper <= specification.decay


def proved_law(
    plant: Plant, service: Service, specification: Specification, form: Form | None, budget: Budget
) -> Evaluation:
    """Prove a given law for each model: by a quadratic form, or else on the graph of the losses."""
    losses, decay = specification.losses, specification.decay
    each, rate = [], -math.inf
    for loop in models(plant):
        form = form or best_forms([loop], budget=budget.share(0.5))[0]
        claims, form = form_claims(loop, [form], service, losses), None
        assert claims.growth is not None
        if claims.growth.lower < (1 - _UNDECIDABLE) * decay <= claims.growth.upper:
            claims = tighten(claims, service, losses, 1e-3, budget, enough=decay)
        assert claims.growth is not None
        hopeless = claims.growth.lower >= (1 - _UNDECIDABLE) * decay
        growth = claims.growth.lower if hopeless else claims.growth.upper
        rate = max(rate, math.log(max(growth, 1e-300)))
        if not meets(claims, specification):
            return Evaluation(None, rate, cut_short=budget.cut_short and not hopeless)
        each.append(claims)
    return Evaluation(joined(plant, each), rate)


def proved_gain(task: Task, gain: Gain) -> Evaluation:
    """Give the plant the gain that was found, and prove the margin for each of its models."""
    specification = task.specification
    if not (gain.rate < task.aim and np.abs(gain.tuning.gain).max() <= largest.ENTRY):
        return Evaluation(None, gain.rate)
    closed = gain.maps.closed(gain.tuning.gain)
    each = [
        with_margin(PlantResult(loop), task.service, specification.losses, R, specification.margin)
        for loop, R in zip(models(closed), gain.tuning.R, strict=True)
    ]
    claims = joined(closed, each)
    return Evaluation(claims if meets(claims, specification) else None, gain.rate, gain=gain)


def proved_by_counting(
    closed: Plant, service: Service, specification: Specification, budget: Budget
) -> Evaluation:
    """Prove a designed gain and its margin by one form and a count of the deliveries."""
    each, margin = [], specification.margin
    for loop in models(closed):
        best = best_forms([loop], specification.decay, budget)[0]
        ends = [exact_form(loop, best.factor, error) for error in (-margin, margin)]
        robust = Form(
            best.factor,
            max(end.lambda_open for end in ends),
            max(end.lambda_closed for end in ends),
        )
        claims = form_claims(loop, [robust], service, specification.losses)
        if not meets(claims, specification):
            return FAILED
        each.append(replace(claims, gain_margin=margin))
    claims = joined(closed, each)
    assert claims.growth is not None
    return Evaluation(claims, math.log(claims.growth.upper + 1e-300), is_cheapest=True)


def transferred(
    found: Evaluation, plant: Plant, service: Service, specification: Specification
) -> Evaluation:
    """Prove a designed gain again for an equal plant, under the same service begun elsewhere."""
    if found.claims is None:
        return found
    if found.gain is not None:
        task = task_for(plant, service, specification)
        return found._replace(claims=task and proved_gain(task, found.gain).claims)
    closed, R = under_law_of(plant, found.claims.plant), delivery_norm(found.claims)
    if R is None or plant.alternatives:
        part = Budget().part(first_allowance(plant))
        again = proved_by_counting(closed, service, specification, part) if R is None else FAILED
        if not again.passed:
            again = proved_law(closed, service, specification, None, part)
        return found._replace(claims=again.claims)
    claims = with_margin(
        PlantResult(closed), service, specification.losses, R, specification.margin
    )
    return found._replace(claims=claims if meets(claims, specification) else None)


def renamed(found: Evaluation, plant: Plant) -> Evaluation:
    """Return the evaluation of an equal plant as one of this plant."""
    claims = found.claims
    if claims is None or claims.name == plant.name:
        return found
    own = plant if plant.has_law else under_law_of(plant, claims.plant)
    each = zip(claims.models or [claims], models(own), strict=True)
    return found._replace(claims=joined(own, [replace(c, plant=loop) for c, loop in each]))
