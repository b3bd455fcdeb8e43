"""Plants together with the network they share."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ncslab import limits
from ncslab.errors import InputError, located, number_between, shown, unit_interval, whole_number
from ncslab.model.display import Displayed
from ncslab.model.losses import LossLimits, Window, windows_from
from ncslab.model.plant import Plant, examined
from ncslab.model.requirements import LOSS_PROBABILITY
from ncslab.model.sampling import is_model, require_step
from ncslab.model.turns import frame_from

NETWORK = (
    "channels",
    "max_losses",
    "step",
    "loss_probability",
    "loss_windows",
    "frame",
    "reserved",
)


@dataclass(frozen=True, init=False, repr=False)
class System(Displayed):
    """N `plants` on M `channels`, each of which loses at most `max_losses` packets in a row.

    `loss_windows` are further limits that all hold at once on each channel, each as
    `{"losses": 3, "steps": 50}` or `(3, 50)`. With them, `max_losses` may be left out. With a
    `frame`, each channel's period must divide that many steps, and no plant is served in the
    `reserved` ones, which count from 0.

    `step` is the length of a step in seconds, where it is known. A plant may also be a
    model of python-control or SciPy; its gain is then left to `design`. Costs are reckoned for
    packets that are lost independently, with the `loss_probability`; no verdict depends on it.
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
        if not 1 <= len(plants) <= limits.PLANTS:
            raise InputError(f"plants: give 1 to {limits.PLANTS:,} plants, not {len(plants):,}")
        for plant in plants:
            if not isinstance(plant, Plant):
                raise InputError(f"plants: {shown(plant)} is not a Plant; use ncslab.Plant")
        repeated = [name for name, count in Counter(p.name for p in plants).items() if count > 1]
        if repeated:
            raise InputError(
                *(f"name: two plants are called {name!r}; rename one" for name in repeated)
            )
        step = step or next((plant.step for plant in plants if plant.step), None)
        for plant in plants:
            if plant.step and step:
                with located(f"plant {plant.name!r}"):
                    require_step(plant.step, step)
        windows = windows_from(loss_windows)
        if max_losses is not None or not windows:
            max_losses = whole_number(max_losses, "max_losses", 0, limits.LOSSES)
        frame, reserved = frame_from(frame, reserved)
        vars(self).update(
            plants=tuple(examined(plant, step) for plant in plants) if step else plants,
            channels=whole_number(channels, "channels", 1, limits.CHANNELS),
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
        """Return this system with other plants, or on another network."""
        new = channels, max_losses, None, loss_probability, loss_windows, frame, reserved
        network: dict[str, Any] = {
            key: getattr(self, key) if value is None else value
            for key, value in zip(NETWORK, new, strict=True)
        }
        return System(self.plants if plants is None else plants, **network)

    def __repr__(self) -> str:
        return f"<System: {network_summary(self)}>"


def network_summary(system: Any) -> str:
    """Give the sizes of a system or a result, and the limits of its network."""
    parts = [f"N = {len(system.plants):,}", f"M = {system.channels:,}"]
    parts += [] if system.max_losses is None else [f"ℓ = {system.max_losses:,}"]
    parts += [f"≤ {lost:,} lost in {steps:,}" for lost, steps in system.loss_windows]
    if system.frame:
        reserved = f" with {len(system.reserved):,} reserved" * bool(system.reserved)
        parts.append(f"frame {system.frame:,}{reserved}")
    return ", ".join(parts)
