"""The method `optimal`: the best form for each plant, the exact test, and even packing."""

from collections.abc import Sequence

import numpy as np

from ncslab import limits
from ncslab.analysis.capacity import Capacity
from ncslab.analysis.rates import best_forms, needed_share
from ncslab.analysis.wording import capacity_advice, listed
from ncslab.model.certificate import Form
from ncslab.model.system import System
from ncslab.synthesis.packing import pack, schedule_from
from ncslab.synthesis.proposal import Proposal
from ncslab.synthesis.shares import choose_shares, shortest_frame


def capacity_of(system: System, forms: Sequence[Form], decay: float = 1.0) -> Capacity:
    """Return the test of the demands that these forms make."""
    rates = np.array([needed_share(form, decay) for form in forms])
    return Capacity(system.names, rates, system.channels, system.max_losses)


def propose_optimal(
    system: System, least: Sequence[Form], max_period: int | None = None, decay: float | None = None
) -> Proposal:
    """Propose a schedule for plants whose forms of least critical rate are `least`."""
    aim = 1.0 if decay is None else decay * (1 - 1e-9)  # room for the checker's rounding
    forms = least if decay is None else best_forms(system.plants, aim)
    evidence = [(a,) if a is b else (a, b) for a, b in zip(least, forms, strict=True)]
    capacity = capacity_of(system, forms, aim)
    if not capacity.fits:
        wish = "" if decay is None else f" for a decay of {decay:g} a step"
        note = f"One quadratic form a plant gives no contractive cycle{wish}. {capacity_advice(capacity)}"
        if decay is not None and capacity_of(system, least).fits:
            note += " A decay nearer to 1 can be certified."
        return Proposal("optimal", None, evidence, note)

    block, channels = system.max_losses + 1, min(system.channels, len(forms))
    opened, closed = np.log([[f.lambda_open, f.lambda_closed] for f in forms] + np.array(1e-300)).T
    demands = np.where(opened < 2 * np.log(aim), -1.0, capacity.demands)
    allowed = min(limits.PERIOD // block, limits.RUNS // channels)
    # A frame of one block never changes hands, so it meets any cap on the period.
    longest = allowed if max_period is None else min(allowed, max(1, max_period // block))
    shares = choose_shares(demands, opened / 2, (opened - closed) / (2 * block), channels, longest)
    if shares is None:
        needed = shortest_frame(demands, channels, allowed)
        note = "The demands fit, but so narrowly that the schedule would pass the limits on size."
        if needed is not None:
            note = (
                f"The demands fit, but not in a period of {max_period} steps: "
                f"allow {needed * block}."
            )
        return Proposal("optimal", None, evidence, f"{note} {capacity_advice(capacity)}")

    table = pack(shares, system.channels, urgency=opened)
    schedule = schedule_from(table, system.names, min(block, max_period or block))
    unserved = [system.plants[i].name for i in np.flatnonzero(shares.blocks == 0)]
    note = f"Stable without feedback, and not served: {listed(unserved)}." if unserved else ""
    return Proposal("optimal", schedule, evidence, note)
