"""What a report's verdict assumes, and what its schedule leaves free, in sentences."""

from collections import defaultdict
from itertools import islice
from typing import TYPE_CHECKING

from ncslab.io.documents.sweeps import METHOD
from ncslab.model.losses import LossLimits
from ncslab.model.result import Result, within_limits
from ncslab.model.schedule import share_of
from ncslab.reasons.phrases import listed
from ncslab.views.link_tables import wired
from ncslab.views.tables import duration, sender_name

if TYPE_CHECKING:
    import xarray as xr

_MOST_LISTED = 8  # different limits or delays: a complete list against one that can be read


def assumptions(result: Result) -> list[str]:
    """Return what must be true of the real system for the verdict to hold."""
    models = "Each plant follows its linear model, with no noise."
    if any(claims.plant.alternatives for claims in result.plants):
        models = "Each plant follows one of its linear models throughout, with no noise."
    timing = _delays(result), *_timing(result)
    return [
        *_losses(result),
        *_links(result),
        models,
        *_loads(result),
        *_setpoints(result),
        *timing,
        _saturation(result),
    ]


def _losses(result: Result) -> list[str]:
    """Give the channels' limits if anything goes by them, and then the plants' and links' own."""
    by_limits, shared = defaultdict(list), []
    for plant in (claims.plant for claims in result.plants):
        for sender, own in zip(plant.senders, plant.own_losses, strict=True):
            if own:
                by_limits[own].append(sender)
            else:
                shared.append(sender_name(sender))
    sentences = []
    if shared:
        whose = f" for {listed(shared)}" if by_limits else ""
        sentences.append(f"Each channel has {result.losses}{whose}.")
    for limits, senders in islice(by_limits.items(), _MOST_LISTED):
        names = [sender_name(sender) for sender in senders]
        owner = "plant" if all(isinstance(sender, str) for sender in senders) else "link"
        most = [str(LossLimits(limits.in_a_row))]
        most += [f"{lost:,} in any {packets:,} packets" for lost, packets in limits.windows]
        sentences.append(
            f"Counted in the {owner}'s own packets, {listed(names)} can have {' and '.join(most)}."
        )
    if len(by_limits) > _MOST_LISTED:
        sentences.append("The other plants keep the limits on losses that the system file gives.")
    return sentences


def _links(result: Result) -> list[str]:
    plants, sentences = [claims.plant for claims in result.plants], []
    if names := [plant.name for plant in plants if plant.links and wired(plant)]:
        sentences.append(f"In {listed(names)}, what no link carries is wired and is never lost.")
    if names := [plant.name for plant in plants if plant.between_hops]:
        sentences.append(
            f"In {listed(names)}, the inputs that are sent in a step were computed in the step "
            "before. That step is part of the delay."
        )
    return sentences


def _loads(result: Result) -> list[str]:
    if names := [claims.name for claims in result.plants if claims.plant.disturbance]:
        return [
            f"The load on {listed(names)} stays within its bound, and is constant over each of the "
            "loop's steps. The peaks include it. Growth, settling and overshoot are for no load."
        ]
    return []


def _setpoints(result: Result) -> list[str]:
    if names := [claims.name for claims in result.plants if claims.plant.limits]:
        return [
            f"For the peaks and limits of {listed(names)}, the setpoint is 0. A step in it may "
            "take a signal further."
        ]
    return []


def _delays(result: Result) -> str:
    by_delay = defaultdict(list)
    for claims in result.plants:
        plant = claims.plant
        by_delay[duration(plant.delay, plant.sample_time) if plant.delay else "none"].append(
            plant.name
        )
    if set(by_delay) == {"none"}:
        return "Each input is applied in the step in which its measurement is taken."
    parts = []
    for delay, names in islice(by_delay.items(), _MOST_LISTED):
        who = listed(names) if len(by_delay) > 1 else "every plant"
        parts.append(f"{delay} for {who}")
    if len(by_delay) > _MOST_LISTED:
        parts.append("and so on")
    return f"The delay from a measurement to its input is constant: {'; '.join(parts)}."


def _timing(result: Result) -> list[str]:
    sentences = []
    if late := [claims.name for claims in result.plants if claims.plant.dead_time]:
        sentences.append(f"The dead time of {listed(late)} is constant, and adds to any delay.")
    if any(claims.plant.slots > 1 for claims in result.plants):
        sentences.append(
            "The loops' clocks keep in step with the network's, and all take their first sample "
            "as the schedule begins. The bounds hold at the sampling instants."
        )
    return sentences


def _saturation(result: Result) -> str:
    proved = [
        claims.name
        for claims in result.plants
        if claims.plant.limits
        and claims.plant.limits.input.max() < float("inf")
        and within_limits(claims)
    ]
    if not proved:
        return "No actuator saturates."
    return (
        f"No actuator saturates. For {listed(proved)} this is proved, from the initial states "
        "that the system file allows."
    )


def free_slots(result: Result) -> str:
    """Say which share of all channels' time the plants hold, and which is left free."""
    assert result.schedule is not None
    held = (
        sum(share_of(result.schedule, claims.plant) for claims in result.plants) / result.channels
    )
    reserved = len(result.reserved) / result.frame if result.frame else 0.0
    free = 1 - held - reserved
    text = f"The plants hold {_percent(held)} of the time slots"
    if result.channels > 1:
        text += f" on the {result.channels:,} channels"
    if reserved:
        text += f", and the frame reserves {_percent(reserved)}"
    if free > 1e-9:
        return f"{text}. The other {_percent(free)} are free for other traffic."
    return (
        f"{text}, so none is free for other traffic. That need not mean that the network is at its "
        "limit, because a design hands spare slots to the plants."
    )


def free_slots_note(result: Result) -> str:
    """Return `free_slots` for a short answer, or "" if no loop has a clock or link of its own.

    Only for such loops does a design leave the slots that buy nothing free.
    """
    if result.schedule is None or all(claims.plant.follows_network for claims in result.plants):
        return ""
    return free_slots(result)


def spare_capacity(result: Result, networks: "xr.Dataset") -> str:
    """Say which poorer networks would do, by the `networks` of `compare_methods`; "" if none."""
    if any(any(claims.plant.own_losses) for claims in result.plants):
        return ""  # the map gives all plants the same ℓ, so it does not hold this network
    most, ell = networks.most_losses.max(METHOD), result.losses.in_a_row
    fewest = min(most.channels.values[most.values >= ell], default=result.channels)
    losses = max(most.values[most.channels.values <= result.channels], default=ell)
    options = []
    if fewest < result.channels:
        options.append(f"on only M = {fewest} at the same ℓ")
    if losses > ell:
        options.append(f"for losses in a row up to ℓ = {losses} on the same channels")
    if not options:
        return ""
    where = ", or ".join(options)
    return f"Other designs are proved stable {where}. They aim at stability alone."


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"
