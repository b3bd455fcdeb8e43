"""Who holds which channel when."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain, cycle, islice
from typing import Any, NamedTuple

import numpy as np

from ncslab.errors import InputError, located, shown, suggestion, whole_number
from ncslab.model.display import Displayed
from ncslab.model.plant import Plant
from ncslab.model.service import ALWAYS, UNSERVED, LinkService, Sender, Service
from ncslab.model.serving import joined, on_own_clock, services
from ncslab.model.system import System, longest_block
from ncslab.model.turns import Calendar
from ncslab.numerics.arrays import Indices
from ncslab.runtime import largest

_EXAMPLE = '{"plant": "p1", "steps": 3}'


class Slot(NamedTuple):
    """`steps` consecutive steps for `plant`, or idle ones if it is None."""

    plant: str | None
    steps: int

    @property
    def link(self) -> None:
        return None

    @property
    def sender(self) -> str | None:
        return self.plant


class LinkSlot(NamedTuple):
    """`steps` consecutive steps for one `link` of a `plant`."""

    plant: str
    link: str
    steps: int

    @property
    def sender(self) -> tuple[str, str]:
        return self.plant, self.link


AnySlot = Slot | LinkSlot


@dataclass(frozen=True, init=False, repr=False)
class Schedule(Displayed):
    """Which plant holds which channel in each step.

    Parameters
    ----------
    channels : list of lists
        One list of slots for each channel, repeating on its own from t = 0. A slot is a pair
        `("p1", 3)` or a mapping `{"plant": "p1", "steps": 3}`. The plant None makes it idle. A
        slot of a plant with `links` names one: `("p1", "up", 3)`, or with the key `"link"`.

    Attributes
    ----------
    periods : list of int
        Each channel's period in steps.
    period : int
        The number of steps after which all channels repeat together.

    Examples
    --------
    >>> import ncslab
    >>> schedule = ncslab.Schedule([[("tank", 2), ("rod", 2)], [("heater", 2), (None, 1)]])
    >>> schedule.periods, schedule.period
    ([4, 3], 12)
    """

    channels: tuple[tuple[AnySlot, ...], ...]

    def __init__(self, channels: Iterable[Iterable[Any]]) -> None:
        if not _is_list(channels):
            raise InputError(f"schedule: must be one list per channel, such as [[{_EXAMPLE}]]")
        built = tuple(_channel(slots, number) for number, slots in enumerate(channels, 1))
        held = services([[(slot.sender, slot.steps) for slot in slots] for slots in built])
        vars(self).update(channels=built, _services=held, _on_clocks={})

    @classmethod
    def round_robin(cls, system: System) -> "Schedule":
        """Deal the plants to the channels in turn, and give each ℓ + 1 steps.

        A plant with `links` gets so many for each, first for those to the controller. Where there
        are more channels than plants, the links are dealt out one by one.

        In a frame, the blocks go round as often as fits. A frame may be too short for all plants.

        Parameters
        ----------
        system : System
            The plants and their network.

        Returns
        -------
        Schedule

        Examples
        --------
        >>> import ncslab
        >>> ncslab.Schedule.round_robin(ncslab.random_fleet(2, 1, max_losses=2)).channels
        ((Slot(plant='p1', steps=3), Slot(plant='p2', steps=3)),)
        """
        turns, block = [_up_then_down(plant) for plant in system.plants], longest_block(system)
        if system.channels > len(turns):
            turns = [[sender] for sender in chain(*turns)]
        dealt = [[*chain(*turns[channel :: system.channels])] for channel in range(system.channels)]
        if system.frame is None:
            return cls([(name, block) for name in own] for own in dealt)
        calendar = Calendar(block, system.frame, system.reserved)
        if not calendar.longest:
            calendar = Calendar(1, system.frame, system.reserved)
        sharing = max(map(len, dealt))
        counts = calendar.counts([sharing], sharing) or [calendar.longest]
        count = min(counts, key=lambda count: count % sharing)
        return cls(calendar.slots([*islice(cycle(own or [None]), count)]) for own in dealt)

    @property
    def periods(self) -> list[int]:
        """Each channel's period in steps."""
        return [sum(slot.steps for slot in slots) for slots in self.channels]

    @property
    def period(self) -> int:
        """The number of steps after which all channels repeat together."""
        return math.lcm(*self.periods)

    def service(self, name: str, link: str | None = None) -> Service:
        """Return the slots of one plant, in steps of the network.

        Parameters
        ----------
        name : str
            The plant's name.
        link : str, optional
            For a plant with `links`, the one whose slots are wanted.

        Returns
        -------
        Service
            Its `period`, and its `runs`: the start and length of each stretch on a channel. A
            plant that the schedule does not name has no runs.

        Examples
        --------
        >>> import ncslab
        >>> service = ncslab.Schedule([[("tank", 2), ("rod", 3)]]).service("rod")
        >>> service.period, service.runs
        (5, ((2, 3),))
        """
        return vars(self)["_services"].get(name if link is None else (name, link), UNSERVED)

    def service_of(self, plant: Plant) -> Service:
        """Return the schedule as a plant sees it, on its own clock and its own links.

        Parameters
        ----------
        plant : Plant
            A plant of the system that the schedule is for.

        Returns
        -------
        Service
            As from `service`, but in the steps of the plant's own loop.

        Examples
        --------
        >>> import ncslab
        >>> system = ncslab.random_fleet(2, channels=1, max_losses=2)
        >>> ncslab.Schedule.round_robin(system).service_of(system.plants[1]).runs
        ((3, 3),)
        """
        if plant.follows_network:
            return self.service(plant.name)
        known = vars(self)["_on_clocks"]
        key = plant.slots, *plant.senders, *(own is not None for own in plant.own_losses)
        if key not in known:
            with located(f"schedule: plant {plant.name!r}"):
                known[key] = self._on_links(plant)
        return known[key]

    def _on_links(self, plant: Plant) -> Service:
        """Put each link on the plant's clock, and find the links that share a channel's limits."""
        links, numbers = [], dict[object, int]()
        for sender, limits in zip(plant.senders, plant.own_losses, strict=True):
            slots = vars(self)["_services"].get(sender, UNSERVED)
            own = on_own_clock(slots, plant.slots, limits is not None)
            if len(plant.links) < 2:
                return own
            if own.permanent and own.ticks is None:
                own = ALWAYS  # so that its period divides the plant's, as every link's must
            # On a slower clock, the ticks are counted from one sample before t = 0.
            shift = plant.slots if plant.slots > 1 else 0
            used = [
                sender if limits else self._channel_of(sender, ticks[0] - shift)
                for ticks in own.by_tick.phases()
            ]
            channels = tuple(numbers.setdefault(channel, len(numbers)) for channel in used)
            links.append(LinkService(sender[1], own, channels))
        return joined(links)

    def _channel_of(self, sender: Sender, time: int) -> int:
        slots = self._slots_by_sender[sender]
        return next(channel for channel, period, steps in slots if time % period in steps)

    @cached_property
    def _slots_by_sender(self) -> dict[Sender | None, list[tuple[int, int, range]]]:
        """The channel of each slot, that channel's period, and the slot's steps within it."""
        found = defaultdict(list)
        for channel, slots in enumerate(self.channels):
            ends = list(accumulate(slot.steps for slot in slots))
            for slot, end in zip(slots, ends, strict=True):
                found[slot.sender].append((channel, ends[-1], range(end - slot.steps, end)))
        return found

    def holders(self, names: Sequence[Sender], steps: int) -> Indices:
        """Tabulate who holds each channel in each step.

        Parameters
        ----------
        names : sequence of str
            The plants, in the order in which they are to be numbered. A pair (plant, link) gives
            that link a number of its own.
        steps : int
            The number of steps from t = 0.

        Returns
        -------
        ndarray of int
            By channel and step, the holder's index in `names`, or −1 if the channel is idle.

        Examples
        --------
        >>> import ncslab
        >>> ncslab.Schedule([[("tank", 1), ("rod", 2), (None, 1)]]).holders(["tank", "rod"], 5)
        array([[ 0,  1,  1, -1,  0]])
        """
        index: dict[Sender | None, int] = {name: i for i, name in enumerate(names)}
        table = np.empty((len(self.channels), steps), dtype=np.int64)
        for row, slots in zip(table, self.channels, strict=True):
            ends = np.cumsum([slot.steps for slot in slots])
            plants = np.array([index.get(slot.sender, index.get(slot.plant, -1)) for slot in slots])
            row[:] = plants[np.searchsorted(ends, np.arange(steps) % ends[-1], side="right")]
        return table

    def require_fit(self, system: System) -> None:
        """Refuse a schedule that does not fit a system.

        Parameters
        ----------
        system : System
            The plants and their network.

        Raises
        ------
        InputError
            If the schedule has more channels, names other plants or links, or does not keep to the
            frame.

        Examples
        --------
        >>> import ncslab
        >>> ncslab.Schedule([[("p1", 2)], [("p2", 2)]]).require_fit(ncslab.random_fleet(2, 1, 1))
        Traceback (most recent call last):
        ncslab.errors.InputError: schedule: has 2 lists, but the system has channels: 1; ...
        """
        if len(self.channels) > system.channels:
            raise InputError(
                f"schedule: has {len(self.channels)} lists, but the system has channels: "
                f"{system.channels}; remove a list or raise channels"
            )
        plants = {plant.name: plant for plant in system.plants}
        for sender in vars(self)["_services"]:
            _require_sender(sender, plants)
        for number, slots in enumerate(self.channels if system.frame else (), 1):
            _require_frame(slots, number, system.frame or 1, system.reserved)
        for plant in system.plants:
            self.service_of(plant)

    def __repr__(self) -> str:
        periods = sorted(set(self.periods))
        return f"<Schedule: {len(self.channels)} channels, periods {shown(periods)}>"


def _up_then_down(plant: Plant) -> list[Sender]:
    links = sorted(plant.links, key=lambda link: bool(link.inputs))
    return [(plant.name, link.name) for link in links] or [plant.name]


def _require_sender(sender: Sender, plants: Mapping[str, Plant]) -> None:
    name, link = (sender, None) if isinstance(sender, str) else sender
    if name not in plants:
        links_hint = ' (links go under "link")' if any(p.links for p in plants.values()) else ""
        raise InputError(
            f"schedule: the system has no plant {shown(name)}{suggestion(name, plants)}; "
            f"use the system's names{links_hint}, or null for an idle slot"
        )
    links = [own.name for own in plants[name].links]
    if link is None and links:
        raise InputError(
            f'schedule: a slot of plant {name!r} names no link; add "link" with one of '
            f"{', '.join(map(repr, links))}"
        )
    if link is not None and link not in links:
        remedy = f"its links are {', '.join(map(repr, links))}"
        if not links:
            remedy = 'it has no links, so remove "link" from its slots'
        raise InputError(f"schedule: plant {name!r} has no link {shown(link)}; {remedy}")


def _require_frame(
    slots: Sequence[AnySlot], number: int, frame: int, reserved: Sequence[int]
) -> None:
    ends = np.cumsum([slot.steps for slot in slots])
    if frame % ends[-1]:
        raise InputError(
            f"schedule: channel {number} has a period of {ends[-1]:,} steps, which does not divide "
            f"the frame of {frame:,}; add idle steps, or change the slots"
        )
    holding = np.searchsorted(ends, np.array(reserved, dtype=int) % ends[-1], side="right")
    clashes = np.flatnonzero(np.array([slot.plant is not None for slot in slots])[holding])
    if clashes.size:
        raise InputError(
            f"schedule: channel {number} serves {shown(slots[holding[clashes[0]]].plant)} in step "
            f"{reserved[clashes[0]]:,} of the frame, which is reserved; make that step idle"
        )


def share_of(schedule: Schedule, plant: Plant) -> float:
    """Return the share of one channel that the plant holds, on all its links together."""
    each = [schedule.service(plant.name, link.name) for link in plant.links]
    return sum(own.held / own.period for own in each or [schedule.service(plant.name)])


def restricted(schedule: Schedule, names: Container[str]) -> Schedule:
    """Return the schedule with the slots of all other plants made idle."""
    return Schedule(
        [slot if slot.plant in names else (None, slot.steps) for slot in slots]
        for slots in schedule.channels
    )


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _channel(slots: Iterable[Any], number: int) -> tuple[AnySlot, ...]:
    if not _is_list(slots):
        raise InputError(
            f"schedule: channel {number} must be a list of slots, such as [{_EXAMPLE}]"
        )
    if isinstance(slots, tuple) and len(slots) in (2, 3) and isinstance(slots[0], str):
        raise InputError(
            "schedule: put each channel's slots in a list of their own: [[...], [...]]"
        )
    built: list[AnySlot] = []
    try:
        built.extend(_slot(slot) for slot in slots)
    except InputError as error:
        raise InputError(f"schedule: channel {number}, slot {len(built) + 1}: {error}") from None
    return tuple(built) or (Slot(None, 1),)


def _slot(slot: Any) -> AnySlot:
    link = None
    if isinstance(slot, tuple | list) and len(slot) == 2:
        name, steps = slot
        if isinstance(name, tuple) and len(name) == 2:
            name, link = name
    elif isinstance(slot, tuple | list) and len(slot) == 3:
        name, link, steps = slot
    elif isinstance(slot, Mapping) and slot.keys() - {"link"} == {"plant", "steps"}:
        name, link, steps = slot["plant"], slot.get("link"), slot["steps"]
    else:
        raise InputError(
            f'must have the keys of {_EXAMPLE} and no others but "link", not {shown(slot)}'
        )
    if name is not None and not isinstance(name, str):
        raise InputError(f"plant: must be a name in quotes, or null, not {shown(name)}")
    if link is not None and not isinstance(link, str):
        raise InputError(f"link: must be a name in quotes, not {shown(link)}")
    steps = whole_number(steps, "steps", 1, largest.PERIOD)
    if link is None:
        return Slot(name, steps)
    if name is None:
        raise InputError(f"link: an idle slot has none; name the plant of {shown(link)}")
    return LinkSlot(name, link, steps)
