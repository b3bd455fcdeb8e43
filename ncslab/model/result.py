"""The answer to a design or a verification."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ncslab.model.certificate import Certificate
from ncslab.model.controller import Controller
from ncslab.model.display import Displayed, overview
from ncslab.model.losses import LossLimits, Window
from ncslab.model.pattern import Pattern as Pattern
from ncslab.model.plant import Plant
from ncslab.model.requirements import LOSS_PROBABILITY
from ncslab.model.schedule import Schedule
from ncslab.model.summary import dataframe
from ncslab.model.system import NETWORK, System, channel_limits, plant_index
from ncslab.numerics.arrays import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

VERDICTS = ("certified", "uncertified", "unstable")
# How a reason ends if the search was cut off. Stored results are recognised by these very words.
BUDGET_EXHAUSTED = "The budget ran out: a longer time limit may give a better result."


@dataclass(frozen=True, slots=True)
class Growth:
    """A bracket on the worst-case factor per step: `lower` is attained, `upper` is proved.

    `growth_bounds` sets `budget_exhausted` if its time limit ended the search.
    """

    lower: float
    upper: float
    budget_exhausted: bool = field(default=False, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Peaks:
    """Each |uᵢ|, |xᵢ| and |yᵢ| at its largest, from the plant's box of starts and under its load.

    `output` is empty in a result that was read from a file without it.
    """

    input: tuple[float, ...]
    state: tuple[float, ...]
    output: tuple[float, ...] = ()

    @classmethod
    def of(cls, sizes: Sequence[float], plant: Plant) -> "Peaks":
        """Split the sizes of (x, u, y)."""
        n, m = plant.B.shape
        return cls(tuple(sizes[n : n + m]), tuple(sizes[:n]), tuple(sizes[n + m :]))

    def fits(self, plant: Plant) -> bool:
        """Whether there is one for each state and input, and for each output or for none."""
        counts = len(self.state), len(self.input), len(self.output) or plant.outputs
        return counts == (*plant.B.shape, plant.outputs)

    def sizes(self, plant: Plant) -> Array:
        """Return the sizes of (x, u, y), in the order of the plant's ceilings."""
        return np.r_[self.state, self.input, self.output or [math.inf] * plant.outputs]


@dataclass(frozen=True, eq=False, slots=True)
class Cost:
    """The `expected` mean of xᵀQx + uᵀRu under noise and random losses, and the `floor` to it.

    `state_rms` and `input_rms` go with it. All are in floating point, and no part of a verdict.
    They are infinite where the mean square diverges, and NaN where the loop is too large.
    """

    Q: Array
    R: Array
    expected: float
    floor: float
    state_rms: tuple[float, ...]
    input_rms: tuple[float, ...]


@dataclass(frozen=True, eq=False, slots=True)
class PlantResult:
    """What is known about one plant. A field that does not apply is None.

    Steps are the plant's own, which are longer than the network's if it has a `sample_time`.
    Under every admissible loss pattern, ‖x(t)‖ / ‖x(0)‖ is at most `overshoot` and at most
    `envelope * growth.upper**t`. `worst_pattern` attains `growth.lower`; where that is at least 1
    the plant is unstable and the same pattern is the `witness`. The loop stays stable when B is
    scaled by any constant from 1 − `gain_margin` to 1 + `gain_margin`.

    For a plant with alternatives, `models` holds all this for each model, the nominal one first.
    The plant's own figures are the worst of theirs, and its patterns are those of the worst model.
    """

    plant: Plant
    verdict: str = "uncertified"
    critical_rate: float | None = None
    growth: Growth | None = None
    overshoot: float | None = None
    envelope: float | None = None
    worst_pattern: Pattern | None = None
    witness: Pattern | None = None
    certificate: Certificate | None = None
    gain_margin: float | None = None
    peaks: Peaks | None = None
    cost: Cost | None = None
    models: tuple["PlantResult", ...] = ()

    @property
    def name(self) -> str:
        return self.plant.name

    @property
    def A(self) -> Array:
        return self.plant.A

    @property
    def B(self) -> Array:
        return self.plant.B

    @property
    def K(self) -> Array | None:
        return self.plant.K

    @property
    def controller(self) -> Controller | None:
        return self.plant.controller

    @property
    def L(self) -> Array | None:
        return self.plant.L

    @property
    def actuator(self) -> str:
        return self.plant.actuator

    def __repr__(self) -> str:
        return f"<PlantResult {self.name!r}: {self.verdict}, {self.growth}>"


@dataclass(frozen=True, eq=False)
class Result(Displayed):
    """A verdict with its schedule and evidence, as `design`, `verify` and `load_result` give it.

    The parameters are also its attributes, and the fields of the result file.

    Parameters
    ----------
    verdict : {"certified", "uncertified", "unstable"}
        `certified` is proved for every loss pattern within the limits. `unstable` comes with a
        pattern that breaks a plant. `uncertified` is neither.
    reason : str
        What limits the design, and what would help.
    method : str
        The method that gave the result.
    schedule : Schedule or None
        None if no schedule was found.
    plants : tuple of PlantResult
        Each plant's `verdict`, its gain `K`, the bracket on its `growth`, its `overshoot` and its
        `gain_margin`, with their proof.
    channels, max_losses, step, loss_probability, loss_windows, frame, reserved
        The network, as in `System`.

    Attributes
    ----------
    system : System
        The system that the verdict is about, with the gains that were used.
    budget_exhausted : bool
        Whether the time limit cut the search off.

    Examples
    --------
    >>> import ncslab
    >>> result = ncslab.design(ncslab.random_fleet(2, channels=1, max_losses=1))
    >>> result.verdict, result.plants[0].growth.upper < 1
    ('certified', True)
    """

    verdict: str
    reason: str
    method: str
    channels: int
    max_losses: int | None
    schedule: Schedule | None
    plants: tuple[PlantResult, ...]
    step: float | None = None
    loss_probability: float = LOSS_PROBABILITY
    loss_windows: tuple[Window, ...] = ()
    frame: int | None = None
    reserved: tuple[int, ...] = ()

    @cached_property
    def losses(self) -> LossLimits:
        """What `max_losses` and the windows together let a channel lose."""
        plants = (claims.plant for claims in self.plants)
        return channel_limits(self.max_losses, self.loss_windows, plants)

    @cached_property
    def system(self) -> System:
        """The system that the verdict is about, with the gains that were used."""
        return System((claims.plant for claims in self.plants), **network_of(self))

    @property
    def budget_exhausted(self) -> bool:
        """Whether the time limit cut the search off, so that a longer one may do better."""
        return self.reason.endswith(BUDGET_EXHAUSTED)

    def plant(self, name: str) -> PlantResult:
        """Return what is known about one plant.

        Parameters
        ----------
        name : str
            An unknown name raises `InputError`.

        Returns
        -------
        PlantResult
            Its `verdict`, `K`, `growth`, `overshoot`, `gain_margin`, `peaks` and `cost`.

        Examples
        --------
        >>> import ncslab
        >>> ncslab.design(ncslab.random_fleet(2, 1, 1)).plant("p2").verdict
        'certified'
        """
        return self.plants[plant_index(name, [claims.name for claims in self.plants])]

    def to_dataframe(self) -> "pd.DataFrame":
        """Return a table with a row for each plant, indexed by name.

        Returns
        -------
        pandas.DataFrame
            The `verdict`, and these numbers, which are NaN where they do not apply:
            `growth_lower` and `growth_upper`, `overshoot`, `settling_steps` and `settling_seconds`
            (from when ‖x‖ is proved to stay below 5% of its start), `gain_margin`, `peak_input`,
            `peak_output`, `cost` and `cost_floor`, `share` (of one channel), `critical_rate`, and
            `sample_time` (the seconds from one of the plant's own steps to the next). For up to 50
            plants, the overshoot and the peaks each have a column `…_attained` beside them, with
            what `ncslab.attained` finds, and the margin has its `breaking_error`. A result holds
            costs only for plants with weights or noise of their own;
            `ncslab.cost` gives them for all.

        Examples
        --------
        >>> import ncslab
        >>> system = ncslab.System([ncslab.Plant("tank", 1.05, 1, -0.9)], 1, max_losses=1)
        >>> table = ncslab.verify(system, [[("tank", 2), (None, 2)]]).to_dataframe()
        >>> float(table.loc["tank", "share"])
        0.5
        """
        return dataframe(self)

    def plot(self) -> "Figure":
        """Draw an overview, as `ncslab.plot.overview` does.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import ncslab
        >>> ncslab.design(ncslab.random_fleet(2, 1, 1)).plot().savefig("design.png")
        """
        return overview(self)

    def __repr__(self) -> str:
        return f"<Result ({self.method}): {self.verdict}. {self.reason}>"


def network_of(source: System | Result) -> dict[str, Any]:
    """Return all that a system or result says of its network, as keywords for either."""
    return {key: getattr(source, key) for key in NETWORK}


def overall_verdict(plants: Iterable[PlantResult]) -> str:
    """Return the worst of the plants' verdicts."""
    return max((plant.verdict for plant in plants), key=VERDICTS.index)


def within_limits(claims: PlantResult) -> bool:
    """Whether each of the plant's limits, if it has any, has a proved peak within it."""
    limits, peaks = claims.plant.limits, claims.peaks
    if limits is None or not np.isfinite(limits.ceilings).any():
        return True
    return peaks is not None and bool(all(peaks.sizes(claims.plant) <= limits.ceilings))


def highest(peaks: Sequence[Peaks]) -> Peaks:
    """Return the largest of each peak. There are no outputs unless all have them."""
    kinds = zip(*((own.input, own.state, own.output) for own in peaks), strict=True)
    return Peaks(*(tuple(map(max, zip(*each, strict=False))) for each in kinds))


def worst_of(plant: Plant, models: Sequence[PlantResult]) -> PlantResult:
    """Return what holds for every one of the plant's models. Its limits are not looked at."""

    def extreme(name: str, choose: Callable[[list[float]], float] = max) -> float | None:
        figures = [getattr(own, name) for own in models]
        return None if None in figures else choose(figures)

    brackets = [own.growth for own in models if own.growth]
    peaks = [own.peaks for own in models if own.peaks]
    slowest = max(
        models, key=lambda own: (own.verdict == "unstable", own.growth.lower if own.growth else -1)
    )
    claims = PlantResult(plant, critical_rate=extreme("critical_rate"), models=tuple(models))
    if len(brackets) < len(models) or slowest.growth is None:
        return claims
    return replace(
        claims,
        verdict=overall_verdict(models),
        growth=Growth(slowest.growth.lower, max(growth.upper for growth in brackets)),
        overshoot=extreme("overshoot"),
        envelope=extreme("envelope"),
        gain_margin=extreme("gain_margin", min),
        worst_pattern=slowest.worst_pattern,
        witness=slowest.witness,
        peaks=highest(peaks) if len(peaks) == len(models) else None,
    )


def growth_per_slot(claims: PlantResult) -> float:
    """Return the proved growth for each step of the network, or 0 if there is none."""
    return claims.growth.upper ** (1 / claims.plant.slots) if claims.growth else 0.0


def worst_growth(result: Result) -> float:
    """Return the largest proved bound on the growth in a step of the network."""
    return max(growth_per_slot(plant) for plant in result.plants if plant.growth)


def slowest_first(result: Result) -> list[int]:
    """Order the plants' indices by how much they matter: worst verdict, growth, then rate."""

    def weight(index: int) -> tuple[int, float, float]:
        claims = result.plants[index]
        rate = math.inf if claims.critical_rate is None else claims.critical_rate
        return VERDICTS.index(claims.verdict), growth_per_slot(claims), rate

    return sorted(range(len(result.plants)), key=weight, reverse=True)
