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
from ncslab.model.losses import LossLimits, Window, windows_from
from ncslab.model.origin import AMONG_CONTINUOUS
from ncslab.model.plant import Plant, altered, at_step, examined
from ncslab.model.requirements import LOSS_PROBABILITY
from ncslab.model.sampling import is_model, require_step, same_step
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
        ℓ, the most packets that a channel loses in a row. With `loss_windows` it may be left out.
    step : float, optional
        The length of a step in seconds, where it is known. It becomes the sample time of each
        plant that has none, and a plant with another is refused.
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
        repeated = [name for name, count in Counter(p.name for p in plants).items() if count > 1]
        if repeated:
            raise InputError(
                *(f"name: two plants are called {name!r}; rename one" for name in repeated)
            )
        step = step or next((plant.step for plant in plants if plant.step), None)
        if step:
            plants = tuple(map(_on_network, plants, repeat(step)))
        windows = windows_from(loss_windows)
        if max_losses is not None or not windows:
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
        """Return the plant of this name. An unknown name raises `InputError`."""
        return self.plants[plant_index(name, self.names)]

    @cached_property
    def losses(self) -> LossLimits:
        """What `max_losses` and the windows together let a channel lose."""
        return LossLimits.of(self.max_losses, self.loss_windows)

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
            As for `System`. Whatever is left out, or is None, stays as it is.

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
        return System(self.plants if plants is None else plants, **network)

    def __repr__(self) -> str:
        return f"<System: {network_summary(self)}>"


def plant_index(name: object, names: Sequence[str]) -> int:
    """Return the place of `name` among the plants' `names`, or say what was probably meant."""
    if isinstance(name, str) and name in names:
        return names.index(name)
    hint = suggestion(name, names) or f"; the names are {shown(list(names))}"
    raise InputError(f"plant: there is no plant {shown(name)}{hint}")


def _on_network(plant: Plant, step: float) -> Plant:
    """Return the plant with the network's step as its own."""
    if plant.step == step:
        return plant
    if plant.step is None:
        return examined(at_step(plant, step))
    with located(f"plant {plant.name!r}"):
        if plant.model.continuous is None:
            require_step(plant.step, step)
        elif not same_step(plant.step, step):
            raise InputError(
                f"step: the model's sample time is {plant.step:.9g} s, but the network's step is "
                f"{step:.9g} s; sample it again with plant.replace(step={step!r})"
            )
    return at_step(plant, step)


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
    parts += [f"≤ {lost:,} lost in {steps:,}" for lost, steps in system.loss_windows]
    if system.frame:
        reserved = f" with {len(system.reserved):,} reserved" if system.reserved else ""
        parts.append(f"frame {system.frame:,}{reserved}")
    return ", ".join(parts)
