"""Plants together with the network they share."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ncslab import limits
from ncslab.errors import InputError, located, number_between, shown, unit_interval, whole_number
from ncslab.model.display import Displayed
from ncslab.model.plant import Plant, examined
from ncslab.model.requirements import LOSS_PROBABILITY
from ncslab.model.sampling import is_model, require_step

NETWORK = ("channels", "max_losses", "step", "loss_probability")


@dataclass(frozen=True, init=False, repr=False)
class System(Displayed):
    """N `plants` on M `channels`, each of which loses at most `max_losses` packets in a row.

    `step` is the length of a step in seconds, where it is known. A plant may also be a
    model of python-control or SciPy; its gain is then left to `design`. Costs are reckoned for
    packets that are lost independently, with the `loss_probability`; no verdict depends on it.
    """

    plants: tuple[Plant, ...]
    channels: int
    max_losses: int
    step: float | None
    loss_probability: float

    def __init__(
        self,
        plants: Iterable[Any],
        channels: int,
        max_losses: int,
        step: float | None = None,
        *,
        loss_probability: float = LOSS_PROBABILITY,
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
        vars(self).update(
            plants=tuple(examined(plant, step) for plant in plants) if step else plants,
            channels=whole_number(channels, "channels", 1, limits.CHANNELS),
            max_losses=whole_number(max_losses, "max_losses", 0, limits.LOSSES),
            step=step,
            loss_probability=unit_interval(loss_probability, "loss_probability"),
        )

    @property
    def names(self) -> list[str]:
        """The plants' names, in order."""
        return [plant.name for plant in self.plants]

    def replace(
        self,
        *,
        plants: Iterable[Plant] | None = None,
        channels: int | None = None,
        max_losses: int | None = None,
        loss_probability: float | None = None,
    ) -> "System":
        """Return this system with other plants, or on another network."""
        return System(
            self.plants if plants is None else plants,
            self.channels if channels is None else channels,
            self.max_losses if max_losses is None else max_losses,
            self.step,
            loss_probability=(
                self.loss_probability if loss_probability is None else loss_probability
            ),
        )

    def __repr__(self) -> str:
        return f"<System: N = {len(self.plants)}, M = {self.channels}, ℓ = {self.max_losses}>"
