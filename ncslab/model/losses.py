"""What a channel, or a plant's own link, may lose."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ncslab.errors import InputError, located, shown, unit_interval, whole_number
from ncslab.runtime import largest

_EXAMPLE = "{losses: 3, steps: 50}"


class Window(NamedTuple):
    """At most `losses` packets of any `steps` in a row are lost on one channel."""

    losses: int
    steps: int

    def implies(self, other: "Window") -> bool:
        """Whether every signal that keeps this window keeps the other."""
        whole, rest = divmod(other.steps, self.steps)
        return whole * self.losses + min(rest, self.losses) <= other.losses

    def __str__(self) -> str:
        return f"{self.losses:,} in any {self.steps:,} steps"


class LossLimits(NamedTuple):
    """At most `in_a_row` losses in a row on each channel, and the `windows` that say more.

    Nothing was lost before t = 0. A plant's own limits count its own packets in place of a
    channel's steps. They hold for each link of a plant, unless `links` has those of each.
    """

    in_a_row: int
    windows: tuple[Window, ...] = ()

    @property
    def links(self) -> tuple["LossLimits", ...]:
        return ()

    @classmethod
    def of(cls, max_losses: int | None, windows: Iterable[Window]) -> "LossLimits":
        """Return the limits without those that another of them implies."""
        windows = sorted(set(windows))
        in_a_row = min([w.losses for w in windows] + ([] if max_losses is None else [max_losses]))
        kept = [w for w in windows if not Window(in_a_row, in_a_row + 1).implies(w)]
        for window in kept[::-1]:
            if any(other != window and other.implies(window) for other in kept):
                kept.remove(window)
        return cls(in_a_row, tuple(kept))

    @classmethod
    def by_link(cls, each: Sequence["LossLimits"]) -> "LossLimits":
        """Join the limits of a plant's links."""
        return each[0] if len(set(each)) == 1 else _UnequalLimits(tuple(each))

    def of_link(self, index: int) -> "LossLimits":
        return self.links[index] if self.links else self

    @property
    def without_windows(self) -> "LossLimits":
        return LossLimits.by_link([LossLimits(own.in_a_row) for own in self.links or [self]])

    @property
    def block(self) -> int:
        """The steps in a row on one channel that are sure to hold a delivery."""
        return self.in_a_row + 1

    @property
    def every(self) -> tuple[Window, ...]:
        """All the limits as windows. ℓ in a row is ℓ in any ℓ + 1 steps."""
        return Window(self.in_a_row, self.block), *self.windows

    def implies(self, other: "LossLimits") -> bool:
        """Prove that every signal within these limits is within the others."""
        if other.links and len(self.links) not in (0, len(other.links)):
            return False
        if count := len(self.links or other.links):
            return all(self.of_link(k).implies(other.of_link(k)) for k in range(count))
        return all(any(own.implies(window) for own in self.every) for window in other.every)

    def __str__(self) -> str:
        in_a_row = f"at most {self.in_a_row:,} packet loss{'es' * (self.in_a_row != 1)} in a row"
        return " and ".join([in_a_row, *map(str, self.windows)])


class _UnequalLimits(LossLimits):
    """The limits of links that differ. Its fields are the largest ℓ, and any link's windows."""

    _links: tuple[LossLimits, ...]

    def __new__(cls, links: tuple[LossLimits, ...]) -> "_UnequalLimits":
        windows = sorted({window for own in links for window in own.windows})
        limits = super().__new__(cls, max(own.in_a_row for own in links), tuple(windows))
        limits._links = links
        return limits

    @property
    def links(self) -> tuple[LossLimits, ...]:
        return self._links

    def __getnewargs__(self) -> tuple[Any, ...]:
        return (self.links,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LossLimits) and self.links == other.links

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.links)

    def __str__(self) -> str:
        return "; ".join(f"{own} on link {k}" for k, own in enumerate(self.links, 1))

    def __repr__(self) -> str:
        return f"LossLimits.by_link({list(self.links)})"


def own_losses(max_losses: object, loss_windows: Any, loss_probability: object) -> dict[str, Any]:
    """Check what a plant says of its own link, and return it by the names of its attributes."""
    own: dict[str, Any] = {}
    if max_losses is not None:
        own["max_losses"] = whole_number(max_losses, "max_losses", 0, largest.LOSSES)
    if loss_windows is not None and (windows := windows_from(loss_windows)):
        own["loss_windows"] = windows
    if own:
        own["losses"] = LossLimits.of(own.get("max_losses"), own.get("loss_windows", ()))
    if loss_probability is not None:
        own["loss_probability"] = unit_interval(loss_probability, "loss_probability")
    return own


def windows_from(given: Any) -> tuple[Window, ...]:
    """Check the user's windows: each a pair, or a mapping with `losses` and `steps`."""
    if not isinstance(given, Sequence) or isinstance(given, str | Window):
        raise InputError(f"loss_windows: must be a list, such as [{_EXAMPLE}], not {shown(given)}")
    if len(given) > largest.WINDOWS:
        raise InputError(
            f"loss_windows: {len(given):,} pass the limit of {largest.WINDOWS}; keep the tightest"
        )
    found = []
    for number, entry in enumerate(given, 1):
        with located(f"loss_windows: window {number}"):
            found.append(_window(entry))
    return tuple(found)


def _window(entry: Any) -> Window:
    if isinstance(entry, Mapping) and entry.keys() == set(Window._fields):
        entry = entry["losses"], entry["steps"]
    if not isinstance(entry, tuple | list) or len(entry) != 2:
        raise InputError(f"must have the keys of {_EXAMPLE} and no others, not {shown(entry)}")
    losses = whole_number(entry[0], "losses", 0, largest.LOSSES)
    steps = whole_number(entry[1], "steps", 1, largest.WINDOW_STEPS)
    if losses >= steps:
        raise InputError(
            f"losses: {losses:,} in {steps:,} steps would allow every packet to be lost; "
            "give fewer losses than steps, or remove the window"
        )
    return Window(losses, steps)
