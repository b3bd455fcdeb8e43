"""What a plant holds, apart from the ways to make and change one."""

from dataclasses import dataclass, field
from typing import Any, TypeVar

from ncslab.errors import InputError
from ncslab.model.disturbance import Disturbance
from ncslab.model.dynamics import Sampled
from ncslab.model.loop import Loop
from ncslab.model.losses import LossLimits, Window
from ncslab.model.origin import Origin
from ncslab.model.parts import Rules
from ncslab.model.requirements import Limits, Noise, Weights
from ncslab.model.service import Sender
from ncslab.numerics.arrays import Array
from ncslab.runtime import largest


@dataclass(frozen=True, eq=False, init=False, repr=False)
class PlantFields(Loop):
    """A loop with its name, its clock, its link and its requirements. `Plant` describes each."""

    name: str
    step: float | None
    origin: Origin = field(init=False)
    cost: Weights | None = None
    noise: Noise | None = None
    limits: Limits | None = None
    alternatives: tuple[Sampled, ...] = ()
    dead_time: float = 0.0
    max_losses: int | None = None
    loss_windows: tuple[Window, ...] = ()
    loss_probability: float | None = None
    disturbance: Disturbance | None = None
    slots: int = field(default=1, init=False)
    losses: LossLimits | None = field(default=None, init=False)
    model: Sampled = field(init=False)
    rules: Rules = field(init=False)

    @property
    def gain(self) -> Array:
        """K, for callers that cannot do without one."""
        if self.K is None:
            why = (
                "it has a controller"
                if self.controller
                else "there is no gain yet; run design first"
            )
            raise InputError(f"plant {self.name!r}: K: {why}")
        return self.K

    @property
    def has_cost(self) -> bool:
        """Whether the user has said what the loop costs, or what disturbs it."""
        return self.cost is not None

    is_priced = has_cost  # its name in an earlier release

    @property
    def has_requirements(self) -> bool:
        """Whether it has a cost, noise, limits or alternatives. A disturbance brings limits."""
        return self.has_cost or self.limits is not None or bool(self.alternatives)

    @property
    def load_matrix(self) -> Array:
        """The E of the model that moves x. Without a `disturbance`, it is that model's B."""
        if self.disturbance is None:
            return self.dynamics[1]
        return self.disturbance.on(self.actual).E if self.actual else self.disturbance.E

    @property
    def follows_network(self) -> bool:
        """Whether it steps in every slot, is sent whole, and goes by the channels' limits."""
        return self.slots == 1 and self.losses is None and not self.links

    @property
    def senders(self) -> list[Sender]:
        """What slots are given to: each of its links, or else the plant itself."""
        return [(self.name, link.name) for link in self.links] or [self.name]

    @property
    def own_losses(self) -> list[LossLimits | None]:
        """The limits that count each sender's own packets. None leaves it to the channels'."""
        return [link.losses or self.losses for link in self.links] or [self.losses]

    def losses_under(self, channels: LossLimits) -> LossLimits:
        """Return what the plant may lose, on each of its links.

        Parameters
        ----------
        channels : LossLimits
            The channels' limits, as in `System.losses`. They hold where the plant has none.

        Returns
        -------
        LossLimits

        Examples
        --------
        >>> import ncslab
        >>> system = ncslab.random_fleet(2, channels=1, max_losses=2)
        >>> system.plants[0].replace(max_losses=1).losses_under(system.losses).in_a_row
        1
        """
        if not self.links:
            return self.losses or channels
        return LossLimits.by_link([own or channels for own in self.own_losses])

    def loss_probabilities(self, network: float) -> list[float]:
        """Return each sender's probability of a loss: its own, the plant's, or the network's.

        Parameters
        ----------
        network : float
            The system's `loss_probability`.

        Returns
        -------
        list of float

        Examples
        --------
        >>> import ncslab
        >>> ncslab.random_fleet(2, 1, 1).plants[0].loss_probabilities(0.1)
        [0.1]
        """
        usual = network if self.loss_probability is None else self.loss_probability
        own = [link.loss_probability for link in self.links] or [None]
        return [usual if probability is None else probability for probability in own]

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for plants with the same loop, link, requirements and course between samples."""
        key = super().key + self.model.key
        if self.slots > 1 or self.losses or self.loss_probability is not None:
            key += (self.slots, self.max_losses, self.loss_windows, self.loss_probability)
        if self.disturbance:
            key += self.disturbance.key
        if not self.has_requirements:
            return key
        parts = self.cost, self.noise, self.limits, *self.alternatives
        return *key, *(part and tuple(X.tobytes() for X in part) for part in parts)

    def __repr__(self) -> str:
        n, m = self.B.shape
        parts = [f"n = {n}, m = {m}"]
        if self.C is not None:
            parts.append(f"p = {self.outputs}")
        if self.slots > 1:
            parts.append(f"sample time {self.sample_time:g} s")
        if self.delay:
            parts.append(f"delay {self.delay}")
        if self.dead_time:
            parts.append(f"dead time {self.dead_time:g} s")
        if self.losses:
            parts.append(f"own ℓ = {self.losses.in_a_row}")
        if self.track:
            parts.append(f"track {list(self.track)}")
        if self.disturbance:
            parts.append("a disturbance")
        if self.links:
            parts.append(f"links {[link.name for link in self.links]}")
        elif self.controller:
            parts.append(f"controller at site {self.site}")
        return f"<Plant {self.name!r}: {', '.join(parts)}, actuator {self.actuator}>"


AnyPlant = TypeVar("AnyPlant", bound=PlantFields)


def altered(plant: AnyPlant, **attributes: Any) -> AnyPlant:
    """Return a copy with other attributes, which the caller knows to fit the rest."""
    copy = object.__new__(type(plant))
    vars(copy).update(vars(plant), **attributes)
    return copy


def require_size(plant: PlantFields) -> None:
    """Refuse a loop that stores too much."""
    if not plant.is_basic and plant.size > largest.LOOP:
        field = "dead_time" if plant.dead.stages > plant.delay else "delay"
        raise InputError(
            f"{field}: with all that it stores, the loop has {plant.size:,} states, past the "
            f"limit of {largest.LOOP}; use a longer step or sample_time, or a smaller model"
        )
