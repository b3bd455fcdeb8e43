"""The ways to lay out one turn of a plant: how many slots each link gets, when, and where.

In a turn, the links to the controller send first. Those from it follow one step of the loop later,
since they carry the v of the step before. Links send one after the other on one channel, or side
by side on several. A plant without `links` has one sender, so its turn is one burst of slots.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

from ncslab.model.losses import LossLimits
from ncslab.model.plant import Plant
from ncslab.model.schedule import Schedule
from ncslab.synthesis.placement import Demand, placed

_Bursts = tuple[Demand, ...]


class Layout(NamedTuple):
    """The `bursts` of one turn, which can come as often as once in `least_steps` of the loop."""

    bursts: _Bursts
    least_steps: int

    @property
    def slots(self) -> int:
        return sum(burst.slots for burst in self.bursts)

    @property
    def by_lane(self) -> list[int]:
        """The slots on each of the channels that it uses."""
        lanes = range(1 + max(burst.lane for burst in self.bursts))
        return [sum(burst.slots for burst in self.bursts if burst.lane == k) for k in lanes]

    def demands(self, turns: int) -> list[Demand]:
        return [burst._replace(turns=turns) for burst in self.bursts]

    def alone(self, steps: int) -> Schedule:
        """Return the schedule of one turn in so many steps of the loop, with no other traffic."""
        return placed(self.bursts, len(self.by_lane), steps * self.bursts[0].per_step, ()).schedule


class Layouts(NamedTuple):
    """The layouts of one plant, in the order in which they are worth a forecast.

    The `further` ones have another order, or favour one link with a longer burst than the others.
    The `drawn_out` ones have bursts of several blocks. These make no delivery surer, but a given
    law that oscillates with the quick turns of its links may be stable with slower ones.
    """

    usual: list[Layout]
    further: list[Layout]
    drawn_out: list[Layout]


def layouts(plant: Plant, losses: LossLimits, channels: int) -> Layouts:
    """Return the layouts on up to so many channels. `losses` are the plant's, link by link."""
    senders, known = len(plant.senders), set[_Bursts]()
    lanes = sorted({1, min(channels, 2, senders), min(channels, senders)})
    orders, alike = _orders(plant), _burst_lengths(plant, losses)
    least, most = alike[0], alike[-1]
    double, triple = (tuple(times * length for length in most) for times in (2, 3))

    def new(*choices: Sequence[Any]) -> list[Layout]:
        each = dict.fromkeys(tuple(_bursts(plant, *choice)) for choice in product(*choices))
        found = [_layout(bursts) for bursts in each if bursts not in known]
        known.update(each)
        return found

    longer = [double, *_favouring(most, double), triple] if plant.has_law and senders > 1 else []
    return Layouts(
        new(lanes, orders[:1], alike),
        new(lanes, orders, alike + _favouring(least, most)),
        new([1], orders, longer),
    )


def _favouring(short: tuple[int, ...], long: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Return the lengths in which just one sender has its long burst."""
    return [(*short[:k], long[k], *short[k + 1 :]) for k in range(len(long))]


def _burst_lengths(plant: Plant, losses: LossLimits) -> list[tuple[int, ...]]:
    """Return the choices of slots for each sender. With ℓ + 1, its delivery is sure.

    On a channel with no windows, fewer could all be lost. Where ℓ + 1 slots outlast a sample, a
    sender may also hold every slot.
    """
    each = []
    for index, own in enumerate(plant.own_losses):
        limits = losses.of_link(index)
        block = limits.block
        shorter = [1, 2, 3, math.ceil(block / 2)] if own or limits.windows else [block] * 4
        each.append([min(length, block) for length in (block, plant.slots, *shorter)])
    return sorted(set(zip(*each, strict=True)))


def _orders(plant: Plant) -> list[list[int]]:
    """Return the orders in which the senders may take slots, by index, the likeliest first.

    Where links go both ways, a measurement may also be followed at once by an input, pair by pair.
    A zeroing loop forgets whatever is not passed on in the next step.
    """
    down = [index for index, link in enumerate(plant.links) if link.inputs]
    up = [index for index in range(len(plant.senders)) if index not in down]
    in_pairs = [index for pair in product(up, down) for index in pair]
    if not in_pairs:
        return [up + down]
    return [up + down, in_pairs] if plant.law.holds else [in_pairs, up + down]


def _bursts(
    plant: Plant, lanes: int, order: Sequence[int], lengths: Sequence[int]
) -> Iterator[Demand]:
    """Give each burst the first slots in its lane that come after those that it depends on.

    A holding controller waits for the last measurement of a burst. A zeroing one must pass on each.
    """
    per_step, free_from, ready = plant.slots, [0] * lanes, 0
    lane_of = {index: k % lanes for k, index in enumerate(dict.fromkeys(order))}
    for index in order:
        lane, slots = lane_of[index], lengths[index]
        carries_inputs = bool(plant.links and plant.links[index].inputs)
        start = max(free_from[lane], ready if carries_inputs else 0)
        if _whole_steps(start % per_step + slots, per_step) > _whole_steps(slots, per_step):
            start = _whole_steps(start, per_step)  # and so it spans no more samples than it must
        free_from[lane] = start + slots
        if not carries_inputs:
            ready = max(ready, _whole_steps(start + (slots if plant.law.holds else 1), per_step))
        adjacent = plant.own_losses[index] is None
        yield Demand(plant.senders[index], 1, slots, per_step, adjacent, start, lane)


def _whole_steps(slots: int, per_step: int) -> int:
    """Round the slots up to whole steps of the loop."""
    return math.ceil(slots / per_step) * per_step


def _layout(bursts: _Bursts) -> Layout:
    """Find the fewest steps of the loop in which one turn can follow another."""
    per_step, lanes = bursts[0].per_step, Layout(bursts, 1).by_lane
    steps = math.ceil(max(lanes) / per_step)
    span = math.ceil(max(burst.start + burst.slots for burst in bursts) / per_step)
    while steps < span and not placed(bursts, len(lanes), steps * per_step, ()).on_time:
        steps = min(steps + 1 + steps // 8, span)
    return Layout(bursts, steps)
