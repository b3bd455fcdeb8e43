"""Plants together with the network they share."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import Any

from ncslab.errors import (
    InputError,
    InputWarning,
    located,
    number_between,
    shown,
    suggestion,
    unit_interval,
    whole_number,
)
from ncslab.model.display import Displayed
from ncslab.model.doubts import examined
from ncslab.model.links import Link
from ncslab.model.losses import LossLimits, Window, windows_from
from ncslab.model.origin import AMONG_CONTINUOUS
from ncslab.model.plant import Plant, altered
from ncslab.model.requirements import LOSS_PROBABILITY
from ncslab.model.sampling import is_model, require_step, same_step, whole_steps
from ncslab.model.turns import frame_from
from ncslab.runtime import largest

NETWORK = (
    "channels",
    "max_losses",
    "step",
    "loss_probability",
    "loss_windows",
    "frame",
    "reserved",
)
_MOST_NAMED = 5  # plants in one warning; more would bury its remedy


@dataclass(frozen=True, init=False, repr=False)
class System(Displayed):
    """N plants that share M lossy channels.

    Parameters
    ----------
    plants : iterable of Plant
        A plant may also be a model of python-control or SciPy; its gain is then left to `design`.
    channels : int
        M, the number of plants that can be served in one step.
    max_losses : int, optional
        ℓ, the most packets that a channel loses in a row. It may be left out if there are
        `loss_windows`, or if every plant has its own limits.
    step : float, optional
        The length of a step in seconds, where it is known. It becomes the sample time of each
        plant that has none. Any other sample time must be a whole multiple of it.
    loss_probability : float
        Costs are computed for packets that are lost independently with this probability. No
        verdict depends on it.
    loss_windows : list, optional
        Further limits that all hold at once on each channel. `{"losses": 3, "steps": 50}`, or
        `(3, 50)`, allows at most 3 losses in any 50 steps.
    frame : int, optional
        The network's frame in steps. Each channel's period must divide it.
    reserved : iterable of int, optional
        The steps of the frame, counted from 0, in which no plant is served.

    Examples
    --------
    >>> import ncslab
    >>> tank = ncslab.Plant.continuous("tank", A=0.5, B=1, step=0.02)
    >>> rod = ncslab.Plant.continuous("rod", A=[[0, 1], [9, 0]], B=[0, 1], step=0.02)
    >>> ncslab.System([tank, rod], channels=1, max_losses=2)
    <System: N = 2, M = 1, ℓ = 2>
    """

    plants: tuple[Plant, ...]
    channels: int
    max_losses: int | None
    step: float | None
    loss_probability: float
    loss_windows: tuple[Window, ...]
    frame: int | None
    reserved: tuple[int, ...]

    def __init__(
        self,
        plants: Iterable[Any],
        channels: int,
        max_losses: int | None = None,
        step: float | None = None,
        *,
        loss_probability: float = LOSS_PROBABILITY,
        loss_windows: Any = (),
        frame: int | None = None,
        reserved: Iterable[int] = (),
    ) -> None:
        if not isinstance(plants, Iterable):
            raise InputError(f"plants: must be a list of plants, not {shown(plants)}")
        step = None if step is None else number_between(step, "step", 0, math.inf)
        plants = tuple(Plant.from_statespace(p, step=step) if is_model(p) else p for p in plants)
        if not 1 <= len(plants) <= largest.PLANTS:
            raise InputError(f"plants: give 1 to {largest.PLANTS:,} plants, not {len(plants):,}")
        for plant in plants:
            if not isinstance(plant, Plant):
                raise InputError(f"plants: {shown(plant)} is not a Plant; use ncslab.Plant")
            require_no_contradiction(plant)
        repeated = [name for name, count in Counter(p.name for p in plants).items() if count > 1]
        if repeated:
            raise InputError(
                *(f"name: two plants are called {name!r}; rename one" for name in repeated)
            )
        step = step or _common_step(plants)
        if step:
            plants = tuple(map(_on_network, plants, repeat(step)))
        windows = windows_from(loss_windows)
        if max_losses is None and not windows:
            _require_own_limits(plants)
        elif max_losses is not None:
            max_losses = whole_number(max_losses, "max_losses", 0, largest.LOSSES)
        frame, reserved = frame_from(frame, reserved)
        vars(self).update(
            plants=warned_of_mixed_times(plants),
            channels=whole_number(channels, "channels", 1, largest.CHANNELS),
            max_losses=max_losses,
            loss_windows=windows,
            frame=frame,
            reserved=reserved,
            step=step,
            loss_probability=unit_interval(loss_probability, "loss_probability"),
        )

    @property
    def names(self) -> list[str]:
        """The plants' names, in order."""
        return [plant.name for plant in self.plants]

    def plant(self, name: str) -> Plant:
        """Return one plant.

        Parameters
        ----------
        name : str
            An unknown name raises `InputError`.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import ncslab
        >>> ncslab.random_fleet(2, 1, 1).plant("p2")
        <Plant 'p2': n = 2, m = 1, actuator zero>
        """
        return self.plants[plant_index(name, self.names)]

    @cached_property
    def losses(self) -> LossLimits:
        """What `max_losses` and the windows together let a channel lose."""
        return channel_limits(self.max_losses, self.loss_windows, self.plants)

    def replace(
        self,
        *,
        plants: Iterable[Plant] | None = None,
        channels: int | None = None,
        max_losses: int | None = None,
        loss_probability: float | None = None,
        loss_windows: Any = None,
        frame: int | None = None,
        reserved: Iterable[int] | None = None,
    ) -> "System":
        """Return this system with other plants, or on another network.

        Parameters
        ----------
        plants, channels, max_losses, loss_probability, loss_windows, frame, reserved : optional
            As for `System`. Whatever is left out, or is None, stays as it is. A new
            `max_losses` or `loss_probability` also replaces those of plants that have their own.

        Returns
        -------
        System

        Examples
        --------
        >>> import ncslab
        >>> ncslab.random_fleet(4, channels=2, max_losses=1).replace(channels=1)
        <System: N = 4, M = 1, ℓ = 1>
        """
        new = channels, max_losses, None, loss_probability, loss_windows, frame, reserved
        network: dict[str, Any] = {
            key: getattr(self, key) if value is None else value
            for key, value in zip(NETWORK, new, strict=True)
        }
        system = System(self.plants if plants is None else plants, **network)
        if max_losses is None and loss_probability is None:
            return system
        return System([_on_link(p, max_losses, loss_probability) for p in system.plants], **network)

    def __repr__(self) -> str:
        return f"<System: {network_summary(self)}>"


def plant_index(name: object, names: Sequence[str]) -> int:
    """Return the place of `name` among the plants' `names`, or say what was probably meant."""
    if isinstance(name, str) and name in names:
        return names.index(name)
    hint = suggestion(name, names) or f"; the names are {shown(list(names))}"
    raise InputError(f"plant: there is no plant {shown(name)}{hint}")


def channel_limits(
    max_losses: int | None, windows: Sequence[Window], plants: Iterable[Plant]
) -> LossLimits:
    """Return a channel's limits. If it has none, no plant needs them: take their largest ℓ."""
    if max_losses is None and not windows:
        return LossLimits(max(_own_in_a_row(plants), default=0))
    return LossLimits.of(max_losses, windows)


def _own_in_a_row(plants: Iterable[Plant]) -> set[int]:
    return {own.in_a_row for plant in plants for own in plant.own_losses if own}


def sender_count(system: System) -> int:
    """Count the links, and the plants that have none. More channels than these would stay idle."""
    return sum(len(plant.links) or 1 for plant in system.plants)


def own_windows(system: System) -> list[Window]:
    """Return the loss windows that plants and their links have of their own."""
    of_links = [own for p in system.plants for link in p.links for own in link.loss_windows]
    return [own for plant in system.plants for own in plant.loss_windows] + of_links


def longest_block(system: System) -> int:
    """Return the packets in a row that make a delivery sure, whichever plant sends them."""
    return max(plant.losses_under(system.losses).block for plant in system.plants)


def require_no_contradiction(plant: Plant) -> None:
    """Refuse a stored plant whose matrices are not those of the model that its file states."""
    if plant.rules.contradiction:
        raise InputError(f"plant {plant.name!r}: {plant.rules.contradiction}")


def _require_own_limits(plants: Sequence[Plant]) -> None:
    lacking = [plant.name for plant in plants if None in plant.own_losses]
    if not _own_in_a_row(plants):
        raise InputError(
            "max_losses: is missing; give the most packets that a channel loses in a row, ℓ"
        )
    if lacking:
        raise InputError(
            f"max_losses: is missing, and plant {lacking[0]!r} has no limits of its own on a "
            "link; give ℓ for the channels, or for that plant"
        )


def _on_link(plant: Plant, max_losses: int | None, loss_probability: float | None) -> Plant:
    """Return the plant with these in place of its own and its links', where they have their own."""

    def changes_to(owner: Plant | Link) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        if max_losses is not None and owner.losses:
            changes["max_losses"] = max_losses
        if loss_probability is not None and owner.loss_probability is not None:
            changes["loss_probability"] = loss_probability
        return changes

    changes = changes_to(plant)
    if any(map(changes_to, plant.links)):
        changes["links"] = [link._replace(**changes_to(link)) for link in plant.links]
    return plant.replace(**changes) if changes else plant


def _common_step(plants: Sequence[Plant]) -> float | None:
    """Return the network's step as the plants have it. No sample time can stand in for it."""
    timed = [plant for plant in plants if plant.step]
    step = timed[0].step if timed else None
    for plant in timed:
        if step and plant.step and not same_step(plant.step, step):
            raise InputError(
                f"step: plant {timed[0].name!r} has a sample time of {step:.9g} s, and plant "
                f"{plant.name!r} one of {plant.step:.9g} s; give the network's step, of which "
                "each must be a whole multiple"
            )
    if step is None and (slow := [plant.name for plant in plants if plant.sample_time]):
        raise InputError(
            f"step: is missing, and plant {slow[0]!r} has a sample_time; give the length of the "
            "network's slots in seconds"
        )
    return step


def _on_network(plant: Plant, step: float) -> Plant:
    """Return the plant on a network with this step. A sample time that it has is kept."""
    own = plant.sample_time
    if plant.step == step:
        return plant
    if own is None:
        return examined(_at_step(plant, step))
    if plant.rules.own_clock or same_step(own, step):
        return _at_step(plant, step)
    with located(f"plant {plant.name!r}"):
        if plant.model.continuous is None:
            require_step(own, step)
        elif whole_steps(own, step) is None:
            raise InputError(
                f"step: the model's sample time is {own:.9g} s, but the network's step is "
                f"{step:.9g} s; sample it again with plant.replace(step={step!r})"
            )
    return plant.replace(step=step, sample_time=own)


def _at_step(plant: Plant, step: float) -> Plant:
    """Return `plant.replace(step=step)`, quickly where only the label was missing."""
    if plant.sample_time is None and not (plant.controller or plant.has_requirements):
        return altered(plant, step=step, sample_time=step, model=plant.model.at(step))
    return plant.replace(step=step)


def warned_of_mixed_times(plants: Sequence[Plant], place: str = "") -> tuple[Plant, ...]:
    """Warn, once, of the plants that leave their time base out among continuous ones."""
    names = [p.name for p in plants if p.origin.assumed and not p.origin.warned]
    if not names or all(plant.model.continuous is None for plant in plants):
        return tuple(plants)
    some = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        some += f" and {len(names) - _MOST_NAMED:,} more"
    remedy = "use Plant.continuous, or pass time='discrete' to silence this"
    if place:
        remedy = "say `time: continuous`, or `time: discrete` to silence this"
    message = f"{place}the A of {some} {AMONG_CONTINUOUS}; {remedy}"
    warnings.warn(message, InputWarning, stacklevel=3)
    return tuple(
        altered(plant, origin=replace(plant.origin, warned=True)) if plant.origin.assumed else plant
        for plant in plants
    )


def network_summary(system: Any) -> str:
    """Give the sizes of a system or a result, and the limits of its network."""
    parts = [f"N = {len(system.plants):,}", f"M = {system.channels:,}"]
    parts += [] if system.max_losses is None else [f"ℓ = {system.max_losses:,}"]
    if in_a_row := sorted(_own_in_a_row(getattr(own, "plant", own) for own in system.plants)):
        span = f"{in_a_row[0]:,}" if len(in_a_row) == 1 else f"{in_a_row[0]:,} to {in_a_row[-1]:,}"
        parts.append(f"own ℓ = {span}")
    parts += [f"≤ {lost:,} lost in {steps:,}" for lost, steps in system.loss_windows]
    if system.frame:
        reserved = f" with {len(system.reserved):,} reserved" if system.reserved else ""
        parts.append(f"frame {system.frame:,}{reserved}")
    return ", ".join(parts)
