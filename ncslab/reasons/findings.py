"""What a search has to report besides its claims, as data. `sentences.py` puts it in words."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from ncslab.analysis.capacity import Capacity
from ncslab.analysis.extra_delay import ExtraDelay
from ncslab.analysis.obstacles import Overload, SlowMode
from ncslab.laws.fixed_modes import FixedMode
from ncslab.laws.lossless import UnstableLaw

Names = Sequence[str]
Change = Literal["redesign", "hold", "predict"]


class Remark(NamedTuple):
    """A finding that needs no figures, about the plants `names` if it is about any."""

    kind: Literal[
        "designed",
        "default gains",
        "default integral action",
        "zero gains",
        "unserved",
        "left alone",
        "unstabilisable",
        "undetectable",
        "no default gain",
        "try tight",
        "slower decay",
        "too narrow",
        "grid skipped",
        "no grid pair",
        "no frames",
        "own clocks",
        "links",
        "unstable alone",
        "frame too tight",
        "windows unused",
        "pulsing",
        "wrong setpoint",
    ]
    names: Names = ()


class Demands(NamedTuple):
    """The test of the demands, as made by the best forms, for a `decay`, or by the paper's grid."""

    capacity: Capacity
    by: Literal["best forms", "grid", "period"]
    decay: float | None = None


class LongerPeriod(NamedTuple):
    allowed: int
    needed: int


class LongerLimit(NamedTuple):
    """`tight` was not tried, and would be with this time limit."""

    seconds: int


class NoneFound(NamedTuple):
    """`tight` failed for these plants. `changes` to the problem might help, but were not tried."""

    failing: Names
    changes: Sequence[str]
    max_losses: int
    max_period: int | None
    decay: float | None
    frame: int | None
    out_of_time: bool


class LargeLoop(NamedTuple):
    """A loop that stores `size` states, of which so many are the plant's and the delay line's."""

    name: str
    size: int
    order: int
    delay_line: int


class SeldomStepped(NamedTuple):
    """Remote controllers, which step on deliveries. The first does so once in so many `steps`."""

    names: Names
    sample_time: float
    steps: float


class Remedy(NamedTuple):
    """With this change to the plants `names`, a design is certified with that `growth`."""

    change: Change
    names: Names
    growth: float
    margin: float | None


class NoRemedy(NamedTuple):
    tried: Sequence[Change]


class Carried(NamedTuple):
    """The schedule is the one that was found for another network."""

    channels: int
    max_losses: int


Finding = (
    Remark
    | Demands
    | LongerPeriod
    | LongerLimit
    | NoneFound
    | Remedy
    | NoRemedy
    | Carried
    | Overload
    | SlowMode
    | FixedMode
    | UnstableLaw
    | LargeLoop
    | SeldomStepped
    | ExtraDelay
)
