"""The method `optimal`: the best form for each plant, the exact test, and even packing."""

from collections.abc import Sequence

import numpy as np

from ncslab import limits
from ncslab.analysis.capacity import Capacity
from ncslab.analysis.rates import best_forms, needed_share
from ncslab.budget import Budget
from ncslab.findings import Demands, Finding, LongerPeriod, Remark
from ncslab.model.batches import batches
from ncslab.model.certificate import Form
from ncslab.model.system import System
from ncslab.model.turns import Calendar
from ncslab.numerics.equations import spectral_radius
from ncslab.synthesis.forecast import forecast_of
from ncslab.synthesis.frames import best_of, fairest_shares, forecast_table
from ncslab.synthesis.packing import pack, schedule_from
from ncslab.synthesis.proposal import TIGHT_PLANTS, Proposal
from ncslab.synthesis.shares import choose_shares, fixed_frames, short_frames, shortest_frame
from ncslab.synthesis.wishes import Wishes

_FORECAST_BLOCKS = 200
_ROOM_FOR_ROUNDING = 1.1


def capacity_of(system: System, forms: Sequence[Form], decay: float = 1.0) -> Capacity:
    """Return the test of the demands that these forms make."""
    rates = np.array([needed_share(form, decay) for form in forms])
    return Capacity(system.names, rates, system.channels, system.losses.in_a_row)


def plainly_overloaded(system: System) -> bool:
    """Estimate whether no forms can pass the test, as no λ is below a squared spectral radius."""
    total = 0.0
    for batch in batches(system.plants):
        rise, fall = (np.log(spectral_radius(X) + 1e-300) for X in (batch.opened, batch.closed))
        needy = (rise > 0) & (fall < 0)
        total += (rise[needy] / (rise - fall)[needy]).sum()
    return bool((system.losses.block) * total > _ROOM_FOR_ROUNDING * system.channels)


def propose_optimal(
    system: System,
    least: Sequence[Form],
    wishes: Wishes,
    budget: Budget | None = None,
    quick: bool = False,
) -> Proposal:
    """Propose a schedule for plants whose forms of least critical rate are `least`.

    If `quick`, the forms alone decide who gets the spare blocks, as they do for many plants.
    """
    max_period, decay = wishes.max_period, wishes.decay
    aim = 1.0 if decay is None else decay * (1 - 1e-9)  # room for the checker's rounding
    forms = least if decay is None else best_forms(system.plants, aim, budget)
    evidence = [(a,) if a is b else (a, b) for a, b in zip(least, forms, strict=True)]
    capacity = capacity_of(system, forms, aim)
    if not capacity.fits:
        findings: list[Finding] = [Demands(capacity, "best forms", decay)]
        if decay is not None and capacity_of(system, least).fits:
            findings.append(Remark("slower decay"))
        return Proposal("optimal", None, evidence, findings)

    block, channels = system.losses.block, min(system.channels, len(forms))
    opened, closed = np.log([[f.lambda_open, f.lambda_closed] for f in forms] + np.array(1e-300)).T
    demands = np.where(opened < 2 * np.log(aim), -1.0, capacity.demands)
    allowed = min(limits.PERIOD // block, limits.RUNS // channels)
    calendar = Calendar(block, system.frame, system.reserved, max_period)
    if system.frame:
        frames = fixed_frames(demands, channels, calendar)
        if not frames:
            return Proposal("optimal", None, evidence, [Remark("frame too tight")])
    else:
        frames = short_frames(demands, channels, min(allowed, calendar.longest))
    if not frames:
        needed = shortest_frame(demands, channels, allowed)
        findings = [
            LongerPeriod(max_period or 0, needed * block) if needed else Remark("too narrow")
        ]
        return Proposal("optimal", None, evidence, [*findings, Demands(capacity, "period")])

    if quick or len(forms) > TIGHT_PLANTS or frames[-1].frame > _FORECAST_BLOCKS:
        shares = choose_shares(frames, opened / 2, (opened - closed) / (2 * block), channels)
        table = pack(shares, system.channels, urgency=opened)
    else:  # the forms misjudge which plant is really the slowest
        forecasts = [
            forecast_of(p, system.losses, calendar, frames[-1].frame) for p in system.plants
        ]
        fair = (fairest_shares(forecasts, channels, shares) for shares in frames)
        tables = (pack(shares, system.channels, urgency=opened) for shares in fair)
        table = best_of([forecast_table(table, forecasts) for table in tables], 0.0).table
    schedule = schedule_from(table, system, calendar)
    unserved = [system.plants[i].name for i in np.setdiff1d(np.arange(len(forms)), table)]
    return Proposal(
        "optimal", schedule, evidence, [Remark("unserved", unserved)] * bool(unserved), decay
    )
